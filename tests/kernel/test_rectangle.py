"""Rectangles against one-factor integrals, closed forms and differences."""

import numpy as np
import pytest
from scipy.special import log_ndtr, logsumexp
from scipy.stats import multivariate_normal, norm

import hsd
from hsd._kernel import orthant
from hsd.mvn import log_orthant, log_rectangle

WIDTHS = {"plain": [0.9, np.inf, 2.0, 0.4], "narrow": [1e-8, 0.03, np.inf, 1e-8], "wide": [5.0, 7.0, np.inf, 6.0]}


def log_mass(low, width):
    """The log of an interval's standard normal mass: by Gauss-Legendre where narrow, else from the nearer tail."""
    if width < 0.1:
        nodes, weights = np.polynomial.legendre.leggauss(16)
        return logsumexp(norm.logpdf(low[:, None] + width * (nodes + 1) / 2), b=weights * width / 2, axis=1)
    near = log_ndtr(np.minimum(-low, low + width))
    far = log_ndtr(np.minimum(-low - width, low))
    return near + np.log1p(-np.exp(far - near))


def factor_cov(loading):
    return np.outer(loading, loading) + np.diag(1 - loading**2)


def one_factor(lower, width, loading):
    """A rectangle's log probability under `factor_cov`, which is one integral over the factor."""
    factor = np.linspace(-70, 70, 2801)
    sd = np.sqrt(1 - loading**2)
    terms = [log_mass((b - k * factor) / s, w / s) for b, w, k, s in zip(lower, width, loading, sd, strict=True)]
    return logsumexp(sum(terms) + norm.logpdf(factor)) + np.log(0.05)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 9])
@pytest.mark.parametrize("kind", WIDTHS)
@pytest.mark.parametrize("start", [-35, -2.5, 0, 6, 35])
def test_rectangles_match_one_integral(size, kind, start):
    loading = np.resize([0.9, 0.6, -0.3, 0.95], size)
    lower = start + 0.1 * np.arange(size)
    upper = lower + np.resize(WIDTHS[kind], size)
    cov = factor_cov(loading)
    result = log_rectangle(lower, upper, cov, tol=1e-4)
    expected = one_factor(lower, upper - lower, loading)
    # Twice the aim is six standard errors.
    assert abs(result.logp - expected) < (2e-4 if size > 3 else 1e-12 * (1 + abs(expected)))
    assert (result.error == 0) == (size <= 3)


@pytest.mark.parametrize("size", [1, 2, 3, 6])
@pytest.mark.parametrize("kind", WIDTHS)
def test_derivatives_match_those_of_one_integral(size, kind):
    loading = np.resize([0.8, 0.6, -0.3], size)
    lower = np.resize([-2.2, -3.5, -2.0, -3.1], size)
    upper = lower + np.resize(WIDTHS[kind], size)
    width = upper - lower
    result = log_rectangle(lower, upper, factor_cov(loading), tol=1e-5, gradient=True)
    way = np.cos(np.arange(size))
    stretch = np.where(np.isfinite(width), width, 0)
    d_cov = (np.outer(way, loading) + np.outer(loading, way)) * (1 - np.eye(size))
    by_shift = (result.d_lower + result.d_upper) @ way
    by_stretch = result.d_upper @ (stretch * way)
    by_loading = (result.d_cov * d_cov).sum()
    for slope, steps in zip((by_shift, by_stretch, by_loading), 1e-5 * np.eye(3), strict=True):
        d_lower, d_log_width, d_loading = np.outer(steps, way)
        ahead = one_factor(lower + d_lower, width + d_log_width * stretch, loading + d_loading)
        behind = one_factor(lower - d_lower, width - d_log_width * stretch, loading - d_loading)
        # Simulated derivatives are less accurate than logp; the others are held to the differences' own error.
        assert slope == pytest.approx((ahead - behind) / 2e-5, abs=2e-3 if size > 3 else 1e-6)


@pytest.mark.parametrize("kind", WIDTHS)
@pytest.mark.parametrize("budget", [{"tol": 1e-4}, {"points": 1000}])
def test_the_stated_error_is_the_actual_one(kind, budget):
    loading = np.resize([0.8, 0.6, -0.3], 6)
    lower = np.resize([-2.2, -1.5, -2.0, -0.1], 6)
    upper = lower + np.resize(WIDTHS[kind], 6)
    cov = factor_cov(loading)
    result = log_rectangle(np.tile(lower, (200, 1)), upper, cov, **budget)
    miss = result.logp - one_factor(lower, upper - lower, loading)
    # Two hundred rows give a root mean square to about a tenth.
    assert np.linalg.norm(miss) < 1.3 * np.linalg.norm(result.error)
    assert abs(miss.sum()) < 4 * np.linalg.norm(result.error)


def mixed(size, kind, scale):
    """Rows of intervals, half-lines, points and padding."""
    rng = np.random.default_rng(size)
    root = rng.normal(size=(12, size, size + 4))
    shape = (12, size)
    index = scale * rng.normal(size=shape)
    outcome = rng.random(shape) < 0.8
    width = rng.choice([*WIDTHS[kind], 0], size=shape)
    index[0, -1] = np.inf
    outcome[0, -1] = True
    width[0, -1] = np.inf
    return index, root @ root.mT / size, outcome, width


def planned(index, cov, outcome, width, plan=None, threads=1):
    """Integrate each row on 500 points, with this plan or else a fresh one."""
    plan = plan or orthant.plan(index, cov, outcome, threads, width=width)
    rule = np.full(len(index), 500), np.arange(len(index))
    return orthant.evaluate(index, cov, outcome, plan, *rule, gradient=True, threads=threads, width=width)


@pytest.mark.parametrize("size", [3, 8])
@pytest.mark.parametrize("kind", WIDTHS)
@pytest.mark.parametrize("scale", [1, 20])
def test_planned_gradients_match_differences(size, kind, scale):
    index, cov, outcome, width = mixed(size, kind, scale)
    plan = orthant.plan(index, cov, outcome, 1, width=width)
    result = planned(index, cov, outcome, width)
    rng = np.random.default_rng(0)
    d_index = rng.normal(size=index.shape)
    d_cov = rng.normal(size=cov.shape) / size
    d_cov = d_cov + d_cov.mT
    d_width = np.where(np.isfinite(width), width, 0) * rng.normal(size=index.shape)
    analytic = [
        (result.d_index * d_index).sum(axis=1),
        (result.d_width * d_width).sum(axis=1),
        (result.d_cov * d_cov).sum(axis=(1, 2)),
    ]
    for slope, steps in zip(analytic, 2e-4 * np.eye(3), strict=True):
        values = [
            planned(index + a * d_index, cov + c * d_cov, outcome, width + b * d_width, plan).logp
            for a, b, c in np.outer([-2, -1, 1, 2], steps)
        ]
        # The slopes of the errors of the nine-digit functions.
        np.testing.assert_allclose(slope, np.dot([1, -8, 8, -1], values) / 24e-4, rtol=2e-6, atol=2e-6)


def test_points_are_densities_and_the_limit_of_narrow_intervals():
    index, cov, outcome, width = mixed(3, "plain", 1)
    points = (outcome & (width == 0)).sum(axis=1)
    narrow = planned(index, cov, outcome, np.where(width == 0, 1e-10, width))
    np.testing.assert_allclose(
        planned(index, cov, outcome, width).logp, narrow.logp - points * np.log(1e-10), atol=1e-8
    )
    density = planned(index[1:], cov[0], np.ones((11, 3), bool), np.zeros((11, 3)))
    np.testing.assert_allclose(density.logp, multivariate_normal(cov=cov[0]).logpdf(index[1:]), rtol=1e-12)


def test_infinite_widths_and_threads_change_nothing():
    index, cov, outcome, width = mixed(8, "plain", 1)
    binary = planned(index, cov, outcome, None)
    assert binary.d_width is None
    np.testing.assert_array_equal(planned(index, cov, outcome, np.where(outcome, np.inf, 0)).d_cov, binary.d_cov)
    serial, parallel = (planned(index, cov, outcome, width, threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(serial.d_width, parallel.d_width)


def test_infinite_remote_and_equal_bounds():
    cov = [[2, 0.5], [0.5, 1]]
    inf = np.inf
    lower = [[-inf, 0.3], [-1e300, 0.3], [-inf, -inf], [1, 0], [inf, 0]]
    result = log_rectangle(lower, [[1, inf], [1, 1e20], [inf, inf], [1, 2], [inf, 2]], cov, gradient=True)
    expected = log_orthant([-1, -0.3], cov, [0, 1], gradient=True)
    np.testing.assert_array_equal(result.logp, [expected.logp, expected.logp, 0, -inf, -inf])
    np.testing.assert_array_equal(result.d_upper[:3], [[-expected.d_index[0], 0]] * 2 + [[0, 0]])
    assert np.isnan(result.d_lower[3:]).all()


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        ([0, 2], [1, 1], "row 0, column 1: lower cannot exceed upper"),
        ([0, np.nan], [1, 1], "not NaN"),
        ([0, 0], [1, 1, 1], r"lower is \(2,\), cov is \(2, 2\) and upper is \(3,\)"),
        ([0, 1e7], [1, 2e7], "row 0, column 1.* million standard deviations"),
        ([0, 0], [1, 1e-300], "under 1e-250 standard deviations wide"),
    ],
)
def test_bad_bounds_are_refused(lower, upper, message):
    with pytest.raises(hsd.InputError, match=message):
        log_rectangle(lower, upper, np.eye(2))
