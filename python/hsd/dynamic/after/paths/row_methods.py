"""The exact methods that give each row's probabilities over all of a person's outcome paths, without listing those.

A *cell* is a kept row in one state of its history, such as lag(y) = 1. The work of either method grows with the cells.
"""

from typing import NamedTuple, Protocol

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.paths.branches import Branches
from hsd.dynamic.after.paths.recursion import QUICK_WORK, estimate_work, logit_row_probabilities
from hsd.dynamic.errors.structure import QuadratureStructure
from hsd.dynamic.history.states import trace_states

#: Enumerated paths with so many rows between them take a few seconds with one integral.
_QUICK_ROWS = 1 << 23
#: With other error structures, that time allows so many times fewer rows.
_COSTLY_FACTOR = 4


class Workload(NamedTuple):
    """The people whose paths are to be summed over, and the size of the other ways to do that."""

    population: Population
    #: The positions of those people in the population.
    people: Ints
    #: The total rows in all their possible paths, and in as many simulated paths as would be enough.
    enumerated_rows: float
    drawn_rows: float


class RowMethod(Protocol):
    """An exact method for people whose outcome may take any level in each row that the model explains."""

    def of_rows(self, people: Population, params: Floats, wanted: Bools, slopes: bool) -> Floats:
        """The probability of each level in each explained row of the `people`, and if `slopes` its derivatives.

        The shape is (explained rows, levels, 1 + derivatives). `wanted` marks the rows, among all, that need them.
        """

    def is_quick(self, workload: Workload, params: Floats) -> bool:
        """Whether the method is quick enough for the `workload`, at the `params`, to be preferred to simulation."""


class ByBranches:
    """The method for a probit or an ordered probit whose transitory errors are independent or an AR(1)."""

    def of_rows(self, people: Population, params: Floats, wanted: Bools, slopes: bool) -> Floats:
        """The probability of each level in each explained row of the `people`, and if `slopes` its derivatives."""
        return Branches(people, params, slopes).of_rows(wanted)

    def is_quick(self, workload: Workload, params: Floats) -> bool:
        """Whether the `workload` would take no more than a few seconds, which does not depend on the `params`."""
        most_rows = quick_rows(workload.population)
        if workload.enumerated_rows <= most_rows:
            return True

        # A cell costs what an enumerated row does, once for each cut between outcome levels in each later period. On
        # average, half of a person's periods are later.
        copies, _ = workload.population.copies(workload.people)
        kept_counts = copies.paths.panel.totals(copies.kept.astype(np.int64))
        cut_count = len(copies.paths.kind.levels) - 1
        return _cells_fit(copies, kept_counts * cut_count / 2, most_rows)


class ByRecursion:
    """The method for a logit."""

    def of_rows(self, people: Population, params: Floats, wanted: Bools, slopes: bool) -> Floats:
        """The probability of each state in each explained row of the `people`, and if `slopes` its derivatives."""
        probabilities = logit_row_probabilities(people, params, wanted)
        return probabilities if slopes else probabilities[..., :1]

    def is_quick(self, workload: Workload, params: Floats) -> bool:
        """Whether the `workload` would take a few seconds at most at the `params`, or less than simulation would."""
        copies, _ = workload.population.copies(workload.people)
        work = estimate_work(copies, params)
        return _cells_fit(copies, work.of_cell, max(QUICK_WORK, work.of_drawn_row * workload.drawn_rows))


def quick_rows(population: Population) -> float:
    """How many rows of enumerated paths can be integrated in a few seconds, under the `population`'s errors."""
    structure = population.equations.errors.structure
    has_one_integral = isinstance(structure, QuadratureStructure) and not structure.is_costly
    return _QUICK_ROWS if has_one_integral else _QUICK_ROWS / _COSTLY_FACTOR


def _cells_fit(population: Population, cost_of_cell: Floats, budget: float) -> bool:
    """Whether the `population`'s kept rows, each in every state that its history can have, cost at most `budget`.

    `cost_of_cell` says for each person what one of her rows costs in one state.
    """
    states = trace_states(population.paths, population.kept, budget / cost_of_cell.mean())
    if states is None:
        return False
    person_of_cell = population.person[states.row]
    return cost_of_cell[person_of_cell].sum() <= budget
