"""Checks of options, and the wording that error messages share."""

import difflib
import numbers
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from hsd._errors import InputError


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def require_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        hint = f" Write {value:.0f}." if isinstance(value, float) and value.is_integer() and value >= least else ""
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.{hint}")
    return int(value)


def require_share(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}.")
    return float(value)


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed must be a whole number of at least 0 or a NumPy Generator, not {seed!r}.") from error


def listing(items: Iterable[object], limit: int = 8) -> str:
    """The items with commas between them, cut short after `limit`."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:limit]) + (f" and {len(texts) - limit:,} more" if len(texts) > limit else "")


def counted(count: Any, one: str, many: str | None = None) -> str:
    return f"1 {one}" if count == 1 else f"{count:,.0f} {many or one + 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the closest of the known names, or else lists them."""
    names = [str(item) for item in known]
    close = difflib.get_close_matches(str(name), names, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"There are: {listing(names, 12)}."
