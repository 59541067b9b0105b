"""The formula functions that look back in time. Each becomes a column, which can be computed on any outcome path."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hsd._checks import require_count
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.design.binary import as_binary
from hsd.design.column import Column, as_numbers, is_numeric, plain
from hsd.design.formula import Derived, Expression, evaluate_column
from hsd.design.panel import Panel
from hsd.design.table import Table
from hsd.dynamic.history.timeline import Timeline
from hsd.dynamic.outcomes.outcome import Outcome

#: The decay at which the design is built when it is to be estimated. No two histories give the same experience there.
REFERENCE_DECAY = 0.75


@dataclass(frozen=True)
class History(ABC):
    """A call in a formula that looks back in time, such as lag(y) or experience(x)."""

    name: str
    #: What it looks back on: the name of an outcome, or the code of a regressor.
    source: str | Expression
    #: Whether it is a weighted sum of earlier values, so that it can be taken of their predictions.
    is_linear: ClassVar[bool] = False

    @property
    def is_of_outcome(self) -> bool:
        """Whether it is the history of an outcome, and so moves along simulated paths."""
        return isinstance(self.source, str)

    @property
    def regressor(self) -> Expression | None:
        """The regressor on which it looks back, or None if its source is an outcome."""
        return None if isinstance(self.source, str) else self.source

    @property
    def periods_back(self) -> int | None:
        """How many periods back lies the one value that it reads, as a lag does. None if it rests on the whole past."""
        return None

    @property
    def anonymous(self) -> "History":
        """The term without its name and source, so that `lag(x)` and `lag(z, 1)` compare as equal."""
        return replace(self, name="", source="")

    @property
    def squared(self) -> "History":
        """If it `is_linear`: the term with each weight squared, which sums the variances of independent errors."""
        return self

    @abstractmethod
    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        """The term in each row, from its source's `values` in all rows. It is missing where a gap leaves it unknown.

        If the process `begins` at a person's origin, her earlier values count as 0.
        """

    @property
    def has_states(self) -> bool:
        """Whether all that it keeps of earlier outcomes is one small whole number, its *memory*, which starts at 0."""
        return type(self).advance is not History.advance

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        """The term's memory one period later, after an `outcome` that is one of so many levels."""
        raise NotImplementedError

    def value(self, memory: Ints, levels: int) -> Ints:
        """The term's value when it has this memory, for an outcome with so many levels."""
        return memory

    def of_regressor(self, table: Table, panel: Panel, lends: Bools | None = None) -> Column:
        """The term's column, if its source is a regressor. Only the rows that `lends` marks pass their values on."""
        assert self.regressor is not None
        values = evaluate_column(self.regressor, table)
        if lends is not None and not lends.all():
            values = _only_where(lends, values)
        timeline = Timeline.of(panel, ~pd.isna(values))
        return self.column(values, timeline, begins=False)


def _only_where(is_kept: Bools, values: Column) -> Column:
    """A column of numbers or of categories, made missing in the rows that are not kept."""
    if is_numeric(values):
        return np.where(is_kept, values, np.nan)
    return plain(pd.Series(values).where(is_kept))


@dataclass(frozen=True)
class Lag(History):
    """The value k periods earlier. Its memory has the last k outcomes as digits, the latest as the lowest."""

    k: int = 1
    is_linear = True

    def __post_init__(self) -> None:
        require_count(f"The number of periods in {self.name}", self.k)

    @property
    def periods_back(self) -> int:
        """How many periods back the lag reads."""
        return self.k

    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        """Each row's value k periods earlier. If the process `begins`, those before a person's origin are 0."""
        rows = timeline.panel.earlier(self.k)
        lagged = _only_where(rows >= 0, values[rows])
        if begins and is_numeric(values):
            age = timeline.age
            lagged[(age >= 0) & (age < self.k)] = 0
        return lagged

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        """The memory one period later: `outcome` becomes its lowest digit in base `levels`, and the oldest goes."""
        return (levels * memory + outcome) % levels**self.k

    def value(self, memory: Ints, levels: int) -> Ints:
        """The outcome k periods ago, which is the highest digit of the memory in base `levels`."""
        return memory // levels ** (self.k - 1)


def depth(terms: Iterable[History]) -> int:
    """How many initial rows a history with these terms of the outcome starts from: its longest lag, or one."""
    lags = [term.periods_back for term in terms if term.periods_back is not None]
    return max(lags, default=1)


@dataclass(frozen=True)
class Experience(History):
    """The sum over earlier periods s of decay^(t - 1 - s) y_s. `decay` is a number from 0 to 1, or "estimate".

    With a decay of 0 or 1 it is a whole number, and its own memory.
    """

    decay: Any = 1.0
    is_linear = True

    def __post_init__(self) -> None:
        if self.decay == "estimate":
            if not self.is_of_outcome:
                raise InputError(f"In {self.name}, only the decay of the outcome's experience can be estimated.")
        elif not (isinstance(self.decay, numbers.Real) and 0 <= float(self.decay) <= 1):
            raise InputError(f"In {self.name}, decay must be a number from 0 to 1, or 'estimate'.")

    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        """Each row's decayed sum of the earlier `values` since the person's origin. It is NaN after a gap."""
        decay = REFERENCE_DECAY if self.decay == "estimate" else self.decay
        last_values = timeline.previous(as_numbers(values, self.name))
        return accumulate(last_values, timeline, decay)

    @property
    def squared(self) -> History:
        """The same term with the decay squared, which sums the variances of independent errors in its source."""
        return replace(self, decay=self.decay**2)

    @property
    def has_states(self) -> bool:
        """Whether experience takes only whole values, as it does with a decay of 0 or 1."""
        return self.decay in (0, 1)

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        """Experience one period later: its decayed value, plus this period's `outcome`."""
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
        """For each row, how many ones in a row end in the period before. It is 0 at the person's origin."""
        binary = as_binary(values, f"The argument of {self.name}", timeline.panel.where)
        last = timeline.previous(binary)
        length = np.where(timeline.is_origin, 0.0, np.nan)
        for rows in timeline.generations:
            length[rows] = np.where(last[rows] == 0, 0, length[rows - 1] + last[rows])
        return length

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        """The length of the spell one period later: one more after an `outcome` of 1, and 0 after a 0."""
        return (memory + 1) * outcome


#: The class of term for each function that a formula may call.
FUNCTIONS: dict[str, type[History]] = {"lag": Lag, "experience": Experience, "spell": Spell}
_USAGE = "lag(y), lag(y, 2), experience(y), experience(y, decay=0.8) or spell(y)"


def looks_back(factor: Expression) -> bool:
    """Whether a factor of a formula has a history term in it, as I(lag(y) > 0) does."""
    return any(call.function in FUNCTIONS for call in factor.derived)


def read_history(call: Derived, table: Table, outcomes: Sequence[Outcome]) -> History:
    """The term for a call in a formula, in a model that explains these outcomes."""
    argument = Expression(call.argument, table, outcomes[0].expression.derived_functions)
    if argument.derived:
        raise InputError(f"{call.name} nests one history term in another. Write {_USAGE}.")
    source = _source_of(call, argument, outcomes)
    try:
        return FUNCTIONS[call.function](call.name, source, *call.args, **dict(call.kwargs))
    except TypeError as error:
        raise InputError(f"{call.name} has arguments that it does not take. Write {_USAGE}.") from error


def _source_of(call: Derived, argument: Expression, outcomes: Sequence[Outcome]) -> str | Expression:
    """The name of the outcome that a call's argument spells, or else the argument, which is then a regressor."""
    for outcome in outcomes:
        expression = outcome.expression
        is_same_column = expression.column is not None and argument.column == expression.column
        if argument.name == outcome.name or is_same_column:
            reason = outcome.refusal(call.function)
            if reason:
                raise InputError(f"{call.name} has no meaning: {reason}.")
            return outcome.name
    for outcome in outcomes:
        name = outcome.name
        if not set(argument.variables).isdisjoint(outcome.expression.variables):
            raise InputError(
                f"{call.name} depends on the outcome without being its history. Apply {call.function} to {name} "
                f"itself, and put code outside it, as in I(lag({name}) > 0) or lag({name}):lag(x)."
            )
    return argument
