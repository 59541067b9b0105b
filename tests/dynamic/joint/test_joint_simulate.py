"""Drawing both outcomes of two equations."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hsd
from hsd.results.model import estimator_of
from joint_panels import Process
from joint_paths import both_below
from joint_posited import posited

PANEL = {"entity": "id", "time": "t"}
WOOLDRIDGE = hsd.initial.Wooldridge()
SPILLOVER = Process(is_dynamic=True, people=150)


def test_errors_have_the_models_covariance():
    process = Process("Linear", "Linear", people=20_000, periods=2, is_dynamic=True, effect=0.5)
    of_y = {"y.sigma_a": 0.9, "y.theta": 1.3, "y.sigma": 1.2, "y.initial.sigma": 1.5}
    of_w = {"w.sigma_a": 0.7, "w.theta": 0.8, "w.sigma": 0.8, "w.initial.sigma": 1.1}
    correlations = {"rho_a": 0.5, "rho": -0.4, "initial.rho": 0.3}
    result = posited(process.model(replace(process, people=100).data()), of_y | of_w | correlations)
    drawn = result.simulate(process.data(), seed=1)
    first, later = (drawn.query("t == @t").reset_index(drop=True).assign(Intercept=1) for t in (0, 1))
    later = later.assign(**{"lag(y)": first["y"], "lag(w)": first["w"]})

    errors = []
    for rows, part in ((first, "initial."), (later, "")):
        for name in "yw":
            index = sum(result.params.get(f"{name}.{part}{column}", 0) * rows[column] for column in rows)
            errors.append(rows[name] - index)

    # The posited values, in the order of initial y and w, and then main y and w.
    loadings = np.array([0.9 * 1.3, 0.7 * 0.8, 0.9, 0.7])
    sds = np.array([1.5, 1.1, 1.2, 0.8])
    of_effects = np.tile([[1, 0.5], [0.5, 1]], (2, 2))
    of_others = np.array([[1, 0.3, 0, 0], [0.3, 1, 0, 0], [0, 0, 1, -0.4], [0, 0, -0.4, 1]])
    expected = np.outer(loadings, loadings) * of_effects + np.outer(sds, sds) * of_others
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    # A sample covariance has an sd of at most sqrt(2 / n) = 0.01 of that scale.
    np.testing.assert_allclose(np.cov(errors) / scale, expected / scale, atol=0.035)
    np.testing.assert_allclose(np.mean(errors, axis=1), 0, atol=0.05)  # 3.5 sd of the widest


def test_cross_section_has_the_joint_chances():
    process = Process(periods=1, people=40_000, effect=0.5)
    data = process.data()
    result = posited(process.model(data.head(200)))
    params = result.params
    first = params["y.Intercept"] + params["y.x"] * data["x"] + params["y.z"] * data["z"]
    treated = params["w.Intercept"] + params["w.x"] * data["x"] + params["w.y"]
    drawn = result.simulate(data, seed=1)
    # Four sd of a share of 40,000.
    assert (drawn["y"] & drawn["w"]).mean() == pytest.approx(both_below(first, treated, params["rho"]).mean(), abs=0.01)

    forced = result.simulate(data, seed=1, force=1)
    assert (forced["y"] == 1).all()
    assert forced["w"][drawn["y"] == 1].equals(drawn["w"][drawn["y"] == 1])
    with pytest.raises(hsd.InputError, match="no times, so force must be one value of y"):
        result.simulate(force={0: 1})


def test_shares_are_those_of_the_exact_response():
    process = replace(SPILLOVER, second="Ordered", effect=0.5, people=60)
    data = process.data().assign(n=500)
    result = posited(process.model(data, freq_weights="n"))
    drawn = result.simulate(seed=1, force={1: 2}, outcome="w")
    assert drawn["id"].nunique() == 30_000
    assert (drawn["n"] == 1).all()
    for (time, name, level), share in result.response({1: 2}, outcome="w")["forced"].items():
        assert (drawn.loc[drawn["t"] == time, name] == level).mean() == pytest.approx(share, abs=0.012)  # 4 sd


@pytest.mark.parametrize(
    "history",
    ["lag(y) + lag(y, 2) + lag(w)", "experience(y, decay=0.5) + spell(y) + lag(w)", "I(lag(y) * lag(w) > 0) + lag(x)"],
)
@pytest.mark.parametrize("initial", ["exogenous", WOOLDRIDGE])
def test_history_is_that_which_a_fit_reads_in_the_drawn_data(history, initial):
    data = replace(SPILLOVER, second="Linear", periods=7).data().sample(frac=0.93, random_state=0)

    def model_on(data):
        return hsd.Joint(
            "y ~ z + lag(y)", hsd.equation.Linear(f"w ~ x + y + {history}"), data, **PANEL, initial=initial
        )

    with warnings.catch_warnings(action="ignore", category=hsd.HsdWarning):  # of the gaps
        result = posited(model_on(data), {"w.sigma": 1e-4, "w.sigma_a": 0})
        margin = estimator_of(model_on(result.simulate(seed=1))).sample.margins[1]
    rows = margin.kept & estimator_of(result.model).sample.kept
    coefficients = result.params[[f"w.{name}" for name in margin.equations.main.names]].to_numpy()
    index = margin.equations.main.index(margin.paths.table.take(rows), coefficients)
    np.testing.assert_allclose(margin.paths.outcome[rows], index, atol=5e-4)  # 5 sigma


def test_one_seed_gives_the_same_luck_under_any_policy():
    data = replace(SPILLOVER, second="Linear").data()
    model = hsd.Joint("y ~ z + lag(y)", hsd.equation.Linear("w ~ x + lag(y)"), data, **PANEL, initial=WOOLDRIDGE)
    result = posited(model)
    base = result.simulate(seed=3, force={1: 0})
    other = result.simulate(seed=3, force={1: 1}, at={"x": data["x"] + 1})
    change = (other["w"] - base["w"]).groupby(data["t"])
    expected = [0, result.params["w.x"], result.params["w.x"] + result.params["w.lag(y)"]]
    np.testing.assert_allclose(change.min()[:3], expected, atol=1e-12)
    np.testing.assert_allclose(change.max()[:3], expected, atol=1e-12)
    assert other["x"].equals(data["x"] + 1)
    with pytest.raises(hsd.InputError, match="y is an outcome, so at cannot set it"):
        result.simulate(at={"y": 1})


@pytest.mark.filterwarnings("ignore::hsd.HsdWarning")  # of the gaps
@pytest.mark.parametrize("options", [{"initial": WOOLDRIDGE}, {"errors": "iid", "initial": "exogenous"}])
def test_unexplained_rows_keep_their_outcomes(options):
    data = SPILLOVER.data()
    data.loc[(data["id"] < 20) & (data["t"] == 3), "x"] = np.nan
    data.loc[(data["id"] >= 130) & (data["t"] == 3), "w"] = np.nan
    data = data.sample(frac=1, random_state=0)
    result = posited(SPILLOVER.model(data, **options))
    drawn = result.simulate(seed=1)
    is_unexplained = (data["t"] == 0) | data["x"].isna() | data["w"].isna()
    pd.testing.assert_frame_equal(drawn[is_unexplained], data[is_unexplained], check_dtype=False)
    assert (drawn["y"] != data["y"]).any()
    assert result.simulate(data, seed=1)["w"].notna().all()

    forced = result.simulate(seed=1, force={0: 1})
    assert (forced.query("t == 0")["y"] == 1).all()
    assert forced.query("t == 1")["w"].sum() > drawn.query("t == 1")["w"].sum()


@pytest.mark.parametrize("first", ["Probit", "Tobit"])
def test_second_is_seen_where_the_drawn_first_selects(first):
    process = replace(SPILLOVER, first=first, second="Linear", selected=True)
    for initial in (WOOLDRIDGE, hsd.initial.Heckman()):
        result = posited(process.model(initial=initial))
        for force in (None, {0: 0, 2: 1}):
            drawn = result.simulate(seed=1, force=force)
            assert drawn["w"].notna().equals(drawn["y"] > 0)


@pytest.mark.parametrize("without_job", [None, "none"])
def test_newly_selected_rows_without_regressors_are_counted(without_job):
    data = Process(second="Linear", selected=True).data()
    data["job"] = np.where(data["y"] == 0, without_job, np.where(data["x"] > 0, "desk", "field"))
    result = posited(hsd.Joint("y ~ z", hsd.equation.Linear("w ~ job"), data, **PANEL, selected=True))
    with pytest.warns(hsd.DataWarning, match="w is missing in") as caught:
        drawn = result.simulate(seed=1)
    is_new = (drawn["y"] == 1) & (data["y"] == 0)
    assert f"in {is_new.sum()} rows" in str(caught[0].message)
    assert drawn["w"].notna().equals((drawn["y"] == 1) & ~is_new)


def test_outcomes_keep_their_labels_and_serve_the_same_formulas():
    data = Process("Ordered", "Tobit", periods=1).data()
    data["y"] = pd.Categorical.from_codes(data["y"].astype(int), ["low", "middle", "high"], ordered=True)
    equations = (hsd.equation.Ordered("y ~ x + z"), "I(w > 0) ~ x + y")
    result = posited(hsd.Joint(*equations, data.assign(n=2), freq_weights="n"))
    drawn = result.simulate(seed=1, force=None)
    assert list(drawn.columns) == ["id", "t", "x", "z", "y", "n", "I(w > 0)"]
    assert len(drawn) == 2 * len(data)
    assert drawn["y"].dtype == data["y"].dtype
    assert (result.simulate(force="high")["y"] == "high").all()


def test_panel_draws_at_given_parameters():
    model = SPILLOVER.model()
    result = posited(model)
    pd.testing.assert_frame_equal(hsd.simulate.panel(model, result.params, seed=2), result.simulate(seed=2))
    with pytest.raises(hsd.InputError, match="rho"):
        hsd.simulate.panel(model, {**result.params, "rho": 1.5})
    ordered = replace(SPILLOVER, second="Ordered").model()
    with pytest.raises(hsd.InputError, match="cuts that do not rise"):
        hsd.simulate.panel(ordered, {**posited(ordered).params, "w.cut[2]": -5})


@pytest.mark.parametrize(
    "changes",
    [
        {"effect": 0.5},
        {"second": "Linear", "selected": True},
        {"first": "Linear", "second": "Ordered"},
    ],
)
def test_refit_recovers_the_parameters(changes):
    process = replace(SPILLOVER, people=1000, **changes)
    result = posited(process.model())
    fit = process.model(result.simulate(seed=1)).fit()
    assert ((fit.params - result.params).abs() < 3.5 * fit.bse).all()  # of 75 parameters, 3% that any fails by chance


def test_monte_carlo_takes_simulated_data():
    process = Process(second="Linear", periods=1, selected=True, people=500)
    fit = process.model().fit()
    study = hsd.monte_carlo(lambda rng: process.model(fit.simulate(seed=rng)).fit(), fit.params, reps=20, n_jobs=1)
    table = study.as_frame()
    assert (table["bias"].abs() < 4 * table["bias_std_error"]).all()  # t with 19 degrees of freedom, for 7 parameters
