"""The chance of each of a logit's states in a row, with the person's effects integrated out, and its derivatives.

An `index` here is states by rows, without the base. Results have a first axis for the `wanted` states, which are
positions with 0 for the base. Given the effects, the probabilities p have dp_j / dindex_k = p_j (1{j = k} - p_k).
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import softmax

from hsd._kernel import native, thread_count
from hsd._types import Floats, Ints
from hsd.dynamic.errors.structure import Support
from hsd.dynamic.errors.types import PointSlopes
from hsd.inference.surface import Expansion, Slopes, Surface

#: A combination of normal effects with a smaller variance is left out, which moves a chance by a twentieth of this.
_NEGLIGIBLE_VARIANCE = 1e-9


class Chances(Surface, Protocol):
    """The chances of some states as functions of a row's index. Their other parameters are those of the errors."""

    def values(self, index: Floats) -> Floats:
        """The chances alone at each row's `index`: wanted states by rows."""


@dataclass(frozen=True)
class DiscreteChances:
    """The chances where each person is one of a few types, which are a finite sum."""

    #: The types' effects, as states by types, and their probabilities.
    points: Support
    #: The derivatives of those by the error parameters, which are along a last axis.
    point_slopes: PointSlopes
    wanted: Sequence[int]

    def values(self, index: Floats) -> Floats:
        """The chances alone at each row's `index`: wanted states by rows."""
        chances = np.zeros((len(self.wanted), index.shape[1]))
        for weight, p in zip(self.points.weights, self._by_type(index), strict=True):
            chances += weight * p[list(self.wanted)]
        return chances

    def at(self, indices: Floats) -> Expansion:
        """The chances at each row's `indices`, with their derivatives."""
        return self._mixed(((p, _diagonal(p) - p[:, None] * p[1:]) for p in self._by_type(indices)), indices.shape)

    def slopes_at(self, indices: Floats) -> Slopes:
        """What gives the chances' slope in any variable at each row's `indices`."""
        by_type = list(self._by_type(indices))

        def slope(index_slopes: Floats) -> Expansion:
            return self._mixed((_slope_and_gradient(p, index_slopes) for p in by_type), indices.shape)

        return slope

    def _by_type(self, index: Floats) -> Iterator[Floats]:
        """Yield for each type the probabilities of all states at each row's `index`, the base's first."""
        for location in self.points.locations.T:
            yield softmax(_with_base(index + location[:, None]), axis=0)

    def _mixed(self, by_type: Iterator[tuple[Floats, Floats]], shape: tuple[int, ...]) -> Expansion:
        """The mean over the types of some quantity of each state, with its derivatives, for an index of this `shape`.

        `by_type` yields each type's values, as all states by rows, and their derivatives by the index.
        """
        wanted = list(self.wanted)
        location_slopes, weight_slopes = self.point_slopes
        row_count = shape[1]
        mean = np.zeros((len(wanted), row_count))
        by_indices = np.zeros((len(wanted), *shape))
        by_values = np.zeros((len(wanted), weight_slopes.shape[1], row_count))
        for number, (values, gradient) in enumerate(by_type):
            weight = self.points.weights[number]
            weighted_gradient = weight * gradient[wanted]
            mean += weight * values[wanted]
            by_indices += weighted_gradient
            by_values += location_slopes[:, number].T @ weighted_gradient
            by_values += weight_slopes[number, :, None] * values[wanted, None]
        return Expansion(mean, by_indices, by_values)


def _with_base(by_state: Floats) -> Floats:
    """An array of states by rows, with the base's 0 put before the other states."""
    return np.pad(by_state, ((1, 0), (0, 0)))


def _diagonal(values: Floats) -> Floats:
    """From `values` for all states by rows, the array of values[j] 1{j = k}, by state j, state k but the base, row."""
    return values[:, None] * np.eye(len(values))[:, 1:, None]


def _slope_and_gradient(p: Floats, index_slopes: Floats) -> tuple[Floats, Floats]:
    """The slope of all states' probabilities `p` where the index moves by `index_slopes`, and its own derivatives."""
    moves = _with_base(index_slopes)
    slope = p * (moves - (p * moves).sum(axis=0))
    return slope, _diagonal(slope) - slope[:, None] * p[1:] - p[:, None] * slope[1:]


@dataclass(frozen=True)
class NormalChances:
    """The chances under normal effects, from one pass of the kernel over the nodes of their integral.

    That pass gives the *moments*: the means of the products of some number of the probabilities p. Any derivative of a
    chance by the index is a weighted sum of those. So is one by the effects' covariance, which by Price's theorem is
    half the second derivative by the index. That holds where the covariance is singular too.
    """

    #: States by dimensions.
    loadings: Floats
    #: The derivatives of the effects' covariance, as states by states by error parameters.
    covariance_slopes: Floats
    wanted: Sequence[int]

    def values(self, index: Floats) -> Floats:
        """The chances alone at each row's `index`: wanted states by rows."""
        return self._moments(index, degree=1)[list(self.wanted)]

    def at(self, indices: Floats) -> Expansion:
        """The chances at each row's `indices`, with their derivatives."""
        moments = self._moments(indices, degree=3)
        chances = np.eye(len(indices) + 1)[list(self.wanted)]
        return Expansion(*(_weighted_sums(weights, moments) for weights in self._expanded(chances, degree=1)))

    def slopes_at(self, indices: Floats) -> Slopes:
        """What gives the chances' slope in any variable at each row's `indices`."""
        moments = self._moments(indices, degree=4)
        gradient = _calculus(len(indices) + 1, degree=1).derivatives[list(self.wanted)]
        expanded = self._expanded(gradient, degree=2)

        def chained(weights: Floats, index_slopes: Floats) -> Floats:
            """Turn derivatives by each state's index, along axis 1 of the `weights`, into one by the variable."""
            total = np.zeros((*weights[:, 0].shape[:-1], moments.shape[1]))
            for state, index_slope in enumerate(index_slopes):
                total += index_slope * _weighted_sums(weights[:, state], moments)
            return total

        def slope(index_slopes: Floats) -> Expansion:
            return Expansion(*(chained(weights, index_slopes) for weights in expanded))

        return slope

    def _expanded(self, quantities: Floats, degree: int) -> Expansion:
        """Some `quantities` and their derivatives, each as its weights on the moments of two degrees more.

        The quantities are given by their weights on the moments of this `degree`. Weights are along the last axis.
        """
        state_count = len(self.loadings) + 1
        first = _calculus(state_count, degree)
        second = _calculus(state_count, degree + 1)
        gradient = np.tensordot(quantities, first.derivatives, axes=1)
        hessian = np.tensordot(gradient, second.derivatives, axes=1)
        by_values = np.einsum("...klm,klv->...vm", hessian, self.covariance_slopes) / 2
        return Expansion(quantities @ first.same @ second.same, gradient @ second.same, by_values)

    def _moments(self, index: Floats, degree: int) -> Floats:
        """The mean of each product of `degree` probabilities at each row's `index`: products by rows."""
        axes, sds, _ = np.linalg.svd(self.loadings)
        dimensions = max(1, np.count_nonzero(sds**2 > _NEGLIGIBLE_VARIANCE))
        loadings = (axes * sds)[:, :dimensions]
        threads = thread_count(None)
        if dimensions == 1:  # a row's integral then costs less than a search for its like
            return native.logit_moments(index, loadings, degree, threads)

        distinct, place_of_row = _distinct_rows(index)
        return native.logit_moments(distinct, loadings, degree, threads).take(place_of_row, axis=1)


def _distinct_rows(index: Floats) -> tuple[Floats, Ints]:
    """The `index`, states by rows, with only one of each set of equal rows; and the place in that of each row.

    `np.unique` with an axis does the same, but takes several times as long.
    """
    order = np.lexsort(index)
    in_order = index[:, order]
    is_first = np.ones(len(order), dtype=bool)
    is_first[1:] = (in_order[:, 1:] != in_order[:, :-1]).any(axis=0)
    place_of_row = np.empty_like(order)
    place_of_row[order] = np.cumsum(is_first) - 1
    return in_order[:, is_first], place_of_row


def _weighted_sums(weights: Floats, moments: Floats) -> Floats:
    """Sums of the `moments`, products by rows, with each set of `weights`. The rows replace the weights' last axis."""
    sums = weights.reshape(-1, len(moments)) @ moments
    return sums.reshape(*weights.shape[:-1], moments.shape[1])


@dataclass(frozen=True)
class _Calculus:
    """Products of some number of probabilities, and their derivatives, as weighted sums of products of one more."""

    #: Each product itself, since the probabilities sum to 1: products by longer products.
    same: Floats
    #: Its derivative by the index of each state but the base: products by states by longer products.
    derivatives: Floats


@functools.cache
def _calculus(state_count: int, degree: int) -> _Calculus:
    """The rules for the products of `degree` probabilities, among so many states, the base included.

    For a product q in which p_k occurs n times, dq / dindex_k = q (n - degree p_k) = sum_j q p_j (n - degree 1{j = k}).
    """
    states = range(state_count)
    products = list(itertools.combinations_with_replacement(states, degree))
    longer_products = list(itertools.combinations_with_replacement(states, degree + 1))
    same = np.zeros((len(products), len(longer_products)))
    derivatives = np.zeros((len(products), state_count, len(longer_products)))
    for (place, product), state in itertools.product(enumerate(products), states):
        longer = longer_products.index(tuple(sorted((*product, state))))
        same[place, longer] = 1
        derivatives[place, :, longer] = np.bincount(product, minlength=state_count)
        derivatives[place, state, longer] -= degree
    return _Calculus(same, derivatives[:, 1:])
