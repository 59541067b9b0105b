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
        """The name of the column to write in order to set this variable, or this step such as I(lag(y) == 1).

        A step is set through a special column, which overrides the value of its expression.
        """
        return self.name if self.step is None else self.step.override

    @property
    def variables(self) -> list[str]:
        """The variable's own name or, for a step such as I(lag(y) == 1), the names of the variables that it reads."""
        return [self.name] if self.step is None else list(self.step.expression.variables)

    def values(self, table: Table) -> Column:
        """Each row's value of this variable, or of this step of variables such as I(lag(y) == 1)."""
        return table[self.name] if self.step is None else self.step.value(table)

    def equals(self, table: Table, value: Any) -> Bools:
        """Marks the rows of a table in which this variable, or step such as I(lag(y) == 1), has the `value`."""
        return np.asarray(self.values(table) == value)

    def is_among(self, names: Collection[str]) -> bool:
        """Whether setting the columns in `names` sets this variable, or this step such as I(lag(y) == 1).

        A step is set by its own overriding column, or by any variable that it reads.
        """
        return any(name in names for name in (self.column, *self.variables))

    def put(self, table: Table, rows: Bools, value: Any) -> Table:
        """The table with this variable, or step such as I(lag(y) == 1), set to `value` in the marked `rows`."""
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
        """Marks the rows known to be in this state of history, such as "lag(home) is 1". Missing values give False."""
        values = pd.Series(self.term.values(table), copy=False)
        has_level = values.isin(self.levels)
        is_in_state = ~has_level if self.is_opposite else has_level
        return (values.notna() & is_in_state).to_numpy()

    def fails(self, table: Table) -> Bools:
        """Marks the rows known to be outside this state of history, such as "lag(home) is 1". Missing gives False."""
        is_known = ~pd.isna(self.term.values(table))
        return is_known & ~self.holds(table)

    def __str__(self) -> str:
        """The state of history in words, as in "lag(status) is 1 or 2" or "lag(hours) is not 0"."""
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
    #: Whether it and a binary outcome's lag are both last period's state, of several that exclude each other.
    is_between_states: bool = False
    #: Whether that would be so if the regressor, a dummy, were a lag that the user has made herself.
    may_be_between_states: bool = False

    @property
    def term(self) -> Part:
        """The history term that defines the tie's state: lag(home), in "wherever lag(home) is 1, lag(wage) = 0"."""
        return self.state.term

    @property
    def has_stand_in(self) -> bool:
        """Whether a person needs a typical value of the regressor when she is moved out of the state that fixes it.

        If lag(wage) = 0 wherever lag(home) = 1, then setting lag(home) to 0 must give her some wage.
        """
        return self.stand_in is not None

    def departs(self, table: Table) -> Bools:
        """Marks the rows in which the regressor differs from the one value that it has in the tie's state of history.

        For "wherever lag(home) is 1, lag(wage) = 0", those are the rows with lag(wage) other than 0.
        """
        return ~self.regressor.equals(table, self.value)

    def has_value_outside_state(self, table: Table) -> Bools:
        """Marks the rows outside the tie's state of history in which the regressor has the value that it has inside.

        For "wherever lag(home) is 1, lag(wage) = 0", those are the rows with lag(home) = 0 and yet lag(wage) = 0.
        """
        return self.state.fails(table) & ~self.departs(table)

    def rivals_among(self, ties: Sequence["Tie"]) -> list["Tie"]:
        """Those of the `ties` whose regressor and this tie's exclude each other, and are fixed by the same state.

        For example, lag(school) and lag(wage) are both 0 wherever lag(home) = 1, and no row has both other than 0.
        """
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
        """Whether any regressor is tied, that is, has only one value in some state of the outcome's history."""
        return bool(self.members)

    # Some of the ties

    def of_terms(self, names: Collection[str]) -> "Ties":
        """The ties whose state is defined by one of the history terms in `names`.

        A tie says that a regressor has one value in some state of history, as lag(school) = 0 wherever lag(home) = 1.
        """
        return Ties([tie for tie in self.members if tie.term.name in names])

    def touching(self, names: Collection[str]) -> "Ties":
        """The ties whose history term or regressor is set by setting the columns in `names`.

        A tie says that a regressor has one value in some state of history, as lag(school) = 0 wherever lag(home) = 1.
        """
        return Ties([tie for tie in self.members if tie.term.is_among(names) or tie.regressor.is_among(names)])

    def binding(self, change: Change) -> "Ties":
        """The ties that a marginal effect must respect, so that its `change` to a variable leaves rows possible.

        A tie says that a regressor has one value in some state of history, as lag(wage) = 0 wherever lag(home) = 1. A
        contrast between two levels must respect each tie whose history term or regressor it sets. A contrast in
        lag(school), which is also 0 at home, must respect the wage's tie too, since a person who is moved to work needs
        a wage. A derivative respects no ties. Nor does a contrast in a regressor that only recodes history, like
        I(lag(y) > 0), which is switched alone.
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
        """The ties, except those whose regressor only recodes the history term, as a dummy for lag(y) > 0 does.

        A tie says that a regressor has one value in some state of history, as lag(school) = 0 wherever lag(home) = 1.
        """
        return Ties([tie for tie in self.members if not tie.is_step])

    # In words

    @property
    def terms(self) -> list[str]:
        """The names, each once, of the history terms that fix some regressor, as lag(home) = 1 fixes lag(wage) at 0."""
        return list(dict.fromkeys(tie.term.name for tie in self.members))

    @property
    def regressors(self) -> str:
        """The names of the regressors that some state of history fixes at one value, each once, joined by commas."""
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
        """In words, as in "lag(wage) = 9.5", the typical values for rows moved out of a state that fixes a regressor.

        Somebody who was at home has no wage of her own to keep when lag(home) is set to 0. The text is empty if no
        regressor needs such a value.
        """
        values = [f"{tie.regressor.name} = {_rounded(tie.stand_in)}" for tie in self.members if tie.has_stand_in]
        return ", ".join(dict.fromkeys(values))

    def with_remedy(self, text: str) -> str:
        """A `text` about these ties, followed by the name of the model to use if some are between exclusive states."""
        remedy = "make them one column, the outcome of hsd.DynamicLogit."
        if any(tie.is_between_states for tie in self.members):
            return f"{text} To model all the states together, {remedy}"
        dummies = dict.fromkeys(tie.regressor.name for tie in self.members if tie.may_be_between_states)
        if not dummies:
            return text
        condition = f"If {' or '.join(dummies)} marks another state in the last period"
        return f"{text} {condition}, you can model all the states together: {remedy}"

    # What to tell the user of held values

    def warn_if_broken(self, table: Table, held: Mapping[str, Any]) -> None:
        """Warn if the values of `at=` cannot occur together, as lag(home) = 1 and lag(school) = 1 cannot.

        `held` has those values by name, and `table` has the rows in which they are to be set.
        """
        held_ties = [tie for tie in self.members if tie.regressor.is_among(held)]
        if not held_ties:
            return
        table = table.set_to(held)
        # A tie's regressor "departs" if it lacks the one value that it has in the tie's state. It cannot do so in that
        # state, nor together with a rival regressor.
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
        """Notes for a table of results, if the columns that the user set leave a related variable undecided.

        Setting lag(home) = 0 does not say whether a person was at school or at work, or at what wage, so the result
        averages over a mix. `held` names the columns, which are already set in `table`.
        """
        open_ties = Ties([tie for tie in self.without_steps.members if self._is_left_open(tie, table, held)])
        caveats = [_caveat_on_step(tie) for tie in self.members if _is_open_step(tie, table, held)]
        if open_ties:
            caveats.append(_caveat_on_open_states(open_ties))
        return caveats

    def _is_left_open(self, tie: Tie, table: Table, held: Collection[str]) -> bool:
        """Whether setting the `held` columns of `table` leaves the value of the tie's regressor undecided in some row.

        Take the tie "wherever lag(home) is 1, lag(wage) = 0". Holding lag(home) at 0 leaves the wage undecided. Holding
        lag(school), another regressor that is 0 at home, does so only if it moves to work somebody who has no wage of
        her own. Holding the wage itself decides it.
        """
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
        """The `table`, whose `given` columns were just set, with as little else changed as makes each row possible.

        For example, setting lag(home) = 1 makes lag(school) and lag(wage) 0. Columns that are `spared` stay as they
        are. A person who is moved from home to work has no wage of her own, and gets a typical one, the stand-in. With
        `without_stand_ins`, regressors such as the wage, which may need a stand-in, are not changed at all.
        """
        kept = {*given, *spared}
        moved = set(given)
        # Each tie fixes a regressor in one state of a history term. A regressor that was set resets those that it
        # excludes, its rivals, and moves the history term.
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
        """The table with each regressor reset that cannot occur together with the row's value of the tie's regressor.

        Take the tie "wherever lag(home) is 1, lag(school) = 0". Nobody at school has a wage, so lag(wage) is a rival of
        lag(school), and a row with lag(school) = 1 gets lag(wage) = 0. Columns in `kept` are left alone. With
        `without_stand_ins`, so are amounts like the wage, which once reset could be replaced only by a typical value.
        """
        for rival in tie.rivals_among(self.members):
            is_needed_later = without_stand_ins and rival.has_stand_in
            if not is_needed_later and not rival.regressor.is_among(kept):
                table = rival.regressor.put(table, tie.departs(table), rival.value)
        return table

    def _with_regressor_following(self, tie: Tie, table: Table, without_stand_ins: bool) -> Table:
        """The table with the tie's regressor made to agree with each row's history.

        For the tie "wherever lag(home) is 1, lag(wage) = 0", rows at home get a wage of 0, and rows at work without a
        wage get a typical one, the stand-in. With `without_stand_ins`, a regressor that has a stand-in is left alone.
        """
        if tie.has_stand_in and without_stand_ins:
            return table  # the other end of a contrast still needs each row's own value
        table = tie.regressor.put(table, tie.state.holds(table), tie.value)
        if not tie.has_stand_in:
            return table
        return tie.regressor.put(table, self._rows_needing_stand_in(tie, table), tie.stand_in)

    def _rows_needing_stand_in(self, tie: Tie, table: Table) -> Bools:
        """Marks the rows that need a typical value of the tie's regressor, because nothing explains the one they have.

        For the tie "wherever lag(home) is 1, lag(wage) = 0", those have a wage of 0, though they are neither at home
        nor in another state that excludes a wage, such as lag(school) = 1.
        """
        rows = tie.has_value_outside_state(table)
        for rival in tie.rivals_among(self.members):
            rows &= ~rival.departs(table)
        return rows

    def ends(self, change: Change, table: Table, held: Collection[str]) -> Ends:
        """Two copies of `table`, one at each level that `change` contrasts, with related regressors made to agree.

        Say that last year a person was at home, at school or at work, and that work has no dummy. A contrast in
        lag(home) then sets lag(school) = 0 in both copies, so that it compares home with work, as a category's level is
        compared with its base. An amount, such as lag(wage), becomes 0 only in the copy at home.

        `held` names the columns of `table` that the user's `at=` has just set. If it set lag(school) = 1, the contrast
        compares home with school.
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
    """The names of the columns of a table that are written to make a contrast.

    That is the changed variable's own column, unless only some expressions of the formula, such as I(lag(y) > 0), are
    switched. Each of those has a column that overrides its value.
    """
    return [factor.override for factor in change.factors] or [change.column]


def _with_term_following(tie: Tie, table: Table, without_stand_ins: bool) -> Table:
    """The table with the tie's history term made to agree with each row's value of the tie's regressor.

    For the tie "wherever lag(home) is 1, lag(wage) = 0", a row with a wage gets lag(home) = 0. If hardly anybody
    outside home has a wage of 0 (`tie.reveals`), a row without a wage also gets lag(home) = 1. `without_stand_ins`
    skips this second step: it is true in a preliminary pass, in which people are to keep their own wages.
    """
    departs = tie.departs(table)
    must_leave = departs & tie.state.holds(table)
    table = tie.term.put(table, must_leave, tie.outside)
    if not tie.reveals or without_stand_ins:
        return table
    must_enter = ~departs & tie.state.fails(table)
    return tie.term.put(table, must_enter, tie.inside)


def _is_open_step(tie: Tie, table: Table, held: Collection[str]) -> bool:
    """Whether the user has set a dummy that recodes a history term, so that some row needs a made-up value of the term.

    Take the tie "wherever lag(hours) is not 0, worked = 1". Holding the dummy `worked` at 1 does not say how many hours
    to give a row that had none. `held` names the columns that have been set in `table`.
    """
    is_held_step = tie.is_step and tie.regressor.is_among(held)
    if not is_held_step or not tie.state.is_opposite or tie.term.is_among(held):
        return False
    return bool(tie.has_value_outside_state(table).any())


def _caveat_on_step(tie: Tie) -> Caveat:
    """The note for a table of results, that holding a dummy leaves the history term behind it at a mix of values.

    The dummy is the tie's regressor, such as one for lag(hours) > 0. People keep their own hours where they can, and
    the others get a typical value.
    """
    term = tie.term.name
    detail = (
        f"{Ties([tie]).description} People keep their own {term} where they can, and the others are "
        f"given {term} = {_rounded(tie.inside)}."
    )
    return Caveat((tie.regressor.name,), f"over a mix of values of {term}", detail, is_general=True)


def _caveat_on_open_states(ties: Ties) -> Caveat:
    """A note for a table of results, that the values which the user set leave some regressors undecided.

    Each of the `ties` fixes a regressor in one state of history, as lag(wage) = 0 wherever lag(home) = 1. Setting
    lag(home) = 1 then sets the wage too. Setting lag(home) = 0 does not, so people keep their own wages, and the result
    averages over a mix. The note says so, and says how a person is treated who really was at home:

    - If the tied regressor is an amount, such as a wage, she gets a typical value. `ties.stand_ins` names it in words.
    - If it is the dummy of another state, such as lag(school), that text is empty. Her dummy stays 0, which puts her in
      the base state: the one without a dummy, such as work.

    The note is marked `is_general`, so that it is shown whichever rows of the table are.
    """
    if ties.stand_ins:
        treatment = f"whoever has the value of that history is given {ties.stand_ins}"
    else:
        treatment = "whoever was seen with that history counts as in the base state"
    detail = (
        f"{ties.description} The regressors follow wherever history is set so. Where it is set otherwise, people "
        f"keep their own, but {treatment}."
    )
    return Caveat(
        tuple(ties.terms), f"over a mix of values of {ties.regressors}", ties.with_remedy(detail), is_general=True
    )


def _rounded(value: Any) -> Any:
    """A value as a message shows it: a fractional number to four digits."""
    shown = label(value)
    return f"{shown:.4g}" if isinstance(shown, float) else shown
