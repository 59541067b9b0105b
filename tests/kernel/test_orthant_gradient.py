"""Derivatives against differences, and the frozen plan that a fit uses."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import hsd
from hsd._kernel import orthant
from hsd.mvn import log_orthant


def problem(size, rows=6, scale=1.0):
    """A random index, covariance and outcome for each row."""
    rng = np.random.default_rng(size)
    root = rng.normal(size=(rows, size, size + 4))
    return scale * rng.normal(size=(rows, size)), root @ root.mT / size, rng.random((rows, size)) < 0.5


def slopes(evaluate, result, index, cov, step):
    """Analytic derivatives and five-point differences, along a random direction in the index and one in cov."""
    rng = np.random.default_rng(0)
    d_index = rng.normal(size=index.shape)
    d_cov = rng.normal(size=cov.shape) / cov.shape[-1]
    d_cov += d_cov.mT
    analytic = [(result.d_index * d_index).sum(-1), (result.d_cov * d_cov).sum((-1, -2))]
    numeric = []
    for index_step, cov_step in ((step, 0), (0, step)):
        values = [evaluate(index + k * index_step * d_index, cov + k * cov_step * d_cov).logp for k in (-2, -1, 1, 2)]
        numeric.append(np.dot([1, -8, 8, -1], values) / (12 * step))
    return np.array(analytic), np.array(numeric)


def frozen(index, cov, outcome, points=500):
    """A function of the index and covariance that integrates with the plan made for these ones."""
    plan = orthant.plan(index, cov, outcome, 1)
    rows = len(index)

    def evaluate(index, cov, gradient=False):
        points_and_keys = np.full(rows, points), np.arange(rows)
        return orthant.evaluate(index, cov, outcome, plan, *points_and_keys, gradient=gradient, threads=1)

    return evaluate


@pytest.mark.parametrize("scale", [1, 20])
@pytest.mark.parametrize("size", [1, 2, 3])
def test_deterministic_gradients(native, size, scale):
    index, cov, outcome = problem(size, 30, scale)
    result = log_orthant(index, cov, outcome, gradient=True)
    pair = slopes(lambda i, c: log_orthant(i, c, outcome), result, index, cov, 1e-4)
    np.testing.assert_allclose(*pair, rtol=1e-7, atol=1e-8)  # rounding of 1e-13 in logp, over the step
    np.testing.assert_array_equal(result.d_cov, result.d_cov.mT)


@pytest.mark.parametrize("scale", [1, 8, 60])  # the last takes the weights into logs
@pytest.mark.parametrize("size", [4, 9, 25])
def test_with_a_frozen_plan_the_gradient_is_that_of_the_estimate(native, size, scale):
    index, cov, outcome = problem(size, scale=scale)
    evaluate = frozen(index, cov, outcome)
    index = index + 0.05  # a fit moves away from where it planned
    result = evaluate(index, cov, gradient=True)
    # Phi and its inverse have nine digits, and the slopes of their errors are some hundred times larger.
    np.testing.assert_allclose(*slopes(evaluate, result, index, cov, 1e-4), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(result.logp, evaluate(index, cov).logp, rtol=1e-14)
    np.testing.assert_array_equal(result.d_cov, result.d_cov.mT)


@pytest.mark.parametrize("sizes", [(5,), (2, 1, 2), (4, 2)])
def test_the_public_gradient_also_in_covariances_that_are_zero(native, sizes):
    index, _, outcome = problem(sum(sizes), 1)
    cov = block_diag(*(problem(size, 1)[1][0] for size in sizes))[None]
    result = log_orthant(index, cov, outcome, points=100_000, gradient=True)
    pair = slopes(frozen(index, cov, outcome, 100_000), result, index, cov, 1e-4)
    np.testing.assert_allclose(*pair, rtol=0, atol=1e-3)  # two estimates on different points, each within 2e-4


def test_a_plan_is_valid_far_from_where_it_was_made():
    index, cov, outcome = problem(6)
    stale = frozen(index + 0.5, cov + 1, outcome, 50_000)(index, cov)
    fresh = log_orthant(index, cov, outcome, tol=1e-4)
    assert np.all(abs(stale.logp - fresh.logp) < 6 * np.hypot(stale.error.max(), fresh.error))


def test_a_row_depends_on_its_key_and_not_on_its_place():
    index, cov, outcome = problem(6, 40)
    points = np.arange(300, 700, 10)
    keys = np.arange(40)

    def logp(rows, seed=0):
        arrays = index[rows], cov[rows], outcome[rows]
        plan = orthant.plan(*arrays, 1)
        return orthant.evaluate(*arrays, plan, points[rows], keys[rows], seed=seed, gradient=False, threads=1).logp

    shuffled = np.random.default_rng(0).permutation(40)
    np.testing.assert_array_equal(logp(shuffled), logp(keys)[shuffled])
    assert np.all(logp(keys, seed=1) != logp(keys))


@pytest.mark.parametrize("kept", [[], [4], [0, 2, 5], [1, 2, 3, 5]])
def test_an_infinite_index_drops_its_variable_from_a_plan(kept):
    index, cov, outcome = problem(6)
    padded = index.copy()
    absent = np.setdiff1d(range(6), kept)
    padded[:, absent] = np.inf
    outcome[:, absent] = True
    whole = frozen(padded, cov, outcome)(padded, cov, gradient=True)
    short = index[:, kept], cov[:, kept][:, :, kept]
    part = frozen(*short, outcome[:, kept])(*short, gradient=True)
    np.testing.assert_array_equal(whole.logp, part.logp)
    np.testing.assert_array_equal(whole.d_index[:, kept], part.d_index)
    np.testing.assert_array_equal(whole.d_cov[:, kept][:, :, kept], part.d_cov)
    assert not whole.d_index[:, absent].any() and not whole.d_cov[:, absent].any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"order": [[0, 1, 2, 2]]}, "not a permutation"),
        ({"order": [[0, 1, 2, 4]]}, "not a permutation"),
        ({"order": [[-1, 1, 2, 3]]}, "not a permutation"),
        ({"order": [[0, 1, 2]]}, "order must have shape"),
        ({"tilt": [[0, np.nan, 0, 0]]}, "tilt must be finite"),
        ({"points": [0]}, "points must be from 1"),
        ({"points": [10**11]}, "points must be from 1"),
        ({"keys": [0, 1]}, "keys must have shape"),
    ],
)
def test_a_broken_plan_is_refused(change, message):
    parts = {"order": [[0, 1, 2, 3]], "tilt": [[0.0] * 4], "points": [100], "keys": [0]} | change
    plan = orthant.Plan(parts["order"], parts["tilt"])
    with pytest.raises(hsd.InputError, match=message):
        orthant.evaluate(*problem(4, 1), plan, parts["points"], parts["keys"], gradient=False, threads=1)
