"""Average partial effects, with the whole error integrated out."""

import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._kernel import native
from hsd._types import Floats
from hsd.design.table import Table
from hsd.dynamic.after.population import Population, warn_if_unidentified
from hsd.dynamic.after.unseen import as_likely
from hsd.dynamic.history.terms import History, Lag
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences
from hsd.inference.average import Index, Prediction
from hsd.inference.effects import average_effects
from hsd.inference.estimate import Estimate

_IS_LIMIT = "it is a limit too. Give the regressor a column of its own, or compare predictions at two values"


class MainRows:
    """The kept rows of the main equation, on which the index can be evaluated with some variables changed."""

    def __init__(self, population: Population, params: Floats) -> None:
        if population.equations.integrates and population.cells is None:
            population = as_likely(population, params)
        equations, paths = population.equations, population.paths
        paths = paths.with_decay(equations.decay(params)) if equations.has_decay else paths
        self.population = replace(population, paths=paths).keeping(~paths.is_initial)
        self.table, self.weights = paths.table.take(self.population.kept), population.weights[self.population.kept]

    def index(self, table: Table, held: Collection[str] = ()) -> Callable[[Floats], Floats]:
        """That of a changed `table`, by the parameters. Experience follows an estimated decay unless it is `held`."""
        equations, paths, kept = self.population.equations, self.population.paths, self.population.kept
        warn_if_unidentified(equations.main, table)
        decaying = [name for name in paths.decaying if name not in held]
        moves = equations.main.reading(decaying)
        still, moving = equations.main.keeping(~moves).columns(table), equations.main.keeping(moves)

        def evaluate(params: Floats) -> Floats:
            coefficients = equations.coefficients(params)[0]
            index = native.combine(still, coefficients[~moves], 1) if len(still) else np.zeros(len(table))
            if not decaying:
                return index
            stock = paths.experience(equations.decay(params))[0][kept]
            moved = table.assign({name: table[name] + (stock - self.table[name]) for name in decaying})
            return index + moving.index(moved, coefficients[moves])

        return evaluate

    def controls(self) -> Callable[[Floats], Floats]:
        """The part of the index that stands in for the person effect."""
        equations = self.population.equations
        chosen = equations.main.reading(equations.controls)
        columns = equations.main.keeping(chosen).columns(self.table)
        return lambda params: equations.coefficients(params)[0][chosen] @ columns

    def rows(self, table: Table) -> Sequences:
        """A row that is moved to another time takes the error of that time."""
        rows, time = self.population.single_rows, self.population.equations.time
        if rows.limits is not None:
            rows = replace(rows, limits=self.population.equations.outcome.limits(table))
        if not self.population.equations.errors.by_time:
            return rows
        waves, first = np.unique(rows.wave, return_index=True)
        found = pd.Index(np.asarray(self.table[time])[first]).get_indexer(pd.Index(np.asarray(table[time])))
        return replace(rows, wave=np.where(found >= 0, waves[found], rows.wave))


def margeff(
    sample: Sample,
    estimate: Estimate,
    variables: str | Sequence[str] | None,
    at: Mapping[str, Any] | None,
    target: Any = 1,
) -> pd.DataFrame:
    equations, main = sample.equations, MainRows(Population.of(sample), estimate.values)
    time, held = equations.time, at if isinstance(at, Mapping) else {}
    # The slope of a trend is taken at each row's own variance: the variances are no smooth function of time.
    follows_time = time in held or any(
        factor.levels is not None and time in factor.expression.variables for factor in equations.main.factors.values()
    )

    errors, count = equations.errors, len(estimate.values)

    def on(table: Table) -> Callable[[Floats, Floats], Floats]:
        rows = main.rows(table if follows_time else table.assign({time: main.table[time]}))
        return lambda index, params: equations.predict(equations.error_values(params), index[0], rows, target)

    reads, inside = errors.values(np.arange(count, dtype=np.float64)).astype(int).tolist(), {}
    if equations.has_decay:
        slope = main.population.paths.experience(equations.decay(estimate.values))[1][main.population.kept]
        inside[count - len(errors.scalars) - 1] = dict.fromkeys(main.population.paths.decaying, slope)
    prediction = Prediction([Index(equations.main, 0, errors.unit)], on, reads, inside)
    options: dict[str, Any] = {"variables": variables, "at": at, "controls": equations.controls}
    limits = [name for name in equations.outcome.variables if target != "latent" and name not in held]
    options["doubts"] = _tied(equations.terms) | dict.fromkeys(limits, _IS_LIMIT)
    return average_effects(estimate, prediction, main.table, main.weights, **options)


def _tied(terms: Sequence[History]) -> dict[str, str]:
    """The history terms that cannot move while the others are held, as lag(x) and lag(I(x**2)), with the reason."""

    def sources(term: History) -> set[str | None]:
        return {None} if term.argument is None else set(term.argument.variables)

    def is_tied(first: History, second: History) -> bool:
        is_alike = replace(first, name="", argument=None) == replace(second, name="", argument=None)
        is_one = isinstance(first, Lag) or first.argument is None
        return is_alike and is_one and not sources(first).isdisjoint(sources(second))

    return {
        first.name: f"{second.name} moves with it. Spell it one way, with any code outside, as in I(lag(x)**2)"
        for first, second in itertools.permutations(terms, 2)
        if is_tied(first, second)
    }
