"""People's rows in time order, with their outcomes and the history that follows from those."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats, Ints
from hsd.design.panel import Panel
from hsd.design.table import Column, Table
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


@dataclass(frozen=True)
class Paths:
    """Every row that has a person and a time, whether or not it is in the likelihood.

    All outcomes share the rows and their roles. Code for one equation reads its outcome as `kind` and `outcome`, and
    `explaining` turns those to another.
    """

    #: The data, and a column for each history term and control.
    table: Table
    timeline: Timeline
    #: The outcomes by name, and the name of the one whose equation is at hand.
    outcomes: Mapping[str, OutcomePath]
    explained: str
    #: The history terms of the outcomes. Each names its source.
    terms: Sequence[History]
    #: Whether outcomes before a person's origin count as 0.
    begins: bool
    #: None where a dropped row may lend its outcome.
    roles: Roles | None = None

    @property
    def kind(self) -> Outcome:
        """The kind of the explained outcome."""
        return self.outcomes[self.explained].kind

    @property
    def outcome(self) -> Floats:
        """The explained outcome's value in each row: NaN where it is missing, or the row counts as absent."""
        return self.outcomes[self.explained].values

    @property
    def kinds(self) -> list[Outcome]:
        """The kinds of all outcomes, the explained one first."""
        others = [path.kind for name, path in self.outcomes.items() if name != self.explained]
        return [self.kind, *others]

    @property
    def outcome_where_complete(self) -> Floats:
        """The explained outcome, with NaN also where another outcome is missing. Rows are chosen by this."""
        values = self.outcome
        for name, path in self.outcomes.items():
            if name != self.explained:
                values = np.where(np.isnan(path.values), np.nan, values)
        return values

    @functools.cached_property
    def earlier(self) -> list[Lag]:
        """Where history goes k periods back, the explained outcome's first k - 1 lags: initial rows depend on them."""
        name = self.explained
        return [Lag(f"lag({name}, {k})" if k > 1 else f"lag({name})", name, k) for k in range(1, depth(self.terms))]

    @property
    def panel(self) -> Panel:
        return self.timeline.panel

    @property
    def is_initial(self) -> Bools:
        """The rows from which a history starts, or resumes after a gap. None if the process begins in the sample."""
        if self.roles is not None:
            return self.roles.is_initial
        initial = self.timeline.is_origin & bool(self.terms)
        for term in self.terms:
            if isinstance(term, Lag):
                initial |= pd.isna(self.table[term.name])
        return initial & (not self.begins)

    @property
    def order(self) -> Ints:
        """For an initial row, how many initial outcomes its equation conditions on."""
        order = np.zeros(len(self.outcome), dtype=np.int64)
        for _ in self.earlier:
            follows = (self.panel.gap == 1) & np.roll(self.is_initial & ~np.isnan(self.outcome), 1)
            order = np.where(follows, np.roll(order, 1) + 1, 0)
        return order

    @property
    def equation(self) -> Ints:
        """The equation that each row follows: 0 for the main one, and from 1 on those of successive initial rows."""
        return np.where(self.is_initial, self.order + 1, 0)

    @property
    def is_seen(self) -> Bools:
        """The rows that describe a person: from her origin on, without the absent ones."""
        if self.roles is None:
            return self.timeline.age >= 0
        known, wave = ~np.isnan(self.outcome), self.panel.wave
        is_ahead = wave > wave[~np.isnan(self.roles.observed)].max(initial=-1)  # periods that were added to be forecast
        return self.roles.is_present & (known | is_ahead)

    @property
    def decaying(self) -> list[str]:
        """The columns whose decay is a parameter."""
        return [term.name for term in self.terms if isinstance(term, Experience) and term.decay == "estimate"]

    def take(self, rows: Ints, panel: Panel | None = None) -> "Paths":
        """These rows, which may repeat, as those of `panel` if it is given."""
        timeline = Timeline(self.panel.take(rows) if panel is None else panel, self.timeline.is_origin[rows])
        roles = None if self.roles is None else self.roles.take(rows)
        outcomes = {name: OutcomePath(path.kind, path.values[rows]) for name, path in self.outcomes.items()}
        return replace(self, table=self.table.take(rows), timeline=timeline, outcomes=outcomes, roles=roles)

    def explaining(self, name: str) -> "Paths":
        """The same rows, for the equation of the outcome with this name."""
        return replace(self, explained=name).with_outcome(self.outcomes[name].values)

    def assign(self, columns: Mapping[str, Column]) -> "Paths":
        return replace(self, table=self.table.assign(columns))

    def observing(self, outcome: Floats) -> "Paths":
        """The paths with other values of the explained outcome, but with the columns of history left as they are."""
        return replace(self, outcomes={**self.outcomes, self.explained: OutcomePath(self.kind, outcome)})

    def with_outcome(self, outcome: Floats) -> "Paths":
        """The paths with other values of the explained outcome, and the history that follows from those."""
        return self.with_outcomes({self.explained: outcome})

    def with_outcomes(self, values: Mapping[str, Floats]) -> "Paths":
        """The paths with other values of the named outcomes, and their history. Origins and controls stay."""
        changed = {name: OutcomePath(self.outcomes[name].kind, column) for name, column in values.items()}
        terms = {term.name: term for term in (*self.earlier, *self.terms)}
        columns = {}
        for name, path in changed.items():
            for term in terms.values():
                if term.source == name:
                    history = term.column(path.values, self.timeline, self.begins)
                    columns[term.name] = path.kind.as_regressor(history)
        paths = replace(self, outcomes={**self.outcomes, **changed}, table=self.table.assign(columns))
        return paths.assign({ORDER: paths.order}) if self.earlier else paths

    def experience(self, decay: float) -> tuple[Floats, Floats]:
        """Depreciated experience, and its derivative by the decay."""
        stock = accumulate(self.timeline.previous(self.outcome), self.timeline, decay)
        return stock, accumulate(np.roll(stock, 1), self.timeline, decay)

    def with_decay(self, decay: float) -> "Paths":
        return self.assign(dict.fromkeys(self.decaying, self.experience(decay)[0]))
