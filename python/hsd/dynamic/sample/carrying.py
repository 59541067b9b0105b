"""Refusals and warnings where regressors are carried: into gaps under fill="carry", and before a first row."""

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError, MethodWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.design.equation import independent_columns
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.dynamic.history.cells import Cells
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summing import summed_roles
from hsd.dynamic.sample.sample import Sample

#: A fit warns if carrying loses this much of the index's variance, with Var u = 1. In the studies, state dependence is
#: off by about as much as is lost.
_LOST_VARIANCE = 0.03


def require_seen_periods(formula: Formula, cells: Cells) -> None:
    """Refuse a time dummy in the `formula` for a period in which nobody's outcome is seen: no data would identify it.

    `cells` has the likelihood's rows, unseen periods included, each repeated for every history that it may have.
    """
    paths = cells.paths
    panel = paths.panel
    main_cells = np.flatnonzero(~paths.is_initial)
    seen_cells = main_cells[~np.isnan(paths.outcome[main_cells])]
    waves, first_in_wave = np.unique(panel.wave[main_cells], return_index=True)
    is_seen_wave = np.isin(waves, panel.wave[seen_cells])
    terms_of_time = formula.of_factors(lambda factor: factor.variables == (panel.time,))
    if is_seen_wave.all() or not terms_of_time.terms:
        return

    one_cell_per_wave = paths.table.take(main_cells[first_in_wave])
    for factor in Design(terms_of_time, one_cell_per_wave, "").factors.values():
        if factor.levels is not None:
            value_by_wave: np.ndarray = factor.codes(one_cell_per_wave)
        elif factor.is_step:
            value_by_wave = factor.numbers(one_cell_per_wave)[0]
        else:
            continue
        has_seen_value = np.isin(value_by_wave, value_by_wave[is_seen_wave])
        if not has_seen_value.all():
            unseen_times = listing(panel.times[wave] for wave in waves[~has_seen_value])
            raise InputError(
                f"{factor.name} has a dummy for {unseen_times}, when nobody is seen. Use a trend in {panel.time}, or "
                "dummies for spans that each hold a period with data."
            )


def require_seen_columns(main: Design, cells: Cells) -> None:
    """Refuse a column of the `main` equation that is collinear with the others in the periods whose outcome is seen.

    `cells` has the likelihood's rows, unseen periods included, each repeated for every history that it may have.
    """
    columns = main.columns(cells.seen_table)
    r_factor = np.linalg.qr(columns.T).R
    is_independent = independent_columns(r_factor)
    if not is_independent.all():
        collinear_names = np.array(main.names)[~is_independent]
        raise InputError(
            f"Only in unseen periods can {listing(collinear_names)} be told from the other regressors, as with a "
            "dummy for a period in which nobody is seen. Remove or merge those terms."
        )


def carrying_warnings(sample: Sample, coefficients: Floats) -> list[Caution]:
    """A list with one warning if copying regressors into unseen periods biases the estimates, or else an empty list.

    It is only for a `sample` whose likelihood sums over the outcomes of unseen periods: gaps, or the periods before a
    person's first row. Those periods need regressors, and may be given a copy of a seen row's. The warning says that
    effects or state dependence are then too small, and names the remedy.

    The harm is measured as the share of periods with copied regressors, times the mean squared change that regressors
    make to the index x'b between seen rows. In that share, a person's whole unseen past counts as one period. b is the
    main equation's `coefficients`.
    """
    paths = sample.paths
    roles = summed_roles(paths.roles)
    is_main = sample.kept & ~paths.is_initial
    weights = sample.units.weighting.values(paths.table)

    if sample.predicts_regressors:
        is_carried_into_gap = np.zeros(len(is_main), dtype=bool)
    else:
        is_carried_into_gap = is_main & roles.is_carried
    is_stationary = sample.equations.method.is_stationary
    has_earlier_periods = (roles.before > 0) | is_stationary
    is_carried_back = is_main & paths.timeline.is_origin & has_earlier_periods
    is_carried = is_carried_into_gap | is_carried_back
    carried_share = float(np.average(is_carried[is_main], weights=weights[is_main]))
    if carried_share == 0 or not sample.equations.terms:
        return []

    squared_change = _mean_squared_change(sample, coefficients, weights)
    if carried_share * squared_change < _LOST_VARIANCE:
        return []

    remedies = []
    if is_carried_into_gap.any():
        remedies.append("fill='predict'")
    if is_carried_back.any():
        remedies.append("initial=hsd.initial.Heckman()")
    warning = Caution(
        MethodWarning,
        "The sum over unseen periods is inconsistent with regressors that move in them: carrying those from a seen "
        f"row shrinks their effects or state dependence. Here they are carried into {carried_share:.0%} of the main "
        f"equation's periods, and change the index by about {np.sqrt(squared_change):.2g} between seen rows. Use "
        f"{' and '.join(remedies)}.",
    )
    return [warning]


def _mean_squared_change(sample: Sample, coefficients: Floats, weights: Floats) -> float:
    """How much copying regressors forward would change the index x'b, as a weighted mean square over seen rows.

    Each row with an observed outcome is given the regressors of the person's previous such row, but keeps its own time
    and history terms. b is the main equation's `coefficients`. `weights` has an entry for each row of `sample.paths`.
    """
    cells = sample.cells
    assert cells is not None
    paths = cells.paths
    main = sample.equations.main

    # A row has a cell for each history that the person may have had. Take the first cell of each seen row of the main
    # equation, and pair it with that of her next such row.
    is_seen_main = ~np.isnan(paths.outcome) & ~paths.is_initial
    seen_cells = np.flatnonzero(cells.opens & is_seen_main)
    is_same_person = np.diff(paths.panel.person[seen_cells]) == 0
    if not is_same_person.any():
        return 0.0
    earlier_cells = seen_cells[:-1][is_same_person]
    later_cells = seen_cells[1:][is_same_person]

    later = paths.table.take(later_cells)
    not_carried = {name: later[name] for name in _columns_never_carried(main, paths) if name in later}
    as_if_carried = paths.table.take(earlier_cells).assign(not_carried)
    change = main.index(later, coefficients) - main.index(as_if_carried, coefficients)
    return float(np.average(change**2, weights=weights[cells.row[later_cells]]))


def _columns_never_carried(main: Design, paths: Paths) -> list[str]:
    """The names of the `main` equation's variables that an unseen period does not copy from an earlier row.

    A period without data copies most regressors from a seen row, but has its own time and its own history terms, such
    as lag(y). For each expression made of those alone, the list also names the internal column (`factor.correction`) in
    which any predicted correction to that expression is kept.
    """
    candidates = [paths.panel.time, *paths.term_names]
    names = [name for name in candidates if name in main.formula.variables]
    corrections = []
    for factor in main.factors.values():
        if set(names).issuperset(factor.expression.variables):
            corrections.append(factor.correction)
    return names + corrections
