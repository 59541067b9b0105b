"""A panel with the row at which each person's history begins, and ways to find a person's first or last row."""

import functools
from dataclasses import dataclass

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.design.panel import Panel


@dataclass(frozen=True)
class Timeline:
    """A panel, and each person's origin: the row at which her observed history begins."""

    panel: Panel
    #: For each row, whether it is an origin. Every person has exactly one.
    is_origin: Bools

    @staticmethod
    def of(panel: Panel, known: Bools) -> "Timeline":
        """Find the row at which each person's history begins, and return the `panel` with those rows marked.

        `known` marks the rows that have the value of interest, such as an outcome. A history begins at the person's
        first such row, so blank rows before it do not count as periods of her history. If she has no such row, it
        begins at her first row.
        """
        first_known = first_row_where(panel, known)
        has_known_row = first_known < len(panel)
        origins = np.where(has_known_row, first_known, panel.starts[:-1])
        is_origin = np.zeros(len(panel), dtype=bool)
        is_origin[origins] = True
        return Timeline(panel, is_origin)

    @functools.cached_property
    def origins(self) -> Ints:
        """For each person, the number of the row at which her observed history begins."""
        return np.flatnonzero(self.is_origin)

    @property
    def age(self) -> Ints:
        """For each row, the periods since the person's observed history began: 0 in its first row, negative before."""
        period = self.panel.period
        period_of_origin = self.panel.spread(period[self.origins])
        return period - period_of_origin

    @functools.cached_property
    def generations(self) -> list[Ints]:
        """Row numbers for a recursion over time: everybody's second row of history, then everybody's third, etc.

        The recursion can fill in one array of `rows` at a time, for all people at once, from the values at `rows - 1`.
        """
        generations: list[Ints] = []
        rows = self.origins + 1
        ends = self.panel.starts[1:]
        while True:
            goes_on = rows < ends
            if not goes_on.any():
                return generations
            generation = rows[goes_on]
            generations.append(generation)
            rows = generation + 1
            ends = ends[goes_on]

    def at_age(self, age: int) -> Ints:
        """For each person, the number of her row `age` periods after her history began, or -1 if she has none then."""
        if age == 0:
            return self.origins
        rows = np.flatnonzero(self.age == age)
        people = np.searchsorted(self.panel.starts, rows, side="right") - 1
        row_of_person = np.full(len(self.origins), -1)
        row_of_person[people] = rows
        return row_of_person

    def previous(self, values: Floats) -> Floats:
        """For each row, the person's value one period earlier, or NaN if she has no row then."""
        follows_directly = self.panel.gap == 1
        return np.where(follows_directly, np.roll(values, 1), np.nan)


def first_row_where(panel: Panel, condition: Bools) -> Ints:
    """For each person, her first row that meets the condition. If none does, the number of rows of the panel."""
    past_the_end = len(panel)
    rows = np.where(condition, np.arange(len(panel)), past_the_end)
    return np.minimum.reduceat(rows, panel.starts[:-1])


def last_row_where(panel: Panel, condition: Bools) -> Ints:
    """For each person, her last row that meets the condition, or -1 if none does."""
    rows = np.where(condition, np.arange(len(panel)), -1)
    return np.maximum.reduceat(rows, panel.starts[:-1])


def of_people_without(panel: Panel, condition: Bools) -> Bools:
    """Marks all rows of the people who have no row that meets the condition."""
    return panel.spread(panel.totals(condition) == 0)


def in_waves_without(panel: Panel, condition: Bools) -> Bools:
    """Marks all rows at the times (waves) at which nobody's row meets the condition."""
    count_by_wave = np.bincount(panel.wave, condition)
    return (count_by_wave == 0)[panel.wave]
