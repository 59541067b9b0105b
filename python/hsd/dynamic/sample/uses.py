"""Which expressions a dynamic model reads in which rows, for the review of the sample that all models share."""

from collections.abc import Iterator

import numpy as np

from hsd._messages import Caution
from hsd._types import Bools
from hsd.design.review import Role, Use, review_variables
from hsd.dynamic.history.summaries import rows_to_summarise
from hsd.dynamic.history.timeline import first_row_where
from hsd.dynamic.sample.rows import ChosenRows, rows_with_used_outcome
from hsd.dynamic.sample.specification import Specification


def review_data(specification: Specification, rows: ChosenRows) -> list[Caution]:
    """Warn of what is doubtful in the values that a model reads from its chosen `rows`, and return those findings."""
    paths = rows.paths
    kind = paths.kind
    enters = paths.panel.spread(paths.panel.totals(rows.kept) > 0)
    uses = [
        Use([kind.expression], rows_with_used_outcome(rows), kind.role),
        Use(rows.formula.factors, rows.seen_main),
        *_uses_by_history(specification, rows, enters),
        *_uses_by_summaries(specification, rows, enters),
        *rows.method.uses(paths, rows.seen),
    ]
    findings = review_variables(paths.table, uses)
    return findings + kind.findings(paths.table.take(rows.seen), paths.panel.take(rows.seen).where)


def _uses_by_history(specification: Specification, rows: ChosenRows, enters: Bools) -> Iterator[Use]:
    """The regressors of terms such as lag(x) and experience(x), in the earlier rows from which they are taken.

    `enters` marks all rows of the people who are in the likelihood.
    """
    paths = rows.paths
    for term in specification.terms:
        if term.regressor is None:
            continue
        if term.periods_back is None:
            is_read = enters & paths.describes_person
        else:
            is_read = paths.panel.lenders(rows.seen_main, term.periods_back)
        if rows.sums_gaps:  # the regressors of an unseen period are filled in
            is_read &= rows.seen
        yield Use([term.regressor], is_read, Role.INPUT)


def _uses_by_summaries(specification: Specification, rows: ChosenRows, enters: Bools) -> Iterator[Use]:
    """The regressors of the formula's mean(x) and first(x), in the rows over which those are taken.

    `enters` marks all rows of the people who are in the likelihood.
    """
    if not rows.method.summaries:
        return
    paths = rows.paths
    is_counted = enters & rows_to_summarise(paths, specification.formula, rows.weights > 0)
    is_first_counted = np.arange(len(paths.panel)) == paths.panel.spread(first_row_where(paths.panel, is_counted))
    for summary in rows.method.summaries:
        is_read = is_first_counted if summary.function == "first" else is_counted
        yield Use([summary.argument], is_read, Role.INPUT)
