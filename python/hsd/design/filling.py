"""Rows for the periods that a panel skips."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd._types import Ints
from hsd.design.clock import Clock
from hsd.design.column import Column, label, plain
from hsd.design.panel import Panel
from hsd.design.table import Table


def filled(table: Table, panel: Panel, added: Ints) -> tuple[Panel, Ints, Column | None]:
    """The panel with `added` periods after each row; the row that each new one is or follows; and their time column.

    That is None if the times are text, and a period that nobody has would need a name.
    """
    own = np.repeat(np.arange(len(panel)), 1 + added)
    later = np.arange(len(own)) - np.repeat(np.cumsum(1 + added) - 1 - added, 1 + added)
    if not added.any():
        return panel, own, table[panel.time]
    if len(set(panel.periods)) < len(panel.periods):
        raise InputError(
            f"People are seen in turns, at values of {panel.time} that are less than a step apart, so a skipped period "
            "has no time. Pass a shorter step=, such as 1."
        )
    period = panel.period[own] + later
    periods = np.union1d(panel.periods, period)
    before = np.searchsorted(panel.periods, periods, side="right") - 1
    column = table[panel.time]
    # Where dates differ within a period, a row without one takes the earliest.
    codes, levels = pd.factorize(pd.Series(column), sort=True)
    earliest = pd.Series(codes).groupby(panel.wave).min().reindex(range(len(panel.times))).ffill().fillna(0)
    distances = list(zip(before, (periods - panel.periods[before]).tolist(), strict=True))
    values = [_later(levels[int(earliest[wave])], steps, panel.clock) for wave, steps in distances]
    new = [
        value for value, (_, steps) in zip(values, distances, strict=True) if steps and isinstance(value, pd.Timestamp)
    ]
    if (dates := panel.clock.dates) is not None and new:  # they name the periods, as the others do
        unnamed = ~panel.clock.floor(pd.Index(new), panel.time).isin(panel.clock.floor(dates, panel.time))
        panel = replace(panel, clock=replace(panel.clock, dates=dates.union(pd.DatetimeIndex(new)[unnamed])))
    times = [_name(value, panel, *distance) for value, distance in zip(values, distances, strict=True)]
    wave = np.searchsorted(periods, period)
    whole = replace(panel, person=panel.person[own], wave=wave, times=tuple(times), periods=periods)
    if any(value is None for value in values):
        return whole, own, None
    both = pd.concat([pd.Series(column), pd.Series(values, dtype=_type(column, values))], ignore_index=True)
    return whole, own, plain(both)[np.where(later > 0, len(panel) + wave, own)]


def _type(column: Column, values: list[Any]) -> Any:
    is_level = isinstance(column, pd.Categorical) and set(values) <= set(column.categories)
    return column.dtype if is_level else None


def _later(value: Any, steps: int, clock: Clock) -> Any:
    ticks = steps * (clock.step or 1)
    if not steps:
        return value
    if isinstance(value, numbers.Real):
        return value + (ticks / clock.unit if isinstance(clock.unit, int) and clock.unit > 1 else ticks)
    if isinstance(value, pd.Period) and clock.unit == "period":
        return value + ticks
    if isinstance(value, pd.Timestamp):
        return value + pd.DateOffset(
            **({"months": 3 * ticks} if clock.unit == "quarter" else {f"{clock.unit}s": ticks})
        )
    return None


def _name(value: Any, panel: Panel, wave: int, steps: int) -> Any:
    if not steps or value is None:
        return f"{panel.times[wave]} + {steps}" if steps else panel.times[wave]
    return (
        label(value)
        if panel.clock.calendar is None
        else panel.clock.labels(panel.clock.floor(pd.Index([value]), panel.time))[0]
    )
