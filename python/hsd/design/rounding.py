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

_ROWS = 4000  # so many show the size of the errors
_JUMP = 1e-2  # of a column's spread: a change beyond this crossed a step, and is no error of rounding


def rounding_errors(designs: Sequence[Design], table: Table) -> Floats | None:
    """E, where E'E has the mean products of the errors in the designs' columns. None if they have no such errors.

    Each variable is moved in its last place. So its powers share their errors, and centring does not hide them.
    """
    names = {name for design in designs for name in design.formula.variables if table.has_rounding(name)}
    if not names:
        return None
    table = table.take(np.linspace(0, len(table) - 1, min(len(table), _ROWS)).astype(np.int64))
    with silenced(), np.errstate(all="ignore"):
        changes = np.vstack([_changes(design.keeping(design.reading(names)), table, names) for design in designs])
    errors = np.zeros((min(changes.shape), sum(len(design.names) for design in designs)))
    errors[:, np.concatenate([design.reading(names) for design in designs])] = np.linalg.qr(changes.T, mode="r")
    return errors / np.sqrt(len(table))


def _changes(design: Design, table: Table, names: set[str]) -> Floats:
    columns, factors = design.columns(table), design.factors.values()
    smooth = {name for factor in factors if not factor.is_step for name in factor.expression.variables} & names
    # Where the code cannot run on changed data, a column's own last place stands in.
    changes = SINGLE * np.reshape([_signs(name, len(table)) for name in design.names], columns.shape) * columns
    movable = design.reading(smooth)
    changes[~movable] = 0
    for factor in factors:
        movable &= ~design.having(factor) | _is_rowwise(factor, table)
    held = table.assign({factor.override: factor.value(table) for factor in factors if factor.is_step})

    def moved(side: int) -> Floats:
        values = {name: table.numbers(name) * (1 + side * SINGLE * _signs(name, len(table))) for name in smooth}
        return design.keeping(movable).columns(held.assign(values))

    with contextlib.suppress(InputError):
        centre = moved(0)
        up, down = moved(1) - centre, centre - moved(-1)
        least = np.where(np.isnan(down) | (np.abs(up) < np.abs(down)), up, down)
        changes[movable] = np.where(np.abs(least) < _JUMP * centre.std(axis=1, keepdims=True), least, 0)
    return np.nan_to_num(changes, posinf=0, neginf=0)


def _is_rowwise(factor: Factor, table: Table) -> bool:
    with contextlib.suppress(InputError):
        require_rowwise(factor.expression, table)
        return True
    return factor.is_step


def _signs(name: str, count: int) -> Floats:
    return np.random.default_rng(zlib.crc32(str(name).encode())).choice([-1.0, 1.0], count)
