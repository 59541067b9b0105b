from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Results: TypeAlias = tuple[_Floats, _Floats, _Floats | None, _Floats | None, _Floats | None]

ERRORS_IN_TOLERANCE: float

def log_orthants(
    index: ArrayLike,
    cov: ArrayLike,
    outcome: ArrayLike,
    width: ArrayLike | None,
    tol: float,
    points: int,
    seed: int,
    gradient: bool,
    threads: int,
    /,
) -> _Results: ...
def plan_orthants(
    index: ArrayLike, cov: ArrayLike, outcome: ArrayLike, width: ArrayLike | None, threads: int, /
) -> tuple[NDArray[np.int32], _Floats]: ...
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
    /,
) -> _Results: ...
def require_orthant_size(size: int, /) -> None: ...
