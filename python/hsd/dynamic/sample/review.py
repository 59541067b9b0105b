"""Refusals, warnings and notes on the rows that a sample is left with."""

from collections.abc import Sequence

import numpy as np

from hsd._checks import counted, listing
from hsd._errors import DataWarning, InputError
from hsd._messages import Caution, quoting_error, warn
from hsd._types import Bools
from hsd.design.equation import Equation
from hsd.design.formula import Formula
from hsd.design.sieve import describe
from hsd.design.table import label
from hsd.design.weights import Units, Weighting
from hsd.dynamic.errors.structure import Structure
from hsd.dynamic.history.codes import are_implausible
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import History, Lag
from hsd.dynamic.initial.method import InitialMethod

_FEW_PEOPLE = 5


def require_first_weights(by: Weighting, paths: Paths, method: InitialMethod) -> None:
    """Longitudinal weights often begin in the second wave, which would leave nobody her true first row."""
    if by.column is None or not method.is_modelled:
        return
    panel, has_weight = paths.panel, by.values(paths.table) > 0
    if not has_weight[paths.timeline.is_origin].any():
        raise InputError(
            f"The weight {by.column} is missing or zero in everybody's first row, which the initial equation needs. "
            f"Give each person her weight in all rows, as in data.groupby({panel.entity!r})[{by.column!r}]"
            ".transform('max'), or drop those rows."
        )


def warn_of_weightless_waves(by: Weighting, paths: Paths) -> None:
    """Where the data decide the step, a stray row without a weight would put a period between everybody's waves."""
    panel = paths.panel
    has_weight = np.bincount(panel.wave, by.values(paths.table) > 0, len(panel.times)) > 0
    first, last = np.flatnonzero(has_weight)[[0, -1]]
    if len(stray := first + np.flatnonzero(~has_weight[first:last])):
        warn(
            DataWarning,
            f"No row of {panel.time} = {listing(panel.times[wave] for wave in stray)} has a weight, and yet that "
            "counts as a period between the others. If it is none, drop those rows. If it is, give step= as a number.",
        )


def codes_as_lags(by: Weighting, paths: Paths, terms: Sequence[History], is_main: Bools) -> list[Caution]:
    """Warnings of lags that rows without a weight lend, as they may in pooled models, if those seem to be codes."""
    warnings = []
    has_weight = by.values(paths.table) > 0
    for term in terms if by.column is not None and paths.roles is None else ():
        if not isinstance(term, Lag) or paths.table.numeric_type(term.name) is None:
            continue
        values = paths.table.numbers(term.name)
        is_lent = is_main & ~has_weight[paths.panel.earlier(term.k)]
        if (odd := is_lent & are_implausible(values, values[is_main & ~is_lent])).any():
            warnings.append(
                Caution(
                    DataWarning,
                    f"{term.name} comes from a row without a weight, and lies far beyond its other values: ",
                    describe(values, odd, paths.panel.where),
                    ". If that is a code for no answer, make it missing.",
                )
            )
    return warnings


def require_main_rows(paths: Paths, later: Bools, formula: Formula, advice: str) -> None:
    if not later.any():
        raise InputError(f"Only initial rows are left, so the main equation has none. {advice}")
    if not formula.terms:
        raise InputError(f"The formula {formula.text!r} has no regressors, not even an intercept.")
    if np.ptp(outcome := paths.outcome[later]) == 0:
        shown = label(paths.kind.shown(outcome[:1])[0])
        raise InputError(f"{formula.outcome.name} is {shown} in every usable row, so there is nothing to explain.")


def require_possible_past(paths: Paths, kept: Bools) -> None:
    """A process that begins in the sample has earlier outcomes of 0."""
    first = np.flatnonzero(kept & paths.timeline.is_origin)
    limits = paths.kind.limits(paths.table.take(first)) if paths.begins and paths.terms else None
    if limits is not None and (beyond := (limits[:, 0] > 0) | (limits[:, 1] < 0)).any():
        raise quoting_error(
            f"This initial method takes {paths.kind.name} as 0 before a person's first row, which is beyond its "
            "limits at ",
            paths.panel.where(first[beyond][0]),
            ". Measure it from its limit, or use hsd.initial.Heckman().",
        )


def few_people(units: Units, structure: Structure) -> list[Caution]:
    if units.count >= _FEW_PEOPLE or not structure.has_effect:
        return []
    assert units.panel is not None
    return [
        Caution(
            DataWarning,
            f"The sample has only {counted(units.count, 'person', 'people')}: too few to tell a person's effect from "
            f"the intercept. Check that {units.panel.entity} names the people, or use errors='iid' or 'ar1'.",
        )
    ]


def unknown_lags(main: Equation, paths: Paths) -> list[Caution]:
    """Warnings of levels that no outcome is seen to follow."""
    if not paths.kind.is_categorical:
        return []
    lags, levels, found = {term.name for term in paths.terms}, paths.kind.levels, []
    seen = np.flatnonzero(~np.isnan(paths.outcome))
    followed = paths.outcome[seen[:-1][np.diff(paths.panel.person[seen]) == 0]]
    for name, factor in main.design.factors.items():
        if name not in lags or factor.levels is None:
            continue
        if lacking := [level for level in levels if level not in factor.levels]:
            found.append(
                Caution(
                    DataWarning,
                    f"{name} is never {listing(lacking)} in a main row, so the effect of that level is unknown. "
                    "Simulated paths and responses that reach it are refused.",
                )
            )
        elif unseen := [level for k, level in enumerate(levels) if k not in followed]:
            found.append(
                Caution(
                    DataWarning,
                    f"{name} is never {listing(unseen)} but where it is summed over, as nobody is seen again after "
                    "that level. Its effect rests on the form of the model alone, and if it is the base, so do the "
                    "dummies of all levels. Merge it with a neighbour.",
                )
            )
    return found


def lost_time_dummies(main: Equation, paths: Paths, later: Bools) -> list[str]:
    panel = paths.panel
    dummies = [
        f for f in main.design.factors.values() if f.levels is not None and f.expression.variables == (panel.time,)
    ]
    if dummies and dummies[0].expression.categorised:
        counts = [np.bincount(panel.wave[rows], minlength=len(panel.times)) for rows in (paths.is_initial, later)]
        if len(lost := np.flatnonzero((counts[0] > 0) & (counts[1] == 0))):
            assert dummies[0].levels is not None
            return [
                f"{dummies[0].name} has no level for {listing(panel.times[wave] for wave in lost)}, which has only "
                f"initial rows: its dummies would be collinear. The first level is {label(dummies[0].levels[0])}."
            ]
    return []
