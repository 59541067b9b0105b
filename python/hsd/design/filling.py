"""Rows for the periods that a panel skips."""

import numbers
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd._types import Ints
from hsd.design.clock import Clock
from hsd.design.column import Column, label, plain
from hsd.design.panel import Panel
from hsd.design.table import Table


class FilledPanel(NamedTuple):
    """A panel with rows added for periods in which people were not seen."""

    panel: Panel
    #: For each row, the row of the original panel that it is, or that it follows.
    source_row: Ints
    #: The time column of all rows. None if the times are text, and a period that nobody has would need a name.
    time_column: Column | None


@dataclass(frozen=True)
class _Wave:
    """A period of the filled panel, placed by the last wave of the original panel that is not after it."""

    original_wave: int
    #: The steps from that wave. They are 0 for a period in which somebody was seen.
    steps_after: int
    #: The period's value in the time column, or None if it cannot be worked out.
    time: Any


def filled(table: Table, panel: Panel, added: Ints) -> FilledPanel:
    """Add rows for unseen periods to a panel: after row i, the same person's next `added[i]` periods.

    `table` has the data in the panel's rows, and only its time column is read. The result has the longer panel, the
    original row that each of its rows is or follows, and its time column (None if new times cannot be worked out).
    """
    run_lengths = 1 + added
    source_row = np.repeat(np.arange(len(panel)), run_lengths)
    column = table[panel.time]
    if not added.any():
        return FilledPanel(panel, source_row, column)
    if len(set(panel.periods)) < len(panel.periods):
        raise InputError(
            f"People are seen in turns, at values of {panel.time} that are less than a step apart, so a skipped period "
            "has no time. Pass a shorter step=, such as 1."
        )

    run_starts = np.cumsum(run_lengths) - run_lengths
    steps_after_source = np.arange(len(source_row)) - run_starts[source_row]
    period = panel.period[source_row] + steps_after_source
    periods = np.union1d(panel.periods, period)
    wave_of_row = np.searchsorted(periods, period)

    waves = _waves_of(periods, panel, column)
    clock = _with_new_dates(panel.clock, waves, panel.time)
    labels = tuple(_label_of(wave, panel, clock) for wave in waves)
    person = panel.person[source_row]
    longer = replace(panel, person=person, wave=wave_of_row, times=labels, periods=periods, clock=clock)
    if any(wave.time is None for wave in waves):
        return FilledPanel(longer, source_row, None)

    # An original row keeps its own time, and an added row takes that of its wave.
    row_and_wave_times = _appended(column, [wave.time for wave in waves])
    position = np.where(steps_after_source > 0, len(panel) + wave_of_row, source_row)
    return FilledPanel(longer, source_row, row_and_wave_times[position])


def _waves_of(periods: Ints, panel: Panel, time_column: Column) -> list[_Wave]:
    """Describe each of the `periods` of a panel whose gaps are being filled. They are numbered like `panel.periods`.

    Each gets the last observed time (wave) of the original `panel` that is not after it, the number of periods since
    then, and a value for the time column. `time_column` has that column's values in the rows of `panel`.
    """
    # Where dates differ within a period, a row without one takes the earliest.
    codes, time_values = pd.factorize(pd.Series(time_column), sort=True)
    earliest_code = pd.Series(codes).groupby(panel.wave).min()
    earliest_code = earliest_code.reindex(range(len(panel.times)))  # some waves may have no rows here
    earliest_code = earliest_code.ffill().fillna(0)

    original_waves = np.searchsorted(panel.periods, periods, side="right") - 1
    steps_after = periods - panel.periods[original_waves]
    waves = []
    for original_wave, steps in zip(original_waves.tolist(), steps_after.tolist(), strict=True):
        start = time_values[int(earliest_code[original_wave])]
        waves.append(_Wave(original_wave, steps, _time_after(start, steps, panel.clock)))
    return waves


def _time_after(time: Any, steps: int, clock: Clock) -> Any:
    """The value that a time column has `steps` periods after `time`. None if that cannot be counted, as with text."""
    if not steps:
        return time
    # A period is clock.step ticks. A tick is clock.unit, such as "month", or 1 / clock.unit if that is an integer.
    ticks = steps * (clock.step or 1)
    if isinstance(time, numbers.Real):
        if isinstance(clock.unit, int) and clock.unit > 1:
            return time + ticks / clock.unit
        return time + ticks
    if isinstance(time, pd.Period) and clock.unit == "period":
        return time + ticks
    if isinstance(time, pd.Timestamp):
        if clock.unit == "quarter":
            return time + pd.DateOffset(months=3 * ticks)
        offset = {f"{clock.unit}s": ticks}  # such as days=7
        return time + pd.DateOffset(**offset)
    return None


def _with_new_dates(clock: Clock, waves: list[_Wave], name: str) -> Clock:
    """The `clock`, with dates by which to print the periods that were added to fill a panel's gaps.

    A clock says how the time column's values make periods. One that keeps no dates is returned unchanged. `waves` are
    all periods of the filled panel, and the added ones have `steps_after` above 0. `name` is the time column's name,
    for an error.
    """
    new_times = [wave.time for wave in waves if wave.steps_after]
    new_dates = [time for time in new_times if isinstance(time, pd.Timestamp)]
    if clock.dates is None or not new_dates:
        return clock
    new_periods = clock.floor(pd.Index(new_dates), name)
    is_named = new_periods.isin(clock.floor(clock.dates, name))
    dates = clock.dates.union(pd.DatetimeIndex(new_dates)[~is_named])
    return replace(clock, dates=dates)


def _label_of(wave: _Wave, panel: Panel, clock: Clock) -> Any:
    """How to print `wave`, a period of a panel whose gaps were filled.

    `panel` is the panel before filling, and `clock` is that of the filled one. An added period whose time cannot be
    worked out is named after the last observed one: "spring + 1".
    """
    original_label = panel.times[wave.original_wave]
    if not wave.steps_after:
        return original_label
    if wave.time is None:
        return f"{original_label} + {wave.steps_after}"
    if clock.calendar is None:
        return label(wave.time)
    first_day = clock.floor(pd.Index([wave.time]), panel.time)
    return clock.labels(first_day)[0]


def _appended(column: Column, values: list[Any]) -> Column:
    """The column with more values after its own. A categorical stays one if they are all among its categories."""
    are_categories = isinstance(column, pd.Categorical) and set(values) <= set(column.categories)
    more = pd.Series(values, dtype=column.dtype if are_categories else None)
    return plain(pd.concat([pd.Series(column), more], ignore_index=True))
