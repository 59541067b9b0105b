"""The mean of a prediction in each group of rows, and its slope or change in a variable, with their derivatives.

A prediction is a smooth function of a few indices X b and of the other parameters. Its `Surface` gives that function's
derivatives. The chain rule through X and its slopes is exact, whatever the units of the regressors.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.design.formula import Factor
from hsd.design.matrix import Design
from hsd.design.slopes import slopes
from hsd.design.table import Table
from hsd.inference.delta import nudges
from hsd.inference.estimate import Estimate
from hsd.inference.groups import Groups
from hsd.inference.surface import Differenced, Expansion, Function, Slopes, Surface


def _as_they_are(table: Table) -> Table:
    """The rows of a table, unchanged."""
    return table


@dataclass(frozen=True)
class Index:
    """One equation's regressors times coefficients, X b."""

    design: Design
    #: Where its coefficients begin among the parameters.
    first: int
    #: The change in the index over which the prediction bends.
    unit: float = 1.0
    #: Beside an intercept for each person, X counts from her means. Shape (columns of the `whole` design, rows).
    origin: Floats | None = None
    #: Gives a table's rows as this index reads them: for instance, with everybody treated.
    view: Callable[[Table], Table] = _as_they_are
    #: If an average needs its derivative by each person's intercept too: the number of each row's person, from 0.
    person: Ints | None = None

    @property
    def places(self) -> slice:
        """Where the equation's coefficients stand among the parameters."""
        return slice(self.first, self.first + len(self.design.names))


class AnyPrediction(Protocol):
    """What an average needs of a prediction. `Prediction` documents the members."""

    @property
    def indices(self) -> Sequence[Index]:
        """The indices X b on which it depends."""

    @property
    def reads(self) -> Sequence[int]:
        """The positions of the parameters that it reads beside the indices."""

    @property
    def inside(self) -> Mapping[int, Mapping[str, Floats]]:
        """For a parameter inside the regressors, by position: the derivatives by it of the table's columns."""

    def surface(self, table: Table, estimate: Estimate) -> Surface:
        """The prediction for the rows of `table` at the `estimate`, as a function of their indices."""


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

    def surface(self, table: Table, estimate: Estimate) -> Surface:
        """The prediction for the rows of `table` at the `estimate`, with numerical derivatives."""
        all_places = range(len(estimate.values))
        coefficient_places: set[int] = set()
        for index in self.indices:
            coefficient_places.update(all_places[index.places])
        nudge_at = {nudge.place: nudge for nudge in nudges(estimate, self.reads, coefficient_places)}
        units = [index.unit for index in self.indices]
        return Differenced(self.on(table), estimate.values, units, [nudge_at.get(place) for place in self.reads])


@dataclass(frozen=True)
class AnalyticPrediction:
    """A prediction that supplies its own derivatives, and may give several levels of the outcome in one pass.

    It reads a row only through the indices. The other fields are those of a `Prediction`.
    """

    indices: Sequence[Index]
    #: Gives the surface at the natural values of all parameters.
    at: Callable[[Floats], Surface]
    reads: Sequence[int] = ()
    inside: Mapping[int, Mapping[str, Floats]] = field(default_factory=dict)

    def surface(self, table: Table, estimate: Estimate) -> Surface:
        """The prediction at the `estimate`, which is the same function for the rows of any `table`."""
        return self.at(estimate.values)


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

    def sets(self, name: str) -> bool:
        """Whether this change moves the variable `name`, or an expression of it such as I(name > age)."""
        if self.column == name:
            return True
        moved_factors = [factor for factor in self.factors if factor.override == self.column]
        return any(name in factor.expression.variables for factor in moved_factors)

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

    #: Shape (groups, levels of the outcome that the prediction gives).
    value: Floats
    #: The derivatives by the parameters, with shape (groups, levels, parameters).
    jacobian: Floats
    #: Those by the coefficients of columns that were dropped as collinear. They are 0 if the value is identified.
    by_dropped: Floats
    #: Those by each person's intercept, with shape (groups, levels, people). None unless an index has a `person`.
    by_intercepts: Floats | None = None

    def __sub__(self, other: "Averaged") -> "Averaged":
        """The difference between two mean predictions or effects in each group, with its derivatives."""
        by_intercepts = None
        if self.by_intercepts is not None and other.by_intercepts is not None:
            by_intercepts = self.by_intercepts - other.by_intercepts
        return Averaged(
            value=self.value - other.value,
            jacobian=self.jacobian - other.jacobian,
            by_dropped=self.by_dropped - other.by_dropped,
            by_intercepts=by_intercepts,
        )

    def less(self, amount: Floats) -> "Averaged":
        """The averages less an `amount` that counts as known, so that their derivatives stay."""
        return replace(self, value=self.value - amount)

    @staticmethod
    def of_no_rows(group_count: int, estimate: Estimate) -> "Averaged":
        """Zeros that hold the place of one level's average in so many groups, none of which has a row."""
        shape = (group_count, 1)
        return Averaged(np.zeros(shape), np.zeros((*shape, len(estimate.values))), np.zeros((*shape, 0)))

    @staticmethod
    def joined(parts: Sequence["Averaged"]) -> "Averaged":
        """The averages of all the levels that the `parts` have, in their order. They may read different equations."""
        if len(parts) == 1:
            return parts[0]
        width = max(part.by_dropped.shape[-1] for part in parts)
        by_dropped = [
            np.pad(part.by_dropped, [(0, 0), (0, 0), (0, width - part.by_dropped.shape[-1])]) for part in parts
        ]
        return Averaged(
            value=np.concatenate([part.value for part in parts], axis=1),
            jacobian=np.concatenate([part.jacobian for part in parts], axis=1),
            by_dropped=np.concatenate(by_dropped, axis=1),
        )


class _Equation:
    """One index on the rows of a table. The columns that were dropped as collinear are back, with coefficients of 0."""

    def __init__(self, index: Index, estimate: Estimate, columns: Floats) -> None:
        """Hold the regressors X of an `index` X b, its `columns` in some rows, and take b from the `estimate`.

        Columns that the fit dropped as collinear come last, with coefficients of 0.
        """
        self.index = index
        self.design = index.design.whole
        #: Shape (columns, rows).
        self.columns = columns
        n_dropped = len(index.design.dropped)
        self.coefficients = np.pad(estimate.values[index.places], (0, n_dropped))

    def values(self, without: Bools | None = None) -> Floats:
        """Regressors times coefficients, X b, for each row, as if any columns marked in `without` were 0.

        If the index has an `origin`, such as each person's means of X, that times all of b is subtracted.
        """
        coefficients = self.coefficients if without is None else self.coefficients * ~without
        values = coefficients @ self.columns
        if without is not None and np.isnan(values).any():  # 0 times an infinite column, as log(x) is at 0
            values = coefficients[~without] @ self.columns[~without]
        if self.index.origin is not None:
            values -= self.coefficients @ self.index.origin
        return values

    def column_means(self, groups: Groups, multiplier: Floats) -> Floats:
        """The mean in each group of each regressor times `multiplier`, with shape (columns, groups)."""
        return groups.means(self.columns, multiplier)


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


class Average:
    """The weighted mean prediction in each group of a table's rows, and the effects of variables on it."""

    def __init__(self, prediction: AnyPrediction, estimate: Estimate, table: Table, groups: Groups) -> None:
        """Prepare to average a model's `prediction`, at the `estimate`, within the `groups` of the `table`'s rows."""
        self._prediction = prediction
        self._estimate = estimate
        self._table = table
        self._groups = groups
        self._surface = prediction.surface(table, estimate)
        # A logit's indices share one design.
        columns_of = functools.cache(lambda design, view: design.whole.columns(view(table)))
        self._equations = [
            _Equation(index, estimate, columns_of(index.design, index.view)) for index in prediction.indices
        ]
        #: Shape (equations, rows).
        self._indices = np.array([equation.values() for equation in self._equations])

    def of_rows(self, table: Table) -> "Average":
        """The average of the same prediction in the same groups, over a `table` of the same rows with other values."""
        return Average(self._prediction, self._estimate, table, self._groups)

    def mean(self) -> Averaged:
        """The mean prediction in each group of rows, with its derivatives by the parameters.

        It is NaN if a row's index X b is infinite, even if the prediction has a limit there.
        """
        return self._mean_of(self._surface, self._equations)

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
            # The change may read what a view sets, and a view may read what the change sets.
            table_in = functools.cache(lambda view: view(change.at(view(self._table), level)))
            equations = [_EquationAtLevel(part, table_in(part.equation.index.view)) for part in contrasted]
            surface = self._prediction.surface(table_in(_as_they_are), self._estimate)
            return self._mean_of(surface, equations)

        return mean_at

    def _mean_of(self, surface: Surface, equations: Sequence[_Equation | _EquationAtLevel]) -> Averaged:
        """The mean of a prediction f, the `surface`, in each group, with its derivatives by all parameters.

        The `equations` give the indices X_k b_k. With f_k for the derivative by index k, that by b_k is X_k f_k, once
        any `origin` from which X_k is measured, such as a person's means, is taken off.
        """
        groups = self._groups
        indices = np.array([equation.values() for equation in equations])
        expansion = surface.at(indices)
        by_coefficients = []
        for k, index in enumerate(self._prediction.indices):
            gradient = expansion.by_indices[:, k]
            means = np.array([equations[k].column_means(groups, of_level) for of_level in gradient])
            if index.origin is not None:
                means -= self._means(index.origin, gradient)
            by_coefficients.append(means)

        nan_if_infinite = 0 * indices.sum(axis=0)  # 0 times infinity is NaN
        return self._averaged(expansion._replace(values=expansion.values + nan_if_infinite), by_coefficients)

    def _slope(self, change: Change, sample: Table) -> Averaged:
        """The mean slope of the prediction in a variable, with its derivatives by all parameters.

        Let X_k' be the slopes of equation k's columns, m_k = X_k' b_k that of its index, and f_k and f_kj the
        prediction's derivatives by the indices. A row's slope is sum_k f_k m_k, and its derivative by b_k is
        X_k' f_k + X_k sum_j f_kj m_j, with X_k measured from any `origin`.
        """
        index_slopes = np.zeros_like(self._indices)
        by_coefficients = []
        for k, equation in enumerate(self._equations):
            gradient = self._gradient[k]
            direct = np.zeros((len(gradient), len(equation.coefficients), len(self._groups)))
            is_moved = change.moved(equation.design)
            if is_moved.any():
                table = equation.index.view(self._table)
                column_slopes = _column_slopes(equation.design.keeping(is_moved), table, change, sample)
                index_slopes[k] = equation.coefficients[is_moved] @ column_slopes
                direct[:, is_moved] = self._means(column_slopes, gradient)
            by_coefficients.append(direct)

        slope = self._slopes(index_slopes)
        for k, equation in enumerate(self._equations):
            by_coefficients[k] += self._means(equation.columns, slope.by_indices[:, k])
            if equation.index.origin is not None:
                by_coefficients[k] -= self._means(equation.index.origin, slope.by_indices[:, k])
        return self._averaged(slope, by_coefficients)

    @functools.cached_property
    def _slopes(self) -> Slopes:
        """What gives each row's slope of the prediction in any variable."""
        return self._surface.slopes_at(self._indices)

    @functools.cached_property
    def _gradient(self) -> list[Floats]:
        """For each index, the prediction's derivatives by it, with shape (levels, rows)."""
        unit_moves = np.eye(len(self._indices))[:, :, None]
        return [self._slopes(move).values for move in unit_moves]

    def _means(self, columns: Floats, by_level: Floats) -> Floats:
        """The groups' means of each of the `columns` times each row of `by_level`: shape (levels, columns, groups)."""
        return np.array([self._groups.means(columns, multiplier) for multiplier in by_level])

    def _averaged(self, expansion: Expansion, by_coefficients: list[Floats]) -> Averaged:
        """The groups' means of `expansion`, each row's prediction or slope, with their Jacobian by all parameters.

        `by_coefficients` has the means' derivatives by each equation's coefficients, of shape (levels, columns,
        groups), ending with the columns that were dropped as collinear.
        """
        groups = self._groups

        def means(by_level: Floats) -> Floats:
            """The means of an array of levels by rows, as groups by levels."""
            return np.column_stack([groups.mean(values) for values in by_level])

        value = means(expansion.values)
        jacobian = np.zeros((*value.shape, len(self._estimate.values)))
        by_dropped = []
        for index, derivatives in zip(self._prediction.indices, by_coefficients, strict=True):
            n_kept = len(index.design.names)
            # It is added, because one equation may give several indices, such as those with and without a treatment.
            jacobian[:, :, index.places] += np.moveaxis(derivatives[:, :n_kept], -1, 0)
            by_dropped.append(np.moveaxis(index.design.beyond_sample(derivatives), -1, 0) * index.unit)
        for position, place in enumerate(self._prediction.reads):
            # It is added, because the first cut point is in the index too.
            jacobian[:, :, place] += means(expansion.by_others[:, position])
        return Averaged(value, jacobian, np.concatenate(by_dropped, axis=-1), self._by_intercepts(expansion))

    def _by_intercepts(self, expansion: Expansion) -> Floats | None:
        """The derivatives of the groups' means of `expansion` by each person's intercept, if an index asks for them."""
        for k, index in enumerate(self._prediction.indices):
            if index.person is not None:
                by_level = [self._groups.parts_of_mean(by_row, index.person) for by_row in expansion.by_indices[:, k]]
                return np.stack(by_level, axis=1)
        return None


def _column_slopes(design: Design, table: Table, change: Change, sample: Table) -> Floats:
    """The derivative of each column of `design` by the variable in `change`: shape (columns, rows of `table`).

    If the change lists `factors`, which are expressions in the formula, the derivative is by the value of the first of
    them instead. The variable's values in the estimation `sample` set the step of numerical derivatives.
    """
    if not change.factors:
        return slopes(design, table, change.column, sample)
    # A column is linear in each of its factors, so its slope is its value where the factor is 1.
    ones = np.ones(len(table))
    return design.columns(table.assign({change.column: ones}))


def _what_moves(change: Change) -> list[str]:
    """A key that is equal for changes that move the same thing, so that their effects can share work.

    The key has the name of the variable that `change` sets. If only some expressions in the formula are to follow the
    variable, as I(age > 65) may while age itself stays, their names come next.
    """
    return [change.column, *(factor.name for factor in change.factors)]
