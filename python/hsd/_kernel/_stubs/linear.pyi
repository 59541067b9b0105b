"""Linear algebra on tall design matrices, which gives the same bits for any number of threads.

A design matrix X is passed as its transpose, of shape (columns, rows). `starts` has each group's first row, and then
the number of rows. See cpp/include/hsd/linear.hpp.
"""

from hsd._types import Floats, Ints

def triangle(columns: Floats, threads: int, /) -> Floats:
    """The upper triangle R of X = QR."""

def divide(columns: Floats, r: Floats, threads: int, /) -> None:
    """Overwrite X, which must be C-contiguous, with X R^-1."""

def combine(columns: Floats, coefficients: Floats, threads: int, /) -> Floats:
    """The product X b of a design matrix and its coefficients."""

def cross(left: Floats, right: Floats, weights: Floats | None, threads: int, /) -> Floats:
    """X' diag(weights) Y, for two design matrices with the same rows."""

def group_sums(columns: Floats, values: Floats, starts: Ints, threads: int, /) -> Floats:
    """Each group's sum of values[row] X[row], with shape (groups, columns)."""

def block_gram(columns: Floats, blocks: Floats, starts: Ints, threads: int, /) -> Floats:
    """X' B X for a symmetric block-diagonal B, in which blocks[row, t] links a row to row t of its group."""
