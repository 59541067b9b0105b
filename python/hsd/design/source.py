"""The caller's pandas, Polars or PyArrow frame, read one column at a time."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import suggestion
from hsd._errors import InputError
from hsd.design.column import Column, stored_form
from hsd.design.precision import as_typed


class Source:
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
            column = stored_form(self._series(name))
            if column.dtype == np.float32 and ((column > np.floor(column)) | (np.abs(column) > 2**24)).any():
                self.rounded.add(name)
                column = as_typed(column)
            self.read[name] = column
        return self.read[name]

    def compact(self) -> "Source":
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
    import narwhals.stable.v2 as narwhals

    try:
        frame = narwhals.from_native(data)
    except TypeError:
        raise InputError(f"data must be a pandas, Polars or PyArrow table, not a {type(data).__name__}.") from None
    return frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame


def _to_pandas(series: Any) -> pd.Series:
    """A narwhals column, without the detour through PyArrow, which may not be installed."""
    import narwhals.stable.v2 as narwhals

    whole = series.dtype.is_integer() or series.dtype == narwhals.Boolean
    if series.dtype.is_float() or (whole and not series.null_count()):
        return pd.Series(series.to_numpy(), copy=False)
    values = series.to_list()
    if series.dtype == narwhals.Enum:
        return pd.Series(pd.Categorical(values, series.dtype.categories, ordered=True))
    if series.dtype == narwhals.Categorical and series.implementation.is_pyarrow():
        return series.to_native().to_pandas()  # an Arrow dictionary keeps the order of a pandas categorical
    return pd.Series(values, dtype=object)
