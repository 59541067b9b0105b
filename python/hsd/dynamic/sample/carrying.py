"""Refusals and warnings where regressors are carried: into gaps under fill="carry", and before a first row."""

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import InputError, MethodWarning
from hsd._messages import Caution
from hsd._types import Bools, Floats
from hsd.design.equation import independent_columns
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.weights import Weighting
from hsd.dynamic.history.cells import Cells
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summing import SummingRule, summed_roles
from hsd.dynamic.sample.sample import Sample

# A fit warns if carrying loses this much of the index's variance, with Var u = 1. In the studies, state dependence is
# off by about as much as is lost.
_LOST_VARIANCE = 0.03


def require_seen_periods(formula: Formula, cells: Cells) -> None:
    """Refuse a dummy for a period whose outcomes are all summed over: it would rest on the functional form alone."""
    paths = cells.paths
    panel, main, is_seen = paths.panel, ~paths.is_initial, ~np.isnan(paths.outcome)
    of_time = formula.of_factors(lambda factor: factor.variables == (panel.time,))
    waves, first = np.unique(panel.wave[main], return_index=True)
    unseen = ~np.isin(waves, panel.wave[main & is_seen])
    if not unseen.any() or not of_time.terms:
        return
    table = paths.table.take(np.flatnonzero(main)[first])
    for factor in Design(of_time, table, "").factors.values():
        if factor.levels is not None or factor.is_step:
            value = factor.numbers(table)[0] if factor.levels is None else factor.codes(table)
            if len(lone := waves[~np.isin(value, value[~unseen])]):
                raise InputError(
                    f"{factor.name} has a dummy for {listing(panel.times[wave] for wave in lone)}, when nobody is "
                    f"seen. Use a trend in {panel.time}, or dummies for spans that each hold a period with data."
                )


def require_seen_columns(main: Design, cells: Cells) -> None:
    """Refuse a column that is collinear in the rows seen, and so rests on unseen periods alone."""
    columns = main.columns(cells.seen_table)
    if not (independent := independent_columns(np.linalg.qr(columns.T).R)).all():
        raise InputError(
            f"Only in unseen periods can {listing(np.array(main.names)[~independent])} be told from the other "
            "regressors, as with a dummy for a period in which nobody is seen. Remove or merge those terms."
        )


def carrying_remarks(formula: Formula, paths: Paths, kept: Bools, by: Weighting) -> tuple[list[str], list[Caution]]:
    """Notes and warnings on the regressors that were carried forward."""
    roles = summed_roles(paths.roles)
    if not (carried := roles.is_carried & kept).any():
        return [], []
    panel, is_seen = paths.panel, kept & ~roles.is_hidden
    count = by.count(by.values(paths.table)[carried])
    note = (
        f"Regressors were carried forward from the last complete row into {counted(count, 'unseen period')}. "
        f"Terms of {panel.time} take the period's own."
    )
    names = [name for name in formula.variables if name != panel.time and name in paths.table.frame]
    seen_panel = panel.take(is_seen)
    seen_table = paths.table.take(is_seen)
    varying = [name for name in names if pd.Series(seen_table[name]).nunique() > 1]
    of_time = [name for name in varying if seen_panel.is_of_time_alone(seen_table[name])]
    if not of_time or panel.lengths.size < 2:
        return [note], []
    return [note], [
        Caution(
            MethodWarning,
            f"Carried forward into unseen periods, though it depends on {panel.time} alone: {listing(of_time)}. Use "
            f"fill='predict', or write it as a term of {panel.time}.",
        )
    ]


def carrying_warnings(sample: Sample, coefficients: Floats) -> list[Caution]:
    """A warning if the regressors that were carried move the index by much from one seen row to the next.

    The periods before a first row count as one. The `coefficients` are those of the main equation.
    """
    equations = sample.equations
    paths = sample.paths
    roles = summed_roles(paths.roles)
    assert isinstance(equations.rule, SummingRule)
    is_main = sample.kept & ~paths.is_initial
    in_gaps = np.zeros(len(is_main), dtype=bool) if equations.rule.predicts else is_main & roles.is_carried
    before_first = is_main & paths.timeline.is_origin & ((roles.before > 0) | (equations.method.before is None))
    weights = sample.units.weighting.values(paths.table)
    share = float(np.average((in_gaps | before_first)[is_main], weights=weights[is_main]))
    if not share or not equations.terms:
        return []
    variance = _mean_squared_change(sample, coefficients, weights)
    if share * variance < _LOST_VARIANCE:
        return []

    remedies = []
    if in_gaps.any():
        remedies.append("fill='predict'")
    if before_first.any():
        remedies.append("initial=hsd.initial.Heckman()")
    return [
        Caution(
            MethodWarning,
            "The sum over unseen periods is inconsistent with regressors that move in them: carrying those from a "
            f"seen row shrinks their effects or state dependence. Here they are carried into {share:.0%} of the main "
            f"equation's periods, and change the index by about {np.sqrt(variance):.2g} between seen rows. Use "
            f"{' and '.join(remedies)}.",
        )
    ]


def _mean_squared_change(sample: Sample, coefficients: Floats, weights: Floats) -> float:
    """How far the index of a seen row moves with the regressors of the seen row before, at its own time and history."""
    assert sample.cells is not None
    cells = sample.cells
    paths = cells.paths
    seen = np.flatnonzero(cells.opens & ~np.isnan(paths.outcome) & ~paths.is_initial)
    follows = np.diff(paths.panel.person[seen]) == 0
    if not follows.any():
        return 0.0
    earlier = paths.table.take(seen[:-1][follows])
    later = paths.table.take(seen[1:][follows])
    main = sample.equations.main
    own = [name for name in (paths.panel.time, *(term.name for term in paths.terms)) if name in main.formula.variables]
    corrections = [
        factor.correction for factor in main.factors.values() if set(factor.expression.variables) <= set(own)
    ]
    carried = earlier.assign({name: later[name] for name in [*own, *corrections] if name in later})
    change = main.index(later, coefficients) - main.index(carried, coefficients)
    return float(np.average(change**2, weights=weights[cells.row[seen[1:][follows]]]))
