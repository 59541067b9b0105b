"""The leading term of the bias that estimated intercepts cause, after Fernández-Val (2009).

In a row with the index e, the residual is v, the information w, and z = w f'(e) / f(e). x~ is the regressors less
their person means weighted by w, and W the sum of w x~ x~'. A row's regressors may depend on earlier outcomes, and
so on earlier residuals. That is measured by

    p[t] = sum over l from 1 to the bandwidth of v[t - l] T / (T - l),

where the person has T rows, and l counts periods.
"""

from typing import NamedTuple

import numpy as np

from hsd._types import Floats
from hsd.design.panel import Panel
from hsd.dynamic.fixed.concentrated import Intercepts


def earlier_residuals(intercepts: Intercepts, panel: Panel, bandwidth: int) -> Floats:
    """Each row's p, from the rows of the `panel` that lie up to `bandwidth` periods before it."""
    lengths = panel.spread(panel.lengths)
    total = np.zeros(len(panel))
    for lag in range(1, min(bandwidth, panel.lengths.max() - 1) + 1):
        earlier = panel.earlier(lag)
        rows = np.flatnonzero((earlier >= 0) & (lengths > lag))
        total[rows] += intercepts.residual[earlier[rows]] * lengths[rows] / (lengths[rows] - lag)
    return total


def bias_by_row(intercepts: Intercepts, earlier: Floats) -> Floats:
    """Each row's (z / 2 + w p) / sum w, where `earlier` is p and the sum is over the person's rows.

    It is 0 if her intercept is not determined.
    """
    relative_slope = intercepts.link.relative_slope(intercepts.index)
    return _share_of_information(intercepts) * (relative_slope / 2 + earlier)


def _share_of_information(intercepts: Intercepts) -> Floats:
    """Each row's w over the sum of its person's, or 0 if her intercept is not determined."""
    return intercepts.information * intercepts.people.spread(intercepts.variance)


class ScoreCorrection(NamedTuple):
    """What the gradient lacks on average: the weighted sum of x~ times each of the two terms of `bias_by_row`."""

    #: The term in z, which any noise in the intercepts causes.
    of_intercepts: Floats
    #: The term in p.
    of_feedback: Floats


def score_correction(intercepts: Intercepts, earlier: Floats, weights: Floats, threads: int) -> ScoreCorrection:
    """What the gradient lacks on average, for people with these `weights`. `earlier` is each row's p."""
    weighted_share = intercepts.people.spread(weights) * _share_of_information(intercepts)
    of_intercepts = weighted_share * intercepts.link.relative_slope(intercepts.index) / 2
    of_feedback = weighted_share * earlier
    sums = [((of_intercepts * x).sum(), (of_feedback * x).sum()) for x in intercepts.centred(threads)]
    return ScoreCorrection(*np.transpose(sums))
