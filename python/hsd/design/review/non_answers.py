"""Findings of answers that are none: codes such as -9, labels such as "refused", and text such as "NA"."""

import numbers
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import DataWarning
from hsd._messages import Caution, Quote
from hsd._types import Bools, Floats
from hsd.design.column import is_missing_text, is_numeric, label, normalised_text
from hsd.design.review.codes import are_codes, has_codes
from hsd.design.review.uses import Role, Tally, Variable

#: How the large English and German surveys label no answer, in lower case and without apostrophes.
_NO_ANSWER = re.compile(
    r"dk|do(es)? ?no?t know|can ?no?t (choose|say)|refus(ed|al)( to answer)?|declined to answer"
    r"|prefer not to (say|answer)|no (answer|response)|(item )?non-?response"
    r"|not (answered|applicable|ascertained|asked|stated)|does not apply|inap(p|plicable)?"
    r"|missing( or wild)?|wild code|proxy( respondent)?"
    r"|keine angabe|trifft nicht zu|wei(ß|ss) nicht|verweigert|nicht valide"
)
#: What separates the parts of a label such as "NA; refused" or "Inap.: no wife".
_BETWEEN_PARTS = re.compile(r"\s*[;:,./]\s*")
#: The number with which a label may begin: that of "[-1] keine Angabe", "8. refused" or just "-9".
_LEADING_NUMBER = re.compile(r"[\[(]?(-?\d+)(?:\.0)?(?:[\]).:]\s*|\s+|$)")


def non_answer_findings(variable: Variable) -> Iterator[Caution]:
    """A finding if some of a variable's values seem to mean that nobody answered."""
    if is_numeric(variable.values) and not has_codes(variable.values):
        return
    levels, counts = variable.tally
    is_suspect = _are_coded(variable.tally) | _say_no_answer(levels)
    if variable.is_only_categorised:
        # Each level then has a dummy in plain sight, except for the first.
        if not is_suspect[0] or _has_chosen_base(variable):
            return
    elif not is_numeric(variable.values):
        is_suspect |= np.array([is_missing_text(level) for level in levels], dtype=bool)

    suspects = [label(level) for level in levels[is_suspect]]
    if all(variable.is_singled_out(suspect) for suspect in suspects):
        return
    subject = listing(map(repr, suspects), len(suspects))
    if len(suspects) > 1:
        subject = f"each of {subject}"
    rows = counted(counts[is_suspect].sum(), "row")
    column = f"data[{variable.name!r}]"
    yield Caution(
        DataWarning,
        f"In {variable.name}, {subject} is {_treatment(variable)} ({rows})",
        _range_of_others(levels[~is_suspect]),
        f". If it means no answer, write {column} = {_without(column, suspects, variable)}.",
        _way_to_confirm(variable),
    )


def _are_coded(tally: Tally) -> Bools:
    """Marks the levels that are, or begin with, a number that seems to be a code for no answer."""
    level_numbers = _numbers_of(tally.levels)
    has_number = np.isfinite(level_numbers)
    is_code = np.zeros(len(level_numbers), dtype=bool)
    if has_number.any():
        values, place = np.unique(level_numbers[has_number], return_inverse=True)
        counts = np.bincount(place, tally.counts[has_number]).astype(np.int64)
        is_code[has_number] = are_codes(values, counts)[place]
    return is_code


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


def _say_no_answer(levels: pd.Index) -> Bools:
    """Marks the levels whose words are a survey's for no answer, such as "refused" and "8. Don't know"."""
    are_country_codes = all(len(str(level)) == 2 for level in levels)  # among which DK is Denmark
    if levels.dtype.kind != "O" or are_country_codes:
        return np.zeros(len(levels), dtype=bool)
    return np.array([_says_no_answer(level) for level in levels], dtype=bool)


def _says_no_answer(level: Any) -> bool:
    """Whether a label, or the first or second part of one such as "NA; refused", is a phrase for no answer."""
    words = re.sub("['`\N{RIGHT SINGLE QUOTATION MARK}]", "", normalised_text(level))
    leading = _LEADING_NUMBER.match(words)
    if leading:
        words = words[leading.end() :]
    parts = [part for part in _BETWEEN_PARTS.split(words) if not is_missing_text(part)]
    return bool(parts) and _NO_ANSWER.fullmatch(parts[0]) is not None


def _has_chosen_base(variable: Variable) -> bool:
    """Whether every `C()` of the variable has further arguments, which choose its base level or its contrasts."""
    return all("," in reader.name for reader in variable.readers)


def _range_of_others(others: pd.Index) -> Quote:
    """The clause ", though the other values run from 0 to 1", if the `others` are numbers. Else no words."""
    if others.dtype.kind not in "fi" or others.empty:
        return Quote("")
    return Quote(f", though the other values run from {others.min():.7g} to {others.max():.7g}")


def _treatment(variable: Variable) -> str:
    """What the model makes of a value of this variable that may mean no answer, as words to follow "is"."""
    if Role.ORDERED_OUTCOME in variable.plain_roles:
        return "ranked as a level of the outcome"
    if variable.is_only_categorised:
        return "the base with which the other levels are compared"
    if is_numeric(variable.values):
        return "taken as a number"
    return "taken as a category like any other"


def _without(column: str, suspects: list[Any], variable: Variable) -> str:
    """Python that gives the user's `column`, such as "data['x']", with the `suspects` made missing."""
    if variable.values.dtype == "category":
        return f"{column}.astype('category').cat.remove_categories({suspects!r})"
    return f"{column}.mask({column}.isin({suspects!r}))"


def _way_to_confirm(variable: Variable) -> str:
    """A sentence on how to keep a suspect category of a regressor without a warning. It is empty for numbers."""
    if is_numeric(variable.values) or Role.REGRESSOR not in variable.plain_roles:
        return ""
    return f" To keep it as a category, write C({variable.name})."
