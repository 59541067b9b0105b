"""The rule for rows under gaps="integrate": a person has every period from her first usable row to her last."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd._kernel import native
from hsd._messages import quoting_error
from hsd._types import Bools, Floats, Ints
from hsd.design.column import is_missing
from hsd.design.filling import filled
from hsd.design.formula import Formula, evaluate_column
from hsd.design.panel import Panel
from hsd.design.sieve import Sieve, describe
from hsd.design.table import Table
from hsd.dynamic.history.codes import Codes
from hsd.dynamic.history.roles import Missing, Roles, RowRule
from hsd.dynamic.history.terms import depth, looks_back


@dataclass(frozen=True)
class SummedRoles(Roles):
    """The roles in a panel that has been filled."""

    #: The present rows whose outcome is summed over.
    is_hidden: Bools
    #: The rows in which the table has an earlier row's regressors.
    is_carried: Bools
    #: The rows whose own regressors in the caller's frame count, as far as it has them.
    supplies_regressors: Bools
    #: Those of them that lie within the person's history, and so inform the predictions of her other periods.
    informs_predictions: Bools
    #: Where the row stands in the caller's frame, or -1 if it was added.
    position: Ints
    #: For how many periods the process had run before the person's first row.
    before: Ints

    @property
    def outcome(self) -> Floats:
        return np.where(self.is_hidden, np.nan, super().outcome)


@dataclass(frozen=True)
class SummingRule(RowRule):
    """A row that lacks a regressor or a weight is as good as none, so its outcome is summed over too."""

    #: The periods before a person's first row: their number, a column with it, or None if they are endless.
    before: int | str | None = 0
    weight: str | None = None
    #: Whether the regressors of unseen periods will be predicted. Their rows then supply none unless they have a
    #: weight, and are free of `codes`.
    predicts: bool = False
    codes: Codes = field(default_factory=Codes)

    def with_codes(self, table: Table, panel: Panel, usable: Bools) -> "SummingRule":
        """The rule with the codes of a sample whose `usable` rows have an outcome and a weight."""
        names = [name for name in dict.fromkeys(self._variables) if name != panel.time and name in table.frame]
        categorised = [factor.categorised for factor in self.main.factors if factor.categorised is not None]
        seen = usable & has_own_regressors(self.main, table)
        if seen.all():
            return self
        is_blank = (np.bincount(panel.wave, usable) == 0)[panel.wave]
        return replace(self, codes=Codes.of(table, panel, names, categorised, seen, is_blank))

    def arrange(
        self, table: Table, panel: Panel, outcome: Floats, weighted: Bools, missing: Missing, sieve: Sieve | None
    ) -> tuple[Table, Panel, Roles]:
        rows, counts = np.arange(len(panel)), weighted & ~np.isnan(outcome)
        of_regressors = [term for term in self.terms if term.regressor is not None]
        is_complete = has_own_regressors(self.main, table)
        has_code = self.codes.rows(table) & ~(counts & is_complete)
        is_complete &= ~has_code
        last = _last(panel, is_complete & (counts | (missing != "absent")))
        last_seen = _last(panel, is_complete & counts)
        is_trusted = ~has_code
        if self.predicts:
            is_trusted &= weighted | (rows > last_seen)  # rows that are there to be forecast need no weight
        is_complete &= is_trusted
        lacking = {t.regressor.name: pd.isna(evaluate_column(t.regressor, table)) for t in of_regressors if t.regressor}
        is_complete &= ~np.any(list(lacking.values()), axis=0) | (rows == last)
        may_be_unseen = ((missing == "drawn") | panel.spread(panel.totals(counts) == 0)) & (missing != "absent")
        may_be_unseen &= ~has_code
        opens = counts | (may_be_unseen & (self.begins or self.is_modelled or not self._own))
        opens &= self.opening is None or self.opening.known(table)
        # Nothing is carried into the earliest rows that could be initial, which need only their own regressors.
        earliest = _first(panel, self._in_succession(panel, opens)) + max(self._depth - 1, 0)
        inside = (rows >= _first(panel, is_complete & (rows >= earliest))) & (rows <= last)
        added = np.where(inside & (rows < last), np.roll(panel.gap, -1) - 1, 0)
        _require_few(panel, panel.totals(inside + added), added)

        whole, own, times = filled(table, panel, added)
        is_own = np.diff(own, prepend=-1) > 0
        source = np.where(inside, np.maximum.accumulate(rows * is_complete), rows)[own]
        is_carried, wide = ~is_own | (source != own), table.take(source)
        if is_carried.any() and panel.time in self._variables:
            if times is None:
                raise InputError(
                    f"The formula needs {panel.time} in a period that nobody has. Make it numbers or dates."
                )
            wide = wide.assign({panel.time: times})
        if self.weight in table:
            holds_weight = counts if missing == "absent" else weighted
            holder = np.maximum.accumulate(rows * (holds_weight | panel.is_first))[own]
            wide = wide.relabel({str(self.weight): table[str(self.weight)][holder]})
        # A wave in which nobody has an outcome is there for its regressors, so its rows need no weight.
        is_presample = (np.bincount(panel.wave, ~np.isnan(outcome)) == 0)[panel.wave] & ~has_code
        lends = (inside | is_trusted | is_presample)[own]
        wide = wide.assign({term.name: term.of_regressor(wide, whole, lends) for term in of_regressors})

        able = inside[own] & self.main.known(self.as_needed(wide))
        is_present, is_initial = self._span(whole, opens[own] & ~is_carried, able, inside[own])
        is_hidden = is_present & (is_carried | ~counts[own])
        if sieve is not None:
            unused = ~(is_present & ~is_hidden)[is_own]
            for formula in (self.current(), self.opening, self.main):
                for name, lacks in lacking.items() if formula is self.main else ():
                    sieve.drop(unused & lacks, f"{name} is missing")
                if formula is not None:
                    formula.sift(self.as_needed(table), sieve, unused)
            sieve.drop(unused, "comes before a history can start")
            sieve.widen(own, is_own, is_hidden)
        # Rows that are there to be forecast must not change what the fit took for the gaps before them.
        is_informative = is_trusted.copy()
        if missing == "predicted":
            is_informative &= (rows <= last_seen) | (last_seen < 0)
        nobody = np.zeros(len(own), dtype=bool)
        roles = SummedRoles(
            is_present=is_present,
            is_initial=is_initial,
            is_early=nobody,
            is_cut_off=nobody,
            lends=lends,
            observed=np.where(is_own, outcome[own], np.nan),
            is_hidden=is_hidden,
            is_carried=is_carried,
            supplies_regressors=is_own & (is_trusted | ~inside)[own],
            informs_predictions=is_own & is_informative[own] & (inside[own] | is_present),
            position=np.where(is_own, table.positions[own], -1),
            before=self.periods_before(wide, whole, is_present),
        )
        return wide, whole, roles

    @property
    def _variables(self) -> list[str]:
        return [*self.main.variables, *(name for t in self.terms if t.regressor for name in t.regressor.variables)]

    @property
    def _depth(self) -> int:
        """How many initial rows a history has."""
        return 0 if self.begins or not self._own else depth(self._own)

    def _in_succession(self, panel: Panel, opens: Bools) -> Bools:
        """The rows from which that many could be initial, without a gap."""
        starts = opens.copy()
        for ahead in range(1, self._depth):
            starts &= np.roll(opens & (panel.gap == 1), -ahead)
        return starts

    def _span(self, panel: Panel, opens: Bools, able: Bools, inside: Bools) -> tuple[Bools, Bools]:
        """The present rows, and the initial ones among them. With k lags those are k rows in succession."""
        k, rows, last = self._depth, np.arange(len(panel)), _last(panel, inside)
        starts = self._in_succession(panel, opens)
        starts &= (np.roll(able & (panel.gap == 1), -k) | (rows + k > last)) if k else able
        age = rows - _first(panel, starts)
        is_initial = (age >= 0) & (age < k)
        return is_initial | ((age >= 0) & (rows <= last)), is_initial

    def periods_before(self, table: Table, panel: Panel, is_present: Bools) -> Ints:
        origin = _first(panel, is_present)
        is_origin = origin == np.arange(len(panel))
        given = table.numbers(self.before) if isinstance(self.before, str) else np.full(len(panel), self.before or 0.0)
        if (wrong := is_origin & ~((given >= 0) & (given == np.floor(given)))).any():
            raise quoting_error(
                f"{self.before} must count the periods before a person's first row, but there it is missing, "
                "negative or a fraction: ",
                describe(given, wrong, panel.where),
                ". Fill it in, drop those people, or use Exact().",
            )
        if (wrong := is_origin & (given + panel.spread(panel.totals(is_present * 1)) > native.MAX_PERIODS)).any():
            raise quoting_error(
                f"With the periods before it, a history is longer than the limit of {native.MAX_PERIODS:,}: ",
                describe(given, wrong, panel.where),
                ". Use Exact(), for a process that began long ago.",
            )
        return panel.spread(panel.totals(np.where(is_origin, given, 0))).astype(np.int64)

    def as_needed(self, table: Table) -> Table:
        return self._filled(table)

    def sift(self, table: Table, roles: Roles, sieve: Sieve) -> None:
        sieve.drop(~roles.is_present, "history is unknown")


def has_own_regressors(formula: Formula, table: Table) -> Bools:
    """The rows that have all that the formula needs of their own period, as against its history terms."""
    known = formula.of_factors(lambda factor: not looks_back(factor)).known(table)
    for factor in filter(looks_back, formula.factors):
        derived = {call.name for call in factor.derived}
        for name in set(factor.required) - derived:
            known &= ~is_missing(table[name])
    return known


def summed_roles(roles: Roles | None) -> SummedRoles:
    assert isinstance(roles, SummedRoles)
    return roles


def _first(panel: Panel, wanted: Bools) -> Ints:
    """For each row, the person's first that is wanted, or one past all rows."""
    return panel.spread(np.minimum.reduceat(np.where(wanted, np.arange(len(panel)), len(panel)), panel.starts[:-1]))


def _last(panel: Panel, wanted: Bools) -> Ints:
    return panel.spread(np.maximum.reduceat(np.where(wanted, np.arange(len(panel)), -1), panel.starts[:-1]))


def _require_few(panel: Panel, periods: Ints, added: Ints) -> None:
    if periods.max() > native.MAX_PERIODS:
        row = int(np.argmax(np.where(panel.spread(periods > native.MAX_PERIODS), added, -1)))
        raise quoting_error(
            f"A person's history spans {periods.max():,} periods, with {added[row]:,} unseen after ",
            panel.where(row),
            f". The limit is {native.MAX_PERIODS:,}. Is a {panel.time} mistyped? If not, pass a longer step=.",
        )
