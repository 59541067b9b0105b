"""The first mass point of a discrete effect, which follows from the later ones: weights sum to 1, and means are 0.

The last axis of `locations` runs over the points. In a logit, an axis before it runs over the states.
"""

from typing import NamedTuple

import numpy as np

from hsd._types import Bools, Floats
from hsd.dynamic.errors.structure import Support

# The first point must keep this weight, and stay this near to 0.
_LEAST_FIRST_WEIGHT = 1e-6
_MAX_FIRST_LOCATION = 1e4


class ByLaterPoints(NamedTuple):
    """Derivatives by the locations and the weights of all mass points but the first."""

    d_locations: Floats
    d_weights: Floats


def with_first_point(locations: Floats, weights: Floats) -> Support:
    """All the mass points, given the `locations` and `weights` of all but the first."""
    first_weight = 1 - weights.sum()
    first_location = -(locations @ weights) / first_weight
    all_locations = np.concatenate([first_location[..., None], locations], axis=-1)
    return Support(all_locations, np.append(first_weight, weights))


def leaves_first_point(locations: Floats, weights: Floats) -> bool:
    """Whether later points with these `locations` and `weights` leave the first some weight, and not too far out."""
    if not weights.sum() < 1 - _LEAST_FIRST_WEIGHT:
        return False
    first_location = with_first_point(locations, weights).locations[..., 0]
    return bool((np.abs(first_location) < _MAX_FIRST_LOCATION).all())


def weights_beside_held(weights: Floats, is_held: Bools) -> Floats:
    """The later points' `weights`, with those that are not held and the first sharing equally what the held leave."""
    left_over = 1 - weights[is_held].sum()
    if left_over <= 0:
        return weights
    sharing_count = 1 + (~is_held).sum()
    return np.where(is_held, weights, left_over / sharing_count)


def by_later_points(points: Support, d_location: Floats, d_weight: Floats) -> ByLaterPoints:
    """Turn derivatives that take all the `points` as free into those by the later points, which the first follows.

    `d_location` has an axis for people before those of the locations, and `d_weight` is people by points. The first
    point has the weight w_1 = 1 - sum w_j and the location l_1 = -sum w_j l_j / w_1, over j > 1. So

        d l_1 / d l_j = -w_j / w_1,    d l_1 / d w_j = -(l_j - l_1) / w_1,    d w_1 / d w_j = -1.
    """
    locations, weights = points
    through_first = d_location[..., :1] / weights[0]
    d_locations = d_location[..., 1:] - through_first * weights[1:]

    by_state = through_first * (locations[..., 1:] - locations[..., :1])
    through_first_locations = by_state.reshape(len(d_weight), -1, len(weights) - 1).sum(axis=1)
    d_weights = d_weight[:, 1:] - d_weight[:, :1] - through_first_locations
    return ByLaterPoints(d_locations, d_weights)
