"""The leading term of the bias that estimated intercepts cause, after Fernández-Val (2009).

In a row with the index e, the residual is v, the information w, and z = w f'(e) / f(e). A row's regressors may depend
on earlier outcomes, and so on earlier residuals. That is measured by

    p[t] = sum over l from 1 to the bandwidth of v[t - l] T / (T - l),

where the person has T rows, and l counts periods.
"""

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
    variance = intercepts.people.spread(intercepts.variance)
    return intercepts.information * (relative_slope / 2 + earlier) * variance


def score_correction(intercepts: Intercepts, earlier: Floats, weights: Floats, threads: int) -> Floats:
    """What the gradient lacks on average, for people with these `weights`. `earlier` is each row's p.

    It is the weighted sum of `bias_by_row` times the regressors less their weighted means.
    """
    weighted_bias = bias_by_row(intercepts, earlier) * intercepts.people.spread(weights)
    return np.array([(weighted_bias * centred).sum() for centred in intercepts.centred(threads)])
