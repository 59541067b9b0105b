"""A walk through people's rows in time order, which finds the main and the initial rows where gaps restart.

A row is a main row only if the rows that its lags come from were used themselves. So roles must be settled in time
order. All people take each step together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hsd._types import Bools, Ints
from hsd.design.panel import Panel
from hsd.dynamic.history.terms import History

#: What becomes of a row whose outcome is missing: it is absent; it is predicted, but lends nothing; or it is drawn.
Missing = Literal["absent", "predicted", "drawn"]


@dataclass(frozen=True)
class Eligibility:
    """What each row could be on its own merits, whatever becomes of the rows before it."""

    #: It has an outcome in the data.
    has_outcome: Bools
    #: It has all that the main equation needs, apart from the history of the outcome.
    can_be_main: Bools
    #: It has all that a row needs from which a person's history starts.
    can_open: Bools
    #: It has all that a row needs from which a history resumes after a gap.
    can_resume: Bools


@dataclass(frozen=True)
class WalkedRoles:
    """What a walk through people's rows has made of each row."""

    #: The main equation can explain it, since its lags come from rows that are used.
    is_main: Bools
    #: It is no main row, and a history could start or resume from it. There may be more of these than lags need.
    could_be_initial: Bools
    #: It is a main row, but a gap before it has left its experience or spell unknown.
    is_cut_off: Bools


class Walk:
    """Goes through everybody's first row, then everybody's second, and so on, and gives each row its role."""

    def __init__(
        self,
        panel: Panel,
        eligibility: Eligibility,
        terms: Sequence[History],
        *,
        begins: bool,
        is_modelled: bool,
        missing: Missing,
    ) -> None:
        """Prepare a pass through time that sorts a dynamic panel's rows into main rows and initial rows.

        The main equation explains a main row. An initial row has unknown lags, and supplies a lag to later rows.

        `eligibility` marks the rows that have an outcome, and those that have the regressors for each role. `terms` are
        the functions of past outcomes, such as lag(y). `begins` says that the process starts in the sample, so that
        lags from before a person's first usable row are 0. `is_modelled` says whether initial rows have an equation of
        their own.

        `missing` says what becomes of a row without an outcome. It is left out ("absent"); or gets a prediction, but is
        no lag to later rows ("predicted"); or gets a simulated outcome, which is one ("drawn").
        """
        self._panel = panel
        self._eligibility = eligibility
        self._begins = begins
        self._is_modelled = is_modelled
        self._missing = missing

        # For each lag of k periods, the row that it comes from, or -1.
        self._lag_sources: dict[int, Ints] = {}
        for term in terms:
            if term.periods_back is not None:
                self._lag_sources[term.periods_back] = panel.earlier(term.periods_back)
        # Experience and the length of a spell depend on the whole past. Whether a spell is known again after a gap
        # depends on the outcomes. Keeping just those rows would bias the sample, so all later main rows are cut off.
        reads_whole_past = any(term.periods_back is None for term in terms)
        self._ends_at_gap = is_modelled and reads_whole_past

        self._period = panel.period
        self._follows_directly = panel.gap == 1
        self._never_has_outcome = panel.totals(eligibility.has_outcome) == 0
        self._will_have_outcome = eligibility.has_outcome | (missing == "drawn")

        # What the walk has settled for each row. A row is used if it has a role, and an outcome to lend as a lag.
        rows = len(panel)
        self._is_main = np.zeros(rows, dtype=bool)
        self._could_be_initial = np.zeros(rows, dtype=bool)
        self._is_cut_off = np.zeros(rows, dtype=bool)
        self._is_used = np.zeros(rows, dtype=bool)

        # What it remembers of each person's rows so far.
        people = len(panel.lengths)
        self._has_started = np.zeros(people, dtype=bool)
        self._period_of_origin = np.zeros(people, dtype=np.int64)
        self._has_main_row = np.zeros(people, dtype=bool)
        self._has_had_gap = np.zeros(people, dtype=bool)

    def run(self) -> WalkedRoles:
        """Go through each person's rows in time order, and decide what part each can play in a dynamic model.

        The result has three masks over the rows. `is_main` marks those that the main equation can explain.
        `could_be_initial` marks others from which a history of outcomes could start, or resume after a gap.
        `is_cut_off` marks the main rows that come after a gap, if a term needs the whole past (as experience does) and
        initial rows have an equation.
        """
        panel = self._panel
        for position in range(panel.lengths.max()):
            people = np.flatnonzero(panel.lengths > position)
            rows = panel.starts[people] + position

            is_main = self._continues_history(people, rows)
            if self._begins:
                is_main |= self._begins_process(people, rows)
            could_be_initial = self._can_start_history(people, rows) & ~is_main
            self._record(people, rows, is_main, could_be_initial)
        return WalkedRoles(self._is_main, self._could_be_initial, self._is_cut_off)

    def _continues_history(self, people: Ints, rows: Ints) -> Bools:
        """Which of these `rows`, one for each of `people`, the main equation can explain given the earlier rows.

        Such a row has its regressors, and comes after the row at which her history started. Each lagged outcome must
        come from a row that the model uses. If the process starts in the sample, it may also date from before that
        start, and is then 0.
        """
        continues = self._eligibility.can_be_main[rows] & self._has_started[people]
        for periods_back, sources in self._lag_sources.items():
            source = sources[rows]
            is_lag_known = (source >= 0) & self._is_used[source]
            if self._begins:
                # A lag from before the process began is 0.
                age = self._period[rows] - self._period_of_origin[people]
                is_lag_known |= age < periods_back
            continues &= is_lag_known
        return continues

    def _begins_process(self, people: Ints, rows: Ints) -> Bools:
        """Which of these `rows`, one for each of `people`, is the person's first usable row.

        This serves models whose process starts in the sample. The main equation then explains the first row too, with
        all earlier outcomes taken as 0. The row needs its regressors. It also needs an outcome, observed or to be
        simulated, unless the person has none at all.
        """
        has_regressors = self._eligibility.can_be_main[rows] & self._eligibility.can_open[rows]
        can_be_first = self._will_have_outcome[rows] | self._never_has_outcome[people]
        return has_regressors & can_be_first & ~self._has_started[people]

    def _can_start_history(self, people: Ints, rows: Ints) -> Bools:
        """Which of these `rows`, one for each of `people`, could be an initial row: one that supplies later rows' lags.

        Before a person's first main row (one that the main equation explains), an initial row opens her history. None
        is needed there if the process starts in the sample. Later, an initial row resumes her history after a gap.
        Whether the row needs an outcome depends on how missing outcomes are treated, as the last steps show.
        """
        eligibility = self._eligibility
        has_main_row = self._has_main_row[people]
        can_start = has_main_row & eligibility.can_resume[rows]
        if not self._begins:
            can_start |= ~has_main_row & eligibility.can_open[rows]

        # Straight after a main row, an initial equation would leave out a lag that the likelihood knows.
        follows_main_row = self._follows_used_row(rows) & self._is_main[rows - 1]
        can_start &= eligibility.can_be_main[rows] | ~follows_main_row

        has_outcome = eligibility.has_outcome[rows]
        if self._missing == "predicted":
            # Somebody without any outcome can still have her first row predicted.
            is_first_of_unseen_person = self._never_has_outcome[people] & ~self._has_started[people]
            return can_start & (has_outcome | is_first_of_unseen_person)
        if self._is_modelled:
            return can_start
        # Without an equation for initial rows, a missing outcome cannot be drawn there.
        return can_start & has_outcome

    def _follows_used_row(self, rows: Ints) -> Bools:
        """Which of these rows come one period after a row of the same person whose outcome the model uses as a lag."""
        return self._follows_directly[rows] & self._is_used[rows - 1]

    def _record(self, people: Ints, rows: Ints, is_main: Bools, could_be_initial: Bools) -> None:
        """Store the roles of these `rows`, one for each of `people`, and update what is remembered of each person.

        `is_main` marks the rows that the main equation explains. `could_be_initial` marks those from which a history of
        outcomes could start or resume. A row with either role is "used" if it has an outcome, observed or to be
        simulated, that later rows can take as a lag.
        """
        has_role = is_main | could_be_initial
        is_used = has_role & self._will_have_outcome[rows]
        self._is_main[rows] = is_main
        self._could_be_initial[rows] = could_be_initial
        self._is_used[rows] = is_used

        had_started = self._has_started[people]
        self._has_had_gap[people] |= had_started & ~self._follows_used_row(rows)
        if self._ends_at_gap:
            # A term such as experience needs the whole past, which the gap has left unknown.
            self._is_cut_off[rows] = is_main & self._has_had_gap[people]

        # Until a person's history starts, each of her rows may turn out to be its origin: the first with a role.
        is_waiting = ~had_started
        self._period_of_origin[people[is_waiting]] = self._period[rows[is_waiting]]
        self._has_started[people] |= has_role
        self._has_main_row[people] |= is_main & is_used
