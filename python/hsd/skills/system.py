"""One sector's equations, and how their coefficients follow from the prices of skills.

With `loadings` w_u (periods by factors) and `observed` prices w_o (periods by regressors), the equation of period t is

    Y_t = w_o(t) x_t - sum_b A_b w_o(b) x_b + A Y_basis + error,    A = w_u(t) w_u(basis)^-1.

Where x_b repeats x_t, or is collinear with it, the coefficients merge into one.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from hsd._checks import counted
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.inference.covariance import Covariance
from hsd.inference.estimate import Estimate
from hsd.skills.algebra import independent, independent_rows, triangular
from hsd.skills.equation import Equation
from hsd.skills.people import Sample
from hsd.skills.plan import Plan, Roles
from hsd.skills.sector import Sector


@dataclass(frozen=True)
class Skills:
    """One sector's wage equations, with the unobserved skills uncorrelated with the regressors that never change."""

    #: w_u, periods by factors.
    loadings: Floats
    #: w_o, periods by regressors.
    observed: Floats
    #: The covariance of the unobserved skills.
    variance: Floats
    #: The variance of each period's error.
    noise: Floats


class Prices(NamedTuple):
    """One sector's prices of unobserved and observed skills."""

    #: w_u, periods by factors.
    loadings: Floats
    #: w_o, periods by regressors.
    observed: Floats


class Coefficients(NamedTuple):
    """The coefficients of all of a sector's equations at some prices."""

    values: Floats
    #: Their derivatives by the loadings and then by the observed prices, both flattened.
    jacobian: Floats


class System:
    """The equations of one sector, whose coefficients stand end to end in one vector."""

    def __init__(self, sample: Sample, sector: Sector, plan: Plan, *, instrumented: bool) -> None:
        """Set up the wage equations of one `sector` of the `sample`, one for each period that the `plan` explains.

        If `instrumented`, as for 2SLS and GMM, an equation takes the people who have all its wages and instruments.
        Otherwise it needs no instruments, and takes all the people that it can.
        """
        self.sector = sector
        self.plan = plan
        self.outcome = sample.formula.outcome.name
        self.regressor_names = sample.names
        #: For each regressor, whether it changes over time for anybody in the sample.
        self.varies = sample.varies
        self._pooled_triangle = sample.pooled_triangle
        self.equations: list[Equation] = []
        #: The number of coefficients.
        self.size = 0

        # A triangle is the R with R'R the mean cross-products of some people's data. Equations on the same people
        # share it.
        triangle_by_people: dict[bytes, Floats] = {}
        for roles in plan.roles:
            people = self._choose_people(roles, instrumented)
            key = people.tobytes()
            if key not in triangle_by_people:
                triangle_by_people[key] = sector.triangle(people)
            equation = Equation.of(
                roles,
                people,
                triangle_by_people[key],
                candidates=self.candidate_columns(roles),
                basis_wages=sector.wage_columns[roles.basis],
                start=self.size,
            )
            if instrumented:
                self.require_distinct_wages(equation, roles.periods)
            self.equations.append(equation)
            self.size = equation.place.stop

    def _choose_people(self, roles: Roles, instrumented: bool) -> Bools:
        """A mask of the sector's people who enter a wage equation: those seen in the periods that its `roles` name.

        These are the target (the left-hand wage), the basis (the right-hand wages) and, if `instrumented`, the
        instruments. Without instruments, if too few people have both target and basis, all who have the target enter.
        """
        if instrumented:
            return self.sector.having(roles.periods)
        people = self.sector.having(roles.target_and_basis)
        variables = len(self.candidate_columns(roles)) + len(roles.target_and_basis)
        if people.sum() > variables:
            return people
        return self.sector.having([roles.target])

    def candidate_columns(self, roles: Roles) -> Ints:
        """The columns of the sector's data that are a wage equation's regressors, before collinear ones are dropped.

        First come those of the period that it explains, `roles.target`. Then come the time-varying ones of the periods
        whose wages are on its right-hand side, `roles.basis`.
        """
        columns = self.sector.regressor_columns
        varying_in_basis = columns[roles.basis][:, self.varies]
        return np.concatenate([columns[roles.target], varying_in_basis.ravel()])

    def require_distinct_wages(self, equation: Equation, periods: list[int]) -> None:
        """Raise if the wage of one of these periods is an exact function of an equation's regressors and the others.

        `periods` must start with the equation's basis: the periods whose wages are on its right-hand side.
        """
        columns = np.concatenate([equation.exogenous, self.sector.wage_columns[periods]])
        is_distinct = independent(equation.triangle[:, columns])[-len(periods) :]
        in_sector = self.sector.in_sector
        basis = equation.roles.basis
        basis_rank = is_distinct[: len(basis)].sum()
        if basis_rank < len(basis):
            raise InputError(
                f"The basis {self.plan.show(basis)} is singular{in_sector}: given the regressors, its wages have "
                f"rank {basis_rank} for {counted(len(basis), 'factor')}. Choose another basis, or fewer factors."
            )
        if not is_distinct.all():
            determined = self.plan.show(itertools.compress(periods, ~is_distinct))
            raise InputError(
                f"{self.outcome} of {determined}{in_sector} is an exact function of the regressors and other wages "
                f"({len(periods)} periods have rank {is_distinct.sum()}), but "
                "each period needs an error of its own. Was a wave copied or imputed? Drop it."
            )

    @property
    def independent_equations(self) -> list[Equation]:
        """The wage equations that do not follow from earlier ones.

        For example, under basis="rotating" with one skill, one equation explains the first period's wage by the
        second's. The next explains the second's by the first's, which only inverts it, and so is left out.
        """
        return list(itertools.compress(self.equations, self.plan.is_independent))

    @functools.cached_property
    def sections(self) -> dict[str, list[str]]:
        """The names of each equation's coefficients, under the heading that the equation has in a summary."""
        sector = self.sector
        sections = {}
        for equation in self.equations:
            time = self.plan.times[equation.roles.target]
            heading = f"{time}" if sector.name is None else f"{sector.name}, {time}"
            names = self._variable_names(equation.roles)
            sections[heading] = [f"{sector.prefix}{time}.{names[column]}" for column in equation.columns]
        return sections

    @property
    def coefficient_names(self) -> list[str]:
        """The names of all of the sector's coefficients, in their order."""
        return list(itertools.chain.from_iterable(self.sections.values()))

    def _variable_names(self, roles: Roles) -> dict[int, str]:
        """The name of each right-hand variable of a wage equation, by its column in the sector's data.

        It is "hours" in the explained period, `roles.target`, and "hours[1976]" in the other periods, `roles.basis`.
        """
        regressor_columns = self.sector.regressor_columns
        names = {}
        for period in roles.basis:
            time = self.plan.times[period]
            for column, name in zip(regressor_columns[period], self.regressor_names, strict=True):
                names[column] = f"{name}[{time}]"
            names[self.sector.wage_columns[period]] = f"{self.outcome}[{time}]"
        # A regressor that never changes has one column for all periods, and so ends up without a date.
        names.update(zip(regressor_columns[roles.target], self.regressor_names, strict=True))
        return names

    def people_with_error(self, equation: Equation) -> Bools:
        """A mask of the people whose residual in an equation can be computed: they have the wages on both its sides."""
        return equation.people & self.sector.having(equation.roles.basis)

    def error_combination(self, equation: Equation, coefficients: Floats) -> Floats:
        """The vector c for which `sector.values @ c` is each person's residual in one wage equation.

        `sector.values` has people's regressors and wages of all periods. `coefficients` are those of all equations.
        """
        target_wage = self.sector.wage_columns[equation.roles.target]
        weights = np.zeros(self.sector.variable_count)
        weights[target_wage] = 1
        weights[equation.columns] = -coefficients[equation.place]
        return weights

    # From prices to coefficients

    def coefficients(self, loadings: Floats, observed: Floats) -> Coefficients:
        """The coefficients of all the sector's wage equations that follow from the prices of skills, with the Jacobian.

        `loadings` has the unobserved skills' prices w_u, periods by skills, and `observed` the regressors' prices w_o,
        periods by regressors. The Jacobian's columns are those two, flattened. The equation of period t has the wages
        of its basis periods b on the right, with the coefficients A = w_u(t) w_u(basis)^-1, the relative prices.
        """
        net_wages = self.sector.net_wages(observed)
        values = np.zeros(self.size)
        by_loadings = np.zeros((self.size, *loadings.shape))
        by_observed = np.zeros((self.size, *observed.shape))
        for equation in self.equations:
            roles = equation.roles
            place = equation.place
            relative_prices = roles.relative_prices(loadings)
            contrast = roles.contrast(relative_prices, len(loadings))[:, None]

            # The regressors' coefficients are linear in the observed prices: w_o(t) x_t - sum_b A_b w_o(b) x_b.
            by_observed[place] = equation.merge[:, self.sector.regressor_columns] * contrast
            values[place] = np.tensordot(by_observed[place], observed)
            values[equation.wage_coefficients] = relative_prices

            # dA = (contrast' d loadings) w_u(basis)^-1, and A multiplies the net wages of the basis.
            by_relative_prices = equation.merge @ net_wages[:, roles.basis]
            by_target_loadings = np.linalg.solve(loadings[roles.basis], by_relative_prices.T).T
            by_loadings[place] = by_target_loadings[:, None, :] * contrast

        flattened = [slopes.reshape(self.size, -1) for slopes in (by_loadings, by_observed)]
        jacobian = np.hstack(flattened)
        return Coefficients(values, jacobian)

    def generic_jacobian(self) -> Floats:
        """The derivatives of the coefficients by the prices of all skills, evaluated at fixed random prices.

        It has a row for each coefficient. Its columns are the prices of the unobserved skills and then those of the
        regressors, each flattened by period. The latter are for regressors scaled to a mean square of one. All sectors
        use the same random prices, which give the matrix the rank that it has almost everywhere.
        """
        loadings = self.plan.generic_loadings
        sizes = self._regressor_sizes
        rng = np.random.default_rng(1)
        observed = rng.normal(size=self.sector.regressor_columns.shape) / sizes
        observed_scales = np.tile(sizes, len(loadings))
        column_scales = np.append(np.ones(loadings.size), observed_scales)
        return self.coefficients(loadings, observed).jacobian / column_scales

    # From coefficients to prices

    def chain(self, coefficients: Floats, reference_prices: Floats, contrasts: Floats | None = None) -> Floats:
        """Recover some skills' prices w in all periods from those in a few. The result is periods by skills.

        `reference_prices` has the known prices, in the periods `plan.reference`. The equation of period t has the wages
        of some other periods b on its right-hand side. Their coefficients A, from the sector's `coefficients`, link the
        prices:

            w(t) - A w(b) = contrast.

        For an unobserved skill the contrast is 0, which is the default. For a regressor that never changes, it is its
        coefficient in that equation. `contrasts` is equations by skills. Periods that serve only as instruments get
        zeros.
        """
        plan = self.plan
        period_count = len(plan.times)
        rows = []
        for equation in self.independent_equations:
            relative_prices = coefficients[equation.wage_coefficients]
            rows.append(equation.roles.contrast(relative_prices, period_count))
        weights = np.array(rows)

        independent_contrasts = 0 if contrasts is None else contrasts[plan.is_independent]
        right_side = independent_contrasts - weights[:, plan.reference] @ reference_prices
        unknown = [period for period in plan.priced if period not in plan.reference]
        prices = np.zeros((period_count, reference_prices.shape[1]))
        prices[plan.reference] = reference_prices
        prices[unknown] = np.linalg.solve(weights[:, unknown], right_side)
        return prices

    def loadings(self, coefficients: Floats) -> Floats:
        """The prices of the unobserved skills, periods by skills, that the sector's `coefficients` imply.

        They are normalised to the identity matrix in the periods `plan.reference`.
        """
        return self.chain(coefficients, np.eye(self.plan.factors))

    def closest_prices(self, coefficients: Floats) -> Prices:
        """Recover the prices of the unobserved skills (`loadings`) and of the regressors from the `coefficients`.

        The loadings are solved from the coefficients of the wages. The regressors' prices may not be able to reproduce
        the other coefficients exactly, so they minimise the squared difference in fitted wages. Where several sets of
        prices do equally well, the choice among them is arbitrary.
        """
        loadings = self.loadings(coefficients)
        shape = self.sector.regressor_columns.shape
        unpaid = self.coefficients(loadings, np.zeros(shape))  # with the regressors' prices at zero

        # Given the loadings, the coefficients are linear in the observed prices. This is least squares of known rank.
        observed_part = slice(loadings.size, None)
        units = self._price_units[observed_part, observed_part]
        slopes = self._in_wage_units(unpaid.jacobian[:, observed_part] @ units)
        remainder = self._in_wage_units(coefficients - unpaid.values)
        left, singular_values, right = np.linalg.svd(slopes, full_matrices=False)
        rank = self.dimension - self.plan.free_loadings
        components = left[:, :rank].T @ remainder / singular_values[:rank]
        observed = units @ (components @ right[:rank])
        return Prices(loadings, observed.reshape(shape))

    # What the equations identify

    def identified_directions(self, jacobian: Floats) -> Floats:
        """The directions in which the prices of skills can move so as to change the coefficients, one to a column.

        Other directions only renormalise the skills. `jacobian` has the derivatives of the coefficients by the
        flattened prices, of unobserved and then of observed skills, at the point from which they move.
        """
        slopes = self._in_wage_units(jacobian @ self._price_units)
        right = np.linalg.svd(slopes, full_matrices=False).Vh
        return self._price_units @ right[: self.dimension].T

    @functools.cached_property
    def dimension(self) -> int:
        """How many of the sector's coefficients are free to vary. The model makes the others functions of those.

        It is the number of identified prices of unobserved skills, plus the rank of `meanings`, the matrix that turns
        the regressors' prices into their coefficients.
        """
        holds_observed_prices = self.meanings.any(axis=1)
        is_free = self.independent_meanings(self.meanings[holds_observed_prices])
        return self.plan.free_loadings + int(is_free.sum())

    @functools.cached_property
    def meanings(self) -> Floats:
        """The matrix M for which the regressors' coefficients in the wage equations are M @ (the regressors' prices).

        It has a row for each coefficient, and a column for each period and regressor. So a row says what its
        coefficient measures. For schooling, which never changes, that is price(t) - A price(b), where A is the
        coefficient of period b's wage in period t's equation. The rows of the wages' coefficients are zero.

        A depends on the prices of the unobserved skills. Fixed random numbers stand for those, so M does not depend on
        the estimates.
        """
        loadings = self.plan.generic_loadings
        observed = np.zeros(self.sector.regressor_columns.shape)
        jacobian = self.coefficients(loadings, observed).jacobian
        return jacobian[:, loadings.size :]

    def independent_meanings(self, meanings: Floats) -> Bools:
        """Which rows of `meanings` are no linear combination of the earlier rows, whatever the regressors' units.

        A row is a linear function of the regressors' prices, with a weight for each period and regressor.
        """
        return independent_rows(self.in_common_units(meanings))

    def in_common_units(self, meanings: Floats) -> Floats:
        """Rescale linear functions of the regressors' prices, so that no regressor's units matter.

        `meanings` has a row for each function, with a weight for each period and regressor. The rows come back with
        length one, as functions of the prices of regressors whose mean square is one.
        """
        scaled = meanings / np.tile(self._regressor_sizes, len(self.plan.times))
        return scaled / np.linalg.norm(scaled, axis=1, keepdims=True)

    @property
    def _regressor_sizes(self) -> Floats:
        """The root mean square of each regressor, over all sectors and periods."""
        return np.linalg.norm(self._pooled_triangle, axis=0)

    @functools.cached_property
    def _price_units(self) -> Floats:
        """A square matrix whose columns are changes in prices that each move wages by about a standard deviation.

        Its rows are the prices of the unobserved skills and then those of the regressors, each flattened by period.
        """
        scales = self.sector.wage_scales
        loading_units = np.outer(scales, 1 / scales[self.plan.reference]).ravel()
        identity = np.eye(len(self._pooled_triangle))
        to_orthonormal = solve_triangular(self._pooled_triangle, identity)
        observed_units = np.kron(np.diag(scales), to_orthonormal)
        return block_diag(np.diag(loading_units), observed_units)

    def _in_wage_units(self, changes: Floats) -> Floats:
        """Transform `changes` in the coefficients so that their length measures their effect on the fitted wages.

        `changes` is a vector, or has one in each column. Its squared length becomes the mean squared change in an
        equation's fitted wage over the variance of that wage, summed over the equations.
        """
        by_equation = []
        for equation in self.equations:
            triangle = triangular(equation.triangle[:, equation.columns])
            wage_scale = self.sector.wage_scales[equation.roles.target]
            by_equation.append(triangle @ changes[equation.place] / wage_scale)
        return np.concatenate(by_equation)


def estimate_of(
    systems: Sequence[System], covariance: Covariance, coefficients: Sequence[Floats], **fields: Any
) -> Estimate:
    """Join the sectors' coefficients into one named `Estimate`, whose `method` and `options` are left for the caller.

    `systems` and `coefficients` have an entry for each sector. `covariance` only describes the standard errors.
    `fields` are further fields of the estimate, such as `root`, the L with LL' the coefficients' covariance.
    """
    sections: dict[str, list[str]] = {}
    for system in systems:
        sections |= system.sections
    return Estimate(
        names=tuple(itertools.chain.from_iterable(sections.values())),
        values=np.concatenate(coefficients),
        sections=sections,
        cov_type=covariance.kind,
        cov_description=covariance.description,
        groups=covariance.sandwich_groups,
        method="",
        options={},
        **fields,
    )
