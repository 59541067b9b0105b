"""Awkward and extreme input: the right value or a clear error."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import hsd
from hsd.mvn import log_orthant

INDEX = np.array([0.5, -0.25, 1.0, 0.125, -1.5])
COV = 1 + 0.5 ** abs(np.subtract.outer(range(5), range(5)))


def changed(array, position, value):
    """A copy of the array, with this value at this position."""
    array = np.array(array)
    array[position] = value
    return array


@pytest.mark.parametrize(("size", "position"), [(size, t) for size in (1, 2, 3, 4, 5) for t in range(size)])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_infinite_index_in_any_position(size, position, sign):
    index = changed(INDEX[:size], position, sign * np.inf)
    cov = COV[:size, :size]
    outcome = changed([True] * size, position, sign > 0)
    others = np.arange(size) != position
    certain = log_orthant(index, cov, outcome, tol=1e-5, gradient=True)
    without = log_orthant(index[others], cov[np.ix_(others, others)], tol=1e-5)
    assert certain.logp == pytest.approx(without.logp, abs=3e-5 if size == 5 else 0)  # other shifts
    assert certain.d_index[position] == 0 and np.isfinite(certain.d_cov).all()

    impossible = log_orthant(index, cov, ~outcome, gradient=True)
    assert (impossible.logp, impossible.error) == (-np.inf, 0)
    assert np.isnan(impossible.d_index).all() and np.isnan(impossible.d_cov).all()


def test_ten_independent_limits_of_minus_fifteen(native):
    result = log_orthant(np.full(10, -15), np.eye(10))
    assert result.logp == pytest.approx(10 * special.log_ndtr(-15), rel=1e-15)


def test_empty_input():
    result = log_orthant(np.empty((0, 5)), COV, gradient=True)
    assert [a.shape for a in vars(result).values()] == [(0,), (0,), (0, 5), (0, 5, 5)]
    assert log_orthant([], np.empty((0, 0))).logp == 0


def test_the_leading_axis_comes_from_any_argument():
    single = log_orthant(INDEX, COV, gradient=True)
    assert [np.shape(a) for a in vars(single).values()] == [(), (), (5,), (5, 5)]
    for arguments in (([INDEX] * 2, COV), (INDEX, [COV] * 2), (INDEX, COV, np.ones((2, 5)))):
        result = log_orthant(*arguments)
        assert result.logp.shape == (2,) and result.logp[0] == single.logp and result.d_index is None


@pytest.mark.parametrize(
    "convert",
    [
        np.float32,
        np.longdouble,
        np.asfortranarray,
        np.ndarray.tolist,
        pd.DataFrame,
        lambda a: pd.DataFrame(a).convert_dtypes(),
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a[::-1], 2, axis=1)[::-1, ::2],
    ],
)
def test_any_layout_gives_the_same_bits(convert):
    arrays = np.array([INDEX, INDEX[::-1]]), COV, np.array([[1, 0, 1, 1, 0], [0, 0, 1, 0, 1]])
    np.testing.assert_array_equal(log_orthant(*map(convert, arrays)).logp, log_orthant(*arrays).logp)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"index": changed(INDEX, 3, np.nan)}, "index is NaN in row 0, column 3"),
        ({"index": [None, 0, 0, 0, 0]}, "index is NaN in row 0, column 0"),
        ({"index": np.ma.masked_less(INDEX, 0)}, "index has masked values"),
        ({"index": INDEX + 1j}, "real numbers"),
        ({"index": INDEX.astype(str)}, "real numbers"),
        ({"index": [[0, 1], [0]]}, "real numbers"),
        ({"index": 0.0}, r"index must have shape \(T,\) or \(N, T\)"),
        ({"index": INDEX[:4]}, "shapes do not agree"),
        ({"index": changed(INDEX, 0, -1e300)}, "million standard deviations"),
        ({"index": [INDEX] * 2, "cov": [COV] * 3}, "shapes do not agree"),
        ({"cov": COV[:, :4]}, "shapes do not agree"),
        ({"cov": np.ones(5)}, "cov must have shape"),
        ({"cov": changed(COV, (1, 2), np.nan)}, r"cov must be finite, but has nan at \(1, 2\)"),
        ({"cov": changed(COV, (0, 0), np.inf)}, "cov must be finite"),
        ({"cov": changed(COV, (2, 2), 0)}, "variance 2 is 0"),
        ({"cov": np.ones((5, 5))}, "not positive definite"),
        ({"cov": np.eye(5) - 0.2}, "not positive definite"),  # singular, but for rounding
        ({"cov": [COV, np.eye(5) - 0.3]}, r"cov\[1\] is not positive definite"),
        ({"cov": np.linalg.cholesky(COV)}, "not symmetric.*not a factor"),
        ({"outcome": [1, 2, 1, 2, 1]}, "other than 0 and 1, such as 2"),
        ({"outcome": [1, np.nan, 1, 0, 1]}, "other than 0 and 1, such as nan"),
        ({"outcome": [1, 0]}, "shapes do not agree"),
        *(({"tol": tol}, "tol must be") for tol in (0, -1, np.nan, np.inf, "1e-3", None)),
        *(({"points": points}, "points must be") for points in (0, 1.5, np.inf, 10**11, True)),
        *(({"seed": seed}, "seed must be") for seed in (-1, 2**64, None)),
        *(({"threads": threads}, "threads must be") for threads in (0, -1, 1.5, True)),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(hsd.InputError, match=message):
        log_orthant(**{"index": INDEX, "cov": COV} | change)


@pytest.mark.parametrize(
    ("shape", "message"), [((10**5, 101), "at most 100 dimensions, not 101"), ((10**9, 100), "Pass fewer rows")]
)
def test_a_limit_is_refused_before_anything_is_allocated(shape, message):
    index = np.broadcast_to(np.float32(0), shape)
    cov = np.eye(shape[1])
    tracemalloc.start()
    try:
        with pytest.raises(hsd.InputError, match=message):
            log_orthant(index, cov, gradient=True)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def leading_term(index, cov):
    """Minus half the squared distance to the orthant, which log P approaches far in the tail."""
    root = np.linalg.cholesky(cov)
    weights = optimize.nnls(root.T, -np.linalg.solve(root, index))[0]
    return weights @ index + weights @ cov @ weights / 2


@pytest.mark.parametrize(
    ("index", "loadings"),
    [
        ([126313.671, -191391.683], [0.9999995, -0.9999995]),
        ([-107565.925, -213185.862], [0.9999994, 0.9999994]),
        ([-160329.537, -2159.217], [1 - 1e-11, 1 - 1e-11]),
        ([-18291.415, -169.173, -80613.644], [0.95, 0.3, 0.95]),
        ([-190747.01, -32520.762, 38454.887], [0.8, 0.5, -0.8]),
        ([-279307.651, -187336.335, 142819.887], [0.9999995] * 3),
    ],
)
def test_a_peak_far_narrower_than_the_range_of_integration(native, index, loadings):
    cov = np.outer(loadings, loadings) + np.diag(1 - np.square(loadings))
    # The next term is some tens, against 1e9 or more.
    assert log_orthant(index, cov).logp == pytest.approx(leading_term(np.array(index), cov), rel=1e-7)


def test_a_peak_amid_exponents_that_rounding_swamps(native):
    index = np.array([1e6, 0.8433, -0.5654])
    cov = 1 - 2e-11 * (1 - np.eye(3))
    for shift in range(3):
        assert log_orthant(np.roll(index, shift), cov).logp == pytest.approx(special.log_ndtr(-0.5654), rel=1e-10)


def test_a_gradient_that_rounding_would_ruin_is_refused():
    with pytest.raises(hsd.InputError, match="rounding leaves nothing of its gradient"):
        log_orthant([-1e5, -1e5], [[1, -0.9999], [-0.9999, 1]], gradient=True)


def test_an_estimate_that_rests_on_a_few_points_is_reported():
    root = np.random.default_rng(0).normal(size=(100, 50))
    with pytest.warns(hsd.HsdWarning, match="a few points carry nearly all the weight"):
        log_orthant(np.zeros((5, 100)), root @ root.T + 1e-6 * np.eye(100), points=30)


def extreme_problem(rng):
    """A random index of any magnitude, and a correlation matrix that may be nearly singular."""
    size = rng.choice([2, 3, 4, 5, 8])
    root = rng.normal(size=(size, rng.integers(1, size + 2)))
    cov = root @ root.T + 10 ** rng.uniform(-8, 0) * np.eye(size)
    sd = np.sqrt(np.diag(cov))
    index = rng.normal(size=size) * 10 ** rng.choice([-300, 0, 0, 1, 2, 4.5])
    index[0] = rng.choice([index[0], index[0], 0, np.inf, 1e300, 1e14, 38, -38])
    return index, cov / np.outer(sd, sd)


def test_extreme_problems_obey_the_bounds_and_ignore_the_order(native):
    rng = np.random.default_rng(0)
    for _ in range(150):
        index, corr = extreme_problem(rng)
        with warnings.catch_warnings(record=True, action="always") as caught:
            forward = log_orthant(index, corr, points=2000)
            backward = log_orthant(index[::-1], corr[::-1, ::-1], points=2000, seed=1)
        assert -np.inf < forward.logp <= 0
        # Rounding grows with the condition number. Four shifts give the errors heavy tails.
        slack = 1e-7 * max(1, -forward.logp) + 12 * np.hypot(forward.error, backward.error)
        assert forward.logp <= special.log_ndtr(index.min()) + slack
        assert caught or forward.logp == pytest.approx(backward.logp, abs=slack)
