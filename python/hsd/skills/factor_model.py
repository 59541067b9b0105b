"""Predicting unobserved skills from wages, and the variances that this needs after 2SLS or GMM."""

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.skills.algebra import distinct_patterns, independent, regress
from hsd.skills.span import RegressorSpan
from hsd.skills.system import Prices, Skills, System


def best_linear_scores(net_wages: Floats, seen: Bools, skills: Skills) -> Floats:
    """People by skills: the best linear predictor V L' (L V L' + diag(noise))^-1 y of each person's unobserved skills.

    `net_wages` has the wages less the pay for observed skills, people by periods, and y is a person's row of it in the
    periods in which she is `seen`. From `skills`, L has those periods' prices of the unobserved skills, V is the
    covariance of those skills, and noise has the variances of the errors.
    """
    patterns = distinct_patterns(seen)
    loadings = skills.loadings * patterns.seen[:, :, None]
    covariance_with_skills = loadings @ skills.variance
    wage_covariance = covariance_with_skills @ loadings.transpose(0, 2, 1) + np.diag(skills.noise)
    weights = np.asarray(np.linalg.solve(wage_covariance, covariance_with_skills))
    seen_wages = np.where(seen, net_wages, 0)
    return _weighted_sums(seen_wages, weights.transpose(0, 2, 1), patterns.codes)


def _least_squares_scores(net_wages: Floats, seen: Bools, loadings: Floats) -> Floats:
    """People by skills: each person's unobserved skills, from a regression of her wages on those skills' prices.

    `net_wages` has the wages less the pay for observed skills, people by periods, and `seen` marks those that count.
    `loadings` has the prices of the unobserved skills, periods by skills.
    """
    patterns = distinct_patterns(seen)
    seen_loadings = loadings * patterns.seen[:, :, None]
    weights = np.asarray(np.linalg.pinv(seen_loadings))
    return _weighted_sums(np.where(seen, net_wages, 0), weights, patterns.codes)


def _weighted_sums(wages: Floats, weights: Floats, pattern_codes: Ints) -> Floats:
    """People by skills: for each skill, a weighted sum of each person's `wages`, which are people by periods.

    People who are seen in the same periods share a pattern, and so their `weights`: patterns by skills by periods.
    `pattern_codes` has the position of each person's pattern.
    """
    scores = []
    for skill in range(weights.shape[1]):
        person_weights = weights[pattern_codes, skill]
        scores.append(np.einsum("nt,nt->n", person_weights, wages))
    return np.column_stack(scores)


def skills_from_coefficients(system: System, coefficients: Floats) -> Skills:
    """A sector's prices of skills, and its variances of unobserved skills and errors, after 2SLS or GMM.

    The `coefficients` of the sector's equations, `system`, give only the prices. The variances are those that best fit
    the covariances of wages between periods.
    """
    sector = system.sector
    plan = system.plan
    prices = system.closest_prices(coefficients)
    loadings = prices.loadings
    is_priced = np.isin(np.arange(len(loadings)), plan.priced)
    seen = sector.seen & is_priced
    observed = _with_pay_for_correlated_skills(system, prices, seen)

    # Net wages are wages less the pay for observed skills. Their products are averaged over those seen in both periods.
    net_wages = sector.values @ sector.net_wages(observed) * seen
    pair_weights = (seen.T * sector.weights) @ seen
    is_shared = pair_weights > 0
    product_sums = (net_wages.T * sector.weights) @ net_wages
    products = product_sums / np.where(is_shared, pair_weights, 1)

    # Where two periods' errors are uncorrelated, the covariance of their net wages is due to unobserved skills alone.
    shows_skills_alone = is_shared & plan.errors_uncorrelated
    variance = _fit_skill_variance(products, shows_skills_alone, loadings, sector.wage_scales)
    noise = np.diag(products - loadings @ variance @ loadings.T)
    return Skills(loadings, observed, variance, noise)


def _with_pay_for_correlated_skills(system: System, prices: Prices, seen: Bools) -> Floats:
    """The prices of observed skills, periods by regressors, plus the pay for unobserved skills that they predict.

    Pay for a regressor that never changes, such as schooling, cannot be told from pay for the unobserved skills that go
    with it. So all of it is credited to the regressor. Each person's unobserved skills are estimated, and regressed on
    such regressors. The pay for the fitted part is added to their prices. What remains of the skills is uncorrelated
    with them.

    `system` has one sector's wage equations and data. `prices` has its prices of regressors (`observed`) and of
    unobserved skills (`loadings`). `seen`, people by periods, marks the wages to use.
    """
    sector = system.sector
    span = RegressorSpan(sector)
    net_wages = sector.values @ sector.net_wages(prices.observed)
    has_scores = seen.sum(axis=1) >= system.plan.factors
    scores = _least_squares_scores(net_wages, seen, prices.loadings)[has_scores]

    root_weights = np.sqrt(sector.weights[has_scores])[:, None]
    constant_regressors = span.values()[has_scores] @ span.common
    slopes = np.linalg.lstsq(constant_regressors * root_weights, scores * root_weights)[0]
    skill_means = span.common @ slopes

    observed = prices.observed.copy()
    for period, coordinates in enumerate(span.coordinates):
        is_kept = independent(coordinates)
        pay = skill_means @ prices.loadings[period]
        observed[period, is_kept] += regress(pay, coordinates[:, is_kept])
    return observed


def _fit_skill_variance(products: Floats, is_usable: Bools, loadings: Floats, wage_scales: Floats) -> Floats:
    """The covariance V of unobserved skills that fits products[s, t] = L_s V L_t' best, made positive semi-definite.

    `products`, periods by periods, has the mean products of wages less the pay for observed skills. L is `loadings`,
    the prices of the unobserved skills, periods by skills. Least squares runs over the entries that `is_usable` marks,
    each divided by its two periods' `wage_scales`, the standard deviations of their wages.
    """
    first, second = np.nonzero(is_usable)
    scales = wage_scales[first] * wage_scales[second]
    loading_products = loadings[first, :, None] * loadings[second, None, :]
    design = loading_products.reshape(len(first), -1) / scales[:, None]
    entries = np.linalg.lstsq(design, products[first, second] / scales)[0]

    factors = loadings.shape[1]
    eigenvalues, eigenvectors = np.linalg.eigh(entries.reshape(factors, factors))
    return (eigenvectors * np.maximum(eigenvalues, 0)) @ eigenvectors.T
