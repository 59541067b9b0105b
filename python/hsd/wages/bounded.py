"""The check that no regressors predict censoring perfectly, which would leave a censored likelihood no maximum."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.wages.rows import Rows

#: The uncensored rows do not determine a direction whose singular value is below this share of the largest.
_UNDETERMINED = 1e-8
#: A gain is the change in a censored row's index, towards its side of the limit. One below this is rounding.
_ROUNDING_GAIN = 1e-7
#: Rows whose gains agree to so many decimals are one constraint of the linear programme.
_GAIN_DECIMALS = 9
#: The linear programme lets a row lose this much, for rounding.
_ALLOWED_LOSS = 1e-8
#: A direction predicts censoring if the gains of the distinct rows add up to this or more.
_LEAST_TOTAL_GAIN = 1e-3
#: The error counts the rows that gain more than this.
_NOTABLE_GAIN = 1e-6
#: The error names the regressors whose term in the direction is above this share of the largest.
_NOTABLE_SHARE = 1e-5
_MOST_NAMES_LISTED = 20


def require_bounded(
    uncensored: Rows, names: Sequence[str], r: Floats, outcome: str, *, below: Rows, above: Rows | None = None
) -> None:
    """Refuse a combination of regressors that is zero in every uncensored row, and predicts censoring perfectly.

    Along such a combination the likelihood rises without end. Rows censored from `below` become likelier as their index
    X b falls, and those censored from `above` as it rises. The regressors X = Q R have these `names`, `r` is R, and
    each set of rows has Q as its first block of columns. `outcome` is the name of the censored outcome.
    """
    directions = _undetermined_directions(uncensored, len(r))
    if not len(directions):
        return

    gains_by_side = [-directions @ below.blocks[0]]
    if above is not None:
        gains_by_side.append(directions @ above.blocks[0])
    gains = np.hstack(gains_by_side).T
    gains = np.where(np.abs(gains) > _ROUNDING_GAIN, gains, 0)

    # One mixture of the directions may leave out rows that another predicts, so search until no row is added.
    is_predicted = np.zeros(len(gains), dtype=bool)
    involved: set[str] = set()
    while True:
        mixture = _mixture_without_losers(gains, wanted=~is_predicted)
        if mixture is None:
            break
        is_gaining = gains @ mixture > _NOTABLE_GAIN
        if not (is_gaining & ~is_predicted).any():
            break
        is_predicted |= is_gaining
        involved.update(_regressors_in(mixture @ directions, names, r))
    if not involved:
        return

    culprits = [name for name in names if name in involved]
    verb = "predicts" if len(culprits) == 1 else "together predict"
    rows = counted(np.count_nonzero(is_predicted), "row")
    raise InputError(
        f"{listing(culprits, _MOST_NAMES_LISTED)} {verb} perfectly that {outcome} is censored in {rows}, so the "
        "likelihood has no maximum. Remove or merge those terms, or drop those rows."
    )


def _undetermined_directions(uncensored: Rows, regressor_count: int) -> Floats:
    """The changes in the coefficients b that move X b in no uncensored row, with shape (directions, regressors).

    The orthogonalised regressors X are the first `regressor_count` columns of the `uncensored` rows.
    """
    # This is the R of the regressors' QR decomposition, which has their null space.
    triangle = uncensored.triangle[:regressor_count, :regressor_count]
    _, singular_values, axes = np.linalg.svd(triangle)
    return axes[singular_values < _UNDETERMINED * singular_values[0]]


def _mixture_without_losers(gains: Floats, wanted: Bools) -> Floats | None:
    """Weights for some directions, with which some `wanted` rows gain and no row loses, or None if there are none.

    A direction is a change in the coefficients. `gains`, of shape (censored rows, directions), says how far each one
    moves each row's index X b towards the side on which it is censored. A linear programme maximises the total gain
    of the rows that the mask `wanted` marks.
    """
    from scipy.optimize import linprog

    distinct_gains, first_rows = np.unique(gains.round(_GAIN_DECIMALS), axis=0, return_index=True)
    losses = -distinct_gains
    allowed = np.full(len(losses), _ALLOWED_LOSS)
    solution = linprog(losses[wanted[first_rows]].sum(axis=0), losses, allowed, bounds=(-1, 1))
    if not solution.success or -solution.fun < _LEAST_TOTAL_GAIN:
        return None
    return solution.x


def _regressors_in(direction: Floats, names: Sequence[str], r: Floats) -> list[str]:
    """The names of the regressors whose coefficients move along `direction`. An intercept is named only if alone.

    The regressors X = Q R have these `names`, `r` is R, and `direction` is a change in the coefficients of Q.
    """
    coefficients = solve_triangular(r, direction)
    sizes = np.abs(coefficients) * np.linalg.norm(r, axis=0)
    threshold = _NOTABLE_SHARE * sizes.max()
    involved = [name for name, size in zip(names, sizes, strict=True) if size > threshold]
    without_intercept = [name for name in involved if not name.endswith("Intercept")]
    return without_intercept or involved
