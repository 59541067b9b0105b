"""Rows of data as the kernel takes them, and outcomes in the form that keeps a likelihood well conditioned."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsd._errors import InputError
from hsd._kernel import native, thread_count
from hsd._types import Bools, Floats, Ints

#: Least squares ignores the directions whose singular value is below this share of the largest.
RANK_TOLERANCE = 1e-9
#: Residuals below this share of the outcome's size are rounding.
_EXACT_FIT = 1e-12
#: Steps of this length around a circle of length 1 spread evenly, and fall in with no period of the data.
_GOLDEN_STEP = 0.6180339887498949


@dataclass(frozen=True)
class Rows:
    """Some rows of a sample, with the columns that a term of the likelihood reads."""

    #: Blocks of columns that stand side by side. Each has shape (columns, rows).
    blocks: tuple[Floats, ...]
    weights: Floats
    #: Where each row stands in the whole sample, in rising order.
    positions: Ints

    @staticmethod
    def among(blocks: Sequence[Floats], weights: Floats, chosen: Bools) -> "Rows":
        """The rows of a sample that `chosen` marks, with their weights and their positions in it.

        `blocks` has the whole sample's columns, in arrays of shape (columns, rows), and `weights` has its weights.
        """
        if chosen.all():
            return Rows(tuple(blocks), weights, np.arange(len(weights)))
        positions = np.flatnonzero(chosen)
        chosen_blocks = tuple(block.take(positions, axis=1) for block in blocks)
        return Rows(chosen_blocks, weights[positions], positions)

    @property
    def width(self) -> int:
        """The number of columns of data that each row has."""
        return sum(map(len, self.blocks))

    @functools.cached_property
    def total(self) -> float:
        """The sum of the rows' weights."""
        return float(self.weights.sum())

    @functools.cached_property
    def triangle(self) -> Floats:
        """The upper triangle R for which R'R holds the columns' weighted sums of squares and products.

        It has shape (width, width), and is all that a normal density needs of the rows.
        """
        columns = np.vstack(self.blocks)
        columns *= np.sqrt(self.weights)
        return native.triangle(columns, thread_count(None))

    def with_blocks(self, *blocks: Floats) -> "Rows":
        """The same rows and weights with other columns of data: these arrays, each of shape (columns, rows)."""
        return Rows(blocks, self.weights, self.positions)

    def thinned(self, most: int) -> "Rows":
        """At most `most` of the rows, evenly spread, with their weights scaled up to the same total."""
        count = len(self.weights)
        if count <= most:
            return self
        # Multiples of the golden ratio, modulo 1, spread evenly and follow no period of the data.
        fractions = np.arange(most) * _GOLDEN_STEP % 1
        chosen = np.unique((fractions * count).astype(np.int64))
        blocks = tuple(block.take(chosen, axis=1) for block in self.blocks)
        weights = self.weights[chosen]
        inflation = self.total / weights.sum()
        return Rows(blocks, weights * inflation, self.positions[chosen])


class RegressedOutcome(NamedTuple):
    """An outcome as y = Q fit + spread * e, where e is its standardised least-squares residual on the regressors Q."""

    #: The least-squares coefficients, one for each regressor.
    fit: Floats
    #: The root mean square of the residual.
    spread: float
    #: The multipliers that give y from the regressors and the standardised residuals of all outcomes.
    combination: Floats

    @property
    def standardised(self) -> Floats:
        """The vector c for which a row's columns times c give y / s, the outcome in units of its residual's size.

        Least squares splits the outcome as y = x'b + s e, where s (`spread`) is the residual's root mean square. A
        row's columns are x and then the e of each outcome. So c has b / s, then 1 for this outcome and 0 for any other.
        """
        return self.combination / self.spread


@dataclass(frozen=True)
class Regression:
    """Outcomes, each split into its least-squares fit and its standardised residual.

    In this form an outcome's mean and units cost the Hessian no digits.
    """

    #: The rows have two blocks: the regressors, and then a standardised residual for each outcome.
    rows: Rows
    outcomes: tuple[RegressedOutcome, ...]

    @staticmethod
    def of(regressors: Rows, outcomes: Mapping[str, Floats]) -> "Regression":
        """Regress each of the `outcomes`, given by name with a value for each row, on the columns of `regressors`.

        The result has each outcome's weighted least-squares coefficients and residual root mean square. It also has the
        rows, with each residual divided by that root mean square as a further column. `regressors` must hold its
        columns in a single array (block). An exact fit raises an `InputError`.
        """
        (q,) = regressors.blocks
        regressor_count = len(q)
        threads = thread_count(None)
        # Each row of `residuals` starts as an outcome, and is overwritten.
        residuals = np.array(list(outcomes.values()))
        triangle = regressors.with_blocks(q, residuals).triangle

        fitted = []
        for place, name in enumerate(outcomes):
            # Least squares on the few rows of the triangle, the R of a QR decomposition, is that on all weighted rows.
            column = triangle[:, regressor_count + place]
            if not np.isfinite(column).all():
                raise InputError(f"{name} has values whose squares overflow. Rescale it.")
            fit = np.linalg.lstsq(triangle[:, :regressor_count], column, rcond=RANK_TOLERANCE)[0].astype(np.float64)

            residuals[place] -= native.combine(q, fit, threads)
            sum_of_squares = np.sum(regressors.weights * residuals[place] ** 2)
            spread = float(np.sqrt(sum_of_squares / regressors.total))
            rounding = _EXACT_FIT * np.linalg.norm(column) / np.sqrt(regressors.total)
            if spread <= rounding:
                raise _exact_fit_error(name, len(regressors.weights))
            residuals[place] /= spread

            of_residuals = np.zeros(len(outcomes))
            of_residuals[place] = spread
            fitted.append(RegressedOutcome(fit, spread, np.concatenate([fit, of_residuals])))
        return Regression(regressors.with_blocks(q, residuals), tuple(fitted))


def _exact_fit_error(name: str, row_count: int) -> InputError:
    """The error for the outcome `name`, which the regressors fit without any residual in its `row_count` rows."""
    return InputError(
        f"The regressors fit {name} exactly in the {row_count:,} rows where it is used, so its error "
        "has no variance. Is it constant, or a regressor under another name, or are the rows too few?"
    )
