"""A quantity of two equations as the shared code for effects takes it: a function of indices, with derivatives."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hsd._types import Floats, Ints
from hsd.design.table import Table
from hsd.dynamic.joint.after.expectations.duals import Dual, Number, value_of
from hsd.dynamic.joint.after.expectations.inputs import Inputs, Shape
from hsd.dynamic.joint.after.expectations.quantities import Quantity
from hsd.inference.average import Index
from hsd.inference.estimate import Estimate
from hsd.inference.surface import Expansion, Slopes

#: A formula takes so many rows at a time, so that its hundreds of intermediate arrays stay in the cache.
_ROWS_AT_A_TIME = 8192


@dataclass(frozen=True, eq=False)
class JointPrediction:
    """A `quantity` at the estimates, whose parameters outside the indices are the `shape`."""

    quantity: Quantity
    shape: Shape
    #: Two equations have no parameter inside their regressors.
    inside: Mapping[int, Mapping[str, Floats]] = field(default_factory=dict)

    @property
    def indices(self) -> Sequence[Index]:
        """The indices X b on which the quantity depends."""
        return self.quantity.indices

    @property
    def reads(self) -> Sequence[int]:
        """The positions of the parameters that it may read beside the indices."""
        return self.shape.places

    def surface(self, table: Table, estimate: Estimate) -> "JointSurface":
        """The quantity for the rows of `table`, as a function of their indices. The shape has the `estimate`."""
        self.quantity.require_integrable()
        return JointSurface(self, table)


class _Block(NamedTuple):
    """A number for some rows of a table."""

    rows: Ints | slice
    number: Number


class JointSurface:
    """A prediction for the rows of a table. The variables of its duals are indices, and positions of parameters."""

    def __init__(self, prediction: JointPrediction, table: Table) -> None:
        """Prepare to evaluate the `prediction` on the rows of `table`."""
        self._prediction = prediction
        self._table = table

    def values(self, indices: Floats) -> Floats:
        """Each row's prediction at the `indices`, which have shape (indices, rows)."""
        values = np.empty(len(self._table))
        shape = self._prediction.shape.mapped(value_of)
        for rows, number in self._blocks(indices, shape, lambda _, values: values):
            values[rows] = number
        return values

    def at(self, indices: Floats) -> Expansion:
        """The predictions at the `indices`, which have shape (indices, rows), with their derivatives."""
        return self._expansion(self._blocks(indices, self._prediction.shape, _as_variable))

    def slopes_at(self, indices: Floats) -> Slopes:
        """What gives the predictions' slope in any variable at the `indices`, from their second derivatives there."""
        shape = self._prediction.shape.mapped(lambda dual: Dual(dual, {}))
        blocks = self._blocks(indices, shape, lambda index, values: Dual(_as_variable(index, values), {index: 1.0}))
        gradients = [_Block(rows, _slopes_of(number)) for rows, number in blocks]

        def slope(index_slopes: Floats) -> Expansion:
            moves = np.broadcast_to(index_slopes, indices.shape)
            moving = {index: move for index, move in zip(self._prediction.indices, moves, strict=True) if move.any()}
            return self._expansion(_Block(rows, _along(gradient, moving, rows)) for rows, gradient in gradients)

        return slope

    def _blocks(self, indices: Floats, shape: Shape, lifted: Callable[[Index, Floats], Number]) -> Iterator[_Block]:
        """Yield the prediction for some rows at a time. `lifted` makes an index as deep a dual as the `shape`."""
        quantity = self._prediction.quantity
        cases = quantity.cases_of(self._table)
        for case in np.flatnonzero(np.bincount(cases)).tolist():
            all_rows = np.flatnonzero(cases == case)
            for start in range(0, len(all_rows), _ROWS_AT_A_TIME):
                positions = all_rows[start : start + _ROWS_AT_A_TIME]
                rows = _as_slice_if_possible(positions)
                by_index = zip(quantity.indices, indices[:, rows], strict=True)
                numbers = {index: lifted(index, values) for index, values in by_index}
                yield _Block(rows, quantity.formula(Inputs(self._table.take(positions), numbers, shape, case)))

    def _expansion(self, blocks: Iterator[_Block]) -> Expansion:
        """The `blocks`, which cover all rows and have first derivatives, as whole arrays."""
        variables = [*self._prediction.indices, *self._prediction.reads]
        position_of = {variable: position for position, variable in enumerate(variables)}
        values = np.empty(len(self._table))
        derivatives = np.zeros((len(variables), len(self._table)))
        for rows, number in blocks:
            values[rows] = value_of(number)
            for variable, slope in _slopes_of(number).items():
                derivatives[position_of[variable], rows] = slope
        by_indices, by_others = np.split(derivatives, [len(self._prediction.indices)])
        return Expansion(values[None], by_indices[None], by_others[None])


def _as_variable(index: Index, values: Floats) -> Dual:
    """An `index` with these `values`, as a variable of differentiation."""
    return Dual(values, {index: 1.0})


def _slopes_of(number: Number) -> Mapping[Number, Number]:
    """A number's derivatives by variable. A constant has none."""
    return number.slopes if isinstance(number, Dual) else {}


def _along(gradient: Mapping[Index, Number], moves: Mapping[Index, Floats], rows: Ints | slice) -> Number:
    """The slope of a prediction with this `gradient` in some `rows`, if its indices have the slopes `moves`."""
    return sum(gradient[index] * move[rows] for index, move in moves.items() if index in gradient)


def _as_slice_if_possible(positions: Ints) -> Ints | slice:
    """Rising `positions` as a slice if they follow one another, which spares copies, and else as they are."""
    if positions[-1] - positions[0] == len(positions) - 1:
        return slice(positions[0], positions[-1] + 1)
    return positions
