"""Regressors that cannot move apart from an outcome's history, as the lags of states that exclude each other.

Nobody was at home and at school last year. So whatever sets lag(home) to 1 must clear lag(school), and the reverse.
The *base state* is the one that has no dummy: with lag(home) and lag(school) in the formula, being at work. A
*stand-in* is a typical value, such as last year's wage, that a person gets when she is moved to the base state.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._errors import DataWarning
from hsd._messages import warn
from hsd._types import Bools
from hsd.design.column import Column, is_numeric, label
from hsd.design.formula import Factor
from hsd.design.table import Table
from hsd.inference.average import Change
from hsd.inference.groups import describe_values
from hsd.report.caveats import Caveat


@dataclass(frozen=True)
class Part:
    """One side of a tie: a variable; or a step of variables, such as I(lag(status) == 1), which is then set itself."""

    name: str
    step: Factor | None = None

    @property
    def column(self) -> str:
        """The column of a table through which the variable or step is set."""
        return self.name if self.step is None else self.step.override

    @property
    def variables(self) -> list[str]:
        """The variable itself, or the variables that the step reads."""
        return [self.name] if self.step is None else list(self.step.expression.variables)

    def values(self, table: Table) -> Column:
        """The value of the variable or step in each row of a table."""
        return table[self.name] if self.step is None else self.step.value(table)

    def equals(self, table: Table, value: Any) -> Bools:
        """The rows of a table in which the variable or step has this value."""
        return np.asarray(self.values(table) == value)

    def is_among(self, names: Collection[str]) -> bool:
        """Whether setting the named columns sets this variable or step."""
        return any(name in names for name in (self.column, *self.variables))

    def put(self, table: Table, rows: Bools, value: Any) -> Table:
        """The table with the variable or step set to this value in these rows."""
        if not rows.any():
            return table
        old_values = self.values(table)
        if is_numeric(old_values):
            return table.impose({self.column: np.where(rows, value, old_values)}, rows)
        new_values = old_values.copy()
        new_values[rows] = value
        return table.impose({self.column: new_values}, rows)


@dataclass(frozen=True)
class State:
    """That a history term has one of some `levels`; or, if it `is_opposite`, none of them."""

    term: Part
    levels: tuple[Any, ...]
    is_opposite: bool = False

    def holds(self, table: Table) -> Bools:
        """The rows of a table that are known to be in this state."""
        values = pd.Series(self.term.values(table), copy=False)
        has_level = values.isin(self.levels)
        is_in_state = ~has_level if self.is_opposite else has_level
        return (values.notna() & is_in_state).to_numpy()

    def fails(self, table: Table) -> Bools:
        """The rows of a table that are known not to be in this state."""
        is_known = ~pd.isna(self.term.values(table))
        return is_known & ~self.holds(table)

    def __str__(self) -> str:
        verb = "is not" if self.is_opposite else "is"
        levels = " or ".join(str(label(level)) for level in self.levels)
        return f"{self.term.name} {verb} {levels}"


@dataclass(frozen=True)
class Tie:
    """In a `state` of history, a `regressor` has only one `value`."""

    state: State
    regressor: Part
    value: Any
    #: A typical value of the history term in the state.
    inside: Any
    #: A typical value of the history term where the regressor has another value.
    outside: Any
    #: The regressor's typical value in the base state, if it is an amount such as a wage, or if it `reveals` the state.
    stand_in: Any = None
    #: Whether it has its `value` in hardly any other state.
    reveals: bool = False
    #: Whether history decides it in every state, so that it is another spelling of a step such as I(lag(y) > 0).
    is_step: bool = False
    #: The columns of the other tied regressors that never depart from their values together with this one.
    rivals: tuple[str, ...] = ()

    @property
    def term(self) -> Part:
        """The history term whose value makes the state."""
        return self.state.term

    @property
    def has_stand_in(self) -> bool:
        """Whether a person who is moved to the base state must be given a typical value of the regressor."""
        return self.stand_in is not None

    def departs(self, table: Table) -> Bools:
        """The rows of a table in which the regressor does not have the value that it has in the tie's state."""
        return ~self.regressor.equals(table, self.value)

    def has_value_outside_state(self, table: Table) -> Bools:
        """The rows of a table that are not in the tie's state, though the regressor has the value of that state."""
        return self.state.fails(table) & ~self.departs(table)

    def rivals_among(self, ties: Sequence["Tie"]) -> list["Tie"]:
        """Those of the `ties` that bind to the same state a regressor which never departs together with this one."""
        to_same_state = [other for other in ties if other.state == self.state]
        return [other for other in to_same_state if other.regressor.column in self.rivals]


class Ends(NamedTuple):
    """A table's rows at the level from which a contrast starts, and at the level to which it goes."""

    low: Table
    high: Table


@dataclass(frozen=True)
class Ties:
    """The ties of a model's regressors to its history terms. Without any, every method leaves a table as it is."""

    members: Sequence[Tie] = ()

    def __bool__(self) -> bool:
        return bool(self.members)

    # Some of the ties

    def of_terms(self, names: Collection[str]) -> "Ties":
        """The ties to the named history terms."""
        return Ties([tie for tie in self.members if tie.term.name in names])

    def touching(self, names: Collection[str]) -> "Ties":
        """The ties whose history term or regressor is set by setting the named columns."""
        return Ties([tie for tie in self.members if tie.term.is_among(names) or tie.regressor.is_among(names)])

    def binding(self, change: Change) -> "Ties":
        """The ties that a change would break, with those to the same states that have stand-ins.

        A slope breaks none. Nor does a contrast in a step of history, which is switched alone however it is spelled.
        """
        if change.levels is None:
            return Ties()
        columns = _columns_set_by(change)
        if any(tie.is_step and tie.regressor.is_among(columns) for tie in self.members):
            return Ties()
        touched = self.touching(columns).members
        touched_states = {tie.state for tie in touched}
        bound = []
        for tie in self.members:
            if tie in touched or (tie.has_stand_in and tie.state in touched_states):
                bound.append(tie)
        return Ties(bound)

    @property
    def without_steps(self) -> "Ties":
        """The ties whose regressor is free to vary in some state, and so is no mere step of the history term."""
        return Ties([tie for tie in self.members if not tie.is_step])

    # In words

    @property
    def terms(self) -> list[str]:
        """The names of the history terms to which some regressor is tied, each once."""
        return list(dict.fromkeys(tie.term.name for tie in self.members))

    @property
    def regressors(self) -> str:
        """The names of the tied regressors, each once, with commas between them."""
        return ", ".join(dict.fromkeys(tie.regressor.name for tie in self.members))

    @property
    def description(self) -> str:
        """The ties in a sentence, as in "In the data, wherever lag(home) is 1, lag(school) = 0."."""
        values_by_state: dict[str, list[str]] = {}
        for tie in self.members:
            values = values_by_state.setdefault(str(tie.state), [])
            values.append(f"{tie.regressor.name} = {label(tie.value)}")
        clauses = [f"wherever {state}, {' and '.join(values)}" for state, values in values_by_state.items()]
        return f"In the data, {'; '.join(clauses)}."

    @property
    def stand_ins(self) -> str:
        """In words, the typical values that rows get on leaving a state, where their own cannot occur outside it."""
        values = [f"{tie.regressor.name} = {_rounded(tie.stand_in)}" for tie in self.members if tie.has_stand_in]
        return ", ".join(dict.fromkeys(values))

    # What to tell the user of held values

    def warn_if_broken(self, table: Table, held: Mapping[str, Any]) -> None:
        """Warn if the `held` values cannot occur together, because they stand for states that exclude each other."""
        held_ties = [tie for tie in self.members if tie.regressor.is_among(held)]
        if not held_ties:
            return
        table = table.set_to(held)
        for tie in held_ties:
            if not tie.departs(table).all():
                continue
            is_held_in_state = tie.term.is_among(held) and tie.state.holds(table).all()
            held_rivals = tie.rivals_among(held_ties)
            departs_with_rival = any(rival.departs(table).all() for rival in held_rivals)
            if is_held_in_state or departs_with_rival:
                warn(
                    DataWarning,
                    f"Nobody in the data has {describe_values(held)}: these states exclude each other, so the result "
                    "describes no one.",
                )
                return

    def open_states(self, table: Table, held: Collection[str]) -> list[Caveat]:
        """The caveats on a table whose `held` columns leave open which state a person was in, or with what amount."""
        open_ties = Ties([tie for tie in self.without_steps.members if self._is_left_open(tie, table, held)])
        caveats = [_caveat_on_step(tie) for tie in self.members if _is_open_step(tie, table, held)]
        if open_ties:
            caveats.append(_caveat_on_open_states(open_ties))
        return caveats

    def _is_left_open(self, tie: Tie, table: Table, held: Collection[str]) -> bool:
        """Whether the `held` columns of a table put some row outside a tie's state, but do not set its regressor."""
        ties_to_state = [other for other in self.members if other.state == tie.state]
        if not any(other.regressor.is_among(held) for other in ties_to_state):
            return tie.term.name in held and bool(tie.state.fails(table).any())
        if not tie.has_stand_in or tie.regressor.is_among(held):
            return False
        before_stand_ins = self.made_possible(table, held, without_stand_ins=True)
        return bool(self._rows_needing_stand_in(tie, before_stand_ins).any())

    # Keeping rows possible

    def made_possible(
        self, table: Table, given: Collection[str], spared: Collection[str] = (), *, without_stand_ins: bool = False
    ) -> Table:
        """The table after the columns in `given` were set, with as little else changed as makes each row possible.

        Columns that are `spared` stay as they are. With `without_stand_ins`, no row gets a stand-in.
        """
        kept = {*given, *spared}
        moved = set(given)
        # A regressor that was set clears its rivals, and moves the history term.
        for tie in self.members:
            if not tie.regressor.is_among(given):
                continue
            table = self._with_rivals_cleared(tie, table, kept, without_stand_ins)
            if not tie.term.is_among(kept):
                table = _with_term_following(tie, table, without_stand_ins)
                moved.add(tie.term.name)
        # A history term that was set or has moved takes its other regressors along.
        for tie in self.members:
            if tie.term.is_among(moved) and not tie.regressor.is_among(kept):
                table = self._with_regressor_following(tie, table, without_stand_ins)
        return table

    def _with_rivals_cleared(self, tie: Tie, table: Table, kept: Collection[str], without_stand_ins: bool) -> Table:
        """The table with a tie's rivals back at their tied values wherever its regressor departs, unless `kept`."""
        for rival in tie.rivals_among(self.members):
            is_needed_later = without_stand_ins and rival.has_stand_in
            if not is_needed_later and not rival.regressor.is_among(kept):
                table = rival.regressor.put(table, tie.departs(table), rival.value)
        return table

    def _with_regressor_following(self, tie: Tie, table: Table, without_stand_ins: bool) -> Table:
        """The table with a tie's regressor at its value in the tie's state, and at any stand-in where one is needed."""
        if tie.has_stand_in and without_stand_ins:
            return table  # the other end of a contrast still needs each row's own value
        table = tie.regressor.put(table, tie.state.holds(table), tie.value)
        if not tie.has_stand_in:
            return table
        return tie.regressor.put(table, self._rows_needing_stand_in(tie, table), tie.stand_in)

    def _rows_needing_stand_in(self, tie: Tie, table: Table) -> Bools:
        """The rows of the base state in which a tie's regressor still has the value of the tie's state."""
        rows = tie.has_value_outside_state(table)
        for rival in tie.rivals_among(self.members):
            rows &= ~rival.departs(table)
        return rows

    def ends(self, change: Change, table: Table, held: Collection[str]) -> Ends:
        """The rows at the two ends of a contrast, from a `table` in which the `held` columns have just been set.

        What either end rules out is cleared at both, so the contrast is with the base state, as among the levels of a
        category; or with the state that is held. An amount is no state, so only the end that rules it out clears it.
        """
        assert change.levels is not None
        contrasted = _columns_set_by(change)
        settings = []
        for level in change.levels:
            at_level = change.at(table, level)
            settings.append({name: at_level[name] for name in contrasted})

        other_held = [name for name in held if name not in contrasted]
        table = self.made_possible(table, other_held, spared=contrasted)
        for setting in settings:
            table = self.made_possible(table.impose(setting), contrasted, spared=held, without_stand_ins=True)
        low, high = (self.made_possible(table.impose(setting), contrasted) for setting in settings)
        return Ends(low, high)


def _columns_set_by(change: Change) -> list[str]:
    """The columns of a table that a contrast sets: those of the factors that follow it, or else its own."""
    return [factor.override for factor in change.factors] or [change.column]


def _with_term_following(tie: Tie, table: Table, without_stand_ins: bool) -> Table:
    """The table with the history term out of a tie's state wherever the regressor departs from its tied value.

    If that value reveals the state, rows that have it are also moved into the state, unless `without_stand_ins`.
    """
    departs = tie.departs(table)
    must_leave = departs & tie.state.holds(table)
    table = tie.term.put(table, must_leave, tie.outside)
    if not tie.reveals or without_stand_ins:
        return table
    must_enter = ~departs & tie.state.fails(table)
    return tie.term.put(table, must_enter, tie.inside)


def _is_open_step(tie: Tie, table: Table, held: Collection[str]) -> bool:
    """Whether a step of a history term is `held` on the side where the term has many values, and a row must cross."""
    is_held_step = tie.is_step and tie.regressor.is_among(held)
    if not is_held_step or not tie.state.is_opposite or tie.term.is_among(held):
        return False
    return bool(tie.has_value_outside_state(table).any())


def _caveat_on_step(tie: Tie) -> Caveat:
    """The caveat that holding a step leaves its history term at a mix of people's own values and a typical one."""
    term = tie.term.name
    detail = (
        f"{Ties([tie]).description} People keep their own {term} where they can, and the others are "
        f"given {term} = {_rounded(tie.inside)}."
    )
    return Caveat((tie.regressor.name,), f"over a mix of values of {term}", detail, is_general=True)


def _caveat_on_open_states(ties: Ties) -> Caveat:
    """The caveat that held values leave the regressors of these ties at a mix of values."""
    if ties.stand_ins:
        treatment = f"whoever has the value of that history is given {ties.stand_ins}"
    else:
        treatment = "whoever was seen with that history counts as in the base state"
    detail = (
        f"{ties.description} The regressors follow wherever history is set so. Where it is set otherwise, people "
        f"keep their own, but {treatment}."
    )
    return Caveat(tuple(ties.terms), f"over a mix of values of {ties.regressors}", detail, is_general=True)


def _rounded(value: Any) -> Any:
    """A value as a message shows it: a fractional number to four digits."""
    shown = label(value)
    return f"{shown:.4g}" if isinstance(shown, float) else shown
