"""What one equation's regressors have that another's lack. All arrays of regressors are columns by rows."""

import numpy as np

from hsd._kernel import native, thread_count
from hsd._types import Floats

#: Regressors span a column if they leave no more than this share of its sum of squares.
_UNEXPLAINED_SHARE = 1e-8


def spans(q: Floats, columns: Floats) -> bool:
    """Whether all the orthogonalised `columns` are combinations of the orthogonalised regressors `q`."""
    return not directions_beyond(q, columns).size


def directions_beyond(q: Floats, columns: Floats) -> Floats:
    """The directions in which coefficients of the `columns` give an index that the regressors `q` cannot reproduce.

    They are the orthonormal rows of the result, and coefficients that are orthogonal to them all give an index in the
    span of `q`. The columns of `q` must be orthogonal or 0. The `columns` must be of like sizes and far from collinear
    in some rows of which these are a part, as orthogonalised regressors are.
    """
    threads = thread_count(None)
    lengths = np.sqrt(np.einsum("kn,kn->k", q, q))
    is_used = lengths > 0
    projections = native.cross(q, columns, None, threads)[is_used] / lengths[is_used, None]
    products = native.cross(columns, columns, None, threads)
    unexplained, axes = np.linalg.eigh(products - projections.T @ projections)
    is_beyond = unexplained > _UNEXPLAINED_SHARE * products.diagonal().max(initial=0)
    return axes[:, is_beyond].T
