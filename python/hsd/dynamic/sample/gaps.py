"""What gaps="integrate" serves, and what it tells of the periods that it fills."""

from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing, require_choice
from hsd._errors import InputError
from hsd._kernel import native
from hsd._types import Bools, Floats
from hsd.design.equation import independent_columns
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.weights import Weighting
from hsd.dynamic.errors.structure import MarkovStructure, Structure
from hsd.dynamic.history.bridge import bridged
from hsd.dynamic.history.cells import Cells
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import History, Lag, depth
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.outcomes.outcome import Outcome

MAX_LAGS = 3
# Of the index, beside an error's of 1. In the studies, state dependence is off by about as much as carrying loses.
_LOST_VARIANCE = 0.03


def integrates(gaps: Any, method: InitialMethod) -> bool:
    if gaps is not None:
        require_choice("gaps", gaps, ("restart", "integrate"))
    if gaps == "restart" and method.integrates:
        raise InputError(f"{method.name} has no way to restart a history after a gap. Leave gaps= out.")
    return method.integrates or gaps == "integrate"


def obstacle(
    kind: Outcome, terms: list[History], structure: Structure, is_scaled: bool, is_stationary: bool
) -> str | None:
    """Why unseen outcomes cannot be summed over in this model, and the way out."""
    own = [term for term in terms if term.argument is None]
    if not kind.levels:
        return "a censored outcome, whose unseen values are not finitely many. Put it in bands for DynamicOrderedProbit"
    if is_scaled or not isinstance(structure, MarkovStructure):
        cause = "variances='free'" if is_scaled else f"errors with {structure.description}"
        reason = "have parameters for each period" if is_scaled or structure.by_time else "are no Markov process"
        return f"{cause}, which {reason}. Use errors='iid', 'random', 'ar1', 'random+ar1' or mass points" + (
            " with equal variances" * is_scaled
        )
    if endless := [term.name for term in own if not term.has_states]:
        return f"{listing(endless)}, where histories take too many values. Leave the decay out, use up to three lags"
    if depth(own) > MAX_LAGS:
        return f"a lag of {depth(own)} periods. Use up to {MAX_LAGS}"
    if is_stationary and (states := len(kind.levels) ** depth(own)) > (most := native.MAX_STATIONARY_STATES):
        return f"{states:,} states in equilibrium. The limit is {most}. Use fewer lags or levels, Exact(k)"
    if is_stationary and (growing := [term.name for term in own if not isinstance(term, Lag)]):
        return f"{listing(growing)} in equilibrium, where it has no bound. Use lags alone, Exact(k) or Exact('column')"
    return None


def require_summable(method: InitialMethod, reason: str | None) -> None:
    if reason is not None:
        option, other = (
            (method.name, "initial=hsd.initial.Heckman()")
            if method.integrates
            else ("gaps='integrate'", "gaps='restart'")
        )
        raise InputError(f"{option} cannot sum over unseen outcomes with {reason}, or use {other}.")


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
    """The same for any column that the rows seen cannot tell from the others."""
    columns = main.columns(cells.paths.table.take(~cells.paths.is_initial & ~np.isnan(cells.paths.outcome)))
    if not (independent := independent_columns(np.linalg.qr(columns.T).R)).all():
        raise InputError(
            f"Only in unseen periods can {listing(np.array(main.names)[~independent])} be told from the other "
            "regressors, as with a dummy for a period in which nobody is seen. Remove or merge those terms."
        )


def remarks(formula: Formula, paths: Paths, kept: Bools, by: Weighting) -> tuple[list[str], list[str]]:
    """Notes and warnings on the regressors that were carried forward."""
    roles = bridged(paths.roles)
    if not (carried := roles.is_carried & kept).any():
        return [], []
    panel, is_seen = paths.panel, kept & ~roles.is_hidden
    count = by.count(by.values(paths.table)[carried])
    note = (
        f"Regressors were carried forward from the last complete row into {counted(count, 'unseen period')}. "
        f"Terms of {panel.time} take the period's own."
    )
    names = [name for name in formula.variables if name != panel.time and name in paths.table.frame]
    levels = {name: pd.Series(paths.table[name][is_seen]).groupby(panel.wave[is_seen]) for name in names}
    of_time = [name for name, own in levels.items() if own.nunique().max() == 1 < own.first().nunique()]
    if not of_time or panel.lengths.size < 2:
        return [note], []
    return [note], [
        f"Carried forward into unseen periods, though it depends on {panel.time} alone: {listing(of_time)}. Write it "
        f"as a term of {panel.time}, or give those periods rows with their regressors and no outcome."
    ]


def carrying_warnings(
    main: Design, paths: Paths, kept: Bools, is_stationary: bool, weights: Floats, coefficients: Floats
) -> list[str]:
    """Where the regressors that were carried move the index by much from one seen row to the next.

    The periods before a first row count as one. The `weights` are by row, and the `coefficients` those of the main
    equation.
    """
    roles, panel = bridged(paths.roles), paths.panel
    seen, later = ~np.isnan(paths.outcome) & kept & ~paths.is_initial, kept & ~paths.is_initial
    is_guessed = roles.is_carried | (paths.timeline.is_origin & ((roles.before > 0) | is_stationary))
    if not paths.terms or not (share := float(np.average(is_guessed[later], weights=weights[later]))):
        return []
    carried = ~main.reading([panel.time, *(term.name for term in paths.terms)])
    change = np.diff(main.keeping(carried).index(paths.table.take(seen), coefficients[carried]))
    own = weights[seen][1:] * ~panel.take(seen).is_first[1:]
    if not own.any() or share * (variance := np.average(change**2, weights=own)) < _LOST_VARIANCE:
        return []
    remedies = ["give the gaps rows with their regressors"] * bool(roles.is_carried[later].any())
    remedies += ["use initial=hsd.initial.Heckman()"] * bool((is_guessed & ~roles.is_carried)[later].any())
    return [
        "The sum over unseen periods is inconsistent with regressors that move in them: carrying those from a seen row "
        f"shrinks their effects or state dependence. Here they are carried into {share:.0%} of the main equation's "
        f"periods, and change the index by about {np.sqrt(variance):.2g} between seen rows. If you can, "
        f"{', and '.join(remedies)}."
    ]
