import numpy as np
from numpy.typing import NDArray

from hsd._types import Bools, Floats, Ints

MAX_PERIODS: int
MAX_STATIONARY_STATES: int

# Each returns logp, d_index and d_loading, and then what cpp/include/hsd/sequence.hpp describes.
def one_integral(
    index: Floats,
    outcome: Bools,
    starts: Ints,
    slot: NDArray[np.int32] | None,
    loading: Floats,
    variance: Floats | None,
    tolerance: float,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats, Floats]: ...
def one_integral_hessian(
    index: Floats,
    outcome: Bools,
    starts: Ints,
    slot: NDArray[np.int32] | None,
    loading: Floats,
    weights: Floats,
    tolerance: float,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]: ...
def mass_points(
    index: Floats,
    outcome: Bools,
    starts: Ints,
    slot: NDArray[np.int32] | None,
    loading: Floats,
    location: Floats,
    weight: Floats,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats, Floats, Floats]: ...
def filter(
    index: Floats,
    outcome: Bools,
    starts: Ints,
    slot: NDArray[np.int32] | None,
    loading: Floats,
    gap: Ints,
    rho: float,
    tolerance: float,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats, Floats]: ...
def filter_hessian(
    index: Floats,
    outcome: Bools,
    starts: Ints,
    slot: NDArray[np.int32] | None,
    loading: Floats,
    gap: Ints,
    rho: float,
    tolerance: float,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats, Floats, Floats]: ...

# The same with a width for each row, and last the derivatives by those.
def interval_integral(
    index: Floats,
    outcome: Bools,
    starts: Ints,
    slot: NDArray[np.int32] | None,
    loading: Floats,
    width: Floats,
    variance: Floats | None,
    tolerance: float,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats, Floats, Floats]: ...
def interval_points(
    index: Floats,
    outcome: Bools,
    starts: Ints,
    slot: NDArray[np.int32] | None,
    loading: Floats,
    width: Floats,
    location: Floats,
    weight: Floats,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]: ...
def interval_filter(
    index: Floats,
    outcome: Bools,
    starts: Ints,
    slot: NDArray[np.int32] | None,
    loading: Floats,
    width: Floats,
    gap: Ints,
    rho: float,
    tolerance: float,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats, Floats, Floats]: ...

# The same on cells, and last each cell's share, then d_cuts if there are cuts, then d_variance if there are variances.
# See cpp/include/hsd/unseen.hpp.
def lattice_integral(
    index: Floats,
    opens: Bools,
    starts: Ints,
    slot: NDArray[np.int32] | None,
    loading: Floats,
    successor: NDArray[np.int32],
    is_stationary: bool,
    tolerance: float,
    threads: int,
    /,
    cuts: Floats | None = None,
    cut_set: NDArray[np.int32] | None = None,
    variance: Floats | None = None,
) -> tuple[Floats, ...]: ...
def lattice_points(
    index: Floats,
    opens: Bools,
    starts: Ints,
    slot: NDArray[np.int32] | None,
    loading: Floats,
    successor: NDArray[np.int32],
    is_stationary: bool,
    location: Floats,
    weight: Floats,
    threads: int,
    /,
    cuts: Floats | None = None,
    cut_set: NDArray[np.int32] | None = None,
    variance: Floats | None = None,
) -> tuple[Floats, ...]: ...
def lattice_filter(
    index: Floats,
    opens: Bools,
    starts: Ints,
    slot: NDArray[np.int32] | None,
    loading: Floats,
    successor: NDArray[np.int32],
    is_stationary: bool,
    rho: float,
    tolerance: float,
    threads: int,
    /,
    cuts: Floats | None = None,
    cut_set: NDArray[np.int32] | None = None,
    variance: Floats | None = None,
) -> tuple[Floats, ...]: ...
