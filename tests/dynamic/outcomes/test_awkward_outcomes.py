"""Outcomes that go wrong in other programs, and what is refused."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import norm

import hsd
from outcome_panels import KINDS, RIGHT, model, panel, some_values

ORDERED, TOBIT = panel("ordered"), panel("tobit")
LABELS = np.array(["poor", "fair", "good", "best"])
HECKMAN, ORME = hsd.initial.Heckman(), hsd.initial.Orme()


def refused(match):
    return pytest.raises(hsd.InputError, match=match)


def warned(match):
    return pytest.warns(hsd.HsdWarning, match=match)


def categorical(labels):
    return ORDERED.assign(y=pd.Categorical.from_codes(ORDERED.y, labels, ordered=True))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_is_never_sorted_by_the_alphabet(dtype):
    with refused(r"order is not known.*pd.Categorical\(data\['y'\], labels_from_lowest_to_highest, ordered=True\)"):
        model("ordered", ORDERED.assign(y=pd.Series(LABELS[ORDERED.y], dtype=dtype)))


def test_levels_come_from_numbers_or_any_librarys_ordered_type():
    expected, text = model("ordered").fit().params, pl.DataFrame(ORDERED.assign(y=LABELS[ORDERED.y]).to_dict("list"))
    for data in (
        ORDERED.assign(y=np.array([-2, 0.5, 9, 10])[ORDERED.y]),
        ORDERED.astype({"y": "Int8"}),
        categorical([5, 3, 4, 1]),
        categorical(pd.interval_range(0, 4)),
        text.cast({"y": pl.Enum(LABELS)}),
        pa.Table.from_pandas(categorical(LABELS)),
    ):
        fit = model("ordered", data).fit()
        assert_allclose(fit.params, expected, atol=1e-9)
        again = model("ordered", fit.simulate(seed=0))
        assert again.exog_names == fit.model.exog_names
    with refused("order is not known"):
        model("ordered", text.cast({"y": pl.Categorical}))


def test_a_declared_level_that_nobody_has_is_left_out():
    data = categorical(LABELS)
    with warned("declares levels that nobody has, which are left out: so-so"):
        fit = model("ordered", data.assign(y=data.y.cat.set_categories([*LABELS[:2], "so-so", *LABELS[2:]]))).fit()
    pd.testing.assert_series_equal(fit.params, model("ordered", data).fit().params)


@pytest.mark.parametrize("level", [-1, 1.5, 4])
@pytest.mark.parametrize("gaps", ["restart", "integrate"])
def test_a_level_that_occurs_only_in_initial_rows(level, gaps):
    data = ORDERED.assign(y=ORDERED.y.mask((ORDERED.t == 0) & (ORDERED.id < 30), level))
    with warned(f"No main row has y = {level}"):
        fit = model("ordered", data, initial=HECKMAN, gaps=gaps).fit()
    assert fit.converged and (len(fit.params.filter(regex="^cut")), len(fit.params.filter(like=".cut"))) == (3, 4)
    for kind in ("marginal", "conditional"):
        found = fit.predict(data[:8], kind)
        assert_allclose(found.sum(axis=1), 1)
        assert (found[level] > 1e-20).equals(data.t[:8] == 0)
    assert set(fit.simulate(seed=0).query("y == @level").t) == {0}
    assert_allclose(fit.transitions()[level], 0)
    assert_allclose(fit.response({1: 3}, data=data[:8])["baseline"].groupby("t").sum(), 1)


def test_a_level_that_no_initial_row_has():
    data = ORDERED.assign(y=ORDERED.y.mask((ORDERED.t == 0) & (ORDERED.y == 1), 2))
    with warned("No initial row has y = 1"):
        fit = model("ordered", data, initial=HECKMAN).fit()
    assert fit.converged and list(fit.params.filter(like=".cut").index) == ["initial.cut[2]", "initial.cut[3]"]
    wooldridge, orme = (
        model("ordered", data, initial=own()).fit() for own in (hsd.initial.Wooldridge, hsd.initial.Orme)
    )
    assert wooldridge.converged and orme.converged
    begins_there = ORDERED.groupby("id").y.transform("first") == 1
    assert orme.predict(ORDERED)[0].isna().equals(begins_there | (ORDERED.t == 0))


@pytest.mark.parametrize("level", [-1, 1.5, 4])
def test_a_level_that_is_never_a_lag(level):
    data = ORDERED.assign(y=ORDERED.y.mask((ORDERED.t == 3) & (ORDERED.id < 30), level))
    with warned(rf"lag\(y\) is never {level}"):
        fit = model("ordered", data, errors="iid", initial="exogenous").fit()
    assert fit.converged and len(fit.params.filter(like="lag")) == 3
    for kind in ("structural", "fitted", "observed"):
        matrix = fit.transitions(kind)
        assert matrix.loc[level].isna().all()
        assert_allclose(matrix.drop(index=level).sum(axis=1), 1)
    with refused(rf"lag\(y\).*{level}"):
        fit.simulate(seed=0)
    assert_allclose(fit.response({2: 3}, {2: 0})["forced"].groupby("t").sum(), 1)  # it is reached only at the end


def test_dummies_for_every_group_hide_no_intercept():
    data = ORDERED.eval("g = id % 3")
    full, plain = (model("ordered", data, f"y ~ {terms} + x").fit() for terms in ("0 + C(g)", "C(g)"))
    pd.testing.assert_series_equal(full.params, plain.params)
    with warned("collinear"):
        spelt = model("ordered", data, "y ~ 0 + I(1 * (g == 1)) + I(1 * (g == 2)) + I(1 * (g == 0)) + x").fit()
    assert_allclose(spelt.params, plain.params, atol=1e-8)
    initial = model("ordered", data, initial=hsd.initial.Heckman("0 + C(g)")).fit()
    assert initial.converged and len(initial.params.filter(like="C(g)")) == 2


@pytest.mark.parametrize(("kind", "end"), [("ordered", 0), ("ordered", 3), ("tobit", 0), ("tobit", RIGHT)])
def test_a_dummy_whose_rows_are_all_at_one_end_is_named(kind, end):
    data = panel(kind)
    with refused("^rare predicts .*y perfectly"):
        model(kind, data.assign(rare=(data.y == end) * (data.id < 20) * 1), "y ~ lag(y) + x + rare").fit()
    built = model(kind, data.assign(rare=(data.y == end) * (data.id < 20) * 1), "y ~ lag(y) + x + rare")
    assert built.fit(fixed={"rare": 1}).converged


def test_a_dummy_whose_rows_are_all_in_a_middle_level_is_no_trouble():
    assert model("ordered", ORDERED.eval("rare = (y == 1) * (id < 20) * 1"), "y ~ x + rare").fit().converged


def test_a_top_level_that_nobody_leaves_names_its_lag():
    data = ORDERED.assign(y=ORDERED.y.mask((ORDERED.y == 3).groupby(ORDERED.id).cummax(), 3))
    for options in ({}, {"initial": HECKMAN}, {"gaps": "integrate"}):
        with refused(r"^lag\(y\)\[T.3\] predicts y perfectly"):
            model("ordered", data, **options).fit()


def test_a_regressor_that_splits_the_levels_is_named():
    with refused("^high predicts y perfectly"):
        model("ordered", ORDERED.eval("high = (y > 1) * 1"), "y ~ x + high").fit()


def test_cut_points_that_do_not_rise_are_refused():
    built, falling = model("ordered"), {"cut[1]": 0.5, "cut[3]": 0.2}
    params = dict(some_values(built)) | falling
    for options in ({"fixed": falling}, {"start": falling}, {"start": params}, {"fixed": params}):
        with refused("Cut points must rise"):
            built.fit(**options)
    with refused("rise"):
        hsd.simulate.panel(built, params)
    assert built.loglike(params) == -np.inf


def test_the_profile_of_a_cut_point_may_pass_its_neighbours_estimate():
    fit = model("ordered", ORDERED.assign(y=ORDERED.y.mask((ORDERED.y == 1) & (ORDERED.id > 5), 2))).fit()
    (ends,) = fit.profile_interval("cut[1]").to_numpy()
    assert ends[1] > fit.params["cut[2]"]
    assert_allclose([2 * (fit.llf - fit.model.fit(fixed={"cut[1]": end}).llf) for end in ends], 3.8415, atol=1e-3)
    assert fit.model.fit(start=fit, fixed={"cut[1]": 1}).llf == pytest.approx(fit.profile("cut[1]", [1]).item())


def test_each_initial_equation_has_its_own_order_of_cut_points():
    built = model("ordered", formula="y ~ lag(y) + lag(y, 2)", initial=hsd.initial.Heckman("1"))
    assert built.fit(fixed={"initial.cut[3]": 1.3, "initial2.cut[1]": -0.4}).converged


@pytest.mark.parametrize("kind", KINDS)
def test_groups_of_hundreds_of_rows_need_no_time_and_do_not_underflow(kind):
    data = panel(kind, 6, 900).drop(columns="t")
    fit = model(kind, data, "y ~ x", time=None).fit()
    params, effect = fit.params, np.linspace(-4, 4, 401)  # its posterior has a standard deviation of two steps
    index = (params.get("Intercept", 0) + params["x"] * data.x).to_numpy()[:, None] + params["sigma_a"] * effect
    y, sd = data.y.to_numpy()[:, None], params.get("sigma")
    if kind == "ordered":
        cuts = np.array([-np.inf, *params[:3], np.inf])
        logs = np.log(norm.cdf(cuts[y + 1] - index) - norm.cdf(cuts[y] - index) + 1e-300)
    else:
        logs = np.where(y == 0, norm.logcdf(y, index, sd), norm.logpdf(y, index, sd))
        logs = np.where(y == RIGHT, norm.logsf(y, index, sd), logs)
    expected = logsumexp(logs.reshape(6, 900, -1).sum(axis=1) + norm.logpdf(effect), b=0.02, axis=1)
    assert expected.min() < -745 and fit.converged
    assert fit.llf == pytest.approx(expected.sum(), abs=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(
    "options",
    [{"initial": HECKMAN}, {"initial": ORME}, {"errors": hsd.MassPoints(2)}, {"errors": "random+ar1"}],
    ids=str,
)
def test_the_units_of_a_censored_outcome_do_not_matter(unit, options):
    data = panel("tobit", 80, effect=1.5)
    plain = model("tobit", data, **options).fit()
    fit = model("tobit", data.assign(y=unit * data.y), right=unit * RIGHT, **options).fit()
    factors = np.where(fit.params.index.str.contains("lag|theta|rho|weight"), 1, unit)
    assert fit.llf + data.y[data.t >= 4 - fit.nobs / 80].between(0, RIGHT, "neither").sum() * np.log(
        unit
    ) == pytest.approx(plain.llf, abs=1e-4)
    for own, other in [
        (fit.conf_int().div(factors, axis=0), plain.conf_int()),
        (fit.margeff(variables="x").iloc[:, :2] / unit, plain.margeff(variables="x").iloc[:, :2]),
        (fit.predict(std_error=True).iloc[:, :2] / unit, plain.predict(std_error=True).iloc[:, :2]),
        (fit.response({2: unit}, draws=80).iloc[:, :2] / unit, plain.response({2: 1}, draws=80).iloc[:, :2]),
    ]:
        assert_allclose(own, other, rtol=2e-3, atol=2e-4)  # a Hessian from differences


def test_censoring_above_is_censoring_below_in_a_mirror():
    plain = model("tobit", right=None, initial=HECKMAN).fit()
    fit = model("tobit", TOBIT.eval("y = 1e4 - y"), left=None, right=1e4, initial=HECKMAN).fit()
    assert fit.llf == pytest.approx(plain.llf, abs=1e-6)
    assert_allclose(1e4 - fit.predict(), plain.predict(), atol=1e-4)


def test_few_censored_rows_or_none():
    data = TOBIT.assign(y=TOBIT.y + np.random.default_rng(0).normal(size=len(TOBIT)))
    linear = model("tobit", data, "y ~ x", left=None, right=None).fit()
    one = model("tobit", data, "y ~ x", left=data.y.min(), right=None).fit()
    assert one.converged and "1 below" in str(one)
    assert_allclose(one.params, linear.params, atol=0.01)
    with warned("None of the 600 rows is censored"):
        assert_allclose(model("tobit", data, "y ~ x", left=-50, right=None).fit().params, linear.params)


@pytest.mark.parametrize("kind", KINDS)
def test_most_people_seen_once_or_all(kind):
    data = panel(kind, 1000).query("t == 0 or id < 50")
    fit = model(kind, data).fit()
    assert fit.converged and abs(fit.params["sigma_a"] - 0.9) < 3 * fit.bse["sigma_a"] < 1
    with warned("not identif"):
        assert not model(kind, data[data.t == 0], "y ~ x").fit().converged


def test_people_are_not_merged_when_there_are_many_values_and_limits():
    rng, count = np.random.default_rng(0), 17_000
    data = pd.DataFrame({"id": np.arange(count), "y": np.sort(rng.uniform(1, 2, count))})
    data = data.assign(t=0, floor=np.where(data.id.between(1, 600), 0, -1))
    with warned("None of the"):
        fit = model("tobit", data, "y ~ 1", errors="iid", left="floor").fit()
    assert_allclose(fit.params, [data.y.mean(), data.y.std(ddof=0)], rtol=1e-6)


def test_values_beyond_the_limits_are_censored_with_a_warning():
    with warned("beyond the limits, which count as censored"):
        fit = model("tobit", right=3).fit()
    assert_allclose(fit.params, model("tobit", TOBIT.assign(y=TOBIT.y.clip(0, 3)), right=3).fit().params, atol=2e-5)


@pytest.mark.parametrize(
    ("kind", "options", "match"),
    [
        ("ordered", {"data": TOBIT}, "limit is 30 levels.*DynamicTobit"),
        ("ordered", {"data": ORDERED.assign(y=2)}, "y is 2 in every usable row"),
        ("ordered", {"data": ORDERED.assign(y=np.nan)}, "y is missing"),
        ("ordered", {"data": ORDERED.replace({"y": {3: np.inf}})}, "finite"),
        ("ordered", {"formula": "y ~ experience(y)"}, r"experience\(y\) has no meaning"),
        ("ordered", {"formula": "y ~ spell(y)"}, r"spell\(y\) has no meaning"),
        ("ordered", {"errors": "ma1", "gaps": "integrate"}, "no Markov process"),
        ("ordered", {"initial": None}, "Choose initial="),
        ("tobit", {"formula": "y ~ spell(y)"}, r"spell\(y\) has no meaning"),
        ("tobit", {"gaps": "integrate"}, "gaps='integrate' cannot sum over unseen outcomes with a censored"),
        ("tobit", {"initial": hsd.initial.Exact()}, r"Exact\(\) cannot sum over unseen outcomes with a censored"),
        ("tobit", {"data": TOBIT.replace({"y": {0: -np.inf}}), "left": None}, "y is not finite: -inf"),
        ("ordered", {"data": ORDERED.eval("y = y * (t > 0)"), "initial": ORME}, "The first outcome is 0"),
        (
            "tobit",
            {"data": TOBIT.assign(y=TOBIT.y.where(TOBIT.t > 0, RIGHT * (TOBIT.y > 1))), "initial": ORME},
            "every initial row",
        ),
        ("tobit", {"left": 4}, "left must lie below right"),
        ("tobit", {"left": np.nan}, "left must be a number"),
        ("tobit", {"left": [0]}, "left must be a number"),
        ("tobit", {"right": "cap"}, "cap"),
        ("tobit", {"data": TOBIT.assign(cap=TOBIT.x.where(TOBIT.id > 0) + 9), "right": "cap"}, "missing.*id=0"),
        (
            "tobit",
            {"data": TOBIT.assign(low=np.where(TOBIT.t, 0, np.nan)), "left": "low", "initial": ORME},
            "neither may be missing",
        ),
        ("tobit", {"data": TOBIT.assign(y=(TOBIT.y > 1) * RIGHT)}, "censored in every main row"),
        ("tobit", {"data": TOBIT.assign(y=TOBIT.y * (TOBIT.t > 0)), "initial": HECKMAN}, "every initial row"),
        ("tobit", {"data": categorical(LABELS)}, "y.*num"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(kind, options, match):
    with refused(match):
        model(kind, **options).fit()


def test_what_a_fit_cannot_answer_is_refused_by_name():
    ordered, tobit = model("ordered").fit(), model("tobit", TOBIT.assign(cap=RIGHT), right="cap").fit()
    capped, timeless = TOBIT.assign(cap=RIGHT), model("ordered", formula="y ~ x", time=None).fit()
    for match, call in {
        "y is 7 at id=0, t=0, but the model's levels": lambda: ordered.predict(ORDERED.assign(y=7)),
        "force must map times to outcomes of 0 or 1 or 2 or 3": lambda: ordered.response({1: 4}),
        "kind must be.*'structural'": lambda: ordered.transitions("true"),
        "kind must be.*'unconditional'": lambda: tobit.predict(kind="marginal"),
        "kind must be.*'latent'": lambda: tobit.margeff("index"),
        "within the limits": lambda: tobit.simulate(force={1: -1}),
        "Transitions need rows in order of time": timeless.transitions,
        "Responses need rows in order of time": lambda: timeless.response({1: 2}),
        "'cap'": lambda: tobit.predict(TOBIT),
        "left must lie below right": lambda: tobit.predict(capped.assign(cap=-1.0)),
        "neither may be missing": lambda: tobit.simulate(capped.assign(cap=np.nan)),
    }.items():
        with refused(match):
            call()
    assert not any(hasattr(fit, name) for fit in (ordered, tobit) for name in ("runs", "dynamics", "participation"))


def test_likelihoods_of_different_outcomes_are_not_compared():
    small = model("tobit", formula="y ~ 1").fit()
    with warned("not nested.*right=3.5"):
        hsd.lr_test(small, model("tobit", formula="y ~ x", right=None).fit())
    with warned("not nested.*another model"):
        hsd.lr_test(model("tobit", ORDERED, "y ~ x", right=None).fit(), model("ordered", formula="y ~ x").fit())


def test_an_effect_too_large_beside_sigma_is_named():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(range(100), 5), "x": rng.normal(size=500)})
    data["y"] = np.maximum(0, 150 * (0.7 + rng.normal(size=100))[data.id] + data.x + rng.normal(size=500))
    tobit = hsd.DynamicTobit("y ~ x", data, entity="id")
    with pytest.raises(hsd.InputError, match="sigma_a is 101 times sigma"):
        tobit.loglike({"Intercept": 100, "x": 1, "sigma": 2, "sigma_a": 202})
    with warned("the limit is 100 times"):
        assert not tobit.fit().converged


@pytest.mark.filterwarnings("ignore:No (initial|main) row has|.*is inconsistent")
def test_a_level_that_is_a_lag_only_in_unseen_periods():
    data = ORDERED.assign(y=ORDERED.y.mask((ORDERED.t == ORDERED.t.max()) & (ORDERED.id % 9 == 0), -1))
    with warned(r"lag\(y\) is never -1 but where it is summed over"):
        model("ordered", data[(data.t != 1) | (data.id % 4 > 0)], initial=HECKMAN, gaps="integrate").fit()


@pytest.mark.filterwarnings("ignore::hsd.HsdWarning")
def test_a_level_that_main_rows_lack_has_no_chance_there_across_gaps():
    data = ORDERED.assign(y=ORDERED.y.mask((ORDERED.t == 0) & (ORDERED.id % 9 == 0), -1))
    summed, restarted = (model("ordered", data, initial=HECKMAN, gaps=gaps).fit() for gaps in ("integrate", "restart"))
    found = summed.response({1: 3})
    assert not found["forced"].xs(-1, level="y").any()
    assert_allclose(found["forced"], restarted.response({1: 3})["forced"], atol=1e-5)  # the optimiser's precision


@pytest.mark.filterwarnings("ignore:Dropped as collinear")
def test_a_transition_that_rests_on_an_empty_cell_is_nan():
    data = ORDERED.assign(g=(ORDERED.groupby("id").y.transform("max") < 3) * (ORDERED.id % 2))
    fit = model("ordered", data, formula="y ~ lag(y) * g + x").fit()
    with warned("do not identify"):
        assert fit.transitions().isna().all(axis=1).tolist() == [False, False, False, True]


def test_the_summary_names_the_level_from_which_the_process_starts():
    assert "starts in the sample, from y = -1" in str(model("ordered", ORDERED.assign(y=ORDERED.y - 1)).fit())
