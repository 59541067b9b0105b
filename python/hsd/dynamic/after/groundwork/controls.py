"""The part of the index that stands in for the person effect."""

from typing import Any, NamedTuple

import numpy as np

from hsd._types import Bools, Floats
from hsd.design.column import Column, factorize
from hsd.design.matrix import Design
from hsd.design.table import Table

#: The share of the weight at or below a median. It is a little under one half, so that rounding cannot break a tie.
_HALF = 0.5 - 1e-9


class ControlColumns(NamedTuple):
    """What the controls, such as mean(x) and first(y), add to the columns of an equation."""

    #: Marks the equation's columns that read a control.
    reads_control: Bools
    #: What the controls add to each of those, up to a constant, with shape (marked columns, rows).
    columns: Floats


def control_columns(design: Design, controls: list[str], table: Table, weights: Floats) -> ControlColumns:
    """The part of an equation's regressors that proxies for the person effect, through `controls` such as mean(x).

    The result marks the columns of `design` that use a control, and has that part of each in the rows of `table`. A
    column made only of controls counts in full. One that also uses other variables, such as I(x - mean(x)) or
    x:first(y), counts less the value that it would have with the controls at their medians. Those medians use the rows'
    `weights`.
    """
    reads_control = design.reading(controls)
    controlled = design.keeping(reads_control)
    columns = controlled.columns(table)

    other_variables = [name for name in controlled.variables if name not in controls]
    is_mixed = controlled.reading(other_variables)
    if is_mixed.any():
        used_controls = [name for name in controlled.variables if name in controls]
        median_table = _at_medians(table, used_controls, weights)
        columns[is_mixed] -= controlled.keeping(is_mixed).columns(median_table)
    return ControlColumns(reads_control, columns)


def _at_medians(table: Table, names: list[str], weights: Floats) -> Table:
    """The table with the named columns held at their weighted medians.

    Each median is a value that some row has, so that a column may be a category.
    """
    medians = {name: weighted_median(table[name], weights) for name in names}
    return table.set_to(medians)


def weighted_median(column: Column, weights: Floats) -> Any:
    """The lowest of a column's values that has at least half of the rows' `weights` at or below it."""
    codes, values = factorize(column)
    cumulative_weight = np.cumsum(np.bincount(codes, weights))
    middle = np.searchsorted(cumulative_weight, cumulative_weight[-1] * _HALF)
    return values[middle]
