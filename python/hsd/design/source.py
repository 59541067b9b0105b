"""The caller's pandas, Polars or PyArrow frame, read one column at a time."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import suggestion
from hsd._errors import InputError
from hsd.design.arrow import from_arrow, only_column
from hsd.design.column import Column, stored_form
from hsd.design.precision import as_typed, may_be_rounded


class Source:
    """The caller's frame, and the columns read from it so far. All tables of one frame share one source."""

    def __init__(self, data: Any) -> None:
        """Keep a private copy of the user's `data`: a pandas, Polars or PyArrow frame, or a mapping of columns.

        No column is converted until it is asked for.
        """
        if isinstance(data, Mapping):
            data = _frame_of_columns(data)
        if isinstance(data, pd.DataFrame):
            # Before pandas 3, only a deep copy shields a model from later edits to the caller's frame.
            pandas_version = int(pd.__version__.split(".")[0])
            self.frame: Any = data.copy(deep=pandas_version < 3)
            self.labels = data.index
            index_names = [name for name in data.index.names if name is not None]
            names = data.columns.tolist() + index_names
        else:
            self.frame = _as_narwhals(data).clone().to_native()
            self.labels = pd.RangeIndex(len(self.frame))
            names = _as_narwhals(self.frame).columns
        self.length = len(self.labels)
        if self.length == 0:
            raise InputError("The data have no rows.")

        #: The names of the columns and of the index's levels, as an ordered set.
        self.names = dict.fromkeys(names)
        #: The columns that have been read so far.
        self.read: dict[str, Column] = {}
        #: The names of those that came in single precision, and have values that it may have rounded.
        self.rounded: set[str] = set()
        #: The caller's functions and constants that formulas on these data have used.
        self.scope: dict[str, Any] = {}
        #: What formulas and models have learnt from these data, each under a key of its choice.
        self.learnt: dict[Any, Any] = {}

    def column(self, name: str) -> Column:
        """The named column in all rows of the user's frame. It is converted when first asked for, and then cached.

        Short decimals that were stored in single precision are restored: 0.699999988 becomes 0.7.
        """
        if name not in self.names:
            raise InputError(f"The data have no column {name!r}. {suggestion(name, self.names)}")
        if name not in self.read:
            column = stored_form(self.as_given(name))
            if column.dtype == np.float32 and may_be_rounded(column):
                self.rounded.add(name)
                column = as_typed(column)
            self.read[name] = column
        return self.read[name]

    def compact(self) -> "Source":
        """A light copy to send to another process, with the columns read so far and without the user's frame."""
        source = copy.copy(self)
        source.frame = None
        source.names = dict.fromkeys(self.read)
        source.read = dict(self.read)
        return source

    def as_given(self, name: str) -> pd.Series:
        """The named column of the caller's frame, or level of its index, as a pandas series."""
        if not isinstance(self.frame, pd.DataFrame):
            return _to_pandas(_as_narwhals(self.frame), name)
        if name not in self.frame.columns:
            return pd.Series(self.labels.get_level_values(name))
        series = self.frame[name]
        if series.ndim != 1:
            raise InputError(f"The data have {series.shape[1]} columns named {name!r}. Rename all but one.")
        return series


def _frame_of_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """A pandas frame from a mapping of names to columns, or an `InputError` if they do not fit together."""
    try:
        return pd.DataFrame(dict(columns))
    except ValueError as error:
        raise InputError(f"The columns do not make a table: {error}.") from None


def _as_narwhals(data: Any) -> Any:
    """A Polars or PyArrow table behind the common interface of the narwhals library. A lazy one is computed."""
    import narwhals.stable.v2 as narwhals

    try:
        frame = narwhals.from_native(data)
    except TypeError:
        raise InputError(f"data must be a pandas, Polars or PyArrow table, not a {type(data).__name__}.") from None
    if isinstance(frame, narwhals.LazyFrame):
        return frame.collect()
    return frame


def _to_pandas(frame: Any, name: str) -> pd.Series:
    """The named column of a narwhals frame as a pandas series.

    Polars' own types make no detour through PyArrow, which may not be installed.
    """
    import narwhals.stable.v2 as narwhals

    series = frame[name]
    dtype = series.dtype
    if frame.implementation.is_pyarrow() or dtype == narwhals.Unknown:
        return from_arrow(only_column(frame[:, [name]].to_native()))
    if dtype == narwhals.Enum:
        return pd.Series(pd.Categorical(series.to_list(), dtype.categories, ordered=True))
    is_whole = dtype.is_integer() or dtype == narwhals.Boolean
    is_numpy_type = dtype not in (narwhals.Int128, narwhals.UInt128)
    if dtype.is_float() or (is_whole and is_numpy_type and not series.null_count()):
        return pd.Series(series.to_numpy(), copy=False)
    return pd.Series(series.to_list(), dtype=object)
