"""A row's prediction at its index, with the person's whole error integrated out, and its derivatives.

Throughout, `targets` are what is predicted: the positions of the outcome's levels, or a Tobit's kinds of mean. An
`index` is shaped as `Equations.index` gives it, and `params` are all the model's parameters.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hsd._types import Bools, Floats
from hsd.design.table import Table
from hsd.dynamic.errors.states.chances import Chances
from hsd.dynamic.sample.equations import Equations
from hsd.dynamic.sequences import Sequences
from hsd.inference.average import AnalyticPrediction, AnyPrediction, Index, Prediction
from hsd.inference.surface import Expansion, Function

#: The step for slopes of a prediction from one index, which is a closed form in numbers of order one.
_STEP = 1e-6

#: From a table of main rows, perhaps with some variables changed, to the arrays that give those rows' errors.
RowsOfTable = Callable[[Table], Sequences]
#: For a parameter inside the regressors, by position: the derivatives by it of a table's columns, by name.
ColumnSlopes = Mapping[int, Mapping[str, Floats]]


class Marginal(Protocol):
    """How one model predicts some targets from a row's index, without regard to the person's other outcomes."""

    def values(self, params: Floats, index: Floats, rows: Sequences) -> Floats:
        """The predictions for the `rows` at their `index`: targets by rows."""

    def expansion(self, params: Floats, index: Floats, rows: Sequences) -> Expansion:
        """The predictions for the `rows`, with their derivatives by each index and by the errors' parameters."""

    def to_average(self, rows_of: RowsOfTable, column_slopes: ColumnSlopes) -> Sequence[AnyPrediction]:
        """The predictions for main rows, as effects and margins take them. Between them they give each target."""


def marginal_of(equations: Equations, targets: Sequence[Any]) -> Marginal:
    """What predicts the `targets` in the model with these `equations`."""
    if equations.outcome.is_logit:
        return _OfStates(equations, targets)
    return _OfOneIndex(equations, targets)


@dataclass(frozen=True)
class _OfOneIndex:
    """The predictions of a probit, an ordered probit or a Tobit. They are closed forms, which are differenced."""

    equations: Equations
    targets: Sequence[Any]

    def values(self, params: Floats, index: Floats, rows: Sequences) -> Floats:
        """The predictions for the `rows` at their `index`: targets by rows."""
        return self._predict(self.equations.error_values(params), index, rows)

    def expansion(self, params: Floats, index: Floats, rows: Sequences) -> Expansion:
        """The predictions for the `rows`, with central differences in the index and in the errors' parameters."""
        errors = self.equations.errors
        values = self.equations.error_values(params)

        index_step = _STEP * errors.typical_size
        difference = self._predict(values, index + index_step, rows) - self._predict(values, index - index_step, rows)
        by_index = difference / (2 * index_step)

        by_values = np.empty((len(self.targets), len(values), len(rows)))
        for place, move in enumerate(np.diag(_STEP * errors.value_scales)):
            difference = self._predict(values + move, index, rows) - self._predict(values - move, index, rows)
            by_values[:, place] = difference / (2 * move[place])
        return Expansion(self._predict(values, index, rows), by_index[:, None], by_values)

    def to_average(self, rows_of: RowsOfTable, column_slopes: ColumnSlopes) -> Sequence[AnyPrediction]:
        """A prediction for each target, as effects and margins take it."""
        equations = self.equations

        def prediction_on(target: Any, table: Table) -> Function:
            """A function from the index and the parameters to the prediction of `target` in each row of `table`."""
            rows = rows_of(table)

            def predict(indices: Floats, params: Floats) -> Floats:
                """Each row's predicted probability or mean at the model's `params`. `indices` has shape (1, rows)."""
                (index,) = indices
                return equations.predict(equations.error_values(params), index, rows, target)

            return predict

        indices = _main_indices(equations)
        error_places = equations.errors.places(equations.layout)
        return [
            Prediction(indices, on=functools.partial(prediction_on, target), reads=error_places, inside=column_slopes)
            for target in self.targets
        ]

    def _predict(self, values: Floats, index: Floats, rows: Sequences) -> Floats:
        """The predictions at the errors' parameters `values` and the `index` of each of the `rows`: targets by rows."""
        return np.array([self.equations.predict(values, index, rows, target) for target in self.targets])


@dataclass(frozen=True)
class _OfStates:
    """A logit's chances of some states. One integral over the effects gives them all, and their derivatives."""

    equations: Equations
    targets: Sequence[int]

    def values(self, params: Floats, index: Floats, rows: Sequences) -> Floats:
        """The chances in the `rows` at their `index`: targets by rows."""
        predicted = np.empty((len(self.targets), len(rows)))
        for is_served, chances in self._by_equation(params, rows):
            predicted[:, is_served] = chances.values(index[:, is_served])
        return predicted

    def expansion(self, params: Floats, index: Floats, rows: Sequences) -> Expansion:
        """The chances in the `rows`, with their derivatives by each state's index and by the errors' parameters."""
        target_count = len(self.targets)
        expansion = Expansion(
            values=np.empty((target_count, len(rows))),
            by_indices=np.empty((target_count, *index.shape)),
            by_others=np.empty((target_count, len(self.equations.errors.scalars), len(rows))),
        )
        for is_served, chances in self._by_equation(params, rows):
            for whole, part in zip(expansion, chances.at(index[:, is_served]), strict=True):
                whole[..., is_served] = part
        return expansion

    def to_average(self, rows_of: RowsOfTable, column_slopes: ColumnSlopes) -> Sequence[AnyPrediction]:
        """One prediction that gives all the targets. All main rows have the same errors, so `rows_of` is not needed."""
        equations = self.equations
        error_places = equations.errors.places(equations.layout)
        return [AnalyticPrediction(_main_indices(equations), self._chances, error_places, column_slopes)]

    def _by_equation(self, params: Floats, rows: Sequences) -> Iterator[tuple[Bools, Chances]]:
        """Yield a mark on the main `rows` with the chances that serve them, and then the same for any initial rows."""
        for is_initial in np.unique(rows.is_initial):
            yield rows.is_initial == is_initial, self._chances(params, is_initial)

    def _chances(self, params: Floats, is_initial: bool = False) -> Chances:
        """The chances as functions of the index of a row, which follows the main equation unless it `is_initial`."""
        equations = self.equations
        return equations.state_effects.chances(equations.error_values(params), int(is_initial), self.targets)


def _main_indices(equations: Equations) -> list[Index]:
    """Each index of the main equation: one for each state of a logit but the base, and otherwise a single one."""
    first_coefficients = equations.index_places[:, 0].tolist()
    return [Index(equations.main, first, equations.errors.typical_size) for first in first_coefficients]
