"""Which rows enter a model, with a count of the others by reason, and their weights."""

from collections.abc import Callable
from typing import SupportsInt

import numpy as np
import pandas as pd

from hsd._checks import counted
from hsd._errors import InputError
from hsd._messages import Quote
from hsd._types import Bools, Floats, Ints
from hsd.design.table import Table, label

#: Says where a row is, for a message: "nr=13, year=1984".
Locator = Callable[[int], Quote]

_COUNTS = pd.Index(["rows", "people"])


class Sieve:
    """Drops rows step by step. A row counts under the first reason that drops it, a person under the last."""

    def __init__(self, rows: int, person: Ints | None = None) -> None:
        self.kept = np.ones(rows, dtype=bool)
        self._person, self._counts = person, self.kept
        self._dropped: dict[str, tuple[int, int]] = {}

    def drop(self, rows: Bools, reason: str) -> None:
        lost = rows & self.kept
        if count := np.count_nonzero(lost):
            self.kept = self.kept & ~lost
            people = count
            if self._person is not None:
                gone = np.zeros(self._person.max() + 1, dtype=bool)
                gone[self._person[lost]] = True
                gone[self._person[self.kept]] = False
                people = np.count_nonzero(gone)
            self.record(reason, np.count_nonzero(lost & self._counts), people)

    def widen(self, own: Ints, is_own: Bools, standing_in: Bools) -> None:
        """Go on with more rows, each its `own` or one after it. Those `standing_in` are kept, but not counted."""
        self.kept, self._counts = standing_in | (self.kept[own] & is_own), ~standing_in
        self._person = None if self._person is None else self._person[own]

    def record(self, reason: str, rows: SupportsInt, people: SupportsInt = 0) -> None:
        """Count rows that went before the sieve was made."""
        if rows:
            before = self._dropped.get(reason, (0, 0))
            self._dropped[reason] = (before[0] + int(rows), before[1] + int(people))

    def require_rows(self, advice: str = "") -> None:
        if not self.kept.any():
            causes = "; ".join(f"{reason} ({counted(rows, 'row')})" for reason, (rows, _) in self._dropped.items())
            raise InputError(f"No rows are left to fit: {causes}. {advice}".strip())

    def frame(self) -> pd.DataFrame:
        counts = np.array(list(self._dropped.values()), dtype=np.int64).reshape(-1, 2)
        return pd.DataFrame(counts, pd.Index(list(self._dropped), object, name="dropped"), _COUNTS.copy())


def row_locator(table: Table) -> Locator:
    return lambda row: Quote(f"row {label(table.labels[row])}", "a row")


def first_at(place: Quote) -> Quote:
    """The clause ", first at nr=13, year=1984", which follows a count of rows and which a saved file leaves out."""
    return Quote(f", first at {place.text}")


def describe(values: Floats, wrong: Bools, where: Locator) -> Quote:
    """The first wrong value and its place: "2 (14 rows, first at nr=13, year=1984)"."""
    first = int(np.argmax(wrong))
    count = counted(np.count_nonzero(wrong), "row")
    return Quote(f"{label(values[first])} ({count}, first at {where(first).text})", count)
