"""Orthants and rectangles for a fit: with the plan, points and keys fixed, they are smooth in index, width and cov.

Shapes: `index` and `outcome` are (N, T), and `cov` is (T, T) or (N, T, T). An index of +inf with a true outcome drops
that variable, so rows of different lengths can share one call. A row with at most three variables left is integrated
deterministically.

With a `width`, also (N, T), a true outcome means 0 < index + e <= width. A width of 0 is a point, which adds the
density of e at -index. A false outcome means index + e <= 0, whatever its width. `d_width` is 0 for all of these but a
true outcome of positive, finite width.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsd._errors import InputError
from hsd._kernel import native, thread_count
from hsd._kernel.conditioning import Conditioning, Floats


@dataclass(frozen=True, eq=False)
class Plan:
    """Each row's order of integration, and the tilt of each of its variables. Both are (N, T)."""

    order: NDArray[np.int32]
    tilt: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Probabilities:
    """Log probabilities, their standard errors and, if asked for, their derivatives."""

    logp: NDArray[np.float64]
    error: NDArray[np.float64]
    d_index: NDArray[np.float64] | None
    d_cov: NDArray[np.float64] | None
    d_width: NDArray[np.float64] | None


def plan(
    index: ArrayLike, cov: ArrayLike, outcome: ArrayLike, threads: int | None, *, width: ArrayLike | None = None
) -> Plan:
    """The plan that suits these values. It stays valid at any others, but the error grows with the distance."""
    problem, _ = _without_points(index, cov, outcome, width)
    return Plan(*native.plan_orthants(*problem, thread_count(threads)))


def evaluate(
    index: ArrayLike,
    cov: ArrayLike,
    outcome: ArrayLike,
    plan: Plan,
    points: ArrayLike,
    keys: ArrayLike,
    *,
    seed: int = 0,
    shifts: int = 4,
    single: bool = False,
    gradient: bool,
    threads: int | None,
    width: ArrayLike | None = None,
) -> Probabilities:
    """Integrate each row on about its number of `points`, with the shifts that its key and the seed choose.

    Rows with different keys have independent errors. A row's error rests on its few `shifts`, so it is rough by
    itself, but its square is unbiased: the errors of many rows add in squares. The same points on one shift give about
    half the error of four, but NaN for its estimate.

    `single` allows single precision, which takes under half the time but is smooth only to about 1e-8.
    """
    problem, given = _without_points(index, cov, outcome, width)
    logp, error, d_index, d_cov, d_width = native.planned_log_orthants(
        *problem, plan.order, plan.tilt, points, keys, seed, shifts, single, gradient, thread_count(threads)
    )
    if given is not None:
        logp += given.log_density
        if d_index is not None and d_cov is not None:
            d_index, d_cov = given.pull_back(d_index, d_cov)
    return Probabilities(logp, error, d_index, d_cov, d_width)


def _without_points(
    index: ArrayLike, cov: ArrayLike, outcome: ArrayLike, width: ArrayLike | None
) -> tuple[tuple[ArrayLike, ArrayLike, ArrayLike, Floats | None], Conditioning | None]:
    """The kernel's index, cov, outcome and width, given the points if there are any."""
    if width is None:
        return (index, cov, outcome, None), None
    shape = np.shape(index)
    if not shape == np.shape(outcome) == np.shape(width) or np.shape(cov) not in (shape[1:] * 2, shape + shape[1:]):
        raise InputError("index, outcome and width must all have shape (N, T), and cov (T, T) or (N, T, T).")
    widths = np.where(outcome, width, np.inf)
    if not (known := widths == 0).any():
        return (index, cov, outcome, widths), None
    given = Conditioning(np.asarray(index, dtype=float), np.asarray(cov, dtype=float), known)
    return (given.index, given.cov, outcome, np.where(known, np.inf, widths)), given
