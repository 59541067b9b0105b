"""The interface of a kind of outcome: how a column of the data reveals the latent index."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hsd._messages import Caution
from hsd._types import Bools, Floats, Ints
from hsd.design.column import Column, factorize, label
from hsd.design.equation import Equation
from hsd.design.formula import Expression, Formula, evaluate_column
from hsd.design.sieve import Locator
from hsd.design.table import Table
from hsd.dynamic.sequences import Sequences
from hsd.inference.pooled import PooledFit
from hsd.optimise.parameters import Block, Scalar

#: The part of a layout, and the heading in a summary, with the parameters of the errors and any sigma of the outcome.
ERROR_SECTION = "Errors"


def values_in(expression: Expression, table: Table) -> frozenset[Any]:
    """The distinct values that an outcome has in the rows of a table, as users write them."""
    _, distinct = factorize(evaluate_column(expression, table))
    return frozenset(label(value) for value in distinct.tolist())


class Mixture(NamedTuple):
    """The distribution of each row's whole error, as a mixture of normals. A normal error has one component."""

    #: The probability of each component.
    weights: Floats
    #: The mean of each component in each row: components by rows, or an array that broadcasts to that.
    centres: Floats
    #: Each row's standard deviation, which its components share.
    sd: Floats


class BoundedRows(NamedTuple):
    """Rows as the kernel takes them: each latent index lies on one side of 0, and within some width of it."""

    #: Each row's index, measured from the bound that its outcome gives.
    from_bound: Floats
    rows: Sequences


@dataclass(frozen=True)
class Outcome(ABC):
    """A model's outcome, and the rule by which the latent index gives it. Each kind of outcome is a subclass.

    Inside hsd its *values* are floats, with NaN where they are missing. For levels they are positions, from 0.
    It may have *parameters* of its own: its `scalars`, and then the coefficients at its `cut_positions`.
    """

    expression: Expression
    #: Values of the data that only rows which the model does not use have. They are read as missing.
    ignored: frozenset[Any] = field(default=frozenset(), kw_only=True)
    #: Whether `learnt_from` can change it.
    learns: ClassVar[bool] = False
    #: Whether its value only says on which side of 0 the latent index lies, as in a probit.
    is_sign: ClassVar[bool] = False
    #: Whether its levels are labels, so that its lags enter a formula as dummies and results come level by level.
    is_categorical: ClassVar[bool] = False

    @classmethod
    def of(cls, expression: Expression, table: Table, **options: Any) -> Self:
        """The outcome that `expression` gives in the usable rows `table`. `options` are the model's, such as limits."""
        return cls(expression)

    def learnt_from(self, table: Table) -> Self:
        """The outcome with the levels or the scale of these rows, which are some of those that it was made `of`."""
        return self

    @property
    def name(self) -> str:
        return self.expression.name

    @property
    def levels(self) -> Sequence[Any]:
        """The values that the outcome can take, as users write them. It is empty for a continuous outcome."""
        return ()

    @property
    def levels_by_equation(self) -> list[tuple[int, ...]]:
        """The positions of the levels that the main equation can give, and then those of each initial equation.

        The last entry serves any further equations.
        """
        return [tuple(range(len(self.levels)))]

    @property
    def variables(self) -> list[str]:
        """The columns that the outcome reads beside those of its expression, such as a column of limits."""
        return []

    @property
    def unit(self) -> float:
        """The size of a large change in the index, which sets the scale of steps and of working values."""
        return 1.0

    @property
    def scalars(self) -> Sequence[Scalar]:
        """The standard deviations of the errors of main and of initial rows, if the outcome has units."""
        return ()

    @property
    def cut_positions(self) -> Ints:
        """Where the outcome's cut points stand among the model's coefficients."""
        return np.zeros(0, dtype=np.int64)

    # Reading the outcome

    @abstractmethod
    def read(self, table: Table, where: Locator) -> Floats:
        """Each row's outcome as a float, however it was stored. `where` names a row in an error."""

    def is_ignored(self, table: Table) -> Bools:
        """The rows that `read` gives as missing, because they have one of the `ignored` values."""
        if not self.ignored:
            return np.zeros(len(table), dtype=bool)
        codes, distinct = factorize(evaluate_column(self.expression, table))
        by_code = [label(value) in self.ignored for value in distinct.tolist()]
        by_code.append(False)  # a missing value has the code -1
        return np.array(by_code)[codes]

    @abstractmethod
    def value_of(self, given: Any) -> float | None:
        """The float that stands for an outcome as a user writes it. None if the outcome cannot take that value."""

    def shown(self, values: Floats) -> Any:
        """The outcome's internal values as a column for the user's frame."""
        return values

    def as_regressor(self, values: Floats) -> Column:
        """The outcome's internal values as a column for a formula, in which its lags or first values are regressors."""
        return values

    def refusal(self, function: str) -> str | None:
        """Why a history function, such as "spell", has no meaning for this outcome. None if it has one."""
        return None

    def limits(self, table: Table) -> Floats | None:
        """Each row's lower and upper limit, as rows by 2, if the outcome is censored. Every row must have them."""
        return None

    def stand_in(self, value: float, table: Table) -> Floats | float:
        """For each row, an outcome on which formulas can be tried before one is drawn. Levels take this `value`."""
        return value

    def is_above(self, values: Floats, limits: Floats | None) -> Bools:
        """Whether each of the outcome's values gives the latent index a lower bound."""
        return values > 0

    # The outcome's equations

    def completed(self, formula: Formula) -> Formula:
        """The formula with any term that this kind of outcome cannot do without."""
        return formula

    def adapted(self, equation: Equation, values: Floats, prefix: str) -> Equation:
        """The equation of rows with these values, in the outcome's units and with any cuts, named from `prefix`."""
        return equation

    def learnt(self, equations: Sequence[Equation], values: Sequence[Floats]) -> Self:
        """The outcome with the parameters for a main equation and any initial ones, whose rows have these values."""
        return self

    def review(self, table: Table, is_main: Bools, where: Locator) -> list[Caution]:
        """Warnings on the outcomes in the rows of the likelihood. Outcomes that cannot be fitted raise an error."""
        return []

    @abstractmethod
    def pooled(
        self,
        block: Block,
        q: Floats,
        values: Floats,
        limits: Floats | None,
        weights: Floats,
        *,
        threads: int = 1,
        fixed: Mapping[str, float] | None = None,
    ) -> PooledFit:
        """Fit one equation with independent errors. It refuses values that do not vary, and raises `Separation`.

        The regressors are X = Q R, with their names and R in `block`, and `q` is columns by rows. A column whose
        coefficient is `fixed` does not count as separating the outcomes.
        """

    def first_stage(self, equation: Equation, values: Floats, table: Table, weights: Floats) -> PooledFit:
        """Fit the equation of people's first outcomes, which are `values` in the rows `table`, as a first stage."""
        block = Block("", equation.names, equation.r)
        return self.pooled(block, equation.q, values, self.limits(table), weights)

    # The outcome at given values of its parameters

    def admits(self, parameters: Floats) -> bool:
        """Whether these values of the outcome's own parameters are possible."""
        return True

    def bounded(self, parameters: Floats, index: Floats, rows: Sequences) -> BoundedRows:
        """Turn each row's outcome into an interval of the latent index that begins at 0, as the kernel needs."""
        return BoundedRows(index, rows)

    def cut_derivatives(self, d_index: Floats, d_bounds: Floats, rows: Sequences) -> Floats:
        """The derivatives of each person's log-likelihood by the cut points: people by cut points.

        `d_index` and `d_bounds` are the kernel's derivatives by the index and by the widths that `bounded` gave.
        """
        return np.zeros((rows.count, 0))

    @abstractmethod
    def draw(self, parameters: Floats, latent: Floats, rows: Sequences) -> Floats:
        """The value of the outcome that each row's latent index, with its error in it, gives."""

    @abstractmethod
    def predict(self, parameters: Floats, index: Floats, rows: Sequences, error: Mixture, target: Any) -> Floats:
        """Each row's prediction, averaged over its `error`. The `target` is a level's position, or a kind of mean."""
