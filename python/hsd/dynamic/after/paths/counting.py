"""Exact expected counts over every path that some people could take, in three ways."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from hsd._types import Bools, Floats, Ints
from hsd.design.panel import Panel
from hsd.design.table import Column
from hsd.dynamic.after.groundwork.integral import Integral, batches
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.paths.branches import PATH_ERROR, Branches
from hsd.dynamic.history.states import trace_states
from hsd.optimise.progress import Progress

_RARE = (
    1e5 * PATH_ERROR
)  # the paths of a cell are integrated one by one if people are less likely than this to be in it

#: From each row's outcome, tag and person, the cells that get a count, the person who gives each, and its size.
Tally = Callable[[Floats, Ints, Ints], tuple[Ints, Ints, Floats | float]]


@dataclass(frozen=True)
class Counter:
    """What is counted. `tags` has a number for each row of the people at hand, for the use of `tally`."""

    tally: Tally
    tags: Ints
    cells: int

    def gather(self, rows: Ints, outcome: Floats, person: Ints, weights: Floats) -> csr_array:
        """The matrix that sums into cells over people who are made of these rows."""
        cells, people, size = self.tally(outcome, self.tags[rows], person)
        return csr_array((size * weights[people], (cells, people)), (self.cells, len(weights)))


@dataclass(frozen=True)
class Counting:
    """Everybody has some kept rows that are `free`. Each method gives the counts, and any derivatives asked for."""

    population: Population
    free: Bools
    weights: Floats  # by person
    counter: Counter
    params: Floats
    bar: Progress

    def one_by_one(self, slopes: bool) -> tuple[Floats, Floats]:
        """Each path is a sequence of its own, and its probability is given the kept rows that are not free."""
        values, jacobian = np.zeros(self.counter.cells), np.zeros((self.counter.cells, len(self.params) * slopes))
        for batch in batches(self._sizes * self.population.paths.panel.lengths):
            size, weights = self._sizes[batch], self.weights[batch]
            copies, rows, outcome = self._paths(np.repeat(batch, size), _numbers(size))
            cells = copies.with_outcome(outcome).unfolded()
            integral, source = Integral(cells, self.params, slopes), np.arange(len(cells.rows))
            share, moves = integral.shares(cells.rows, source, size, weights)
            gather = self.counter.gather(rows, outcome, copies.person, np.repeat(weights, size))
            values += gather @ share
            jacobian += gather @ moves
            self.bar.advance(len(batch))
        return values, jacobian

    def by_row(self, slopes: bool) -> tuple[Floats, Floats]:
        """For a tally of each row by its own outcome, which needs only that row's probabilities."""
        population, counter = self.population, self.counter
        weights, fixed = self.weights[population.person], np.flatnonzero(~self.free)
        totals = np.zeros((counter.cells, 1 + len(self.params) * slopes))
        outcome = population.paths.outcome[fixed]
        totals[:, 0] = counter.gather(fixed, outcome, np.arange(len(fixed)), weights[fixed]).sum(axis=1)
        states = trace_states(population.paths, self.free)
        assert states is not None
        for batch in batches(np.bincount(population.person[states.row]) * population.paths.panel.lengths):
            copies, rows = population.copies(batch)
            found, rows = Branches(copies, self.params, slopes).of_rows(counter.tags[rows] >= 0), rows[copies.kept]
            for level in range(found.shape[1]):
                outcome = np.full(len(rows), float(level))
                totals += counter.gather(rows, outcome, np.arange(len(rows)), weights[rows]) @ found[:, level]
            self.bar.advance(len(batch))
        return totals[:, 0], totals[:, 1:]

    def by_path(self) -> tuple[Floats, Floats]:
        """For a tally of each path into one cell. People whose paths fall into the same cells are summed first."""
        population, counter = self.population, self.counter
        kind = kinds(population.paths.panel, self.free, counter.tags, np.where(self.free, 0, population.paths.outcome))
        first = np.unique(kind, return_index=True)[1]
        sizes = self._sizes[first]
        of_kind, number, starts = np.repeat(np.arange(len(first)), sizes), _numbers(sizes), np.cumsum(sizes) - sizes
        sums, cell = np.zeros(len(number)), np.empty_like(number)
        for batch in batches(self._sizes):
            size, found = self._sizes[batch], Branches(population.copies(batch)[0], self.params, False).of_paths()
            paths = np.repeat(starts[kind[batch]], size) + _numbers(size)
            np.add.at(sums, paths, found * np.repeat(self.weights[batch], size))
            self.bar.advance(len(batch))
        for batch in batches(population.paths.panel.lengths[first][of_kind]):
            copies, rows, outcome = self._paths(first[of_kind[batch]], number[batch])
            cell[batch] = counter.tally(outcome, counter.tags[rows], copies.person)[0]

        at_risk = np.bincount(cell, np.bincount(kind, self.weights)[of_kind])
        rare = np.flatnonzero((np.bincount(cell, sums) < _RARE * at_risk)[cell])
        members, counts = np.argsort(kind, kind="stable"), np.bincount(kind)
        for batch in batches((counts * population.paths.panel.lengths[first])[of_kind[rare]]):
            own, size = rare[batch], counts[of_kind[rare[batch]]]
            people = members[np.repeat((np.cumsum(counts) - counts)[of_kind[own]], size) + _numbers(size)]
            sums[own] = np.add.reduceat(self._alone(people, np.repeat(number[own], size)), np.cumsum(size) - size)
        return np.bincount(cell, sums, counter.cells).astype(np.float64), np.zeros((counter.cells, 0))

    def _alone(self, people: Ints, numbers: Ints) -> Floats:
        """The weighted probabilities of these paths, each with relative accuracy."""
        parts = []
        for batch in batches(self.population.paths.panel.lengths[people]):
            copies, _, outcome = self._paths(people[batch], numbers[batch])
            copies = copies.with_outcome(outcome)
            parts.append(Integral(copies, self.params, False).probabilities(copies.rows))
        return self.weights[people] * np.concatenate(parts)

    @functools.cached_property
    def _sizes(self) -> Ints:
        """How many paths each person has."""
        return len(self.population.paths.kind.levels) ** self.population.paths.panel.totals(self.free * 1)

    @functools.cached_property
    def _digits(self) -> Ints:
        """What a level in each free row adds to the number of a path."""
        panel = self.population.paths.panel
        place: Ints = np.cumsum(self.free) - self.free
        return len(self.population.paths.kind.levels) ** (place - panel.spread(place[panel.starts[:-1]]))

    def _paths(self, people: Ints, numbers: Ints) -> tuple[Population, Ints, Floats]:
        """Copies of these people, where their rows were, and their outcomes on the paths with these numbers."""
        copies, rows = self.population.copies(people)
        levels = numbers[copies.person] // self._digits[rows] % len(copies.paths.kind.levels)
        return copies, rows, np.where(self.free[rows], levels, copies.paths.outcome)


def kinds(panel: Panel, *columns: Column) -> Ints:
    """A code from 0 for each person, which is the same where all her rows are."""
    code = np.zeros(len(panel), dtype=np.int64)
    for column in columns:
        code = _paired(code, pd.factorize(column)[0] + 1)
    kind = panel.lengths
    for position in range(panel.lengths.max()):
        kind = _paired(kind, code[panel.starts[:-1] + np.minimum(position, panel.lengths - 1)])
    return kind


def _paired(first: Ints, second: Ints) -> Ints:
    """A code from 0 for each distinct pair."""
    return pd.factorize(first * (second.max() + 1) + second)[0]


def _numbers(sizes: Ints) -> Ints:
    """From 0 up to each size in turn."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
