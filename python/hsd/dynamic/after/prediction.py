"""The index and the probability of each row."""

from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing, require_choice
from hsd._errors import warn
from hsd._types import Bools, Floats
from hsd.design.table import Table
from hsd.dynamic.after.cases import Cases, variables
from hsd.dynamic.after.integral import given_history
from hsd.dynamic.history import Lag
from hsd.dynamic.sample import Sample
from hsd.estimation.delta import inference_frame, linear_root, within
from hsd.estimation.effects import identified_rows
from hsd.estimation.estimate import Estimate

_STEP = 1e-6  # for slopes of the marginal probability, which is a closed form in numbers of order one


def predict(
    study: Sample, estimate: Estimate, own: Table, data: Any, kind: str, std_error: bool
) -> pd.Series | pd.DataFrame:
    """`own` is the model's data."""
    require_choice("kind", kind, ("marginal", "conditional", "index"))
    table = own if data is None else Table.of(data)
    cases = Cases.of(study) if data is None else _new_cases(study, table, kind)
    values, errors = np.full((2, len(table)), np.nan)
    if cases.kept.any():
        places = cases.places(table)[cases.kept]
        method = {"marginal": _marginal, "conditional": given_history, "index": _index}[kind]
        values[places], jacobian = method(cases, estimate.values, std_error)
        if std_error:
            errors[places] = np.linalg.norm(linear_root(estimate, jacobian), axis=1)
    if not std_error:
        return pd.Series(values, table.labels, name=kind)
    frame = inference_frame(values, errors, table.labels)
    return frame if kind == "index" else within(frame)


def _index(cases: Cases, params: Floats, slopes: bool) -> tuple[Floats, Floats]:
    index, others = cases.index(params), len(cases.specification.error_values(params))
    return index, np.pad(cases.index_slopes(params).T, ((0, 0), (0, others))) if slopes else np.zeros(0)


def _marginal(cases: Cases, params: Floats, slopes: bool) -> tuple[Floats, Floats]:
    index, values = cases.index(params), cases.specification.error_values(params)

    def at(shift: float, change: Floats | float) -> Floats:
        return cases.specification.errors.marginal(values + change, index + shift, cases.single_rows)

    if not slopes:
        return at(0, 0), np.zeros(0)
    by_index = cases.index_slopes(params) * (at(_STEP, 0) - at(-_STEP, 0))
    by_values = [at(0, change) - at(0, -change) for change in _STEP * np.eye(len(values))]
    return at(0, 0), np.vstack([by_index, *by_values]).T / (2 * _STEP)


def _new_cases(study: Sample, table: Table, kind: str) -> Cases:
    specification = study.specification
    if not specification.terms and not specification.controls:
        table = _standing_alone(study, table, kind)
    cases = Cases.of(study, table)
    paths = cases.paths
    if specification.terms and not cases.kept.any():
        warn(
            f"No row can be predicted: {listing(cases.sieve().frame().index)}. The formula looks back, so pass each "
            "person's earlier rows too."
        )
    # Beyond the next period the lag is unknown, but the initial rows' equation is no forecast.
    cases = cases.keeping(~(paths.is_initial & ~paths.timeline.is_origin & np.isnan(paths.outcome)))
    later = cases.kept & ~paths.is_initial
    if later.any():
        later[later] = ~identified_rows([specification.main], paths.table.take(later))
        cases = cases.keeping(~later)
    if (late := _restarted(study, cases)).any():
        origin = paths.timeline.origins[np.argmax(late)]
        warn(
            f"These data begin later than the sample does for {counted(late.sum(), 'person', 'people')}, first at "
            f"{paths.panel.where(origin)}. The model takes that row as the first of her history. Pass her earlier "
            "rows too, unless the history is meant to begin again."
        )
    return cases


def _standing_alone(study: Sample, table: Table, kind: str) -> Table:
    """Where nothing looks back, a row needs no person and no time, and may repeat another."""
    specification = study.specification
    entity, time, used = specification.entity, specification.time, variables(specification)
    if entity in used or (kind == "conditional" and entity in table):
        return table
    table = table.assign({entity: np.arange(len(table))})
    if time in table or time in used or len(specification.errors.scaled):
        return table
    return table.assign({time: study.paths.table.take(np.full(len(table), np.argmax(study.kept)))[time]})


def _restarted(study: Sample, cases: Cases) -> Bools:
    """The people whose predictions rest on a first row that would not be their first in the sample."""
    specification, paths = study.specification, cases.paths
    panel, origins = paths.panel, paths.timeline.origins
    from_origin = specification.controls or any(not isinstance(term, Lag) for term in specification.terms)
    # With lags alone, only a first row is touched: its lag is taken as 0, or it follows the initial rows' equation.
    affected = panel.totals(cases.kept) > 0 if from_origin else cases.kept[origins] & bool(paths.terms)
    old, old_origins = study.paths.panel, study.paths.timeline.origins
    known = {time: wave for wave, time in enumerate(old.times)}
    wave = np.array([known.get(time, len(known)) for time in panel.times])[panel.wave[origins]]
    same = old.ids[old.person[old_origins]].get_indexer(panel.ids[panel.person[origins]])
    latest = np.where(same >= 0, old.wave[old_origins][same], old.wave[old_origins].max())
    return affected & (wave > latest)
