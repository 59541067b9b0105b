"""The orthogonalised regressors of the main equation and the initial ones, as one matrix that is never built."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsd._kernel import native
from hsd._types import Floats, Ints
from hsd.dynamic.sequences import Sequences


@dataclass(frozen=True)
class Regressors:
    """Each array has a row for each regressor. An equation's regressors are 0 in the rows of the others."""

    main: Floats
    #: Only for the rows at `places`, which follow the initial equations.
    initial: Floats
    places: Ints

    @staticmethod
    def of(parts: Sequence[Floats], which: Ints) -> "Regressors":
        """From each equation's own rows, and the equation that each row follows."""
        if len(parts) == 1:
            return Regressors(parts[0], np.zeros((0, 0)), np.zeros(0, dtype=np.int64))
        places = np.flatnonzero(which)
        return Regressors(_stacked(parts[:1], which), _stacked(parts[1:], which[places] - 1), places)

    def __len__(self) -> int:
        return len(self.main) + len(self.initial)

    def whole(self) -> Floats:
        if not len(self.initial):
            return self.main
        whole = np.vstack([self.main, np.zeros((len(self.initial), self.main.shape[1]))])
        whole[len(self.main) :, self.places] = self.initial
        return whole

    def take(self, rows: Ints) -> "Regressors":
        places = np.flatnonzero(np.isin(rows, self.places))
        initial = np.take(self.initial, np.searchsorted(self.places, rows[places]), axis=1)
        return Regressors(np.take(self.main, rows, axis=1), initial, places)

    def repeats(self, rows: Ints) -> bool:
        """Whether each row equals the one that `rows` gives for it, which must follow the same equation."""
        parts = (self.main, rows), (self.initial, np.searchsorted(self.places, rows[self.places]))
        return all(np.array_equal(column, column[source]) for part, source in parts for column in part)

    def index(self, coefficients: Floats, threads: int) -> Floats:
        index = native.combine(self.main, coefficients[: len(self.main)], threads)
        if len(self.initial):
            index[self.places] = native.combine(self.initial, coefficients[len(self.main) :], threads)
        return index

    def cross(self, values: Floats, weights: Floats | None, threads: int) -> Floats:
        """Each regressor's weighted product with each row of `values`."""
        main = native.cross(self.main, values, weights, threads)
        if not len(self.initial):
            return main
        own = None if weights is None else weights[self.places]
        return np.vstack([main, native.cross(self.initial, np.take(values, self.places, axis=1), own, threads)])

    def by_person(self, values: Floats, rows: Sequences, threads: int) -> Floats:
        """Each person's sum of the values times each regressor."""
        main = native.group_sums(self.main, values, rows.starts, threads)
        if not len(self.initial):
            return main
        people, starts = self._groups(rows)
        initial = np.zeros((rows.count, len(self.initial)))
        initial[people] = native.group_sums(self.initial, values[self.places], starts, threads)
        return np.hstack([main, initial])

    def gram(self, blocks: Floats, rows: Sequences, threads: int) -> Floats:
        """Q B Q' for a symmetric B. `blocks` links each row to each row of its person."""
        main = native.block_gram(self.main, blocks, rows.starts, threads)
        if not len(self.initial):
            return main
        people, starts = self._groups(rows)
        counts, side = np.diff(starts), np.zeros((len(self.initial), len(self.main)))
        person = np.repeat(people, counts)
        position = self.places - rows.starts[person]
        for t in np.unique(position):
            sums = native.group_sums(self.main, np.ascontiguousarray(blocks[:, t]), rows.starts, threads)
            sums = sums.T.take(person, axis=1)
            side += native.cross(self.initial, sums, (position == t) * 1.0, threads)
        partners = np.minimum(np.repeat(starts[:-1], counts)[:, None] + np.arange(counts.max()), len(person) - 1)
        initial = native.block_gram(self.initial, blocks[self.places[:, None], position[partners]], starts, threads)
        return np.block([[main, side.T], [side, initial]])

    def _groups(self, rows: Sequences) -> tuple[Ints, Ints]:
        """The people who have initial rows, and where those start among `places`."""
        bounds = np.searchsorted(self.places, rows.starts)
        people = np.flatnonzero(np.diff(bounds))
        return people, np.append(bounds[people], len(self.places))


def _stacked(parts: Sequence[Floats], which: Ints) -> Floats:
    stacked, top = np.zeros((sum(map(len, parts)), len(which))), 0
    for k, part in enumerate(parts):
        stacked[top : top + len(part), which == k] = part
        top += len(part)
    return stacked
