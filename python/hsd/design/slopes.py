"""The derivatives of a design's columns by one variable, row by row, and the factors that move in jumps instead.

They are exact where the formula's code is plain arithmetic. Any code may stand in a formula, though, and one model can
be spelled in many ways, so what happens at a jump or a kink is read from the columns' values and never from the code.
A row takes its slope from the side on which every column is continuous, and at a kink the mean of both sides.
"""

import contextlib
import warnings

import numpy as np

from hsd._errors import InputError
from hsd._types import Floats
from hsd.design.column import is_numeric
from hsd.design.differences import numerical_slopes
from hsd.design.formula import Factor
from hsd.design.matrix import Design
from hsd.design.table import Table

#: A slope by a complex step is trusted if it lies within so many tolerances of the one from finite differences.
_MOST_TOLERANCES = 10
#: The complex step, as a share of the variable's value, and its least size.
_RELATIVE_COMPLEX_STEP = 1e-20
_LEAST_COMPLEX_STEP = 1e-150

#: A factor is a step if it is level, over this share of a variable's scale, in more than this share of the rows.
_STEP_SHIFT = 1e-6
_STEP_LEVEL_SHARE = 0.999
#: A factor rounds a variable if it is level, over this share of the variable's scale, in this share of the rows,
_ROUNDING_SHIFT = 1e-10
_ROUNDING_LEVEL_SHARE = 0.9
#: and yet has more than this share as many distinct values as the variable, which must have at least so many.
_ROUNDING_DISTINCT_SHARE = 0.9
_LEAST_DISTINCT_VALUES = 3
#: For those tests a variable's scale is its standard deviation, but at least this share of its value.
_LEAST_RELATIVE_SCALE = 1e-3

#: So many of a step's first jumps are examined, each after so many bisections.
_MOST_JUMPS = 20
_BISECTIONS = 40
#: Across the interval that is then left, a factor jumps if it moves by more than this share of its spread.
_LEAST_JUMP = 1e-6


def slopes(design: Design, table: Table, name: str, sample: Table) -> Floats:
    """The derivative of each regressor that a `design` builds by the variable `name`, in each row of `table`.

    The shape is (columns, rows), with NaN in rows that have no derivative. A complex-step derivative, which is exact,
    is used where finite differences agree with it. Elsewhere the finite differences are used. `sample` is the
    estimation sample, which only sets their scale and range.
    """
    readers = [factor for factor in design.factors.values() if name in factor.expression.variables]
    if all(factor.expression.column == name for factor in readers):
        # Each column that has the variable is linear in it, so its slope is its value at 1.
        columns_at_one = design.columns(table.set_to({name: 1.0}))
        return columns_at_one * design.reading([name])[:, None]

    with np.errstate(all="ignore"):
        numerical = numerical_slopes(design, table, name, sample)
        exact = _slopes_by_complex_step(design, table, name, readers)
        is_confirmed = np.abs(exact - numerical.slope) <= _MOST_TOLERANCES * numerical.tolerance
        return np.where(is_confirmed, exact, numerical.slope)


def _slopes_by_complex_step(design: Design, table: Table, name: str, readers: list[Factor]) -> Floats:
    """The derivatives of a design's columns by the variable `name`, with shape (columns, rows of `table`).

    `readers` are the formula's factors that use the variable, such as `log(x)` in `log(x):z`. Each is differentiated by
    a complex step, and the product rule does the rest. The result may be wrong for code that is not analytic, and is
    NaN where a factor has several columns, as a spline does.
    """
    total = np.zeros((len(design.names), len(table)))
    for factor in readers:
        if factor.is_step:
            continue
        has_factor = design.having(factor)
        if len(factor.fields) > 1:
            total[has_factor] = np.nan
            continue
        derivative = _factor_derivative(factor, table, name)
        # A table column named `factor.override` replaces the factor's value in every product.
        with_derivative = table.assign({factor.override: derivative})
        total[has_factor] += design.keeping(has_factor).columns(with_derivative)
    return total


def _factor_derivative(factor: Factor, table: Table, name: str) -> Floats:
    """The derivative of a formula's numeric factor, such as `log(x)`, by the variable `name` in each row of a table.

    It comes from f'(x) = Im f(x + ih) / h. It is NaN if the factor's code refuses complex numbers, or has a transform
    that learns from the sample, such as `scale(x)`.
    """
    values = table.numbers(name)
    step = np.maximum(_RELATIVE_COMPLEX_STEP * np.abs(values), _LEAST_COMPLEX_STEP)
    if not factor.expression.learns:
        complex_table = table.assign({name: values + 1j * step})
        with contextlib.suppress(InputError, TypeError, ValueError), warnings.catch_warnings(action="ignore"):
            moved = factor.expression.evaluate(complex_table)
            imaginary_part = np.imag(np.asarray(moved, dtype=complex))
            return imaginary_part.reshape(len(table)) / step
    return np.full(len(table), np.nan)


def is_binary(table: Table, name: str) -> bool:
    """Whether the named column is numeric, and is 0 or 1 in every row."""
    column = table[name]
    if not is_numeric(column):
        return False
    is_zero_or_one = (column == 0) | (column == 1)
    return bool(is_zero_or_one.all())


def is_step(factor: Factor, table: Table) -> bool:
    """Whether a factor of a formula is a step function on these data, as `np.where(age >= 65, 1, 0)` is.

    Categorical and boolean factors always are. A numeric expression is if tiny moves of its continuous variables leave
    it unchanged in nearly all rows.
    """
    if factor.is_step:
        return True
    if factor.expression.column is not None or len(factor.fields) > 1:
        return False
    numeric = [name for name in factor.expression.variables if is_numeric(table[name])]
    if not numeric:
        return True
    continuous = [name for name in numeric if not is_binary(table, name)]
    if not continuous:  # a product of dummies is no step: each dummy has a marginal effect of its own
        return False
    return all(_level_share(factor, table, name, _STEP_SHIFT) > _STEP_LEVEL_SHARE for name in continuous)


def is_rounded(factor: Factor, table: Table, name: str) -> bool:
    """Whether a factor of a formula merely rounds the variable `name`, as `np.round(x, 6)` does.

    Such a factor is flat around each value of the variable in `table`, and yet tells nearly all those values apart.
    """
    if factor.is_step or factor.expression.column is not None:
        return False
    variable = table[name]
    if not is_numeric(variable):
        return False
    if _level_share(factor, table, name, _ROUNDING_SHIFT) < _ROUNDING_LEVEL_SHARE:
        return False
    distinct_inputs = len(np.unique(variable))
    if distinct_inputs < _LEAST_DISTINCT_VALUES:
        return False
    outputs = factor.numbers(_first_row_at(table, name, variable))[0]
    return len(np.unique(outputs)) > _ROUNDING_DISTINCT_SHARE * distinct_inputs


def _level_share(factor: Factor, table: Table, name: str, relative_shift: float) -> float:
    """The share of rows in which a formula's factor f is flat just beside the value x of the variable `name`.

    Flat means that f(x + h) = f(x + 2h), or that f(x + h) is NaN. Here h is `relative_shift` times the variable's
    scale, which is usually its standard deviation. The share is found for h and for -h, and the smaller counts. A side
    on which the factor cannot be evaluated is skipped. If both are, the share is 0.
    """
    values = table.numbers(name)
    scale = np.maximum(values.std(), _LEAST_RELATIVE_SCALE * np.abs(values))
    shares = []
    for direction in (1, -1):
        shift = direction * relative_shift * scale
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            one_shift_away = table.assign({name: values + shift})
            two_shifts_away = table.assign({name: values + 2 * shift})
            near = factor.numbers(one_shift_away)[0]
            far = factor.numbers(two_shifts_away)[0]
            is_level = (near == far) | np.isnan(near)
            shares.append(np.mean(is_level))
    return float(min(shares, default=0))


def jumps_with(factor: Factor, step: Factor, table: Table, name: str) -> bool:
    """Whether two factors of a formula jump at a common value of the variable `name`.

    `step` is a step function of that variable alone, such as `I(age >= 65)`. Its first jumps within the range of
    `table` are found by bisection, and `factor`, which may be any expression, is tested across each.
    """
    values = np.unique(table.numbers(name))
    levels = _step_values(step, table, name, values)
    before_jumps = np.flatnonzero(levels[1:] != levels[:-1])
    for position in before_jumps[:_MOST_JUMPS]:
        # Close in on the jump, which lies between two neighbouring values of the data.
        low = values[position]
        high = values[position + 1]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            level = _step_values(step, table, name, np.array([middle]))[0]
            if level == levels[position]:
                low = middle
            else:
                high = middle
        if _jumps_between(factor, table, name, low, high):
            return True
    return False


def _jumps_between(factor: Factor, table: Table, name: str, low: float, high: float) -> bool:
    """Whether a formula's factor changes in any row when the variable `name` goes from `low` to the nearby `high`.

    A numeric factor must change by more than a tiny share of its standard deviation in `table`.
    """
    below = table.assign({name: np.full(len(table), low)})
    above = table.assign({name: np.full(len(table), high)})
    if factor.levels is not None:
        return not np.array_equal(factor.codes(below), factor.codes(above))
    spread = np.std(factor.numbers(table), axis=1, keepdims=True)
    change = np.subtract(factor.numbers(above), factor.numbers(below))
    return bool((np.abs(change) > _LEAST_JUMP * spread).any())


def _step_values(step: Factor, table: Table, name: str, values: Floats) -> np.ndarray:
    """The value of `step`, a formula's step function of the variable `name` alone, at each of these `values` of it.

    `table` only supplies a row on which to evaluate it.
    """
    return np.asarray(step.value(_first_row_at(table, name, values)))


def _first_row_at(table: Table, name: str, values: np.ndarray) -> Table:
    """Copies of a table's first row, one for each of these values, with the variable `name` set to that value."""
    copies = table.take(np.zeros(len(values), dtype=np.int64))
    return copies.assign({name: values})
