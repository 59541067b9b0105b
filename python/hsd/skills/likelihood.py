"""The Gaussian factor model of one sector's wages, given the regressors.

In orthonormal regressors q, a person's standardised wages are normal with mean B q and covariance L L' + diag(sigma^2).
Row t of B is the pay for period t's regressors plus L_t Pi' D', where Pi' D' q is the mean of the unobserved skills:
it is linear in the regressors of all periods. D has the directions of q that not every period's regressors span.
People with the same periods, a *pattern*, enter through their cross-products alone.

Derivatives are first taken by the *cells* of the matrix [B, covariance], and then carried to the working values.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space, orthogonal_procrustes

from hsd._checks import counted
from hsd._errors import InputError
from hsd._types import Floats
from hsd.optimise.likelihood import Evaluation, Likelihood
from hsd.optimise.links import Magnitude
from hsd.optimise.parameters import Block, Layout, Scalar
from hsd.skills.algebra import consecutive_slices, distinct_patterns, independent, orthonormal
from hsd.skills.plan import Plan
from hsd.skills.sector import Sector
from hsd.skills.span import RegressorSpan
from hsd.skills.system import Skills

#: The most cells of B and the covariance together. The Hessian by them is dense.
MAX_CELLS = 5000
#: The most cross-products over all patterns of periods.
MAX_PRODUCTS = 50_000_000
#: Scores are computed for so many people at a time as have about this number of cells in all.
_CELLS_PER_CHUNK = 2_048_000
#: The limit on an error's standard deviation, in units of its period's least-squares residuals.
_LARGEST_SIGMA = 1e3
#: No eigenvalue of the wages' correlations is left below this.
_LEAST_EIGENVALUE = 1e-6
#: A guess at the loadings gives each skill at least this variance, in units of the errors'.
_LEAST_SKILL_VARIANCE = 0.05


class FittedSkills(NamedTuple):
    """A sector's factor model in the units of the data."""

    skills: Skills
    #: The derivatives of its loadings, observed prices and sigma, flattened in that order, by the working values.
    jacobian: Floats


class _Parameters(NamedTuple):
    """The matrices of the standardised model at some working values."""

    #: B, periods by orthonormal regressors.
    slopes: Floats
    #: D Pi, orthonormal regressors by skills.
    skill_means: Floats
    #: L, periods by skills.
    loadings: Floats
    sigma: Floats


class _Precisions(NamedTuple):
    """For each pattern, the inverse of its wages' covariance, with zeros for unseen periods."""

    matrices: Floats
    #: The log determinants of the covariances.
    log_determinants: Floats


class _Standardised(NamedTuple):
    """Each period's wages as least-squares residuals at unit variance, so that no cross-product cancels."""

    #: People by periods, zero where not seen.
    wages: Floats
    #: The root mean square of each period's residuals.
    scales: Floats
    #: The least-squares coefficients, periods by regressors.
    least_squares: Floats
    #: For each period, the matrix that turns coefficients of its orthonormal regressors into observed prices.
    to_prices: list[Floats]


class FactorLikelihood(Likelihood):
    """One sector's likelihood, with its analytic gradient and Hessian.

    The working values are each period's prices in orthonormal regressors, Pi, the free loadings, and sigma.
    """

    def __init__(self, sector: Sector, plan: Plan) -> None:
        """Set up the Gaussian likelihood of a factor model, in which wages pay for observed and unobserved skills.

        `sector` has the data of people who face the same skill prices. `plan` gives the periods and the number of
        unobserved skills. The observed skills are the regressors, and their prices are the regression coefficients.

        Wages are *standardised*: each period's wage is replaced by its least-squares residual, scaled to variance 1. A
        person's regressors of all periods are recombined into orthonormal ones, q. Her standardised wages then have
        mean B q and covariance L L' + diag(sigma^2). L has their loadings on the unobserved skills, and sigma the
        errors' standard deviations.

        B q is the pay for observed skills, plus L times the mean of the unobserved skills. That mean is Pi' D' q, a
        regression with coefficients Pi on D' q, the part of the regressors that changes over time.

        The other methods take the parameters as one vector, `working`. It holds the observed skills' prices, Pi, the
        free part of L, and sigma.
        """
        self.sector = sector
        self.weights = sector.weights
        self.factors = plan.factors
        self._periods = len(plan.times)
        span = RegressorSpan(sector)
        #: q, one person to a row, and then D.
        self._regressors = span.values()
        self._changing = span.changing
        self._patterns, self._pattern_codes = distinct_patterns(sector.seen)
        self._check_size()

        self._standardised = _standardise_wages(sector, plan)
        by_period = zip(span.coordinates, self._standardised.to_prices, strict=True)
        #: Turns the working prices into their part of B, flattened.
        self._prices_to_slopes = block_diag(*(coordinates @ to_prices for coordinates, to_prices in by_period))
        #: The weight of each pattern's people, and their weighted cross-products of q and the standardised wages.
        self._pattern_weights = np.bincount(self._pattern_codes, self.weights)
        self._products = self._products_by_pattern()
        log_scales = np.log(np.sqrt(2 * np.pi) * self._standardised.scales)
        #: The part of the log-likelihood that depends on no parameter, with what standardising took from it.
        self._constant = -self._pattern_weights @ self._patterns @ log_scales
        #: The correlations of the periods' least-squares residuals.
        self.correlations = self._pairwise_correlations()

        # Rotating the skills changes nothing, so the loadings are kept orthogonal to the rotations of a first guess.
        guess = self._principal_loadings(np.full(self._periods, 0.5))
        self._anchor = guess / np.linalg.norm(guess, axis=0)
        #: Turns the free loadings into L, flattened.
        self._to_loadings = _directions_without_rotation(self._anchor)

        price_count = self._prices_to_slopes.shape[1]
        pi_count = self._changing.shape[1] * self.factors
        loading_count = self._to_loadings.shape[1]
        places = consecutive_slices([price_count, pi_count, loading_count, self._periods])
        #: Where each kind of parameter stands among the working values.
        self._at_prices, self._at_pi, self._at_loadings, self._at_sigma = places

        names = [f"_{position}" for position in range(self._at_sigma.start)]
        link = Magnitude(largest=_LARGEST_SIGMA)
        sigmas = [Scalar("", f"{sector.prefix}sigma[{time}]", link) for time in plan.times]
        unbounded = Block("", names, np.eye(len(names)))
        self.layout = Layout([unbounded], sigmas)

    def _check_size(self) -> None:
        """Raise if the likelihood's arrays would be too large.

        One is the Hessian by every entry of the wages' slopes and covariance. The other has the cross-products of
        regressors and wages for each pattern, which is a distinct set of periods in which somebody is seen.
        """
        regressor_count = self._regressors.shape[1]
        pattern_count = len(self._patterns)
        width = regressor_count + self._periods
        if self._periods * width > MAX_CELLS or pattern_count * width**2 > MAX_PRODUCTS:
            raise InputError(
                f"{self._periods} periods in {counted(pattern_count, 'pattern')}, with {regressor_count:,} regressors "
                "over all periods, are too many for method='ml'. Use fewer regressors that vary, or another method."
            )

    def _products_by_pattern(self) -> Floats:
        """Patterns by variables by variables: the weighted sums of cross-products among each pattern's people.

        A pattern's people are those seen in the same set of periods. The variables are the orthonormal regressors, and
        then each period's standardised wage.
        """
        root_weights = np.sqrt(self.weights)[:, None]
        rows = np.hstack([self._regressors, self._standardised.wages]) * root_weights
        rows = rows[np.argsort(self._pattern_codes, kind="stable")]
        places = consecutive_slices(np.bincount(self._pattern_codes))
        return np.array([rows[place].T @ rows[place] for place in places])

    def _pairwise_correlations(self) -> Floats:
        """The correlations of the standardised wages, each among the people with both periods, made positive definite.

        Two periods that nobody shares get the mean correlation of the other pairs.
        """
        pair_weights = (self._patterns.T * self._pattern_weights) @ self._patterns
        is_shared = pair_weights > 0
        wages = slice(-self._periods, None)
        products = self._products.sum(axis=0)[wages, wages]
        correlations = products / np.where(is_shared, pair_weights, 1)

        is_off_diagonal = ~np.eye(self._periods, dtype=bool)
        known = correlations[is_shared & is_off_diagonal]
        typical = known.mean() if len(known) else 0
        eigenvalues, eigenvectors = np.linalg.eigh(np.where(is_shared, correlations, typical))
        floor = _LEAST_EIGENVALUE - min(eigenvalues[0], 0)
        return (eigenvectors * np.maximum(eigenvalues, floor)) @ eigenvectors.T

    def _principal_loadings(self, noise: Floats) -> Floats:
        """The loadings L, periods by skills, with which L L' + diag(noise) best fits the wages' correlation matrix.

        `noise` has the error variance of each period's standardised wage. L comes from the leading eigenvectors.
        """
        sigma = np.sqrt(noise)
        eigenvalues, eigenvectors = np.linalg.eigh(self.correlations / np.outer(sigma, sigma))
        largest = slice(-self.factors, None)
        skill_variances = np.maximum(eigenvalues[largest] - 1, _LEAST_SKILL_VARIANCE)
        principal_axes = sigma[:, None] * eigenvectors[:, largest]
        return principal_axes * np.sqrt(skill_variances)

    def start(self, noise: Floats) -> Floats:
        """A parameter vector from which the optimiser can start.

        `noise` is a guess, for each period, at the share of the least-squares residuals' variance that is error and not
        unobserved skill.

        The regressors' coefficients start at least squares, and the unobserved skills at mean 0. The loadings on those
        skills are chosen to fit the wages' correlations. Any rotation of them fits as well, so they are rotated towards
        `_anchor`, the reference loadings by which the likelihood picks one rotation.
        """
        loadings = self._principal_loadings(noise)
        rotation, _ = orthogonal_procrustes(loadings, self._anchor)
        working = np.zeros(self._at_sigma.stop)
        working[self._at_loadings] = (loadings @ rotation).ravel() @ self._to_loadings
        working[self._at_sigma] = np.sqrt(noise)
        return working

    def sigma(self, working: Floats) -> Floats:
        """The standard deviation of each period's error, picked out of the likelihood's parameter vector `working`.

        Its unit is the standard deviation of that period's least-squares wage residuals.
        """
        return working[self._at_sigma]

    def _unpack(self, working: Floats) -> _Parameters:
        """Turn the flat parameter vector `working` into the matrices of the model of standardised wages.

        They are the slopes of the wages on the orthonormal regressors, those of the unobserved skills on the same, the
        loadings of the wages on those skills, and the errors' standard deviations.
        """
        loadings = self._to_loadings @ working[self._at_loadings]
        loadings = loadings.reshape(self._periods, self.factors)
        pi = working[self._at_pi].reshape(-1, self.factors)
        skill_means = self._changing @ pi
        observed_pay = self._prices_to_slopes @ working[self._at_prices]
        slopes = observed_pay.reshape(self._periods, -1) + loadings @ skill_means.T
        return _Parameters(slopes, skill_means, loadings, self.sigma(working))

    def _precisions(self, parameters: _Parameters) -> _Precisions:
        """The inverse and the log determinant of the wages' covariance, for each pattern of periods that somebody has.

        The inverses are patterns by periods by periods, with zeros for the periods that a pattern lacks. It raises
        `LinAlgError` if a covariance is not positive definite.
        """
        loadings = parameters.loadings
        covariance = loadings @ loadings.T + np.diag(parameters.sigma**2)
        both_seen = self._patterns[:, :, None] & self._patterns[:, None, :]
        # The identity in unseen periods changes neither the rest of the inverse nor the determinant.
        covariances = np.where(both_seen, covariance, np.eye(self._periods))
        pivots = np.diagonal(np.linalg.cholesky(covariances), axis1=1, axis2=2)
        log_determinants = 2 * np.log(pivots).sum(axis=1)
        inverses = np.linalg.inv(covariances)
        return _Precisions(inverses * both_seen, log_determinants)

    def _cell_jacobian(self, parameters: _Parameters) -> Floats:
        """The derivatives of the flattened matrix [B, covariance] by the parameter vector, at `parameters`.

        B has the slopes of each period's standardised wage on the orthonormal regressors: the pay for observed skills
        plus L (D Pi)', where L has the loadings on the unobserved skills, and D Pi those skills' slopes on the
        regressors. The wages' covariance is L L' + diag(sigma^2).
        """
        periods = self._periods
        regressors = self._regressors.shape[1]
        working_count = self._at_sigma.stop
        jacobian = np.zeros((periods, regressors + periods, working_count))
        to_loadings = self._to_loadings.reshape(periods, self.factors, -1)

        # dB = d pay + L dPi' D' + dL (D Pi)'
        of_slopes = jacobian[:, :regressors]
        by_pi = np.einsum("md,tk->tmdk", self._changing, parameters.loadings)
        of_slopes[..., self._at_prices] = self._prices_to_slopes.reshape(periods, regressors, -1)
        of_slopes[..., self._at_pi] = by_pi.reshape(periods, regressors, -1)
        of_slopes[..., self._at_loadings] = parameters.skill_means @ to_loadings

        # d covariance = dL L' + L dL' + 2 diag(sigma dsigma)
        of_covariance = jacobian[:, regressors:]
        one_side = parameters.loadings @ to_loadings
        of_covariance[..., self._at_loadings] = one_side + one_side.transpose(1, 0, 2)
        period = np.arange(periods)
        of_covariance[period, period, self._at_sigma.start + period] = 2 * parameters.sigma
        return jacobian.reshape(-1, working_count)

    def evaluate(self, working: Floats) -> Evaluation:
        """The log-likelihood with its gradient and Hessian, or minus infinity where a covariance is singular.

        `working` holds the parameters, for standardised wages y and orthonormal regressors q. The errors are e = y - B
        q. People who are seen in the same periods form a pattern, with total weight n and inverse covariance P. It adds
        -(n log|P^-1| + tr(P S)) / 2, where S is the weighted sum of e e'. The derivatives of that are P sum(e q') by B,
        and (P S P - n P) / 2 by the covariance.
        """
        parameters = self._unpack(working)
        try:
            precisions, log_determinants = self._precisions(parameters)
        except np.linalg.LinAlgError:
            return Evaluation(-np.inf, np.zeros_like(working))

        to_errors = np.vstack([-parameters.slopes.T, np.eye(self._periods)])
        products_with_errors = self._products @ to_errors
        error_squares = to_errors.T @ products_with_errors
        deviance = self._pattern_weights @ log_determinants + np.sum(precisions * error_squares)
        value = self._constant - deviance / 2

        # For each pattern: sum(q e') P, P S P, and n P, which is the expectation of P S P.
        regressors = self._regressors.shape[1]
        slope_scores = products_with_errors[:, :regressors] @ precisions
        scaled_squares = precisions @ error_squares @ precisions
        expected_squares = self._pattern_weights[:, None, None] * precisions
        by_slopes = slope_scores.sum(axis=0).T
        by_covariance = (scaled_squares - expected_squares).sum(axis=0) / 2
        jacobian = self._cell_jacobian(parameters)
        gradient = np.hstack([by_slopes, by_covariance]).ravel() @ jacobian

        covariance_block = scaled_squares - expected_squares / 2
        hessian = -self._information(precisions, slope_scores, covariance_block, jacobian)
        self._add_curvature_of_cells(hessian, by_slopes, by_covariance)
        return Evaluation(value, gradient, hessian)

    def _information(
        self, precisions: Floats, mixed_block: Floats, covariance_block: Floats, jacobian: Floats
    ) -> Floats:
        """The information matrix J' M J of the parameters, without the term from the curvature of B and the covariance.

        B has the slopes of the wages on the orthonormal regressors q. J is the `jacobian` of the flattened matrix [B,
        covariance] by the parameters, and M is minus the Hessian by that matrix. The other arguments have a matrix for
        each pattern of seen periods. M sums, over the patterns, the Kronecker product of the inverse covariance P in
        `precisions` with

            [[sum(q q'), mixed_block], [mixed_block', covariance_block]].

        With errors e and total weight n, `mixed_block` is sum(q e') P and `covariance_block` is P sum(e e') P - n P /
        2, or they are the expectations of those.
        """
        regressors = self._regressors.shape[1]
        regressor_block = self._products[:, :regressors, :regressors]
        upper_blocks = [regressor_block, mixed_block]
        lower_blocks = [mixed_block.transpose(0, 2, 1), covariance_block]
        partners = np.block([upper_blocks, lower_blocks])
        kronecker_sum = np.tensordot(precisions, partners, (0, 0)).transpose(0, 2, 1, 3)
        by_cells = kronecker_sum.reshape(len(jacobian), -1)
        return jacobian.T @ by_cells @ jacobian

    def _add_curvature_of_cells(self, hessian: Floats, by_slopes: Floats, by_covariance: Floats) -> None:
        """Add to `hessian`, in place, the chain rule's term for the curvature of the wages' mean and covariance.

        `by_slopes` is the log-likelihood's gradient by B, the slopes of the wages on the regressors, and
        `by_covariance` that by their covariance L L' + diag(sigma^2). B is bilinear in the loadings L on the unobserved
        skills and in Pi, those skills' slopes on the regressors. The covariance is quadratic in L and in sigma.
        """
        pi = self._at_pi
        loadings = self._at_loadings
        sigma = self._at_sigma
        identity = np.eye(self.factors)
        by_changing = (by_slopes @ self._changing).T
        hessian[pi, loadings] += np.kron(by_changing, identity) @ self._to_loadings
        hessian[loadings, pi] = hessian[pi, loadings].T
        by_loading_pairs = np.kron(by_covariance, identity)
        hessian[loadings, loadings] += 2 * self._to_loadings.T @ by_loading_pairs @ self._to_loadings
        hessian[sigma, sigma] += 2 * np.diag(np.diag(by_covariance))

    def outer_product(self, working: Floats) -> Floats:
        """Fisher's information, the expected outer product of the scores, at the parameter vector `working`.

        The sample's own outer product would not do: it vanishes along a coefficient that one person decides, as if the
        likelihood were flat there.
        """
        parameters = self._unpack(working)
        precisions = self._precisions(parameters).matrices
        mixed_block = np.zeros((len(precisions), self._regressors.shape[1], self._periods))
        covariance_block = self._pattern_weights[:, None, None] * precisions / 2
        return self._information(precisions, mixed_block, covariance_block, self._cell_jacobian(parameters))

    def scores(self, working: Floats) -> Floats:
        """People by parameters: the unweighted gradient of each person's log-likelihood at the parameters `working`.

        Her standardised wages have the mean B q in her orthonormal regressors q, the errors e, and the inverse
        covariance P. The gradient is P e q' by B, and (P e e' P - P) / 2 by the covariance.
        """
        parameters = self._unpack(working)
        pattern_precisions = self._precisions(parameters).matrices
        jacobian = self._cell_jacobian(parameters)
        scores = np.empty((len(self.weights), len(working)))
        chunk_size = max(1, _CELLS_PER_CHUNK // len(jacobian))
        for first in range(0, len(scores), chunk_size):
            people = slice(first, first + chunk_size)
            regressors = self._regressors[people]
            precisions = pattern_precisions[self._pattern_codes[people]]
            errors = self._standardised.wages[people] - regressors @ parameters.slopes.T
            scaled_errors = precisions @ errors[:, :, None]

            by_slopes = scaled_errors * regressors[:, None, :]
            by_covariance = (scaled_errors * scaled_errors.transpose(0, 2, 1) - precisions) / 2
            by_cells = np.concatenate([by_slopes, by_covariance], axis=2)
            scores[people] = by_cells.reshape(len(regressors), -1) @ jacobian
        return scores

    def skills(self, working: Floats) -> FittedSkills:
        """Convert the likelihood's parameter vector `working`, which is for standardised wages, to the data's units.

        The result has the wage coefficients, or *prices*, of the unobserved skills (the loadings) and of the observed
        skills (the regressors). It also has the unobserved skills' covariance, and each period's error variance.

        With them comes a Jacobian by `working`. Its rows are the flattened loadings, then the flattened prices of
        observed skills, and then the errors' standard deviations.
        """
        parameters = self._unpack(working)
        standardised = self._standardised
        scales = standardised.scales
        by_period = zip(scales, standardised.to_prices, strict=True)
        to_observed = block_diag(*(scale * to_prices for scale, to_prices in by_period))
        beyond_least_squares = to_observed @ working[self._at_prices]
        skills = Skills(
            loadings=scales[:, None] * parameters.loadings,
            observed=standardised.least_squares + beyond_least_squares.reshape(self._periods, -1),
            variance=np.eye(self.factors) + parameters.skill_means.T @ parameters.skill_means,
            noise=(scales * parameters.sigma) ** 2,
        )

        sizes = [skills.loadings.size, skills.observed.size, self._periods]
        of_loadings, of_observed, of_sigma = consecutive_slices(sizes)
        jacobian = np.zeros((sum(sizes), len(working)))
        loading_scales = np.repeat(scales, self.factors)[:, None]
        jacobian[of_loadings, self._at_loadings] = loading_scales * self._to_loadings
        jacobian[of_observed, self._at_prices] = to_observed
        jacobian[of_sigma, self._at_sigma] = np.diag(scales)
        return FittedSkills(skills, jacobian)


def _standardise_wages(sector: Sector, plan: Plan) -> _Standardised:
    """Regress each period's wage on its regressors, and scale the residuals to variance 1.

    `sector` has the people's wages and regressors. Each regression uses those who are observed in its period. `plan`
    only names the periods in an error message.

    The result has the scaled residuals, their scales and the coefficients. For each period it also has `to_prices`, the
    matrix that turns coefficients of the orthonormalised regressors into those of the regressors themselves.
    """
    least_squares = np.zeros(sector.regressor_columns.shape)
    all_to_prices = []
    for period, columns in enumerate(sector.regressor_columns):
        seen = sector.seen[:, period]
        triangle = sector.triangle(seen)  # R of the data's QR: regressions on its rows equal those on the people's
        wage = sector.wage_columns[period]
        is_independent = independent(triangle[:, [*columns, wage]])
        if not is_independent[-1]:
            raise InputError(
                f"The regressors explain the wages of {plan.times[period]}{sector.in_sector} exactly, among "
                f"{counted(sector.count(seen), 'person', 'people')}. Drop that period."
            )
        is_kept = is_independent[:-1]
        axes, to_axes = orthonormal(triangle[:, columns[is_kept]])
        to_prices = np.eye(len(columns))[:, is_kept] @ to_axes
        least_squares[period] = to_prices @ (axes.T @ triangle[:, wage])
        all_to_prices.append(to_prices)

    residuals = sector.values @ sector.net_wages(least_squares) * sector.seen
    variances = sector.weights @ residuals**2 / (sector.weights @ sector.seen)
    scales = np.sqrt(variances)
    return _Standardised(residuals / scales, scales, least_squares, all_to_prices)


def _directions_without_rotation(loadings: Floats) -> Floats:
    """Orthonormal columns that span the changes in the flattened `loadings` that are orthogonal to rotating them.

    `loadings` is L, periods by unobserved skills. A rotation L Q leaves L L' as it is, so the data cannot identify it.
    """
    periods, factors = loadings.shape
    if factors == 1:
        return np.eye(periods)
    rotations = []
    for first, second in itertools.combinations(np.eye(factors), 2):
        turn = np.outer(first, second) - np.outer(second, first)
        rotations.append((loadings @ turn).ravel())
    return null_space(np.array(rotations))
