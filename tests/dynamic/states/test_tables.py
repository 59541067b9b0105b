"""A logit in summaries, comparisons, figures and saved files."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hsd
from saved_fits import tables
from state_paths import PANEL, careers, fitted, model_of

LOGISTIC_VARIANCE = np.pi**2 / 3
ROUNDING = 1e-10  # the same formula in another order
ODD_STATES = {"home": "a_b & <c>", "school": "1: 50% [x, y]", "work": "work.$"}


def words(report):
    return " ".join(report.as_text().split())


def rows_of(*arguments, **options):
    """The names in the left column of a comparison."""
    lines = hsd.compare(*arguments, **options).as_markdown().splitlines()
    cells = [line.split("|")[1].strip().replace("\\", "") for line in lines if line.startswith("|")]
    return [cell for cell in cells[2 : cells.index("Rows")] if cell]


def estimates_in(fit, **options):
    return hsd.compare([fit], **options).as_frame().loc["(1)", "estimate"]


def with_base(base, errors="iid", data=None):
    return model_of(careers() if data is None else data, errors, base=base).fit()


# The scale


@pytest.mark.parametrize("errors", ["iid", "random", "types"])
def test_two_states_are_scaled_to_a_whole_error_of_variance_one(errors):
    fit = fitted(errors, "exogenous", 2)
    b = fit.params
    effect_variance = b.get("sigma_a", 0) ** 2
    if errors == "types":
        effect_variance = b["location[2]"] ** 2 * b["weight[2]"] / (1 - b["weight[2]"])
    variance = effect_variance + LOGISTIC_VARIANCE
    scaled = estimates_in(fit)
    assert_allclose(scaled["x"], b["x"] / np.sqrt(variance), rtol=ROUNDING)
    assert_allclose(scaled.get("eta", 0), effect_variance / variance, rtol=ROUNDING)
    assert "pi^2/3" in words(hsd.compare([fit]))
    assert estimates_in(fit, rescale=False)["x"] == b["x"]


def test_initial_rows_have_a_scale_of_their_own():
    fit = fitted("random", "heckman", 2)
    b = fit.params
    initial_sd = np.sqrt((b["theta"] * b["sigma_a"]) ** 2 + LOGISTIC_VARIANCE)
    assert_allclose(estimates_in(fit)["initial.x"], b["initial.x"] / initial_sd, rtol=ROUNDING)


@pytest.mark.parametrize("initial", [hsd.initial.Heckman(), hsd.initial.Wooldridge()], ids=repr)
def test_a_scaled_logit_is_near_the_scaled_probit(initial):
    data = careers(2).assign(y=lambda frame: frame["s"] == "school")
    models = (hsd.DynamicLogit, hsd.DynamicProbit)
    logit, probit = (estimates_in(model("y ~ lag(y) + x", data, initial=initial, **PANEL).fit()) for model in models)
    # Logit coefficients are 1.6 to 1.8 times a probit's, and pi / sqrt(3) is 1.81. A share of variance errs twice that.
    assert_allclose(logit[["lag(y)", "x"]], probit[["lag(y)", "x"]], rtol=0.12)
    assert_allclose(logit["eta"], probit["eta"], rtol=0.24)


@pytest.mark.parametrize("initial", ["wooldridge", "heckman"])
def test_several_states_are_shown_as_fitted_and_never_said_to_be_on_a_common_scale(initial):
    fit = fitted("random", initial)
    assert estimates_in(fit).equals(fit.params)
    assert "not rescaled" in words(hsd.compare([fit])) and "variance 1" not in words(hsd.compare([fit]))
    alone = hsd.plot.coefficients(fit, ax=Figure().subplots())
    assert alone.get_xlabel() == "Estimate and 95% interval\nThe logit's base state is home"
    assert not any("Intercept" in label.get_text() for label in alone.get_yticklabels())
    mixed = hsd.plot.coefficients([fit, fitted("iid", "exogenous", 2)], ax=Figure().subplots())
    assert "on different scales" in mixed.get_xlabel()


def test_tables_and_figures_name_different_bases():
    fits = [with_base("home"), with_base("work"), with_base("home", "random")]
    assert "base state is home in (1), (3); work in (2). Parameters" in words(hsd.compare(fits, rescale=False))
    assert "work in (2)" in hsd.plot.coefficients(fits, ax=Figure().subplots()).get_xlabel()
    assert words(hsd.compare(fits[::2])).endswith("The logit's base state is home.")


def test_a_table_of_effects_names_the_base_of_the_earlier_states():
    text = words(hsd.compare([with_base("home"), with_base("work")], effects=True))
    assert "(2): Average partial effects on the probability of each state of s." in text
    assert "earlier state is against home." in text and "earlier state is against work." in text


# The choice of rows


def test_a_pattern_may_name_a_term_or_a_state():
    fit = fitted("random", "heckman")
    lags = [f"{state}.lag(s)[T.{before}]" for state in ("school", "work") for before in ("school", "work")]
    assert rows_of([fit], keep=["x", "lag(s)"]) == ["school.x", "work.x", *lags]
    assert rows_of([fit], keep="initial", drop="*Intercept") == ["school.initial.x", "work.initial.x"]
    assert rows_of([fit], keep=["sigma_a", "rho_a"]) == ["school.sigma_a", "work.sigma_a", "rho_a[school,work]"]
    assert rows_of([fit], keep="work", drop=["initial", "lag(s)", "Intercept"]) == [
        "work.x",
        "work.sigma_a",
        "work.theta",
    ]


def test_a_label_of_a_term_serves_every_state_and_other_models():
    fits = [fitted("iid"), fitted("iid", "exogenous", 2)]
    assert rows_of(fits, keep="x", labels={"x": "Pay"}) == ["Pay", "school: Pay", "work: Pay"]
    assert rows_of(fits[:1], keep="x", labels={"work.x": "Own", "x": "Pay"}) == ["school: Pay", "Own"]


def test_states_that_are_numbers_are_told_from_the_terms():
    fit = with_base(0, data=careers().assign(s=lambda frame: frame["s"].map({"home": 0, "school": 1, "work": 1.5})))
    assert rows_of([fit], keep="x") == ["1.x", "1.5.x"]
    difference = fit.delta(lambda b: b["1.x"] - 2 * b["1.5.x"])
    assert_allclose(fit.wald_test("1.x = 2 * 1.5.x").statistic, difference["z"] ** 2, rtol=1e-6)  # by differences


def test_the_caveat_on_a_trait_names_its_coefficient_in_every_state():
    data = careers().assign(female=lambda frame: frame["id"] % 2)
    fit = model_of(data, "random", "wooldridge", "s ~ lag(s) + x + female").fit()
    assert "Estimates for school.female, work.female are net of the first outcome" in words(fit.summary())


def test_states_with_odd_characters():
    fit = with_base(None, "random", careers().assign(s=lambda frame: frame["s"].map(ODD_STATES)))
    plain = fitted("random")
    for report in (fit.summary(), hsd.compare([fit])):
        assert "a_b &amp; &lt;c&gt;" in report.as_html() and "<c>" not in report.as_html()
        assert r"50\%" in report.as_latex() and r"work.\$" in report.as_latex()
    assert len(hsd.compare([fit], keep="lag(s)").as_frame()) == 4
    assert hsd.compare([fit], keep="work.$").as_frame().shape == hsd.compare([plain], keep="work").as_frame().shape
    odd = fit.wald_test("1: 50% [x, y].x = work.$.x, rho_a[1: 50% [x, y],work.$] = 0")
    assert odd == plain.wald_test("school.x = work.x, rho_a[school,work] = 0")
    hsd.plot.coefficients(fit, ax=Figure().subplots()).figure.draw_without_rendering()


# The measures of fit


def test_the_null_model_and_the_criteria_are_those_of_statsmodels():
    data = careers()
    fit = model_of(data, "iid", formula="s ~ x").fit()
    peer = sm.MNLogit(data["s"].cat.codes, sm.add_constant(data["x"])).fit(disp=False)
    for name in ("llnull", "prsquared", "aic", "bic"):
        assert_allclose(getattr(fit, name), getattr(peer, name), rtol=1e-6)  # the peer climbs to its null by BFGS


def test_initial_rows_have_shares_of_their_own_in_the_null_model():
    data = careers()
    counts = pd.crosstab(data["t"] == 0, data["s"]).to_numpy()
    expected = (counts * np.log(counts / counts.sum(axis=1, keepdims=True))).sum()
    assert_allclose(fitted("random", "heckman").llnull, expected, rtol=ROUNDING)


@pytest.mark.filterwarnings("ignore::hsd.FitWarning")  # of estimates on the boundary
@pytest.mark.parametrize(
    ("state_count", "initial", "fixed", "lost"),
    [
        (3, "exogenous", {"school.sigma_a": 0}, 2),
        (3, "heckman", {"work.sigma_a": 0}, 3),
        (3, "heckman", {"school.sigma_a": 0, "work.sigma_a": 0}, 5),
        pytest.param(4, "exogenous", {"rho_a[school,work]": 1}, 2, marks=pytest.mark.slow),
    ],
)
def test_aic_counts_no_parameter_that_held_ones_make_idle(state_count, initial, fixed, lost, tmp_path):
    data = careers(state_count).query("id < 60")
    fit = model_of(data, "random", initial).fit(fixed=fixed)
    fit.save(path := tmp_path / "fit.json")
    for each in (fit, hsd.load(path), hsd.load(path, data=data)):
        assert_allclose(each.aic / 2 + each.llf, len(fit.params) - lost, rtol=ROUNDING)


# Saved files


@pytest.mark.parametrize(
    ("states", "base"),
    [
        (["a", "b", "c"], "b"),
        (["a", "b", "c"], np.str_("c")),
        ([1, 2, 3], 2),
        ([1, 2, 3], np.int8(3)),
        ([0.1, 0.2, 0.3], np.float64(0.2)),
        (np.float32([0.1, 0.2, 0.3]), np.float32(0.2)),
        ([False, True, True], True),
        ([False, True, True], np.True_),
        (["no", "yes", "yes"], "yes"),
        (pd.to_datetime(["2001", "2002", "2003"]), pd.Timestamp("2002")),
        (pd.interval_range(0, 3), pd.Interval(1, 2)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_base_of_any_type_is_saved(states, base, tmp_path):
    data = careers().assign(s=lambda frame: pd.Index(states)[frame["s"].cat.codes])
    fit = with_base(base, data=data)
    assert fit.params.iloc[0] != with_base(None, data=data).params.iloc[0]
    fit.save(path := tmp_path / "fit.json")
    for back in (hsd.load(path), hsd.load(path, data=data), pickle.loads(pickle.dumps(fit))):
        assert tables(back) == tables(fit) and repr(back.model) == repr(fit.model)


def test_without_data_a_result_knows_its_states_and_what_is_idle(tmp_path):
    fits = {"held": model_of(careers()).fit(fixed={"work.sigma_a": 0}), "free": fitted("random")}
    for name, fit in fits.items():
        fit.save(tmp_path / name)
    saved = json.loads((tmp_path / "free").read_text())
    assert saved["sample"]["states"] == ["home", "school", "work"]
    assert saved["parameters"]["scalars"][-1]["also_idle_when"] == [["work.sigma_a", 0]]
    loaded = [hsd.load(tmp_path / name) for name in fits]
    assert rows_of(loaded, keep="x") == ["school.x", "work.x"]
    with pytest.warns(hsd.MethodWarning):  # that the nesting cannot be checked
        without_data = hsd.lr_test(*loaded)
    assert without_data == hsd.lr_test(*fits.values())
