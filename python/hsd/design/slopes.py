"""The derivatives of a design's columns by one variable, row by row.

They are exact where the formula's code is plain arithmetic. Any code may stand in a formula, though, and one model can
be spelled in many ways, so what happens at a jump or a kink is read from the columns' values and never from the code.
A row takes its slope from the side on which every column is continuous, and at a kink the mean of both sides.
"""

import contextlib
import warnings
from dataclasses import dataclass

import numpy as np

from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.formula import Factor
from hsd.design.matrix import Design
from hsd.design.table import Table, is_numeric

_FIRST_STEP, _SHRINK = 2.0**-10, 16  # in standard deviations of the variable
_AGREE = 1e-5  # of a quadratic and a cubic through the same points; the cubic is then good to about 1e-8
_ROUNDING = 200 * np.finfo(float).eps
# From values at x + h, ..., x + 4h: h times the cubic's slope at x, its gap to the quadratic's, and its value at x.
_STENCILS = np.array([[-26, 57, -42, 11], [-11, 33, -33, 11], [24, -36, 24, -6]]) / 6


def slopes(design: Design, table: Table, name: str, sample: Table) -> Floats:
    """In the shape of the design's columns on `table`, and NaN in rows that have none. `sample` gives the scale."""
    users = [factor for factor in design.factors.values() if name in factor.expression.variables]
    if all(factor.expression.column == name for factor in users):
        return design.columns(table.set_to({name: 1.0})) * design.reading([name])[:, None]
    with np.errstate(all="ignore"):
        found, doubt = _from_values(design, table, name, sample)
        exact = _by_complex_step(design, table, name, users)
        return np.where(np.abs(exact - found) <= 10 * doubt, exact, found)


def is_step(factor: Factor, table: Table) -> bool:
    """Whether it moves only in jumps, as `I(age >= 65)` and `np.where(age >= 65, 1, 0)` do."""
    if factor.is_step or factor.expression.column is not None or len(factor.fields) > 1:
        return factor.is_step
    smooth = [name for name in factor.expression.variables if is_numeric(table[name]) and not is_binary(table, name)]
    if not smooth:  # a product of dummies is left to their own effects
        return not any(is_numeric(table[name]) for name in factor.expression.variables)
    return all(_level_share(factor, table, name, 1e-6) > 0.999 for name in smooth)


def is_rounded(factor: Factor, table: Table, name: str) -> bool:
    """Whether it is level around each value of a variable, and yet tells nearly all those values apart."""
    if factor.is_step or factor.expression.column is not None or not is_numeric(table[name]):
        return False
    if _level_share(factor, table, name, 1e-10) < 0.9 or (distinct := len(np.unique(table[name]))) < 3:
        return False
    alone = table.take(np.zeros(len(table), dtype=np.int64)).assign({name: table[name]})
    return len(np.unique(factor.numbers(alone)[0])) > 0.9 * distinct


def _level_share(factor: Factor, table: Table, name: str, step: float) -> float:
    """The share of rows in which it stays the same just beside the variable's value, on the side where that is less."""
    values, shares = table.numbers(name), []
    for shift in np.array([step, -step])[:, None] * np.maximum(values.std(), 1e-3 * np.abs(values)):
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            near, far = (factor.numbers(table.assign({name: values + k * shift}))[0] for k in (1, 2))
            shares.append(np.mean((near == far) | np.isnan(near)))
    return float(min(shares, default=0))


def jumps_with(factor: Factor, step: Factor, table: Table, name: str) -> bool:
    """Whether a factor jumps at any value of a variable at which a step of that variable alone does."""
    values, one = np.unique(table.numbers(name)), table.take(np.zeros(1, dtype=np.int64))
    levels = np.asarray(step.value(one.take(np.zeros(len(values), dtype=np.int64)).assign({name: values})))
    for k in np.flatnonzero(levels[1:] != levels[:-1])[:20]:
        low, high = values[k : k + 2]
        for _ in range(40):
            middle = (low + high) / 2
            is_low = np.asarray(step.value(one.assign({name: np.array([middle])})))[0] == levels[k]
            low, high = (middle, high) if is_low else (low, middle)
        below, above = (table.assign({name: np.full(len(table), end)}) for end in (low, high))
        if factor.levels is not None:
            if not np.array_equal(factor.codes(below), factor.codes(above)):
                return True
        elif (
            1e-6 * np.std(factor.numbers(table), 1)
            < np.abs(np.subtract(factor.numbers(above), factor.numbers(below))).T
        ).any():
            return True
    return False


def is_binary(table: Table, name: str) -> bool:
    column = table[name]
    return is_numeric(column) and bool(((column == 0) | (column == 1)).all())


@dataclass(frozen=True)
class _Side:
    """The limit of the slopes from one side, with its error. It is NaN in rows where there is none."""

    slope: Floats
    doubt: Floats
    step: Floats
    is_continuous: Bools


def _from_values(design: Design, table: Table, name: str, sample: Table) -> tuple[Floats, Floats]:
    values, seen = table.numbers(name), sample.numbers(name)
    spread = float(seen.std()) or float(np.abs(seen).max()) or 1.0
    typical = design.columns(sample).std(axis=1, keepdims=True) / spread
    sides = [_side(design, table, name, sign * spread, (seen.min(), seen.max()), typical) for sign in (-1, 1)]
    # At the edge of the data the inner side counts for more: code may do anything beyond it.
    inward = np.array([values > seen.min(), values < seen.max()])
    rank = np.array([(side.step > 0) + 4 * side.is_continuous for side in sides]) + 2 * inward
    steps = np.array([side.step for side in sides])
    rank = rank * (steps > 0)
    steps = steps * (rank == rank.max(axis=0))
    chosen = steps > 1e-4 * steps.max(axis=0)  # a far smaller step has far more rounding
    slope = sum(np.where(used, side.slope, 0) for used, side in zip(chosen, sides, strict=True))
    doubt = sum(np.where(used, side.doubt, 0) for used, side in zip(chosen, sides, strict=True))
    return slope / chosen.sum(axis=0), np.asarray(doubt)


def _side(design: Design, table: Table, name: str, spread: float, ends: tuple[float, float], typical: Floats) -> _Side:
    """Each row's step shrinks until the columns are smooth over it, and meet their values in the row itself."""
    x, here = table.numbers(name), design.columns(table)
    side = _Side(np.full(here.shape, np.nan), np.zeros(here.shape), np.zeros(len(x)), np.zeros(len(x), dtype=bool))
    floor = np.where(x == 0, 1e-16 * abs(spread), 1e-12 * np.minimum(np.abs(x), 1e3 * abs(spread)))
    step, rows = _FIRST_STEP * spread, np.arange(len(x))
    while len(rows := rows[~side.is_continuous[rows] & (abs(step) > floor[rows])]):
        points = np.array([_columns_at(design, table.take(rows), name, x[rows] + k * step, ends) for k in (1, 2, 3, 4)])
        slope, gap, limit = np.tensordot(_STENCILS, points - here[:, rows], 1) / step
        size = np.abs(points).max(axis=0) + np.abs(x[rows] * slope)
        doubt = _AGREE * (np.abs(slope) + typical) + _ROUNDING * size / abs(step)
        is_smooth = (np.abs(gap) <= doubt).all(axis=0) & np.isfinite(slope).all(axis=0)
        meets = is_smooth & (np.abs(limit) <= doubt).all(axis=0)
        better = meets | (is_smooth & (side.step[rows] == 0))
        side.slope[:, rows[better]], side.doubt[:, rows[better]] = slope[:, better], doubt[:, better]
        side.step[rows[better]], side.is_continuous[rows[meets]] = abs(step), True
        step /= _SHRINK
    return side


def _columns_at(design: Design, table: Table, name: str, values: Floats, ends: tuple[float, float]) -> Floats:
    """NaN where the code fails. Rows beyond the `ends` of the data go apart, since a spline refuses them all."""
    result, beyond = np.full((len(design.names), len(table)), np.nan), (values < ends[0]) | (values > ends[1])
    for rows in (beyond, ~beyond):
        if rows.any():
            with contextlib.suppress(InputError):
                result[:, rows] = design.columns(table.take(rows).assign({name: values[rows]}))
    return result


def _by_complex_step(design: Design, table: Table, name: str, users: list[Factor]) -> Floats:
    """The product rule, with f'(x) = Im f(x + ih) / h. For code that is not analytic it may give anything."""
    values, total = table.numbers(name), np.zeros((len(design.names), len(table)))
    step = np.maximum(1e-20 * np.abs(values), 1e-150)
    for factor in users:
        if factor.is_step:
            continue
        slope = np.full(len(table), np.nan)
        if len(factor.fields) > 1:
            total[design.having(factor)] = np.nan
            continue
        if not factor.expression.learns:
            with contextlib.suppress(InputError, TypeError, ValueError), warnings.catch_warnings(action="ignore"):
                moved = factor.expression.evaluate(table.assign({name: values + 1j * step}))
                slope = np.imag(np.asarray(moved, dtype=complex)).reshape(len(table)) / step
        having = design.having(factor)
        total[having] += design.keeping(having).columns(table.assign({factor.override: slope}))
    return total
