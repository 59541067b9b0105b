"""Learning the main equation's regressors: in the kept rows or, where unseen outcomes are summed over, in cells.

A cell is one state that a person's history may be in, in one period.
"""

from dataclasses import dataclass, field

import numpy as np

from hsd._messages import Caution
from hsd.design.equation import Equation, build_equation, learn_design, on_more_rows
from hsd.design.matrix import Design
from hsd.dynamic.fill.learn import gather_evidence, learn_predictions
from hsd.dynamic.fill.predictions import Predictions
from hsd.dynamic.history.cells import MAX_STATES, Cells, unfold
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.sample.carrying import require_seen_columns, require_seen_periods
from hsd.dynamic.sample.fill_remarks import carrying_remarks, prediction_remarks
from hsd.dynamic.sample.rows import ChosenRows
from hsd.dynamic.sample.specification import Specification


@dataclass(frozen=True)
class MainEquation:
    """The main equation, with the rows on which it was learnt, and remarks on how unseen periods were filled."""

    equation: Equation
    #: All of people's rows, with any predictions of their regressors.
    paths: Paths
    #: The cells of the kept rows. None unless unseen outcomes are summed over.
    cells: Cells | None = None
    #: How the regressors of unseen periods are predicted. It is empty if they are not.
    predictions: Predictions = field(default_factory=Predictions)
    notes: list[str] = field(default_factory=list)
    warnings: list[Caution] = field(default_factory=list)


def learn_main_equation(specification: Specification, rows: ChosenRows) -> MainEquation:
    """Build the main equation's matrix of regressors from the `rows` that were chosen for the likelihood.

    The main equation explains all but the initial rows. If the likelihood sums over unseen outcomes, each row is
    repeated for every history that it may have, such as lag(y) = 0 and lag(y) = 1. These copies are the cells. The
    regressors of unseen periods are then predicted or carried forward, as the user's `specification` asks.
    """
    if specification.needs_only_design:
        return _learn_design_alone(rows)
    if not rows.sums_gaps:
        return _learn_from_kept_rows(rows)

    _teach_transforms(rows)
    is_stationary = rows.method.is_stationary
    cells = unfold(rows.paths, rows.kept, is_stationary, most=MAX_STATES)
    if specification.predicts:
        return _learn_with_predicted_regressors(specification, rows, cells)
    return _learn_with_carried_regressors(specification, rows, cells)


def _learn_from_kept_rows(rows: ChosenRows) -> MainEquation:
    """The main equation of a model that does not sum over gaps, built from the kept rows that are not initial."""
    paths = rows.paths
    is_main = rows.kept & ~paths.is_initial
    equation = build_equation(rows.formula, paths.table.take(is_main))
    equation = paths.kind.adapted(equation, paths.outcome[is_main], "")
    return MainEquation(equation, paths)


def _learn_design_alone(rows: ChosenRows) -> MainEquation:
    """The main equation's design, from the kept rows that are not initial. Its Q has no rows, and its R is I."""
    paths = rows.paths
    design = learn_design(rows.formula, paths.table.take(rows.kept & ~paths.is_initial))
    count = len(design.names)
    return MainEquation(Equation(design, tuple(design.names), q=np.zeros((count, 0)), r=np.eye(count)), paths)


def _teach_transforms(rows: ChosenRows) -> None:
    """Let transforms such as `center(x)` take their means from the main equation's rows that have a seen outcome.

    A transform learns from the first design that uses it, so one is built here for that alone. Later designs repeat
    each row for every history that it may have, which would distort the means.
    """
    seen_rows = rows.paths.table.take(rows.seen_main)
    Design(rows.summing_rule.current(), seen_rows, "")


def _learn_with_carried_regressors(specification: Specification, rows: ChosenRows, cells: Cells) -> MainEquation:
    """The main equation under fill="carry", where an unseen period has the regressors of the last complete row.

    Its columns are built on the `cells`: the kept `rows`, each repeated for every history that it may have.
    """
    require_seen_periods(rows.formula, cells)
    remarks = carrying_remarks(specification.formula, rows.paths, rows.kept, specification.weighting)
    equation = build_equation(rows.formula, cells.main_table)
    require_seen_columns(equation.design, cells)
    return MainEquation(
        equation=_adapted_to_outcome(equation, cells),
        paths=rows.paths,
        cells=cells,
        notes=remarks.notes,
        warnings=remarks.warnings,
    )


def _learn_with_predicted_regressors(specification: Specification, rows: ChosenRows, cells: Cells) -> MainEquation:
    """The main equation under fill="predict", where an unseen period's regressors come from the person's other rows.

    Its columns are built on the `cells`: the kept `rows`, each repeated for every history that it may have.
    """
    data = specification.data
    weighting = specification.weighting

    # Learn how the regressors move over time.
    seen_cells = cells.seen_table
    evidence = gather_evidence(rows.paths, rows.kept, data, weighting, seen_cells)
    predictions = learn_predictions(Design(rows.formula, seen_cells, ""), specification.terms, evidence)

    # Put their predictions into the rows, and from there into the cells.
    paths = predictions.on_rows(rows.paths, data)
    cells = cells.with_columns_of(paths.table, predictions.column_names)
    cells = predictions.on_cells(cells)

    # Levels and collinearity are judged in the cells of seen rows, so that no coefficient rests on predictions.
    equation = build_equation(rows.formula, cells.seen_table)
    equation = on_more_rows(equation, cells.main_table)
    remarks = prediction_remarks(predictions, rows.summing_rule.codes, paths, rows.kept, weighting)
    return MainEquation(
        equation=_adapted_to_outcome(equation, cells),
        paths=paths,
        cells=cells,
        predictions=predictions,
        notes=remarks.notes,
        warnings=remarks.warnings,
    )


def _adapted_to_outcome(equation: Equation, cells: Cells) -> Equation:
    """The main `equation` with what its kind of outcome adds, such as the cut points of an ordered one.

    That may depend on which outcomes occur in the main (not initial) rows. They are read from the `cells`: the
    likelihood's rows, each repeated for every history that a gap leaves possible.
    """
    paths = cells.paths
    main_outcomes = paths.outcome[~paths.is_initial]
    return paths.kind.adapted(equation, main_outcomes, "")
