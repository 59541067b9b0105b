"""Numbers that were stored in single precision, as Stata does by default."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from hsd._types import Floats

#: The relative spacing of numbers in single precision, about 1.2e-7.
SINGLE = float(np.finfo(np.float32).eps)

#: Single precision holds every whole number up to this size exactly.
_EXACT_IN_SINGLE = 2**24
#: A decimal with so many significant digits survives a trip through single precision.
_DIGITS_KEPT = 6
#: 10^22 is the largest power of ten that a double holds exactly.
_LARGEST_EXACT_POWER = 22
#: So many first rows settle, for most columns, that they hold no short decimals.
_TRIAL_ROWS = 64
#: So many pairs of ids that are neighbours in single precision are no accident.
_FEWEST_NEIGHBOURS = 3


def may_be_rounded(column: np.ndarray) -> bool:
    """Whether a float32 column may have been rounded: it has a fraction, or a number above 2^24 in size."""
    is_fraction = column > np.floor(column)
    is_large = np.abs(column) > _EXACT_IN_SINGLE
    return bool((is_fraction | is_large).any())


def may_have_merged(ids: pd.Index, is_single: bool) -> bool:
    """Whether single precision may have rounded several ids to one. `ids` are the distinct ones, in rising order.

    `is_single` says that they came as float32. Ids in another type may have been float32 earlier. They show it if all
    the long ones fit that type, and many are as close together as it allows.
    """
    if ids.dtype.kind not in "fi":
        return False
    numbers = ids.to_numpy(dtype=np.float64)
    long_ids = numbers[np.abs(numbers) > _EXACT_IN_SINGLE]
    if is_single:
        return len(long_ids) > 0
    if len(long_ids) < _FEWEST_NEIGHBOURS or not _fits_single(long_ids):
        return False
    spacing = np.spacing(np.abs(long_ids[:-1]).astype(np.float32))
    return bool(np.count_nonzero(np.diff(long_ids) == spacing) >= _FEWEST_NEIGHBOURS)


def merged_ids_text(name: str) -> str:
    """The sentences which say that the ids in the column `name` `may_have_merged`, and what to do."""
    return (
        f"{name} has ids above {_EXACT_IN_SINGLE:,} that were stored as float32, Stata's default, which rounds "
        "neighbouring ones to one value. The lost digits cannot be restored: make the ids again as whole numbers, as "
        f"with Stata's `generate long` or `double`, or read_csv(..., dtype={{{name!r}: 'int64'}})."
    )


def as_typed(column: np.ndarray) -> np.ndarray:
    """The decimals that a float32 column was made from, as doubles: 0.7 where it has 0.699999988.

    The column is returned unchanged, still float32, if some value is not a decimal of at most six significant digits,
    or if single precision rounded none of the decimals.
    """
    for sample in (column[:_TRIAL_ROWS], column):
        stored = sample.astype(np.float64)
        decimals = _nearest_short_decimals(stored)
        if not np.array_equal(decimals.astype(np.float32), sample, equal_nan=True):
            return column
    if np.array_equal(decimals, stored, equal_nan=True):
        return column
    return decimals


def _nearest_short_decimals(values: Floats) -> Floats:
    """The values rounded to six significant digits, but to no fewer than 0 decimal places and no more than 22."""
    with np.errstate(all="ignore"):
        exponent = np.floor(np.log10(np.abs(values)))
        places = np.nan_to_num(_DIGITS_KEPT - 1 - exponent, posinf=0, neginf=0)
        # The power is exact, so the quotient is the double nearest to the decimal.
        power = 10.0 ** np.clip(places, 0, _LARGEST_EXACT_POWER)
        return np.rint(values * power) / power


def typed_like(column: np.ndarray, values: np.ndarray) -> np.ndarray:
    """New `values` for a variable, with any rounding to single precision undone to match its existing `column`.

    So a user's `np.float32(0.7)` equals the 0.7 of the column. Values stay as they are if they occur in the column, or
    if the column itself holds only numbers of single precision.
    """
    if column.dtype != np.float64 or values.dtype != np.float64 or not _fits_single(values):
        return values
    decimals = as_typed(values.astype(np.float32))
    has_no_decimals = decimals.dtype == np.float32
    if has_no_decimals or _fits_single(column):
        return values
    return np.where(np.isin(values, column), values, decimals)


def _fits_single(values: Floats) -> bool:
    """Whether single precision holds all of these doubles exactly."""
    with np.errstate(over="ignore"):
        return np.array_equal(values.astype(np.float32), values, equal_nan=True)


def snapped(values: Floats, marks: Iterable[float]) -> Floats:
    """The values, with any that equals one of the `marks` in single precision replaced by that mark.

    With a mark of 0.7, the 0.699999988 that single precision stores becomes 0.7, and so does not lie below it.
    """
    with np.errstate(over="ignore"):
        in_single = values.astype(np.float32)
        for mark in marks:
            values = np.where(in_single == np.float32(mark), mark, values)
    return values
