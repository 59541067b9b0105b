"""Time columns of any type as whole numbers of ticks."""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._types import Ints
from hsd.design.column import label
from hsd.design.dates import readings

_CALENDAR_STEPS = {name: (name, 1) for name in ("year", "quarter", "month", "day")} | {"week": ("day", 7)}
_FREQUENCIES = {"year": "Y", "quarter": "Q", "month": "M", "week": "W", "day": "D"}
# NumPy's code for each calendar unit, and how many of that make one.
_CALENDAR_UNITS = {"year": ("Y", 1), "quarter": ("M", 3), "month": ("M", 1), "day": ("D", 1), "second": ("s", 1)}
_FRACTIONS = (1, 2, 4, 10, 12, 52, 100, 1000)


@dataclass(frozen=True)
class Clock:
    """How times count. `unit` is "wave", a calendar unit, "period", or the number of ticks in 1; `step` is in ticks."""

    unit: str | int
    step: int | None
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
        """The clock of these distinct times. Its step is None if the data are to decide it."""
        if isinstance(step, str) and step == "wave":
            return Clock("wave", 1, times)
        dated = isinstance(times, pd.DatetimeIndex)
        if isinstance(step, str) and step in _CALENDAR_STEPS and _as_dates(times, step) is not None:
            clock = replace(Clock(*_CALENDAR_STEPS[step]), calendar=step)
            return replace(clock, dates=times) if dated and clock.floor(times, name).is_unique else clock
        unit = _calendar_unit(times) if isinstance(times, pd.DatetimeIndex) else _fraction(times, name)
        if step is None:
            return Clock(unit, None)
        number = isinstance(step, numbers.Real) and not isinstance(step, bool) and not dated
        ticks = float(step) * (unit if isinstance(unit, int) else 1) if number else 0.0
        if not 0.5 < ticks < 2**53 or abs(ticks - round(ticks)) > 1e-6:
            allowed = listing(map(repr, _CALENDAR_STEPS)) if dated else f"a positive multiple of the unit of {name}"
            hint = f" If {name} counts days, make it dates with pd.to_datetime, its unit= and its origin=."
            raise InputError(
                f"step must be None, 'wave' or {allowed}, not {step!r}." + hint * (str(step) in _CALENDAR_STEPS)
            )
        return Clock(unit, round(ticks))

    @property
    def description(self) -> str:
        """The length of a period."""
        if self.calendar is not None or self.unit == "wave":
            return self.calendar or "wave"
        step = self.step or 1
        return f"{step / self.unit:g}" if isinstance(self.unit, int) else counted(step, self.unit)

    @property
    def advice(self) -> str:
        """What to pass if the periods are not those that the user meant."""
        dated = self.unit in ("day", "second", "month") or isinstance(self.waves, pd.DatetimeIndex)
        if self.calendar is not None or not dated:
            return "step='wave'" if self.calendar is None and self.waves is None else "another step="
        years = "step='year' (or 'quarter', 'month', 'week') if the dates differ between people"
        return years if self.waves is not None else f"{years}, else step='wave'"

    def floor(self, times: pd.Index, name: str) -> pd.Index:
        """Under a calendar step, the first day of each time's period."""
        if self.calendar is None:
            return times
        if (dates := _as_dates(times, self.calendar)) is None:
            raise InputError(f"{name} holds times of another kind than the model's: {listing(map(label, times), 4)}.")
        return dates.to_period(_FREQUENCIES[self.calendar]).to_timestamp()

    def labels(self, times: pd.Index) -> tuple[Any, ...]:
        """Times as they are printed. Under a calendar step they come from `floor`: 1980, 1980Q1, 1980-01 or a date."""
        named = {} if self.dates is None else dict(zip(self.floor(self.dates, "time"), self.dates, strict=True))
        shown = times
        if isinstance(times, pd.DatetimeIndex) and self.calendar in ("year", "quarter", "month"):
            shown = times.year if self.calendar == "year" else times.to_period(_FREQUENCIES[self.calendar])
        return tuple(label(named.get(time, own)) for time, own in zip(times, shown.tolist(), strict=True))

    def name_of(self, time: Any) -> str:
        """The label, as text, of the period that a user's value falls in."""
        if self.calendar is not None or self.spelling is not None:
            try:
                if not isinstance(time, numbers.Real) or self.calendar == "year":
                    return str(read_times(pd.Index([time]), None, "time", self)[2][0])
            except (InputError, TypeError, ValueError):
                pass  # it matches no label, and the caller lists those
        return str(label(time))

    def ticks(self, times: pd.Index, name: str) -> Ints:
        if self.waves is not None and type(times) is type(self.waves):
            return self.waves.union(times).get_indexer(times).astype(np.int64)
        if self.waves is not None and times.dtype.kind in "fi" and self.waves.dtype.kind in "fi":
            return np.searchsorted(np.union1d(self.waves, times), times)
        if isinstance(times, pd.PeriodIndex) and self.unit == "period":
            return np.array([period.ordinal for period in times], dtype=np.int64)
        if isinstance(times, pd.DatetimeIndex) and self.unit in _CALENDAR_UNITS:
            code, count = _CALENDAR_UNITS[str(self.unit)]
            return times.to_numpy().astype(f"datetime64[{code}]").astype(np.int64) // count
        if isinstance(self.unit, int) and times.dtype.kind in "fi" and _is_whole(times, self.unit):
            return np.round(times.to_numpy() * self.unit).astype(np.int64)
        raise InputError(f"{name} holds times of another kind than the model's: {listing(map(label, times), 4)}.")


def read_times(
    levels: pd.Index, order: pd.Index | None, name: str, step: Any
) -> tuple[Clock, Ints, tuple[Any, ...], Ints]:
    """The clock; each level's position among the distinct times in order; and the labels and ticks of those.

    `step` is the user's option or a clock. Text that can be read in several ways must give the same periods in each.
    """
    found = readings(levels, order, name)
    if isinstance(step, Clock) and step.spelling in found:
        found = {step.spelling: found[step.spelling]}
    is_plain = all(times.equals(next(iter(found.values()))) for times in found.values())
    results = []
    for spelling, times in found.items():
        clock = step if isinstance(step, Clock) else Clock.of(times.unique().sort_values(), step, name)
        clock = clock if is_plain or clock is step else replace(clock, dates=None)
        wave, distinct = clock.floor(times, name).factorize(sort=True)
        as_given = clock.calendar is None and (order is not None or not is_plain)
        shown = levels[np.unique(wave, return_index=True)[1]] if as_given else distinct
        clock = replace(clock, spelling=spelling) if len(found) == 1 and clock is not step else clock
        results.append((clock, wave, clock.labels(shown), clock.ticks(distinct, name)))

    def meaning(clock: Clock, wave: Ints, labels: tuple[Any, ...], ticks: Ints) -> tuple[Any, ...]:
        gaps = np.diff(ticks)
        return wave.tolist(), labels, (gaps / (clock.step or np.gcd.reduce(gaps) or 1)).tolist()

    if any(meaning(*other) != meaning(*results[0]) for other in results[1:]):
        raise InputError(
            f"{name} holds dates that may have the day or the month first: {listing(map(repr, levels), 4)}. Say which, "
            f"as in pd.to_datetime(data[{name!r}], dayfirst=True)."
        )
    return results[0]


def _as_dates(times: pd.Index, calendar: str) -> pd.DatetimeIndex | None:
    """Local dates, for dates, periods, and years as numbers."""
    if isinstance(times, pd.DatetimeIndex):
        return times.tz_localize(None)
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    if calendar == "year" and times.dtype.kind in "fi" and np.isin(times, np.arange(1700, 2250)).all():
        return pd.DatetimeIndex((times.to_numpy().astype(np.int64) - 1970).astype("datetime64[Y]"))
    return None


def _calendar_unit(times: pd.DatetimeIndex) -> str:
    """Months if each has one date, all on the same day or all near the same end; else days or seconds."""
    one_a_month = pd.Index(times.year * 12 + times.month).is_unique
    if one_a_month and (times.day.nunique() == 1 or times.day.max() <= 4 or times.day.min() >= 26):
        return "month"
    return "day" if times.normalize().is_unique else "second"


def _is_whole(times: pd.Index, ticks: int) -> bool:
    scaled = times.to_numpy(dtype=np.float64) * ticks
    # The slack admits months as 1980.0833 in single precision.
    return bool(np.isfinite(scaled).all() and (np.abs(scaled - np.round(scaled)) < 2e-4 * min(ticks, 52)).all())


def _fraction(times: pd.Index, name: str) -> str | int:
    if isinstance(times, pd.PeriodIndex):
        return "period"
    for ticks in _FRACTIONS:
        if _is_whole(times, ticks):
            return ticks
    raise InputError(
        f"{name} lies on no regular grid: {listing(times, 4)}. Pass step='wave' to take its distinct values as "
        "consecutive periods."
    )
