"""Finds by experiment whether a formula's code reads other rows than its own, as `x - x.mean()` does."""

import contextlib
from collections.abc import Iterator

import numpy as np

from hsd._errors import InputError
from hsd._types import Ints
from hsd.design.column import Column, is_missing, is_numeric
from hsd.design.formula.expression import Expression, State
from hsd.design.formula.running import columns_of, run, run_quietly, usable_rows
from hsd.design.table import Table

#: So many rows, drawn at random, are tried alone, beside those with extreme values.
_RANDOM_ROWS = 4
#: One row among so many equal ones lies 14 standard deviations out, and beyond the 99th percentile.
_CROWD = 200
#: Two runs may sum in different orders. So values agree within these shares of their own size and of the largest.
_RELATIVE_TOLERANCE = 1e-10
_TOLERANCE_OF_LARGEST = 1e-13


def reads_other_rows(expression: Expression, table: Table) -> bool:
    """Whether an expression's value in a row depends on other rows of the table, as that of `x - x.mean()` does.

    It tries whether a row's value changes when the row stands alone, among half of the others, or among far different
    ones. Transforms such as `center` learn once from the whole table, and so do not count as reading other rows.
    """
    if expression.names_other_rows:
        return True
    table = table.take(usable_rows(expression, table))
    if not len(table):
        return False
    trial = _Trial(expression, table)

    shuffled = np.random.default_rng(0).permutation(len(table))
    telling_rows = np.unique([*shuffled[:_RANDOM_ROWS], *trial.extreme_rows()])
    lone_rows = [np.array([row, row]) for row in telling_rows]  # each with only a copy of itself
    halves = np.array_split(shuffled, min(2, len(table)))
    try:
        if any(trial.changes_in_subset(rows) for rows in [*lone_rows, *halves]):
            return True
    except InputError:  # the code cannot even run without the other rows
        return True

    if trial.changes_in_far_crowd(telling_rows[0], direction=-1):
        return True
    return trial.changes_in_far_crowd(telling_rows[-1], direction=1)


class _Trial:
    """An expression's values on a whole table, to compare with its values when a row has other company."""

    def __init__(self, expression: Expression, table: Table) -> None:
        """Evaluate a formula's `expression` on the whole `table`, as the reference for runs on other sets of rows."""
        self._expression = expression
        self._table = table
        self._state: State = {}
        self._outputs = columns_of(run(expression, table, self._state))
        self._inputs = {name: table[name] for name in expression.variables}

    def extreme_rows(self) -> Iterator[int]:
        """The positions of rows likely to reveal whether the expression uses other rows, as x.fillna(x.mean()) does.

        It looks at each column that the expression reads, and at the first column of its result. For each it yields the
        row of the first missing value, or row 0 if none is missing. For numbers it also yields the rows of the least
        and the greatest.
        """
        for column in [*self._inputs.values(), self._outputs[0]]:
            missing = is_missing(column)
            yield int(np.argmax(missing))
            if is_numeric(column) and not missing.all():
                yield int(np.nanargmin(column))
                yield int(np.nanargmax(column))

    def changes_in_subset(self, rows: Ints) -> bool:
        """Whether the expression gives other values when run on these `rows` alone than it did in the whole table."""
        outputs = self._outputs_on(self._table.take(rows))
        if len(outputs) != len(self._outputs):
            return True
        pairs = zip(self._outputs, outputs, strict=True)
        return not all(_agree(in_whole[rows], in_subset) for in_whole, in_subset in pairs)

    def changes_in_far_crowd(self, row: int, direction: int) -> bool:
        """Whether the expression's value in a `row`, among copies of that row, changes when the copies move far off.

        Their numbers move up if `direction` is 1, and down if it is -1. That catches code which touches only outliers,
        such as clipping at a percentile.
        """
        crowd = self._table.take(np.full(_CROWD, row))
        signs = np.full(_CROWD, direction)
        signs[0] = 0  # the row itself stays where it is
        equal_inputs = {}
        far_inputs = {}
        for name, column in self._inputs.items():
            if is_numeric(column):
                values = crowd.numbers(name)
                equal_inputs[name] = values
                distance = 1 + 10 * np.abs(values)
                far_inputs[name] = values + signs * distance

        with contextlib.suppress(InputError):  # code may refuse such values
            among_equals = self._outputs_on(crowd.assign(equal_inputs))
            among_far = self._outputs_on(crowd.assign(far_inputs))
            pairs = zip(among_equals, among_far, strict=False)
            return not all(_agree(before[:1], after[:1]) for before, after in pairs)
        return False

    def _outputs_on(self, table: Table) -> list[Column]:
        """Evaluate the formula's expression on another `table`, and give the resulting columns.

        Transforms that learn from data keep what they learnt from the whole table: `center(x)` subtracts the same mean.
        """
        return columns_of(run_quietly(self._expression, table, self._state))


def _agree(first: Column, second: Column) -> bool:
    """Whether two columns have the same values, but for rounding, and are missing in the same rows."""
    if is_numeric(first) and is_numeric(second):
        finite_values = first[np.isfinite(first)]
        largest = float(np.abs(finite_values).max(initial=0))
        tolerance = _TOLERANCE_OF_LARGEST * largest
        return np.allclose(first, second, rtol=_RELATIVE_TOLERANCE, atol=tolerance, equal_nan=True)
    known = ~is_missing(first)
    if not np.array_equal(known, ~is_missing(second)):
        return False
    first_values = np.asarray(first[known], dtype=object)
    second_values = np.asarray(second[known], dtype=object)
    return np.array_equal(first_values, second_values)
