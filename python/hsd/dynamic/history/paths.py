"""People's rows in time order, with their outcomes and the history that follows from those."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats, Ints
from hsd.design.panel import Panel
from hsd.design.table import Column, Table
from hsd.dynamic.history.roles import Roles
from hsd.dynamic.history.terms import Experience, History, Lag, accumulate
from hsd.dynamic.history.timeline import Timeline
from hsd.dynamic.outcomes.outcome import Outcome

#: The column that holds `Paths.order`, where there are several lags.
ORDER = "\0order"


@dataclass(frozen=True)
class Paths:
    """Every row that has a person and a time, whether or not it is in the likelihood."""

    #: The data, and a column for each history term and control.
    table: Table
    timeline: Timeline
    kind: Outcome
    outcome: Floats  # NaN where it is missing, or the row counts as absent
    #: The history terms of the outcome.
    terms: Sequence[History]
    #: Whether outcomes before a person's origin count as 0.
    begins: bool
    #: None where a dropped row may lend its outcome.
    roles: Roles | None = None
    #: With k lags, the first k - 1, on which an initial row's equation conditions.
    earlier: Sequence[Lag] = ()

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
        return replace(self, table=self.table.take(rows), timeline=timeline, outcome=self.outcome[rows], roles=roles)

    def assign(self, columns: Mapping[str, Column]) -> "Paths":
        return replace(self, table=self.table.assign(columns))

    def with_outcome(self, outcome: Floats) -> "Paths":
        """Another outcome path, with its history. Origins and controls stay as they are."""
        terms = {term.name: term for term in (*self.earlier, *self.terms)}
        columns = {name: term.column(outcome, self.timeline, self.begins) for name, term in terms.items()}
        columns = {name: self.kind.as_regressor(column) for name, column in columns.items()}
        paths = replace(self, outcome=outcome, table=self.table.assign(columns))
        return paths.assign({ORDER: paths.order}) if self.earlier else paths

    def experience(self, decay: float) -> tuple[Floats, Floats]:
        """Depreciated experience, and its derivative by the decay."""
        stock = accumulate(self.timeline.previous(self.outcome), self.timeline, decay)
        return stock, accumulate(np.roll(stock, 1), self.timeline, decay)

    def with_decay(self, decay: float) -> "Paths":
        return self.assign(dict.fromkeys(self.decaying, self.experience(decay)[0]))
