"""Columns that an outcome pins down, as being at home does the dummy for being at school."""

import numpy as np

from hsd._types import Floats

#: A column is pinned only if chance alone would have moved it from its value in so many rows.
_EXPECTED_ROWS = 20
#: It may still move in this share of those, as slips of coding make it.
_SLIPS = 0.02


def is_pinned(column: Floats, outcome: Floats) -> bool:
    """Whether the outcome fixes a regressor's `column`, as being at work fixes the dummy for being at school at 0.

    It does if, for some level of the outcome, the column is nearly constant in the rows with that level, or in the rows
    with any other level, although it varies enough overall that chance cannot explain this.
    """
    known = ~np.isnan(column) & ~np.isnan(outcome)
    column = column[known]
    outcome = outcome[known]
    levels, counts = np.unique(outcome, return_counts=True)
    for level in levels[counts >= _EXPECTED_ROWS]:
        for values in (column[outcome == level], column[outcome != level]):
            if len(values) and _keeps_one_value(values, column):
                return True
    return False


def _keeps_one_value(values: Floats, column: Floats) -> bool:
    """Whether `values`, a subset of `column`, are nearly all equal, though many in a random subset would differ."""
    usual = np.median(values)
    expected = len(values) * np.mean(column != usual)
    return bool(expected >= _EXPECTED_ROWS and np.count_nonzero(values != usual) <= _SLIPS * expected)
