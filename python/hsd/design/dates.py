"""The values of a time column as numbers, dates or periods, however they were stored."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import InputError

#: The formats in which dates are tried, once they are `_simplified`. Years have four digits: 68 may be 1968 or 2068,
#: and 01 02 03 is anything.
_SPELLINGS = (
    "%d %m %Y",
    "%m %d %Y",
    "%Y %m %d",
    "%d %b %Y",
    "%b %d %Y",
    "%Y %b %d",
    "%b %Y",
    "%Y %b",
    "%m %Y",
    "%Y m %m",
)

#: A time of day at the end of a date: " 9:30 pm" or " 21:30:05.5".
_TIME_OF_DAY = re.compile(r"\s+\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([ap]m)?$")
#: The ending of an ordinal number: the "rd" of "3rd".
_ORDINAL_ENDING = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
#: A run of digits or of letters: "03", "mar" and "1984" in "03mar1984".
_NUMBER_OR_WORD = re.compile(r"\d+|[^\W\d]+")
#: A month's name that is longer than three letters: "march" or "sept".
_LONG_MONTH = re.compile("january|february|march|april|june|july|august|sept(ember)?|october|november|december")
#: A number of four digits: the year in "3 mar 1984".
_FULL_YEAR = re.compile(r"\b\d{4}\b")
#: A quarter in simplified text: "1984 q 1" or "q 1 1984".
_QUARTER = re.compile(r"\d{4} q [1-4]|q [1-4] \d{4}")
#: A quarter that stands before its year, "q 1 1984", with a group for each.
_QUARTER_THEN_YEAR = re.compile(r"(?P<quarter>q .) (?P<year>\d{4})")


def readings(levels: pd.Index, order: pd.Index | None, name: str) -> dict[str | None, pd.Index]:
    """Each way to read `levels`, the distinct values of the time column `name`, as numbers, dates or periods.

    The result maps a format of dates, such as "%d %m %Y", to the times that it gives, in the order of `levels`. Its
    only key is None if no format had to be guessed. `order` has the categories if the column is an ordered categorical:
    text that is no number or ISO date is then read as its position among them.
    """
    times = _as_plain_times(levels)
    if times is not None:
        return {None: times}
    if order is not None:
        return {None: pd.Index(order.get_indexer(levels))}

    texts = [_simplified(str(level)) for level in levels]
    if all(_QUARTER.fullmatch(text) for text in texts):
        return {None: _as_quarters(texts)}

    by_spelling: dict[str | None, pd.Index] = {}
    if all(_FULL_YEAR.search(text) for text in texts):
        for spelling in _SPELLINGS:
            dates = pd.to_datetime(texts, format=spelling, errors="coerce")
            if not dates.hasnans:
                by_spelling[spelling] = dates
    if not by_spelling:
        raise InputError(
            f"{name} holds text whose order in time is unknown: {listing(map(repr, levels), 4)}. Convert it to "
            "numbers, to dates with pd.to_datetime and its format=, or to an ordered categorical."
        )
    return by_spelling


def _as_plain_times(levels: pd.Index) -> pd.Index | None:
    """A time column's distinct values, `levels`, as numbers, dates or periods, if that takes no guessing. Else None.

    Text is converted if it is all numbers or all ISO dates, and no two texts give the same time.
    """
    if isinstance(levels, pd.DatetimeIndex | pd.PeriodIndex) or levels.dtype.kind in "fi":
        return levels
    if levels.dtype.kind == "b":
        return levels.astype(np.int64)
    if all(isinstance(level, pd.Period) for level in levels):
        return pd.PeriodIndex(levels)
    for convert in (pd.to_numeric, _as_iso_dates):
        try:
            times = pd.Index(convert(levels))
        except (ValueError, TypeError):
            continue
        if times.is_unique and not times.hasnans:
            return times
    return None


def _as_iso_dates(texts: pd.Index) -> Any:
    """Texts such as "1984-03-01" as dates. Any other text is a `ValueError`."""
    return pd.to_datetime(texts, format="ISO8601")


def _as_quarters(texts: list[str]) -> pd.PeriodIndex:
    """Simplified texts such as "1984 q 1" or "q 1 1984" as pandas' quarters."""
    quarters = []
    for text in texts:
        year_first = _QUARTER_THEN_YEAR.sub(r"\g<year>\g<quarter>", text)
        quarters.append(year_first.replace(" ", "").upper())
    return pd.PeriodIndex(quarters, freq="Q")


def _simplified(text: str) -> str:
    """A written date as lower-case words and numbers, one space apart: "3 mar 1984" for "3rd March, 1984 9:30"."""
    text = text.strip().lower()
    text = _TIME_OF_DAY.sub("", text)
    text = _ORDINAL_ENDING.sub("", text)
    parts = []
    for part in _NUMBER_OR_WORD.findall(text):
        is_long_month = _LONG_MONTH.fullmatch(part)
        parts.append(part[:3] if is_long_month else part)
    return " ".join(parts)
