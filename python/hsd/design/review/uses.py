"""What a model tells the review of its formulas, and the columns of the user's data that those come down to."""

import enum
import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._types import Bools, Ints
from hsd.design.column import Column, Factorized, factorize
from hsd.design.formula import Expression
from hsd.design.table import Table


class Role(enum.Enum):
    """The part that some expressions play in a model."""

    REGRESSOR = enum.auto()
    #: What the model makes a regressor from, as it makes lag(x) from x.
    INPUT = enum.auto()
    OUTCOME = enum.auto()
    #: An outcome of which the order of the levels matters.
    ORDERED_OUTCOME = enum.auto()
    #: An outcome of which each value is a state of its own.
    UNORDERED_OUTCOME = enum.auto()


class Use(NamedTuple):
    """Some expressions of a model's formulas, such as `x` and `log(z)`, and the rows in which the model reads them."""

    expressions: Sequence[Expression]
    #: A mask over the rows of the table under review.
    rows: Bools
    role: Role = Role.REGRESSOR
    #: Values that the user has named as real, as by a Tobit's left=-9. They are no codes.
    real_values: Sequence[float] = ()
    #: The state of an unordered outcome against which the others are measured.
    base: Any = None


class Tally(NamedTuple):
    """The distinct values of a column in their order, and the number of rows that have each."""

    levels: pd.Index
    counts: Ints

    @staticmethod
    def of(column: Factorized) -> "Tally":
        """The tally of a column that has been factorized. Missing values do not count."""
        codes, levels = column
        return Tally(levels, np.bincount(codes[codes >= 0], minlength=len(levels)))


@dataclass
class Usage:
    """All the ways in which a model reads one column of the user's data, x, either itself or through lag(x)."""

    #: A mask of the rows whose x it reads.
    rows: Bools
    #: The formulas' expressions that read it, such as `x`, `C(x)` and `I(lag(x) > 0)`.
    readers: list[Expression] = field(default_factory=list)
    #: The role of the outcome, if x itself is one.
    outcome_role: Role | None = None
    #: A regressor that is x or its lag as it stands, outside any code, and is not a column of numbers.
    bare_categories: str | None = None
    #: Its values that the user has named as real.
    real_values: list[float] = field(default_factory=list)
    #: Its base state, if it is an unordered outcome.
    base: Any = None

    def add(self, expression: Expression, use: Use, table: Table) -> None:
        """Record that this expression, one of a `use`, reads the column. `table` has the expression's variables."""
        role = use.role
        is_bare = expression.column is not None
        if is_bare and role is Role.INPUT:  # the expressions that read lag(x) tell how x is used
            return
        self.readers.append(expression)
        if is_bare and role is not Role.REGRESSOR:
            self.outcome_role = role
            self.real_values += use.real_values
            self.base = use.base
        elif is_bare and table.numeric_type(expression.variables[0]) is None:
            self.bare_categories = expression.name

    @property
    def is_only_categorised(self) -> bool:
        """Whether the column stands nowhere but in `C()`, so that each value has a dummy of its own or is the base."""
        return all(reader.categorised is not None for reader in self.readers)

    @property
    def has_chosen_base(self) -> bool:
        """Whether every expression that reads the column names a base level, as `C(x, contr.treatment(2))` does."""
        names_base = re.compile(r"treatment\(\s*[^\s)]|\blevels\s*=")
        return all(names_base.search(reader.name) for reader in self.readers)

    def singles_out(self, value: Any) -> bool:
        """Whether a regressor's code tests for this value, as `I(x == -9)` does, so that the user must know of it."""
        written = rf"""['"]?(?<![\w.-]){re.escape(str(value))}(?![\w.])"""
        test_for_value = re.compile(rf"[=!]=\s*{written}|\b(isin|replace)\(.*{written}")
        return self.outcome_role is None and any(test_for_value.search(reader.name) for reader in self.readers)


@dataclass
class Variable:
    """A column of the user's data under review."""

    name: str
    #: Its values in the rows in which the model reads it.
    values: Column
    usage: Usage

    @functools.cached_property
    def tally(self) -> Tally:
        """Its distinct values, with their numbers of rows."""
        return Tally.of(factorize(self.values))


def variables_in(table: Table, uses: Sequence[Use]) -> Iterator[Variable]:
    """One `Variable` for each column of the user's data that the `uses` read, so that none is reported twice.

    They come one at a time, since the values of all together would take as much memory as the design matrix.
    """
    usages = _usages_with_rows(table, uses)
    for use in uses:
        for expression in use.expressions:
            for name in expression.variables:
                for column in filter(usages.__contains__, table.columns_behind(name)):
                    usages[column].add(expression, use, table)

    for name, usage in usages.items():
        values = table[name] if usage.rows.all() else table[name][usage.rows]
        yield Variable(name, values, usage)


def _usages_with_rows(table: Table, uses: Sequence[Use]) -> dict[str, Usage]:
    """For each column of the user's data that the `uses` name, a `Usage` that has only the rows which read it.

    A column that the model made, such as lag(x), has none. Its rows of x come from a use in the role `INPUT`.
    """
    users_frame = table.frame
    usages: dict[str, Usage] = {}
    for use in uses:
        for expression in use.expressions:
            for name in expression.variables:
                if name in usages:
                    usages[name].rows = usages[name].rows | use.rows
                elif name in users_frame:
                    usages[name] = Usage(use.rows)
    return usages
