"""MA(1) sequences: against closed forms, high precision, orthants, differences, and what must not matter."""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

import hsd
from kernel.sequence_tools import balanced_rows, by_person

CORRELATIONS = [-0.5, -0.45, -0.2, 0.0, 1e-7, 0.3, 0.49, 0.5]
RESULTS = "logp", "d_index", "d_loading", "d_correlation", "d_width"


@dataclass
class People:
    """A balanced panel whose errors are an effect plus an MA(1), in which neighbours have the correlation `r`."""

    index: np.ndarray  # people by periods
    outcome: np.ndarray
    width: np.ndarray
    period: np.ndarray
    loading: np.ndarray  # by period
    r: float

    @staticmethod
    def drawn(count, period, sigma, r, spread=1.0, widths=(np.inf,)):
        rng = np.random.default_rng(0)
        shape = count, len(period)
        outcome = rng.random(shape) < 0.6
        loading = sigma * rng.uniform(-0.5, 1.3, len(period))
        width = np.where(outcome, rng.choice(widths, shape), np.inf)
        return People(spread * rng.normal(size=shape), outcome, width, np.array(period), loading, r)

    @staticmethod
    def plain(index, r, sigma=0.0):
        """One person, whose latent index is above 0 in each of her consecutive periods."""
        size = len(index)
        return People(
            index=np.array([index], dtype=float),
            outcome=np.ones((1, size), dtype=bool),
            width=np.full((1, size), np.inf),
            period=np.arange(size),
            loading=np.full(size, sigma),
            r=r,
        )

    @property
    def cov(self):
        apart = abs(self.period[:, None] - self.period)
        return np.outer(self.loading, self.loading) + (apart == 0) + self.r * (apart == 1)

    def rows(self, native):
        slot = np.arange(len(self.period))
        return balanced_rows(
            native, self.index, self.outcome, self.loading, slot=slot, period=self.period, width=self.width
        )

    def run(self, native, tolerance=1e-12, threads=1):
        return native.moving_average(self.rows(native), self.r, tolerance, threads)


@pytest.mark.parametrize("size", [1, 2, 9, 60, 400])
def test_at_the_ends_of_the_range_it_counts_permutations(native, size):
    """At ma = -1 the innovations must rise. At ma = 1, with every other one negated, they must zigzag."""
    assert People.plain(np.zeros(size), -0.5).run(native, 1e-10).logp == pytest.approx(-math.lgamma(size + 2), abs=1e-9)
    zigzags = [1]
    for _ in range(size + 1):  # Seidel's triangle
        zigzags = [0, *itertools.accumulate(reversed(zigzags))]
    expected = math.log(zigzags[-1]) - math.lgamma(size + 2)
    assert People.plain(np.zeros(size), 0.5).run(native, 1e-10).logp == pytest.approx(expected, abs=1e-9)


@functools.cache
def in_high_precision(z, deep, r):
    """The log probability that two periods are above 0, with the indices `z` and `deep`, which is far below 0."""
    with mpmath.workdps(20):
        sd = mpmath.sqrt(1 - mpmath.mpf(r) ** 2)
        scale = mpmath.npdf(deep) * mpmath.ncdf((z - r * mpmath.mpf(deep)) / sd)  # quad's tolerance is absolute
        total = mpmath.quad(
            lambda x: mpmath.npdf(x - deep) * mpmath.ncdf((z + r * (x - deep)) / sd) / scale,
            [x / -deep for x in (0, 4, 16, 80)],
            method="gauss-legendre",
        )
        return float(mpmath.log(total * scale))


@pytest.mark.parametrize("r", [-0.5, -0.1, 0.4])
@pytest.mark.parametrize("index", [(0.3, -1.2), (-7, -9), (8, -12), (15, -40), (-200, -300)])
def test_two_periods_match_high_precision_in_the_tails(native, r, index):
    expected = in_high_precision(*index, r)
    for tolerance in (1e-5, 1e-12):  # the error is aimed at, not bounded
        assert People.plain(index, r).run(native, tolerance).logp == pytest.approx(
            expected, abs=3 * tolerance, rel=1e-14
        )


@pytest.mark.parametrize("r", CORRELATIONS)
@pytest.mark.parametrize(("sigma", "spread"), [(0, 1), (1.2, 1), (0, 25), (15, 25)])
def test_three_periods_match_orthants(native, r, sigma, spread):
    for period in ([0, 1, 2], [0, 1, 3]):
        people = People.drawn(6, period, sigma, r, spread)
        expected = hsd.mvn.log_orthant(people.index, people.cov, people.outcome, gradient=True)
        integral = people.run(native)
        assert_allclose(integral.logp, expected.logp, rtol=1e-11, atol=1e-10)  # the accuracy of the orthants
        assert_allclose(by_person(integral, "d_index"), expected.d_index, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("r", [-0.5, 0.2, 0.5])
@pytest.mark.parametrize("sigma", [0, 0.8])
def test_intervals_match_scipy_and_points_its_density(native, r, sigma):
    people = People.drawn(3, [0, 1, 2, 3, 5, 6], sigma, r, 0.7, (1.5, np.inf))
    lower = np.where(people.outcome, -people.index, -np.inf)
    upper = np.where(people.outcome, people.width - people.index, -people.index)
    normal = multivariate_normal(cov=people.cov, seed=0)
    normal.abseps = 1e-6  # the oldest SciPy has no such argument
    assert_allclose(np.exp(people.run(native).logp), normal.cdf(upper, lower_limit=lower), atol=3e-6)  # SciPy's error
    points = replace(people, index=4 * people.index, outcome=people.index < np.inf, width=0 * people.index)
    assert_allclose(points.run(native).logp, normal.logpdf(points.index), atol=1e-10)
    for width in (1e-9, 1e-200):  # the density changes by about the index times the width
        narrow = replace(points, width=points.width + width)
        assert_allclose(narrow.run(native).logp, normal.logpdf(points.index) + 6 * math.log(width), atol=1e-6)


@pytest.mark.parametrize("r", [-0.5, -0.3, 0.45])
@pytest.mark.parametrize("sigma", [0, 2])
def test_all_paths_beside_a_point_sum_to_its_density(native, r, sigma):
    outcome = np.insert(np.array(list(itertools.product([False, True], repeat=6))), 2, True, axis=1)
    one = People.drawn(1, range(7), sigma, r)
    width = np.where(np.arange(7) == 2, 0, np.full(outcome.shape, np.inf))
    logp = replace(one, index=one.index.repeat(64, axis=0), outcome=outcome, width=width).run(native, 1e-10).logp
    assert np.exp(logp).sum() == pytest.approx(multivariate_normal.pdf(one.index[0, 2], cov=one.cov[2, 2]), rel=1e-9)


@pytest.mark.parametrize("r", [-0.499, -0.2, 0.0, 0.35, 0.499])
@pytest.mark.parametrize(("sigma", "spread"), [(0, 1), (1, 1), (0.5, 8)])
def test_derivatives_match_differences(native, r, sigma, spread):
    people = People.drawn(4, [0, 1, 2, 4, 5], sigma, r, spread, (0, 0.02, 1.5, np.inf))
    step = 1e-6

    def difference(name, move):
        value = getattr(people, name)
        up = replace(people, **{name: value + step * move}).run(native, 1e-14)
        down = replace(people, **{name: value - step * move}).run(native, 1e-14)
        return (up.logp - down.logp) / (2 * step)

    numeric = {
        "d_index": np.transpose([difference("index", move) for move in np.eye(5)]),
        "d_loading": np.transpose([difference("loading", move) for move in np.eye(5)]),
        "d_correlation": difference("r", 1)[:, None],
        "d_width": np.transpose([difference("width", move * (people.width > 0)) for move in np.eye(5)]),
    }
    for tolerance in (1e-9, 1e-14):  # mostly the series, and the Fourier sum alone
        integral = people.run(native, tolerance)
        for name, expected in numeric.items():
            # The differences have the rounding in log P, over the step.
            assert_allclose(by_person(integral, name), expected, rtol=1e-6, atol=2e-6)


@pytest.mark.parametrize("r", CORRELATIONS)
def test_the_error_follows_the_tolerance(native, r):
    for sigma, spread in ((0, 1), (0, 5), (1.5, 2)):
        people = People.drawn(12 if sigma else 150, range(8), sigma, r, spread, (0, 1, np.inf, np.inf))
        exact = people.run(native, 1e-15).logp
        for tolerance in (1e-4, 1e-8):
            assert_allclose(people.run(native, tolerance).logp, exact, rtol=1e-14, atol=3 * tolerance)


def test_the_halving_of_the_step_finds_a_sharp_integrand(native):
    """At ma = -1 the errors' sum has almost no variance, so a run of ones cuts the effect off sharply."""
    people = People.plain(np.zeros(20), -0.5, 1.0)
    effect = np.arange(-2, 8, 0.01)
    index = people.index + effect[:, None]
    given = People(index, index < np.inf, index + np.inf, people.period, np.zeros(20), -0.5)
    expected = np.log(0.01 * np.exp(given.run(native).logp) @ multivariate_normal.pdf(effect))
    assert people.run(native, 1e-9).logp == pytest.approx(expected, abs=3e-9)


def test_threads_order_and_the_direction_of_time_do_not_matter(native):
    people = People.drawn(150, [0, 1, 2, 3, 6, 7], 0.7, -0.45, 2, (0, 1, np.inf))
    integral = people.run(native, 1e-8)
    last_first = replace(people, index=people.index[::-1], outcome=people.outcome[::-1], width=people.width[::-1])
    reordered = last_first.run(native, 1e-8, threads=3)
    for name in RESULTS:
        assert_array_equal(by_person(integral, name), by_person(reordered, name)[::-1])

    backward = People(
        index=people.index[:, ::-1],
        outcome=people.outcome[:, ::-1],
        width=people.width[:, ::-1],
        period=-people.period[::-1],
        loading=people.loading[::-1],
        r=people.r,
    )
    assert_allclose(backward.run(native, 1e-8).logp, integral.logp, atol=6e-8)


def test_bad_input_is_refused_or_gives_nan(native):
    people = People.plain([0.1, 0.2], 0.3)
    for changed, message in (({"r": 0.51}, "at most 0.5"), ({"r": np.nan}, "at most"), ({"period": [1, 1]}, "Gaps")):
        with pytest.raises(hsd.InputError, match=message):
            replace(people, **changed).run(native)
    for index in (np.nan, -1e7):
        integral = People.plain([0.1, index], 0.3).run(native)
        assert all(np.isnan(getattr(integral, name)).all() for name in RESULTS)
    for r in (0.1, 0.5):
        assert People.plain([0, np.inf], r).run(native).logp == pytest.approx(math.log(0.5), abs=1e-11)
