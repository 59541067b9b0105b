"""A panel with the row at which each person's history begins."""

import functools
from dataclasses import dataclass

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.design.panel import Panel


@dataclass(frozen=True)
class Timeline:
    """A panel, and each person's origin: the row at which her observed history begins."""

    panel: Panel
    is_origin: Bools

    @staticmethod
    def of(panel: Panel, known: Bools) -> "Timeline":
        """The origin is the first row that is `known`, so that an empty row before it is as good as none."""
        rows = np.minimum.reduceat(np.where(known, np.arange(len(panel)), len(panel)), panel.starts[:-1])
        is_origin = np.zeros(len(panel), dtype=bool)
        is_origin[np.where(rows < len(panel), rows, panel.starts[:-1])] = True
        return Timeline(panel, is_origin)

    @functools.cached_property
    def origins(self) -> Ints:
        return np.flatnonzero(self.is_origin)

    @property
    def age(self) -> Ints:
        """Steps since the origin."""
        period = self.panel.period
        return period - self.panel.spread(period[self.origins])

    @functools.cached_property
    def generations(self) -> list[Ints]:
        """The rows that come first, second, ... after an origin."""
        rows, ends, result = self.origins + 1, self.panel.starts[1:], []
        while (alive := rows < ends).any():
            result.append(rows[alive])
            rows, ends = result[-1] + 1, ends[alive]
        return result

    def at_age(self, age: int) -> Ints:
        """Each person's row so many steps after her origin, or -1."""
        if not age:
            return self.origins
        rows, found = np.flatnonzero(self.age == age), np.full(len(self.origins), -1)
        found[np.searchsorted(self.panel.starts, rows, side="right") - 1] = rows
        return found

    def previous(self, values: Floats) -> Floats:
        """Last period's values, or NaN."""
        return np.where(self.panel.gap == 1, np.roll(values, 1), np.nan)
