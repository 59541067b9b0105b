"""A read-only view of a data frame of any library, with columns in a few plain types."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import suggestion
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.design.column import MISSING_TEXT, Column, as_numbers, conformed, factorize, is_numeric, label, plain, widened
from hsd.design.precision import as_in
from hsd.design.source import Source

__all__ = ["MISSING_TEXT", "Column", "Table", "as_numbers", "factorize", "is_numeric", "label", "plain"]

#: Before a column's name, it names the column that marks the rows which `impose` has set.
_IMPOSED = "\0imposed rows of "


@dataclass(eq=False, repr=False)
class Table:
    """Columns by name. `take` and `assign` copy nothing: a column is gathered each time that it is asked for."""

    _source: Source
    _rows: Ints | None = None
    _added: dict[str, tuple[Column, Ints | None]] = field(default_factory=dict)
    _changes: dict[str, str] = field(default_factory=dict)

    @staticmethod
    def of(data: Any) -> "Table":
        """A pandas, Polars or PyArrow frame, or a mapping of columns. Named levels of a pandas index are columns."""
        return data if isinstance(data, Table) else Table(Source(data))

    def __len__(self) -> int:
        return self._source.length if self._rows is None else len(self._rows)

    def __contains__(self, name: object) -> bool:
        return name in self._added or name in self._source.names

    def __getitem__(self, name: str) -> Column:
        column, rows = self._stored(name)
        return widened(column if rows is None else column[rows])

    def _stored(self, name: str) -> tuple[Column, Ints | None]:
        if not isinstance(name, str | int):
            raise InputError(f"Give the name of a column of the data, not a {type(name).__name__}.")
        return self._added[name] if name in self._added else (self._source.column(name), self._rows)

    def numeric_type(self, name: str) -> np.dtype | None:
        """The type of a column of numbers, without gathering it. None for any other column."""
        column = self._stored(name)[0]
        return column.dtype if is_numeric(column) else None

    def dtype(self, name: str) -> Any:
        return self._stored(name)[0].dtype

    def is_rounded(self, name: str) -> bool:
        """Whether the column came in single precision, and has more than the whole numbers which that holds exactly."""
        self._stored(name)
        return name not in self._added and name in self._source.rounded

    def has_rounding(self, name: str) -> bool:
        """Whether it `is_rounded`, or is named after such a column, as a model's `lag(x)` and `mean(x)` are."""
        if name not in self._added:
            return name in self and self.is_rounded(name)
        made_of = (re.search(rf"(?<!\w){re.escape(str(own))}(?!\w)", name) for own in self._source.rounded)
        return self.numeric_type(name) is not None and any(made_of)

    def changes(self, names: Iterable[str]) -> set[str]:
        """How these columns differ from the caller's: some may be "assigned", and some "held"."""
        return {self._changes[name] for name in names if name in self._changes and name in self._source.names}

    def holds(self, names: Iterable[str]) -> bool:
        """Whether `set_to` holds any of these columns at one value."""
        return any(self._changes.get(name) == "held" for name in names)

    def is_surely_finite(self, name: str) -> bool:
        """A quick test, which gathers nothing. It may be false because of a row that is not in this table."""
        column = self._stored(name)[0]
        return is_numeric(column) and (column.dtype.kind != "f" or bool(np.isfinite(column).all()))

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self._source.names, *self._added]))

    @property
    def index_names(self) -> list[Any]:
        return list(self._source.labels.names)

    @property
    def scope(self) -> dict[str, Any]:
        """The caller's functions and constants that formulas on these data have used. They travel with the table."""
        return self._source.scope

    @property
    def learnt(self) -> dict[Any, Any]:
        """What formulas have learnt from these data. It travels with the table too, and so serves every refit."""
        return self._source.learnt

    @property
    def frame(self) -> "Table":
        """All of the caller's rows, as they came."""
        return Table(self._source)

    @property
    def positions(self) -> Ints:
        """Where each row stands in the caller's frame."""
        return np.arange(len(self)) if self._rows is None else self._rows

    def places_of(self, positions: Ints) -> Ints:
        """For rows of the caller's frame, where they stand in this table. A position of -1 stays -1."""
        places = np.full(self._source.length + 1, -1)
        places[self.positions] = np.arange(len(self))
        return places[positions]

    @property
    def labels(self) -> pd.Index:
        """The caller's index labels of the rows."""
        return self._source.labels if self._rows is None else self._source.labels[self._rows]

    def take(self, rows: Ints | Bools) -> "Table":
        """The rows at these positions, or where this mask holds."""
        if rows.dtype == bool and rows.all():
            return self
        chosen = np.flatnonzero(rows) if rows.dtype == bool else np.asarray(rows, dtype=np.int64)
        composed = {id(None): chosen}

        def compose(old: Ints | None) -> Ints:
            if old is not None and id(old) not in composed:
                composed[id(old)] = old[chosen]
            return composed[id(old)]

        added = ((name, (column, compose(old))) for name, (column, old) in self._added.items())
        return replace(self, _rows=compose(self._rows), _added=dict(added))

    def assign(self, columns: Mapping[str, Column]) -> "Table":
        return replace(self.relabel(columns), _changes=self._changes | dict.fromkeys(columns, "assigned"))

    def impose(self, columns: Mapping[str, Column], rows: Bools | None = None) -> "Table":
        """The table with new columns, whose values in these rows, or in all, are marked as set for a counterfactual.

        A design takes such a value as it is, even where the row's own was missing and had been predicted.
        """
        chosen = np.ones(len(self), dtype=bool) if rows is None else rows
        marks = {_IMPOSED + name: chosen | self.imposed_rows([name]) for name in columns}
        return self.assign(columns).relabel(marks)

    def imposed_rows(self, names: Iterable[str]) -> Bools:
        """The rows in which `impose` has set any of these columns."""
        rows = np.zeros(len(self), dtype=bool)
        for name in names:
            if _IMPOSED + name in self._added:
                rows |= self[_IMPOSED + name]
        return rows

    def relabel(self, columns: Mapping[str, Column]) -> "Table":
        """As `assign`, for the ids and counts of resampled rows, which stay the rows that they were."""
        return replace(self, _added=self._added | {name: (new, None) for name, new in columns.items()})

    def set_to(self, values: Mapping[str, Any]) -> "Table":
        """The table with each named column held at one value, of the column's own type."""
        first = np.zeros(len(self), dtype=np.int64)
        held = {}
        for name, value in values.items():
            if name not in self:
                raise InputError(f"The data have no column {name!r}. {suggestion(name, self.names)}")
            if np.ndim(value) != 0 or pd.isna(value):
                raise InputError(f"{name} must be held at a single value, not {value!r}.")
            held[name] = (self.as_values_of(name, pd.Series([value])), first)
        return replace(self, _added=self._added | held, _changes=self._changes | dict.fromkeys(held, "held"))

    def as_values_of(self, name: str, values: Any) -> Column:
        """New values for a column, read as its own were."""
        column = self._stored(name)[0]
        return as_in(column, conformed(plain(values), column.dtype, name))

    def numbers(self, name: str) -> Floats:
        return as_numbers(self[name], name)

    def to_frame(self, names: Iterable[str] | None = None) -> pd.DataFrame:
        """A pandas frame under the caller's index labels."""
        chosen = [name for name in (self.names if names is None else names) if name not in self.index_names]
        return pd.DataFrame({name: self[name] for name in chosen}, index=self.labels)

    def compact(self) -> "Table":
        """The table with only those of the caller's columns that have been read, to send to another process."""
        return replace(self, _source=self._source.compact())
