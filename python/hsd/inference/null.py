"""The highest log-likelihoods of outcomes without regressors, whose errors are independent."""

import numpy as np
from scipy.special import log_ndtr, xlogy

from hsd._types import Floats

_LOG_ROOT = 0.5 * np.log(2 * np.pi)


def levels_llf(values: Floats, weights: Floats) -> float:
    """Each level has its share as its probability."""
    totals = np.bincount(values.astype(np.int64), weights)
    return float(xlogy(totals, totals / totals.sum()).sum())


def normal_llf(
    values: Floats,
    weights: Floats,
    left: Floats | float = -np.inf,
    right: Floats | float = np.inf,
    *,
    is_truncated: bool = False,
) -> float:
    """A normal outcome that is censored at these limits, or truncated at one `left`. NaN if it does not vary."""
    total, shares = weights.sum(), weights / weights.sum()
    mean = shares @ values
    if not (spread := np.sqrt(shares @ (values - mean) ** 2)) > 0:
        return np.nan
    side = (values <= left) * 1.0 - (values >= right)
    if not (is_truncated or side.any()):
        return float(-total * (np.log(spread) + _LOG_ROOT + 0.5))
    if is_truncated and spread >= mean - left:  # the supremum is the exponential distribution's, as the mean falls
        return float(-total * (np.log(mean - left) + 1))
    standard, inside = (values - mean) / spread, side == 0
    seen, own = standard[inside], shares[inside]
    ends, signs, powers = standard[~inside], side[~inside], shares[~inside]
    if is_truncated:
        ends, signs, powers = np.array([(left - mean) / spread]), -np.ones(1), -np.ones(1)
    count, first, second = own.sum(), own @ seen, own @ seen**2

    def loss(x: Floats) -> tuple[float, Floats]:
        """In the mean over sigma, and the logarithm of 1 / sigma."""
        shift, precision = x[0], np.exp(x[1])
        index = signs * (precision * ends - shift)
        logp = log_ndtr(index)
        slopes = powers * signs * np.exp(-(index**2) / 2 - _LOG_ROOT - logp)
        squares = precision**2 * second - 2 * precision * shift * first + shift**2 * count
        value = count * (x[1] - np.log(spread) - _LOG_ROOT) - squares / 2 + powers @ logp
        by_shift = precision * first - shift * count - slopes.sum()
        by_log = count + precision * (shift * first - precision * second + slopes @ ends)
        return -value, -np.array([by_shift, by_log])

    from scipy.optimize import minimize  # slow to import

    return float(-total * minimize(loss, np.zeros(2), jac=True, options={"gtol": 1e-9}).fun)
