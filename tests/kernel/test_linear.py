"""The kernel's tall linear algebra and probit rows, against NumPy and mpmath, in every instruction set."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag


def groups(rng, count, longest):
    """The starts of `count` groups of random sizes, and then their total size."""
    return np.append(0, np.cumsum(rng.integers(1, longest + 1, count)))


@pytest.mark.parametrize(("count", "rows"), [(1, 2), (3, 7), (5, 257), (21, 9000), (4, 40_001)])
def test_products_and_factors_match_numpy(native, count, rows):
    rng = np.random.default_rng(rows)
    x = rng.normal(size=(count, rows))
    y = rng.normal(size=(2, rows))
    weights = rng.normal(size=rows)
    close = {"rtol": 0, "atol": 1e-14 * (rows + 10)}  # sums of `rows` terms of order one, in another order
    assert_allclose(native.cross(x, y, weights, 2), (x * weights) @ y.T, **close)
    assert_allclose(native.cross(x, x, None, 2), x @ x.T, **close)
    assert_allclose(native.combine(x, weights[:count], 2), weights[:count] @ x, **close)
    q, r = np.linalg.qr(x.T)
    signs = np.sign(np.diag(r))
    assert_allclose(native.triangle(x, 2), signs[:, None] * r, **close)
    native.divide(x, signs[:, None] * r, 2)
    assert_allclose(x, (q * signs).T, **close)


def test_a_cubic_in_calendar_years_is_factored_where_the_normal_equations_fail(native):
    x = np.tile(np.arange(1980.0, 2000), 50) ** np.arange(4)[:, None]
    native.divide(x, native.triangle(x, 1), 1)
    # The scaled columns have condition 1e9: reflections lose that much, and X'X would lose its square.
    assert_allclose(x @ x.T, np.eye(4), atol=1e-6)


def test_group_products_match_dense_ones(native):
    rng = np.random.default_rng(0)
    starts = groups(rng, 40, 70)
    x = rng.normal(size=(6, starts[-1]))
    values = rng.normal(size=starts[-1])
    halves = [rng.normal(size=(size, size)) for size in np.diff(starts)]
    blocks = [half + half.T for half in halves]
    stacked = np.vstack([np.pad(block, [(0, 0), (0, 70 - len(block))]) for block in blocks])
    close = {"rtol": 0, "atol": 1e-10}  # rounding in sums of up to 1e5 terms
    sums = np.add.reduceat(x * values, starts[:-1], axis=1).T
    assert_allclose(native.group_sums(x, values, starts, 2), sums, **close)
    assert_allclose(native.block_gram(x, stacked, starts, 2), x @ block_diag(*blocks) @ x.T, **close)


def test_the_number_of_threads_changes_no_bit(native):
    rng = np.random.default_rng(1)
    starts = groups(rng, 30_000, 4)
    x = rng.normal(size=(5, starts[-1]))
    values = rng.normal(size=starts[-1])
    blocks = np.ones((starts[-1], 4))
    for call in (
        lambda threads: native.triangle(x, threads),
        lambda threads: native.cross(x, x, values, threads),
        lambda threads: native.block_gram(x, blocks, starts, threads),
        lambda threads: native.probit_rows(x[0], np.sign(x[1]), x[2] ** 2, threads)[0],
    ):
        assert_array_equal(call(1), call(3))


@pytest.mark.parametrize("index", [-300, -40, -8.5, -1, 0, 0.3, 6, 30])
def test_probit_rows_keep_relative_accuracy_in_both_tails(native, index):
    with mpmath.workdps(250):
        mills = mpmath.npdf(index) / mpmath.ncdf(index)
        expected = np.array([2 * mpmath.log(mpmath.ncdf(index)), -mills, -2 * mills * (mills + index)], dtype=float)
    value, residual, curvature = native.probit_rows(np.array([-index * 1.0]), -np.ones(1), np.full(1, 2.0), 1)
    # Squaring the index, and the sum mills + index, each magnify rounding by index^2.
    assert_allclose([value, residual[0], curvature[0]], expected, rtol=2e-15 * (2 + index**2))


@pytest.mark.parametrize(
    "call",
    [
        lambda native, x: native.triangle(x[0], 1),
        lambda native, x: native.divide(x, np.eye(3), 1),
        lambda native, x: native.combine(x, np.ones(3), 1),
        lambda native, x: native.cross(x, np.ones((2, 5)), None, 1),
        lambda native, x: native.cross(x, x, np.ones(5), 1),
        lambda native, x: native.group_sums(x, x[0], np.array([0, 9, 4]), 1),
        lambda native, x: native.group_sums(x, x[0], np.array([0, 3]), 1),
        lambda native, x: native.block_gram(x, np.ones((4, 2)), np.array([0, 1, 4]), 1),
        lambda native, x: native.probit_rows(x[0], np.ones(3), x[0], 1),
    ],
)
def test_shapes_that_do_not_fit_are_refused(native, call):
    with pytest.raises(ValueError, match=r"must|shape"):
        call(native, np.ones((2, 4)))
