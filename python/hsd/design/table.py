"""A read-only view of a data frame of any library, with columns in a few plain types."""

import copy
import string
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from hsd._checks import listing, suggestion
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.design.precision import as_typed

#: A float64, int64, bool, date or duration array; an object array of text with None for missing; a pandas
#: Categorical; or a pandas array of periods.
Column = Any

#: How Stata, SAS, R and Excel write a missing value to a file, in lower case.
MISSING_TEXT = ("", ".", "na", "n/a", "#n/a", "nan", "null", *(f".{letter}" for letter in string.ascii_lowercase))

# Those that can mean nothing else. "NA" may be North America.
_SURELY_MISSING = ["", " ", "#N/A", *(text for text in MISSING_TEXT if text.startswith("."))]

_EXACT_INTEGERS = 2**53


class Table:
    """Columns by name. `take` and `assign` copy nothing: a column is gathered each time that it is asked for."""

    def __init__(self, source: "_Source") -> None:
        self._source = source
        self._rows: Ints | None = None
        self._added: dict[str, tuple[Column, Ints | None]] = {}
        self._changes: dict[str, str] = {}

    def _with(self, **parts: Any) -> "Table":
        other = copy.copy(self)
        vars(other).update(parts)
        return other

    @staticmethod
    def of(data: Any) -> "Table":
        """A pandas, Polars or PyArrow frame, or a mapping of columns. Named levels of a pandas index are columns."""
        return data if isinstance(data, Table) else Table(_Source(data))

    def __len__(self) -> int:
        return self._source.length if self._rows is None else len(self._rows)

    def __contains__(self, name: object) -> bool:
        return name in self._added or name in self._source.names

    def __getitem__(self, name: str) -> Column:
        column, rows = self._stored(name)
        return _widened(column if rows is None else column[rows])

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

    def changes(self, names: Iterable[str]) -> set[str]:
        """How these columns differ from the caller's: some may be "assigned", and some "held"."""
        return {self._changes[name] for name in names if name in self._changes and name in self._source.names}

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

        added = {name: (column, compose(old)) for name, (column, old) in self._added.items()}
        return self._with(_rows=compose(self._rows), _added=added)

    def assign(self, columns: Mapping[str, Column]) -> "Table":
        return self.relabel(columns)._with(_changes=self._changes | dict.fromkeys(columns, "assigned"))

    def relabel(self, columns: Mapping[str, Column]) -> "Table":
        """As `assign`, for the ids and counts of resampled rows, which stay the rows that they were."""
        return self._with(_added=self._added | {name: (new, None) for name, new in columns.items()})

    def set_to(self, values: Mapping[str, Any]) -> "Table":
        """The table with each named column held at one value, of the column's own type."""
        first = np.zeros(len(self), dtype=np.int64)
        held = {}
        for name, value in values.items():
            if name not in self:
                raise InputError(f"The data have no column {name!r}. {suggestion(name, self.names)}")
            if np.ndim(value) != 0 or pd.isna(value):
                raise InputError(f"{name} must be held at a single value, not {value!r}.")
            held[name] = (conformed(plain(pd.Series([value])), self.dtype(name), name), first)
        return self._with(_added=self._added | held, _changes=self._changes | dict.fromkeys(held, "held"))

    def numbers(self, name: str) -> Floats:
        return as_numbers(self[name], name)

    def to_frame(self, names: Iterable[str] | None = None) -> pd.DataFrame:
        """A pandas frame under the caller's index labels."""
        chosen = [name for name in (self.names if names is None else names) if name not in self.index_names]
        return pd.DataFrame({name: self[name] for name in chosen}, index=self.labels)

    def compact(self) -> "Table":
        """The table with only those of the caller's columns that have been read, to send to another process."""
        return self._with(_source=self._source.compact())


def conformed(column: Column, dtype: Any, name: str) -> Column:
    """New values of a column in its type in the model's data, for code compares each type in its own way."""
    if column.dtype is dtype:
        return column
    if isinstance(dtype, pd.CategoricalDtype):
        return _in_categories(column, dtype, name)
    if isinstance(dtype, pd.PeriodDtype) or dtype.kind in "Mm":
        if column.dtype == dtype or column.dtype.kind == dtype.kind != "O":
            return column
        try:
            return plain(pd.Series(column).map(str, na_action="ignore").astype(object).astype(dtype))
        except (ValueError, TypeError):
            raise InputError(f"{name} must hold dates or durations, as it does in the model's data.") from None
    if dtype.kind in "fib":
        return column if column.dtype.kind in "fibc" else as_numbers(column, name)
    return plain(np.asarray(column, dtype=object)) if isinstance(column, pd.Categorical) else column


def _in_categories(column: Column, dtype: pd.CategoricalDtype, name: str) -> Column:
    """Categories that have no order may be joined by others."""
    values = np.asarray(column, dtype=object)
    codes = dtype.categories.astype(object).get_indexer(pd.Index(values, dtype=object))
    if not (unseen := (codes < 0) & ~is_missing(values)).any():
        return pd.Categorical.from_codes(codes, dtype=dtype)
    if dtype.ordered:
        raise InputError(
            f"{name} has levels that the model never saw: {listing(map(label, pd.unique(values[unseen])))}. "
            f"It knows {listing(map(label, dtype.categories))}."
        )
    return column


def is_missing(column: Column) -> Bools:
    return np.asarray(pd.isna(column))


def is_numeric(column: Column) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind in "fib"


def as_numbers(column: Column, name: str) -> Floats:
    """The column as floats, with NaN for missing."""
    if is_numeric(column):
        return np.asarray(column, dtype=np.float64)
    if isinstance(column, pd.Categorical) and column.categories.dtype.kind in "fib":
        return np.asarray(column.astype(np.float64))
    known = pd.Series(column).dropna().astype(str)
    odd = known[pd.to_numeric(known, errors="coerce").isna()]
    example = f", such as {(odd if len(odd) else known).iloc[0]!r}" if len(known) else ""
    raise InputError(f"{name} must hold numbers, but holds text or dates{example}. Convert it with pandas.to_numeric.")


def label(value: Any) -> Any:
    """A value as it should be printed: 1980 for 1980.0, and a date without midnight."""
    if isinstance(value, np.datetime64 | pd.Timestamp):
        moment = pd.Timestamp(value)
        return moment.date() if moment == moment.normalize() else moment
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_INTEGERS else value


def factorize(column: Column) -> tuple[Ints, pd.Index]:
    """Codes (-1 for missing) and the values that occur, in their natural order."""
    if is_numeric(column) and column.dtype.kind == "i" and len(column):
        # Ids and years lie close together as a rule, and then a table of them beats hashing and sorting.
        least = int(column.min())
        if (span := int(column.max()) - least + 1) <= 4 * len(column):
            offsets, seen = column - least, np.zeros(span, dtype=bool)
            seen[offsets] = True
            codes = offsets if seen.all() else (np.cumsum(seen) - 1)[offsets]
            return codes.astype(np.int64, copy=False), pd.Index(np.flatnonzero(seen) + least, copy=False)
    try:
        codes, values = pd.factorize(column, sort=True)
    except TypeError:  # values that do not compare with each other
        codes, values = pd.factorize(pd.Series(column).map(str, na_action="ignore").to_numpy(), sort=True)
    values = np.asarray(values) if isinstance(values, pd.Categorical) else values
    return codes.astype(np.int64, copy=False), pd.Index(values)


def plain(series: Any) -> Column:
    """A pandas column of any dtype, or an array, as a `Column`."""
    return _widened(_stored_form(series))


def _widened(column: Column) -> Column:
    if is_numeric(column) and column.dtype.kind != "b":
        return column.astype(np.float64 if column.dtype.kind == "f" else np.int64, copy=False)
    return column


def _stored_form(series: Any) -> Column:
    """A `Column`, but with numbers as narrow as they came: wide copies would take as much as the design matrix."""
    dtype = getattr(series, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "fibu" and dtype != np.uint64 and not np.ma.isMA(series):
        values = series.to_numpy() if isinstance(series, pd.Series) else np.asarray(series)
        return values.astype(np.promote_types(dtype, np.int8)) if dtype.kind == "u" else values
    series = pd.Series(series, copy=False)
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered"):  # a dictionary
        return _stored_form(series.array.__arrow_array__().to_pandas())
    if isinstance(dtype, pd.CategoricalDtype):
        if (levels := dtype.categories).dtype.kind == "O" and (unknown := levels.isin(_SURELY_MISSING)).any():
            return series.array.set_categories(levels[~unknown])
        return series.array
    if isinstance(dtype, pd.PeriodDtype):
        return series.array
    if isinstance(dtype, np.dtype) and dtype.kind == "m":
        return series.to_numpy()
    if dtype.kind == "M":
        moments = pd.DatetimeIndex(series if isinstance(dtype, np.dtype) else pd.to_datetime(series.astype(object)))
        return moments.tz_localize(None).to_numpy()
    if dtype.kind in "iub":
        huge = dtype.kind != "b" and series.notna().any() and max(int(series.max()), -int(series.min())) > 2**53
        if huge and (series.hasnans or int(series.max()) >= 2**63):
            return pd.Categorical(series.astype(object))  # as floats, neighbouring ids would merge
        if not series.hasnans:
            return series.to_numpy(dtype=bool if dtype.kind == "b" else np.int64)
    if dtype.kind in "fiub":
        is_single = dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4
        return series.to_numpy(dtype=np.float32 if is_single else np.float64, na_value=np.nan)
    values = series.to_numpy(dtype=object, na_value=None, copy=True)
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind.startswith("mixed") and any(coded := [isinstance(value, StataMissingValue) for value in values]):
        values[coded] = None
        kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind in ("integer", "boolean"):
        return plain(pd.Series(pd.array(values)))
    mixed = kind.startswith("mixed") and all(isinstance(value, int | float | np.bool_ | None) for value in values)
    if mixed or kind in ("floating", "mixed-integer-float", "decimal", "empty"):
        return values.astype(np.float64)
    if kind in ("date", "datetime", "datetime64"):
        return plain(pd.Series(pd.to_datetime(values)))
    values[pd.Series(values, dtype=object).isin(_SURELY_MISSING).to_numpy()] = None
    return values


class _Source:
    """The caller's frame, and the columns read from it so far."""

    def __init__(self, data: Any) -> None:
        if isinstance(data, Mapping):
            try:
                data = pd.DataFrame(dict(data))
            except ValueError as error:
                raise InputError(f"The columns do not make a table: {error}.") from None
        if isinstance(data, pd.DataFrame):
            # Before pandas 3, only a deep copy shields a model from later edits to the caller's frame.
            self.frame: Any = data.copy(deep=int(pd.__version__.split(".")[0]) < 3)
            self.labels = data.index
            names = data.columns.tolist() + [name for name in data.index.names if name is not None]
        else:
            self.frame = _wrap(data).clone().to_native()
            self.labels, names = pd.RangeIndex(len(self.frame)), _wrap(self.frame).columns
        self.names = dict.fromkeys(names)
        self.length = len(self.labels)
        self.read: dict[str, Column] = {}
        self.scope: dict[str, Any] = {}
        self.learnt: dict[Any, Any] = {}
        self.rounded: set[str] = set()
        if self.length == 0:
            raise InputError("The data have no rows.")

    def column(self, name: str) -> Column:
        if name not in self.names:
            raise InputError(f"The data have no column {name!r}. {suggestion(name, self.names)}")
        if name not in self.read:
            column = _stored_form(self._series(name))
            if column.dtype == np.float32 and ((column > np.floor(column)) | (np.abs(column) > 2**24)).any():
                self.rounded.add(name)
                column = as_typed(column)
            self.read[name] = column
        return self.read[name]

    def compact(self) -> "_Source":
        small = copy.copy(self)
        small.frame, small.names, small.read = None, dict.fromkeys(self.read), dict(self.read)
        return small

    def _series(self, name: str) -> pd.Series:
        if not isinstance(self.frame, pd.DataFrame):
            return _to_pandas(_wrap(self.frame)[name])
        if name not in self.frame.columns:
            return pd.Series(self.labels.get_level_values(name))
        series = self.frame[name]
        if series.ndim != 1:
            raise InputError(f"The data have {series.shape[1]} columns named {name!r}. Rename all but one.")
        return series


def _wrap(data: Any) -> Any:
    import narwhals

    try:
        frame = narwhals.from_native(data)
    except TypeError:
        raise InputError(f"data must be a pandas, Polars or PyArrow table, not a {type(data).__name__}.") from None
    return frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame


def _to_pandas(series: Any) -> pd.Series:
    """A narwhals column, without the detour through PyArrow, which may not be installed."""
    import narwhals

    whole = series.dtype.is_integer() or series.dtype == narwhals.Boolean
    if series.dtype.is_float() or (whole and not series.null_count()):
        return pd.Series(series.to_numpy(), copy=False)
    values = series.to_list()
    if series.dtype == narwhals.Enum:
        return pd.Series(pd.Categorical(values, series.dtype.categories, ordered=True))
    if series.dtype == narwhals.Categorical:
        native = series.to_native()
        if hasattr(native, "combine_chunks"):  # an Arrow dictionary keeps the order of a pandas categorical
            return native.to_pandas()
    return pd.Series(values, dtype=object)
