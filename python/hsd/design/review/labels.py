"""Findings on categories that are not what they seem: numbers that Stata's labels made categories, and padded text."""

import re
from collections import defaultdict
from collections.abc import Iterator

import pandas as pd

from hsd._checks import counted
from hsd._errors import DataWarning
from hsd._messages import Caution, Quote
from hsd.design.review.uses import Variable

#: With fewer levels than this, a dummy and a slope are the same regressor but for its units.
_FEWEST_LEVELS = 3


def labelled_number_findings(variable: Variable) -> Iterator[Caution]:
    """A finding if a regressor is an ordered categorical of numbers, and so gets dummies where a slope may be meant.

    `read_stata` makes one of any column that has value labels, even if no row uses them. An unordered categorical of
    numbers is the user's own doing, and passes.
    """
    term = variable.usage.bare_categories
    is_ordered = isinstance(variable.values, pd.Categorical) and variable.values.ordered
    if not is_ordered or term is None or variable.usage.outcome_role is not None:
        return
    levels = variable.tally.levels
    if levels.dtype.kind not in "fi" or len(levels) < _FEWEST_LEVELS:
        return
    name = variable.name
    column = f"data[{name!r}]"
    yield Caution(
        DataWarning,
        f"{name} holds the numbers {levels.min():g} to {levels.max():g} as {len(levels):,} ordered categories, and so "
        "becomes dummies. read_stata does that to any column with value labels, unless convert_categoricals=False. "
        f"For one slope, write {column} = {column}.astype(float). For dummies, write C({term}).",
    )


def padding_findings(name: str, levels: pd.Index) -> Iterator[Caution]:
    """A finding if some of `levels`, the distinct values of the column `name`, differ only by spaces."""
    if levels.dtype.kind != "O":
        return
    values = levels.tolist()
    if not re.search(r"\s", "".join(map(str, values))):  # as with most ids, of which there may be millions
        return
    spellings = defaultdict(list)
    for level in values:
        spellings[" ".join(str(level).split())].append(level)
    alike = [group for group in spellings.values() if len(group) > 1]
    if not alike:
        return
    first, second, *_ = alike[0]
    column = f"data[{name!r}]"
    yield Caution(
        DataWarning,
        f"{name} has {counted(len(alike), 'value')} in several spellings that differ only by spaces",
        Quote(f", such as {first!r} and {second!r}"),
        f". Each spelling counts as a value of its own. To join them, write {column} = "
        f"{column}.astype('string').str.split().str.join(' ').",
    )
