"""Learning a model's equations, its outcome and its errors from the chosen rows, and from no others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from hsd._messages import quoting_error
from hsd._types import Bools
from hsd.design.equation import Equation
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.errors.structure import Setting
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.initial.reduced_form import InitialDesign, initial_equations
from hsd.dynamic.outcomes.outcome import Outcome
from hsd.dynamic.sample.equations import DECAY, INITIAL, MAIN, Equations
from hsd.dynamic.sample.main_equation import MainEquation, learn_main_equation
from hsd.dynamic.sample.people import People, find_people
from hsd.dynamic.sample.rows import ChosenRows
from hsd.dynamic.sample.specification import Specification
from hsd.optimise.links import Between
from hsd.optimise.parameters import Block, Layout, Scalar


@dataclass(frozen=True)
class InitialEquations:
    """The equations of a history's first, second, ... initial row. There are none if those are only conditioned on."""

    equations: list[Equation]
    #: Notes on the terms that had to be left out of them.
    notes: list[str]

    @property
    def design(self) -> InitialDesign | None:
        """The object that builds the regressors of all the initial equations from any table of data.

        Those equations explain the rows from which a person's history starts. It is None if there are none.
        """
        if not self.equations:
            return None
        return InitialDesign([equation.design for equation in self.equations])


@dataclass(frozen=True)
class Learnt:
    """What was learnt from the chosen rows, with the by-products that reviewing and assembling the sample need."""

    #: The model, which can be applied to any data.
    equations: Equations
    #: Each equation with its regressors in the sample, and remarks on it.
    main: MainEquation
    initial: InitialEquations
    #: Whose rows they were learnt from.
    people: People


def learn_equations(specification: Specification, rows: ChosenRows) -> Learnt:
    """Build a model's equations from the chosen `rows`: the columns of each, the errors, and the list of parameters.

    Nothing is estimated yet. The result also has the sample's regressors and people, and remarks for the user.
    """
    main = learn_main_equation(specification, rows)
    paths = main.paths
    initial = _learn_initial_equations(rows, paths)

    outcome = _learn_outcome(paths, rows.seen, [main.equation, *initial.equations])
    _require_possible_past(paths, rows.kept)

    errors = _learn_errors(specification, paths, rows.kept, outcome, has_initial=bool(initial.equations))
    people = find_people(rows, specification.weighting, errors.structure)

    has_decay = bool(paths.decaying)
    equations = Equations(
        entity=paths.panel.entity,
        time=paths.panel.time,
        clock=paths.panel.clock,
        terms=specification.terms,
        outcome=outcome,
        method=rows.method,
        controls=rows.controls,
        main=main.equation.design,
        initial=initial.design,
        rule=rows.rule,
        summing_rule=rows.summing_rule if specification.obstacle is None else None,
        obstacle_to_summing=specification.obstacle,
        has_decay=has_decay,
        errors=errors,
        layout=_lay_out_parameters(main.equation, initial.equations, outcome.prefixes, has_decay, errors),
        predictions=main.predictions,
    )
    return Learnt(equations, main, initial, people)


def _learn_initial_equations(rows: ChosenRows, paths: Paths) -> InitialEquations:
    """Build the regressors of the equations for the rows that start a history, if the initial method models those rows.

    `rows` says which rows are kept, with their weights and the method. `paths` has their data, with any predicted
    regressors.
    """
    method = rows.method
    if method.formula is None:
        return InitialEquations(equations=[], notes=[])
    is_kept_initial = rows.kept & paths.is_initial
    equations, notes = initial_equations(
        method.formula, method.is_automatic, paths, is_kept_initial, rows.weights, paths.kind.name
    )
    return InitialEquations(equations, notes)


def _learn_outcome(paths: Paths, is_seen: Bools, equations: list[Equation]) -> Outcome:
    """The kind of outcome, with the cut points or standard deviations that each of the `equations` needs.

    The main equation comes first, and then any of initial rows. Each is judged by its outcomes in the `is_seen` rows.
    """
    equation_of_row = paths.equation
    values_by_equation = []
    for number in range(len(equations)):
        follows_equation = is_seen & (equation_of_row == number)
        values_by_equation.append(paths.outcome[follows_equation])
    return paths.kind.learnt(equations, values_by_equation)


def _require_possible_past(paths: Paths, kept: Bools) -> None:
    """Refuse an initial method that takes outcomes before a person's first row as 0, if 0 is beyond censoring limits.

    `paths` has all people's rows, and `kept` marks those in the likelihood. Only the limits of the row in which a
    person's process begins are checked. A model without history terms, such as lag(y), always passes.
    """
    if not paths.begins or not paths.terms:
        return
    first_rows = np.flatnonzero(kept & paths.timeline.is_origin)
    limits = paths.kind.limits(paths.table.take(first_rows))
    if limits is None:
        return
    lower, upper = limits.T
    excludes_zero = (lower > 0) | (upper < 0)
    if excludes_zero.any():
        raise quoting_error(
            f"This initial method takes {paths.kind.name} as 0 before a person's first row, which is beyond its "
            "limits at ",
            paths.panel.where(first_rows[excludes_zero][0]),
            ". Measure it from its limit, or use hsd.initial.Heckman().",
        )


def _learn_errors(
    specification: Specification, paths: Paths, kept: Bools, outcome: Outcome, has_initial: bool
) -> Errors:
    """Set up the model's errors for this sample: their covariance structure, and any variances that differ by time.

    Nothing is estimated. The `specification` chooses the structure, such as AR(1). The parameters that it needs depend
    on the times of the rows in the likelihood, which `kept` marks among all people's rows, `paths`. `outcome` brings
    parameters of its own, such as cut points.

    An initial row is one from which a person's history starts or resumes, and the others are main rows. `has_initial`
    says whether initial rows have an equation, and so are in the likelihood.
    """
    panel = paths.panel
    is_initial = kept & paths.is_initial
    is_main = kept & ~is_initial
    waves = np.flatnonzero(np.bincount(panel.wave[kept]))
    times = tuple(panel.times[wave] for wave in waves)
    wave_has_main_rows = np.bincount(panel.wave[is_main], minlength=len(panel.times)) > 0
    times_with_main_rows = np.flatnonzero(wave_has_main_rows[waves])

    # After late entry or a gap, an initial row shares its time with other people's main rows. A person's only row does
    # not count, for its correlations are nowhere in the likelihood.
    has_other_rows = panel.spread(panel.totals(kept) > 1)
    shares_time = is_initial & wave_has_main_rows[panel.wave] & has_other_rows
    shared_times = tuple(times_with_main_rows.tolist()) if shares_time.any() else ()
    setting = Setting(times, has_initial, shared_times, outcome.levels[1:], outcome.prefixes)

    # Free variances are relative to that of the first time with main rows.
    scaled_times = times_with_main_rows[1:] if specification.variances == "free" else None
    return Errors(specification.make_structure(setting), setting, scaled_times, outcome)


def _lay_out_parameters(
    main: Equation, initial: list[Equation], prefixes: Sequence[str], has_decay: bool, errors: Errors
) -> Layout:
    """Name and order the parameters: the `main` and the `initial` equations' coefficients, any decay, and the errors'.

    Each of a row's indices has coefficients of its own, whose names begin with one of the `prefixes`. `has_decay` says
    whether the formula has experience(y, decay="estimate").
    """
    blocks = _for_each_index(Block(MAIN, main.names, main.r), prefixes)
    if initial:
        names: list[str] = []
        for equation in initial:
            names.extend(equation.names)
        r_factors = [equation.r for equation in initial]  # the R of each equation's X = QR
        blocks += _for_each_index(Block(INITIAL, tuple(names), block_diag(*r_factors)), prefixes)

    scalars = list(errors.scalars)
    if has_decay:
        scalars.insert(0, Scalar(MAIN, DECAY, Between(0.0, 1.0), absent=1.0))
    layout = Layout(blocks, scalars)

    # The summary shows an equation's cut points after its regressors.
    cut_names = {layout.names[place] for place in errors.cuts}
    for section in layout.sections.values():
        section.sort(key=lambda name: name in cut_names)
    return layout


def _for_each_index(block: Block, prefixes: Sequence[str]) -> list[Block]:
    """A copy of a `block` of coefficients for each of the `prefixes`, which begins its names."""
    return [replace(block, names=[prefix + name for name in block.names]) for prefix in prefixes]
