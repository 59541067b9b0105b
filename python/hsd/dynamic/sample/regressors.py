"""The orthogonalised regressors of the main equation and the initial ones, as one matrix that is never built."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsd._kernel import native
from hsd._types import Floats, Ints
from hsd.dynamic.sequences import Sequences


@dataclass(frozen=True)
class _InitialGroups:
    """The initial rows of a sample, grouped by person."""

    #: The people who have initial rows.
    people: Ints
    #: Where each of those people's initial rows start among all initial rows, and then the number of those rows.
    starts: Ints


@dataclass(frozen=True)
class Regressors:
    """The matrix Q of a model's regressors by its observations, which are the rows or the cells of its likelihood.

    The main equation's regressors come first, and then those of the initial equations. An equation's regressors are 0
    in the observations of the others. Most observations are main ones, so the zeros of the initial regressors there are
    not stored.
    """

    #: The main equation's regressors, by all observations.
    main: Floats
    #: The initial equations' regressors, by the observations at `places` only.
    initial: Floats
    #: The observations that follow an initial equation, in rising order.
    places: Ints

    @staticmethod
    def of(parts: Sequence[Floats], which: Ints) -> "Regressors":
        """Join the regressors of several equations, the main one first.

        Each of the `parts` is one equation's matrix, of shape (its regressors, its observations). `which` gives, for
        each observation of the model, the position in `parts` of the equation that it follows.
        """
        main, *initial = parts
        if not initial:
            return Regressors(main, initial=np.zeros((0, 0)), places=np.zeros(0, dtype=np.int64))
        places = np.flatnonzero(which)
        return Regressors(
            main=_stacked([main], which),
            initial=_stacked(initial, which[places] - 1),
            places=places,
        )

    def __len__(self) -> int:
        """The number of regressors in all equations."""
        return len(self.main) + len(self.initial)

    @property
    def _has_initial(self) -> bool:
        """Whether there are regressors of initial equations, which explain the rows that start a history."""
        return len(self.initial) > 0

    def whole(self) -> Floats:
        """The matrix of all regressors by all observations, with its zeros written out."""
        if not self._has_initial:
            return self.main
        main_regressors, observations = self.main.shape
        matrix = np.vstack([self.main, np.zeros((len(self.initial), observations))])
        matrix[main_regressors:, self.places] = self.initial
        return matrix

    def take(self, rows: Ints) -> "Regressors":
        """The regressors of the observations with these numbers, which may repeat."""
        new_places = np.flatnonzero(np.isin(rows, self.places))
        among_initial = np.searchsorted(self.places, rows[new_places])
        return Regressors(
            main=np.take(self.main, rows, axis=1),
            initial=np.take(self.initial, among_initial, axis=1),
            places=new_places,
        )

    def repeats(self, rows: Ints) -> bool:
        """Whether every observation i has exactly the same regressors as observation `rows[i]`.

        The caller must ensure that the two follow the same equation: the main one, or the same one for initial
        conditions.
        """
        among_initial = np.searchsorted(self.places, rows[self.places])
        return _equals_itself_at(self.main, rows) and _equals_itself_at(self.initial, among_initial)

    def index(self, coefficients: Floats, threads: int) -> Floats:
        """Q'b: each observation's regressors times the `coefficients`, of which the main equation's come first."""
        main_regressors = len(self.main)
        index = native.combine(self.main, coefficients[:main_regressors], threads)
        if self._has_initial:
            index[self.places] = native.combine(self.initial, coefficients[main_regressors:], threads)
        return index

    def cross(self, values: Floats, weights: Floats | None, threads: int) -> Floats:
        """Q diag(`weights`) V', where Q is this matrix of regressors by observations, and V is `values`.

        `values` has shape (k, observations), and the result (regressors, k). Without `weights`, each observation has 1.
        """
        main_products = native.cross(self.main, values, weights, threads)
        if not self._has_initial:
            return main_products
        initial_values = np.take(values, self.places, axis=1)
        initial_weights = None if weights is None else weights[self.places]
        initial_products = native.cross(self.initial, initial_values, initial_weights, threads)
        return np.vstack([main_products, initial_products])

    def by_person(self, values: Floats, rows: Sequences, threads: int) -> Floats:
        """For each person and regressor, the sum over her observations of the regressor times `values`.

        `values` has an entry for each observation, and `rows` says whose each is. The result is (people, regressors).
        """
        main_sums = native.group_sums(self.main, values, rows.starts, threads)
        if not self._has_initial:
            return main_sums
        groups = self._initial_groups(rows)
        initial_sums = np.zeros((rows.count, len(self.initial)))
        initial_sums[groups.people] = native.group_sums(self.initial, values[self.places], groups.starts, threads)
        return np.hstack([main_sums, initial_sums])

    def gram(self, blocks: Floats, rows: Sequences, threads: int) -> Floats:
        """Q B Q', where Q is this matrix of regressors by observations, and B is symmetric with a block per person.

        `blocks[i, t]` is the entry of B that links observation i to the t-th observation of its person. `rows` says
        where each person's observations start.
        """
        main_by_main = native.block_gram(self.main, blocks, rows.starts, threads)
        if not self._has_initial:
            return main_by_main

        groups = self._initial_groups(rows)
        person = np.repeat(groups.people, np.diff(groups.starts))
        position = self.places - rows.starts[person]  # of each initial observation among all of its person's

        # The initial observations at one position take one column of the blocks, and so are done together.
        initial_by_main = np.zeros((len(self.initial), len(self.main)))
        for t in np.unique(position):
            links = np.ascontiguousarray(blocks[:, t])
            sums_by_person = native.group_sums(self.main, links, rows.starts, threads)
            sums = sums_by_person.T.take(person, axis=1)
            is_at_position = (position == t).astype(np.float64)
            initial_by_main += native.cross(self.initial, sums, is_at_position, threads)

        partner_positions = position[_partners(groups)]
        initial_blocks = blocks[self.places[:, None], partner_positions]
        initial_by_initial = native.block_gram(self.initial, initial_blocks, groups.starts, threads)
        return np.block([[main_by_main, initial_by_main.T], [initial_by_main, initial_by_initial]])

    def _initial_groups(self, rows: Sequences) -> _InitialGroups:
        """Group by person the observations that follow an equation for the initial conditions.

        `rows` says where each person's observations start. The result has the `people` with any initial observation.
        Its `starts` say where each one's begin among the initial observations, and end with the number of those.
        """
        starts_of_everybody = np.searchsorted(self.places, rows.starts)
        people = np.flatnonzero(np.diff(starts_of_everybody))
        starts = np.append(starts_of_everybody[people], len(self.places))
        return _InitialGroups(people, starts)


def standardised(columns: Floats) -> Floats:
    """Regressors, one to a row of the array, less their means and scaled to length 1. A constant one becomes 0."""
    centred = columns - columns.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    centred /= np.maximum(lengths, np.finfo(float).tiny)
    return centred


def _partners(groups: _InitialGroups) -> Ints:
    """For each observation of an initial-conditions equation, the positions of all such observations of its person.

    Positions count initial observations only, and `groups` says where each person's start. If one person has two and
    the next has one, the result is [[0, 1], [0, 1], [2, 2]]. A short row, like the last, is padded with positions that
    are valid but mean nothing.
    """
    counts = np.diff(groups.starts)
    first_of_person = np.repeat(groups.starts[:-1], counts)
    partners = first_of_person[:, None] + np.arange(counts.max())
    last = len(first_of_person) - 1
    return np.minimum(partners, last)


def _equals_itself_at(regressors: Floats, sources: Ints) -> bool:
    """Whether each regressor, a row of the array, has in every observation i the value of observation `sources[i]`."""
    return all(np.array_equal(regressor, regressor[sources]) for regressor in regressors)


def _stacked(parts: Sequence[Floats], which: Ints) -> Floats:
    """One matrix of regressors by observations, in which part k fills the observations where `which` is k.

    Each part has regressors of its own, below those of the parts before it. They are 0 in the other observations.
    """
    regressors = sum(len(part) for part in parts)
    stacked = np.zeros((regressors, len(which)))
    top = 0
    for number, part in enumerate(parts):
        bottom = top + len(part)
        stacked[top:bottom, which == number] = part
        top = bottom
    return stacked
