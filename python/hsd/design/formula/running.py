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
    """The value of a formula's expression on a table: a column, `Categories` of one, or several columns by name.

    Transforms such as `center` store what they learn, such as a mean, in an empty `state`, and reuse a full one.
    """
    returned = expression.evaluate(table, state)
    return _as_value(expression, returned, len(table))


def run_quietly(expression: Expression, table: Table, state: State) -> Value:
    """The value of a formula's expression on `table`, with any warnings from the expression's code suppressed.

    It is for trial evaluations, whose warnings would only confuse the user. `state` holds what transforms such as
    `center` have learnt from the sample.
    """
    with warnings.catch_warnings(action="ignore"):
        return run(expression, table, state)


def _as_value(expression: Expression, returned: Any, row_count: int) -> Value:
    """What a formula's `expression` has `returned`, in one of three forms, checked to have `row_count` rows.

    The forms are a column, the `Categories` of a call of `C()`, and a dictionary of named columns, as for a spline.
    """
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
    """The columns in the value of a formula's expression, as a list: several for a spline or the like, else one."""
    if isinstance(value, Categories):
        value = value.values
    if isinstance(value, dict):
        return list(value.values())
    return [value]


def map_columns(value: Value, change: Callable[[Column], Column]) -> Value:
    """The value of a formula's expression with `change` applied to each of its columns.

    It keeps its form: a column, `Categories` of one, or a dictionary of several.
    """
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
    """A mask of the rows in which a formula's expression is neither missing nor infinite.

    Transforms that learn from the sample, such as `center`, are not run: only their inputs are checked.
    """
    has_finite_inputs = np.ones(len(table), dtype=bool)
    try:
        returned = expression.evaluate(table, finite=has_finite_inputs)
        value = _as_value(expression, returned, len(table))
    except InputError:
        # A transform that learns was replaced by a placeholder, which may have caused the error. An error with any
        # other cause will be raised again when the regressors are built.
        if expression.learns:
            return has_finite_inputs
        raise
    return has_finite_inputs & is_known(value)


def usable_rows(expression: Expression, table: Table) -> Bools:
    """A mask of the rows that have all the columns which a formula's expression needs.

    If it has a transform that learns from the sample, such as `center`, its values must be finite there too, since one
    infinite value would spoil a mean.
    """
    usable = expression.inputs_known(table)
    if expression.learns and usable.any():
        usable[usable] = finite_rows(expression, table.take(usable))
    return usable
