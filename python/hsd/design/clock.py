"""Time columns of any type as whole numbers of ticks.

A *tick* is the unit in which a column's times are whole numbers: a day, a month, or a twelfth for 1980.0833. A *step*
is the number of ticks from one period of the panel to the next.
"""

import numbers
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._types import Ints
from hsd.design.column import EXACT_INTEGERS, label
from hsd.design.dates import readings


class _CalendarStep(NamedTuple):
    """A calendar period that a user may give as `step=`."""

    #: The calendar unit that is one tick, and how many ticks make the period.
    unit: str
    ticks: int
    #: The code of pandas for the period.
    frequency: str


_CALENDAR_STEPS = {
    "year": _CalendarStep("year", 1, "Y"),
    "quarter": _CalendarStep("quarter", 1, "Q"),
    "month": _CalendarStep("month", 1, "M"),
    "day": _CalendarStep("day", 1, "D"),
    "week": _CalendarStep("day", 7, "W"),
}
#: For each calendar unit, one of NumPy's units of time, and how many of that make one.
_NUMPY_UNITS = {"year": ("Y", 1), "quarter": ("M", 3), "month": ("M", 1), "day": ("D", 1), "second": ("s", 1)}

#: The numbers of ticks in 1 that are tried for a column of numbers, in order.
_TICKS_IN_ONE = (1, 2, 4, 10, 12, 52, 100, 1000)
#: How far a time may lie from a tick, in the column's units. It admits months as 1980.0833 in single precision.
_GRID_SLACK = 2e-4
#: On grids with more ticks in 1 than this, the slack shrinks with the tick.
_FINEST_GRID_WITH_FULL_SLACK = 52
#: How far a user's step may lie from a whole number of ticks.
_STEP_SLACK = 1e-6

#: The numbers that can be read as calendar years.
_YEARS = np.arange(1700, 2250)
_NUMPY_EPOCH_YEAR = 1970
#: Dates are near the start of their months up to the first of these days, and near the end from the second on.
_LAST_EARLY_DAY = 4
_FIRST_LATE_DAY = 26


@dataclass(frozen=True)
class Clock:
    """How the values of a time column count as periods, and how those are named."""

    #: What a tick is: "wave" for a place among the distinct times, a calendar unit such as "month", "period" for one of
    #: pandas' periods, or for a column of numbers the number of ticks in 1.
    unit: str | int
    #: The ticks in one period. None if the data are still to decide it.
    step: int | None
    #: Under step="wave", the distinct times of the sample.
    waves: pd.Index | None = None
    #: The calendar period that the user made the step. It is then the time, whatever the date within it.
    calendar: str | None = None
    #: How dates as text were spelled, if they left no doubt.
    spelling: str | None = None
    #: Whether formulas see the calendar period in the time column.
    relabels: bool = False
    #: If each calendar period had a single date in the sample: those dates, which then name the periods.
    dates: pd.DatetimeIndex | None = None

    @staticmethod
    def of(times: pd.Index, step: Any, name: str) -> "Clock":
        """The rule for counting periods in the time column `name`, whose sorted distinct values are `times`.

        `step` is the user's length of a period: a number, a calendar period such as "month", "wave" to take the
        distinct times as consecutive, or None to leave it to the data.
        """
        if isinstance(step, str) and step == "wave":
            return Clock("wave", step=1, waves=times)

        is_calendar_step = isinstance(step, str) and step in _CALENDAR_STEPS
        if is_calendar_step and _as_dates(times, step) is not None:
            period = _CALENDAR_STEPS[step]
            clock = Clock(period.unit, period.ticks, calendar=step)
            if isinstance(times, pd.DatetimeIndex) and clock.floor(times, name).is_unique:
                return replace(clock, dates=times)
            return clock

        unit = _unit_of(times, name)
        if step is None:
            return Clock(unit, step=None)
        return Clock(unit, _step_in_ticks(step, unit, times, name))

    @property
    def description(self) -> str:
        """The length of one period of the panel in words, such as "year", "3 months" or "0.25".

        It is "wave" if the distinct times simply count as consecutive.
        """
        if self.calendar is not None:
            return self.calendar
        if self.unit == "wave":
            return "wave"
        step = self.step or 1
        if isinstance(self.unit, int):  # times are numbers, counted in fractions of 1 / unit
            return f"{step / self.unit:g}"
        return counted(step, self.unit)

    @property
    def advice(self) -> str:
        """The `step=` to suggest if the panel's periods are not those that the user meant, such as "step='wave'".

        The words follow "pass" in a message.
        """
        calendar_steps = "step='year' (or 'quarter', 'month', 'week') if the dates differ between people"
        if self.calendar is not None:
            return "another step="
        if isinstance(self.waves, pd.DatetimeIndex):
            return calendar_steps
        if self.waves is not None:
            return "another step="
        if self.unit in ("day", "second", "month"):
            return f"{calendar_steps}, else step='wave'"
        return "step='wave'"

    def floor(self, times: pd.Index, name: str) -> pd.Index:
        """Each time moved to the first day of its calendar period, if the user gave one such as step="month".

        Otherwise the times stay as they are. `name` is the time column's name, for an error.
        """
        if self.calendar is None:
            return times
        dates = _as_dates(times, self.calendar)
        if dates is None:
            raise _other_kind_error(times, name)
        frequency = _CALENDAR_STEPS[self.calendar].frequency
        return dates.to_period(frequency).to_timestamp()

    def labels(self, times: pd.Index) -> tuple[Any, ...]:
        """The label to print for each of the `times`, such as 1980, 1980Q1, 1980-01 or a date.

        Under a calendar step such as step="month", pass the first day of each period, as `floor` gives it. The label is
        then the period's name, 1980-01. But if the sample had only one date in each period, and the clock kept those in
        `dates`, the label is that date, such as 1980-01-15.
        """
        periods = times
        if isinstance(times, pd.DatetimeIndex):
            if self.calendar == "year":
                periods = times.year
            elif self.calendar in ("quarter", "month"):
                periods = times.to_period(_CALENDAR_STEPS[self.calendar].frequency)

        date_of_period = {}
        if self.dates is not None:
            first_days = self.floor(self.dates, "time")
            date_of_period = dict(zip(first_days, self.dates, strict=True))

        labels = []
        for time, period in zip(times, periods.tolist(), strict=True):
            labels.append(label(date_of_period.get(time, period)))
        return tuple(labels)

    def name_of(self, time: Any) -> str:
        """The printed name of the period in which a user's `time` falls: "1980-03" for "1980-03-15" in monthly data."""
        reads_dates = self.calendar is not None or self.spelling is not None
        can_be_date = not isinstance(time, numbers.Real) or self.calendar == "year"
        if reads_dates and can_be_date:
            try:
                times = read_times(pd.Index([time]), None, "time", self)
                return str(times.labels[0])
            except (InputError, TypeError, ValueError):
                pass  # it matches no label, and the caller lists those
        return str(label(time))

    def ticks(self, times: pd.Index, name: str) -> Ints:
        """Convert `times` to whole numbers, whose differences measure how far apart they are.

        They count this clock's unit (a tick) from an arbitrary zero. In quarters of a year, 1980.25 becomes 7921. Dates
        count days or months, say. If the user chose step="wave", which takes distinct times as consecutive, each number
        is the time's rank among `times` and the sample's times together.

        Times of another kind than the clock's are an `InputError`, which cites the time column's `name`.
        """
        are_numbers = times.dtype.kind in "fi"
        if self.waves is not None:
            # A time that the sample did not have becomes a wave between those that it had.
            if type(times) is type(self.waves):
                all_waves = self.waves.union(times)
                return all_waves.get_indexer(times).astype(np.int64)
            if are_numbers and self.waves.dtype.kind in "fi":
                return np.searchsorted(np.union1d(self.waves, times), times)
        if isinstance(times, pd.PeriodIndex) and self.unit == "period":
            return np.array([period.ordinal for period in times], dtype=np.int64)
        if isinstance(times, pd.DatetimeIndex) and self.unit in _NUMPY_UNITS:
            numpy_unit, units_per_tick = _NUMPY_UNITS[str(self.unit)]
            truncated = times.to_numpy().astype(f"datetime64[{numpy_unit}]")
            return truncated.astype(np.int64) // units_per_tick
        if isinstance(self.unit, int) and are_numbers and _lie_on_grid(times, self.unit):
            return np.round(times.to_numpy() * self.unit).astype(np.int64)
        raise _other_kind_error(times, name)


@dataclass(frozen=True)
class Times:
    """The distinct values of a time column, put in order of time as waves."""

    clock: Clock
    #: For each distinct value, the position of its wave. Dates in one calendar period share a wave.
    waves: Ints
    #: For each wave, how it is printed.
    labels: tuple[Any, ...]
    #: For each wave, its time in the clock's ticks.
    ticks: Ints

    def agrees_with(self, other: "Times") -> bool:
        """Whether two ways to read one time column, such as day first and month first, come to the same thing.

        They must put each value in the same period, and give the periods the same labels and distances.
        """
        return (
            self.waves.tolist() == other.waves.tolist()
            and self.labels == other.labels
            and self.steps_between_waves == other.steps_between_waves
        )

    @property
    def steps_between_waves(self) -> list[float]:
        """The distance from each observed time (wave) to the next, as a number of periods.

        If the clock has no length for a period yet, it is the greatest common divisor of the distances.
        """
        gaps = np.diff(self.ticks)
        step = self.clock.step or np.gcd.reduce(gaps) or 1
        return (gaps / step).tolist()


def read_times(levels: pd.Index, order: pd.Index | None, name: str, step: Any) -> Times:
    """Sort the distinct values, `levels`, of the time column `name` into the panel's observed times (waves).

    The result has each value's wave, each wave's label and time as a whole number, and the clock that counts them.
    `order` has the categories of an ordered categorical, if the column is one. `step` is the user's option for the
    length of a period, or the clock of a fitted model. Dates as text that can be read in several formats, such as day
    first and month first, must give the same waves in each.
    """
    by_spelling = readings(levels, order, name)
    if isinstance(step, Clock) and step.spelling in by_spelling:
        by_spelling = {step.spelling: by_spelling[step.spelling]}
    first_reading = next(iter(by_spelling.values()))
    is_ambiguous = not all(times.equals(first_reading) for times in by_spelling.values())

    candidates = []
    for spelling, times in by_spelling.items():
        if isinstance(step, Clock):
            clock = step
        else:
            clock = Clock.of(times.unique().sort_values(), step, name)
            if is_ambiguous:
                clock = replace(clock, dates=None)
            if len(by_spelling) == 1:
                clock = replace(clock, spelling=spelling)
        waves, wave_times = clock.floor(times, name).factorize(sort=True)

        # Ordered categories, and text whose dates are in doubt, are printed as the user wrote them.
        printed = wave_times
        if clock.calendar is None and (order is not None or is_ambiguous):
            _, first_level_of_wave = np.unique(waves, return_index=True)
            printed = levels[first_level_of_wave]
        labels = clock.labels(printed)
        ticks = clock.ticks(wave_times, name)
        candidates.append(Times(clock, waves, labels, ticks))

    first, *others = candidates
    if not all(other.agrees_with(first) for other in others):
        examples = listing(map(repr, levels), 4)
        raise InputError(
            f"{name} holds dates that may have the day or the month first: {examples}. Say which, "
            f"as in pd.to_datetime(data[{name!r}], dayfirst=True)."
        )
    return first


def _other_kind_error(times: pd.Index, name: str) -> InputError:
    """The error for new data whose `times`, in the column `name`, do not match the model's: dates for numbers, say."""
    examples = listing(map(label, times), 4)
    return InputError(f"{name} holds times of another kind than the model's: {examples}.")


def _as_dates(times: pd.Index, calendar: str) -> pd.DatetimeIndex | None:
    """The times as dates without a time zone, or None if they cannot be read as dates.

    pandas' periods become their first days. So do numbers such as 1984, if `calendar`, the user's step, is "year".
    """
    if isinstance(times, pd.DatetimeIndex):
        return times.tz_localize(None)
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    are_numbers = times.dtype.kind in "fi"
    if calendar == "year" and are_numbers and np.isin(times, _YEARS).all():
        years_since_epoch = times.to_numpy().astype(np.int64) - _NUMPY_EPOCH_YEAR
        return pd.DatetimeIndex(years_since_epoch.astype("datetime64[Y]"))
    return None


def _unit_of(times: pd.Index, name: str) -> str | int:
    """The unit in which the distinct `times` of the column `name` are whole numbers.

    It is "month", "day" or "second" for dates, and "period" for pandas' periods. For numbers it is an integer n, which
    means a unit of 1 / n: 4 for 1980.25.
    """
    if isinstance(times, pd.DatetimeIndex):
        return _calendar_unit(times)
    if isinstance(times, pd.PeriodIndex):
        return "period"
    for ticks_in_one in _TICKS_IN_ONE:
        if _lie_on_grid(times, ticks_in_one):
            return ticks_in_one
    raise InputError(
        f"{name} lies on no regular grid: {listing(times, 4)}. Pass step='wave' to take its distinct values as "
        "consecutive periods."
    )


def _calendar_unit(times: pd.DatetimeIndex) -> str:
    """The unit in which to count the distance between these distinct dates: "month", "day" or "second".

    It is the month if no month has two dates, and they all fall on the same day of the month, or all near its start, or
    all near its end. Otherwise it is the day, unless some day has two times.
    """
    months = pd.Index(times.year * 12 + times.month)
    if months.is_unique:
        days = times.day
        are_all_early = days.max() <= _LAST_EARLY_DAY
        are_all_late = days.min() >= _FIRST_LATE_DAY
        if days.nunique() == 1 or are_all_early or are_all_late:
            return "month"
    return "day" if times.normalize().is_unique else "second"


def _lie_on_grid(times: pd.Index, ticks_in_one: int) -> bool:
    """Whether numeric times are all multiples of 1 / `ticks_in_one`, but for rounding."""
    ticks = times.to_numpy(dtype=np.float64) * ticks_in_one
    if not np.isfinite(ticks).all():
        return False
    distance = np.abs(ticks - np.round(ticks))
    slack = _GRID_SLACK * min(ticks_in_one, _FINEST_GRID_WITH_FULL_SLACK)
    return bool((distance < slack).all())


def _step_in_ticks(step: Any, unit: str | int, times: pd.Index, name: str) -> int:
    """The user's `step`, the length of a period, as a whole number of ticks: 3 for step=0.25 in twelfths.

    A tick is 1 / `unit` if that is an integer, and otherwise one of pandas' periods. `times` are the values of the time
    column `name`. It is an `InputError` if they are dates, or if `step` is no positive multiple of a tick.
    """
    are_dates = isinstance(times, pd.DatetimeIndex)
    is_number = isinstance(step, numbers.Real) and not isinstance(step, bool)
    if is_number and not are_dates:
        ticks_in_one = unit if isinstance(unit, int) else 1
        ticks = float(step) * ticks_in_one
        if 0.5 < ticks < EXACT_INTEGERS and abs(ticks - round(ticks)) <= _STEP_SLACK:
            return round(ticks)

    allowed = listing(map(repr, _CALENDAR_STEPS)) if are_dates else f"a positive multiple of the unit of {name}"
    message = f"step must be None, 'wave' or {allowed}, not {step!r}."
    if str(step) in _CALENDAR_STEPS:
        message += f" If {name} counts days, make it dates with pd.to_datetime, its unit= and its origin=."
    raise InputError(message)
