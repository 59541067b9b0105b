"""One sector's equations, and how their coefficients follow from the prices of skills.

With `loadings` w_u (periods by factors) and `observed` prices w_o (periods by regressors), the equation of period t is

    Y_t = w_o(t) x_t - sum_b A_b w_o(b) x_b + A Y_basis + error,    A = w_u(t) w_u(basis)^-1.

Where x_b repeats x_t, or is collinear with it, the coefficients merge into one.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from hsd._checks import counted
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.inference.covariance import Covariance
from hsd.inference.estimate import Estimate
from hsd.skills.algebra import independent, independent_rows, regress, triangular
from hsd.skills.people import Sample
from hsd.skills.plan import Plan, Roles
from hsd.skills.sector import Sector

_NEGLIGIBLE = 1e-7  # a column's part in a collinear one, as a share of that one's size


@dataclass(frozen=True)
class Skills:
    """One sector's wage equations, with the unobserved skills uncorrelated with the regressors that never change."""

    loadings: Floats
    observed: Floats
    #: The covariance of the unobserved skills.
    variance: Floats
    #: The variance of each period's error.
    noise: Floats


@dataclass(frozen=True)
class Equation:
    roles: Roles
    people: Bools
    #: The sector's `triangle` among these people.
    triangle: Floats
    #: The sector's variables on the right-hand side. The wages of the basis come last.
    columns: Ints
    #: Coefficients by variables: turns a combination of all variables into the same one of `columns`.
    merge: Floats
    #: Where its coefficients stand among the sector's.
    place: slice

    @property
    def exogenous(self) -> Ints:
        return self.columns[: -len(self.roles.basis)]

    @property
    def wage_coefficients(self) -> Ints:
        return np.arange(self.place.stop - len(self.roles.basis), self.place.stop)

    def coefficient(self, column: int) -> int | None:
        """Where a variable's coefficient stands among the sector's, if it has one."""
        found = np.flatnonzero(self.columns == column)
        return self.place.start + int(found[0]) if len(found) else None

    def stands_alone(self, column: int) -> bool:
        """Whether the variable has a coefficient into which no other was merged."""
        return column in self.columns and np.count_nonzero(self.merge[self.columns == column]) == 1


class System:
    """If `instrumented`, an equation has the people with all its wages and instruments, and otherwise all it can."""

    def __init__(self, sample: Sample, sector: Sector, plan: Plan, *, instrumented: bool) -> None:
        self.sector, self.plan, self.regressor_names = sector, plan, sample.names
        self.varies, self.outcome = sample.varies, sample.formula.outcome.name
        self._pooled_triangle = sample.pooled_triangle
        self.equations: list[Equation] = []
        self.size = 0
        triangles: dict[bytes, Floats] = {}
        for roles in plan.roles:
            people = sector.having(roles.periods if instrumented else [roles.target, *roles.basis])
            if not instrumented and people.sum() <= len(self.candidates(roles)) + plan.factors + 1:
                people = sector.having([roles.target])
            if (key := people.tobytes()) not in triangles:
                triangles[key] = sector.triangle(people)
            self.equations.append(self._equation(roles, people, triangles[key]))
            self.size = self.equations[-1].place.stop
            if instrumented:
                self.require_distinct_wages(self.equations[-1], roles.periods)

    def candidates(self, roles: Roles) -> Ints:
        """The columns of an equation's regressors, collinear or not."""
        regressors = self.sector.regressors
        return np.concatenate([regressors[roles.target], regressors[roles.basis][:, self.varies].ravel()])

    def _equation(self, roles: Roles, people: Bools, triangle: Floats) -> Equation:
        candidates = self.candidates(roles)
        keep = independent(triangle[:, candidates])
        kept, dropped = candidates[keep], candidates[~keep]
        columns = np.concatenate([kept, self.sector.wages[roles.basis]])
        merge = np.zeros((len(columns), triangle.shape[1]))
        merge[np.arange(len(columns)), columns] = 1
        parts, sizes = regress(triangle[:, dropped], triangle[:, kept]), np.linalg.norm(triangle, axis=0)
        merge[: len(kept), dropped] = parts * (np.abs(parts) * sizes[kept, None] > _NEGLIGIBLE * sizes[dropped])
        return Equation(roles, people, triangle, columns, merge, slice(self.size, self.size + len(columns)))

    def require_distinct_wages(self, equation: Equation, periods: list[int]) -> None:
        """`periods` start with the basis."""
        columns = np.concatenate([equation.exogenous, self.sector.wages[periods]])
        distinct = independent(equation.triangle[:, columns])[-len(periods) :]
        plan, basis = self.plan, equation.roles.basis
        if (rank := distinct[: len(basis)].sum()) < len(basis):
            raise InputError(
                f"The basis {plan.show(basis)} is singular{self.sector.place}: given the regressors, its wages have "
                f"rank {rank} for {counted(len(basis), 'factor')}. Choose another basis, or fewer factors."
            )
        if not distinct.all():
            raise InputError(
                f"{self.outcome} of {plan.show(itertools.compress(periods, ~distinct))}{self.sector.place} is an exact "
                f"function of the regressors and other wages ({len(periods)} periods have rank {distinct.sum()}), but "
                "each period needs an error of its own. Was a wave copied or imputed? Drop it."
            )

    @functools.cached_property
    def sections(self) -> dict[str, list[str]]:
        """The names of the coefficients, by equation."""
        sector, times, sections = self.sector, self.plan.times, {}
        for equation in self.equations:
            roles = equation.roles
            names: dict[int, str] = {}
            for period in roles.basis:
                dated = [f"{name}[{times[period]}]" for name in (*self.regressor_names, self.outcome)]
                names |= dict(zip([*sector.regressors[period], sector.wages[period]], dated, strict=True))
            names |= dict(zip(sector.regressors[roles.target], self.regressor_names, strict=True))
            heading = f"{times[roles.target]}" if sector.name is None else f"{sector.name}, {times[roles.target]}"
            sections[heading] = [f"{sector.prefix}{times[roles.target]}.{names[c]}" for c in equation.columns]
        return sections

    def complete(self, equation: Equation) -> Bools:
        """The equation's people who have an error in it."""
        return equation.people & self.sector.having(equation.roles.basis)

    def residual(self, equation: Equation, coefficients: Floats) -> Floats:
        """The combination of the sector's variables that is the equation's error."""
        weights = np.zeros(self.sector.values.shape[1])
        weights[self.sector.wages[equation.roles.target]] = 1
        weights[equation.columns] = -coefficients[equation.place]
        return weights

    def coefficients(self, loadings: Floats, observed: Floats) -> tuple[Floats, Floats]:
        """All coefficients, and their Jacobian by the loadings and then the observed prices, both flattened."""
        sector, periods = self.sector, len(loadings)
        values, by_loadings = np.zeros(self.size), np.zeros((self.size, *loadings.shape))
        by_observed, net = np.zeros((self.size, *observed.shape)), sector.net_wages(observed)
        for equation in self.equations:
            roles, place = equation.roles, equation.place
            relative = roles.relative_prices(loadings)
            contrast = roles.contrast(relative, periods)
            by_observed[place] = equation.merge[:, sector.regressors] * contrast[:, None]
            values[place] = np.tensordot(by_observed[place], observed)
            values[equation.wage_coefficients] = relative
            # dA = (contrast' d loadings) w_u(basis)^-1, and A multiplies the net wages of the basis.
            through = np.linalg.solve(loadings[roles.basis], (equation.merge @ net[:, roles.basis]).T).T
            by_loadings[place] = through[:, None, :] * contrast[:, None]
        return values, np.hstack([by_loadings.reshape(self.size, -1), by_observed.reshape(self.size, -1)])

    def chain(self, coefficients: Floats, reference: Floats, contrasts: Floats | None = None) -> Floats:
        """Prices in all periods from those of the reference basis, through the independent equations.

        `contrasts` has a row for each equation; without it they are zero, as for unobserved skills. Periods that have
        no prices get zeros.
        """
        plan = self.plan
        core = itertools.compress(self.equations, plan.core)
        matrix = np.array([e.roles.contrast(coefficients[e.wage_coefficients], len(plan.times)) for e in core])
        free = [period for period in plan.priced if period not in plan.reference]
        right = (0 if contrasts is None else contrasts[plan.core]) - matrix[:, plan.reference] @ reference
        prices = np.zeros((len(plan.times), reference.shape[1]))
        prices[plan.reference], prices[free] = reference, np.linalg.solve(matrix[:, free], right)
        return prices

    def loadings(self, coefficients: Floats) -> Floats:
        """Prices of the unobserved skills, relative to the reference basis."""
        return self.chain(coefficients, np.eye(self.plan.factors))

    def prices(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Loadings and observed prices that give these coefficients, or come closest. Levels are arbitrary."""
        loadings = self.loadings(coefficients)
        observed = np.zeros(self.sector.regressors.shape)
        values, jacobian = self.coefficients(loadings, observed)
        units = self._units[loadings.size :, loadings.size :]
        left, sizes, right = np.linalg.svd(self._whiten(jacobian[:, loadings.size :] @ units), full_matrices=False)
        rank = self.dimension - self.plan.core.sum() * self.plan.factors
        along = left[:, :rank].T @ self._whiten(coefficients - values) / sizes[:rank]
        return loadings, (units @ (along @ right[:rank])).reshape(observed.shape)

    def directions(self, jacobian: Floats) -> Floats:
        """A basis of the changes in prices that change the coefficients. The others only renormalise the skills."""
        right = np.linalg.svd(self._whiten(jacobian @ self._units), full_matrices=False).Vh
        return self._units @ right[: self.dimension].T

    @functools.cached_property
    def dimension(self) -> int:
        """How many of the coefficients are free to vary."""
        rows = self.meanings[self.meanings.any(axis=1)]
        return int(self.plan.core.sum() * self.plan.factors + self.independent(rows).sum())

    @functools.cached_property
    def meanings(self) -> Floats:
        """Each coefficient as a linear function of the observed prices, at loadings in general position."""
        generic = self.plan.generic
        return self.coefficients(generic, np.zeros(self.sector.regressors.shape))[1][:, generic.size :]

    def generic_jacobian(self) -> Floats:
        """That of the coefficients at prices in general position, which are the same in every sector."""
        generic, sizes = self.plan.generic, np.linalg.norm(self._pooled_triangle, axis=0)
        observed = np.random.default_rng(1).normal(size=self.sector.regressors.shape) / sizes
        return self.coefficients(generic, observed)[1] / np.append(np.ones(generic.size), np.tile(sizes, len(generic)))

    def independent(self, meanings: Floats) -> Bools:
        """Which of these functions of the observed prices do not follow from earlier ones."""
        return independent_rows(self.in_common_units(meanings))

    def in_common_units(self, meanings: Floats) -> Floats:
        """Rows of length one, as functions of the prices of regressors whose mean square is one."""
        scaled = meanings / np.tile(np.linalg.norm(self._pooled_triangle, axis=0), len(self.plan.times))
        return scaled / np.linalg.norm(scaled, axis=1, keepdims=True)

    @functools.cached_property
    def _units(self) -> Floats:
        """Changes in the prices that move wages by about a standard deviation, one to a column."""
        scales = self.sector.scales
        inverse = solve_triangular(self._pooled_triangle, np.eye(len(self._pooled_triangle)))
        by_loading = np.outer(scales, 1 / scales[self.plan.reference]).ravel()
        return block_diag(np.diag(by_loading), np.kron(np.diag(scales), inverse))

    def _whiten(self, changes: Floats) -> Floats:
        """Changes in the coefficients, measured by what they do to the fitted wages."""
        return np.concatenate(
            [
                triangular(e.triangle[:, e.columns]) @ changes[e.place] / self.sector.scales[e.roles.target]
                for e in self.equations
            ]
        )


def estimate_of(systems: Sequence[System], covariance: Covariance, values: Sequence[Floats], **fields: Any) -> Estimate:
    """From each sector's coefficients. `fields` are those of the estimate that depend on the method."""
    sections = {heading: names for system in systems for heading, names in system.sections.items()}
    return Estimate(
        names=tuple(itertools.chain.from_iterable(sections.values())),
        values=np.concatenate(values),
        sections=sections,
        cov_type=covariance.kind,
        cov_description=covariance.description,
        groups=covariance.behind,
        method="",
        options={},
        **fields,
    )
