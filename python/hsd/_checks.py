"""Checks of options, and the wording that error messages share."""

import difflib
import numbers
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from hsd._errors import InputError


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Raise an `InputError` unless the value of the option `name` is one of the `choices`."""
    if isinstance(value, str) and value in choices:
        return
    allowed = ", ".join(map(repr, choices))
    raise InputError(f"{name} must be one of {allowed}, not {value!r}.")


def require_count(name: str, value: Any, least: int = 1) -> int:
    """The value of the option `name` as an int. It must be of an integer type, not a boolean, and at least `least`."""
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if is_integer and value >= least:
        return int(value)
    message = f"{name} must be a whole number of at least {least}, not {value!r}."
    if isinstance(value, float) and value.is_integer() and value >= least:
        message += f" Write {value:.0f}."
    raise InputError(message)


def require_share(name: str, value: Any) -> float:
    """The value of the option `name` as a float, which must lie strictly between 0 and 1."""
    if isinstance(value, numbers.Real) and 0 < float(value) < 1:
        return float(value)
    raise InputError(f"{name} must lie between 0 and 1, not {value!r}.")


def generator(seed: Any) -> np.random.Generator:
    """NumPy's random generator for a user's `seed=`, or an `InputError` if NumPy cannot use that."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed must be a whole number of at least 0 or a NumPy Generator, not {seed!r}.") from error


def listing(items: Iterable[object], limit: int = 8) -> str:
    """The items with commas between them, cut short after `limit`: "a, b and 3 more"."""
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:limit])
    if len(texts) <= limit:
        return shown
    return f"{shown} and {len(texts) - limit:,} more"


def counted(count: Any, one: str, many: str | None = None) -> str:
    """A number with its noun: "1 row" or "1,200 rows". `many` is the plural, if that is not `one` with an s."""
    if count == 1:
        return f"1 {one}"
    plural = many or one + "s"
    return f"{count:,.0f} {plural}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the closest of the known names for a mistaken one, or else lists them."""
    names = [str(item) for item in known]
    closest = difflib.get_close_matches(str(name), names, n=1)
    if closest:
        return f"Did you mean {closest[0]!r}?"
    return f"There are: {listing(names, 12)}."
