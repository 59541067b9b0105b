"""Two-step efficient GMM on the moments that are not redundant.

The first step is two-stage least squares, and gives the covariance of the moments. The second minimises over the
prices of skills, so it imposes whatever ties the coefficients to each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from hsd._errors import FitWarning, InputError, MethodWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.inference.covariance import Covariance
from hsd.inference.estimate import Estimate
from hsd.inference.hypotheses import chi_square_test
from hsd.skills import twostage
from hsd.skills.algebra import consecutive_slices, orthonormal
from hsd.skills.system import Coefficients, System, estimate_of
from hsd.skills.twostage import Moments

MAX_MOMENTS = 5000
#: With fewer people or clusters than this for each moment, a fit warns.
_GROUPS_PER_MOMENT = 5
#: A redundant combination of moments has an eigenvalue of rounding size, near 1e-15 of the largest.
_REDUNDANT = 1e-11
#: No combination of moments has less than this share of the largest variance. The moments of a dummy that few people
#: have can lack variance. They then hold all but exactly.
_LEAST_VARIANCE_SHARE = 1e-10
#: Squared distances from the minimum, in standard errors: where the search stops, and what still counts as converged.
_STOPPING_DECREMENT = 1e-12
_CONVERGED_DECREMENT = 1e-6
#: A line search tries so many steps, each half as long as the last.
_MOST_HALVINGS = 30


class _SectorMoments:
    """A sector's independent combinations of moments, `target - slopes @ coefficients`, and its first step."""

    def __init__(self, system: System) -> None:
        """Take GMM's first step, 2SLS, on one sector's wage equations, and set up moments without the redundant ones.

        A moment is the mean of an instrument times an equation's error. At any coefficients of the equations, the
        moments that remain are `self.target - self.slopes @ coefficients`.
        """
        self.system = system
        # 2SLS is moved to the nearest coefficients that prices of skills can give. Only there are the redundant moments
        # exact combinations of the others.
        self._first_step = system.closest_prices(twostage.solve(system).coefficients)
        loadings, observed = self._first_step
        #: The first step's loadings and observed prices, flattened.
        self.start = np.concatenate([loadings.ravel(), observed.ravel()])
        self._moments = [Moments.of(system, equation, observed) for equation in system.equations]

        net_wages = system.sector.net_wages(observed)
        #: Each equation's error at the first step, as a combination of the sector's variables.
        self._errors = []
        for roles in system.plan.roles:
            contrast = roles.contrast(roles.relative_prices(loadings), len(loadings))
            self._errors.append(net_wages @ contrast)

        self._combinations = self._independent_combinations()
        all_targets = np.concatenate([moments.target for moments in self._moments])
        all_slopes = block_diag(*(moments.slopes for moments in self._moments))
        self.target = all_targets @ self._combinations
        self.slopes = self._combinations.T @ all_slopes

    def _independent_combinations(self) -> Floats:
        """A matrix, moments by combinations, whose columns combine the sector's moments into linearly independent ones.

        Each moment, an instrument z times an error u, is a quadratic form in a person's regressors and wages. A
        combination is redundant if those forms cancel. The moments' sample covariance would be a poor test of that: a
        few people with missing periods give a redundant combination a tiny variance, so that it would seem very
        precise.
        """
        error_sizes = []
        for equation, error in zip(self.system.equations, self._errors, strict=True):
            error_sizes.append(np.linalg.norm(equation.triangle @ error))
        moment_counts = [len(moments.target) for moments in self._moments]
        unit_errors = np.array(self._errors).T / error_sizes

        # Moment i is the form z_i u_i. Its inner product with moment j is (z_i'z_j)(u_i'u_j) + (z_i'u_j)(z_j'u_i).
        triangle = self.system.sector.full_triangle
        z = triangle @ np.hstack([moments.instruments for moments in self._moments])
        u = triangle @ np.repeat(unit_errors, moment_counts, axis=1)
        mixed = z.T @ u
        inner_products = (z.T @ z) * (u.T @ u) + mixed * mixed.T

        eigenvalues, eigenvectors = np.linalg.eigh(inner_products)
        is_kept = eigenvalues > _REDUNDANT * eigenvalues[-1]
        combinations = eigenvectors[:, is_kept] / np.sqrt(eigenvalues[is_kept])
        return combinations / np.repeat(error_sizes, moment_counts)[:, None]

    def contributions(self) -> Floats:
        """Each person's unweighted contribution to the sector's moments, from which their covariance is estimated.

        A contribution is an instrument times an error, at the first-step (2SLS) estimates. The shape is (people,
        moments), without the redundant moments.
        """
        by_equation = []
        for moments, error in zip(self._moments, self._errors, strict=True):
            by_equation.append(moments.contributions(moments.instruments, error))
        return np.hstack(by_equation) @ self._combinations

    def coefficients(self, prices: Floats) -> Coefficients:
        """The coefficients of the sector's equations at some `prices`, and their Jacobian by those prices.

        `prices` is one vector: the flattened prices of unobserved skills (loadings), then those of observed skills.
        """
        first_step = self._first_step
        loadings, observed = np.split(prices, [first_step.loadings.size])
        return self.system.coefficients(
            loadings.reshape(first_step.loadings.shape),
            observed.reshape(first_step.observed.shape),
        )


@dataclass(frozen=True)
class _Point:
    """Every sector's flattened prices and its coefficients, and the moments of all sectors there."""

    prices: list[Floats]
    coefficients: list[Coefficients]
    #: The moments, combined so as to have unit covariance.
    moments: Floats

    @property
    def criterion(self) -> float:
        """What GMM minimises: the sum of squares of the standardised moments. At the minimum it is Hansen's J."""
        return float(self.moments @ self.moments)


class _Step(NamedTuple):
    """The Gauss-Newton step from a point, and what the linear approximation there says of the estimate."""

    #: The change in the flattened prices of all sectors, end to end.
    change: Floats
    #: The squared distance from the minimum, in standard errors.
    decrement: float
    #: A root of the coefficients' covariance, with a column for each direction in which they are free to move.
    root: Floats


class _Minimum(NamedTuple):
    """The point at which the search stopped, the step that would have come next, and the number of steps taken."""

    point: _Point
    step: _Step
    iterations: int


class _Criterion:
    """The efficient GMM criterion of all sectors, as a function of their prices."""

    def __init__(self, sectors: Sequence[_SectorMoments], covariance: Covariance) -> None:
        """Set up the GMM criterion of all `sectors`, weighted by the inverse covariance of their first-step moments.

        `covariance` says whether people or clusters are the independent groups.
        """
        self._sectors = sectors
        contributions = []
        for moments in sectors:
            members = moments.system.sector.members
            contributions.append((members, moments.contributions()))
        meat = covariance.joint_meat(contributions)
        variances, eigenvectors = np.linalg.eigh(meat)
        variances = np.maximum(variances, _LEAST_VARIANCE_SHARE * variances[-1])
        standardise = (eigenvectors / np.sqrt(variances)).T
        self._target = standardise @ np.concatenate([sector.target for sector in sectors])
        self._slopes = standardise @ block_diag(*(sector.slopes for sector in sectors))

    def minimise(self, maxiter: int) -> _Minimum:
        """Minimise the GMM criterion over the prices of skills by Gauss-Newton steps, starting from 2SLS.

        It stops when no step helps, or after `maxiter`. The result has the last point, the step that would have come
        next, and the number of steps taken.
        """
        point = self._at([sector.start for sector in self._sectors])
        iterations = 0
        while True:
            step = self._gauss_newton_step(point)
            if step.decrement < _STOPPING_DECREMENT or iterations == maxiter:
                break
            lower = self._search_along(point, step.change)
            if lower is None:
                break
            point = lower
            iterations += 1
        return _Minimum(point, step, iterations)

    def _at(self, prices: list[Floats]) -> _Point:
        """The equations' coefficients and the moments, standardised to unit covariance, at some prices of skills.

        `prices` has a vector for each sector: its flattened prices of unobserved and then of observed skills.
        """
        coefficients = []
        for sector, sector_prices in zip(self._sectors, prices, strict=True):
            coefficients.append(sector.coefficients(sector_prices))
        values = np.concatenate([sector.values for sector in coefficients])
        moments = self._target - self._slopes @ values
        return _Point(prices, coefficients, moments)

    def _gauss_newton_step(self, point: _Point) -> _Step:
        """The Gauss-Newton step from a `point`: minus the regression of the moments on their derivatives by the prices.

        The prices move only in the directions that the equations identify. The result has their `change`, the fall in
        the criterion that it predicts (`decrement`), and a `root` L with L L' the covariance of the coefficients.
        """
        directions = []
        tangents = []
        for sector, coefficients in zip(self._sectors, point.coefficients, strict=True):
            identified = sector.system.identified_directions(coefficients.jacobian)
            directions.append(identified)
            tangents.append(coefficients.jacobian @ identified)
        tangent = block_diag(*tangents)

        axes, to_axes = orthonormal(self._slopes @ tangent)
        removable = axes.T @ point.moments
        return _Step(
            change=block_diag(*directions) @ (to_axes @ removable),
            decrement=float(removable @ removable),
            root=tangent @ to_axes,
        )

    def _search_along(self, point: _Point, change: Floats) -> _Point | None:
        """A point with a lower GMM criterion than `point`, or None if a backtracking line search finds none.

        It tries the whole `change` in all sectors' prices, then half of it, a quarter, and so on.
        """
        places = consecutive_slices(len(prices) for prices in point.prices)
        for halvings in range(_MOST_HALVINGS):
            shortened = 0.5**halvings * change
            moved = np.concatenate(point.prices) + shortened
            trial = self._at([moved[place] for place in places])
            if trial.criterion < point.criterion:
                return trial
        return None


def fit(systems: Sequence[System], covariance: Covariance, maxiter: int) -> Estimate:
    """Estimate all sectors by two-step efficient GMM.

    The estimate's `extra` has Hansen's test under "j", the number of moments and their rank under "moments", and under
    "few_groups" whether there are too few people or clusters to trust the weight matrix.
    """
    moment_count = sum(_count_moments(system) for system in systems)
    if moment_count > MAX_MOMENTS:
        raise InputError(
            f"GMM would have {moment_count:,} moments, and the limit is {MAX_MOMENTS:,}. Restrict instruments=."
        )
    sectors = [_SectorMoments(system) for system in systems]
    warnings = _check_group_counts(sectors, covariance)
    has_few_groups = bool(warnings)

    point, step, iterations = _Criterion(sectors, covariance).minimise(maxiter)
    if step.decrement >= _CONVERGED_DECREMENT:
        message = (
            f"GMM did not converge: it stopped after {iterations} iterations, where g'H^-1 g is {step.decrement:.1e}. "
            "Do not use these estimates. Try a higher maxiter, fewer factors or another basis."
        )
        warnings.append(Caution(FitWarning, message))

    rank = len(point.moments)
    free_coefficients = step.root.shape[1]
    j_test = chi_square_test("Hansen's J", point.criterion, rank - free_coefficients)
    estimate = estimate_of(
        systems,
        covariance,
        [coefficients.values for coefficients in point.coefficients],
        root=step.root,
        converged=step.decrement < _CONVERGED_DECREMENT,
        iterations=iterations,
        decrement=step.decrement,
        warnings=warnings,
        extra={"j": j_test, "moments": (moment_count, rank), "few_groups": has_few_groups},
    )
    if estimate.converged:
        return estimate
    return replace(estimate, undetermined=estimate.names)


def _count_moments(system: System) -> int:
    """The number of a sector's moments, redundant or not: one for each regressor and instrument of each equation."""
    regressors = sum(len(equation.exogenous) for equation in system.equations)
    instruments = sum(len(roles.instruments) for roles in system.plan.roles)
    return regressors + instruments


class _Counts(NamedTuple):
    """The independent moments of one sector or of all, and the people or clusters that estimate their covariance."""

    moments: int
    groups: int
    #: The words that name the sector in a message.
    in_sector: str


def _check_group_counts(sectors: Sequence[_SectorMoments], covariance: Covariance) -> list[Caution]:
    """Raise unless people or clusters outnumber the moments, in each sector and in all, as GMM's weight matrix needs.

    It returns a list with one warning if they do so only narrowly, and otherwise an empty list.
    """
    all_counts = []
    for moments in sectors:
        sector = moments.system.sector
        groups = covariance.groups_among(sector.members)
        all_counts.append(_Counts(len(moments.target), groups, sector.in_sector))
    total_moments = sum(counts.moments for counts in all_counts)
    all_counts.append(_Counts(total_moments, covariance.groups, ""))

    advice = "Use method='2sls' or 'ml', or restrict instruments=."
    for counts in all_counts:
        if counts.groups <= counts.moments:
            raise InputError(
                f"GMM and its J test have {counts.moments:,} independent moments{counts.in_sector} but only "
                f"{covariance.count(counts.groups)}, so their weight matrix is singular. {advice}"
            )

    thinnest = min(all_counts, key=lambda counts: counts.groups / counts.moments)
    if thinnest.groups >= _GROUPS_PER_MOMENT * thinnest.moments:
        return []
    message = (
        f"GMM has {thinnest.moments:,} independent moments and {covariance.count(thinnest.groups)}"
        f"{thinnest.in_sector}. With fewer than {_GROUPS_PER_MOMENT} for each, its standard errors are too small and J "
        f"is unreliable. {advice}"
    )
    return [Caution(MethodWarning, message)]
