"""Nodes and weights for the mean, over the two person effects, of the probability of a later outcome.

That probability is a step function of the effects, smoothed by the rows' normal errors. Along an axis in which the
effect is s times as wide as those errors, its Fourier transform times the normal density's falls as
exp(-w^2 / (2 (1 + s^2))). So a trapezoid rule with the spacing 2 pi / (r sqrt(1 + s^2)) misses about exp(-r^2 / 2), and
so does leaving out the nodes beyond the radius r. History makes the function steeper, by an amount that the caller
finds out by comparing two rules.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsd._types import Floats
from hsd.dynamic.joint.after.row_errors import RowErrors

#: An axis with a smaller s^2 gets a single node, which moves a probability by less than this.
_NEGLIGIBLE_VARIANCE = 1e-10


class Nodes(NamedTuple):
    """A rule for the mean over two independent standard normal z."""

    #: The two z, by node.
    points: Floats
    weights: Floats


class Grid(NamedTuple):
    """The axes along which nodes lie, and the s^2 of each."""

    #: The two z by axes.
    axes: Floats
    variances: Floats

    @staticmethod
    def of(errors: Sequence[RowErrors]) -> "Grid":
        """The principal axes of the effects, measured against the other `errors` of main rows and any initial rows."""
        sharpness = np.zeros((2, 2))
        for of_slot in errors:
            correlations = np.array([[1, of_slot.rho], [of_slot.rho, 1]])
            sharpness += of_slot.loadings.T @ np.linalg.solve(correlations, of_slot.loadings)
        variances, axes = np.linalg.eigh(sharpness)
        return Grid(axes, variances)

    def steeper(self, factor: float) -> "Grid":
        """The grid for a function whose s^2 are larger by this `factor`."""
        return Grid(self.axes, factor * self.variances)

    def node_count(self, error: float) -> float:
        """About how many nodes the rule with this `error` has, or somewhat more."""
        return float(np.prod(2 * self._steps_to_edge(error) + 1))

    def nodes(self, error: float) -> Nodes:
        """The rule that misses a probability by about this `error`."""
        radius = _radius(error)
        ticks = []
        for steps, spacing in zip(self._steps_to_edge(error), self._spacings(error), strict=True):
            ticks.append(spacing * np.arange(-steps, steps + 1))
        on_axes = np.reshape(np.meshgrid(*ticks), (2, -1))
        squared_distance = (on_axes**2).sum(axis=0)
        is_inside = squared_distance <= radius**2
        density = np.exp(-squared_distance[is_inside] / 2)
        return Nodes(self.axes @ on_axes[:, is_inside], density / density.sum())

    def _spacings(self, error: float) -> Floats:
        """The distance between nodes along each axis, in the rule with this `error`."""
        return 2 * math.pi / (_radius(error) * np.sqrt(1 + self.variances))

    def _steps_to_edge(self, error: float) -> Floats:
        """How many nodes lie on either side of 0 along each axis, in the rule with this `error`."""
        steps = np.floor(_radius(error) / self._spacings(error))
        return np.where(self.variances > _NEGLIGIBLE_VARIANCE, steps, 0)


def _radius(error: float) -> float:
    """The distance from 0 beyond which two independent standard normal variables lie with the probability `error`."""
    return math.sqrt(-2 * math.log(error))
