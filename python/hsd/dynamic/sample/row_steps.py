"""The steps from a sorted table to the rows that a model's equations can explain.

A model takes the same steps on its sample, in `rows`, and on other data, in `Equations.read`:

1. `paths_without_roles` reads the outcomes, and computes the history terms.
2. `apply_row_rule` makes each row a main row, an initial row or absent.
3. `with_summaries`, of `history.summaries`, and `with_controls` add the regressors that describe a person.
4. `drop_unexplained_rows` drops the rows that have no equation, or lack one of its regressors.

Only the sample teaches anything: there the initial method learns its controls in the course of step 3.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats
from hsd.design.formula import Formula
from hsd.design.panel import Panel
from hsd.design.sieve import Sieve
from hsd.design.table import Table
from hsd.dynamic.history.paths import OutcomePath, Paths, rows_lacking
from hsd.dynamic.history.roles import Roles, RowRule, with_regressor_history
from hsd.dynamic.history.terms import History
from hsd.dynamic.history.timeline import Timeline
from hsd.dynamic.history.walk import Missing
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.outcomes.outcome import Outcome

#: The reason for which an initial row without an equation is not in the likelihood. Its outcome is used all the same.
CONDITIONED_ON = "initial row, conditioned on"


def paths_without_roles(
    kinds: Sequence[Outcome], terms: Sequence[History], method: InitialMethod, table: Table, panel: Panel
) -> Paths:
    """The rows of a sorted table with their outcomes and history `terms`, before it is decided which rows are used.

    `kinds` describes the outcomes. The regressors that describe a person, such as mean(x) and those that the initial
    `method` adds, depend on the rows that will be used. So here they get placeholders, which only show where they can
    be known.
    """
    paths = build_paths(kinds, terms, method.begins, table, panel)
    all_rows = np.ones(len(panel), dtype=bool)
    stand_ins = {}
    for summary in method.summaries:
        stand_ins[summary.name] = summary.column(paths.table, panel, all_rows)
    for path in paths.outcomes_with_history:
        for name in method.supplied_controls(path.kind.name):
            stand_ins[name] = path.kind.as_regressor(np.ones(len(panel)))
    return paths.assign(stand_ins)


def apply_row_rule(
    rule: RowRule | None, paths: Paths, has_weight: Bools, missing: Missing = "absent", sieve: Sieve | None = None
) -> Paths:
    """Decide which rows of `paths` the main equation explains, which start a history, and which are left out.

    The `rule` decides, and may add rows for unseen periods. The result is the paths with those marks, or unchanged if
    there is no rule. A row that `has_weight` does not mark is not used. `missing` says whether a row without an outcome
    is "absent", or is to be "predicted" or "drawn".

    A row that is left out loses its outcome, so that it enters no lag, and is dropped from the `sieve`, the record of
    kept rows.
    """
    if rule is None:
        return paths
    table, panel, roles = rule.arrange(
        paths.table, paths.panel, paths.outcome_where_complete, has_weight, missing, sieve
    )
    paths = build_paths(paths.kinds, rule.terms, rule.begins, table, panel, roles)
    if sieve is not None:
        rule.drop_absent_rows(paths.table, roles, sieve)
    return paths


class ControlledPaths(NamedTuple):
    """Paths to which an initial method has added its controls, and the names of those columns."""

    paths: Paths
    controls: list[str]


def with_controls(paths: Paths, method: InitialMethod) -> ControlledPaths:
    """Add the regressors that an initial-conditions `method` gives each person, such as her first outcome, to her rows.

    The result has the paths with those columns, and their names.
    """
    panel = paths.panel
    person_of_row = panel.spread(np.arange(len(panel.lengths)))
    columns = {}
    for name, value_by_person in method.controls(paths).items():
        columns[name] = value_by_person[person_of_row]
    return ControlledPaths(paths.assign(columns), list(columns))


def drop_unexplained_rows(
    paths: Paths, main: Formula, initial: Formula | None, rule: RowRule | None, sieve: Sieve
) -> None:
    """Drop from the `sieve`, the record of kept rows, those that have no equation or lack one of its regressors.

    `main` is the main equation's formula. `initial` is that of the rows that start a history, or None if those are only
    conditioned on. If the `rule` that chose the rows sums over gaps, an unknown lag(y) does not cost a row.
    """
    is_initial = paths.is_initial
    if initial is None:
        sieve.drop(is_initial, CONDITIONED_ON)
    else:
        initial.sift(paths.table, sieve, is_initial)

    is_main = ~is_initial
    table = paths.table if rule is None else rule.as_needed(paths.table)
    for term in paths.terms:
        is_unknown = pd.isna(table[term.name])
        sieve.drop(is_main & is_unknown, f"{term.name} is unknown after a gap")
    main.sift(table, sieve, is_main)


def drop_rows_without_index(
    paths: Paths, main: Formula, initial: Formula | None, rule: RowRule | None, sieve: Sieve
) -> None:
    """Drop from the `sieve`, the record of kept rows, all rows for which the index x'b cannot be computed.

    Those are the rows that have no equation or lack one of its regressors, and those that the `rule` for choosing rows
    has marked as left out in `paths`. `main` is the main equation's formula. `initial` is that of the rows that start a
    history, or None if they have no equation.
    """
    if rule is not None and paths.roles is not None:
        rule.drop_absent_rows(paths.table, paths.roles, sieve)
    drop_unexplained_rows(paths, main, initial, rule, sieve)


def build_paths(
    kinds: Sequence[Outcome],
    terms: Sequence[History],
    begins: bool,
    table: Table,
    panel: Panel,
    roles: Roles | None = None,
) -> Paths:
    """Read the outcomes from a sorted table, which may lack them, and compute a column for each history term.

    `kinds` describes the outcomes, first the one whose equation is at hand. If the process `begins` in the sample,
    outcomes before a person's first are 0. `roles`, if given, says which rows are used: the others lose all their
    outcomes.
    """
    explained, *others = kinds
    explained_values = _read_outcome(explained, table, panel) if roles is None else roles.outcome
    outcomes = {explained.name: OutcomePath(explained, explained_values)}
    for kind in others:
        values = _read_other_outcome(kind, outcomes, table, panel)
        if roles is not None:
            values = np.where(np.isnan(explained_values), np.nan, values)
        outcomes[kind.name] = OutcomePath(kind, values)

    if roles is None:
        is_present = np.ones(len(panel), dtype=bool)
        for path in outcomes.values():
            is_present &= ~rows_lacking(path, outcomes, table, panel)
        lends = None
    else:
        is_present = roles.is_present
        lends = roles.lends

    paths = Paths(
        table=with_regressor_history(table, panel, terms, lends),
        timeline=Timeline.of(panel, is_present),
        outcomes=outcomes,
        explained=explained.name,
        terms=[term for term in terms if term.is_of_outcome],
        begins=begins,
        roles=roles,
    )
    return paths.with_outcomes({name: path.values for name, path in outcomes.items()})


def _read_other_outcome(kind: Outcome, outcomes: Mapping[str, OutcomePath], table: Table, panel: Panel) -> Floats:
    """An outcome's value in each row. If one of the `outcomes` selects it, it is not even read in the other rows."""
    selection = kind.selection
    if selection is None:
        return _read_outcome(kind, table, panel)
    is_selected = selection.by.selects(outcomes[selection.by.name].values, table)
    values = np.full(len(table), np.nan)
    if is_selected.any():
        values[is_selected] = _read_outcome(kind, table.take(is_selected), panel.take(is_selected))
    return values


def _read_outcome(kind: Outcome, table: Table, panel: Panel) -> Floats:
    """An outcome's value in each row, or NaN throughout if the table lacks its columns."""
    if all(variable in table for variable in kind.expression.variables):
        return kind.read(table, panel.where)
    return np.full(len(table), np.nan)
