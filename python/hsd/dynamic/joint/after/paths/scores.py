"""The derivatives, by the parameters, of the log probability of drawn outcomes, given their history and effects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsd._kernel import native, thread_count
from hsd._types import Floats, Ints
from hsd.dynamic.joint.after.paths.measures import LatentValues, Range
from hsd.dynamic.joint.after.paths.row_errors import RowErrors

#: A latent value that lies so many standard deviations above 0 is certain to be positive, and so says nothing.
_CERTAIN = 50.0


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
    # The kernel takes each range in standard units, measured from its lower end, or from the upper if it has none.
    index = np.full((2, row_count), _CERTAIN)
    is_above = np.ones((2, row_count), dtype=bool)
    width = np.full((2, row_count), np.inf)
    for number, places, latent, _, ends in evidence:
        has_lower = np.isfinite(ends.lower)
        index[number, places] = (latent.mean - np.where(has_lower, ends.lower, ends.upper)) / latent.sd
        is_above[number, places] = has_lower
        width[number, places] = (ends.upper - ends.lower) / latent.sd
    score = native.bivariate_rows(index, is_above, width, rho, thread_count(None)).score
    by_index, by_rho, by_width = score[:2], score[2], score[3:]

    # The derivatives by rho, the sds and the boundaries are gathered for one product with the slopes of those.
    by_errors = [by_rho[None]]
    slopes_of_errors = [error_slopes.rho[None]]
    scores = np.zeros((row_count, len(error_slopes.rho)))
    for number, places, latent, mean_slopes, ends in evidence:
        own = (number, places)
        d_index = by_index[own] / latent.sd
        d_width = by_width[own] / latent.sd
        # The sd divides the index and the width, and the density of a point too.
        finite_width = np.where(np.isinf(width[own]), 0, width[own])
        d_sd = -d_index * index[own] - d_width * finite_width - (width[own] == 0) / latent.sd
        d_upper = np.where(is_above[own], d_width, -d_index)
        d_boundaries = ends.picks_upper * d_upper - ends.picks_lower * (d_index + d_width)

        by_own_errors = np.zeros((1 + len(d_boundaries), row_count))
        by_own_errors[:, places] = np.vstack([d_sd, d_boundaries])
        by_errors.append(by_own_errors)
        slopes_of_errors += [error_slopes.sds[number, None], error_slopes.boundaries[number]]
        rows = slice(None) if len(places) == row_count else places  # which saves two copies
        scores[rows] += d_index[:, None] * mean_slopes
    return scores + np.vstack(by_errors).T @ np.vstack(slopes_of_errors)
