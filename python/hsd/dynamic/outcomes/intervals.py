"""Independent standard normal errors that are seen to lie between bounds, or on them: first stages and starts.

The bounds are linear in the parameters, so the log-likelihood is concave (Pratt 1981; Olsen 1978).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from hsd._types import Bools, Floats

_LOG_ROOT = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Bounds:
    """Each is the parameters times a column. A point lies on its lower bound, with the last one as its Jacobian."""

    lower: Floats
    upper: Floats
    has_lower: Bools
    has_upper: Bools
    is_point: Bools

    def at(self, working: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's log-likelihood, its derivatives by the two bounds, and those twice: lower, both, upper."""
        low, high = working @ self.lower * self.has_lower, working @ self.upper * self.has_upper
        a, b = np.where(self.has_lower, low, -np.inf), np.where(self.has_upper, high, np.inf)
        near, far = log_ndtr(np.where(a > 0, [-a, -b], [b, a]))
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):  # where a step has crossed two bounds
            logp = near + np.log1p(-np.exp(far - near))
            by_low, by_high = -np.exp(-(a**2) / 2 - _LOG_ROOT - logp), np.exp(-(b**2) / 2 - _LOG_ROOT - logp)
            second = np.array([-by_low * (low + by_low), -by_low * by_high, -by_high * (high + by_high)])
            if (point := self.is_point).any():
                logp[point], by_low[point] = np.log(working[-1]) - low[point] ** 2 / 2 - _LOG_ROOT, -low[point]
                second[0, point] = -1
        return logp, np.array([by_low, by_high]), second

    def scores(self, working: Floats, first: Floats) -> Floats:
        scores = self.lower * first[0] + self.upper * first[1]
        scores[-1, self.is_point] += 1 / working[-1] if self.is_point.any() else 0
        return scores

    def residuals(self, working: Floats) -> tuple[Floats, Floats]:
        """Each row's expected error, and its derivatives by the parameters."""
        _, first, second = self.at(working)
        return -first.sum(axis=0), -self.lower * (second[0] + second[1]) - self.upper * (second[1] + second[2])


@dataclass(frozen=True)
class IntervalFit:
    working: Floats
    #: By parameter and row, unweighted.
    scores: Floats
    information: Floats
    #: The bounds of any rows, from their Q, values and limits.
    bounds: Callable[[Floats, Floats, Floats | None], Bounds]

    def is_flat(self, weights: Floats) -> bool:
        return bool(np.linalg.eigvalsh(self.information)[0] < 1e-6 * weights.sum())


def fit_intervals(
    make: Callable[[Floats, Floats, Floats | None], Bounds],
    q: Floats,
    values: Floats,
    limits: Floats | None,
    weights: Floats,
    working: Floats,
) -> IntervalFit:
    """Newton's method from `working`."""
    bounds = make(q, values, limits)
    (logp, first, second), points = bounds.at(working), weights @ bounds.is_point
    for _ in range(60):
        lower, upper, scores = bounds.lower, bounds.upper, bounds.scores(working, first)
        by_low, by_both, by_high = weights * second
        information = -(lower * by_low + upper * by_both) @ lower.T - (lower * by_both + upper * by_high) @ upper.T
        information[-1, -1] += points / working[-1] ** 2 if points else 0
        step = np.linalg.lstsq(information, gradient := scores @ weights, rcond=1e-14)[0]
        if step @ gradient < 1e-14 * weights.sum():
            break
        for _ in range(30):
            if weights @ (found := bounds.at(working + step))[0] >= weights @ logp:
                break
            step /= 2
        else:
            break
        working, (logp, first, second) = working + step, found
    return IntervalFit(working, scores, information, make)
