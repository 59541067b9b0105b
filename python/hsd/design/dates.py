"""The values of a time column as numbers, dates or periods, however they were stored."""

import re

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import InputError

# After `_plain`. Years have four digits: 68 may be 1968 or 2068, and 01 02 03 is anything.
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
_MONTH = re.compile("january|february|march|april|june|july|august|sept(ember)?|october|november|december")


def readings(levels: pd.Index, order: pd.Index | None, name: str) -> dict[str | None, pd.Index]:
    """Each way to read the distinct values, by the spelling of dates that it assumes, if any.

    Text that is no number or ISO date counts by its place in `order`, if there is one.
    """
    if isinstance(levels, pd.DatetimeIndex | pd.PeriodIndex) or levels.dtype.kind in "fi":
        return {None: levels}
    if levels.dtype.kind == "b":
        return {None: levels.astype(np.int64)}
    if all(isinstance(level, pd.Period) for level in levels):
        return {None: pd.PeriodIndex(levels)}
    for convert in (pd.to_numeric, lambda text: pd.to_datetime(text, format="ISO8601")):
        try:
            times = pd.Index(convert(levels))
        except (ValueError, TypeError):
            continue
        if times.is_unique and not times.hasnans:
            return {None: times}
    if order is not None:
        return {None: pd.Index(order.get_indexer(levels))}
    texts = [_plain(str(level)) for level in levels]
    if all(re.fullmatch(r"\d{4} q [1-4]|q [1-4] \d{4}", text) for text in texts):
        quarters = (re.sub(r"(q .) (\d{4})", r"\2\1", text).replace(" ", "").upper() for text in texts)
        return {None: pd.PeriodIndex(list(quarters), freq="Q")}
    found: dict[str | None, pd.Index] = {}
    for spelling in _SPELLINGS if all(re.search(r"\b\d{4}\b", text) for text in texts) else ():
        if not (times := pd.to_datetime(texts, format=spelling, errors="coerce")).hasnans:
            found[spelling] = times
    if not found:
        raise InputError(
            f"{name} holds text whose order in time is unknown: {listing(map(repr, levels), 4)}. Convert it to "
            "numbers, to dates with pd.to_datetime and its format=, or to an ordered categorical."
        )
    return found


def _plain(text: str) -> str:
    """Words and numbers with one space between, months in three letters, and no time of day."""
    text = re.sub(r"\s+\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([ap]m)?$", "", text.strip().lower())
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    return " ".join(part[:3] if _MONTH.fullmatch(part) else part for part in parts)
