"""Probabilities and draws for people whose unseen outcomes are summed over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hsd._errors import InputError
from hsd._kernel import thread_count
from hsd._types import Bools, Floats, Ints
from hsd.dynamic.after.groundwork.integral import Differentiated, SequenceProbabilities, batches
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.errors.structure import Effect, MarkovStructure
from hsd.dynamic.history.terms import History
from hsd.dynamic.sample.equations import Equations
from hsd.dynamic.sequences import CellSequences
from hsd.optimise.progress import Progress

#: Which of a person's other outcomes a probability is conditional on.
Given = Literal["earlier", "all", "none"]

#: The error aimed at in the integrals that give the probabilities of cells.
_CELL_TOLERANCE = 1e-8
#: A draw from the equilibrium looks no more than so many periods into the past.
_LONGEST_MEMORY = 200_000
#: The seed of a further stream of random numbers is drawn from the whole numbers below this.
_SEEDS = 1 << 62


def level_probabilities(
    population: Population,
    params: Floats,
    slopes: bool,
    targets: Ints,
    given: Given,
    forced: Floats | None = None,
    levels: Sequence[int] = (1,),
) -> Differentiated:
    """The probability of some `levels` of the outcome in the rows at positions `targets`, summed over unseen outcomes.

    `given` says which of the person's other seen outcomes it is conditional on: the "earlier" ones, "all", or "none" of
    those that the model explains. The values have shape (targets, levels), and come with derivatives by `params` if
    `slopes` is true.

    `forced` has an imposed outcome or NaN for every row. Later lags and other history terms read an imposed outcome,
    but it says nothing of the person's errors. A value imposed on the target row itself is ignored.
    """
    level_count = len(population.paths.kind.levels)
    lengths = population.paths.panel.lengths[population.person[targets]]
    is_possible = _possible_levels(population, targets)

    # An empty first part gives the result its shape even if there are no targets.
    parameter_count = len(params) if slopes else 0
    parts = [Differentiated(np.zeros((0, len(levels))), np.zeros((0, len(levels), parameter_count)))]
    with Progress("auto", "Summing over unseen outcomes", len(targets)) as progress:
        # A target takes a copy of its person for each level, and a copy has about as many cells in each period.
        for batch in batches(level_count**2 * lengths):
            target_of_copy, level_of_copy = np.nonzero(is_possible[batch])
            copies = _copies_with_level(population, targets[batch][target_of_copy], level_of_copy, given, forced)
            integral = SequenceProbabilities(copies, params, slopes)
            all_cells = np.arange(len(copies.sequences))
            copies_by_target = np.bincount(target_of_copy)
            by_copy = integral.shares(copies.sequences, all_cells, copies_by_target, weights=np.ones(len(batch)))

            shares = np.zeros((len(batch), level_count))
            jacobian = np.zeros((len(batch), level_count, parameter_count))
            shares[target_of_copy, level_of_copy] = by_copy.values
            jacobian[target_of_copy, level_of_copy] = by_copy.jacobian
            parts.append(Differentiated(shares, jacobian).of_levels(levels))
            progress.advance(len(batch))
    return Differentiated.joined(parts)


def _possible_levels(population: Population, rows: Ints) -> Bools:
    """Which levels of the outcome can occur in each of the rows at positions `rows`, with shape (rows, levels).

    A row follows the main equation, or an equation for people's initial rows, which may lack some levels. Skipping the
    impossible levels saves their integrals, which are slow.
    """
    kind = population.equations.outcome
    all_levels = np.arange(len(kind.levels))
    by_equation = np.array([np.isin(all_levels, levels) for levels in kind.levels_by_equation])
    last_equation = len(by_equation) - 1
    equation = np.minimum(population.paths.equation[rows], last_equation)
    return by_equation[equation]


def _copies_with_level(
    population: Population, targets: Ints, levels: Ints, given: Given, forced: Floats | None
) -> Population:
    """For each row in `targets`, a copy of its person whose outcome in that row is the matching entry of `levels`.

    The probabilities of one target's copies, scaled to sum to 1, are those of its levels given the other outcomes that
    the copies keep. Under `given`="all" they keep every one. Under "earlier" they end at the target row. Under "none"
    they also end there, and the earlier outcomes that the model explains become unseen.

    `forced` has an imposed outcome or NaN for each row of the population, and is ignored in the target row. The copies
    have a row for each period and each value that the history terms, such as lag(y), may have in it.
    """
    copies, source_rows = population.copies(population.person[targets])
    target_row = targets[copies.person]
    is_target = source_rows == target_row

    outcome = copies.paths.outcome
    if given == "none":
        outcome = np.where(copies.kept, np.nan, outcome)
    outcome = np.where(is_target, levels[copies.person], outcome)
    copies = replace(copies, paths=copies.paths.observing(outcome))
    if given != "all":
        copies = copies.keeping(source_rows <= target_row)

    if forced is not None:
        forced = np.where(is_target, np.nan, forced[source_rows])
    return copies.unfolded(forced)


def weighted_cells(population: Population, params: Floats, more: Sequence[History] = ()) -> Population:
    """Replace each row with a seen outcome by a weighted row for each history that the person may have there.

    For example, the row after an unseen binary outcome becomes two cells: one with lag(y) = 0 and one with lag(y) = 1.
    A cell's weight is the row's, times the probability of its history at `params`, given the person's seen outcomes.
    The history terms in `more` get a column beside the model's own.
    """
    equations = population.equations
    structure = equations.errors.structure
    assert isinstance(structure, MarkovStructure)
    unfolded = population.unfolded(more=more)
    rows = unfolded.sequences.with_variance(unfolded.variance(params))

    standard = equations.errors.on_structure_scale(equations.error_values(params), unfolded.index(params), rows)
    terms = structure.integrate(standard.values, standard.index, standard.rows, _CELL_TOLERANCE, thread_count(None))
    assert terms.share is not None
    weights = unfolded.weights * np.maximum(terms.share, 0)
    is_seen = ~np.isnan(unfolded.paths.outcome)
    return replace(unfolded, weights=weights).keeping(is_seen)


@dataclass(frozen=True)
class _Process:
    """How people move through their cells, once all has been drawn but their transitory errors."""

    equations: Equations
    params: Floats
    rows: CellSequences
    #: Each cell's index, plus the drawn effect of its person and any drawn error of its predicted regressors.
    index: Floats
    #: The autocorrelation of the transitory error.
    rho: float

    def level(self, cells: Ints, error: Floats) -> Ints:
        """The level of the outcome in some `cells`, when the transitory `error` is added to their index.

        A cell is a person's period in one state of her history. `cells` has positions in `self.rows`, in any shape.
        """
        latent = self.index[cells] + error
        no_people = np.zeros(1, dtype=np.int64)  # an outcome depends on its row alone
        rows = self.rows.take(cells.ravel(), starts=no_people)
        outcome = self.equations.observe(self.params, latent.ravel(), rows)
        return outcome.astype(np.int64).reshape(cells.shape)

    def next_error(self, error: Floats, rng: np.random.Generator) -> Floats:
        """Draw the transitory errors one period after, or before, u = `error`: rho u + sqrt(1 - rho^2) z, z normal."""
        innovation = rng.standard_normal(len(error))
        return self.rho * error + np.sqrt(1 - self.rho**2) * innovation


def draw_through_cells(population: Population, params: Floats, forced: Floats, rng: np.random.Generator) -> Floats:
    """Simulate the outcomes at `params` in a model that sums over unseen ones, and give the outcome of every row.

    Only the rows that the model explains are drawn. `forced` has an imposed outcome or NaN for each row. An imposed
    outcome replaces the drawn or observed one, and later lags read it.

    A period has a cell for each history that is possible in it, such as lag(y) = 0 and lag(y) = 1. A person is in one
    cell at a time: its index gives her outcome, and that outcome picks her cell in the next period.
    """
    paths = population.paths
    is_forced = ~np.isnan(forced)
    needs_outcome = population.kept | ~np.isnan(paths.outcome)
    outcome = np.where(is_forced & needs_outcome, forced, paths.outcome)

    undrawn_paths = paths.observing(np.where(population.kept, np.nan, outcome))
    unfolded = replace(population, paths=undrawn_paths).unfolded(forced)
    cells = unfolded.cells
    assert cells is not None
    process = _draw_process(unfolded, params, rng)

    # Each person whose walk has not ended has an entry in these two arrays.
    cell = process.rows.starts[:-1]
    error = rng.standard_normal(process.rows.count)
    if process.rows.is_stationary:
        # This has a stream of its own, for it takes more random numbers under some policies than under others.
        equilibrium_rng = np.random.default_rng(rng.integers(_SEEDS))
        cell = cell + _draw_first_states(process, error, equilibrium_rng)

    while len(cell):
        level = process.level(cell, error)
        row = cells.row[cell]
        is_recorded = (cells.age[cell] >= 0) & ~is_forced[row]
        outcome[row[is_recorded]] = level[is_recorded]

        # The successor says how many cells further on the person's next period is. It is not positive in her last.
        step = process.rows.successor[cell, level]
        goes_on = step > 0
        cell = (cell + step)[goes_on]
        error = process.next_error(error[goes_on], rng)
    return outcome


def _draw_process(unfolded: Population, params: Floats, rng: np.random.Generator) -> _Process:
    """Draw each person's effect and the errors of any predicted regressors, and add those to the index at `params`.

    `unfolded` has a row for each period and possible state of history. The result turns transitory errors, which remain
    to be drawn, into outcomes.
    """
    equations = unfolded.equations
    rows = unfolded.sequences
    structure = equations.errors.structure
    assert isinstance(structure, MarkovStructure)
    assert isinstance(rows, CellSequences)
    structure_values = equations.errors.structure_values(equations.error_values(params))
    effect = structure.effect(structure_values, rows)
    assert effect is not None

    person_effects = _draw_effects(effect, rows.count, rng)
    index = unfolded.index(params) + effect.loading * rows.spread(person_effects)
    variance = unfolded.variance(params)
    if variance is not None:
        # These errors have a stream of their own, which leaves all other draws as they would be without them.
        (prediction_rng,) = rng.spawn(1)
        index += np.sqrt(variance - 1) * _draw_by_period(rows, prediction_rng)
    return _Process(equations, params, rows, index, structure.persistence(structure_values))


def _draw_effects(effect: Effect, count: int, rng: np.random.Generator) -> Floats:
    """Draw `count` person effects: from the mass points of `effect` if it has any, and otherwise standard normal."""
    if effect.points is None:
        return rng.standard_normal(count)
    return rng.choice(effect.points.locations, count, p=effect.points.weights)


def _draw_by_period(rows: CellSequences, rng: np.random.Generator) -> Floats:
    """Standard normal draws, one for each of the `rows`, that are equal within a person and period.

    A person's period has several rows here: one for each history that she may have, such as lag(y) = 0 and lag(y) = 1.
    """
    period_of_cell = np.cumsum(rows.opens_period) - 1
    draws = rng.standard_normal(period_of_cell[-1] + 1)
    return draws[period_of_cell]


def _draw_first_states(process: _Process, error: Floats, rng: np.random.Generator) -> Ints:
    """Draw each person's first lags from their stationary distribution, by coupling from the past.

    `process` turns transitory errors into outcomes, and `error` is each person's in her first period. Earlier errors
    are drawn further and further back, until they lead all values of the lags at that time to the same first state.
    That state is returned as a position among the rows of her first period. The method is that of Propp and Wilson
    (1996).
    """
    rows = process.rows
    level_count = rows.successor.shape[1]
    # Everybody's first period has as many states as the first person's, which ends where the next period opens.
    state_count = 1 + np.argmax(np.append(rows.opens_period[1:], True))
    states = np.arange(state_count)
    first_cells = rows.starts[:-1, None] + states

    # By person and state at the earliest time so far, the first state to which her errors lead from there.
    leads_to = np.tile(states, (rows.count, 1))
    unsettled = np.arange(rows.count)
    for _ in range(_LONGEST_MEMORY):
        error = process.next_error(error, rng)
        level = process.level(first_cells[unsettled], error[unsettled, None])
        # The digits of a state are the lags, with the latest as the lowest. A new outcome pushes the oldest out.
        next_state = (level_count * states + level) % state_count
        leads_to[unsettled] = np.take_along_axis(leads_to[unsettled], next_state, axis=1)

        past_still_matters = np.ptp(leads_to[unsettled], axis=1) > 0
        unsettled = unsettled[past_still_matters]
        if not len(unsettled):
            return leads_to[:, 0]
    raise InputError(
        f"At these parameters a history does not reach equilibrium in {_LONGEST_MEMORY:,} periods. Use Exact(k)."
    )
