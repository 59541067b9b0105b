"""Expected counts over people's outcome paths: exactly, from every path that each could take, or by simulation."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from hsd._checks import generator
from hsd._types import Bools, Floats, Ints
from hsd.dynamic.after.integral import Integral, batches
from hsd.dynamic.after.population import Population, variables
from hsd.dynamic.after.simulation import draw, impose
from hsd.dynamic.errors.structure import ExactStructure
from hsd.dynamic.history.bridge import Bridged
from hsd.inference.delta import linear_root
from hsd.inference.estimate import Estimate
from hsd.optimise.progress import Progress

MAX_FREE = 16  # a person has up to 2^16 enumerated paths
_QUICK_ROWS = 1 << 23  # of all enumerated paths: a few seconds with one integral, and a quarter as many otherwise
_DRAWS, _DRAWN_ROWS = 200_000, 1 << 22
# With so many paths for each person, the noise of simulation is about a fifth of a standard error.
_PER_PERSON, _MOST_DRAWN_ROWS = 25, 1 << 27

#: From each row's outcome, tag and person, the cells that get a count, the person who gives each, and its size.
Tally = Callable[[Floats, Ints, Ints], tuple[Ints, Ints, Floats | float]]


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

    @functools.cached_property
    def distinct(self) -> tuple[Ints, Floats]:
        """One of each kind of person, and the weight of all like her."""
        population, panel = self.population, self.population.paths.panel
        columns = [population.paths.table[name] for name in variables(population.equations)]
        columns += [roles.before] if isinstance(roles := population.paths.roles, Bridged) else []
        code = np.zeros(len(panel), dtype=np.int64)
        for column in (*columns, population.paths.outcome, population.kept, self.free, self.tags, panel.wave):
            code = _paired(code, pd.factorize(column)[0] + 1)
        kind = panel.lengths
        for position in range(panel.lengths.max()):
            kind = _paired(kind, code[panel.starts[:-1] + np.minimum(position, panel.lengths - 1)])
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

    def default_draws(self) -> int | None:
        """None if enumeration is quick."""
        structure = self.population.equations.errors.structure
        is_cheap = isinstance(structure, ExactStructure) and not structure.is_costly
        if self.enumerated_rows <= _QUICK_ROWS / (1 if is_cheap else 4):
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
            values, jacobian = self._enumerate(estimate.values, forced, std_error)
        else:
            values, jacobian = self._simulate(estimate.values, forced, std_error, draws, generator(seed))
        return Counts(values, linear_root(estimate, jacobian) if std_error else jacobian)

    def _gather(self, population: Population, rows: Ints, outcome: Floats, weights: Floats) -> csr_array:
        """The matrix that sums over the people of `population`, whose `rows` are these of the original, into cells."""
        cells, people, size = self.tally(outcome, self.tags[rows], population.person)
        return csr_array((size * weights[people], (cells, people)), (self.cells, len(weights)))

    def _enumerate(self, params: Floats, forced: Floats, slopes: bool) -> tuple[Floats, Floats]:
        population, (people, weights) = impose(self.population, forced), self.distinct
        free, panel = self.free & population.kept, population.paths.panel
        levels = len(population.paths.kind.levels)
        sizes = levels ** panel.totals(free * 1)[people]
        values, jacobian = np.zeros(self.cells), np.zeros((self.cells, len(params) * slopes))
        if (certain := sizes == 1).any():
            copies, rows = population.copies(people[certain])
            values += self._gather(copies, rows, copies.paths.outcome, weights[certain]).sum(axis=1)
        people, weights, sizes = people[~certain], weights[~certain], sizes[~certain]
        place: Ints = np.cumsum(free) - free
        place -= panel.spread(place[panel.starts[:-1]])
        with Progress("auto", "Enumerating paths", len(people)) as bar:
            for batch in batches(sizes * panel.lengths[people]):
                size = sizes[batch]
                copies, rows = population.copies(np.repeat(people[batch], size))
                pattern = np.arange(size.sum()) - np.repeat(np.cumsum(size) - size, size)
                outcome = np.where(
                    free[rows], pattern[copies.person] // levels ** place[rows] % levels, copies.paths.outcome
                )
                cells = copies.with_outcome(outcome).unfolded()
                integral, source = Integral(cells, params, slopes), np.arange(len(cells.rows))
                share, moves = integral.shares(cells.rows, source, size, weights[batch])
                gather = self._gather(copies, rows, outcome, np.repeat(weights[batch], size))
                values += gather @ share
                jacobian += gather @ moves
                bar.advance(len(batch))
        return values, jacobian

    def _simulate(
        self, params: Floats, forced: Floats, slopes: bool, draws: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The derivative of an expected count is the covariance of the count with the score of the path."""
        people, weights = self.distinct
        repeats = np.ceil(draws * weights / weights.sum()).astype(np.int64)
        people, weights = np.repeat(people, repeats), np.repeat(weights / repeats, repeats)
        values, jacobian = np.zeros(self.cells), np.zeros((self.cells, len(params) * slopes))
        mean_score = np.zeros(jacobian.shape[1])
        for batch in batches(self.population.paths.panel.lengths[people]):
            copies, rows = self.population.copies(people[batch])
            imposed = impose(copies, forced[rows])
            outcome = draw(copies, params, forced[rows], rng)
            gather = self._gather(copies, rows, outcome, weights[batch])
            values += gather.sum(axis=1)
            if slopes and imposed.kept.any():
                drawn, scores = imposed.with_outcome(outcome).unfolded(), np.zeros((len(batch), len(params)))
                has_rows = copies.paths.panel.totals(imposed.kept) > 0
                scores[has_rows] = Integral(drawn, params, True).rough_scores(drawn.rows)
                jacobian += gather @ scores
                mean_score += weights[batch] @ scores / self.weights.sum()
        return values, jacobian - np.outer(values, mean_score)


def method_of(draws: int | None) -> str:
    return "exact" if draws is None else f"{draws:,} simulated paths"


def _paired(first: Ints, second: Ints) -> Ints:
    """A code from 0 for each distinct pair."""
    return pd.factorize(first * (second.max() + 1) + second)[0]
