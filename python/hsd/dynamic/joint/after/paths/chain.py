"""The probabilities of two binary or ordered outcomes in each row, summed over all their earlier values.

At given effects, a person's cells form a Markov chain. A cell's *mass* at a node is the node's weight times the
probability of reaching the cell. An *edge* leaves a cell by one pair of levels, and carries the mass times that pair's
probability. Derivatives by the parameters travel forward beside the mass, so the cost is linear in the periods.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array

from hsd._types import Floats, Ints
from hsd.dynamic.joint.after.paths.cells import Indices, JointCells
from hsd.dynamic.joint.after.paths.level_pairs import level_pairs
from hsd.dynamic.joint.after.paths.nodes import Nodes
from hsd.dynamic.joint.after.paths.people import JointPopulation
from hsd.dynamic.joint.after.row_errors import RowErrors

#: The edges of one step have about so many numbers. That fits a core's cache, and dwarfs Python's own work.
_NUMBERS_A_STEP = 1 << 17


class CellChain:
    """The Markov chain of some people's cells."""

    def __init__(
        self, people: JointPopulation, cells: JointCells, errors: Sequence[RowErrors], error_slopes: Sequence[RowErrors]
    ) -> None:
        """Prepare to sum over the `cells` of the `people`, whose rows have these `errors`, with their derivatives."""
        self._cells = cells
        self._errors = errors
        self._error_slopes = error_slopes
        self._level_counts = [len(kind.levels) for kind in people.joint.outcomes]
        self._parameter_count = cells.first.slopes.shape[1]

        row = cells.states.row
        self._person = people.person[row]
        kept_before: Ints = np.cumsum(people.kept) - people.kept
        #: For each cell, how many kept rows its person has before its own.
        self._position: Ints = kept_before[row] - kept_before[people.paths.panel.starts[self._person]]
        kept_counts = people.paths.panel.totals(people.kept.astype(np.int64))
        self._step_count = kept_counts[self._person]
        self._is_last = self._position == self._step_count - 1

    def probabilities(self, nodes: Nodes, slopes: bool) -> Iterator[tuple[Ints, Floats]]:
        """Yield some cells at a time, and the probability of being in each and leaving it by each pair of levels.

        The probabilities are cells by first levels by second levels, and along a last axis the value and then, if
        `slopes`, its derivatives by the parameters.
        """
        depth = 1 + self._parameter_count if slopes else 1
        for steps in self._groups(math.prod(self._level_counts) * depth * len(nodes.weights)):
            mass = np.zeros((len(steps[0]), depth, len(nodes.weights)))
            mass[:, 0] = nodes.weights
            for cells, next_cells in itertools.zip_longest(steps, steps[1:]):
                edges = self._edges(cells, mass, nodes, slopes)
                yield cells, edges @ np.ones(len(nodes.weights))
                if next_cells is not None:
                    mass = self._arrivals(cells, edges, next_cells)

    def _groups(self, numbers_a_cell: int) -> Iterator[list[Ints]]:
        """Yield the steps of a few people at a time: the cells of their first kept rows, of their second, and so on.

        `numbers_a_cell` is the size of the edges that leave one cell.
        """
        # A cell is in one of its person's steps, so on average it adds this much to each.
        numbers_a_step = numbers_a_cell / self._step_count
        numbers_by_person = np.bincount(self._person, numbers_a_step)
        group = (np.cumsum(numbers_by_person) // _NUMBERS_A_STEP)[self._person]
        for cells in _split_by(group, np.arange(len(group))):
            in_order_of_steps = cells[np.argsort(self._position[cells], kind="stable")]
            yield _split_by(self._position[in_order_of_steps], in_order_of_steps)

    def _arrivals(self, cells: Ints, edges: Floats, next_cells: Ints) -> Floats:
        """The mass of the `next_cells`, which is the sum of the `edges` that lead there from the `cells`."""
        successors = self._cells.states.successor[cells]
        goes_on = np.repeat(~self._is_last[cells], successors.shape[1])
        leaving = np.flatnonzero(goes_on)
        arriving = np.searchsorted(next_cells, successors.ravel()[leaving])
        leads_to = csr_array((np.ones(len(leaving)), (arriving, leaving)), (len(next_cells), len(goes_on)))
        mass = leads_to @ edges.reshape(len(goes_on), -1)
        return mass.reshape(len(next_cells), *edges.shape[-2:])

    def _edges(self, cells: Ints, mass: Floats, nodes: Nodes, slopes: bool) -> Floats:
        """What leaves some `cells` that have this `mass`, which is cells by value and any derivatives by nodes.

        The result has axes for the first level and the second after that of the cells.
        """
        slot = self._cells.slot[cells]
        if (slot == slot[0]).all():
            return self._edges_of_slot(cells, mass, nodes, slopes)
        edges = np.empty((len(cells), *self._level_counts, *mass.shape[1:]))
        for has_slot in (slot == 0, slot == 1):
            edges[has_slot] = self._edges_of_slot(cells[has_slot], mass[has_slot], nodes, slopes)
        return edges

    def _edges_of_slot(self, cells: Ints, mass: Floats, nodes: Nodes, slopes: bool) -> Floats:
        """What `_edges` gives, for `cells` that are all of main rows or all of initial rows."""
        slot = self._cells.slot[cells[0]]
        errors = self._errors[slot]
        effects = errors.loadings @ nodes.points
        first = _distances(self._cells.first, cells, errors.boundaries[0], effects[0])

        edges = np.empty((len(cells), *self._level_counts, *mass.shape[1:]))
        has_treatment = len(self._cells.second) > 1
        for level, indices in enumerate(self._cells.second):
            levels = slice(level, level + 1) if has_treatment else slice(None)
            second = _distances(indices, cells, errors.boundaries[1], effects[1])
            jets = level_pairs(first, second, float(errors.rho), slopes)[:, levels]
            np.multiply(jets[..., :1, :], mass[:, None, None], out=edges[:, levels])
            if slopes:
                by_arguments = self._with_loadings(jets[..., 1:, :], nodes) * mass[:, None, None, :1]
                argument_slopes = self._argument_slopes(cells, indices, self._error_slopes[slot])
                edges[:, levels, :, 1:] += argument_slopes.swapaxes(1, 2)[:, None, None] @ by_arguments
        return edges

    def _with_loadings(self, derivatives: Floats, nodes: Nodes) -> Floats:
        """The `derivatives` of a jet, followed along their last axis but one by those by the four loadings.

        A loading moves all distances of its outcome, by its z.
        """
        first_count = self._level_counts[0] - 1
        by_first_effect = derivatives[..., :first_count, :].sum(axis=-2, keepdims=True)
        by_second_effect = derivatives[..., first_count:-1, :].sum(axis=-2, keepdims=True)
        return np.concatenate([derivatives, by_first_effect * nodes.points, by_second_effect * nodes.points], axis=-2)

    def _argument_slopes(self, cells: Ints, second: Indices, error_slopes: RowErrors) -> Floats:
        """The derivatives of some `cells`' distances, rho and loadings by the parameters: cells by those by parameters.

        `second` has the second equation's indices, and `error_slopes` the derivatives of these cells' errors.
        """
        first_distances = self._cells.first.slopes[cells, None] - error_slopes.boundaries[0]
        second_distances = second.slopes[cells, None] - error_slopes.boundaries[1]
        shared = np.vstack([error_slopes.rho, *error_slopes.loadings])
        return np.hstack([first_distances, second_distances, np.broadcast_to(shared, (len(cells), *shared.shape))])


def _distances(indices: Indices, cells: Ints, boundaries: Floats, effect: Floats) -> Floats:
    """How far the index plus the `effect` lies above each of the `boundaries`: `cells` by boundaries by nodes."""
    return (indices.values[cells, None] - boundaries)[:, :, None] + effect


def _split_by(keys: np.ndarray, items: Ints) -> list[Ints]:
    """The `items`, cut wherever their `keys` change."""
    return np.split(items, np.flatnonzero(np.diff(keys)) + 1)
