"""Indices that are linear both in the columns of the data and in the coefficients.

An *index* is a matrix with a row for each column of data. It has a column for each working coefficient, and a last one
for a constant. Its value in a row of data is `row @ index @ [coefficients, 1]`. So y - X b is a difference of two
indices.
"""

from dataclasses import dataclass

import numpy as np

from hsd._types import Floats
from hsd.optimise.parameters import Layout

#: The column of an index that no coefficient multiplies.
CONSTANT = -1


@dataclass(frozen=True)
class Indices:
    """A maker of indices for rows of data with `width` columns, and for the coefficients of a `layout`."""

    width: int
    layout: Layout

    def observed(self, combination: Floats) -> Floats:
        """Write a quantity that no coefficient moves, such as an outcome y, as a matrix M.

        Its value in a row of data is `row @ M @ [all coefficients, 1]`, as for `linear`, so that y - X b is the
        difference of two such matrices. The quantity is `row[:len(combination)] @ combination`.
        """
        index = self._zero()
        index[: len(combination), CONSTANT] = combination
        return index

    def linear(self, section: str, loadings: Floats, first_column: int = 0) -> Floats:
        """Write one equation's X b as a matrix M, such that its value in a row is `row @ M @ [all coefficients, 1]`.

        `section` names the equation among the parameters, and so picks its coefficients b. The regressors X are the
        columns of data from `first_column` on, times `loadings`, which has shape (columns, coefficients in b). It is
        the identity if those columns are the regressors themselves.
        """
        columns = slice(first_column, first_column + len(loadings))
        index = self._zero()
        index[columns, self.layout.coefficients_of(section)] = loadings
        return index

    def _zero(self) -> Floats:
        """A matrix of zeros, with a row for each column of data, and a column for each coefficient and a constant."""
        return np.zeros((self.width, self.layout.n_coefficients + 1))
