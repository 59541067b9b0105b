"""Probabilities and draws for people whose unseen outcomes are summed over."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from hsd._errors import InputError
from hsd._kernel import thread_count
from hsd._types import Bools, Floats, Ints
from hsd.dynamic.after.groundwork.integral import Integral, batches
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.errors.structure import MarkovStructure
from hsd.dynamic.history.terms import History
from hsd.dynamic.sequences import CellSequences
from hsd.optimise.progress import Progress

_LONGEST_MEMORY = 200_000  # periods


def chances(
    population: Population,
    params: Floats,
    slopes: bool,
    targets: Ints,
    given: Literal["earlier", "all", "none"],
    forced: Floats | None = None,
    levels: Sequence[int] = (1,),
) -> tuple[Floats, Floats]:
    """By target row and level, its probability given some of the person's other outcomes, and the derivatives.

    Outcomes that are `forced` in other rows feed her history, and say nothing of her errors.
    """
    parts = [(np.zeros((0, len(levels))), np.zeros((0, len(levels), len(params) * slopes)))]
    person, count = population.person[targets], len(population.paths.kind.levels)
    possible = _possible(population, targets)
    with Progress("auto", "Summing over unseen outcomes", len(targets)) as bar:
        for batch in batches(count**2 * population.paths.panel.lengths[person]):
            target, level = np.nonzero(possible[batch])  # a copy of the person for each
            copies, rows = population.copies(person[batch][target])
            ahead = rows - targets[batch][target][copies.person]
            outcome = np.where(copies.kept & (given == "none"), np.nan, copies.paths.outcome)
            outcome = np.where(ahead == 0, level[copies.person], outcome)
            copies = replace(copies, paths=copies.paths.observing(outcome)).keeping((ahead <= 0) | (given == "all"))
            cells = copies.unfolded(None if forced is None else np.where(ahead == 0, np.nan, forced[rows]))
            groups = np.bincount(target), np.ones(len(batch))
            found = Integral(cells, params, slopes).shares(cells.rows, np.arange(len(cells.rows)), *groups)
            shares, moves = (np.zeros((len(batch), count, *part.shape[1:])) for part in found)
            shares[target, level], moves[target, level] = found
            parts.append((shares[:, list(levels)], moves[:, list(levels)]))
            bar.advance(len(batch))
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _possible(population: Population, rows: Ints) -> Bools:
    """By row and level, whether its equation can give that. The integral of one that it cannot runs far and wide."""
    paths, kind = population.paths, population.equations.outcome
    every = np.arange(len(kind.levels))
    has = np.array([np.isin(every, levels) for levels in kind.levels_by_equation])
    return has[np.minimum(paths.equation[rows], len(has) - 1)]


def as_likely(population: Population, params: Floats, more: Sequence[History] = ()) -> Population:
    """The cells of the rows that were seen, each weighted by its probability given the person's outcomes."""
    cells, equations = population.unfolded(more=more), population.equations
    structure = equations.errors.structure
    assert isinstance(structure, MarkovStructure)
    rows = cells.rows.with_variance(cells.variance(params))
    standard = equations.errors.standard(equations.error_values(params), cells.index(params), rows)
    share = structure.integrate(*standard, 1e-8, thread_count(None)).share
    assert share is not None
    return replace(cells, weights=cells.weights * np.maximum(share, 0)).keeping(~np.isnan(cells.paths.outcome))


def draw_through(population: Population, params: Floats, forced: Floats, rng: np.random.Generator) -> Floats:
    """An outcome for every kept row, by a walk from cell to cell."""
    paths, equations = population.paths, population.equations
    outcome = np.where(np.isnan(forced) | ~(population.kept | ~np.isnan(paths.outcome)), paths.outcome, forced)
    cells = replace(population, paths=paths.observing(np.where(population.kept, np.nan, outcome))).unfolded(forced)
    rows, structure, values = (
        cells.rows,
        equations.errors.structure,
        equations.errors.own(equations.error_values(params)),
    )
    assert isinstance(structure, MarkovStructure) and isinstance(rows, CellSequences) and cells.cells is not None
    effect, rho = structure.effect(values, rows), structure.persistence(values)
    assert effect is not None
    own = (
        rng.standard_normal(rows.count)
        if effect.points is None
        else rng.choice(effect.points[0], rows.count, p=effect.points[1])
    )
    index = cells.index(params) + effect.loading * rows.spread(own)
    if (variance := cells.variance(params)) is not None:  # on a stream of its own, which leaves the others as they are
        index += np.sqrt(variance - 1) * _by_period(rows, rng.spawn(1)[0])
    cell, error = rows.starts[:-1], rng.standard_normal(rows.count)

    def observe(cell: Ints, error: Floats) -> Ints:
        own = rows.take(cell.ravel(), np.zeros(1, dtype=np.int64))
        return equations.observe(params, (index[cell] + error).ravel(), own).astype(np.int64).reshape(cell.shape)

    if rows.is_stationary:  # on a stream of its own, for it takes more numbers under some policies than others
        cell = cell + _in_equilibrium(observe, rows, error, rho, np.random.default_rng(rng.integers(1 << 62)))
    while len(cell):
        drawn, row = observe(cell, error), cells.cells.row[cell]
        is_shown = (cells.cells.age[cell] >= 0) & np.isnan(forced[row])
        outcome[row[is_shown]] = drawn[is_shown]
        goes_on: Bools = (step := rows.successor[cell, drawn]) > 0
        cell = (cell + step)[goes_on]
        error = rho * error[goes_on] + np.sqrt(1 - rho**2) * rng.standard_normal(len(cell))
    return outcome


def _by_period(rows: CellSequences, rng: np.random.Generator) -> Floats:
    """A standard normal draw for each period of each person, repeated over its cells."""
    period = np.cumsum(rows.is_above) - 1
    return rng.standard_normal(period[-1] + 1)[period]


def _in_equilibrium(
    observe: Callable[[Ints, Floats], Ints], rows: CellSequences, error: Floats, rho: float, rng: np.random.Generator
) -> Ints:
    """Each person's first state, by coupling from the past (Propp and Wilson 1996).

    Her errors are drawn further and further back, until they lead every earlier state to the same one.
    """
    states = np.arange(1 + np.argmax(np.append(rows.is_above[1:], True)))
    cells, leads_to = rows.starts[:-1, None] + states, np.tile(states, (rows.count, 1))
    waiting = np.arange(rows.count)
    for _ in range(_LONGEST_MEMORY):
        error = rho * error + np.sqrt(1 - rho**2) * rng.standard_normal(rows.count)
        after = (rows.successor.shape[1] * states + observe(cells[waiting], error[waiting, None])) % len(states)
        leads_to[waiting] = np.take_along_axis(leads_to[waiting], after, axis=1)
        if not len(waiting := waiting[np.ptp(leads_to[waiting], axis=1) > 0]):
            return leads_to[:, 0]
    raise InputError(
        f"At these parameters a history does not reach equilibrium in {_LONGEST_MEMORY:,} periods. Use Exact(k)."
    )
