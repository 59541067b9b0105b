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

    E has a column for each column of each design in turn. It is None if no variable came in single precision. Each
    variable is moved in its last place. So its powers share their errors, and centring does not hide them.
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
    """How a design's columns change when each `rounded` variable moves in its last place: shape (columns, rows).

    Dummies and other steps stay as they are.
    """
    columns = design.columns(table)
    factors = design.factors.values()
    smooth_variables: set[str] = set()
    for factor in factors:
        if not factor.is_step:
            smooth_variables |= rounded.intersection(factor.expression.variables)

    # Where the code cannot run on changed data, a column's own last place stands in.
    signs = [_random_signs(name, len(table)) for name in design.names]
    changes = SINGLE * np.reshape(signs, columns.shape) * columns
    is_movable = design.reading(smooth_variables)
    changes[~is_movable] = 0
    for factor in factors:
        if not _can_follow_changes(factor, table):
            is_movable &= ~design.having(factor)

    steps = {factor.override: factor.value(table) for factor in factors if factor.is_step}
    with contextlib.suppress(InputError):
        changes[is_movable] = _measured_changes(design.keeping(is_movable), table.assign(steps), smooth_variables)
    return np.nan_to_num(changes, posinf=0, neginf=0)


def _measured_changes(design: Design, table: Table, variables: set[str]) -> Floats:
    """The change in a design's columns when the variables move in their last place, with shape (columns, rows).

    Both directions are tried, and the smaller change counts, since one of them may cross a jump. It is 0 if both do.
    """

    def columns_after_move(direction: int) -> Floats:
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
    """Whether a factor has a value on changed data: it reads only its own row, or is a step, which is held fixed."""
    try:
        require_rowwise(factor.expression, table)
    except InputError:
        return factor.is_step
    return True


def _random_signs(name: str, count: int) -> Floats:
    """So many draws of -1 or 1, which are always the same for one name."""
    seed = zlib.crc32(str(name).encode())
    return np.random.default_rng(seed).choice([-1.0, 1.0], count)
