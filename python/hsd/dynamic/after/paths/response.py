"""How long the effect of an imposed outcome lasts.

The expected outcomes under each of two policies are summed in a table with a cell for each wave or, if the outcome is
categorical, for each wave and level. A row's tag is its wave, or `NOT_COUNTED`.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from hsd._checks import require_count
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.groundwork.unseen import level_probabilities
from hsd.dynamic.after.paths.counting import NOT_COUNTED, Counter, Entries
from hsd.dynamic.after.paths.expectation import Counts, Expectation, describe_method
from hsd.inference.delta import inference_frame, linear_root
from hsd.inference.estimate import Estimate

#: A standard error below this, in the outcome's units, is only rounding.
NEGLIGIBLE_ERROR = 1e-9


def response(
    population: Population, estimate: Estimate, force: Any, baseline: Any, draws: Any, seed: int
) -> pd.DataFrame:
    """A frame of the mean outcome under the policies `force` and `baseline`, and their difference, period by period.

    Each policy maps times to outcomes that are imposed on everybody. The frame begins at the first such time, and has a
    row for each level of a categorical outcome. About `draws` outcome paths are simulated. If that is None, the means
    are exact unless that would be slow. A model that sums over unseen outcomes is always exact.
    """
    forced = population.forced_values(force)
    forced_baseline = population.forced_values(baseline, "baseline")
    is_followed = followed_rows(population, forced, forced_baseline)
    expectation = _expectation_by_wave(population, is_followed)
    if draws is not None:
        draws = require_count("draws", draws)
    seed = require_count("seed", seed, 0)

    if population.equations.integrates:
        draws = None
        treated = _counts_over_gaps(expectation, estimate, forced)
        untreated = _counts_over_gaps(expectation, estimate, forced_baseline)
    else:
        draws = draws or expectation.default_draws(estimate.values)
        treated = expectation.counts(estimate, forced, True, draws, seed)
        untreated = expectation.counts(estimate, forced_baseline, True, draws, seed)

    frame = _effects_frame(expectation, treated, untreated)
    frame.attrs["method"] = describe_method(draws)
    return frame


def followed_rows(population: Population, forced: Floats, forced_baseline: Floats, acts_at_once: bool = False) -> Bools:
    """Marks the rows over which the effect of an imposed outcome is averaged.

    They run from the first time with an imposed outcome until the person's next gap. `forced` and `forced_baseline`
    have each row's imposed outcome, or NaN, under the two policies that are compared. People without weight are left
    out. It is an error if `forced` imposes nothing, or if nobody is followed beyond that first time. If the imposed
    outcome `acts_at_once`, as a treatment does, it is enough that the model explains somebody at that time.
    """
    panel = population.paths.panel
    if np.isnan(forced).all():
        raise InputError(f"force must name a {panel.time} and its outcome, as in {{{panel.times[0]}: 1}}.")
    is_forced = ~np.isnan(forced) | ~np.isnan(forced_baseline)
    first_wave = int(panel.wave[is_forced].min())
    has_weight = panel.spread(population.person_weights > 0)
    is_followed = _linked_to_wave(population, first_wave) & has_weight
    can_respond = population.kept if acts_at_once else panel.wave > first_wave
    if not (is_followed & can_respond).any():
        raise InputError(
            f"The model follows nobody from {panel.time}={panel.times[first_wave]} to the next period. Force the "
            "outcome of a time that the main equation follows, which with k lags is the k-th or later. For the last "
            "time, pass data= with rows for later periods, whose outcome may be missing."
        )
    return is_followed


def _linked_to_wave(population: Population, wave: int) -> Bools:
    """Marks the rows with an outcome at the time in position `wave`, and the unbroken run of rows after each.

    A run has consecutive periods that the main equation explains. It ends at a gap, past which the effect of an imposed
    outcome is unknown.
    """
    paths = population.paths
    panel = paths.panel
    is_main = population.kept & ~paths.is_initial
    continues_chain = is_main & (panel.gap == 1) & (panel.wave > wave)
    rows = np.arange(len(panel))
    chain_start = np.maximum.accumulate(np.where(continues_chain, 0, rows))
    is_seen_in_wave = (panel.wave == wave) & ~np.isnan(paths.outcome)
    return is_seen_in_wave[chain_start]


def _cells_per_wave(population: Population) -> int:
    """How many numbers `response` reports for each time: one for each level of a categorical outcome, or else one."""
    kind = population.paths.kind
    return len(kind.levels) if kind.is_categorical else 1


def _expectation_by_wave(population: Population, is_followed: Bools) -> Expectation:
    """An object that computes, for each time, the expected weighted sum of people's outcomes. Nothing is computed yet.

    Only the rows that `is_followed` marks are summed. For a categorical outcome, it gives the expected number of people
    at each time and level instead. The object's `counter.tags` has the position of each row's time (its wave), or
    `NOT_COUNTED` for a row that is left out.
    """
    panel = population.paths.panel
    has_rows = panel.totals(is_followed) > 0
    weights = np.where(has_rows, population.person_weights, 0)
    tags = np.where(is_followed, panel.wave, NOT_COUNTED)
    cells_per_wave = _cells_per_wave(population)
    cell_count = len(panel.times) * cells_per_wave
    if population.paths.kind.is_categorical:
        counter = Counter(functools.partial(_tally_levels, cells_per_wave), tags, cell_count)
    else:
        counter = Counter(_tally_outcomes, tags, cell_count)
    return Expectation(population, population.kept, weights, counter, is_by_row=True)


def _tally_outcomes(outcome: Floats, wave: Ints, person: Ints) -> Entries:
    """The entries that rows add to a table of sums by time: each adds its `outcome`, on behalf of its `person`.

    All arguments are by row. `wave` is the position of the row's time, or `NOT_COUNTED` to leave the row out.
    """
    is_counted = (wave != NOT_COUNTED) & (outcome != 0)
    return Entries(wave[is_counted], person[is_counted], outcome[is_counted])


def _tally_levels(level_count: int, outcome: Floats, wave: Ints, person: Ints) -> Entries:
    """The entries that rows add to a table of counts by time and level of the `outcome`: 1 each, for its `person`.

    The arrays are by row. `wave` is the position of the row's time, or `NOT_COUNTED` to leave the row out.
    """
    is_counted = wave != NOT_COUNTED
    level = outcome[is_counted].astype(np.int64)
    cell = wave[is_counted] * level_count + level
    return Entries(cell, person[is_counted], 1.0)


def _counts_over_gaps(expectation: Expectation, estimate: Estimate, forced: Floats) -> Counts:
    """The expected sums of the outcome by time, or counts by time and level, in a model that sums over unseen outcomes.

    `expectation` has the people, their weights and the rows that count. `forced` has each row's imposed outcome, or
    NaN. The sums are exact at the `estimate`, and come with a matrix L such that LL' is their covariance.
    """
    population = expectation.population
    wave = expectation.counter.tags
    cells_per_wave = _cells_per_wave(population)
    levels: Sequence[int] = range(cells_per_wave) if cells_per_wave > 1 else [1]

    # One person of each kind carries the weight of all who are like her.
    distinct = expectation.distinct
    person_weights = np.bincount(distinct.people, distinct.weights, len(expectation.weights))
    weights = person_weights[population.person]
    rows = np.flatnonzero((wave != NOT_COUNTED) & (weights > 0))

    # By row and level. An outcome that is given has the probability 1.
    given = np.where(np.isnan(forced), population.paths.outcome, forced)
    probabilities = np.equal.outer(given[rows], levels).astype(np.float64)
    jacobian = np.zeros((*probabilities.shape, len(estimate.values)))
    is_free = population.kept[rows] & np.isnan(forced[rows])
    free_probabilities, free_jacobian = level_probabilities(
        population, estimate.values, True, rows[is_free], "none", forced, levels
    )
    probabilities[is_free] = free_probabilities
    jacobian[is_free] = free_jacobian

    wave_count = len(population.paths.panel.times)
    positions = (wave[rows], np.arange(len(rows)))
    sum_by_wave = csr_array((weights[rows], positions), (wave_count, len(rows)))
    counts = sum_by_wave @ probabilities
    jacobian_by_wave = sum_by_wave @ jacobian.reshape(len(rows), -1)
    jacobian_by_cell = jacobian_by_wave.reshape(expectation.counter.cell_count, -1)
    return Counts(counts.ravel(), linear_root(estimate, jacobian_by_cell))


def _effects_frame(expectation: Expectation, treated: Counts, untreated: Counts) -> pd.DataFrame:
    """A frame by time of the mean outcome under two policies, and of their difference with its standard error.

    `treated` and `untreated` are the expected sums under the imposed outcomes and under the baseline. `expectation`
    says whose rows they sum. Times at which nobody is followed are left out.
    """
    population = expectation.population
    # The position of each row's time, or `NOT_COUNTED`. A cell below is a time, or a time and a level.
    wave = expectation.counter.tags
    is_followed = wave != NOT_COUNTED
    weights = expectation.weights[population.person]
    wave_count = len(population.paths.panel.times)
    people_by_wave = np.bincount(wave[is_followed], weights[is_followed], wave_count)
    people_by_cell = np.repeat(people_by_wave, _cells_per_wave(population))
    cells = np.flatnonzero(people_by_cell)
    people = people_by_cell[cells]

    treated_mean = treated.values[cells] / people
    untreated_mean = untreated.values[cells] / people
    count_errors = np.linalg.norm(treated.root - untreated.root, axis=1)
    errors = count_errors[cells] / people
    # An imposed outcome is certain, and so is the lack of any effect in a model without history.
    is_certain = errors < NEGLIGIBLE_ERROR * population.paths.kind.typical_size
    errors = np.where(is_certain, 0, errors)

    frame = inference_frame(treated_mean - untreated_mean, errors, _cell_labels(population, cells))
    return frame.assign(forced=treated_mean, baseline=untreated_mean)


def _cell_labels(population: Population, cells: Ints) -> pd.Index:
    """The index for the frame of `response`: the time of each of the `cells`, and any level of a categorical outcome.

    `cells` are positions in a flat table that runs through the times, and through the levels within each.
    """
    panel = population.paths.panel
    kind = population.paths.kind
    cells_per_wave = _cells_per_wave(population)
    waves, levels = np.divmod(cells, cells_per_wave)
    times = pd.Index([panel.times[wave] for wave in waves], name=panel.time)
    if cells_per_wave == 1:
        return times
    labels = [kind.levels[level] for level in levels.tolist()]
    return pd.MultiIndex.from_arrays([times, pd.Index(labels, name=kind.name)])
