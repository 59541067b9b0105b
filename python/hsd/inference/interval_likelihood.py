"""The likelihood of independent standard normal errors that are seen to lie between bounds, or on them.

That is the pooled ordered probit, the pooled Tobit, and a censored outcome without regressors. The bounds are linear in
the parameters, so the log-likelihood is concave (Pratt 1981; Olsen 1978). A Tobit has that form in Olsen's parameters:
the coefficients over sigma, and last the precision, 1 / sigma.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsd._kernel import native
from hsd._types import Bools, Floats
from hsd.inference.pooled import Residuals, climb_from
from hsd.optimise.coordinates import Coordinates
from hsd.optimise.likelihood import Evaluation, Likelihood
from hsd.optimise.parameters import Block, Layout

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
#: A fit stops when g'H^-1 g is below this for each row, which leaves the working values within about 1e-7 of the top.
#: It is so tight because the error of a first stage passes into the log-likelihood of the second to first order.
_TOLERANCE_PER_ROW = 1e-14


class RowTerms(NamedTuple):
    """Each row's log-likelihood, and its first and second derivatives by the row's lower and upper bound."""

    logp: Floats
    by_lower: Floats
    by_upper: Floats
    by_lower_twice: Floats
    by_both: Floats
    by_upper_twice: Floats


@dataclass(frozen=True)
class Bounds:
    """What is seen of each row's standard normal error u: that working @ lower < u < working @ upper.

    `lower` and `upper` are parameters by rows. A row without one of its bounds has a half-line. In a row that
    `is_point`, u equals the lower bound, and the last parameter is the precision that scales its density.
    """

    lower: Floats
    upper: Floats
    has_lower: Bools
    has_upper: Bools
    is_point: Bools

    @staticmethod
    def of_censored(columns: Floats, is_above_left: Bools, is_below_right: Bools) -> "Bounds":
        """What a censored outcome y shows of each row's standardised error, (y - x'b) / sigma.

        That error is the parameters @ `columns`, which are parameters by rows. The masks mark the rows whose y is above
        its left limit of censoring, and below its right one. A censored row has its limit as y, and so gives a bound on
        the error: an upper bound at the left limit, and a lower bound at the right.
        """
        return Bounds(
            lower=columns,
            upper=columns,
            has_lower=is_above_left,
            has_upper=~is_above_left,
            is_point=is_above_left & is_below_right,
        )

    def row_terms(self, working: Floats) -> RowTerms:
        """Each row's log-likelihood and its derivatives by its bounds. They are NaN where the bounds have crossed.

        `working` holds the parameters, with coefficients for the orthogonalised regressors.
        For a standard normal error between bounds a and b, with P = Phi(b) - Phi(a) and l = log P,

            l_a = -phi(a) / P,   l_aa = -l_a (a + l_a),   l_ab = -l_a l_b,
            l_b =  phi(b) / P,   l_bb = -l_b (b + l_b).

        An uncensored row of a Tobit is a point: its error equals a. The last parameter is then the precision,
        1 / sigma, and l = log(precision) + log phi(a), so l_a = -a and l_aa = -1.
        """
        lower_bound = working @ self.lower
        upper_bound = working @ self.upper
        a = np.where(self.has_lower, lower_bound, -np.inf)
        b = np.where(self.has_upper, upper_bound, np.inf)

        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):  # where a step has crossed two bounds
            logp = _log_probability_between(a, b)
            by_lower = -np.exp(_log_density(a) - logp)
            by_upper = np.exp(_log_density(b) - logp)

            # The derivative by a bound that a row lacks is 0, so any finite number can stand for that bound.
            by_lower_twice = -by_lower * (lower_bound + by_lower)
            by_both = -by_lower * by_upper
            by_upper_twice = -by_upper * (upper_bound + by_upper)

            if self.is_point.any():
                precision = working[-1]
                logp_of_point = np.log(precision) + _log_density(a)
                logp = np.where(self.is_point, logp_of_point, logp)
                by_lower = np.where(self.is_point, -a, by_lower)
                by_lower_twice = np.where(self.is_point, -1.0, by_lower_twice)
        return RowTerms(logp, by_lower, by_upper, by_lower_twice, by_both, by_upper_twice)

    def scores(self, working: Floats) -> Floats:
        """The derivatives of each row's log-likelihood by the parameters: parameters by rows.

        `working` holds the parameters, with coefficients for the orthogonalised regressors. A Tobit's last is its
        precision, 1 / sigma, whose logarithm enters each uncensored row, or "point".
        """
        terms = self.row_terms(working)
        scores = self.lower * terms.by_lower + self.upper * terms.by_upper
        if self.is_point.any():
            precision = working[-1]
            scores[-1, self.is_point] += 1 / precision
        return scores

    def residuals(self, working: Floats) -> Residuals:
        """The mean of each row's standard normal error u between its bounds, with its derivatives by the parameters.

        E[u | a < u < b] = -(l_a + l_b), where l_a and l_b are the derivatives of the row's log-likelihood by its
        bounds. `working` holds the parameters, with coefficients for the orthogonalised regressors.
        """
        terms = self.row_terms(working)
        expected_error = -(terms.by_lower + terms.by_upper)
        through_lower = self.lower * (terms.by_lower_twice + terms.by_both)
        through_upper = self.upper * (terms.by_both + terms.by_upper_twice)
        return Residuals(expected_error, -through_lower - through_upper)


def _log_density(z: Floats) -> Floats:
    """The logarithm of the standard normal density."""
    return -(z**2) / 2 - LOG_ROOT_TWO_PI


def _log_probability_between(a: Floats, b: Floats) -> Floats:
    """log(Phi(b) - Phi(a)). An interval above 0 is mirrored, since Phi has its relative accuracy only on the left."""
    is_mirrored = a > 0
    log_larger = native.elementwise("normal_log_cdf", np.where(is_mirrored, -a, b))
    log_smaller = native.elementwise("normal_log_cdf", np.where(is_mirrored, -b, a))
    return log_larger + np.log1p(-np.exp(log_smaller - log_larger))


class IntervalLikelihood(Likelihood):
    """The weighted log-likelihood of independent standard normal errors within `bounds`, with its exact Hessian."""

    def __init__(self, layout: Layout, bounds: Bounds, weights: Floats) -> None:
        """Set up the likelihood that each row's standard normal error lies within its `bounds`, as in an ordered
        probit.

        `layout` names the parameters, and `weights` has the weight of each row.
        """
        self.layout = layout
        self.weights = weights
        self._bounds = bounds
        self._lower = np.ascontiguousarray(bounds.lower)
        self._upper = np.ascontiguousarray(bounds.upper)
        self._weight_of_points = weights @ bounds.is_point

    def evaluate(self, working: Floats) -> Evaluation:
        """The log-likelihood with its gradient and Hessian. It is -inf if a row's lower bound is above its upper one.

        `working` holds the parameters, with coefficients for the orthogonalised regressors.
        """
        terms = self._bounds.row_terms(working)
        if not np.isfinite(terms.logp).all():
            return Evaluation(-np.inf, np.zeros_like(working))
        lower = self._lower
        upper = self._upper
        weights = self.weights

        # The bounds are linear in the parameters, so the chain rule has no further terms.
        gradient = lower @ (weights * terms.by_lower)
        gradient += upper @ (weights * terms.by_upper)
        # cross(a, b, w, threads) is a diag(w) b'.
        mixed = native.cross(lower, upper, weights * terms.by_both, 1)
        hessian = mixed + mixed.T
        hessian += native.cross(lower, lower, weights * terms.by_lower_twice, 1)
        hessian += native.cross(upper, upper, weights * terms.by_upper_twice, 1)

        # Each uncensored row of a Tobit, a "point", adds log(precision). The precision is 1 / sigma.
        if self._weight_of_points:
            precision = working[-1]
            gradient[-1] += self._weight_of_points / precision
            hessian[-1, -1] -= self._weight_of_points / precision**2
        return Evaluation(float(weights @ terms.logp), gradient, hessian)

    def scores(self, working: Floats) -> Floats:
        """The unweighted gradient of each row's log-likelihood: rows by parameters.

        `working` holds the parameters, with coefficients for the orthogonalised regressors.
        """
        return self._bounds.scores(working).T


#: Gives the bounds of any rows from their regressors Q, their outcomes' values and, if they are censored, their limits.
BoundsOfRows = Callable[[Floats, Floats, Floats | None], Bounds]


@dataclass(frozen=True)
class IntervalFit:
    """A pooled ordered probit or Tobit. It is a `PooledFit`, which describes its fields and methods."""

    working: Floats
    information: Floats
    converged: bool
    #: Whether the likelihood is nearly flat in some direction, as it is where regressors separate the outcomes.
    is_flat: bool
    bounds_of: BoundsOfRows

    def scores(self, q: Floats, values: Floats, limits: Floats | None) -> Floats:
        """The derivatives of some rows' log-likelihoods by the parameters, at the fit: parameters by rows.

        `q` has the rows' orthogonalised regressors, columns by rows, and `values` their outcomes. `limits` has a
        Tobit's left and right limits of censoring, rows by 2, and is otherwise None.
        """
        return self.bounds_of(q, values, limits).scores(self.working)

    def residuals(self, q: Floats, values: Floats, limits: Floats | None) -> Residuals:
        """E[standardised error | outcome] for some rows at the fit, with its derivatives by the parameters.

        `q` has the rows' orthogonalised regressors, columns by rows, and `values` their outcomes. `limits` has a
        Tobit's left and right limits of censoring, rows by 2, and is otherwise None.
        """
        return self.bounds_of(q, values, limits).residuals(self.working)


def fit_intervals(
    bounds_of: BoundsOfRows, q: Floats, values: Floats, limits: Floats | None, weights: Floats, start: Floats
) -> IntervalFit:
    """Fit an ordered probit or Tobit with independent errors, climbing from the parameters `start`.

    `q` has the orthogonalised regressors, columns by rows, `values` the outcomes, and `limits` a Tobit's limits of
    censoring, rows by 2. `bounds_of` turns those three into the bounds on each row's standardised error.

    The caller must look for perfect prediction if the fit `is_flat`, and must not put it in an estimate unless it
    `converged`.
    """
    # All parameters count as coefficients, so that Newton's method works where the log-likelihood is concave.
    names = [str(place) for place in range(len(start))]
    layout = Layout([Block("", names, np.eye(len(start)))])
    bounds = bounds_of(q, values, limits)
    likelihood = IntervalLikelihood(layout, bounds, weights)
    tolerance = _TOLERANCE_PER_ROW * len(weights)
    summit = climb_from(start, likelihood, Coordinates(layout, {}), tolerance)
    is_flat = summit.is_flat(weights)
    return IntervalFit(summit.working, summit.information, summit.converged, is_flat, bounds_of)
