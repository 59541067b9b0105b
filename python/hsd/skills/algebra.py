"""Small pieces of linear algebra that the estimators share."""

import numpy as np

from hsd._types import Bools, Floats
from hsd.design.equation import independent_columns


def triangular(columns: Floats) -> Floats:
    """R of the QR decomposition."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


def independent(columns: Floats) -> Bools:
    """Which columns the earlier ones do not span, by the rule that holds for all regressors."""
    return independent_columns(triangular(columns))


def independent_rows(matrix: Floats) -> Bools:
    """Which rows the earlier ones do not span."""
    # The extra first column takes the part of the intercept, so that every row is judged by its whole length.
    columns = np.zeros((matrix.shape[1] + 1, len(matrix) + 1))
    columns[0, 0], columns[1:, 1:] = 1, matrix.T
    return independent(columns)[1:]


def orthonormal(columns: Floats) -> tuple[Floats, Floats]:
    """Orthonormal columns with the same span, and the triangular matrix that turns `columns` into them."""
    q, r = np.linalg.qr(columns)
    return q, np.linalg.inv(r)


def regress(targets: Floats, columns: Floats) -> Floats:
    """The least-squares coefficients of independent columns."""
    axes, to_axes = orthonormal(columns)
    return to_axes @ (axes.T @ targets)


def pattern_codes(seen: Bools) -> tuple[Bools, np.ndarray]:
    """The distinct rows of a mask, and which of them each row is."""
    packed = np.ascontiguousarray(np.packbits(seen, axis=1))
    _, first, codes = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return seen[first], codes
