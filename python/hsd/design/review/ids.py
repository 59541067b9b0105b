"""Findings on the ids of people or groups that may merge two of them, or split one."""

import re
from collections.abc import Iterator

import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import DataWarning
from hsd._messages import Caution
from hsd._types import Bools
from hsd.design.column import label
from hsd.design.precision import may_have_merged, merged_ids_text
from hsd.design.review.labels import padding_findings
from hsd.design.review.levels import are_non_answers
from hsd.design.review.uses import Tally
from hsd.design.table import Table

#: Text with more distinct values than this is serial numbers, whose words need not be read one by one.
_MOST_LABELLED_IDS = 1000
#: The zeros that a number can do without, in "013" and "13.0".
_SPARE_ZEROS = r"^0+(\d)|\.0+$"


def id_findings(table: Table, name: str, ids: Tally) -> Iterator[Caution]:
    """The findings on the table's column of ids, `name`, whose distinct values and their numbers of rows are `ids`."""
    yield from padding_findings(name, ids.levels)
    if may_have_merged(ids.levels, is_single=table.is_rounded(name)):
        yield Caution(DataWarning, merged_ids_text(name))
    if ids.levels.dtype.kind == "O":
        yield from _respelled_number_findings(name, ids.levels)
    if ids.levels.dtype.kind in "fi" or len(ids.levels) <= _MOST_LABELLED_IDS:
        yield from unknown_value_findings(name, ids, are_non_answers(ids), "an id")


def _respelled_number_findings(name: str, ids: pd.Index) -> Iterator[Caution]:
    """A finding if some of the distinct `ids` in the column `name` are one number, as "13", "013" and "13.0" are."""
    texts = "\n".join(map(str, ids))
    spare_zeros = re.compile(_SPARE_ZEROS, re.MULTILINE)
    shortened, changes = spare_zeros.subn(r"\1", texts)
    if not changes:
        return
    repeats = len(set(texts.split("\n"))) - len(set(shortened.split("\n")))
    if repeats:
        column = f"data[{name!r}]"
        yield Caution(
            DataWarning,
            f"{name} has {counted(repeats, 'id')} that another repeats but for zeros, as '13', '013' and '13.0' do. "
            f"Each spelling counts as an id of its own. To join them, write {column} = "
            f"{column}.astype('string').str.replace(r'{_SPARE_ZEROS}', r'\\1', regex=True).",
        )


def unknown_value_findings(name: str, tally: Tally, is_unknown: Bools, kind: str) -> Iterator[Caution]:
    """A finding on the values of the column `name` that `is_unknown` marks in its `tally`, if there are any.

    They seem to be codes, such as -9, and the model takes each as one `kind` of thing: "an id" or "a time".
    """
    if not is_unknown.any():
        return
    codes = [label(code) for code in tally.levels[is_unknown]]
    rows = counted(tally.counts[is_unknown].sum(), "row")
    yield Caution(
        DataWarning,
        f"{name} has {listing(map(repr, codes))} in {rows}. That may mean unknown, but is taken as {kind} that those "
        f"rows share. If it does, write data = data[~data[{name!r}].isin({codes!r})].",
    )
