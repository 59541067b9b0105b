"""Runs a formula's code on a table as it stands, and brings whatever it returns into one of three forms."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd._types import Bools
from hsd.design.column import Column, as_numbers, is_missing, is_numeric, plain
from hsd.design.formula.expression import Expression, State
from hsd.design.formula.library import Categories, unwrapped
from hsd.design.table import Table

#: The value of an expression in each row: a `Column`, `Categories` of one, or a dictionary of fields to floats.
Value = Any


def run(expression: Expression, table: Table, state: State) -> Value:
    """An expression's value on the rows of a table. Its transforms learn into an empty `state`, or reuse a full one."""
    returned = expression.evaluate(table, state)
    return _as_value(expression, returned, len(table))


def run_quietly(expression: Expression, table: Table, state: State) -> Value:
    """An expression's value on a table of trial rows, without any warnings that its code gives there."""
    with warnings.catch_warnings(action="ignore"):
        return run(expression, table, state)


def _as_value(expression: Expression, returned: Any, row_count: int) -> Value:
    """Whatever an expression's code returned, as a `Column`, `Categories` of one, or a dictionary of fields."""
    if expression.column is not None:
        return returned
    if isinstance(returned, Categories):
        values = _as_value(expression, returned.values, row_count)
        return Categories(values, returned.contrasts, returned.levels)

    returned, field_names = unwrapped(returned)
    if isinstance(returned, np.ndarray) and returned.ndim == 2:
        field_names = field_names or range(returned.shape[1])
        returned = dict(zip(field_names, returned.T, strict=True))
    if isinstance(returned, Mapping | pd.DataFrame):
        fields = {}
        for name in returned:
            column = _as_value(expression, returned[name], row_count)
            fields[name] = as_numbers(column, expression.name)
        return fields
    if np.shape(returned) != (row_count,):
        raise InputError(f"The formula's {expression.name} does not give one value for each row.")
    return plain(returned)


def columns_of(value: Value) -> list[Column]:
    """The columns in an expression's value: one for each field, or else just one."""
    if isinstance(value, Categories):
        value = value.values
    if isinstance(value, dict):
        return list(value.values())
    return [value]


def map_columns(value: Value, change: Callable[[Column], Column]) -> Value:
    """An expression's value in the same form, with a `change` applied to each of its columns."""
    if isinstance(value, Categories):
        return Categories(change(value.values), value.contrasts, value.levels)
    if isinstance(value, dict):
        return {field: change(column) for field, column in value.items()}
    return change(value)


def is_known(value: Value) -> Bools:
    """The rows in which no column of an expression's value is missing or infinite."""
    known = []
    for column in columns_of(value):
        if is_numeric(column):
            known.append(np.isfinite(column))
        else:
            known.append(~is_missing(column))
    return np.logical_and.reduce(known)


def finite_rows(expression: Expression, table: Table) -> Bools:
    """The rows in which an expression is neither missing nor infinite, found without letting its transforms learn."""
    has_finite_inputs = np.ones(len(table), dtype=bool)
    try:
        returned = expression.evaluate(table, finite=has_finite_inputs)
        value = _as_value(expression, returned, len(table))
    except InputError:
        if expression.learns:  # the stand-in for a transform may be at fault. If not, the design will fail alike.
            return has_finite_inputs
        raise
    return has_finite_inputs & is_known(value)


def usable_rows(expression: Expression, table: Table) -> Bools:
    """The rows that have an expression's inputs, and would not spoil what its transforms learn."""
    usable = expression.inputs_known(table)
    if expression.learns and usable.any():
        usable[usable] = finite_rows(expression, table.take(usable))
    return usable
