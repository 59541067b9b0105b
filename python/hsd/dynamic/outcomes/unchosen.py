"""Regressors that rule out a state in some rows, so that a multinomial logit has no maximum.

A row compares its state with each other one. The likelihood rises for ever along coefficients that make no such
comparison worse and some better. That is perfect prediction in a binary model of the comparisons, which finds it.
"""

from collections.abc import Mapping
from typing import NamedTuple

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


class _Comparisons(NamedTuple):
    """Each row's state against each other state, as the rows of a binary model."""

    #: The later state's regressors less the earlier one's, with shape (coefficients of all states, comparisons).
    columns: Floats
    #: 1 where the row's own state is the later of the two, and else 0.
    outcome: Floats
    #: The row that makes each comparison.
    row: Ints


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
        cause = _empty_cell(kind, regressors, columns, states)
        if cause is None:
            cause = f"{listing(regressors, _MOST_NAMES_SHOWN)} can rule out a state of {kind.name} in some rows"
        error = Separation(f"{cause}, so the likelihood has no maximum. {_remedy(coefficients, columns)}")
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


def _empty_cell(kind: Outcome, names: list[str], columns: Floats, states: Floats) -> str | None:
    """In words, a combination of the values of some regressors at which a state never occurs. None if there is none.

    The regressors have these `names`, and `columns` has their values by row. It is also None if they have many values.
    """
    values, cell_of_row = np.unique(columns, axis=1, return_inverse=True)
    cell_of_row = cell_of_row.ravel()
    if values.shape[1] > _MOST_CELLS:
        return None
    cells_by_size = np.argsort(-np.bincount(cell_of_row), kind="stable")
    for cell in cells_by_size:
        in_cell = states[cell_of_row == cell]
        unchosen = [repr(kind.levels[int(position)]) for position in np.setdiff1d(states, in_cell)]
        if unchosen:
            settings = [f"{name} is {label(value)}" for name, value in zip(names, values[:, cell], strict=True)]
            rows = counted(len(in_cell), "row")
            return f"{kind.name} is never {' or '.join(unchosen)} in the {rows} where {listing(settings)}"
    return None


def _remedy(coefficients: list[str], columns: Floats) -> str:
    """The way out for a user whose `coefficients` have no finite estimate. `columns` has their regressors by row."""
    names = listing(coefficients, _MOST_NAMES_SHOWN)
    remedy = f"It rises without end along {names}. Remove or merge those terms, or merge states."
    are_dummies = np.isin(columns, (0, 1)).all()
    if are_dummies:
        remedy += (
            f" If a state is impossible where a dummy is 1, hold that state's coefficient of the dummy at "
            f"{RULED_OUT:g} with fit(fixed=), under a base that does occur there."
        )
    return remedy
