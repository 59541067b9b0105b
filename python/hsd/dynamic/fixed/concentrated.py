"""The likelihood in which each person's intercept is at its maximum, given the coefficients."""

import functools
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
#: An intercept is undetermined if its variance is over so many times that of the error.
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
    #: The derivative v of each row's log probability by its index.
    residual: Floats

    @staticmethod
    def at(link: Link, people: Sequences, q: Floats, coefficients: Floats, threads: int) -> "Intercepts":
        """The intercepts that maximise the `people`'s likelihood, at these `coefficients` of the regressors `q`."""
        rest = native.combine(q, coefficients, threads)
        fitted = link.intercepts(rest, people, threads)
        return Intercepts(link, people, q, rest + people.spread(fitted.intercept), fitted.residual)

    @functools.cached_property
    def information(self) -> Floats:
        """Each row's expected information w on its index."""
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

    def centred(self, threads: int) -> Floats:
        """The regressors less their person means weighted by w: how the indices move if the intercepts follow."""
        means = native.group_sums(self.q, self.information, self.people.starts, threads) / self.precision[:, None]
        return self.q - np.repeat(means.T, self.people.lengths, axis=1)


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
        """The log-likelihood, gradient and Hessian at `working`, the coefficients of the orthogonalised regressors.

        Each intercept is at its maximum, so the gradient is the one at given intercepts.
        """
        index = native.combine(self._q, working, self._threads)
        fitted = self._link.intercepts(index, self._people, self._threads)
        gradient = self.weights @ self._sums(fitted.residual)
        return Evaluation(float(self.weights @ fitted.logp), gradient, -self.information(fitted.curvature))

    def scores(self, working: Floats) -> Floats:
        """Each person's gradient by `working`, the orthogonalised regressors' coefficients: people by coefficients."""
        return self._sums(self.intercepts(working).residual)

    def intercepts(self, working: Floats) -> Intercepts:
        """People's intercepts at `working`, the coefficients of the orthogonalised regressors."""
        return Intercepts.at(self._link, self._people, self._q, working, self._threads)

    def information(self, by_row: Floats) -> Floats:
        """The weighted information on the coefficients, with the intercepts following, from each row's on its index.

        With c for `by_row`, a person adds sum c q q' - (sum c q)(sum c q)' / sum c.
        """
        threads = self._threads
        at_given_intercepts = native.cross(self._q, self._q, by_row * self._people.spread(self.weights), threads)
        sums = self._sums(by_row).T
        totals = np.maximum(self._people.totals(by_row), _LEAST_INFORMATION)
        return at_given_intercepts - native.cross(sums, sums, self.weights / totals, threads)

    def _sums(self, by_row: Floats) -> Floats:
        """Each person's sum of the regressors times the values `by_row`: people by coefficients."""
        return native.group_sums(self._q, by_row, self._people.starts, self._threads)
