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
    """Make the rules that decide which rows of a panel the model uses, one for each way to treat a gap in time.

    One rule restarts a person's history after a gap, and the other sums over the outcomes that she skipped. Both must
    know which regressors the initial-conditions method needs in first rows. So a copy of the method first looks at
    people's first rows in `placed`, the data sorted by person and time. The result includes that copy and its notes.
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
    """A first draft of the rule that picks the model's rows and restarts a person's history after a gap.

    The draft asks for no regressors in initial rows, those from which a history starts. `_restarting_rule` adds them
    later. `placed` has the data sorted by person and time.

    It is None if the model needs no such rule. That is so if a dropped row's outcome may still serve as the next row's
    lag, as in a pooled model. It is also so if the formula has no term like lag(y), and the initial-conditions method
    estimates nothing from first rows.
    """
    method = specification.method
    reads_first_rows = bool(placed.paths.terms) or method.always_reads_first_rows
    if specification.dropped_rows_are_absent and reads_first_rows:
        return RowRule(specification.formula, specification.terms, method.begins, method.is_modelled)
    return None


def _candidate_first_rows(plain_rule: RowRule | None, placed: PlacedRows) -> Table:
    """The data of each person's first usable row, found as if a first row needed no regressors.

    The initial-conditions method looks at these rows to choose its regressors, and leaves out any that none of them
    has. Only then can first rows be required to have the rest. `plain_rule` is the draft rule for picking rows, which
    has no such requirement. `placed` has the data sorted by person and time.
    """
    paths = placed.paths
    is_usable = placed.sieve.kept
    if plain_rule is not None and _may_move_first_rows(plain_rule, placed):
        paths = apply_row_rule(plain_rule, paths, is_usable)
    is_first = paths.timeline.is_origin & is_usable & ~np.isnan(paths.outcome)
    return paths.table.take(is_first)


def _may_move_first_rows(rule: RowRule, placed: PlacedRows) -> bool:
    """Whether the `rule` for picking rows may start somebody's history later than her first observed outcome.

    It may if the formula has a regressor's history, such as lag(x), or some row lacks an outcome, a weight or a
    regressor. `placed` has the data sorted by person and time.
    """
    if rule.regressor_terms:
        return True
    is_complete = rule.current().known(placed.paths.table) & placed.sieve.kept
    return not is_complete.all()


def _restarting_rule(plain_rule: RowRule, method: InitialMethod, first_rows: Table) -> RowRule:
    """The finished rule that picks the model's rows and restarts a person's history after a gap.

    It is the draft `plain_rule` with two requirements added. `opening` is the regressors that a person's first row must
    have, as the initial-conditions `method` says. `resuming` is those that her first row after a gap must have.

    If the method has an equation for initial rows, both are that equation's regressors. Otherwise `resuming` is the
    main formula's regressors without history, less any that are missing in all of `first_rows`, the data of people's
    first rows.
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
    """The rule that picks the model's rows under gaps="integrate", where the likelihood sums over unseen outcomes.

    The initial-conditions `method` says which regressors a person's first row must have, and when her process began. If
    the regressors of skipped periods will be predicted, the rule also searches `placed`, the sorted data, for values
    that stand for no answer, such as an income of -9. Those are then not taken for real values.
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
