"""Whatever sets last period's state must not leave a person in two states at once."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import hsd

PANEL = {"entity": "id", "time": "t"}
HECKMAN = {"initial": hsd.initial.Heckman("x"), **PANEL}
DUMMIES = "home ~ lag(home) + lag(school) + lag(low) + x"
EXACT = 1e-8  # the same sums in another order


@functools.cache
def careers():
    """Each period a person takes the best of home, school, low pay and high pay. Home seldom follows school."""
    rng = np.random.default_rng(0)
    people = 600
    taste = 0.6 * rng.normal(size=people)
    state = rng.integers(4, size=people)
    waves = []
    for t in range(5):
        x = rng.normal(size=people)
        value = rng.normal(size=(people, 4)) + 1.1 * np.eye(4)[state]
        value[:, 0] += taste + 0.5 * x - 0.8 * (state == 1) + 0.7 * (state == 2)
        state = value.argmax(axis=1)
        waves.append(pd.DataFrame({"id": np.arange(people), "t": t, "x": x, "status": state}))
    data = pd.concat(waves).sort_values(["id", "t"], ignore_index=True)
    for code, name in enumerate(["home", "school", "low"]):
        data[name] = (data["status"] == code) * 1
        data[f"was_{name}"] = data.groupby("id")[name].shift()
    data["other"] = data["status"].map({0: "base", 1: "school", 2: "low", 3: "base"})
    data["other_code"] = data["status"].map({0: 0, 1: 1, 2: 2, 3: 0})
    data["pay"] = np.where(data["home"] == 1, 0, rng.uniform(1, 3, len(data)))
    data["band"] = np.where(data["home"] == 1, 0, rng.integers(1, 3, len(data)))
    data["chores"] = data["home"] * rng.uniform(0.1, 2, len(data))
    return data


def later():
    return careers().query("t > 0")


@functools.cache
def fit_of(formula=DUMMIES):
    return hsd.DynamicProbit(formula, careers(), **HECKMAN).fit()


def share_at_home(home, school, low):
    b = fit_of().params
    index = b["Intercept"] + b["lag(home)"] * home + b["lag(school)"] * school + b["lag(low)"] * low
    return ndtr((index + b["x"] * later()["x"]) / np.hypot(1, b["sigma_a"])).mean()


def against_high_pay():
    return np.array([share_at_home(*state) for state in np.eye(3)]) - share_at_home(0, 0, 0)


def test_each_state_is_contrasted_with_the_base_state():
    assert_allclose(fit_of().margeff()["estimate"].iloc[:3], against_high_pay(), atol=EXACT)


def test_effects_and_errors_are_those_of_one_category():
    data = careers().assign(before=careers().groupby("id")["status"].shift().map({0: "1", 1: "2", 2: "3", 3: "0"}))
    dummies, category = (
        hsd.DynamicProbit(formula, data, errors="iid", **PANEL).fit().margeff()
        for formula in (DUMMIES, "home ~ C(before) + x")
    )
    assert_allclose(dummies.iloc[:, :2], category.iloc[:, :2], atol=1e-6)  # two fits, each within 1e-5 standard errors


@pytest.mark.parametrize(
    "others",
    [
        "was_school + was_low",
        "lag(other)",
        "C(lag(other_code))",
        "I(lag(status) == 1) + I(lag(status) == 2)",
    ],
)
def test_the_spelling_of_the_other_states_does_not_matter(others):
    fit = fit_of(f"home ~ lag(home) + {others} + x")
    assert_allclose(np.sort(fit.margeff()["estimate"].iloc[:3]), np.sort(against_high_pay()), atol=1e-5)
    with pytest.warns(hsd.HsdWarning, match="base state"):
        assert_allclose(fit.dynamics().loc["exit", "estimate"], 1 - share_at_home(1, 0, 0), atol=1e-5)


def test_a_held_state_takes_the_place_of_the_base():
    effect = fit_of().margeff(variables="lag(home)", at={"lag(low)": 1})["estimate"]
    assert_allclose(effect, share_at_home(1, 0, 0) - share_at_home(0, 0, 1), atol=EXACT)


def test_margins_clear_the_other_states():
    for name, state in zip(["lag(home)", "lag(school)", "lag(low)"], np.eye(3), strict=True):
        assert_allclose(fit_of().margins(at={name: 1})["estimate"], share_at_home(*state), atol=EXACT)


def test_margins_warn_where_the_state_is_open_or_impossible():
    with pytest.warns(hsd.HsdWarning, match=r"mix of values of lag\(school\), lag\(low\)"):
        share = fit_of().margins(at={"lag(home)": 0})["estimate"]
    assert_allclose(share, share_at_home(0, later()["was_school"], later()["was_low"]), atol=EXACT)
    with pytest.warns(hsd.HsdWarning, match="Nobody in the data has"):
        fit_of().margins(at={"lag(home)": 1, "lag(low)": 1})


def test_dynamics_gives_entry_from_a_named_state():
    rates = fit_of().dynamics(at={"lag(school)": 1})["estimate"]
    assert_allclose(rates[["entry", "exit"]], [share_at_home(0, 1, 0), 1 - share_at_home(1, 0, 0)], atol=EXACT)


def test_dynamics_follows_a_category_that_holds_the_outcome():
    fit = hsd.DynamicProbit("home ~ C(lag(status)) + x", careers(), errors="iid", **PANEL).fit()
    with pytest.warns(hsd.HsdWarning, match=r"is given lag\(status\)"):
        leaving = fit.dynamics().loc["exit", "estimate"]
    assert_allclose(leaving, 1 - fit.margins(at={"lag(status)": 0})["estimate"], atol=EXACT)


def test_participation_clears_the_other_states():
    whole = fit_of().participation(at={"lag(home)": 1, "lag(school)": 0, "lag(low)": 0})
    assert_allclose(fit_of().participation(at={"lag(home)": 1}), whole, atol=EXACT)


@pytest.mark.parametrize("gaps", ["restart", "integrate"])
def test_a_response_is_that_of_people_who_were_in_no_other_state(gaps):
    data = careers() if gaps == "restart" else careers().query("t != 1 or id % 4 > 0")
    fit = hsd.DynamicProbit(DUMMIES, data, gaps=gaps, **HECKMAN)
    with warnings.catch_warnings(action="ignore", category=hsd.HsdWarning):  # of regressors that are carried
        fit = fit.fit()
    with pytest.warns(hsd.HsdWarning, match="response keeps to that"):
        share = fit.response({3: 1}).loc[4, "forced"]
    margin = fit.margins(at={"lag(home)": 1}, over="t").loc[4, "estimate"]
    assert_allclose(share, margin, atol=1e-7)  # the tolerance of the integrals
    b = fit.params
    index = b["Intercept"] + b["lag(home)"] + b["x"] * data.query("t == 4")["x"]
    assert_allclose(margin, ndtr(index / np.hypot(1, b["sigma_a"])).mean(), atol=1e-7)


@pytest.mark.parametrize("method", ["simulate", "runs"])
def test_other_paths_warn_with_the_size_of_the_error(method):
    wrong = share_at_home(1, later()["was_school"], later()["was_low"])
    right = share_at_home(1, 0, 0)
    direction = "high" if wrong > right else "low"
    with pytest.warns(hsd.HsdWarning, match=f"too {direction}: {wrong:.3g} instead of {right:.3g}"):
        getattr(fit_of(), method)()


def test_a_regressor_that_reveals_the_state_gets_a_typical_value():
    fit = fit_of("home ~ lag(home) + lag(pay) + x")
    with pytest.warns(hsd.HsdWarning, match=r"is given lag\(pay\) = "):
        effect = fit.margeff(variables="lag(home)")["estimate"]
    b = fit.params
    pay = careers().groupby("id")["pay"].shift().dropna()
    pay = pay.where(pay > 0, pay[pay > 0].quantile(0.5, interpolation="lower"))
    index = b["Intercept"] + b["x"] * later()["x"]
    at_home, at_work = (
        ndtr((index + part) / np.hypot(1, b["sigma_a"])) for part in (b["lag(home)"], b["lag(pay)"] * pay)
    )
    assert_allclose(effect, (at_home - at_work).mean(), atol=EXACT)


def effect_of_home_against_typical_pay(fit, pay):
    """Whoever had no pay gets the median of those who had some."""
    b = fit.params
    pay = pay.groupby(careers()["id"]).shift().dropna()
    pay = pay.where(pay > 0, pay[pay > 0].quantile(0.5, interpolation="lower"))
    index = b["Intercept"] + b["x"] * later()["x"]
    scale = np.hypot(1, b["sigma_a"])
    return (ndtr((index + b["lag(home)"]) / scale) - ndtr((index + b["lag(pay)"] * pay) / scale)).mean()


@pytest.mark.parametrize("share", [0.005, 0.02, 0.25])
def test_amounts_that_are_missing_as_zeros_make_no_base_state(share):
    is_missing = np.random.default_rng(1).random(len(careers())) < share
    data = careers().assign(pay=careers()["pay"].mask(is_missing, 0))
    fit = hsd.DynamicProbit("home ~ lag(home) + lag(pay) + x", data, **HECKMAN).fit()
    with pytest.warns(hsd.HsdWarning, match=r"is given lag\(pay\) = "):
        effect = fit.margeff(variables="lag(home)")["estimate"]
    with pytest.warns(hsd.HsdWarning, match=r"is given lag\(pay\) = "):
        margins = fit.margins(at={"lag(home)": [0, 1]})["estimate"]
    assert_allclose(effect, effect_of_home_against_typical_pay(fit, data["pay"]), atol=EXACT)
    assert_allclose(effect, margins[1] - margins[0], atol=EXACT)


def test_an_amount_that_is_zero_in_two_states_is_not_zero_in_the_base_state():
    data = careers().assign(pay=careers()["pay"].mask(careers()["school"] == 1, 0))
    fit = hsd.DynamicProbit("home ~ lag(home) + lag(school) + lag(pay) + x", data, **HECKMAN).fit()
    with pytest.warns(hsd.HsdWarning, match=r"for lag\(home\), lag\(school\) are .* is given lag\(pay\) = "):
        effects = fit.margeff()["estimate"]
    with pytest.warns(hsd.HsdWarning, match=r"is given lag\(pay\) = "):
        at_work = fit.margins(at={"lag(home)": 0, "lag(school)": 0})["estimate"]
    at_school = fit.margins(at={"lag(school)": 1})["estimate"]
    assert_allclose(effects["lag(home)"], effect_of_home_against_typical_pay(fit, data["pay"]), atol=EXACT)
    assert_allclose(effects["lag(school)"], at_school - at_work, atol=EXACT)


def test_an_amount_that_is_mostly_zero_is_left_to_those_who_have_it():
    data = careers().assign(lessons=careers()["pay"] * careers()["school"])
    fit = hsd.DynamicProbit("home ~ lag(home) + lag(lessons) + x", data, **HECKMAN).fit()
    with pytest.warns(hsd.HsdWarning, match=r"is given lag\(lessons\) = 0"):
        effect = fit.margeff(variables="lag(home)")["estimate"]
    b = fit.params
    index = b["Intercept"] + b["x"] * later()["x"]
    lessons = data.groupby("id")["lessons"].shift().dropna()
    scale = np.hypot(1, b["sigma_a"])
    right = ndtr((index + b["lag(home)"]) / scale) - ndtr((index + b["lag(lessons)"] * lessons) / scale)
    assert_allclose(effect, right.mean(), atol=EXACT)


def tobit_with(step, data):
    with warnings.catch_warnings(action="ignore", category=hsd.HsdWarning):  # of a lag under another name
        return hsd.DynamicTobit(f"chores ~ lag(chores) + {step} + x", data, **HECKMAN).fit()


def test_a_dummy_for_being_off_the_limit_is_a_step_in_any_spelling():
    dummy = tobit_with("lag(home)", careers())
    step = tobit_with("I(lag(chores) > 0)", careers())
    for ask in (
        lambda fit: fit.margeff(),
        lambda fit: fit.margeff(variables="x", change={"lag(chores)": (0, 1)}),
        lambda fit: fit.margins(at={"lag(chores)": [0, 1]}),
    ):
        assert_allclose(ask(dummy).iloc[:, :2], ask(step).iloc[:, :2], atol=1e-6)  # two fits of one likelihood
    with pytest.warns(hsd.HsdWarning, match=r"the others are given lag\(chores\) = [\d.]+\.$"):
        dummy.margins(at={"lag(home)": 1})


def test_such_a_dummy_is_still_a_step_if_a_few_amounts_are_missing():
    data = careers().copy()
    data.loc[data.query("home == 1").index[::50], "chores"] = 0
    fit = tobit_with("lag(home)", data)
    b = fit.params
    index = b["Intercept"] + b["x"] * later()["x"] + b["lag(chores)"] * data.groupby("id")["chores"].shift().dropna()
    scale = np.hypot(b["sigma"], b["sigma_a"])
    effect = (ndtr((index + b["lag(home)"]) / scale) - ndtr(index / scale)).mean()
    assert_allclose(fit.margeff("probability", variables="lag(home)")["estimate"], effect, atol=EXACT)


def test_transitions_from_a_level_that_excludes_another_state():
    fit = hsd.DynamicOrderedProbit("band ~ lag(band) + lag(school) + x", careers(), **HECKMAN).fit()
    with pytest.warns(hsd.HsdWarning, match=r"wherever lag\(band\) is 0, lag\(school\) = 0"):
        matrix = fit.transitions()
    assert_allclose(matrix.loc[0], fit.margins(at={"lag(band)": 0, "lag(school)": 0})["estimate"], atol=EXACT)


def test_a_tobit_clears_the_states_that_rule_out_a_positive_outcome():
    fit = hsd.DynamicTobit("chores ~ lag(chores) + lag(school) + x", careers(), **HECKMAN).fit()
    assert_allclose(fit.margins(at={"lag(chores)": 1}), fit.margins(at={"lag(chores)": 1, "lag(school)": 0}))
    assert_allclose(fit.margins(at={"lag(school)": 1}), fit.margins(at={"lag(chores)": 0, "lag(school)": 1}))


def test_a_few_slips_in_the_data_hide_nothing():
    data = careers().copy()
    data.loc[data.query("home == 1 and t == 1").index[0], "school"] = 1
    fit = hsd.DynamicProbit(DUMMIES, data, **HECKMAN).fit()
    whole = fit.margins(at={"lag(home)": 1, "lag(school)": 0, "lag(low)": 0})
    assert_allclose(fit.margins(at={"lag(home)": 1}), whole)


def test_a_rare_dummy_that_misses_the_state_by_chance_is_left_alone():
    data = careers().assign(rare=0)
    data.loc[data.query("was_home == 0").index[:12], "rare"] = 1
    fit = hsd.DynamicProbit("home ~ lag(home) + rare + x", data, **HECKMAN).fit()
    assert "caveats" not in fit.margeff().attrs and "caveats" not in fit.dynamics().attrs


def advice_of(action):
    """For each warning that calling `action` gives, whether it names the logit."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        action()
    return ["hsd.DynamicLogit" in str(warning.message) for warning in caught]


@pytest.mark.parametrize("others", ["lag(school) + lag(low)", "lag(other)", "I(lag(status) == 1)"])
def test_the_warnings_on_exclusive_states_name_the_logit(others):
    fit = fit_of(f"home ~ lag(home) + {others} + x")
    for action in (fit.simulate, fit.runs, fit.dynamics, lambda: fit.response({3: 1})):
        assert advice_of(action) == [True]
    assert "hsd.DynamicLogit" in hsd.compare([fit], effects=True).as_text()


def test_a_linear_model_of_one_state_names_the_logit():
    fit = hsd.LinearProbability(DUMMIES, careers(), **PANEL).fit()
    assert advice_of(lambda: fit.margins(at={"lag(home)": 0})) == [True]


@pytest.mark.parametrize("dummy", ["was_school", "I(was_school == 1)"])
def test_a_lag_made_by_hand_names_the_logit_on_a_condition(dummy):
    fit = hsd.DynamicProbit(f"home ~ lag(home) + {dummy} + x", careers(), **HECKMAN).fit()
    with pytest.warns(hsd.MethodWarning, match=r"If \S*was_school.* marks another state .* hsd\.DynamicLogit"):
        fit.simulate()


def test_other_ties_do_not_name_the_logit():
    # This dummy is 0 after a 0, and so is no rival of being at home.
    data = careers().assign(is_old=lambda frame: (frame["was_home"] == 1) & (frame["id"] + frame["t"]).mod(3).eq(0))
    models = [
        hsd.DynamicProbit("home ~ lag(home) + lag(pay) + x", data, **HECKMAN),
        hsd.DynamicProbit("home ~ lag(home) + is_old + x", data, **HECKMAN),
        hsd.DynamicOrderedProbit("band ~ lag(band) + lag(school) + x", data, **HECKMAN),
        hsd.DynamicTobit("chores ~ lag(chores) + lag(school) + x", data, **HECKMAN),
    ]
    for model in models:
        assert advice_of(model.fit().simulate) == [False]


def test_a_table_says_what_the_contrasts_are():
    text = " ".join(hsd.compare([fit_of()], effects=True).as_text().split())
    assert "lag(home), lag(school), lag(low) are against the base state" in text
