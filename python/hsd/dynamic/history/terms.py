"""The formula functions that look back in time. Each becomes a column, which can be computed on any outcome path."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hsd._checks import require_count
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.design.binary import as_binary
from hsd.design.formula import Derived, Expression, Formula, evaluate_column
from hsd.design.panel import Panel
from hsd.design.table import Column, Table, as_numbers, is_numeric, plain
from hsd.dynamic.history.timeline import Timeline
from hsd.dynamic.outcomes.outcome import Outcome

#: The decay at which the design is built when it is to be estimated. No two histories give the same experience there.
REFERENCE_DECAY = 0.75


@dataclass(frozen=True)
class History(ABC):
    """A call in a formula. `argument` is None where it is the outcome."""

    name: str
    argument: Expression | None
    #: Whether it is a weighted sum of earlier values, so that it can be taken of their predictions.
    is_linear: ClassVar[bool] = False

    @property
    def anonymous(self) -> "History":
        """The same function of no column in particular: that of `lag(x)` equals that of `lag(z, 1)`."""
        return replace(self, name="", argument=None)

    @property
    def squared(self) -> "History":
        """If it `is_linear`: the term with each weight squared, which sums the variances of independent errors."""
        return self

    @abstractmethod
    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        """The term, missing where it is unknown. If the process `begins` at the origin, earlier outcomes are 0."""

    @property
    def has_states(self) -> bool:
        """Whether it keeps only a small whole number of earlier outcomes, its memory, which starts at 0."""
        return type(self).advance is not History.advance

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        """The memory one period later, for an outcome with so many levels."""
        raise NotImplementedError

    def value(self, memory: Ints, levels: int) -> Ints:
        return memory

    def of_regressor(self, table: Table, panel: Panel, lends: Bools | None = None) -> Column:
        """Rows that do not lend their value are as good as absent."""
        assert self.argument is not None
        values = evaluate_column(self.argument, table)
        if lends is not None and not lends.all():
            values = np.where(lends, values, np.nan) if is_numeric(values) else plain(pd.Series(values).where(lends))
        return self.column(values, Timeline.of(panel, ~pd.isna(values)), False)


@dataclass(frozen=True)
class Lag(History):
    k: int = 1
    is_linear = True

    def __post_init__(self) -> None:
        require_count(f"The number of periods in {self.name}", self.k)

    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        rows = timeline.panel.earlier(self.k)
        if not is_numeric(values):
            return plain(pd.Series(values[rows]).where(rows >= 0))
        lagged = np.where(rows >= 0, values[rows], np.nan)
        if begins:
            age = timeline.age
            lagged[(age >= 0) & (age < self.k)] = 0
        return lagged

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        return (levels * memory + outcome) % levels**self.k

    def value(self, memory: Ints, levels: int) -> Ints:
        return memory // levels ** (self.k - 1)


def depth(terms: Iterable[History]) -> int:
    """How many initial rows a history with these terms of the outcome starts from: its longest lag, or one."""
    return max((term.k for term in terms if isinstance(term, Lag)), default=1)


@dataclass(frozen=True)
class Experience(History):
    """The sum over earlier periods s of decay^(t - 1 - s) y_s."""

    decay: Any = 1.0
    is_linear = True

    def __post_init__(self) -> None:
        if self.decay == "estimate" and self.argument is not None:
            raise InputError(f"In {self.name}, only the decay of the outcome's experience can be estimated.")
        if self.decay != "estimate" and not (isinstance(self.decay, numbers.Real) and 0 <= float(self.decay) <= 1):
            raise InputError(f"In {self.name}, decay must be a number from 0 to 1, or 'estimate'.")

    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        decay = REFERENCE_DECAY if self.decay == "estimate" else self.decay
        return accumulate(timeline.previous(as_numbers(values, self.name)), timeline, decay)

    @property
    def squared(self) -> History:
        return replace(self, decay=self.decay**2)

    @property
    def has_states(self) -> bool:
        return self.decay in (0, 1)

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        return int(self.decay) * memory + outcome


def accumulate(inflow: Floats, timeline: Timeline, decay: float) -> Floats:
    """A stock that is 0 at the origin, and afterwards its last value times `decay`, plus `inflow`."""
    stock = np.where(timeline.is_origin, 0.0, np.nan)
    for rows in timeline.generations:
        stock[rows] = decay * stock[rows - 1] + inflow[rows]
    return stock


@dataclass(frozen=True)
class Spell(History):
    """The length of the run of ones that ends last period. After a gap it is unknown until a zero is seen."""

    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        last = timeline.previous(as_binary(values, f"The argument of {self.name}", timeline.panel.where))
        length = np.where(timeline.is_origin, 0.0, np.nan)
        for rows in timeline.generations:
            length[rows] = np.where(last[rows] == 0, 0, length[rows - 1] + last[rows])
        return length

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        return (memory + 1) * outcome


FUNCTIONS: dict[str, type[History]] = {"lag": Lag, "experience": Experience, "spell": Spell}
_USAGE = "lag(y), lag(y, 2), experience(y), experience(y, decay=0.8) or spell(y)"


def looks_back(factor: Expression) -> bool:
    return any(call.function in FUNCTIONS for call in factor.derived)


def read_history(call: Derived, formula: Formula, table: Table, kind: Outcome | None = None) -> History:
    """The term for a call, in a model whose outcome is that of `formula`."""
    argument, outcome = Expression(call.argument, table, formula.outcome.derived_functions), formula.outcome
    if argument.derived:
        raise InputError(f"{call.name} nests one history term in another. Write {_USAGE}.")
    is_outcome = argument.name == outcome.name or (outcome.column is not None and argument.column == outcome.column)
    if not is_outcome and not set(argument.variables).isdisjoint(outcome.variables):
        raise InputError(
            f"{call.name} depends on the outcome without being its history. Apply {call.function} to {outcome.name} "
            f"itself, and put code outside it, as in I(lag({outcome.name}) > 0) or lag({outcome.name}):lag(x)."
        )
    if is_outcome and kind is not None and (reason := kind.refusal(call.function)):
        raise InputError(f"{call.name} has no meaning: {reason}.")
    try:
        return FUNCTIONS[call.function](call.name, None if is_outcome else argument, *call.args, **dict(call.kwargs))
    except TypeError as error:
        raise InputError(f"{call.name} has arguments that it does not take. Write {_USAGE}.") from error
