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

#: Regressors with no more combinations of values than this are taken to mark cells, as dummies do.
_MOST_CELLS = 50
#: Regressors are rebuilt as Q R, and rounded to so many decimals to bring back their whole values.
_DECIMALS = 6
#: A coefficient of minus this gives a state a probability of about 1e-13, which is as good as none.
_AS_GOOD_AS_INFINITE = 30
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
    are the rows' outcomes as positions. Coefficients that are `fixed` do not count. The error's message names
    coefficients, such as "home.educ", and its `columns` name their regressors.
    """
    regressor_of = {prefix + name: name for prefix in kind.prefixes for name in block.names}
    all_states = Block("", list(regressor_of), block_diag(*[block.r] * len(kind.prefixes)))
    comparisons = _comparisons(q, states.astype(np.int64), len(kind.levels))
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
        cause = _empty_cell(kind, regressors, block.r[:, places].T @ q, states)
        if cause is None:
            cause = f"{listing(regressors, _MOST_NAMES_SHOWN)} can rule out a state of {kind.name} in some rows"
        error = Separation(f"{cause}, so the likelihood has no maximum. {_remedy(coefficients)}")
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
    values, cell_of_row = np.unique(columns.round(_DECIMALS) + 0.0, axis=1, return_inverse=True)
    cell_of_row = cell_of_row.ravel()
    if values.shape[1] > _MOST_CELLS:
        return None
    cells_by_size = np.argsort(-np.bincount(cell_of_row), kind="stable")
    for cell in cells_by_size:
        in_cell = states[cell_of_row == cell]
        unchosen = [repr(state) for position, state in enumerate(kind.levels) if position not in in_cell]
        if unchosen:
            settings = [f"{name} is {label(value)}" for name, value in zip(names, values[:, cell], strict=True)]
            rows = counted(len(in_cell), "row")
            return f"{kind.name} is never {' or '.join(unchosen)} in the {rows} where {listing(settings)}"
    return None


def _remedy(coefficients: list[str]) -> str:
    """The way out for a user whose `coefficients` have no finite estimate."""
    return (
        f"It rises without end along {listing(coefficients, _MOST_NAMES_SHOWN)}. Remove or merge those terms, or merge "
        f"states. If a state is impossible there, hold its coefficient at -{_AS_GOOD_AS_INFINITE} with fit(fixed=), "
        "under a base that does occur there."
    )
