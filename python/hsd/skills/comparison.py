"""The sectors of a fit whose prices are to be compared, and the counts that describe them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsd._checks import listing, suggestion
from hsd._errors import InputError
from hsd.design.column import label
from hsd.inference.covariance import Covariance
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator
from hsd.skills.estimator import SectorPart, SkillEstimator
from hsd.skills.sector import Sector
from hsd.skills.system import System


@dataclass(frozen=True)
class Comparison:
    """Two or more sectors of a fit."""

    #: Each sector's equations, and where its coefficients stand in `estimate`.
    parts: Sequence[SectorPart]
    estimate: Estimate
    #: The sandwich by person, or by the estimate's clusters. It counts the independent groups.
    covariance: Covariance

    @staticmethod
    def of(estimator: Estimator, estimate: Estimate, sectors: Sequence[Any] | None = None) -> "Comparison":
        """The comparison of prices between the `sectors` of a fit that a user names, by default all of them.

        It raises unless there are at least two sectors and the `estimator` has its data.
        """
        estimator.require_data()
        assert isinstance(estimator, SkillEstimator)
        part_by_name = {str(part.system.sector.name): part for part in estimator.parts}
        names = list(part_by_name)
        if len(names) < 2:
            if estimator.has_sectors:
                cause = f"Everybody in the sample has {estimator.arguments['sector']} = {names[0]}"
            else:
                cause = "Pass sector= to SkillPrices"
            raise InputError(f"A test of equal prices needs two or more sectors. {cause}.")

        chosen = names if sectors is None else _read_sectors(sectors, names)
        covariance = estimator.covariance({"cluster": estimate.options["cluster"]})
        return Comparison([part_by_name[name] for name in chosen], estimate, covariance)

    def with_pairs(self) -> list["Comparison"]:
        """This comparison and then, if it has more than two sectors, the comparison of each pair of them."""
        if len(self.parts) == 2:
            return [self]
        pairs = [replace(self, parts=pair) for pair in itertools.combinations(self.parts, 2)]
        return [self, *pairs]

    @property
    def systems(self) -> list[System]:
        """The system of wage equations of each compared sector."""
        return [part.system for part in self.parts]

    @property
    def sectors(self) -> list[Sector]:
        """The people, wages and regressors of each compared sector."""
        return [system.sector for system in self.systems]

    @property
    def name(self) -> str:
        """The names of the sectors, as in "a vs. b"."""
        return " vs. ".join(str(sector.name) for sector in self.sectors)

    @property
    def people(self) -> int:
        """The number of people in the compared sectors. A person with a frequency weight counts that many times."""
        return sum(sector.count() for sector in self.sectors)

    @property
    def groups(self) -> int:
        """The number of independent people or clusters in all the sectors together."""
        members = np.concatenate([sector.members for sector in self.sectors])
        return self.covariance.groups_among(members)

    @property
    def residual_df(self) -> int:
        """The residual degrees of freedom: the residuals in the compared sectors' equations, less the coefficients."""
        return self._residual_count - sum(system.size for system in self.systems)

    @property
    def mean_squared_error(self) -> float:
        """The weighted sum of squared residuals in all the sectors' equations, over the residual degrees of freedom.

        The weights are scaled so that they sum to the number of residuals.
        """
        sum_of_squares = 0.0
        total_weight = 0.0
        for system, place in self.parts:
            sector = system.sector
            coefficients = self.estimate.values[place]
            for equation in system.equations:
                people = system.people_with_error(equation)
                residuals = sector.values @ system.error_combination(equation, coefficients)
                weights = sector.weights[people]
                sum_of_squares += float(weights @ residuals[people] ** 2)
                total_weight += weights.sum()
        return sum_of_squares / total_weight * self._residual_count / self.residual_df

    @property
    def _residual_count(self) -> int:
        """The number of residuals in all equations of the compared sectors, each counted by any frequency weight."""
        count = 0
        for system in self.systems:
            for equation in system.equations:
                count += system.sector.count(system.people_with_error(equation))
        return count


def _read_sectors(given: Sequence[Any], names: Sequence[str]) -> list[str]:
    """The distinct names of the sectors that a user has `given`, as text and in that order.

    It raises unless there are two or more, all of them among `names`, the sectors of the sample.
    """
    sectors = np.ravel(np.array(given, dtype=object))
    chosen = list(dict.fromkeys(str(label(sector)) for sector in sectors))
    for name in chosen:
        if name not in names:
            raise InputError(f"{name!r} is no sector of the sample. {suggestion(name, names)}")
    if len(chosen) < 2:
        raise InputError(f"A test of equal prices needs two or more sectors, of {listing(names)}.")
    return chosen
