"""Rows of data as the kernel takes them, and the linear indices on their columns.

An *index* is a matrix with a row for each column of data, and a column for each working coefficient and one more for
a constant. Its value in a row of data is `row @ index @ [coefficients, 1]`. So y - X b is a difference of two indices.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import solve_triangular

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._kernel import native, thread_count
from hsd._types import Bools, Floats, Ints

_EXACT_FIT = 1e-12  # residuals below this share of the outcome's size are rounding


@dataclass(frozen=True)
class Rows:
    """Blocks of columns side by side, each of shape (columns, rows), and where the rows stand among the units."""

    blocks: tuple[Floats, ...]
    weights: Floats
    positions: Ints

    @staticmethod
    def among(blocks: Sequence[Floats], weights: Floats, chosen: Bools) -> "Rows":
        """The chosen ones of all the units."""
        if chosen.all():
            return Rows(tuple(blocks), weights, np.arange(len(weights)))
        positions = np.flatnonzero(chosen)
        return Rows(tuple(block.take(positions, axis=1) for block in blocks), weights[positions], positions)

    @property
    def width(self) -> int:
        return sum(map(len, self.blocks))

    @functools.cached_property
    def total(self) -> float:
        return float(self.weights.sum())

    @functools.cached_property
    def triangle(self) -> Floats:
        """R, where R'R holds the weighted sums of squares and products: all that a normal density needs of the rows."""
        columns = np.vstack(self.blocks)
        columns *= np.sqrt(self.weights)
        return native.triangle(columns, thread_count(None))

    def thinned(self, most: int) -> "Rows":
        """At most so many of the rows, weighted to stand for them all."""
        if len(self.weights) <= most:
            return self
        # Steps of the golden ratio spread the rows evenly without falling in with any period of the data.
        chosen = np.unique((np.arange(most) * 0.6180339887498949 % 1 * len(self.weights)).astype(np.int64))
        weights = self.weights[chosen]
        blocks = tuple(block.take(chosen, axis=1) for block in self.blocks)
        return Rows(blocks, weights * (self.total / weights.sum()), self.positions[chosen])


@dataclass(frozen=True)
class Outcomes:
    """Regressors, then the standardised least-squares residual of each outcome.

    An outcome is a combination of those columns. In this form its mean and units cost the Hessian no digits.
    """

    rows: Rows
    #: For each outcome, its combination of the columns, and the root mean square of its residual.
    combinations: list[Floats] = field(default_factory=list)
    spreads: list[float] = field(default_factory=list)

    @staticmethod
    def of(regressors: Rows, outcomes: Mapping[str, Floats]) -> "Outcomes":
        """`regressors` has one block."""
        (q,), weights, threads = regressors.blocks, regressors.weights, thread_count(None)
        given = np.array(list(outcomes.values()))
        r = Rows((q, given), weights, regressors.positions).triangle
        found = Outcomes(Rows((q, given), weights, regressors.positions))
        for k, name in enumerate(outcomes):
            if not np.isfinite(column := r[:, len(q) + k]).all():
                raise InputError(f"{name} has values whose squares overflow. Rescale it.")
            fit = np.linalg.lstsq(r[:, : len(q)], column, rcond=1e-9)[0].astype(np.float64)
            given[k] -= native.combine(q, fit, threads)
            spread = float(np.sqrt(np.sum(weights * given[k] ** 2) / regressors.total))
            if spread <= _EXACT_FIT * np.linalg.norm(column) / np.sqrt(regressors.total):
                raise InputError(
                    f"The regressors fit {name} exactly in the {len(weights):,} rows where it is used, so its error "
                    "has no variance. Is it constant, or a regressor under another name, or are the rows too few?"
                )
            given[k] /= spread
            found.combinations.append(np.concatenate([fit, spread * (np.arange(len(given)) == k)]))
            found.spreads.append(spread)
        return found


@dataclass(frozen=True)
class Indices:
    """Makes indices for rows of `width` columns and a model of `coefficients` coefficients."""

    width: int
    coefficients: int

    def given(self, combination: Floats) -> Floats:
        """A combination of the first columns that involves no coefficient."""
        index = np.zeros((self.width, self.coefficients + 1))
        index[: len(combination), -1] = combination
        return index

    def linear(self, loadings: Floats, column: int = 0, coefficient: int = 0) -> Floats:
        """The columns from `column` on, times `loadings`, times the coefficients from `coefficient` on."""
        index = np.zeros((self.width, self.coefficients + 1))
        index[column : column + loadings.shape[0], coefficient : coefficient + loadings.shape[1]] = loadings
        return index


def require_bounded(
    seen: Rows, censored: Sequence[tuple[Rows, float]], names: Sequence[str], r: Floats, outcome: str
) -> None:
    """Refuse a combination of regressors that is zero wherever the outcome is seen, and favours every censored row.

    The first block of all rows is Q of X = Q R. Each set of censored rows comes with the sign of the index it favours.
    """
    count = len(r)
    _, singular, axes = np.linalg.svd(seen.triangle[:count, :count])
    unseen = axes[singular < 1e-8 * singular[0]]
    if not len(unseen):
        return
    from scipy.optimize import linprog

    gains = np.hstack([sign * unseen @ rows.blocks[0] for rows, sign in censored]).T
    gains = np.where(np.abs(gains) > 1e-7, gains, 0)
    distinct = np.unique(gains.round(9), axis=0)
    best = linprog(-distinct.sum(axis=0), -distinct, np.full(len(distinct), 1e-8), bounds=(-1, 1))
    if not best.success or -best.fun < 1e-3:
        return
    size = np.abs(solve_triangular(r, best.x @ unseen)) * np.linalg.norm(r, axis=0)
    columns = [name for name, part in zip(names, size, strict=True) if part > 1e-5 * size.max()]
    columns = [name for name in columns if not name.endswith("Intercept")] or columns
    raise InputError(
        f"{listing(columns, 20)} {'predicts' if len(columns) == 1 else 'together predict'} perfectly that {outcome} "
        f"is censored in {counted(np.count_nonzero(gains @ best.x > 1e-6), 'row')}, so the likelihood has no maximum. "
        "Remove or merge those terms, or drop those rows."
    )
