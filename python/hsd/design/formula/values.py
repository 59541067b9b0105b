"""The values of a formula's code on a table, whichever rows the table has.

Code that reads other rows, such as `x - x.mean()`, would change its meaning with every row that a model drops, sorts or
resamples. So it runs once, on the caller's frame, and its values then follow their rows as a column's do.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd._types import Bools, Ints
from hsd.design.column import Column, as_numbers, is_missing, is_numeric, plain
from hsd.design.formula.expression import Expression, State
from hsd.design.formula.library import Categories, unwrapped
from hsd.design.table import Table

_CROWD = 200  # one row among so many equal ones lies 14 standard deviations out, and beyond the 99th percentile


def values_of(expression: Expression, table: Table, state: State) -> Any:
    """A `Column`, `Categories` of one, or a mapping of fields to floats."""
    if (fixed := _on_frame(expression, table)) is None:
        return _run(expression, table, state)
    if table.learnt is not expression.learnt or table.changes(expression.variables):
        raise _refusal(expression)
    return _each(fixed, lambda column: column[table.positions])


def is_rowwise(expression: Expression, table: Table) -> bool:
    """Whether each row's value comes from that row alone."""
    return _on_frame(expression, table) is None


def require_rowwise(expression: Expression, table: Table) -> None:
    if not is_rowwise(expression, table):
        raise _refusal(expression)


def evaluate_column(expression: Expression, table: Table) -> Column:
    """An expression that gives one column, missing wherever one of its inputs is."""
    if expression.column is not None:
        return table[expression.column]
    known, state = expression.inputs_known(table), expression.state(None)
    if expression.learns and not state and _on_frame(expression, table) is None:
        _run(expression, table.take(_usable(expression, table)), state)
    value = values_of(expression, table, state)
    if isinstance(value, dict):
        raise InputError(f"{expression.name} must give one column, not {len(value)}.")
    if isinstance(value, Categories):
        value = pd.Categorical(value.values)
    return value if known.all() else plain(pd.Series(value).where(known))


def known_values(expression: Expression, table: Table) -> Bools:
    """Where its value is neither missing nor infinite."""
    if _on_frame(expression, table) is not None:
        return is_known(values_of(expression, table, {}))
    return _finite(expression, table)


def is_known(value: Any) -> Bools:
    return np.logical_and.reduce([np.isfinite(c) if is_numeric(c) else ~is_missing(c) for c in _columns(value)])


def _refusal(expression: Expression) -> InputError:
    return InputError(
        f"{expression.name} depends on other rows than its own, so it cannot be evaluated on changed data or on a "
        "model's own terms. Use center() or scale(), or make it a column of the data."
    )


def _finite(expression: Expression, table: Table) -> Bools:
    finite = np.ones(len(table), dtype=bool)
    try:
        value = _tidy(expression, expression.evaluate(table, finite=finite), len(table))
    except InputError:
        if expression.learns:  # the stand-in for a transform may be at fault. If not, the design will fail alike.
            return finite
        raise
    return finite & is_known(value)


def _usable(expression: Expression, table: Table) -> Bools:
    """The rows that have its inputs, and would not spoil what it learns."""
    usable = expression.inputs_known(table)
    if expression.learns and usable.any():
        usable[usable] = _finite(expression, table.take(usable))
    return usable


def _on_frame(expression: Expression, table: Table) -> Any:
    """Its values on all of the caller's rows if it reads other rows, and else None. It is found out once."""
    if expression.is_plain:
        return None
    key, memory = ("rows", expression.name), expression.learnt
    if key not in memory:
        frame = table.frame
        with contextlib.suppress(InputError):  # the code may fail on rows that the model does not use
            if table.learnt is memory and all(name in frame for name in expression.variables):
                memory[key] = _as_column(expression, frame) if _reads_other_rows(expression, frame) else None
    if key not in memory:
        if _reads_other_rows(expression, table):
            raise _refusal(expression)
        memory[key] = None
    if memory[key] is not None and expression.takes_row_above:
        raise InputError(
            f"{expression.name} takes another row's value, whoever's it is. Make it a column of the data, or in a "
            "panel use lag()."
        )
    return memory[key]


def _as_column(expression: Expression, frame: Table) -> Any:
    with contextlib.suppress(InputError):
        if is_known(value := _run(expression, frame, {})).any():
            return value
    usable = _usable(expression, frame)  # missing values spoilt it
    value, place = _run(expression, frame.take(usable), {}), np.maximum(np.cumsum(usable) - 1, 0)
    return _each(value, lambda column: plain(pd.Series(column[place]).where(usable)))


def _reads_other_rows(expression: Expression, table: Table) -> bool:
    """Whether any row's value changes when it stands alone, among half of the others, or among far different ones."""
    if expression.names_other_rows:
        return True
    table = table.take(_usable(expression, table))
    if not len(table):
        return False
    state: State = {}
    whole = _columns(_run(expression, table, state))

    def differs(part: Table, rows: Ints) -> bool:
        found = _columns(_run(expression, part, state, quiet=True))
        return len(found) != len(whole) or not all(
            _agree(full[rows], few[: len(rows)]) for full, few in zip(whole, found, strict=True)
        )

    shuffled = np.random.default_rng(0).permutation(len(table))
    inputs = {name: table[name] for name in expression.variables}
    telling = np.unique([*shuffled[:4], *(row for column in (*inputs.values(), whole[0]) for row in _extremes(column))])
    try:
        for rows in (*(np.array([row, row]) for row in telling), *np.array_split(shuffled, min(2, len(table)))):
            if differs(table.take(rows), rows):
                return True
    except InputError:
        return True
    for row, sign in ((telling[0], -1), (telling[-1], 1)):
        crowd, others = table.take(np.full(_CROWD, row)), np.arange(_CROWD) > 0
        numbers = {name: crowd.numbers(name) for name, column in inputs.items() if is_numeric(column)}
        far = {name: x + sign * others * (1 + 10 * np.abs(x)) for name, x in numbers.items()}
        alone = crowd.assign(numbers)
        with contextlib.suppress(InputError):  # code may refuse such values
            near, moved = (_columns(_run(expression, t, state, quiet=True)) for t in (alone, crowd.assign(far)))
            if not all(_agree(one[:1], other[:1]) for one, other in zip(near, moved, strict=False)):
                return True
    return False


def _extremes(column: Column) -> Iterator[int]:
    """The rows at which a statistic of the column is most likely to show."""
    missing = is_missing(column)
    yield int(np.argmax(missing))
    if is_numeric(column) and not missing.all():
        yield from (int(np.nanargmin(column)), int(np.nanargmax(column)))


def _agree(one: Column, other: Column) -> bool:
    if is_numeric(one) and is_numeric(other):
        size = float(np.abs(one[np.isfinite(one)]).max(initial=0))
        return np.allclose(one, other, rtol=1e-10, atol=1e-13 * size, equal_nan=True)  # a sum's order may differ
    known = ~is_missing(one)
    return np.array_equal(known, ~is_missing(other)) and np.array_equal(
        np.asarray(one[known], dtype=object), np.asarray(other[known], dtype=object)
    )


def _columns(value: Any) -> list[Column]:
    value = value.values if isinstance(value, Categories) else value
    return list(value.values()) if isinstance(value, dict) else [value]


def _each(value: Any, change: Callable[[Column], Column]) -> Any:
    if isinstance(value, Categories):
        return Categories(change(value.values), value.contrasts, value.levels)
    return {field: change(column) for field, column in value.items()} if isinstance(value, dict) else change(value)


def _run(expression: Expression, table: Table, state: State, quiet: bool = False) -> Any:
    with warnings.catch_warnings(action="ignore") if quiet else contextlib.nullcontext():
        return _tidy(expression, expression.evaluate(table, state), len(table))


def _tidy(expression: Expression, value: Any, rows: int) -> Any:
    """Whatever the code returned as a `Column`, `Categories` of one, or a mapping of fields to floats."""
    if expression.column is not None:
        return value
    if isinstance(value, Categories):
        return Categories(_tidy(expression, value.values, rows), value.contrasts, value.levels)
    value, fields = unwrapped(value)
    if isinstance(value, np.ndarray) and value.ndim == 2:
        value = dict(zip(fields or range(value.shape[1]), value.T, strict=True))
    if isinstance(value, Mapping | pd.DataFrame):
        return {key: as_numbers(_tidy(expression, value[key], rows), expression.name) for key in value}
    if np.shape(value) != (rows,):
        raise InputError(f"The formula's {expression.name} does not give one value for each row.")
    return plain(value)
