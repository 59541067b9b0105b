"""Expected counts over people's outcome paths: exactly, from every path that each could take, or by simulation."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from hsd._checks import generator
from hsd._types import Bools, Floats, Ints
from hsd.dynamic.after.groundwork.integral import Integral, batches
from hsd.dynamic.after.groundwork.population import Population, variables
from hsd.dynamic.after.paths.branches import has_branches
from hsd.dynamic.after.paths.counting import Counter, Counting, Tally, kinds
from hsd.dynamic.after.paths.simulation import draw, impose
from hsd.dynamic.errors.structure import ExactStructure
from hsd.dynamic.history.states import trace_states
from hsd.dynamic.history.summing import SummedRoles
from hsd.inference.delta import linear_root
from hsd.inference.estimate import Estimate
from hsd.optimise.progress import Progress

MAX_FREE = 16  # a person has up to 2^16 enumerated paths
_QUICK_ROWS = 1 << 23  # of all enumerated paths: a few seconds with one integral, and a quarter as many otherwise
_DRAWS, _DRAWN_ROWS = 200_000, 1 << 22
# With so many paths for each person, the noise of simulation is about a fifth of a standard error.
_PER_PERSON, _MOST_DRAWN_ROWS = 25, 1 << 27


@dataclass(frozen=True)
class Counts:
    values: Floats
    #: The root of their covariance. It has no columns if it was not asked for.
    root: Floats


@dataclass(frozen=True)
class Expectation:
    """The kept rows that are `free` take any outcome. The probabilities are given the other kept rows."""

    population: Population
    free: Bools
    weights: Floats  # by person
    #: A number for each row, for the use of `tally`.
    tags: Ints
    tally: Tally
    cells: int
    #: Whether `tally` counts each row by its own outcome, in the cells of the wave that its tag names, or not at all if
    #: that is -1. If not, each path has a cell.
    is_by_row: bool = False

    @functools.cached_property
    def distinct(self) -> tuple[Ints, Floats]:
        """One of each kind of person, and the weight of all like her."""
        population, panel = self.population, self.population.paths.panel
        columns = [population.paths.table[name] for name in variables(population.equations)]
        columns += [roles.before] if isinstance(roles := population.paths.roles, SummedRoles) else []
        kind = kinds(panel, *columns, population.paths.outcome, population.kept, self.free, self.tags, panel.wave)
        first, weights = np.unique(kind, return_index=True)[1], np.bincount(kind, self.weights).astype(np.float64)
        return first[weights > 0], weights[weights > 0]

    @functools.cached_property
    def enumerated_rows(self) -> float:
        """Infinite if somebody has too many paths."""
        people, panel = self.distinct[0], self.population.paths.panel
        free = panel.totals(self.free * 1)[people]
        levels = float(len(self.population.paths.kind.levels))
        return (
            float(levels**free @ panel.lengths[people])
            if levels and levels ** min(free.max(), 99) <= 2**MAX_FREE
            else np.inf
        )

    @property
    def _counter(self) -> Counter:
        return Counter(self.tally, self.tags, self.cells)

    @property
    def _has_branches(self) -> bool:
        """They give no probabilities that are conditional on other rows."""
        return has_branches(self.population) and not (self.population.kept & ~self.free).any()

    def _is_quick(self) -> bool:
        structure = self.population.equations.errors.structure
        most = _QUICK_ROWS / (1 if isinstance(structure, ExactStructure) and not structure.is_costly else 4)
        if self.enumerated_rows <= most or not (self.is_by_row and self._has_branches):
            return self.enumerated_rows <= most
        # A state costs what a row does, once for each cut in each later period.
        copies, _ = self.population.copies(self.distinct[0])
        passes = copies.paths.panel.totals(copies.kept * 1) * (len(copies.paths.kind.levels) - 1) / 2
        states = trace_states(copies.paths, copies.kept, most / passes.mean())
        return states is not None and passes[copies.person[states.row]].sum() <= most

    def default_draws(self) -> int | None:
        """None if the exact counts are quick."""
        if self._is_quick():
            return None
        length, people = (
            self.population.paths.panel.lengths.mean(),
            self.population.weighting.count(self.weights[self.weights > 0]),
        )
        draws = max(min(_DRAWS, _DRAWN_ROWS / length), min(_PER_PERSON * people, _MOST_DRAWN_ROWS / length))
        return 1000 * round(draws / 1000)

    def actual(self, outcome: Floats) -> Floats:
        cells, people, size = self.tally(outcome, self.tags, self.population.person)
        return np.bincount(cells, size * self.weights[people], self.cells).astype(np.float64)

    def counts(self, estimate: Estimate, forced: Floats, std_error: bool, draws: int | None, seed: int) -> Counts:
        """With the outcomes set where `forced` is not NaN. Exact unless `draws` is a number."""
        if draws is None:
            values, jacobian = self._exactly(estimate.values, forced, std_error)
        else:
            values, jacobian = self._simulate(estimate.values, forced, std_error, draws, generator(seed))
        return Counts(values, linear_root(estimate, jacobian) if std_error else jacobian)

    def _exactly(self, params: Floats, forced: Floats, slopes: bool) -> tuple[Floats, Floats]:
        population, (people, weights) = impose(self.population, forced), self.distinct
        free, values = self.free & population.kept, np.zeros(self.cells)
        if (certain := population.paths.panel.totals(free * 1)[people] == 0).any():
            copies, rows = population.copies(people[certain])
            values += self._counter.gather(rows, copies.paths.outcome, copies.person, weights[certain]).sum(axis=1)
        if certain.all():
            return values, np.zeros((self.cells, len(params) * slopes))
        copies, rows = population.copies(people[~certain])
        with Progress("auto", "Summing over paths", int(np.sum(~certain))) as bar:
            counter = replace(self._counter, tags=self.tags[rows])
            counting = Counting(copies, free[rows], weights[~certain], counter, params, bar)
            if self._has_branches and self.is_by_row:
                found, jacobian = counting.by_row(slopes)
            elif self._has_branches and not slopes:
                found, jacobian = counting.by_path()
            else:
                found, jacobian = counting.one_by_one(slopes)
        return values + found, jacobian

    def _simulate(
        self, params: Floats, forced: Floats, slopes: bool, draws: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The derivative of an expected count is the covariance of the count with the score of the path."""
        people, weights = self.distinct
        repeats = np.ceil(draws * weights / weights.sum()).astype(np.int64)
        people, weights = np.repeat(people, repeats), np.repeat(weights / repeats, repeats)
        values, jacobian = np.zeros(self.cells), np.zeros((self.cells, len(params) * slopes))
        # Each cell's scores are centred over the people who could be in it, so the outcome's origin adds no noise.
        groups = len(self.population.paths.panel.times) if self.is_by_row else 1
        members, scored = np.zeros(groups), np.zeros((groups, jacobian.shape[1]))
        for batch in batches(self.population.paths.panel.lengths[people]):
            copies, rows = self.population.copies(people[batch])
            imposed = impose(copies, forced[rows])
            outcome = draw(copies, params, forced[rows], rng)
            gather = self._counter.gather(rows, outcome, copies.person, weights[batch])
            values += gather.sum(axis=1)
            group, person = (self.tags[rows], copies.person) if self.is_by_row else np.indices((1, len(batch)))[:, 0]
            group, person = group[group >= 0], person[group >= 0]
            belongs = csr_array((weights[batch][person], (group, person)), (groups, len(batch)))
            members += belongs.sum(axis=1)
            if slopes and imposed.kept.any():
                drawn, scores = imposed.with_outcome(outcome).unfolded(), np.zeros((len(batch), len(params)))
                has_rows = copies.paths.panel.totals(imposed.kept) > 0
                scores[has_rows] = Integral(drawn, params, True).rough_scores(drawn.rows)
                jacobian += gather @ scores
                scored += belongs @ scores
        means = np.repeat(scored / np.where(members > 0, members, 1)[:, None], self.cells // groups, axis=0)
        return values, jacobian - values[:, None] * means


def method_of(draws: int | None) -> str:
    return "exact" if draws is None else f"{draws:,} simulated paths"
