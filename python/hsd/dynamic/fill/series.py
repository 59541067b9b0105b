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
from hsd.dynamic.history.terms import History
from hsd.dynamic.history.timeline import Timeline


def dummies(column: Column, levels: pd.Index) -> Floats:
    """A row for each value and a column for each level. A value that is none of the levels has a row of NaN."""
    codes, present = factorize(column)
    position = {level: k for k, level in enumerate(levels.tolist())}
    places = np.array([*(position.get(level, -1) for level in present.tolist()), -1])
    return np.vstack([np.eye(len(levels)), np.full(len(levels), np.nan)])[places[codes]]


class Reading(NamedTuple):
    """A series in the rows of a table."""

    #: One column of numbers, or a dummy for each level. NaN where the series is missing, or has another level.
    values: Floats
    #: Those other levels, and None in the other rows.
    strange: np.ndarray


@dataclass(frozen=True)
class Series(ABC):
    """Something that a row may have or lack. `name` tells it from the others of a model."""

    name: str
    expression: Expression
    #: None for numbers.
    levels: pd.Index | None

    @abstractmethod
    def _column(self, table: Table) -> Column:
        """Its values in rows that have them all."""

    def read(self, table: Table) -> Reading:
        known = known_rows(self.expression, table)
        values = np.full((len(table), 1 if self.levels is None else len(self.levels)), np.nan)
        strange = np.full(len(table), None)
        if not known.any():
            return Reading(values, strange)
        column = self._column(table.take(known))
        if self.levels is None:
            values[known, 0] = column
            return Reading(values, strange)
        values[known] = dummies(column, self.levels)
        is_strange = np.isnan(values[known, 0])
        strange[np.flatnonzero(known)[is_strange]] = np.asarray(column[is_strange], dtype=object)
        return Reading(values, strange)

    @property
    def timing(self) -> History | None:
        """The history term through which the formula reads it, without its name and argument. None if directly."""
        return None

    def as_read(self, values: Floats, paths: Paths) -> Floats:
        """Columns of values by period, in the rows in which the formula reads them."""
        return values


@dataclass(frozen=True)
class FactorSeries(Series):
    """A factor of the formula such as `x`, `log(x)` or `C(region)`, or one field of a factor such as `bs(x)`."""

    factor: Factor
    field: int = 0

    def _column(self, table: Table) -> Column:
        return self.factor.numbers(table)[self.field] if self.levels is None else self.factor.value(table)


@dataclass(frozen=True)
class VariableSeries(Series):
    """A column that a factor's code reads: one of the data, or a history term of a regressor, such as `lag(x)`."""

    variable: str
    #: The distinct values that the column has in the rows seen, in order. Code is run on no others.
    support: Column
    #: If it is a history term: that, of which `expression` is the argument.
    term: History | None = None

    def _column(self, table: Table) -> Column:
        return evaluate_column(self.expression, table)

    @property
    def timing(self) -> History | None:
        return None if self.term is None else self.term.anonymous

    def as_read(self, values: Floats, paths: Paths) -> Floats:
        if self.term is None:
            return values
        lends: Bools = ~is_missing(evaluate_column(self.expression, paths.table))
        timeline = Timeline.of(paths.panel, lends)
        return np.column_stack([self.term.column(np.where(lends, one, np.nan), timeline, False) for one in values.T])
