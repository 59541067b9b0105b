"""The mean of a prediction in each group of rows, and its slope or change in a variable, with their derivatives.

A prediction is a smooth function of a few indices X b and of the other parameters. Only that function is differenced,
in arguments of order one. The chain rule through X and its slopes is exact, whatever the units of the regressors.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from hsd.inference.groups import Groups

_INDEX_STEP = 2e-3  # in an index's own unit; with five points, the error of a slope is below 1e-11

#: From the rows' indices and all natural values to the rows' predictions.
Function = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Index:
    """One equation's X b: where its coefficients begin, and the change in it over which the prediction bends."""

    design: Design
    first: int
    unit: float = 1.0
    #: Where the prediction is linear, X may count from a person's means: those of the `whole` design's columns.
    origin: Floats | None = None


@dataclass(frozen=True)
class Prediction:
    """What effects are taken on."""

    indices: Sequence[Index]
    on: Callable[[Table], Function]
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

    @property
    def variables(self) -> list[str]:
        """Those whose effect it is."""
        return [name for factor in self.factors for name in factor.expression.variables] or [self.column]

    def moved(self, design: Design) -> Bools:
        """Which of a design's columns it changes."""
        return (
            np.any([design.having(f) for f in self.factors], axis=0) if self.factors else design.reading([self.column])
        )

    def settled(self, design: Design) -> Bools:
        """Which of those its level alone decides."""
        names = {factor.name for factor in self.factors}

        def is_settled(factor: Factor) -> bool:
            is_alone = factor.expression.variables == (self.column,) or factor.override == self.column
            return is_alone and (not names or factor.name in names)

        return self.moved(design) & [all(is_settled(f) for f, _ in column.parts) for column in design.regressors]

    def at(self, table: Table, level: Any) -> Table:
        if self.column not in table:  # a step of several variables is set itself
            return table.assign({self.column: np.full(len(table), level, object if isinstance(level, str) else None)})
        changed = table.set_to({self.column: level})
        return table.assign({f.override: f.value(changed) for f in self.factors}) if self.factors else changed


@dataclass(frozen=True)
class Averaged:
    """The first axis of each array is by group."""

    value: Floats
    jacobian: Floats
    #: The derivatives by the coefficients of columns that were dropped as collinear. They should be 0.
    unknown: Floats

    def __sub__(self, other: "Averaged") -> "Averaged":
        return Averaged(self.value - other.value, self.jacobian - other.jacobian, self.unknown - other.unknown)


class Average:
    """The weighted mean prediction in each group of a table's rows."""

    def __init__(self, prediction: Prediction, estimate: Estimate, table: Table, groups: Groups) -> None:
        self.prediction, self.estimate, self.table, self.groups = prediction, estimate, table, groups
        self._function, self._designs = prediction.on(table), [index.design.whole for index in prediction.indices]
        self._columns = [design.columns(table) for design in self._designs]
        #: With 0 for the columns that were dropped.
        self._coefficients = [
            np.pad(estimate.values[index.first :][: len(index.design.names)], (0, len(index.design.dropped)))
            for index in prediction.indices
        ]
        self.index = self._index([np.zeros(len(b), dtype=bool) for b in self._coefficients])

    def of_rows(self, table: Table) -> "Average":
        """The same average, over these rows with other values."""
        return Average(self.prediction, self.estimate, table, self.groups)

    def _index(self, without: Sequence[Bools]) -> Floats:
        """By equation and row, as if these columns were 0."""
        index = np.array([b * ~own @ x for b, own, x in zip(self._coefficients, without, self._columns, strict=True)])
        for k, own in enumerate(self.prediction.indices):
            if own.origin is not None:
                index[k] -= self._coefficients[k] @ own.origin
        return index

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

    def _effect(self, value: Floats, by_coefficients: list[Floats], by_others: Mapping[int, Floats]) -> Averaged:
        jacobian, unknown = np.zeros((len(self.groups), len(self.estimate.values))), []
        for index, sums in zip(self.prediction.indices, by_coefficients, strict=True):
            count = len(index.design.names)
            jacobian[:, index.first : index.first + count] = sums[:count].T
            unknown.append(index.design.beyond_sample(sums).T * index.unit)
        for k, slope in by_others.items():
            jacobian[:, k] += slope  # the first cut point is in the index too
        return Averaged(value, jacobian, np.hstack(unknown))

    def _mean(self, function: Function, index: Floats, means: Callable[[int, Floats], Floats]) -> Averaged:
        """`means` gives those of an equation's columns, times some values."""
        values, mean = self.estimate.values, self.groups.mean
        gradient, by_coefficients = self._by_index(lambda moved: function(moved, values), index), []
        for k, (own, slope) in enumerate(zip(self.prediction.indices, gradient, strict=True)):
            origin = 0 if own.origin is None else self.groups.means(own.origin, slope)
            by_coefficients.append(means(k, slope) - origin)
        others = {k: mean(d) for k, d in self._by_others(functools.partial(function, index)).items()}
        return self._effect(mean(function(index, values) + 0 * index.sum(axis=0)), by_coefficients, others)

    def mean(self) -> Averaged:
        """NaN where an index is infinite, even if the prediction has a limit there."""
        return self._mean(self._function, self.index, lambda k, slope: self.groups.means(self._columns[k], slope))

    def effects(self, changes: Sequence[Change], sample: Table) -> Iterator[Averaged]:
        """The contrasts of one variable share the columns that stay, and the mean at its base level."""
        for _, alike in itertools.groupby(changes, lambda c: (c.column, [f.name for f in c.factors])):
            mean_at = None
            for change in alike:
                if change.levels is None:
                    yield self._slope(change, sample)
                else:
                    mean_at = mean_at or functools.cache(self._mean_at(change))
                    yield mean_at(change.levels[1]) - mean_at(change.levels[0])

    def _mean_at(self, change: Change) -> Callable[[Any], Averaged]:
        """By the variable's level. Its dummies, and all else that reads nothing more, only shift the index."""
        moved = [change.moved(design) for design in self._designs]
        level_only = [change.settled(design) for design in self._designs]
        mixed = [one & ~other for one, other in zip(moved, level_only, strict=True)]
        still, means = self._index(moved), self.groups.means

        def mean_at(level: Any) -> Averaged:
            table = change.at(self.table, level)
            one = table.take(np.zeros(1, dtype=np.int64))
            shifts = [d.keeping(own).columns(one)[:, 0] for d, own in zip(self._designs, level_only, strict=True)]
            columns = [design.keeping(own).columns(table) for design, own in zip(self._designs, mixed, strict=True)]
            index = still.copy()
            for k, b in enumerate(self._coefficients):
                index[k] += b[level_only[k]] @ shifts[k] + (b[mixed[k]] @ columns[k] if len(columns[k]) else 0)

            def of_columns(k: int, slope: Floats) -> Floats:
                found = np.empty((len(moved[k]), len(self.groups)))
                found[~moved[k]] = means(itertools.compress(self._columns[k], ~moved[k]), slope)
                found[mixed[k]] = means(columns[k], slope)
                found[level_only[k]] = np.outer(shifts[k], self.groups.mean(slope))
                return found

            return self._mean(self.prediction.on(table), index, of_columns)

        return mean_at

    def _slope(self, change: Change, sample: Table) -> Averaged:
        gradient, twice, others = self._bends
        moves, direct, mean, means = np.zeros_like(self.index), [], self.groups.mean, self.groups.means
        for k, whole in enumerate(self._designs):
            direct.append(np.zeros((len(whole.names), len(self.groups))))
            if (own := change.moved(whole)).any():
                part = whole.keeping(own)
                if not change.factors:
                    columns = slopes(part, self.table, change.column, sample)
                else:
                    columns = part.columns(self.table.assign({change.column: np.ones(len(self.table))}))
                moves[k], direct[k][own] = self._coefficients[k][own] @ columns, means(columns, gradient[k])
        sums = [own + means(self._columns[k], (twice[k] * moves).sum(axis=0)) for k, own in enumerate(direct)]
        by_others = {k: mean((d * moves).sum(axis=0)) for k, d in others.items()}
        return self._effect(mean((gradient * moves).sum(axis=0)), sums, by_others)
