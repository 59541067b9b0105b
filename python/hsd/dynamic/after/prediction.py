"""The index and the probability of each row."""

from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing, require_choice
from hsd._errors import warn
from hsd._types import Bools, Floats
from hsd.design.table import Table
from hsd.dynamic.after.integral import given_history
from hsd.dynamic.after.population import Population, variables
from hsd.dynamic.history.terms import Lag
from hsd.dynamic.sample.sample import Sample
from hsd.inference.delta import inference_frame, linear_root, within
from hsd.inference.effects import identified_rows
from hsd.inference.estimate import Estimate

_STEP = 1e-6  # for slopes of the marginal probability, which is a closed form in numbers of order one


def predict(sample: Sample, estimate: Estimate, data: Any, kind: str, std_error: bool) -> pd.Series | pd.DataFrame:
    require_choice("kind", kind, ("marginal", "conditional", "index"))
    table = sample.data if data is None else Table.of(data)
    population = Population.of(sample) if data is None else _new_population(sample, table, kind)
    values, errors = np.full((2, len(table)), np.nan)
    if population.kept.any():
        places = population.places(table)[population.kept]
        method = {"marginal": _marginal, "conditional": given_history, "index": _index}[kind]
        values[places], jacobian = method(population, estimate.values, std_error)
        if std_error:
            errors[places] = np.linalg.norm(linear_root(estimate, jacobian), axis=1)
    if not std_error:
        return pd.Series(values, table.labels, name=kind)
    frame = inference_frame(values, errors, table.labels)
    return frame if kind == "index" else within(frame)


def _index(population: Population, params: Floats, slopes: bool) -> tuple[Floats, Floats]:
    index, others = population.index(params), len(population.equations.error_values(params))
    return index, np.pad(population.index_slopes(params).T, ((0, 0), (0, others))) if slopes else np.zeros(0)


def _marginal(population: Population, params: Floats, slopes: bool) -> tuple[Floats, Floats]:
    index, values = population.index(params), population.equations.error_values(params)

    def at(shift: float, change: Floats | float) -> Floats:
        return population.equations.predict(values + change, index + shift, population.single_rows)

    if not slopes:
        return at(0, 0), np.zeros(0)
    by_index = population.index_slopes(params) * (at(_STEP, 0) - at(-_STEP, 0))
    by_values = [at(0, change) - at(0, -change) for change in _STEP * np.eye(len(values))]
    return at(0, 0), np.vstack([by_index, *by_values]).T / (2 * _STEP)


def _new_population(sample: Sample, table: Table, kind: str) -> Population:
    equations = sample.equations
    if not equations.terms and not equations.controls:
        table = _standing_alone(sample, table, kind)
    population = Population.of(sample, table)
    paths = population.paths
    if equations.terms and not population.kept.any():
        warn(
            f"No row can be predicted: {listing(population.sieve().frame().index)}. The formula looks back, so pass "
            "each person's earlier rows too."
        )
    # Beyond the next period the lag is unknown, but the initial rows' equation is no forecast.
    population = population.keeping(~(paths.is_initial & ~paths.timeline.is_origin & np.isnan(paths.outcome)))
    later = population.kept & ~paths.is_initial
    if later.any():
        later[later] = ~identified_rows([equations.main], paths.table.take(later))
        population = population.keeping(~later)
    if (late := _restarted(sample, population)).any():
        origin = paths.timeline.origins[np.argmax(late)]
        warn(
            f"These data begin later than the sample does for {counted(late.sum(), 'person', 'people')}, first at "
            f"{paths.panel.where(origin)}. The model takes that row as the first of her history. Pass her earlier "
            "rows too, unless the history is meant to begin again."
        )
    return population


def _standing_alone(sample: Sample, table: Table, kind: str) -> Table:
    """Where nothing looks back, a row needs no person and no time, and may repeat another."""
    equations = sample.equations
    entity, time, used = equations.entity, equations.time, variables(equations)
    if entity in used or (kind == "conditional" and entity in table):
        return table
    table = table.assign({entity: np.arange(len(table))})
    if time in table or time in used or len(equations.errors.scaled):
        return table
    return table.assign({time: sample.paths.table.take(np.full(len(table), np.argmax(sample.kept)))[time]})


def _restarted(sample: Sample, population: Population) -> Bools:
    """The people whose predictions rest on a first row that would not be their first in the sample."""
    equations, paths = sample.equations, population.paths
    panel, origins = paths.panel, paths.timeline.origins
    from_origin = equations.controls or any(not isinstance(term, Lag) for term in equations.terms)
    # With lags alone, only a first row is touched: its lag is taken as 0, or it follows the initial rows' equation.
    affected = panel.totals(population.kept) > 0 if from_origin else population.kept[origins] & bool(paths.terms)
    old, old_origins = sample.paths.panel, sample.paths.timeline.origins
    known = {time: wave for wave, time in enumerate(old.times)}
    wave = np.array([known.get(time, len(known)) for time in panel.times])[panel.wave[origins]]
    same = old.ids[old.person[old_origins]].get_indexer(panel.ids[panel.person[origins]])
    latest = np.where(same >= 0, old.wave[old_origins][same], old.wave[old_origins].max())
    return affected & (wave > latest)
