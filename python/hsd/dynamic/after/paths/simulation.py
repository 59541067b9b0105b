"""New outcome paths, drawn from a dynamic model.

A *policy* is a user's mapping from times to outcomes that are imposed on everybody. As an array it is called `forced`,
and has each row's imposed outcome, or NaN.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import generator
from hsd._errors import InputError
from hsd._machine import fits_in_memory
from hsd._types import Floats, Ints
from hsd.design.panel import ROW
from hsd.design.table import Table
from hsd.dynamic.after.groundwork.population import People, Population, require_rowwise, warn_of_disguised_lag
from hsd.dynamic.after.groundwork.unseen import draw_through_cells
from hsd.dynamic.sample.sample import Sample

#: About so many floats of memory go to each drawn row, beside the columns of its data.
_WORKING_FLOATS_A_ROW = 20


def simulate(
    sample: Sample, params: Floats, *, seed: Any, data: Any = None, at: Any = None, force: Any = None
) -> pd.DataFrame:
    """A frame of the sample's data, or of other `data`, with each person's outcomes drawn anew at these parameters.

    `at` gives regressors new values, and `force` maps times to outcomes that are imposed on everybody. A person with
    a frequency weight becomes so many people.
    """
    rng = generator(seed)
    other_data = None if data is None else Table.of(data)
    source = sample.data if other_data is None else other_data
    population = open_population(sample, other_data, at, force=force)
    if population.weighting.freq_weights is not None:
        population = repeat_by_frequency(population, len(source.names))

    forced = population.forced_values(force)
    outcome = draw(population, params, forced, rng)
    outcome = _with_absent_rows(population, outcome, forced, is_sample=data is None)
    return simulated_frame(population, source, {population.paths.explained: outcome}, changed=list(at or {}))


def open_population(sample: Sample, data: Table | None, at: Any = None, **policies: Any) -> Population:
    """The people of the sample, or of other `data`, ready for their outcomes to be simulated.

    The result's `kept` marks the rows to draw. They are those whose regressors, including lags and spells, can be
    computed whatever is drawn before them. In the sample, they must also be rows that the fit used.

    `at` maps regressors to new values. Each of the `policies`, such as force={1980: 1}, maps times to outcomes that the
    caller will impose later. Its keyword serves as its name in error messages.
    """
    require_rowwise(sample)
    warn_of_disguised_lag(sample)
    population = Population.of(sample, data, "drawn")
    population = population.changed(at, sample.data if data is None else data)
    forced = [population.forced_values(policy, argument) for argument, policy in policies.items()]
    return ready_to_draw(population, population.paths.explained, forced, is_sample=data is None)


def ready_to_draw(population: People, imposed: str, policies: Sequence[Floats], is_sample: bool) -> People:
    """The population with those rows kept whose index is known on any path, under any of the `policies`.

    Each policy has a value or NaN in each row, for the outcome named `imposed`. If these are the fitted data
    (`is_sample`), only rows that the fit used are kept.
    """
    eligible = population.kept if is_sample else np.ones(len(population.kept), dtype=bool)

    # After a gap, the length of a spell is unknown until the first 0. If a policy turns that 0 into a 1, later rows
    # may lose their spell() and cannot be drawn.
    outcome = population.paths.outcomes[imposed].values
    is_forced_to_one = np.zeros(len(outcome), dtype=bool)
    for forced in policies:
        is_forced_to_one |= forced == 1
    is_raised = is_forced_to_one & (outcome == 0) & ~population.kept
    if is_raised.any():
        raised = population.with_outcomes({imposed: np.where(is_raised, 1.0, outcome)})
        eligible = raised.on_any_path(eligible).kept
    return population.on_any_path(eligible)


def impose(population: Population, forced: Floats) -> Population:
    """The population with outcomes set to `forced`, which is by row and NaN where nothing is imposed.

    The model no longer explains the imposed rows: they only enter later history. A missing outcome stays missing.
    """
    outcome = population.paths.outcome
    is_forced = ~np.isnan(forced) & ~np.isnan(outcome)
    imposed = population.with_outcome(np.where(is_forced, forced, outcome))
    return imposed.keeping(~is_forced)


def draw(population: Population, params: Floats, forced: Floats, rng: np.random.Generator) -> Floats:
    """Simulate the outcomes of the rows that the model explains, at `params`, and give the outcome of every row.

    `forced` has an imposed outcome or NaN for each row. Imposed rows get errors too, so that one seed gives the same
    luck whatever is imposed. All other rows keep their outcomes.
    """
    equations = population.equations
    if equations.integrates:
        return draw_through_cells(population, params, forced, rng)
    error_values = equations.error_values(params)
    errors = np.full((*equations.outcome.index_shape, len(population.kept)), np.nan)
    errors[..., population.kept] = equations.errors.draw(error_values, population.sequences, rng)
    return walk(impose(population, forced), params, errors)


def walk(population: Population, params: Floats, errors: Floats) -> Floats:
    """Simulate outcomes from given `errors`, one for each row, at the `params`, and give the outcome of every row.

    A logit's errors are states by rows. Only the rows that the model explains are simulated, and the others keep their
    outcomes. Each round recomputes people's whole paths, with lags from the previous round, until nothing changes. A
    round makes at least one more period final, so the result equals that of simulating period by period. But most
    people need only a few rounds, however long their paths are.
    """
    paths = population.paths
    zeros = paths.kind.stand_in(0.0, paths.table)
    outcome = np.where(population.kept, zeros, paths.outcome)

    unsettled = population
    rows = np.arange(len(outcome))  # where the rows of the unsettled people stand among everybody's
    while unsettled.kept.any():
        kept_rows = rows[unsettled.kept]
        index = unsettled.with_outcome(outcome[rows]).index(params)
        latent = index + errors[..., kept_rows]
        drawn = unsettled.equations.observe(params, latent, unsettled.single_rows)
        has_changed = drawn != outcome[kept_rows]
        outcome[kept_rows] = drawn
        if not has_changed.any() or not paths.terms:
            break
        person = unsettled.person[unsettled.kept]
        changed_people = np.flatnonzero(np.bincount(person[has_changed]))
        unsettled, source_rows = unsettled.copies(changed_people)
        rows = rows[source_rows]
    return outcome


def repeat_by_frequency(population: People, column_count: int) -> People:
    """The population with as many copies of each person as her frequency weight says, so that each gets her own errors.

    It is refused if so many rows of data with `column_count` columns would not fit in memory.
    """
    panel = population.paths.panel
    weights = np.nan_to_num(population.weights)
    frequencies = np.maximum.reduceat(weights, panel.starts[:-1])
    row_count = frequencies @ panel.lengths
    if not fits_in_memory(int(row_count * (column_count + _WORKING_FLOATS_A_ROW))):
        raise InputError(
            f"The frequency weights stand for {row_count:,.0f} rows, too many to draw. Pass fewer as data=."
        )
    people = np.repeat(np.arange(len(frequencies)), frequencies.astype(np.int64))
    copies, _ = population.copies(people)
    return copies


def _with_absent_rows(population: Population, drawn: Floats, forced: Floats, is_sample: bool) -> Floats:
    """The outcome to show in each row of simulated data: the `drawn` one, except in rows that the model ignores.

    The model treats some rows as absent from the data, such as those that lack a regressor. They keep their observed
    outcome, unless `forced`, which has an outcome or NaN for each row, imposes another. A missing outcome in such a row
    stays missing. If these are the fitted data (`is_sample`), so does a missing outcome in any other row.
    """
    roles = population.paths.roles
    if roles is None:
        return drawn
    keeps_observed = np.isnan(forced) | np.isnan(roles.observed)
    undrawn = np.where(keeps_observed, roles.observed, forced)
    shows_draw = ~np.isnan(roles.outcome) if is_sample else roles.is_present
    return np.where(shows_draw, drawn, undrawn)


def simulated_frame(
    population: Population, source: Table, outcomes: Mapping[str, Floats], changed: list[str]
) -> pd.DataFrame:
    """The `source` data as a frame, with simulated `outcomes`, by name and row of the `population` read from them.

    The regressors named in `changed` take the population's values too. With frequency weights the frame has the rows of
    every copy of a person, numbered from 0 and with a weight of 1.
    """
    equations = population.equations
    paths = population.paths
    frequency_column = population.weighting.freq_weights
    kind_by_column = {kind.expression.column or kind.name: kind for kind in paths.kinds}
    new_columns = {name: paths.table[name] for name in changed}
    new_columns |= {column: outcomes[kind.name] for column, kind in kind_by_column.items()}

    # Match the frame's rows with the population's.
    places = population.places(source)
    rows_in_source = np.flatnonzero(places >= 0)
    population_row: Ints
    if frequency_column is None:
        table = source
        population_row = np.full(len(source), -1)  # rows without a person or a time keep the -1, and get NaN
        population_row[places[rows_in_source]] = rows_in_source
    else:
        table = source.take(places[rows_in_source])
        population_row = rows_in_source
        if equations.entity != ROW:
            new_columns[equations.entity] = population.person
        new_columns[frequency_column] = np.ones(len(places), dtype=np.int64)

    # Columns that made the old outcome go, lest they be fitted again.
    stale: set[str] = set()
    for kind in paths.kinds:
        if kind.expression.column is None:
            stale |= set(kind.expression.variables) - set(population.variables)
    frame = table.to_frame(name for name in source.names if name not in stale)

    # Levels of the index are columns while they get new values.
    index_levels = [name for name in source.index_names if name is not None]
    if frequency_column is not None or new_columns.keys() & index_levels:
        frame = frame.reset_index(drop=not index_levels)
    for name, column in new_columns.items():
        frame[name] = pd.Series(column).reindex(population_row).array
    for name, kind in kind_by_column.items():
        frame[name] = kind.shown(frame[name].to_numpy(dtype=np.float64))
    if index_levels and frame.index.names != source.index_names:
        return frame.set_index(index_levels)
    return frame
