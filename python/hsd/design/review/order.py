"""Findings on ordered categories whose order is the alphabet's, as Stata's `encode` and pandas leave it."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import DataWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.design.column import label
from hsd.design.review.uses import Role, Variable

#: A number in a label, with any sign and separators: "-2", "1,000" or "2.5". The dash of "10-19" or "w-1" is no sign.
_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:,\d{3})*(?:\.\d+)?")
#: The right order of so many words is the alphabet's once in 120 times. "bad", "fair", "good", "very good" are fewer.
_FEWEST_WORDS = 5
#: A label that its user has ranked by a letter: "B", "b) good" or "B+".
_LETTERED = re.compile(r"\W*[A-Za-z]\b(?! \w)")


def first_numbers(labels: Sequence[Any]) -> Floats:
    """The first number in each label, such as 4 in "Wave 4" and 10 in "10-19". It is NaN for a label without one."""
    numbers = np.full(len(labels), np.nan)
    for position, text in enumerate(labels):
        number = _NUMBER.search(str(text))
        if number:
            numbers[position] = float(number[0].replace(",", ""))
    return numbers


def words_before_number(text: Any) -> str:
    """What a label has before its first number: "Wave " in "Wave 4". It is the whole label if that has no number."""
    return _NUMBER.split(str(text), maxsplit=1)[0]


def _differ_only_in_numbers(labels: Sequence[Any]) -> bool:
    """Whether the labels have the same words, as "Wave 1" and "Wave 2" have, or no words at all."""
    return len({_NUMBER.sub("", str(text)) for text in labels}) == 1


def differ_only_in_last_letter(labels: Sequence[Any]) -> bool:
    """Whether the labels are the same but for a letter at their end, as "Wave A" and "Wave B" are."""
    texts = [str(text) for text in labels]
    return len({text[:-1] for text in texts}) == 1 and all(text[-1:].isalpha() for text in texts)


def _is_alphabetical(labels: Sequence[Any]) -> bool:
    """Whether the labels are texts in the order that sorting them would give."""
    return all(isinstance(text, str) for text in labels) and list(labels) == sorted(labels)


def outcome_order_findings(variable: Variable) -> Iterator[Caution]:
    """A finding if an ordered outcome's labels seem to stand in the wrong order, as in "1" < "10" < "2"."""
    if variable.usage.outcome_role is not Role.ORDERED_OUTCOME or not isinstance(variable.values, pd.Categorical):
        return
    if variable.tally.levels.dtype.kind != "O":  # no program sorts numbers wrongly, so their order is the user's
        return
    labels = [label(level) for level in variable.tally.levels]
    numbers = first_numbers(labels)
    has_number = ~np.isnan(numbers)
    if not has_number.any():
        yield from alphabet_findings(variable.name, labels)
        return

    # Either direction will do for an outcome.
    steps = np.diff(numbers[has_number])
    is_monotonic = (steps >= 0).all() or (steps <= 0).all()
    have_same_words = _differ_only_in_numbers(labels)
    if not is_monotonic and (have_same_words or _is_alphabetical(labels)):
        # Labels such as "none" and "5 a week" may not be ranked by their numbers, so their order is left to the user.
        right_order = [labels[position] for position in np.argsort(numbers)] if have_same_words else None
        yield wrong_order(variable.name, labels, "not that of their numbers", right_order)


def alphabet_findings(name: str, labels: Sequence[Any]) -> Iterator[Caution]:
    """A finding if the ordered `labels` of the column `name`, which are words, are too many to be sorted by chance."""
    if len(labels) < _FEWEST_WORDS or not _is_alphabetical(labels):
        return
    are_lettered = all(_LETTERED.match(text) for text in labels)
    if not are_lettered and not differ_only_in_last_letter(labels):
        yield wrong_order(name, labels, "the alphabet's")


def wrong_order(name: str, labels: Sequence[Any], fault: str, right_order: Sequence[Any] | None = None) -> Caution:
    """The finding that the `labels` of the column `name` are out of order. `fault` completes "That order is ...".

    The advice lists the `right_order` if that is known.
    """
    column = f"data[{name!r}]"
    categories = "labels_from_first_to_last" if right_order is None else repr(list(right_order))
    return Caution(
        DataWarning,
        f"{name} is ordered {listing(map(repr, labels))}. That order is {fault}, and the model takes it as it stands. "
        f"If it is wrong, write {column} = pd.Categorical({column}, {categories}, ordered=True).",
    )
