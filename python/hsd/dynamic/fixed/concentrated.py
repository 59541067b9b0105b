"""The likelihood in which each person's intercept is at its maximum, given the coefficients."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hsd._kernel import native
from hsd._types import Bools, Floats
from hsd.dynamic.fixed.changers import Changers
from hsd.dynamic.fixed.links import Link
from hsd.dynamic.sequences import Sequences
from hsd.optimise.likelihood import Evaluation, Likelihood

#: Far in the tails a row's information underflows. It counts as this much, so that a person's total is never 0.
_LEAST_INFORMATION = 1e-200
#: An intercept is undetermined if its variance is over so many times that of the error. Only people whom the regressors
#: separate by a wide margin get there, so ordinary samples have the correction that other software reports.
_UNDETERMINED_VARIANCE = 100


@dataclass(frozen=True)
class Intercepts:
    """People's intercepts at some coefficients, and what their rows say there. Nothing is weighted."""

    link: Link
    people: Sequences
    #: The regressors, columns by rows.
    q: Floats
    #: Each row's index e, with its intercept.
    index: Floats

    @staticmethod
    def at(link: Link, people: Sequences, q: Floats, coefficients: Floats, threads: int) -> "Intercepts":
        """The intercepts that maximise the `people`'s likelihood, at these `coefficients` of the regressors `q`."""
        unweighted = np.ones(people.count)
        fitted = link.concentrated(
            q, coefficients, people.is_above, people.starts, unweighted, expected=False, threads=threads
        )
        index = native.combine(q, coefficients, threads) + people.spread(fitted.intercept)
        return Intercepts(link, people, q, index)

    @functools.cached_property
    def residual(self) -> Floats:
        """The derivative v of each row's log probability by its index."""
        sign = self.people.sign
        return sign * self.link.log_slope(sign * self.index)

    @functools.cached_property
    def information(self) -> Floats:
        """Each row's expected information on its index, w = f^2 / F (1 - F)."""
        return np.maximum(self.link.information(self.index), _LEAST_INFORMATION)

    @functools.cached_property
    def precision(self) -> Floats:
        """Each person's total of w, which is one over the variance of her intercept."""
        return self.people.totals(self.information)

    @property
    def is_determined(self) -> Bools:
        """For each person, whether her rows tie her intercept down.

        They do not if the regressors alone tell her ones from her zeros by a wide margin. Expansions in the intercept's
        error then fail, and she says next to nothing of the coefficients.
        """
        return self.precision * self.link.variance * _UNDETERMINED_VARIANCE > 1

    @property
    def variance(self) -> Floats:
        """The variance of each person's intercept, to first order. It is 0 for those that are not determined."""
        return np.where(self.is_determined, 1 / self.precision, 0)

    def centred(self, threads: int) -> Iterator[Floats]:
        """Each regressor less its person means weighted by w: how the indices move with its coefficient, x~."""
        sums = native.group_sums(self.q, self.information, self.people.starts, threads)
        for column, sum_by_person in zip(self.q, sums.T, strict=True):
            yield column - self.people.spread(sum_by_person / self.precision)


class ConcentratedLikelihood(Likelihood):
    """A probit's or a logit's log-likelihood, maximised over each person's intercept. It is concave."""

    def __init__(self, link: Link, changers: Changers, threads: int) -> None:
        """The likelihood of the `changers`, each of whom is one group of rows. It computes on so many `threads`."""
        self.layout = changers.layout
        self.weights = changers.units.weights
        self._link = link
        self._people = changers.rows.groups
        self._q = changers.equation.q
        self._threads = threads

    def evaluate(self, working: Floats) -> Evaluation:
        """The log-likelihood, gradient and Hessian at `working`, the coefficients of the orthogonalised regressors."""
        people = self._at(working, expected=False)
        return Evaluation(float(self.weights @ people.logp), self.weights @ people.scores, -people.information)

    def scores(self, working: Floats) -> Floats:
        """Each person's gradient by `working`, less the mean over people: people by coefficients.

        The mean is 0 at the maximum, but not at a corrected estimate. There it would build up in each cluster.
        """
        scores = self._at(working, expected=False).scores
        return scores - np.average(scores, axis=0, weights=self.weights)

    def expected_information(self, working: Floats) -> Floats:
        """W, the weighted sum of w x~ x~' at `working`, where x~ is what `Intercepts.centred` gives."""
        return self._at(working, expected=True).information

    def intercepts(self, working: Floats) -> Intercepts:
        """People's intercepts at `working`, the coefficients of the orthogonalised regressors."""
        return Intercepts.at(self._link, self._people, self._q, working, self._threads)

    def _at(self, working: Floats, expected: bool) -> native.Concentrated:
        """The kernel's results at `working`, with the `expected` information or else the observed."""
        people = self._people
        return self._link.concentrated(
            self._q, working, people.is_above, people.starts, self.weights, expected, self._threads
        )
