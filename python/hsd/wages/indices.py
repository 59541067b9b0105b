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
        """The index that is this combination of the first columns, whatever the coefficients. An outcome is one."""
        index = self._zero()
        index[: len(combination), CONSTANT] = combination
        return index

    def linear(self, section: str, loadings: Floats, first_column: int = 0) -> Floats:
        """The index `columns @ loadings @ b`, where b are the coefficients under the layout's heading `section`.

        `loadings` has shape (columns, coefficients), and its columns of data are those from `first_column` on.
        """
        columns = slice(first_column, first_column + len(loadings))
        index = self._zero()
        index[columns, self.layout.coefficients_of(section)] = loadings
        return index

    def _zero(self) -> Floats:
        """The index that is 0 in every row."""
        return np.zeros((self.width, self.layout.n_coefficients + 1))
