"""Regressors that rule out a state in some rows, so that a multinomial logit has no maximum.

A row compares its state with each other one. The likelihood rises for ever along coefficients that make no such
comparison worse and some better. That is perfect prediction in a binary model of the comparisons, which finds it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from hsd._checks import counted, listing
from hsd._machine import require_memory
from hsd._types import Floats, Ints
from hsd.design.column import label
from hsd.dynamic.outcomes.outcome import Outcome
from hsd.inference.probit import fit_probit
from hsd.inference.separation import Separation
from hsd.optimise.parameters import Block

#: A state with this index has a probability of 1e-13 times the base's, which is as good as none.
RULED_OUT = -30.0

#: Regressors with no more combinations of values than this are taken to mark cells, as dummies do.
_MOST_CELLS = 50
#: Regressors are rebuilt as Q R, and rounded to so many decimals to bring back their whole values.
_DECIMALS = 6
#: The search for perfect prediction holds the comparisons' regressors about so many times.
_COPIES = 3
_MOST_NAMES_SHOWN = 20
#: The position of the base among the states.
_BASE = 0


class _Comparisons(NamedTuple):
    """Each row's state against each other state, as the rows of a binary model."""

    #: The later state's regressors less the earlier one's, with shape (coefficients of all states, comparisons).
    columns: Floats
    #: 1 where the row's own state is the later of the two, and else 0.
    outcome: Floats
    #: The row that makes each comparison.
    row: Ints


class _EmptyCell(NamedTuple):
    """Rows that share the values of some regressors, and in which some state never occurs."""

    #: Those values, by the regressors' names.
    settings: dict[str, Any]
    row_count: int
    #: The positions of the states that do occur there, and of those that do not.
    chosen: list[int]
    unchosen: list[int]
    #: Whether the regressors are 0 or 1 in all rows.
    is_of_dummies: bool


def require_choices_overlap(
    kind: Outcome, block: Block, q: Floats, states: Floats, weights: Floats, fixed: Mapping[str, float]
) -> None:
    """Raise `Separation` if some regressors rule out a state of the outcome `kind` in some rows.

    The regressors are X = Q R, with their names and R in `block`, and Q in `q`, with shape (regressors, rows). `states`
    are the rows' outcomes as positions. Coefficients that are `fixed` do not count, nor does a state that no row has.
    The error's message names coefficients, such as "home.educ", and its `columns` name their regressors.
    """
    occurring, rank = np.unique(states.astype(np.int64), return_inverse=True)
    prefixes = [kind.prefixes[state - 1] for state in occurring[1:]]
    regressor_of = {prefix + name: name for prefix in prefixes for name in block.names}
    all_states = Block("", list(regressor_of), block_diag(*[block.r] * len(prefixes)))
    comparisons = _comparisons(q, rank, len(occurring))
    try:
        fit_probit(
            all_states,
            comparisons.columns,
            comparisons.outcome,
            weights[comparisons.row],
            kind.name,
            threads=1,
            fixed=fixed,
            data_rows=comparisons.row,
        )
    except Separation as found:
        coefficients = list(found.columns)
        regressors = list(dict.fromkeys(regressor_of[name] for name in coefficients))
        places = [list(block.names).index(name) for name in regressors]
        columns = (block.r[:, places].T @ q).round(_DECIMALS) + 0.0  # the sum turns -0 into 0
        cell = _empty_cell(regressors, columns, states)
        error = Separation(_message(kind, coefficients, regressors, cell))
        error.columns = regressors
        raise error from None


def _comparisons(q: Floats, states: Ints, state_count: int) -> _Comparisons:
    """The comparisons of each row's state with each of the others. `q` has the regressors, as columns by rows."""
    column_count, row_count = q.shape
    other_count = state_count - 1
    size = column_count * row_count * other_count**2
    advice = "Look for a dummy under which some state never occurs, or use fewer rows or states."
    require_memory(_COPIES * size, "The search for regressors that rule out a state", advice)

    row = np.tile(np.arange(row_count), other_count)
    own = states[row]
    other = (own + np.repeat(np.arange(1, state_count), row_count)) % state_count
    later = np.maximum(own, other)
    earlier = np.minimum(own, other)
    columns = np.empty((other_count, column_count, len(row)))
    for state in range(1, state_count):
        sign = (later == state).astype(np.float64) - (earlier == state)
        columns[state - 1] = q[:, row] * sign
    return _Comparisons(columns.reshape(-1, len(row)), (own == later).astype(np.float64), row)


def _empty_cell(names: list[str], columns: Floats, states: Floats) -> _EmptyCell | None:
    """The largest cell of some regressors in which a state never occurs. None if there is none, or they have too many.

    The regressors have these `names`, and `columns` has their values in the rows whose outcomes are `states`.
    """
    values, cell_of_row = np.unique(columns, axis=1, return_inverse=True)
    cell_of_row = cell_of_row.ravel()
    if values.shape[1] > _MOST_CELLS:
        return None
    cells_by_size = np.argsort(-np.bincount(cell_of_row), kind="stable")
    for cell in cells_by_size:
        in_cell = states[cell_of_row == cell].astype(np.int64)
        unchosen = np.setdiff1d(states.astype(np.int64), in_cell).tolist()
        if unchosen:
            settings = dict(zip(names, map(label, values[:, cell]), strict=True))
            is_of_dummies = bool(np.isin(values, (0, 1)).all())
            return _EmptyCell(settings, len(in_cell), np.unique(in_cell).tolist(), unchosen, is_of_dummies)
    return None


def _message(kind: Outcome, coefficients: list[str], regressors: list[str], cell: _EmptyCell | None) -> str:
    """The error's text, for `coefficients` of some `regressors` that have no finite estimate, with any empty `cell`."""
    if cell is None:
        cause = f"{listing(regressors, _MOST_NAMES_SHOWN)} can rule out a state of {kind.name} in some rows"
    else:
        unchosen = " or ".join(repr(kind.levels[state]) for state in cell.unchosen)
        settings = listing(f"{name} is {value}" for name, value in cell.settings.items())
        cause = f"{kind.name} is never {unchosen} in the {counted(cell.row_count, 'row')} where {settings}"
    message = (
        f"{cause}, so the likelihood has no maximum. It rises without end along "
        f"{listing(coefficients, _MOST_NAMES_SHOWN)}. Remove or merge those terms, or merge states."
    )
    if cell is None or not cell.is_of_dummies:
        return message
    return f"{message} If that is impossible there, {_how_to_rule_out(kind, cell)}."


def _how_to_rule_out(kind: Outcome, cell: _EmptyCell) -> str:
    """How a user can impose that the states which never occur in a `cell` of some dummies have no chance there."""
    dummies = [name for name, value in cell.settings.items() if value == 1]
    if not dummies:
        return (
            "give those rows a dummy of their own: for a lag, whose dummies leave out the base state, choose another "
            "base=, and else another base level. This message then says what to hold"
        )

    names = [None, *(prefix + dummies[-1] for prefix in kind.prefixes)]  # by state, and the base has none
    if _BASE in cell.unchosen:
        # The base can only be outdone. Another state that is ruled out then stays down with it.
        held = {names[cell.chosen[0]]: -RULED_OUT} | {names[state]: 0.0 for state in cell.unchosen if state != _BASE}
    else:
        held = {names[state]: RULED_OUT for state in cell.unchosen}
    return f"impose it with fit(fixed={held}), beside any others that you hold"
