"""Codes for no answer, such as -9 or "refused", with which surveys fill the rows of those who did not respond."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats
from hsd.design.column import is_missing, is_numeric
from hsd.design.panel import Panel
from hsd.design.table import Table

#: A number is plausible up to this share of the range of those seen, beyond either end of that range.
_PLAUSIBLE_MARGIN = 0.4


def are_implausible(values: Floats, seen: Floats) -> Bools:
    """Which finite values lie far beyond those seen, or below 0 where none of those does."""
    seen = seen[np.isfinite(seen)]
    if not len(seen) or not (margin := _PLAUSIBLE_MARGIN * np.ptp(seen)):
        return np.zeros(len(values), dtype=bool)
    low = seen.min() - margin
    if seen.min() >= 0:  # the range of an income is so wide that a margin would admit -9
        low = max(low, 0.0)
    return np.isfinite(values) & ((values < low) | (values > seen.max() + margin))


@dataclass(frozen=True)
class Codes:
    """By column, the values that the sample has only in rows that cannot be used, and that seem to be codes."""

    values: Mapping[str, list[object]] = field(default_factory=dict)

    @staticmethod
    def of(
        table: Table, panel: Panel, names: Collection[str], categorised: Collection[str], seen: Bools, is_blank: Bools
    ) -> "Codes":
        """The codes in these columns, judged by the `seen` rows. Numbers in `categorised` columns stand for levels.

        In a wave that `is_blank`, nobody has an outcome. It may have a level of its own, and any value of a number
        that depends on time alone, such as a trend.
        """
        values = {}
        for name in names:
            column = table[name]
            is_code = np.zeros(len(table), dtype=bool)
            if is_numeric(column):
                numbers = table.numbers(name)
                is_code |= are_implausible(numbers, numbers[seen])
                if is_code[is_blank].any() and panel.take(seen).is_of_time_alone(numbers[seen]):
                    is_code &= ~is_blank
            if name in categorised or isinstance(column, pd.Categorical) or column.dtype == object:
                is_known_level = pd.Series(column).isin(pd.unique(column[seen])).to_numpy()
                is_code |= ~is_blank & ~is_missing(column) & ~is_known_level
            if is_code.any():
                values[name] = list(pd.unique(column[is_code]))
        return Codes(values)

    def rows(self, table: Table) -> Bools:
        """The rows that have one of them."""
        has_code = np.zeros(len(table), dtype=bool)
        for name, codes in self.values.items():
            has_code |= pd.Series(table[name]).isin(codes).to_numpy()
        return has_code
