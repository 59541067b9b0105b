"""The response of a logit's states to imposed ones, against sums over all paths on a dense grid of effects."""

import numpy as np
import pandas as pd
import pytest

import hsd
from hsd._kernel import native
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.paths import expectation, row_methods
from hsd.dynamic.after.paths.recursion import logit_row_probabilities
from hsd.results.model import estimator_of
from state_paths import STATES, Truth, careers, differences, fitted, model_of, people_of

#: The error that `response` promises. The grid's own is below 1e-8.
EXACT = 1e-6


def as_reported(shares, first_time):
    """`shares`, periods by states along the first axes, in the order of the rows of `response`."""
    if shares.shape[1] == 2:
        return shares[first_time:, 1]
    return np.concatenate(shares[first_time:])


@pytest.mark.filterwarnings("ignore:initial='exogenous' is inconsistent")
@pytest.mark.parametrize(
    ("errors", "initial", "state_count", "formula", "first_time"),
    [
        ("iid", "exogenous", 4, "s ~ lag(s) + x", 1),
        ("random", "wooldridge", 3, "s ~ lag(s) + x", 1),
        ("random", "heckman", 3, "s ~ lag(s) + x", 2),
        ("types", "heckman", 3, "s ~ lag(s) + x", 1),
        ("types", "wooldridge", 4, "s ~ lag(s) + x", 2),
        ("types", "exogenous", 3, "s ~ lag(s) + lag(s, 2) + x", 2),
        ("random", "heckman", 2, "s ~ lag(s) + x", 0),
        ("random", "exogenous", 2, "s ~ lag(s) + experience(s) + spell(s) + x", 2),
    ],
)
def test_response_and_its_standard_errors(errors, initial, state_count, formula, first_time):
    fit = fitted(errors, initial, state_count, formula)
    data = careers(state_count).query("id < 2")
    force = {first_time: "school"}
    baseline = {3: "home"}
    response = fit.response(force, baseline, data=data)

    def shares(params, policy):
        conditioned = 2 if "lag(s, 2)" in formula else 1
        return as_reported(Truth(params, state_count).mean_shares(data, policy, conditioned), first_time)

    assert response.attrs["method"] == "exact"
    np.testing.assert_allclose(response["forced"], shares(fit.params, force), atol=EXACT)
    np.testing.assert_allclose(response["baseline"], shares(fit.params, baseline), atol=EXACT)
    jacobian = differences(lambda params: shares(params, force) - shares(params, baseline), fit.params)
    std_errors = np.sqrt(np.diag(jacobian @ fit.cov_params().to_numpy() @ jacobian.T))
    # The derivatives come from a rule that is good to about 5e-4, and some are as small as 0.1.
    np.testing.assert_allclose(response["std_error"], std_errors, rtol=3e-3, atol=1e-9)


def row_probabilities(state_count, changes, people=2, periods=4, initial="exogenous"):
    """Some people, parameters with these `changes`, and hsd's chances in those people's rows, with derivatives."""
    data = careers(state_count, periods=periods)
    model = model_of(data, "random", initial)
    params = pd.Series(dict(zip(model.exog_names, 0.3 + 0.2 * np.cos(range(len(model.exog_names))), strict=True)))
    params.update(pd.Series(changes))
    few = data[data["id"] < people]
    population = Population.of(estimator_of(model).sample, few)
    return few, params, logit_row_probabilities(population, params.to_numpy(), population.kept)


def on_grid(data, params, state_count, step):
    truth = Truth(params, state_count, step)
    return np.vstack([truth.shares(x, {0: states[0]})[1:] for x, states in people_of(data)])


@pytest.mark.parametrize(
    ("state_count", "changes", "periods", "step"),
    [
        (2, {"sigma_a": 100}, 4, 0.002),
        (2, {"sigma_a": 3, "lag(s)": 12, "Intercept": -6}, 10, 0.02),
        (3, {"school.sigma_a": 12, "work.sigma_a": 0.01, "rho_a[school,work]": 0}, 4, 0.05),
        (3, {"school.sigma_a": 3, "work.sigma_a": 2, "rho_a[school,work]": -1}, 4, 0.1),
        (4, {"school.sigma_a": 1.5, "work.sigma_a": 1, "ill.sigma_a": 2}, 4, 0.4),
    ],
)
def test_large_and_singular_effects(state_count, changes, periods, step):
    data, params, probabilities = row_probabilities(state_count, changes, periods=periods)
    np.testing.assert_allclose(probabilities[..., 0], on_grid(data, params, state_count, step), atol=EXACT)


def test_the_derivative_by_a_correlation_exists_on_its_boundary():
    names = ["rho_a[school,work]", "rho_a[school,ill]", "rho_a[work,ill]"]
    sds = {"school.sigma_a": 1.5, "work.sigma_a": 1, "ill.sigma_a": 1}
    data, params, probabilities = row_probabilities(4, sds | dict.fromkeys(names, -0.5), people=1, periods=3)
    inside = params.copy()
    inside[names[0]] += 1e-5
    slope = (on_grid(data, inside, 4, 0.4) - on_grid(data, params, 4, 0.4)) / 1e-5
    # The coarse rule's error, on derivatives of about 0.05.
    np.testing.assert_allclose(probabilities[..., 1 + params.index.get_loc(names[0])], slope, atol=2e-4)


@pytest.mark.parametrize("errors", ["iid", "random"])
def test_any_base_gives_the_same_response(errors):
    usual = fitted(errors, "wooldridge").response({1: "work"}, {1: "home"})
    other = model_of(careers(), errors, "wooldridge", base="work").fit().response({1: "work"}, {1: "home"})
    # Two searches end within about 1e-5 of the maximum, and their derivatives have different coarse rules.
    np.testing.assert_allclose(other.loc[usual.index, "estimate"], usual["estimate"], atol=1e-5)
    np.testing.assert_allclose(other.loc[usual.index, "std_error"], usual["std_error"], rtol=2e-3)
    np.testing.assert_allclose(usual["estimate"].groupby("t").sum(), 0, atol=1e-12)  # rounding
    assert usual.loc[1, "estimate"].to_dict() == {"home": -1, "school": 0, "work": 1}


def test_a_correlation_that_a_missing_effect_leaves_idle_has_no_derivative():
    _, params, probabilities = row_probabilities(3, {"school.sigma_a": 0, "work.sigma_a": 2})
    assert not probabilities[..., 1 + params.index.get_loc("rho_a[school,work]")].any()


def test_simulated_paths_agree_with_the_recursion():
    fit = fitted("types", "wooldridge")
    exact = fit.response({1: "work"})
    simulated = fit.response({1: "work"}, draws=40_000)
    assert simulated.attrs["method"] == "40,000 simulated paths"
    # Four times the largest standard deviation of a share. Simulated derivatives are good to about a tenth.
    np.testing.assert_allclose(simulated["forced"], exact["forced"], atol=4 * 0.5 / np.sqrt(40_000))
    np.testing.assert_allclose(simulated["std_error"], exact["std_error"], rtol=0.2)


def test_too_many_states_of_history_are_simulated_by_default(monkeypatch):
    monkeypatch.setattr(row_methods, "QUICK_WORK", 0)
    monkeypatch.setattr(expectation, "_DRAWS", 1000)
    data = careers(2, people=40, periods=30)
    # Under a decay, no two paths have the same experience.
    fit = model_of(data, "iid", formula="s ~ experience(s, decay=0.8) + x").fit()
    assert fit.response({1: "school"}).attrs["method"] == "1,000 simulated paths"
    assert fit.response({1: "school"}, data=data.query("t < 5")).attrs["method"] == "exact"


def test_a_history_restarts_after_a_gap():
    fit = fitted("random", "heckman")
    person = careers().query("id == 0")
    response = fit.response({3: "work"}, data=person.query("t != 2"))
    x = person["x"].to_numpy()
    np.testing.assert_allclose(response["baseline"], Truth(fit.params).shares(x[3:], {}).ravel(), atol=EXACT)


def test_a_frequency_weight_counts_as_so_many_people():
    data = careers().query("id < 4")
    fit = model_of(careers().assign(n=1), "iid", freq_weights="n").fit()
    weighted = fit.response({1: "work"}, data=data.assign(n=np.where(data["id"] == 0, 2, 1)))
    repeated = fit.response({1: "work"}, data=pd.concat([data, data.query("id == 0").assign(id=9)]))
    pd.testing.assert_frame_equal(weighted, repeated)


@pytest.mark.parametrize("state", ["home", "school", "ill"])
def test_a_state_that_is_never_a_lag_is_refused_where_a_path_reaches_it(state):
    data = careers(4)
    data = data.assign(s=data["s"].mask((data["s"] == state) & (data["t"] < 4), "work"))
    with pytest.warns(hsd.DataWarning, match=f"never {state}"):
        fit = model_of(data, "iid").fit()
    with pytest.raises(hsd.InputError, match=state):
        fit.response({1: "work"})
    with pytest.raises(hsd.InputError, match=state):
        fit.simulate(seed=0)
    until_the_last = dict.fromkeys([1, 2, 3], "work")
    assert fit.response(until_the_last, until_the_last)["forced"].notna().all()
    assert state in set(fit.simulate(seed=0, force=until_the_last)["s"])


def test_the_plot_has_a_line_for_each_state():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = fitted("iid").plot_response({1: "work"}, {1: "home"}, ax=figure.subplots())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(STATES[:3])


class Chains:
    """The kernel's arguments for people with three rows, of one, three and three cells. The first is an initial row."""

    def __init__(self, people):
        rng = np.random.default_rng(1)
        self.people = people
        self.regressors = rng.standard_normal((7 * people, 3))
        self.z = rng.standard_normal((2, 83))
        self.weights = rng.dirichlet(np.ones(83))
        self.params = rng.standard_normal(6 + 8)
        first_cells = 7 * np.arange(people)
        self.cell_starts = np.append(np.add.outer(first_cells, [0, 1, 4]), 7 * people)
        self.successor = np.add.outer(np.add.outer(first_cells, [1, 4, 4, 4, 0, 0, 0]).ravel(), [0, 1, 2])

    def run(self, params, threads=1):
        index = params[:6].reshape(2, 3) @ self.regressors.T
        is_wanted = np.ones(3 * self.people, dtype=bool)
        slot = np.tile([1, 0, 0], self.people)
        cells = native.StateCells(
            index, self.successor, self.cell_starts, 3 * np.arange(self.people + 1), is_wanted, slot
        )
        loadings = params[6:].reshape(2, 2, 2)
        return native.logit_period_chances(cells, loadings, self.z, self.weights, self.regressors, threads)


def test_the_kernels_derivatives_are_those_of_its_chances():
    chains = Chains(2)
    sums = chains.run(chains.params)
    analytic = np.concatenate([sums.d_coefficient.reshape(6, 2, -1), sums.d_loading.reshape(6, 2, -1)], axis=-1)
    numerical = differences(lambda params: chains.run(params).chances[:, 1:], chains.params)
    np.testing.assert_allclose(analytic, numerical, atol=1e-9)  # the square of the step, and rounding over it


def test_the_kernel_gives_the_same_bits_on_any_number_of_threads():
    chains = Chains(2000)
    one = chains.run(chains.params, threads=1)
    three = chains.run(chains.params, threads=3)
    for name in ("chances", "d_coefficient", "d_loading"):
        np.testing.assert_array_equal(getattr(one, name), getattr(three, name))


def test_a_huge_index_and_a_huge_effect_can_cancel():
    cells = native.StateCells([[2000.0]], [[0, 0]], [0, 1], [0, 1], [True])
    sums = native.logit_period_chances(cells, [[[-2000.0]]], [[1.0]], [1.0], None, 1)
    assert sums.chances.tolist() == [[0.5, 0.5]]


def test_the_kernel_refuses_a_successor_outside_the_next_row():
    chains = Chains(1)
    chains.successor[0, 0] = 5
    with pytest.raises(hsd.InputError, match="cells of the next row"):
        chains.run(chains.params)
