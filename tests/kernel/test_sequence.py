"""The one-integral, mass-point and filter methods: against each other, Genz's method, and high precision."""

import functools
import itertools
import weakref
from dataclasses import dataclass

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_ndtr, logsumexp

import hsd
from kernel.sequence_tools import assert_results_close, balanced_rows, by_person

TOLERANCE = 1e-11


@dataclass
class People:
    """A balanced panel of binary outcomes."""

    index: np.ndarray  # people by periods
    outcome: np.ndarray
    period: np.ndarray

    @staticmethod
    def drawn(count, period, spread=1.0, seed=0):
        """Outcomes at random, so that many are far from what the index predicts."""
        rng = np.random.default_rng(seed)
        shape = count, len(period)
        return People(spread * rng.normal(size=shape), rng.random(shape) < 0.5, np.array(period))

    def rows(self, native, loading, slot=None):
        return balanced_rows(native, self.index, self.outcome, loading, slot=slot, period=self.period)

    def filter(self, native, loading, rho, tolerance=TOLERANCE, slot=None):
        return native.filter(self.rows(native, loading, slot), rho, tolerance, threads=1)

    def factor(self, native, loading, variance):
        """The one integral, with a loading and a variance for each period."""
        rows = self.rows(native, loading, slot=np.arange(len(loading)))
        return native.one_integral(rows, variance, TOLERANCE, threads=1)

    def orthant(self, loading, rho, **options):
        distance = abs(self.period[:, None] - self.period)
        cov = np.outer(loading, loading) + rho**distance
        return hsd.mvn.log_orthant(self.index, cov, self.outcome, gradient=True, **options)


@pytest.mark.parametrize("rho", [-0.99, -0.9, -0.45, 0.0, 0.2, 0.6, 0.95, 0.999])
@pytest.mark.parametrize("sigma", [0.0, 1.2])
def test_the_filter_matches_three_dimensional_orthants(native, rho, sigma):
    for spread, period in ((0.5, [0, 1, 2]), (3.0, [0, 1, 4])):
        people = People.drawn(12, period, spread)
        loading = np.array([-0.6 * sigma, sigma])
        slot = [0, 1, 1]
        integral = people.filter(native, loading, rho, 1e-9, slot)
        expected = people.orthant(loading[slot], rho)
        assert_allclose(integral.logp, expected.logp, rtol=1e-11, atol=1e-8)  # ten times the tolerance asked for
        assert_allclose(integral.d_index, expected.d_index.ravel(), rtol=1e-6, atol=1e-6)
        by_row = 2 * expected.d_cov @ loading[slot]
        by_slot = np.column_stack([by_row[:, 0], by_row[:, 1:].sum(axis=1)])
        assert_allclose(integral.d_loading, by_slot, rtol=1e-5, atol=1e-5)


def test_the_series_never_passes_off_a_cancelled_sum(native):
    """Far in the tails its terms cancel, and the filter must notice and use panels."""
    rng = np.random.default_rng(1)
    for seed in range(40):
        people = People.drawn(20, [0, 1, 2], rng.choice([2, 4, 6]), seed)
        sigma = rng.choice([0, 0.3, 1, 3])
        rho = rng.uniform(-0.7, 0.7)
        expected = people.orthant(np.full(3, sigma), rho).logp
        for tolerance in (1e-5, 1e-9):
            logp = people.filter(native, sigma, rho, tolerance).logp
            assert_allclose(logp, expected, rtol=0, atol=10 * tolerance)


@pytest.mark.parametrize(("sigma", "rho"), [(1.0, 0.0), (0.0, 0.9), (0.8, -0.4), (2.0, 0.7)])
def test_the_filter_matches_genz_on_longer_panels_with_gaps(sigma, rho):
    people = People.drawn(6, [0, 1, 2, 4, 5, 8, 9, 10], 0.7)
    expected = people.orthant(np.full(8, sigma), rho, tol=1e-4)
    logp = people.filter(hsd._kernel.native, sigma, rho).logp
    assert_allclose(logp, expected.logp, rtol=0, atol=3e-4)  # three times Genz's tolerance


@pytest.mark.parametrize(("size", "sigma"), [(1, 1.0), (4, 0.3), (20, 4.4), (100, 1.0), (9, 60.0)])
def test_one_integral_matches_the_filter_without_correlation(native, size, sigma):
    people = People.drawn(8, range(size), np.hypot(1, sigma))
    people.outcome[:4] = people.index[:4] > np.arange(4)[:, None] * sigma
    integral = native.one_integral(people.rows(native, sigma), None, TOLERANCE, threads=1)
    filtered = people.filter(native, sigma, 0.0)
    assert_results_close(integral, filtered, ("logp", "d_index", "d_loading"), rtol=1e-9, atol=1e-8)


@functools.cache
def high_precision(index, alpha, outcome):
    """One person's log probability under one factor, by Gauss-Legendre panels that crowd at her second row's edge."""
    sd = [mpmath.sqrt((1 - loading) * (1 + loading)) for loading in alpha]

    def chance(t, a):
        margin = (2 * outcome[t] - 1) * (index[t] + alpha[t] * a)
        return mpmath.ncdf(margin / sd[t]) if sd[t] else int(margin > 0)

    def integrand(a):
        return mpmath.npdf(a) * mpmath.fprod(chance(t, a) for t in range(len(index)))

    edge = -index[1] / alpha[1]
    ends = set(np.arange(-8, 16, 0.5))
    for distance in (0, 2 * sd[1], 9 * sd[1], 0.05):
        ends |= {edge - distance, edge + distance}
    nodes, weights = np.polynomial.legendre.leggauss(14)
    total = 0
    for low, high in itertools.pairwise(sorted(ends)):
        centre = (low + high) / 2
        half = (high - low) / 2
        for node, weight in zip(nodes, weights, strict=True):
            total += half * weight * integrand(centre + half * node)
    return float(mpmath.log(total))


@pytest.mark.parametrize("sharpest", [0.5, 0.97, 1 - 1e-5, 1 - 1e-11, 1.0])
def test_one_integral_matches_high_precision(native, sharpest):
    alpha = np.array([0.9, sharpest, -0.6, 0.95])
    people = People.drawn(2, range(4), 1.5, seed=2)
    people.index[1, 0] = -12
    people.outcome[1, 0] = True
    expected = []
    for index, outcome in zip(people.index.tolist(), people.outcome.tolist(), strict=True):
        expected.append(high_precision(tuple(index), tuple(alpha.tolist()), tuple(outcome)))
    integral = people.factor(native, alpha, (1 - alpha) * (1 + alpha))
    assert_allclose(integral.logp, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("variance", [1e-3, 7e-7, 1e-10, 1e-13])
def test_a_sharp_factor_is_found_wherever_it_lies(native, variance):
    people = People.drawn(3000, range(3))
    alpha = np.array([0.4, np.sqrt(1 - variance), 0.3])
    variances = np.array([0.84, variance, 0.91])
    cov = np.outer(alpha, alpha) + np.diag(variances)
    expected = hsd.mvn.log_orthant(people.index, cov, people.outcome).logp
    assert_allclose(people.factor(native, alpha, variances).logp, expected, rtol=0, atol=1e-9)


def differences(function, point, step):
    """Central differences of a function of a vector, along a last axis."""
    slopes = []
    for move in step * np.eye(len(point)):
        slopes.append((function(point + move) - function(point - move)) / (2 * step))
    return np.stack(slopes, axis=-1)


@pytest.mark.parametrize("rho", [-0.9, -0.3, 0.0, 1e-3, 0.5, 0.98])
def test_the_filters_derivatives_match_differences(native, rho):
    people = People.drawn(4, [0, 1, 2, 4, 5, 8], 0.6)
    slot = [0, 1, 1, 0, 1, 1]
    loading = np.array([0.5, -1.1])
    trend = np.arange(6)

    def logp(point):
        *loading, rho, slope = point
        moved = People(people.index + slope * trend, people.outcome, people.period)
        return moved.filter(native, loading, rho, 1e-13, slot).logp

    integral = people.filter(native, loading, rho, slot=slot)
    d_slope = by_person(integral, "d_index") @ trend
    analytic = np.column_stack([integral.d_loading, integral.d_rho, d_slope])
    numeric = differences(logp, np.array([*loading, rho, 0.0]), 1e-6)
    assert_allclose(analytic, numeric, rtol=1e-6, atol=1e-6)  # 1e-13 over the step, and rounding


@pytest.mark.parametrize("least", [0.4, 1e-3])
def test_the_derivatives_by_loadings_and_variances_match_differences(native, least):
    people = People.drawn(5, range(3))
    loading = np.array([0.9, -0.5, 1.4])
    variance = np.array([0.7, 1.0, least])
    integral = people.factor(native, loading, variance)
    by_loading = differences(lambda moved: people.factor(native, moved, variance).logp, loading, 1e-5)
    by_variance = differences(lambda moved: people.factor(native, loading, moved).logp, variance, 1e-5)
    assert_allclose(integral.d_loading, by_loading, rtol=1e-6, atol=2e-6)  # the tolerance over the step
    assert_allclose(integral.d_variance, by_variance, rtol=1e-6, atol=2e-6)


def test_the_derivatives_at_a_truncation_are_the_limits_of_those_near_it(native):
    people = People.drawn(6, range(3))
    loading = np.array([0.9, -1.0, 0.4])
    at = people.factor(native, loading, np.array([0.2, 0, 0.8]))
    near = people.factor(native, loading, np.array([0.2, 1e-9, 0.8]))
    # By the variance, the error is the tolerance over the sd.
    assert_results_close(at, near, ("logp", "d_index", "d_loading", "d_variance"), rtol=1e-5, atol=1e-5)


def test_mass_points_are_a_plain_sum(native):
    people = People.drawn(5, range(9), 8.0)
    location = np.linspace(-3, 3, 11)
    weight = np.full(11, 1 / 11)
    loading = np.array([0.7])

    def plain(point):
        location, weight, loading = np.split(point, [11, 22])
        sign = 2 * people.outcome - 1
        margin = sign[..., None] * (people.index[..., None] + loading * location)
        return logsumexp(log_ndtr(margin).sum(axis=1), b=weight, axis=1)

    point = np.concatenate([location, weight, loading])
    total = native.mass_points(people.rows(native, loading), location, weight, threads=1)
    assert_allclose(total.logp, plain(point), rtol=1e-14)
    analytic = np.hstack([total.d_location, total.d_weight, total.d_loading])
    assert_allclose(analytic, differences(plain, point, 1e-6), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("sigma", "rho"), [(0.0, 0.99), (1.0, -0.9), (4.4, 0.4)])
def test_the_probabilities_of_all_patterns_sum_to_one(native, sigma, rho):
    patterns = np.array(list(itertools.product([False, True], repeat=6)))
    people = People(np.tile([0.3, -0.5, 1.0, 0.0, 0.2, -1.5], (64, 1)), patterns, np.array([0, 1, 2, 3, 6, 7]))
    assert abs(logsumexp(people.filter(native, sigma, rho, 1e-9).logp)) < 1e-8


@pytest.mark.parametrize("rho", [0.99, -0.9, 0.5])
def test_a_hundred_periods_add_up_and_run_backwards_alike(rho):
    native = hsd._kernel.native
    rng = np.random.default_rng(3)
    index = 0.3 * rng.normal(size=100)
    u = rng.normal(size=100)
    for t in range(1, 100):
        u[t] = rho * u[t - 1] + np.sqrt(1 - rho**2) * u[t]
    outcome = np.tile(index + u > 0, (2, 1))
    period = np.arange(100)
    outcome[1, 50] ^= True
    both = People(np.tile(index, (2, 1)), outcome, period).filter(native, 0.5, rho).logp
    without = People(np.delete(index, 50)[None], np.delete(outcome[:1], 50, axis=1), np.delete(period, 50))
    backwards = People(index[None, ::-1], outcome[:1, ::-1], period)
    assert_allclose(logsumexp(both), without.filter(native, 0.5, rho).logp, rtol=0, atol=1e-9)
    assert_allclose(both[0], backwards.filter(native, 0.5, rho).logp, rtol=0, atol=1e-9)


def test_a_certain_row_drops_out_and_an_absurd_one_is_undefined(native):
    people = People(np.array([[0.2, np.inf, -0.4], [0.2, -1e7, -0.4]]), np.ones((2, 3), dtype=bool), np.arange(3))
    shorter = People(people.index[:1, ::2], people.outcome[:1, ::2], np.array([0, 2]))
    for rho in (0.3, 0.95):
        logp = people.filter(native, 1.0, rho).logp
        assert_allclose(logp[0], shorter.filter(native, 1.0, rho).logp, rtol=0, atol=1e-10)
        assert np.isnan(logp[1])


def valid_fields():
    """The fields of the kernel's rows for two people with three periods each."""
    return {
        "index": np.zeros(6),
        "outcome": np.ones(6, dtype=bool),
        "starts": np.array([0, 3, 6]),
        "loading": np.ones(1),
        "period": np.array([0, 1, 2, 0, 1, 2]),
    }


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("index", np.zeros((2, 3)), "index must have shape"),
        ("outcome", np.ones(5, dtype=bool), "outcome must have shape"),
        ("starts", np.array([0, 4, 3, 6]), "starts must increase"),
        ("starts", np.array([0, 3, 7]), "starts must run"),
        ("slot", np.zeros(5, dtype=np.int32), "slot must have shape"),
        ("slot", np.full(6, 1, dtype=np.int32), "has no loading"),
        ("loading", np.array([np.inf]), "loading"),
        ("width", np.ones(5), "width must have shape"),
        ("period", None, "need each row's period"),
        ("period", np.arange(5), "period must have shape"),
        ("period", np.zeros(6, dtype=np.int64), "Gaps must be positive"),
    ],
)
def test_the_kernel_checks_its_rows(native, field, value, message):
    rows = native.Rows(**valid_fields() | {field: value})
    with pytest.raises(hsd.InputError, match=message):
        native.filter(rows, 0.5, 1e-8, threads=1)


def test_the_kernel_checks_rho(native):
    with pytest.raises(hsd.InputError, match="rho is"):
        native.filter(native.Rows(**valid_fields()), np.nan, 1e-8, threads=1)


def test_rows_keep_their_arrays_alive(native):
    fields = valid_fields()
    rows = native.Rows(**fields)
    index = weakref.ref(fields["index"])
    del fields
    assert index() is not None
    del rows
    assert index() is None
