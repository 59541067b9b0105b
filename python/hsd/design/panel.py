"""People and periods. Everything that follows time goes by the time column, never by the row above."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import DataWarning, InputError
from hsd._messages import Quote, quoting_error, warn
from hsd._types import Bools, Floats, Ints
from hsd.design.clock import Clock, read_times
from hsd.design.column import Column, is_missing, is_numeric
from hsd.design.sieve import Sieve
from hsd.design.table import MISSING_TEXT, Table, factorize, label


@dataclass(frozen=True)
class Panel:
    """The person and time of each row, for rows sorted by both."""

    entity: str
    time: str
    person: Ints  # a position in `ids`
    wave: Ints  # a position in `times`
    ids: pd.Index
    times: tuple[Any, ...]  # the distinct times in order, as they are printed
    periods: Ints  # for each of them, its number of steps from an origin
    clock: Clock

    def __len__(self) -> int:
        return len(self.person)

    @functools.cached_property
    def is_first(self) -> Bools:
        first = np.ones(len(self), dtype=bool)
        first[1:] = self.person[1:] != self.person[:-1]
        return first

    @functools.cached_property
    def starts(self) -> Ints:
        """Each person's first row, and then the number of rows."""
        return np.append(np.flatnonzero(self.is_first), len(self))

    @functools.cached_property
    def lengths(self) -> Ints:
        return np.diff(self.starts)

    @property
    def period(self) -> Ints:
        return self.periods[self.wave]

    @property
    def gap(self) -> Ints:
        """Steps since the person's previous row; 0 in the first."""
        period, gap = self.period, np.empty(len(self), dtype=np.int64)
        np.subtract(period[1:], period[:-1], out=gap[1:])
        gap[self.is_first] = 0
        return gap

    def spread(self, by_person: np.ndarray) -> np.ndarray:
        """A value for each person who has rows, repeated over those rows."""
        return np.repeat(by_person, self.lengths, axis=-1)

    def totals(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts[:-1], axis=-1)

    def take(self, rows: Bools | Ints) -> "Panel":
        return replace(self, person=self.person[rows], wave=self.wave[rows])

    def earlier(self, steps: int) -> Ints:
        """The person's row exactly `steps` before each, or -1."""
        rows, period = np.full(len(self), -1), self.period
        for back in range(1, min(steps, int(self.lengths.max()) - 1) + 1):
            match = (self.person[back:] == self.person[:-back]) & (period[back:] - period[:-back] == steps)
            rows[back:][match] = np.flatnonzero(match)
        return rows

    def where(self, row: int) -> Quote:
        """The person and the time of a row, for a message: "nr=13, year=1984"."""
        person = label(self.ids[self.person[row]])
        return Quote(f"{self.entity}={person}, {self.time}={self.times[self.wave[row]]}", "a row")

    def changes(self, values: Floats | Ints) -> Bools:
        """For each row but the first, whether its value differs from the one in the person's row before."""
        return (values[1:] != values[:-1]) & ~self.is_first[1:]

    def anybody_changes(self, column: Column) -> bool:
        """Whether some person has two different values in a column, missing ones aside."""
        known = ~is_missing(column)
        values = column[known] if is_numeric(column) else factorize(column)[0][known]
        return bool(self.take(known).changes(values).any())

    def is_of_time_alone(self, column: Column) -> bool:
        """Whether everybody in a wave has the same value in a column, missing ones aside."""
        return bool((pd.Series(column).groupby(self.wave).nunique() <= 1).all())

    def by_person(self, values: Floats | Ints, name: str, advice: str = "") -> np.ndarray:
        """The one value that each person has."""
        if (changes := self.changes(values)).any():
            raise quoting_error(
                f"{name} must be the same in all of a person's rows, but changes at ",
                self.where(int(np.argmax(changes)) + 1),
                f". Use each person's first value, for example.{advice}",
            )
        return values[self.starts[:-1]]

    def warn_of_holes(self) -> None:
        """Warn if the step, which was not given, leaves a period in which nobody at all is seen."""
        holes = np.flatnonzero(np.diff(self.periods) > 1) + 1
        holes = holes[np.isin(holes, self.wave[~self.is_first])] if len(holes) else holes
        if len(holes):
            jumps = listing((f"{self.times[k - 1]} to {self.times[k]}" for k in holes), 4)
            warn(
                DataWarning,
                f"{self.time} jumps by more than one step for everyone: {jumps}. The periods between count as unseen. "
                f"If these are consecutive periods, pass {self.clock.advice}. Or give step= to confirm the gaps.",
            )


#: The time of a model that uses time for nothing: a row's place among those of its group.
ROW = "(row)"


def read_panel(table: Table, entity: Any, time: Any, step: Any = None) -> tuple[Table, Panel, Sieve]:
    """The table sorted by person and time, its panel, and a sieve that has counted the rows with no place in it.

    `step` is the user's option, or the `Clock` of a panel whose time this one must share.
    """
    if entity is None and time is None and len(table.index_names) == 2 and None not in table.index_names:
        entity, time = table.index_names
    if entity is None or time is None or entity == time:
        raise InputError("Name two columns, entity= for the person and time= for the period, or index by both.")
    person, ids = factorize(table[entity])
    if time == ROW:
        table = table.assign({ROW: pd.Series(person).groupby(person).cumcount().to_numpy()})
    column = table[time]
    wave, levels = factorize(column)
    if levels.dtype.kind == "O" and (blank := np.isin([str(v).strip().lower() for v in levels], MISSING_TEXT)).any():
        wave, levels = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[wave], levels[~blank]
    placed = (person >= 0) & (wave >= 0)
    if not placed.any():
        raise InputError(f"No row has both {entity} and {time}.")
    ordered = isinstance(column, pd.Categorical) and bool(column.ordered)
    clock, places, times, ticks = read_times(levels, column.categories if ordered else None, time, step)
    if not np.array_equal(places, np.arange(len(places))):
        wave = places[wave]
    key = np.where(placed, person * len(times) + wave, -1)
    if key[0] < 0 or (key[1:] < key[:-1]).any():
        rows = np.argsort(key, kind="stable")[np.count_nonzero(~placed) :]
        table, person, wave, key = table.take(rows), person[rows], wave[rows], key[rows]
    panel = Panel(entity, time, person, wave, ids, times, ticks, clock)
    if (repeats := key[1:] == key[:-1]).any():
        remedy = f"drop the duplicates, or check {entity} and {time}"
        if len(times) < len(levels) and clock.calendar:
            remedy = (
                f"dates in the same {clock.calendar} are one period under step={clock.calendar!r}. If interviews drift "
                "across its end, give as time= a column that numbers the waves; else keep one row of each"
            )
        raise quoting_error(
            panel.where(int(np.argmax(repeats))),
            f" occurs more than once ({counted(repeats.sum(), 'repeat')} in all). Each person needs one row a "
            f"period: {remedy}.",
        )
    sieve = Sieve(len(panel), person)
    sieve.record(f"{entity} or {time} is missing", np.count_nonzero(~placed), len(ids) - len(panel.lengths))
    return with_periods(table, panel), _in_steps(panel, isinstance(step, Clock)), sieve


def with_periods(table: Table, panel: Panel) -> Table:
    """The table with periods for dates in its time column, if the clock says so."""
    if not panel.clock.relabels:
        return table
    if panel.clock.calendar == "year":
        return table.assign({panel.time: np.array(panel.times)[panel.wave]})
    return table.assign({panel.time: pd.Categorical.from_codes(panel.wave, pd.Index(map(str, panel.times)))})


def _in_steps(panel: Panel, is_fitted: bool) -> Panel:
    """The panel with its periods, so far in ticks, counted in steps."""
    gap = panel.gap
    step = panel.clock.step or (1 if (gap == 1).any() else int(np.gcd.reduce(pd.unique(gap)))) or 1
    wrong = gap == 0 if step == 1 else (gap == 0) | (gap % step != 0)
    if (wrong := wrong & ~panel.is_first).any():
        raise quoting_error(
            panel.where(int(np.argmax(wrong))),
            " is not a whole number of steps after the person's previous row. ",
            "Fit the model with a shorter step=." if is_fitted else f"Leave step out, or pass {panel.clock.advice}.",
        )
    return replace(panel, periods=panel.periods // step, clock=replace(panel.clock, step=step))
