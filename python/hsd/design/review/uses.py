"""What a model tells the review of its formulas, and the columns of the user's data that those come down to."""

import enum
import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._types import Bools, Ints
from hsd.design.column import Column, factorize
from hsd.design.formula import Expression
from hsd.design.table import Table


class Role(enum.Enum):
    """The part that some expressions play in a model."""

    REGRESSOR = enum.auto()
    #: What a regressor is made from, as lag(x) is from x.
    INPUT = enum.auto()
    OUTCOME = enum.auto()
    #: An outcome of which the order of the levels matters.
    ORDERED_OUTCOME = enum.auto()


class Use(NamedTuple):
    """Some expressions of a model's formulas, such as `x` and `log(z)`, and the rows in which the model reads them."""

    expressions: Sequence[Expression]
    #: A mask over the rows of the table under review.
    rows: Bools
    role: Role = Role.REGRESSOR


class Tally(NamedTuple):
    """The distinct values of a column in their order, and the number of rows that have each."""

    levels: pd.Index
    counts: Ints

    @staticmethod
    def of(column: Column) -> "Tally":
        """The tally of a column's values. Missing ones do not count."""
        codes, levels = factorize(column)
        return Tally(levels, np.bincount(codes[codes >= 0], minlength=len(levels)))


@dataclass
class Variable:
    """A column that a model reads, with all the ways in which it does."""

    name: str
    #: The column of the user's data that it is, or from which it was made, as lag(x) is from x.
    source: str
    #: Its values in the rows in which any expression reads it.
    values: Column
    #: The expressions that read it.
    readers: list[Expression]
    #: The roles in which it stands alone in a formula, outside any code.
    plain_roles: set[Role]

    @functools.cached_property
    def tally(self) -> Tally:
        """Its distinct values, with their numbers of rows."""
        return Tally.of(self.values)

    @property
    def is_only_categorised(self) -> bool:
        """Whether it stands nowhere but in `C()`, so that each of its values has a dummy of its own or is the base."""
        return all(reader.categorised == self.name for reader in self.readers)

    def is_singled_out(self, value: Any) -> bool:
        """Whether the formula writes out this value, as `I(x == -9)` does, so that the user must know of it."""
        as_whole_word = re.compile(rf"(?<![\w.]){re.escape(str(value))}(?![\w.])")
        codes = [reader.name for reader in self.readers if reader.column is None]
        return any(as_whole_word.search(code) for code in codes)


def variables_in(table: Table, uses: Sequence[Use]) -> Iterator[Variable]:
    """One `Variable` for each column of the table that the `uses` read, so that no column is reported twice.

    They come one at a time, since the values of all together would take as much memory as the design matrix.
    """
    rows: dict[str, Bools] = {}
    readers: dict[str, list[Expression]] = {}
    plain_roles: dict[str, set[Role]] = {}
    for use in uses:
        for expression in use.expressions:
            for name in expression.variables:
                rows[name] = rows[name] | use.rows if name in rows else use.rows
                readers.setdefault(name, []).append(expression)
                roles = plain_roles.setdefault(name, set())
                if expression.column == name:
                    roles.add(use.role)

    for name, is_read in rows.items():
        values = table[name] if is_read.all() else table[name][is_read]
        source = next(iter(table.columns_behind(name)), name)
        yield Variable(name, source, values, readers[name], plain_roles[name])
