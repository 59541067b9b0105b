"""The Gaussian factor model of one sector's wages, given the regressors.

In orthonormal regressors q, a person's standardised wages are normal with mean B q and covariance L L' + diag(sigma^2).
Row t of B is the pay for period t's regressors plus L_t Pi' D', where Pi' D' q is the mean of the unobserved skills:
it is linear in the regressors of all periods. People with the same periods enter through their cross-products alone.
"""

import itertools

import numpy as np
from scipy.linalg import block_diag, null_space, orthogonal_procrustes

from hsd._checks import counted
from hsd._errors import InputError
from hsd._types import Floats
from hsd.optimise.likelihood import Evaluation, Likelihood
from hsd.optimise.links import Magnitude
from hsd.optimise.parameters import Block, Layout, Scalar
from hsd.skills.algebra import distinct_patterns, independent, orthonormal
from hsd.skills.plan import Plan
from hsd.skills.sector import Sector
from hsd.skills.span import RegressorSpan
from hsd.skills.system import Skills

MAX_CELLS = 5000  # of B and the covariance together: the Hessian by them is dense
MAX_PRODUCTS = 50_000_000  # cross-products over all patterns of periods
_CHUNK = 4096


class FactorLikelihood(Likelihood):
    """Working values: each period's prices in orthonormal regressors, Pi, the loadings, and sigma."""

    def __init__(self, sector: Sector, plan: Plan) -> None:
        self.sector, self.weights, self.factors = sector, sector.weights, plan.factors
        span = RegressorSpan(sector)
        self._changing, self._q = span.changing, span.values()
        self.patterns, self._pattern = distinct_patterns(sector.seen)
        periods, width = len(plan.times), self._q.shape[1] + len(plan.times)
        if periods * width > MAX_CELLS or len(self.patterns) * width**2 > MAX_PRODUCTS:
            raise InputError(
                f"{periods} periods in {counted(len(self.patterns), 'pattern')}, with {self._q.shape[1]:,} regressors "
                "over all periods, are too many for method='ml'. Use fewer regressors that vary, or another method."
            )
        self._standardise(plan)
        self._pay = block_diag(*(own @ axes for own, axes in zip(span.coordinates, self._to_prices, strict=True)))
        self._counts = np.bincount(self._pattern, self.weights)
        rows = np.hstack([self._q, self._wages]) * np.sqrt(self.weights)[:, None]
        groups = np.split(rows[np.argsort(self._pattern, kind="stable")], np.cumsum(np.bincount(self._pattern))[:-1])
        self._products = np.array([group.T @ group for group in groups])
        #: What standardising took from the log-likelihood.
        self._constant = -self._counts @ self.patterns @ np.log(np.sqrt(2 * np.pi) * self._scales)
        self.correlations = self._correlations()
        # Rotating the skills changes nothing, so the loadings are kept square to the rotations of a first guess.
        guess, axes = self._principal_axes(np.full(periods, 0.5)), np.eye(self.factors)
        self._anchor = guess / np.linalg.norm(guess, axis=0)
        turns = [np.outer(a, b) - np.outer(b, a) for a, b in itertools.combinations(axes, 2)]
        rotations = np.array([(self._anchor @ turn).ravel() for turn in turns])
        self._gauge = null_space(rotations) if turns else np.eye(periods)
        sizes = [self._pay.shape[1], self._changing.shape[1] * self.factors, self._gauge.shape[1]]
        self._splits = np.cumsum(sizes)
        names = [f"_{k}" for k in range(sum(sizes))]
        noise = [Scalar("", f"{sector.prefix}sigma[{time}]", Magnitude(largest=1e3)) for time in plan.times]
        self.layout = Layout([Block("", names, np.eye(len(names)))], noise)

    def _standardise(self, plan: Plan) -> None:
        """Work with each period's least-squares residuals at unit variance, so that no cross-product cancels."""
        sector = self.sector
        self._to_prices, self._least_squares = [], np.zeros(sector.regressor_columns.shape)
        for period, own in enumerate(sector.regressor_columns):
            triangle, wage = sector.triangle(sector.seen[:, period]), sector.wage_columns[period]
            kept = independent(triangle[:, [*own, wage]])
            if not kept[-1]:
                raise InputError(
                    f"The regressors explain the wages of {plan.times[period]}{sector.in_sector} exactly, among "
                    f"{counted(sector.count(sector.seen[:, period]), 'person', 'people')}. Drop that period."
                )
            axes, to_axes = orthonormal(triangle[:, own[kept[:-1]]])
            self._to_prices.append(np.eye(len(own))[:, kept[:-1]] @ to_axes)
            self._least_squares[period] = self._to_prices[-1] @ (axes.T @ triangle[:, wage])
        residuals = sector.values @ sector.net_wages(self._least_squares) * sector.seen
        self._scales = np.sqrt(self.weights @ residuals**2 / (self.weights @ sector.seen))
        self._wages = residuals / self._scales

    def _correlations(self) -> Floats:
        """Those of the residuals, pair by pair, made positive definite."""
        periods = len(self._scales)
        pairs = (self.patterns.T * self._counts) @ self.patterns
        found = self._products.sum(axis=0)[-periods:, -periods:] / np.where(pairs > 0, pairs, 1)
        between = found[(pairs > 0) & ~np.eye(periods, dtype=bool)]
        values, vectors = np.linalg.eigh(np.where(pairs > 0, found, between.mean() if len(between) else 0))
        return (vectors * np.maximum(values, 1e-6 - min(values[0], 0))) @ vectors.T

    def _principal_axes(self, noise: Floats) -> Floats:
        """The loadings that fit the correlations best, given the variances of the errors."""
        root = np.sqrt(noise)
        values, vectors = np.linalg.eigh(self.correlations / np.outer(root, root))
        return root[:, None] * vectors[:, -self.factors :] * np.sqrt(np.maximum(values[-self.factors :] - 1, 0.05))

    def start(self, noise: Floats) -> Floats:
        """Working values from a guess at the share of each period's variance that is error."""
        loadings = self._principal_axes(noise)
        loadings = loadings @ orthogonal_procrustes(loadings, self._anchor)[0]
        return np.concatenate([np.zeros(self._splits[1]), loadings.ravel() @ self._gauge, np.sqrt(noise)])

    def _unpack(self, working: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """B, D Pi, the loadings, and sigma."""
        prices, pi, loadings, sigma = np.split(working, self._splits)
        loadings = (self._gauge @ loadings).reshape(len(sigma), self.factors)
        skill_means = self._changing @ pi.reshape(-1, self.factors)
        return (self._pay @ prices).reshape(len(sigma), -1) + loadings @ skill_means.T, skill_means, loadings, sigma

    def _precisions(self, loadings: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        """Each pattern's inverse covariance, with zeros for unseen periods, and its log determinant."""
        both = self.patterns[:, :, None] & self.patterns[:, None, :]
        covariances = np.where(both, loadings @ loadings.T + np.diag(sigma**2), np.eye(len(sigma)))
        diagonals = np.diagonal(np.linalg.cholesky(covariances), axis1=1, axis2=2)
        return np.linalg.inv(covariances) * both, 2 * np.log(diagonals).sum(axis=1)

    def _jacobian(self, skill_means: Floats, loadings: Floats, sigma: Floats) -> Floats:
        """The derivatives of [B, covariance], flattened, by the working values."""
        periods, m, (a, b, c) = len(sigma), len(skill_means), self._splits
        result, own = np.zeros((periods, m + periods, c + periods)), np.arange(periods)
        gauge = self._gauge.reshape(periods, self.factors, -1)
        result[:, :m, :a] = self._pay.reshape(periods, m, a)
        result[:, :m, a:b] = np.einsum("md,tk->tmdk", self._changing, loadings).reshape(periods, m, b - a)
        result[:, :m, b:c] = skill_means @ gauge
        half = loadings @ gauge
        result[:, m:, b:c] = half + half.transpose(1, 0, 2)
        result[own, m + own, c + own] = 2 * sigma
        return result.reshape(-1, c + periods)

    def evaluate(self, working: Floats) -> Evaluation:
        slopes, skill_means, loadings, sigma = self._unpack(working)
        try:
            precision, log_determinants = self._precisions(loadings, sigma)
        except np.linalg.LinAlgError:
            return Evaluation(-np.inf, np.zeros_like(working))
        (periods, m), counts = slopes.shape, self._counts[:, None, None]
        to_errors = np.vstack([-slopes.T, np.eye(periods)])
        with_errors = self._products @ to_errors
        squares = to_errors.T @ with_errors
        value = self._constant - (self._counts @ log_determinants + np.sum(precision * squares)) / 2
        mixed, weighted = with_errors[:, :m] @ precision, precision @ squares @ precision
        by_slopes, by_covariance = mixed.sum(axis=0).T, (weighted - counts * precision).sum(axis=0) / 2
        jacobian, (a, b, c) = self._jacobian(skill_means, loadings, sigma), self._splits
        hessian = -self._curvature(precision, mixed, weighted - counts * precision / 2, jacobian)
        identity = np.eye(self.factors)
        hessian[a:b, b:c] += np.kron((by_slopes @ self._changing).T, identity) @ self._gauge
        hessian[b:c, a:b] = hessian[a:b, b:c].T
        hessian[b:c, b:c] += 2 * self._gauge.T @ np.kron(by_covariance, identity) @ self._gauge
        hessian[c:, c:] += 2 * np.diag(np.diag(by_covariance))
        return Evaluation(value, np.hstack([by_slopes, by_covariance]).ravel() @ jacobian, hessian)

    def _curvature(self, precision: Floats, mixed: Floats, corner: Floats, jacobian: Floats) -> Floats:
        """By [B, covariance], minus the Hessian is a sum over patterns of Kronecker products with the precision."""
        m = mixed.shape[1]
        partner = np.block([[self._products[:, :m, :m], mixed], [mixed.transpose(0, 2, 1), corner]])
        second = np.tensordot(precision, partner, (0, 0)).transpose(0, 2, 1, 3).reshape(len(jacobian), -1)
        return jacobian.T @ second @ jacobian

    def outer_product(self, working: Floats) -> Floats:
        """Its expectation. The sample one vanishes along a coefficient that one person decides, as if flat."""
        slopes, skill_means, loadings, sigma = self._unpack(working)
        precision, jacobian = self._precisions(loadings, sigma)[0], self._jacobian(skill_means, loadings, sigma)
        mixed = np.zeros((len(precision), *slopes.T.shape))
        return self._curvature(precision, mixed, self._counts[:, None, None] * precision / 2, jacobian)

    def scores(self, working: Floats) -> Floats:
        slopes, skill_means, loadings, sigma = self._unpack(working)
        precision, jacobian = self._precisions(loadings, sigma)[0], self._jacobian(skill_means, loadings, sigma)
        result, size = np.empty((len(self.weights), len(working))), max(1, _CHUNK * 500 // len(jacobian))
        for first in range(0, len(result), size):
            rows = slice(first, first + size)
            q, own = self._q[rows], precision[self._pattern[rows]]
            pull = own @ (self._wages[rows] - q @ slopes.T)[:, :, None]
            parts = [pull * q[:, None, :], (pull * pull.transpose(0, 2, 1) - own) / 2]
            result[rows] = np.concatenate(parts, axis=2).reshape(len(q), -1) @ jacobian
        return result

    def skills(self, working: Floats) -> tuple[Skills, Floats]:
        """The model in the units of the data, and the Jacobian of its loadings, observed prices and sigma."""
        _, skill_means, loadings, sigma = self._unpack(working)
        scales, (a, b, _) = self._scales, self._splits
        to_prices = block_diag(*(scale * own for scale, own in zip(scales, self._to_prices, strict=True)))
        observed = self._least_squares + (to_prices @ working[:a]).reshape(len(scales), -1)
        variance = np.eye(self.factors) + skill_means.T @ skill_means
        by_loadings = np.repeat(scales, self.factors)[:, None] * self._gauge
        jacobian = block_diag(to_prices, np.zeros((0, b - a)), by_loadings, np.diag(scales))
        order = np.r_[observed.size : observed.size + loadings.size, : observed.size, -len(scales) : 0]
        return Skills(scales[:, None] * loadings, observed, variance, (scales * sigma) ** 2), jacobian[order]
