"""The rows of two equations as the kernel takes them, and the people over whom their likelihood sums.

The kernel sees a row through five *arguments*: the index of each equation, the width of the range in which each latent
value lies, and rho. The first four have regressors. Each of them is linear in coefficients of its own, which
standard_form.py makes of the parameters. A row's *slot* is 0 if it is a main row, and 1 if it is an initial one.

    outcome     regressors of the index                     its coefficients       regressors of the width
    binary      q                                           b                      none
    ordered     q, with -1 for the cut next to the level    b, with the cuts       1 and -1 for the cuts on either side
    censored    q and -e, where y = q'c + e                 (b - c, 1) / sigma     none

A censored outcome enters by its least-squares residual e, so that a large mean costs no digits.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.dynamic.sample.regressors import Regressors
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences

#: A subsample keeps at least so many people, or all, of each pair of first outcomes. So no level goes missing.
_LEAST_OF_A_KIND = 20

#: The number of the first equation's index among the arguments, and that of its width. The second's follows each.
INDEX = 0
WIDTH = 2

# What a row shows of a latent value that has no levels of its own to number. An outcome that is not seen has 0.
_BELOW = 1
_ABOVE = 2
_AT_POINT = 3


@dataclass(frozen=True)
class KernelRows:
    """People's rows, with what was seen of both latent values, and the people's weights."""

    #: The first equation's sequences, which say whose each row is and whether it is initial.
    rows: Sequences
    #: The regressors of both indices, and then of both widths.
    regressors: tuple[Regressors, ...]
    #: By equation and row, whether the latent value is bounded from below.
    is_above: Bools
    #: By equation and row: 0 at a point, 1 between two cut points, and else infinite. None if all are infinite.
    width: Floats | None
    has_second: Bools
    #: For each row, a number that tells apart its pair of discrete outcomes or kinds of censoring.
    cell: Ints
    weights: Floats
    #: For each equation, the working coefficients c that were taken out of a censored outcome. Else zeros.
    centres: tuple[Floats, ...]
    #: For each equation, the root mean square of that outcome's residual e in each slot. Else it is empty.
    residual_sizes: tuple[list[float], ...]

    @functools.cached_property
    def row_weights(self) -> Floats:
        """The weight of each row, which is its person's."""
        return self.rows.spread(self.weights)

    def by_row(self, row_weights: Floats) -> "KernelRows":
        """The same rows, each as a person with one of the `row_weights`. That is valid only without person effects."""
        rows = replace(self.rows, starts=np.arange(len(self.rows) + 1))
        return replace(self, rows=rows, weights=row_weights)

    def thinned(self, most_rows: int) -> "KernelRows":
        """People with about `most_rows` rows in all, who stand for everybody, whatever the order of the data.

        Among those whose first rows have the same outcomes, they are evenly spread by weight over a sum of regressors.
        """
        if len(self.rows) <= most_rows:
            return self
        people_per_weight = most_rows / self.row_weights.sum()
        key = self._sorting_key()
        first_cell = self.cell[self.rows.starts[:-1]]

        weights = np.zeros(self.rows.count)
        for cell in np.flatnonzero(np.bincount(first_cell)):
            members = np.flatnonzero(first_cell == cell)
            members = members[np.argsort(key[members])]
            cumulative = np.cumsum(self.weights[members])
            count = max(round(cumulative[-1] * people_per_weight), _LEAST_OF_A_KIND)
            if count >= len(members):
                weights[members] = self.weights[members]
                continue
            stride = cumulative[-1] / count
            chosen = members[np.searchsorted(cumulative, stride * (np.arange(count) + 0.5))]
            np.add.at(weights, chosen, stride)
        kept = np.flatnonzero(weights)
        return self._of_people(kept, weights[kept])

    def _sorting_key(self) -> Floats:
        """For each person, an arbitrary combination of her regressors and outcomes. Only like people share a value."""
        by_row = np.cos(np.arange(self.cell.max() + 1))[self.cell]
        first = 1.0
        for regressors in self.regressors[INDEX:WIDTH]:
            coefficients = np.cos(first + np.arange(len(regressors)))
            by_row += regressors.index(coefficients, 1)
            first += len(regressors)
        return self.rows.totals(by_row)

    def _of_people(self, people: Ints, weights: Floats) -> "KernelRows":
        """The `people` at these positions, with new `weights`."""
        rows, source = self.rows.of_people(people)
        return replace(
            self,
            rows=rows,
            regressors=tuple(regressors.take(source) for regressors in self.regressors),
            is_above=self.is_above.take(source, axis=1),
            width=None if self.width is None else self.width.take(source, axis=1),
            has_second=self.has_second[source],
            cell=self.cell[source],
            weights=weights,
        )


class _MarginRows(NamedTuple):
    """One equation's part of the fields of `KernelRows`."""

    of_index: Regressors
    of_width: Regressors
    is_above: Bools
    width: Floats
    #: A number from 1 for a discrete outcome's level, or a censored one's side.
    level: Ints
    centre: Floats
    residual_sizes: list[float]


def kernel_rows_of(sample: JointSample) -> KernelRows:
    """The people of a `sample`. Where sampling weights change from row to row, each row is a person."""
    first_margin, second_margin = sample.margins
    rows = first_margin.sequences
    has_second = sample.has_second
    first = _rows_of(first_margin)
    second = _rows_of(second_margin)
    if not has_second.all():
        second = _among_all_rows(second, has_second, first_margin.q.places)

    width = np.array([first.width, second.width])
    people = KernelRows(
        rows=rows,
        regressors=(first.of_index, second.of_index, first.of_width, second.of_width),
        is_above=np.array([first.is_above, second.is_above]),
        width=None if np.isinf(width).all() else width,
        has_second=has_second,
        cell=first.level * (second.level.max() + 1) + second.level,
        weights=first_margin.weights,
        centres=(first.centre, second.centre),
        residual_sizes=(first.residual_sizes, second.residual_sizes),
    )
    if sample.units.shares is None:
        return people
    return people.by_row(row_weights_of(sample))


def row_weights_of(sample: JointSample) -> Floats:
    """The weight that the data give to each row of the likelihood."""
    return sample.units.weighting.values(sample.units.table)


def is_uncensored(margin: Sample) -> Bools:
    """Marks the rows of one `margin` whose outcome is the latent value itself. A discrete outcome has none."""
    rows = margin.sequences
    if rows.limits is None or rows.value is None:
        return np.zeros(len(rows), dtype=bool)
    left, right = rows.limits.T
    return (left < rows.value) & (rows.value < right)


def _rows_of(margin: Sample) -> _MarginRows:
    """What the kernel needs of one equation, in the rows of that `margin`."""
    rows = margin.sequences
    q = margin.q
    outcome = margin.equations.outcome
    cuts = outcome.cut_positions
    unit_steps = np.arange(len(cuts), dtype=np.float64)
    _, bounded = outcome.bounded(unit_steps, np.zeros(len(rows)), rows)
    width = np.full(len(rows), np.inf) if bounded.width is None else bounded.width

    of_index = q
    of_width = Regressors(q.main[:0], np.zeros((0, len(q.places))), q.places)
    centre = np.zeros(len(q))
    residual_sizes = []
    level = np.select([width == 0, bounded.is_above], [_AT_POINT, _ABOVE], _BELOW)
    if len(cuts):
        of_index, of_width = _with_cuts(margin, bounded)
        level = 1 + margin.outcome.astype(np.int64)
    if outcome.scalars:
        centre = _least_squares(q, margin.outcome)
        residuals = margin.outcome - q.index(centre, 1)
        of_index = _with_column(q, -residuals)
        by_slot = (residuals[~rows.is_initial], residuals[rows.is_initial])
        residual_sizes = [float(np.sqrt(np.mean(part**2))) for part in by_slot if len(part)]
    return _MarginRows(of_index, of_width, bounded.is_above, width, level, centre, residual_sizes)


def _with_cuts(margin: Sample, bounded: Sequences) -> tuple[Regressors, Regressors]:
    """The regressors of an ordered outcome's index and of its width. The `bounded` rows have their sides and widths."""
    q = margin.q
    outcome = margin.equations.outcome
    cuts = outcome.cut_positions
    assert bounded.width is not None
    by_row = replace(bounded, starts=np.arange(len(bounded) + 1))
    # `cut_derivatives` is the chain rule: it turns a function's slopes by each row's index and width into its slopes
    # by the cuts. With slopes of 1 and 0 that function is the index itself, and with 0 and 1 it is the width, where
    # that is finite. Both are linear in the cuts, so their slopes are their regressors.
    zeros = np.zeros(len(bounded))
    ones = np.ones(len(bounded))
    ones_between_cuts = np.isfinite(bounded.width).astype(np.float64)
    index_by_cuts = outcome.cut_derivatives(ones, zeros, by_row).T
    width_by_cuts = outcome.cut_derivatives(zeros, ones_between_cuts, by_row).T

    is_main = cuts < len(q.main)
    main = q.main.copy()
    main[cuts[is_main]] += index_by_cuts[is_main]
    initial = q.initial.copy()
    initial[cuts[~is_main] - len(q.main)] += index_by_cuts[~is_main][:, q.places]
    initial_widths = width_by_cuts[~is_main].take(q.places, axis=1)
    return Regressors(main, initial, q.places), Regressors(width_by_cuts[is_main], initial_widths, q.places)


def _least_squares(q: Regressors, values: Floats) -> Floats:
    """The coefficients of the regression of `values` on the orthogonalised regressors `q`."""
    sums_of_squares = np.concatenate([np.einsum("kn,kn->k", part, part) for part in (q.main, q.initial)])
    return q.cross(values[None], None, 1)[:, 0] / sums_of_squares


def _with_column(q: Regressors, column: Floats) -> Regressors:
    """The regressors `q`, with a further `column` at the end of the main equation's, and of any initial equation's."""
    main = np.vstack([q.main, column])
    if not len(q.places):
        return replace(q, main=main)
    main[-1, q.places] = 0
    return Regressors(main, np.vstack([q.initial, column[q.places]]), q.places)


def _among_all_rows(selected: _MarginRows, has_second: Bools, initial_places: Ints) -> _MarginRows:
    """The second equation's `selected` rows, spread over all rows. Those that `has_second` does not mark get fillers.

    `initial_places` are the positions of the initial rows among all.
    """

    def spread(regressors: Regressors) -> Regressors:
        main = _filled(regressors.main, has_second, 0)
        initial = _filled(regressors.initial, has_second[initial_places], 0)
        return Regressors(main, initial, initial_places)

    return selected._replace(
        of_index=spread(selected.of_index),
        of_width=spread(selected.of_width),
        is_above=_filled(selected.is_above, has_second, False),
        width=_filled(selected.width, has_second, np.inf),
        level=_filled(selected.level, has_second, 0),
    )


def _filled(values: np.ndarray, is_given: Bools, filler: float) -> np.ndarray:
    """The `values` spread along their last axis over the places that `is_given` marks, and a `filler` elsewhere."""
    filled = np.full((*values.shape[:-1], len(is_given)), filler, dtype=values.dtype)
    filled[..., is_given] = values
    return filled
