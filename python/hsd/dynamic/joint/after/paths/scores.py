"""The derivatives, by the parameters, of the log probability of drawn outcomes, given their history and effects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsd._kernel import native, thread_count
from hsd._types import Floats, Ints
from hsd.dynamic.joint.after.paths.measures import LatentValues, Range
from hsd.dynamic.joint.after.ranges import kernel_ranges
from hsd.dynamic.joint.after.row_errors import RowErrors


class Evidence(NamedTuple):
    """What one equation's drawn outcomes show, in some rows of a step."""

    number: int
    #: The positions of those rows among the step's.
    places: Ints
    latent: LatentValues
    #: The derivatives of the latent mean, as rows by parameters.
    mean_slopes: Floats
    range: Range


def row_scores(evidence: Sequence[Evidence], row_count: int, rho: float, error_slopes: RowErrors) -> Floats:
    """The score of each of a step's rows, as rows by parameters, for the `evidence` of one equation or of both.

    `rho` is the correlation of the rows' errors, and `error_slopes` has the derivatives of that and the like.
    """
    # Without evidence, an error may lie anywhere.
    low = np.full((2, row_count), -np.inf)
    high = np.full((2, row_count), np.inf)
    for number, places, latent, _, ends in evidence:
        low[number, places] = (ends.lower - latent.mean) / latent.sd
        high[number, places] = (ends.upper - latent.mean) / latent.sd
    ranges = kernel_ranges(low, high)
    score = native.bivariate_rows(ranges.index, ranges.is_above, ranges.width, rho, thread_count(None)).score
    by_index, by_rho, by_width = score[:2], score[2], score[3:]

    # The derivatives by rho, the sds and the boundaries are gathered for one product with the slopes of those.
    by_errors = [by_rho[None]]
    slopes_of_errors = [error_slopes.rho[None]]
    scores = np.zeros((row_count, len(error_slopes.rho)))
    for number, places, latent, mean_slopes, ends in evidence:
        entries = (number, places)
        width = ranges.width[entries]
        is_above = ranges.is_above[entries]
        d_index = by_index[entries] / latent.sd
        d_width = by_width[entries] / latent.sd
        # The sd divides the index and the width, and the density of a point too.
        finite_width = np.where(np.isinf(width), 0, width)
        d_density = np.where(width == 0, -1 / latent.sd, 0)
        d_sd = d_density - d_index * ranges.index[entries] - d_width * finite_width
        d_lower = np.where(is_above, -d_index - d_width, 0)
        d_upper = np.where(is_above, d_width, -d_index)
        d_boundaries = ends.picks_lower * d_lower + ends.picks_upper * d_upper

        by_own_errors = np.zeros((1 + len(d_boundaries), row_count))
        by_own_errors[:, places] = np.vstack([d_sd, d_boundaries])
        by_errors.append(by_own_errors)
        slopes_of_errors += [error_slopes.sds[number, None], error_slopes.boundaries[number]]
        rows = slice(None) if len(places) == row_count else places  # which saves two copies
        scores[rows] += d_index[:, None] * mean_slopes
    return scores + np.vstack(by_errors).T @ np.vstack(slopes_of_errors)
