"""The states that people's histories pass through, on all the paths that their outcomes could take.

A *free* row may take any level. It has a *cell* for each state that it can be reached in. An *edge* leaves a cell by
one level, and is numbered cell * levels + level. With several outcomes, a level is a combination of theirs, numbered
as by `np.ravel_multi_index`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.design.panel import Panel
from hsd.dynamic.history.memory import LARGEST_MEMORY, advanced, distinct_states, each_once
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import depth

#: Stands for the edge that leads to a person's first cell.
_NO_EDGE = -1


class Cover(NamedTuple):
    """Outcome paths that between them reach every cell. Each has all its person's rows, and they lie end to end."""

    #: The person of each path.
    people: Ints
    #: For each row of the paths: the level that leads towards its path's last cell, or NaN where none is needed.
    levels: Floats
    #: For each cell, a row of the paths that is in its state.
    place: Ints


@dataclass(frozen=True)
class States:
    """A cell for each free row and each state that history can be in there, in that order, and the edges between."""

    #: The row of each cell.
    row: Ints
    #: By cell and level, the cell of the person's next free row. It means nothing in her last.
    successor: Ints
    #: One of the edges that lead to each cell, or -1 in a person's first.
    parent: Ints

    def cover(self, panel: Panel) -> Cover:
        """Choose a few sequences of outcomes that between them put every row in every state that it can have.

        A state is what the history terms remember: with lag(y) alone, 0 or 1. A row in one state is a *cell*.
        Evaluating the formula on these few sequences gives the regressors of all cells.

        Each cell records one way into it, its parent. A sequence is traced back from each cell that is no parent. The
        result has each sequence's person in the `panel`, its outcomes, and a row of the sequences for each cell.
        """
        level_count = self.successor.shape[1]
        # A parent is stored as the edge cell * levels + level.
        cell = np.setdiff1d(np.arange(len(self.row)), self.parent // level_count)
        people = np.searchsorted(panel.starts, self.row[cell], side="right") - 1
        lengths = panel.lengths[people]
        path_starts = np.cumsum(lengths) - lengths
        shift = path_starts - panel.starts[people]  # from a row of the panel to that row of a path

        levels = np.full(lengths.sum(), np.nan)
        place = np.empty_like(self.row)
        while len(cell):  # all paths step back by one free row
            place[cell] = self.row[cell] + shift
            has_parent = self.parent[cell] != _NO_EDGE
            shift = shift[has_parent]
            cell, level = np.divmod(self.parent[cell][has_parent], level_count)
            levels[self.row[cell] + shift] = level
        return Cover(people, levels, place)


class _Edges(NamedTuple):
    """The edges that are under way from one free row to the next."""

    number: Ints
    #: The row that each has come to, and its memories there, by term and edge.
    row: Ints
    memory: Ints
    #: Whether its level differs from that of the edge before. Those that do not make the best parents, since few paths
    #: then cover all cells.
    turns: Bools


class _Tracer:
    """Walks along all people's rows at once, and makes a cell wherever edges meet in one state at a free row."""

    def __init__(self, paths: Paths, is_free: Bools, imposed: Mapping[str, Floats]) -> None:
        """Prepare to find the states that history terms can reach, if the `is_free` rows of `paths` take any outcome.

        Other rows keep the outcomes that they have. The search follows *edges*: sequences of outcomes, each of which
        has come to some row and remembers what the history terms need. Each person who has a free row starts with one
        edge, at her first row and with nothing remembered. `imposed` is as in `trace_states`.
        """
        panel = paths.panel
        terms = each_once([*paths.initial_lags, *paths.terms])
        self._level_counts = {name: len(path.kind.levels) for name, path in paths.outcomes.items()}
        self._levels = math.prod(self._level_counts.values())
        lags_fit = max(self._level_counts.values()) ** depth(terms) <= LARGEST_MEMORY
        #: If some term has no states, or too many to number, no two paths merge, and no memories are kept.
        self._merges = lags_fit and all(term.has_states for term in terms)
        self._terms = terms if self._merges else []
        self._is_free = is_free
        self._imposed = imposed
        outcomes = [np.nan_to_num(path.values).astype(np.int64) for path in paths.outcomes.values()]
        self._outcome = np.ravel_multi_index(outcomes, tuple(self._level_counts.values()))
        self._has_begun = paths.timeline.age >= 0

        first_rows = panel.starts[:-1]
        free_rows = np.where(is_free, np.arange(len(is_free)), -1)
        last_free_row = np.maximum.reduceat(free_rows, first_rows)
        self._last_free_row = panel.spread(last_free_row)
        rows = first_rows[last_free_row >= 0]
        self.edges = _Edges(
            number=np.full(len(rows), _NO_EDGE),
            row=rows,
            memory=np.zeros((len(self._terms), len(rows)), dtype=np.int64),
            turns=np.zeros(len(rows), dtype=bool),
        )

        #: How many cells have been made. For each step: their rows and parents, and the edges that reached which cell.
        self.count = 0
        self._rows: list[Ints] = []
        self._parents: list[Ints] = []
        self._arrived_edges: list[Ints] = []
        self._reached_cells: list[Ints] = []

    def step(self) -> None:
        """Advance the search for all possible histories by one row, for everybody at once.

        An *edge* is a sequence of outcomes that has come to some row. If that row's outcome is fixed, the edge
        remembers it and moves on. If the row is *free* to take any outcome, the edges that remember the same history
        merge into one node of the graph, a *cell*. A new edge then leaves the cell for each possible outcome (level),
        unless this is the person's last free row.

        With lag(y) alone, the sequences 01 and 11 merge, since both have a lag of 1. Two edges leave their cell.
        """
        edges = self.edges
        levels = self._levels
        first_new_edge = self.count * levels
        passing = np.flatnonzero(~self._is_free[edges.row])
        parents = self._make_cells()

        # Edges are numbered cell * levels + level. One turns if its level differs from that of its cell's parent.
        cell_rows = edges.row[parents]
        goes_on = cell_rows < self._last_free_row[cell_rows]
        new_edges = np.flatnonzero(np.repeat(goes_on, levels))
        new_cell, new_level = np.divmod(new_edges, levels)
        leaving = parents[new_cell]
        new_turns = new_level != edges.number[leaving] % levels

        source = np.append(passing, leaving)
        row = edges.row[source]
        level = np.append(self._outcome[edges.row[passing]], new_level)
        memory = self._advanced(edges.memory[:, source], row, level)
        self.edges = _Edges(
            number=np.append(edges.number[passing], first_new_edge + new_edges),
            row=row + 1,
            memory=np.where(self._has_begun[row], memory, 0),
            turns=np.append(edges.turns[passing], new_turns),
        )

    def _advanced(self, memory: Ints, row: Ints, level: Ints) -> Ints:
        """The `memory` of some edges, by term and edge, once each has passed its `row` by its `level`."""
        counts = self._level_counts
        outcomes = dict(zip(counts, np.unravel_index(level, tuple(counts.values())), strict=True))
        for name, imposed in self._imposed.items():
            outcomes[name] = np.where(np.isnan(imposed[row]), outcomes[name], imposed[row]).astype(np.int64)

        after = np.empty_like(memory)
        for name, outcome in outcomes.items():
            places = [place for place, term in enumerate(self._terms) if term.source == name]
            terms = [self._terms[place] for place in places]
            after[places] = advanced(terms, memory[places], outcome, counts[name])
        return after

    def _make_cells(self) -> Ints:
        """Add a node to the graph, a *cell*, for each distinct history that has just reached a free row.

        A free row is one that may take any outcome. `self.edges` are the sequences of outcomes being followed. Those
        that stand at the same free row and remember the same history share a cell, as 01 and 11 do under lag(y).

        For each new cell, the result has the position in `self.edges` of one edge that reached it, called its parent.
        """
        edges = self.edges
        arrived = np.flatnonzero(self._is_free[edges.row])
        # Edges that repeat their last level come first, and so become the parents.
        arrived = arrived[np.argsort(edges.turns[arrived], kind="stable")]
        # Where histories cannot merge, each edge is told apart by its own number, which starts at -1.
        identity = edges.memory[:, arrived] if self._merges else edges.number[None, arrived] + 1
        states = distinct_states(edges.row[arrived], identity)
        parents = arrived[states.first_copy]

        self._rows.append(edges.row[parents])
        self._parents.append(edges.number[parents])
        self._arrived_edges.append(edges.number[arrived])
        self._reached_cells.append(self.count + states.number)
        self.count += len(parents)
        return parents

    def states(self) -> States:
        """The finished graph of possible histories, with its cells sorted by row.

        A cell is a row with one state of the history terms, such as lag(y) = 1. Its successors are the cells to which
        each outcome leads. Its parent is one of the ways into it: an earlier cell and an outcome there.
        """
        levels = self._levels
        rows = np.concatenate(self._rows)
        order = np.argsort(rows, kind="stable")
        new_place = np.argsort(order)

        # An edge, the way out of a cell by one level of the outcome, is numbered cell * levels + level.
        edge = np.concatenate(self._arrived_edges)
        cell = np.concatenate(self._reached_cells)
        is_real = edge != _NO_EDGE
        successor = np.zeros(self.count * levels, dtype=np.int64)
        successor[edge[is_real]] = new_place[cell[is_real]]

        old_parent = np.concatenate(self._parents)[order]
        parent_cell, parent_level = np.divmod(old_parent, levels)
        parent = np.where(old_parent == _NO_EDGE, _NO_EDGE, new_place[parent_cell] * levels + parent_level)
        return States(rows[order], successor.reshape(self.count, levels)[order], parent)


def trace_states(
    paths: Paths, free: Bools, most: float = np.inf, imposed: Mapping[str, Floats] | None = None
) -> States | None:
    """The graph of the values that history terms can take, if the `free` rows take any outcome and others keep theirs.

    `paths` has people's rows, outcomes and history terms. The graph has a node, or *cell*, for each free row and each
    distinct history there: under a binary lag(y), at most two to a row. The result is None if there are more than
    `most` cells.

    One of several outcomes may be `imposed` in a row where another is free. That maps its name to a value or NaN for
    each row. History then remembers the imposed value, by whichever level an edge leaves.
    """
    tracer = _Tracer(paths, free, imposed or {})
    while len(tracer.edges.row):
        tracer.step()
        if tracer.count > most:
            return None
    return tracer.states()
