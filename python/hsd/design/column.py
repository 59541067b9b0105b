"""A column in one of a few plain types, whatever type it came in."""

import string
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from hsd._checks import listing
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.design.arrow import from_arrow
from hsd.design.text_numbers import are_mostly_numbers, why_not_numbers

#: A float64, int64, bool, date or duration array; an object array of text with None for missing; a pandas
#: Categorical; or a pandas array of periods.
Column = Any

# NumPy's letters for kinds of types: float, signed integer and boolean; and date and duration.
_NUMBER_KINDS = "fib"
_TIME_KINDS = "Mm"

_LETTERED_MISSING = tuple(f".{letter}" for letter in string.ascii_lowercase)
#: How Stata, SAS, R and Excel write a missing value to a file, in lower case.
MISSING_TEXT = ("", ".", "na", "n/a", "#n/a", "nan", "null", *_LETTERED_MISSING)

_SPREADSHEET_ERRORS = ("#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!")
#: The spellings of a missing value that can mean nothing else. "NA" is not one, for it may be North America.
_SURELY_MISSING = ["", " ", *_SPREADSHEET_ERRORS, ".", *_LETTERED_MISSING]

#: The names of the categories of an outcome's history: as a rule, and in a logit of two states.
_OUTCOME_LEVELS = "levels of the outcome"
_TWO_STATES = "two states of the outcome"

#: A double holds every whole number up to this size exactly.
EXACT_INTEGERS = 2**53
#: Integers are coded through a table of their whole range, if that is at most this many times as long as the column.
_MOST_RANGE_PER_ROW = 4


def is_missing(column: Column) -> Bools:
    """For each row, whether the column's value is missing: NaN, NaT or None."""
    return np.asarray(pd.isna(column))


def is_numeric(column: Column) -> bool:
    """Whether a column is an array of floats, integers or booleans. A categorical of numbers is not."""
    return isinstance(column, np.ndarray) and column.dtype.kind in _NUMBER_KINDS


def normalised_text(value: Any) -> str:
    """A value as text in lower case, without spaces around it."""
    return str(value).strip().lower()


def is_missing_text(value: Any) -> bool:
    """Whether a value reads as some program's spelling of a missing value, such as "NA" or "."."""
    return normalised_text(value) in MISSING_TEXT


def are_numbers_as_text(levels: pd.Index) -> bool:
    """Whether more than half of a column's distinct values read as numbers, leaving aside the words for missing."""
    is_blank = np.array([is_missing_text(level) for level in levels], dtype=bool)
    return are_mostly_numbers(levels[~is_blank])


def outcome_levels(labels: Sequence[Any], has_plain_dummy: bool = False) -> pd.CategoricalDtype:
    """The type of a categorical outcome's lag or first value, with these `labels`, of which the first is the base.

    It bears a mark, since such a column is meant to become dummies even if its labels are mostly numbers. If it
    `has_plain_dummy`, it has two labels, and its one dummy takes the column's own name.
    """
    mark = _TWO_STATES if has_plain_dummy else _OUTCOME_LEVELS
    return pd.CategoricalDtype(pd.Index(labels, name=mark), ordered=True)


def are_outcome_levels(column: pd.Categorical) -> bool:
    """Whether a categorical has a type that `outcome_levels` gives."""
    return column.categories.name in (_OUTCOME_LEVELS, _TWO_STATES)


def has_plain_dummy(column: Any) -> bool:
    """Whether a column has the type that `outcome_levels` gives to two states, whose dummy has the column's name."""
    return isinstance(column, pd.Categorical) and column.categories.name == _TWO_STATES


def as_numbers(column: Column, name: str, explain: Callable[[], str] | None = None) -> Floats:
    """The column as floats, with NaN for missing. Text and dates are an error, which calls the column `name`.

    `explain` gives that error's cause from the user's own cells. Without it, the cause is sought in `column`.
    """
    if is_numeric(column):
        return np.asarray(column, dtype=np.float64)
    if isinstance(column, pd.Categorical) and column.categories.dtype.kind in _NUMBER_KINDS:
        return np.asarray(column.astype(np.float64))
    cause = explain() if explain else ""
    raise InputError(f"{name} must hold numbers. {cause or why_not_numbers(name, column)}")


def label(value: Any) -> Any:
    """A value as it should be printed: 1980 for 1980.0, and a date without midnight."""
    if isinstance(value, np.datetime64 | pd.Timestamp):
        moment = pd.Timestamp(value)
        is_midnight = moment == moment.normalize()
        return moment.date() if is_midnight else moment
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < EXACT_INTEGERS:
        return int(value)
    return value


class Factorized(NamedTuple):
    """A column as codes of its distinct values."""

    #: For each row, the position of its value in `levels`, or -1 if it is missing.
    codes: Ints
    #: The values that occur, in their natural order.
    levels: pd.Index


def factorize(column: Column) -> Factorized:
    """A column's distinct values in sorted order (`levels`), and each row's position among them (`codes`).

    A missing value has the code -1. Values of mixed types are taken as text if they cannot be sorted, or if some print
    alike.
    """
    if is_numeric(column) and column.dtype.kind == "i" and len(column):
        least = int(column.min())
        span = int(column.max()) - least + 1
        if span <= _MOST_RANGE_PER_ROW * len(column):
            return _factorize_close_integers(column, least, span)
    try:
        codes, levels = pd.factorize(column, sort=True)
        needs_text = _has_levels_that_print_alike(levels)
    except TypeError:  # values that do not compare with each other
        needs_text = True
    if needs_text:
        texts = pd.Series(column).map(str, na_action="ignore")
        codes, levels = pd.factorize(texts.to_numpy(), sort=True)
    if isinstance(levels, pd.Categorical):
        levels = np.asarray(levels)
    return Factorized(codes.astype(np.int64, copy=False), pd.Index(levels))


def _factorize_close_integers(column: Ints, least: int, span: int) -> Factorized:
    """Each row's position among the sorted distinct values of an integer column, and those values.

    `least` is the column's minimum, and `span` is maximum - minimum + 1. Ids and years lie close together as a rule,
    and then a table of their range beats hashing and sorting.
    """
    offsets = column - least
    occurs = np.zeros(span, dtype=bool)
    occurs[offsets] = True
    if occurs.all():
        codes = offsets
    else:
        code_of_offset = np.cumsum(occurs) - 1
        codes = code_of_offset[offsets]
    levels = pd.Index(np.flatnonzero(occurs) + least, copy=False)
    return Factorized(codes.astype(np.int64, copy=False), levels)


def _has_levels_that_print_alike(levels: Any) -> bool:
    """Whether distinct values of mixed types have the same text, as a spreadsheet's 13 beside its "13" do."""
    if levels.dtype != object:
        return False
    is_mixed = pd.api.types.infer_dtype(levels).startswith("mixed")
    return is_mixed and len(set(map(str, levels))) < len(levels)


# New values of a column that a model knows


def conformed(column: Column, dtype: Any, name: str) -> Column:
    """`column`, which has new values of the variable `name`, converted to the `dtype` of that variable in the fit.

    An expression such as `region == 2` depends on the type, so it must meet the type on which it was fitted. Numbers of
    any type stay as they are if the variable was numeric.
    """
    if column.dtype is dtype:
        return column
    if isinstance(dtype, pd.CategoricalDtype):
        return _in_categories(column, dtype, name)
    if isinstance(dtype, pd.PeriodDtype) or dtype.kind in _TIME_KINDS:
        return _as_times(column, dtype, name)
    if dtype.kind in _NUMBER_KINDS:
        is_complex = column.dtype.kind == "c"  # as in a derivative by a complex step
        if is_complex or column.dtype.kind in _NUMBER_KINDS:
            return column
        return as_numbers(column, name)
    if isinstance(column, pd.Categorical):
        return plain(np.asarray(column, dtype=object))
    return column


def _as_times(column: Column, dtype: Any, name: str) -> Column:
    """`column`, new values of the variable `name`, as dates, durations or periods like the fitted data's `dtype`.

    Values of another kind are parsed from their text.
    """
    is_same_kind = dtype.kind in _TIME_KINDS and column.dtype.kind == dtype.kind
    if column.dtype == dtype or is_same_kind:
        return column
    try:
        texts = pd.Series(column).map(str, na_action="ignore")
        return plain(texts.astype(object).astype(dtype))
    except (ValueError, TypeError):
        raise InputError(f"{name} must hold dates or durations, as it does in the model's data.") from None


def _in_categories(column: Column, dtype: pd.CategoricalDtype, name: str) -> Column:
    """`column`, new values of the variable `name`, as a categorical of the `dtype` that it had in the fit.

    A value outside the categories is an error if they are ordered. If they are not, the column is returned as it came.
    """
    values = np.asarray(column, dtype=object)
    categories = dtype.categories.astype(object)
    codes = categories.get_indexer(pd.Index(values, dtype=object))
    is_unseen = (codes < 0) & ~is_missing(values)
    if not is_unseen.any():
        return pd.Categorical.from_codes(codes, dtype=dtype)
    if dtype.ordered:
        raise unseen_levels_error(name, pd.unique(values[is_unseen]), dtype.categories)
    return column


def unseen_levels_error(name: str, unseen: Any, known: pd.Index) -> InputError:
    """The error for new data in which the categorical variable `name` has the `unseen` levels.

    `known` are the levels that it had in the model's data.
    """
    return InputError(
        f"{name} has levels that the model never saw: {listing(map(label, unseen))}. "
        f"It knows {listing(map(label, known))}."
    )


# From the many types of pandas to the few of a Column


def plain(series: Any) -> Column:
    """A pandas column of any dtype, or an array, in one of the few types that hsd computes with.

    Those are an array of float64, int64, booleans, dates, durations or text, a categorical, and an array of periods.
    """
    return widened(stored_form(series))


def widened(column: Column) -> Column:
    """The column with floats and integers in 64 bits. It is copied only if they were narrower."""
    if not is_numeric(column) or column.dtype.kind == "b":
        return column
    wide_type = np.float64 if column.dtype.kind == "f" else np.int64
    return column.astype(wide_type, copy=False)


def stored_form(series: Any) -> Column:
    """A pandas column of any dtype, or an array, as a NumPy array, a categorical or an array of periods.

    Nullable and Arrow types are converted. NumPy's narrow numbers, such as float32, are not widened to 64 bits, since
    wide copies would take as much memory as the design matrix.
    """
    if _holds_numpy_numbers(series):
        values = series.to_numpy() if isinstance(series, pd.Series) else np.asarray(series)
        if series.dtype.kind == "u":
            signed_type = np.promote_types(series.dtype, np.int8)
            return values.astype(signed_type)
        return values

    series = pd.Series(series, copy=False)
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype):
        return stored_form(from_arrow(series.array.__arrow_array__()))
    if isinstance(dtype, pd.CategoricalDtype):
        return _without_missing_categories(series.array)
    if isinstance(dtype, pd.PeriodDtype):
        return series.array
    if isinstance(dtype, np.dtype) and dtype.kind == "m":
        return series.to_numpy()
    if dtype.kind == "M":
        return _local_dates(series)
    if dtype.kind in "iub":
        return _from_nullable_integers(series)
    if dtype.kind == "f":
        is_single = getattr(dtype, "itemsize", 8) == 4
        return series.to_numpy(dtype=np.float32 if is_single else np.float64, na_value=np.nan)
    return _from_objects(series)


def _holds_numpy_numbers(series: Any) -> bool:
    """Whether a series or array holds NumPy floats, integers or booleans, and is no masked array.

    uint64 does not count, because no signed type can hold it.
    """
    dtype = getattr(series, "dtype", None)
    if not isinstance(dtype, np.dtype) or np.ma.isMA(series):
        return False
    return dtype.kind in "fibu" and dtype != np.uint64


def _without_missing_categories(column: pd.Categorical) -> pd.Categorical:
    """The categorical without categories that surely mean a missing value, such as "#N/A". Their rows become NaN."""
    levels = column.categories
    if levels.dtype.kind != "O":
        return column
    means_missing = levels.isin(_SURELY_MISSING)
    if not means_missing.any():
        return column
    return column.set_categories(levels[~means_missing])


def _local_dates(series: pd.Series) -> Column:
    """A series of dates of any pandas or Arrow type as a NumPy array of local times, without their time zone."""
    if not isinstance(series.dtype, np.dtype):
        series = pd.to_datetime(series.astype(object))
    return pd.DatetimeIndex(series).tz_localize(None).to_numpy()


def _from_nullable_integers(series: pd.Series) -> Column:
    """A series of integers or booleans that may have missing values, as an array. With any missing, it has floats.

    Integers that neither int64 nor a double can hold become a categorical: as floats, neighbouring ids would merge.
    """
    is_boolean = series.dtype.kind == "b"
    if not is_boolean and series.notna().any():
        largest = int(series.max())
        size = max(largest, -int(series.min()))
        needs_floats = series.hasnans or largest > np.iinfo(np.int64).max
        if needs_floats and size > EXACT_INTEGERS:
            return pd.Categorical(series.astype(object))
    if series.hasnans:
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    return series.to_numpy(dtype=bool if is_boolean else np.int64)


def _are_whole(decimals: np.ndarray) -> bool:
    """Whether all of these `Decimal`s are whole numbers or None, as a database's ids are."""
    return all(value.is_finite() and value == int(value) for value in decimals if value is not None)


def _from_objects(series: pd.Series) -> Column:
    """A series of text or of Python objects as numbers or dates, if all its values are such, and else as text."""
    values = series.to_numpy(dtype=object, na_value=None, copy=True)
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind.startswith("mixed"):
        is_stata_missing = [isinstance(value, StataMissingValue) for value in values]
        if any(is_stata_missing):
            values[is_stata_missing] = None
            kind = pd.api.types.infer_dtype(values, skipna=True)

    if kind == "boolean":
        return plain(pd.Series(pd.array(values)))
    if kind == "integer" or (kind == "decimal" and _are_whole(values)):
        integers = [None if value is None else int(value) for value in values]
        return _from_nullable_integers(pd.Series(integers, dtype=object))
    if kind in ("floating", "mixed-integer-float", "decimal", "empty"):
        return values.astype(np.float64)
    number_or_missing = int | float | np.bool_ | None
    if kind.startswith("mixed") and all(isinstance(value, number_or_missing) for value in values):
        return values.astype(np.float64)
    if kind in ("date", "datetime", "datetime64"):
        return plain(pd.Series(pd.to_datetime(values)))
    means_missing = pd.Series(values, dtype=object).isin(_SURELY_MISSING)
    values[means_missing.to_numpy()] = None
    return values
