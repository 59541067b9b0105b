"""The limits at which an outcome is censored."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsd._errors import InputError
from hsd._messages import quoting_error
from hsd._types import Bools, Floats
from hsd.design.column import label
from hsd.design.formula import Expression, evaluate_numbers
from hsd.design.precision import SINGLE
from hsd.design.sieve import Locator, row_locator
from hsd.design.table import Table

#: Why a regressor whose column also serves as a limit has no slope.
IS_LIMIT = "it is a limit too. Give the regressor a column of its own, or give change= two values"

#: The relative distance within which an outcome in double precision counts as at its limit.
_DOUBLE_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class Limits:
    """The left and right limits of a censored outcome. Each is a number, infinite for no limit, or a column's name."""

    left: float | str
    right: float | str

    @staticmethod
    def of(left: Any, right: Any) -> "Limits":
        """The censoring limits for a user's `left=` and `right=`: each a number, a column's name, or None."""
        low = _read_limit("left", left, absent=-math.inf)
        high = _read_limit("right", right, absent=math.inf)
        if isinstance(low, float) and isinstance(high, float) and not low < high:
            raise InputError(f"left must lie below right, but they are {left} and {right}.")
        return Limits(low, high)

    @property
    def variables(self) -> list[str]:
        """The names of the data's columns that hold censoring limits. A limit that is a fixed number has none."""
        return [limit for limit in (self.left, self.right) if isinstance(limit, str)]

    @property
    def numbers(self) -> list[float]:
        """The limits that are the same number in all rows, as against columns. One that is absent is infinite."""
        return [limit for limit in (self.left, self.right) if not isinstance(limit, str)]

    def values(self, table: Table) -> Floats:
        """Each row's left and right censoring limit, with shape (2, rows). Limits from a column may be NaN."""
        ends = np.empty((2, len(table)))
        ends[0] = _limit_values(self.left, table)
        ends[1] = _limit_values(self.right, table)
        return ends

    def checked(self, table: Table, where: Locator | None = None) -> Floats:
        """Each row's left and right censoring limit, with shape (2, rows). A NaN, or left >= right, is an error.

        `where` turns a row's position into words for the error. By default it gives the row's label in the user's
        index.
        """
        ends = self.values(table)
        left, right = ends
        is_wrong = ~(left < right)
        if is_wrong.any():
            row = int(is_wrong.argmax())
            where = where or row_locator(table)
            raise quoting_error(
                f"left must lie below right, and neither may be missing, but they are {left[row]:g} and "
                f"{right[row]:g} at ",
                where(row),
                ". For no limit in a row, give it -inf or inf.",
            )
        return ends

    def all_censored(self, name: str) -> str:
        """The sentence which says that the outcome `name` is at or beyond one of these limits in every row."""
        left, right = (None if limit in (-math.inf, math.inf) else label(limit) for limit in (self.left, self.right))
        return f"{name} is censored in every usable row, with left={left!r} and right={right!r}."

    def given(self, outcome: Expression, table: Table) -> Floats:
        """The outcome's value in each row, set equal to a censoring limit where it differs from it only by rounding.

        Values that are truly beyond a limit are not clipped.
        """
        values = evaluate_numbers(outcome, table)
        inputs = [*outcome.variables, *self.variables]
        is_single = any(table.is_rounded(name) for name in inputs)
        tolerance = SINGLE if is_single else _DOUBLE_ROUNDING
        for side in (self.left, self.right):
            limit = _limit_values(side, table)
            if np.isfinite(limit).any():
                is_at_limit = _is_at_limit(values, limit, tolerance, is_transformed=outcome.column is None)
                values = np.where(is_at_limit, limit, values)
        return values


def _limit_values(limit: float | str, table: Table) -> Floats | np.float64:
    """A censoring limit's value in each row of a table if `limit` names a column, and otherwise the number itself."""
    if isinstance(limit, str):
        return table.numbers(limit)
    return np.float64(limit)


def _is_at_limit(values: Floats, limit: Floats | np.float64, tolerance: float, is_transformed: bool) -> Bools:
    """For each row, whether the outcome's `values` equal the censoring `limit` but for rounding.

    `tolerance` is relative. `is_transformed` says that the outcome is an expression, such as `log(wage)`, and not a
    plain column.
    """
    size = np.where(np.isfinite(limit), np.abs(limit), 0)
    if is_transformed:  # a logarithm turns a relative error into an absolute one
        largest = np.abs(values[np.isfinite(values)]).max(initial=0)
        size = np.where(size > 0, size + min(1.0, largest), size)
    with np.errstate(over="ignore", invalid="ignore"):
        is_near = np.abs(values - limit) <= tolerance * size
        limit_in_single = limit.astype(np.float32).astype(np.float64)
    # A column of doubles may once have been single, and then has the limit as single precision stores it.
    is_fraction = limit_in_single != np.floor(limit_in_single)
    return is_near | ((values == limit_in_single) & is_fraction)


def _read_limit(name: str, value: Any, absent: float) -> float | str:
    """The `value` of the option `name`, "left" or "right", as a censoring limit: a float or a column's name.

    None means no limit, and becomes `absent`, which is -inf or inf.
    """
    if value is None:
        return absent
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise InputError(f"{name} must be a number, the name of a column, or None for no limit, not {value!r}.")
    return float(value)


def clipped(given: Floats, ends: Floats) -> Floats:
    """The outcome's values, `given`, clipped to each row's censoring limits.

    `ends` has the left and right limits, with shape (2, rows). A missing outcome stays missing, and a missing limit is
    ignored.
    """
    left, right = ends
    within_limits = np.fmin(np.fmax(given, left), right)
    return np.where(np.isnan(given), np.nan, within_limits)
