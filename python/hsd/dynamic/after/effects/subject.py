"""What a dynamic model's effects and margins are taken on: its main rows, with the whole error integrated out."""

import copy
import functools
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._errors import MethodWarning
from hsd._kernel import native
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.limits import IS_LIMIT
from hsd.design.table import Table
from hsd.dynamic.after.effects.exclusive import history_ties
from hsd.dynamic.after.effects.linked_terms import LinkedTerms
from hsd.dynamic.after.effects.traits import caveats_on_trait_effects, warn_if_held
from hsd.dynamic.after.groundwork.controls import control_columns
from hsd.dynamic.after.groundwork.population import Population, warn_if_unidentified
from hsd.dynamic.after.groundwork.unseen import as_likely
from hsd.dynamic.after.predict.prediction import other_people, warn_if_restarted
from hsd.dynamic.history.terms import History, Lag
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences
from hsd.inference.average import Function, Index, Prediction
from hsd.inference.effects import Question, Subject, report_left_out
from hsd.inference.estimate import Estimate
from hsd.inference.groups import columns_of

#: What a model of levels accepts as the `kind` of its effects: the name in other models, and that in its `predict`.
PROBABILITY = ("probability", "marginal")


class MainRows:
    """The kept rows of the main equation, on which the index can be evaluated with some variables changed."""

    def __init__(self, population: Population, params: Floats) -> None:
        if population.equations.integrates and population.cells is None:
            population = as_likely(population, params)
        equations, paths = population.equations, population.paths
        paths = paths.with_decay(equations.decay(params)) if equations.has_decay else paths
        self.population = replace(population, paths=paths).keeping(~paths.is_initial)
        self.table, self.weights = paths.table.take(self.population.kept), population.weights[self.population.kept]

    def among(self, rows: Bools) -> "MainRows":
        other, kept = copy.copy(self), self.population.kept.copy()
        kept[self.population.kept] = rows
        other.population = self.population.keeping(kept)
        other.table, other.weights = self.table.take(rows), self.weights[rows]
        return other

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

    def mean_prediction(self, table: Table, params: Floats, target: Any = 1) -> float:
        """The mean prediction over these rows, if they had the regressors of this `table`.

        The `target` is the position of a level, or a kind of mean.
        """
        equations = self.population.equations
        index = equations.main.index(table, equations.coefficients(params)[0])
        predictions = equations.predict(equations.error_values(params), index, self.rows(table), target)
        return float(np.average(predictions, weights=self.weights))

    def controls(self, table: Table) -> Callable[[Floats], Floats]:
        """The part of the index that stands in for the person effect."""
        equations = self.population.equations
        chosen, columns = control_columns(equations.main, equations.controls, table, self.weights)
        return lambda params: equations.coefficients(params)[0][chosen] @ columns

    def rows(self, table: Table, fitted: "MainRows | None" = None) -> Sequences:
        """A row that is moved to another time takes the error of that time, which the `fitted` rows or these have."""
        rows, time = self.population.single_rows, self.population.equations.time
        if rows.limits is not None:
            rows = replace(rows, limits=self.population.equations.outcome.limits(table))
        if not self.population.equations.errors.by_time:
            return rows
        fitted = fitted or self
        waves, first = np.unique(fitted.population.single_rows.wave, return_index=True)
        found = pd.Index(np.asarray(fitted.table[time])[first]).get_indexer(pd.Index(np.asarray(table[time])))
        return replace(rows, wave=np.where(found >= 0, waves[found], rows.wave))


def averaged_rows(sample: Sample, fitted: MainRows, params: Floats, data: Any, needs_person: bool) -> MainRows:
    """The `fitted` ones, or the main rows of other data."""
    if data is None:
        return fitted
    table, equations = Table.of(data), sample.equations
    population = other_people(sample, table, needs_person)
    paths, used = population.paths, np.zeros(len(table), dtype=bool)
    if (population.kept & ~paths.is_initial).any():
        main = MainRows(population, params)
        limits = equations.outcome.limits(main.table)
        main = main.among((main.weights > 0) & (limits is None or ~np.isnan(limits).any(axis=1)))
        used = np.isin(table.positions, main.table.positions)
    starts = paths.is_initial & (paths.timeline.is_origin | ~np.isnan(paths.outcome))
    excused = np.isin(np.arange(len(table)), population.places(table)[starts])
    causes = "a regressor, the person, the time or the weight is missing"
    causes += ", or the history is unknown. Pass each person's earlier rows too" * bool(equations.terms)
    causes += ", with their outcomes" * equations.integrates
    report_left_out(table, used, excused | (population.weighting.values(table) == 0), causes)
    warn_if_restarted(sample, population.keeping(~paths.is_initial))
    return main


def held_for_all(sample: Sample, params: Floats, main: MainRows, at: Mapping[str, Any]) -> Table:
    """The rows with some variables held, and what is tied to those following. It warns of what that leaves open."""
    table = main.table
    if not at:
        return table
    ties = history_ties(sample)
    held = table.set_to(at)
    warn_if_held(sample, params, at)
    ties.warn_if_broken(table, at)
    caveats = ties.open_states(held, at)
    caveats += LinkedTerms.of(sample, params).on_held(table, at, lambda rows: main.mean_prediction(rows, params))
    for caveat in caveats:
        warn(MethodWarning, caveat.note)
    return ties.made_possible(held, at)


def subject(
    sample: Sample, estimate: Estimate, question: Question, quantity: str, targets: Sequence[Any] = (1,)
) -> Subject:
    """The `targets` are the positions of levels, or a kind of mean."""
    equations, fitted = sample.equations, MainRows(Population.of(sample), estimate.values)
    time, errors, count = equations.time, equations.errors, len(estimate.values)
    main = averaged_rows(sample, fitted, estimate.values, question.data, equations.entity in columns_of(question.over))
    # The slope of a trend is taken at each row's own variance: the variances are no smooth function of time.
    follows_time = question.sets(time) or any(
        factor.levels is not None and time in factor.expression.variables for factor in equations.main.factors.values()
    )

    def on(target: Any, table: Table) -> Function:
        rows = main.rows(table if follows_time else table.assign({time: main.table[time]}), fitted)
        return lambda index, params: equations.predict(equations.error_values(params), index[0], rows, target)

    reads, inside = equations.error_values(np.arange(count, dtype=np.float64)).astype(int).tolist(), {}
    if equations.has_decay:
        slope = main.population.paths.experience(equations.decay(estimate.values))[1][main.population.kept]
        inside[count - len(errors.scalars) - 1] = dict.fromkeys(main.population.paths.decaying, slope)
    indices = [Index(equations.main, 0, errors.unit)]
    predictions = [Prediction(indices, functools.partial(on, target), reads, inside) for target in targets]
    is_share = bool(sample.paths.kind.levels) or question.kind == "probability"
    found = subject_on(sample, main, fitted, estimate, predictions, quantity, is_share)
    limits = [name for name in equations.outcome.variables if question.kind != "latent" and not question.sets(name)]
    return replace(found, doubts={**found.doubts, **dict.fromkeys(limits, IS_LIMIT)})


def subject_on(
    sample: Sample,
    main: MainRows,
    fitted: MainRows,
    estimate: Estimate,
    predictions: list[Prediction],
    quantity: str,
    is_share: bool,
) -> Subject:
    equations, rows = main.population.equations, (main.table, main.weights, main.population.weighting, fitted.table)
    return Subject(
        estimate,
        predictions,
        quantity,
        is_share,
        *rows,
        controls=equations.controls,
        doubts=tied(equations.terms),
        ties=history_ties(sample),
        linked=LinkedTerms.of(sample, estimate.values),
        unidentified=caveats_on_trait_effects(sample, estimate.values),
    )


def tied(terms: Sequence[History]) -> dict[str, str]:
    """The history terms that cannot move while the others are held, as lag(x) and lag(I(x**2)), with the reason."""

    def sources(term: History) -> set[str]:
        return {term.source} if isinstance(term.source, str) else set(term.source.variables)

    def is_tied(first: History, second: History) -> bool:
        is_alike = first.anonymous == second.anonymous
        is_one = isinstance(first, Lag) or first.is_of_outcome
        return is_alike and is_one and not sources(first).isdisjoint(sources(second))

    return {
        first.name: f"{second.name} moves with it. Spell it one way, with any code outside, as in I(lag(x)**2)"
        for first, second in itertools.permutations(terms, 2)
        if is_tied(first, second)
    }
