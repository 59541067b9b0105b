"""The people of one sector, one to a row, with their regressors and wages of all periods.

The columns of that row are the sector's *variables*. A *combination* is a vector with a weight for each variable.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.design.weights import Weighting
from hsd.skills.algebra import triangular


@dataclass(frozen=True)
class Sector:
    """The data of the people who share one set of prices."""

    #: None in a model without sectors.
    name: Any
    #: Where its people stand among all people of the sample.
    members: Ints
    weights: Floats
    weighting: Weighting
    #: People by periods: whether the wage and the regressors are known.
    seen: Bools
    #: People by variables: regressors that never change, the others period by period, and then the wages. What is not
    #: seen is filled in.
    values: Floats
    #: Periods by regressors: the column of `values`.
    regressor_columns: Ints

    @property
    def prefix(self) -> str:
        """What the names of the sector's parameters start with, as "a.". Empty in a model without sectors."""
        return "" if self.name is None else f"{self.name}."

    @property
    def in_sector(self) -> str:
        """The words " in sector a", for a message. Empty in a model without sectors."""
        return "" if self.name is None else f" in sector {self.name}"

    @property
    def variable_count(self) -> int:
        """The number of columns in a person's row of data: the regressors of all periods, and then the wages."""
        return self.values.shape[1]

    @property
    def wage_columns(self) -> Ints:
        """The column of `values` that holds each period's wage."""
        period_count = len(self.regressor_columns)
        return np.arange(self.variable_count - period_count, self.variable_count)

    def count(self, people: Bools | slice = slice(None)) -> int:
        """The number of the sector's people that the mask `people` selects, by default all.

        A person with a frequency weight of 3 counts three times.
        """
        return self.weighting.count(self.weights[people])

    def seen_wages(self, period: int) -> Floats:
        """The wages in one period of the people who are seen in it."""
        is_seen = self.seen[:, period]
        return self.values[is_seen, self.wage_columns[period]]

    def having(self, periods: list[int]) -> Bools:
        """For each person, whether she is seen in all of these periods."""
        return np.asarray(self.seen[:, periods].all(axis=1))

    def triangle(self, people: Bools) -> Floats:
        """A triangular R, with R'R the mean cross-products of all periods' regressors and wages among some people.

        `people` is a mask of the sector's people. Regressions on R's rows give what those on the people's rows would.
        """
        return self.full_triangle if people.all() else self._compute_triangle(people)

    @functools.cached_property
    def full_triangle(self) -> Floats:
        """A triangular R, with R'R the mean cross-products of all periods' regressors and wages in the whole sector."""
        return self._compute_triangle(slice(None))

    @property
    def regressor_triangle(self) -> Floats:
        """A matrix R, with R'R the mean cross-products of the regressors of all periods among the sector's people."""
        first_wage = self.wage_columns[0]
        return self.full_triangle[:, :first_wage]

    def _compute_triangle(self, people: Bools | slice) -> Floats:
        """A triangular R, with R'R the weighted mean cross-products of regressors and wages among these `people`."""
        weights = self.weights[people]
        root_shares = np.sqrt(weights / weights.sum())
        return triangular(self.values[people] * root_shares[:, None])

    @functools.cached_property
    def wage_scales(self) -> Floats:
        """The standard deviation of each period's wage, or 1 where everybody has the same."""
        deviations = self.values[:, self.wage_columns]
        deviations -= np.average(deviations, axis=0, weights=self.weights)
        variances = np.average(deviations**2, axis=0, weights=self.weights)
        return np.where(variances > 0, np.sqrt(variances), 1.0)

    def net_wages(self, observed: Floats) -> Floats:
        """The matrix C for which `self.values @ C` is each person's wage less her pay for observed skills, by period.

        `self.values` has a row for each person, with all periods' regressors and wages. `observed` has the prices of
        the regressors, periods by regressors.
        """
        periods = np.arange(len(self.regressor_columns))
        combinations = np.zeros((self.variable_count, len(periods)))
        combinations[self.wage_columns, periods] = 1
        combinations[self.regressor_columns, periods[:, None]] = -observed
        return combinations

    def keeping(self, seen: Bools, new_numbers: Ints) -> "Sector":
        """The sector with only the wages marked in `seen`, people by periods, and without people who have none.

        Dropping people renumbers the sample of all sectors. `new_numbers` has each person's new position in that
        sample, indexed by her old one.
        """
        stays = seen.any(axis=1)
        return replace(
            self,
            members=new_numbers[self.members[stays]],
            weights=self.weights[stays],
            seen=seen[stays],
            values=self.values[stays],
        )
