"""From a user's arguments and data to a dynamic model's sample: the place to start to see which rows are used."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hsd._errors import InputError
from hsd._messages import Message, message_of
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.sample.assembly import assemble
from hsd.dynamic.sample.attempt import attempting
from hsd.dynamic.sample.equations import MAIN
from hsd.dynamic.sample.learning import learn_equations
from hsd.dynamic.sample.placing import PlacedRows, may_have_gaps, place_rows
from hsd.dynamic.sample.remarks import gather_remarks
from hsd.dynamic.sample.rows import ChosenRows, choose_rows
from hsd.dynamic.sample.rules import Rules, settle_rules
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sample.specification import Specification, specify
from hsd.dynamic.sample.uses import review_data


def read_sample(text: str, data: Table, entity: Any, time: Any, weighting: Weighting, **options: Any) -> Sample:
    """Turn a model's formula `text`, its other arguments and its data into the rows and regressors of its likelihood.

    `entity` and `time` name the columns with the person and the time. The `options` are those of `specify`.
    """
    specification = specify(text, data, entity, time, weighting, **options)
    placed = place_rows(specification)
    rules = settle_rules(specification, placed)

    # Where the user left gaps= open and restarts would bias the method, gaps are summed over if the data allow it.
    why_not_summed = None
    if specification.integrates_if_possible and may_have_gaps(specification, placed):
        trial = _try_summing_gaps(specification, placed, rules)
        if trial.sample is not None:
            return trial.sample
        why_not_summed = trial.refusal

    rows = choose_rows(specification, placed, rules, sums_gaps=specification.must_integrate)
    return _sample_of(specification, placed, rows, why_not_summed)


def _sample_of(
    specification: Specification, placed: PlacedRows, rows: ChosenRows, why_not_summed: Message | None = None
) -> Sample:
    """The sample on the `rows` that were chosen from among those `placed`, with its equations, notes and warnings.

    If summing over gaps was tried in vain, `why_not_summed` is the message of that refusal.
    """
    findings = [*placed.findings, *review_data(specification, rows)]
    learnt = learn_equations(specification, rows)
    remarks = gather_remarks(specification, rows, learnt, findings, why_not_summed)
    return assemble(specification, rows, learnt, remarks)


@dataclass(frozen=True)
class _Trial:
    """What came of trying to sum over a sample's gaps. If it has neither field, there was no gap to sum over."""

    sample: Sample | None = None
    #: The text of the error with which the data were refused.
    refusal: Message | None = None


def _try_summing_gaps(specification: Specification, placed: PlacedRows, rules: Rules) -> _Trial:
    """Try to build the sample as under gaps="integrate", which sums the likelihood over outcomes that were not seen.

    `placed` has the data's rows in order of person and time, and `rules` say which of them to use. The result has the
    sample if that worked, or the error's message if the data were refused. It has neither if no outcome is unseen.

    Any step may refuse the data, so all of them are run here. If no sample comes of it, their warnings are dropped, and
    the data forget what transforms such as `center(x)` learnt.
    """
    with attempting(specification.data) as attempt:
        try:
            rows = choose_rows(specification, placed, rules, sums_gaps=True)
            if not rows.has_unseen_outcomes:
                attempt.discard()
                return _Trial()
            sample = _sample_of(specification, placed, rows)
            _require_no_separation(sample)
        except InputError as error:
            attempt.discard()
            return _Trial(refusal=message_of(error))
    return _Trial(sample=sample)


def _require_no_separation(sample: Sample) -> None:
    """Raise an `InputError` if the main equation's regressors predict the seen outcomes perfectly.

    Summing over gaps can cause that. It adds histories that nobody was seen to have, and the formula may give one of
    those a dummy.
    """
    is_seen_main_cell = ~np.isnan(sample.outcome) & ~sample.sequences.is_initial
    outcome = sample.outcome[is_seen_main_cell]
    regressors = np.compress(is_seen_main_cell, sample.q.main, axis=1)
    weights = np.ones(len(outcome))
    sample.equations.outcome.require_overlap(sample.layout.block(MAIN), regressors, outcome, None, weights)
