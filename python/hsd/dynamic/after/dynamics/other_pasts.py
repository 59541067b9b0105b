"""The history terms that each row would have had, if last period's outcome had been another."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hsd._types import Floats, Ints
from hsd.design.column import Column
from hsd.design.table import Table
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.groundwork.unseen import weighted_cells
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import History
from hsd.dynamic.history.timeline import Timeline

#: More memories than any history term has, so that two of them can be the digits of one number in this base.
_MEMORIES = 1 << 15


class Past(NamedTuple):
    """The outcomes that a row is supposed to follow."""

    #: The position of last period's outcome among the levels.
    last: int
    #: Whether the outcomes before that are the person's own. If not, they are zeros.
    keeps_earlier: bool


class OtherPasts(NamedTuple):
    """A population's rows, or its cells if the model sums over unseen outcomes, with their variables after any past."""

    #: The population whose rows are those rows or cells.
    population: Population
    #: For each of them, its row in the original population's paths.
    row: Ints
    #: For each past, a table of them all.
    tables: dict[Past, Table]


def with_other_pasts(population: Population, params: Floats) -> OtherPasts:
    """A population's variables after each level of last period's outcome, with its earlier outcomes and without."""
    pasts = []
    for last in range(len(population.paths.kind.levels)):
        pasts += [Past(last, keeps_earlier=False), Past(last, keeps_earlier=True)]
    if population.equations.integrates:
        return _by_cell(population, params, pasts)
    return _by_row(population, params, pasts)


def _by_row(population: Population, params: Floats, pasts: list[Past]) -> OtherPasts:
    """The variables after each of the `pasts`, in a model whose rows each have one known history."""
    equations = population.equations
    paths = population.paths
    decay = None
    if equations.has_decay:
        decay = equations.decay(params)
        paths = paths.with_decay(decay)
    tables = {past: _rows_after(paths, past, decay) for past in pasts}
    every_row = np.arange(len(population.kept))
    return OtherPasts(replace(population, paths=paths), every_row, tables)


def _rows_after(paths: Paths, past: Past, decay: float | None) -> Table:
    """The table of some paths, with each row's history terms as they would be if that row alone had this `past`.

    `decay` is the estimated decay of experience, if the model has one. A person's first row gets missing values.
    """
    if not paths.terms:
        return paths.table
    earlier_outcomes = paths.outcome
    if not past.keeps_earlier:
        earlier_outcomes = np.where(np.isnan(paths.outcome), np.nan, 0.0)

    # A generation has at most one row of each history, so all its rows can be given their past at once.
    columns = {term.name: np.full(len(paths.outcome), np.nan) for term in paths.terms}
    for rows in paths.timeline.generations:
        outcome = earlier_outcomes.copy()
        outcome[rows - 1] = past.last
        for term in paths.terms:
            if decay is not None and term.name in paths.decaying:
                column = paths.observing(outcome).experience(decay).stock
            else:
                column = term.column(outcome, paths.timeline, paths.begins)
            columns[term.name][rows] = column[rows]
    return paths.table.assign({name: paths.kind.as_regressor(column) for name, column in columns.items()})


def _by_cell(population: Population, params: Floats, pasts: list[Past]) -> OtherPasts:
    """The variables after each of the `pasts`, in a model that sums over unseen outcomes.

    A row has a cell for each state that its history may be in now and one period earlier, weighted by its probability.
    """
    trackers = [_EarlierMemory(f"\0earlier {term.name}", term.source, term) for term in population.paths.terms]
    unfolded = weighted_cells(population, params, trackers)
    assert unfolded.cells is not None
    tables = {past: _cells_after(unfolded.paths, trackers, past) for past in pasts}
    return OtherPasts(unfolded, unfolded.cells.row, tables)


def _cells_after(cells: Paths, trackers: list["_EarlierMemory"], past: Past) -> Table:
    """The table of some cells, with each history term advanced from its earlier memory by the last outcome of a `past`.

    The table has a column with that earlier memory for each of the `trackers`.
    """
    table = cells.table
    level_count = len(cells.kind.levels)
    last_outcomes = np.full(len(table), past.last)
    columns = {}
    for tracker in trackers:
        term = tracker.term
        if past.keeps_earlier:
            earlier_memory = table.numbers(tracker.name).astype(np.int64)
        else:
            earlier_memory = np.zeros(len(table), dtype=np.int64)
        memory = term.advance(earlier_memory, last_outcomes, level_count)
        values = term.value(memory, level_count).astype(np.float64)
        columns[term.name] = cells.kind.as_regressor(values)
    return table.assign(columns)


@dataclass(frozen=True)
class _EarlierMemory(History):
    """A history term whose value is the memory that another `term` had one period earlier.

    Its own memory packs two of the other term's: earlier * _MEMORIES + current. It exists only on cells.
    """

    term: History

    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        raise NotImplementedError

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        current = memory % _MEMORIES
        following = self.term.advance(current, outcome, levels)
        return current * _MEMORIES + following

    def value(self, memory: Ints, levels: int) -> Ints:
        return memory // _MEMORIES
