"""The filter on intervals and points: against orthants, Gaussian densities, its own identities, and differences."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal, norm

import hsd

RHOS = [-0.999, -0.9, -0.3, 0.0, 0.4, 0.7, 0.95, 0.999]
BELOW, ABOVE, INTERVAL, POINT = range(4)


@dataclass
class People:
    index: np.ndarray  # people by periods
    outcome: np.ndarray
    width: np.ndarray
    period: np.ndarray
    loading: np.ndarray  # by period
    rho: float

    @staticmethod
    def drawn(kinds, period, sigma, rho, misfit=0.0, seed=0):
        """Rows that hold a path drawn from the model, and are then moved by noise of size `misfit`."""
        rng, kinds, period = np.random.default_rng(seed), np.array(kinds), np.array(period)
        width = np.select([kinds == INTERVAL, kinds == POINT], [rng.uniform(0.1, 2.5, kinds.shape), 0.0], np.inf)
        loading = sigma * rng.uniform(0.7, 1.3, len(period))
        people = People(np.zeros(kinds.shape), kinds != BELOW, width, period, loading, rho)
        error = rng.normal(size=kinds.shape) @ np.linalg.cholesky(people.cov).T
        inside = np.where(people.outcome, 1, -1) * rng.random(kinds.shape) * np.minimum(width, 2.5)
        return replace(people, index=inside - error + misfit * rng.normal(size=kinds.shape))

    @property
    def cov(self):
        return np.outer(self.loading, self.loading) + self.rho ** abs(self.period[:, None] - self.period)

    def filter(self, native, tolerance=1e-11, threads=1):
        """Log probabilities, and their derivatives by index, loading, rho and width."""
        count, size = self.index.shape
        slot, gap = np.tile(np.arange(size, dtype=np.int32), count), np.tile(np.diff(self.period, prepend=0), count)
        rows = self.index.ravel(), self.outcome.ravel(), np.arange(count + 1) * size, slot
        found = native.interval_filter(*rows, self.loading, self.width.ravel(), gap, self.rho, tolerance, threads)
        return found[0], *(values.reshape(count, -1) for values in found[1:])

    def by_orthants(self, person):
        """The density of the points, times a signed sum over the corners of the intervals given them."""
        index, outcome, width, cov = self.index[person], self.outcome[person], self.width[person], self.cov
        point, rest, log_density = width == 0, width > 0, 0.0
        if point.any():
            log_density = multivariate_normal.logpdf(index[point], cov=cov[point][:, point])
            weights = np.linalg.solve(cov[point][:, point], cov[point][:, rest]).T
            index, cov = index[rest] - weights @ index[point], cov[rest][:, rest] - weights @ cov[point][:, rest]
        if not rest.any():
            return log_density
        corners = np.array(list(itertools.product(*([0.0, w] if w < np.inf else [0.0] for w in width[rest]))))
        logp = hsd.mvn.log_orthant(index - corners, (cov + cov.T) / 2, np.tile(outcome[rest], (len(corners), 1))).logp
        return log_density + np.log((-1.0) ** (corners > 0).sum(axis=1) @ np.exp(logp))


def mixed(count, size):
    """Half of the people have no points."""
    return np.random.default_rng(1).integers(np.where(np.arange(count) % 2, 4, 3)[:, None], size=(count, size))


@pytest.mark.parametrize("rho", RHOS)
@pytest.mark.parametrize("sigma", [0.0, 1.2])
def test_intervals_and_points_match_orthants(native, rho, sigma):
    longer = [[POINT, INTERVAL, BELOW, POINT, POINT, ABOVE], [BELOW, POINT, POINT, INTERVAL, ABOVE, POINT], [POINT] * 6]
    for kinds, period in ((list(itertools.product(range(4), repeat=3)), [0, 1, 3]), (longer, [0, 1, 2, 5, 6, 7])):
        people = People.drawn(kinds, period, sigma, rho)
        expected = [people.by_orthants(person) for person in range(len(kinds))]
        assert_allclose(people.filter(native, 1e-9)[0], expected, rtol=0, atol=1e-8)  # ten times the tolerance


@pytest.mark.parametrize("rho", RHOS)
@pytest.mark.parametrize("misfit", [0.0, 8.0])
def test_an_interval_and_what_lies_above_it_make_a_half_line(native, rho, misfit):
    people = People.drawn(mixed(6, 5), [0, 1, 2, 4, 5], 0.8, rho, misfit)

    def with_middle(index, width):
        changed = replace(people, index=people.index.copy(), outcome=people.outcome.copy(), width=people.width.copy())
        changed.index[:, 2], changed.outcome[:, 2], changed.width[:, 2] = index, True, width
        return changed.filter(native, 1e-9)[0]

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
    expected, found = people.filter(native), narrow.filter(native)
    assert_allclose(found[0] - point.sum(axis=1) * np.log(width), expected[0], rtol=1e-11, atol=1e-8)
    for k in (1, 2, 3):  # derivatives magnify the tolerance by up to 1 / (1 - rho^2)
        assert_allclose(found[k], expected[k], rtol=1e-6, atol=1e-7 / (1 - rho**2))
    assert_allclose(found[4][point] * width, 1, rtol=1e-5)  # up to half the width times the slope of the log density
    assert_array_equal(expected[4][point | (people.width == np.inf)], 0)


@pytest.mark.parametrize("rho", [-0.99, -0.3, 0.0, 0.6, 0.95])
@pytest.mark.parametrize("misfit", [0.0, 3.0])
def test_derivatives_match_differences(native, rho, misfit):
    people = People.drawn(mixed(6, 6), [0, 1, 2, 4, 5, 6], 0.9, rho, misfit)
    _, *derivatives = people.filter(native)
    rng, step = np.random.default_rng(2), 1e-4 * (1 - rho**2)
    for name, derivative in zip(("index", "loading", "rho", "width"), derivatives, strict=True):
        value = getattr(people, name)
        direction = rng.uniform(-1, 1, np.shape(value)) * (value > 0 if name == "width" else 1)
        up, down = (replace(people, **{name: value + h * direction}).filter(native, 1e-13)[0] for h in (step, -step))
        # The difference is off by about the square of the relative step, and by the tolerance over the step.
        assert_allclose((derivative * direction).sum(axis=1), (up - down) / (2 * step), rtol=1e-6, atol=1e-6)


def test_long_sequences_without_correlation_match_one_integral(native):
    people = People.drawn(mixed(2, 600), np.arange(600), 0.5, 0.0, misfit=1.0)
    rows = people.index.ravel(), people.outcome.ravel(), np.arange(3) * 600, np.tile(np.arange(600, dtype=np.int32), 2)
    expected = native.interval_integral(*rows, people.loading, people.width.ravel(), None, 1e-11, 1)
    for rho in (0.0, 1e-14):
        found = replace(people, rho=rho).filter(native)
        for k in (0, 1, 2, -1):
            assert_allclose(found[k].ravel(), expected[k].ravel(), rtol=0, atol=1e-8)


def by_dense_quadrature(people, person):
    """A trapezoid rule over the effect, and for each period one Gauss-Legendre rule with nodes to spare."""
    nodes, weights = np.polynomial.legendre.leggauss(72)
    a = np.arange(-7, 7, 0.125)[:, None]
    mass, before = 0.125 * norm.pdf(a), np.zeros_like(a)
    for t, r in enumerate([0, *people.rho ** np.diff(people.period)]):
        cut = -people.index[person, t] - people.loading[t] * a
        ends = (cut, cut + people.width[person, t]) if people.outcome[person, t] else (-np.inf, cut)
        low, high = (np.clip(end, -7.5, 7.5) for end in ends)
        u, variance = low + (high - low) * (nodes + 1) / 2, 1 - r * r
        step = np.exp(-((u[:, :, None] - r * before[:, None]) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        mass, before = (step @ mass[:, :, None])[:, :, 0] * weights * (high - low) / 2, u
    return np.log(mass.sum())


@pytest.mark.parametrize(("sigma", "rho"), [(1.2, -0.7), (1.5, 0.2), (1.2, 0.7), (0.4, 0.9)])
def test_panels_like_real_ones_meet_each_tolerance(native, sigma, rho):
    """One person never changes, so that her effect's posterior is skewed."""
    kinds = [[BELOW] * 8, [ABOVE, BELOW] * 4, [BELOW, INTERVAL, INTERVAL, ABOVE] * 2]
    people = People.drawn(kinds, [0, 1, 2, 3, 5, 6, 7, 8], sigma, rho)
    people.index[0] = np.linspace(-0.5, 0.2, 8)
    expected = [by_dense_quadrature(people, person) for person in range(3)]
    for tolerance in (1e-4, 1e-6, 1e-8, 1e-10):  # which is an aim, and no bound
        assert_allclose(people.filter(native, tolerance)[0], expected, rtol=0, atol=5 * tolerance)


@pytest.mark.parametrize("rho", [-0.9, 0.7, 0.99])
def test_few_widths_and_many_give_the_same(native, rho):
    """Few are tabulated for sweeps, and many are left to panels."""
    people = People.drawn(mixed(240, 5)[::2], [0, 1, 2, 4, 5], 0.7, rho)
    few = replace(people, index=people.index[:6], outcome=people.outcome[:6], width=people.width[:6])
    assert len(np.unique(people.width)) > 128
    for swept, panelled in zip(few.filter(native, 1e-9), people.filter(native, 1e-9), strict=True):
        assert_allclose(swept, panelled[:6], rtol=0, atol=1e-7 / (1 - rho**2))  # as derivatives magnify the tolerance


@pytest.mark.parametrize("rho", [-0.95, -0.3, 0.0, 0.4, 0.8, 0.995])
@pytest.mark.parametrize(("sigma", "misfit"), [(0.0, 0.0), (1.0, 0.0), (0.5, 6.0)])
def test_second_derivatives_match_differences(native, rho, sigma, misfit):
    rng, period = np.random.default_rng(3), [0, 1, 2, 4, 5, 6]
    people = People.drawn(rng.integers(2, size=(5, 6)), period, sigma, rho, misfit)
    people.index[0, 2] = 40 * (2 * people.outcome[0, 2] - 1)  # a cut too far to matter
    rows = people.index.ravel(), people.outcome.ravel(), np.arange(6) * 6, np.tile(np.arange(6, dtype=np.int32), 5)
    blocks = native.filter_hessian(*rows, people.loading, np.tile(np.diff(period, prepend=0), 5), rho, 1e-9, 1)[-1]
    direction, step = rng.uniform(-1, 1, (5, 6)), 1e-4 * np.sqrt(1 - rho**2)
    up, down = (replace(people, index=people.index + h * direction).filter(native)[1] for h in (step, -step))
    found = np.einsum("pst,pt->ps", blocks.reshape(5, 6, 6), direction)
    assert_allclose(found, (up - down) / (2 * step), rtol=0, atol=1e-6 / (1 - rho**2))  # the tolerance over the step


def test_threads_change_no_bit(native):
    people = People.drawn(mixed(200, 5), [0, 1, 2, 4, 5], 0.8, 0.9, misfit=0.5)
    for one, three in zip(people.filter(native, 1e-5), people.filter(native, 1e-5, threads=3), strict=True):
        assert_array_equal(one, three)


def test_a_missing_index_spoils_only_its_person(native):
    people = People.drawn([[POINT, BELOW, INTERVAL]] * 3, [0, 1, 2], 1.0, 0.5)
    people.index[0, 0] = people.index[1, 2] = np.nan
    for values in people.filter(native):
        assert np.isnan(values[:2]).all()
        assert np.isfinite(values[2]).all()
