"""What the outcomes with named levels share: reading the user's labels as positions, and showing those again."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._messages import quoting_error
from hsd._types import Floats
from hsd.design.column import Column, factorize, label, outcome_levels
from hsd.design.formula import evaluate_column
from hsd.design.sieve import Locator
from hsd.design.table import Table
from hsd.dynamic.outcomes.outcome import Outcome


@dataclass(frozen=True)
class Labelled(Outcome):
    """An outcome that takes one of a few levels, which it learns from the data. Its values are their positions."""

    #: The levels as users write them. The dummies of a lag are against the first.
    labels: tuple[Any, ...]
    learns = True

    @property
    def levels(self) -> Sequence[Any]:
        """The outcome's levels as users write them, in the order of their positions."""
        return self.labels

    @property
    def is_categorical(self) -> bool:
        """True: a lag enters a formula as dummies, and results come level by level."""
        return True

    @functools.cached_property
    def _dtype(self) -> pd.CategoricalDtype:
        """The pandas type of the outcome's history in a formula: ordered categories with its levels."""
        return outcome_levels(self.labels, has_plain_dummy=not self.is_categorical)

    def read(self, table: Table, where: Locator) -> Floats:
        """Each row's level as its position from 0, or NaN if it is missing or a value that the model ignores.

        An unknown level raises an error, in which `where(i)` names row i.
        """
        codes, distinct = factorize(evaluate_column(self.expression, table))
        value_by_code = []
        for code, level in enumerate(distinct.tolist()):
            value = np.nan if self._is_read_as_missing(label(level)) else self.value_of(level)
            if value is None:
                raise quoting_error(
                    f"{self.name} is {label(distinct[code])!r} at ",
                    where(int(np.argmax(codes == code))),
                    f", but the model's levels are {listing(map(repr, self.labels))}.",
                )
            value_by_code.append(value)
        value_by_code.append(np.nan)  # a missing value has the code -1
        return np.array(value_by_code)[codes]

    def _is_read_as_missing(self, value: Any) -> bool:
        """Whether a `value` of the data is read as missing, since only rows that the model does not use have it."""
        return value in self.ignored

    def value_of(self, given: Any) -> float | None:
        """The position of a level that a user names, or None if the outcome has no such level."""
        level = label(given)
        return float(self.labels.index(level)) if level in self.labels else None

    def as_regressor(self, values: Floats) -> Column:
        """`values`, the levels' positions or NaN, as ordered categories, which a formula turns into dummies."""
        return self._categories(values)

    def _categories(self, values: Floats) -> pd.Categorical:
        """`values`, the levels' positions or NaN, as categories in the order of the positions."""
        codes = np.nan_to_num(values, nan=-1).astype(np.int8)
        return pd.Categorical.from_codes(codes, dtype=self._dtype)


def as_users_column(column: pd.Categorical) -> Any:
    """Levels as a column for the user's frame: plain numbers if the categories are rising numbers, else categories."""
    labels = pd.Index(column.categories.tolist())
    column = column.rename_categories(labels)
    are_rising_numbers = labels.dtype.kind in "fib" and labels.is_monotonic_increasing
    return np.asarray(column) if are_rising_numbers else column
