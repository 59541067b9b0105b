"""Probabilities over all the paths that people could take, where those that meet in a state share their work."""

from dataclasses import replace

import numpy as np

from hsd._kernel import native, thread_count
from hsd._types import Bools, Floats, Ints
from hsd.dynamic.after.groundwork.integral import CERTAIN, Integral
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.errors.components import Autoregressive, Independent, slots
from hsd.dynamic.history.states import trace_states
from hsd.dynamic.outcomes.outcome import Outcome

#: The error aimed at in a path's probability. It is not relative, so a rare path needs the method for one sequence.
PATH_ERROR = 1e-12


def has_branches(population: Population) -> bool:
    """Whether the model is one that `Branches` serves."""
    equations = population.equations
    is_markov = isinstance(equations.errors.structure, Independent | Autoregressive)
    return is_markov and bool(population.paths.kind.levels) and not equations.integrates


class Branches:
    """Every kept row takes any level. Everybody has some."""

    def __init__(self, population: Population, params: Floats, slopes: bool) -> None:
        paths, errors = population.paths, population.equations.errors
        states, structure = trace_states(paths, population.kept), errors.structure
        assert states is not None and isinstance(structure, Independent | Autoregressive)
        people, levels, place = states.cover(paths.panel)
        copies, _ = population.copies(people)
        is_cell = np.bincount(place, minlength=len(levels)) > 0
        cells = copies.with_outcome(np.where(np.isnan(levels), copies.paths.outcome, levels)).keeping(is_cell)

        # A row for each cell and each level but the lowest.
        cuts = len(paths.kind.levels) - 1
        source = np.repeat(np.cumsum(is_cell)[place] - 1, cuts)
        rows = cells.rows.take(source, np.arange(len(source) + 1))
        value = _lowest_above(errors.outcome, rows.equation, np.arange(len(source)) % cuts)
        rows = replace(rows, is_above=np.ones(len(source), dtype=bool), value=np.minimum(value, cuts))
        margin, self._slopes = Integral(cells, params, slopes).margins(rows, source)
        margin = np.where(value > cuts, -CERTAIN, margin)

        self._own, self._structure = errors.own(population.equations.error_values(params)), structure
        self._first, self._row = len(params) - len(errors.scalars), states.row
        slot = slots(rows, structure.has_theta)
        self._arguments = (
            margin.reshape(-1, cuts),
            np.searchsorted(states.row, paths.panel.starts),
            paths.panel.period[states.row],
            states.successor,
            None if slot is None else slot[::cuts],
            structure.loadings(self._own),
            structure.persistence(self._own) if structure.is_serial else None,
        )

    def of_paths(self) -> Floats:
        """The probability of each path of each person. Her first kept row is the lowest digit of a path's number."""
        return native.path_probabilities(*self._arguments, PATH_ERROR, thread_count(None))

    def of_rows(self, wanted: Bools) -> Floats:
        """By kept row and level, the probability and then its derivatives. They mean nothing where not `wanted`."""
        structure, count = self._structure, self._slopes.shape[1]
        tolerance = 1e-8 if structure.is_costly else 1e-13
        found = native.period_probabilities(
            *self._arguments, wanted[self._row], self._slopes, tolerance, thread_count(None)
        )
        above = found[..., : 1 + count]
        if count:
            by_own = found[..., 1 + count : -1] @ structure.loading_jacobian(self._own)
            if structure.is_serial:
                by_own[..., int(structure.has_effect)] = found[..., -1]
            above[..., 1 + self._first : 1 + self._first + len(self._own)] += by_own
        return -np.diff(above, axis=1, prepend=np.broadcast_to(np.arange(1 + count) == 0, above[:, :1].shape), append=0)


def _lowest_above(kind: Outcome | None, equation: Ints, level: Ints) -> Floats:
    """The next level that each row's equation can give, or infinity. An initial equation may lack some."""
    found = level.astype(np.float64) + 1
    for k, present in enumerate(kind.levels_by_equation if kind is not None and kind.is_categorical else ()):
        own = equation >= k  # the last equation serves all later rows
        found[own] = np.append(present, np.inf)[np.searchsorted(present, level[own], side="right")]
    return found
