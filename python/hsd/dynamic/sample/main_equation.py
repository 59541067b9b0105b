"""The main equation's regressors: in the kept rows, or where unseen outcomes are summed over, in their cells."""

from dataclasses import dataclass, field

from hsd._messages import Caution
from hsd.design.equation import Equation, build_equation, on_more_rows
from hsd.design.matrix import Design
from hsd.dynamic.fill.learn import gather_evidence, learn_predictions
from hsd.dynamic.fill.predictions import Predictions
from hsd.dynamic.history.cells import MAX_STATES, Cells, unfold
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.sample.carrying import carrying_remarks, require_seen_columns, require_seen_periods
from hsd.dynamic.sample.gaps import prediction_remarks
from hsd.dynamic.sample.rows import Rows
from hsd.dynamic.sample.specification import Specification


@dataclass(frozen=True)
class MainEquation:
    """The equation, with the paths and any cells on which it was learnt, and remarks on how those were filled."""

    equation: Equation
    paths: Paths
    cells: Cells | None = None
    predictions: Predictions = field(default_factory=Predictions)
    notes: list[str] = field(default_factory=list)
    warnings: list[Caution] = field(default_factory=list)


def learn_main_equation(specification: Specification, rows: Rows) -> MainEquation:
    paths = rows.paths
    if not rows.sums_gaps:
        is_main = rows.kept & ~paths.is_initial
        equation = build_equation(rows.formula, paths.table.take(is_main))
        return MainEquation(paths.kind.adapted(equation, paths.outcome[is_main], ""), paths)

    _teach_transforms(rows)
    cells = unfold(paths, rows.kept, rows.method.before is None, most=MAX_STATES)
    if specification.predicts:
        return _with_predicted_regressors(specification, rows, cells)
    return _with_carried_regressors(specification, rows, cells)


def _teach_transforms(rows: Rows) -> None:
    """Let `center` and its like learn from the seen rows, before they meet cells. The first design to use them does."""
    Design(rows.summing_rule.current(), rows.paths.table.take(rows.seen & ~rows.paths.is_initial), "")


def _with_carried_regressors(specification: Specification, rows: Rows, cells: Cells) -> MainEquation:
    require_seen_periods(rows.formula, cells)
    notes, warnings = carrying_remarks(rows.summing_rule.main, rows.paths, rows.kept, specification.weighting)
    equation = build_equation(rows.formula, cells.main_table)
    require_seen_columns(equation.design, cells)
    return MainEquation(_adapted(equation, cells), rows.paths, cells, notes=notes, warnings=warnings)


def _with_predicted_regressors(specification: Specification, rows: Rows, cells: Cells) -> MainEquation:
    """Levels and collinearity are judged in the cells of seen rows, so that no coefficient rests on predictions."""
    seen = cells.seen_table
    evidence = gather_evidence(rows.paths, rows.kept, specification.data, specification.weighting, seen)
    predictions = learn_predictions(Design(rows.formula, seen, ""), specification.terms, evidence)
    paths = predictions.on_rows(rows.paths, specification.data)
    cells = predictions.on_cells(cells.with_columns_of(paths.table, predictions.column_names))

    equation = on_more_rows(build_equation(rows.formula, cells.seen_table), cells.main_table)
    notes, warnings = prediction_remarks(predictions, rows.summing_rule, paths, rows.kept, specification.weighting)
    return MainEquation(_adapted(equation, cells), paths, cells, predictions, notes, warnings)


def _adapted(equation: Equation, cells: Cells) -> Equation:
    return cells.paths.kind.adapted(equation, cells.paths.outcome[~cells.paths.is_initial], "")
