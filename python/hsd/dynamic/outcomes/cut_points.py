"""Which cut points of an ordered outcome bound which level, in which equation.

The main equation and each initial one have a cut below every level that their rows have, but the lowest. All these
*cuts* are numbered from 0, equation after equation. Two more numbers follow them, for minus and plus infinity.

Take the levels 0, 1 and 2, of which the initial rows lack 1. The main equation has cuts 0 and 1, the initial one has
cut 2, and 3 and 4 are the infinities:

    equation    below each level    above each level    boundaries
    main        3  0  1             0  1  4             0  1
    initial     3  2  2             2  2  4             2  2
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsd._types import Floats, Ints


class EquationLevels(NamedTuple):
    """The part that one equation has in an ordered outcome."""

    #: Where the equation's coefficients begin among the model's. Its cuts come first.
    first_coefficient: int
    #: The positions of the levels that its rows have, in order.
    levels: tuple[int, ...]

    @property
    def n_cuts(self) -> int:
        """How many cut points the equation has: one between each two neighbouring levels of its rows."""
        return len(self.levels) - 1


class LevelEnds(NamedTuple):
    """For each row, the numbers of the cuts below and above its level."""

    below: Ints
    above: Ints


class CutPoints:
    """The numbering of an ordered outcome's cuts over all its equations. The last equation serves any further ones."""

    def __init__(self, equations: Sequence[EquationLevels], n_levels: int) -> None:
        """Number the cut points of an ordered outcome with `n_levels` levels, from 0, equation after equation.

        `equations` gives, for the main equation and then each initial one, the levels that its rows have and where its
        coefficients begin. Two further numbers stand for minus and plus infinity.
        """
        n_equations = len(equations)
        self.count = sum(equation.n_cuts for equation in equations)
        #: How many numbers there are, with the two infinities.
        self.count_with_infinities = self.count + 2
        minus_infinity = self.count
        plus_infinity = self.count + 1

        #: Where each cut stands among the model's coefficients.
        self.positions = np.empty(self.count, dtype=np.int64)
        #: For each cut, the number of the first cut of its equation.
        self._first_cut = np.empty(self.count, dtype=np.int64)
        #: By equation and level, the numbers of the cuts below and above that level.
        self._below = np.empty((n_equations, n_levels), dtype=np.int64)
        self._above = np.empty_like(self._below)
        #: By equation, the number of the cut between levels 0 and 1, of that between levels 1 and 2, and so on.
        self.boundaries = np.empty((n_equations, n_levels - 1), dtype=np.int64)

        first_cut = 0
        for place, equation in enumerate(equations):
            cuts = list(range(first_cut, first_cut + equation.n_cuts))
            self.positions[cuts] = equation.first_coefficient + np.arange(equation.n_cuts)
            self._first_cut[cuts] = first_cut

            # A level that the equation lacks has one cut at both its ends, and so a probability of 0.
            self._below[place] = first_cut
            self._above[place] = first_cut
            edges = np.array([minus_infinity, *cuts, plus_infinity])
            levels = list(equation.levels)
            self._below[place, levels] = edges[:-1]
            self._above[place, levels] = edges[1:]

            # The boundary under a level is the edge that has the equation's lower levels beneath it.
            n_levels_beneath = np.searchsorted(levels, np.arange(1, n_levels))
            self.boundaries[place] = edges[n_levels_beneath]
            first_cut += equation.n_cuts

    def are_in_order(self, cuts: Floats) -> bool:
        """Whether `cuts`, the cut points of one equation after another, rise strictly within each equation."""
        in_same_equation = np.diff(self._first_cut) == 0
        gaps = np.diff(cuts)[in_same_equation]
        return bool((gaps > 0).all())

    def distances(self, cuts: Floats) -> Floats:
        """Each cut point less the first cut point of its equation, with -inf and +inf appended for the outer bounds.

        `cuts` has the cut points of one equation after another. With one equation, [0.5, 2] gives [0, 1.5, -inf, inf].
        """
        from_first_cut = cuts - cuts[self._first_cut]
        return np.append(from_first_cut, [-np.inf, np.inf])

    def chain(self, by_distances: Floats) -> Floats:
        """Turn derivatives by each cut point's distance from its equation's first into derivatives by the cut points.

        `by_distances` is people by cut points, with two further columns for the infinite ends, which are dropped. A
        distance is its cut minus the first cut, so the first cut gets minus each derivative too.
        """
        by_finite_distances = by_distances[:, : self.count]
        picks_first_cut = np.eye(self.count)[self._first_cut]
        return by_finite_distances - by_finite_distances @ picks_first_cut

    def ends_of(self, equation: Ints, level: Floats | int) -> LevelEnds:
        """For each row, the positions of the cut points below and above its `level`, in the array of `distances`.

        `level` counts from 0, and may be one for all rows. `equation` is 0 for a row of the main equation, and from 1
        for the initial ones. The outer ends of the extreme levels point to that array's infinities.
        """
        n_levels = self._below.shape[1]
        position = np.asarray(level, dtype=np.int64)
        flat_position = self._serving(equation) * n_levels + position
        below = self._below.ravel()[flat_position]
        above = self._above.ravel()[flat_position]
        return LevelEnds(below, above)

    def boundaries_of(self, equation: Ints) -> Ints:
        """For each row, which cut points divide level 0 from level 1, level 1 from level 2, and so on.

        The result has shape (rows, levels - 1), and holds positions in the array that `distances` returns. `equation`
        is 0 for a row of the main equation, and from 1 for the initial ones.
        """
        return self.boundaries[self._serving(equation)]

    def _serving(self, equation: Ints) -> Ints:
        """For each row, the number of the equation whose cut points it uses.

        `equation` is 0 for a row of the main equation, and 1, 2, ... for a person's successive initial rows. If there
        are more initial rows than initial equations, the last equation serves the rest.
        """
        return np.minimum(equation, len(self.boundaries) - 1)
