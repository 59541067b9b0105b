"""From a user's arguments to the rows and regressors of the likelihood."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsd._errors import InputError
from hsd._messages import Caution, Message, message_of, silenced
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.sample.assembly import assemble
from hsd.dynamic.sample.equations import MAIN
from hsd.dynamic.sample.rows import Placed, Rows, choose_rows, may_have_gaps, place_rows
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sample.specification import Specification, specify


def read_sample(text: str, data: Table, entity: Any, time: Any, weighting: Weighting, **options: Any) -> Sample:
    """Turn a model's arguments and data into its sample. The `options` are those of `specify`."""
    specification = specify(text, data, entity, time, weighting, **options)
    placed = place_rows(specification)
    if specification.integrates_if_possible and may_have_gaps(specification, placed):
        return _integrated_if_possible(specification, placed)
    return assemble(specification, _rows_with_relearnt_outcome(specification, placed, specification.must_integrate))


def _integrated_if_possible(specification: Specification, placed: Placed) -> Sample:
    """The sample that sums over its gaps; or, if it has none or these data do not allow it, the one that restarts."""
    failure = None
    with _attempt(specification.data) as attempt:
        try:
            rows = _rows_with_relearnt_outcome(specification, placed, sums_gaps=True)
            if (rows.kept & ~rows.seen).any():
                sample = assemble(specification, rows)
                _require_no_separation(sample)
                return sample
        except InputError as error:
            failure = message_of(error)
        attempt.is_discarded = True

    rows = _rows_with_relearnt_outcome(specification, placed, sums_gaps=False)
    sample = assemble(specification, rows, could_integrate=failure is None)
    if failure is None:
        return sample
    return replace(
        sample, notes=(*sample.notes, Message("Gaps restart, since they cannot be summed over here. ", failure))
    )


def _require_no_separation(sample: Sample) -> None:
    """Refuse regressors that predict the outcome perfectly, as a dummy may for a history that only gaps allow."""
    seen = ~np.isnan(sample.outcome) & ~sample.rows.is_initial
    block = sample.layout.block(MAIN)
    columns = np.compress(seen, sample.q.main, axis=1)
    sample.equations.outcome.pooled(block, columns, sample.outcome[seen], None, np.ones(seen.sum()))


def _rows_with_relearnt_outcome(specification: Specification, placed: Placed, sums_gaps: bool) -> Rows:
    """The rows, with an outcome that has learnt its levels or its scale from those alone that the model uses."""
    with _attempt(specification.data) as attempt:
        rows = choose_rows(specification, placed, sums_gaps)
        if specification.learns_from_all_rows or not specification.kind.learns:
            return rows
        kind = specification.kind.learnt_from(rows.with_used_outcome(specification.data))
        if kind == specification.kind:
            return rows
        attempt.is_discarded = True

    specification = replace(specification, kind=kind)
    with silenced():  # they have been placed before
        placed = place_rows(specification)
    return choose_rows(specification, placed, sums_gaps)


@dataclass
class _Attempt:
    is_discarded: bool = False


@contextlib.contextmanager
def _attempt(data: Table) -> Iterator[_Attempt]:
    """Work that may be discarded. If it is, it gives no warnings, and the data forget what it taught them."""
    attempt = _Attempt()
    learnt_before = set(data.learnt)
    messages: list[Caution] = []
    try:
        with silenced() as messages:
            yield attempt
    finally:
        if attempt.is_discarded:
            for key in set(data.learnt) - learnt_before:
                del data.learnt[key]
        else:
            for message in messages:
                message.give()
