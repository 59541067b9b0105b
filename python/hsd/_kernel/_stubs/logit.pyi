"""The multinomial logit with person effects.

Of J + 1 states, a row is in state j with a probability proportional to exp(index[j - 1] + effect[j - 1]), and to 1 for
state 0, the base. J is at most 7. A person with an index that is not finite gets NaN in all her results.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsd._types import Floats, Ints

class StateRows:
    """People's rows, in order of person, with the states that were seen.

    Arrays of the right type and layout are shared, not copied. The function that takes them checks their shapes.

    Parameters
    ----------
    index : (J, rows)
    state : (rows,)
        From 0 to J. It is copied unless its type is int64.
    starts : (people + 1,)
        Each person's first row, and then the number of rows.
    slot : (rows,)
        Which effects each row has: 0 in a main row, and 1 in an initial row. None if all are main rows.
    """

    def __init__(
        self, index: Floats, state: NDArray[np.integer[Any]], starts: Ints, slot: NDArray[np.int32] | None = None
    ) -> None: ...

class LogitIntegral:
    """Each person's log probability under normal effects, and its derivatives."""

    logp: Floats  # (people,)
    d_index: Floats  # (J, rows)
    d_loading: Floats  # (people, slots, J, D)

class LogitHessian(LogitIntegral):
    """The same, unweighted, with the Hessian of the weighted sum of the log probabilities."""

    #: By the coefficients of `main`, state by state, then those of `initial` likewise, then the loadings in C order.
    hessian: Floats

class LogitMassPoints:
    """Each person's log probability under mass points, and its derivatives."""

    logp: Floats  # (people,)
    d_index: Floats  # (J, rows)
    d_location: Floats  # (people, slots, J, points)
    d_weight: Floats  # (people, points)

def logit_integral(rows: StateRows, loadings: Floats, tolerance: float, threads: int) -> LogitIntegral:
    """The probabilities when a slot's effects are `loadings[slot] @ z`, with z standard normal in D dimensions.

    Parameters
    ----------
    loadings : (slots, J, D)
        Of any rank. D is at most 3, and must be 0 if J is above 3. The derivative by a small column keeps its
        relative accuracy.
    tolerance
        The error aimed at in each log probability, from 1e-15 to 0.01. A person who would need too many nodes for it
        gets NaN.
    """

def logit_hessian(
    rows: StateRows, loadings: Floats, main: Floats, initial: Floats, weights: Floats, tolerance: float, threads: int
) -> LogitHessian:
    """`logit_integral`, with the Hessian by the coefficients of the indices and by the loadings.

    Parameters
    ----------
    main : (K, rows)
        The regressors of the rows in slot 0.
    initial : (K0, rows in slot 1)
        The regressors of those rows, or an empty array.
    weights : (people,)
        A person whose probability is NaN makes the Hessian NaN, unless her weight is 0.
    """

def logit_mass_points(rows: StateRows, locations: Floats, weights: Floats, threads: int) -> LogitMassPoints:
    """The probabilities when the effects take one of at most 20 values.

    Parameters
    ----------
    locations : (slots, J, points)
    weights : (points,)
        They need not sum to 1, and the derivatives do not assume it.
    """
