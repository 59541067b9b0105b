"""The rule for rows under gaps="integrate": a person has every period from her first usable row to her last.

The rule adds a row for each period that the data skip. In those rows, and in any that the model cannot use, the
outcome is hidden: the likelihood sums over its values. Such a row takes the regressors of the last complete row, which
predictions may replace later.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd._kernel import native
from hsd._machine import require_memory
from hsd._messages import quoting_error
from hsd._types import Bools, Floats, Ints
from hsd.design.column import Column, is_missing
from hsd.design.filling import filled
from hsd.design.formula import Expression, Formula, evaluate_column
from hsd.design.panel import Panel
from hsd.design.sieve import Sieve, describe
from hsd.design.table import Table
from hsd.dynamic.history.codes import Codes
from hsd.dynamic.history.roles import ArrangedRows, Roles, RowRule, has_regressors, with_regressor_history
from hsd.dynamic.history.terms import depth, looks_back
from hsd.dynamic.history.timeline import first_row_where, in_waves_without, last_row_where, of_people_without
from hsd.dynamic.history.walk import Missing

#: A gap of so many periods looks like a slip in a time's hundreds or thousands. A shorter one is taken as real.
_SUSPICIOUS_GAP = 90
#: About so many floats of memory go to each state that a history may be in, in each period. A row has at least one.
FLOATS_A_CELL = 40


@dataclass(frozen=True)
class SummedRoles(Roles):
    """The roles of rows in a panel whose gaps have been filled, so that unseen outcomes can be summed over."""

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
        """Each row's outcome as the model sees it: NaN where the row is left out, or its outcome is summed over."""
        return np.where(self.is_hidden, np.nan, super().outcome)


@dataclass(frozen=True)
class _DataRows:
    """What each row of the data has to offer, before gaps are filled."""

    #: It has an outcome and a weight.
    is_counted: Bools
    #: It cannot be used, and has a code for no answer.
    has_code: Bools
    #: Its regressors can be believed, as far as it has them.
    is_trusted: Bools
    #: It is trusted and has every regressor, so that it needs none carried into it.
    is_complete: Bools
    #: It may enter the predictions of the person's other periods.
    is_informative: Bools
    #: Its regressors enter terms such as lag(x) even if it lies outside the person's history.
    always_lends: Bools
    #: Its weight holds for the rows after it, until the next row that has this mark.
    holds_weight: Bools
    #: The number of the row with which the person's history ends, or -1 if she has none.
    last_row: Ints
    #: For each regressor on which a history term looks back, by name, the rows that lack it.
    lacks_source: dict[str, Bools]


@dataclass(frozen=True)
class _FilledRows:
    """The rows of the data, and an added row for each period that a person's history skips."""

    table: Table
    panel: Panel
    #: The row of the data that each row is, or that it follows if it was added.
    data_row: Ints
    #: It is a row of the data, and was not added.
    is_from_data: Bools
    #: It has the regressors of an earlier row.
    is_carried: Bools
    #: It lies between the person's first complete row and her last.
    is_inside: Bools
    #: Its regressors enter the history terms of later rows.
    lends: Bools


@dataclass(frozen=True)
class SummingRule(RowRule):
    """The rule that keeps a person's history unbroken, by summing over the outcomes that are not seen.

    A row that lacks a regressor or a weight is as good as no row, so its outcome is summed over too.
    """

    #: The periods before a person's first row: their number, a column with it, or None if they are endless.
    before: int | str | None = 0
    #: The column of weights, if there is one.
    weight: str | None = None
    #: Whether the regressors of unseen periods will be predicted. Their rows then supply none unless they have a
    #: weight, and are free of `codes`.
    predicts: bool = False
    codes: Codes = field(default_factory=Codes)
    sums_gaps = True

    def with_codes(self, table: Table, panel: Panel, is_usable: Bools) -> "SummingRule":
        """A copy of this rule for choosing rows that knows the sample's codes for no answer, such as an income of -9.

        A regressor's value is taken for a code if it occurs only in incomplete rows, and is unlike all the values in
        complete ones. `is_usable` marks the rows that have an outcome and a weight.
        """
        is_seen = is_usable & has_own_regressors(self.main, table)
        if is_seen.all():
            return self
        names = [name for name in self._variables if name != panel.time and name in table.frame]
        categorised = [factor.categorised for factor in self.main.factors if factor.categorised is not None]
        in_blank_wave = in_waves_without(panel, is_usable)
        codes = Codes.of(table, panel, names, categorised, is_seen, in_blank_wave)
        return replace(self, codes=codes)

    def as_needed(self, table: Table) -> Table:
        """A copy of `table` for checking which rows have all the regressors that the main equation needs from the data.

        Columns such as lag(y) are filled with placeholders. The likelihood sums over the values of an unknown past
        outcome, so a row is not dropped for lack of one.
        """
        return self._with_known_history(table)

    def arrange(
        self, table: Table, panel: Panel, outcome: Floats, has_weight: Bools, missing: Missing, sieve: Sieve | None
    ) -> ArrangedRows:
        """Add a row for each period that a history skips, and mark the rows that are used, initial or summed over.

        `missing` says whether rows whose `outcome` is NaN are just "absent", or are to be "predicted" or "drawn". A
        `sieve`, the record of dropped rows, counts those whose outcome goes unused, and is then extended to the added
        rows. The result has the longer table, its panel, and the marks.
        """
        data = self._judge_rows(table, panel, outcome, has_weight, missing)
        can_open = self._opening_rows(table, panel, data, missing)
        is_inside = self._rows_inside_histories(panel, data, can_open)
        rows = self._fill_gaps(table, panel, data, is_inside)

        is_present, is_initial = self._present_and_initial_rows(rows, can_open)
        has_usable_outcome = data.is_counted[rows.data_row] & ~rows.is_carried
        is_hidden = is_present & ~has_usable_outcome
        if sieve is not None:
            is_used = is_present & has_usable_outcome
            self._drop_unused_rows(table, data, ~is_used[rows.is_from_data], sieve)
            sieve.widen(rows.data_row, rows.is_from_data, is_hidden)

        data_row = rows.data_row
        is_from_data = rows.is_from_data
        no_rows = np.zeros(len(data_row), dtype=bool)
        roles = SummedRoles(
            is_present=is_present,
            is_initial=is_initial,
            is_early=no_rows,
            is_cut_off=no_rows,
            lends=rows.lends,
            observed=np.where(is_from_data, outcome[data_row], np.nan),
            is_hidden=is_hidden,
            is_carried=rows.is_carried,
            supplies_regressors=is_from_data & (data.is_trusted[data_row] | ~rows.is_inside),
            informs_predictions=is_from_data & data.is_informative[data_row] & (rows.is_inside | is_present),
            position=np.where(is_from_data, table.positions[data_row], -1),
            before=self.periods_before(rows.table, rows.panel, is_present),
        )
        return ArrangedRows(rows.table, rows.panel, roles)

    def drop_absent_rows(self, table: Table, roles: Roles, sieve: Sieve) -> None:
        """Drop the rows that are no part of a person's history, with the reason "history is unknown".

        `roles.is_present` marks the rows that are part of one. `sieve` is the record of kept and dropped rows, in which
        a row that is already dropped keeps its earlier reason. `table` is not used.
        """
        sieve.drop(~roles.is_present, "history is unknown")

    def periods_before(self, table: Table, panel: Panel, is_present: Bools) -> Ints:
        """For each row, how many periods the process had run before the person's first `is_present` row.

        That is `self.before`: a number, or the name of a column of `table`. An endless past, which is None, gives 0.
        """
        origin = panel.spread(first_row_where(panel, is_present))
        is_origin = origin == np.arange(len(panel))
        if isinstance(self.before, str):
            periods = table.numbers(self.before)
        else:
            periods = np.full(len(panel), self.before or 0.0)

        is_count = (periods >= 0) & (periods == np.floor(periods))
        is_invalid = is_origin & ~is_count
        if is_invalid.any():
            raise quoting_error(
                f"{self.before} must count the periods before a person's first row, but there it is missing, "
                "negative or a fraction: ",
                describe(periods, is_invalid, panel.where),
                ". Fill it in, drop those people, or use Exact().",
            )

        present_periods = panel.spread(panel.totals(is_present))
        is_too_long = is_origin & (periods + present_periods > native.MAX_PERIODS)
        if is_too_long.any():
            raise quoting_error(
                f"With the periods before it, a history is longer than the limit of {native.MAX_PERIODS:,}: ",
                describe(periods, is_too_long, panel.where),
                ". Use Exact(), for a process that began long ago.",
            )
        by_person = panel.totals(np.where(is_origin, periods, 0))
        return panel.spread(by_person).astype(np.int64)

    # The steps of `arrange`

    def _judge_rows(
        self, table: Table, panel: Panel, outcome: Floats, has_weight: Bools, missing: Missing
    ) -> _DataRows:
        """Mark the rows of the data whose outcome and regressors can be used, and find where each history ends.

        `has_weight` marks the rows with a positive weight. `missing` says whether rows whose `outcome` is NaN are just
        "absent", or are to be "predicted" or "drawn". An incomplete row's regressors are not trusted if one of them
        looks like a code for no answer, such as -9. `_DataRows` defines each mark.
        """
        row = np.arange(len(panel))
        has_outcome = ~np.isnan(outcome)
        is_counted = has_weight & has_outcome
        has_values = has_own_regressors(self.main, table)
        is_seen = is_counted & has_values
        has_code = self.codes.rows(table) & ~is_seen

        # A history ends with the last seen row, unless later rows are there to be predicted or drawn.
        last_seen_row = panel.spread(last_row_where(panel, is_seen))
        last_row = last_seen_row
        if missing != "absent":
            last_row = panel.spread(last_row_where(panel, has_values & ~has_code))
        is_to_be_forecast = row > last_seen_row

        is_trusted = ~has_code
        if self.predicts:
            # Rows that are there to be forecast need no weight.
            is_trusted &= has_weight | is_to_be_forecast
        is_informative = is_trusted
        if missing == "predicted":
            # Rows that are there to be forecast must not change the regressors that the fit predicted for earlier gaps.
            is_never_seen = last_seen_row < 0
            is_informative = is_trusted & (~is_to_be_forecast | is_never_seen)

        # Every row but a person's last must also have the x of a later row's lag(x).
        lacks_source = {source.name: pd.isna(evaluate_column(source, table)) for source in self._sources}
        is_complete = has_values & is_trusted
        for lacks in lacks_source.values():
            is_complete &= ~lacks | (row == last_row)

        # A wave in which nobody has an outcome is there for its regressors, so its rows need no weight.
        is_presample = in_waves_without(panel, has_outcome) & ~has_code
        return _DataRows(
            is_counted=is_counted,
            has_code=has_code,
            is_trusted=is_trusted,
            is_complete=is_complete,
            is_informative=is_informative,
            always_lends=is_trusted | is_presample,
            holds_weight=is_counted if missing == "absent" else has_weight,
            last_row=last_row,
            lacks_source=lacks_source,
        )

    def _opening_rows(self, table: Table, panel: Panel, data: _DataRows, missing: Missing) -> Bools:
        """Marks the rows of the data from which a person's history could start.

        Such a row has the regressors that the method for initial conditions needs. Usually it must also have an outcome
        and a weight, as `data` records. If the model explains first outcomes, rather than conditioning on them, there
        are two exceptions: when `missing` is "drawn", as in a simulation, and when it is "predicted" and none of the
        person's rows has both. Even then, the row must be free of codes for no answer, such as -9.
        """
        can_open = data.is_counted
        explains_first_rows = self.begins or self.is_modelled or not self.outcome_terms
        if explains_first_rows and missing == "drawn":
            can_open = data.is_counted | ~data.has_code
        elif explains_first_rows and missing == "predicted":
            is_never_counted = of_people_without(panel, data.is_counted)
            can_open = data.is_counted | (is_never_counted & ~data.has_code)
        return can_open & has_regressors(self.opening, table)

    def _rows_inside_histories(self, panel: Panel, data: _DataRows, can_open: Bools) -> Bools:
        """Marks the rows of the data between which gaps will be filled: from a person's first complete row to her last.

        `data` says which rows have every regressor, and where each history ends. `can_open` marks the rows from which a
        history could start.
        """
        row = np.arange(len(panel))
        # Nothing is carried into the earliest rows that could be initial, which need only their own regressors.
        starts_run = self._starts_run_of_initial_rows(panel, can_open)
        start_of_run = panel.spread(first_row_where(panel, starts_run))
        end_of_run = start_of_run + max(self._initial_row_count - 1, 0)

        can_be_carried_from = data.is_complete & (row >= end_of_run)
        first_row = panel.spread(first_row_where(panel, can_be_carried_from))
        return (row >= first_row) & (row <= data.last_row)

    def _fill_gaps(self, table: Table, panel: Panel, data: _DataRows, is_inside: Bools) -> _FilledRows:
        """Add a row for each skipped period, and copy the last complete row's regressors into rows that lack theirs.

        Only the stretch of each person's rows that `is_inside` marks is filled. `data` says which rows are complete,
        and where each history ends.
        """
        row = np.arange(len(panel))
        skipped_after = np.roll(panel.gap, -1) - 1
        added_after = np.where(is_inside & (row < data.last_row), skipped_after, 0)
        _require_short_histories(panel, is_inside, added_after)
        added_rows = int(added_after.sum())
        advice = f"Is a {panel.time} mistyped? If not, pass a longer step=."
        require_memory(FLOATS_A_CELL * added_rows, f"The {added_rows:,} periods that people skip", advice)
        filled_panel, data_row, times = filled(table, panel, added_after)
        is_from_data = np.diff(data_row, prepend=-1) > 0

        regressor_row = np.where(is_inside, _latest_row_where(data.is_complete), row)[data_row]
        is_carried = ~is_from_data | (regressor_row != data_row)
        filled_table = table.take(regressor_row)

        # Time and the weight do not come from the row whose regressors are carried.
        if is_carried.any() and panel.time in self._variables:
            filled_table = _with_times(filled_table, panel.time, times)
        if self.weight is not None and self.weight in table:
            weight_row = _latest_row_where(data.holds_weight | panel.is_first)[data_row]
            weights = table[self.weight][weight_row]
            filled_table = filled_table.relabel({self.weight: weights})

        # These rows lend their regressors to the terms of later rows, such as lag(x).
        lends = (is_inside | data.always_lends)[data_row]
        return _FilledRows(
            table=with_regressor_history(filled_table, filled_panel, self.terms, lends),
            panel=filled_panel,
            data_row=data_row,
            is_from_data=is_from_data,
            is_carried=is_carried,
            is_inside=is_inside[data_row],
            lends=lends,
        )

    def _present_and_initial_rows(self, rows: _FilledRows, can_open: Bools) -> tuple[Bools, Bools]:
        """Two masks of the gap-filled `rows`: those in a person's history, and the initial rows that start it.

        With k lags of the outcome, the initial rows are her first k consecutive rows that could serve as such, which
        `can_open` marks in the unfilled data. They must be followed by a row that the main equation can explain, or be
        her last rows. If no initial rows are needed, the history starts at the first marked row that the main equation
        can explain.
        """
        panel = rows.panel
        row = np.arange(len(panel))
        initial_rows = self._initial_row_count
        last_row = panel.spread(last_row_where(panel, rows.is_inside))
        can_be_main = rows.is_inside & self.main.known(self.as_needed(rows.table))

        can_start = self._starts_run_of_initial_rows(panel, can_open[rows.data_row] & ~rows.is_carried)
        if initial_rows == 0:
            can_start &= can_be_main
        else:
            leads_to_main_row = np.roll(can_be_main & (panel.gap == 1), -initial_rows)
            ends_history = row + initial_rows > last_row
            can_start &= leads_to_main_row | ends_history

        age = row - panel.spread(first_row_where(panel, can_start))
        has_started = age >= 0
        is_initial = has_started & (age < initial_rows)
        is_present = is_initial | (has_started & (row <= last_row))
        return is_present, is_initial

    def _drop_unused_rows(self, table: Table, data: _DataRows, is_unused: Bools, sieve: Sieve) -> None:
        """Drop the `is_unused` rows of `table` from the `sieve`, the record of kept rows, each under its first reason.

        The reason is a missing regressor, a missing x that a later lag(x) needs (which `data` records), or else that
        the row comes too early.
        """
        with_history = self.as_needed(table)
        self.current().sift(with_history, sieve, is_unused)
        if self.opening is not None:
            self.opening.sift(with_history, sieve, is_unused)
        for name, lacks in data.lacks_source.items():
            sieve.drop(is_unused & lacks, f"{name} is missing")
        self.main.sift(with_history, sieve, is_unused)
        sieve.drop(is_unused, "comes before a history can start")

    def _starts_run_of_initial_rows(self, panel: Panel, can_open: Bools) -> Bools:
        """Marks each row that begins a run of enough consecutive periods to supply the outcome's first lags.

        `can_open` marks the rows that could serve as initial rows. With two lags of the outcome, say, a row is marked
        if both it and the person's row one period later could. With one lag or none, the result equals `can_open`.
        """
        continues_run = can_open & (panel.gap == 1)
        starts_run = can_open.copy()
        for ahead in range(1, self._initial_row_count):
            starts_run &= np.roll(continues_run, -ahead)
        return starts_run

    @property
    def _initial_row_count(self) -> int:
        """How many of a person's first rows are needed to supply lagged outcomes: as many as the longest lag.

        It is 0 if the formula has no past outcomes, or if the process begins at her first row and so has no past.
        """
        if self.begins or not self.outcome_terms:
            return 0
        return depth(self.outcome_terms)

    @property
    def _sources(self) -> list[Expression]:
        """The regressors on which history terms look back: the x of lag(x)."""
        return [term.regressor for term in self.terms if term.regressor is not None]

    @property
    def _variables(self) -> list[str]:
        """The columns that the main equation reads, directly or through a term such as lag(x). Each comes once."""
        names = list(self.main.variables)
        for source in self._sources:
            names.extend(source.variables)
        return list(dict.fromkeys(names))


def has_own_regressors(formula: Formula, table: Table) -> Bools:
    """Marks the rows that have all that a formula needs from their own period. Lags and the like may be missing."""
    current = formula.of_factors(lambda factor: not looks_back(factor))
    has_all = current.known(table)
    # A factor such as I(lag(y) * x) needs the row's own x.
    for factor in filter(looks_back, formula.factors):
        calls = {call.name for call in factor.derived}
        for name in set(factor.required) - calls:
            has_all &= ~is_missing(table[name])
    return has_all


def summed_roles(roles: Roles | None) -> SummedRoles:
    """`roles`, narrowed for the type checker to `SummedRoles`. They must come from a model that sums over gaps."""
    assert isinstance(roles, SummedRoles)
    return roles


def _latest_row_where(condition: Bools) -> Ints:
    """For each row, the number of the nearest row at or before it that meets the condition, or 0 if none does.

    The row that is found may belong to an earlier person.
    """
    rows = np.where(condition, np.arange(len(condition)), 0)
    return np.maximum.accumulate(rows)


def _with_times(table: Table, time: str, times: Column | None) -> Table:
    """The table with `times`, one for each row, in its column called `time`.

    `times` is None if times are text, so that a period added for a gap has no name. That is refused.
    """
    if times is None:
        raise InputError(f"The formula needs {time} in a period that nobody has. Make it numbers or dates.")
    return table.assign({time: times})


def _require_short_histories(panel: Panel, is_inside: Bools, added_after: Ints) -> None:
    """Refuse a person whose history has more periods than the compiled likelihood can take.

    `is_inside` marks the rows of the data that lie within a history. `added_after` counts the skipped periods after
    each row, which belong to the history too.
    """
    periods = panel.totals(is_inside + added_after)
    longest = periods.max()
    if longest <= native.MAX_PERIODS:
        return
    is_too_long = panel.spread(periods > native.MAX_PERIODS)
    gaps = np.where(is_too_long, added_after, -1)
    row_before_longest_gap = int(np.argmax(gaps))
    longest_gap = gaps[row_before_longest_gap]
    limit = f"The limit is {native.MAX_PERIODS:,} where unseen outcomes are summed over."
    remedy = "without gaps='integrate', Exact and kind='smoothed', or use fewer rows of each person."
    if longest_gap < _SUSPICIOUS_GAP:
        raise InputError(f"A person has {longest:,} periods, counting any that she skips. {limit} Do {remedy}")
    raise quoting_error(
        f"A person's history spans {longest:,} periods, with {longest_gap:,} unseen after ",
        panel.where(row_before_longest_gap),
        f". {limit} Is a {panel.time} mistyped? If not, pass a longer step=, do {remedy}",
    )
