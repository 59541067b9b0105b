"""Findings of answers that are none: codes such as -9, labels such as "refused", and text such as "NA"."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import DataWarning
from hsd._messages import Caution, Quote
from hsd.design.column import is_missing_text, is_numeric, label, normalised_text
from hsd.design.review.codes import LOW_CODES, has_codes
from hsd.design.review.levels import are_non_answers
from hsd.design.review.uses import Role, Variable


def non_answer_findings(variable: Variable) -> Iterator[Caution]:
    """A finding if some of a variable's values seem to mean that nobody answered."""
    if is_numeric(variable.values) and not has_codes(variable.values):
        return
    usage = variable.usage
    levels, counts = variable.tally
    is_non_answer = are_non_answers(variable.tally) & ~levels.isin(usage.real_values)
    # Among dummies "unknown" is a category, but it has no rank, and is no state that a person enters or leaves.
    if usage.outcome_role in (Role.ORDERED_OUTCOME, Role.UNORDERED_OUTCOME):
        is_non_answer |= np.array([normalised_text(level) == "unknown" for level in levels], dtype=bool)
    would_be_base = bool(is_non_answer[:1].any())
    if usage.is_only_categorised:
        # Each level then has a dummy in plain sight, except for the base. Text such as "NA" is taken as meant.
        if not would_be_base or usage.has_chosen_base:
            return
        is_suspect = is_non_answer
    else:
        is_suspect = is_non_answer | np.array([isinstance(level, str) and is_missing_text(level) for level in levels])

    suspects = [label(level) for level in levels[is_suspect]]
    if not suspects or all(usage.singles_out(suspect) for suspect in suspects):
        return
    subject = listing(map(repr, suspects), len(suspects))
    if len(suspects) > 1:
        subject = f"each of {subject}"
    rows = counted(counts[is_suspect].sum(), "row")
    others = levels[~is_suspect]
    yield Caution(
        DataWarning,
        f"In {variable.name}, {subject} is {_treatment(variable, suspects)} ({rows})",
        _range_of_others(others),
        f". If it means no answer, write {_making_missing(variable, suspects)}.",
        _further_doubts(variable, others),
        _way_to_keep(variable, others, would_be_base),
    )


def _range_of_others(others: pd.Index) -> Quote:
    """The clause ", though the other values run from 0 to 1", if the `others` are numbers. Else no words."""
    if others.dtype.kind not in "fi" or others.empty:
        return Quote("")
    return Quote(f", though the other values run from {others.min():.7g} to {others.max():.7g}")


def _treatment(variable: Variable, suspects: list[Any]) -> str:
    """What the model makes of the `suspects`, values of a variable that may mean no answer, as words to follow "is"."""
    if variable.usage.outcome_role is Role.ORDERED_OUTCOME:
        return "ranked as a level of the outcome"
    if variable.usage.outcome_role is Role.UNORDERED_OUTCOME:
        base = variable.usage.base
        if base in suspects:
            return f"taken as a state of its own, and all others are measured against {base!r}"
        return "taken as a state of its own"
    if variable.usage.is_only_categorised:
        return "taken as a level, the first of which is the base of the dummies"
    if is_numeric(variable.values):
        return "taken as a number"
    return "taken as a category like any other"


def _making_missing(variable: Variable, suspects: list[Any]) -> str:
    """A line of Python that makes the `suspects` among a variable's values missing in the user's frame."""
    column = f"data[{variable.name!r}]"
    if isinstance(variable.values, pd.Categorical):
        return f"{column} = {column}.astype('category').cat.remove_categories({suspects!r})"
    return f"{column} = {column}.mask({column}.isin({suspects!r}))"


def _further_doubts(variable: Variable, others: pd.Index) -> str:
    """Sentences on where making the codes missing may not be enough, or be wrong. `others` are the other levels."""
    if others.dtype.kind not in "fi" or others.empty:
        return ""
    if others.isin(LOW_CODES).any():
        return " The other negative values may be codes too."
    if variable.usage.outcome_role is Role.OUTCOME:
        return " But where a code means none, as for the hours of somebody without a job, make it 0 and not missing."
    return ""


def _way_to_keep(variable: Variable, others: pd.Index, would_be_base: bool) -> str:
    """A sentence on how to keep a regressor's suspect category without a warning. It is empty if there are no dummies.

    `others` are the levels that are not suspect. If a suspect one `would_be_base` in `C()`, one of those must be it.
    """
    usage = variable.usage
    term = usage.readers[0].categorised if usage.is_only_categorised else usage.bare_categories
    if term is None or usage.outcome_role is not None or others.empty:
        return ""
    if would_be_base:
        term += f", contr.treatment({label(others[0])!r})"
    return f" To keep it as a category, write C({term})."
