"""Orthants of the multivariate normal: log Pr(index + e > 0 just where outcome is true), for e ~ N(0, cov).

`index`, `outcome` and `width` are (N, T), and `cov` is (T, T) or (N, T, T). A `width` makes a rectangle: index + e must
also be within that distance of 0. See cpp/include/hsd/orthant.hpp.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsd._types import Floats

#: A tolerance is reached when this many standard errors fit in it.
ERRORS_IN_TOLERANCE: float

class OrthantIntegral:
    """Log probabilities, their standard errors and, if the gradient was asked for, their derivatives."""

    logp: Floats  # (N,)
    error: Floats  # (N,), and 0 where the method is deterministic
    d_index: Floats | None  # (N, T)
    d_cov: Floats | None  # (N, T, T), symmetric
    d_width: Floats | None  # (N, T), if there are widths

class OrderAndTilt:
    """Each row's order of integration, and the tilt of each of its variables. Both are (N, T)."""

    order: NDArray[np.int32]
    tilt: Floats

def log_orthants(
    index: ArrayLike,
    cov: ArrayLike,
    outcome: ArrayLike,
    width: ArrayLike | None,
    tolerance: float,
    points: int,
    seed: int,
    gradient: bool,
    threads: int,
) -> OrthantIntegral:
    """Integrate each row to the `tolerance`, or on that many `points` if they are not 0."""

def plan_orthants(
    index: ArrayLike, cov: ArrayLike, outcome: ArrayLike, width: ArrayLike | None, threads: int
) -> OrderAndTilt:
    """Choose the order and tilt with which Genz's method would integrate each row."""

def planned_log_orthants(
    index: ArrayLike,
    cov: ArrayLike,
    outcome: ArrayLike,
    width: ArrayLike | None,
    order: ArrayLike,
    tilt: ArrayLike,
    points: ArrayLike,
    keys: ArrayLike,
    seed: int,
    shifts: int,
    single: bool,
    gradient: bool,
    threads: int,
) -> OrthantIntegral:
    """Integrate each row with a given order, tilt and number of points. See `hsd._kernel.orthant.evaluate`."""

def require_orthant_size(size: int, /) -> None:
    """Raise an `InputError` if an orthant cannot have so many dimensions."""
