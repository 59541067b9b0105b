"""What a row needs to be a main row or an initial row. That is settled from the data before any row is chosen."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from hsd.design.table import Table
from hsd.dynamic.history.roles import RowRule
from hsd.dynamic.history.summing import SummingRule
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.sample.placing import PlacedRows
from hsd.dynamic.sample.row_steps import apply_row_rule
from hsd.dynamic.sample.specification import Specification


@dataclass(frozen=True)
class Rules:
    """A model's two rules for rows, one for each way to treat gaps. Either one may then choose the rows."""

    #: The rule under which a history restarts after a gap. None if a dropped row may lend its outcome as a lag, so
    #: that each row is used if it has its own regressors.
    restarting: RowRule | None
    #: The rule that sums over unseen outcomes. Smoothed predictions need it even if the fit restarts.
    summing: SummingRule
    #: The initial method, which has settled what it needs of the rows that a history starts from.
    method: InitialMethod
    #: Notes on the terms that the method has left out of its formula, because no first row has them.
    notes: list[str]


def settle_rules(specification: Specification, placed: PlacedRows) -> Rules:
    """Make the two rules for choosing rows: one that restarts a history after a gap, and one that sums over gaps.

    First a copy of the initial-conditions method sees people's first rows, among the sorted ones in `placed`, and
    settles which regressors those must have. The result has that copy and its notes too.
    """
    method = copy.copy(specification.method)
    plain_rule = _plain_rule(specification, placed)
    first_rows = _candidate_first_rows(plain_rule, placed)
    notes = method.open(specification.formula, first_rows)
    return Rules(
        restarting=None if plain_rule is None else _restarting_rule(plain_rule, method, first_rows),
        summing=_summing_rule(specification, method, placed),
        method=method,
        notes=notes,
    )


def _plain_rule(specification: Specification, placed: PlacedRows) -> RowRule | None:
    """A first draft of the rule that restarts a history after a gap, in which initial rows need no regressors.

    It is None if the model needs no such rule: if a dropped row's outcome may still serve as a lag, as in a pooled
    model, or nothing depends on where a history starts.
    """
    method = specification.method
    reads_first_rows = bool(placed.paths.terms) or method.always_reads_first_rows
    if specification.dropped_rows_are_absent and reads_first_rows:
        return RowRule(specification.formula, specification.terms, method.begins, method.is_modelled)
    return None


def _candidate_first_rows(plain_rule: RowRule | None, placed: PlacedRows) -> Table:
    """The data of the rows from which people's histories would start, if such a row needed no regressors.

    `plain_rule` is the rule for choosing rows that asks for none, and it is tried on the sorted rows in `placed`. The
    real rule cannot be written without this trial: it asks first rows for the initial method's regressors, and the
    method leaves out those which no first row has.
    """
    paths = placed.paths
    is_usable = placed.sieve.kept
    if plain_rule is not None and _may_move_first_rows(plain_rule, placed):
        paths = apply_row_rule(plain_rule, paths, is_usable)
    is_first = paths.timeline.is_origin & is_usable & ~np.isnan(paths.outcome)
    return paths.table.take(is_first)


def _may_move_first_rows(rule: RowRule, placed: PlacedRows) -> bool:
    """Whether the `rule` may start somebody's history later than her first outcome among the sorted rows in `placed`.

    It may if the formula has a term like lag(x), or some row lacks an outcome, a weight or a regressor.
    """
    if rule.regressor_terms:
        return True
    is_complete = rule.current().known(placed.paths.table) & placed.sieve.kept
    return not is_complete.all()


def _restarting_rule(plain_rule: RowRule, method: InitialMethod, first_rows: Table) -> RowRule:
    """Complete `plain_rule`, which restarts a history after a gap, with the regressors that initial rows must have.

    The initial-conditions `method` says what a row needs for a history to start from it (`opening`). `first_rows`, the
    data of people's first rows, bears on what it needs for one to resume after a gap (`resuming`).
    """
    if method.is_modelled:
        return replace(plain_rule, opening=method.opening, resuming=method.opening)

    # After a gap, a row that is only conditioned on has no equation to be used by. It must be complete to count, but
    # for the factors that no first row has.
    current = plain_rule.current()
    lacking = current.lacking(first_rows)
    resuming = current.of_factors(lambda factor: factor.name not in lacking)
    return replace(plain_rule, opening=method.opening, resuming=resuming)


def _summing_rule(specification: Specification, method: InitialMethod, placed: PlacedRows) -> SummingRule:
    """The rule for choosing rows under gaps="integrate", with what the initial `method` needs of a person's first rows.

    If regressors will be predicted for gaps, the rule also learns the codes for no answer, such as -9, in `placed`.
    """
    rule = SummingRule(
        main=specification.formula,
        terms=specification.terms,
        begins=method.begins,
        is_modelled=method.is_modelled,
        opening=method.opening,
        before=method.before,
        weight=specification.weighting.column,
        predicts=specification.predicts,
    )
    can_be_used = specification.obstacle is None
    if rule.predicts and can_be_used:
        return rule.with_codes(placed.paths.table, placed.paths.panel, placed.sieve.kept)
    return rule
