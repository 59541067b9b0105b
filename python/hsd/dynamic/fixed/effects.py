"""Predictions and average effects at each person's estimated intercept.

They are averaged over all main rows. Somebody whose outcome never changes has an infinite intercept, so that her
prediction is her outcome, and every effect on her is 0. The letters are those of `correction`.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from hsd._errors import InputError
from hsd._kernel import native, thread_count
from hsd._types import Bools, Floats
from hsd.dynamic.after.effects.main_rows import MainRows
from hsd.dynamic.after.effects.subject import subject_on
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.predict.intercepts import NO_ERRORS, PersonIntercepts
from hsd.dynamic.fixed.correction import bias_by_row, earlier_residuals
from hsd.dynamic.fixed.estimator import Corrected, Uncorrected
from hsd.dynamic.fixed.links import Link
from hsd.inference.average import AnalyticPrediction, Index
from hsd.inference.covariance import square_root
from hsd.inference.estimate import Estimate
from hsd.inference.subject import Question, Subject
from hsd.inference.surface import Expansion, Slopes

_ABSORBED = "it never changes within a person, so her intercept holds its effect"


class FittedPeople:
    """The people of a fit with their intercepts, from which predictions and effects follow."""

    def __init__(self, estimator: Uncorrected, estimate: Estimate) -> None:
        """Find each person's intercept at the coefficients of an `estimate`, which the `estimator` gave."""
        self._estimator = estimator
        self._estimate = estimate
        self._sample = estimator.problem.sample
        self._changers = estimator.changers
        self._is_of_changer = self._changers.rows.kept[self._sample.kept]
        working = estimator.layout.working(estimate.values)
        self._fitted = estimator.likelihood(thread_count(None)).intercepts(working)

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
        # The usual errors allow for those of the intercepts. In a sandwich, each intercept's scores add up to 0.
        follows_intercepts = question.is_effect and estimate.cov_type == "oim" and estimate.converged

        intercepts = self.intercepts
        index = Index(intercepts.design, first=0, origin=intercepts.origin(person))
        if follows_intercepts:
            index = replace(index, person=person)
        chances = _Chances(self._fitted.link, intercepts.level(person))
        predictions = [AnalyticPrediction([index], at=lambda params: chances)]
        quantity = f"probability that {self._estimator.outcome} = 1"
        subject = subject_on(sample, rows, rows, estimate, predictions, quantity, is_share=True)

        if isinstance(self._estimator, Corrected):
            bias = self._bias_of(chances, self._estimator.bandwidth, rows.weights)
            subject = replace(subject, bias=AnalyticPrediction([replace(index, person=None)], at=lambda params: bias))

        panel = sample.paths.panel.take(sample.kept)
        traits = [name for name in subject.variables if not panel.anybody_changes(rows.table[name])]
        return replace(
            subject,
            controls=[*traits, *self._changers.equation.absorbed_variables],
            doubts={**subject.doubts, **dict.fromkeys(traits, _ABSORBED)},
            no_errors="" if question.is_effect else NO_ERRORS,
            sampling_error=self._sampling_error() if follows_intercepts else None,
        )

    def _on_main_rows(self, of_changers: Floats, of_others: Floats | float) -> Floats:
        """A value for every main row, from those of the changers' rows, and one or a full set for the others."""
        values = np.full(len(self._is_of_changer), of_others)
        values[self._is_of_changer] = of_changers
        return values

    def _bias_of(self, chances: "_Chances", bandwidth: int, weights: Floats) -> "_Bias":
        """The estimated bias of each main row's `chances`, from a correction that looks `bandwidth` periods back.

        A quantity D has the bias (D' (p - c) + D'' / 2) / sum w, where the primes are derivatives by the intercept, and
        c is the person's total of `bias_by_row`. As in R's bife and alpaca, that is averaged over the changers' rows
        alone, which scales it by the total of all rows' `weights` over theirs.
        """
        fitted = self._fitted
        people = fitted.people
        earlier = earlier_residuals(fitted, self._changers.rows.panel, bandwidth)
        person_total = people.spread(people.totals(bias_by_row(fitted, earlier)))
        scale = weights.sum() / weights[self._is_of_changer].sum()
        variance = scale * people.spread(fitted.variance)
        return _Bias(
            chances,
            of_slope=self._on_main_rows(variance * (earlier - person_total), 0.0),
            of_bend=self._on_main_rows(variance / 2, 0.0),
        )

    def _sampling_error(self) -> "_RowByRowError":
        """The sampling error of effects, with each row's residual taken as independent of the others."""
        fitted = self._fitted
        people = fitted.people
        threads = thread_count(None)
        weights = self._changers.units.weights
        root = self._estimate.root

        # In the columns of the covariance's root, W is the identity.
        regressors = (self._estimator.layout.r @ root).T @ np.array(list(fitted.centred(threads)))
        squares = fitted.residual**2
        totals = people.totals(squares)
        sums = native.group_sums(regressors, squares, people.starts, threads)
        means = np.divide(sums, totals[:, None], out=np.zeros_like(sums), where=totals[:, None] > 0)
        regressors -= np.repeat(means.T, people.lengths, axis=1)
        within_people = native.cross(regressors, regressors, squares * people.spread(weights), threads)

        size = np.sqrt(weights * totals)
        return _RowByRowError(
            within_people=root @ square_root(within_people),
            between_people=root @ means.T * size,
            of_intercepts=fitted.variance / weights * size,
            is_changer=self._is_of_changer[self._sample.sequences.starts[:-1]],
        )


@dataclass(frozen=True)
class _RowByRowError:
    """The sampling error of an average, as the sum over rows of v (x~' W^-1 J + psi), with independent terms.

    J is the average's derivative by the coefficients, x~ the regressors less their weighted person means, W their
    information, and psi the derivative by the person's intercept over her sum of w. Splitting x~ once more, into its
    person mean weighted by v^2 and the rest, gives a root with a column for each person instead of each row.
    """

    #: The parts of the root that J multiplies: coefficients by as many, and coefficients by changers.
    within_people: Floats
    between_people: Floats
    #: For each changer, what the derivative by her intercept multiplies.
    of_intercepts: Floats
    #: For each person of the sample, whether she is a changer.
    is_changer: Bools

    @property
    def width(self) -> int:
        """The number of columns of a `root`."""
        return self.within_people.shape[1] + len(self.of_intercepts)

    def root(self, jacobian: Floats) -> Floats:
        """L with L L' the covariance of some averages, from their derivatives by coefficients and intercepts."""
        by_coefficients, by_intercepts = np.hsplit(jacobian, [len(self.within_people)])
        by_person = by_coefficients @ self.between_people + by_intercepts[:, self.is_changer] * self.of_intercepts
        return np.hstack([by_coefficients @ self.within_people, by_person])


class _Chances:
    """Each main row's chance F of a 1, as a function of its index less the person's level."""

    def __init__(self, link: Link, level: Floats) -> None:
        """The chance F(`level` + index). The level is infinite for somebody whose outcome never changes."""
        self._link = link
        self._level = level
        self._changes = np.isfinite(level)

    def derivatives(self, indices: Floats) -> tuple[Floats, Floats, Floats]:
        """The first three derivatives of F at the `indices`, which have shape (1, rows)."""
        index = np.where(self._changes, self._level + indices[0], 0)
        density = self._link.density(index) * self._changes
        return density, density * self._link.relative_slope(index), density * self._link.relative_bend(index)

    def at(self, indices: Floats) -> Expansion:
        """The chances at the `indices`, which have shape (1, rows), with their derivatives."""
        first, _, _ = self.derivatives(indices)
        return _expansion(self._link.chance(self._level + indices[0]), first)

    def slopes_at(self, indices: Floats) -> Slopes:
        """What gives the chances' slope in any variable at the `indices`."""
        first, second, _ = self.derivatives(indices)
        return lambda moves: _expansion(first * moves[0], second * moves[0])


@dataclass(frozen=True)
class _Bias:
    """The bias of each main row's chance F: `of_slope` times F' plus `of_bend` times F''. It counts as known."""

    chances: _Chances
    of_slope: Floats
    of_bend: Floats

    def at(self, indices: Floats) -> Expansion:
        """The biases at the `indices`, which have shape (1, rows)."""
        first, second, _ = self.chances.derivatives(indices)
        bias = self.of_slope * first + self.of_bend * second
        return _expansion(bias, np.zeros_like(bias))

    def slopes_at(self, indices: Floats) -> Slopes:
        """What gives the bias of the chances' slope in any variable at the `indices`."""
        _, second, third = self.chances.derivatives(indices)
        bias = self.of_slope * second + self.of_bend * third
        return lambda moves: _expansion(bias * moves[0], np.zeros_like(bias))


def _expansion(values: Floats, by_index: Floats) -> Expansion:
    """Each row's value and its derivative by the one index, in the shapes of an `Expansion`."""
    return Expansion(values[None], by_index[None, None], np.zeros((1, 0, len(values))))
