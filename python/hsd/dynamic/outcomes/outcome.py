"""What a kind of outcome supplies."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from hsd._messages import Caution
from hsd._types import Bools, Floats, Ints
from hsd.design.column import Column, factorize, label
from hsd.design.equation import Equation
from hsd.design.formula import Expression, Formula, evaluate_column
from hsd.design.sieve import Locator
from hsd.design.table import Table
from hsd.dynamic.sequences import Sequences
from hsd.optimise.parameters import Block, Scalar


def values_in(expression: Expression, table: Table) -> frozenset[Any]:
    """The distinct values of an outcome in these rows."""
    return frozenset(map(label, factorize(evaluate_column(expression, table))[1].tolist()))


class Mixture(NamedTuple):
    """Each row's whole error: normal with its `sd`, around one of the rows of `centres`, which have these `weights`."""

    weights: Floats
    centres: Floats
    sd: Floats


class Pooled(Protocol):
    """A fit with independent errors."""

    @property
    def working(self) -> Floats:
        """The coefficients of Q for an error of variance 1; then, if the outcome has units, `unit` over sigma."""


@dataclass(frozen=True)
class Outcome(ABC):
    """Its `values` are floats, with NaN where they are missing: for levels, their positions from 0.

    It may have parameters of its `own`: its `scalars`, and then the coefficients at its `positions`.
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
        return cls(expression)

    def learnt_from(self, table: Table) -> Self:
        """With the levels or the scale of these rows, which are some of those that it was made `of`."""
        return self

    @property
    def name(self) -> str:
        return self.expression.name

    @property
    def levels(self) -> Sequence[Any]:
        """The values that it can take, as users write them. Empty if they are endless."""
        return ()

    @property
    def levels_by_equation(self) -> list[tuple[int, ...]]:
        """The positions of the levels that the main equation can give, and then each initial one.

        The last entry serves any further equations.
        """
        return [tuple(range(len(self.levels)))]

    @property
    def variables(self) -> list[str]:
        """The further columns that it reads."""
        return []

    @property
    def unit(self) -> float:
        """A large change in the index."""
        return 1.0

    @property
    def scalars(self) -> Sequence[Scalar]:
        """The standard deviations of the errors of main and of initial rows, if the outcome has units."""
        return ()

    @property
    def positions(self) -> Ints:
        """Those of its cut points among the coefficients."""
        return np.zeros(0, dtype=np.int64)

    # Reading it

    @abstractmethod
    def read(self, table: Table, where: Locator) -> Floats:
        """Its values, however they were stored."""

    def is_ignored(self, table: Table) -> Bools:
        """The rows that `read` gives as missing, because they have one of the `ignored` values."""
        if not self.ignored:
            return np.zeros(len(table), dtype=bool)
        codes, found = factorize(evaluate_column(self.expression, table))
        return np.array([*(label(level) in self.ignored for level in found.tolist()), False])[codes]

    @abstractmethod
    def value_of(self, given: Any) -> float | None:
        """That of a user's outcome. None if it cannot be one."""

    def shown(self, values: Floats) -> Any:
        """As a column of the user's frame."""
        return values

    def as_regressor(self, values: Floats) -> Column:
        return values

    def refusal(self, function: str) -> str | None:
        """Why a history term has no meaning for it."""
        return None

    def limits(self, table: Table) -> Floats | None:
        """Each row's lower and upper limit, if it is censored. Every row must have them."""
        return None

    def stand_in(self, value: float, table: Table) -> Floats | float:
        """For each row, an outcome on which formulas can be tried before one is drawn. Levels take this `value`."""
        return value

    def is_above(self, values: Floats, limits: Floats | None) -> Bools:
        """Whether each value gives the latent index a lower bound."""
        return values > 0

    # Its equations

    def completed(self, formula: Formula) -> Formula:
        return formula

    def adapted(self, equation: Equation, values: Floats, prefix: str) -> Equation:
        """The equation of rows with these values, with any cut points and in the outcome's units."""
        return equation

    def learnt(self, equations: Sequence[Equation], values: Sequence[Floats]) -> Self:
        """With the parameters that go with the main equation and any initial ones, whose rows have these values."""
        return self

    def review(self, table: Table, is_main: Bools, where: Locator) -> list[Caution]:
        """Warnings on the rows of the likelihood. What cannot be fitted is refused."""
        return []

    @abstractmethod
    def pooled(
        self, block: Block, q: Floats, values: Floats, limits: Floats | None, weights: Floats, **options: Any
    ) -> Pooled:
        """It refuses values that do not vary, and raises `Separation`."""

    # Its parameters

    def admits(self, own: Floats) -> bool:
        return True

    def bounded(self, own: Floats, index: Floats, rows: Sequences) -> tuple[Floats, Sequences]:
        """The index from each row's bound, and the rows with the widths of their intervals."""
        return index, rows

    def by_cuts(self, d_index: Floats, d_bounds: Floats, rows: Sequences) -> Floats:
        """Each person's derivatives by the cut points, from those by what `bounded` gave."""
        return np.zeros((rows.count, 0))

    @abstractmethod
    def draw(self, own: Floats, latent: Floats, rows: Sequences) -> Floats:
        """The value that each latent index gives."""

    @abstractmethod
    def predict(self, own: Floats, index: Floats, rows: Sequences, error: Mixture, target: Any) -> Floats:
        """Each row's prediction of the `target`: the probability of a level, or a kind of mean."""
