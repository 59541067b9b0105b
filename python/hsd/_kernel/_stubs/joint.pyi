"""Two equations with correlated errors and person effects.

A row has the latent values v = index + effect + u, one for each equation. The two u are standard normal, with a
correlation for each slot. A person gets NaN in all her results if something that was seen of her has an index that is
not finite, or a width that is negative or NaN.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hsd._types import Floats, Ints

class JointRows:
    """People's rows, in order of person, with what was seen of the two latent values.

    Arrays of the right type and layout are shared, not copied. The function that takes them checks their shapes.

    Parameters
    ----------
    index : (2, rows)
    is_above : (2, rows)
        False where v < 0 was seen, and true where 0 < v < width was.
    width : (2, rows)
        It may be infinite, and None makes all so. A width of 0 stands for the point v = 0, which has a density.
    has_second : (rows,)
        False where nothing was seen of the second value, whose other entries are then not read. None if all are true.
    starts : (people + 1,)
        Each person's first row, and then the number of rows.
    slot : (rows,)
        Which effects and correlation each row has: 0 in a main row, and 1 in an initial row. None if all are main rows.
    """

    def __init__(
        self,
        index: Floats,
        is_above: NDArray[np.bool_],
        width: Floats | None,
        has_second: NDArray[np.bool_] | None,
        starts: Ints,
        slot: NDArray[np.int32] | None = None,
    ) -> None: ...

class JointIntegral:
    """Each person's log probability, and its derivatives."""

    logp: Floats  # (people,)
    d_index: Floats  # (2, rows)
    d_rho: Floats  # (rows,)
    d_width: Floats  # (2, rows), or (2, 0) if the rows' width is None. It is 0 but for a finite, positive width.
    d_loading: Floats  # (people, slots, 2, D)

class JointHessian(JointIntegral):
    """The same, unweighted, with the Hessian of the weighted sum of the log probabilities."""

    #: By the coefficients of each array in `main`, then those of `initial`, rho by slot, and the loadings in C order.
    hessian: Floats

def joint_integral(rows: JointRows, rho: Floats, loadings: Floats, tolerance: float, threads: int) -> JointIntegral:
    """The probabilities when a slot's effects are `loadings[slot] @ z`, with z standard normal in D dimensions.

    Parameters
    ----------
    rho : (slots,)
        Strictly between -1 and 1.
    loadings : (slots, 2, D)
        Of any rank. D is at most 2, and with 0 the rows are independent.
    tolerance
        The error aimed at in each log probability, from 1e-15 to 0.01. A person who would need too many nodes for it
        gets NaN.
    """

def joint_hessian(
    rows: JointRows,
    rho: Floats,
    loadings: Floats,
    main: Sequence[Floats],
    initial: Sequence[Floats],
    weights: Floats,
    tolerance: float,
    threads: int,
) -> JointHessian:
    """`joint_integral`, with the Hessian by the coefficients of the indices and widths, by rho and by the loadings.

    Parameters
    ----------
    main : four arrays (K, rows), each with a K of its own, which may be 0
        The regressors of the two indices and then of the two widths. They must be finite, and count only in slot 0.
    initial : four arrays (K0, rows in slot 1), or none
        The same for the rows in slot 1.
    weights : (people,)
        A person whose probability is NaN makes the Hessian NaN, unless her weight is 0.
    """
