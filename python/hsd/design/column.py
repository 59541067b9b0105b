"""A column in one of a few plain types, whatever type it came in."""

import string
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from hsd._checks import listing
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Bools, Floats, Ints

#: A float64, int64, bool, date or duration array; an object array of text with None for missing; a pandas
#: Categorical; or a pandas array of periods.
Column = Any

#: How Stata, SAS, R and Excel write a missing value to a file, in lower case.
MISSING_TEXT = ("", ".", "na", "n/a", "#n/a", "nan", "null", *(f".{letter}" for letter in string.ascii_lowercase))

# Those that can mean nothing else. "NA" may be North America.
_SPREADSHEET_ERRORS = ("#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!")
_SURELY_MISSING = ["", " ", *_SPREADSHEET_ERRORS, *(text for text in MISSING_TEXT if text.startswith("."))]

_EXACT_INTEGERS = 2**53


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


def warn_of_missing_text(levels: pd.Index, name: str, otherwise: str = "rename it") -> None:
    if doubtful := [level for level in levels if str(level).strip().lower() in MISSING_TEXT]:
        warn(
            DataWarning,
            f"In {name}, {listing(map(repr, doubtful))} is taken as a category like any other. If it means a missing "
            f"value, replace it by NaN. If not, {otherwise}.",
        )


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
        is_mixed = values.dtype == object and pd.api.types.infer_dtype(values).startswith("mixed")
        as_text = is_mixed and len(set(map(str, values))) < len(values)  # a spreadsheet's 13 beside its "13"
    except TypeError:  # values that do not compare with each other
        as_text = True
    if as_text:
        codes, values = pd.factorize(pd.Series(column).map(str, na_action="ignore").to_numpy(), sort=True)
    values = np.asarray(values) if isinstance(values, pd.Categorical) else values
    return codes.astype(np.int64, copy=False), pd.Index(values)


def plain(series: Any) -> Column:
    """A pandas column of any dtype, or an array, as a `Column`."""
    return widened(stored_form(series))


def widened(column: Column) -> Column:
    if is_numeric(column) and column.dtype.kind != "b":
        return column.astype(np.float64 if column.dtype.kind == "f" else np.int64, copy=False)
    return column


def stored_form(series: Any) -> Column:
    """A `Column`, but with numbers as narrow as they came: wide copies would take as much as the design matrix."""
    dtype = getattr(series, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "fibu" and dtype != np.uint64 and not np.ma.isMA(series):
        values = series.to_numpy() if isinstance(series, pd.Series) else np.asarray(series)
        return values.astype(np.promote_types(dtype, np.int8)) if dtype.kind == "u" else values
    series = pd.Series(series, copy=False)
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype) and dtype.name.startswith("dictionary"):
        return stored_form(series.array.__arrow_array__().to_pandas())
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
