"""Probabilities over all the paths that people could take, where paths that meet in a state share their work.

A *cell* is a kept row in one state of its history. A *cut* k divides the levels up to k from those above. The kernel
takes a *margin* for each cell and cut: how far the index lies above the bound that a level over k must pass.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hsd._kernel import native, thread_count
from hsd._types import Bools, Floats, Ints
from hsd.dynamic.after.groundwork.integral import CERTAIN, SequenceProbabilities
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.errors.components import Autoregressive, Independent, slots
from hsd.dynamic.history.states import States, trace_states
from hsd.dynamic.outcomes.outcome import ERROR_SECTION, Outcome
from hsd.dynamic.sequences import Sequences

#: The error aimed at in a path's probability. It is not relative, so a rare path needs the method for one sequence.
PATH_ERROR = 1e-12
#: The error aimed at in one row's probability, and a looser one for a structure whose integral is costly.
_ROW_ERROR = 1e-13
_COSTLY_ROW_ERROR = 1e-8


def has_branches(population: Population) -> bool:
    """Whether the class `Branches`, which integrates all of a person's outcome paths at once, serves this model.

    It needs a discrete outcome, independent or AR(1) transitory errors, and no summing over unseen outcomes.
    """
    equations = population.equations
    is_markov = isinstance(equations.errors.structure, Independent | Autoregressive)
    has_levels = bool(population.paths.kind.levels)
    return is_markov and has_levels and not equations.integrates


class _Tree(NamedTuple):
    """People's cells and their errors, in the order in which the kernel's functions take them."""

    #: By cell and cut.
    margin: Floats
    #: Each person's first cell, and then the number of cells.
    starts: Ints
    #: Each cell's time, as a count of steps.
    period: Ints
    #: By cell and level, the cell in which the person goes on.
    successor: Ints
    #: Which of the effect's loadings each cell has. None if there is only one.
    slot: NDArray[np.int32] | None
    loadings: Floats
    #: The autocorrelation of the transitory errors. None if they are independent.
    rho: float | None


class Branches:
    """The probabilities of all the outcome paths on which each of a population's kept rows takes any level.

    Everybody must have a kept row. With `slopes`, the probabilities of rows come with derivatives by the parameters.
    """

    def __init__(self, population: Population, params: Floats, slopes: bool) -> None:
        """Prepare to compute the probabilities of all the outcome paths that people could take, at the `params`.

        The outcome may take any level in each row that the model explains, and everybody in `population` must have such
        a row. Paths that reach a row with the same history terms, such as lag(y) = 1, are in the same state there, and
        share their work. With `slopes`, `of_rows` also gives derivatives by `params`.
        """
        panel = population.paths.panel
        equations = population.equations
        structure = equations.errors.structure
        states = trace_states(population.paths, population.kept)
        assert states is not None
        assert isinstance(structure, Independent | Autoregressive)

        cut_count = len(population.paths.kind.levels) - 1
        margins = _cut_margins(population, states, params, slopes)
        slot = slots(margins.rows, structure.has_theta)
        values = equations.errors.structure_values(equations.error_values(params))
        # A cell is a row in one state of history. `margins` and `slot` have an entry for each cell and cut point.
        self._tree = _Tree(
            margin=margins.values.reshape(-1, cut_count),
            starts=np.searchsorted(states.row, panel.starts),
            period=panel.period[states.row],
            successor=states.successor,
            slot=None if slot is None else slot[::cut_count],
            loadings=structure.loadings(values),
            rho=structure.persistence(values) if structure.is_serial else None,
        )
        self._margin_slopes = margins.slopes
        self._row_of_cell = states.row
        self._structure = structure
        self._structure_values = values
        #: Where the structure's values stand among the parameters: first among those of the errors.
        first_place = equations.layout.scalars_of(ERROR_SECTION).start
        self._structure_places = slice(first_place, first_place + len(values))

    def of_paths(self) -> Floats:
        """The probability of each possible sequence of outcomes, for one person after another.

        A person's sequences are in the order of the number whose digits are her outcomes, the first as the lowest
        digit: 00, 10, 01, 11 for two binary outcomes in order of time.
        """
        return native.path_probabilities(*self._tree, PATH_ERROR, thread_count(None))

    def of_rows(self, wanted: Bools) -> Floats:
        """The probability of each level of the outcome in each explained row, summed over all earlier outcomes.

        The shape is (explained rows, levels, 1 + parameters): the probability, and then any derivatives. `wanted` has
        an entry for each row of the population, and the results mean nothing where it is false.
        """
        above = self._above_cuts(wanted)
        # Pr(level k) = Pr(above cut k - 1) - Pr(above cut k). To be above cut -1 is certain, and has no derivatives.
        certain = np.zeros_like(above[:, :1])
        certain[..., 0] = 1
        return -np.diff(above, axis=1, prepend=certain, append=0)

    def _above_cuts(self, wanted: Bools) -> Floats:
        """The probability that the outcome is above level k, for each explained row and each k but the highest.

        It is not conditional on earlier outcomes, but summed over all that the person could have had. The shape is
        (explained rows, levels - 1, 1 + parameters): the probability, and then any derivatives. `wanted` has an entry
        for each of the people's rows, explained or not. Where it is false, the result is there but means nothing.
        """
        structure = self._structure
        tolerance = _COSTLY_ROW_ERROR if structure.is_costly else _ROW_ERROR
        # A cell is a row with one possible history. Its margin is the distance of its index from a cut.
        results = native.period_probabilities(
            *self._tree, wanted[self._row_of_cell], self._margin_slopes, tolerance, thread_count(None)
        )
        # The kernel's last axis: the probability, and its derivatives through the margins, by loadings, and by rho.
        parameter_count = self._margin_slopes.shape[1]
        above = results[..., : 1 + parameter_count]
        if not parameter_count:
            return above
        by_loadings = results[..., 1 + parameter_count : -1]
        by_structure = by_loadings @ structure.loading_jacobian(self._structure_values)
        if structure.is_serial:
            rho_place = 1 if structure.has_effect else 0
            by_structure[..., rho_place] = results[..., -1]
        derivatives = above[..., 1:]
        derivatives[..., self._structure_places] += by_structure
        return above


class CoveredCells(NamedTuple):
    """Copies of people on a few paths that between them reach every cell, so that the formula can be evaluated."""

    #: It keeps one row for each cell.
    population: Population
    #: For each cell, its position among those kept rows.
    kept_row: Ints


def covered_cells(population: Population, states: States) -> CoveredCells:
    """A row for each cell of `states`, which is a row of the `population` with one value of its history terms."""
    cover = states.cover(population.paths.panel)
    copies, _ = population.copies(cover.people)
    outcome = np.where(np.isnan(cover.levels), copies.paths.outcome, cover.levels)
    is_cell = np.bincount(cover.place, minlength=len(cover.levels)) > 0
    cells = copies.with_outcome(outcome).keeping(is_cell)
    return CoveredCells(cells, np.cumsum(is_cell)[cover.place] - 1)


class _Margins(NamedTuple):
    """Each of these has an entry, or a row, for each cell and cut in turn."""

    rows: Sequences
    values: Floats
    #: The derivatives by the parameters. It has no columns if they were not asked for.
    slopes: Floats


def _cut_margins(population: Population, states: States, params: Floats, slopes: bool) -> _Margins:
    """How far the index x'b lies above each cut point between the outcome's levels, under every possible history.

    `states` lists the cells. A cell is a row with one possible value of its history terms, such as lag(y) = 1. The
    result has an entry for each cell and, within it, each cut point: the distance (the margin), its derivatives by
    `params` if `slopes` is true, and the cell's row laid out as if it were a person with only that row.
    """
    cells, kept_row_of_cell = covered_cells(population, states)

    # A sequence of one row for each cell and cut, whose outcome is the lowest level above the cut.
    cut_count = len(population.paths.kind.levels) - 1
    source = np.repeat(kept_row_of_cell, cut_count)
    cut = np.arange(len(source)) % cut_count
    rows = cells.sequences.take(source, np.arange(len(source) + 1))
    level = _lowest_level_above(population.equations.errors.outcome, rows.equation, cut)
    highest_level = cut_count
    rows = replace(rows, is_above=np.ones(len(source), dtype=bool), value=np.minimum(level, highest_level))

    margin, margin_slopes = SequenceProbabilities(cells, params, slopes).distances_to_cut(rows, source)
    margin = np.where(level > highest_level, -CERTAIN, margin)
    return _Margins(rows, margin, margin_slopes)


def _lowest_level_above(kind: Outcome | None, equation: Ints, cut: Ints) -> Floats:
    """For each row, the lowest level of the outcome above `cut` that the row can take, or infinity if there is none.

    Levels count from 0, so that is usually cut + 1. But if the outcome `kind` is categorical, an equation of initial
    conditions may lack some levels: with only the levels 0 and 2, the lowest above 0 is 2. `equation` is each row's
    equation: 0 for the main one, and from 1 for the initial ones.
    """
    lowest = cut.astype(np.float64) + 1
    if kind is None or not kind.is_categorical:
        return lowest
    for number, levels in enumerate(kind.levels_by_equation):
        is_served = equation >= number  # the last equation serves all later rows
        place = np.searchsorted(levels, cut[is_served], side="right")
        lowest[is_served] = np.append(levels, np.inf)[place]
    return lowest
