"""The space that a sector's regressors of all periods span, and the part of it that every period shares."""

import numpy as np

from hsd._types import Floats
from hsd.skills.algebra import independent, orthonormal
from hsd.skills.sector import Sector

#: A direction lies in a span if the sine of its angle to that is below this. Regressors count as collinear at 1e-7.
_SAME_SPAN = 1e-6


class RegressorSpan:
    """Orthonormal coordinates q for a sector's regressors of all periods together."""

    def __init__(self, sector: Sector) -> None:
        """Split a sector's regressors into the part that every period shares, `common`, and the rest, `changing`.

        Schooling that never changes is common, since any one period's regressors reveal it. Both parts are directions
        in q, an orthonormal basis for the regressors of all periods together.
        """
        self._sector = sector
        triangle = sector.regressor_triangle
        self._kept_columns = np.flatnonzero(independent(triangle))
        axes, self._to_axes = orthonormal(triangle[:, self._kept_columns])
        #: For each period, the matrix C with x = q C.
        self.coordinates = [axes.T @ triangle[:, columns] for columns in sector.regressor_columns]

        outside = np.vstack([_projection_outside(coordinates) for coordinates in self.coordinates])
        _, sines, directions = np.linalg.svd(outside, full_matrices=False)
        #: The directions in q, one to a column, that every period's regressors span: those that never change, and
        #: those such as age that move in step. Pay for these cannot be told from pay for the unobserved skills that go
        #: with them.
        self.common: Floats = directions[sines < _SAME_SPAN].T
        #: The remaining directions in q.
        self.changing: Floats = directions[sines >= _SAME_SPAN].T

    def values(self) -> Floats:
        """The regressors of all periods, recombined into orthonormal columns q, with a row for each person."""
        return self._sector.values[:, self._kept_columns] @ self._to_axes


def _projection_outside(columns: Floats) -> Floats:
    """The matrix that leaves of any vector the part that these columns do not span."""
    axes = np.linalg.qr(columns[:, independent(columns)]).Q
    return np.eye(len(axes)) - axes @ axes.T
