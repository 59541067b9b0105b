"""What a dynamic model's effects and margins are taken on: its main rows, with the whole error integrated out."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from hsd._errors import MethodWarning
from hsd._messages import warn
from hsd._types import Floats
from hsd.design.limits import IS_LIMIT
from hsd.design.table import Table
from hsd.dynamic.after.effects.linked_terms import LinkedTerms
from hsd.dynamic.after.effects.main_rows import MainRows, averaged_rows
from hsd.dynamic.after.effects.tie_search import history_ties
from hsd.dynamic.after.effects.traits import caveats_on_trait_effects, warn_if_held
from hsd.dynamic.after.groundwork.marginal import marginal_of
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.history.terms import History
from hsd.dynamic.sample.equations import DECAY, Equations
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences
from hsd.inference.average import AnyPrediction
from hsd.inference.estimate import Estimate
from hsd.inference.groups import columns_of
from hsd.inference.subject import Question, Subject

#: What a model of levels accepts as the `kind` of its effects: the name in other models, and that in its `predict`.
PROBABILITY = ("probability", "marginal")


def subject(
    sample: Sample, estimate: Estimate, question: Question, quantity: str, targets: Sequence[Any] = (1,)
) -> Subject:
    """What `margeff` or `margins` needs of a nonlinear dynamic model: its predictions, and the rows to average over.

    `question` has the user's arguments to that method. Each of the `targets` is predicted: the position of
    an outcome level, for its probability, or a Tobit's kind of mean. `quantity` says in words what is predicted.
    """
    equations = sample.equations
    params = estimate.values
    fitted = MainRows(Population.of(sample), params)
    needs_person = equations.entity in columns_of(question.over)
    main = averaged_rows(sample, fitted, params, question.data, needs_person)

    predictions = predictions_in(main, fitted, params, targets, _errors_follow_time(equations, question))
    is_share = bool(sample.paths.kind.levels) or question.kind == "probability"
    averaged = subject_on(sample, main, fitted, estimate, predictions, quantity, is_share)

    # `doubts` has the variables whose effects cannot be computed, with reasons. A censoring limit may be one.
    doubts = dict(averaged.doubts)
    if question.kind != "latent":
        for limit in equations.outcome.variables:
            if not question.sets(limit):
                doubts[limit] = IS_LIMIT
    return replace(averaged, doubts=doubts)


def _errors_follow_time(equations: Equations, question: Question) -> bool:
    """Whether a row that an effect or a margin moves to another time takes the error variance of its new time.

    It does if the user's `question` gives values for time, or if the formula treats time as a category. Otherwise time
    is a trend. Its slope is taken at each row's own variance, for the variances are no smooth function of time.
    """
    if question.sets(equations.time):
        return True
    categories = [factor for factor in equations.main.factors.values() if factor.levels is not None]
    return any(equations.time in factor.expression.variables for factor in categories)


def predictions_in(
    main: MainRows, fitted: MainRows, params: Floats, targets: Sequence[Any], errors_follow_time: bool
) -> Sequence[AnyPrediction]:
    """How to predict each of the `targets` in the `main` rows from their index and the errors' parameters.

    A target is the position of an outcome level, for its probability, or a Tobit's kind of mean. `main` are the rows to
    average over, and `fitted` those of the sample, on which the model's `params` were estimated. If
    `errors_follow_time`, a row whose time is changed takes the error that the fitted rows have at that time.
    """
    equations = main.population.equations

    def rows_of(table: Table) -> Sequences:
        """The arrays that give the errors of the rows to average over. `table` has those, perhaps changed."""
        if not errors_follow_time:
            table = table.assign({equations.time: main.table[equations.time]})
        return main.rows(table, fitted)

    return marginal_of(equations, targets).to_average(rows_of, _slopes_by_decay(main, params))


def _slopes_by_decay(main: MainRows, params: Floats) -> dict[int, dict[str, Floats]]:
    """The derivatives of experience by its estimated decay, in each of the `main` rows, at the model's `params`.

    The result is {the decay's position in `params`: {column name: derivatives}}, or empty if no decay is estimated.
    """
    population = main.population
    equations = population.equations
    if not equations.has_decay:
        return {}
    experience = population.paths.experience(equations.decay(params))
    slopes = dict.fromkeys(population.paths.decaying, experience.d_decay[population.kept])
    return {equations.layout.place(DECAY): slopes}


def subject_on(
    sample: Sample,
    main: MainRows,
    fitted: MainRows,
    estimate: Estimate,
    predictions: Sequence[AnyPrediction],
    quantity: str,
    is_share: bool,
) -> Subject:
    """Bundle a dynamic model's `predictions` with all else that `margeff` and `margins` need to average them.

    That is the rows, the regressors that must move with the outcome's history, and the caveats on effects. `main` are
    the rows to average over, which may be other data, and `fitted` those of the sample. `quantity` says in words what
    is predicted, and `is_share` whether that lies between 0 and 1.
    """
    equations = main.population.equations
    return Subject(
        estimate,
        predictions,
        quantity,
        is_share,
        table=main.table,
        weights=main.weights,
        weighting=main.population.weighting,
        sample=fitted.table,
        controls=equations.controls,
        doubts=inseparable_terms(equations.terms),  # terms that cannot change alone, and so get no effect
        ties=history_ties(sample),  # regressors that history dictates, as lag(home) = 1 makes lag(wage) = 0
        linked=LinkedTerms.of(sample, estimate.values),  # terms that can contradict each other, as lag(y) and spell(y)
        unidentified=caveats_on_trait_effects(sample, estimate.values),
    )


def held_for_all(sample: Sample, params: Floats, main: MainRows, at: Mapping[str, Any]) -> Table:
    """The table of the `main` rows, over which predictions are averaged, with each variable in `at` set to its value.

    Regressors that those values dictate change too: lag(home) = 1 makes lag(school) = 0. It warns if the effect of a
    variable in `at` is not identified, or if the values make a history impossible. It also warns if they leave a
    related regressor undecided: lag(home) = 0 does not say whether a person was at school or at work. The model's
    `params` serve only those warnings.
    """
    table = main.table
    if not at:
        return table
    ties = history_ties(sample)
    held_table = table.set_to(at)
    warn_if_held(sample, params, at)
    ties.warn_if_broken(table, at)

    mean_prediction = functools.partial(main.mean_prediction, params=params)
    caveats = ties.open_states(held_table, at)
    caveats += LinkedTerms.of(sample, params).on_held(table, at, mean_prediction)
    for caveat in caveats:
        warn(MethodWarning, caveat.note)
    return ties.made_possible(held_table, at)


def inseparable_terms(terms: Sequence[History]) -> dict[str, str]:
    """Map the name of each history term that cannot change while the other `terms` stay to a message that says why.

    An example is lag(x) beside lag(I(x**2)).
    """
    reasons = {}
    for term, other in itertools.permutations(terms, 2):
        if _move_together(term, other):
            reasons[term.name] = (
                f"{other.name} moves with it. Spell it one way, with any code outside, as in I(lag(x)**2)"
            )
    return reasons


def _move_together(term: History, other: History) -> bool:
    """Whether two history terms apply the same function to the same variable, as lag(x) and lag(I(x**2)) do.

    Neither can then change alone. Sums of a regressor do not count: experience(x) can change while experience(I(x**2))
    stays.
    """
    is_same_function = term.anonymous == other.anonymous  # equal but for their names and sources
    reads_one_period = term.periods_back is not None
    share_a_source = not _source_variables(term).isdisjoint(_source_variables(other))
    return is_same_function and (reads_one_period or term.is_of_outcome) and share_a_source


def _source_variables(term: History) -> set[str]:
    """The names of what a history term looks back on: its outcome, or the variables of its regressor."""
    if term.regressor is None:
        return {str(term.source)}
    return set(term.regressor.variables)
