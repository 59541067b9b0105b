import numpy as np
from numpy.typing import NDArray

from hsd._types import Bools, Floats, Ints

# See cpp/include/hsd/branches.hpp.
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
) -> Floats: ...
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
) -> Floats: ...
