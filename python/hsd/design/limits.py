"""The limits at which an outcome is censored."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsd._checks import counted
from hsd._errors import DataWarning, InputError
from hsd._messages import Caution, Quote, quoting_error
from hsd._types import Floats
from hsd.design.column import as_numbers
from hsd.design.formula import Expression, evaluate_column
from hsd.design.precision import SINGLE
from hsd.design.sieve import Locator, describe, row_locator
from hsd.design.table import Table

#: Why such a regressor has no slope.
IS_LIMIT = "it is a limit too. Give the regressor a column of its own, or give change= two values"


@dataclass(frozen=True)
class Limits:
    """Numbers, or the names of columns."""

    left: float | str
    right: float | str

    @staticmethod
    def of(left: Any, right: Any) -> "Limits":
        low, high = _limit("left", left, -math.inf), _limit("right", right, math.inf)
        if isinstance(low, float) and isinstance(high, float) and not low < high:
            raise InputError(f"left must lie below right, but they are {left} and {right}.")
        return Limits(low, high)

    @property
    def variables(self) -> list[str]:
        return [limit for limit in (self.left, self.right) if isinstance(limit, str)]

    def values(self, table: Table) -> Floats:
        """The left limits and the right ones, which may be missing."""
        both = self.left, self.right
        return np.array([table.numbers(own) if isinstance(own, str) else np.full(len(table), own) for own in both])

    def checked(self, table: Table, where: Locator | None = None) -> Floats:
        left, right = ends = self.values(table)
        if (wrong := ~(left < right)).any():
            raise quoting_error(
                f"left must lie below right, and neither may be missing, but they are {left[wrong][0]:g} and "
                f"{right[wrong][0]:g} at ",
                (where or row_locator(table))(int(wrong.argmax())),
                ". For no limit in a row, give it -inf or inf.",
            )
        return ends

    def given(self, outcome: Expression, table: Table) -> Floats:
        """The outcome, at its limit where only rounding parts them. A column may once have been single."""
        values = as_numbers(evaluate_column(outcome, table), outcome.name)
        is_rounded = any(map(table.is_rounded, [*outcome.variables, *self.variables]))
        for own in (self.left, self.right):
            limit = table.numbers(own) if isinstance(own, str) else np.float64(own)
            if not np.isfinite(limit).any():
                continue
            size = np.where(np.isfinite(limit), np.abs(limit), 0)
            if outcome.column is None:  # a logarithm turns a relative error into an absolute one
                size = size + (size > 0) * min(1.0, np.abs(values[np.isfinite(values)]).max(initial=0))
            with np.errstate(over="ignore", invalid="ignore"):
                single = limit.astype(np.float32).astype(np.float64)
                near = np.abs(values - limit) <= (SINGLE if is_rounded else 4 * np.finfo(float).eps) * size
            values = np.where(near | ((values == single) & (single != np.floor(single))), limit, values)
        return values


def clipped(given: Floats, ends: Floats) -> Floats:
    return np.where(np.isnan(given), np.nan, np.fmin(np.fmax(given, ends[0]), ends[1]))


def censoring_warnings(name: str, given: Floats, ends: Floats, where: Locator, uncensored: str) -> list[Caution]:
    """`uncensored` is what the model is if no row is censored."""
    (left, right), found = ends, []
    if (beyond := (given < left) | (given > right)).any():
        place = describe(given, beyond, where)
        found.append(
            Caution(DataWarning, f"{name} has values beyond the limits, which count as censored at them: ", place, ".")
        )
    if ((left < given) & (given < right)).all() and np.isfinite(ends).any():
        extremes = Quote(f"runs from {given.min():.10g} to {given.max():.10g}", "lies within the limits")
        fact = f"None of the {counted(len(given), 'row')} is censored, so this is {uncensored}: {name} "
        found.append(Caution(DataWarning, fact, extremes, ". Check left= and right=."))
    return found


def _limit(name: str, value: Any, absent: float) -> float | str:
    if value is None or isinstance(value, str):
        return absent if value is None else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise InputError(f"{name} must be a number, the name of a column, or None for no limit, not {value!r}.")
    return float(value)
