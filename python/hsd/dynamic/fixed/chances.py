"""Each main row's chance of a 1 at its person's intercept, and the bias of that, as averages take them."""

from dataclasses import dataclass

import numpy as np

from hsd._types import Floats
from hsd.dynamic.fixed.links import Link
from hsd.inference.surface import Expansion, Slopes


class Chances:
    """Each main row's chance F of a 1, as a function of its index less the person's level."""

    def __init__(self, link: Link, level: Floats) -> None:
        """The chance F(`level` + index). The level is infinite for somebody whose outcome never changes."""
        self._link = link
        self._level = level
        self._changes = np.isfinite(level)

    def derivatives(self, indices: Floats) -> tuple[Floats, Floats, Floats]:
        """The first three derivatives of F at the `indices`, which have shape (1, rows)."""
        index = np.where(self._changes, self._level + indices[0], 0)
        density = self._link.density(index) * self._changes
        return density, density * self._link.relative_slope(index), density * self._link.relative_bend(index)

    def at(self, indices: Floats) -> Expansion:
        """The chances at the `indices`, which have shape (1, rows), with their derivatives."""
        first, _, _ = self.derivatives(indices)
        return _expansion(self._link.chance(self._level + indices[0]), first)

    def slopes_at(self, indices: Floats) -> Slopes:
        """What gives the chances' slope in any variable at the `indices`."""
        first, second, _ = self.derivatives(indices)
        return lambda moves: _expansion(first * moves[0], second * moves[0])


@dataclass(frozen=True)
class BiasOfChances:
    """The bias of each main row's chance F: `of_slope` times F' plus `of_bend` times F''. It counts as known."""

    chances: Chances
    of_slope: Floats
    of_bend: Floats

    def at(self, indices: Floats) -> Expansion:
        """The biases at the `indices`, which have shape (1, rows)."""
        first, second, _ = self.chances.derivatives(indices)
        bias = self.of_slope * first + self.of_bend * second
        return _expansion(bias, np.zeros_like(bias))

    def slopes_at(self, indices: Floats) -> Slopes:
        """What gives the bias of the chances' slope in any variable at the `indices`."""
        _, second, third = self.chances.derivatives(indices)
        bias = self.of_slope * second + self.of_bend * third
        return lambda moves: _expansion(bias * moves[0], np.zeros_like(bias))


def _expansion(values: Floats, by_index: Floats) -> Expansion:
    """Each row's value and its derivative by the one index, in the shapes of an `Expansion`."""
    return Expansion(values[None], by_index[None, None], np.zeros((1, 0, len(values))))
