"""The parameters of a discrete person effect: `k` types of people, each with a weight and a location for each index.

A probit has one index, and a logit one for each state but the base. The first type is no parameter: it follows from
the later ones, since the weights sum to 1 and each effect has a mean of 0.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.dynamic.errors.structure import Implied, Support
from hsd.dynamic.outcomes.outcome import ERROR_SECTION
from hsd.optimise.links import Real, Share
from hsd.optimise.parameters import ERROR_UNITS, Scalar

#: An estimated location that reaches this is on the boundary.
_MAX_LOCATION = 100.0
# The first type must keep this weight, and stay this near to 0.
_LEAST_FIRST_WEIGHT = 1e-6
_MAX_FIRST_LOCATION = 1e4
# After a failed fit, two types this close in every index count as one, and a type with this little weight as none.
_SAME_LOCATION = 0.05
_NO_WEIGHT = 1e-3


class PointSlopes(NamedTuple):
    """The derivatives of all types' locations and weights by some parameters, which are along a last axis."""

    locations: Floats
    weights: Floats


class Types:
    """`k` types, whose parameters are the later types' locations, index by index, and then their weights.

    The `values` that the methods take begin with those, and may go on with others, which are left alone.
    """

    def __init__(self, k: int, prefixes: Sequence[str]) -> None:
        """List the parameters of `k` types. The names of each index's locations begin with one of the `prefixes`."""
        self.k = k
        self._prefixes = prefixes
        later = range(2, k + 1)
        link = Real(largest=_MAX_LOCATION)
        names = [f"{prefix}location[{number}]" for prefix in prefixes for number in later]
        self.scalars = [Scalar(ERROR_SECTION, name, link, absent=0.0, units=ERROR_UNITS) for name in names]
        self.scalars += [Scalar(ERROR_SECTION, f"weight[{number}]", Share()) for number in later]
        # Where the locations and the weights are among the values.
        self._locations = slice(0, len(names))
        self._weights = slice(len(names), len(self.scalars))

    def points(self, values: Floats) -> Support:
        """The locations of all the types, as indices by types, and their weights."""
        locations = values[self._locations].reshape(len(self._prefixes), -1)
        weights = values[self._weights]
        first_weight = 1 - weights.sum()
        first_locations = -(locations @ weights) / first_weight
        return Support(np.column_stack([first_locations, locations]), np.append(first_weight, weights))

    def point_slopes(self, values: Floats) -> PointSlopes:
        """The derivatives of `points` by the types' own parameters.

        The first type has the weight w_1 = 1 - sum w_j and the location l_1 = -sum w_j l_j / w_1, over j > 1. So

            d l_1 / d l_j = -w_j / w_1,    d l_1 / d w_j = -(l_j - l_1) / w_1,    d w_1 / d w_j = -1.
        """
        locations, weights = self.points(values)
        identity = np.eye(len(self.scalars))
        of_later_locations = identity[self._locations].reshape(len(locations), self.k - 1, -1)
        of_later_weights = identity[self._weights]

        through_locations = weights[1:] @ of_later_locations
        through_weights = (locations[:, 1:] - locations[:, :1]) @ of_later_weights
        of_first_locations = -(through_locations + through_weights) / weights[0]
        return PointSlopes(
            locations=np.concatenate([of_first_locations[:, None], of_later_locations], axis=1),
            weights=np.vstack([-of_later_weights.sum(axis=0), of_later_weights]),
        )

    def chain(self, values: Floats, d_location: Floats, d_weight: Floats) -> Floats:
        """Turn derivatives by all the types' locations and weights into those by their parameters: (n, parameters).

        `d_location` has shape (n, indices, types), and `d_weight` (n, types).
        """
        slopes = self.point_slopes(values)
        return np.einsum("njk,jkv->nv", d_location, slopes.locations) + np.einsum("nk,kv->nv", d_weight, slopes.weights)

    def values_of(self, points: Support) -> Floats:
        """The parameters that stand for these `points`, whose locations have a mean of 0 along their last axis."""
        return np.append(points.locations[..., 1:], points.weights[1:])

    def variances(self, values: Floats) -> Floats:
        """The variance of the effect on each index."""
        locations, weights = self.points(values)
        return locations**2 @ weights

    def admits(self, values: Floats) -> bool:
        """Whether the `values` leave the first type some weight, and locations not too far out."""
        if not values[self._weights].sum() < 1 - _LEAST_FIRST_WEIGHT:
            return False
        first_locations = self.points(values).locations[:, 0]
        return bool((np.abs(first_locations) < _MAX_FIRST_LOCATION).all())

    def beside_held(self, values: Floats, is_held: Bools) -> Floats:
        """Starting `values` in which the types whose weights are not held share equally what any held ones leave."""
        weights = values[self._weights]
        is_held_weight = is_held[self._weights]
        left_over = 1 - weights[is_held_weight].sum()
        if not is_held_weight.any() or left_over <= 0:
            return values
        sharing_count = self.k - is_held_weight.sum()  # the first type is among them
        moved = values.copy()
        moved[self._weights] = np.where(is_held_weight, weights, left_over / sharing_count)
        return moved

    def in_rising_order(self, values: Floats) -> Floats:
        """The `values` with the types numbered in increasing order of their locations for the first index."""
        return self._renumbered(values, np.argsort(self.points(values).locations[0], kind="stable"))

    def numbered_like(self, values: Floats, reference: Floats) -> Floats:
        """The `values` with each type numbered as the one at the `reference` values that it is like.

        The pairing is that with the least sum of squared distances between locations. Types that are close in the first
        index alone would otherwise trade numbers from sample to sample.
        """
        from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

        locations = self.points(values).locations
        wanted = self.points(reference).locations
        squared_distances = ((wanted[:, :, None] - locations[:, None, :]) ** 2).sum(axis=0)
        _, order = linear_sum_assignment(squared_distances)
        return self._renumbered(values, order)

    def _renumbered(self, values: Floats, order: Ints) -> Floats:
        """The `values` with the types taken in this `order`."""
        locations, weights = self.points(values)
        renumbered = values.copy()
        renumbered[: len(self.scalars)] = self.values_of(Support(locations[:, order], weights[order]))
        return renumbered

    def surplus(self, values: Floats) -> str | None:
        """Advice for a failed fit at whose `values` two types merge or one vanishes. None if neither happens."""
        locations, weights = self.points(values)
        distances = np.abs(locations[:, :, None] - locations[:, None, :]).max(axis=0)
        between_types = distances[np.triu_indices(self.k, 1)]
        if between_types.min() < _SAME_LOCATION or weights.min() < _NO_WEIGHT:
            return f"The data support fewer than {self.k} mass points."
        return None

    def implied(self) -> dict[str, Implied]:
        """The first type's locations and weight, by their names in a summary."""
        quantities = {}
        for index, prefix in enumerate(self._prefixes):
            first_location = functools.partial(self._first_location, index)
            quantities[f"{prefix}location[1]"] = Implied(first_location, has_units=True)
        quantities["weight[1]"] = Implied(self._first_weight)
        return quantities

    def _first_location(self, index: int, values: Floats) -> float:
        """The first type's location for one `index`."""
        return float(self.points(values).locations[index, 0])

    def _first_weight(self, values: Floats) -> float:
        """The probability of the first type."""
        return float(self.points(values).weights[0])
