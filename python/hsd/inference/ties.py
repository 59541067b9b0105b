"""Regressors that cannot move apart from an outcome's history, as the lags of states that exclude each other.

Nobody was at home and at school last year. So whatever sets lag(home) to 1 must clear lag(school), and the reverse.
The *base state* is the one that has no dummy: with lag(home) and lag(school) in the formula, being at work.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hsd._errors import DataWarning
from hsd._messages import warn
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
            return table.impose({self.column: np.where(rows, value, values)}, rows)
        values = values.copy()
        values[rows] = value
        return table.impose({self.column: values}, rows)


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
    #: The regressor's typical value in the base state, if it is an amount such as a wage, or if it `reveals` the state.
    stand_in: Any = None
    #: Whether it has its `value` in hardly any other state.
    reveals: bool = False
    #: Whether history decides it in every state, so that it is another spelling of a step such as I(lag(y) > 0).
    is_step: bool = False
    #: The columns of the other tied regressors that never depart from their values together with this one.
    rivals: tuple[str, ...] = ()

    def departs(self, table: Table) -> Bools:
        return ~self.regressor.equals(table, self.value)

    def rivals_among(self, ties: Sequence["Tie"]) -> list["Tie"]:
        """The ties of its `rivals` to the same state."""
        return [other for other in ties if other.state == self.state and other.regressor.column in self.rivals]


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
        """Those that a contrast would break. A slope breaks none; a step is switched alone in any spelling."""
        if change.levels is None:
            return Ties()
        columns = _set_by(change)
        if any(tie.is_step and tie.regressor.is_among(columns) for tie in self.each):
            return Ties()
        touched = self.touching(columns).each
        states = {tie.state for tie in touched}
        return Ties([t for t in self.each if t in touched or (t.stand_in is not None and t.state in states)])

    @property
    def without_steps(self) -> "Ties":
        """Those that leave the regressor open in some state."""
        return Ties([tie for tie in self.each if not tie.is_step])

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
            rivals = tie.rivals_among(both)
            is_in_state = tie.state.term.is_among(held) and tie.state.holds(table).all()
            if tie.departs(table).all() and (is_in_state or any(other.departs(table).all() for other in rivals)):
                values = ", ".join(f"{name} = {label(value)}" for name, value in held.items())
                warn(
                    DataWarning,
                    f"Nobody in the data has {values}: these states exclude each other, so the result describes no "
                    "one.",
                )
                return

    def open_states(self, table: Table, held: Collection[str]) -> list[Caveat]:
        """The caveats on rows whose `held` columns leave open which state a person was in, or with what amount."""
        ties = Ties([tie for tie in self.without_steps.each if self._is_left_open(tie, table, held)])
        caveats = self._on_held_steps(table, held)
        if not ties:
            return caveats
        moved = "whoever was seen with that history counts as in the base state"
        if ties.stand_ins:
            moved = f"whoever has the value of that history is given {ties.stand_ins}"
        detail = (
            f"{ties.description} The regressors follow wherever history is set so. Where it is set otherwise, people "
            f"keep their own, but {moved}."
        )
        brief = f"over a mix of values of {ties.regressors}"
        return [*caveats, Caveat(tuple(ties.terms), brief, detail, is_general=True)]

    def _is_left_open(self, tie: Tie, table: Table, held: Collection[str]) -> bool:
        is_named = any(other.state == tie.state and other.regressor.is_among(held) for other in self.each)
        if not is_named:
            return tie.state.term.name in held and bool(tie.state.fails(table).any())
        if tie.stand_in is None or tie.regressor.is_among(held):
            return False
        settled = self.made_possible(table, held, without_stand_ins=True)
        return bool(self._lacks_value(tie, settled).any())

    def _on_held_steps(self, table: Table, held: Collection[str]) -> list[Caveat]:
        """The caveats on a step that is held on the side where its history term may have many values."""
        caveats = []
        for tie in self.each:
            term = tie.state.term
            if not (tie.is_step and tie.state.is_opposite and tie.regressor.is_among(held)) or term.is_among(held):
                continue
            if (tie.state.fails(table) & ~tie.departs(table)).any():
                detail = (
                    f"{Ties([tie]).description} People keep their own {term.name} where they can, and the others are "
                    f"given {term.name} = {_rounded(tie.inside)}."
                )
                brief = f"over a mix of values of {term.name}"
                caveats.append(Caveat((tie.regressor.name,), brief, detail, is_general=True))
        return caveats

    def caveats(self, changes: Sequence[Change]) -> tuple[list[Caveat], list[Caveat]]:
        """Those on the contrasts that ties bind: on any with the base state, and on any that rest on a stand-in."""
        bound = [change for change in changes if self.binding(change).without_steps]
        plain = [change for change in bound if not self.binding(change).stand_ins]
        assumed = [change for change in bound if self.binding(change).stand_ins]
        detail = f"{self.description} Each contrast keeps to that."
        on_plain = Caveat(tuple(c.name for c in plain), "against the base state, unless another is held", detail)
        detail += (
            f" Outside such a state, whoever has its value is given {self.stand_ins}, and the effect depends on that "
            "choice."
        )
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
            table = self._without_rivals(tie, table, kept, without_stand_ins)
            if not tie.state.term.is_among(kept):
                table = _with_term_following(tie, table, without_stand_ins)
                moved.add(tie.state.term.name)
        for tie in self.each:
            if tie.state.term.is_among(moved) and not tie.regressor.is_among(kept):
                table = self._with_regressor_following(tie, table, without_stand_ins)
        return table

    def _without_rivals(self, tie: Tie, table: Table, kept: Collection[str], without_stand_ins: bool) -> Table:
        for rival in tie.rivals_among(self.each):
            is_needed_later = without_stand_ins and rival.stand_in is not None
            if not is_needed_later and not rival.regressor.is_among(kept):
                table = rival.regressor.put(table, tie.departs(table), rival.value)
        return table

    def _with_regressor_following(self, tie: Tie, table: Table, without_stand_ins: bool) -> Table:
        if tie.stand_in is None:
            return tie.regressor.put(table, tie.state.holds(table), tie.value)
        if without_stand_ins:  # the other end still needs each row's own value
            return table
        table = tie.regressor.put(table, tie.state.holds(table), tie.value)
        return tie.regressor.put(table, self._lacks_value(tie, table), tie.stand_in)

    def _lacks_value(self, tie: Tie, table: Table) -> Bools:
        """The rows of the base state in which the regressor still has the value of the tie's state."""
        rows = tie.state.fails(table) & ~tie.departs(table)
        for rival in tie.rivals_among(self.each):
            rows &= ~rival.departs(table)
        return rows

    def ends(self, change: Change, table: Table, held: Collection[str]) -> tuple[Table, Table]:
        """The rows at the two ends of a contrast, from a `table` in which the `held` columns have just been set.

        What either end rules out is cleared at both, so the contrast is with the base state, as among the levels of a
        category; or with the state that is held. An amount is no state, so only the end that rules it out clears it.
        """
        assert change.levels is not None
        own = _set_by(change)
        bare_ends = [change.at(table, level) for level in change.levels]
        settings = [{name: end[name] for name in own} for end in bare_ends]
        table = self.made_possible(table, [name for name in held if name not in own], own)
        for setting in settings:
            table = self.made_possible(table.impose(setting), own, held, without_stand_ins=True)
        low, high = (self.made_possible(table.impose(setting), own) for setting in settings)
        return low, high


def _set_by(change: Change) -> list[str]:
    return [factor.override for factor in change.factors] or [change.column]


def _with_term_following(tie: Tie, table: Table, without_stand_ins: bool) -> Table:
    departs = tie.departs(table)
    table = tie.state.term.put(table, departs & tie.state.holds(table), tie.outside)
    if not tie.reveals or without_stand_ins:
        return table
    return tie.state.term.put(table, ~departs & tie.state.fails(table), tie.inside)


def _rounded(value: Any) -> Any:
    value = label(value)
    return f"{value:.4g}" if isinstance(value, float) else value
