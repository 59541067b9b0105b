"""The values of a formula's code on a table, whichever rows the table has.

Code that reads other rows, such as `x - x.mean()`, would change its meaning with every row that a model drops, sorts or
resamples. So it runs once, on the caller's frame, and its values then follow their rows as a column's do.
"""

import contextlib
import functools

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.column import Column, as_numbers, plain
from hsd.design.formula.expression import Expression, State
from hsd.design.formula.library import Categories
from hsd.design.formula.other_rows import reads_other_rows
from hsd.design.formula.running import Value, finite_rows, is_known, map_columns, run, usable_rows
from hsd.design.table import Table


def values_of(expression: Expression, table: Table, state: State) -> Value:
    """The value of a formula's expression on a table: a column, `Categories` of one, or several columns by name.

    Transforms such as `center` store what they learn, such as a mean, in an empty `state`, and reuse a full one. Code
    that reads other rows, as `x - x.mean()` does, gives the values that it had on the user's whole data frame, and
    refuses new or changed data.
    """
    frozen = _frozen_values(expression, table)
    if frozen is None:
        return run(expression, table, state)
    is_other_data = table.learnt is not expression.learnt
    if is_other_data or table.changes(expression.variables):
        raise _other_rows_error(expression)
    positions = table.positions
    return map_columns(frozen, lambda column: column[positions])


def is_rowwise(expression: Expression, table: Table) -> bool:
    """Whether each row's value of a formula's expression comes from that row alone, unlike that of `x - x.mean()`.

    If its text does not show that, it is tried out once on the data behind `table`.
    """
    return _frozen_values(expression, table) is None


def require_rowwise(expression: Expression, table: Table) -> None:
    """Refuse an expression that reads other rows, as `x - x.mean()` does, and so cannot run on changed data."""
    if not is_rowwise(expression, table):
        raise _other_rows_error(expression)


def evaluate_column(expression: Expression, table: Table) -> Column:
    """The values of an expression that must give one column, such as an outcome. They are missing where an input is."""
    if expression.column is not None:
        return table[expression.column]
    has_inputs = expression.inputs_known(table)
    state = expression.state(None)
    has_yet_to_learn = expression.learns and not state
    if has_yet_to_learn and is_rowwise(expression, table):
        # Its transforms must learn from the usable rows alone.
        run(expression, table.take(usable_rows(expression, table)), state)

    value = values_of(expression, table, state)
    if isinstance(value, dict):
        raise InputError(f"{expression.name} must give one column, not {len(value)}.")
    if isinstance(value, Categories):
        value = pd.Categorical(value.values)
    if has_inputs.all():
        return value
    return _missing_outside(value, has_inputs)


def evaluate_numbers(expression: Expression, table: Table) -> Floats:
    """The values of an expression that must give one column of numbers, as floats. They are NaN where an input is."""
    explain = functools.partial(table.why_not_numbers, expression.name)
    return as_numbers(evaluate_column(expression, table), expression.name, explain)


def known_values(expression: Expression, table: Table) -> Bools:
    """The rows of a table in which an expression's value is neither missing nor infinite."""
    if is_rowwise(expression, table):
        return finite_rows(expression, table)
    return is_known(values_of(expression, table, state={}))


def _other_rows_error(expression: Expression) -> InputError:
    """The error for an expression that reads other rows, such as `x - x.mean()`, when run on new or changed data."""
    return InputError(
        f"{expression.name} depends on other rows than its own, so it cannot be evaluated on changed data or on a "
        "model's own terms. Use center() or scale(), or make it a column of the data."
    )


def _frozen_values(expression: Expression, table: Table) -> Value | None:
    """For an expression that reads other rows, as `x - x.mean()` does, its values on the user's whole data frame.

    It is None for any other expression. The answer is found once, from the data behind `table`, and then remembered.
    Code that takes the row above, as `shift` does, is refused.
    """
    if expression.is_plain:
        return None
    key = ("rows", expression.name)
    if key not in expression.learnt:
        expression.learnt[key] = _freeze_if_needed(expression, table)
    frozen = expression.learnt[key]
    if frozen is not None and expression.takes_row_above:
        raise InputError(
            f"{expression.name} takes another row's value, whoever's it is. Make it a column of the data, or in a "
            "panel use lag()."
        )
    return frozen


def _freeze_if_needed(expression: Expression, table: Table) -> Value | None:
    """Test whether an expression reads other rows, as `x - x.mean()` does, and if so give its values. Else None.

    The values are for the user's whole data frame, of which `table` has some rows. If the code cannot be run on that
    frame, it is tested on `table` instead, where reading other rows is an `InputError`.
    """
    frame = table.frame
    is_models_data = table.learnt is expression.learnt
    if is_models_data and all(name in frame for name in expression.variables):
        with contextlib.suppress(InputError):  # the code may fail on rows that the model does not use
            if reads_other_rows(expression, frame):
                return _values_on_frame(expression, frame)
            return None
    if reads_other_rows(expression, table):
        raise _other_rows_error(expression)
    return None


def _values_on_frame(expression: Expression, frame: Table) -> Value:
    """The values of a formula's expression on `frame`, which has all the rows of the user's data.

    If missing inputs make it fail, or spoil every row, it runs only on the rows that have them, and is missing in the
    others.
    """
    with contextlib.suppress(InputError):
        value = run(expression, frame, state={})
        if is_known(value).any():
            return value

    usable = usable_rows(expression, frame)
    value = run(expression, frame.take(usable), state={})
    place_among_usable = np.maximum(np.cumsum(usable) - 1, 0)

    def on_all_rows(column: Column) -> Column:
        """Spread a column for the usable rows over all of the frame's rows, with missing values in the others."""
        return _missing_outside(column[place_among_usable], usable)

    return map_columns(value, on_all_rows)


def _missing_outside(column: Column, kept: Bools) -> Column:
    """The column with a missing value in every row where the mask `kept` is false."""
    return plain(pd.Series(column).where(kept))
