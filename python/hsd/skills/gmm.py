"""Two-step efficient GMM on the moments that are not redundant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from hsd._errors import FitWarning, InputError, MethodWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.inference.covariance import Covariance
from hsd.inference.estimate import Estimate
from hsd.inference.hypotheses import chi_square_test
from hsd.skills import twostage
from hsd.skills.algebra import orthonormal
from hsd.skills.system import System, estimate_of
from hsd.skills.twostage import Moments

MAX_MOMENTS = 5000
_GROUPS_PER_MOMENT = 5
# A redundant combination of moments has an eigenvalue of rounding size, near 1e-15 of the largest.
_REDUNDANT = 1e-11
_AIM, _CLOSE = 1e-12, 1e-6  # squared distances from the minimum, in standard errors


class _Conditions:
    """A sector's independent combinations of moments, `target - slopes @ coefficients`."""

    def __init__(self, system: System) -> None:
        self.system = system
        # The first step is moved to coefficients that some prices give. Only there is the redundancy exact.
        self._loadings, self._observed = system.prices(twostage.solve(system)[0])
        self.start = np.concatenate([self._loadings.ravel(), self._observed.ravel()])
        self._moments = [Moments.of(system, equation, self._observed) for equation in system.equations]
        net = system.sector.net_wages(self._observed)
        errors = [net @ r.contrast(r.relative_prices(self._loadings), net.shape[1]) for r in system.plan.roles]
        sizes = [np.linalg.norm(e.triangle @ error) for e, error in zip(system.equations, errors, strict=True)]
        self._errors = errors
        counts = [len(moments.target) for moments in self._moments]
        combinations = self._independent(np.repeat(np.array(errors).T / sizes, counts, axis=1))
        self._combinations = combinations / np.repeat(sizes, counts)[:, None]
        self.target = np.concatenate([moments.target for moments in self._moments]) @ self._combinations
        self.slopes = self._combinations.T @ block_diag(*(moments.slopes for moments in self._moments))

    def _independent(self, errors: Floats) -> Floats:
        """The range of the moments as quadratic forms in a person's variables.

        It comes from algebra, not from their sample covariance, in which a few people with gaps would pass a redundant
        combination off as a very precise one.
        """
        whole = self.system.sector.whole
        z, u = whole @ np.hstack([moments.instruments for moments in self._moments]), whole @ errors
        mixed = z.T @ u
        values, vectors = np.linalg.eigh((z.T @ z) * (u.T @ u) + mixed * mixed.T)
        kept = values > _REDUNDANT * values[-1]
        return vectors[:, kept] / np.sqrt(values[kept])

    def terms(self) -> Floats:
        parts = [own.terms(own.instruments, error) for own, error in zip(self._moments, self._errors, strict=True)]
        return np.hstack(parts) @ self._combinations

    def coefficients(self, prices: Floats) -> tuple[Floats, Floats]:
        loadings, observed = np.split(prices, [self._loadings.size])
        return self.system.coefficients(loadings.reshape(self._loadings.shape), observed.reshape(self._observed.shape))


@dataclass(frozen=True)
class _Point:
    """Every sector's prices and coefficients, and the moments there with unit covariance."""

    prices: list[Floats]
    coefficients: list[Floats]
    jacobians: list[Floats]
    gaps: Floats

    @property
    def criterion(self) -> float:
        return float(self.gaps @ self.gaps)


def fit(systems: Sequence[System], covariance: Covariance, maxiter: int) -> Estimate:
    total = sum(len(e.exogenous) + len(e.roles.instruments) for system in systems for e in system.equations)
    if total > MAX_MOMENTS:
        raise InputError(f"GMM would have {total:,} moments, and the limit is {MAX_MOMENTS:,}. Restrict instruments=.")
    sectors = [_Conditions(system) for system in systems]
    warnings = _check_groups(sectors, covariance)
    few_groups = bool(warnings)
    values, vectors = np.linalg.eigh(covariance.joint_meat([(s.system.sector.members, s.terms()) for s in sectors]))
    # The moments of a dummy that few people have can lack variance. They then hold all but exactly.
    whiten = (vectors / np.sqrt(np.maximum(values, 1e-10 * values[-1]))).T
    target = whiten @ np.concatenate([sector.target for sector in sectors])
    slopes = whiten @ block_diag(*(sector.slopes for sector in sectors))

    def at(prices: list[Floats]) -> _Point:
        found = [sector.coefficients(own) for sector, own in zip(sectors, prices, strict=True)]
        coefficients, jacobians = map(list, zip(*found, strict=True))
        return _Point(prices, coefficients, jacobians, target - slopes @ np.concatenate(coefficients))

    # Gauss-Newton steps in the prices. With one basis and constant regressors the problem is linear in the
    # coefficients, and this is its solution.
    point = at([sector.start for sector in sectors])
    splits = np.cumsum([len(prices) for prices in point.prices])[:-1]
    for iteration in range(maxiter + 1):
        directions = [system.directions(jacobian) for system, jacobian in zip(systems, point.jacobians, strict=True)]
        tangent = block_diag(*(jacobian @ own for jacobian, own in zip(point.jacobians, directions, strict=True)))
        axes, to_axes = orthonormal(slopes @ tangent)
        along = axes.T @ point.gaps
        if (decrement := float(along @ along)) < _AIM or iteration == maxiter:
            break
        steps = np.split(block_diag(*directions) @ (to_axes @ along), splits)
        trials = (at([old + 0.5**k * step for old, step in zip(point.prices, steps, strict=True)]) for k in range(30))
        if (better := next((trial for trial in trials if trial.criterion < point.criterion), None)) is None:
            break
        point = better
    if decrement >= _CLOSE:
        warnings.append(
            Caution(
                FitWarning,
                f"GMM did not converge: it stopped after {iteration} iterations, where g'H^-1 g is {decrement:.1e}. "
                "Do not use these estimates. Try a higher maxiter, fewer factors or another basis.",
            )
        )
    test = chi_square_test("Hansen's J", point.criterion, len(target) - tangent.shape[1])
    fields = {"converged": decrement < _CLOSE, "iterations": iteration, "decrement": decrement}
    extra = {"j": test, "moments": (total, len(target)), "few_groups": few_groups}
    root = tangent @ to_axes
    found = estimate_of(systems, covariance, point.coefficients, root=root, warnings=warnings, extra=extra, **fields)
    return found if found.converged else replace(found, undetermined=found.names)


def _check_groups(sectors: Sequence[_Conditions], covariance: Covariance) -> list[Caution]:
    """The weight matrix needs more groups than moments, in each sector and in all. Warns if there are not many more."""
    needs = [(len(s.target), covariance.groups_among(s.system.sector.members), s.system.sector.place) for s in sectors]
    needs.append((sum(len(s.target) for s in sectors), covariance.groups, ""))
    moments, groups, place = next((need for need in needs if need[1] <= need[0]), min(needs, key=lambda n: n[1] / n[0]))
    advice = "Use method='2sls' or 'ml', or restrict instruments=."
    if groups <= moments:
        raise InputError(
            f"GMM and its J test have {moments:,} independent moments{place} but only {covariance.count(groups)}, so "
            f"their weight matrix is singular. {advice}"
        )
    if groups >= _GROUPS_PER_MOMENT * moments:
        return []
    return [
        Caution(
            MethodWarning,
            f"GMM has {moments:,} independent moments and {covariance.count(groups)}{place}. With fewer than "
            f"{_GROUPS_PER_MOMENT} for each, its standard errors are too small and J is unreliable. {advice}",
        )
    ]
