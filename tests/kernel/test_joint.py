"""The kernel of two equations, against brute force and differences, in every instruction set."""

import _thread
import threading
import time
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

from hsd import InputError
from kernel.joint_tools import PAIRINGS, brute_force, draw_panel

FIELDS = ("logp", "d_index", "d_rho", "d_width", "d_loading")

WITHOUT_INTERVALS = [pairing for pairing in PAIRINGS if "interval" not in pairing]

NO_EFFECTS = np.zeros((2, 2, 0))
ONE_FACTOR = [[[0.9], [-0.6]], [[0.4], [1.1]]]
TWO_FACTORS = [[[0.7, 0.0], [0.3, 0.6]], [[0.5, -0.2], [0.1, 0.8]]]
each_dimension = pytest.mark.parametrize("loadings", [NO_EFFECTS, ONE_FACTOR, TWO_FACTORS], ids=["0", "1", "2"])


def people_of(pairings, lengths, seed=0):
    """People with so many rows each, whose pairings are drawn from these."""
    random = np.random.default_rng(seed)
    return [[pairings[number] for number in random.integers(len(pairings), size=length)] for length in lengths]


def assert_same(got, expected, fields=FIELDS):
    for field in fields:
        assert_array_equal(getattr(got, field), getattr(expected, field), err_msg=field)


EACH_PAIRING = [[pairing, pairing] for pairing in PAIRINGS]
STAYER = [("below", "below")] * 6

# People, rho, loadings, and the step of a grid whose error is below 1e-11.
CASES = {
    "no effects": (EACH_PAIRING, [0.5, -0.7], NO_EFFECTS, 1),
    "no effects and rho near 1": (EACH_PAIRING, [0.9999, -0.99], NO_EFFECTS, 1),
    "one factor": (EACH_PAIRING, [0.5, -0.3], ONE_FACTOR, 0.25),
    "two factors": ([PAIRINGS[first::7] for first in range(7)], [0.3, -0.2], TWO_FACTORS, 0.45),
    "no effect in the first equation": (EACH_PAIRING, [0.4], [[[0.0], [1.5]]], 0.25),
    "a deviation of 30": ([STAYER, [("above", "below")], [("below", "point")] * 3], [0.2], [[[1.0], [30.0]]], 0.008),
    "kinks and steps": ([STAYER[:2], [("above", "point")], [("above", "below")]], [0.99], [[[1.0], [0.2]]], 0.05),
    "100 rows": ([[("above", "below")] * 100], [-0.2], [[[2.0], [-1.0]]], 0.05),
}


@cache
def reference(case):
    people, rho, loadings, step = CASES[case]
    panel = draw_panel(people, rho, loadings)
    if case == "no effects and rho near 1":
        panel = replace(panel, index=panel.index / 10)  # keeps the mass within the reference's reach
    return panel, brute_force(panel, step)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("case", CASES)
def test_log_probabilities_are_within_the_tolerance(native, case, tolerance):
    panel, logp = reference(case)
    assert_allclose(panel.integral(native, tolerance).logp, logp, rtol=1e-13, atol=tolerance)  # rtol is for rounding


@pytest.mark.parametrize("rho", [0.0, 0.6, -0.9999])
@pytest.mark.parametrize("rows", [1, 7, 300])
def test_points_are_jointly_normal(native, rows, rho):
    loadings = np.array([[30.0, 0.0], [4.0, 2.0]])
    panel = draw_panel([[("point", "point")] * rows], [rho], [loadings])
    errors = np.array([[1, rho], [rho, 1]])
    index = np.linalg.cholesky(errors) @ panel.index - 40

    # The rows' mean is independent of their deviations from it, and the effects enter only the mean.
    mean = index.mean(axis=1)
    logp = multivariate_normal(mean, errors).logpdf(index.T).sum()
    logp += multivariate_normal(cov=errors / rows + loadings @ loadings.T).logpdf(mean)
    logp -= multivariate_normal(cov=errors / rows).logpdf([0, 0])
    assert_allclose(replace(panel, index=index).integral(native, 1e-8).logp, logp, rtol=0, atol=1e-8)


@pytest.mark.parametrize("rho", [0.9999, -0.9999])
def test_one_row_with_effects_is_a_row_with_a_wider_error(native, rho):
    """The effects add to the errors' covariance, so a sharp kink or step in the integrand has a known integral."""
    loadings = np.array([[1.2, 0.0], [0.5, 0.9]])
    panel = draw_panel([[pairing] for pairing in PAIRINGS], [rho], [loadings])
    covariance = np.array([[1, rho], [rho, 1]]) + loadings @ loadings.T
    deviations = np.sqrt(np.diag(covariance))[:, None]
    wider = replace(
        panel,
        index=panel.index / deviations,
        width=panel.width / deviations,
        rho=covariance[0, 1:] / deviations.prod(),
        loadings=np.zeros((1, 2, 0)),
    )
    logp = brute_force(wider, 1) - (np.log(deviations) * (panel.width == 0)).sum(axis=0)
    assert_allclose(panel.integral(native, 1e-6).logp, logp, rtol=0, atol=1e-6)


@pytest.mark.parametrize("rho", [-0.9, 0.9999])
@pytest.mark.parametrize("shift", [0, -40])
def test_hard_people_keep_their_accuracy(native, rho, shift):
    """Steep rows magnify rounding, which must not pass for an error of the lattice. A derivative's error is the
    integral's times a frequency, and the lattice is refined where that is high."""
    loadings = [[[0.02, 0.0], [0.3, 0.4]]]
    panel = draw_panel([STAYER, [("point", "point")] * 8, *people_of(PAIRINGS, [1, 3, 8])], [rho], loadings)
    panel = replace(panel, index=panel.index + shift)
    fine = panel.integral(native, 1e-11)
    usual = panel.integral(native, 1e-6)
    assert np.isfinite(fine.logp).all()
    assert_allclose(usual.logp, fine.logp, rtol=1e-14, atol=1e-6)
    for field in FIELDS[1:]:
        assert_allclose(getattr(usual, field), getattr(fine, field), rtol=1e-4, atol=1e-4, err_msg=field)


def test_columns_of_zeros_change_nothing(native):
    panel = draw_panel(EACH_PAIRING, [0.5, -0.3], ONE_FACTOR)
    padded = replace(panel, loadings=np.concatenate([0 * panel.loadings, panel.loadings], axis=2))
    assert_allclose(padded.integral(native, 1e-10).logp, panel.integral(native, 1e-10).logp, rtol=0, atol=2e-10)


@each_dimension
@pytest.mark.parametrize("pairings", [PAIRINGS, WITHOUT_INTERVALS], ids=["five arguments", "three"])
def test_derivatives_match_differences(native, pairings, loadings):
    """The person of 21 rows takes the Hessian's way for long people. A central difference with a step of 1e-5 is off by
    1e-10 times a third derivative, and by the integral's 1e-13 over the step."""
    panel = draw_panel([pairings, *people_of(pairings, [1, 2, 4, 21])], [0.5, -0.3], loadings)
    exact = panel.hessian(native, 1e-13)
    step = 1e-5
    slopes = []
    curvatures = []
    for direction in np.eye(len(exact.hessian)):
        ahead = panel.moved(step * direction).integral(native, 1e-13)
        behind = panel.moved(-step * direction).integral(native, 1e-13)
        slopes.append(panel.weights @ (ahead.logp - behind.logp) / (2 * step))
        curvatures.append((panel.gradient(ahead) - panel.gradient(behind)) / (2 * step))
    assert_allclose(panel.gradient(exact), slopes, rtol=1e-7, atol=1e-6)
    assert_allclose(exact.hessian, curvatures, rtol=1e-7, atol=1e-6)
    assert_array_equal(exact.hessian, exact.hessian.T)


def test_the_hessian_without_effects_is_that_with_effects_of_zero(native):
    """The rows fill several tiles and chunks, and each has a width of its own. The two ways differ by rounding."""
    panel = draw_panel(people_of(PAIRINGS, [1, 6, 17] * 200), [0.5, -0.3], NO_EFFECTS)
    panel = replace(panel, width=panel.width * np.linspace(1, 2, len(panel.slot)))
    pooled = panel.hessian(native, 1e-12).hessian
    integrated = replace(panel, loadings=np.zeros((2, 2, 1))).hessian(native, 1e-12).hessian
    assert_allclose(integrated[: len(pooled), : len(pooled)], pooled, rtol=1e-9, atol=1e-7)


@each_dimension
def test_what_was_not_seen_does_not_matter(native, loadings):
    panel = draw_panel(EACH_PAIRING, [0.5, -0.3], loadings)
    clean = panel.hessian(native, 1e-6)
    unseen = np.array([[False], [True]]) & ~panel.has_second
    for junk in (np.nan, 0.0, -8.0, np.inf):
        index = np.where(unseen, junk, panel.index)
        width = np.where(unseen, junk, panel.width)
        dirty = replace(panel, index=index, width=width, is_above=panel.is_above | unseen)
        assert_same(dirty.hessian(native, 1e-6), clean, (*FIELDS, "hessian"))
    assert not clean.d_index[unseen].any()
    assert not clean.d_width[unseen].any()
    assert not clean.d_rho[~panel.has_second].any()


@each_dimension
def test_none_stands_for_the_usual_arrays(native, loadings):
    probits = [(first, second) for first in ("below", "above") for second in ("below", "above")]
    panel = draw_panel(people_of(probits, [1, 3, 5]), [0.5], np.array(loadings)[:1])
    full = panel.hessian(native, 1e-6)
    bare = replace(panel, width=None, has_second=None, slot=None).hessian(native, 1e-6)
    assert_same(bare, full, ("logp", "d_index", "d_rho", "d_loading", "hessian"))
    assert bare.d_width.shape == (2, 0)
    assert not full.d_width.any()


@each_dimension
@pytest.mark.parametrize("pairings", [PAIRINGS, WITHOUT_INTERVALS], ids=["five arguments", "three"])
@pytest.mark.parametrize(("field", "value"), [("index", np.nan), ("index", np.inf), ("width", -0.1), ("width", np.nan)])
def test_an_undefined_person_gets_nan_and_counts_only_with_a_weight(native, field, value, pairings, loadings):
    panel = draw_panel([[("above", "above")] * 3, pairings], [0.5, -0.3], loadings)
    spoilt = getattr(panel, field).copy()
    spoilt[1, 1] = value
    undefined = replace(panel, **{field: spoilt})
    result = undefined.hessian(native, 1e-6)
    assert_array_equal(np.isnan(result.logp), [True, False])
    for by_row in (*result.d_index, result.d_rho, *result.d_width):
        assert_array_equal(np.isnan(by_row), np.arange(len(by_row)) < 3)
    assert np.isnan(result.hessian).all()

    weights = np.array([0.0, 1.0])
    expected = replace(panel, weights=weights).hessian(native, 1e-6).hessian
    got = replace(undefined, weights=weights).hessian(native, 1e-6).hessian
    assert_allclose(got, expected, rtol=1e-6, atol=1e-6)  # the tolerance, since rows may share a vector with others


@each_dimension
def test_threads_give_the_same_bits(native, loadings):
    people = 100 if np.size(loadings) else 800  # enough for three chunks
    panel = draw_panel(people_of(PAIRINGS, [3, 8] * people), [0.5, -0.3], loadings)
    assert_same(panel.hessian(native, 1e-3, threads=3), panel.hessian(native, 1e-3), (*FIELDS, "hessian"))


def test_ctrl_c_stops_a_long_call(native):
    panel = draw_panel([STAYER * 100] * 20, [0.9999], [[[30.0, 0.0], [0.0, 30.0]]])
    timer = threading.Timer(0.05, _thread.interrupt_main)
    began = time.perf_counter()
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        panel.integral(native, 1e-6)
    assert time.perf_counter() - began < 5  # generous for a busy machine, since the call would take many minutes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"index": np.zeros((3, 4))}, r"index must have shape \(2, any\)"),
        ({"is_above": np.zeros((2, 3), bool)}, r"is_above must have shape \(2, 4\)"),
        ({"width": np.ones(4)}, r"width must have shape \(2, 4\)"),
        ({"has_second": np.ones(3, bool)}, r"has_second must have shape \(4\)"),
        ({"starts": np.array([0, 2, 5])}, "starts"),
        ({"slot": np.array([0, 0, 0, 2], np.int32)}, "slot must lie between 0 and 1"),
        ({"rho": np.array([0.5])}, r"rho must have shape \(2\)"),
        ({"rho": np.array([0.5, 1.0])}, "rho must lie strictly between -1 and 1"),
        ({"rho": np.array([np.nan, 0.0])}, "rho must lie strictly between -1 and 1"),
        ({"loadings": np.zeros((2, 3, 1))}, "loadings must have shape"),
        ({"loadings": np.zeros((2, 2, 3))}, "at most 2 columns"),
        ({"loadings": np.full((2, 2, 1), np.nan)}, "loadings must be finite"),
        ({"main": [np.zeros((1, 4))] * 3}, "main must hold 4 arrays"),
        ({"main": [np.zeros((1, 5))] * 4}, r"main\[0\] must have shape \(any, 4\)"),
        ({"initial": [np.zeros((1, 2))]}, "initial must hold 4 arrays"),
        ({"initial": [np.zeros((1, 3))] * 4}, "each of the 2 rows in slot 1"),
        ({"weights": np.ones(3)}, r"weights must have shape \(2\)"),
    ],
)
def test_bad_arguments_are_refused_by_name(native, change, message):
    panel = draw_panel(EACH_PAIRING[:2], [0.5, -0.3], ONE_FACTOR)
    with pytest.raises(InputError, match=message):
        replace(panel, **change).hessian(native, 1e-6)
