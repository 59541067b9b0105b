"""History terms computed period by period, as outcomes are drawn, at a cost that is linear in the rows."""

from collections.abc import Iterator

import numpy as np

from hsd._types import Floats, Ints
from hsd.design.column import Column
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import History


class Stepper:
    """Passes through people's rows one time after another, while the caller replaces their outcomes."""

    def __init__(self, paths: Paths) -> None:
        """Begin before the first time of the `paths`, with the outcomes that those have."""
        self._paths = paths
        #: Each outcome's value in every row, by name. The caller sets those of each time before going on to the next.
        self.outcomes = {name: path.values.copy() for name, path in paths.outcomes.items()}
        self._age = paths.timeline.age
        self._follows_directly = paths.panel.gap == 1
        self._columns = {term.name: self._whole_column(term) for term in paths.terms}
        #: For each lag of k periods, the row that it comes from, or -1.
        self._lag_sources: dict[int, Ints] = {}
        for term in paths.terms:
            if term.periods_back is not None:
                self._lag_sources[term.periods_back] = paths.panel.earlier(term.periods_back)

    def waves(self) -> Iterator[Ints]:
        """Yield the rows of each time in order, once their history terms follow from the earlier `outcomes`."""
        wave = self._paths.panel.wave
        in_order_of_time = np.argsort(wave, kind="stable")
        later_starts = np.flatnonzero(np.diff(wave[in_order_of_time])) + 1
        for rows in np.split(in_order_of_time, later_starts):
            for term in self._paths.terms:
                self._update(term, rows)
            yield rows

    def paths_of(self, rows: Ints) -> Paths:
        """Some `rows` of the time that was last yielded, with their history terms as a formula reads them."""
        columns: dict[str, Column] = {}
        for term in self._paths.terms:
            kind = self._paths.outcomes[str(term.source)].kind
            columns[term.name] = term.as_regressor(kind, self._columns[term.name][rows])
        return self._paths.take(rows).assign(columns)

    def _update(self, term: History, rows: Ints) -> None:
        """Compute a `term` anew in the `rows` of one time. What looks back beyond a person's origin cannot change."""
        column = self._columns[term.name]
        values = self.outcomes[str(term.source)]
        if term.periods_back is not None:
            sources = self._lag_sources[term.periods_back]
            rows = rows[(sources[rows] >= 0) & (self._age[rows] >= term.periods_back)]
            column[rows] = values[sources[rows]]
        elif term.is_recursive:
            rows = rows[self._age[rows] > 0]
            last_values = np.where(self._follows_directly[rows], values[rows - 1], np.nan)
            column[rows] = term.following(column[rows - 1], last_values)
        else:
            column[rows] = self._whole_column(term)[rows]

    def _whole_column(self, term: History) -> Floats:
        """A `term` in all rows, from the `outcomes` as they stand."""
        values = self.outcomes[str(term.source)]
        return np.array(term.column(values, self._paths.timeline, self._paths.begins), dtype=np.float64)
