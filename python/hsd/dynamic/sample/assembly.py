"""From the chosen rows and the learnt equations to the arrays on which the likelihood works."""

from hsd._types import Bools
from hsd.design.weights import Units
from hsd.dynamic.sample.equations import make_cell_sequences, make_sequences
from hsd.dynamic.sample.learning import Learnt
from hsd.dynamic.sample.regressors import Regressors
from hsd.dynamic.sample.rows import Rows
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sample.specification import Specification


def assemble(specification: Specification, rows: Rows, learnt: Learnt) -> Sample:
    """Put the chosen rows, their regressors and their people into a sample, which has no notes or warnings yet."""
    equations = learnt.equations
    paths = learnt.main.paths
    cells = learnt.main.cells
    panel = paths.panel

    # The likelihood works on the kept rows or, where it sums over unseen outcomes, on their cells.
    times = equations.errors.setting.times
    if cells is None:
        sequences = make_sequences(paths, rows.kept, times, by_time=False)
        equation_of_row = paths.equation[rows.kept]
        added_variance = None
    else:
        sequences = make_cell_sequences(cells, times)
        equation_of_row = paths.equation[cells.row]
        added_variance = equations.predictions.added_variance(equations.main, cells)
    regressors_by_equation = [equation.q for equation in (learnt.main.equation, *learnt.initial.equations)]

    # Correlated errors, sums over gaps and first stages all tie a person's rows together.
    ties_rows = equations.errors.structure.is_correlated or rows.sums_gaps or bool(rows.method.stages)
    has_kept_rows = panel.totals(rows.kept) > 0
    enters = _rows_that_enter(rows, has_kept_rows)
    units = Units.of(paths.table.take(enters), specification.weighting, panel.take(enters), not ties_rows)
    is_unit = panel.totals(enters) > 0

    return Sample(
        equations=equations,
        data=specification.data,
        paths=paths,
        kept=rows.kept,
        dropped=rows.sieve.frame(),
        rows=sequences,
        cells=cells,
        added_variance=added_variance,
        q=Regressors.of(regressors_by_equation, equation_of_row),
        units=units,
        is_unit=is_unit,
        has_rows=has_kept_rows[is_unit],
    )


def _rows_that_enter(rows: Rows, has_kept_rows: Bools) -> Bools:
    """Marks the seen rows of the likelihood, and the first row of anybody who enters only a first stage.

    `has_kept_rows` says for each person whether she has rows in the likelihood.
    """
    enters = rows.seen.copy()
    origins = rows.paths.timeline.origins
    for stage in rows.method.stages:
        is_only_in_stage = stage.members & ~has_kept_rows
        enters[origins[is_only_in_stage]] = True
    return enters
