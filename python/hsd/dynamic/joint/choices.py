"""The kinds of equation that a user can give to `Joint`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from hsd._errors import InputError
from hsd.design.formula import Expression
from hsd.design.table import Table
from hsd.dynamic.outcomes import ordered
from hsd.dynamic.outcomes.binary import Binary
from hsd.dynamic.outcomes.censored import Censored
from hsd.dynamic.outcomes.outcome import Outcome


@dataclass(frozen=True)
class EquationChoice(ABC):
    """A formula, and the way in which its outcome reveals the latent index."""

    formula: str
    #: What a summary calls the equation.
    _description: ClassVar[str]

    @abstractmethod
    def _outcome(self, expression: Expression, table: Table) -> Outcome:
        """The outcome that `expression`, the formula's left side, gives in the usable rows `table`."""


@dataclass(frozen=True)
class Probit(EquationChoice):
    """An equation for a binary outcome, which is 1 where the index plus the error is positive.

    A plain formula means the same.

    Examples
    --------
    >>> import hsd
    >>> hsd.equation.Probit("inlf ~ educ + kidslt6")
    Probit(formula='inlf ~ educ + kidslt6')
    """

    _description = "probit"

    def _outcome(self, expression: Expression, table: Table) -> Outcome:
        """The binary outcome that `expression` gives in the usable rows `table`."""
        return replace(Binary.of(expression, table), alternative=_equations_of_several_values)


@dataclass(frozen=True)
class Ordered(EquationChoice):
    """An equation for an outcome with levels in order: numbers, or ordered categories.

    Its cut points, such as ``health.cut[1]``, take the place of the intercept.

    Examples
    --------
    >>> import hsd
    >>> hsd.equation.Ordered("health ~ lag(health) + age")
    Ordered(formula='health ~ lag(health) + age')
    """

    _description = "ordered probit"

    def _outcome(self, expression: Expression, table: Table) -> Outcome:
        """The ordered outcome with the levels that `expression` has in the usable rows `table`."""
        return ordered.Ordered.of(expression, table)


@dataclass(frozen=True)
class Tobit(EquationChoice):
    """An equation for a censored outcome, which is the index plus the error, cut off at its limits.

    Parameters
    ----------
    formula : str
    left, right : number, str or None
        The limits: a number, the name of a column with one for each row, or None for no limit.

    Examples
    --------
    >>> import hsd
    >>> hsd.equation.Tobit("hours ~ educ", right=3000)
    Tobit(formula='hours ~ educ', left=0, right=3000)
    """

    left: float | str | None = 0
    right: float | str | None = None
    _description = "Tobit"

    def _outcome(self, expression: Expression, table: Table) -> Outcome:
        """The censored outcome `expression`, with the scale that it has in the usable rows `table`."""
        return Censored.of(expression, table, left=self.left, right=self.right)


@dataclass(frozen=True)
class Linear(EquationChoice):
    """An equation for a continuous outcome, which is the index plus the error.

    Examples
    --------
    >>> import hsd
    >>> hsd.equation.Linear("lwage ~ educ + exper")
    Linear(formula='lwage ~ educ + exper')
    """

    _description = "linear"

    def _outcome(self, expression: Expression, table: Table) -> Outcome:
        """The outcome `expression` as a censored one without limits, with its scale in the usable rows `table`."""
        return Censored.of(expression, table, left=None, right=None)


def _equations_of_several_values(count: int) -> str:
    """A sentence, after a space, on the equations for an outcome with `count` values. It is empty for two."""
    if count <= 2:
        return ""
    return " To keep all the values, give the formula to hsd.equation.Linear, Tobit or Ordered."


def read_choice(given: Any, argument: str) -> EquationChoice:
    """The equation that a user has `given` as the `argument` "first" or "second". A plain formula is a probit."""
    if isinstance(given, str):
        return Probit(given)
    if isinstance(given, EquationChoice):
        return given
    raise InputError(
        f"{argument} must be the formula of a probit, or one in hsd.equation.Probit, Ordered, Tobit or Linear, but is "
        f"a {type(given).__name__}. Write hsd.Joint(first, second, data)."
    )


def outcome_of(choice: EquationChoice, expression: Expression, table: Table) -> Outcome:
    """The outcome of a user's equation: what `expression`, its formula's left side, gives in the rows `table`."""
    return choice._outcome(expression, table)  # noqa: SLF001


def can_select(choice: EquationChoice) -> bool:
    """Whether the outcome of a user's equation sorts the rows into two kinds: 1 and 0, or uncensored and censored."""
    return isinstance(choice, Probit | Tobit)


def description_of(choice: EquationChoice) -> str:
    """What a summary calls a user's equation, such as "ordered probit"."""
    return choice._description  # noqa: SLF001
