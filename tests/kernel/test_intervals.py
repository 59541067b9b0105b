"""Intervals and points with independent u: against high precision, quadrature, closed forms and differences."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

INF = np.inf
INDEX = np.array([0.3, -0.8, 1.4, 0.5, -0.2, 0.9])
OUTCOME = np.array([True, False, True, True, True, True])
SLOT = np.array([0, 1, 1, 1, 1, 1], np.int32)
WIDTHS = {
    "ordered": np.array([0.9, INF, 2.5, INF, 0.4, 0.01]),
    "tobit": np.array([INF, INF, 0, 0, INF, 0]),
    "both": np.array([1.5, INF, 0, 1, INF, 0]),
}
POINTS = np.array([-1.5, -0.2, 0.1, 0.7, 2.0]), np.array([0.1, 0.2, 0.3, 0.15, 0.25])


def integral(native, index, width, loading, variance):
    return native.interval_integral(index, OUTCOME, np.array([0, 6]), SLOT, loading, width, variance, 1e-13, 1)


def points(native, index, width, loading, location, weight):
    return native.interval_points(index, OUTCOME, np.array([0, 6]), SLOT, loading, width, location, weight, 1)


def given(a, width, loading, variance):
    """The likelihood of the six rows given the effect."""
    z, sd = INDEX + loading[SLOT] * a, np.sqrt(np.maximum(variance[SLOT], 1e-100))
    inside = np.where(width == 0, norm.pdf(z / sd) / sd, norm.cdf(z / sd) - norm.cdf((z - width) / sd))
    return np.where(OUTCOME, inside, norm.cdf(-z / sd)).prod()


def assert_differences(function, arguments, derivatives):
    """One-sided at a variance of 0. The steps leave an error of about 1e-6."""
    for k, (values, derivative) in enumerate(zip(arguments, derivatives, strict=True)):
        for j in np.flatnonzero(np.isfinite(values) & ((values != 0) | (k != 1))):

            def moved(step, k=k, j=j):
                changed = [x.copy() for x in arguments]
                changed[k][j] += step
                return function(*changed)[0][0]

            slope = (4 * moved(1e-6) - moved(2e-6) - 3 * moved(0)) / 2e-6
            assert_allclose(derivative.ravel()[j], slope, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("width", [1e-200, 1e-8, 1e-3, 0.03, 0.032, 0.5, 9.0, 300.0])
def test_one_interval_keeps_its_digits(native, width):
    index = np.array([-400, -31, -3, -0.01, 0, width / 2, width, width + 0.1, width + 6, width + 45])
    count = len(index)
    rows = index, np.ones(count, bool), np.arange(count + 1), None, np.zeros(1), np.full(count, width)
    logp, d_index, _, _, d_width = native.interval_integral(*rows, None, 1e-10, 1)
    with mpmath.workdps(260):
        for k, z in enumerate(map(mpmath.mpf, index)):
            p = mpmath.ncdf(z) - mpmath.ncdf(z - width) if z < width / 2 else mpmath.ncdf(width - z) - mpmath.ncdf(-z)
            upper = mpmath.npdf(z - width) / p
            expected = [float(x) for x in (mpmath.log(p), mpmath.npdf(z) / p - upper, upper)]
            assert_allclose([logp[k], d_index[k], d_width[k]], expected, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("kind", WIDTHS)
@pytest.mark.parametrize(
    ("loading", "variance"),
    [([0.7, 1.1], [1, 1]), ([-3, 20], [2, 0.5]), ([30, 0.5], [1, 1]), ([0.8, 0.6], [0, 1.3]), ([-2, 1], [0, 1])],
)
def test_one_integral_matches_quadrature_and_differences(native, kind, loading, variance):
    width, loading, variance = WIDTHS[kind], np.array(loading, float), np.array(variance, float)
    logp, d_index, d_loading, d_variance, d_width = integral(native, INDEX, width, loading, variance)
    edges = np.concatenate([-INDEX, width - INDEX]) / np.tile(loading[SLOT], 2)
    options = {"points": edges[abs(edges) < 9], "epsabs": 0, "epsrel": 1e-11, "limit": 200}
    expected = quad(lambda a: norm.pdf(a) * given(a, width, loading, variance), -9, 9, **options)[0]
    assert_allclose(logp, np.log(expected), rtol=0, atol=1e-10)
    arguments = INDEX, width, loading, variance
    assert_differences(lambda *x: integral(native, *x), arguments, (d_index, d_width, d_loading, d_variance))
    assert_array_equal(d_width[(width == 0) | (width == INF)], 0)


@pytest.mark.parametrize("kind", WIDTHS)
def test_mass_points_match_their_sum_and_differences(native, kind):
    arguments = INDEX, WIDTHS[kind], np.array([0.6, 1.0]), *POINTS
    logp, d_index, d_loading, d_location, d_weight, d_width = points(native, *arguments)
    terms = [np.log(given(a, *arguments[1:3], np.ones(2))) for a in POINTS[0]]
    assert_allclose(logp, logsumexp(terms, b=POINTS[1]), rtol=1e-12)
    assert_differences(lambda *x: points(native, *x), arguments, (d_index, d_width, d_loading, d_location, d_weight))


@pytest.mark.parametrize("width", [0, 1e-8])
@pytest.mark.parametrize("loading", [0, 0.5, 20])
def test_many_points_or_narrow_intervals_give_the_linear_mixed_model(native, width, loading):
    index = np.random.default_rng(0).normal(size=400) + 1.3 * loading
    rows = index + width / 2, np.ones(400, bool), np.array([0, 400]), None, np.array([loading], float)
    logp, d_index, *_ = native.interval_integral(*rows, np.full(400, width, float), None, 1e-12, 1)
    cov = np.eye(400) + loading**2
    assert_allclose(logp - 400 * np.log(width or 1), multivariate_normal(cov=cov).logpdf(index), rtol=1e-10)
    assert_allclose(d_index, -np.linalg.solve(cov, index), rtol=0, atol=1e-9)  # cov has a condition of 1e5


def test_a_point_without_variance_is_impossible(native):
    assert integral(native, INDEX, WIDTHS["tobit"], np.ones(2), np.array([1.0, 0.0]))[0] == -INF
