"""A model's equations as learnt from its sample, which can be evaluated on other data and other outcome paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.clock import Clock
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.panel import Panel, read_panel
from hsd.design.sieve import Sieve
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.fill.predictions import Predictions
from hsd.dynamic.history.cells import Cells
from hsd.dynamic.history.paths import ORDER, OutcomePath, Paths
from hsd.dynamic.history.roles import Missing, Roles, RowRule
from hsd.dynamic.history.summaries import summarised
from hsd.dynamic.history.summing import SummingRule
from hsd.dynamic.history.terms import History
from hsd.dynamic.history.timeline import Timeline
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.initial.reduced_form import InitialDesign
from hsd.dynamic.outcomes.outcome import Outcome
from hsd.dynamic.sequences import CellSequences, Sequences
from hsd.optimise.parameters import Layout

#: The parts of a dynamic model's layout that hold the coefficients of main rows and of initial rows.
MAIN = "Main equation"
INITIAL = "Initial rows"
#: The parameter of `experience(y, decay="estimate")`.
DECAY = "decay"


def trace(
    kinds: Sequence[Outcome], terms: list[History], begins: bool, table: Table, panel: Panel, roles: Roles | None = None
) -> Paths:
    """The paths of a sorted table, which explain the first of these kinds of outcome. The table may lack outcomes.

    Under `roles`, a row that counts as absent loses all its outcomes.
    """
    if roles is None:
        outcomes = {kind.name: OutcomePath(kind, _values_in(table, panel, kind)) for kind in kinds}
        is_present = ~np.any([np.isnan(path.values) for path in outcomes.values()], axis=0)
        lends = None
    else:
        explained, *others = kinds
        outcomes = {explained.name: OutcomePath(explained, roles.outcome)}
        for kind in others:
            values = np.where(np.isnan(roles.outcome), np.nan, _values_in(table, panel, kind))
            outcomes[kind.name] = OutcomePath(kind, values)
        is_present = roles.is_present
        lends = roles.lends

    of_outcomes = [term for term in terms if term.is_of_outcome]
    of_regressors = [term for term in terms if not term.is_of_outcome]
    paths = Paths(
        table=table.assign({term.name: term.of_regressor(table, panel, lends) for term in of_regressors}),
        timeline=Timeline.of(panel, is_present),
        outcomes=outcomes,
        explained=kinds[0].name,
        terms=of_outcomes,
        begins=begins,
        roles=roles,
    )
    return paths.with_outcomes({name: path.values for name, path in outcomes.items()})


def _values_in(table: Table, panel: Panel, kind: Outcome) -> Floats:
    """An outcome's value in each row, or NaN throughout if the table lacks its columns."""
    if all(variable in table for variable in kind.expression.variables):
        return kind.read(table, panel.where)
    return np.full(len(table), np.nan)


def under(
    rule: RowRule | None, paths: Paths, weighted: Bools, missing: Missing = "absent", sieve: Sieve | None = None
) -> Paths:
    """The paths without the rows that the rule makes absent, and with any that it adds. Only `weighted` rows count."""
    if rule is None:
        return paths
    arranged = rule.arrange(paths.table, paths.panel, paths.outcome_where_complete, weighted, missing, sieve)
    return trace(paths.kinds, list(rule.terms), rule.begins, *arranged)


def provisional(paths: Paths, method: InitialMethod) -> Paths:
    """With stand-ins for the controls that a formula may call for. They only show where those can be known."""
    everywhere, kind = np.ones(len(paths.panel), dtype=bool), paths.kind
    columns = {each.name: each.column(paths.table, paths.panel, everywhere) for each in method.summaries}
    for name in method.supplied_controls(kind.name):
        columns[name] = kind.as_regressor(np.ones(len(everywhere)))
    return paths.assign(columns)


def with_controls(paths: Paths, method: InitialMethod) -> tuple[Paths, list[str]]:
    controls = method.controls(paths)
    person = paths.panel.spread(np.arange(len(paths.panel.lengths)))
    return paths.assign({name: values[person] for name, values in controls.items()}), list(controls)


def sift(paths: Paths, main: Formula, initial: Formula | None, rule: RowRule | None, sieve: Sieve) -> None:
    """Drop the rows that have no equation, or lack a regressor of theirs."""
    is_initial = paths.is_initial
    if rule is not None and paths.roles is not None:
        rule.sift(paths.table, paths.roles, sieve)
    if initial is None:
        sieve.drop(is_initial, "initial row, conditioned on")
    else:
        initial.sift(paths.table, sieve, is_initial)
    table = paths.table if rule is None else rule.as_needed(paths.table)
    for term in paths.terms:
        sieve.drop(pd.isna(table[term.name]) & ~is_initial, f"{term.name} is unknown after a gap")
    main.sift(table, sieve, ~is_initial)


@dataclass(frozen=True)
class Equations:
    """`params` are all natural values: main coefficients, initial ones, decay, and those of the errors."""

    entity: str
    time: str
    clock: Clock
    terms: list[History]
    outcome: Outcome
    method: InitialMethod
    #: The columns that describe a person: those that the method adds to the main equation, and its summaries.
    controls: list[str]
    main: Design
    initial: InitialDesign | None
    #: None where a dropped row may lend its outcome.
    rule: RowRule | None
    #: The rule that sums over unseen outcomes, whether or not the fit did; or why the model has none.
    summing_rule: SummingRule | str
    has_decay: bool
    errors: Errors
    layout: Layout
    #: The regressors of unseen periods, as far as they are not carried.
    predictions: Predictions

    @property
    def integrates(self) -> bool:
        return isinstance(self.rule, SummingRule)

    def coefficients(self, params: Floats) -> tuple[Floats, Floats]:
        """Those of the main equation, and of the initial one."""
        return params[self.layout.coefficients_of(MAIN)], params[self.layout.coefficients_of(INITIAL)]

    def decay(self, params: Floats) -> float:
        return float(params[self.layout.place(DECAY)])

    def error_values(self, params: Floats) -> Floats:
        return self.errors.values(params, self.layout)

    def read(self, data: Any, by: Weighting, missing: Missing) -> tuple[Paths, Sieve]:
        """Other data, and a sieve that keeps the rows whose index is known. Their outcome may be missing."""
        data = Table.of(data)
        table, panel, sieve = read_panel(data, self.entity, self.time, self.clock)
        weighted = by.values(table) > 0 if by.column in table else np.ones(len(table), dtype=bool)
        weighted |= panel.spread(panel.totals(weighted) == 0)  # somebody who was held out can still be predicted
        paths = provisional(trace([self.outcome], self.terms, self.method.begins, table, panel), self.method)
        paths = under(self.rule, paths, weighted, missing, sieve)
        paths, _ = with_controls(summarised(paths, self.method.summaries, self.main.formula, weighted), self.method)
        sift(paths, self.main.formula, self.method.formula, self.rule, sieve)
        return self.predictions.on_rows(paths, data), sieve

    def index(self, paths: Paths, kept: Bools, params: Floats) -> Floats:
        """The index of the `kept` rows, which must be known."""
        table = (paths.with_decay(self.decay(params)) if self.has_decay else paths).table.take(kept)
        main, initial = self.coefficients(params)
        is_initial, index = paths.is_initial[kept], np.empty(len(table))
        for design, rows, coefficients in ((self.main, ~is_initial, main), (self.initial, is_initial, initial)):
            if design is not None and rows.any():
                index[rows] = design.index(table.take(rows), coefficients)
        return index

    def predict(self, values: Floats, index: Floats, rows: Sequences, target: Any = 1) -> Floats:
        """Each row's prediction of the target, with the whole error integrated out. `values` are the errors'."""
        errors = self.errors
        return self.outcome.predict(errors.of_outcome(values), index, rows, errors.mixture(values, rows), target)

    def observe(self, params: Floats, latent: Floats, rows: Sequences) -> Floats:
        """The outcome that each row's index plus its error gives."""
        return self.outcome.draw(self.errors.of_outcome(self.error_values(params)), latent, rows)

    def rows(self, paths: Paths, kept: Bools) -> Sequences:
        """The `kept` rows as sequences."""
        return make_sequences(paths, kept, self.errors.setting.times, self.errors.by_time)


def make_sequences(paths: Paths, kept: Bools, times: Any, by_time: bool) -> Sequences:
    panel, known = paths.panel.take(kept), {time: wave for wave, time in enumerate(times)}
    waves = np.array([known.get(time, -1) for time in panel.times])
    wave = waves[panel.wave]
    if by_time and (wave < 0).any():
        unseen = listing(panel.times[k] for k in np.unique(panel.wave[wave < 0]))
        raise InputError(
            f"The errors have parameters for each {panel.time}, and none for {unseen}. To apply the model to other "
            f"years, recode them to the fitted ones: {listing(times)}."
        )
    kind, outcome, is_initial = paths.kind, paths.outcome[kept], paths.is_initial[kept]
    limits = kind.limits(paths.table.take(kept))
    rows = Sequences(kind.is_above(outcome, limits), panel.starts, panel.period, wave, is_initial)
    if kind.is_sign:
        return rows
    order = is_initial * (1 + paths.table[ORDER][kept] if paths.earlier else 1)
    return replace(rows, value=np.nan_to_num(outcome), order=order, limits=limits)


def make_cell_sequences(cells: Cells, times: Any) -> CellSequences:
    rows = make_sequences(cells.paths, np.ones(len(cells.row), dtype=bool), times, False)
    arguments = cells.opens, rows.starts, rows.period, rows.wave, rows.is_initial
    return CellSequences(*arguments, cells.successor.astype(np.int32), cells.is_stationary, order=rows.order)
