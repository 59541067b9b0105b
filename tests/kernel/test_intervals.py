"""Intervals and points with independent u: against high precision, quadrature, closed forms and differences."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

from kernel.sequence_tools import LOCATION, WEIGHT, balanced_rows

INF = np.inf
INDEX = np.array([0.3, -0.8, 1.4, 0.5, -0.2, 0.9])
OUTCOME = np.array([True, False, True, True, True, True])
SLOT = np.array([0, 1, 1, 1, 1, 1], np.int32)
WIDTHS = {
    "ordered": np.array([0.9, INF, 2.5, INF, 0.4, 0.01]),
    "tobit": np.array([INF, INF, 0, 0, INF, 0]),
    "both": np.array([1.5, INF, 0, 1, INF, 0]),
}


def six_rows(native, index, width, loading):
    return native.Rows(index, OUTCOME, np.array([0, 6]), loading, SLOT, width=width)


def given_effect(a, width, loading, variance):
    """The likelihood of the six rows, given the effect `a`."""
    mean = INDEX + loading[SLOT] * a
    sd = np.sqrt(np.maximum(variance[SLOT], 1e-100))
    at_point = norm.pdf(mean / sd) / sd
    in_interval = norm.cdf(mean / sd) - norm.cdf((mean - width) / sd)
    above = np.where(width == 0, at_point, in_interval)
    return np.where(OUTCOME, above, norm.cdf(-mean / sd)).prod()


def assert_differences(integrate, **arguments):
    """Check the derivative of integrate(**arguments) by each number in them, but for widths of 0 and infinity.

    The differences are one-sided, for the sake of a variance of 0. The steps leave an error of about 1e-6.
    """

    def logp(name, position, step):
        moved = arguments[name].copy()
        moved[position] += step
        return integrate(**arguments | {name: moved}).logp[0]

    integral = integrate(**arguments)
    for name, values in arguments.items():
        is_free = np.isfinite(values)
        if name == "width":
            is_free &= values != 0
        derivatives = getattr(integral, f"d_{name}").ravel()
        for position in np.flatnonzero(is_free):
            slope = (4 * logp(name, position, 1e-6) - logp(name, position, 2e-6) - 3 * integral.logp[0]) / 2e-6
            assert_allclose(derivatives[position], slope, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("width", [1e-200, 1e-8, 1e-3, 0.03, 0.032, 0.5, 9.0, 300.0])
def test_one_interval_keeps_its_digits(native, width):
    index = np.array([-400, -31, -3, -0.01, 0, width / 2, width, width + 0.1, width + 6, width + 45])
    shape = len(index), 1
    rows = balanced_rows(native, index[:, None], np.ones(shape, bool), 0.0, width=np.full(shape, width))
    integral = native.one_integral(rows, None, 1e-10, threads=1)
    with mpmath.workdps(260):
        for k, z in enumerate(map(mpmath.mpf, index)):
            p = mpmath.ncdf(z) - mpmath.ncdf(z - width) if z < width / 2 else mpmath.ncdf(width - z) - mpmath.ncdf(-z)
            d_width = mpmath.npdf(z - width) / p
            d_index = mpmath.npdf(z) / p - d_width
            expected = [float(mpmath.log(p)), float(d_index), float(d_width)]
            actual = [integral.logp[k], integral.d_index[k], integral.d_width[k]]
            assert_allclose(actual, expected, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("kind", WIDTHS)
@pytest.mark.parametrize(
    ("loading", "variance"),
    [([0.7, 1.1], [1, 1]), ([-3, 20], [2, 0.5]), ([30, 0.5], [1, 1]), ([0.8, 0.6], [0, 1.3]), ([-2, 1], [0, 1])],
)
def test_one_integral_matches_quadrature_and_differences(native, kind, loading, variance):
    width = WIDTHS[kind]
    loading = np.array(loading, float)
    variance = np.array(variance, float)

    def integrate(index, width, loading, variance):
        return native.one_integral(six_rows(native, index, width, loading), variance, 1e-13, threads=1)

    def integrand(a):
        return norm.pdf(a) * given_effect(a, width, loading, variance)

    edges = np.concatenate([-INDEX, width - INDEX]) / np.tile(loading[SLOT], 2)
    expected, _ = quad(integrand, -9, 9, points=edges[abs(edges) < 9], epsabs=0, epsrel=1e-11, limit=200)
    integral = integrate(INDEX, width, loading, variance)
    assert_allclose(integral.logp, np.log(expected), rtol=0, atol=1e-10)
    assert_differences(integrate, index=INDEX, width=width, loading=loading, variance=variance)
    assert_array_equal(integral.d_width[(width == 0) | (width == INF)], 0)


@pytest.mark.parametrize("kind", WIDTHS)
def test_mass_points_match_their_sum_and_differences(native, kind):
    width = WIDTHS[kind]
    loading = np.array([0.6, 1.0])

    def integrate(index, width, loading, location, weight):
        return native.mass_points(six_rows(native, index, width, loading), location, weight, threads=1)

    by_point = [np.log(given_effect(a, width, loading, np.ones(2))) for a in LOCATION]
    total = integrate(INDEX, width, loading, LOCATION, WEIGHT)
    assert_allclose(total.logp, logsumexp(by_point, b=WEIGHT), rtol=1e-12)
    assert_differences(integrate, index=INDEX, width=width, loading=loading, location=LOCATION, weight=WEIGHT)


@pytest.mark.parametrize("width", [0, 1e-8])
@pytest.mark.parametrize("loading", [0, 0.5, 20])
def test_many_points_or_narrow_intervals_give_the_linear_mixed_model(native, width, loading):
    index = np.random.default_rng(0).normal(size=400) + 1.3 * loading
    shape = 1, 400
    rows = balanced_rows(native, index[None] + width / 2, np.ones(shape, bool), loading, width=np.full(shape, width))
    integral = native.one_integral(rows, None, 1e-12, threads=1)
    cov = np.eye(400) + loading**2
    log_density = integral.logp - 400 * np.log(width or 1)
    assert_allclose(log_density, multivariate_normal(cov=cov).logpdf(index), rtol=1e-10)
    assert_allclose(integral.d_index, -np.linalg.solve(cov, index), rtol=0, atol=1e-9)  # cov has a condition of 1e5


def test_a_point_without_variance_is_impossible(native):
    rows = six_rows(native, INDEX, WIDTHS["tobit"], np.ones(2))
    assert native.one_integral(rows, np.array([1.0, 0.0]), 1e-13, threads=1).logp == -INF
