"""The filter on intervals and points: against orthants, Gaussian densities, its own identities, and differences."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal, norm

import hsd
from kernel.sequence_tools import assert_results_close, assert_results_equal, balanced_rows, by_person

RHOS = [-0.999, -0.9, -0.3, 0.0, 0.4, 0.7, 0.95, 0.999]
BELOW, ABOVE, INTERVAL, POINT = range(4)
RESULTS = "logp", "d_index", "d_loading", "d_rho", "d_width"


@dataclass
class People:
    """A balanced panel of half-lines, intervals and points, whose errors are an effect plus an AR(1)."""

    index: np.ndarray  # people by periods
    outcome: np.ndarray
    width: np.ndarray
    period: np.ndarray
    loading: np.ndarray  # by period
    rho: float

    @staticmethod
    def drawn(kinds, period, sigma, rho, misfit=0.0, seed=0):
        """Rows that hold a path drawn from the model, and are then moved by noise of size `misfit`."""
        rng = np.random.default_rng(seed)
        kinds = np.array(kinds)
        period = np.array(period)
        width = np.select([kinds == INTERVAL, kinds == POINT], [rng.uniform(0.1, 2.5, kinds.shape), 0.0], np.inf)
        loading = sigma * rng.uniform(0.7, 1.3, len(period))
        people = People(np.zeros(kinds.shape), kinds != BELOW, width, period, loading, rho)
        error = rng.normal(size=kinds.shape) @ np.linalg.cholesky(people.cov).T
        inside = np.where(people.outcome, 1, -1) * rng.random(kinds.shape) * np.minimum(width, 2.5)
        return replace(people, index=inside - error + misfit * rng.normal(size=kinds.shape))

    @property
    def cov(self):
        return np.outer(self.loading, self.loading) + self.rho ** abs(self.period[:, None] - self.period)

    def rows(self, native):
        slot = np.arange(len(self.period))
        return balanced_rows(
            native, self.index, self.outcome, self.loading, slot=slot, period=self.period, width=self.width
        )

    def filter(self, native, tolerance=1e-11, threads=1):
        return native.filter(self.rows(native), self.rho, tolerance, threads)

    def by_orthants(self, person):
        """Her log probability: the density of her points, times a signed sum over her intervals' corners given them."""
        index = self.index[person]
        width = self.width[person]
        cov = self.cov
        point = width == 0
        rest = width > 0
        log_density = 0.0
        if point.any():
            within = cov[point][:, point]
            between = cov[point][:, rest]
            log_density = multivariate_normal.logpdf(index[point], cov=within)
            slopes = np.linalg.solve(within, between).T
            index = index[rest] - slopes @ index[point]
            cov = cov[rest][:, rest] - slopes @ between
        if not rest.any():
            return log_density

        ends = [[0.0, far_end] if far_end < np.inf else [0.0] for far_end in width[rest]]
        corners = np.array(list(itertools.product(*ends)))
        logp = hsd.mvn.log_orthant(index - corners, (cov + cov.T) / 2, self.outcome[person, rest]).logp
        signs = (-1.0) ** (corners > 0).sum(axis=1)
        return log_density + np.log(signs @ np.exp(logp))


def mixed(count, size):
    """Random kinds of row for `count` people and `size` periods. Every other person has no points."""
    kind_count = np.where(np.arange(count) % 2, 4, 3)
    return np.random.default_rng(1).integers(kind_count[:, None], size=(count, size))


@pytest.mark.parametrize("rho", RHOS)
@pytest.mark.parametrize("sigma", [0.0, 1.2])
def test_intervals_and_points_match_orthants(native, rho, sigma):
    longer = [[POINT, INTERVAL, BELOW, POINT, POINT, ABOVE], [BELOW, POINT, POINT, INTERVAL, ABOVE, POINT], [POINT] * 6]
    for kinds, period in ((list(itertools.product(range(4), repeat=3)), [0, 1, 3]), (longer, [0, 1, 2, 5, 6, 7])):
        people = People.drawn(kinds, period, sigma, rho)
        expected = [people.by_orthants(person) for person in range(len(kinds))]
        assert_allclose(people.filter(native, 1e-9).logp, expected, rtol=0, atol=1e-8)  # ten times the tolerance


@pytest.mark.parametrize("rho", RHOS)
@pytest.mark.parametrize("misfit", [0.0, 8.0])
def test_an_interval_and_what_lies_above_it_make_a_half_line(native, rho, misfit):
    people = People.drawn(mixed(6, 5), [0, 1, 2, 4, 5], 0.8, rho, misfit)

    def with_middle(index, width):
        changed = replace(people, index=people.index.copy(), outcome=people.outcome.copy(), width=people.width.copy())
        changed.index[:, 2] = index
        changed.outcome[:, 2] = True
        changed.width[:, 2] = width
        return changed.filter(native, 1e-9).logp

    index = people.index[:, 2]
    for width in (0.01, 0.9):
        parts = np.logaddexp(with_middle(index, width), with_middle(index - width, np.inf))
        assert_allclose(parts, with_middle(index, np.inf), rtol=1e-12, atol=1e-8)


@pytest.mark.parametrize("rho", RHOS)
@pytest.mark.parametrize(("width", "misfit"), [(1e-8, 0.0), (1e-13, 5.0), (1e-200, 0.0)])
def test_a_narrow_interval_is_a_point_times_its_width(native, rho, width, misfit):
    """Points are conditioned on in closed form, and narrow intervals integrated on panels: the two share no formula."""
    people = People.drawn(mixed(8, 6)[1::2], [0, 1, 2, 4, 5, 6], 0.8, rho, misfit)
    point = people.width == 0
    narrow = replace(people, index=people.index + point * width / 2, width=np.where(point, width, people.width))
    of_points = people.filter(native)
    of_intervals = narrow.filter(native)
    log_density = of_intervals.logp - point.sum(axis=1) * np.log(width)
    assert_allclose(log_density, of_points.logp, rtol=1e-11, atol=1e-8)
    # Derivatives magnify the tolerance by up to 1 / (1 - rho^2).
    derivatives = "d_index", "d_loading", "d_rho"
    assert_results_close(of_intervals, of_points, derivatives, rtol=1e-6, atol=1e-7 / (1 - rho**2))
    # This errs by up to half the width times the slope of the log density.
    assert_allclose(by_person(of_intervals, "d_width")[point] * width, 1, rtol=1e-5)
    assert_array_equal(by_person(of_points, "d_width")[point | (people.width == np.inf)], 0)


@pytest.mark.parametrize("rho", [-0.99, -0.3, 0.0, 0.6, 0.95])
@pytest.mark.parametrize("misfit", [0.0, 3.0])
def test_derivatives_match_differences(native, rho, misfit):
    people = People.drawn(mixed(6, 6), [0, 1, 2, 4, 5, 6], 0.9, rho, misfit)
    integral = people.filter(native)
    rng = np.random.default_rng(2)
    step = 1e-4 * (1 - rho**2)
    for name in ("index", "loading", "rho", "width"):
        value = getattr(people, name)
        direction = rng.uniform(-1, 1, np.shape(value))
        if name == "width":
            direction[value == 0] = 0
        up = replace(people, **{name: value + step * direction}).filter(native, 1e-13).logp
        down = replace(people, **{name: value - step * direction}).filter(native, 1e-13).logp
        slope = (by_person(integral, f"d_{name}") * direction).sum(axis=1)
        # The difference is off by about the square of the relative step, and by the tolerance over the step.
        assert_allclose(slope, (up - down) / (2 * step), rtol=1e-6, atol=1e-6)


def test_long_sequences_without_correlation_match_one_integral(native):
    people = People.drawn(mixed(2, 600), np.arange(600), 0.5, 0.0, misfit=1.0)
    expected = native.one_integral(people.rows(native), None, 1e-11, threads=1)
    for rho in (0.0, 1e-14):
        filtered = replace(people, rho=rho).filter(native)
        assert_results_close(filtered, expected, ("logp", "d_index", "d_loading", "d_width"), atol=1e-8)


def by_dense_quadrature(people, person):
    """A trapezoid rule over the effect, and for each period one Gauss-Legendre rule with nodes to spare."""
    nodes, weights = np.polynomial.legendre.leggauss(72)
    a = np.arange(-7, 7, 0.125)[:, None]
    mass = 0.125 * norm.pdf(a)
    before = np.zeros_like(a)
    for t, r in enumerate([0, *people.rho ** np.diff(people.period)]):
        cut = -people.index[person, t] - people.loading[t] * a
        ends = (cut, cut + people.width[person, t]) if people.outcome[person, t] else (-np.inf, cut)
        low, high = (np.clip(end, -7.5, 7.5) for end in ends)
        u = low + (high - low) * (nodes + 1) / 2
        variance = 1 - r * r
        innovation = u[:, :, None] - r * before[:, None]
        transition = np.exp(-(innovation**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        density = (transition @ mass[:, :, None])[:, :, 0]
        mass = density * weights * (high - low) / 2
        before = u
    return np.log(mass.sum())


@pytest.mark.parametrize(("sigma", "rho"), [(1.2, -0.7), (1.5, 0.2), (1.2, 0.7), (0.4, 0.9)])
def test_panels_like_real_ones_meet_each_tolerance(native, sigma, rho):
    """One person never changes, so that her effect's posterior is skewed."""
    kinds = [[BELOW] * 8, [ABOVE, BELOW] * 4, [BELOW, INTERVAL, INTERVAL, ABOVE] * 2]
    people = People.drawn(kinds, [0, 1, 2, 3, 5, 6, 7, 8], sigma, rho)
    people.index[0] = np.linspace(-0.5, 0.2, 8)
    expected = [by_dense_quadrature(people, person) for person in range(3)]
    for tolerance in (1e-4, 1e-6, 1e-8, 1e-10):  # which is an aim, and no bound
        assert_allclose(people.filter(native, tolerance).logp, expected, rtol=0, atol=5 * tolerance)


@pytest.mark.parametrize("rho", [-0.9, 0.7, 0.99])
def test_few_widths_and_many_give_the_same(native, rho):
    """Few are tabulated for sweeps, and many are left to panels."""
    people = People.drawn(mixed(240, 5)[::2], [0, 1, 2, 4, 5], 0.7, rho)
    few = replace(people, index=people.index[:6], outcome=people.outcome[:6], width=people.width[:6])
    assert len(np.unique(people.width)) > 128
    swept = few.filter(native, 1e-9)
    panelled = people.filter(native, 1e-9)
    for name in RESULTS:  # derivatives magnify the tolerance
        assert_allclose(by_person(swept, name), by_person(panelled, name)[:6], rtol=0, atol=1e-7 / (1 - rho**2))


@pytest.mark.parametrize("rho", [-0.95, -0.3, 0.0, 0.4, 0.8, 0.995])
@pytest.mark.parametrize(("sigma", "misfit"), [(0.0, 0.0), (1.0, 0.0), (0.5, 6.0)])
def test_second_derivatives_match_differences(native, rho, sigma, misfit):
    rng = np.random.default_rng(3)
    people = People.drawn(rng.integers(2, size=(5, 6)), [0, 1, 2, 4, 5, 6], sigma, rho, misfit)
    people.index[0, 2] = 40 * (2 * people.outcome[0, 2] - 1)  # a cut too far to matter
    half_lines = replace(people, width=None).rows(native)
    hessians = native.filter_hessian(half_lines, rho, 1e-9, threads=1).blocks.reshape(5, 6, 6)

    direction = rng.uniform(-1, 1, (5, 6))
    step = 1e-4 * np.sqrt(1 - rho**2)
    up = replace(people, index=people.index + step * direction).filter(native)
    down = replace(people, index=people.index - step * direction).filter(native)
    numeric = (up.d_index - down.d_index) / (2 * step)
    analytic = np.einsum("pst,pt->ps", hessians, direction).ravel()
    assert_allclose(analytic, numeric, rtol=0, atol=1e-6 / (1 - rho**2))  # the tolerance over the step


def test_threads_change_no_bit(native):
    people = People.drawn(mixed(200, 5), [0, 1, 2, 4, 5], 0.8, 0.9, misfit=0.5)
    assert_results_equal(people.filter(native, 1e-5, threads=3), people.filter(native, 1e-5), RESULTS)


def test_a_missing_index_spoils_only_its_person(native):
    people = People.drawn([[POINT, BELOW, INTERVAL]] * 3, [0, 1, 2], 1.0, 0.5)
    people.index[0, 0] = people.index[1, 2] = np.nan
    integral = people.filter(native)
    for name in RESULTS:
        values = by_person(integral, name)
        assert np.isnan(values[:2]).all()
        assert np.isfinite(values[2]).all()
