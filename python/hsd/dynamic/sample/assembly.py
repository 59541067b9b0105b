"""From the chosen rows and the learnt equations to the arrays on which the likelihood works."""

from hsd.dynamic.sample.equations import make_cell_sequences, make_sequences
from hsd.dynamic.sample.learning import Learnt
from hsd.dynamic.sample.regressors import Regressors
from hsd.dynamic.sample.remarks import Remarks
from hsd.dynamic.sample.rows import ChosenRows
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sample.specification import Specification


def assemble(specification: Specification, rows: ChosenRows, learnt: Learnt, remarks: Remarks) -> Sample:
    """Put together the `Sample` on which a dynamic model is fitted, with the arrays that its likelihood takes.

    It joins the results of the earlier steps. `specification` has the user's arguments, and `rows` says which rows are
    kept. `learnt` has the regressors of the main and initial equations on those rows, and the people's weights.
    `remarks` has the notes and warnings for the user.
    """
    equations = learnt.equations
    paths = learnt.main.paths
    cells = learnt.main.cells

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

    regressors_by_equation = [learnt.main.equation.q]
    for initial_equation in learnt.initial.equations:
        regressors_by_equation.append(initial_equation.q)

    return Sample(
        equations=equations,
        data=specification.data,
        paths=paths,
        kept=rows.kept,
        dropped=rows.sieve.frame(),
        sequences=sequences,
        cells=cells,
        added_variance=added_variance,
        q=Regressors.of(regressors_by_equation, equation_of_row),
        units=learnt.people.units,
        is_unit=learnt.people.is_unit,
        has_rows=learnt.people.has_rows,
        disguised_lag=remarks.disguised_lag,
        notes=remarks.notes,
        warnings=remarks.warnings,
    )
