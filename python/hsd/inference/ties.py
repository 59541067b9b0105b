"""Regressors that cannot move apart from an outcome's history, as the lags of states that exclude each other.

Nobody was at home and at school last year. So whatever sets lag(home) to 1 must clear lag(school), and the reverse.
The *base state* is the one that has no dummy: with lag(home) and lag(school) in the formula, being at work.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hsd._errors import warn
from hsd._types import Bools
from hsd.design.formula import Factor
from hsd.design.table import Column, Table, is_numeric, label
from hsd.inference.average import Change
from hsd.report.caveats import Caveat


@dataclass(frozen=True)
class Part:
    """A variable; or a step of variables, such as I(lag(status) == 1), which is then set itself."""

    name: str
    step: Factor | None = None

    @property
    def column(self) -> str:
        return self.name if self.step is None else self.step.override

    @property
    def variables(self) -> list[str]:
        return [self.name] if self.step is None else list(self.step.expression.variables)

    def values(self, table: Table) -> Column:
        return table[self.name] if self.step is None else self.step.value(table)

    def equals(self, table: Table, value: Any) -> Bools:
        return np.asarray(self.values(table) == value)

    def is_among(self, names: Collection[str]) -> bool:
        """Whether setting these columns sets it."""
        return any(name in names for name in (self.column, *self.variables))

    def put(self, table: Table, rows: Bools, value: Any) -> Table:
        """The table with this value in these rows."""
        if not rows.any():
            return table
        values = self.values(table)
        if is_numeric(values):
            return table.assign({self.column: np.where(rows, value, values)})
        values = values.copy()
        values[rows] = value
        return table.assign({self.column: values})


@dataclass(frozen=True)
class State:
    """That a history term has one of some `levels`; or, if it `is_opposite`, none of them."""

    term: Part
    levels: tuple[Any, ...]
    is_opposite: bool = False

    def holds(self, table: Table) -> Bools:
        """False where the term is unknown."""
        values = pd.Series(self.term.values(table), copy=False)
        return (values.notna() & (values.isin(self.levels) != self.is_opposite)).to_numpy()

    def fails(self, table: Table) -> Bools:
        """False where the term is unknown, too."""
        return ~pd.isna(self.term.values(table)) & ~self.holds(table)

    def __str__(self) -> str:
        verb = "is not" if self.is_opposite else "is"
        return f"{self.term.name} {verb} {' or '.join(str(label(level)) for level in self.levels)}"


@dataclass(frozen=True)
class Tie:
    """In a `state` of history, a `regressor` has only one `value`."""

    state: State
    regressor: Part
    value: Any
    #: Typical values of the history term: in the state, and where the regressor has another value.
    inside: Any
    outside: Any
    #: If the regressor has its `value` in this state alone, as a wage of 0 may: its typical value elsewhere.
    stand_in: Any = None
    #: The columns of the other tied regressors that never depart from their values together with this one.
    rivals: tuple[str, ...] = ()

    def departs(self, table: Table) -> Bools:
        return ~self.regressor.equals(table, self.value)


@dataclass(frozen=True)
class Ties:
    """All those of a model. Without any, every method leaves a table as it is."""

    each: Sequence[Tie] = ()

    def __bool__(self) -> bool:
        return bool(self.each)

    def of_terms(self, names: Collection[str]) -> "Ties":
        """Those of these history terms."""
        return Ties([tie for tie in self.each if tie.state.term.name in names])

    def touching(self, names: Collection[str]) -> "Ties":
        """Those in which one side is set by setting these columns."""
        return Ties([tie for tie in self.each if tie.state.term.is_among(names) or tie.regressor.is_among(names)])

    def binding(self, change: Change) -> "Ties":
        """Those that a contrast would break. A slope breaks none."""
        return Ties() if change.levels is None else self.touching(_set_by(change))

    @property
    def terms(self) -> list[str]:
        return list(dict.fromkeys(tie.state.term.name for tie in self.each))

    @property
    def regressors(self) -> str:
        return ", ".join(dict.fromkeys(tie.regressor.name for tie in self.each))

    @property
    def description(self) -> str:
        """What the data show, in a sentence."""
        by_state: dict[str, list[str]] = {}
        for tie in self.each:
            by_state.setdefault(str(tie.state), []).append(f"{tie.regressor.name} = {label(tie.value)}")
        clauses = [f"wherever {state}, {' and '.join(values)}" for state, values in by_state.items()]
        return f"In the data, {'; '.join(clauses)}."

    @property
    def stand_ins(self) -> str:
        """The typical values that rows get which leave a state, where their own cannot occur outside it."""
        values = (f"{t.regressor.name} = {_rounded(t.stand_in)}" for t in self.each if t.stand_in is not None)
        return ", ".join(dict.fromkeys(values))

    def warn_if_broken(self, table: Table, held: Mapping[str, Any]) -> None:
        """Warn if the `held` values cannot occur together."""
        both = [tie for tie in self.each if tie.regressor.is_among(held)]
        if not both:
            return
        table = table.set_to(held)
        for tie in both:
            rivals = [other for other in both if other.state == tie.state and other.regressor.column in tie.rivals]
            is_in_state = tie.state.term.is_among(held) and tie.state.holds(table).all()
            if tie.departs(table).all() and (is_in_state or any(other.departs(table).all() for other in rivals)):
                values = ", ".join(f"{name} = {label(value)}" for name, value in held.items())
                warn(
                    f"Nobody in the data has {values}: these states exclude each other, so the result describes no one."
                )
                return

    def open_states(self, table: Table, held: Collection[str]) -> list[Caveat]:
        """The caveat on rows whose history is `held` where it leaves open which of the other states a person was in."""
        named = {tie.state for tie in self.each if tie.regressor.is_among(held)}
        ties = Ties([t for t in self.of_terms(held).each if t.state not in named and t.state.fails(table).any()])
        if not ties:
            return []
        moved = f"is given {ties.stand_ins}" if ties.stand_ins else "counts as in the base state"
        detail = (
            f"{ties.description} The regressors follow wherever history is set so. Where it is set otherwise, people "
            f"keep their own, and whoever was seen with that history {moved}."
        )
        return [Caveat(tuple(ties.terms), f"over a mix of values of {ties.regressors}", detail, is_general=True)]

    def caveats(self, changes: Sequence[Change]) -> tuple[list[Caveat], list[Caveat]]:
        """Those on the contrasts that ties bind: on any with the base state, and on any that rest on a stand-in."""
        plain = [change for change in changes if self.binding(change) and not self.binding(change).stand_ins]
        assumed = [change for change in changes if self.binding(change).stand_ins]
        detail = f"{self.description} Each contrast keeps to that."
        on_plain = Caveat(tuple(c.name for c in plain), "against the base state, unless another is held", detail)
        detail += f" Whoever leaves such a state is given {self.stand_ins}, and the effect depends on that choice."
        on_assumed = Caveat(tuple(c.name for c in assumed), f"with {self.regressors} following the history", detail)
        return [on_plain] if plain else [], [on_assumed] if assumed else []

    def made_possible(
        self, table: Table, given: Collection[str], spared: Collection[str] = (), *, without_stand_ins: bool = False
    ) -> Table:
        """The table after the columns in `given` were set, with as little else changed as makes each row possible.

        Columns that are `spared` stay as they are. With `without_stand_ins`, no row gets a stand-in.
        """
        kept = {*given, *spared}
        moved = set(given)
        for tie in self.each:
            if not tie.regressor.is_among(given):
                continue
            table = self._without_rivals(tie, table, kept)
            if not tie.state.term.is_among(kept):
                table = _with_term_following(tie, table, without_stand_ins)
                moved.add(tie.state.term.name)
        for tie in self.each:
            if tie.state.term.is_among(moved) and not tie.regressor.is_among(kept):
                table = _with_regressor_following(tie, table, without_stand_ins)
        return table

    def _without_rivals(self, tie: Tie, table: Table, kept: Collection[str]) -> Table:
        for other in self.each:
            is_rival = other.state == tie.state and other.regressor.column in tie.rivals
            if is_rival and not other.regressor.is_among(kept):
                table = other.regressor.put(table, tie.departs(table), other.value)
        return table

    def ends(self, change: Change, table: Table, held: Collection[str]) -> tuple[Table, Table]:
        """The rows at the two ends of a contrast, from a `table` in which the `held` columns have just been set.

        What either end rules out is cleared at both, so the contrast is with the base state, as among the levels of a
        category; or with the state that is held.
        """
        assert change.levels is not None
        own = _set_by(change)
        bare_ends = [change.at(table, level) for level in change.levels]
        settings = [{name: end[name] for name in own} for end in bare_ends]
        table = self.made_possible(table, [name for name in held if name not in own], own)
        for setting in settings:
            table = self.made_possible(table.assign(setting), own, held, without_stand_ins=True)
        low, high = (self.made_possible(table.assign(setting), own) for setting in settings)
        return low, high


def _set_by(change: Change) -> list[str]:
    return [factor.override for factor in change.factors] or [change.column]


def _with_term_following(tie: Tie, table: Table, without_stand_ins: bool) -> Table:
    departs = tie.departs(table)
    table = tie.state.term.put(table, departs & tie.state.holds(table), tie.outside)
    if tie.stand_in is None or without_stand_ins:
        return table
    return tie.state.term.put(table, ~departs & tie.state.fails(table), tie.inside)


def _with_regressor_following(tie: Tie, table: Table, without_stand_ins: bool) -> Table:
    if tie.stand_in is None:
        return tie.regressor.put(table, tie.state.holds(table), tie.value)
    if without_stand_ins:  # the other end still needs each row's own value
        return table
    table = tie.regressor.put(table, tie.state.holds(table), tie.value)
    return tie.regressor.put(table, tie.state.fails(table) & ~tie.departs(table), tie.stand_in)


def _rounded(value: Any) -> Any:
    value = label(value)
    return f"{value:.4g}" if isinstance(value, float) else value
