"""How long the effect of an imposed outcome lasts."""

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
from hsd.dynamic.after.groundwork.unseen import chances
from hsd.dynamic.after.paths.expectation import Counts, Expectation, method_of
from hsd.inference.delta import inference_frame, linear_root
from hsd.inference.estimate import Estimate


def response(
    population: Population, estimate: Estimate, force: Any, baseline: Any, draws: Any, seed: int
) -> pd.DataFrame:
    policies = population.forced_values(force), population.forced_values(baseline, "baseline")
    panel = population.paths.panel
    if np.isnan(policies[0]).all():
        raise InputError(f"force must name a {panel.time} and its outcome, as in {{{panel.times[0]}: 1}}.")
    first = int(panel.wave[~np.isnan(policies).all(axis=0)].min())
    followed = _followed(population, first) & panel.spread(population.person_weights > 0)
    if not (panel.wave[followed] > first).any():
        raise InputError(
            f"The model follows nobody from {panel.time}={panel.times[first]} to the next period. Force an earlier "
            "outcome, or pass data= with rows for later periods, whose outcome may be missing."
        )
    weights, tags = (
        np.where(panel.totals(followed) > 0, population.person_weights, 0),
        np.where(followed, panel.wave, -1),
    )
    kind = population.paths.kind
    count = len(kind.levels) if kind.is_categorical else 1
    tally = functools.partial(_by_level, count) if kind.is_categorical else _sums
    expectation = Expectation(population, population.kept, weights, tags, tally, len(panel.times) * count, True)
    draws, seed = None if draws is None else require_count("draws", draws), require_count("seed", seed, 0)
    if population.equations.integrates:
        draws, (high, low) = (
            None,
            (_summed(expectation, estimate, policy, range(count) if count > 1 else [1]) for policy in policies),
        )
    else:
        draws = draws or expectation.default_draws()
        high, low = (expectation.counts(estimate, policy, True, draws, seed) for policy in policies)

    everybody = np.repeat(np.bincount(tags[followed], weights[population.person][followed], len(panel.times)), count)
    waves = np.flatnonzero(everybody)
    treated, untreated, errors = (
        values[waves] / everybody[waves]
        for values in (high.values, low.values, np.linalg.norm(high.root - low.root, axis=1))
    )
    # An imposed outcome is certain, and so is the lack of any effect in a model without history.
    errors = np.where(errors < 1e-9 * kind.unit, 0, errors)
    index = pd.Index([panel.times[k] for k in waves // count], name=panel.time)
    if count > 1:
        index = pd.MultiIndex.from_arrays(
            [index, pd.Index([kind.levels[k] for k in (waves % count).tolist()], name=kind.name)]
        )
    frame = inference_frame(treated - untreated, errors, index)
    frame = frame.assign(forced=treated, baseline=untreated)
    frame.attrs["method"] = method_of(draws)
    return frame


def _summed(expectation: Expectation, estimate: Estimate, forced: Floats, levels: Sequence[int]) -> Counts:
    """The expected counts of these levels by period, from one pass through a person's states."""
    population, tags, (people, own) = expectation.population, expectation.tags, expectation.distinct
    weights = np.bincount(people, own, len(expectation.weights))[population.person]
    rows = np.flatnonzero((tags >= 0) & (weights > 0))
    given, is_free = (
        np.where(np.isnan(forced), population.paths.outcome, forced)[rows],
        (population.kept & np.isnan(forced))[rows],
    )
    values = (given[:, None] == np.array(levels)) * 1.0
    jacobian = np.zeros((*values.shape, len(estimate.values)))
    values[is_free], jacobian[is_free] = chances(
        population, estimate.values, True, rows[is_free], "none", forced, levels
    )
    gather = csr_array(
        (weights[rows], (tags[rows], np.arange(len(rows)))), (len(population.paths.panel.times), len(rows))
    )
    slopes = (gather @ jacobian.reshape(len(rows), -1)).reshape(expectation.cells, -1)
    return Counts((gather @ values).ravel(), linear_root(estimate, slopes))


def _followed(population: Population, first: int) -> Bools:
    """The rows of that wave, and those that the main equation links to them. Past a gap the effect is unknown."""
    paths, panel = population.paths, population.paths.panel
    linked = population.kept & ~paths.is_initial & (panel.gap == 1) & (panel.wave > first)
    anchor = np.maximum.accumulate(np.where(linked, 0, np.arange(len(panel))))
    return ((panel.wave == first) & ~np.isnan(paths.outcome))[anchor]


def _sums(outcome: Floats, tags: Ints, person: Ints) -> tuple[Ints, Ints, Floats]:
    counted = (tags >= 0) & (outcome != 0)
    return tags[counted], person[counted], outcome[counted]


def _by_level(count: int, outcome: Floats, tags: Ints, person: Ints) -> tuple[Ints, Ints, float]:
    counted = tags >= 0
    return tags[counted] * count + outcome[counted].astype(np.int64), person[counted], 1.0
