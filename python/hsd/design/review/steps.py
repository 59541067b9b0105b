"""The steps of the review that models call. Each gives its findings as warnings, and returns them for the summary."""

from collections.abc import Iterable, Sequence

from hsd._messages import Caution
from hsd._types import Bools, Floats
from hsd.design.column import Factorized, is_numeric
from hsd.design.panel import ROW, Panel
from hsd.design.review.ids import id_findings
from hsd.design.review.labels import labelled_number_findings, padding_findings
from hsd.design.review.limits import limit_findings
from hsd.design.review.non_answers import non_answer_findings
from hsd.design.review.order import outcome_order_findings
from hsd.design.review.repeats import repeat_findings
from hsd.design.review.times import (
    century_findings,
    coded_time_findings,
    hole_findings,
    time_label_findings,
    weightless_wave_findings,
)
from hsd.design.review.uses import Tally, Use, variables_in
from hsd.design.sieve import Locator
from hsd.design.table import Table


def review_panel(table: Table, panel: Panel, *, infers_step: bool, sums_holes: bool = False) -> list[Caution]:
    """Review the ids and the times of a `panel`, which was read from the `table`.

    `infers_step` says that the model counts periods, and that the user has not said how long one is. `sums_holes` says
    that she asked for unseen periods to be summed over, and so knows that there are some.
    """
    ids = Tally(panel.ids[panel.person[panel.starts[:-1]]], panel.lengths)
    findings = list(id_findings(table, panel.entity, ids))
    findings += repeat_findings(panel)
    if panel.time != ROW:
        findings += century_findings(panel)
        findings += coded_time_findings(panel)
        findings += time_label_findings(panel, infers_step)
    if infers_step and not sums_holes:
        findings += hole_findings(panel)
    return _warned_of(findings)


def review_weighted_waves(panel: Panel, has_weight: Bools) -> list[Caution]:
    """Review the times of a `panel` whose periods are inferred, given the mask of the rows that have a weight."""
    return _warned_of(weightless_wave_findings(panel, has_weight))


def review_ids(table: Table, name: str, ids: Factorized) -> list[Caution]:
    """Review the table's column `name`, which names groups such as clusters, and has been factorized as `ids`."""
    return _warned_of(id_findings(table, name, Tally.of(ids)))


def review_variables(table: Table, uses: Sequence[Use]) -> list[Caution]:
    """Review each column of the table that a model's expressions read, in the rows in which the `uses` say they do."""
    findings: list[Caution] = []
    for variable in variables_in(table, uses):
        findings += labelled_number_findings(variable)
        findings += non_answer_findings(variable)
        findings += outcome_order_findings(variable)
        if not is_numeric(variable.values):
            findings += padding_findings(variable.name, variable.tally.levels)
    return _warned_of(findings)


def review_limits(name: str, unclipped: Floats, ends: Floats, where: Locator) -> list[Caution]:
    """Review the values of the censored outcome `name`, before they were clipped, against its limits.

    `ends` has each row's left and right limit, with shape (2, rows). `where` turns a row's position into words.
    """
    return _warned_of(limit_findings(name, unclipped, ends, where))


def _warned_of(findings: Iterable[Caution]) -> list[Caution]:
    """The findings as a list, after each has been given as a warning."""
    cautions = list(findings)
    for caution in cautions:
        caution.give()
    return cautions
