"""Perfect prediction beside person intercepts: regressors that put each person's ones above her zeros."""

import numpy as np

from hsd._types import Floats, Ints
from hsd.dynamic.fixed.changers import Changers
from hsd.dynamic.sample.equations import MAIN
from hsd.dynamic.sequences import Sequences
from hsd.inference.separation import require_free_overlap
from hsd.optimise.search import Optimum

#: The likelihood is flat in a direction in which the information, for each row, is below this. An ordinary row has
#: about 0.1, and one whose index has run off leaves under 1e-10 in all.
_FLAT_INFORMATION = 1e-6


def require_overlap_within(changers: Changers, optimum: Optimum, outcome_name: str) -> None:
    """Raise `Separation` if the climb to the `optimum` ran off along regressors that predict the outcome perfectly.

    Intercepts cancel in the difference between a person's row with a 1 and one with a 0. So those differences are
    separated exactly when the rows are, as the rows of a probit whose outcomes are all 1. It is enough to set each row
    against her worst-fitted one of the other kind.
    """
    groups = changers.rows.groups
    curvatures = np.linalg.eigvalsh(optimum.information)
    if not (curvatures < _FLAT_INFORMATION * len(groups)).any():
        return

    q = changers.equation.q
    sign = groups.sign
    rivals = _worst_of_other_kind(groups, sign * (optimum.working @ q))
    differences = sign * (q - q[:, rivals])
    margins = optimum.working @ differences
    block = changers.layout.block(MAIN)
    coordinates = optimum.objective.coordinates
    require_free_overlap(block, coordinates, differences, margins, np.ones(len(groups)), outcome_name, None)


def _worst_of_other_kind(groups: Sequences, fit: Floats) -> Ints:
    """For each row, the row of its group that has the other outcome and, among those, the lowest value of `fit`."""
    group = groups.spread(np.arange(groups.count))
    order = np.lexsort((fit, groups.is_above, group))  # in each group the zeros come first, and the worst leads
    first_places = groups.starts[:-1]
    zeros = groups.lengths - groups.ones
    worst_zero = groups.spread(order[first_places])
    worst_one = groups.spread(order[first_places + zeros])
    return np.where(groups.is_above, worst_zero, worst_one)
