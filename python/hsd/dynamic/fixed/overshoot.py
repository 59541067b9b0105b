"""Telling where a correction for bias has gone too far.

The correction expands in the error of each intercept. That fails for people whom a regressor fits almost exactly, and
the correction then takes far more off its coefficient than their numbers of rows explain. The letters are those of
`correction`.
"""

import itertools

import numpy as np
from scipy.linalg import pinvh

from hsd._types import Floats
from hsd.dynamic.fixed.concentrated import Intercepts
from hsd.dynamic.fixed.correction import ScoreCorrection
from hsd.optimise.search import Optimum

#: In simulations, a coefficient that shrank by this share beyond the usual ended at least about 5% too small.
_NOTABLE_SHARE = 0.12


def overcorrected_names(
    optimum: Optimum, correction: ScoreCorrection, usual_share: float, copies: float
) -> tuple[str, ...]:
    """The coefficients at an `optimum` that the term in z of a `correction` shrinks by far more than the `usual_share`.

    The excess must also be over a standard error, so that chance does not name a coefficient near 0. The optimum's
    information must be the expected one, and the correction must likewise be over the mean weight. Under
    frequency weights that is the mean number of `copies` of a person, which is otherwise 1.
    """
    coordinates = optimum.objective.coordinates
    x = optimum.point.x
    to_natural = coordinates.natural_changes(x, np.eye(len(x)))
    inverse = pinvh(optimum.information)
    values = coordinates.natural(x)
    shift = to_natural @ inverse @ coordinates.pull(x, correction.of_intercepts)
    errors = np.sqrt(np.diag(to_natural @ inverse @ to_natural.T) / copies)

    excess = -np.sign(values) * shift - usual_share * np.abs(values)
    is_overcorrected = excess > np.maximum(_NOTABLE_SHARE * np.abs(values), errors)
    return tuple(itertools.compress(coordinates.layout.names, is_overcorrected))


def usual_shrinkage(intercepts: Intercepts, weights: Floats) -> float:
    """The share that the term in z would take off coefficients near 0, for people with these `weights`: about 1 / T.

    A person's rows then share the index e at which F is her share of ones. Her information is in proportion to
    (T - 1) w, and her term shrinks the coefficients by -(f' / f)' / (2 T w).
    """
    link = intercepts.link
    people = intercepts.people
    lengths = people.lengths
    index = link.quantile(people.ones / lengths)
    fall = link.relative_slope(index) ** 2 - link.relative_bend(index)  # -(f' / f)'
    counts = weights * (lengths - 1)
    return float(counts @ (fall / (2 * lengths)) / (counts @ link.information(index)))
