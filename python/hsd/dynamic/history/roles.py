"""Which rows are main rows, which are initial rows, and which count as absent.

With correlated errors, the lag of a main row must be an outcome that the likelihood models, or that the initial
method conditions on. So a row that no equation can use lends nothing: the result is that of the frame without it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats, Ints
from hsd.design.formula import Formula
from hsd.design.panel import Panel
from hsd.design.sieve import Sieve
from hsd.design.table import Table
from hsd.dynamic.history.terms import History, Lag, depth, looks_back
from hsd.dynamic.history.timeline import Timeline

#: What becomes of a row whose outcome is missing: it is absent; it is predicted, but lends nothing; or it is drawn.
Missing = Literal["absent", "predicted", "drawn"]


@dataclass(frozen=True)
class Roles:
    """They are settled on the data, and stay the same on any other outcome path."""

    is_present: Bools
    is_initial: Bools
    #: Two kinds of absent rows that have all they need: those before the initial rows, and those whose experience or
    #: spell a gap has made unknown.
    is_early: Bools
    is_cut_off: Bools
    #: The rows whose regressors enter the history terms of later rows.
    lends: Bools
    #: The outcome as it is in the data, in absent rows too.
    observed: Floats

    @property
    def outcome(self) -> Floats:
        return np.where(self.is_present, self.observed, np.nan)

    def take(self, rows: Ints) -> "Roles":
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})


@dataclass(frozen=True)
class RowRule:
    """What a row needs for each role."""

    main: Formula
    terms: Sequence[History]
    #: Whether the process begins at a person's first row, and whether initial rows have an equation.
    begins: bool
    is_modelled: bool
    #: The regressors of the rows that a person's history starts from, and of those from which it resumes after a gap.
    opening: Formula | None = None
    resuming: Formula | None = None

    @property
    def _own(self) -> list[History]:
        return [term for term in self.terms if term.is_of_outcome]

    def _filled(self, table: Table) -> Table:
        """With outcome history that is known everywhere, so that only the other regressors can be missing."""
        ones, types = np.ones(len(table)), {term.name: table.dtype(term.name) for term in self._own}
        return table.assign(
            {
                name: ones if isinstance(own, np.dtype) else pd.Categorical.from_codes(ones.astype(int), dtype=own)
                for name, own in types.items()
            }
        )

    def current(self) -> Formula:
        """The main equation's factors that do not look back."""
        return self.main.of_factors(lambda factor: not looks_back(factor))

    def as_needed(self, table: Table) -> Table:
        """The table on which a main row's formula must be known."""
        return table

    def arrange(
        self, table: Table, panel: Panel, outcome: Floats, weighted: Bools, missing: Missing, sieve: Sieve | None
    ) -> tuple[Table, Panel, Roles]:
        """The rows and their roles. A rule that adds rows makes the `sieve` follow."""
        return table, panel, self._assign(table, panel, outcome, weighted, missing)

    def _assign(self, table: Table, panel: Panel, outcome: Floats, weighted: Bools, missing: Missing) -> Roles:
        """`table` has the history of regressors, as it would be if every row lent its own."""
        seen = ~np.isnan(outcome)
        begun = Timeline.of(panel, seen).age >= 0
        offered = weighted & (seen if missing == "absent" else begun)
        counts = offered & (seen | (missing == "drawn"))
        is_complete = self.current().known(table)
        opens, resumes = (
            offered if own is None else offered & own.known(table) for own in (self.opening, self.resuming)
        )
        # A wave in which nobody has an outcome is there for its regressors.
        is_presample = ~begun & (np.bincount(panel.wave, seen) == 0)[panel.wave]
        of_regressors, lends = (
            [term for term in self.terms if term.regressor is not None],
            np.ones(len(panel), dtype=bool),
        )
        while True:  # each round silences one more row at least
            able = offered & self.main.known(self._filled(table))
            main, initial, cut_off = self._walk(panel, seen, able, opens, resumes, missing)
            early = self._early(panel, main & counts, initial)
            still = lends & (is_presample | (counts & (is_complete | initial)))
            if not of_regressors or np.array_equal(still, lends):
                break
            lends = still
            table = table.assign({term.name: term.of_regressor(table, panel, lends) for term in of_regressors})
        initial &= ~early
        if not self.begins:  # a row that is only predicted goes with the early rows that it follows
            main &= Timeline.of(panel, initial).age >= 0
        return Roles((main & ~cut_off) | initial, initial & (not self.begins), early, cut_off, lends, outcome)

    def _walk(
        self, panel: Panel, seen: Bools, able: Bools, opens: Bools, resumes: Bools, missing: Missing
    ) -> tuple[Bools, Bools, Bools]:
        """Period by period: the rows whose lags are known, those that could be initial, and those past a gap."""
        lags = {term.k: panel.earlier(term.k) for term in self._own if isinstance(term, Lag)}
        # Whether a spell is known again after a gap turns on outcomes. A sample chosen by them would be biased.
        ends_at_gap = self.is_modelled and any(not isinstance(term, Lag) for term in self._own)
        period, follows = panel.period, panel.gap == 1
        main, initial, cut_off, used = np.zeros((4, len(panel)), dtype=bool)
        started, has_main, broken = np.zeros((3, len(panel.lengths)), dtype=bool)
        origin, unseen = np.zeros(len(started), dtype=np.int64), panel.totals(seen) == 0
        for position in range(panel.lengths.max()):
            people = np.flatnonzero(panel.lengths > position)
            rows, under_way = panel.starts[people] + position, started[people]
            linked = able[rows] & under_way
            for k, earlier in lags.items():
                before_origin = self.begins & (period[rows] - origin[people] < k)
                linked &= ((earlier[rows] >= 0) & used[earlier[rows]]) | before_origin
            if self.begins:
                can_start = seen[rows] | unseen[people] | (missing == "drawn")
                linked |= able[rows] & opens[rows] & can_start & ~under_way
            ready = np.where(has_main[people], resumes[rows], opens[rows] & (not self.begins))
            # Straight after a main row, an initial equation would leave out a lag that the likelihood knows.
            ready &= ~linked & (able[rows] | ~(follows[rows] & main[rows - 1] & used[rows - 1]))
            if missing == "predicted":
                ready &= seen[rows] | (unseen[people] & ~under_way)
            elif not self.is_modelled:
                ready &= seen[rows]
            main[rows], initial[rows] = linked, ready
            used[rows] = (linked | ready) & (seen[rows] | (missing == "drawn"))
            broken[people] |= under_way & ~(follows[rows] & used[rows - 1])
            cut_off[rows] = linked & broken[people] & ends_at_gap
            origin[people] = np.where(under_way, origin[people], period[rows])
            started[people] |= linked | ready
            has_main[people] |= linked & used[rows]
        return main, initial, cut_off

    def _early(self, panel: Panel, main: Bools, initial: Bools) -> Bools:
        """Of consecutive rows that could be initial, all but the last k."""
        k, early = depth(self._own), initial.copy()
        continued = np.roll(initial & (panel.gap == 1), -1)
        for ahead in range(k):
            early &= np.roll(continued, -ahead)
        if k > 1 and not self.is_modelled and not self.begins:  # the controls need k outcomes in a row
            period, never = panel.period, np.iinfo(np.int64).max
            first = panel.spread(np.minimum.reduceat(np.where(main, period, never), panel.starts[:-1]))
            early |= initial & (first < never) & (period < first - k)
        return early

    def sift(self, table: Table, roles: Roles, sieve: Sieve) -> None:
        """Drop the absent rows, each for its reason."""
        if not (absent := ~roles.is_present & sieve.kept).any():
            return
        sieve.drop(roles.is_early, "comes before the initial rows")
        for term in self._own:
            if not isinstance(term, Lag):
                sieve.drop(roles.is_cut_off, f"{term.name} is unknown after a gap")
        for formula in (self.current(), self.opening if self.is_modelled else None, self.main, self.opening):
            if formula is not None:
                formula.sift(self._filled(table), sieve, absent)
        sieve.drop(absent, "history is unknown")
