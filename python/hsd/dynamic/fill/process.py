"""The best linear prediction of a regressor in one period, from the other periods of the same person.

A regressor is its period's mean, plus a permanent part, plus an AR(1). Its deviations from the means then have the
autocorrelation p + (1 - p) r^d at d periods apart. Values have a row for each row of a panel, and one column, or one
for each dummy of a category. Those share p and r, so that their predictions still add up to 1.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from hsd._types import Bools, Floats, Ints
from hsd.design.panel import Panel

#: The values of r that are tried. On a grid, rounding errors cannot move the estimate.
_DECAYS = np.arange(1000) / 1000
#: Pairs that are more rows apart than this say little about a gap, and would cost the square of a person's rows.
_FARTHEST_PAIR = 12
#: Movement of less than this share of a regressor's size is rounding.
_ROUNDING = 1e-10
#: If fewer than this share of the people under way have the regressor in a period, their mean is not everybody's.
_THIN_SHARE = 0.05
#: The weight on the squared second differences of period means, as a share of that of a period's rows. It matters only
#: where few people link two sets of periods, as when half of a sample is seen in even years and half in odd ones.
_SMOOTHING = 1e-3
#: Decides between values of r that fit alike, as when all pairs are equally far apart.
_TIE_BREAK = 1e-9


class Prediction(NamedTuple):
    """Predicted values by row, and the variance of their errors, summed over the columns."""

    values: Floats
    variance: Floats


@dataclass(frozen=True)
class Process:
    """What a sample shows of how a regressor moves."""

    #: The periods that have a mean of their own, and those means.
    periods: Ints
    means: Floats
    #: Whether the values are all 0 or 1. Their means then do not trend on beyond the first and the last period.
    is_dummy: bool
    #: The variances of the permanent part and of the AR(1), summed over the columns, and the latter's r.
    permanent: float = 1.0
    transitory: float = 0.0
    decay: float = 0.0

    def mean_at(self, period: Ints) -> Floats:
        """The regressor's mean in each of these periods, as periods by columns.

        A period without an estimated mean is interpolated. Beyond the ends, numbers trend on and dummies stay level.
        """
        means = np.column_stack([np.interp(period, self.periods, column) for column in self.means.T])
        first, last = self.periods[[0, -1]]
        if self.is_dummy or first == last:
            return means
        trend = (self.means[-1] - self.means[0]) / (last - first)
        return means + np.outer(period - np.clip(period, first, last), trend)

    def predict(self, values: Floats, panel: Panel, known: Bools) -> Prediction:
        """Predict a regressor in each row that is not `known` from the person's known rows, with the error's variance.

        `values` is rows of the `panel` by columns. The regressor is its period's mean, a permanent part and an AR(1).

        Given the permanent part, an AR(1) depends only on the nearest known row on either side. With correlations f and
        g to those, their weights are f (1 - g^2) / (1 - f^2 g^2) and its mirror image, and the share of the variance
        that is left is (1 - f^2) (1 - g^2) / (1 - f^2 g^2). The permanent part takes the rest of the weight.
        """
        means = self.mean_at(panel.periods)[panel.wave]
        deviations = np.where(known[:, None], values - means, 0.0)
        before = _previous_known(panel, known)
        after = _next_known(panel, known)
        f = self._correlation(panel, before)
        g = self._correlation(panel, after)
        permanent_part = self._permanent_part(deviations, panel, known, before)

        determinant = 1 - (f * g) ** 2
        on_before = f * (1 - g**2) / determinant
        on_after = g * (1 - f**2) / determinant
        on_permanent = 1 - on_before - on_after
        predicted = means + on_permanent[:, None] * permanent_part.values
        predicted += on_before[:, None] * deviations[before] + on_after[:, None] * deviations[after]
        variance = self.transitory * (1 - f**2) * (1 - g**2) / determinant
        return Prediction(predicted, variance + on_permanent**2 * permanent_part.variance)

    def _correlation(self, panel: Panel, other: Ints) -> Floats:
        """The correlation of the regressor's AR(1) part between each row i and the row `other[i]`; 0 if that is -1."""
        period = panel.period
        return np.where(other >= 0, self.decay ** np.abs(period - period[other]), 0.0)

    def _permanent_part(self, deviations: Floats, panel: Panel, known: Bools, before: Ints) -> Prediction:
        """The best prediction of each person's permanent part a of a regressor, and its error variance, in her rows.

        `deviations` has the regressor less its period means, e, in the `known` rows. `before` has the position of the
        person's previous known row, or -1. With f the AR(1)'s correlation to that row, the innovations e - f e_before
        are independent. Each has the mean (1 - f) a, and the AR(1)'s variance times 1 - f^2.
        """
        # Weighting each innovation by its precision gives the prediction w * evidence, with the error variance
        # w * transitory, where w = permanent / (transitory + permanent * information). `permanent` is the variance of
        # a, and `transitory` that of the AR(1).
        f = self._correlation(panel, before)
        innovations = deviations - f[:, None] * deviations[before]
        evidence = panel.totals(innovations.T * known / (1 + f))
        information = panel.totals(known * (1 - f) / (1 + f))
        total = self.transitory + self.permanent * information
        weight = np.divide(self.permanent, total, out=np.zeros(len(total)), where=total > 0)
        return Prediction(panel.spread(weight * evidence).T, panel.spread(weight * self.transitory))


def learn_process(values: Floats, panel: Panel, weights: Floats) -> Process:
    """Estimate how a regressor moves over time, so that its missing values can be predicted.

    The model is x_it = m_t + a_i + e_it: a mean for each period, a person's permanent part, and an AR(1). `values` is
    rows of the `panel` by columns (one, or a dummy for each level), and NaN where unknown. Only rows with positive
    `weights` count.
    """
    known = (weights > 0) & ~np.isnan(values[:, 0])
    # Rows are grouped by period (a count of steps), since several distinct times (waves) may fall in one period.
    all_periods, place_among_all = np.unique(panel.period, return_inverse=True)
    # The weight of all rows in each period, whether or not they have the regressor.
    under_way = np.bincount(place_among_all, weights)
    values = values[known]
    weights = weights[known]
    panel = panel.take(known)

    known_periods, place = np.unique(place_among_all[known], return_inverse=True)
    regression = _PeriodRegression(values, panel, place, weights)
    means = regression.means()
    process = Process(all_periods[known_periods], means, is_dummy=bool(np.isin(values, (0, 1)).all()))
    deviations = values - means[place]
    rounding = _ROUNDING * np.abs(values).max()
    if np.abs(deviations).max() <= rounding:
        return process  # it depends on time alone
    # Whether each person's deviation from the period means never changes, which leaves no AR(1).
    is_exact = np.abs(np.diff(deviations, axis=0)[~panel.is_first[1:]]).max(initial=0) <= rounding
    if not is_exact or not (regression.is_linked or panel.is_first.all()):
        means = regression.smoothed_means(process.periods)
        process = replace(process, means=means)
    if is_exact:
        return process  # as with an age: the means and one row of a person give all her others

    # Where few rows have the regressor, their mean is not everybody's. Such a period's mean comes from the others.
    is_thick = np.bincount(place, weights) >= _THIN_SHARE * under_way[known_periods]
    if is_thick.any():
        process = replace(process, periods=process.periods[is_thick], means=means[is_thick])
    return _with_autocorrelation(process, values - process.mean_at(panel.period), panel, weights)


class _PeriodRegression:
    """A regression on periods and people. Unlike plain means, its period effects ignore who was seen when."""

    def __init__(self, values: Floats, panel: Panel, place: Ints, weights: Floats) -> None:
        """Form the normal equations of the period effects in a weighted regression on period and person dummies.

        `values` has a column for each dependent variable, and like `place` and `weights` a row for each row of the
        `panel`. `place` is the position of the row's period among the periods that have rows.
        """
        self._values = values
        self._place = place
        self._weights = weights
        person = np.cumsum(panel.is_first) - 1
        presence = csr_array((weights, (person, place)))
        person_weights = panel.totals(weights)
        person_means = panel.totals(values.T * weights) / person_weights
        together = presence.T @ (presence / person_weights[:, None])
        self._normal_matrix = diags_array(np.bincount(place, weights)).tocsr() - together
        self._right_side = self._sums(place, values - panel.spread(person_means).T)
        #: Periods are compared only through people. These are the sets of periods that people link.
        self._linked_set = connected_components(together, directed=False)[1]

    @property
    def is_linked(self) -> bool:
        """Whether all periods are connected through people, so that every two period effects can be compared.

        Two periods are connected if one person is seen in both, or if a chain of such periods joins them.
        """
        return not self._linked_set.any()

    def means(self) -> Floats:
        """Each period's mean net of person effects, as periods by columns.

        People link the periods into sets. Each set's effects are shifted to match the mean of its values.
        """
        return self._solved(self._normal_matrix, self._linked_set)

    def smoothed_means(self, periods: Ints) -> Floats:
        """Each period's mean net of person effects, as periods by columns, smoothed slightly over time.

        `periods` has each period's time as a count of steps. Changes in the slope of the means are penalised. That
        makes periods comparable even if no person links them, as when some people are seen in even years and the rest
        in odd ones.
        """
        count = len(periods)
        if count < 3:
            return self.means()
        slopes = diags_array([-1 / np.diff(periods), 1 / np.diff(periods)], offsets=[0, 1], shape=(count - 1, count))
        bends = slopes.tocsr()[1:] - slopes.tocsr()[:-1]
        penalty = _SMOOTHING * self._weights.sum() / count * (bends.T @ bends)
        return self._solved(self._normal_matrix + penalty, np.zeros(count, dtype=np.int64))

    def _solved(self, matrix: csr_array, group: Ints) -> Floats:
        """Solve the normal equations, whose left side is `matrix`, for the period effects: periods by columns.

        Beside person effects, only differences between linked periods are identified. Periods with the same number in
        `group` are linked. Each such set is solved with its first period at 0, and then shifted so that its weighted
        mean residual is 0.
        """
        free = np.setdiff1d(np.arange(len(group)), np.unique(group, return_index=True)[1])
        means = np.zeros(self._right_side.shape)
        if len(free):
            means[free] = splu(matrix[free][:, free].tocsc()).solve(self._right_side[free])
        levels = self._sums(group[self._place], self._values - means[self._place])
        return means + (levels / np.bincount(group[self._place], self._weights)[:, None])[group]

    def _sums(self, groups: Ints, values: Floats) -> Floats:
        """The weighted sum of the rows of `values` in each group. `groups` has the number of each row's group."""
        return csr_array((self._weights, (groups, np.arange(len(groups))))) @ values


def _with_autocorrelation(process: Process, deviations: Floats, panel: Panel, weights: Floats) -> Process:
    """The `process` of a regressor, with estimates of its permanent variance, its AR(1)'s variance and correlation r.

    `deviations` has the regressor less its period means, in the rows of the `panel`. Half the mean squared change over
    d periods is the AR(1)'s variance times 1 - r^d. That is fitted by least squares, in which a pair of one person's
    rows has the weight 1 / d^2, since predictions rest most on near rows.
    """
    total = float(np.average(np.sum(deviations**2, axis=1), weights=weights))
    distances, half_squares, pairs = _changes_by_distance(deviations, panel, weights)
    importance = pairs / distances**2
    importance /= importance @ half_squares**2

    shapes = 1 - _DECAYS[:, None] ** distances
    variances = np.minimum(shapes @ (importance * half_squares) / (shapes**2 @ importance), total)
    misfit = (variances[:, None] * shapes - half_squares) ** 2 @ importance
    best = np.argmin(misfit - _TIE_BREAK * _DECAYS)
    return replace(process, permanent=total - variances[best], transitory=variances[best], decay=_DECAYS[best])


def _changes_by_distance(deviations: Floats, panel: Panel, weights: Floats) -> tuple[Ints, Floats, Floats]:
    """How much `deviations`, rows of the `panel` by columns, change between two rows of one person, by their distance.

    It gives three arrays: the distances that occur, in periods; half the weighted mean squared change at each, summed
    over the columns; and the total weight of the pairs of rows at each. Pairs more than `_FARTHEST_PAIR` rows apart are
    left out.
    """
    period = panel.period
    size = int(np.ptp(period)) + 1
    squares = np.zeros(size)
    pairs = np.zeros(size)
    for back in range(1, min(_FARTHEST_PAIR + 1, int(panel.lengths.max()))):
        later = back + np.flatnonzero(panel.person[back:] == panel.person[:-back])
        distance = period[later] - period[later - back]
        change = deviations[later] - deviations[later - back]
        squares += np.bincount(distance, weights[later] * np.sum(change**2, axis=1), size)
        pairs += np.bincount(distance, weights[later], size)
    distances = np.flatnonzero(pairs)
    return distances, squares[distances] / pairs[distances] / 2, pairs[distances]


def _previous_known(panel: Panel, known: Bools) -> Ints:
    """For each row, the person's last earlier row that is known, or -1."""
    latest = np.maximum.accumulate(np.where(known, np.arange(len(panel)), -1))
    previous = np.append(-1, latest[:-1])
    return np.where(previous >= panel.spread(panel.starts[:-1]), previous, -1)


def _next_known(panel: Panel, known: Bools) -> Ints:
    """For each row, the person's first later row that is known, or -1."""
    soonest = np.minimum.accumulate(np.where(known, np.arange(len(panel)), len(panel))[::-1])[::-1]
    following = np.append(soonest[1:], len(panel))
    return np.where(following < panel.spread(panel.starts[1:]), following, -1)
