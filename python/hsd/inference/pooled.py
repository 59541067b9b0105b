"""What pooled fits share. They take all rows' errors as independent, and serve as first stages and starting values.

The probit is in `probit`, and the ordered probit and the Tobit are in `interval_likelihood`. Their regressors are the
Q of X = Q R, as an array `q` of columns by rows.
"""

from typing import NamedTuple, Protocol

import numpy as np

from hsd._types import Floats
from hsd.optimise.climb import Climber
from hsd.optimise.coordinates import Coordinates
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.objective import Objective
from hsd.optimise.progress import Progress

_MAX_ITERATIONS = 200
#: The likelihood is flat in a direction in which the information, for each unit of weight, is below this.
_FLAT_INFORMATION = 1e-6


class Residuals(NamedTuple):
    """Generalised residuals: the mean of each row's standard normal error, given the row's outcome."""

    values: Floats
    #: Their derivatives by the working values of the fit: parameters by rows.
    slopes: Floats


class PooledFit(Protocol):
    """A probit, ordered probit or Tobit that was fitted with independent errors.

    Its methods take any rows: their regressors `q`, their outcomes' `values`, and for a Tobit their `limits`, which
    are rows by 2.
    """

    @property
    def working(self) -> Floats:
        """The coefficients of Q for an error of variance 1. A Tobit adds its outcome's unit over sigma, at the end."""

    @property
    def information(self) -> Floats:
        """Minus the Hessian of the weighted log-likelihood by the working values."""

    @property
    def converged(self) -> bool:
        """Whether the climb reached the maximum. Starting values need not, but whatever enters an estimate must."""

    def scores(self, q: Floats, values: Floats, limits: Floats | None) -> Floats:
        """The unweighted derivatives of each row's log-likelihood by the working values: parameters by rows."""

    def residuals(self, q: Floats, values: Floats, limits: Floats | None) -> Residuals:
        """Each row's generalised residual, and its derivatives by the working values."""


class Summit(NamedTuple):
    """The point at which the climb of a likelihood ended."""

    working: Floats
    llf: float
    #: Minus the Hessian of the weighted log-likelihood, by the free coordinates.
    information: Floats
    converged: bool

    def is_flat(self, weights: Floats) -> bool:
        """Whether the likelihood, of rows with these weights, is nearly flat in some direction, as under separation."""
        curvatures = np.linalg.eigvalsh(self.information)
        least_allowed = _FLAT_INFORMATION * weights.sum()
        return bool((curvatures < least_allowed).any())


def climb_from(start: Floats, likelihood: Likelihood, coordinates: Coordinates, tolerance: float) -> Summit:
    """Climb a likelihood from the working values `start`, until g'H^-1 g over the mean weight is below `tolerance`."""
    objective = Objective(likelihood, coordinates)
    climber = Climber(objective, coordinates.of(start), _MAX_ITERATIONS, Progress())
    converged = climber.climb(tolerance)
    top = climber.point
    return Summit(
        working=coordinates.working(top.x),
        llf=top.value * objective.unit,
        information=objective.information(top) * objective.unit,
        converged=converged,
    )
