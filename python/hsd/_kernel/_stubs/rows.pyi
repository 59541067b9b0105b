"""The rows that every method for sequences takes, and the results that each of them gives.

A row's latent variable is index + loading a + u, where a is its person's effect and u its transitory error.
cpp/include/hsd/sequence.hpp and unseen.hpp give the limits on the values.
"""

import numpy as np
from numpy.typing import NDArray

from hsd._types import Bools, Floats, Ints

MAX_PERIODS: int
MAX_STATIONARY_STATES: int

class Cells:
    """What turns rows into cells: one for each state that a person's history may be in, in each of her periods.

    Parameters
    ----------
    successor : (cells, levels)
        How many cells later she goes on after each level of the outcome: 0 if it is ruled out, and -1 at her end.
    is_stationary
        Whether her first period is drawn from the equilibrium of the chain. Otherwise it has a single cell.
    cuts : (sets, levels - 1)
        The cut points of an ordered outcome. None for two levels, cut at 0.
    cut_set : (cells,)
        Which set of cuts each cell has. None for the first.
    variance : (cells,)
        The variance of u plus a further independent error. None if there is no such error.
    """

    def __init__(
        self,
        successor: NDArray[np.int32],
        is_stationary: bool,
        cuts: Floats | None = None,
        cut_set: NDArray[np.int32] | None = None,
        variance: Floats | None = None,
    ) -> None: ...

class Rows:
    """People's rows, in order of person and time: half-lines, intervals if `width` is given, or `cells`.

    Arrays of the right type and layout are shared, not copied. The method that takes them checks their shapes.

    Parameters
    ----------
    index : (rows,)
    outcome : (rows,)
        Whether the latent variable is above 0. Of cells, whether each is the first of its period.
    starts : (people + 1,)
        Each person's first row, and then the number of rows.
    loading : (slots,)
        The loadings of the effect.
    slot : (rows,)
        Which loading each row has. None for the first.
    period : (rows,)
        Each row's time, in steps. Only serially correlated errors need it, and cells never do.
    width : (rows,)
        How far above 0 the latent variable may be. A width of 0 is a point, which adds its density. It must be
        infinite where `outcome` is false.
    """

    def __init__(
        self,
        index: Floats,
        outcome: Bools,
        starts: Ints,
        loading: Floats,
        slot: NDArray[np.int32] | None = None,
        period: Ints | None = None,
        width: Floats | None = None,
        cells: Cells | None = None,
    ) -> None: ...

class Integral:
    """Each person's log probability, and its derivatives by the fields of `Rows` and `Cells`."""

    logp: Floats  # (people,)
    d_index: Floats  # (rows,)
    d_loading: Floats  # (people, slots)
    #: (rows,), if there are widths. It is 0 where a width is 0 or infinite.
    d_width: Floats | None
    #: (cells,), if the rows are cells: the probability of each, given its person's outcomes.
    share: Floats | None
    #: (people, sets, levels - 1), if the cells have cuts.
    d_cuts: Floats | None
    #: (cells,), if the cells have variances.
    d_cell_variance: Floats | None
