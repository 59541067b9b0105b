"""Expected counts over people's outcome paths: exactly, from every path that each could take, or by simulation."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hsd._checks import generator
from hsd._machine import require_memory
from hsd._types import Bools, Floats, Ints
from hsd.design.column import Column
from hsd.dynamic.after.groundwork.integral import SequenceProbabilities, batches
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.paths.branches import has_branches
from hsd.dynamic.after.paths.counting import NOT_COUNTED, Counter, Counting, Totals, kinds_of_people
from hsd.dynamic.after.paths.recursion import has_recursion
from hsd.dynamic.after.paths.row_methods import ByBranches, ByRecursion, RowMethod, Workload, quick_rows
from hsd.dynamic.after.paths.simulation import draw, impose
from hsd.dynamic.history.summing import SummedRoles
from hsd.inference.delta import linear_root
from hsd.inference.estimate import Estimate
from hsd.optimise.progress import Progress

#: A person has up to 2^16 enumerated paths.
MAX_FREE = 16
#: By default at least so many paths are simulated, unless they would have more than so many rows.
_DRAWS = 200_000
_DRAWN_ROWS = 1 << 22
#: With so many paths for each person, the noise of simulation is about a fifth of a standard error. Large samples get
#: that many, up to this number of rows.
_DRAWS_PER_PERSON = 25
_MOST_DRAWN_ROWS = 1 << 27
#: Paths are simulated in batches, but so many numbers are held for each all the while.
_FLOATS_A_DRAW = 6


@dataclass(frozen=True)
class Counts:
    """The expected count in each cell of a table, with its sampling error."""

    values: Floats
    #: The root of their covariance. It has no columns if it was not asked for.
    root: Floats


class DistinctPeople(NamedTuple):
    """One person of each kind, and for each the total weight of all who are like her."""

    people: Ints
    weights: Floats


@dataclass(frozen=True)
class Expectation:
    """The expected counts in a table, when a population's kept rows that are `free` take any outcome.

    The probabilities are given the outcomes of the other kept rows.
    """

    population: Population
    free: Bools
    #: By person.
    weights: Floats
    counter: Counter
    #: Whether the counter tallies each row by its own outcome, in the cells of the wave that its tag names, or not at
    #: all if that is `NOT_COUNTED`. Otherwise it tallies each path in one cell.
    is_by_row: bool = False

    def actual(self, outcome: Floats) -> Floats:
        """The weighted total in each cell of `self.counter`, such as the number of people with a given outcome path.

        Nothing is predicted: it counts the given `outcome`, which has a value for each of the population's rows.
        """
        counter = self.counter
        entries = counter.tally(outcome, counter.tags, self.population.person)
        counts = entries.size * self.weights[entries.person]
        return np.bincount(entries.cell, counts, counter.cell_count).astype(np.float64)

    def counts(self, estimate: Estimate, forced: Floats, std_error: bool, draws: int | None, seed: int) -> Counts:
        """The totals that the fitted model expects, such as the number of people with each outcome path.

        `self.counter` defines the totals, and `estimate` has the parameters. `forced` has, for each row, an outcome to
        impose or NaN. The totals are exact if `draws` is None, and otherwise come from about so many simulated outcome
        paths. If `std_error` is true, they come with a matrix L such that LL' is their covariance.
        """
        if draws is None:
            totals = self._sum_exactly(estimate.values, forced, std_error)
        else:
            totals = self._simulate(estimate.values, forced, std_error, draws, generator(seed))
        if not std_error:
            return Counts(totals.values, np.zeros((len(totals.values), 0)))
        return Counts(totals.values, linear_root(estimate, totals.jacobian))

    def default_draws(self, params: Floats) -> int | None:
        """How many paths to simulate if the user does not say. None if exact counts at the `params` are quick."""
        draws = enough_draws(self.population, self.weights)
        if self._row_method is None:
            is_quick = self.enumerated_rows <= quick_rows(self.population)
        else:
            drawn_rows = draws * self.population.paths.panel.lengths.mean()
            workload = Workload(self.population, self.distinct.people, self.enumerated_rows, drawn_rows)
            is_quick = self._row_method.is_quick(workload, params)
        return None if is_quick else draws

    @functools.cached_property
    def distinct(self) -> DistinctPeople:
        """One person for each set of people who add the same to the expected counts, and the set's total weight."""
        return distinct_people(self.population, self.weights, marks=[self.free, self.counter.tags])

    @functools.cached_property
    def enumerated_rows(self) -> float:
        """The cost of exact counts: the total rows in all possible outcome paths, with identical people taken once.

        It is infinite if the outcome is not discrete, or if somebody has more than 2^MAX_FREE paths.
        """
        paths = self.population.paths
        people = self.distinct.people
        level_count = len(paths.kind.levels)
        free_counts = paths.panel.totals(self.free.astype(np.int64))[people]
        if not level_count or level_count ** int(free_counts.max()) > 2**MAX_FREE:
            return np.inf
        path_counts = float(level_count) ** free_counts
        return float(path_counts @ paths.panel.lengths[people])

    @functools.cached_property
    def _row_method(self) -> RowMethod | None:
        """The exact method that gives the counts without listing outcome paths, or None if there is none.

        The counts must need only each row's probabilities, and no such method can condition on an observed outcome.
        """
        if not (self.is_by_row and self._are_all_free):
            return None
        if has_branches(self.population):
            return ByBranches()
        if has_recursion(self.population):
            return ByRecursion()
        return None

    @property
    def _are_all_free(self) -> bool:
        """Whether the outcome may vary in every row that the model explains, so that none is conditioned on."""
        is_given = self.population.kept & ~self.free
        return not is_given.any()

    def _sum_exactly(self, params: Floats, forced: Floats, slopes: bool) -> Totals:
        """The expected weighted total in each cell of `self.counter`, such as the number of people with a given path.

        It sums exactly over all outcomes of the free rows, which are those whose outcome the model explains and may
        vary. `forced` has, for each row, an outcome to impose or NaN, and a row with an imposed outcome is not free.
        The derivatives by the model's parameters, `params`, come only if `slopes` is true.
        """
        population = impose(self.population, forced)
        free = self.free & population.kept
        people, weights = self.distinct

        # A person without a free row has only one path.
        certain = Totals.zeros(self.counter.cell_count, params, slopes)
        free_counts = population.paths.panel.totals(free.astype(np.int64))
        is_certain = free_counts[people] == 0
        if is_certain.any():
            copies, rows = population.copies(people[is_certain])
            gather = self.counter.gather(rows, copies.paths.outcome, copies.person, weights[is_certain])
            certain = Totals(gather.sum(axis=1), certain.jacobian)
        if is_certain.all():
            return certain

        uncertain_people = people[~is_certain]
        copies, rows = population.copies(uncertain_people)
        counter = replace(self.counter, tags=self.counter.tags[rows])
        with Progress("auto", "Summing over paths", len(uncertain_people)) as bar:
            counting = Counting(copies, free[rows], weights[~is_certain], counter, params, bar)
            if self._row_method is not None:
                uncertain = counting.by_row(self._row_method, slopes)
            elif has_branches(self.population) and self._are_all_free and not slopes:
                uncertain = counting.by_path()
            else:
                uncertain = counting.one_by_one(slopes)
        return Totals(certain.values + uncertain.values, uncertain.jacobian)

    def _simulate(self, params: Floats, forced: Floats, slopes: bool, draws: int, rng: np.random.Generator) -> Totals:
        """Estimate expected totals, such as the number of people with each outcome path, from about `draws` paths.

        There is a total for each cell of `self.counter`, and the paths are simulated at the model's parameters
        `params`. `forced` has, for each row, an outcome to impose or NaN.

        Derivatives by `params` come only if `slopes` is true. They are the covariance of the count with the score s of
        the path: d E[count] = E[count s] - E[count] E[s]. Each cell's E[s] is the mean over the people who could be in
        that cell, so that adding a constant to the outcome adds no noise.
        """
        require_memory(_FLOATS_A_DRAW * draws, f"{draws:,} simulated paths", "Pass fewer draws=.")
        # Each kind of person gets paths in proportion to her weight, and they share that weight.
        distinct = self.distinct
        repeats = np.ceil(draws * distinct.weights / distinct.weights.sum()).astype(np.int64)
        people = np.repeat(distinct.people, repeats)
        weights = np.repeat(distinct.weights / repeats, repeats)

        panel = self.population.paths.panel
        values, count_times_score = Totals.zeros(self.counter.cell_count, params, slopes)
        group_count = len(panel.times) if self.is_by_row else 1
        group_weights, group_scores = Totals.zeros(group_count, params, slopes)
        for batch in batches(panel.lengths[people]):
            copies, rows = self.population.copies(people[batch])
            imposed = impose(copies, forced[rows])
            outcome = draw(copies, params, forced[rows], rng)
            gather = self.counter.gather(rows, outcome, copies.person, weights[batch])
            membership = self._group_membership(rows, copies.person, weights[batch], group_count)
            values += gather.sum(axis=1)
            group_weights += membership.sum(axis=1)
            if slopes and imposed.kept.any():
                scores = _path_scores(imposed, outcome, params)
                count_times_score += gather @ scores
                group_scores += membership @ scores

        divisor = np.where(group_weights > 0, group_weights, 1)
        cells_per_group = self.counter.cell_count // group_count
        mean_score = np.repeat(group_scores / divisor[:, None], cells_per_group, axis=0)
        return Totals(values, count_times_score - values[:, None] * mean_score)

    def _group_membership(self, rows: Ints, person: Ints, weights: Floats, group_count: int) -> csr_array:
        """Each simulated person's weight at each time, or 0 if she is not counted then: shape (`group_count`, people).

        It serves to average scores over the people who can add to an expected total. If totals are by time, as with the
        number who work in each year, each time is a group. If whole outcome paths are counted, there is one group,
        which has everybody. For each simulated row, `rows` says which row of the population it copies, and `person`
        whose it is. `weights` is by simulated person.
        """
        if self.is_by_row:
            wave = self.counter.tags[rows]
            is_counted = wave != NOT_COUNTED
            group = wave[is_counted]
            member = person[is_counted]
        else:
            member = np.arange(len(weights))
            group = np.zeros_like(member)
        return csr_array((weights[member], (group, member)), (group_count, len(weights)))


def enough_draws(population: Population, weights: Floats) -> int:
    """How many simulated paths leave a noise that is small beside the standard errors, in whole thousands.

    `weights` has one for each person of the `population`, which is 0 if she is not counted.
    """
    mean_length = population.paths.panel.lengths.mean()
    people = population.weighting.count(weights[weights > 0])
    for_any_sample = min(_DRAWS, _DRAWN_ROWS / mean_length)
    for_this_sample = min(_DRAWS_PER_PERSON * people, _MOST_DRAWN_ROWS / mean_length)
    draws = max(for_any_sample, for_this_sample)
    return 1000 * round(draws / 1000)


def distinct_people(population: Population, weights: Floats, marks: Sequence[Column]) -> DistinctPeople:
    """One person for each set of people who are alike, and the total of the `weights`, which are by person, of the set.

    Such people agree row for row in their variables, outcomes and times, and in the `marks`, which say how rows are
    counted. Sets without weight are left out.
    """
    paths = population.paths
    columns = [paths.table[name] for name in population.variables]
    if isinstance(paths.roles, SummedRoles):
        columns.append(paths.roles.before)
    columns += [path.values for path in paths.outcomes.values()]
    columns += [population.kept, *marks, paths.panel.wave]
    kind = kinds_of_people(paths.panel, *columns)

    _, first_person = np.unique(kind, return_index=True)
    totals = np.bincount(kind, weights).astype(np.float64)
    has_weight = totals > 0
    return DistinctPeople(first_person[has_weight], totals[has_weight])


def _path_scores(population: Population, outcome: Floats, params: Floats) -> Floats:
    """The derivatives of each person's log probability by `params`, good to a percent: shape (people, parameters).

    `outcome` has a simulated value for each row of the `population`. The probability is that of a person's values in
    the rows that the model explains. A person without such rows gets 0.
    """
    drawn = population.with_outcome(outcome).unfolded()
    has_kept_rows = population.paths.panel.totals(population.kept) > 0
    scores = np.zeros((len(has_kept_rows), len(params)))
    scores[has_kept_rows] = SequenceProbabilities(drawn, params, True).rough_scores(drawn.sequences)
    return scores


def describe_method(draws: int | None) -> str:
    """The words that tell the user how counts were computed: from so many `draws`, or exactly if that is None."""
    if draws is None:
        return "exact"
    return f"{draws:,} simulated paths"
