"""Predictions and average effects at each person's estimated intercept.

They are averaged over all main rows. Somebody whose outcome never changes has an infinite intercept, so that her
prediction is her outcome, and every effect on her is 0. The letters are those of `correction`.
"""

import functools
from dataclasses import replace

import numpy as np

from hsd._errors import InputError
from hsd._kernel import thread_count
from hsd._types import Floats
from hsd.dynamic.after.effects.main_rows import MainRows
from hsd.dynamic.after.effects.subject import subject_on
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.predict.intercepts import NO_ERRORS, PersonIntercepts
from hsd.dynamic.fixed.chances import BiasOfChances, Chances
from hsd.dynamic.fixed.concentrated import Intercepts
from hsd.dynamic.fixed.correction import bias_by_row, earlier_residuals
from hsd.dynamic.fixed.effect_errors import ErrorWithIntercepts
from hsd.dynamic.fixed.estimator import FixedEffects
from hsd.inference.average import AnalyticPrediction, Index
from hsd.inference.estimate import Estimate
from hsd.inference.subject import Question, Subject

_ABSORBED = "it never changes within a person, so her intercept holds its effect"


class FittedPeople:
    """The people of a fit with their intercepts, from which predictions and effects follow."""

    def __init__(self, estimator: FixedEffects, estimate: Estimate) -> None:
        """Find each person's intercept at the coefficients of an `estimate`, which the `estimator` gave."""
        self._estimator = estimator
        self._estimate = estimate
        self._sample = estimator.problem.sample
        self._changers = estimator.changers
        self._is_of_changer = self._changers.rows.kept[self._sample.kept]
        working = estimator.layout.working(estimate.values)
        link = estimator.problem.link
        groups = self._changers.rows.groups
        self._fitted = Intercepts.at(link, groups, self._changers.equation.q, working, thread_count(None))

    @functools.cached_property
    def intercepts(self) -> PersonIntercepts:
        """Everybody's intercept. A changer's means are weighted by w, as her intercept follows coefficients."""
        fitted = self._fitted
        people = fitted.people
        shares = fitted.information * people.spread(people.lengths / fitted.precision)
        infinite = np.where(self._sample.outcome == 1, np.inf, -np.inf)
        return PersonIntercepts(
            self._sample,
            self._changers.equation.design,
            fitted=self._on_main_rows(fitted.index, infinite),
            shares=self._on_main_rows(shares, 1.0),
        )

    def subject(self, question: Question) -> Subject:
        """What `margeff` and `margins` average, for the user's arguments to either in the `question`."""
        if question.data is not None:
            raise InputError(
                "Effects and margins with person intercepts are those of the fitted rows, and take no data=. Use over= "
                "for groups of them, or at= for other values."
            )
        sample = self._sample
        estimate = self._estimate
        rows = MainRows(Population.of(sample), estimate.values)
        person = sample.sequences.spread(np.arange(sample.sequences.count))

        intercepts = self.intercepts
        index = Index(intercepts.design, first=0, origin=intercepts.origin(person))
        chances = Chances(self._fitted.link, intercepts.level(person))
        has_errors = question.is_effect and estimate.converged
        indices = [replace(index, person=person) if has_errors else index]
        predictions = [AnalyticPrediction(indices, at=lambda params: chances)]
        quantity = f"probability that {self._estimator.outcome} = 1"
        subject = subject_on(sample, rows, rows, estimate, predictions, quantity, is_share=True)

        # A margin is not corrected, since that could take it below 0.
        if question.is_effect and self._estimator.is_corrected:
            bias = self._bias_of(chances, rows.weights)
            subject = replace(subject, bias=AnalyticPrediction([index], at=lambda params: bias))

        panel = sample.paths.panel.take(sample.kept)
        traits = [name for name in subject.variables if not panel.anybody_changes(rows.table[name])]
        return replace(
            subject,
            controls=[*traits, *self._changers.equation.absorbed_variables],
            doubts={**subject.doubts, **dict.fromkeys(traits, _ABSORBED)},
            no_errors="" if question.is_effect else NO_ERRORS,
            sampling_error=self._sampling_error if has_errors else None,
            has_further_rows=True,
        )

    @functools.cached_property
    def _sampling_error(self) -> ErrorWithIntercepts:
        """The sampling error of effects."""
        changers = self._changers
        is_changer = self._is_of_changer[self._sample.sequences.starts[:-1]]
        return ErrorWithIntercepts.of(self._estimate, self._fitted, changers.equation.r, changers.units, is_changer)

    def _on_main_rows(self, of_changers: Floats, of_others: Floats | float) -> Floats:
        """A value for every main row, from those of the changers' rows, and one or a full set for the others."""
        values = np.full(len(self._is_of_changer), of_others)
        values[self._is_of_changer] = of_changers
        return values

    def _bias_of(self, chances: Chances, weights: Floats) -> BiasOfChances:
        """The estimated bias of each main row's `chances`.

        A quantity D has the bias (D' (p - c) + D'' / 2) / sum w, where the primes are derivatives by the intercept, and
        c is the person's total of `bias_by_row`. As in R's bife and alpaca, that is averaged over the changers' rows
        alone, which scales it by the total of all rows' `weights` over theirs.
        """
        fitted = self._fitted
        people = fitted.people
        earlier = earlier_residuals(fitted, self._changers.rows.panel, self._estimator.bandwidth)
        person_total = people.spread(people.totals(bias_by_row(fitted, earlier)))
        scale = weights.sum() / weights[self._is_of_changer].sum()
        variance = scale * people.spread(fitted.variance)
        return BiasOfChances(
            chances,
            of_slope=self._on_main_rows(variance * (earlier - person_total), 0.0),
            of_bend=self._on_main_rows(variance / 2, 0.0),
        )
