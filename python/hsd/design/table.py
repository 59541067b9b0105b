"""A read-only view of a data frame of any library, with columns in a few plain types."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import suggestion
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.design.column import Column, as_numbers, conformed, is_numeric, plain, widened
from hsd.design.precision import typed_like
from hsd.design.source import Source

#: The names of the columns that hsd adds for its own use begin with this, which no user's name does.
INTERNAL_PREFIX = "\0"
#: Before a column's name, it names the column that marks the rows which `impose` has set.
_IMPOSED = "\0imposed rows of "

#: How a column was last changed: given a value for each row by `assign`, or held at one value by `set_to`.
Change = Literal["assigned", "held"]


class _StoredColumn(NamedTuple):
    """A column as it is kept, before a table's rows are gathered from it."""

    values: Column
    #: For each row of the table, its position in `values`. None if the table has all of them, in order.
    rows: Ints | None


@dataclass(eq=False, repr=False)
class Table:
    """Some rows of the caller's frame, with any columns that hsd has added or changed, by name.

    Methods give new tables and leave this one as it is. `take` and `assign` copy no data: a column is gathered each
    time that it is asked for.

    A counterfactual value is set in one of two ways. `set_to` holds a whole column at one value, and `holds` reports
    that until the column is assigned again. `impose` sets chosen rows, which stay marked whatever is assigned later.
    """

    _source: Source
    #: The positions of this table's rows in the caller's frame. None if it has all of them, in order.
    _rows: Ints | None = None
    #: The columns that were added, or that replace the caller's.
    _added: dict[str, _StoredColumn] = field(default_factory=dict)
    _changes: dict[str, Change] = field(default_factory=dict)

    @staticmethod
    def of(data: Any) -> "Table":
        """A table of a pandas, Polars or PyArrow frame, or a mapping. Named levels of a pandas index are columns."""
        if isinstance(data, Table):
            return data
        return Table(Source(data))

    # Reading columns

    def __len__(self) -> int:
        if self._rows is None:
            return self._source.length
        return len(self._rows)

    def __contains__(self, name: object) -> bool:
        return name in self._added or name in self._source.names

    def __getitem__(self, name: str) -> Column:
        """The named column in this table's rows, with numbers in 64 bits."""
        column, rows = self._stored(name)
        if rows is not None:
            column = column[rows]
        return widened(column)

    def _stored(self, name: str) -> _StoredColumn:
        """The named column as it is kept, without gathering its rows. An unknown name is an `InputError`."""
        if not isinstance(name, str | int):
            raise InputError(f"Give the name of a column of the data, not a {type(name).__name__}.")
        if name in self._added:
            return self._added[name]
        return _StoredColumn(self._source.column(name), self._rows)

    def numbers(self, name: str) -> Floats:
        """The named column as floats, with NaN for missing. Text and dates are an `InputError`."""
        return as_numbers(self[name], name)

    def numeric_type(self, name: str) -> np.dtype | None:
        """The type of a column of numbers, without gathering it. None for any other column."""
        column = self._stored(name).values
        return column.dtype if is_numeric(column) else None

    def dtype(self, name: str) -> Any:
        """The NumPy or pandas type in which a column is stored, which may be narrower than the one it is read in."""
        return self._stored(name).values.dtype

    def is_surely_finite(self, name: str) -> bool:
        """Whether a column holds only finite numbers, by a quick test that gathers nothing.

        The answer may be false because of a row of the caller's frame that is not in this table.
        """
        column = self._stored(name).values
        if not is_numeric(column):
            return False
        return column.dtype.kind != "f" or bool(np.isfinite(column).all())

    def is_rounded(self, name: str) -> bool:
        """Whether a column came in single precision, and has more than the whole numbers which that holds exactly."""
        self._stored(name)  # the source learns a column's precision when it first reads it
        return name not in self._added and name in self._source.rounded

    def has_rounding(self, name: str) -> bool:
        """Whether a column carries the rounding errors of single precision.

        It does if it came so from the caller, or if it is an added column of numbers that is named after one that
        did, as a model's `lag(x)` and `mean(x)` are.
        """
        if name not in self._added:
            return name in self and self.is_rounded(name)
        if self.numeric_type(name) is None:
            return False
        return any(_mentions(name, str(rounded)) for rounded in self._source.rounded)

    @property
    def names(self) -> list[str]:
        """The names of the caller's columns, and then of the added ones."""
        names = [*self._source.names, *self._added]
        return list(dict.fromkeys(names))

    def to_frame(self, names: Iterable[str] | None = None) -> pd.DataFrame:
        """The named columns, or all, as a pandas frame under the caller's index. Index levels are not repeated."""
        if names is None:
            names = self.names
        columns = {name: self[name] for name in names if name not in self.index_names}
        return pd.DataFrame(columns, index=self.labels)

    # What all tables of one frame share

    @property
    def scope(self) -> dict[str, Any]:
        """The caller's functions and constants that formulas on these data have used. They travel with the table."""
        return self._source.scope

    @property
    def learnt(self) -> dict[Any, Any]:
        """What formulas have learnt from these data. It travels with the table, and so serves every refit."""
        return self._source.learnt

    @property
    def frame(self) -> "Table":
        """A table of all the caller's rows and columns, as they came."""
        return Table(self._source)

    def compact(self) -> "Table":
        """The table with only those of the caller's columns that have been read, to send to another process."""
        return replace(self, _source=self._source.compact())

    # Rows

    @property
    def index_names(self) -> list[Any]:
        """The name of each level of the caller's index, with None for a level that has none."""
        return list(self._source.labels.names)

    @property
    def labels(self) -> pd.Index:
        """The caller's index labels of the rows."""
        if self._rows is None:
            return self._source.labels
        return self._source.labels[self._rows]

    @property
    def positions(self) -> Ints:
        """Where each row stands in the caller's frame."""
        if self._rows is None:
            return np.arange(len(self))
        return self._rows

    def places_of(self, positions: Ints) -> Ints:
        """Where some rows of the caller's frame stand in this table: -1 for one that it lacks, and for -1 itself."""
        places = np.full(self._source.length + 1, -1)  # the extra last entry answers a position of -1
        places[self.positions] = np.arange(len(self))
        return places[positions]

    def take(self, rows: Ints | Bools) -> "Table":
        """The table of the rows at these positions, or where this mask holds."""
        if rows.dtype != bool:
            chosen = np.asarray(rows, dtype=np.int64)
        elif rows.all():
            return self
        else:
            chosen = np.flatnonzero(rows)

        # Columns that share one array of positions go on sharing one, so that each array is indexed once.
        narrowed_by_id: dict[int, Ints] = {}

        def narrowed(positions: Ints | None) -> Ints:
            if positions is None:
                return chosen
            key = id(positions)
            if key not in narrowed_by_id:
                narrowed_by_id[key] = positions[chosen]
            return narrowed_by_id[key]

        added = {}
        for name, stored in self._added.items():
            added[name] = _StoredColumn(stored.values, narrowed(stored.rows))
        return replace(self, _rows=narrowed(self._rows), _added=added)

    # Changing columns

    def relabel(self, columns: Mapping[str, Column]) -> "Table":
        """The table with these columns added or replaced, without counting that as a change of the data.

        It is for the ids and counts of resampled rows, which stay the rows that they were.
        """
        added = dict(self._added)
        for name, column in columns.items():
            added[name] = _StoredColumn(column, rows=None)
        return replace(self, _added=added)

    def assign(self, columns: Mapping[str, Column]) -> "Table":
        """The table with these columns added or replaced. Each has a value for every row of this table."""
        changes = dict(self._changes)
        for name in columns:
            changes[name] = "assigned"
        return replace(self.relabel(columns), _changes=changes)

    def set_to(self, values: Mapping[str, Any]) -> "Table":
        """The table with each named column held at one value, of the column's own type."""
        added = dict(self._added)
        changes = dict(self._changes)
        always_first = np.zeros(len(self), dtype=np.int64)  # every row reads the one value that is stored
        for name, value in values.items():
            if name not in self:
                raise InputError(f"The data have no column {name!r}. {suggestion(name, self.names)}")
            if np.ndim(value) != 0 or pd.isna(value):
                raise InputError(f"{name} must be held at a single value, not {value!r}.")
            single_value = self.as_values_of(name, pd.Series([value]))
            added[name] = _StoredColumn(single_value, always_first)
            changes[name] = "held"
        return replace(self, _added=added, _changes=changes)

    def impose(self, columns: Mapping[str, Column], rows: Bools | None = None) -> "Table":
        """The table with new columns, whose values in these rows, or in all, are marked as set for a counterfactual.

        A design takes such a value as it is, even where the row's own was missing and had been predicted.
        """
        if rows is None:
            rows = np.ones(len(self), dtype=bool)
        marks = {}
        for name in columns:
            marks[_IMPOSED + name] = rows | self.imposed_rows([name])
        return self.assign(columns).relabel(marks)

    def as_values_of(self, name: str, values: Any) -> Column:
        """New values for the named column, in the type and the precision in which its present values were read."""
        column = self._stored(name).values
        new_column = conformed(plain(values), column.dtype, name)
        return typed_like(column, new_column)

    def changes(self, names: Iterable[str]) -> set[Change]:
        """The ways in which any of the named columns of the caller's have been changed: "assigned" and "held"."""
        callers_columns = (name for name in names if name in self._source.names)
        return {self._changes[name] for name in callers_columns if name in self._changes}

    def holds(self, names: Iterable[str]) -> bool:
        """Whether `set_to` holds any of the named columns at one value."""
        return any(self._changes.get(name) == "held" for name in names)

    def imposed_rows(self, names: Iterable[str]) -> Bools:
        """The rows in which `impose` has set any of the named columns."""
        rows = np.zeros(len(self), dtype=bool)
        for name in names:
            mark = _IMPOSED + name
            if mark in self._added:
                rows |= self[mark]
        return rows


def _mentions(text: str, word: str) -> bool:
    """Whether the text has this word, other than as a part of a longer one."""
    whole_word = rf"(?<!\w){re.escape(word)}(?!\w)"  # for x, it matches in "lag(x)" but not in "lag(tax)"
    return re.search(whole_word, text) is not None
