"""Sequences of outcomes as the error structures see them."""

import functools
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats, Ints

_CELLS = 1 << 21  # covariance cells in one batch of people
_SCATTER = 0x2545F4914F6CDD1D  # odd, so that multiples of it, which wrap around, lie far apart


@dataclass(frozen=True)
class Grid:
    """Some people's rows, padded to one length by repeating the last. A covariance is built on the last three arrays,
    which have a single row if all these people share it."""

    people: slice
    rows: Ints
    is_real: Bools
    period: Ints
    wave: Ints
    is_initial: Bools

    @property
    def distance(self) -> Ints:
        return np.abs(self.period[:, :, None] - self.period[:, None, :])


@dataclass(frozen=True)
class Sequences:
    """Rows in order of person and time."""

    is_above: Bools  # whether the latent index is above 0, or below
    starts: Ints  # each person's first row, and then the number of rows
    period: Ints
    wave: Ints  # a position among the model's times
    is_initial: Bools  # follows the initial rows' own equation
    _: KW_ONLY
    #: Unless the outcome is binary: its value, and how many initial rows in succession each is, or 0 for a main one.
    value: Floats | None = None
    order: Ints | None = None
    #: Those of a censored outcome, lower and upper.
    limits: Floats | None = None
    #: Once the outcome has `bounded` them: how far above 0 the latent index may be. At 0 it is a point.
    width: Floats | None = None

    def __len__(self) -> int:
        return len(self.is_above)

    @property
    def count(self) -> int:
        return len(self.starts) - 1

    @functools.cached_property
    def lengths(self) -> Ints:
        return np.diff(self.starts)

    @functools.cached_property
    def longest(self) -> int:
        return int(self.lengths.max())

    @functools.cached_property
    def gap(self) -> Ints:
        """Steps since the previous row. It means nothing in a person's first."""
        return np.diff(self.period, prepend=0)

    @property
    def position(self) -> Ints:
        return np.arange(len(self)) - self.spread(self.starts[:-1])

    @property
    def periods(self) -> Ints:
        """How many each person has."""
        return self.lengths

    @property
    def tags(self) -> Ints:
        """A number for all that a row is, but its regressors."""
        tags = 4 * self.wave + 2 * self.is_initial + self.is_above + 1
        for column in [*([] if self.value is None else [self.value]), *([] if self.limits is None else self.limits.T)]:
            tags = _SCATTER * tags + pd.factorize(column, sort=True)[0]  # ranks are free of units and of people's order
        return tags

    @property
    def equation(self) -> Ints:
        """0 for the main one, and then those of the initial rows."""
        return self.is_initial * 1 if self.order is None else self.order

    def with_variance(self, variance: Floats | None) -> "Sequences":
        """The rows with these variances of the transitory error, which only cells can have. None leaves them."""
        assert variance is None
        return self

    def spread(self, by_person: np.ndarray) -> np.ndarray:
        return np.repeat(by_person, self.lengths)

    def totals(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts[:-1])

    def by_wave(self, values: Floats, count: int) -> Floats:
        """The values with a row for each person and a column for each wave, 0 where she has none."""
        wide = np.zeros((self.count, count))
        wide[self.spread(np.arange(self.count)), self.wave] = values
        return wide

    def leading(self, people: Ints, lengths: Ints | None = None) -> tuple["Sequences", Ints]:
        """These people, who may repeat, with all their rows or the first `lengths`; and where those rows were."""
        lengths = self.lengths[people] if lengths is None else lengths
        starts = np.concatenate([[0], np.cumsum(lengths)])
        rows = np.repeat(self.starts[people] - starts[:-1], lengths) + np.arange(starts[-1])
        return self.take(rows, starts), rows

    def take(self, rows: Ints, starts: Ints) -> "Sequences":
        by_row = {
            field.name: getattr(self, field.name) for field in fields(self) if field.name not in ("starts", "cuts")
        }
        return replace(self, starts=starts, **{name: own[rows] for name, own in by_row.items() if np.ndim(own)})

    def grids(self) -> Iterator[Grid]:
        size = max(1, _CELLS // self.longest**2)
        for first in range(0, self.count, size):
            people = slice(first, min(first + size, self.count))
            lengths = self.lengths[people, None]
            position = np.arange(lengths.max())
            rows = self.starts[people, None] + np.minimum(position, lengths - 1)
            period = self.period[rows]
            arrays: tuple[np.ndarray, ...] = period - period[:, :1], self.wave[rows], self.is_initial[rows]
            shared = all((array == array[0]).all() for array in arrays)
            yield Grid(people, rows, position < lengths, *(array[:1] if shared else array for array in arrays))


@dataclass(frozen=True)
class CellSequences(Sequences):
    """Sequences with unseen outcomes. A row is a cell: one state of a person's history in one period.

    `is_above` marks the first cell of each period. The rest is as in cpp/include/hsd/unseen.hpp.
    """

    successor: np.ndarray
    is_stationary: bool
    #: Those of an ordered outcome, by equation, once it has `bounded` the rows.
    cuts: Floats | None = None
    #: That of each cell's transitory error, where predicted regressors make it more than 1.
    variance: Floats | None = None

    @property
    def periods(self) -> Ints:
        return self.totals(self.is_above * 1)

    @property
    def tags(self) -> Ints:
        return functools.reduce(lambda tags, own: 1021 * tags + own, self.successor.T, super().tags)

    def with_variance(self, variance: Floats | None) -> "CellSequences":
        return self if variance is None else replace(self, variance=variance)

    @property
    def options(self) -> dict[str, Any]:
        """The kernel's optional arguments."""
        if self.cuts is None:
            return {"variance": self.variance}
        cut_set = np.minimum(self.equation, len(self.cuts) - 1).astype(np.int32)
        return {"cuts": self.cuts, "cut_set": cut_set, "variance": self.variance}
