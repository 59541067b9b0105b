"""Binary outcomes, however they were stored."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError
from hsd._messages import quoting_error
from hsd._types import Floats
from hsd.design.column import MISSING_TEXT, Column, factorize, is_numeric, label, normalised_text
from hsd.design.sieve import Locator, describe

#: The words, in lower case, that plainly mean 1, 0 or missing.
_MEANING = dict.fromkeys(MISSING_TEXT, np.nan)
_MEANING |= dict.fromkeys(("1", "1.0", "yes", "y", "true", "t"), 1.0)
_MEANING |= dict.fromkeys(("0", "0.0", "no", "n", "false", "f"), 0.0)

#: How surveys mark no answer: by negative numbers, or by nines and their neighbours, as in -1, 8 and 997. A 2 may be
#: a count.
_NO_ANSWER_CODE = re.compile(r"-\d+|9*[789]")
#: The code with which a label from Stata may begin: the "1." of "1.yes", or the "[2] " of "[2] no".
_CODE_BEFORE_LABEL = re.compile(r"^\W*\d+\W+(?=[a-z])")
#: The start of an answer such as "yes, part time" or "no, never", but not of "no answer" or "no response".
_QUALIFIED_ANSWER = re.compile(r"(yes|no)\b(?! (answer|response))")

#: The advice where the meaning of the codes is in doubt, for advice that can be pasted must be right.
_GENERAL_ADVICE = (
    "Recode it with .map(), giving 1 to the event, 0 to its absence, and leaving out the codes for no answer."
)


#: Takes the number of distinct values of a column that is not binary, and gives advice on what else to do with it.
Alternative = Callable[[int], str]


def as_binary(column: Column, name: str, where: Locator, alternative: Alternative = lambda count: "") -> Floats:
    """The `column` of the outcome called `name` as 0, 1, or NaN for missing.

    Text and categories count only where their meaning is plain, as with "yes" and "no". Any other value is an
    `InputError` that says how to recode it. `where` turns a row's position into words for that error. It
    ends in the words of any `alternative` to recoding, unless the other values are plainly codes for no answer.
    """
    if is_numeric(column):
        values = np.asarray(column, dtype=np.float64)
        _require_zeros_and_ones(values, name, where, alternative)
        return values

    codes, levels = factorize(column)
    meanings = plain_meanings(levels)
    if meanings is None:
        labels = [label(level) for level in levels]
        raise InputError(
            f"{name} has the values {listing(map(repr, labels))}, and it is not plain which mean "
            f"0 and 1. {_advice_on_text(name, labels, alternative)}"
        )
    meanings = np.append(meanings, np.nan)  # for the code -1 of a missing value
    return meanings[codes]


def plain_meanings(levels: Iterable[Any]) -> Floats | None:
    """What each distinct value of a column means: 1 for words such as "yes", 0 for "no", and NaN for "NA".

    The result is None if any of the `levels` is not such a word, or if they mix the letters Y or N with T or F, which
    may be initials, as of full-time, temporary and not working.
    """
    words = [normalised_text(level) for level in levels]
    if not all(word in _MEANING for word in words):
        return None
    if {"y", "n"}.intersection(words) and {"t", "f"}.intersection(words):
        return None
    return np.array([_MEANING[word] for word in words])


def require_variation(outcome: Floats, name: str) -> None:
    """Raise an `InputError` if the outcome `name` has the same value in every row."""
    if outcome.min() == outcome.max():
        raise InputError(f"{name} is {outcome[0]:.0f} in every usable row, so there is nothing to explain.")


def _require_zeros_and_ones(values: Floats, name: str, where: Locator, alternative: Alternative) -> None:
    """Raise an `InputError`, with advice on recoding, if the `values` of the outcome `name` are not all 0, 1 or NaN.

    `where` turns a row's position into words for the error, and `alternative` may give further advice.
    """
    is_seen = ~np.isnan(values)
    is_wrong = (values != 0) & (values != 1) & is_seen
    if not is_wrong.any():
        return
    codes = [label(value) for value in np.unique(values[is_seen])]
    raise quoting_error(
        f"{name} has values other than 0 and 1: ",
        describe(values, is_wrong, where),
        f". {_advice_on_numbers(name, codes, alternative)}",
    )


def _advice_on_numbers(name: str, codes: list[Any], alternative: Alternative) -> str:
    """A sentence on how to recode as 0 and 1 the outcome `name`, whose distinct values are `codes`.

    It has Python to paste if 0 and 1 both occur, and the other values look like a survey's codes for no answer, such as
    -1 or 99. Otherwise it ends in the words of any `alternative` to recoding.
    """
    has_both = 0 in codes and 1 in codes
    others = [code for code in codes if code not in (0, 1)]
    if has_both and all(_NO_ANSWER_CODE.fullmatch(str(code)) for code in others):
        return f"Recode it, if the others mean no answer, as in {_recoding(name, {0: 0, 1: 1})}."
    return _GENERAL_ADVICE + alternative(len(codes))


def _advice_on_text(name: str, levels: list[Any], alternative: Alternative) -> str:
    """A sentence on how to recode as 0 and 1 the outcome `name`, whose distinct labels are `levels`.

    It has Python to paste if the labels include a yes and a no, and no qualified answer such as "yes, part time".
    Otherwise it ends in the words of any `alternative` to recoding.
    """
    meanings = {}
    other_words = []
    for level in levels:
        word = _CODE_BEFORE_LABEL.sub("", normalised_text(level))
        if _MEANING.get(word) in (0, 1):
            meanings[level] = int(_MEANING[word])
        else:
            other_words.append(word)

    has_both = set(meanings.values()) == {0, 1}
    if not has_both or any(_QUALIFIED_ANSWER.match(word) for word in other_words):
        return _GENERAL_ADVICE + alternative(len(levels))
    condition = ", if the others mean no answer" if other_words else ""
    return f"Recode it{condition}, as in {_recoding(name, meanings)}."


def _recoding(name: str, meanings: dict[Any, int]) -> str:
    """Python that a user can paste to recode the column `name`. `meanings` maps old values to 0 or 1.

    The code makes every other value missing.
    """
    return f"data[{name!r}].map({meanings!r}).astype(float)"
