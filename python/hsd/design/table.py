"""A read-only view of a data frame of any library, with columns in a few plain types."""

import functools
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
from hsd.design.text_numbers import why_not_numbers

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
        """The number of rows."""
        if self._rows is None:
            return self._source.length
        return len(self._rows)

    def __contains__(self, name: object) -> bool:
        """Whether the table has a column of this name, from the user's frame or added since."""
        return name in self._added or name in self._source.names

    def __getitem__(self, name: str) -> Column:
        """The named column in this table's rows, with numbers in 64 bits."""
        column, rows = self._stored(name)
        if rows is not None:
            column = column[rows]
        return widened(column)

    def _stored(self, name: str) -> _StoredColumn:
        """The array behind the named column, and the positions of this table's rows in it (None for all, in order).

        Nothing is copied. An unknown name is an `InputError`.
        """
        if not isinstance(name, str | int):
            raise InputError(f"Give the name of a column of the data, not a {type(name).__name__}.")
        if name in self._added:
            return self._added[name]
        return _StoredColumn(self._source.column(name), self._rows)

    def numbers(self, name: str) -> Floats:
        """The named column as floats, with NaN for missing. Text and dates are an `InputError`."""
        return as_numbers(self[name], name, explain=functools.partial(self.why_not_numbers, name))

    def why_not_numbers(self, name: str) -> str:
        """Sentences on what keeps a column, or a term such as `log(x)`, from being numbers, and what to do about it.

        They quote the cells of the user's whole frame. The text is empty if all the columns behind `name` are numeric.
        """
        texts = [column for column in self.columns_behind(name) if self.frame.numeric_type(column) is None]
        return " ".join(why_not_numbers(column, self._source.as_given(column)) for column in texts)

    def numeric_type(self, name: str) -> np.dtype | None:
        """The dtype in which the named column is stored if it holds numbers or booleans, and otherwise None."""
        column = self._stored(name).values
        return column.dtype if is_numeric(column) else None

    def dtype(self, name: str) -> Any:
        """The type in which the named column is stored. It may be float32, say, where `table[name]` gives float64."""
        return self._stored(name).values.dtype

    def is_surely_finite(self, name: str) -> bool:
        """Whether the named column holds only finite numbers, by a quick test that does not copy out this table's rows.

        True is certain. False may be due to a row of the user's frame that is not in this table.
        """
        column = self._stored(name).values
        if not is_numeric(column):
            return False
        return column.dtype.kind != "f" or bool(np.isfinite(column).all())

    def is_rounded(self, name: str) -> bool:
        """Whether the named column came from the user in single precision, with values that this may have rounded.

        Small whole numbers are exact, and do not count. Nor does a column that hsd has added or replaced.
        """
        self._stored(name)  # the source learns a column's precision when it first reads it
        return name not in self._added and name in self._source.rounded

    def has_rounding(self, name: str) -> bool:
        """Whether the named column carries the rounding errors of single precision.

        It does if the user's frame had it in float32, with values that may be rounded. So does a numeric column that
        hsd added, if its name mentions such a column, as `lag(x)` and `mean(x)` mention x.
        """
        if name not in self._added:
            return name in self and self.is_rounded(name)
        if self.numeric_type(name) is None:
            return False
        return not self._source.rounded.isdisjoint(self.columns_behind(name))

    def columns_behind(self, name: str) -> list[str]:
        """The columns of the user's frame from which the named thing is made: x for `x`, `lag(x)` or `log(x)`."""
        if name in self._source.names:
            return [name]
        return [column for column in self._source.read if _mentions(name, str(column))]

    @property
    def names(self) -> list[str]:
        """The names of the columns of the user's frame, and then of those that hsd has added."""
        names = [*self._source.names, *self._added]
        return list(dict.fromkeys(names))

    def to_frame(self, names: Iterable[str] | None = None) -> pd.DataFrame:
        """The named columns, or all, as a pandas frame with the user's index. A level of that index gets no column."""
        if names is None:
            names = self.names
        columns = {name: self[name] for name in names if name not in self.index_names}
        return pd.DataFrame(columns, index=self.labels)

    # What all tables of one frame share

    @property
    def scope(self) -> dict[str, Any]:
        """The user's own functions and constants that formulas on these data have used, by name.

        All tables made from one frame share this dictionary.
        """
        return self._source.scope

    @property
    def learnt(self) -> dict[Any, Any]:
        """A cache of what formulas and models have learnt from these data, such as the mean that `scale(x)` removes.

        All tables made from one frame share it, so a refit on some of the rows finds the same values.
        """
        return self._source.learnt

    @property
    def frame(self) -> "Table":
        """A table of the user's whole frame, without this table's choice of rows or its added and changed columns."""
        return Table(self._source)

    def compact(self) -> "Table":
        """A light copy to send to another process, without those columns of the user's frame that were never read."""
        return replace(self, _source=self._source.compact())

    # Rows

    @property
    def index_names(self) -> list[Any]:
        """The name of each level of the index of the user's frame, with None for a level that has none."""
        return list(self._source.labels.names)

    @property
    def labels(self) -> pd.Index:
        """The label of each of this table's rows in the index of the user's frame."""
        if self._rows is None:
            return self._source.labels
        return self._source.labels[self._rows]

    @property
    def positions(self) -> Ints:
        """The position of each of this table's rows in the frame that the user passed."""
        if self._rows is None:
            return np.arange(len(self))
        return self._rows

    def places_of(self, positions: Ints) -> Ints:
        """The row of this table for each of these `positions` in the user's original frame.

        It is -1 for a row that this table lacks, and for a position of -1.
        """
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
            """The entries of `positions` for the chosen rows, cached by array. None stands for 0, 1, 2 and so on."""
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
        """The table with these columns added or replaced, but unlike in `assign`, not recorded as changes of the data.

        It is for bookkeeping, such as the new ids and counts of resampled rows. Each column has a value for every row.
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
        """The table with some columns made constant. `values` maps a column's name to the value for all its rows.

        The value is converted to the column's type, and the column is recorded as "held".
        """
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
        """The table with these `columns` replaced, and their values in `rows` (or all) marked as counterfactual.

        Each column has a value for every row of the table. Regressors use a marked value as it is, even where the row's
        own value was missing and the model had predicted one.
        """
        if rows is None:
            rows = np.ones(len(self), dtype=bool)
        marks = {}
        for name in columns:
            marks[_IMPOSED + name] = rows | self.imposed_rows([name])
        return self.assign(columns).relabel(marks)

    def as_values_of(self, name: str, values: Any) -> Column:
        """New `values` for the column `name`, converted to its type so that they compare equal to its present values.

        Text becomes a date for a column of dates, say, and `np.float32(0.7)` becomes 0.7.
        """
        column = self._stored(name).values
        new_column = plain(values)
        if is_numeric(column):
            _require_numbers(new_column, column, name)
        return typed_like(column, conformed(new_column, column.dtype, name))

    def changes(self, names: Iterable[str]) -> set[Change]:
        """The ways in which the named columns have been changed from the user's frame. It is empty if none has been.

        "assigned" means that one was given a value for each row, and "held" that one was set to a constant. Columns
        that hsd added are ignored.
        """
        callers_columns = (name for name in names if name in self._source.names)
        return {self._changes[name] for name in callers_columns if name in self._changes}

    def holds(self, names: Iterable[str]) -> bool:
        """Whether any of the named columns has been made constant by `set_to`, and not assigned since."""
        return any(self._changes.get(name) == "held" for name in names)

    def imposed_rows(self, names: Iterable[str]) -> Bools:
        """For each row, whether `impose` has given it a counterfactual value in any of the named columns."""
        rows = np.zeros(len(self), dtype=bool)
        for name in names:
            mark = _IMPOSED + name
            if mark in self._added:
                rows |= self[mark]
        return rows


def _require_numbers(new_values: Column, column: Column, name: str) -> None:
    """Refuse `new_values` that are no numbers for the numeric `column` of this `name`.

    The fault is in the values that the user typed, so the advice must not be to convert her data.
    """
    values = pd.Series(new_values).dropna()
    words = [value for value in values.unique() if isinstance(value, str)] if values.dtype.kind == "O" else []
    if not words:
        return
    advice = "Give numbers, without quotes."
    if pd.Series(column).dropna().isin([0, 1]).all():
        advice = "Use 1 for yes and 0 for no, however the data spell them."
    raise InputError(f"{name} must hold numbers, so it cannot be set to {str(words[0])!r}. {advice}")


def _mentions(text: str, word: str) -> bool:
    """Whether the text has this word, other than as a part of a longer one."""
    whole_word = rf"(?<!\w){re.escape(word)}(?!\w)"  # for x, it matches in "lag(x)" but not in "lag(tax)"
    return re.search(whole_word, text) is not None
