"""Binary outcomes, however they were stored."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError
from hsd._messages import quoting_error
from hsd._types import Floats
from hsd.design.column import MISSING_TEXT, Column, factorize, is_numeric, label
from hsd.design.sieve import Locator, describe

_MEANING = dict.fromkeys(MISSING_TEXT, np.nan)
_MEANING |= dict.fromkeys(("1", "1.0", "yes", "y", "true", "t"), 1.0)
_MEANING |= dict.fromkeys(("0", "0.0", "no", "n", "false", "f"), 0.0)


def as_binary(column: Column, name: str, where: Locator) -> Floats:
    """0, 1, or NaN for missing. Text and categories count only where their meaning is plain."""
    if is_numeric(column):
        values = np.asarray(column, dtype=np.float64)
        if (wrong := (values != 0) & (values != 1) & ~np.isnan(values)).any():
            found = [label(value) for value in np.unique(values[~np.isnan(values)])]
            raise quoting_error(
                f"{name} has values other than 0 and 1: ",
                describe(values, wrong, where),
                f". {_number_advice(name, found)}",
            )
        return values
    codes, levels = factorize(column)
    if (meanings := plain_meanings(levels)) is None:
        raise InputError(
            f"{name} has the values {listing(repr(label(level)) for level in levels)}, and it is not plain which mean "
            f"0 and 1. {_text_advice(name, [label(level) for level in levels])}"
        )
    return np.append(meanings, np.nan)[codes]


def plain_meanings(levels: Iterable[Any]) -> Floats | None:
    """For each level 0, 1 or NaN. None unless they are all words for no, yes and missing."""
    words = [str(level).strip().lower() for level in levels]
    return np.array([_MEANING[word] for word in words]) if _MEANING.keys() >= set(words) else None


# Advice that can be pasted must be right. It uses map, which leaves missing values and every other code missing.
_UNSURE = "Recode it with .map(), giving 1 to the event, 0 to its absence, and leaving out the codes for no answer."


def _number_advice(name: str, codes: list[Any]) -> str:
    others = [code for code in codes if code not in (0, 1)]
    # Surveys mark no answer by negative numbers, or by nines and their neighbours. A 2 may be a count.
    are_missing = all(re.fullmatch(r"-\d+|9*[789]", str(code)) for code in others)
    if len(codes) - len(others) == 2 and are_missing:
        return f"Recode it, if the others mean no answer, as in {_mapped(name, {0: 0, 1: 1})}."
    return _UNSURE


def _text_advice(name: str, levels: list[Any]) -> str:
    # Stata's labels come with their codes: "1.Yes", "[2] no".
    words = {level: re.sub(r"^\W*\d+\W+(?=[a-z])", "", str(level).strip().lower()) for level in levels}
    known = {level: int(_MEANING[word]) for level, word in words.items() if _MEANING.get(word) in (0, 1)}
    is_qualified = any(re.match(r"(yes|no)\b(?! (answer|response))", words[v]) for v in levels if v not in known)
    if set(known.values()) == {0, 1} and not is_qualified:
        return (
            f"Recode it{', if the others mean no answer' * (len(known) < len(levels))}, as in {_mapped(name, known)}."
        )
    return _UNSURE


def _mapped(name: str, meanings: dict[Any, int]) -> str:
    return f"data[{name!r}].map({meanings!r}).astype(float)"


def require_variation(outcome: Floats, name: str) -> None:
    if outcome.min() == outcome.max():
        raise InputError(f"{name} is {outcome[0]:.0f} in every usable row, so there is nothing to explain.")
