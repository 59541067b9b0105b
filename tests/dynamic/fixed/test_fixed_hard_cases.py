"""Samples that the fixed-effects models must count, mend or refuse, and what they must say of their bias."""

import numpy as np
import pandas as pd
import pytest

import hsd
from fixed_panels import PANEL, STOPPING, changing, simulate, with_lag

DYNAMIC = "y ~ lag(y) + x + z"
METHODS = ("conditional", "corrected", "uncorrected")
ignores_bias = pytest.mark.filterwarnings("ignore::hsd.MethodWarning")


def logit(formula, data, **options):
    return hsd.FixedEffectsLogit(formula, data, **PANEL, **options)


def assert_same_fit(fit, other, names=slice(None)):
    np.testing.assert_allclose(fit.params[names], other.params[names], atol=STOPPING)
    np.testing.assert_allclose(fit.bse[names], other.bse[names], atol=STOPPING)


@pytest.fixture(scope="module")
def data():
    return simulate(300)


# The sample


@ignores_bias
@pytest.mark.parametrize("method", METHODS)
def test_every_row_is_in_the_fit_or_counted(method):
    data = simulate(300, missing=0.25)
    fit = logit(DYNAMIC, data).fit(method)
    used = changing(with_lag(data).dropna(subset="last"), "run" if method == "conditional" else "id")
    assert fit.nobs == len(used)
    assert fit.nobs + fit.sample["rows"].sum() == len(data)
    assert used["id"].nunique() + fit.sample["people"].sum() == data["id"].nunique()
    assert f"of {used['id'].nunique()} people" in str(fit.summary())
    assert fit.sample.loc["y never changes", "people"] > 0


@ignores_bias
@pytest.mark.parametrize("method", METHODS)
def test_regressors_that_never_change_are_dropped_by_name(data, method):
    stayers = ~data["id"].isin(changing(data, "id")["id"])
    data = data.assign(born=(1980.1 + data["t"]) - (data["t"] + data["id"] / 7), of_stayers=stayers * data["x"])
    with pytest.warns(hsd.DataWarning, match="absorb them: female, born, of_stayers, mean\\(x\\)"):
        model = logit(f"{DYNAMIC} + female + born + of_stayers + mean(x)", data)
    fit = model.fit(method)
    assert_same_fit(fit, logit(DYNAMIC, data).fit(method))
    assert "female, born, of_stayers, mean(x)" in " ".join(str(fit.summary()).split())


def test_age_beside_time_dummies_costs_a_dummy_and_has_no_effect(data):
    data = data.assign(age=(20 + data["id"] % 30 + data["t"]) / 10)
    with pytest.warns(hsd.DataWarning, match=r"collinear.*C\(t\)\[T.6\]"):
        model = logit(f"{DYNAMIC} + age + C(t)", data)
    assert_same_fit(model.fit(), logit(f"{DYNAMIC} + C(t)", data).fit(), ["lag(y)", "x"])
    with pytest.warns(hsd.HsdWarning) as caught:
        effects = model.fit("uncorrected").margeff(variables=["age", "x"])
    assert effects["estimate"].isna().tolist() == [True, False]
    assert "Estimates for age, C(t) are not identified on their own" in " ".join(
        str(hsd.compare([model.fit()])).split()
    )
    assert any("do not identify the effect of age" in str(warning.message) for warning in caught)


def test_a_base_level_that_no_changer_has_is_noted_in_tables(data):
    is_stayer = ~data["id"].isin(changing(data, "id")["id"])
    region = np.where(is_stayer, "abroad", np.where((data["t"] + data["id"]) % 2, "north", "south"))
    with pytest.warns(hsd.DataWarning, match=r"collinear.*region\[T.south\]"):
        fit = logit("y ~ x + region", data.assign(region=region)).fit()
    assert "region are not identified on their own" in " ".join(str(hsd.compare([fit])).split())


def test_one_huge_value_does_not_hide_the_changes_of_others(data):
    huge = data.assign(x=data["x"].mask(data["id"] == 0, 1e15))
    constant = data.assign(x=data["x"].mask(data["id"] == 0, 0))
    fits = [hsd.LinearProbability("y ~ x", rows, person_intercepts=True, **PANEL).fit() for rows in (huge, constant)]
    assert_same_fit(*fits)


@pytest.mark.parametrize("spelling", ["C(lag(y))", "I(1 - lag(y))", "I(lag(y) == 1)", "scale(lag(y))", "lag(y, 1)"])
def test_the_spelling_of_the_lag_does_not_matter(data, spelling):
    plain = logit(DYNAMIC, data).fit()
    fit = logit(f"y ~ {spelling} + x + z", data).fit()
    assert_same_fit(fit, plain, ["x", "z"])
    assert abs(fit.tvalues.iloc[0]) == pytest.approx(plain.tvalues["lag(y)"], abs=10 * STOPPING)


def test_a_lag_alone_needs_no_first_coefficients(data):
    fit = logit("y ~ lag(y)", data).fit()
    tiny_slope = logit("y ~ lag(y) + noise", data.assign(noise=np.random.default_rng(0).normal(size=len(data)))).fit()
    # A regressor of noise moves another's coefficient by about 1 / sqrt(people) of its error.
    assert fit.params["lag(y)"] == pytest.approx(tiny_slope.params["lag(y)"], abs=0.1 * fit.bse["lag(y)"])


def test_a_first_wave_in_which_nobody_has_a_one_does_no_harm(data):
    """Its dummy runs off in the first step, which leaves the chances as if those rows had no regressors."""
    data = data.assign(y=data["y"].where(data["t"] > 0, 0))
    fit = logit(f"{DYNAMIC} + C(t)", data).fit()
    without_first = logit(f"{DYNAMIC} + C(t)", data.assign(x=data["x"].where(data["t"] > 0))).fit()
    assert fit.converged
    np.testing.assert_allclose(fit.params, without_first.params, atol=STOPPING)


def test_a_code_in_an_initial_row_is_reported(data):
    income = np.exp(data["x"] + 5).where((data["t"] > 0) | (data["id"] % 10 > 0), -9)
    with pytest.warns(hsd.DataWarning, match=r"income.*-9"):
        logit("y ~ lag(y) + income", data.assign(income=income))


@ignores_bias
def test_without_time_the_order_of_rows_does_not_matter(data):
    shuffled = data.sample(frac=1, random_state=0)
    fit = hsd.FixedEffectsProbit("y ~ x + z", shuffled, entity="id").fit()
    assert_same_fit(fit, hsd.FixedEffectsProbit("y ~ x + z", data, **PANEL).fit(bandwidth=0))
    assert "bandwidth 0" in " ".join(str(fit.summary()).split())


@ignores_bias
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [30, 1e4])
def test_a_person_whom_an_outlier_fits_exactly_changes_nothing(data, method, size):
    outlier = data[data["id"] == 0].assign(id=-1, y=[0, 1, 0, 1, 1, 0, 0], x=lambda rows: size * (2 * rows["y"] - 1))
    model = logit if method == "conditional" else lambda *arguments: hsd.FixedEffectsProbit(*arguments, **PANEL)
    fit = model("y ~ x + z", pd.concat([outlier, data])).fit(method)
    assert_same_fit(fit, model("y ~ x + z", data).fit(method))
    assert ("leaves out 1 person" in str(fit.summary())) == (method == "corrected")


def test_results_do_not_depend_on_the_threads():
    model = logit(DYNAMIC, simulate(3000, missing=0.1))
    one, two = model.fit(threads=1), model.fit(threads=2)
    assert one.params.equals(two.params)
    assert one.bse.equals(two.bse)


# Refusals


@pytest.mark.parametrize(
    ("formula", "periods", "method"),
    [("y ~ x", 1, None), (DYNAMIC, 2, None), (DYNAMIC, 3, "conditional"), (DYNAMIC, 3, "corrected")],
)
def test_too_few_periods_are_refused(formula, periods, method):
    with pytest.raises(hsd.InputError, match="Too few periods"):
        logit(formula, simulate(300, periods)).fit(method)


@pytest.mark.parametrize(("changers", "words"), [(0, "for nobody"), (3, "for only 3 people")])
def test_too_few_people_who_change_are_refused(data, changers, words):
    y = np.where(data["id"] < changers, data["t"] % 2, data["id"] % 2)
    with pytest.raises(hsd.InputError, match=words):
        logit("y ~ x", data.assign(y=y))


def test_few_changes_get_a_warning():
    with pytest.warns(hsd.DataWarning, match="rests on only"):
        logit("y ~ x", simulate(15)).fit()


@pytest.mark.parametrize("method", METHODS)
def test_a_regressor_that_predicts_perfectly_is_named(data, method):
    data = data.assign(prize=(data["y"] == 1) & (data["id"] < 20) & (data["t"] == 3))
    with pytest.raises(hsd.InputError, match=r"^prize\S* predicts y perfectly"):
        logit(f"{DYNAMIC} + prize", data).fit(method)


@pytest.mark.parametrize("method", METHODS)
def test_an_outcome_that_nobody_leaves_is_refused(data, method):
    absorbing = data.assign(y=(data["t"] > data["id"] % 8).astype(int))
    with pytest.raises(hsd.InputError, match=r"lag\(y\) predicts y perfectly"):
        logit(DYNAMIC, absorbing).fit(method)


@pytest.mark.filterwarnings("ignore:Dropped because")
def test_a_lag_that_never_changes_for_those_who_do_is_refused(data):
    last_period = 2 + data["id"] % 4
    events = data.assign(y=(data["t"] == last_period) | (data["id"] < 20))[data["t"] <= last_period]
    with pytest.raises(hsd.InputError, match="people leave the data once their outcome has changed"):
        logit(DYNAMIC, events)


@ignores_bias
@pytest.mark.parametrize("term", ["lag(y, 2)", "experience(y)", "spell(y)"])
def test_more_history_needs_the_corrected_method(data, term):
    model = logit(f"{DYNAMIC} + {term}", data)
    with pytest.raises(hsd.InputError, match=r"takes no history of the outcome but lag.*method='corrected'"):
        model.fit()
    assert model.fit("corrected").converged


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "conditional"}, "Use hsd.FixedEffectsLogit"),
        ({"method": "jackknife"}, "method must be"),
        ({"bandwidth": -1}, "bandwidth must be"),
        ({"cluster": "t"}, "must be the same in all of a person's rows"),
    ],
)
def test_bad_options_are_named(data, options, words):
    with pytest.raises(hsd.InputError, match=words):
        hsd.FixedEffectsProbit(DYNAMIC, data, **PANEL).fit(**options)


def test_a_weight_must_not_change_within_a_person(data):
    with pytest.raises(hsd.InputError, match="share must be the same in all of a person's rows"):
        logit(DYNAMIC, data.assign(share=1 + data["t"]), sampling_weights="share")


def test_groups_beyond_the_limit_need_the_corrected_method():
    model = logit("y ~ x", simulate(6, periods=1001, lag=0))
    with pytest.raises(hsd.InputError, match=r"1,001 rows.*method='corrected'"):
        model.fit()
    fit = model.fit("corrected")
    assert abs(fit.params["x"] - 0.5) < 3.5 * fit.bse["x"]


def test_a_fit_that_stops_early_says_so(data):
    with pytest.warns(hsd.FitWarning, match="did not converge"):
        fit = logit("y ~ x + z", data).fit("corrected", maxiter=1)
    assert not fit.converged


# Warnings of bias


@pytest.mark.parametrize("method", ["corrected", "uncorrected"])
def test_a_lag_beside_estimated_intercepts_names_the_conditional_logit(data, method):
    with pytest.warns(hsd.MethodWarning, match=r"lag\(y\) are biased downward.*conditional logit"):
        fit = hsd.FixedEffectsProbit(DYNAMIC, data, **PANEL).fit(method)
    assert "biased downward" in " ".join(str(hsd.compare([fit])).split())


@pytest.mark.parametrize("method", METHODS)
def test_a_lag_made_by_hand_is_noticed(data, method):
    with pytest.warns(hsd.MethodWarning, match="last are biased"):
        logit("y ~ last + x", with_lag(data)).fit(method)


@pytest.mark.parametrize("term", ["last:female", "earlier_ones", "last_wage"])
def test_other_history_made_by_hand_is_noticed(data, term):
    data = with_lag(data)
    earlier_ones = data.groupby("id")["y"].cumsum() - data["y"]
    data = data.assign(earlier_ones=earlier_ones, last_wage=data["last"] * np.exp(data["x"].shift()))
    with pytest.warns(hsd.MethodWarning, match="They follow earlier outcomes"):
        logit(f"{DYNAMIC} + {term}", data).fit()


@pytest.mark.parametrize("model", [hsd.FixedEffectsProbit, hsd.FixedEffectsLogit])
def test_a_correction_that_strong_regressors_defeat_is_warned_of(model):
    data = simulate(1000, periods=6, lag=0)
    strong = data.assign(y=(6 * data["x"] + np.random.default_rng(1).logistic(size=len(data)) > 0).astype(int))
    with pytest.warns(hsd.MethodWarning, match="overcorrected, and not to be relied on"):
        fit = model("y ~ x", strong, **PANEL).fit("corrected")
    assert "overcorrected" in " ".join(str(hsd.compare([fit], effects=True)).split())
    model("y ~ x", data, **PANEL).fit("corrected")  # a moderate slope gives no warning, which here would be an error


def test_a_rare_strong_dummy_is_named_if_the_correction_defeats_it_alone():
    data = simulate(1000, periods=9, lag=0, link="probit")
    rng = np.random.default_rng(2)
    prize = rng.random(len(data)) < 0.02
    data = data.assign(prize=prize.astype(int), y=data["y"] | (prize & (rng.random(len(data)) < 0.98)))
    with pytest.warns(hsd.MethodWarning, match="Estimates for prize are overcorrected"):
        hsd.FixedEffectsProbit("y ~ x + prize", data, **PANEL).fit()


def test_the_partner_of_a_hand_made_lag_is_not_blamed(data):
    with pytest.warns(hsd.MethodWarning, match="Estimates for last, last:z are biased"):
        logit("y ~ last * z + x", with_lag(data)).fit()


@pytest.mark.parametrize(
    ("missing", "bandwidth", "words"), [(0, 3, "undoes the correction"), (0.6, 1, "sign of the bias are unknown")]
)
def test_the_size_of_the_bias_is_not_quoted_where_it_is_unknown(missing, bandwidth, words):
    model = hsd.FixedEffectsProbit(DYNAMIC, simulate(400, 25 if missing else 7, missing=missing), **PANEL)
    with pytest.warns(hsd.MethodWarning, match=words):
        model.fit(bandwidth=bandwidth)


def test_a_bandwidth_without_effect_is_warned_of(data):
    with pytest.warns(hsd.MethodWarning, match="bandwidth has no effect"):
        logit(DYNAMIC, data).fit(bandwidth=2)


@pytest.mark.parametrize(
    ("formula", "periods", "method", "words"),
    [
        ("y ~ x", 2, "corrected", "biased towards 0"),
        ("y ~ x", 6, "uncorrected", "too large by roughly 20%"),
        (DYNAMIC, 4, "conditional", "somewhat too far from 0"),
    ],
)
def test_short_panels_are_warned_of(formula, periods, method, words):
    with pytest.warns(hsd.MethodWarning, match=words):
        logit(formula, simulate(400, periods)).fit(method)


@pytest.mark.filterwarnings("ignore:40 independent groups")
def test_dummies_and_linear_intercepts_name_these_models(data):
    movers = changing(data[data["t"] > 0], "id")["id"].unique()[:40]
    data = data[data["id"].isin(movers)]
    with pytest.warns(hsd.MethodWarning, match=r"FixedEffectsLogit.*FixedEffectsProbit"):
        hsd.DynamicProbit("y ~ lag(y) + C(id)", data, errors="iid", **PANEL).fit()
    with pytest.warns(hsd.MethodWarning, match=r"FixedEffectsLogit.*FixedEffectsProbit"):
        hsd.LinearProbability("y ~ lag(y) + C(id)", data, **PANEL).fit()
    assert "FixedEffectsLogit" in str(hsd.LinearProbability(DYNAMIC, data, person_intercepts=True, **PANEL).fit())
