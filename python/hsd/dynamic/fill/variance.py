"""What the errors of predicted regressors add to the variance of the transitory error."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from hsd._types import Floats, Ints


@dataclass(frozen=True)
class AddedVariance:
    """With coefficients b, and V the covariance of a cell's errors of prediction, its variance is 1 + b'Vb.

    V is kept in factors. A *source* is the error of one predicted column, and a *link* joins a source to a column of
    the design that it moves.
    """

    #: The number of cells, and those that have errors of prediction.
    size: int
    cells: Ints
    #: By link: its source, its column, and in each of those cells how far an error of typical size moves the column.
    sources: Ints
    columns: Ints
    moves: Floats
    #: The covariance of the sources, in units of their typical sizes.
    covariance: Floats

    def variance(self, coefficients: Floats) -> Floats:
        """The variance 1 + b'Vb of the transitory error in each row of the likelihood, at the `coefficients` b.

        b belongs to the main equation, and V is the covariance of the errors in the row's predicted regressors.
        """
        shifts = self._shifts(coefficients)
        added = np.sum(shifts * (self.covariance @ shifts), axis=0)
        variance = np.ones(self.size)
        variance[self.cells] += np.maximum(added, 0)
        return variance

    def scores(self, coefficients: Floats, d_variance: Floats, starts: Ints) -> Floats:
        """The part of each person's scores that comes through her rows' error variances: people by coefficients.

        A row's variance is 1 + b'Vb, where b are the `coefficients` and V is the covariance of the errors in its
        predicted regressors. `d_variance` has the log-likelihood's derivative by each row's variance. `starts` has the
        position of each person's first row, and then the number of rows.
        """
        # The derivative 2Vb, with a term for each link between a predicted column and a design column that it moves.
        by_link = 2 * (self.covariance @ self._shifts(coefficients))[self.sources] * self.moves
        by_column = _sum_by(self.columns, by_link, len(coefficients))
        bounds = np.searchsorted(self.cells, starts)
        shape = len(starts) - 1, len(self.cells)
        by_person_and_cell = csr_array((d_variance[self.cells], np.arange(len(self.cells)), bounds), shape)
        return by_person_and_cell @ by_column.T

    def take(self, cells: Ints) -> "AddedVariance":
        """The error variance that predicted regressors add, for a selection of the likelihood's rows.

        `cells` has the positions of the selected rows, in their new order.
        """
        chosen = np.flatnonzero(np.isin(cells, self.cells))
        moves = self.moves[:, np.searchsorted(self.cells, cells[chosen])]
        return replace(self, size=len(cells), cells=chosen, moves=moves)

    def repeats(self, cells: Ints) -> bool:
        """Whether each row i of the likelihood has the same errors in its predicted regressors as row `cells[i]`."""
        other = self.take(cells)
        return np.array_equal(other.cells, self.cells) and np.array_equal(other.moves, self.moves)

    def _shifts(self, coefficients: Floats) -> Floats:
        """How far the index x'b moves when a predicted value errs by one standard deviation, at the `coefficients` b.

        The result has a row for each predicted column of the data, and a column for each observation with such errors.
        """
        return _sum_by(self.sources, coefficients[self.columns, None] * self.moves, len(self.covariance))


def _sum_by(groups: Ints, rows: Floats, count: int) -> Floats:
    """The sum of the `rows` of a matrix in each of `count` groups. `groups` has the number of each row's group."""
    size = len(groups)
    membership = csr_array((np.ones(size), (groups, np.arange(size))), (count, size))
    return membership @ rows
