"""New outcome paths from a dynamic probit."""

from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import generator
from hsd._errors import InputError
from hsd._machine import fits_in_memory
from hsd._types import Floats
from hsd.design.table import Table
from hsd.dynamic.after.groundwork.population import Population, require_rowwise, variables, warn_of_disguised_lag
from hsd.dynamic.after.groundwork.unseen import draw_through
from hsd.dynamic.sample.sample import Sample


def open_population(sample: Sample, data: Table | None, at: Any = None, **policies: Any) -> Population:
    """The rows whose outcome can be drawn under these policies: those of the sample, or any of other data."""
    require_rowwise(sample)
    warn_of_disguised_lag(sample)
    population = Population.of(sample, data, "drawn")
    eligible = population.kept if data is None else np.ones(len(population.kept), dtype=bool)
    population = population.changed(at, sample.data if data is None else data)
    ones = [population.forced_values(policy, name) == 1 for name, policy in policies.items()]
    if (raised := np.any(ones, axis=0) & (population.paths.outcome == 0) & ~population.kept).any():
        # A one that is imposed after a gap leaves the length of the spell unknown.
        eligible = population.with_outcome(np.where(raised, 1.0, population.paths.outcome)).on_any_path(eligible).kept
    return population.on_any_path(eligible)


def impose(population: Population, forced: Floats) -> Population:
    """The population with outcomes set where `forced` is not NaN. A missing outcome that is not drawn stays missing."""
    is_forced = ~np.isnan(forced) & ~np.isnan(population.paths.outcome)
    return population.with_outcome(np.where(is_forced, forced, population.paths.outcome)).keeping(~is_forced)


def draw(population: Population, params: Floats, forced: Floats, rng: np.random.Generator) -> Floats:
    """The outcome of every row. Forced rows get errors too, so that one seed gives the same luck under every policy."""
    if population.equations.integrates:
        return draw_through(population, params, forced, rng)
    equations, errors = population.equations, np.full(len(population.kept), np.nan)
    errors[population.kept] = equations.errors.draw(equations.error_values(params), population.rows, rng)
    return walk(impose(population, forced), params, errors)


def walk(population: Population, params: Floats, errors: Floats) -> Floats:
    """The outcome of every row, when that of the kept ones follows from these errors.

    Whole paths are updated until they stop changing. Each round settles one more period at least, so this ends where a
    walk period by period would, but most people need only a few rounds however long their paths are.
    """
    paths, rows = population.paths, np.arange(len(errors))
    outcome = np.where(population.kept, paths.kind.stand_in(0.0, paths.table), paths.outcome)
    while population.kept.any():
        own = rows[population.kept]
        latent = population.with_outcome(outcome[rows]).index(params) + errors[own]
        drawn = population.equations.observe(params, latent, population.single_rows)
        moved = np.flatnonzero(np.bincount(population.person[population.kept][drawn != outcome[own]]))
        outcome[own] = drawn
        if not len(moved) or not population.paths.terms:
            break
        population, source = population.copies(moved)
        rows = rows[source]
    return outcome


def simulate(
    sample: Sample, params: Floats, *, seed: Any, data: Any = None, at: Any = None, force: Any = None
) -> pd.DataFrame:
    rng, given = generator(seed), None if data is None else Table.of(data)
    source, population = sample.data if given is None else given, open_population(sample, given, at, force=force)
    repeats = population.weighting.freq_weights
    if repeats is not None:
        population = _one_by_one(population, len(source.names))
    forced = population.forced_values(force)
    outcome = draw(population, params, forced, rng)
    if (roles := population.paths.roles) is not None:  # absent rows are shown, though they feed no history
        shown = np.where(np.isnan(forced) | np.isnan(roles.observed), roles.observed, forced)
        outcome = np.where(roles.is_present if data is not None else ~np.isnan(roles.outcome), outcome, shown)

    name = sample.equations.main.formula.outcome
    # Columns that made the old outcome go, lest they be fitted again.
    stale = set(name.variables) - set(variables(sample.equations)) if name.column is None else set()
    places = population.places(source)
    changes = {key: population.paths.table[key] for key in at or {}} | {name.column or name.name: outcome}
    has_row = np.flatnonzero(places >= 0)
    if repeats is not None:
        changes |= {sample.equations.entity: population.person, repeats: np.ones(len(places), dtype=np.int64)}
        rows = has_row
    else:
        rows = np.full(len(source), -1)  # for the rows that have no person or time
        rows[places[has_row]] = has_row
    table = source.take(places[has_row]) if repeats is not None else source
    frame = table.to_frame(key for key in source.names if key not in stale)
    levels = [key for key in source.index_names if key is not None]
    frame = frame.reset_index(drop=not levels) if repeats is not None or changes.keys() & levels else frame
    for key, column in changes.items():
        frame[key] = pd.Series(column).reindex(rows).array
    key = name.column or name.name
    frame[key] = population.paths.kind.shown(frame[key].to_numpy(dtype=np.float64))
    return frame.set_index(levels) if levels and frame.index.names != source.index_names else frame


def _one_by_one(population: Population, columns: int) -> Population:
    """A frequency weight stands for so many people, each with errors of her own."""
    panel = population.paths.panel
    repeats = np.maximum.reduceat(np.nan_to_num(population.weights), panel.starts[:-1])
    if not fits_in_memory(int((rows := repeats @ panel.lengths) * (columns + 20))):
        raise InputError(f"The frequency weights stand for {rows:,.0f} rows, too many to draw. Pass fewer as data=.")
    return population.copies(np.repeat(np.arange(len(repeats)), repeats.astype(np.int64)))[0]
