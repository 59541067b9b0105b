"""The response of two binary or ordered outcomes, summed over all their paths and integrated over both effects."""

import math
from typing import NamedTuple

import numpy as np

from hsd._types import Floats, Ints
from hsd.dynamic.after.groundwork.integral import batches
from hsd.dynamic.history.states import trace_states
from hsd.dynamic.joint.after.paths.cells import cells_under
from hsd.dynamic.joint.after.paths.chain import CellChain
from hsd.dynamic.joint.after.paths.nodes import Grid, Nodes
from hsd.dynamic.joint.after.paths.policy import Policy
from hsd.dynamic.joint.after.paths.study import Study, Sums
from hsd.dynamic.joint.after.reported import reported_levels
from hsd.dynamic.joint.after.row_errors import row_error_slopes, row_errors
from hsd.optimise.progress import Progress

#: The errors at which two rules aim: that for the shares, and a rougher one that serves their derivatives.
_FINE_ERROR = 1e-7
_ROUGH_ERROR = 1e-4
#: The log of each rule's real error is in proportion to that of its aim. So if they agree to this, the finer one is
#: good to about (3e-4)^(7/4), or 7e-7.
_AGREEMENT = 3e-4
#: If they do not agree, the nodes are placed for an s^2 that is so many times as large.
_REFINEMENT = 2.0

# Work is counted in nanoseconds on one core, as measured with AVX-512 and rounded up.
#: That of one orthant at one node, and that of one derivative on one edge at one node.
_WORK_OF_ORTHANT = 60.0
_WORK_OF_DERIVATIVE = 3.0
#: Each policy may take the first, or the second for each row, which is about what fitting it takes.
_QUICK_WORK = 5e9
_QUICK_WORK_A_ROW = 5e4
#: More cells than this for each row are not even listed, unless they are fewer than the second in all.
_MOST_CELLS_A_ROW = 64
_FEW_CELLS = 1 << 21
#: The edges that leave one row's cells are held at once, and may have so many numbers: 128 MB.
_MOST_NUMBERS_A_ROW = 1 << 24


class _Tables(NamedTuple):
    """The sums under one policy, by wave and quantity."""

    fine: Floats
    #: Along a last axis, the value by the rougher rule, and then its derivatives by the parameters.
    rough: Floats


def exact_sums(study: Study) -> Sums | None:
    """The sums that a `study` asks for, to about 1e-6 a person. None for a continuous outcome, or if that is slow."""
    people = study.people
    if not all(kind.levels for kind in people.joint.outcomes):
        return None
    distinct, _ = people.copies(study.distinct.people)
    row_count = int(distinct.kept.sum())
    states = trace_states(distinct.paths, distinct.kept, most=max(_FEW_CELLS, _MOST_CELLS_A_ROW * row_count))
    if states is None:
        return None
    cell_counts = np.bincount(distinct.person[states.row], minlength=len(study.distinct.people))

    grid = Grid.of(row_errors(people.joint, study.estimate.values))
    while _is_quick(study, grid, cells_by_row=np.bincount(states.row)):
        with Progress("auto", "Summing over paths", 2 * len(cell_counts)) as bar:
            forced, baseline = (_tables(study, policy, grid, cell_counts, bar) for policy in study.policies)
        if _rules_agree(study, forced) and _rules_agree(study, baseline):
            jacobian = forced.rough[..., 1:] - baseline.rough[..., 1:]
            return Sums(forced.fine, baseline.fine, jacobian, np.zeros(study.shape), np.zeros_like(jacobian))
        grid = grid.steeper(_REFINEMENT)
    return None


def _is_quick(study: Study, grid: Grid, cells_by_row: Ints) -> bool:
    """Whether both rules of the `grid` take little time and memory, if the rows of a `study` have so many cells."""
    equations = study.people.joint
    level_counts = [len(kind.levels) for kind in equations.outcomes]
    orthants = math.prod(count - 1 for count in level_counts)
    if equations.treatment is not None:
        orthants *= level_counts[0]
    derivatives = math.prod(level_counts) * len(study.estimate.values)
    rough_nodes = grid.node_count(_ROUGH_ERROR)
    all_nodes = rough_nodes + grid.node_count(_FINE_ERROR)
    work_of_cell = _WORK_OF_ORTHANT * orthants * all_nodes + _WORK_OF_DERIVATIVE * derivatives * rough_nodes

    most_work = max(_QUICK_WORK, _QUICK_WORK_A_ROW * int(np.count_nonzero(cells_by_row)))
    fits_in_memory = cells_by_row.max() * derivatives * rough_nodes <= _MOST_NUMBERS_A_ROW
    return bool(fits_in_memory and cells_by_row.sum() * work_of_cell <= most_work)


def _rules_agree(study: Study, tables: _Tables) -> bool:
    """Whether the two rules give nearly the same shares, so that the finer can be trusted."""
    return bool((np.abs(tables.fine - tables.rough[..., 0]) <= _AGREEMENT * study.sizes).all())


def _tables(study: Study, policy: Policy, grid: Grid, cell_counts: Ints, bar: Progress) -> _Tables:
    """The sums under one `policy` by both rules of the `grid`. `cell_counts` has the cells of each distinct person."""
    equations = study.people.joint
    params = study.estimate.values
    errors = row_errors(equations, params)
    error_slopes = row_error_slopes(equations, study.estimate)
    fine = np.zeros((*study.shape, 1))
    rough = np.zeros((*study.shape, 1 + len(params)))

    for batch in batches(cell_counts):
        people, source_rows = study.people.copies(study.distinct.people[batch])
        if people.kept.any():
            cells = cells_under(people, policy, params)
            chain = CellChain(people, cells, errors, error_slopes)
            row = cells.states.row
            weights = study.distinct.weights[batch][people.person[row]] * study.is_counted[:, source_rows[row]]
            wave = people.paths.panel.wave[row]
            fine += _sums(study, chain, grid.nodes(_FINE_ERROR), weights, wave, slopes=False)
            rough += _sums(study, chain, grid.nodes(_ROUGH_ERROR), weights, wave, slopes=True)
        bar.advance(len(batch))

    is_imposed = study.is_imposed(policy)
    fine[is_imposed] = 0
    rough[is_imposed] = 0
    return _Tables(fine[..., 0], rough)


def _sums(study: Study, chain: CellChain, nodes: Nodes, weights: Floats, wave: Ints, slopes: bool) -> Floats:
    """The weighted sums of the reported shares over the cells of a `chain`, with their derivatives if `slopes`.

    `weights` is equations by cells, and `wave` is by cell. The result is waves by quantities by value and derivatives.
    """
    depth = 1 + len(study.estimate.values) if slopes else 1
    sums = np.zeros((*study.shape, depth))
    levels = [reported_levels(kind) for kind in study.people.joint.outcomes]
    for cells, probabilities in chain.probabilities(nodes, slopes):
        by_level = (probabilities.sum(axis=2), probabilities.sum(axis=1))
        for number, columns in enumerate(study.columns):
            shares = by_level[number][:, levels[number]]
            np.add.at(sums[:, columns], wave[cells], weights[number, cells, None, None] * shares)
    return sums
