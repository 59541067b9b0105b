"""People and periods. Everything that follows time goes by the time column, never by the row above."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import counted
from hsd._errors import InputError
from hsd._messages import Quote, quoting_error
from hsd._types import Bools, Floats, Ints
from hsd.design.clock import Clock, read_times
from hsd.design.column import Column, Factorized, factorize, is_missing, is_missing_text, is_numeric, label
from hsd.design.precision import may_have_merged, merged_ids_text
from hsd.design.sieve import Sieve
from hsd.design.table import Table

#: The time of a model that uses time for nothing: a row's place among those of its group. As the entity too, it makes
#: each row a person, as in a cross-section.
ROW = "(row)"


@dataclass(frozen=True)
class Panel:
    """The person and time of each row, for rows sorted by both."""

    #: The names of the columns that hold the person and the time.
    entity: str
    time: str
    #: For each row, the position of its person in `ids`.
    person: Ints
    #: For each row, the position of its time in `times`.
    wave: Ints
    #: The distinct people, in order.
    ids: pd.Index
    #: The distinct times in order, as they are printed.
    times: tuple[Any, ...]
    #: For each of the `times`, its number of steps from an origin.
    periods: Ints
    clock: Clock

    def __len__(self) -> int:
        """The number of rows, not of people."""
        return len(self.person)

    @property
    def is_cross_section(self) -> bool:
        """Whether the data name no people, so that each row is one."""
        return self.entity == ROW

    @functools.cached_property
    def is_first(self) -> Bools:
        """For each row, whether it is its person's first."""
        is_first = np.ones(len(self), dtype=bool)
        is_first[1:] = self.person[1:] != self.person[:-1]
        return is_first

    @functools.cached_property
    def starts(self) -> Ints:
        """The position of each person's first row, followed by the total number of rows."""
        first_rows = np.flatnonzero(self.is_first)
        return np.append(first_rows, len(self))

    @functools.cached_property
    def lengths(self) -> Ints:
        """The number of rows of each person who has any."""
        return np.diff(self.starts)

    @property
    def period(self) -> Ints:
        """Each row's time as a whole number that rises by 1 from one period to the next. Its zero is arbitrary."""
        return self.periods[self.wave]

    @property
    def gap(self) -> Ints:
        """For each row, the number of periods since the person's previous row; 0 in a person's first row."""
        period = self.period
        gap = np.empty(len(self), dtype=np.int64)
        np.subtract(period[1:], period[:-1], out=gap[1:])
        gap[self.is_first] = 0
        return gap

    def spread(self, by_person: np.ndarray) -> np.ndarray:
        """Repeat each person's value over that person's rows: from shape (..., people with rows) to (..., rows)."""
        return np.repeat(by_person, self.lengths, axis=-1)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Sum `values` over each person's rows: from shape (..., rows) to (..., people with rows)."""
        if self.is_cross_section:  # each sum has one term, and reduceat is slow at that
            return values[..., None].sum(axis=-1)
        return np.add.reduceat(values, self.starts[:-1], axis=-1)

    def take(self, rows: Bools | Ints) -> "Panel":
        """The panel of these rows, which must stay sorted. It keeps all `ids` and `times`, even those without rows."""
        if rows.dtype == bool and rows.all():
            return self
        return replace(self, person=self.person[rows], wave=self.wave[rows])

    def earlier(self, steps: int) -> Ints:
        """For each row, the same person's row exactly `steps` periods before, or -1 if there is none."""
        earlier_row = np.full(len(self), -1)
        period = self.period
        # Where there are gaps, that row is fewer than `steps` rows up.
        most_rows_up = min(steps, int(self.lengths.max()) - 1)
        for up in range(1, most_rows_up + 1):
            is_match = self.person[up:] == self.person[:-up]
            is_match &= period[up:] - period[:-up] == steps
            earlier_row[up:][is_match] = np.flatnonzero(is_match)
        return earlier_row

    def lenders(self, borrowers: Bools, steps: int) -> Bools:
        """Marks the rows from which those that `borrowers` marks take their lags of so many `steps`."""
        earlier_rows = self.earlier(steps)[borrowers]
        is_lender = np.zeros(len(self), dtype=bool)
        is_lender[earlier_rows[earlier_rows >= 0]] = True
        return is_lender

    def where(self, row: int) -> Quote:
        """The person and the time of a row, for a message: "nr=13, year=1984", or in a cross-section "row 17"."""
        person = label(self.ids[self.person[row]])
        if self.is_cross_section:
            return Quote(f"row {person}", "a row")
        time = self.times[self.wave[row]]
        return Quote(f"{self.entity}={person}, {self.time}={time}", "a row")

    def changes(self, values: Floats | Ints) -> Bools:
        """For each row but the panel's first, whether its entry in `values` differs from the same person's row before.

        The result is one shorter than `values`. It is false at a person's first row.
        """
        differs = values[1:] != values[:-1]
        return differs & ~self.is_first[1:]

    def anybody_changes(self, column: Column) -> bool:
        """Whether some person has two different values in a column, missing ones aside."""
        is_known = ~is_missing(column)
        values = column if is_numeric(column) else factorize(column).codes
        changes = self.take(is_known).changes(values[is_known])
        return bool(changes.any())

    def is_of_time_alone(self, column: Column) -> bool:
        """Whether a column depends on time alone: everybody seen at one time has the same value, missing ones aside."""
        values_per_wave = pd.Series(column).groupby(self.wave).nunique()
        return bool((values_per_wave <= 1).all())

    def by_person(self, values: Floats | Ints, name: str, advice: str = "") -> np.ndarray:
        """The one value that each person has, from a value for each row.

        If a person has several, the error calls the values `name` and ends with the `advice`.
        """
        changes = self.changes(values)
        if changes.any():
            first_change = int(np.argmax(changes)) + 1
            raise quoting_error(
                f"{name} must be the same in all of a person's rows, but changes at ",
                self.where(first_change),
                f". Use each person's first value, for example.{advice}",
            )
        return values[self.starts[:-1]]


class PanelData(NamedTuple):
    """Data in the order of a panel."""

    #: The rows that have both a person and a time, sorted by both.
    table: Table
    panel: Panel
    #: It keeps all the rows of `table`, and has counted those that lacked a person or a time.
    sieve: Sieve


def read_panel(table: Table, entity: Any, time: Any, step: Any = None) -> PanelData:
    """Sort a table by person and time, and find the period of each row.

    `entity` and `time` name columns. If both are None, the two levels of the user's index serve. `step` is the user's
    option for the length of a period, or the `Clock` of another panel whose periods this one must share.

    The result has the sorted table, its panel, and a `Sieve` that has counted the rows dropped for lacking a person or
    a time.
    """
    if entity == ROW:
        return _as_cross_section(table)
    entity, time = _person_and_time_columns(table, entity, time)
    person, ids = factorize(table[entity])
    if time == ROW:
        place_in_group = pd.Series(person).groupby(person).cumcount()
        table = table.assign({ROW: place_in_group.to_numpy()})

    time_column = table[time]
    wave, time_values = _factorize_times(time_column)
    is_placed = (person >= 0) & (wave >= 0)
    if not is_placed.any():
        raise InputError(f"No row has both {entity} and {time}.")
    unplaced_count = np.count_nonzero(~is_placed)

    # The clock may order the values otherwise than they sort, and may put several in one period.
    times = read_times(time_values, _declared_order(time_column), time, step)
    if not np.array_equal(times.waves, np.arange(len(time_values))):
        wave = times.waves[wave]

    # Rows without a place sort first, and are cut off.
    wave_count = len(times.labels)
    sort_key = np.where(is_placed, person * wave_count + wave, -1)
    is_out_of_order = (sort_key[1:] < sort_key[:-1]).any()
    if unplaced_count or is_out_of_order:
        order = np.argsort(sort_key, kind="stable")[unplaced_count:]
        table = table.take(order)
        person = person[order]
        wave = wave[order]
        sort_key = sort_key[order]

    panel = Panel(entity, time, person, wave, ids, times.labels, times.ticks, times.clock)
    _require_one_row_a_period(table, panel, sort_key, len(time_values))

    sieve = Sieve(len(panel), person)
    people_without_rows = len(ids) - len(panel.lengths)
    sieve.record(f"{entity} or {time} is missing", unplaced_count, people_without_rows)
    table = with_periods(table, panel)
    return PanelData(table, _in_steps(panel, is_fitted=isinstance(step, Clock)), sieve)


def _as_cross_section(table: Table) -> PanelData:
    """The rows of a table in their own order, as a panel in which each is a person and all share one time."""
    row_count = len(table)
    if row_count == 0:
        raise InputError("The data have no rows.")
    panel = Panel(
        entity=ROW,
        time=ROW,
        person=np.arange(row_count),
        wave=np.zeros(row_count, dtype=np.int64),
        ids=table.labels,
        times=(0,),
        periods=np.zeros(1, dtype=np.int64),
        clock=Clock(unit=1, step=1),
    )
    return PanelData(table, panel, Sieve(row_count))


def is_indexed_as_panel(table: Table) -> bool:
    """Whether the user's index has two named levels, which then stand for the person and the time."""
    levels = table.index_names
    return len(levels) == 2 and None not in levels


def with_periods(table: Table, panel: Panel) -> Table:
    """The table with each date in its time column replaced by its calendar period, such as 1984 or "1984Q1".

    That is done only if `panel.clock.relabels` asks that formulas see periods. `panel` has the same rows as `table`.
    """
    if not panel.clock.relabels:
        return table
    if panel.clock.calendar == "year":
        years = np.array(panel.times)
        return table.assign({panel.time: years[panel.wave]})
    period_names = pd.Index(map(str, panel.times))
    periods = pd.Categorical.from_codes(panel.wave, period_names)
    return table.assign({panel.time: periods})


def _person_and_time_columns(table: Table, entity: Any, time: Any) -> tuple[str, str]:
    """The names of the columns for the person and the time: as given, or if both are None, the index's two levels."""
    if entity is None and time is None and is_indexed_as_panel(table):
        entity, time = table.index_names
    if entity is None or time is None or entity == time:
        raise InputError("Name two columns, entity= for the person and time= for the period, or index by both.")
    return entity, time


def _factorize_times(column: Column) -> Factorized:
    """Each row's position among a time column's distinct values, and those values.

    Text such as "NA" counts as missing, and has the position -1.
    """
    times = factorize(column)
    if times.levels.dtype.kind != "O":
        return times
    is_blank = np.array([is_missing_text(level) for level in times.levels], dtype=bool)
    if not is_blank.any():
        return times
    new_codes = np.where(is_blank, -1, np.cumsum(~is_blank) - 1)
    new_codes = np.append(new_codes, -1)  # so that a code of -1 stays -1
    return Factorized(new_codes[times.codes], times.levels[~is_blank])


def _declared_order(column: Column) -> pd.Index | None:
    """The categories of an ordered categorical, in their order. None for any other column."""
    if isinstance(column, pd.Categorical) and column.ordered:
        return column.categories
    return None


def _require_one_row_a_period(table: Table, panel: Panel, sort_key: Ints, time_value_count: int) -> None:
    """Refuse a `panel`, read from the `table`, in which a person has two rows in one period.

    `sort_key` has a sorted number for each row, which is the same for rows of one person and period. `time_value_count`
    is the number of distinct values in the time column, before dates were grouped into periods.
    """
    is_repeat = sort_key[1:] == sort_key[:-1]
    if not is_repeat.any():
        return
    calendar = panel.clock.calendar
    if may_have_merged(panel.ids, table.is_rounded(panel.entity)):
        remedy = merged_ids_text(panel.entity)
    elif calendar and len(panel.times) < time_value_count:
        remedy = (
            f"dates in the same {calendar} are one period under step={calendar!r}. If interviews drift "
            "across its end, give as time= a column that numbers the waves; else keep one row of each."
        )
    else:
        remedy = f"drop the duplicates, or check {panel.entity} and {panel.time}."
    first_repeat = int(np.argmax(is_repeat))
    repeats = counted(is_repeat.sum(), "repeat")
    raise quoting_error(
        panel.where(first_repeat),
        f" occurs more than once ({repeats} in all). Each person needs one row a period: {remedy}",
    )


def _in_steps(panel: Panel, is_fitted: bool) -> Panel:
    """The panel with its `periods` converted from the clock's small units, such as days, to whole periods.

    A period is `clock.step` of those units, or if that is None the greatest common divisor of the gaps between a
    person's rows. A gap that is no whole number of periods is an error. `is_fitted` says that the clock comes from a
    fitted model, which changes that error's advice.
    """
    gap = panel.gap
    step = panel.clock.step or _greatest_common_step(gap)
    is_wrong = gap == 0
    if step != 1:
        is_wrong |= gap % step != 0
    is_wrong &= ~panel.is_first
    if is_wrong.any():
        if is_fitted:
            advice = "Fit the model with a shorter step=."
        else:
            advice = f"Leave step out, or pass {panel.clock.advice}."
        place = panel.where(int(np.argmax(is_wrong)))
        raise quoting_error(place, " is not a whole number of steps after the person's previous row. ", advice)
    clock = replace(panel.clock, step=step)
    return replace(panel, periods=panel.periods // step, clock=clock)


def _greatest_common_step(gaps: Ints) -> int:
    """The greatest common divisor of the gaps between rows, or 1 if they are all 0."""
    if (gaps == 1).any():
        return 1
    divisor = np.gcd.reduce(pd.unique(gaps))
    return int(divisor) or 1
