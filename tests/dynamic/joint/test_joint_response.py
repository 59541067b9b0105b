"""The response of two outcomes to one that is imposed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import hsd
from hsd.dynamic.after.paths import expectation
from hsd.results.model import estimator_of, fit_of, result_around
from joint_panels import Process
from joint_paths import BruteForce, by_level
from joint_posited import posited

INITIAL = {"Heckman": hsd.initial.Heckman(), "Wooldridge": hsd.initial.Wooldridge()}
PANEL = {"entity": "id", "time": "t"}
COLUMNS = ["forced", "baseline", "estimate"]
SPILLOVER = Process(is_dynamic=True, people=120)


def with_gaps(data):
    """The data without the third row of person 1, the second of person 2 and the first of person 3."""
    return data[~pd.MultiIndex.from_frame(data[["id", "t"]]).isin([(1, 2), (2, 1), (3, 0)])]


def assert_like_brute_force(frame, expected, kinds, tolerance):
    found = by_level(frame, kinds)
    assert set(found.index) == set(expected.index)
    np.testing.assert_allclose(found[COLUMNS], expected.reindex(found.index)[COLUMNS], atol=tolerance, rtol=0)


def errors_by_differences(result, effects, step):
    """The delta method's standard errors of `effects(result)`, by central differences of so many standard errors."""
    estimate = fit_of(result).estimate
    estimator = estimator_of(result.model)
    slopes = []
    for axis in estimate.root.T:
        ends = [replace(estimate, values=estimate.values + sign * step * axis) for sign in (-1, 1)]
        low, high = (effects(result_around(result.model, estimator, end)) for end in ends)
        slopes.append((high - low) / (2 * step))
    return np.linalg.norm(slopes, axis=0)


# Against brute force


@pytest.mark.parametrize(
    ("first", "second", "initial", "changes", "force", "baseline", "outcome"),
    [
        ("Probit", "Probit", "Heckman", {}, {1: 1}, None, "y"),
        ("Probit", "Probit", "Wooldridge", {}, {0: 1, 1: 1}, {0: 0}, "w"),
        ("Probit", "Probit", "Heckman", {"effect": 0.5}, {0: 1}, {1: 0}, "y"),
        ("Probit", "Ordered", "Wooldridge", {"effect": 0.5}, {1: 2}, None, "w"),
        ("Ordered", "Probit", "Heckman", {"effect": 0.5, "periods": 3}, {1: 2}, None, "y"),
        ("Ordered", "Ordered", "Wooldridge", {"periods": 3}, {1: 0}, {1: 2}, "y"),
        ("Probit", "Probit", "Heckman", {"selected": True}, {1: 1}, {1: 0}, "y"),
    ],
)
def test_exact_response_equals_the_sum_over_all_paths(first, second, initial, changes, force, baseline, outcome):
    process = replace(SPILLOVER, first=first, second=second, **changes)
    result = posited(process.model(initial=INITIAL[initial]))
    data = with_gaps(process.data().query("id < 4"))
    frame = result.response(force, baseline, outcome=outcome, data=data)
    expected = BruteForce((first, second), dict(result.params), data).response(force, baseline, outcome, nodes=24)
    assert frame.attrs["method"] == "exact"
    assert_like_brute_force(frame, expected, (first, second), tolerance=2e-6)  # the aim is 1e-6, for each of two means


@pytest.mark.parametrize(
    "values",
    [
        {"y.sigma_a": 2.5, "w.sigma_a": 0.0, "y.lag(y)": 2.5, "y.Intercept": -1.0},
        {"rho_a": 1.0, "rho": 0.9},
        {"rho_a": -0.3, "rho": -0.95},
    ],
)
def test_exact_response_holds_with_steep_or_degenerate_effects(values):
    process = replace(SPILLOVER, periods=3)
    result = posited(process.model(initial=INITIAL["Wooldridge"]), values)
    data = process.data().query("id < 1")
    expected = BruteForce(("Probit", "Probit"), dict(result.params), data).response({0: 1}, {0: 0}, nodes=130)
    assert_like_brute_force(result.response({0: 1}, {0: 0}, data=data), expected, ("Probit", "Probit"), 2e-6)


@pytest.mark.parametrize("draws", [None, 40_000])
def test_experience_spell_and_interactions_follow_the_paths(draws):
    data = SPILLOVER.data()
    formulas = ("y ~ x + spell(y) + lag(w) + lag(w):x", "w ~ x + y + experience(y) + lag(w) + y:lag(w)")
    result = posited(hsd.Joint(*formulas, data, **PANEL, initial=INITIAL["Heckman"]))
    few = data.query("id < 2")
    expected = BruteForce(("Probit", "Probit"), dict(result.params), few).response({1: 1}, nodes=24)
    tolerance = 2e-6 if draws is None else 4 * 0.35 / np.sqrt(draws / 2)  # twins share effects, whose part has sd 0.35
    assert_like_brute_force(result.response({1: 1}, data=few, draws=draws), expected, ("Probit", "Probit"), tolerance)


@pytest.mark.parametrize(
    ("first", "second", "initial", "changes", "outcome"),
    [
        ("Probit", "Linear", "Heckman", {"selected": True}, "y"),
        ("Probit", "Tobit", "Wooldridge", {"effect": 0.5}, "y"),
        ("Ordered", "Linear", "Heckman", {"effect": 0.5}, "w"),
        ("Ordered", "Tobit", "Wooldridge", {}, "y"),
        ("Tobit", "Probit", "Heckman", {"effect": 0.5}, "y"),
        ("Tobit", "Ordered", "Wooldridge", {}, "w"),
        ("Tobit", "Linear", "Wooldridge", {"selected": True}, "y"),
        ("Tobit", "Tobit", "Heckman", {}, "w"),
        ("Linear", "Probit", "Wooldridge", {}, "w"),
        ("Linear", "Ordered", "Heckman", {"effect": 0.5}, "y"),
        ("Linear", "Tobit", "Heckman", {}, "y"),
        ("Linear", "Linear", "Wooldridge", {"effect": 0.5}, "y"),
    ],
)
def test_simulated_response_equals_an_independent_simulation(first, second, initial, changes, outcome):
    process = replace(SPILLOVER, first=first, second=second, **changes)
    result = posited(process.model(initial=INITIAL[initial]))
    data = with_gaps(process.data().query("id < 4"))
    if initial == "Wooldridge":
        data = data.query("id != 3")  # whose first row is at the imposed time
    frame = result.response({1: 1}, outcome=outcome, data=data, draws=40_000)
    expected = BruteForce((first, second), dict(result.params), data).response({1: 1}, None, outcome, draws=50_000)
    assert frame.attrs["method"] == "40,000 simulated paths"

    # Four sd of the noise: at least 10,000 independent effects in a period, with the spread of the outcome.
    found = by_level(frame, (first, second))
    for name, kind in zip("yw", (first, second), strict=True):
        spread = 0.4 if kind in ("Probit", "Ordered") else 2.0
        own = found.index[found.index.get_level_values(1) == name]
        np.testing.assert_allclose(found.loc[own, COLUMNS], expected.reindex(own)[COLUMNS], atol=4 * spread / 100)


def test_linear_response_is_the_power_of_the_matrix_of_lags():
    process = replace(SPILLOVER, first="Linear", second="Linear")
    result = posited(process.model())

    def effects(result):
        lags = np.array([[result.params[f"{name}.lag({source})"] for source in "yw"] for name in "yw"])
        return np.concatenate([np.linalg.matrix_power(lags, power) @ [2, 0] for power in range(3)])

    frame = result.response({1: 3}, {1: 1}, draws=40_000)
    np.testing.assert_allclose(frame["estimate"], effects(result), atol=1e-12)  # the errors cancel on every path
    # The scores leave a noise of about 1% in the derivatives.
    np.testing.assert_allclose(frame["std_error"], errors_by_differences(result, effects, 1e-4), rtol=0.05)


# Standard errors


@pytest.mark.filterwarnings("ignore:The noise of the simulation")
@pytest.mark.parametrize(
    ("first", "second", "effect"), [("Probit", "Probit", 0), ("Ordered", "Probit", 0.5), ("Probit", "Ordered", 0)]
)
def test_errors_of_discrete_outcomes_equal_differences(first, second, effect):
    process = replace(SPILLOVER, first=first, second=second, effect=effect)
    result = posited(process.model())
    data = with_gaps(process.data().query("id < 5"))
    expected = errors_by_differences(result, lambda moved: moved.response({1: 1}, data=data)["estimate"], 1e-2)

    # The derivatives come from a rule that aims at 1e-4 in probabilities, beside standard errors of 1e-2.
    np.testing.assert_allclose(result.response({1: 1}, data=data)["std_error"], expected, rtol=2e-3, atol=2e-6)

    simulated = result.response({1: 1}, data=data, draws=60_000)
    # The errors include the estimate's noise: at most 0.25 / sqrt(60,000), as a path's effect has an sd below 0.25.
    np.testing.assert_allclose(simulated["std_error"], expected, rtol=0.1, atol=1e-3)


@pytest.mark.parametrize(("first", "second"), [("Tobit", "Tobit"), ("Probit", "Linear"), ("Tobit", "Ordered")])
def test_errors_of_continuous_outcomes_equal_differences_of_an_independent_simulation(first, second):
    process = replace(SPILLOVER, first=first, second=second, effect=0.5 * (first == "Probit"), periods=3)
    result = posited(process.model())
    data = process.data().query("id < 2")
    frame = by_level(result.response({0: 1}, data=data, draws=100_000), (first, second))

    def effects(moved):
        brute_force = BruteForce((first, second), dict(moved.params), data)
        return brute_force.response({0: 1}, draws=100_000)["estimate"].reindex(frame.index)

    # Both simulations leave a few percent, and the errors include the estimate's own noise: at most
    # 0.6 / sqrt(100,000), as a path's effect has an sd below 0.6.
    np.testing.assert_allclose(frame["std_error"], errors_by_differences(result, effects, 1), rtol=0.1, atol=2e-3)


@pytest.mark.filterwarnings("ignore:The noise of the simulation")
def test_reported_noise_is_the_spread_over_seeds():
    result = posited(replace(SPILLOVER, second="Linear", periods=3).model())
    frames = [result.response({1: 1}, draws=2000, seed=seed) for seed in range(25)]
    spread = np.std([frame.loc[(2, "w"), "estimate"] for frame in frames], ddof=1)
    assert spread == pytest.approx(frames[0].attrs["simulation_error"]["w"], rel=0.45)  # 3 sd of an sd of 25


def test_warns_if_noise_widens_the_intervals():
    result = posited(replace(SPILLOVER, second="Linear").model())
    with pytest.warns(hsd.MethodWarning, match="noise of the simulation"):
        result.response({1: 1}, data=SPILLOVER.data().query("id < 2"), draws=40)


# Beside the models of one equation


@pytest.mark.parametrize(("kind", "alone"), [("Probit", hsd.DynamicProbit), ("Ordered", hsd.DynamicOrderedProbit)])
@pytest.mark.parametrize("draws", [None, 20_000])
def test_without_cross_lags_each_outcome_responds_as_it_would_alone(kind, alone, draws):
    data = with_gaps(replace(SPILLOVER, first=kind).data()).assign(n=lambda frame: 1 + frame["id"] % 3)
    options = {**PANEL, "initial": INITIAL["Heckman"], "freq_weights": "n"}
    first = getattr(hsd.equation, kind)("y ~ x + lag(y)")
    result = posited(hsd.Joint(first, "w ~ z + lag(w)", data, **options), {"rho": 0, "rho_a": 0})

    single_model = alone("y ~ x + lag(y)", data, gaps="restart", **options)
    single = fit_of(posited(single_model)).estimate
    joint = fit_of(result).estimate
    places = [joint.names.index(f"y.{name}") for name in single.names]
    single = replace(single, values=joint.values[places], root=joint.root[places])
    expected = result_around(single_model, estimator_of(single_model), single).response({1: 1})

    frame = result.response({1: 1}, draws=draws)
    own = frame.xs("y", level="outcome")
    assert list(frame.columns) == list(expected.columns)
    np.testing.assert_allclose(own[COLUMNS], expected[COLUMNS], atol=2e-6 if draws is None else 0.01)  # 4 sd of noise
    np.testing.assert_allclose(own["std_error"], expected["std_error"], rtol=2e-3 if draws is None else 0.1)
    assert (frame.xs("w", level="outcome")[["estimate", "std_error"]] == 0).all(axis=None)


# Treatments, selection and other data


def test_static_treatment_acts_in_its_period_alone():
    process = Process(second="Linear", effect=0.5, people=120)
    data = process.data()
    data.loc[data["id"] < 30, "x"] = data["x"].where(data["t"] != 1)  # these rows cannot respond, and must not dilute
    result = posited(process.model(data))
    frame = result.response({1: 1}, {1: 0}, draws=4000).xs("w", level="outcome")
    np.testing.assert_allclose(frame["estimate"], [result.params["w.y"], 0, 0], atol=1e-12)
    np.testing.assert_allclose(frame["std_error"], [result.bse["w.y"], 0, 0], atol=1e-12)
    assert result.response({3: 1}, {3: 0}, draws=4000).index.tolist() == [(3, "y"), (3, "w")]


def test_warns_of_a_treatment_in_rows_that_are_conditioned_on():
    result = posited(replace(SPILLOVER, effect=0.5).model(initial=INITIAL["Wooldridge"]))
    with pytest.warns(hsd.MethodWarning, match="y is imposed in 120 rows that the model does not explain"):
        frame = result.response({0: 1})
    assert (0, "w") not in frame.index


@pytest.mark.parametrize("draws", [None, 20_000])
def test_selected_outcome_is_averaged_over_the_rows_that_have_its_regressors(draws):
    data = replace(SPILLOVER, selected=True).data()
    data["job"] = data["x"].where(data["y"] == 1)
    model = hsd.Joint("y ~ z + lag(y)", "w ~ job + lag(y)", data, **PANEL, selected=True, initial=INITIAL["Wooldridge"])
    result = posited(model, {"w.first(y)": 0})
    lacking = data.query("t >= 1")["job"].isna().sum()
    with pytest.warns(hsd.DataWarning, match=f"response of w leaves out {lacking} rows of 360"):
        frame = result.response({1: 1}, {1: 0}, draws=draws)

    params = result.params
    index = params["w.Intercept"] + params["w.job"] * data.query("t == 2")["job"].dropna()
    expected = mean_probability(index + params["w.lag(y)"], params["w.sigma_a"])
    assert frame.loc[(2, "w"), "forced"] == pytest.approx(expected, abs=1e-6 if draws is None else 0.01)


def test_refuses_a_function_of_the_treatment_that_is_undefined_without_selection():
    data = replace(SPILLOVER, first="Tobit", second="Linear", selected=True).data()
    equations = (hsd.equation.Tobit("y ~ z + lag(y)"), hsd.equation.Linear("w ~ x + np.log(y)"))
    result = posited(hsd.Joint(*equations, data, **PANEL, selected=True, initial=INITIAL["Wooldridge"]))
    with pytest.raises(hsd.InputError, match=r"np.log\(y\) is not finite where y is at its limit.*t=2.*simulate"):
        result.response({1: 2.0}, {1: 1.0}, draws=400)

    # Where y is always imposed it is never 0, and rows count even if their observed y is 0.
    frame = result.response({1: 2.0, 2: 2.0, 3: 2.0}, {1: 1.0, 2: 1.0, 3: 1.0}, draws=400)
    assert frame.loc[(3, "w"), "estimate"] == pytest.approx(result.params["w.np.log(y)"] * np.log(2))
    drawn = result.simulate(seed=1).query("t > 0")
    assert drawn["w"].notna().equals(drawn["y"] > 0)


def mean_probability(index, sigma_a):
    return ndtr(index / np.hypot(1, sigma_a)).mean()


def test_regressor_that_history_dictates_follows_the_paths():
    data = SPILLOVER.data()
    data["tenure"] = data.groupby("id")["y"].shift(fill_value=0) * (1 + data["id"] % 5)
    model = hsd.Joint("y ~ z + lag(y)", "w ~ lag(y) + tenure", data, **PANEL, initial=INITIAL["Wooldridge"])
    result = posited(model, {"w.first(y)": 0})
    with pytest.warns(hsd.MethodWarning, match=r"wherever lag\(y\) is 0, tenure = 0"):
        frame = result.response({1: 0})
    expected = mean_probability(result.params["w.Intercept"], result.params["w.sigma_a"])
    assert frame.loc[(2, "w"), "forced"] == pytest.approx(expected, abs=1e-6)
    with pytest.warns(hsd.MethodWarning, match="simulate leaves tenure as observed"):
        result.simulate(seed=1)


def test_further_periods_extend_the_response():
    data = SPILLOVER.data()
    result = posited(SPILLOVER.model(data.query("t < 3")))
    future = data.assign(y=data["y"].where(data["t"] < 3), w=data["w"].where(data["t"] < 3))
    pd.testing.assert_frame_equal(result.response({2: 1}, data=future), result.response({2: 1}, data=data))
    with pytest.raises(hsd.InputError, match="follows nobody from t=2"):
        result.response({2: 1})


@pytest.mark.filterwarnings("ignore:The noise of the simulation")
def test_many_states_are_simulated(monkeypatch):
    monkeypatch.setattr(expectation, "_DRAWS", 4000)
    data = replace(SPILLOVER, people=30, periods=14).data()
    model = hsd.Joint(
        "y ~ x + experience(w, decay=0.7)", "w ~ x + experience(y, decay=0.7)", data, **PANEL, errors="iid"
    )
    result = posited(model, {"w.experience(y, decay=0.7)": 0.5, "y.experience(w, decay=0.7)": 0})
    frame = result.response({12: 1}, {12: 0})
    assert frame.attrs["method"] == "4,000 simulated paths"

    # Before it is imposed, y does not depend on w, so its experience can be drawn here.
    params = result.params
    x = data.pivot(index="t", columns="id", values="x").to_numpy()
    chances = ndtr(params["y.Intercept"] + params["y.x"] * x[:12])
    earlier = np.random.default_rng(0).uniform(size=(2000, *chances.shape)) < chances
    earlier[:, 0] = data.query("t == 0")["y"] == 1
    index = params["w.Intercept"] + params["w.x"] * x[13] + 0.5 * (0.7 ** np.arange(12, 0, -1) @ earlier)
    expected = [ndtr(index + 0.5).mean(), ndtr(index).mean()]
    # Four sd of the noise: the probability has an sd below 0.1 over each person's paths.
    np.testing.assert_allclose(frame.loc[(13, "w"), ["forced", "baseline"]], expected, atol=4 * 0.1 / np.sqrt(4000))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"force": {9: 1}}, "force names 9, which is no t"),
        ({"force": {1: 2}}, "force must map times to outcomes of 0 or 1"),
        ({"force": {1: 1}, "baseline": 0}, "baseline must map times"),
        ({"force": {}}, "force must name a t"),
        ({"force": {1: 1}, "outcome": "x"}, "outcome must be 'y' or 'w', not 'x'"),
        ({"force": {1: 1}, "draws": 0}, "draws"),
    ],
)
def test_refuses_bad_arguments(arguments, message):
    with pytest.raises(hsd.InputError, match=message):
        posited(SPILLOVER.model()).response(**arguments)


def test_cross_section_points_to_treatment_effects():
    with pytest.raises(hsd.InputError, match=r"cross-section.*treatment_effects\(\)"):
        posited(Process(periods=1, effect=0.5).model()).response({0: 1})


def test_plot_shows_the_outcome_that_is_not_imposed():
    plt = pytest.importorskip("matplotlib.pyplot")
    result = posited(replace(SPILLOVER, second="Ordered", people=60, periods=3).model())
    frame = result.response({1: 1})
    ax = result.plot_response({1: 1})
    assert ax.get_ylabel() == "Effect on the probability of each level of w"
    np.testing.assert_array_equal(ax.lines[2].get_ydata(), frame.xs(("w", 2), level=[1, 2])["estimate"])
    assert result.plot_response({1: 1}, on="y").get_ylabel() == "Effect on the probability that y = 1"
    plt.close("all")
