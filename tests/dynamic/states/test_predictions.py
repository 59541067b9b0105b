"""A logit's predictions, and the kernel behind the marginal ones, against integrals and differences in NumPy."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import hsd
from hsd._kernel import native
from hsd.dynamic.after.groundwork import integral
from hsd.dynamic.errors.states.chances import NormalChances
from state_paths import ERRORS, INITIAL, PANEL, Truth, careers, delta_errors, fitted, model_of, people_of

#: What the kernel promises. The grids of the brute force here are finer than that needs.
EXACT = 1e-8
#: The differences behind `delta_errors` have steps of 1e-5, and second derivatives of the integral are good to 1e-6.
ERRORS_AGREE = 1e-5
MODELS = [*itertools.product(ERRORS, INITIAL, [3]), ("random", "heckman", 2), ("types", "wooldridge", 4)]


def on_fine_grid(index, loadings):
    """States by rows: the mean softmax on a product grid, with steps of 0.5 in any difference of two effects."""
    with_base = np.pad(loadings, ((1, 0), (0, 0)))
    steps = 0.5 / np.maximum(np.ptp(with_base, axis=0), 1)
    lines = [step * np.arange(-int(7 / step), int(7 / step) + 1) for step in steps]
    z = np.stack(np.meshgrid(*lines)).reshape(len(lines), -1)
    density = np.exp(-(z**2).sum(axis=0) / 2)
    effects = with_base @ z
    by_row = [softmax(effects + np.append(0, row)[:, None], axis=0) @ density for row in index.T]
    return np.transpose(by_row) / density.sum()


@pytest.mark.parametrize(
    "loadings",
    [
        [[0.0]],
        [[0.5]],
        [[1.0]],
        [[100.0]],
        [[30.0], [-30.0]],
        [[1.0, 0.0], [0.5, 0.9]],
        [[30.0, 0.0], [-5.0, 2.0]],
        [[15.0, 0.0], [-9.0, 3.0], [6.0, 3.0]],
        [[2.0, 0.0, 0.0], [-1.0, 1.0, 0.0], [0.5, 0.5, 1.5]],
        [[15.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1e-6]],
    ],
)
def test_kernel_agrees_with_a_fine_grid(loadings):
    loadings = np.array(loadings)
    index = np.random.default_rng(0).normal(size=(len(loadings), 4)) * [0, 1, 3, 20]
    assert native.logit_moments(index, loadings, 1, 1) == pytest.approx(on_fine_grid(index, loadings), abs=EXACT)


def test_kernel_at_its_limit_gives_exchangeable_states_equal_chances():
    tastes = np.eye(4) * 15 / np.sqrt(2)
    axes, sds, _ = np.linalg.svd(tastes[1:] - tastes[0])
    assert native.logit_moments(np.zeros((3, 1)), axes * sds, 1, 1) == pytest.approx(0.25, abs=EXACT)


def test_kernel_gives_the_same_bits_on_any_threads_and_takes_extreme_indices():
    index = np.random.default_rng(1).normal(size=(2, 301))
    index[:, :3] = [[1e6, -1e6, np.nan], [0, -1e6, 0]]
    loadings = np.array([[2.0, 0.0], [1.0, 1.0]])
    alone = native.logit_moments(index, loadings, 4, 1)
    np.testing.assert_array_equal(alone, native.logit_moments(index, loadings, 4, 3))
    chances = native.logit_moments(index[:, :3], loadings, 1, 1)
    np.testing.assert_allclose(chances.T, [[0, 1, 0], [1, 0, 0], [np.nan] * 3], atol=1e-14)  # rounding


@pytest.mark.parametrize(
    ("states", "loadings", "degree", "words"),
    [
        (4, np.ones((4, 1)), 1, "from 1 to 3 states"),
        (1, np.ones((2, 1)), 1, "loadings must have shape"),
        (1, np.ones((1, 0)), 1, "dimensions"),
        (1, np.ones((1, 1)), 5, "degree"),
        (1, np.array([[np.nan]]), 1, "finite"),
        (1, np.array([[200.0]]), 1, "too large"),
    ],
)
def test_kernel_refuses_what_it_cannot_integrate(states, loadings, degree, words):
    with pytest.raises(hsd.InputError, match=words):
        native.logit_moments(np.zeros((states, 2)), loadings, degree, 1)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_derivatives_agree_with_differences_at_any_rank(rank):
    rng = np.random.default_rng(rank)
    loadings, turn = rng.normal(size=(2, 3, 3)) * (np.arange(3) < rank)
    index, move = rng.normal(size=(2, 3, 5))

    def chances(shift):
        moved = loadings + shift * turn
        return NormalChances(moved, (moved @ turn.T + turn @ moved.T)[:, :, None], range(4))

    def difference(function):
        return (function(1e-4) - function(-1e-4)) / 2e-4

    def assert_expands(expansion_of):
        """The step of 1e-4 leaves 1e-8, and the integral of a third derivative is good to about 1e-6."""
        expansion = expansion_of(chances(0), index)
        by_index = difference(lambda shift: expansion_of(chances(0), index + shift * move).values)
        by_loadings = difference(lambda shift: expansion_of(chances(shift), index).values)
        assert (expansion.by_indices * move).sum(axis=1) == pytest.approx(by_index, abs=1e-6)
        assert expansion.by_others[:, 0] == pytest.approx(by_loadings, abs=1e-6)

    assert_expands(lambda surface, at: surface.at(at))
    assert_expands(lambda surface, at: surface.slopes_at(at)(move**2))
    assert chances(0).at(index).values == pytest.approx(chances(0).values(index), abs=1e-14)  # rounding


@pytest.mark.parametrize(("errors", "initial", "state_count"), MODELS)
def test_marginal_predictions_and_their_errors_agree_with_brute_force(errors, initial, state_count):
    fit = fitted(errors, initial, state_count)
    people = careers(state_count).query("id < 2")

    def marginal(params):
        truth = Truth(params, state_count, step=0.25)
        times = range(0 if truth.models_first_row else 1, 5)
        chances = np.array([truth.weights @ truth.chances(x, s[:t]) for x, s in people_of(people) for t in times])
        return (chances if state_count > 2 else chances[:, 1]).ravel()

    expected = marginal(fit.params)
    assert fit.predict().head(10).dropna().to_numpy().ravel() == pytest.approx(expected, abs=EXACT)
    frame = fit.predict(people, std_error=True).dropna()
    assert frame["estimate"].to_numpy() == pytest.approx(expected, abs=EXACT)
    assert frame["std_error"].to_numpy() == pytest.approx(delta_errors(marginal, fit), rel=ERRORS_AGREE)


def test_forecasts_of_new_data_agree_with_brute_force():
    fit = fitted("random", "heckman")
    person = careers().query("id == 3")
    expected = Truth(fit.params, step=0.25).given_history(*people_of(person)[0])
    last_unknown = person.assign(s=person["s"].where(person["t"] < 4))
    # Forecasts are ratios of the likelihood's integrals, which aim at 1e-6.
    assert fit.predict(last_unknown, "conditional").to_numpy() == pytest.approx(expected, abs=1e-6)


def test_index_has_a_column_for_each_state_but_the_base():
    fit = fitted("random", "heckman")
    assert list(fit.predict(kind="index")) == ["school", "work"]
    row = fit.predict(kind="index", std_error=True).loc[(0, "work")]
    names = ["work.initial.Intercept", "work.initial.x"]
    regressors = np.array([1, careers()["x"][0]])
    assert row["estimate"] == pytest.approx(regressors @ fit.params[names])
    assert row["std_error"] ** 2 == pytest.approx(regressors @ fit.cov_params().loc[names, names] @ regressors)


def test_two_states_read_like_a_probit():
    fit = fitted("random", "heckman", 2)
    for kind in ("marginal", "conditional", "index"):
        assert isinstance(fit.predict(kind=kind), pd.Series)
        assert fit.predict(kind=kind, std_error=True).index.equals(careers(2).index)


@pytest.mark.parametrize("errors", ["iid", "random"])
def test_any_base_gives_the_same_predictions(errors):
    usual = fitted(errors, "wooldridge").predict()
    other = model_of(careers(), errors, "wooldridge", base="work").fit().predict()
    assert list(other) == ["work", "home", "school"]
    np.testing.assert_allclose(other[usual.columns], usual, atol=1e-4)  # two searches stop at slightly different points


def test_batches_change_nothing(monkeypatch):
    fit = fitted("types", "heckman")
    whole = fit.predict(std_error=True)
    monkeypatch.setattr(integral, "_ROWS_IN_BATCH", 1000)
    pd.testing.assert_frame_equal(fit.predict(std_error=True), whole, rtol=1e-12)  # rounding


def test_what_a_logit_lacks():
    fit = fitted()
    with pytest.raises(hsd.InputError, match=r"no kind='smoothed'.*kind='conditional'"):
        fit.predict(kind="smoothed")
    assert not hasattr(fit, "error_correlation")
    assert not hasattr(fit, "plot_correlation")


@pytest.mark.parametrize("errors", ["random", hsd.MassPoints(2)])
def test_predictions_work_after_a_fit_that_did_not_converge(errors):
    model = hsd.DynamicLogit("s ~ x", careers().head(40), errors=errors, **PANEL)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hsd.FitWarning)
        fit = model.fit(maxiter=1)
    assert not fit.converged
    for kind in ("marginal", "conditional"):
        assert fit.predict(kind=kind, std_error=True)["estimate"].sum() == pytest.approx(40)
    assert fit.margeff()["estimate"].notna().all()
    assert fit.transitions().sum(axis=1).to_numpy() == pytest.approx(1)
