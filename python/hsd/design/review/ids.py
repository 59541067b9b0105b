"""Findings on the ids of people or groups that may merge two of them, or split one."""

from collections.abc import Iterator

import numpy as np

from hsd._checks import counted, listing
from hsd._errors import DataWarning
from hsd._messages import Caution
from hsd.design.column import label
from hsd.design.precision import may_have_merged, merged_ids_text
from hsd.design.review.codes import count_low_codes
from hsd.design.review.labels import padding_findings
from hsd.design.review.uses import Tally
from hsd.design.table import Table


def id_findings(table: Table, name: str, ids: Tally) -> Iterator[Caution]:
    """The findings on the table's column of ids, `name`, whose distinct values and their numbers of rows are `ids`."""
    yield from padding_findings(name, ids.levels)
    if may_have_merged(ids.levels, is_single=table.is_rounded(name)):
        yield Caution(DataWarning, merged_ids_text(name))
    if ids.levels.dtype.kind in "fi":
        yield from _coded_id_findings(name, ids)


def _coded_id_findings(name: str, ids: Tally) -> Iterator[Caution]:
    """A finding if some ids seem to be codes for an unknown one, such as -9, so that strangers form one group."""
    code_count = count_low_codes(ids.levels.to_numpy(dtype=np.float64), ids.counts)
    if not code_count:
        return
    codes = [label(code) for code in ids.levels[:code_count]]
    rows = counted(ids.counts[:code_count].sum(), "row")
    yield Caution(
        DataWarning,
        f"{name} has {listing(codes)} in {rows}. That may mean unknown, but is taken as an id that those rows share. "
        f"If it does, write data = data[~data[{name!r}].isin({codes!r})].",
    )
