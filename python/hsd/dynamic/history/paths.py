"""People's rows in time order, with their outcomes and the history that follows from those."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats, Ints
from hsd.design.column import Column
from hsd.design.panel import Panel
from hsd.design.table import Table
from hsd.dynamic.history.roles import Roles
from hsd.dynamic.history.terms import Experience, History, Lag, accumulate, depth
from hsd.dynamic.history.timeline import Timeline
from hsd.dynamic.outcomes.outcome import Outcome

#: The column that holds `Paths.order`, where there are several lags.
ORDER = "\0order"


@dataclass(frozen=True)
class OutcomePath:
    """One outcome, with its value in every row: NaN where that is missing, or the row counts as absent."""

    kind: Outcome
    values: Floats


class DepreciatedExperience(NamedTuple):
    """Each row's sum of earlier outcomes, of which a share `decay` is left after each period."""

    stock: Floats
    #: The derivative of the stock by the decay.
    d_decay: Floats


@dataclass(frozen=True)
class Paths:
    """Every row that has a person and a time, whether or not it is in the likelihood.

    All outcomes share the rows and their roles. Code for one equation reads its outcome as `kind` and `outcome`, and
    `explaining` turns those to another.
    """

    #: The data, and a column for each history term and control.
    table: Table
    timeline: Timeline
    #: The outcomes by name.
    outcomes: Mapping[str, OutcomePath]
    #: The name of the outcome whose equation is at hand.
    explained: str
    #: The history terms of the outcomes. Each names its source.
    terms: Sequence[History]
    #: Whether the process begins at a person's origin, so that earlier outcomes count as 0.
    begins: bool
    #: What a rule has made of each row. None where no rule applies, and a dropped row may lend its outcome as a lag.
    roles: Roles | None = None

    @property
    def panel(self) -> Panel:
        """The person and the time of each row."""
        return self.timeline.panel

    # The outcomes

    @property
    def kind(self) -> Outcome:
        """The kind of the outcome whose equation is at hand: binary, ordered or censored."""
        return self.outcomes[self.explained].kind

    @property
    def outcome(self) -> Floats:
        """Each row's value of the outcome whose equation is at hand. NaN if it is missing, or the row is left out."""
        return self.outcomes[self.explained].values

    @property
    def kinds(self) -> list[Outcome]:
        """The kind (binary, ordered or censored) of every outcome, first that of the one whose equation is at hand."""
        other_kinds = [path.kind for path in self._other_outcomes]
        return [self.kind, *other_kinds]

    @property
    def term_names(self) -> list[str]:
        """The names of the outcomes' history terms, such as lag(y), which are also those of their columns."""
        return [term.name for term in self.terms]

    @property
    def has_own_history(self) -> bool:
        """Whether any term, such as lag(y), looks back on the outcome whose equation is at hand."""
        return any(term.source == self.explained for term in self.terms)

    @property
    def outcomes_with_history(self) -> list[OutcomePath]:
        """The outcomes on which some term, such as lag(y), looks back."""
        sources = {term.source for term in self.terms}
        return [path for name, path in self.outcomes.items() if name in sources]

    @property
    def outcome_where_complete(self) -> Floats:
        """Each row's value of the outcome whose equation is at hand, or NaN if the row lacks an outcome it needs."""
        values = self.outcome
        for path in self._other_outcomes:
            is_lacking = rows_lacking(path, self.outcomes, self.table, self.panel)
            values = np.where(is_lacking, np.nan, values)
        return values

    @property
    def _other_outcomes(self) -> list[OutcomePath]:
        """The kind and the values of every outcome but the one whose equation is at hand."""
        return [path for name, path in self.outcomes.items() if name != self.explained]

    # The roles of the rows

    @property
    def is_initial(self) -> Bools:
        """Marks the initial rows: those from which a history starts, or resumes after a gap, as their lags are unknown.

        There are none if the process begins in the sample, or the formula has no term such as lag(y).
        """
        if self.roles is not None:
            return self.roles.is_initial
        if self.begins or not self.terms:
            return np.zeros(len(self.panel), dtype=bool)

        is_initial = self.timeline.is_origin.copy()
        for term in self.terms:
            if term.periods_back is not None:
                is_initial |= pd.isna(self.table[term.name])
        return is_initial

    @functools.cached_property
    def initial_lags(self) -> list[Lag]:
        """The lags of the outcome that can explain a person's first few outcomes, for which some lags are unknown.

        If the model's longest lag is k, a history starts from k such initial rows, and these are the lags 1 to k - 1.
        With lag(y, 2) in the model, the list is [lag(y)], for the equation of the second row. With one lag it is empty,
        and so it is if the process begins in the sample, which leaves no initial rows.
        """
        if self.begins:
            return []
        outcome = self.explained
        lags = []
        for k in range(1, depth(self.terms)):
            lags.append(Lag(lag_name(outcome, k), outcome, k))
        return lags

    @property
    def order(self) -> Ints:
        """Each initial row's place, from 0, among the first rows of a history, whose own lags are unknown.

        With two lags, a history starts from two initial rows: the first has order 0, and the second order 1. For any
        row, the order counts the initial rows with an outcome that come straight before it, up to the longest lag less
        one.
        """
        order = np.zeros(len(self.outcome), dtype=np.int64)
        if not self.initial_lags:
            return order

        is_initial_outcome = self.is_initial & ~np.isnan(self.outcome)
        follows_initial_outcome = (self.panel.gap == 1) & np.roll(is_initial_outcome, 1)
        # Each round counts one row further back.
        for _ in self.initial_lags:
            order_of_row_before = np.roll(order, 1)
            order = np.where(follows_initial_outcome, order_of_row_before + 1, 0)
        return order

    @property
    def equation(self) -> Ints:
        """The number of the equation for each row's outcome: 0 for the main equation, and from 1 for initial rows.

        Initial rows are those at the start of a history, whose lags are unknown. With two lags there are two such rows,
        with the equations 1 and 2.
        """
        return np.where(self.is_initial, self.order + 1, 0)

    @property
    def describes_person(self) -> Bools:
        """Marks the rows that enter a person's summaries, such as mean(x): those from the start of her history on.

        Where `roles` says which rows the model uses and which it leaves out, only the used rows count. Such a row must
        also have an outcome, unless it is to be forecast: it lies after the last time at which anybody has an outcome.
        """
        if self.roles is None:
            return self.timeline.age >= 0

        wave = self.panel.wave
        is_recorded = ~np.isnan(self.roles.observed)
        last_recorded_wave = wave[is_recorded].max(initial=-1)
        is_to_be_forecast = wave > last_recorded_wave
        has_outcome = ~np.isnan(self.outcome)
        return self.roles.is_present & (has_outcome | is_to_be_forecast)

    @property
    def recorded_outcome(self) -> Floats:
        """Each row's outcome as the data have it, even in the rows that the model treats as if they were not there."""
        if self.roles is None:
            return self.outcome
        return self.roles.observed

    # Other rows, columns and outcomes

    def take(self, rows: Ints, panel: Panel | None = None) -> "Paths":
        """A copy with only the rows of these numbers, which may repeat. A `panel` gives them new people and times."""
        if panel is None:
            panel = self.panel.take(rows)
        outcomes = {}
        for name, path in self.outcomes.items():
            outcomes[name] = OutcomePath(path.kind, path.values[rows])
        return replace(
            self,
            table=self.table.take(rows),
            timeline=Timeline(panel, self.timeline.is_origin[rows]),
            outcomes=outcomes,
            roles=None if self.roles is None else self.roles.take(rows),
        )

    def explaining(self, name: str) -> "Paths":
        """A copy in which `kind` and `outcome` refer to the outcome with this name, for work on its equation."""
        roles = self.roles
        if roles is not None and name != self.explained:
            roles = replace(roles, observed=self.outcomes[name].values)
        paths = replace(self, explained=name, roles=roles)
        return paths.with_outcome(paths.outcome)

    def assign(self, columns: Mapping[str, Column]) -> "Paths":
        """The paths with these columns added to their table, or put in place of those with the same names."""
        return replace(self, table=self.table.assign(columns))

    def observing(self, outcome: Floats) -> "Paths":
        """A copy with `outcome` as each row's outcome, in which history columns such as lag(y) are not recomputed."""
        outcomes = dict(self.outcomes)
        outcomes[self.explained] = OutcomePath(self.kind, outcome)
        return replace(self, outcomes=outcomes)

    def with_outcome(self, outcome: Floats) -> "Paths":
        """A copy with `outcome` as each row's outcome, and with history columns such as lag(y) recomputed from it."""
        return self.with_outcomes({self.explained: outcome})

    def with_outcomes(self, values: Mapping[str, Floats]) -> "Paths":
        """A copy with new `values`, by outcome's name and then by row, and with columns such as lag(y) recomputed.

        The row at which each history starts stays the same, as do the regressors that describe a person, like first(y).
        """
        outcomes = dict(self.outcomes)
        columns: dict[str, Column] = {}
        for name, new_values in values.items():
            outcomes[name] = OutcomePath(outcomes[name].kind, new_values)
            columns |= self._history_columns(name, outcomes[name])

        paths = replace(self, outcomes=outcomes, table=self.table.assign(columns))
        if self.initial_lags:
            return paths.assign({ORDER: paths.order})
        return paths

    def _history_columns(self, name: str, path: OutcomePath) -> dict[str, Column]:
        """By name, the columns such as lag(y) of the outcome called `name`, computed from its values in `path`."""
        distinct_terms = {term.name: term for term in (*self.initial_lags, *self.terms)}
        columns = {}
        for term in distinct_terms.values():
            if term.source == name:
                history = term.column(path.values, self.timeline, self.begins)
                columns[term.name] = term.as_regressor(path.kind, history)
        return columns

    # Experience whose decay is estimated

    @property
    def decaying(self) -> list[str]:
        """The names of the terms `experience(y, decay="estimate")`, whose decay is a parameter."""
        names = []
        for term in self.terms:
            if isinstance(term, Experience) and term.decay == "estimate":
                names.append(term.name)
        return names

    def experience(self, decay: float) -> DepreciatedExperience:
        """Each row's depreciated sum of the person's earlier outcomes, and the sum's derivative by `decay`.

        `decay` is the share of the sum that is left after each period.
        """
        # With S(t) = decay S(t - 1) + y(t - 1), the derivative follows S'(t) = decay S'(t - 1) + S(t - 1).
        last_outcome = self.timeline.previous(self.outcome)
        stock = accumulate(last_outcome, self.timeline, decay)
        last_stock = np.roll(stock, 1)
        d_decay = accumulate(last_stock, self.timeline, decay)
        return DepreciatedExperience(stock, d_decay)

    def with_decay(self, decay: float) -> "Paths":
        """The paths with the columns of `experience(y, decay="estimate")` computed at this rate of decay."""
        stock = self.experience(decay).stock
        return self.assign(dict.fromkeys(self.decaying, stock))


def rows_lacking(path: OutcomePath, outcomes: Mapping[str, OutcomePath], table: Table, panel: Panel) -> Bools:
    """Marks the rows that need the outcome `path`, and lack it. `outcomes` has all outcomes of those rows, by name.

    Every row needs an outcome, unless that is seen only where another selects it.
    """
    is_missing = np.isnan(path.values)
    selection = path.kind.selection
    if selection is None:
        return is_missing
    selecting_values = outcomes[selection.by.name].values
    is_needed = selection.by.selects(selecting_values, table)
    if selection.skips_first_rows:
        is_needed &= ~Timeline.of(panel, ~np.isnan(selecting_values)).is_origin
    return is_missing & is_needed


def lag_name(outcome: str, periods: int) -> str:
    """How a formula writes an outcome's value so many periods back: "lag(y)" or "lag(y, 2)"."""
    if periods == 1:
        return f"lag({outcome})"
    return f"lag({outcome}, {periods})"
