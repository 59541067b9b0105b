"""The chances of each of a logit's J + 1 states in each period, summed over all the paths that lead there."""

import numpy as np
from numpy.typing import NDArray

from hsd._types import Bools, Floats, Ints

class StateCells:
    """People's rows, each with a cell for every state that history can be in there. A person's first row has one.

    Parameters
    ----------
    index : (J, cells)
        Of each state but the base.
    successor : (cells, J + 1)
        The cell of the next row to which each state leads. It is not read in a person's last row.
    cell_starts : (rows + 1,)
        Each row's first cell, and then the number of cells.
    row_starts : (people + 1,)
        Each person's first row, and then the number of rows.
    is_wanted : (rows,)
        The other rows' results are 0.
    slot : (rows,)
        Which effects each row has: 0 in a main row, and 1 in an initial row. None if all are main rows.
    """

    def __init__(
        self,
        index: Floats,
        successor: Ints,
        cell_starts: Ints,
        row_starts: Ints,
        is_wanted: Bools,
        slot: NDArray[np.int32] | None = None,
    ) -> None: ...

class PeriodChances:
    """Each row's chances, and any derivatives of those of the states but the base."""

    chances: Floats  # (rows, J + 1)
    d_coefficient: Floats | None  # (rows, J, J, K), where the second J is the state that has the coefficient
    d_loading: Floats | None  # (rows, J, slots, J, D)

def logit_period_chances(
    cells: StateCells, loadings: Floats, z: Floats, weights: Floats, regressors: Floats | None, threads: int
) -> PeriodChances:
    """The weighted sum of the chances over some nodes, at each of which a slot's effects are `loadings[slot] @ z`.

    Parameters
    ----------
    loadings : (slots, J, D)
        J is at most 7, and D from 0 to 3.
    z : (D, nodes)
    weights : (nodes,)
    regressors : (cells, K)
        None if no derivatives are wanted.
    """

class PriorNodes:
    """The nodes of a rule for standard normal z."""

    z: Floats  # (D, nodes)
    weights: Floats  # (nodes,), which sum to 1

def logit_prior_nodes(loadings: Floats, exponent: float, sharpness: float) -> PriorNodes:
    """A rule for the mean of a logit's chances over standard normal z. It refuses to list more than 2 ** 27 nodes.

    `loadings` has shape (slots, J, D), with J and D from 1 to 3. The error is about exp(-`exponent`), if the chances
    vary with the effects at most `sharpness` times as fast as one row's do.
    """

def estimate_logit_prior_nodes(loadings: Floats, exponent: float, sharpness: float) -> float:
    """About how many nodes `logit_prior_nodes` gives for the same arguments. It makes none of them."""
