"""The index and the probability of each row."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing, require_choice
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.table import Table
from hsd.dynamic.after.groundwork.integral import given_history
from hsd.dynamic.after.groundwork.population import Population, variables
from hsd.dynamic.after.groundwork.unseen import chances
from hsd.dynamic.fill.learn import gather_evidence, learn_predictions
from hsd.dynamic.history.summing import summed_roles
from hsd.dynamic.history.terms import Lag
from hsd.dynamic.sample.sample import Sample
from hsd.inference.delta import inference_frame, linear_root, within
from hsd.inference.effects import identified_rows
from hsd.inference.estimate import Estimate

_STEP = 1e-6  # for slopes of the marginal probability, which is a closed form in numbers of order one
#: It gives predictions by kept row and target, and their derivatives.
_Method = Callable[[Population, Floats, bool, Sequence[Any]], tuple[Floats, Floats]]


def predict(
    sample: Sample, estimate: Estimate, data: Any, kind: str, std_error: bool, targets: Sequence[Any] = (1,)
) -> list[pd.Series | pd.DataFrame]:
    """One for each of the `targets`, which are the positions of levels, or kinds of mean."""
    require_choice("kind", kind, ("marginal", "conditional", "smoothed", "index"))
    table, equations = sample.data if data is None else Table.of(data), sample.equations
    values, errors = np.full((2, len(table), len(targets)), np.nan)

    def fill(population: Population, method: _Method) -> None:
        if population.kept.any():
            found, jacobian = method(population, estimate.values, std_error, targets)
            places = population.places(table)[population.kept]
            new = (places >= 0) & np.isnan(values[places, 0]) & ~np.isnan(found[:, 0])
            values[places[new]] = found[new]
            if std_error:
                for k in range(len(targets)):
                    errors[places[new], k] = np.linalg.norm(linear_root(estimate, jacobian[new, k]), axis=1)

    if kind == "smoothed":
        sample = _integrating(sample)
        population = Population.of(sample, table, "absent") if data is None else new_population(sample, table, True)
        assert population.paths.roles is not None
        places, observed = population.places(table), population.paths.roles.observed[:, None]
        values[places[places >= 0]] = np.where(np.isnan(observed), np.nan, observed == targets)[places >= 0]
        fill(population, functools.partial(_summed, kind, True))
    else:
        population = Population.of(sample) if data is None else new_population(sample, table, kind == "conditional")
        own = {"marginal": _marginal, "conditional": given_history, "index": _index}[kind]
        fill(population, functools.partial(_summed, kind, False) if equations.integrates else own)
        reaches = kind == "conditional" and data is not None and population.paths.terms and not equations.integrates
        if reaches and np.isnan(values).any():
            with contextlib.suppress(InputError):  # a model that cannot sum over them leaves those rows NaN
                fill(Population.of(_integrating(sample), table), functools.partial(_summed, kind, True))
    if not std_error:
        return [pd.Series(own, table.labels, name=kind) for own in values.T]
    is_share = kind != "index" and (bool(sample.paths.kind.levels) or "probability" in targets)
    frames = [inference_frame(*own, table.labels) for own in zip(values.T, errors.T, strict=True)]
    return list(map(within, frames)) if is_share else frames


def _integrating(sample: Sample) -> Sample:
    """The sample of a model that sums over the unseen outcomes of other data."""
    if isinstance(summing_rule := sample.equations.summing_rule, str):
        raise InputError(f"kind='smoothed' cannot sum over unseen outcomes with {summing_rule}.")
    if sample.equations.integrates:
        return sample
    equations = replace(sample.equations, rule=summing_rule)
    if summing_rule.predicts:
        paths, sieve = equations.read(sample.data, sample.units.weighting, "absent")
        seen = sample.table.take(~sample.rows.is_initial)
        evidence = gather_evidence(paths, sieve.kept, sample.data, sample.units.weighting, seen)
        equations = replace(equations, predictions=learn_predictions(equations.main, equations.terms, evidence))
    return replace(sample, equations=equations)


def _summed(
    kind: str, only_missing: bool, population: Population, params: Floats, slopes: bool, targets: Sequence[Any]
) -> tuple[Floats, Floats]:
    """Where unseen outcomes leave a row's history open, it has no index, and its probabilities are sums over them."""
    paths, rows = population.paths, np.flatnonzero(population.kept)
    roles = summed_roles(paths.roles)
    cells = population.unfolded()
    assert cells.cells is not None
    is_own, row = cells.cells.age >= 0, cells.cells.row
    wanted = (roles.position >= 0) & (np.isnan(roles.observed) | (not only_missing))
    shape = len(wanted), len(targets)
    values, jacobian = np.full(shape, np.nan), np.zeros((*shape, len(params) * slopes))
    is_settled = is_own & (np.bincount(row, is_own) == 1)[row] & (kind in ("marginal", "index"))
    if kind == "marginal" and cells.added_variance is not None:
        is_settled[cells.added_variance.cells] = False  # only the sum allows for their variance
    if is_settled.any():
        found, moves = (_index if kind == "index" else _marginal)(cells.keeping(is_settled), params, slopes, targets)
        values[row[is_settled]], jacobian[row[is_settled]] = found, moves if slopes else 0
    if kind != "index":
        left = np.flatnonzero(population.kept & wanted & np.isnan(values[:, 0]))
        given: Any = {"marginal": "none", "conditional": "earlier", "smoothed": "all"}[kind]
        forced = paths.outcome if kind == "marginal" else None
        values[left], jacobian[left] = chances(population, params, slopes, left, given, forced, targets)
    return values[rows], jacobian[rows]


def _index(population: Population, params: Floats, slopes: bool, targets: Sequence[Any]) -> tuple[Floats, Floats]:
    """Without the cut point from which it counts."""
    errors = population.equations.errors
    params = np.where(np.isin(np.arange(len(params)), errors.cuts), 0, params)
    if not slopes:
        return population.index(params)[:, None], np.zeros(0)
    jacobian = np.pad(population.index_slopes(params).T, ((0, 0), (0, len(errors.scalars))))
    jacobian[:, errors.cuts] = 0
    return population.index(params)[:, None], jacobian[:, None]


def _marginal(population: Population, params: Floats, slopes: bool, targets: Sequence[Any]) -> tuple[Floats, Floats]:
    errors, index, values = (
        population.equations.errors,
        population.index(params),
        population.equations.error_values(params),
    )

    def at(shift: float, change: Floats | float) -> Floats:
        predict = functools.partial(
            population.equations.predict, values + change, index + shift, population.single_rows
        )
        return np.column_stack([predict(target) for target in targets])

    centre = at(0, 0)
    if not slopes:
        return centre, np.zeros(0)
    step, steps = _STEP * errors.unit, _STEP * errors.units
    by_index = population.index_slopes(params).T[:, None] * ((at(step, 0) - at(-step, 0)) / (2 * step))[:, :, None]
    by_values = np.reshape([at(0, change) - at(0, -change) for change in np.diag(steps)], (len(steps), *centre.shape))
    return centre, errors.gathered(by_index, np.moveaxis(by_values, 0, -1) / (2 * steps))


def other_people(sample: Sample, table: Table, needs_person: bool) -> Population:
    """The rows of other data that the model can predict, be it with a coefficient that is not identified."""
    equations = sample.equations
    if not equations.terms and not equations.controls:
        table = _standing_alone(sample, table, needs_person)
    population = Population.of(sample, table)
    if equations.integrates:
        return population
    # Beyond the next period the lag is unknown, but the initial rows' equation is no forecast.
    paths = population.paths
    return population.keeping(~(paths.is_initial & ~paths.timeline.is_origin & np.isnan(paths.outcome)))


def warn_if_restarted(sample: Sample, population: Population) -> None:
    if (late := _restarted(sample, population)).any():
        paths = population.paths
        warn(
            DataWarning,
            f"These data begin later than the sample does for {counted(late.sum(), 'person', 'people')}, first at ",
            paths.panel.where(paths.timeline.origins[np.argmax(late)]),
            ". The model takes that row as the first of her history. Pass her earlier rows too, with their "
            "outcomes, unless the history is meant to begin again.",
        )


def new_population(sample: Sample, table: Table, needs_person: bool) -> Population:
    equations, population = sample.equations, other_people(sample, table, needs_person)
    paths = population.paths
    if equations.terms and not population.kept.any():
        warn(
            DataWarning,
            f"No row can be predicted: {listing(population.sieve().frame().index)}. The formula looks back, so pass "
            "each person's earlier rows too.",
        )
    later = population.kept & ~paths.is_initial
    if later.any() and not equations.integrates:
        later[later] = ~identified_rows([equations.main], paths.table.take(later))
        population = population.keeping(~later)
    warn_if_restarted(sample, population)
    return population


def _standing_alone(sample: Sample, table: Table, needs_person: bool) -> Table:
    """Where nothing looks back, a row needs no person and no time, and may repeat another."""
    equations = sample.equations
    entity, time, used = equations.entity, equations.time, variables(equations)
    if entity in used or (needs_person and entity in table):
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
