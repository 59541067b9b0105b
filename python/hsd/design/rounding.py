"""What single precision in the data does to the regressors, which decides whether they are collinear."""

import contextlib
import zlib
from collections.abc import Sequence

import numpy as np

from hsd._errors import InputError
from hsd._messages import silenced
from hsd._types import Floats
from hsd.design.formula import Factor, require_rowwise
from hsd.design.matrix import Design
from hsd.design.precision import SINGLE
from hsd.design.table import Table

#: So many rows, evenly spaced, show the size of the errors.
_MOST_ROWS = 4000
#: A change beyond this share of a column's spread crossed a step, and is no error of rounding.
_LEAST_JUMP = 1e-2


def rounding_errors(designs: Sequence[Design], table: Table) -> Floats | None:
    """A matrix E, where E'E has the mean products of the errors that single precision leaves in the designs' columns.

    E has a column for each column of each design in turn. It is None if no variable of `table` came in single
    precision. The errors are measured by moving each such variable by one rounding error and computing the columns
    again. So x and x**2 get related errors, and centring x does not hide them.
    """
    rounded: set[str] = set()
    for design in designs:
        rounded.update(filter(table.has_rounding, design.formula.variables))
    if not rounded:
        return None

    row_count = min(len(table), _MOST_ROWS)
    spaced_rows = np.linspace(0, len(table) - 1, row_count).astype(np.int64)
    table = table.take(spaced_rows)
    affected = [design.reading(rounded) for design in designs]
    changes_by_design = []
    with silenced(), np.errstate(all="ignore"):
        for design, is_affected in zip(designs, affected, strict=True):
            changes_by_design.append(_changes_of_columns(design.keeping(is_affected), table, rounded))
    changes = np.vstack(changes_by_design)

    # The triangular factor of the changes has their sums of products, in few rows.
    triangle = np.linalg.qr(changes.T, mode="r")
    is_affected = np.concatenate(affected)
    errors = np.zeros((len(triangle), len(is_affected)))
    errors[:, is_affected] = triangle
    return errors / np.sqrt(row_count)


def _changes_of_columns(design: Design, table: Table, rounded: set[str]) -> Floats:
    """How a design's columns change when the variables named in `rounded` move by one single-precision rounding error.

    The shape is (columns, rows of `table`). Categorical and boolean parts of the formula, such as `I(x > 0)`, are held
    at their values.
    """
    columns = design.columns(table)
    factors = design.factors.values()
    smooth_variables: set[str] = set()
    for factor in factors:
        if not factor.is_step:
            smooth_variables |= rounded.intersection(factor.expression.variables)

    # Where the formula cannot be evaluated on changed data, one rounding error of the column itself stands in.
    signs = [_random_signs(name, len(table)) for name in design.names]
    changes = SINGLE * np.reshape(signs, columns.shape) * columns
    is_movable = design.reading(smooth_variables)
    changes[~is_movable] = 0
    for factor in factors:
        if not _can_follow_changes(factor, table):
            is_movable &= ~design.having(factor)

    # A table column named `factor.override` replaces the factor's value, and so holds it fixed.
    steps = {factor.override: factor.value(table) for factor in factors if factor.is_step}
    with contextlib.suppress(InputError):
        changes[is_movable] = _measured_changes(design.keeping(is_movable), table.assign(steps), smooth_variables)
    return np.nan_to_num(changes, posinf=0, neginf=0)


def _measured_changes(design: Design, table: Table, variables: set[str]) -> Floats:
    """How a design's columns change when the named `variables` move by one single-precision rounding error.

    The shape is (columns, rows of `table`). Both directions are tried and the smaller change counts, since one of them
    may cross a jump of the formula. The change is 0 if both do.
    """

    def columns_after_move(direction: int) -> Floats:
        """The design's columns after each value moves up or down by a rounding error, with a fixed random sign.

        `direction` multiplies the moves: 1, -1, or 0 for none.
        """
        moved = {}
        for name in variables:
            relative_move = direction * SINGLE * _random_signs(name, len(table))
            moved[name] = table.numbers(name) * (1 + relative_move)
        return design.columns(table.assign(moved))

    centre = columns_after_move(0)
    forward = columns_after_move(1) - centre
    backward = centre - columns_after_move(-1)
    is_forward_smaller = np.isnan(backward) | (np.abs(forward) < np.abs(backward))
    smaller = np.where(is_forward_smaller, forward, backward)
    least_jump = _LEAST_JUMP * centre.std(axis=1, keepdims=True)
    return np.where(np.abs(smaller) < least_jump, smaller, 0)


def _can_follow_changes(factor: Factor, table: Table) -> bool:
    """Whether a factor of a formula can still be used after the table's variables are perturbed.

    It can if each row's value depends on that row alone, unlike `x - x.mean()`. It also can if it is categorical or
    boolean (`is_step`), since such a factor is held at its old values.
    """
    try:
        require_rowwise(factor.expression, table)
    except InputError:
        return factor.is_step
    return True


def _random_signs(name: str, count: int) -> Floats:
    """`count` random draws of -1 or 1. The `name` seeds them, so one name always gives the same draws."""
    seed = zlib.crc32(str(name).encode())
    return np.random.default_rng(seed).choice([-1.0, 1.0], count)
