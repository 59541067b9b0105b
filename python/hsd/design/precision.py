"""Numbers that were stored in single precision, as Stata does by default."""

from collections.abc import Iterable

import numpy as np

from hsd._types import Floats

SINGLE = float(np.finfo(np.float32).eps)


def as_typed(column: np.ndarray) -> np.ndarray:
    """The decimals that a float32 column was made from, if none has more than the six digits that it keeps."""
    for part in (column[:64], column):  # the first rows settle most columns
        wide = part.astype(np.float64)
        with np.errstate(all="ignore"):
            places = np.nan_to_num(5 - np.floor(np.log10(np.abs(wide))), posinf=0, neginf=0)
            power = 10.0 ** np.clip(places, 0, 22)  # exact, so the quotient is the double nearest to the decimal
            typed = np.rint(wide * power) / power
        if not np.array_equal(typed.astype(np.float32), part, equal_nan=True):
            return column
    return column if np.array_equal(typed, wide, equal_nan=True) else typed


def as_in(column: np.ndarray, values: np.ndarray) -> np.ndarray:
    """New values of a column. Those that came through single precision are read `as_typed`, if it holds decimals."""
    if column.dtype != np.float64 or values.dtype != np.float64 or not _is_single(values):
        return values
    typed = as_typed(values.astype(np.float32))
    if typed.dtype == np.float32 or _is_single(column):
        return values
    return np.where(np.isin(values, column), values, typed)


def _is_single(values: Floats) -> bool:
    with np.errstate(over="ignore"):
        return np.array_equal(values.astype(np.float32), values, equal_nan=True)


def snapped(values: Floats, marks: Iterable[float]) -> Floats:
    """The values, with each of the `marks` in place of what single precision makes of it."""
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32)
        for mark in marks:
            values = np.where(narrow == np.float32(mark), mark, values)
    return values
