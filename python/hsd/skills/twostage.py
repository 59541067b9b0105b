"""Two-stage least squares, equation by equation, with a sandwich covariance that is joint over all equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from hsd._checks import counted
from hsd._errors import InputError, MethodWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.inference.covariance import Covariance, square_root, warnings_of_one_group
from hsd.inference.estimate import Estimate
from hsd.skills.algebra import orthonormal, regress, triangular
from hsd.skills.equation import Equation
from hsd.skills.system import System, estimate_of

#: A canonical correlation of the instruments with what they instrument counts as zero up to this.
NO_CORRELATION = 1e-9


@dataclass(frozen=True)
class Moments:
    """An equation's mean products of orthonormal instruments with its error: `target - slopes @ coefficients`."""

    system: System
    equation: Equation
    #: Variables by instruments: each as a combination of the sector's variables. The excluded instruments come last.
    instruments: Floats
    #: Instruments by coefficients: the mean products with the right-hand side.
    slopes: Floats
    #: The mean product of each instrument with the target's wage.
    target: Floats

    @staticmethod
    def of(system: System, equation: Equation, observed: Floats | None = None) -> "Moments":
        """The moment conditions E[instrument * error] = 0 of one wage `equation` in a sector's `system` of equations.

        The instruments are the equation's regressors and the wages of some other periods, made orthonormal. `observed`
        may give the regressors' coefficients (the prices of observed skills), periods by regressors. Each wage that
        serves as an instrument is then replaced by wage - x'b.
        """
        sector = system.sector
        if observed is None:
            observed = np.zeros(sector.regressor_columns.shape)
        included = np.eye(sector.variable_count)[:, equation.exogenous]
        excluded = sector.net_wages(observed)[:, equation.roles.instruments]
        instruments = np.hstack([included, excluded])

        # `triangle` stands in for the data: it is R, with R'R the mean cross-products of all regressors and wages.
        axes, to_axes = orthonormal(equation.triangle @ instruments)
        products = axes.T @ equation.triangle
        target_wage = sector.wage_columns[equation.roles.target]
        return Moments(
            system,
            equation,
            instruments=instruments @ to_axes,
            slopes=products[:, equation.columns],
            target=products[:, target_wage],
        )

    @property
    def excluded_slopes(self) -> Floats:
        """The mean of z * x for each excluded instrument z (rows) and each right-hand-side variable x (columns).

        The excluded instruments are other periods' wages, made orthonormal and orthogonal to the exogenous regressors.
        """
        return self.slopes[-len(self.equation.roles.instruments) :]

    def contributions(self, instruments: Floats, error: Floats) -> Floats:
        """Each person's instruments times her error, over the total weight: an array of people by instruments.

        Summed with the people's weights, its rows give the sample moments. People who do not enter the equation get
        zeros.

        The arguments are coefficients on `sector.values`, the matrix of people's regressors and wages in all periods.
        The errors are `sector.values @ error`, and the instruments are `sector.values @ instruments`.
        """
        sector = self.system.sector
        people = self.equation.people
        total_weight = sector.weights[people].sum()
        errors = sector.values @ error * people / total_weight
        products = sector.values @ instruments
        products *= errors[:, None]
        return products


class Solution(NamedTuple):
    """A sector's coefficients by two-stage least squares, and each equation's moments that gave them."""

    coefficients: Floats
    moments: list[Moments]


def solve(system: System) -> Solution:
    """Estimate a sector's wage equations by 2SLS: their coefficients end to end, and each one's moment conditions."""
    all_moments = [Moments.of(system, equation) for equation in system.equations]
    coefficients = []
    for moments in all_moments:
        _require_full_rank(moments)
        # With orthonormal instruments, 2SLS is least squares on the moments.
        coefficients.append(regress(moments.target, moments.slopes))
    return Solution(np.concatenate(coefficients), all_moments)


def fit(systems: Sequence[System], covariance: Covariance) -> Estimate:
    """Estimate each sector's wage equations, `systems`, by two-stage least squares.

    One sandwich covariance spans all their coefficients, and `covariance` says whether it is by person or by cluster.
    """
    coefficients = []
    scores_by_sector = []
    breads = []
    for system in systems:
        solution = solve(system)
        scores = np.empty((len(system.sector.weights), system.size))
        for moments in solution.moments:
            # With slopes = Q R, the coefficients err by R^-1 Q' times the moments. R^-1 is the bread.
            axes, bread = orthonormal(moments.slopes)
            error = system.error_combination(moments.equation, solution.coefficients)
            scores[:, moments.equation.place] = moments.contributions(moments.instruments @ axes, error)
            breads.append(bread)
        coefficients.append(solution.coefficients)
        scores_by_sector.append((system.sector.members, scores))

    meat = covariance.joint_meat(scores_by_sector)
    root = block_diag(*breads) @ square_root(meat)
    warnings = few_groups_warnings(systems, covariance)
    return estimate_of(systems, covariance, coefficients, root=root, warnings=warnings)


def few_groups_warnings(systems: Sequence[System], covariance: Covariance) -> list[Caution]:
    """A warning for each sector whose sandwich covariance is singular for want of people or clusters.

    If there is no such sector, a warning of any coefficients whose standard errors rest on one cluster. `systems` has
    each sector's wage equations.
    """
    if not covariance.is_sandwich:
        return []
    warnings = []
    for system in systems:
        groups = covariance.groups_among(system.sector.members)
        if groups <= system.size:
            message = (
                f"There are {covariance.count(groups)} for {system.size} coefficients{system.sector.in_sector}. "
                "Standard errors are unreliable, and joint tests may be impossible. Use fewer regressors or periods."
            )
            warnings.append(Caution(MethodWarning, message))
    if warnings or covariance.kind != "cluster":  # `remarks.thinness_warnings` covers what rests on one person
        return warnings

    names = []
    for system in systems:
        names += _decided_by_one_cluster(system, covariance)
    return list(warnings_of_one_group(names))


def _decided_by_one_cluster(system: System, covariance: Covariance) -> list[str]:
    """The names of the coefficients that a single cluster determines, so that their clustered errors are too small.

    An example is a dummy that is 1 in just one cluster. `system` has one sector's wage equations, and `covariance`
    knows the clusters. Such a coefficient shows as a direction in which the clusters' scores do not vary. That does not
    depend on the instruments, so the check uses least squares of each wage on its exogenous regressors.
    """
    sector = system.sector
    decided: list[str] = []
    for equation, names in zip(system.equations, system.sections.values(), strict=True):
        target_wage = sector.wage_columns[equation.roles.target]
        # `triangle` stands in for the data: it is R, with R'R the mean cross-products of all regressors and wages.
        axes, to_axes = orthonormal(equation.triangle[:, equation.exogenous])
        slopes = axes.T @ equation.triangle[:, target_wage]

        values = sector.values[equation.people]
        regressors = values[:, equation.exogenous] @ to_axes
        residuals = values[:, target_wage] - regressors @ slopes
        scores = regressors * residuals[:, None]
        meat = covariance.joint_meat([(sector.members[equation.people], scores)])
        decided += covariance.unsupported(to_axes, meat, names)
    return decided


def _require_full_rank(moments: Moments) -> None:
    """Raise unless the wage equation with these `moments` meets the rank condition of two-stage least squares.

    Its endogenous variables are the wages of the basis: the periods that stand in for the unobserved skills, one for
    each skill (factor). Given the regressors, the instruments must be correlated with every combination of those wages.
    """
    equation = moments.equation
    roles = equation.roles
    plan = moments.system.plan
    basis_wages = slice(-plan.factors, None)

    # The canonical correlations of basis wages and excluded instruments, both net of the regressors.
    wage_triangle = triangular(equation.triangle[:, equation.columns])[basis_wages, basis_wages]
    standardised = np.linalg.solve(wage_triangle.T, moments.excluded_slopes[:, basis_wages].T)
    correlations = np.linalg.svd(standardised).S
    rank = np.count_nonzero(correlations > NO_CORRELATION)
    if rank < plan.factors:
        raise InputError(
            f"The basis {plan.show(roles.basis)} is singular{moments.system.sector.in_sector}: the first stage for "
            f"{plan.times[roles.target]}, on {counted(len(roles.instruments), 'instrument')}, has rank {rank} for "
            f"{counted(plan.factors, 'factor')}. Choose another basis, or fewer factors."
        )
