"""Which expressions a dynamic model reads in which rows, for the review of the sample that all models share."""

from collections.abc import Iterator

import numpy as np

from hsd._messages import Caution
from hsd._types import Bools
from hsd.design.review import Role, Use, review_variables
from hsd.dynamic.history.summaries import rows_to_summarise
from hsd.dynamic.history.timeline import first_row_where, of_people_without
from hsd.dynamic.sample.rows import ChosenRows, rows_with_used_outcome
from hsd.dynamic.sample.specification import Specification


def review_data(specification: Specification, rows: ChosenRows) -> list[Caution]:
    """Warn of what is doubtful in the values that a model reads from its chosen `rows`, and return those findings."""
    findings = review_variables(rows.paths.table, list_uses(specification, rows))
    return findings + review_outcome(rows)


def list_uses(specification: Specification, rows: ChosenRows) -> list[Use]:
    """Each expression that an equation reads, with those of the chosen `rows` in which it does."""
    paths = rows.paths
    is_of_member = ~of_people_without(paths.panel, rows.kept)
    reads_formula = rows.seen_main
    if specification.reads_initial_rows and paths.terms:
        has_weight = specification.weighting.values(paths.table) > 0
        reads_formula = reads_formula | (paths.panel.lenders(rows.seen_main, 1) & paths.is_initial & has_weight)
    return [
        paths.kind.use(rows_with_used_outcome(rows)),
        Use(rows.formula.factors, reads_formula),
        *_uses_by_history(specification, rows, is_of_member),
        *_uses_by_summaries(specification, rows, is_of_member),
        *rows.method.uses(paths, rows.seen),
    ]


def review_outcome(rows: ChosenRows) -> list[Caution]:
    """Run the checks that only this kind of outcome needs on the chosen `rows`, and return their findings."""
    paths = rows.paths
    is_seen = rows.seen
    is_main = ~paths.is_initial[is_seen]
    return paths.kind.review_values(paths.table.take(is_seen), is_main, paths.panel.take(is_seen).where)


def _uses_by_history(specification: Specification, rows: ChosenRows, is_of_member: Bools) -> Iterator[Use]:
    """The regressors of terms such as lag(x) and experience(x), in the earlier rows from which they are taken.

    `is_of_member` marks all rows of the people who are in the likelihood.
    """
    paths = rows.paths
    for term in specification.terms:
        if term.regressor is None:
            continue
        if term.periods_back is None:
            is_read = is_of_member & paths.describes_person
        else:
            is_read = paths.panel.lenders(rows.seen_main, term.periods_back)
        if rows.sums_gaps:  # the row of an unseen period has copies or predictions, and none of the user's values
            is_read &= rows.seen
        yield Use([term.regressor], is_read, Role.INPUT)


def _uses_by_summaries(specification: Specification, rows: ChosenRows, is_of_member: Bools) -> Iterator[Use]:
    """The regressors of the formula's mean(x) and first(x), in the rows over which those are taken.

    `is_of_member` marks all rows of the people who are in the likelihood.
    """
    if not rows.method.summaries:
        return
    paths = rows.paths
    is_counted = is_of_member & rows_to_summarise(paths, specification.formula, rows.weights > 0)
    first_counted_row = paths.panel.spread(first_row_where(paths.panel, is_counted))
    is_first_counted = np.arange(len(paths.panel)) == first_counted_row
    for summary in rows.method.summaries:
        is_read = is_first_counted if summary.function == "first" else is_counted
        yield Use([summary.argument], is_read, Role.INPUT)
