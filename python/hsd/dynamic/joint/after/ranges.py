"""Ranges of standard normal errors, in the form that the bivariate kernels take."""

from dataclasses import dataclass

import numpy as np

from hsd._types import Bools, Floats

#: A distance, in standard deviations, that is as good as infinite: the normal density and tail underflow to 0 there.
FAR_SDS = 40.0


@dataclass(frozen=True)
class KernelRanges:
    """For each error e, that 0 < index + e < width if it `is_above`, and else that index + e < 0.

    A width of 0 stands for the density at a point.
    """

    index: Floats
    is_above: Bools
    width: Floats


def kernel_ranges(low: Floats, high: Floats) -> KernelRanges:
    """The ranges from `low` to `high`, measured from their lower ends, or from the upper where there is none.

    The ends are in standard deviations. One that is `FAR_SDS` or more from 0 counts as infinite.
    """
    is_above = low > -FAR_SDS
    has_both_ends = is_above & (high < FAR_SDS)
    start = np.where(is_above, low, high).clip(-FAR_SDS, FAR_SDS)
    return KernelRanges(-start, is_above, np.where(has_both_ends, high - start, np.inf))
