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
        """Build the equation that explains one period's wage by regressors and by the wages of some other periods.

        Those other wages, the basis, are proxies for the unobserved skills. `roles` says which period is explained and
        which form the basis. `people` marks who in the sector enters. `triangle` is R, with R'R the mean cross-products
        of all periods' regressors and wages among those people.

        `candidates` are the columns of R that hold the equation's regressors, of which the collinear ones are dropped.
        `basis_wages` are the columns of the basis. `start` is the position of the equation's first coefficient among
        all of the sector's.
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
        """The positions of the equation's exogenous regressors among the sector's variables.

        They are its whole right-hand side but the wages that stand in for the unobserved skills, which come last.
        """
        return self.columns[: -len(self.roles.basis)]

    @property
    def wage_coefficients(self) -> Ints:
        """The positions, among the sector's coefficients, of those on this equation's right-hand-side wages.

        Those wages are other periods' and serve as proxies for unobserved skills. With one skill, the coefficient is
        its price in the explained period over its price in the period of the right-hand-side wage.
        """
        end = self.place.stop
        return np.arange(end - len(self.roles.basis), end)

    def position_of(self, column: int) -> int | None:
        """The position among the sector's coefficients of this equation's coefficient on one variable, or None.

        `column` is the variable's position in `Sector.values`. None means that the equation lacks it.
        """
        matches = np.flatnonzero(self.columns == column)
        if not len(matches):
            return None
        return self.place.start + int(matches[0])

    def stands_alone(self, column: int) -> bool:
        """Whether the variable at `column` of `Sector.values` has a coefficient to itself in this equation.

        It has not if it is absent, or if its coefficient also absorbs that of a variable dropped as collinear.
        """
        if column not in self.columns:
            return False
        merged_parts = self.merge[self.columns == column]
        return bool(np.count_nonzero(merged_parts) == 1)
