"""Which rows enter a model, with a count of the others by reason; and the words with which a message points at rows."""

from collections.abc import Callable, Collection
from typing import NamedTuple, SupportsInt

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._messages import Quote
from hsd._types import Bools, Floats, Ints
from hsd.design.column import label
from hsd.design.table import Table

#: Says where a row is, for a message: "nr=13, year=1984".
Locator = Callable[[int], Quote]
#: A message quotes so many of the values at fault.
_VALUES_SHOWN = 3


class _Loss(NamedTuple):
    """How many rows and people were dropped for one reason."""

    rows: int = 0
    people: int = 0


_LOSS_COLUMNS = pd.Index(_Loss._fields)


class Sieve:
    """Drops rows step by step. A row counts under the first reason that drops it, a person under the last."""

    def __init__(self, rows: int, person: Ints | None = None) -> None:
        """Start a record of which rows enter a model, and why others do not, with this number of `rows` all kept.

        `person` has an integer code for each row's person. Without it, each row is a person.
        """
        #: For each row, whether no step has dropped it yet.
        self.kept = np.ones(rows, dtype=bool)
        self._person = person
        self._is_counted = self.kept  # `kept` is replaced and never edited, so the two can share an array
        self._losses: dict[str, _Loss] = {}

    def drop(self, rows: Bools, reason: str) -> None:
        """Drop from the sample the rows that the mask `rows` marks.

        Those that were still kept are counted under `reason`, words for the user such as "wage is missing".
        """
        is_lost = rows & self.kept
        if not is_lost.any():
            return
        self.kept = self.kept & ~is_lost
        row_count = np.count_nonzero(is_lost & self._is_counted)
        self.record(reason, row_count, self._people_gone_with(is_lost))

    def _people_gone_with(self, is_lost: Bools) -> SupportsInt:
        """The number of people who have no kept row left, now that the rows which `is_lost` marks have been dropped.

        People who had lost all their rows before are not counted again.
        """
        if self._person is None:
            return np.count_nonzero(is_lost)
        is_gone = np.zeros(self._person.max() + 1, dtype=bool)
        is_gone[self._person[is_lost]] = True
        is_gone[self._person[self.kept]] = False
        return np.count_nonzero(is_gone)

    def widen(self, source_row: Ints, is_original: Bools, standing_in: Bools) -> None:
        """Carry the record of kept rows over to a longer table, in which rows for unobserved periods were inserted.

        Each argument has an entry for each row of the longer table:

        - `source_row` is its position in the old table. An inserted row has that of the old row that it follows.
        - `is_original` marks the rows of the old table. Those that were kept stay so.
        - `standing_in` marks the rows whose unobserved outcome the likelihood sums over. They are kept too, but are not
          counted as lost rows if they are dropped later.
        """
        was_kept = self.kept[source_row] & is_original
        self.kept = standing_in | was_kept
        self._is_counted = ~standing_in
        if self._person is not None:
            self._person = self._person[source_row]

    def record(self, reason: str, rows: SupportsInt, people: SupportsInt = 0) -> None:
        """Add these numbers of `rows` and `people` to the counts of those lost for `reason`. It drops nothing."""
        if not rows:
            return
        before = self._losses.get(reason, _Loss())
        total_rows = before.rows + int(rows)
        total_people = before.people + int(people)
        self._losses[reason] = _Loss(total_rows, total_people)

    def require_rows(self, advice: str = "") -> None:
        """If every row has been dropped, raise an `InputError` that lists the reasons and ends with the `advice`."""
        if self.kept.any():
            return
        message = f"No rows are left to fit: {self.account()}. {advice}"
        raise InputError(message.strip())

    def account(self, apart_from: Collection[str] = ()) -> str:
        """The reasons for which rows were dropped, as in "x is missing (3 rows); w is zero (1 row)". It may be empty.

        Those in `apart_from` are left out.
        """
        causes = []
        for reason, loss in self._losses.items():
            if reason not in apart_from:
                causes.append(f"{reason} ({counted(loss.rows, 'row')})")
        return "; ".join(causes)

    def frame(self) -> pd.DataFrame:
        """The numbers of rows and people that were dropped, with a row for each reason."""
        reasons = pd.Index(list(self._losses), object, name="dropped")
        counts = np.array(list(self._losses.values()), dtype=np.int64)
        return pd.DataFrame(counts.reshape(-1, 2), reasons, _LOSS_COLUMNS.copy())


def row_locator(table: Table) -> Locator:
    """A function from a row's position in the table to words for a message, with its label in the user's index."""

    def where(row: int) -> Quote:
        """Words such as "row 17" for the row at this position. A saved result, which hides the data, says "a row"."""
        return Quote(f"row {label(table.labels[row])}", "a row")

    return where


def first_at(place: Quote) -> Quote:
    """The clause ", first at nr=13, year=1984", to follow a count of rows in a message. `place` names the first row.

    A `Quote` is text that reveals the user's data. This one is shown to the user, but left out of a saved result.
    """
    return Quote(f", first at {place.text}")


def describe(values: Floats, wrong: Bools, where: Locator) -> Quote:
    """Words for a message about the `values` that the mask `wrong` marks: "2 (14 rows, first at nr=13, year=1984)".

    They give the first few such values, the count of all, and the first one's place, which `where` makes from a row's
    position. A saved result keeps only the count.
    """
    first_row = int(np.argmax(wrong))
    examples = listing(map(label, pd.unique(values[wrong])), _VALUES_SHOWN)
    count = counted(np.count_nonzero(wrong), "row")
    return Quote(f"{examples} ({count}, first at {where(first_row).text})", count)
