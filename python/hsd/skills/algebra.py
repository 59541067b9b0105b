"""Small pieces of linear algebra that the estimators share."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.design.equation import independent_columns


class Orthonormal(NamedTuple):
    """Orthonormal columns with the same span as some others: `axes = columns @ to_axes`."""

    axes: Floats
    #: The inverse of R in the QR decomposition. It also turns coefficients of the axes into those of the columns.
    to_axes: Floats


class Patterns(NamedTuple):
    """The distinct sets of periods in which people are seen."""

    #: Patterns by periods.
    seen: Bools
    #: The number of each person's pattern.
    codes: Ints


def triangular(columns: Floats) -> Floats:
    """R of the QR decomposition of a matrix. It has the same cross-products as the matrix, in fewer rows."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


def independent(columns: Floats) -> Bools:
    """For each column of a matrix, whether the earlier ones do not span it, up to the tolerance for collinearity."""
    return independent_columns(triangular(columns))


def independent_rows(matrix: Floats) -> Bools:
    """For each row of a matrix, whether it is linearly independent of the rows above it."""
    row_count, width = matrix.shape
    # The extra first column takes the part of the intercept, so that every row is judged by its whole length.
    columns = np.zeros((width + 1, row_count + 1))
    columns[0, 0] = 1
    columns[1:, 1:] = matrix.T
    return independent(columns)[1:]


def orthonormal(columns: Floats) -> Orthonormal:
    """Orthonormal axes with the span of some independent columns, and the matrix that turns the columns into them."""
    q, r = np.linalg.qr(columns)
    return Orthonormal(q, np.linalg.inv(r))


def regress(targets: Floats, columns: Floats) -> Floats:
    """The least-squares coefficients of `targets` on linearly independent `columns`, with a row for each column.

    Both have a row for each observation. `targets` is one vector, or a matrix with a target in each column.
    """
    axes, to_axes = orthonormal(columns)
    return to_axes @ (axes.T @ targets)


def distinct_patterns(seen: Bools) -> Patterns:
    """The distinct rows of `seen`, and for each person the position of her row among them.

    `seen`, people by periods, says whether each person is observed in each period.
    """
    packed = np.ascontiguousarray(np.packbits(seen, axis=1))
    bytes_per_row = packed.shape[1]
    keys = packed.view(f"V{bytes_per_row}").ravel()
    _, first_rows, codes = np.unique(keys, return_index=True, return_inverse=True)
    return Patterns(seen[first_rows], codes)


def consecutive_slices(sizes: Iterable[int]) -> list[slice]:
    """The slices of pieces of these sizes, joined end to end: the sizes 2 and 3 give 0:2 and 2:5."""
    slices = []
    start = 0
    for size in sizes:
        slices.append(slice(start, start + size))
        start += size
    return slices
