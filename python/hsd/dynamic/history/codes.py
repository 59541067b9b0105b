"""Codes for no answer, such as -9 or "refused", with which surveys fill the rows of those who did not respond.

Unlike the review of a sample, which only warns, this decides whether a row without an outcome lends its regressors to a
summed gap. It has the usable rows to judge by, and so needs no list of the forms that codes take.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats
from hsd.design.column import Column, is_missing, is_numeric
from hsd.design.panel import Panel
from hsd.design.table import Table

#: A number is plausible up to this share of the range of those seen, beyond either end of that range.
_PLAUSIBLE_MARGIN = 0.4


@dataclass(frozen=True)
class Codes:
    """The values that seem to be codes for no answer, since a sample has them only in rows that cannot be used."""

    #: The codes of each column that has any, by the column's name.
    values: Mapping[str, list[object]] = field(default_factory=dict)

    @staticmethod
    def of(
        table: Table,
        panel: Panel,
        names: Collection[str],
        categorised: Collection[str],
        is_seen: Bools,
        in_blank_wave: Bools,
    ) -> "Codes":
        """Find codes for no answer, such as -9, in the named columns: values unlike all those of the `is_seen` rows.

        `is_seen` marks the rows that the model can use. Numbers in the `categorised` columns stand for levels.
        `in_blank_wave` marks the rows at times when nobody has an outcome. There a new level is no code, and nor is a
        new value of a number that depends on time alone, such as a trend.
        """
        codes_by_column = {}
        for name in names:
            column = table[name]
            is_code = np.zeros(len(table), dtype=bool)
            if is_numeric(column):
                is_code |= _are_numeric_codes(table.numbers(name), panel, is_seen, in_blank_wave)

            has_levels = name in categorised or isinstance(column, pd.Categorical) or column.dtype == object
            if has_levels:
                is_code |= _are_new_levels(column, is_seen) & ~in_blank_wave

            if is_code.any():
                codes_by_column[name] = list(pd.unique(column[is_code]))
        return Codes(codes_by_column)

    def rows(self, table: Table) -> Bools:
        """Marks the rows of a table that have a code for no answer in any column."""
        has_code = np.zeros(len(table), dtype=bool)
        for name, codes in self.values.items():
            column = pd.Series(table[name])
            has_code |= column.isin(codes).to_numpy()
        return has_code


def _are_implausible(values: Floats, seen: Floats) -> Bools:
    """Marks the finite `values` that lie far beyond the `seen` values, or below 0 where no seen value does."""
    seen = seen[np.isfinite(seen)]
    if len(seen) == 0:
        return np.zeros(len(values), dtype=bool)
    margin = _PLAUSIBLE_MARGIN * np.ptp(seen)
    if margin == 0:
        return np.zeros(len(values), dtype=bool)

    lowest = seen.min() - margin
    highest = seen.max() + margin
    if seen.min() >= 0:
        # The range of an income is so wide that a margin would admit -9.
        lowest = max(lowest, 0.0)
    is_outside = (values < lowest) | (values > highest)
    return np.isfinite(values) & is_outside


def _are_numeric_codes(numbers: Floats, panel: Panel, is_seen: Bools, in_blank_wave: Bools) -> Bools:
    """Marks the `numbers` of a column that seem to be a survey's codes for no answer, such as an income of -9.

    They are implausible beside the values in the `is_seen` rows, which the model can use. `in_blank_wave` marks the
    rows at times when nobody has an outcome. If the column depends on time alone in the `panel`, as a trend does, new
    values are to be expected in those rows, and are not marked.
    """
    seen_numbers = numbers[is_seen]
    is_code = _are_implausible(numbers, seen_numbers)
    if is_code[in_blank_wave].any() and panel.take(is_seen).is_of_time_alone(seen_numbers):
        return is_code & ~in_blank_wave
    return is_code


def _are_new_levels(column: Column, is_seen: Bools) -> Bools:
    """Marks the values of a column that are not missing, and that none of the `is_seen` rows has."""
    seen_levels = pd.unique(column[is_seen])
    is_seen_level = pd.Series(column).isin(seen_levels).to_numpy()
    return ~is_missing(column) & ~is_seen_level
