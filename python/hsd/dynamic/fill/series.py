"""The values of the data that are predicted in unseen periods: whole factors of the formula, or their variables."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats
from hsd.design.column import Column, factorize, is_missing
from hsd.design.formula import Expression, Factor, evaluate_column, known_rows
from hsd.design.table import Table
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summing import summed_roles
from hsd.dynamic.history.terms import History
from hsd.dynamic.history.timeline import Timeline


def dummies(column: Column, levels: pd.Index) -> Floats:
    """The 0/1 dummies of a categorical `column`, with shape (rows, `levels`).

    A row is all NaN if its value is missing, or is none of the levels.
    """
    codes, present = factorize(column)
    position = {level: k for k, level in enumerate(levels.tolist())}
    # The place -1, for missing values and other levels, picks the last row below, which is NaN.
    places = np.array([*(position.get(level, -1) for level in present.tolist()), -1])
    return np.vstack([np.eye(len(levels)), np.full(len(levels), np.nan)])[places[codes]]


class Reading(NamedTuple):
    """A series in the rows of a table."""

    #: One column of numbers, or a dummy for each level. NaN where the series is missing, or has another level.
    values: Floats
    #: Those other levels, and None in the other rows.
    other_levels: np.ndarray


@dataclass(frozen=True)
class Series(ABC):
    """A regressor, or a part of one, that is predicted where a row lacks it. `name` is unique within a model."""

    name: str
    expression: Expression
    #: None for numbers.
    levels: pd.Index | None
    #: The history term of `expression` through which the formula reads it. None if it reads each period's own value.
    term: History | None

    @abstractmethod
    def _column(self, table: Table) -> Column:
        """This regressor's number or level in each row of `table`, in which none of its variables is missing."""

    def read(self, table: Table) -> Reading:
        """This regressor's value in each row of `table`, as one column of numbers or as a dummy for each level.

        The result's `values` are NaN in a row that lacks the regressor, or whose level is not among `self.levels`. Its
        `other_levels` has that unknown level in such a row, and None elsewhere.
        """
        known = known_rows(self.expression, table)
        values = np.full((len(table), 1 if self.levels is None else len(self.levels)), np.nan)
        other_levels = np.full(len(table), None)
        if not known.any():
            return Reading(values, other_levels)
        column = self._column(table.take(known))
        if self.levels is None:
            values[known, 0] = column
            return Reading(values, other_levels)
        values[known] = dummies(column, self.levels)
        has_other_level = np.isnan(values[known, 0])
        other_levels[np.flatnonzero(known)[has_other_level]] = np.asarray(column[has_other_level], dtype=object)
        return Reading(values, other_levels)

    def through(self, term: History | None, values: Floats, paths: Paths) -> Floats:
        """Apply a history `term`, such as a lag, to `values` that stand for this regressor, such as its predictions.

        `values` has a row for each row of `paths`, and each of its columns is treated alone. An entry counts as missing
        where the regressor itself is missing, and in rows that the model bars from later rows' history terms. If `term`
        is None, the values are returned unchanged.
        """
        if term is None:
            return values
        lends: Bools = summed_roles(paths.roles).lends & ~is_missing(evaluate_column(self.expression, paths.table))
        timeline = Timeline.of(paths.panel, lends)
        return np.column_stack([term.column(np.where(lends, column, np.nan), timeline, False) for column in values.T])


@dataclass(frozen=True)
class FactorSeries(Series):
    """A factor of the formula such as `x`, `log(x)` or `C(region)`, or one field of a factor such as `bs(x)`.

    One that reads a lag alone, as `C(lag(region))` does, is the lag of the same code on each period's own value.
    """

    factor: Factor
    field: int = 0

    def _column(self, table: Table) -> Column:
        """The value of an expression in the formula, such as log(x) or C(x), in each row of `table`.

        A categorical expression gives its level. A numeric one gives its column `self.field`, with NaN where that is
        not finite. A lag is replaced by the current value, so that log(lag(x)) gives log(x).
        """
        if self.term is not None:
            table = table.assign({self.term.name: evaluate_column(self.expression, table)})
        if self.levels is not None:
            return self.factor.value(table)
        numbers = self.factor.numbers(table)[self.field]
        return np.where(np.isfinite(numbers), numbers, np.nan)


@dataclass(frozen=True)
class VariableSeries(Series):
    """A column that a factor's code reads: one of the data, or a history term of a regressor, such as `lag(x)`."""

    variable: str
    #: The distinct values that the column has in the rows seen, in order. Code is run on no others.
    support: Column

    def _column(self, table: Table) -> Column:
        """The variable's value in each row of a table. For a history term such as lag(x), it is that of x itself."""
        return evaluate_column(self.expression, table)
