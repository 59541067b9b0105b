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
from hsd.design.column import Column, is_numeric, plain
from hsd.design.formula import Derived, Expression, evaluate_column, evaluate_numbers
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
    #: Whether it does arithmetic on earlier values, and so cannot look back on categories.
    needs_numbers: ClassVar[bool] = False
    #: Whether it follows from its own value and the outcome's one period earlier, as `following` says.
    is_recursive: ClassVar[bool] = False

    @property
    def is_of_outcome(self) -> bool:
        """Whether the term looks back on an outcome, as lag(y) does, and not on a regressor, as lag(x) does."""
        return isinstance(self.source, str)

    @property
    def regressor(self) -> Expression | None:
        """The regressor on which the term looks back, such as the x of lag(x). None if it looks back on an outcome."""
        return None if isinstance(self.source, str) else self.source

    @property
    def periods_back(self) -> int | None:
        """The k of a lag of k periods. None for a term that rests on the whole past, such as experience(y)."""
        return None

    def as_regressor(self, outcome: Outcome, values: Floats) -> Column:
        """The term's `values`, computed from an `outcome`, as a formula reads them. A count stays a number."""
        return values

    @property
    def anonymous(self) -> "History":
        """The term without its name and source, so that `lag(x)` and `lag(z, 1)` compare as equal."""
        return replace(self, name="", source="")

    @property
    def squared(self) -> "History":
        """For a term that is a weighted sum of earlier values, the term with each weight squared. A lag's weight is 1.

        Applied to the variances of independent errors in those values, it gives the variance of the term's error.
        """
        return self

    @abstractmethod
    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        """The term in each row, from the `values` of the variable that it looks back on. Missing if a gap hides it.

        If the process `begins` at the first row of a person's history, which the `timeline` marks, earlier values are
        0.
        """

    @property
    def has_states(self) -> bool:
        """Whether all that the term needs of earlier outcomes fits in one small integer, which `advance` updates."""
        return type(self).advance is not History.advance

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        """Update `memory`, the integer that holds all that the term needs of earlier outcomes, with one more `outcome`.

        Both have an entry for each history. Outcomes run from 0 to `levels` - 1, and a memory starts at 0.
        """
        raise NotImplementedError

    def value(self, memory: Ints, levels: int) -> Ints:
        """The term's value, decoded from `memory`: the integer in which `advance` keeps a history's earlier outcomes.

        The outcome has so many `levels`. By default the memory is the value itself, as a count of experience is.
        """
        return memory

    def following(self, term: Floats, outcome: Floats) -> Floats:
        """The term's value in the period after one in which it was `term`, and the outcome was `outcome` or NaN."""
        raise NotImplementedError

    def of_regressor(self, table: Table, panel: Panel, lends: Bools | None = None) -> Column:
        """The value in each row of `table` of a term that looks back on a regressor, such as lag(x).

        `lends` marks the rows whose x later rows may read. In the others, x counts as missing. None marks all rows.
        """
        assert self.regressor is not None
        evaluate = evaluate_numbers if self.needs_numbers else evaluate_column
        values = evaluate(self.regressor, table)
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
        """Refuse a number of periods, k, that is not a positive whole number."""
        require_count(f"The number of periods in {self.name}", self.k)

    @property
    def periods_back(self) -> int:
        """How many periods back the lag reads."""
        return self.k

    def as_regressor(self, outcome: Outcome, values: Floats) -> Column:
        """The lag's `values` as a formula reads them: as categories, if the `outcome` has labels."""
        return outcome.as_regressor(values)

    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        """For each row, the person's entry of `values` k periods earlier, or a missing value if she has no row then.

        If the process `begins` at the first row of her history, numbers from before that row are 0.
        """
        rows = timeline.panel.earlier(self.k)
        lagged = _only_where(rows >= 0, values[rows])
        if begins and is_numeric(values):
            age = timeline.age
            lagged[(age >= 0) & (age < self.k)] = 0
        return lagged

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        """Update `memory`, which holds the last k outcomes as digits in base `levels`, with one more `outcome`.

        That becomes the lowest digit, and the oldest is dropped.
        """
        return (levels * memory + outcome) % levels**self.k

    def value(self, memory: Ints, levels: int) -> Ints:
        """The outcome k periods ago: the highest digit of `memory`, which has the last k outcomes in base `levels`."""
        return memory // levels ** (self.k - 1)


def depth(terms: Iterable[History]) -> int:
    """The longest lag among these history terms, or 1 if none is a lag: how many initial rows a history starts from."""
    lags = [term.periods_back for term in terms if term.periods_back is not None]
    return max(lags, default=1)


@dataclass(frozen=True)
class Experience(History):
    """The sum over earlier periods s of decay^(t - 1 - s) y_s. `decay` is a number from 0 to 1, or "estimate".

    With a decay of 0 or 1 it is a whole number, and its own memory.
    """

    decay: Any = 1.0
    is_linear = True
    needs_numbers = True
    is_recursive = True

    def __post_init__(self) -> None:
        """Refuse a decay that is neither a number from 0 to 1 nor, for the experience of an outcome, "estimate"."""
        if self.decay == "estimate":
            if not self.is_of_outcome:
                raise InputError(f"In {self.name}, only the decay of the outcome's experience can be estimated.")
        elif not (isinstance(self.decay, numbers.Real) and 0 <= float(self.decay) <= 1):
            raise InputError(f"In {self.name}, decay must be a number from 0 to 1, or 'estimate'.")

    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        """For each row, the decayed sum of the person's earlier `values` since her history began. NaN after a gap.

        The sum starts from 0 whether or not the process `begins` there.
        """
        last_values = timeline.previous(values)
        return accumulate(last_values, timeline, self._decay_of_column)

    def following(self, term: Floats, outcome: Floats) -> Floats:
        """Next period's experience: `term`, the experience so far, times the decay, plus this period's `outcome`."""
        return self._decay_of_column * term + outcome

    @property
    def _decay_of_column(self) -> float:
        """The decay at which the term's column is built: the given one, or a reference if it is to be estimated."""
        return REFERENCE_DECAY if self.decay == "estimate" else self.decay

    @property
    def squared(self) -> History:
        """This experience term with its decay squared, which serves to compute the variance of experience.

        If x has independent errors with variances v, the error of sum decay^k x(t - 1 - k) has the variance sum
        decay^(2k) v(t - 1 - k).
        """
        return replace(self, decay=self.decay**2)

    @property
    def has_states(self) -> bool:
        """Whether experience takes only whole values, which can be listed, as it does with a decay of 0 or 1."""
        return self.decay in (0, 1)

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        """Next period's experience: `memory`, the experience so far, times a decay of 0 or 1, plus the `outcome`."""
        return int(self.decay) * memory + outcome


def accumulate(inflow: Floats, timeline: Timeline, decay: float) -> Floats:
    """For each row, the stock S(t) = `decay` S(t - 1) + `inflow`(t) of its person.

    S is 0 in the row at which the `timeline` starts her history, and NaN before it.
    """
    stock = np.where(timeline.is_origin, 0.0, np.nan)
    for rows in timeline.generations:
        stock[rows] = decay * stock[rows - 1] + inflow[rows]
    return stock


@dataclass(frozen=True)
class Spell(History):
    """The length of the run of ones that ends last period. After a gap it is unknown until a zero is seen."""

    is_recursive = True

    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        """For each row, the length of the run of ones in the person's binary `values` that ends in the period before.

        It is 0 in the first row of her history, whether or not the process `begins` there. After a gap it is NaN until
        a zero is seen.
        """
        binary = as_binary(values, f"The argument of {self.name}", timeline.panel.where)
        last = timeline.previous(binary)
        length = np.where(timeline.is_origin, 0.0, np.nan)
        for rows in timeline.generations:
            length[rows] = self.following(length[rows - 1], last[rows])
        return length

    def following(self, term: Floats, outcome: Floats) -> Floats:
        """The run of ones a period later: 0 after an `outcome` of 0, even if its length so far, `term`, is unknown."""
        return np.where(outcome == 0, 0, term + outcome)

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        """The run of ones a period later: `memory`, its length so far, plus 1 after an `outcome` of 1, and else 0."""
        return (memory + 1) * outcome


#: The class of term for each function that a formula may call.
FUNCTIONS: dict[str, type[History]] = {"lag": Lag, "experience": Experience, "spell": Spell}
_USAGE = "lag(y), lag(y, 2), experience(y), experience(y, decay=0.8) or spell(y)"


def looks_back(factor: Expression) -> bool:
    """Whether an expression in a formula calls lag(), experience() or spell(), as I(lag(y) > 0) does."""
    return any(call.function in FUNCTIONS for call in factor.derived)


def read_history(call: Derived, table: Table, outcomes: Sequence[Outcome]) -> History:
    """The history term for a formula's `call` of lag(), experience() or spell(), in a model with these `outcomes`.

    The call's argument is one of those outcomes, or else a regressor made of the columns of `table`.
    """
    argument = Expression(call.argument, table, outcomes[0].expression.derived_functions)
    if argument.derived:
        raise InputError(f"{call.name} nests one history term in another. Write {_USAGE}.")
    source = _source_of(call, argument, outcomes)
    try:
        return FUNCTIONS[call.function](call.name, source, *call.args, **dict(call.kwargs))
    except TypeError as error:
        raise InputError(f"{call.name} has arguments that it does not take. Write {_USAGE}.") from error


def _source_of(call: Derived, argument: Expression, outcomes: Sequence[Outcome]) -> str | Expression:
    """What a `call` like lag(y) looks back on: an outcome's name if its parsed `argument` is one, else the argument.

    A function of an outcome, as in lag(y > 0), is refused.
    """
    for outcome in outcomes:
        expression = outcome.expression
        is_same_column = expression.column is not None and argument.column == expression.column
        if argument.name == outcome.name or is_same_column:
            reason = outcome.refusal(call.function)
            if reason:
                raise InputError(f"{call.name} has no meaning: {reason}.")
            return outcome.name
    for outcome in outcomes:
        if not set(argument.variables).isdisjoint(outcome.expression.variables):
            raise InputError(
                f"{call.name} depends on the outcome without being its history. {_advice_on_history(call, outcome)}"
            )
    return argument


def _advice_on_history(call: Derived, outcome: Outcome) -> str:
    """How to write a `call` such as lag(y > 0), whose argument is a function of the `outcome`."""
    name = outcome.name
    reason = outcome.refusal(call.function)
    if reason:
        return f"Nor can it take {name} itself: {reason}."
    comparison = f"== {outcome.levels[-1]!r}" if outcome.is_categorical else "> 0"
    examples = f"I(lag({name}) {comparison}) or lag({name}):lag(x)"
    return f"Apply {call.function} to {name} itself, and put code outside it, as in {examples}."
