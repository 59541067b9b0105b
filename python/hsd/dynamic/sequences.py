"""Sequences of outcomes as the error structures and the kernel see them."""

import functools
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hsd._errors import InputError
from hsd._kernel import native
from hsd._machine import require_peak_memory
from hsd._types import Bools, Floats, Ints

#: The number of entries that the covariance matrices of one grid of people may have in all.
_GRID_ENTRIES = 1 << 21
#: The kernel keeps a number for each row and node. Where a large group's outcomes are all alike, it has room for about
#: 450 nodes, and briefly also the 200 or so from which that grew.
_FLOATS_AN_ALIKE_ROW = 650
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
        """The number of periods between each two rows of a person, with shape (people, rows, rows).

        If all the people have the same times, the first axis may have length 1.
        """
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
        """The number of rows of all people together."""
        return len(self.is_above)

    @property
    def count(self) -> int:
        """The number of people."""
        return len(self.starts) - 1

    @property
    def sign(self) -> Floats:
        """1 for each row whose latent index is above 0, and -1 for the others."""
        return np.where(self.is_above, 1.0, -1.0)

    @property
    def ones(self) -> Ints:
        """Each person's number of rows whose latent index is above 0, as it is for a binary outcome of 1."""
        return self.totals(self.is_above.astype(np.int64))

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
        """The number of periods from the previous row to each row. It means nothing in a person's first row."""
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

    def require_few_periods(self, feature: str, alternative: str) -> None:
        """Refuse a person with more periods than a model with this `feature` takes, and offer an `alternative`."""
        longest = self.periods.max()
        if longest > native.MAX_PERIODS:
            raise InputError(
                f"A person has {longest:,} periods. The limit is {native.MAX_PERIODS:,} with {feature}. If the rows "
                f"are the members of a group, and not periods, use {alternative}."
            )

    def require_room_for_effect(self, threads: int) -> None:
        """Refuse groups so large that memory cannot hold the integrals over their normal effects on so many `threads`.

        A group whose outcomes are all alike bounds its effect on one side only, and so needs by far the most nodes.
        """
        is_large = self.periods > native.MAX_PERIODS
        if not is_large.any():
            return
        outcome = self.is_above if self.value is None else self.value
        first_outcome = self.spread(outcome[self.starts[:-1]])
        is_alike = self.totals(outcome != first_outcome) == 0
        sizes = np.sort(self.lengths[is_large & is_alike])
        sizes_at_once = sizes[-threads:]
        if not len(sizes_at_once):
            return
        advice = "Use fewer of its rows, or errors='iid' with the group's column as cluster= in fit()."
        if len(sizes_at_once) > 1:
            advice += " Each thread holds one such group, so fit(threads=1) needs less."
        what = f"The random effect of a group with the same outcome in all its {sizes[-1]:,} rows"
        require_peak_memory(_FLOATS_AN_ALIKE_ROW * float(sizes_at_once.sum()), what, advice)

    @property
    def tags(self) -> Ints:
        """A hash of each row's time, outcome and censoring limits, and of whether it starts a history.

        It serves to find people whose rows are identical.
        """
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
        """The number of each row's equation: 0 for the main one, and from 1 for rows that start a history."""
        if self.order is None:
            return self.is_initial.astype(np.int64)
        return self.order

    def for_kernel(self, index: Floats, loading: Floats, slot: NDArray[np.int32] | None) -> native.Rows:
        """These rows in the form that the compiled integration routines take.

        `index` is each row's x'b. `loading` has the weights that the person effect may have in a row's error, and
        `slot` has each row's position among those; None gives all rows the first.
        """
        return native.Rows(index, self.is_above, self.starts, loading, slot, self.period, self.width)

    def with_variance(self, variance: Floats | None) -> "Sequences":
        """The rows unchanged. `variance` must be None, as only `CellSequences` has an error variance for each row."""
        assert variance is None
        return self

    def spread(self, by_person: np.ndarray) -> np.ndarray:
        """Each person's value in `by_person`, repeated for each of her rows."""
        return np.repeat(by_person, self.lengths)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Each person's sum of the values of her rows."""
        return np.add.reduceat(values, self.starts[:-1])

    def by_wave(self, values: Floats, count: int) -> Floats:
        """The rows' `values` in a table of people by the model's `count` times, with 0 where a person has no row."""
        person = self.spread(np.arange(self.count))
        table = np.zeros((self.count, count))
        table[person, self.wave] = values
        return table

    def of_people(self, people: Ints, lengths: Ints | None = None) -> Excerpt:
        """The sequences of the people at these positions, who may repeat, and where each of their rows came from.

        `lengths` says how many of each person's first rows to take. By default all are taken.
        """
        if lengths is None:
            lengths = self.lengths[people]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        shift = self.starts[people] - starts[:-1]
        source = np.repeat(shift, lengths) + np.arange(starts[-1])
        return Excerpt(self.take(source, starts), source)

    def take(self, rows: Ints, starts: Ints) -> "Sequences":
        """New sequences made of the `rows` at these positions.

        `starts` has each person's first row among the new ones, and then their total number.
        """
        taken = {}
        for field in fields(self):
            values = getattr(self, field.name)
            is_by_row = np.ndim(values) > 0 and field.name not in ("starts", "cuts")
            if is_by_row:
                taken[field.name] = values[rows]
        return replace(self, starts=starts, **taken)

    def grids(self) -> Iterator[Grid]:
        """All people's rows in batches, padded to rectangles, and small enough to hold a covariance matrix a person."""
        batch_size = max(1, _GRID_ENTRIES // self.longest**2)
        for first in range(0, self.count, batch_size):
            end = min(first + batch_size, self.count)
            yield self._grid(slice(first, end))

    def _grid(self, people: slice) -> Grid:
        """The rows of these `people` as arrays of people by rows, padded by repeating each person's last row.

        If all these people agree in `period`, `wave` and `is_initial`, those three arrays hold only the first person,
        so that one covariance matrix can serve them all.
        """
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
        """Marks the first of each period's rows, of which there is one for each history that the person may have had.

        The mark is stored in `is_above`, since the compiled code takes it where ordinary rows have their outcome.
        """
        return self.is_above

    @property
    def periods(self) -> Ints:
        """The number of periods of each person. A period has a row for each history that she may have had."""
        return self.totals(self.opens_period.astype(np.int64))

    @property
    def tags(self) -> Ints:
        """A hash of each row's time and equation, and of the rows to which each outcome leads from it.

        A row is one history that a person may have had in one period. The hash serves to find people with identical
        rows.
        """
        tags = super().tags
        for offsets in self.successor.T:
            tags = _SUCCESSOR_SCATTER * tags + offsets
        return tags

    def for_kernel(self, index: Floats, loading: Floats, slot: NDArray[np.int32] | None) -> native.Rows:
        """These rows, one for each possible history in each period, in the form that the compiled integration takes.

        `index` is each row's x'b. `loading` has the weights that the person effect may have in a row's error, and
        `slot` has each row's position among those; None gives all rows the first.
        """
        cut_set = None
        if self.cuts is not None:
            # Each equation has a set of cut points. Any that lacks one takes the last.
            last_set = len(self.cuts) - 1
            cut_set = np.minimum(self.equation, last_set).astype(np.int32)
        cells = native.Cells(self.successor, self.is_stationary, self.cuts, cut_set, self.variance)
        # The two Nones are the periods and the widths of intervals, which only ordinary rows need.
        return native.Rows(index, self.is_above, self.starts, loading, slot, None, None, cells)

    def with_variance(self, variance: Floats | None) -> "CellSequences":
        """A copy in which each row's transitory error has the given `variance`. None changes nothing.

        A row is one history that a person may have had in one period. The variance exceeds 1 where a missing regressor
        was replaced by a prediction, whose error adds to the model's own.
        """
        if variance is None:
            return self
        return replace(self, variance=variance)
