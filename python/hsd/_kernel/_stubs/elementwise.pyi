from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

def elementwise(
    function: Literal["exp", "log", "normal_pdf", "normal_cdf", "normal_log_cdf", "normal_quantile", "mills_ratio"],
    x: ArrayLike,
    /,
) -> NDArray[np.float64]:
    """One of the kernel's special functions, applied to each element of `x`."""
