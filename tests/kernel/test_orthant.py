"""log_orthant against closed forms, high-precision integrals and R's mvtnorm."""

import functools
import itertools
import pickle
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import hsd
from hsd.mvn import log_orthant

mp = mpmath.mp.clone()
mp.dps = 25
MVTNORM = pd.read_csv(Path(__file__).parent / "data" / "mvtnorm.csv", comment="#")


def random_cov(rng, size):
    root = rng.normal(size=(size, size + 3))
    return root @ root.T / size


def factor_cov(loadings):
    """The correlation matrix of variables with these loadings on one factor."""
    return np.outer(loadings, loadings) + np.diag(1 - np.square(loadings))


def one_factor(index, loadings):
    """log P under `factor_cov`, by the trapezoid rule around the mode of a log-concave integrand.

    Its curvature is at least 1, so 12 on either side holds all of it, and the step is far below any width used here.
    """

    def log_integrand(a):
        limits = (index + np.multiply.outer(a, loadings)) / np.sqrt(1 - np.square(loadings))
        return stats.norm.logpdf(a) + special.log_ndtr(limits).sum(-1)

    grid = optimize.minimize_scalar(lambda a: -log_integrand(a)).x + np.arange(-6000, 6001) * 0.002
    return special.logsumexp(log_integrand(grid)) + np.log(0.002)


@functools.cache
def bivariate(h, k, r):
    """log P(x < h, y < k) at correlation r, integrated over x in pieces that shrink towards h and y's cliff."""
    h, k, r = map(mp.mpf, (h, k, r))
    sd = mp.sqrt(1 - r * r)
    cuts = set()
    for centre, power in itertools.product((h, k / r), range(-8, 3, 2)):
        cuts |= {centre - 4.0**power, centre + 4.0**power}

    def integrand(x):
        return mp.npdf(x) * mp.ncdf((k - r * x) / sd)

    cuts = [*sorted(x for x in cuts if x < h), h]
    top = max(map(integrand, cuts))  # mpmath's tolerance is absolute
    return float(mp.log(top * mp.quad(lambda x: integrand(x) / top, cuts)))


@pytest.mark.parametrize(
    "case",
    [
        (0.3, -0.4, 0.5),
        (1.0, 2.0, -0.2),
        (-30.0, -29.0, 0.7),
        (-6.0, -6.0, 0.999999),
        (-3.0, 12.0, -0.6),  # the second variable never binds
        (-4.0, -3.0, -0.9),  # the path from a correlation of 0 cancels
        (-2.0, 2.5, -0.9999),
        (-2.0, 2.0001, -0.999999),  # so does Phi(h) - Phi(-k)
    ],
)
def test_two_dimensions_against_mpmath(native, case):
    h, k, r = case
    result = log_orthant([h, k], [[1, r], [r, 1]])
    assert result.logp == pytest.approx(bivariate(*case), rel=1e-12)  # the accuracy that the docs state
    assert result.error == 0


def test_arcsine_formulas_at_the_origin(native):
    rng = np.random.default_rng(0)
    for size, constant in ((2, 1 / 4), (3, 1 / 8)):
        corr = np.array([np.corrcoef(rng.normal(size=(size, size + 2))) for _ in range(200)])
        exact = constant + np.arcsin(np.triu(corr, 1)).sum((1, 2)) / (2 ** (size - 1) * np.pi)
        # Absolute, because the formula itself cancels.
        np.testing.assert_allclose(np.exp(log_orthant(np.zeros(size), corr).logp), exact, rtol=0, atol=1e-13)


@pytest.mark.parametrize("scale", [1, 5, 40])
def test_three_dimensions_keep_relative_accuracy_in_the_tails(native, scale):
    rng = np.random.default_rng(scale)
    for _ in range(25):
        index = scale * (rng.normal(size=3) - 0.5)
        loadings = np.tanh(rng.uniform(-3.5, 3.5, 3))
        exact = one_factor(index, loadings)
        assert log_orthant(index, factor_cov(loadings)).logp == pytest.approx(exact, rel=1e-10, abs=1e-10)


@pytest.mark.parametrize("size", [4, 9, 30, 100])
def test_correlations_of_one_half(native, size):
    result = log_orthant(np.zeros(size), 0.5 + 0.5 * np.eye(size), tol=2e-3)
    assert 0 < 3 * result.error <= 2e-3
    assert result.logp == pytest.approx(-np.log(size + 1), abs=4e-3)  # six standard errors or more


def test_a_random_walk_stays_positive_as_sparre_andersen_says(native):
    steps = np.arange(1, 13)
    exact = np.log(special.comb(24, 12) / 4**12)
    assert log_orthant(np.zeros(12), np.minimum.outer(steps, steps), tol=1e-4).logp == pytest.approx(exact, abs=2e-4)


@pytest.mark.parametrize("centre", [3, 0, -5, -25, -60, -1000])  # below -30 the weights are kept in logs
@pytest.mark.parametrize("size", [4, 12])
def test_genz_from_the_centre_to_the_far_tail(native, size, centre):
    rng = np.random.default_rng(size)
    index = centre + rng.normal(size=size)
    loadings = rng.uniform(-0.95, 0.95, size)
    result = log_orthant(index, factor_cov(loadings), tol=1e-4)
    assert result.logp == pytest.approx(one_factor(index, loadings), abs=2e-4)  # six standard errors or more


@pytest.mark.parametrize("row", list(MVTNORM.itertuples()), ids=lambda row: str(row.Index))
def test_general_covariances_against_mvtnorm(native, row):
    index, cov, outcome = (np.array(text.split(), dtype=float) for text in (row.index, row.cov, row.outcome))
    result = log_orthant(index, cov.reshape(len(index), -1), outcome, tol=1e-4)
    # R states about three standard errors, and prints 15 digits.
    assert result.logp == pytest.approx(row.logp, abs=2 * row.error + 6 * result.error + 1e-13)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7])
def test_the_patterns_sum_to_one(native, size):
    rng = np.random.default_rng(size)
    patterns = list(itertools.product([0, 1], repeat=size))
    result = log_orthant(rng.normal(size=size), random_cov(rng, size), patterns, gradient=True, tol=3e-4)
    p = np.exp(result.logp)
    assert p.sum() == pytest.approx(1, abs=1e-13 + 5 * np.linalg.norm(p * result.error))
    # The derivatives of a constant vanish. Simulated ones have some ten times the error of the value.
    for derivative in (p @ result.d_index, np.tensordot(p, result.d_cov, 1)):
        assert abs(derivative).max() < (1e-12 if size <= 3 else 2e-3)


@pytest.mark.parametrize("options", [{"tol": 1e-3}, {"points": 2000}])
def test_the_standard_error_is_honest_and_rows_are_independent(options):
    index = np.linspace(-1, 1, 8)
    loadings = np.linspace(-0.6, 0.9, 8)
    result = log_orthant(np.tile(index, (1000, 1)), factor_cov(loadings), **options)
    miss = result.logp - one_factor(index, loadings)
    assert np.mean(miss**2) / np.mean(result.error**2) == pytest.approx(1, abs=0.25)  # five times its sampling error
    assert abs(miss.mean()) < 4 * miss.std() / np.sqrt(1000)
    assert np.mean(abs(miss) < 1e-3) > 0.98


def test_the_error_falls_much_faster_than_by_monte_carlo():
    index = np.linspace(-1, 1, 6)
    loadings = np.linspace(0.5, 0.9, 6)
    exact = one_factor(index, loadings)
    rows = np.tile(index, (30, 1))
    coarse, fine = (np.std(log_orthant(rows, factor_cov(loadings), points=n).logp - exact) for n in (400, 40_000))
    assert coarse / fine > 40  # Monte Carlo would give 10


def test_independent_blocks_are_integrated_apart(native):
    rng = np.random.default_rng(0)
    index = rng.normal(size=6)
    cov = np.zeros((6, 6))
    blocks = ([0, 3, 5], [1, 4], [2])
    for block in blocks:
        cov[np.ix_(block, block)] = random_cov(rng, len(block))
    result = log_orthant(index, cov)
    assert result.error == 0
    by_block = [log_orthant(index[block], cov[np.ix_(block, block)]).logp for block in blocks]
    assert result.logp == pytest.approx(sum(by_block), rel=1e-14)


@pytest.mark.parametrize("size", [3, 6])
def test_units_and_signs_do_not_matter(size):
    rng = np.random.default_rng(size)
    index = rng.normal(size=size)
    cov = random_cov(rng, size)
    units = 10 ** rng.uniform(-100, 100, size) * np.resize([1, -1], size)
    scaled = log_orthant(index * units, cov * np.outer(units, units), units > 0, points=500)
    assert scaled.logp == pytest.approx(log_orthant(index, cov, points=500).logp, rel=1e-12)  # the same points


def test_the_seed_chooses_the_shifts():
    first, again, other = (log_orthant(np.zeros(5), 1 + np.eye(5), seed=seed).logp for seed in (1, 1, 2**64 - 1))
    assert first == again != other


def test_a_tolerance_out_of_reach_is_reported():
    with pytest.warns(hsd.HsdWarning, match="tol=1e-12 was not reached .* 1 of 1 rows"):
        result = log_orthant(np.zeros(4), 1 + np.eye(4), tol=1e-12)
    assert result.logp == pytest.approx(-np.log(5), abs=6 * result.error)


def test_points_beyond_the_largest_lattice():
    result = log_orthant(np.zeros(4), 1 + np.eye(4), points=9_000_000)
    assert result.logp == pytest.approx(-np.log(5), abs=1e-6)  # the error is about 1 / points


def test_results_pickle():
    result = log_orthant(np.zeros((2, 4)), 1 + np.eye(4), gradient=True)
    np.testing.assert_equal(vars(pickle.loads(pickle.dumps(result))), vars(result))
