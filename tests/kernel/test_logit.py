"""The multinomial logit's kernel, against dense grids, mpmath and differences, in every instruction set."""

import _thread
import threading
import time
from dataclasses import replace
from functools import cache

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hsd import InputError
from kernel.logit_tools import Panel, draw_panel, mixture, on_grid

FIELDS = ("logp", "d_index", "d_loading")


def with_stayer(panel, state=0):
    """The panel with a last person who never leaves one state, and so has a skewed posterior."""
    states = panel.state.copy()
    states[panel.person(len(panel.weights) - 1)] = state
    return replace(panel, state=states)


def one_person(index, state, slot=None):
    """A panel of one person without regressors."""
    count = len(state)
    slot = np.zeros(count, np.int32) if slot is None else np.array(slot, np.int32)
    index = np.array(index, float)
    return Panel(index, np.array(state), np.array([0, count]), slot, np.zeros((0, count)), np.zeros((0, 0)), np.ones(1))


def assert_matches(integral, panel, references, tolerance):
    """Log probabilities are within the tolerance. A derivative's error is the integral's times a frequency, which is a
    few units for an index, and for a loading also times z, which reaches 8."""
    for number, reference in enumerate(references):
        rounding = 1e-14 * (10 + abs(reference.logp))
        assert abs(integral.logp[number] - reference.logp) < tolerance + rounding
        error = {"rtol": 10 * rounding, "atol": 5 * tolerance + rounding}
        assert_allclose(integral.d_index[:, panel.person(number)], reference.d_index, **error)
        error["atol"] *= 8
        assert_allclose(integral.d_loading[number], reference.d_loading, **error)


# Loadings, people's lengths, and the steps of a grid on which halving them changes less than 1e-12.
CASES = {
    "one effect": ([[[1.7]]], [1, 2, 9, 40], 0.02),
    "a deviation of 100": ([[[-100.0]]], [1, 5, 20], 0.002),
    "one factor for three states": ([[[2.0], [-1.0], [0.5]], [[0.3], [4.0], [0.0]]], [1, 6, 12], 0.02),
    "1,000 rows": ([[[3.0]]], [1000, 1000], 0.01),
    "two effects": ([[[2.0, 0.0], [1.05, 1.07]]], [1, 3, 6, 8], 0.1),
    "a correlation of 1": ([[[2.0, 0.0], [3.0, 0.0]]], [2, 7, 7], (0.04, 0.5)),
    "a correlation near -1": ([[[2.0, 0.0], [-3.0, 0.03]]], [2, 7, 7], (0.03, 0.4)),
    "a singular matrix that is not triangular": ([[[1.0, -1.0], [0.5, -0.5]]], [3, 8], 0.12),
    "a large initial loading": ([[[0.3, 0.0], [0.1, 0.3]], [[15.0, 0.0], [0.5, 0.5]]], [6, 6], (0.015, 0.3)),
    "more dimensions than effects": ([[[1.0, 0.5]], [[-0.5, 2.0]]], [5, 8], 0.12),
    "three effects": ([[[0.9, 0.0, 0.0], [0.5, 0.7, 0.0], [-0.2, 0.2, 0.6]]], [1, 3], 0.36),
    "no loadings to speak of": ([[[0.0, 0.0], [0.0, 0.0]]], [1, 4], 0.5),
}


@cache
def solved(name):
    """A case's panel, its loadings and each person's results on the grid."""
    loadings, lengths, steps = CASES[name]
    loadings = np.array(loadings)
    panel = with_stayer(draw_panel(np.random.default_rng(1), lengths, loadings))
    return panel, loadings, [on_grid(panel, number, loadings, steps, 9.5) for number in range(len(lengths))]


@pytest.mark.parametrize("name", CASES)
def test_the_integral_meets_its_tolerance(native, name):
    panel, loadings, references = solved(name)
    for tolerance in (1e-4, 1e-6, 1e-8, 1e-11):
        assert_matches(panel.integral(native, loadings, tolerance), panel, references, tolerance)


def test_the_tightest_tolerance_matches_mpmath(native):
    index = [0.5, -1.0, 2.0]
    with mpmath.workdps(25):

        def integrand(z):
            return mpmath.npdf(z) / mpmath.fprod(1 + mpmath.exp(-level - 3 * z) for level in index)

        expected = float(mpmath.log(mpmath.quad(integrand, mpmath.linspace(-10, 10, 11))))
    integral = one_person([index], [1, 1, 1]).integral(native, np.array([[[3.0]]]), 1e-14)
    assert abs(integral.logp[0] - expected) < 1e-14


@pytest.mark.parametrize(("states", "deviation", "tolerance"), [(2, 30, 1e-8), (3, 15, 1e-4)])
def test_large_exchangeable_effects_make_all_states_equally_likely(native, states, deviation, tolerance):
    # Differences from the base of independent effects, one for each state.
    loadings = deviation * np.linalg.cholesky((np.eye(states) + 1) / 2)[None]
    for state in (0, states):
        integral = one_person(np.zeros((states, 1)), [state]).integral(native, loadings, tolerance)
        assert abs(integral.logp[0] + np.log(states + 1)) < tolerance


@pytest.mark.parametrize(("size", "deviation"), [(40, 1), (700, 2), (700, 100), (5000, 30)])
def test_extreme_indices_neither_overflow_nor_lose_accuracy(native, size, deviation):
    panel = one_person(size * np.array([[1, -1, 0.5, -1], [-1, 1, 0.4, -1]]), [0, 2, 1, 1])
    loadings = deviation * np.array([[[1.0], [0.5]]])
    reference = on_grid(panel, 0, loadings, 0.2 / max(deviation, 2), reach=45)
    # Each term of log f is as large as the index, and rounds accordingly.
    assert_matches(panel.integral(native, loadings, 1e-9), panel, [reference], 1e-9)


def test_an_index_far_on_the_wrong_side_has_a_closed_form(native):
    # The probability is E exp(index + effect), to a relative exp(-40 + 1.5 sd^2).
    for loadings, expected in [(np.array([[[1.0]]]), -39.5), (np.zeros((1, 1, 0)), -40)]:
        assert abs(one_person([[-40]], [1]).integral(native, loadings, 1e-13).logp[0] - expected) < 1e-13


def test_a_group_of_100000_rows_does_not_underflow(native):
    rng = np.random.default_rng(2)
    loadings = np.array([[[1.0]]])
    panel = draw_panel(rng, [100_000], np.zeros((1, 1, 1)))
    reference = on_grid(panel, 0, loadings, 0.005, reach=0.1)  # the posterior has a deviation of 0.007, around 0
    integral = panel.hessian(native, loadings, 1e-8)
    assert abs(integral.logp[0] - reference.logp) < 1e-8
    assert_allclose(integral.d_index, reference.d_index, atol=1e-8)
    assert np.isfinite(integral.hessian).all()


@pytest.mark.parametrize("column", [1e-5, -1e-12])
def test_the_derivative_by_a_tiny_column_keeps_its_relative_accuracy(native, column):
    def loadings_with(size):
        return np.array([[[2.0, 0.0], [1.0, size]], [[1.0, 0.0], [3.0, 2 * size]]])

    panel = with_stayer(draw_panel(np.random.default_rng(3), [1, 6, 30, 6], loadings_with(0)))
    # The derivative is odd in the column, so at 1e-3 its ratio to the column is within about 1e-5 of the limit.
    references = [on_grid(panel, number, loadings_with(1e-3), (0.04, 0.5)) for number in range(4)]
    expected = np.array([reference.d_loading[..., 1] for reference in references]) / 1e-3
    for tolerance, allowed in [(1e-4, 1e-2), (1e-6, 1e-3)]:
        ratio = panel.integral(native, loadings_with(column), tolerance).d_loading[..., 1] / column
        assert_allclose(ratio, expected, atol=allowed * np.abs(expected).max())


@pytest.mark.parametrize(
    ("shape", "regressors"),
    [
        ((1, 1, 1), (2, 0)),
        ((2, 2, 2), (3, 2)),
        ((2, 3, 1), (9, 1)),
        ((2, 2, 1), (0, 0)),
        ((2, 1, 2), (1, 0)),
        ((1, 3, 3), (1, 0)),
        ((2, 7, 0), (5, 2)),
    ],
)
def test_the_hessian_matches_differences_of_the_gradient(native, shape, regressors):
    rng = np.random.default_rng(4)
    loadings = 0.7 * rng.normal(size=shape)
    lengths = [1, 2, 5, 27] if shape[2] < 3 else [2, 5]  # short and long people take different ways
    panel = draw_panel(rng, lengths, loadings, regressors)
    hessian = panel.hessian(native, loadings, 1e-8).hessian
    assert_array_equal(hessian, hessian.T)
    for direction in rng.normal(size=(2, len(hessian))):
        step = 1e-5 * direction
        expected = (panel.gradient(native, loadings, step) - panel.gradient(native, loadings, -step)) / 2e-5
        scale = np.abs(expected).max()
        assert_allclose(hessian @ direction, expected, atol=1e-5 * scale)  # what a tight tolerance promises
        assert_allclose(panel.hessian(native, loadings, 1e-4).hessian @ direction, expected, atol=1e-2 * scale)


@pytest.mark.parametrize(("deviation", "length"), [(30.0, 1), (2.0, 1000)])
def test_the_hessian_by_a_constant_survives_large_effects_and_long_people(native, deviation, length):
    loadings = np.array([[[deviation]]])
    panel = draw_panel(np.random.default_rng(5), [length] * 5, loadings)
    panel = replace(panel, main=np.ones((1, 5 * length)))
    exact = panel.hessian(native, loadings, 1e-13).hessian
    assert_allclose(panel.hessian(native, loadings, 1e-4).hessian, exact, atol=1e-2 * np.abs(exact).max())


def test_the_hessian_comes_with_the_same_integral(native):
    panel, loadings, _ = solved("a large initial loading")
    plain = panel.integral(native, loadings, 1e-6)
    with_hessian = panel.hessian(native, loadings, 1e-6)
    for field in FIELDS:
        assert_allclose(getattr(with_hessian, field), getattr(plain, field), rtol=0, atol=1e-14)  # the same nodes


@pytest.mark.parametrize("states", [1, 4, 7])
def test_the_pooled_logit_matches_numpy(native, states):
    loadings = np.zeros((2, states, 0))
    panel = draw_panel(np.random.default_rng(6), [1, 1, 600, 3, 1], loadings)
    panel.index[:, 5:9] *= 800
    integral = panel.integral(native, loadings, 1e-8)
    assert integral.d_loading.shape == (5, 2, states, 0)
    for number in range(5):
        reference = mixture(panel, number, np.zeros((2, states, 1)), np.zeros(1))
        assert_allclose(integral.logp[number], reference.logp, rtol=1e-14, atol=1e-15)  # rounding
        assert_allclose(integral.d_index[:, panel.person(number)], reference.d_index, atol=1e-12)


@pytest.mark.parametrize("dimensions", [0, 1])
def test_the_hessian_of_many_people_is_the_sum_of_two_halves(native, dimensions):
    rng = np.random.default_rng(7)
    loadings = rng.normal(size=(2, 2, dimensions))
    panel = draw_panel(rng, rng.integers(1, 14, 1500), loadings)
    row = panel.starts[700]
    initial_row = panel.slot[:row].sum()
    total = 0
    for people, rows, initial_rows, starts in [
        (slice(700), slice(row), slice(initial_row), panel.starts[:701]),
        (slice(700, None), slice(row, None), slice(initial_row, None), panel.starts[700:] - row),
    ]:
        by_row = (panel.index[:, rows], panel.state[rows], starts, panel.slot[rows], panel.main[:, rows])
        half = Panel(*by_row, panel.initial[:, initial_rows], panel.weights[people])
        total += half.hessian(native, loadings, 1e-4).hessian
    assert_allclose(panel.hessian(native, loadings, 1e-4).hessian, total, atol=1e-9)  # 10,000 terms in another order


@pytest.mark.parametrize(("states", "count", "spread"), [(1, 1, 1), (2, 3, 2), (7, 20, 2), (3, 9, 60), (2, 2, 500)])
def test_mass_points_match_numpy(native, states, count, spread):
    rng = np.random.default_rng(8)
    panel = draw_panel(rng, [1, 4, 50], np.zeros((2, states, 0)))
    locations = spread * rng.normal(size=(2, states, count))
    weights = rng.uniform(0.1, 1, count)
    result = native.logit_mass_points(panel.rows(native), locations, weights, 1)
    close = {"rtol": 1e-12 * spread, "atol": 1e-12 * spread}  # rounding in sums of 50 terms as large as the locations
    for number in range(3):
        reference = mixture(panel, number, locations, np.log(weights))
        assert_allclose(result.logp[number], reference.logp, **close)
        assert_allclose(result.d_index[:, panel.person(number)], reference.d_index, **close)
        assert_allclose(result.d_location[number], reference.d_effect, **close)
        assert_allclose(result.d_weight[number], reference.d_weight, **close)


def test_a_mass_point_without_weight_does_not_hide_the_others(native):
    rows = one_person(np.zeros((1, 100)), [1] * 100).rows(native)
    result = native.logit_mass_points(rows, np.array([[[-30.0, 30.0]]]), np.array([1.0, 0.0]), 1)
    assert_allclose(result.logp, -3000, rtol=1e-14)
    assert_allclose(result.d_index, 1, rtol=1e-12)


@pytest.mark.parametrize("dimensions", [0, 2])
def test_threads_do_not_change_a_bit(native, dimensions):
    rng = np.random.default_rng(9)
    loadings = rng.normal(size=(2, 2, dimensions))
    panel = draw_panel(rng, rng.integers(1, 14, 1500), loadings)
    one, three = (panel.hessian(native, loadings, 1e-4, threads) for threads in (1, 3))
    for field in (*FIELDS, "hessian"):
        assert_array_equal(getattr(one, field), getattr(three, field))
    points = (panel.rows(native), rng.normal(size=(2, 2, 3)), np.ones(3))
    assert_array_equal(native.logit_mass_points(*points, 1).d_location, native.logit_mass_points(*points, 3).d_location)


@pytest.mark.parametrize("dimensions", [0, 2])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_an_index_that_is_not_finite_spoils_its_person_alone(native, dimensions, value):
    loadings = np.ones((1, 2, dimensions))
    panel = draw_panel(np.random.default_rng(10), [3, 3, 3], loadings)
    panel.index[0, 4] = value
    integral = panel.hessian(native, loadings, 1e-6)
    points = native.logit_mass_points(panel.rows(native), np.ones((1, 2, 2)), np.ones(2), 1)
    for result in (integral, points):
        assert_array_equal(np.isnan(result.logp), [False, True, False])
        assert_array_equal(np.isnan(result.d_index), np.tile(np.repeat([False, True, False], 3), (2, 1)))
    assert np.isnan(integral.hessian).all()
    panel.weights[1] = 0
    assert np.isfinite(panel.hessian(native, loadings, 1e-6).hessian).all()


@pytest.mark.parametrize("loadings", [1000 * np.eye(3), 1e9 * np.eye(1), 1e200 * np.eye(2)])
def test_a_person_beyond_the_budget_gets_nan(native, loadings):
    integral = one_person(np.zeros((len(loadings), 3)), [0, 0, 0]).integral(native, loadings[None], 1e-8)
    for field in FIELDS:
        assert np.isnan(getattr(integral, field)).all()


def test_a_panel_may_be_empty(native):
    rows = native.StateRows(np.zeros((2, 0)), np.zeros(0, int), np.zeros(1, int), None)
    integral = native.logit_hessian(rows, np.ones((1, 2, 1)), np.zeros((1, 0)), np.zeros(0), np.zeros(0), 1e-6, 2)
    assert_array_equal(integral.hessian, np.zeros((4, 4)))


def test_ctrl_c_stops_a_long_integral(native):
    panel = one_person(np.zeros((3, 1000)), [0] * 1000)  # which would take a minute
    timer = threading.Timer(0.05, _thread.interrupt_main)
    start = time.monotonic()
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        panel.integral(native, 15 * np.eye(3)[None], 1e-8)
    assert time.monotonic() - start < 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"index": np.zeros(4)}, "index must have shape"),
        ({"index": np.zeros((8, 4)), "loadings": np.zeros((2, 8, 0))}, "index must hold from 1 to 7"),
        ({"index": np.zeros((4, 4)), "loadings": np.zeros((2, 4, 1))}, "loadings may have columns only for up to 3"),
        ({"state": np.zeros(3, int)}, "state must have shape"),
        ({"state": np.array([0, 3, 0, 0])}, "state must lie between 0 and 2, but is 3 in row 1"),
        ({"state": np.array([0, 0, -1, 0])}, "state must lie between"),
        ({"starts": np.array([0, 3])}, "starts must run from 0"),
        ({"slot": np.array([0, 2, 0, 0], np.int32)}, "slot must lie between 0 and 1"),
        ({"loadings": np.ones((1, 2, 1))}, "slot must lie between 0 and 0"),
        ({"loadings": np.ones((3, 2, 1))}, "1 or 2 slots"),
        ({"loadings": np.ones((2, 1, 1))}, "loadings must have shape"),
        ({"loadings": np.ones((2, 2, 4))}, "loadings may have at most 3 columns"),
        ({"loadings": np.full((2, 2, 1), np.inf)}, "loadings must be finite"),
        ({"main": np.ones((1, 3))}, "main must have shape"),
        ({"initial": np.ones((1, 2))}, "initial must have an entry for each of the 1 rows"),
        ({"weights": np.ones(2)}, "weights must have shape"),
        ({"weights": np.array([np.nan])}, "weights must be finite"),
        ({"tolerance": 0.0}, "tolerance must lie between"),
    ],
)
def test_bad_arguments_are_refused_by_name(native, changes, message):
    fields = {"loadings": np.ones((2, 2, 1)), "tolerance": 1e-6} | changes
    loadings = fields.pop("loadings")
    tolerance = fields.pop("tolerance")
    panel = replace(one_person(np.zeros((2, 4)), [0, 1, 2, 0], [1, 0, 0, 0]), **fields)
    with pytest.raises(InputError, match=message):
        panel.hessian(native, loadings, tolerance)


@pytest.mark.parametrize(
    ("locations", "weights", "message"),
    [
        (np.ones((1, 2, 2)), np.ones(2), "locations must have shape"),
        (np.ones((1, 1, 2)), np.ones(3), "weights must have shape"),
        (np.ones((1, 1, 21)), np.ones(21), "from 1 to 20 mass points"),
        (np.full((1, 1, 2), np.nan), np.ones(2), "locations must be finite"),
    ],
)
def test_bad_mass_points_are_refused_by_name(native, locations, weights, message):
    with pytest.raises(InputError, match=message):
        native.logit_mass_points(one_person([[0.0]], [1]).rows(native), locations, weights, 1)
