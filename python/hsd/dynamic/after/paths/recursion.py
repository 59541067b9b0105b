"""A logit's probabilities in each row over all the paths that people could take, by a recursion through time.

A *cell* is a kept row in one state of its history. At given effects, the cells form a Markov chain.
"""

from typing import NamedTuple

import numpy as np

from hsd._kernel import native
from hsd._types import Bools, Floats
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.paths.branches import covered_cells
from hsd.dynamic.errors.components import slots
from hsd.dynamic.errors.states.periods import MarkovCells
from hsd.dynamic.history.states import trace_states

# Work is counted in the time that one state of one cell takes at one node, which is about a quarter of a nanosecond.
#: So much takes a few seconds.
QUICK_WORK = 2e10
#: The measured work of evaluating the formula in a cell or a simulated row.
_WORK_OF_FORMULA = 8000
#: The measured work of a simulated row's share in its path's score, for each node of the recursion's derivatives.
_WORK_OF_SCORE = 5


class Work(NamedTuple):
    """What the recursion costs, and what simulation costs instead."""

    #: By person, for each of her cells.
    of_cell: Floats
    of_drawn_row: float


def has_recursion(population: Population) -> bool:
    """Whether `logit_row_probabilities` serves the `population`'s model, as it does any logit."""
    return population.paths.kind.is_logit


def logit_row_probabilities(population: Population, params: Floats, wanted: Bools) -> Floats:
    """The probability of each state in each explained row at `params`, summed over all earlier states.

    The shape is (explained rows, states, 1 + parameters): the probability, and then its derivatives. `wanted` has an
    entry for each row of the `population`, and the results are 0 where it is false.
    """
    equations = population.equations
    cells = _cells_of(population, params, wanted)
    by_row = equations.state_effects.period_chances(equations.error_values(params), cells)

    results = np.zeros((*by_row.chances.shape, 1 + len(params)))
    results[:, :, 0] = by_row.chances
    derivatives = results[:, :, 1:]
    derivatives[:, 1:, equations.index_places] = by_row.d_coefficients
    derivatives[:, 1:, equations.errors.places(equations.layout)] = by_row.d_values
    # The probabilities sum to 1.
    derivatives[:, 0] = -derivatives[:, 1:].sum(axis=1)
    return results


def estimate_work(population: Population, params: Floats) -> Work:
    """The work that `logit_row_probabilities` takes in the `population` at `params`, and that of simulating a row."""
    equations = population.equations
    nodes = equations.state_effects.node_counts(equations.error_values(params))
    state_count = len(population.paths.kind.levels)
    # A cell has derivatives of each state by each index, for each later row. On average, half of the rows are later.
    later_rows = population.paths.panel.totals(population.kept.astype(np.int64)) / 2
    forward = (nodes.for_chances + nodes.for_derivatives) * state_count
    backward = nodes.for_derivatives * later_rows * equations.index_count**2
    return Work(
        of_cell=_WORK_OF_FORMULA + forward + backward,
        of_drawn_row=_WORK_OF_FORMULA + _WORK_OF_SCORE * nodes.for_derivatives,
    )


def _cells_of(population: Population, params: Floats, wanted: Bools) -> MarkovCells:
    """The cells of the `population`'s kept rows, with their indices at `params`. `wanted` marks rows among all."""
    states = trace_states(population.paths, population.kept)
    assert states is not None
    covering, row_of_cell = covered_cells(population, states)
    index = covering.index(params).take(row_of_cell, axis=1)
    regressors = covering.index_slopes(params).T[row_of_cell]

    rows = population.sequences
    cell_starts = np.append(np.searchsorted(states.row, np.flatnonzero(population.kept)), len(states.row))
    slot = slots(rows, population.equations.errors.setting.has_initial)
    in_kernel = native.StateCells(index, states.successor, cell_starts, rows.starts, wanted[population.kept], slot)
    return MarkovCells(in_kernel, regressors)
