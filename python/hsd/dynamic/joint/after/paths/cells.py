"""The cells of two binary or ordered outcomes, with their indices. A *cell* is a kept row in one state of history."""

from typing import NamedTuple

import numpy as np

from hsd._types import Floats, Ints
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.states import States, trace_states
from hsd.dynamic.joint.after.paths.people import JointPopulation
from hsd.dynamic.joint.after.paths.policy import Policy


class Indices(NamedTuple):
    """One equation's index in each cell, and its derivatives as cells by parameters."""

    values: Floats
    slopes: Floats


class JointCells(NamedTuple):
    """All cells of some people, in the order of their rows."""

    states: States
    #: 0 for a cell of a main row, and 1 for that of an initial row.
    slot: Ints
    first: Indices
    #: Under a treatment, the second equation's for each level of the first outcome. Otherwise there is just one.
    second: list[Indices]


def cells_under(people: JointPopulation, policy: Policy, params: Floats) -> JointCells:
    """The cells that the kept rows of the `people` can reach under the `policy`, with their indices at `params`.

    An imposed outcome keeps all its levels, but each acts as the imposed one does, in history and as a treatment.
    """
    imposed = people.under(policy)
    states = trace_states(imposed.paths, people.kept, imposed={policy.name: policy.by_row(people)})
    assert states is not None
    paths = _paths_of_cells(people, policy, states)
    slot = paths.is_initial.astype(np.int64)

    has_second = people.has_second[states.row]
    second = []
    for treatment in _treatments(people, policy, paths):
        indices = Indices(np.zeros(len(slot)), np.zeros((len(slot), len(params))))
        if has_second.any():
            known = _indices(people, 1, paths.take(np.flatnonzero(has_second)), params, treatment[has_second])
            indices.values[has_second] = known.values
            indices.slopes[has_second] = known.slopes
        second.append(indices)
    return JointCells(states, slot, _indices(people, 0, paths, params, None), second)


def _paths_of_cells(people: JointPopulation, policy: Policy, states: States) -> Paths:
    """A row for each cell of the `states`, with the history terms that it has under the `policy`."""
    cover = states.cover(people.paths.panel)
    copies, _ = people.copies(cover.people)
    outcomes = copies.paths.outcomes
    is_set = ~np.isnan(cover.levels)
    level_counts = [len(path.kind.levels) for path in outcomes.values()]
    levels = np.unravel_index(cover.levels[is_set].astype(np.int64), level_counts)

    values = {name: path.values.copy() for name, path in outcomes.items()}
    for of_outcome, level in zip(values.values(), levels, strict=True):
        of_outcome[is_set] = level
    return copies.with_outcomes(values).under(policy).paths.take(cover.place)


def _treatments(people: JointPopulation, policy: Policy, paths: Paths) -> list[Floats]:
    """For each level of the first outcome, the treatment that it means in each row of `paths`, under the `policy`.

    Without a treatment, one array stands for all levels.
    """
    if people.joint.treatment is None:
        return [np.zeros(len(paths.panel))]
    kind = people.equations.outcome
    forced = policy.by_wave[paths.panel.wave]
    is_forced = ~np.isnan(forced) & (policy.number == 0)

    treatments = []
    for level in range(len(kind.levels)):
        # An equation that never gives this level may have no coefficient for it. Any of its own levels will do.
        by_equation = [level if level in levels else levels[0] for levels in kind.levels_by_equation]
        possible = np.where(paths.is_initial, by_equation[-1], by_equation[0])
        treatments.append(np.where(is_forced, forced, possible))
    return treatments


def _indices(people: JointPopulation, number: int, paths: Paths, params: Floats, treatment: Floats | None) -> Indices:
    """The index of the equation `number` at `params` in the rows of `paths`, which have this `treatment`."""
    margin = people.margin(number, paths, treatment)
    index = margin.index(people.joint.of_margin(number, params))
    return Indices(index, people.index_slopes_of(number, margin, params))
