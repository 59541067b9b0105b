"""Which rows are main rows, which are initial rows, and which count as absent.

With correlated errors, the lag of a main row must be an outcome that the likelihood models, or that the initial
method conditions on. So a row that no equation can use lends nothing: the result is that of the frame without it.

This module has the rule under which a history restarts after a gap. The rule that sums over gaps is in `summing`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats, Ints
from hsd.design.column import Column
from hsd.design.formula import Formula
from hsd.design.panel import Panel
from hsd.design.sieve import Sieve
from hsd.design.table import Table
from hsd.dynamic.history.terms import History, depth, looks_back
from hsd.dynamic.history.timeline import Timeline, in_waves_without
from hsd.dynamic.history.walk import Eligibility, Missing, Walk, WalkedRoles


@dataclass(frozen=True)
class Roles:
    """The part that each row plays in a model. Roles are settled on the data, and stay on any other outcome path."""

    #: It is a main row or an initial row. The other rows count as absent.
    is_present: Bools
    #: A history starts from it, or resumes from it after a gap.
    is_initial: Bools
    #: It has all that it needs, but is absent because it comes before the initial rows.
    is_early: Bools
    #: It has all that it needs, but is absent because a gap has made its experience or spell unknown.
    is_cut_off: Bools
    #: Its regressors enter the history terms of later rows, such as lag(x).
    lends: Bools
    #: The outcome as it is in the data, in absent rows too.
    observed: Floats

    @property
    def outcome(self) -> Floats:
        """Each row's outcome as the model sees it: NaN in the rows that it treats as if they were not in the data."""
        return np.where(self.is_present, self.observed, np.nan)

    def take(self, rows: Ints) -> "Roles":
        """The same marks (present, initial and so on) for only the rows with these numbers, which may repeat."""
        fields = {name: values[rows] for name, values in vars(self).items()}
        return type(self)(**fields)


class ArrangedRows(NamedTuple):
    """Sorted rows with their roles. They are those of the data, and any that a rule has added for unseen periods."""

    table: Table
    panel: Panel
    roles: Roles


@dataclass(frozen=True)
class _Candidates:
    """What is known of each row before any has a role, and does not depend on which rows lend their regressors."""

    has_outcome: Bools
    #: It may be given a role: it has a weight, and an outcome or else one that is to be predicted or drawn.
    is_offered: Bools
    #: It is offered, and has an outcome or will have one drawn.
    is_counted: Bools
    #: It is offered, and has the regressors of a row from which a history starts.
    can_open: Bools
    #: It is offered, and has the regressors of a row from which a history resumes after a gap.
    can_resume: Bools
    #: Its regressors enter later rows' history terms even if it is no initial row.
    lends_in_any_role: Bools


@dataclass(frozen=True)
class RowRule:
    """The rule that makes each row a main row, an initial row or absent, where a history restarts after a gap."""

    #: The formula of the main equation.
    main: Formula
    #: Its history terms, of outcomes and of regressors.
    terms: Sequence[History]
    #: Whether the process begins at a person's first row.
    begins: bool
    #: Whether initial rows have an equation.
    is_modelled: bool
    #: The regressors that a row needs for a person's history to start from it. None if it needs none.
    opening: Formula | None = None
    #: The regressors that a row needs for a history to resume from it after a gap. None if it needs none.
    resuming: Formula | None = None
    #: Whether the rule sums over unseen outcomes, and does not restart after them.
    sums_gaps: ClassVar[bool] = False

    @property
    def outcome_terms(self) -> list[History]:
        """The history terms of outcomes, such as lag(y)."""
        return [term for term in self.terms if term.is_of_outcome]

    @property
    def regressor_terms(self) -> list[History]:
        """The history terms of regressors, such as lag(x)."""
        return [term for term in self.terms if not term.is_of_outcome]

    def current(self) -> Formula:
        """The main formula cut down to its variables and expressions without history, each as a term of its own.

        For y ~ lag(y) * x + C(z), those are x and C(z).
        """
        return self.main.of_factors(lambda factor: not looks_back(factor))

    def as_needed(self, table: Table) -> Table:
        """The table in which to check that rows have all the main equation's regressors: here, `table` unchanged.

        The rule that sums over gaps overrides this, since it can do without the lags of the outcome.
        """
        return table

    def arrange(
        self, table: Table, panel: Panel, outcome: Floats, has_weight: Bools, missing: Missing, sieve: Sieve | None
    ) -> ArrangedRows:
        """Decide for each row of a sorted table if the main equation explains it, it is initial, or it is left out.

        An initial row supplies the first lags of a person's history. `table` has columns such as lag(x), computed from
        all rows, and `has_weight` marks the rows of positive weight. `missing` says whether a row whose `outcome` is
        NaN is left out ("absent"), or is to be "predicted" or "drawn". The `sieve`, the record of dropped rows, is used
        only by the subclass that adds rows. The table and the panel come back unchanged, beside the roles.
        """
        candidates = self._candidates(table, panel, outcome, has_weight, missing)
        walked, lends = self._walk_until_lenders_settle(table, panel, candidates, missing)
        is_early = self._early_rows(panel, walked.is_main & candidates.is_counted, walked.could_be_initial)

        is_main = walked.is_main & ~walked.is_cut_off
        starts_history = walked.could_be_initial & ~is_early
        if self.begins:
            is_initial = np.zeros(len(panel), dtype=bool)
        else:
            is_initial = starts_history
            # A row whose outcome is only predicted is left out if it comes before the person's first initial row.
            is_main &= Timeline.of(panel, is_initial).age >= 0

        roles = Roles(
            is_present=is_main | starts_history,
            is_initial=is_initial,
            is_early=is_early,
            is_cut_off=walked.is_cut_off,
            lends=lends,
            observed=outcome,
        )
        return ArrangedRows(table, panel, roles)

    def drop_absent_rows(self, table: Table, roles: Roles, sieve: Sieve) -> None:
        """Record in the `sieve`, the tally of dropped rows, each row that the model leaves out and the reason why.

        `roles` marks the rows of `table` that the model uses. Any other row gets the first reason that applies: it
        comes before the initial rows, a gap has made its spell or experience unknown, it lacks a regressor, or its
        history is unknown.
        """
        is_absent = ~roles.is_present & sieve.kept
        if not is_absent.any():
            return

        sieve.drop(roles.is_early, "comes before the initial rows")
        for term in self.outcome_terms:
            if term.periods_back is None:
                sieve.drop(roles.is_cut_off, f"{term.name} is unknown after a gap")

        initial_formula = self.opening if self.is_modelled else None
        with_history = self._with_known_history(table)
        for formula in (self.current(), initial_formula, self.main, self.opening):
            if formula is not None:
                formula.sift(with_history, sieve, is_absent)
        sieve.drop(is_absent, "history is unknown")

    def _candidates(
        self, table: Table, panel: Panel, outcome: Floats, has_weight: Bools, missing: Missing
    ) -> _Candidates:
        """Mark what each row could be used for, judged by its own outcome, weight and regressors and not by its lags.

        The marks say whether the row may enter the model at all (`is_offered`), and with an outcome that is seen or
        drawn (`is_counted`); whether a person's history could start from it (`can_open`), or restart from it after a
        gap (`can_resume`); and whether its x may be a later row's lag(x), whatever else becomes of it
        (`lends_in_any_role`).

        `has_weight` marks the rows of positive weight. `missing` says whether a row whose `outcome` is NaN is left out
        ("absent"), or is to be "predicted" or "drawn".
        """
        has_outcome = ~np.isnan(outcome)
        has_begun = Timeline.of(panel, has_outcome).age >= 0
        is_offered = has_weight & (has_outcome if missing == "absent" else has_begun)
        is_counted = is_offered if missing == "drawn" else is_offered & has_outcome

        is_complete = self.current().known(table)
        # A wave in which nobody has an outcome is there for its regressors.
        is_presample = ~has_begun & in_waves_without(panel, has_outcome)
        return _Candidates(
            has_outcome=has_outcome,
            is_offered=is_offered,
            is_counted=is_counted,
            can_open=is_offered & has_regressors(self.opening, table),
            can_resume=is_offered & has_regressors(self.resuming, table),
            lends_in_any_role=is_presample | (is_counted & is_complete),
        )

    def _walk_until_lenders_settle(
        self, table: Table, panel: Panel, candidates: _Candidates, missing: Missing
    ) -> tuple[WalkedRoles, Bools]:
        """Decide which rows the model uses, together with which rows *lend* their x to a later row's lag(x).

        The first result marks the rows that the main equation explains, and those that can start a history (initial
        rows). The second marks the rows that lend. Each depends on the other: a row that lacks some regressor lends
        only if it is an initial row, and a row without its lag(x) cannot be explained. So the pass through time is
        repeated until nothing changes, which must happen because rows only ever stop lending.

        `candidates` marks what each row could be used for, apart from its lags. `missing` says whether rows without an
        outcome are left out, predicted or drawn.
        """
        lends = np.ones(len(panel), dtype=bool)
        while True:
            walked = self._walk(table, panel, candidates, missing)
            if not self.regressor_terms:
                return walked, lends

            lends_as_initial_row = candidates.is_counted & walked.could_be_initial
            still_lends = lends & (candidates.lends_in_any_role | lends_as_initial_row)
            if np.array_equal(still_lends, lends):
                return walked, lends
            lends = still_lends
            table = with_regressor_history(table, panel, self.terms, lends)

    def _walk(self, table: Table, panel: Panel, candidates: _Candidates, missing: Missing) -> WalkedRoles:
        """In one pass through time, find the rows that the main equation explains, and those that can start a history.

        Columns such as lag(x) are taken as `table` has them. `candidates` marks what each row could be used for, apart
        from its lags. `missing` says whether rows without an outcome are left out, predicted or drawn.
        """
        has_main_regressors = self.main.known(self._with_known_history(table))
        eligibility = Eligibility(
            has_outcome=candidates.has_outcome,
            can_be_main=candidates.is_offered & has_main_regressors,
            can_open=candidates.can_open,
            can_resume=candidates.can_resume,
        )
        walk = Walk(
            panel, eligibility, self.outcome_terms, begins=self.begins, is_modelled=self.is_modelled, missing=missing
        )
        return walk.run()

    def _early_rows(self, panel: Panel, is_main: Bools, could_be_initial: Bools) -> Bools:
        """Marks the rows that `could_be_initial`, but come too early to be needed as the start of a history.

        With k lags, only the last k of a run of such rows are needed. `is_main` marks the rows that the main equation
        explains.
        """
        lags = depth(self.outcome_terms)
        continues_run = could_be_initial & (panel.gap == 1)
        is_early = could_be_initial.copy()
        for ahead in range(1, lags + 1):
            if not is_early.any():
                break
            is_early &= np.roll(continues_run, -ahead)

        if lags > 1 and not self.is_modelled and not self.begins:
            # Regressors that control for the initial outcomes need k of them in a row, so the history starts k
            # periods before the first row that the main equation explains.
            is_early |= could_be_initial & _long_before_first_main_row(panel, is_main, lags)
        return is_early

    def _with_known_history(self, table: Table) -> Table:
        """The table with a placeholder of 1 in columns such as lag(y), so that only other regressors can be missing."""
        ones = np.ones(len(table))
        stand_ins: dict[str, Column] = {}
        for term in self.outcome_terms:
            dtype = table.dtype(term.name)
            if isinstance(dtype, np.dtype):
                stand_ins[term.name] = ones
            else:
                stand_ins[term.name] = pd.Categorical.from_codes(ones.astype(int), dtype=dtype)
        return table.assign(stand_ins)


def has_regressors(formula: Formula | None, table: Table) -> Bools:
    """Marks the rows in which all regressors of a formula are there and finite. Without a formula, that is all rows."""
    if formula is None:
        return np.ones(len(table), dtype=bool)
    return formula.known(table)


def with_regressor_history(table: Table, panel: Panel, terms: Sequence[History], lends: Bools | None) -> Table:
    """The table with a column for each of the `terms` that looks back on a regressor, such as lag(x).

    Only the rows that `lends` marks give their values to those columns. If it is None, all rows do.
    """
    columns = {}
    for term in terms:
        if not term.is_of_outcome:
            columns[term.name] = term.of_regressor(table, panel, lends)
    return table.assign(columns)


def _long_before_first_main_row(panel: Panel, is_main: Bools, periods: int) -> Bools:
    """Marks the rows more than `periods` before the person's first `is_main` row. A person without one has no marks."""
    never = np.iinfo(np.int64).max
    main_periods = np.where(is_main, panel.period, never)
    first_by_person = np.minimum.reduceat(main_periods, panel.starts[:-1])
    first_main_period = panel.spread(first_by_person)
    has_main_row = first_main_period < never
    return has_main_row & (panel.period < first_main_period - periods)
