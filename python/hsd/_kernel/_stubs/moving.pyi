import numpy as np
from numpy.typing import NDArray

from hsd._types import Bools, Floats, Ints

# Returns logp, d_index, d_loading, d_correlation, and d_width if there are widths. See cpp/include/hsd/moving.hpp.
def moving_average(
    index: Floats,
    outcome: Bools,
    starts: Ints,
    slot: NDArray[np.int32] | None,
    loading: Floats,
    width: Floats | None,
    gap: Ints,
    correlation: float,
    tolerance: float,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats, Floats, Floats | None]: ...
