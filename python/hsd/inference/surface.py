"""Each row's prediction as a function of its indices, with the derivatives that the delta method needs.

A model may give those in closed form. Otherwise they are differences, in arguments of order one.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from hsd._types import Floats
from hsd.inference.delta import Nudge

#: The step of a difference, in an index's own unit. With five points, the error of a slope is below 1e-11.
_INDEX_STEP = 2e-3

#: From the indices, of shape (equations, rows), and all natural values, to the prediction for each row.
Function = Callable[[Floats, Floats], Floats]


class Expansion(NamedTuple):
    """A quantity for each row and each of some levels of the outcome, with its first derivatives."""

    #: Shape (levels, rows).
    values: Floats
    #: The derivatives by the indices, with shape (levels, equations, rows).
    by_indices: Floats
    #: Those by the other parameters that the prediction reads, with shape (levels, parameters, rows).
    by_others: Floats


#: From how fast each row's indices move with a variable, of shape (equations, rows), to the prediction's slope in it.
Slopes = Callable[[Floats], Expansion]


class Surface(Protocol):
    """The predictions of one or more levels of an outcome, at the estimates, as functions of each row's indices."""

    def at(self, indices: Floats) -> Expansion:
        """The predictions at the `indices`, which have shape (equations, rows), with their derivatives."""

    def slopes_at(self, indices: Floats) -> Slopes:
        """What gives the predictions' slope in any variable at the `indices`. All variables share its work."""


class Differenced:
    """The surface of one prediction, whose derivatives are numerical."""

    def __init__(
        self, function: Function, params: Floats, units: Sequence[float], nudges: Sequence[Nudge | None]
    ) -> None:
        """Prepare to difference a `function` of the indices and of all parameters, whose estimates are `params`.

        `units` has the change in each index over which the prediction bends. For each other parameter that the function
        reads, `nudges` has the two points of its difference, or None if the derivative is not needed.
        """
        self._function = function
        self._params = params
        self._units = units
        self._nudges = nudges

    def at(self, indices: Floats) -> Expansion:
        """The prediction at the `indices`, which have shape (equations, rows), with its derivatives."""
        values = self._function(indices, self._params)
        gradient = self._gradient(self._params, indices)
        by_others = self._by_others(functools.partial(self._function, indices), values.shape)
        return Expansion(values[None], gradient[None], by_others[None])

    def slopes_at(self, indices: Floats) -> Slopes:
        """What gives the prediction's slope in any variable at the `indices`, from its second derivatives there."""
        gradient = self._gradient(self._params, indices)
        hessian = self._by_indices(functools.partial(self._gradient, self._params), indices)
        gradient_by_others = self._by_others(lambda params: self._gradient(params, indices), gradient.shape)

        def slope(index_slopes: Floats) -> Expansion:
            parts = (gradient, hessian, gradient_by_others)
            return Expansion(*((part * index_slopes).sum(axis=-2)[None] for part in parts))

        return slope

    def _gradient(self, params: Floats, indices: Floats) -> Floats:
        """Each row's derivatives of the prediction at `params` by the `indices`. Both have shape (equations, rows)."""
        return self._by_indices(lambda moved: self._function(moved, params), indices)

    def _by_indices(self, function: Callable[[Floats], Floats], indices: Floats) -> Floats:
        """The derivatives of `function(indices)` by each equation's index X b, along a new first axis.

        `indices` has shape (equations, rows), and the function treats each row on its own. The derivatives come from
        the five-point rule f' = (8 (f(x + h) - f(x - h)) - (f(x + 2h) - f(x - 2h))) / 12h.
        """
        derivatives = []
        for k, unit in enumerate(self._units):
            step = np.zeros((len(indices), 1))
            step[k] = _INDEX_STEP * unit
            near = function(indices + step) - function(indices - step)
            far = function(indices + 2 * step) - function(indices - 2 * step)
            derivatives.append((8 * near - far) / (12 * _INDEX_STEP * unit))
        return np.array(derivatives)

    def _by_others(self, function: Callable[[Floats], Floats], shape: tuple[int, ...]) -> Floats:
        """The derivatives of `function`, which maps all parameters to an array of this `shape`, along a new first axis.

        They are by the parameters that the prediction reads other than through X b, such as a variance or a cut point.
        """
        derivatives = np.zeros((len(self._nudges), *shape))
        for position, nudge in enumerate(self._nudges):
            if nudge is not None:
                derivatives[position] = (function(nudge.high) - function(nudge.low)) / nudge.width
        return derivatives
