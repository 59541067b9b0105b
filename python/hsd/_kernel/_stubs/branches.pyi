"""Probabilities over all the paths that people's outcomes could take.

A person has a cell for each state of her history in each period. In a cell her level is above k when
margin[cell, k] + loading a + u > 0, and successor[cell, level] is the cell that follows. u is an AR(1) with this `rho`,
or independent if that is None. `tolerance` is the absolute error aimed at. See cpp/include/hsd/branches.hpp.
"""

import numpy as np
from numpy.typing import NDArray

from hsd._types import Bools, Floats, Ints

def path_probabilities(
    margin: Floats,
    starts: Ints,
    period: Ints,
    successor: Ints,
    slot: NDArray[np.int32] | None,
    loading: Floats,
    rho: float | None,
    tolerance: float,
    threads: int,
    /,
) -> Floats:
    """The probability of each path of each person. The first period's level is the lowest digit of a path's number."""

def period_probabilities(
    margin: Floats,
    starts: Ints,
    period: Ints,
    successor: Ints,
    slot: NDArray[np.int32] | None,
    loading: Floats,
    rho: float | None,
    wanted: Bools,
    slopes: Floats,
    tolerance: float,
    threads: int,
    /,
) -> Floats:
    """The probability of a level above k, for each person's period and each k, or 0 where the cells are not `wanted`.

    Along the last axis each is followed by its derivatives: by the parameters that have these `slopes` in each margin,
    by each loading, and by rho.
    """
