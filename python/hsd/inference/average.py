"""The mean of a prediction in each group of rows, and its slope or change in a variable, with their derivatives.

A prediction is a smooth function of a few indices X b and of the other parameters. Only that function is differenced,
in arguments of order one. The chain rule through X and its slopes is exact, whatever the units of the regressors.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hsd._types import Bools, Floats
from hsd.design.formula import Factor
from hsd.design.matrix import Design
from hsd.design.slopes import slopes
from hsd.design.table import Table
from hsd.inference.delta import Nudge, nudges
from hsd.inference.estimate import Estimate
from hsd.inference.groups import Groups

#: The step of a difference, in an index's own unit. With five points, the error of a slope is below 1e-11.
_INDEX_STEP = 2e-3

#: From the indices, of shape (equations, rows), and all natural values, to the prediction for each row.
Function = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Index:
    """One equation's regressors times coefficients, X b."""

    design: Design
    #: Where its coefficients begin among the parameters.
    first: int
    #: The change in the index over which the prediction bends.
    unit: float = 1.0
    #: Where the prediction is linear, X may count from a person's means. Shape (columns of the `whole` design, rows).
    origin: Floats | None = None

    @property
    def places(self) -> slice:
        """Where the equation's coefficients stand among the parameters."""
        return slice(self.first, self.first + len(self.design.names))


@dataclass(frozen=True)
class Prediction:
    """What a model predicts for a row, as a function of some indices and of the other parameters."""

    indices: Sequence[Index]
    #: Gives that function for the rows of a table.
    on: Callable[[Table], Function]
    #: The positions of the parameters that the function reads beside the indices.
    reads: Sequence[int] = ()
    #: For a parameter inside the regressors, by position: the derivatives by it of the table's columns.
    inside: Mapping[int, Mapping[str, Floats]] = field(default_factory=dict)


@dataclass(frozen=True)
class Change:
    """What an effect moves: a slope in `column`, or the contrast of moving that between two `levels`."""

    #: The label of the effect in a table.
    name: str
    column: str
    levels: tuple[Any, Any] | None = None
    #: If there are any, only these factors follow the change. A slope is then one in the first of them.
    factors: Sequence[Factor] = ()

    @property
    def variables(self) -> list[str]:
        """The names of the data's variables whose effect this change measures.

        That is the changed `column`, unless only some expressions in the formula (`factors`) follow the change. Then it
        is the variables that those read, such as age for I(age > 65).
        """
        names: list[str] = []
        for factor in self.factors:
            names += factor.expression.variables
        return names or [self.column]

    def moved(self, design: Design) -> Bools:
        """For each column of a design matrix, whether it moves when this change is made to a variable.

        If the change is confined to some factors of the formula, such as I(age > 65), only their columns move.
        """
        if not self.factors:
            return design.reading([self.column])
        return np.any([design.having(factor) for factor in self.factors], axis=0)

    def settled(self, design: Design) -> Bools:
        """For each column of a design matrix, whether setting the changed variable gives it one value in all rows.

        Setting educ does so for educ's dummies or its square, but not for educ:age.
        """
        is_of_level_alone = []
        for regressor in design.regressors:
            factors = [factor for factor, _ in regressor.parts]
            is_of_level_alone.append(all(map(self._decides, factors)))
        return self.moved(design) & is_of_level_alone

    def _decides(self, factor: Factor) -> bool:
        """Whether this change gives a `factor`, an expression in the formula, the same value in all rows.

        Setting educ does so for log(educ), but not for I(educ * age). If the change lists the only `factors` that
        follow it, the answer is False for any other.
        """
        # `override` names the column through which a factor's own values can be set.
        reads_column_alone = factor.expression.variables == (self.column,) or factor.override == self.column
        confined_to = [moving.name for moving in self.factors]
        may_move = not confined_to or factor.name in confined_to
        return reads_column_alone and may_move

    def at(self, table: Table, level: Any) -> Table:
        """A copy of the table in which the changed variable has the value `level` in all rows.

        If the change is confined to some factors of the formula, such as I(age > 65), only those take the values that
        they have at `level`, and the variable itself stays.
        """
        if self.column not in table:  # a factor such as I(a > b) gets a column of its own
            dtype = object if isinstance(level, str) else None
            return table.assign({self.column: np.full(len(table), level, dtype)})
        changed = table.set_to({self.column: level})
        if not self.factors:
            return changed
        # A factor takes its values from the column that `override` names, if a table has that.
        return table.assign({factor.override: factor.value(changed) for factor in self.factors})


@dataclass(frozen=True)
class Averaged:
    """A mean prediction or effect in each group, with its derivatives. Subtracting two gives their contrast."""

    value: Floats
    #: The derivatives by the parameters, with shape (groups, parameters).
    jacobian: Floats
    #: Those by the coefficients of columns that were dropped as collinear. They are 0 if the value is identified.
    by_dropped: Floats

    def __sub__(self, other: "Averaged") -> "Averaged":
        """The difference between two mean predictions or effects in each group, with its derivatives."""
        return Averaged(
            value=self.value - other.value,
            jacobian=self.jacobian - other.jacobian,
            by_dropped=self.by_dropped - other.by_dropped,
        )


class _Equation:
    """One index on the rows of a table. The columns that were dropped as collinear are back, with coefficients of 0."""

    def __init__(self, index: Index, estimate: Estimate, table: Table) -> None:
        """Evaluate the regressors X of an `index` X b on the rows of `table`, and take b from the `estimate`.

        Columns that the fit dropped as collinear come last, with coefficients of 0.
        """
        self.index = index
        self.design = index.design.whole
        #: Shape (columns, rows).
        self.columns = self.design.columns(table)
        n_dropped = len(index.design.dropped)
        self.coefficients = np.pad(estimate.values[index.places], (0, n_dropped))

    def values(self, without: Bools | None = None) -> Floats:
        """Regressors times coefficients, X b, for each row, as if any columns marked in `without` were 0.

        If the index has an `origin`, such as each person's means of X, that times all of b is subtracted.
        """
        coefficients = self.coefficients if without is None else self.coefficients * ~without
        values = coefficients @ self.columns
        if self.index.origin is not None:
            values -= self.coefficients @ self.index.origin
        return values


class _ContrastedEquation:
    """An equation whose columns are sorted by what a contrast does to them, so that few need be computed again."""

    def __init__(self, equation: _Equation, change: Change) -> None:
        """Sort an equation's regressors by what happens to them when `change` sets a variable to some value.

        A column *stays* as it is; or is *settled*, and so the same in all rows, as a dummy of the variable; or is
        *mixed*, as an interaction with another variable.
        """
        self.equation = equation
        is_moved = change.moved(equation.design)
        self.stays = ~is_moved
        self.is_settled = change.settled(equation.design)
        self.is_mixed = is_moved & ~self.is_settled
        self.index_that_stays = equation.values(without=is_moved)


class _EquationAtLevel:
    """One equation's regressors once a variable has been set to the same value in all rows."""

    def __init__(self, contrasted: _ContrastedEquation, table: Table) -> None:
        """Compute again the regressors that depend on a variable, on a `table` in which it is set to one value.

        `contrasted` says which they are. The *settled* ones depend on that variable alone, so one row gives them. The
        *mixed* ones, such as interactions, need all rows.
        """
        self._contrasted = contrasted
        design = contrasted.equation.design
        first_row = table.take(np.zeros(1, dtype=np.int64))
        self._settled_values = design.keeping(contrasted.is_settled).columns(first_row)[:, 0]
        self._mixed_columns = design.keeping(contrasted.is_mixed).columns(table)

    def values(self) -> Floats:
        """Each row's index X b, when the variable whose effect is sought is set to one value for everybody."""
        contrasted = self._contrasted
        coefficients = contrasted.equation.coefficients
        # Settled columns depend on that variable alone, and mixed ones on others too.
        moved_part = coefficients[contrasted.is_settled] @ self._settled_values
        if len(self._mixed_columns):
            moved_part = moved_part + coefficients[contrasted.is_mixed] @ self._mixed_columns
        return contrasted.index_that_stays + moved_part

    def column_means(self, groups: Groups, multiplier: Floats) -> Floats:
        """The mean in each group of each regressor times `multiplier`, which has a number for each row.

        The regressors are computed with the variable whose effect is sought set to one value for everybody. The shape
        is (columns, groups).
        """
        contrasted = self._contrasted
        staying_columns = itertools.compress(contrasted.equation.columns, contrasted.stays)
        means = np.empty((len(contrasted.stays), len(groups)))
        # A column ignores that variable (stays), combines it with others (mixed), or depends on it alone (settled).
        means[contrasted.stays] = groups.means(staying_columns, multiplier)
        means[contrasted.is_mixed] = groups.means(self._mixed_columns, multiplier)
        means[contrasted.is_settled] = np.outer(self._settled_values, groups.mean(multiplier))
        return means


class _Derivatives(NamedTuple):
    """Each row's derivatives of the prediction by the indices, and the derivatives of those in turn."""

    #: Shape (equations, rows).
    gradient: Floats
    #: The gradient's derivatives by the indices: shape (equations, equations, rows).
    hessian: Floats
    #: Its derivatives by each other parameter that the prediction reads, by position.
    gradient_by_others: dict[int, Floats]


class Average:
    """The weighted mean prediction in each group of a table's rows, and the effects of variables on it."""

    def __init__(self, prediction: Prediction, estimate: Estimate, table: Table, groups: Groups) -> None:
        """Prepare to average a model's `prediction`, at the `estimate`, within the `groups` of the `table`'s rows."""
        self._prediction = prediction
        self._estimate = estimate
        self._table = table
        self._groups = groups
        self._function = prediction.on(table)
        self._equations = [_Equation(index, estimate, table) for index in prediction.indices]
        #: Shape (equations, rows).
        self._indices = np.array([equation.values() for equation in self._equations])

    def of_rows(self, table: Table) -> "Average":
        """The average of the same prediction in the same groups, over a `table` of the same rows with other values."""
        return Average(self._prediction, self._estimate, table, self._groups)

    def mean(self) -> Averaged:
        """The mean prediction in each group of rows, with its derivatives by the parameters.

        It is NaN if a row's index X b is infinite, even if the prediction has a limit there.
        """
        gradient = self._gradient(self._function, self._estimate.values, self._indices)
        column_means = []
        for equation, slope in zip(self._equations, gradient, strict=True):
            column_means.append(self._groups.means(equation.columns, slope))
        return self._mean_of(self._function, self._indices, gradient, column_means)

    def effects(self, changes: Sequence[Change], sample: Table) -> Iterator[Averaged]:
        """Yield for each change its effect on each group's mean prediction, with derivatives by the parameters.

        A change is a slope in a variable, or a contrast between two of its values. The estimation `sample` gives the
        scale of numerical slopes. Consecutive contrasts of one variable share their work, such as the mean at its base
        level.
        """
        for _, same_variable in itertools.groupby(changes, _what_moves):
            mean_at = None
            for change in same_variable:
                if change.levels is None:
                    yield self._slope(change, sample)
                    continue
                if mean_at is None:
                    mean_at = self._mean_by_level(change)
                low, high = change.levels
                yield mean_at(high) - mean_at(low)

    def _mean_by_level(self, change: Change) -> Callable[[Any], Averaged]:
        """A cached function from a value of the variable in `change` to the groups' mean predictions at that value.

        The variable is set to the value in all rows. The means come with their derivatives by the parameters.
        """
        contrasted = [_ContrastedEquation(equation, change) for equation in self._equations]

        @functools.cache
        def mean_at(level: Any) -> Averaged:
            table = change.at(self._table, level)
            equations = [_EquationAtLevel(equation, table) for equation in contrasted]
            indices = np.array([equation.values() for equation in equations])
            function = self._prediction.on(table)
            gradient = self._gradient(function, self._estimate.values, indices)
            column_means = []
            for equation, slope in zip(equations, gradient, strict=True):
                column_means.append(equation.column_means(self._groups, slope))
            return self._mean_of(function, indices, gradient, column_means)

        return mean_at

    def _mean_of(self, function: Function, indices: Floats, gradient: Floats, column_means: list[Floats]) -> Averaged:
        """The mean of a prediction f in each group, with its derivatives by all parameters.

        `function` is f: it maps the `indices` X_k b_k, of shape (equations, rows), and the parameters to a prediction
        for each row. `gradient` has each row's derivative f_k by each index k. `column_means` has for each equation the
        means of X_k f_k, of shape (columns, groups). Those are the derivatives by b_k, once any `origin` from which X_k
        is measured, such as a person's means, is taken off.
        """
        groups = self._groups
        by_coefficients = []
        for index, slope, means in zip(self._prediction.indices, gradient, column_means, strict=True):
            if index.origin is not None:
                means = means - groups.means(index.origin, slope)
            by_coefficients.append(means)

        rows_by_others = self._by_others(functools.partial(function, indices))
        by_others = {place: groups.mean(slope) for place, slope in rows_by_others.items()}

        nan_if_infinite = 0 * indices.sum(axis=0)  # 0 times infinity is NaN
        predictions = function(indices, self._estimate.values) + nan_if_infinite
        return self._averaged(groups.mean(predictions), by_coefficients, by_others)

    def _slope(self, change: Change, sample: Table) -> Averaged:
        """The mean slope of the prediction in a variable, with its derivatives by all parameters.

        Let X_k' be the slopes of equation k's columns, m_k = X_k' b_k that of its index, and f_k and f_kj the
        prediction's derivatives by the indices. A row's slope is sum_k f_k m_k, and its derivative by b_k is
        X_k' f_k + X_k sum_j f_kj m_j.
        """
        groups = self._groups
        gradient, hessian, gradient_by_others = self._derivatives

        index_slopes = np.zeros_like(self._indices)
        by_coefficients = []
        for k, equation in enumerate(self._equations):
            direct = np.zeros((len(equation.coefficients), len(groups)))
            is_moved = change.moved(equation.design)
            if is_moved.any():
                column_slopes = self._column_slopes(equation.design.keeping(is_moved), change, sample)
                index_slopes[k] = equation.coefficients[is_moved] @ column_slopes
                direct[is_moved] = groups.means(column_slopes, gradient[k])
            by_coefficients.append(direct)

        def chained(by_indices: Floats) -> Floats:
            """Turn each row's derivatives by the indices into its derivative by the variable."""
            return (by_indices * index_slopes).sum(axis=0)

        for k, equation in enumerate(self._equations):
            by_coefficients[k] += groups.means(equation.columns, chained(hessian[k]))
        by_others = {}
        for place, gradient_by_other in gradient_by_others.items():
            by_others[place] = groups.mean(chained(gradient_by_other))
        mean_slope = groups.mean(chained(gradient))
        return self._averaged(mean_slope, by_coefficients, by_others)

    def _column_slopes(self, design: Design, change: Change, sample: Table) -> Floats:
        """Each row's derivative of each column of `design` by the variable in `change`: shape (columns, rows).

        If the change lists `factors`, which are expressions in the formula, the derivative is by the value of the first
        of them instead. The variable's values in the estimation `sample` set the step of numerical derivatives.
        """
        if not change.factors:
            return slopes(design, self._table, change.column, sample)
        # A column is linear in each of its factors, so its slope is its value where the factor is 1.
        ones = np.ones(len(self._table))
        return design.columns(self._table.assign({change.column: ones}))

    def _averaged(self, value: Floats, by_coefficients: list[Floats], by_others: Mapping[int, Floats]) -> Averaged:
        """Pack `value`, a mean prediction or effect for each group, with its Jacobian by all parameters.

        `by_coefficients` has its derivatives by each equation's coefficients, of shape (columns, groups), ending with
        the columns that were dropped as collinear. `by_others` maps the position of any other parameter to the
        derivatives by it.
        """
        jacobian = np.zeros((len(self._groups), len(self._estimate.values)))
        by_dropped = []
        for index, derivatives in zip(self._prediction.indices, by_coefficients, strict=True):
            n_kept = len(index.design.names)
            jacobian[:, index.places] = derivatives[:n_kept].T
            by_dropped.append(index.design.beyond_sample(derivatives).T * index.unit)
        for place, derivative in by_others.items():
            jacobian[:, place] += derivative  # added, because the first cut point is in the index too
        return Averaged(value, jacobian, np.hstack(by_dropped))

    @functools.cached_property
    def _derivatives(self) -> _Derivatives:
        """The prediction's first and second derivatives in each row, which the slopes in all variables share."""
        gradient_at = functools.partial(self._gradient, self._function)
        values = self._estimate.values
        return _Derivatives(
            gradient=gradient_at(values, self._indices),
            hessian=self._by_indices(functools.partial(gradient_at, values), self._indices),
            gradient_by_others=self._by_others(lambda nudged: gradient_at(nudged, self._indices)),
        )

    def _gradient(self, function: Function, values: Floats, indices: Floats) -> Floats:
        """Each row's derivatives of a prediction by the `indices` X b. Both have shape (equations, rows).

        `function` maps the indices and the parameters, which are at `values`, to a prediction for each row.
        """
        return self._by_indices(lambda moved: function(moved, values), indices)

    def _by_indices(self, function: Callable[[Floats], Floats], indices: Floats) -> Floats:
        """The derivatives of `function(indices)` by each equation's index X b, along a new first axis.

        `indices` has shape (equations, rows), and the function treats each row on its own. The derivatives come from
        the five-point rule f' = (8 (f(x + h) - f(x - h)) - (f(x + 2h) - f(x - 2h))) / 12h.
        """
        derivatives = []
        for k, index in enumerate(self._prediction.indices):
            step = np.zeros((len(indices), 1))
            step[k] = _INDEX_STEP * index.unit
            near = function(indices + step) - function(indices - step)
            far = function(indices + 2 * step) - function(indices - 2 * step)
            derivatives.append((8 * near - far) / (12 * _INDEX_STEP * index.unit))
        return np.array(derivatives)

    def _by_others(self, function: Callable[[Floats], Floats]) -> dict[int, Floats]:
        """Numerical derivatives of `function`, which takes the vector of all parameters, at the estimate.

        They are by the parameters that the prediction reads other than through X b, such as a variance or a cut point.
        The keys are those parameters' positions.
        """
        derivatives = {}
        for nudge in self._nudges:
            rise = function(nudge.high) - function(nudge.low)
            derivatives[nudge.place] = rise / nudge.width
        return derivatives

    @functools.cached_property
    def _nudges(self) -> list[Nudge]:
        """A lower and a higher parameter vector for each numerical derivative of the prediction by a parameter.

        They cover the estimated parameters that it reads other than through X b, such as a variance or a cut point.
        """
        all_places = range(len(self._estimate.values))
        coefficient_places: set[int] = set()
        for index in self._prediction.indices:
            coefficient_places.update(all_places[index.places])
        return list(nudges(self._estimate, self._prediction.reads, coefficient_places))


def _what_moves(change: Change) -> list[str]:
    """A key that is equal for changes that move the same thing, so that their effects can share work.

    The key has the name of the variable that `change` sets. If only some expressions in the formula are to follow the
    variable, as I(age > 65) may while age itself stays, their names come next.
    """
    return [change.column, *(factor.name for factor in change.factors)]
