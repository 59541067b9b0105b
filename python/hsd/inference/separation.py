"""Perfect prediction in a probit: whether some regressors separate the outcomes, and which.

If a combination of columns is positive only where the outcome is 1 and negative only where it is 0, the likelihood
rises for ever along it, and has no maximum.
"""

import bisect
import itertools
import re
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._kernel import native
from hsd._types import Bools, Floats, Ints
from hsd.optimise.coordinates import Coordinates
from hsd.optimise.parameters import Block

#: An index beyond this predicts its outcome with probability 1 - 3e-7.
_CERTAIN_INDEX = 5.0
#: A combination of the columns of Q, of unit length, counts as zero in a row if it is below this.
_ZERO = 1e-6
#: How many rows the linear programs take at most. They are those that are predicted least well.
_MOST_ROWS = 2000
#: A column takes no part in a separation if its standardised coefficient is below this share of the largest.
_NEGLIGIBLE_SHARE = 1e-5
#: A column counts as constant if its standard deviation is below this share of its size.
_CONSTANT_SHARE = 1e-9
#: A column counts as 0 in some rows if its values there are below this share of its size in the whole sample.
_ROUNDING_SHARE = 1e-12
#: The names of intercepts and cut points. A user cannot remove those, so they are blamed only if nothing else is.
_CONSTANT_NAME = re.compile(r"(Intercept|cut\[\d+\])$")
_MOST_NAMES_SHOWN = 20


class Separation(InputError):
    """Some `columns` together predict the outcome perfectly."""

    columns: Sequence[str] = ()


def require_overlap(block: Block, q: Floats, index: Floats, outcome: Floats, name: str, data_rows: Ints | None) -> None:
    """Raise `Separation`, with the names of the regressors at fault, if some predict a probit's outcome perfectly.

    That is so if a combination of them is zero in every row that is not predicted with certainty. The regressors are X
    = Q R: `q` is Q, columns by rows, and `block` has X's names and R. `index` is each row's x'b where the probit's
    optimiser stopped, and `name` is that of the 0/1 `outcome`. `data_rows` numbers the row of the user's data behind
    each row here, or is None if those are all different.
    """
    sign = 2 * outcome - 1
    margin = sign * index
    is_uncertain = ~(margin > _CERTAIN_INDEX)

    # An axis is a combination of the columns of Q. It is flat if it is zero in all the uncertain rows.
    cross_products = native.cross(q, q, is_uncertain.astype(np.float64), 1)
    sums_of_squares, axes = np.linalg.eigh(cross_products)
    is_flat_axis = sums_of_squares < _ZERO**2 * len(index)
    if not is_flat_axis.any():
        return
    if (margin > 0).all():  # the index itself separates every row
        is_flat_axis[:] = True
    flat_axes = axes[:, is_flat_axis]
    other_axes = axes[:, ~is_flat_axis]

    along_flat_axes = np.abs(flat_axes.T @ q).max(axis=0)
    separated_rows = np.flatnonzero(along_flat_axes > _ZERO)
    by_margin = np.argsort(margin[separated_rows])
    hardest_rows = separated_rows[by_margin[:_MOST_ROWS]]

    # Blame as few regressors as separate those rows while they stay zero along the other axes.
    is_regressor = np.array([not _CONSTANT_NAME.search(column) for column in block.names])
    x = q[:, hardest_rows].T @ block.r
    zero_rows = other_axes.T @ block.r
    column_lengths = np.linalg.norm(block.r, axis=0)
    # A dummy can be 0 in all these rows. Standardising would blow up what rounding leaves of it.
    is_absent = np.abs(np.vstack([x, zero_rows])).max(axis=0) <= _ROUNDING_SHARE * column_lengths
    x[:, is_absent] = 0
    zero_rows[:, is_absent] = 0
    search = _SeparatorSearch(x, sign[hardest_rows], zero_rows, is_regressor)
    sizes = search.sparsest()
    if sizes is None:  # then every column that has a part in a flat axis is named
        coefficients = solve_triangular(block.r, flat_axes)
        sizes = np.abs(coefficients).max(axis=1) * column_lengths

    is_blamed = sizes > _NEGLIGIBLE_SHARE * sizes.max()
    if (is_blamed & is_regressor).any():
        is_blamed &= is_regressor
    blamed = list(itertools.compress(block.names, is_blamed))
    counted_rows = separated_rows if data_rows is None else np.unique(data_rows[separated_rows])
    raise _separation_error(blamed, name, len(counted_rows))


def require_free_overlap(
    block: Block, coordinates: Coordinates, q: Floats, index: Floats, outcome: Floats, name: str, data_rows: Ints | None
) -> None:
    """`require_overlap` for the regressors whose coefficients the `coordinates` leave free. Only they can separate."""
    free_names = list(itertools.compress(block.names, coordinates.is_free))
    free_r = coordinates.basis.T @ block.r[:, coordinates.is_free]
    free_q = coordinates.basis.T @ q
    require_overlap(Block("", free_names, free_r), free_q, index, outcome, name, data_rows)


def _separation_error(columns: list[str], outcome_name: str, n_rows: int) -> Separation:
    """The error that says that these columns predict the outcome perfectly in so many rows."""
    verb = "predicts" if len(columns) == 1 else "together predict"
    error = Separation(
        f"{listing(columns, _MOST_NAMES_SHOWN)} {verb} {outcome_name} perfectly in {counted(n_rows, 'row')}, so the "
        "likelihood has no maximum. Remove or merge those terms, or drop those rows."
    )
    error.columns = columns
    return error


class _SeparatorSearch:
    """A search for few regressors that together predict a 0/1 outcome perfectly in some rows."""

    def __init__(self, x: Floats, sign: Floats, zero_rows: Floats, is_regressor: Bools) -> None:
        """Set up the search for coefficients b with sign * (x b) >= 1 in each row, and zero_rows b = 0.

        `x` has the perfectly predicted rows, rows by columns, and `sign` is 1 or -1 for their outcomes of 1 or 0.
        `zero_rows`, with the same columns, span the other rows of the sample. `is_regressor` is False for intercepts
        and cut points, which b may use at no cost. Columns are standardised, so that their units do not decide which
        are chosen.
        """
        spread = x.std(axis=0)
        size = np.abs(np.vstack([x, zero_rows])).max(axis=0)
        scale = np.where(spread > _CONSTANT_SHARE * size, spread, size)
        scale[scale == 0] = 1  # a column of zeros stays one
        self._signed_rows = sign[:, None] * x / scale
        self._zero_rows = zero_rows / scale
        self._is_regressor = is_regressor

    def sparsest(self) -> Floats | None:
        """Each column's |coefficient| in a combination of few regressors that predicts the outcome perfectly.

        The columns are standardised. Intercepts, and regressors that are not needed, get 0. It is None if no such
        combination is found.
        """
        sizes = self._least_in_sum(np.ones_like(self._is_regressor))
        if sizes is None or not sizes.any():
            return None

        # That solution leans a little on every column to widen its margin. The largest few may do without the others.
        rank = np.argsort(np.argsort(-sizes))  # 0 for the largest

        def largest_suffice(count: int) -> bool:
            """Whether the `count` regressors with the largest coefficients, and any intercept, predict perfectly."""
            is_allowed = (rank < count) | ~self._is_regressor
            return self._least_in_sum(is_allowed) is not None

        # Bisection finds the least count that suffices. Ranks start at 0, so the position found is that count less 1.
        last_needed_rank = bisect.bisect(range(1, len(rank)), False, key=largest_suffice)
        return np.where(rank <= last_needed_rank, sizes, 0.0)

    def _least_in_sum(self, is_allowed: Bools) -> Floats | None:
        """Each column's |b|, for the coefficients b that predict the outcome perfectly with the least sum of |b|.

        Only columns that `is_allowed` marks may be used, and the result is None if those cannot do it. Intercepts and
        cut points are left out of the sum, and get 0. It is a linear program in the positive and the negative parts of
        b.
        """
        from scipy.optimize import linprog  # slow to import

        signed_rows = self._signed_rows[:, is_allowed]
        zero_rows = self._zero_rows[:, is_allowed]
        costs = self._is_regressor[is_allowed].astype(np.float64)
        solution = linprog(
            np.tile(costs, 2),
            A_ub=np.hstack([-signed_rows, signed_rows]),
            b_ub=-np.ones(len(signed_rows)),
            A_eq=np.hstack([zero_rows, -zero_rows]),
            b_eq=np.zeros(len(zero_rows)),
        )
        if not solution.success:
            return None
        positive_parts, negative_parts = solution.x.reshape(2, -1)
        sizes = np.zeros(len(is_allowed))
        sizes[is_allowed] = np.abs(positive_parts - negative_parts)
        return np.where(self._is_regressor, sizes, 0.0)
