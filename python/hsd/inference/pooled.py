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
        """The fitted coefficients of the orthogonalised regressors (Q in X = Q R), scaled to an error of variance 1.

        A Tobit has one more value at the end, from which sigma can be recovered: the typical spread of its outcome,
        divided by sigma.
        """

    @property
    def information(self) -> Floats:
        """Minus the Hessian of the weighted log-likelihood by the parameters, for the orthogonalised regressors."""

    @property
    def converged(self) -> bool:
        """Whether the fit reached the maximum.

        A fit that only supplies starting values may fall short. One that is part of an estimator, such as a first
        stage, must not.
        """

    def scores(self, q: Floats, values: Floats, limits: Floats | None) -> Floats:
        """The unweighted derivatives of some rows' log-likelihoods by the parameters, at the fit: parameters by rows.

        `q` has the rows' orthogonalised regressors, columns by rows, and `values` their outcomes. `limits` has a
        Tobit's left and right limits of censoring, rows by 2, and is otherwise None.
        """

    def residuals(self, q: Floats, values: Floats, limits: Floats | None) -> Residuals:
        """E[standardised error | outcome] for some rows at the fit, with its derivatives by the parameters.

        `q` has the rows' orthogonalised regressors, columns by rows, and `values` their outcomes. `limits` has a
        Tobit's left and right limits of censoring, rows by 2, and is otherwise None.
        """


class Summit(NamedTuple):
    """The point at which the climb of a likelihood ended."""

    working: Floats
    llf: float
    #: Minus the Hessian of the weighted log-likelihood, by the free coordinates.
    information: Floats
    converged: bool

    def is_flat(self, weights: Floats) -> bool:
        """Whether the likelihood is nearly flat in some direction here, as when regressors predict perfectly.

        `weights` are those of the likelihood's rows. The curvature is judged against their sum.
        """
        curvatures = np.linalg.eigvalsh(self.information)
        least_allowed = _FLAT_INFORMATION * weights.sum()
        return bool((curvatures < least_allowed).any())


def climb_from(start: Floats, likelihood: Likelihood, coordinates: Coordinates, tolerance: float) -> Summit:
    """Maximise a likelihood, and give the point reached, with its log-likelihood, information and convergence.

    `start` holds the parameters, with coefficients for the orthogonalised regressors. `coordinates` maps them to what
    the optimiser moves, and knows which are fixed. It stops when g'H^-1 g, for the gradient g and the Hessian H, over
    the mean weight, is below `tolerance`.
    """
    objective = Objective(likelihood, coordinates)
    climber = Climber(objective, coordinates.of(start), _MAX_ITERATIONS, Progress())
    converged = climber.climb(tolerance)
    top = climber.point
    # The objective is the log-likelihood divided by the mean weight.
    return Summit(
        working=coordinates.working(top.x),
        llf=top.value * objective.mean_weight,
        information=objective.information(top) * objective.mean_weight,
        converged=converged,
    )


def start_from_part(part: Likelihood, coordinates: Coordinates, tolerance: float) -> Floats:
    """Values from which to climb a large sample's likelihood: the maximum of `part`, which is that of a subsample.

    They are zeros if it has no clear maximum, as with a dummy for a rare group. `climb_from` has the other arguments.
    """
    zeros = np.zeros(len(part.layout.names))
    summit = climb_from(zeros, part, coordinates, tolerance)
    if summit.converged and not summit.is_flat(part.weights):
        return summit.working
    return zeros
