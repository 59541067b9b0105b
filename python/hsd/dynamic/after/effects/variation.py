"""Whether a regressor changes within people, changes only slowly, or is a *trait* that never or hardly changes."""

import enum
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hsd._types import Bools, Floats
from hsd.design.column import Column, factorize, is_numeric
from hsd.design.panel import Panel
from hsd.dynamic.sample.sample import Sample

#: Below this share of its variance within people, a regressor's coefficient rests mostly on differences between them.
_WITHIN_SHARE = 0.1
#: Below this share, a regressor loses more than a tenth of its effect, with six waves and sigma_a = 1.
_SLOW_SHARE = 2 / 3
#: Controls that explain more than this share of a regressor's person means, or of its first values, stand for those.
_CONTROLLED_SHARE = 0.5


class Variation(enum.Enum):
    """How a regressor varies over a person's rows."""

    #: It never or hardly changes.
    TRAIT = enum.auto()
    #: It is no trait, but lasts long enough to matter, and no control allows for that.
    SLOW = enum.auto()
    #: The data show neither of those.
    ORDINARY = enum.auto()


class _Spread(NamedTuple):
    """The variances across people of two summaries of a regressor: a person's mean, and her first value."""

    of_means: float
    of_first_values: float


class _Variances(NamedTuple):
    """The parts of a regressor's variance. Those of a category are summed over its dummies."""

    #: The variance of a person's values about her own mean.
    within: float
    #: The spread of people about the overall mean, and what a regression on the controls leaves of that.
    total: _Spread
    unexplained: _Spread


def traits(sample: Sample, names: Iterable[str]) -> list[str]:
    """Those of the variables in `names` that never or hardly change within a person, such as sex or schooling.

    If the method for initial conditions adds the person mean of x as a regressor, x is listed only if it never changes.
    The coefficient of x then rests on its changes, however small they are.
    """
    return [name for name, variation in variations(sample, names).items() if variation is Variation.TRAIT]


def variations(sample: Sample, names: Iterable[str]) -> dict[str, Variation]:
    """For each variable in `names`, whether it changes within a person hardly or never (a trait), slowly, or freely.

    It is judged on the rows in which the sample's people have an outcome.
    """
    paths = sample.paths
    weights = _person_weight_in_each_row(sample)
    rows = paths.describes_person & ~np.isnan(paths.outcome) & (weights > 0)
    table = paths.table.take(rows)
    panel = paths.panel.take(rows)
    controls: list[Column] = []
    for name in sample.equations.controls:
        controls += _as_numbers(table[name])
    return {name: _variation(table[name], panel, weights[rows], controls) for name in names}


def _person_weight_in_each_row(sample: Sample) -> Floats:
    """For each row of `sample.paths`, its person's weight: the mean over her rows with an observed outcome.

    Only rows in the likelihood count, and the weight is 0 if she has none.
    """
    panel = sample.paths.panel
    row_weights = np.where(sample.seen, sample.units.weighting.values(sample.paths.table), 0)
    seen_counts = panel.totals(sample.seen.astype(np.int64))
    person_weights = panel.totals(row_weights) / np.maximum(seen_counts, 1)
    return panel.spread(person_weights)


def _variation(column: Column, panel: Panel, weights: Floats, controls: list[Column]) -> Variation:
    """Whether the regressor in `column` changes within a person hardly or never (a trait), slowly, or freely.

    `controls` are the regressors that the initial method adds, such as person means; differences between people that
    they explain do not count. They, the `column` and the people's `weights` have a value for each row of `panel`.
    """
    is_known: Bools = np.isfinite(column) if is_numeric(column) else factorize(column).codes >= 0
    column = column[is_known]
    panel = panel.take(is_known)
    if panel.is_first.all():  # nobody is seen twice, so the data cannot tell
        return Variation.ORDINARY
    if not panel.anybody_changes(column):
        return Variation.TRAIT

    first_rows = np.flatnonzero(is_known)[panel.is_first]
    person_weights = weights[first_rows]
    person_controls = [control[first_rows] for control in controls]
    within, total, unexplained = _variances(column, panel, person_weights, person_controls)
    between = unexplained.of_means
    if within < _WITHIN_SHARE * (within + between):
        return Variation.TRAIT

    most_left = 1 - _CONTROLLED_SHARE
    are_means_controlled = unexplained.of_means < most_left * total.of_means
    are_first_values_controlled = unexplained.of_first_values < most_left * total.of_first_values
    if are_means_controlled or are_first_values_controlled:
        return Variation.ORDINARY

    # The mean of T independent draws has 1 / T of their variance, which is no lasting difference between people.
    lasting = between - within * np.average(1 / panel.lengths, weights=person_weights)
    is_slow = within < _SLOW_SHARE * (within + lasting)
    return Variation.SLOW if is_slow else Variation.ORDINARY


def _variances(column: Column, panel: Panel, weights: Floats, controls: list[Column]) -> _Variances:
    """The variance of a regressor's `column` within people, and the variances of people's means and first values.

    The last two are given in total, and as left unexplained by a regression on the `controls`, the regressors that the
    initial method adds. `column` has a value for each row of `panel`; `weights` and `controls` one for each person.
    """
    root_shares = np.sqrt(weights / weights.sum())
    regressors = _weighted_regressors(controls, root_shares)
    degrees_of_freedom = weights @ (panel.lengths - 1)

    within = 0.0
    total = np.zeros(len(_Spread._fields))
    unexplained = np.zeros(len(_Spread._fields))
    for values in _as_numbers(column):
        means = panel.totals(values) / panel.lengths
        deviations = values - panel.spread(means)
        within += weights @ panel.totals(deviations**2) / degrees_of_freedom

        summaries = np.column_stack([means, values[panel.is_first]])
        centred = summaries - root_shares**2 @ summaries
        weighted = centred * root_shares[:, None]
        coefficients, *_ = np.linalg.lstsq(regressors, weighted)
        residuals = weighted - regressors @ coefficients
        total += np.sum(weighted**2, axis=0)
        unexplained += np.sum(residuals**2, axis=0)
    return _Variances(within, _Spread(*total), _Spread(*unexplained))


def _weighted_regressors(controls: list[Column], root_shares: Floats) -> Floats:
    """A constant and the centred columns of `controls`, for weighted least squares: shape (people, 1 + controls).

    Each person's row is multiplied by her entry of `root_shares`, the square root of her share of the weight. Each
    column is then scaled to length 1, so that its units do not decide whether it counts as collinear. A column with a
    missing value becomes zeros.
    """
    regressors = np.column_stack([np.ones(len(root_shares)), *controls])
    regressors[:, 1:] -= root_shares**2 @ regressors[:, 1:]
    regressors = np.nan_to_num(regressors) * root_shares[:, None]
    lengths = np.linalg.norm(regressors, axis=0)
    return regressors / np.maximum(lengths, np.finfo(float).tiny)


def _as_numbers(column: Column) -> Iterator[Floats]:
    """Yield the `column` itself if it is numeric, and otherwise a dummy for each of its categories."""
    if is_numeric(column):
        yield np.asarray(column, dtype=np.float64)
        return
    codes, levels = factorize(column)
    for code in range(len(levels)):
        yield (codes == code).astype(np.float64)
