"""The rows that follow another, and their regressors had last period's outcome been different."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsd._errors import DataWarning, MethodWarning
from hsd._messages import warn
from hsd._types import Bools, Floats, Ints
from hsd.design.table import Column, Table
from hsd.dynamic.after.effects.exclusive import find_ties, last_outcome
from hsd.dynamic.after.effects.subject import MainRows
from hsd.dynamic.after.groundwork.integral import given_history
from hsd.dynamic.after.groundwork.population import Population, require_rowwise, require_time, warn_of_disguised_lag
from hsd.dynamic.after.groundwork.sandwich import are_lone, person_root
from hsd.dynamic.after.groundwork.unseen import as_likely, chances
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import History
from hsd.dynamic.history.timeline import Timeline
from hsd.dynamic.sample.sample import Sample
from hsd.inference.estimate import Estimate
from hsd.report.caveats import Caveat

_MEMORIES = 1 << 15  # more than any term has
#: By last period's outcome, and by whether the earlier ones are her own or else zeros.
_Tables = dict[tuple[int, bool], Table]


class Pairs:
    """They are the seen main rows that directly follow a seen one; or, where history is summed over, their cells.

    If such a fit has no pairs, they are all its later rows.
    """

    def __init__(self, sample: Sample, estimate: Estimate) -> None:
        require_time(sample, "Transitions")
        require_rowwise(sample)
        self._sample, self._estimate, self._population = sample, estimate, Population.of(sample)
        equations, paths = sample.equations, sample.paths
        cases = [(last, own) for last in range(len(paths.kind.levels)) for own in (False, True)]
        units, row, tables = (_by_cell if equations.integrates else _by_row)(self._population, estimate.values, cases)
        previous, chosen = (
            paths.timeline.previous(paths.outcome)[row],
            units.kept & (sample.seen & ~paths.is_initial)[row],
        )
        for table in tables.values():
            chosen &= equations.main.formula.known(table)
        self.are_adjacent = not equations.integrates or len(np.unique(previous[chosen & ~np.isnan(previous)])) > 1
        chosen &= ~np.isnan(previous) if self.are_adjacent else paths.timeline.age[row] > 0
        self.main, self.row, self.previous = (
            MainRows(units.keeping(chosen), estimate.values),
            row[chosen],
            previous[chosen],
        )
        self.weights = self.main.weights / (self.main.weights.sum() or 1)
        self._tables = {case: table.take(chosen) for case, table in tables.items()}
        self._ties = find_ties(sample)
        disguised = sample.disguised_lag
        if disguised is not None and not self._ties.touching(disguised.variables):  # if tied, it follows the outcome
            warn_of_disguised_lag(sample)

    def regressors_after(
        self, last: int, held: Mapping[str, Any] | None = None, *, keeps_earlier: bool = True
    ) -> Table:
        """The regressors had last period's outcome been `last`, with the earlier ones her own or else zeros.

        Regressors that are tied to that history follow it, even if they are `held`.
        """
        history = self._ties.terms
        table = self._with_last(last, keeps_earlier).set_to(held or {})
        table = self._ties.made_possible(table, held or (), history)
        return self._ties.made_possible(table, history)

    def _with_last(self, last: int, own: bool) -> Table:
        """With a column for last period's outcome, even if the formula lacks it."""
        table = self._tables[last, own]
        column = self._sample.paths.kind.as_regressor(np.full(len(table), float(last)))
        return table.assign({last_outcome(self._sample): column})

    def warn_of_open_states(self, held: Collection[str] = ()) -> list[Caveat]:
        """Warn if some level of last period's outcome leaves open which of several states a person was in."""
        given = [last_outcome(self._sample), *held]
        levels = range(len(self._sample.paths.kind.levels))
        caveats = [caveat for last in levels for caveat in self._ties.open_states(self._with_last(last, True), given)]
        caveats = list(dict.fromkeys(caveats))
        for caveat in caveats:
            warn(MethodWarning, caveat.note)
        return caveats

    def among(self, chosen: Bools) -> "Pairs":
        other = copy.copy(self)
        other.main, other.row, other.previous = self.main.among(chosen), self.row[chosen], self.previous[chosen]
        other.weights = other.main.weights / other.main.weights.sum()
        other._tables = {case: table.take(chosen) for case, table in self._tables.items()}  # noqa: SLF001
        return other

    @property
    def is_pair(self) -> Bools:
        return np.bincount(self.row, minlength=len(self._sample.paths.outcome)) > 0

    def conditional(self, levels: Sequence[int]) -> tuple[Floats, Floats]:
        """By pair and level, its probability given the person's earlier outcomes, and the derivatives."""
        population, params = self._population, self._estimate.values
        if population.equations.integrates:
            rows = self.is_pair
            found = chances(population, params, True, np.flatnonzero(rows), "earlier", levels=levels)
        else:
            rows, found = population.kept, given_history(population, params, True, levels)
        place = (np.cumsum(rows) - 1)[self.row]
        return found[0][place], found[1][place]

    def observed(self, moves: list[tuple[int, int]]) -> tuple[Floats, Floats]:
        """The rates in the data at which one level is followed by another, and the root of their covariance."""
        paths, rows = self._sample.paths, self.is_pair
        weights, (before, after) = self._population.weights[rows], np.array(moves).T[:, :, None]
        groups, moved = paths.timeline.previous(paths.outcome)[rows] == before, paths.outcome[rows] == after
        shares = groups / (groups @ weights)[:, None]
        rates = (groups * moved) @ weights / (groups @ weights)
        root = person_root(self._sample, self._estimate, rows, shares * (moved - rates[:, None]))
        if (lone := are_lone(self._sample, self._estimate, rows, shares)).any():
            warn(DataWarning, "Some observed rates rest on one person or cluster, so their standard errors are NaN.")
        return rates, np.where(lone[:, None], np.nan, root)


def _by_row(population: Population, params: Floats, cases: list[tuple[int, bool]]) -> tuple[Population, Ints, _Tables]:
    """What is averaged over, the row of each, and their regressors in each case."""
    equations, paths = population.equations, MainRows(population, params).population.paths
    tables = {case: _after(paths, equations.has_decay and equations.decay(params), *case) for case in cases}
    return replace(population, paths=paths), np.arange(len(population.kept)), tables


def _after(paths: Paths, decay: float, last: int, own: bool) -> Table:
    columns = {term.name: np.full(len(paths.outcome), np.nan) for term in paths.terms}
    for rows in paths.timeline.generations if columns else []:
        outcome = paths.outcome * own
        outcome[rows - 1] = last
        stock = paths.observing(outcome).experience(decay)[0] if paths.decaying else None
        for term in paths.terms:
            column = (
                stock
                if stock is not None and term.name in paths.decaying
                else term.column(outcome, paths.timeline, paths.begins)
            )
            columns[term.name][rows] = column[rows]
    return paths.table.assign({name: paths.kind.as_regressor(column) for name, column in columns.items()})


def _by_cell(population: Population, params: Floats, cases: list[tuple[int, bool]]) -> tuple[Population, Ints, _Tables]:
    earlier = [_Earlier(f"\0earlier {term.name}", term.source, term) for term in population.paths.terms]
    cells, kind = as_likely(population, params, earlier), population.paths.kind
    assert cells.cells is not None
    table, base = cells.paths.table, len(kind.levels)

    def after(each: _Earlier, last: int, own: bool) -> Column:
        memory = each.term.advance(table.numbers(each.name).astype(np.int64) * own, np.full(len(table), last), base)
        return kind.as_regressor(each.term.value(memory, base).astype(np.float64))

    return (
        cells,
        cells.cells.row,
        {c: table.assign({each.term.name: after(each, *c) for each in earlier}) for c in cases},
    )


@dataclass(frozen=True)
class _Earlier(History):
    """The memory that a term had one period before. Its own holds both."""

    term: History

    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        raise NotImplementedError

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        return memory % _MEMORIES * _MEMORIES + self.term.advance(memory % _MEMORIES, outcome, levels)

    def value(self, memory: Ints, levels: int) -> Ints:
        return memory // _MEMORIES
