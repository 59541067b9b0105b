"""From data by person and period to a `Sector`: one row for each person, with unseen periods filled in."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.design.equation import independent_columns
from hsd.design.weights import Units
from hsd.skills.algebra import independent, orthonormal, regress, triangular
from hsd.skills.sector import Sector


@dataclass(frozen=True)
class WideData:
    """Everybody's data by person and period, zero where not seen."""

    #: People by periods, both.
    seen: Bools
    wages: Floats
    #: For each regressor, whether it changes over time for anybody.
    varies: Bools
    #: The regressors that never change: people by regressors.
    fixed: Floats
    #: The others: periods by people by regressors.
    varying: Floats
    #: E, with E'E the mean products of the errors that single precision leaves in the regressors. None without any.
    rounding_errors: Floats | None

    def sector(self, name: Any, members: Ints, units: Units) -> Sector:
        """Gather the data of one sector, called `name`, in a table with one row for each person.

        `members` has the positions of its people, and `units` has everybody's weights. A row holds the regressors that
        never change, the others period by period, and then the wages. Unseen wages get the period's mean in the sector,
        and unseen regressors are predicted.
        """
        weights = units.weights[members]
        seen = self.seen[members]
        fixed = self.fixed[members]
        varying = self.varying[:, members]
        if varying.size and not seen.all():
            _fill_unseen_regressors(varying, fixed, seen, weights)

        wages = self.wages[members]
        wages = np.where(seen, wages, _period_means(wages.T, seen, weights))
        values = np.hstack([fixed, *varying, wages])
        regressor_columns = self._regressor_columns()
        if self.rounding_errors is not None:
            regressors = values[:, : -len(varying)]
            errors = _errors_of_all_periods(self.rounding_errors, regressor_columns)
            _make_collinearity_exact(regressors, errors)
        return Sector(name, members, weights, units.weighting, seen, values, regressor_columns)

    def _regressor_columns(self) -> Ints:
        """Periods by regressors: the column at which each stands in a person's one row of data.

        That row has the regressors that never change, once, and then the others period by period.
        """
        period_count, _, varying_count = self.varying.shape
        fixed_count = self.fixed.shape[1]
        varying_columns = fixed_count + np.arange(period_count * varying_count)
        columns = np.empty((period_count, len(self.varies)), dtype=np.int64)
        columns[:, ~self.varies] = np.arange(fixed_count)
        columns[:, self.varies] = varying_columns.reshape(period_count, -1)
        return columns


def _errors_of_all_periods(errors: Floats, regressor_columns: Ints) -> Floats:
    """Extend the regressors' matrix of rounding errors to the wide layout, which has columns for every period.

    `errors` is E, with E'E the mean products of one period's rounding errors. `regressor_columns`, periods by
    regressors, gives each one's wide column. Each period gets rows of its own, so that their errors are uncorrelated.
    """
    column_count = regressor_columns.max() + 1
    by_period = np.zeros((len(regressor_columns), len(errors), column_count))
    for period, columns in enumerate(regressor_columns):
        by_period[period][:, columns] = errors
    return by_period.reshape(-1, column_count)


def _make_collinearity_exact(columns: Floats, errors: Floats) -> None:
    """Overwrite each column that is collinear up to single-precision rounding with its exact fit on the earlier ones.

    An example is age stored as float32, beside last year's age and the intercept. `columns` is people by regressors.
    `errors` is E, with E'E the mean products of the columns' rounding errors.
    """
    triangle = triangular(columns) / np.sqrt(len(columns))
    is_kept = independent_columns(triangle, errors)
    for collinear in np.flatnonzero(~is_kept):
        earlier = np.flatnonzero(is_kept[:collinear])
        column = triangle[:, collinear]
        axes, to_axes = orthonormal(triangle[:, earlier])
        slopes = to_axes @ (axes.T @ column)

        # An earlier column takes part only if rounding alone could not have given it its slope.
        residual_errors = errors[:, collinear] - errors[:, earlier] @ slopes
        noise = np.linalg.norm(residual_errors)
        slope_noise = noise * np.linalg.norm(to_axes, axis=1)
        needed = earlier[np.abs(slopes) > slope_noise]
        if noise > 0 and len(needed):
            needed_slopes = regress(column, triangle[:, needed])
            columns[:, collinear] = columns[:, needed] @ needed_slopes


def _period_means(values: Floats, seen: Bools, weights: Floats) -> Floats:
    """Each period's weighted mean of `values`, whose first axes are periods and people, over the people seen in it.

    `seen` is people by periods, and `weights` has one for each person.
    """
    seen_weights = seen.T * weights
    totals = seen_weights.sum(axis=1, keepdims=True)
    shares = seen_weights / np.where(totals > 0, totals, 1)
    return np.einsum("tn,tn...->t...", shares, values)


def _fill_unseen_regressors(varying: Floats, fixed: Floats, seen: Bools, weights: Floats) -> None:
    """Predict the regressors of unseen periods from the neighbouring period and the person's mean in the others.

    The predictions are written into `varying`, periods by people by regressors: first forwards in time, and then
    backwards. The regressors that never change, `fixed`, also help to predict, and `seen` is people by periods. The
    predictions are exact for a polynomial in age, so the columns that are collinear in a balanced panel stay so.
    """
    means = _period_means(varying, seen, weights)
    deviations = (varying - means[:, None]) * seen.T[..., None]
    total_deviations = deviations.sum(axis=0)
    periods_seen = seen.sum(axis=1)
    constant = np.ones((len(seen), 1))
    is_known = seen.copy()

    periods = range(len(varying))
    forwards = itertools.pairwise(periods)
    backwards = itertools.pairwise(reversed(periods))
    for neighbour, period in itertools.chain(forwards, backwards):
        is_donor = seen[:, period] & is_known[:, neighbour]
        is_recipient = ~is_known[:, period] & is_known[:, neighbour]
        if not is_recipient.any():
            continue

        if is_donor.any():
            other_periods = np.maximum(periods_seen - seen[:, period], 1)
            mean_elsewhere = (total_deviations - deviations[period]) / other_periods[:, None]
            predictors = np.hstack([constant, fixed, varying[neighbour], mean_elsewhere])
            root_weights = np.sqrt(weights[is_donor])[:, None]
            predictors = predictors[:, independent(predictors[is_donor] * root_weights)]
            targets = varying[period, is_donor] * root_weights
            slopes = regress(targets, predictors[is_donor] * root_weights)
            varying[period, is_recipient] = predictors[is_recipient] @ slopes
        else:
            varying[period, is_recipient] = means[period]
        is_known[:, period] |= is_recipient
