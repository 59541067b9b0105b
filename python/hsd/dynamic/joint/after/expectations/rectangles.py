"""The chance of a rectangle under a standard bivariate normal distribution, whose correlation may differ by row."""

import numpy as np

from hsd._kernel import native, thread_count
from hsd._types import Floats
from hsd.dynamic.joint.after.ranges import FAR_SDS, KernelRanges, kernel_ranges

#: Correlations that differ by less than this differ only by rounding.
_SAME_CORRELATION = 1e-14
#: The tolerance of an orthant matters only to simulation, which two dimensions never need.
_UNUSED_TOLERANCE = 1e-6


def rectangle_chances(first: Floats, second: Floats, correlation: Floats | float) -> Floats:
    """Each row's chance that two standard normal errors lie between the bounds `first` and `second`.

    Those have shape (2, rows), and may be infinite. A small chance keeps its relative accuracy.
    """
    low, high = np.clip(np.stack([first, second], axis=1), -FAR_SDS, FAR_SDS)
    correlations = np.broadcast_to(correlation, low.shape[1:])
    is_unknown = np.isnan(low + high + correlations).any(axis=0)
    is_possible = (low < high).all(axis=0) & ~is_unknown
    chances = np.where(is_unknown, np.nan, 0.0)
    if not is_possible.any():
        return chances
    if not is_possible.all():
        low = low[:, is_possible]
        high = high[:, is_possible]
        correlations = correlations[is_possible]

    chances[is_possible] = np.exp(_log_chances(kernel_ranges(low, high), correlations))
    return chances


def _log_chances(ranges: KernelRanges, correlations: Floats) -> Floats:
    """The log chance of each row's rectangle, whose two `ranges` have the shape (2, rows)."""
    threads = thread_count(None)
    if np.ptp(correlations) < _SAME_CORRELATION:
        return native.bivariate_rows(ranges.index, ranges.is_above, ranges.width, correlations[0], threads).logp

    # That kernel prepares a rule for each correlation. Where each row has its own, this one is thirty times as quick.
    covariances = np.ones((len(correlations), 2, 2))
    covariances[:, 0, 1] = correlations
    covariances[:, 1, 0] = correlations
    return native.log_orthants(
        ranges.index.T,
        covariances,
        ranges.is_above.T,
        ranges.width.T,
        _UNUSED_TOLERANCE,
        points=0,
        seed=0,
        gradient=False,
        threads=threads,
    ).logp
