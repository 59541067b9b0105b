"""Which of a column's distinct values mean no answer, by their words or by the numbers that they are or begin with."""

import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats
from hsd.design.column import is_missing_text, normalised_text
from hsd.design.review.codes import are_codes
from hsd.design.review.uses import Tally

#: How the large English and German surveys label no answer, in lower case and without apostrophes.
_NO_ANSWER = re.compile(
    r"dk|do(es)? ?no?t know|can ?(no)?t (choose|say)|refus(ed|al)( to answer)?|declined to answer"
    r"|prefer not to (say|answer)|no (answer|response)|(item )?non-?response"
    r"|(schedule )?not (answered|applicable|ascertained|asked|stated|in universe)|niu|does not apply|inap(p|plicable)?"
    r"|(not|only) available for .*|missing( or wild)?|wild code|implausible( value)?|proxy( respondent)?"
    r"|no data from .*|answer improbable|inadmissible multiple response|not included in (this )?.*questionnaire.*"
    r"|version of questionnaire with .*|question this year not part of .*"
    r"|keine angabe|trifft nicht zu|wei(ß|ss) nicht|verweigert|nicht valide|unzul(ä|ae)ssige mehrfachantwort"
    r"|in fragebogenversion nicht enthalten|fragebogenversion mit .*|frage in diesem jahr nicht .*"
)
#: The words of a scale of agreement, on which "does not apply" is an answer like "applies fully".
_APPLIES = re.compile(r"\b(appl(y|ies)|trifft)\b", re.IGNORECASE)
#: What separates the parts of a label such as "NA; refused" or "Inap.: no wife".
_BETWEEN_PARTS = re.compile(r"\s*[;:,./]\s*")
#: The number with which a label may begin: that of "[-1] keine Angabe", "8. refused" or just "-9".
_LEADING_NUMBER = re.compile(r"[\[(]?(-?\d+)(?:\.0)?(?:[\]).:]\s*|\s+|$)")


def are_non_answers(tally: Tally) -> Bools:
    """Marks the levels that seem to mean no answer: codes such as -9, and labels such as "refused"."""
    return _are_coded(tally) | _are_no_answer_labels(tally.levels)


def _are_coded(tally: Tally) -> Bools:
    """Marks the levels that are a number which seems to be a code for no answer, or whose label begins with one.

    In a label with words, only a negative number counts: "9 or more" is an answer, and "[-3] implausible" is not.
    """
    level_numbers = _numbers_of(tally.levels)
    has_number = np.isfinite(level_numbers)
    is_code = np.zeros(len(level_numbers), dtype=bool)
    if has_number.any():
        values, place = np.unique(level_numbers[has_number], return_inverse=True)
        counts = np.bincount(place, tally.counts[has_number]).astype(np.int64)
        is_code[has_number] = are_codes(values, counts)[place]
    if not is_code.any():
        return is_code
    is_only_number = pd.notna(pd.to_numeric(tally.levels, errors="coerce"))
    return is_code & (is_only_number | (level_numbers < 0))


def _numbers_of(levels: pd.Index) -> Floats:
    """The number that each level is, or with which its label begins. It is NaN if there is none."""
    if levels.dtype.kind in "fib":
        return levels.to_numpy(dtype=np.float64)
    level_numbers = np.full(len(levels), np.nan)
    for position, level in enumerate(levels):
        if isinstance(level, numbers.Real):
            level_numbers[position] = level
        elif isinstance(level, str):
            leading = _LEADING_NUMBER.match(level)
            if leading:
                level_numbers[position] = float(leading[1])
    return level_numbers


def _are_no_answer_labels(levels: pd.Index) -> Bools:
    """Marks the levels whose words are a survey's for no answer, such as "refused" and "8. Don't know"."""
    are_country_codes = all(len(str(level)) == 2 for level in levels)  # among which DK is Denmark
    if levels.dtype.kind != "O" or are_country_codes:
        return np.zeros(len(levels), dtype=bool)
    is_non_answer = np.array([_says_no_answer(level) for level in levels], dtype=bool)
    has_verb = np.array([_APPLIES.search(str(level)) is not None for level in levels], dtype=bool)
    is_scale_of_agreement = (has_verb & ~is_non_answer).any()
    return is_non_answer & ~has_verb if is_scale_of_agreement else is_non_answer


def _says_no_answer(level: Any) -> bool:
    """Whether a label is a phrase for no answer. Of one in parts, as "NA; refused", the first that is not NA counts."""
    words = re.sub("['`\N{RIGHT SINGLE QUOTATION MARK}]", "", normalised_text(level))
    leading = _LEADING_NUMBER.match(words)
    if leading:
        words = words[leading.end() :]
    parts = [part for part in _BETWEEN_PARTS.split(words) if not is_missing_text(part)]
    return bool(parts) and _NO_ANSWER.fullmatch(parts[0]) is not None
