"""The equation of one target period in one sector: its people, its variables, and which of those were merged."""

from dataclasses import dataclass

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.skills.algebra import independent, regress
from hsd.skills.plan import Roles

#: A column's part in a collinear one counts as zero below this share of the collinear one's size.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Equation:
    """A target's wage, explained by regressors and the wages of a basis. Columns are those of `Sector.values`."""

    roles: Roles
    #: For each of the sector's people, whether she enters the equation.
    people: Bools
    #: R, with R'R the mean cross-products of the sector's variables among these people.
    triangle: Floats
    #: The sector's variables on the right-hand side. The wages of the basis come last.
    columns: Ints
    #: Coefficients by variables: turns a combination of all variables into the same one of `columns`.
    merge: Floats
    #: Where its coefficients stand among the sector's.
    place: slice

    @staticmethod
    def of(
        roles: Roles, people: Bools, triangle: Floats, *, candidates: Ints, basis_wages: Ints, start: int
    ) -> "Equation":
        """The equation on the columns `basis_wages` and those `candidates` that are not collinear among its people.

        Its first coefficient stands at `start` among the sector's.
        """
        is_kept = independent(triangle[:, candidates])
        kept = candidates[is_kept]
        dropped = candidates[~is_kept]
        columns = np.concatenate([kept, basis_wages])

        # A column that is kept stands for itself, and a dropped one for its regression on those that are kept.
        merge = np.zeros((len(columns), triangle.shape[1]))
        merge[np.arange(len(columns)), columns] = 1
        slopes = regress(triangle[:, dropped], triangle[:, kept])
        sizes = np.linalg.norm(triangle, axis=0)
        part_sizes = np.abs(slopes) * sizes[kept, None]
        matters = part_sizes > _NEGLIGIBLE * sizes[dropped]
        merge[: len(kept), dropped] = slopes * matters
        return Equation(roles, people, triangle, columns, merge, slice(start, start + len(columns)))

    @property
    def exogenous(self) -> Ints:
        """The columns of the equation's regressors: its whole right-hand side but the wages of the basis."""
        return self.columns[: -len(self.roles.basis)]

    @property
    def wage_coefficients(self) -> Ints:
        """Where the coefficients of the basis wages, the relative prices A, stand among the sector's."""
        end = self.place.stop
        return np.arange(end - len(self.roles.basis), end)

    def position_of(self, column: int) -> int | None:
        """Where a variable's coefficient stands among the sector's, or None if the equation lacks that variable."""
        matches = np.flatnonzero(self.columns == column)
        if not len(matches):
            return None
        return self.place.start + int(matches[0])

    def stands_alone(self, column: int) -> bool:
        """Whether a variable has a coefficient in this equation, into which no collinear variable was merged."""
        if column not in self.columns:
            return False
        merged_parts = self.merge[self.columns == column]
        return bool(np.count_nonzero(merged_parts) == 1)
