"""Null models: the highest log-likelihoods of outcomes without regressors, whose errors are independent."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from hsd._errors import FitWarning
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.inference.interval_likelihood import LOG_ROOT_TWO_PI, Bounds, IntervalLikelihood
from hsd.inference.pooled import climb_from
from hsd.optimise.coordinates import Coordinates
from hsd.optimise.likelihood import Evaluation, Likelihood
from hsd.optimise.links import Positive
from hsd.optimise.parameters import Block, Layout, Scalar

#: The climb stops when g'H^-1 g is below this for each unit of weight. The log-likelihood lacks about half as much.
_TOLERANCE = 1e-12
#: The parameters of a standardised outcome. The precision is 1 / sigma, and stays positive even with all rows censored.
_LAYOUT = Layout([Block("", ["mean over sigma"], np.eye(1))], [Scalar("", "precision", Positive())])


def levels_llf(values: Floats, weights: Floats) -> float:
    """The log-likelihood of a discrete outcome without regressors, where each level's probability is its share.

    `values` has each row's outcome, coded 0, 1, ..., and `weights` has each row's weight.
    """
    totals = np.bincount(values.astype(np.int64), weights)
    shares = totals / totals.sum()
    return float(xlogy(totals, shares).sum())


def normal_llf(
    values: Floats,
    weights: Floats,
    left: Floats | float = -np.inf,
    right: Floats | float = np.inf,
    *,
    is_truncated: bool = False,
) -> float:
    """The highest log-likelihood of a normal outcome without regressors, whose rows have these `values` and `weights`.

    The outcome is censored at `left` and `right`, which may differ by row. If it `is_truncated`, it is instead seen
    only above a single `left`. The result is NaN if the outcome does not vary, and NaN with a warning if the maximum is
    not found.
    """
    total = weights.sum()
    mean, spread = _mean_and_spread(values, weights)
    if not spread > 0:
        return np.nan

    is_above_left = values > left
    is_below_right = values < right
    is_uncensored = is_above_left & is_below_right
    if is_uncensored.all() and not is_truncated:
        normal_entropy = np.log(spread) + LOG_ROOT_TWO_PI + 0.5
        return float(-total * normal_entropy)
    if is_truncated and spread >= mean - left:  # the supremum is the exponential distribution's, as the mean falls
        exponential_entropy = np.log(mean - left) + 1
        return float(-total * exponential_entropy)

    standardised = (values - mean) / spread
    likelihood: Likelihood
    if is_truncated:
        standardised_left = float((left - mean) / spread)
        likelihood = _TruncatedLikelihood(standardised, weights, standardised_left)
    else:
        likelihood = _censored_likelihood(standardised, weights, is_above_left, is_below_right)

    # Standardising multiplied the density of each uncensored row by the spread.
    log_jacobian = weights[is_uncensored].sum() * np.log(spread)
    return float(_highest_value(likelihood) - log_jacobian)


def _mean_and_spread(values: Floats, weights: Floats) -> tuple[float, float]:
    """The weighted mean and standard deviation."""
    shares = weights / weights.sum()
    mean = shares @ values
    variance = shares @ (values - mean) ** 2
    return float(mean), float(np.sqrt(variance))


def _highest_value(likelihood: Likelihood) -> float:
    """The maximum of a standardised normal outcome's log-likelihood, over mean / sigma and 1 / sigma.

    If the optimiser fails, it is NaN and the user is warned.
    """
    standard_normal = np.array([0.0, 1.0])
    tolerance = _TOLERANCE * len(likelihood.weights)
    summit = climb_from(standard_normal, likelihood, Coordinates(_LAYOUT, {}), tolerance)
    if summit.converged:
        return summit.llf
    warn(
        FitWarning,
        "The model with only constants did not converge, so llnull and prsquared are NaN. Its likelihood may have no "
        "maximum, as when all uncensored values are equal. The estimates do not depend on it.",
    )
    return np.nan


def _censored_likelihood(
    values: Floats, weights: Floats, is_above_left: Bools, is_below_right: Bools
) -> IntervalLikelihood:
    """The likelihood of a censored normal outcome without regressors, as a function of mean / sigma and 1 / sigma.

    `values` has each row's outcome, and the masks mark those above their left limit of censoring, and below their right
    one. For speed, the rows are replaced by a few weighted ones that have the same likelihood.
    """
    is_at_left = ~is_above_left
    is_at_right = ~is_below_right
    is_uncensored = is_above_left & is_below_right
    at_left = _merged(values[is_at_left], weights[is_at_left])
    inside = _equivalent_pair(values[is_uncensored], weights[is_uncensored])
    at_right = _merged(values[is_at_right], weights[is_at_right])

    # The few rows that remain are in the order: at the left limit, inside, at the right limit.
    row_values = np.concatenate([at_left.values, inside.values, at_right.values])
    row_weights = np.concatenate([at_left.weights, inside.weights, at_right.weights])
    row = np.arange(len(row_values))
    first_inside = len(at_left.values)
    first_at_right = first_inside + len(inside.values)
    columns = np.vstack([-np.ones(len(row)), row_values])
    bounds = Bounds.of_censored(columns, is_above_left=row >= first_inside, is_below_right=row < first_at_right)
    return IntervalLikelihood(_LAYOUT, bounds, row_weights)


class _WeightedValues(NamedTuple):
    """A few values of an outcome, with weights, that stand for many rows."""

    values: Floats
    weights: Floats


def _merged(values: Floats, weights: Floats) -> _WeightedValues:
    """The distinct values, each with the total weight of the rows that have it."""
    distinct = np.unique(values)
    codes = np.searchsorted(distinct, values)
    return _WeightedValues(distinct, np.bincount(codes, weights).astype(np.float64))


def _equivalent_pair(values: Floats, weights: Floats) -> _WeightedValues:
    """Two weighted points, mean -+ standard deviation, that have the same normal likelihood as all the `values`.

    That likelihood depends only on the total weight, the mean and the variance. There are no points if the `weights`
    sum to 0.
    """
    total = weights.sum()
    if total == 0:
        return _WeightedValues(np.zeros(0), np.zeros(0))
    mean, spread = _mean_and_spread(values, weights)
    pair = np.array([mean - spread, mean + spread])
    return _WeightedValues(pair, np.full(2, total / 2))


class _TruncatedLikelihood(Likelihood):
    """The likelihood of a normal outcome without regressors that is seen only above `left`.

    Each row has its density over the probability of lying above `left`, which is that of a row censored from there up.
    """

    def __init__(self, values: Floats, weights: Floats, left: float) -> None:
        """Set up the likelihood of a normal outcome without regressors that is seen only above the point `left`.

        `values` and `weights` have each row's outcome and weight.
        """
        # No row is censored. The chance of being seen is the likelihood of one row censored from `left` upwards.
        everywhere = np.ones(len(values), dtype=bool)
        self._densities = _censored_likelihood(values, weights, everywhere, everywhere)
        self._chance_of_being_seen = _censored_likelihood(
            values=np.array([left]),
            weights=np.array([weights.sum()]),
            is_above_left=np.array([True]),
            is_below_right=np.array([False]),
        )
        self.layout = _LAYOUT
        self.weights = self._densities.weights

    def evaluate(self, working: Floats) -> Evaluation:
        """The truncated normal log-likelihood, with its derivatives, at `working` = (mean / sigma, 1 / sigma).

        Each row has its log density, minus the log probability of lying above the point of truncation.
        """
        densities = self._densities.evaluate(working)
        chance = self._chance_of_being_seen.evaluate(working)
        if densities.hessian is None or chance.hessian is None:  # the likelihood is undefined here
            return Evaluation(-np.inf, np.zeros_like(working))
        return Evaluation(
            value=densities.value - chance.value,
            gradient=densities.gradient - chance.gradient,
            hessian=densities.hessian - chance.hessian,
        )

    def scores(self, working: Floats) -> Floats:
        """The gradients of the log-likelihood at `working` = (mean / sigma, 1 / sigma): points by parameters.

        The sample is summarised by two points with its mean and variance, so there are two rows.
        """
        return self._densities.scores(working) - self._chance_of_being_seen.scores(working)
