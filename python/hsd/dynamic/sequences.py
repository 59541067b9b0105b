"""Sequences of outcomes as the error structures and the kernel see them."""

import functools
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hsd._kernel import native
from hsd._types import Bools, Floats, Ints

#: The number of entries that the covariance matrices of one grid of people may have in all.
_GRID_ENTRIES = 1 << 21
#: Mixes a column into the rows' tags. It is odd, so that its multiples, which wrap around, lie far apart.
_SCATTER = 0x2545F4914F6CDD1D
#: Mixes a cell's successors into its tag.
_SUCCESSOR_SCATTER = 1021


@dataclass(frozen=True)
class Grid:
    """Some consecutive people's rows, padded to one length by repeating each person's last.

    Arrays are people by rows. A covariance is built on `period`, `wave` and `is_initial`, which hold just one person if
    all these people are alike in them.
    """

    people: slice
    #: Where each row is in the `Sequences`.
    rows: Ints
    #: False in the padding.
    is_real: Bools
    #: The steps since the person's first row.
    period: Ints
    wave: Ints
    is_initial: Bools

    @property
    def distance(self) -> Ints:
        """The number of steps between each two rows of a person: people by rows by rows."""
        return np.abs(self.period[:, :, None] - self.period[:, None, :])


class Excerpt(NamedTuple):
    """Some people's sequences, copied out of a larger set."""

    rows: "Sequences"
    #: Where each of the rows is in the larger set.
    source: Ints


@dataclass(frozen=True)
class Sequences:
    """People's rows, in order of person and time, with what each says about its latent index."""

    #: Whether the latent index is above 0, or below.
    is_above: Bools
    #: Each person's first row, and then the number of rows.
    starts: Ints
    #: The row's time, as a count of steps.
    period: Ints
    #: The position of the row's time among the model's times.
    wave: Ints
    #: Whether the row follows the initial rows' own equation.
    is_initial: Bools
    _: KW_ONLY
    #: The outcome, unless it is binary.
    value: Floats | None = None
    #: Unless the outcome is binary: 1 for the first of successive initial rows, 2 for the next, and 0 for a main row.
    order: Ints | None = None
    #: The lower and upper limits of a censored outcome, in two columns.
    limits: Floats | None = None
    #: Once `Outcome.bounded` has set it: how far above 0 the latent index may be. A width of 0 is a point.
    width: Floats | None = None

    def __len__(self) -> int:
        return len(self.is_above)

    @property
    def count(self) -> int:
        """The number of people."""
        return len(self.starts) - 1

    @functools.cached_property
    def lengths(self) -> Ints:
        """The number of rows of each person."""
        return np.diff(self.starts)

    @functools.cached_property
    def longest(self) -> int:
        """The largest number of rows that any person has."""
        return int(self.lengths.max())

    @functools.cached_property
    def gap(self) -> Ints:
        """The steps from the previous row to each row. It means nothing in a person's first."""
        return np.diff(self.period, prepend=0)

    @property
    def position(self) -> Ints:
        """Each row's place among its person's rows, from 0."""
        first_row = self.spread(self.starts[:-1])
        return np.arange(len(self)) - first_row

    @property
    def periods(self) -> Ints:
        """The number of periods in which each person has a row."""
        return self.lengths

    @property
    def tags(self) -> Ints:
        """A hash of each row's wave, role, outcome and limits, by which people with the same rows are found."""
        # The two flags take the two lowest bits.
        tags = 4 * self.wave + 2 * self.is_initial + self.is_above + 1
        columns = []
        if self.value is not None:
            columns.append(self.value)
        if self.limits is not None:
            columns.extend(self.limits.T)
        for column in columns:
            # Ranks are free of units and of people's order.
            ranks, _ = pd.factorize(column, sort=True)
            tags = _SCATTER * tags + ranks
        return tags

    @property
    def equation(self) -> Ints:
        """The number of each row's equation: 0 for the main one, and from 1 for those of initial rows."""
        if self.order is None:
            return self.is_initial.astype(np.int64)
        return self.order

    def for_kernel(self, index: Floats, loading: Floats, slot: NDArray[np.int32] | None) -> native.Rows:
        """These rows as the kernel's exact methods take them, with each row's `index`.

        `slot` says which `loading` of the person's effect each row has. None gives all rows the first.
        """
        return native.Rows(index, self.is_above, self.starts, loading, slot, self.period, self.width)

    def with_variance(self, variance: Floats | None) -> "Sequences":
        """The rows with these variances of the transitory error, which only cells can have. None changes nothing."""
        assert variance is None
        return self

    def spread(self, by_person: np.ndarray) -> np.ndarray:
        """Each person's value, repeated for each of her rows."""
        return np.repeat(by_person, self.lengths)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Each person's sum of the values of her rows."""
        return np.add.reduceat(values, self.starts[:-1])

    def by_wave(self, values: Floats, count: int) -> Floats:
        """The rows' values in a table of people by `count` waves, with 0 where a person has no row."""
        person = self.spread(np.arange(self.count))
        table = np.zeros((self.count, count))
        table[person, self.wave] = values
        return table

    def of_people(self, people: Ints, lengths: Ints | None = None) -> Excerpt:
        """The sequences of these people, who may repeat: all their rows, or the first `lengths` of them."""
        if lengths is None:
            lengths = self.lengths[people]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        shift = self.starts[people] - starts[:-1]
        source = np.repeat(shift, lengths) + np.arange(starts[-1])
        return Excerpt(self.take(source, starts), source)

    def take(self, rows: Ints, starts: Ints) -> "Sequences":
        """New sequences made of the rows at these positions, and divided into people at `starts`."""
        taken = {}
        for field in fields(self):
            values = getattr(self, field.name)
            is_by_row = np.ndim(values) > 0 and field.name not in ("starts", "cuts")
            if is_by_row:
                taken[field.name] = values[rows]
        return replace(self, starts=starts, **taken)

    def grids(self) -> Iterator[Grid]:
        """All the people, in batches that are small enough for each person to have a covariance matrix."""
        batch_size = max(1, _GRID_ENTRIES // self.longest**2)
        for first in range(0, self.count, batch_size):
            end = min(first + batch_size, self.count)
            yield self._grid(slice(first, end))

    def _grid(self, people: slice) -> Grid:
        """The rows of these people, padded to the length of the longest of them."""
        lengths = self.lengths[people, None]
        position = np.arange(lengths.max())
        is_real = position < lengths
        rows = self.starts[people, None] + np.minimum(position, lengths - 1)

        period = self.period[rows] - self.period[rows[:, :1]]
        wave = self.wave[rows]
        is_initial = self.is_initial[rows]
        are_alike = all((array == array[0]).all() for array in (period, wave, is_initial))
        if are_alike:
            return Grid(people, rows, is_real, period[:1], wave[:1], is_initial[:1])
        return Grid(people, rows, is_real, period, wave, is_initial)


@dataclass(frozen=True)
class CellSequences(Sequences):
    """Sequences with unseen outcomes. A row is a cell: one state of a person's history in one period.

    Here `is_above` stands for `opens_period`. cpp/include/hsd/unseen.hpp gives the order of the cells.
    """

    #: Cells by levels: how many cells later the person goes on. It is 0 if the level is ruled out, and -1 at her end.
    successor: np.ndarray
    #: Whether each person's first period is drawn from the equilibrium of her history.
    is_stationary: bool
    #: The cut points of an ordered outcome, a row for each equation, once `Outcome.bounded` has set them.
    cuts: Floats | None = None
    #: The variance of each cell's transitory error, where predicted regressors make it more than 1.
    variance: Floats | None = None

    @property
    def opens_period(self) -> Bools:
        """Marks the first cell of each period. The kernel takes that mark where ordinary rows have their outcome."""
        return self.is_above

    @property
    def periods(self) -> Ints:
        """The number of periods of each person, however many cells each has."""
        return self.totals(self.opens_period.astype(np.int64))

    @property
    def tags(self) -> Ints:
        """A hash of each cell's wave, role and successors, by which people with the same cells are found."""
        tags = super().tags
        for offsets in self.successor.T:
            tags = _SUCCESSOR_SCATTER * tags + offsets
        return tags

    def for_kernel(self, index: Floats, loading: Floats, slot: NDArray[np.int32] | None) -> native.Rows:
        """These cells as the kernel's exact methods take them, with their successors, cuts and variances."""
        cut_set = None
        if self.cuts is not None:
            last_set = len(self.cuts) - 1
            cut_set = np.minimum(self.equation, last_set).astype(np.int32)
        cells = native.Cells(self.successor, self.is_stationary, self.cuts, cut_set, self.variance)
        return native.Rows(index, self.is_above, self.starts, loading, slot, None, None, cells)

    def with_variance(self, variance: Floats | None) -> "CellSequences":
        """The cells with these variances of their transitory errors. None changes nothing."""
        if variance is None:
            return self
        return replace(self, variance=variance)
