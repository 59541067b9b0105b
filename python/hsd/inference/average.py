"""The mean of a prediction over some rows, and its slope or change in a variable, with their derivatives.

A prediction is a smooth function of a few indices X b and of the other parameters. Only that function is differenced,
in arguments of order one. The chain rule through X and its slopes is exact, whatever the units of the regressors.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hsd._types import Bools, Floats
from hsd.design.formula import Factor
from hsd.design.matrix import Design
from hsd.design.slopes import slopes
from hsd.design.table import Table
from hsd.inference.delta import nudges
from hsd.inference.estimate import Estimate

_INDEX_STEP = 2e-3  # in an index's own unit; with five points, the error of a slope is below 1e-11


@dataclass(frozen=True)
class Index:
    """One equation's X b: where its coefficients begin, and the change in it over which the prediction bends."""

    design: Design
    first: int
    unit: float = 1.0


@dataclass(frozen=True)
class Prediction:
    """What effects are taken on."""

    indices: Sequence[Index]
    #: Given a table, a function from its rows' indices and all natural values to their predictions.
    on: Callable[[Table], Callable[[Floats, Floats], Floats]]
    #: The positions of the parameters that the function reads beside the indices.
    reads: Sequence[int] = ()
    #: For a parameter inside the regressors, by position: the derivatives by it of the table's columns.
    inside: Mapping[int, Mapping[str, Floats]] = field(default_factory=dict)


@dataclass(frozen=True)
class Change:
    """A slope in `column`, or the change when that goes from one of two `levels` to the other."""

    name: str
    column: str
    levels: tuple[Any, Any] | None = None
    #: If there are any, only these factors follow the change. A slope is then one in the first of them.
    factors: Sequence[Factor] = ()

    def moved(self, design: Design) -> Bools:
        """Which of a design's columns it changes."""
        return (
            np.any([design.having(f) for f in self.factors], axis=0) if self.factors else design.reading([self.column])
        )

    def at(self, table: Table, level: Any) -> Table:
        if self.column not in table:  # a step of several variables is set itself
            return table.assign({self.column: np.full(len(table), level, object if isinstance(level, str) else None)})
        changed = table.set_to({self.column: level})
        return table.assign({f.override: f.value(changed) for f in self.factors}) if self.factors else changed


@dataclass(frozen=True)
class Effect:
    value: float
    jacobian: Floats
    #: The derivatives by the coefficients of columns that were dropped as collinear. They should be 0.
    unknown: Floats

    def __sub__(self, other: "Effect") -> "Effect":
        return Effect(self.value - other.value, self.jacobian - other.jacobian, self.unknown - other.unknown)


class Average:
    """The weighted mean prediction on a table. Its columns are those of `base` but for a `change`."""

    def __init__(
        self,
        prediction: Prediction,
        estimate: Estimate,
        table: Table,
        share: Floats,
        base: "Average | None" = None,
        change: Change | None = None,
    ) -> None:
        self.prediction, self.estimate, self.table, self.share = prediction, estimate, table, share
        self._function, self._base = prediction.on(table), base
        designs = [index.design.whole for index in prediction.indices]
        # Each equation's columns that are not those of `base`, and which they are.
        self._own = [change.moved(design) if change else np.ones(len(design.names), bool) for design in designs]
        self.columns = [design.keeping(own).columns(table) for design, own in zip(designs, self._own, strict=True)]
        pairs = zip(self._own, self.columns, strict=True)
        self.index = np.array([self._coefficients(k)[own] @ columns for k, (own, columns) in enumerate(pairs)])
        if base:
            self.index += [self._coefficients(k) * ~own @ base.columns[k] for k, own in enumerate(self._own)]

    def _coefficients(self, k: int) -> Floats:
        """With 0 for the columns that were dropped."""
        index = self.prediction.indices[k]
        own = self.estimate.values[index.first : index.first + len(index.design.names)]
        return np.pad(own, (0, len(index.design.whole.names) - len(own)))

    def sums(self, k: int, weights: Floats) -> Floats:
        """X' weights."""
        sums = self._base.sums(k, weights) if self._base else np.empty(len(self._own[k]))
        sums[self._own[k]] = self.columns[k] @ weights
        return sums

    def _by_index(self, function: Callable[[Floats], Floats], index: Floats) -> Floats:
        """The derivatives of a function of the indices, along a new first axis."""
        found = []
        for k, own in enumerate(self.prediction.indices):
            step = _INDEX_STEP * own.unit * (np.arange(len(index)) == k)[:, None]
            near, far = (function(index + j * step) - function(index - j * step) for j in (1, 2))
            found.append((8 * near - far) / (12 * _INDEX_STEP * own.unit))
        return np.array(found)

    def _gradient(self, values: Floats, index: Floats) -> Floats:
        return self._by_index(lambda moved: self._function(moved, values), index)

    def _by_others(self, function: Callable[[Floats], Floats]) -> dict[int, Floats]:
        return {k: (function(high) - function(low)) / (high - low)[k] for k, low, high in self._nudges}

    @functools.cached_property
    def _nudges(self) -> list[tuple[int, Floats, Floats]]:
        coefficients = {own.first + k for own in self.prediction.indices for k in range(len(own.design.names))}
        return list(nudges(self.estimate, self.prediction.reads, coefficients))

    @functools.cached_property
    def _bends(self) -> tuple[Floats, Floats, dict[int, Floats]]:
        """The prediction's gradient by the indices, and its derivatives by them and by the other parameters."""
        values, index = self.estimate.values, self.index
        twice = self._by_index(functools.partial(self._gradient, values), index)
        return self._gradient(values, index), twice, self._by_others(lambda moved: self._gradient(moved, index))

    def _effect(self, value: Any, by_coefficients: list[Floats], by_others: Mapping[int, Any]) -> Effect:
        jacobian, unknown = np.zeros(len(self.estimate.values)), []
        for index, sums in zip(self.prediction.indices, by_coefficients, strict=True):
            count = len(index.design.names)
            jacobian[index.first : index.first + count] = sums[:count]
            unknown.append(index.design.beyond_sample(sums[:, None])[:, 0] * index.unit)
        jacobian[list(by_others)] += list(by_others.values())  # a cut point is a coefficient too
        return Effect(float(value), jacobian, np.concatenate(unknown))

    def mean(self) -> Effect:
        values, share = self.estimate.values, self.share
        sums = [self.sums(k, share * slope) for k, slope in enumerate(self._gradient(values, self.index))]
        others = self._by_others(lambda moved: self._function(self.index, moved))
        return self._effect(share @ self._function(self.index, values), sums, {k: share @ d for k, d in others.items()})

    def slope(self, change: Change, sample: Table) -> Effect:
        gradient, twice, others = self._bends
        moves, direct = np.zeros_like(self.index), []
        for k, index in enumerate(self.prediction.indices):
            whole = index.design.whole
            direct.append(np.zeros(len(whole.names)))
            if (own := change.moved(whole)).any():
                part = whole.keeping(own)
                if not change.factors:
                    columns = slopes(part, self.table, change.column, sample)
                else:
                    columns = part.columns(self.table.assign({change.column: np.ones(len(self.table))}))
                moves[k], direct[k][own] = self._coefficients(k)[own] @ columns, columns @ (self.share * gradient[k])
        moves *= self.share
        sums = [direct[k] + self.sums(k, (twice[k] * moves).sum(axis=0)) for k in range(len(direct))]
        return self._effect(np.sum(gradient * moves), sums, {k: np.sum(d * moves) for k, d in others.items()})

    def change(self, change: Change, sample: Table) -> Effect:
        if change.levels is None:
            return self.slope(change, sample)
        low, high = (
            Average(self.prediction, self.estimate, change.at(self.table, level), self.share, self, change)
            for level in change.levels
        )
        return high.mean() - low.mean()
