"""Exact expected counts over every path that some people could take, in three ways.

The counts fill the *cells* of a table. A *free* row may take any level. A person's paths are numbered from 0, with the
levels of her free rows as digits, of which the first row's is the lowest.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from hsd._types import Bools, Floats, Ints
from hsd.design.column import Column
from hsd.design.panel import Panel
from hsd.dynamic.after.groundwork.integral import SequenceProbabilities, batches
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.paths.branches import PATH_ERROR, Branches
from hsd.dynamic.after.paths.row_methods import RowMethod
from hsd.dynamic.history.states import trace_states
from hsd.optimise.progress import Progress

#: The tag of a row that a tally by row leaves out.
NOT_COUNTED = -1
#: The paths of a cell are integrated one by one if people are less likely than this to be in it.
_RARE = 1e5 * PATH_ERROR


class Entries(NamedTuple):
    """What some people's outcomes add to a table of counts. Each entry has a cell, a person and a size."""

    cell: Ints
    person: Ints
    #: Before the person's weight. It may be one number for all entries.
    size: Floats | float


#: A function from each row's outcome, tag and person to the entries that those rows make in the table.
Tally = Callable[[Floats, Ints, Ints], Entries]


class Totals(NamedTuple):
    """The expected count in each cell, and its derivatives by cell and parameter: no columns, unless asked for."""

    values: Floats
    jacobian: Floats

    @staticmethod
    def zeros(cell_count: int, params: Floats, slopes: bool) -> "Totals":
        """Zero counts for a table of `cell_count` cells, with zero derivatives by `params` only if `slopes` is true."""
        column_count = len(params) if slopes else 0
        return Totals(np.zeros(cell_count), np.zeros((cell_count, column_count)))


@dataclass(frozen=True)
class Counter:
    """The rule by which outcomes are counted in the cells of a table."""

    tally: Tally
    #: A number for each row of the people at hand, for the use of `tally`.
    tags: Ints
    cell_count: int

    def gather(self, rows: Ints, outcome: Floats, person: Ints, weights: Floats) -> csr_array:
        """A sparse matrix of what each person adds to each cell of a table of counts, with shape (cells, people).

        A cell is one thing that is counted, such as the people with the outcome path 0, 1, 1. The people here may be
        copies, one for each path that is tried. For each of their rows, `rows` has the position of the original row,
        `outcome` the outcome to count, and `person` the number of its person. `weights` has each person's weight.
        """
        entries = self.tally(outcome, self.tags[rows], person)
        counts = entries.size * weights[entries.person]
        shape = (self.cell_count, len(weights))
        return csr_array((counts, (entries.cell, entries.person)), shape)


class _PathCopies(NamedTuple):
    """A copy of a person for each of some paths."""

    copies: Population
    #: For each row of the copies: the row that it was copied from, and its outcome on the path.
    rows: Ints
    outcome: Floats


class _SharedPaths:
    """A list of the paths of each kind of person, where all people of a kind have the same path in the same cell.

    `kind` is each person's code from 0, and `path_counts` says how many paths she has.
    """

    def __init__(self, kind: Ints, path_counts: Ints) -> None:
        """List the possible outcome paths once for each kind of person, with the kinds end to end.

        `kind` is each person's code from 0. People share a code if the same path puts them in the same cell of the
        table of counts. `path_counts` says how many paths each person has.
        """
        self.kind_of_person = kind
        _, first_person = np.unique(kind, return_index=True)
        paths_by_kind = path_counts[first_person]
        self._first_path = _starts(paths_by_kind)
        #: For each path of the list: its kind of person, one such person, and its number among her paths.
        self.kind = np.repeat(np.arange(len(first_person)), paths_by_kind)
        self.person = first_person[self.kind]
        self.number = _count_within(paths_by_kind)

    def places_of(self, people: Ints, path_counts: Ints) -> Ints:
        """Where all outcome paths of these `people` stand in this list, which has each path once for similar people.

        `path_counts` says how many paths each of the `people` has. The result has the positions of the first person's
        paths, then those of the second, and so on.
        """
        first_path = self._first_path[self.kind_of_person[people]]
        return np.repeat(first_path, path_counts) + _count_within(path_counts)


@dataclass(frozen=True)
class Counting:
    """The exact expected counts of a population in which everybody has some kept rows that are `free`."""

    population: Population
    free: Bools
    #: By person.
    weights: Floats
    counter: Counter
    params: Floats
    #: It advances by one for each person.
    bar: Progress

    def one_by_one(self, slopes: bool) -> Totals:
        """The expected counts in the cells of `self.counter`, from one integral for each outcome path of each person.

        A cell is one thing that is counted, such as the people with the path 0, 1, 1. This method works for every model
        and every such table. Paths differ only in the rows that `self.free` marks, and their probabilities are
        conditional on the other outcomes that the model explains. Derivatives by the parameters come only if `slopes`
        is true.
        """
        values, jacobian = Totals.zeros(self.counter.cell_count, self.params, slopes)
        for people in batches(self._path_counts * self._lengths):
            path_counts = self._path_counts[people]
            weights = self.weights[people]
            paths = self._copies_on_paths(np.repeat(people, path_counts), _count_within(path_counts))
            unfolded = paths.copies.with_outcome(paths.outcome).unfolded()
            integral = SequenceProbabilities(unfolded, self.params, slopes)
            every_row = np.arange(len(unfolded.sequences))
            probabilities, derivatives = integral.shares(unfolded.sequences, every_row, path_counts, weights)

            path_weights = np.repeat(weights, path_counts)
            gather = self.counter.gather(paths.rows, paths.outcome, paths.copies.person, path_weights)
            values += gather @ probabilities
            jacobian += gather @ derivatives
            self.bar.advance(len(people))
        return Totals(values, jacobian)

    def by_row(self, method: RowMethod, slopes: bool) -> Totals:
        """The expected count in each cell of a table that counts each row by its own outcome, and not whole paths.

        That needs only each row's probabilities of the levels, which the `method` finds without listing paths.
        Derivatives by the parameters come only if `slopes` is true.
        """
        population = self.population
        counter = self.counter
        row_weights = self.weights[population.person]

        def gather_rows(rows: Ints, outcome: Floats) -> csr_array:
            """The weighted count that each of these `rows` adds with this `outcome`: shape (table's cells, rows)."""
            return counter.gather(rows, outcome, np.arange(len(rows)), row_weights[rows])

        # By cell: the count, and then its derivatives.
        derivative_count = len(self.params) if slopes else 0
        totals = np.zeros((counter.cell_count, 1 + derivative_count))
        fixed_rows = np.flatnonzero(~self.free)
        fixed_outcome = population.paths.outcome[fixed_rows]
        totals[:, 0] = gather_rows(fixed_rows, fixed_outcome).sum(axis=1)

        states = trace_states(population.paths, self.free)
        assert states is not None
        states_by_person = np.bincount(population.person[states.row])
        for people in batches(states_by_person * self._lengths):
            copies, rows = population.copies(people)
            is_counted = counter.tags[rows] != NOT_COUNTED
            probabilities = method.of_rows(copies, self.params, is_counted, slopes)
            free_rows = rows[copies.kept]
            for level in range(self._level_count):
                outcome = np.full(len(free_rows), float(level))
                totals += gather_rows(free_rows, outcome) @ probabilities[:, level]
            self.bar.advance(len(people))
        return Totals(totals[:, 0], totals[:, 1:])

    def by_path(self) -> Totals:
        """The expected number of people in each cell of a table that classifies people by their whole outcome paths.

        A cell might hold those with the path 0, 1, 1, or those with two 1s. For speed, people are grouped into *kinds*,
        within which the same path always belongs to the same cell, so that each path is classified once for each kind.
        The result has no derivatives.
        """
        paths = self.population.paths
        cell_count = self.counter.cell_count
        fixed_outcome = np.where(self.free, 0, paths.outcome)
        kind = kinds_of_people(paths.panel, self.free, self.counter.tags, fixed_outcome)
        shared = _SharedPaths(kind, self._path_counts)
        expected = self._expected_on_paths(shared)
        cell = self._cells_of_paths(shared)

        # Those probabilities have a small absolute error, which may be large beside a tiny count. So the paths of
        # cells that few people are expected to reach are integrated again, one by one.
        weight_by_kind = np.bincount(kind, self.weights)
        at_risk = np.bincount(cell, weight_by_kind[shared.kind])
        is_rare_cell = np.bincount(cell, expected) < _RARE * at_risk
        rare = np.flatnonzero(is_rare_cell[cell])
        expected[rare] = self._expected_on_rare_paths(shared, rare)

        counts = np.bincount(cell, expected, cell_count).astype(np.float64)
        return Totals(counts, np.zeros((cell_count, 0)))

    def _expected_on_paths(self, shared: _SharedPaths) -> Floats:
        """The expected number of people on each outcome path that `shared` lists.

        People are counted in a table by their paths, say by the number of 1s. They are of one *kind* if the same path
        would put them in the same entry of that table. The list has each path once for each kind. An entry of the
        result is the weighted sum of that path's probabilities over the people of that kind.
        """
        expected = np.zeros(len(shared.number))
        for people in batches(self._path_counts):
            path_counts = self._path_counts[people]
            batch, _ = self.population.copies(people)
            probabilities = Branches(batch, self.params, slopes=False).of_paths()
            weights = np.repeat(self.weights[people], path_counts)
            np.add.at(expected, shared.places_of(people, path_counts), probabilities * weights)
            self.bar.advance(len(people))
        return expected

    def _cells_of_paths(self, shared: _SharedPaths) -> Ints:
        """For each outcome path that `shared` lists, the number of the cell in which `self.counter` counts it.

        A cell is one entry of a table of counts, such as that for the people with two 1s.
        """
        cell = np.empty_like(shared.number)
        for batch in batches(self._lengths[shared.person]):
            paths = self._copies_on_paths(shared.person[batch], shared.number[batch])
            entries = self.counter.tally(paths.outcome, self.counter.tags[paths.rows], paths.copies.person)
            cell[batch] = entries.cell
        return cell

    def _expected_on_rare_paths(self, shared: _SharedPaths, rare: Ints) -> Floats:
        """The expected number of people on some unlikely outcome paths, with a small relative error.

        `shared` lists each path once for each *kind* of person: a group whom the same path would put in the same entry
        of the table of counts. `rare` has the positions of the wanted paths in that list. Each is integrated separately
        for each person of its kind, and the weighted probabilities are added.
        """
        people_in_order = np.argsort(shared.kind_of_person, kind="stable")
        people_by_kind = np.bincount(shared.kind_of_person)
        kind = shared.kind[rare]
        number = shared.number[rare]
        first_member = _starts(people_by_kind)[kind]
        member_counts = people_by_kind[kind]

        expected = np.empty(len(rare))
        for batch in batches(member_counts * self._lengths[shared.person[rare]]):
            counts = member_counts[batch]
            members = np.repeat(first_member[batch], counts) + _count_within(counts)
            weighted = self._weighted_probabilities(people_in_order[members], np.repeat(number[batch], counts))
            expected[batch] = np.add.reduceat(weighted, _starts(counts))
        return expected

    def _weighted_probabilities(self, people: Ints, numbers: Ints) -> Floats:
        """For each of `people`, her weight times the probability of one outcome path, from an integral of its own.

        Her entry in `numbers` names the path: its digits are her outcomes that may vary, the first as the lowest.
        """
        probabilities = []
        for batch in batches(self._lengths[people]):
            paths = self._copies_on_paths(people[batch], numbers[batch])
            copies = paths.copies.with_outcome(paths.outcome)
            integral = SequenceProbabilities(copies, self.params, False)
            probabilities.append(integral.probabilities(copies.sequences))
        return self.weights[people] * np.concatenate(probabilities)

    def _copies_on_paths(self, people: Ints, numbers: Ints) -> _PathCopies:
        """A copy of each of `people`, who may repeat, and for each copied row its original and its outcome on a path.

        Her entry in `numbers` names the path: its digits are the outcomes of her `free` rows, the first as the lowest
        digit. Other rows keep their outcomes. The copies themselves still hold the original ones.
        """
        copies, rows = self.population.copies(people)
        level = numbers[copies.person] // self._place_values[rows] % self._level_count
        outcome = np.where(self.free[rows], level, copies.paths.outcome)
        return _PathCopies(copies, rows, outcome)

    @property
    def _level_count(self) -> int:
        """How many levels the outcome has."""
        return len(self.population.paths.kind.levels)

    @property
    def _lengths(self) -> Ints:
        """How many rows each person has."""
        return self.population.paths.panel.lengths

    @functools.cached_property
    def _path_counts(self) -> Ints:
        """How many outcome paths each person has: the number of levels, to the power of her rows that may vary."""
        free_counts = self.population.paths.panel.totals(self.free.astype(np.int64))
        return self._level_count**free_counts

    @functools.cached_property
    def _place_values(self) -> Ints:
        """For each row, the place value of its outcome in the integer that encodes a person's outcome path.

        The digits of that integer are her outcomes in the rows that may vary, which `free` marks. With a binary outcome
        those rows have the place values 1, 2, 4 and so on, so that the path 0, 1, 1 is number 6. The entries of other
        rows mean nothing.
        """
        panel = self.population.paths.panel
        free_before: Ints = np.cumsum(self.free) - self.free
        free_before_person = free_before[panel.starts[:-1]]
        digit = free_before - panel.spread(free_before_person)
        return self._level_count**digit


def kinds_of_people(panel: Panel, *columns: Column) -> Ints:
    """A code from 0 for each person, which two people share if they agree in all these `columns`, row for row."""
    row_code = np.zeros(len(panel), dtype=np.int64)
    for column in columns:
        value_code, _ = pd.factorize(column)
        row_code = _code_pairs(row_code, value_code + 1)  # a missing value has the code -1

    first_rows = panel.starts[:-1]
    kind = panel.lengths
    for position in range(panel.lengths.max()):
        rows = first_rows + np.minimum(position, panel.lengths - 1)
        kind = _code_pairs(kind, row_code[rows])
    return kind


def _code_pairs(first: Ints, second: Ints) -> Ints:
    """A code from 0 for each pair (first[i], second[i]) of whole numbers from 0. Equal pairs get equal codes."""
    pair = first * (second.max() + 1) + second
    code, _ = pd.factorize(pair)
    return code


def _starts(sizes: Ints) -> Ints:
    """Where each of some groups with these `sizes` begins, if they lie end to end."""
    return np.cumsum(sizes) - sizes


def _count_within(sizes: Ints) -> Ints:
    """Each item's position within its group, for groups of these `sizes`: [2, 3] gives [0, 1, 0, 1, 2]."""
    return np.arange(sizes.sum()) - np.repeat(_starts(sizes), sizes)
