"""From the chosen rows to the equations, and to the arrays on which the likelihood works."""

import numpy as np
from scipy.linalg import block_diag

from hsd._types import Bools, Ints
from hsd.design.equation import Equation
from hsd.design.weights import Units
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.errors.structure import Setting
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import depth
from hsd.dynamic.initial.consistency import doubts
from hsd.dynamic.initial.reduced_form import InitialDesign, initial_equations
from hsd.dynamic.sample.disguises import disguised_lags, person_dummies
from hsd.dynamic.sample.equations import DECAY, INITIAL, MAIN, Equations, make_cell_sequences, make_sequences
from hsd.dynamic.sample.main_equation import learn_main_equation
from hsd.dynamic.sample.regressors import Regressors
from hsd.dynamic.sample.review import codes_as_lags, few_people, lost_time_dummies, require_possible_past, unknown_lags
from hsd.dynamic.sample.rows import Rows
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sample.specification import Specification
from hsd.optimise.links import Between
from hsd.optimise.parameters import Block, Layout, Scalar


def assemble(specification: Specification, rows: Rows, could_integrate: bool = True) -> Sample:
    """The sample of these rows. Without `could_integrate`, no warning advises to sum over its gaps."""
    method = rows.method
    kept = rows.kept
    seen = rows.seen
    main = learn_main_equation(specification, rows)
    paths = main.paths
    panel = paths.panel
    is_initial = paths.is_initial
    notes = [*rows.notes, *main.notes, *lost_time_dummies(main.equation, paths, kept & ~is_initial)]
    notes += [note for stage in method.stages for note in stage.notes]

    initial: list[Equation] = []
    if method.formula is not None:
        first = kept & is_initial
        initial, left_out = initial_equations(
            method.formula, method.is_automatic, paths, first, rows.weights, paths.kind.name
        )
        notes += left_out
    equations = [main.equation, *initial]
    equation_of_row = paths.equation
    kind = paths.kind.learnt(equations, [paths.outcome[seen & (equation_of_row == k)] for k in range(len(equations))])
    cautions = [*main.warnings, *kind.review(paths.table.take(seen), ~is_initial[seen], panel.take(seen).where)]
    require_possible_past(paths, kept)
    cautions += unknown_lags(main.equation, paths)

    setting = _setting(paths, kept, bool(initial))
    if main.cells is None:
        sequences = make_sequences(paths, kept, setting.times, False)
        equation_of_row = equation_of_row[kept]
    else:
        sequences = make_cell_sequences(main.cells, setting.times)
        equation_of_row = equation_of_row[main.cells.row]
    scaled = np.unique(sequences.wave[~sequences.is_initial])[1:] if specification.variances == "free" else None
    errors = Errors(specification.make_structure(setting), setting, scaled, kind)

    entering = _entering_rows(rows)
    is_unit = panel.totals(entering) > 0
    is_pooled = not errors.structure.is_correlated and not (rows.sums_gaps or method.stages)
    units = Units.of(paths.table.take(entering), specification.weighting, panel.take(entering), is_pooled)

    design = main.equation.design
    can_sum = could_integrate and specification.obstacle is None
    of_regressors = [term for term in specification.terms if term.regressor is not None]
    look_back = depth(of_regressors) if of_regressors else 0
    disguised = disguised_lags(design, paths, seen & ~is_initial, rows.controls)
    warnings = [
        *few_people(units, errors.structure),
        *person_dummies(design, paths, seen & ~is_initial, bool(paths.terms) or disguised is not None),
        *doubts(method, specification.errors, errors, can_sum, paths, kept, look_back),
        *codes_as_lags(specification.weighting, paths, specification.terms, seen & ~is_initial),
        *cautions,
    ]
    if disguised is not None and errors.structure.is_correlated:
        warnings.append(disguised.warning_of_bias)
    elif disguised is not None:
        notes.append(disguised.consequence)

    return Sample(
        equations=Equations(
            entity=panel.entity,
            time=panel.time,
            clock=panel.clock,
            terms=specification.terms,
            outcome=kind,
            method=method,
            controls=rows.controls,
            main=design,
            initial=InitialDesign([equation.design for equation in initial]) if initial else None,
            rule=rows.rule,
            summing_rule=specification.obstacle or rows.summing_rule,
            has_decay=bool(paths.decaying),
            errors=errors,
            layout=_layout(main.equation, initial, bool(paths.decaying), errors),
            predictions=main.predictions,
        ),
        data=specification.data,
        paths=paths,
        kept=kept,
        dropped=rows.sieve.frame(),
        rows=sequences,
        cells=main.cells,
        added_variance=None if main.cells is None else main.predictions.added_variance(design, main.cells),
        q=Regressors.of([equation.q for equation in equations], equation_of_row),
        units=units,
        is_unit=is_unit,
        has_rows=(panel.totals(kept) > 0)[is_unit],
        disguised_lag=disguised,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def _entering_rows(rows: Rows) -> Bools:
    """The seen rows of the likelihood, and the first row of anybody who enters only a first stage."""
    has_rows = rows.paths.panel.totals(rows.kept) > 0
    entering = rows.seen.copy()
    for stage in rows.method.stages:
        entering[rows.paths.timeline.origins[stage.members & ~has_rows]] = True
    return entering


def _setting(paths: Paths, kept: Bools, has_initial: bool) -> Setting:
    panel = paths.panel
    is_initial = paths.is_initial
    waves = np.flatnonzero(np.bincount(panel.wave[kept]))
    has_main = np.bincount(panel.wave[kept & ~is_initial], minlength=len(panel.times)) > 0
    # The correlations of a person's only row are nowhere in the likelihood.
    is_late = kept & is_initial & has_main[panel.wave] & panel.spread(panel.totals(kept * 1) > 1)
    shared = tuple(np.flatnonzero(has_main[waves]).tolist()) if is_late.any() else ()
    return Setting(tuple(panel.times[wave] for wave in waves), has_initial, shared)


def _layout(main: Equation, initial: list[Equation], has_decay: bool, errors: Errors) -> Layout:
    blocks = [Block(MAIN, main.names, main.r)]
    if initial:
        names = tuple(name for equation in initial for name in equation.names)
        blocks.append(Block(INITIAL, names, block_diag(*(equation.r for equation in initial))))
    decay = [Scalar(MAIN, DECAY, Between(0.0, 1.0), absent=1.0)] if has_decay else []
    return _with_cuts_last(Layout(blocks, [*decay, *errors.scalars]), errors.cuts)


def _with_cuts_last(layout: Layout, cuts: Ints) -> Layout:
    """The summary shows an equation's cut points after its regressors."""
    names = {layout.names[k] for k in cuts}
    for section in layout.sections.values():
        section.sort(key=names.__contains__)
    return layout
