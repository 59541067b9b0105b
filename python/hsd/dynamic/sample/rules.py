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
    """Let the initial method see people's first rows and say what it needs of them, and write the rules from that."""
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
    """The rule of restarts that asks no regressors of initial rows. None if dropped rows may lend their outcomes."""
    method = specification.method
    reads_first_rows = bool(placed.paths.terms) or method.always_reads_first_rows
    if specification.dropped_rows_are_absent and reads_first_rows:
        return RowRule(specification.formula, specification.terms, method.begins, method.is_modelled)
    return None


def _candidate_first_rows(plain_rule: RowRule | None, placed: PlacedRows) -> Table:
    """The rows from which people's histories would start, if such a row needed no regressors.

    This takes a trial pass over the rows, because the real rule cannot be written without it. That rule asks first rows
    for the initial method's regressors, and the method leaves out those which no first row has.
    """
    paths = placed.paths
    is_usable = placed.sieve.kept
    if plain_rule is not None and _may_move_first_rows(plain_rule, placed):
        paths = apply_row_rule(plain_rule, paths, is_usable)
    is_first = paths.timeline.is_origin & is_usable & ~np.isnan(paths.outcome)
    return paths.table.take(is_first)


def _may_move_first_rows(rule: RowRule, placed: PlacedRows) -> bool:
    """Whether a history may start later than its first outcome: regressors look back, or some row lacks something."""
    if rule.regressor_terms:
        return True
    is_complete = rule.current().known(placed.paths.table) & placed.sieve.kept
    return not is_complete.all()


def _restarting_rule(plain_rule: RowRule, method: InitialMethod, first_rows: Table) -> RowRule:
    """The rule of restarts, with the regressors that a row needs for a history to start or to resume from it."""
    if method.is_modelled:
        return replace(plain_rule, opening=method.opening, resuming=method.opening)

    # After a gap, a row that is only conditioned on has no equation to be used by. It must be complete to count, but
    # for the factors that no first row has.
    current = plain_rule.current()
    lacking = current.lacking(first_rows)
    resuming = current.of_factors(lambda factor: factor.name not in lacking)
    return replace(plain_rule, opening=method.opening, resuming=resuming)


def _summing_rule(specification: Specification, method: InitialMethod, placed: PlacedRows) -> SummingRule:
    """The rule that sums over gaps. If it will predict regressors, it learns the sample's codes for no answer."""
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
