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
    """Counterfactual data for measuring state dependence: each row's variables, had last period's outcome differed.

    Each possible value of that outcome gives two tables of the `population`'s variables. One keeps the person's own
    outcomes before last period, and the other sets them to 0. The result also says which row of the population each row
    of the tables describes. `params` are the model's parameters.
    """
    pasts = []
    for last in range(len(population.paths.kind.levels)):
        pasts += [Past(last, keeps_earlier=False), Past(last, keeps_earlier=True)]
    if population.equations.integrates:
        return _by_cell(population, params, pasts)
    return _by_row(population, params, pasts)


def _by_row(population: Population, params: Floats, pasts: list[Past]) -> OtherPasts:
    """For each of the `pasts`, a table of the rows' variables if they had followed those supposed outcomes.

    This serves models in which each row has one known history. Of the model's `params`, it reads only the estimated
    decay of experience, if there is one.
    """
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
    """The table of `paths`, with each row's lags, spell and experience as if that row alone had followed `past`.

    `past` gives last period's outcome, and says whether the earlier ones stay or become 0. `decay` is the estimated
    decay of experience, if the model has one. A person's first row gets missing values.
    """
    if not paths.terms:
        return paths.table
    earlier_outcomes = paths.outcome
    if not past.keeps_earlier:
        earlier_outcomes = np.where(np.isnan(paths.outcome), np.nan, 0.0)

    # A generation holds each person's k-th row for one k, so all its rows can be given their past at once.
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
    return paths.table.assign({term.name: term.as_regressor(paths.kind, columns[term.name]) for term in paths.terms})


def _by_cell(population: Population, params: Floats, pasts: list[Past]) -> OtherPasts:
    """For each of the `pasts`, a table of the variables that would follow those supposed outcomes.

    This serves models that sum over unseen outcomes. Each row is split into cells, one for each history that it may
    have now and one period earlier. A cell is weighted by its probability at the model's `params`.
    """
    trackers = [_EarlierMemory(f"\0earlier {term.name}", term.source, term) for term in population.paths.terms]
    unfolded = weighted_cells(population, params, trackers)
    assert unfolded.cells is not None
    tables = {past: _cells_after(unfolded.paths, trackers, past) for past in pasts}
    return OtherPasts(unfolded, unfolded.cells.row, tables)


def _cells_after(cells: Paths, trackers: list["_EarlierMemory"], past: Past) -> Table:
    """The table of `cells`, with the lags, spell and experience that would follow the supposed outcomes of `past`.

    `cells` has a row for each history that a person may have in a period. Each of the `trackers` names a history term,
    and the column with that term's memory one period earlier: the integer that encodes what it recalls of the outcomes.
    That memory, or 0 if `past` drops earlier outcomes, is advanced by the outcome `past.last`.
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
        columns[term.name] = term.as_regressor(cells.kind, values)
    return table.assign(columns)


@dataclass(frozen=True)
class _EarlierMemory(History):
    """A history term whose value is the memory that another `term` had one period earlier.

    Its own memory packs two of the other term's: earlier * _MEMORIES + current. It exists only on cells.
    """

    term: History

    def column(self, values: Column, timeline: Timeline, begins: bool) -> Column:
        """Not available: this term is computed only by `advance` and `value`, never from a column of outcomes."""
        raise NotImplementedError

    def advance(self, memory: Ints, outcome: Ints, levels: int) -> Ints:
        """The packed `memory` one period later, after an `outcome` that is one of `levels` possible values.

        A memory is the integer that encodes what a history term recalls of past outcomes. This one packs two memories
        of `self.term`, as earlier * _MEMORIES + current, so the current one now becomes the earlier.
        """
        current = memory % _MEMORIES
        following = self.term.advance(current, outcome, levels)
        return current * _MEMORIES + following

    def value(self, memory: Ints, levels: int) -> Ints:
        """The integer in which `self.term` recalled past outcomes one period earlier.

        `memory` packs that integer with today's, as earlier * _MEMORIES + current. The outcome's number of `levels` is
        not needed.
        """
        return memory // _MEMORIES
