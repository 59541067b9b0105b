"""Code in a formula gives what the same code gives as a column, and transforms learn once."""

import io

import numpy as np
import pandas as pd
import pytest

import hsd

SAME = {"rtol": 1e-6, "atol": 1e-8}  # two runs of the optimiser on one likelihood


def people(count=150, periods=4):
    rng = np.random.default_rng(0)
    person, year = np.divmod(rng.permutation(count * periods), periods)
    x, z, e = rng.normal(size=(3, len(person)))
    data = pd.DataFrame({"id": person, "year": year, "x": x, "z": np.where(rng.random(len(x)) < 0.1, np.nan, z)})
    return data.assign(y=(1 + x + e).clip(0), d=(x + e > 0) * 1, age=rng.integers(20, 60, len(x)))


DATA = people()


def trimmed(x):
    return x.clip(upper=x.mean() + 8 * x.std())  # no row of the data is so far out


def bent(x):
    return x.clip(upper=0.7) ** 2


@pytest.mark.parametrize(
    "code",
    [
        "x - x.median()",
        "age / age.max()",
        "year - year.min()",
        "x > x.quantile(0.9)",
        "x.clip(upper=x.quantile(0.99))",
        "x.cumsum()",
        "x.rank()",
        "x / len(x)",
        "x.groupby(id).transform('first')",
        "x.groupby(id).shift()",
        "z.groupby(id).transform('mean')",
        "z.fillna(z.mean())",
        "pd.qcut(x, 3)",
        "pd.cut(age, 3)",
        "trimmed(x)",
    ],
)
def test_code_on_other_rows_is_its_column_and_refuses_changed_data(code):
    data = DATA.assign(y=DATA.y.where(DATA.x > -1.5))
    column = data.assign(m=eval(code, globals(), dict(data.items())))
    got, right = hsd.Tobit(f"y ~ I({code})", data).fit(), hsd.Tobit("y ~ m", column).fit()
    np.testing.assert_allclose(got.params, right.params, **SAME)
    np.testing.assert_allclose(got.predict(), right.predict(), **SAME)
    for use in (got.margeff, lambda: got.predict(data.head())):
        with pytest.raises(hsd.InputError, match="depends on other rows"):
            use()


@pytest.mark.parametrize("code", ["bent(x)", "pd.cut(age, [0, 30, 99])", "z.fillna(0)", "np.abs(center(x)).clip(0, 1)"])
def test_code_on_its_own_row_predicts(code):
    fit = hsd.Tobit(f"y ~ I({code})", DATA).fit()
    np.testing.assert_allclose(fit.predict(DATA.head(3)), fit.predict().head(3), **SAME)


def test_code_by_person_keeps_its_rows_in_a_panel_and_its_bootstrap():
    code = "x.groupby(id).cumsum()"
    data = DATA.assign(m=DATA.x.groupby(DATA.id).cumsum())
    got, right = (
        hsd.DynamicProbit(f"d ~ lag(d) + {term}", data, entity="id", time="year", errors="iid")
        .fit()
        .bootstrap(4, seed=0, n_jobs=1)
        for term in (f"I({code}) + lag(x - x.mean())", "m + lag(center(x))")
    )
    np.testing.assert_allclose(got.params, right.params, **SAME)
    np.testing.assert_allclose(got.bse, right.bse, **SAME)


def test_code_on_other_rows_of_a_lag_is_refused():
    with pytest.raises(hsd.InputError, match=r"Use center\(\)"):
        hsd.DynamicProbit("d ~ I(lag(x) - lag(x).mean())", DATA, entity="id", time="year", errors="iid")


def test_replications_keep_what_outcome_and_regressors_learnt():
    data = DATA.dropna()
    made = data.assign(v=data.z - data.z.mean(), s=(data.x - data.x.mean()) / data.x.std())
    got, right = (
        hsd.Tobit(formula, frame, left=None).fit().bootstrap(5, seed=0, n_jobs=1)
        for formula, frame in (("center(z) ~ scale(x)", DATA), ("v ~ s", made))
    )
    np.testing.assert_allclose(got.params, right.params, **SAME)
    np.testing.assert_allclose(got.bse, right.bse, **SAME)


def test_a_lagged_transform_keeps_its_mean_on_new_data():
    fit = hsd.DynamicProbit("d ~ lag(center(x)) + x", DATA, entity="id", time="year", errors="iid").fit()
    few = fit.predict(DATA[DATA.id < 3]).dropna()
    assert len(few) == 9
    np.testing.assert_allclose(few, fit.predict()[few.index], **SAME)


def test_a_spline_continues_its_end_piece_and_says_so():
    spline, cubic = (hsd.Tobit(f"y ~ {term}", DATA).fit() for term in ("bs(x, df=3)", "poly(x, 3)"))
    with pytest.warns(hsd.HsdWarning, match="extrapolated"):
        np.testing.assert_allclose(spline.predict({"x": [5.0]}), cubic.predict({"x": [5.0]}), **SAME)


@pytest.mark.parametrize(
    ("code", "rows"),
    [("x.fillna(0) * (z > 0)", DATA.z.count()), ("x.fillna(z)", len(DATA)), ("np.where(z.isna(), x, z)", len(DATA))],
)
def test_handling_one_missing_column_excuses_no_other(code, rows):
    assert hsd.Tobit(f"y ~ I({code})", DATA).fit().nobs == rows


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
@pytest.mark.parametrize("code", ["tenths * 100 >= 70", "tenths.isin([0.1, 0.7])", "top >= 0.7", "thirds > 1 / 3"])
def test_single_precision_meets_its_thresholds(code, dtype):
    shares = {"tenths": DATA.age % 10 / 10, "top": DATA.x.clip(upper=0.7), "thirds": DATA.age % 3 / 3}
    data = DATA.assign(**shares)
    got, right = (hsd.Tobit(f"y ~ I({code})", d).fit() for d in (data.astype(dict.fromkeys(shares, dtype)), data))
    np.testing.assert_allclose(got.params, right.params, **SAME)


def test_single_precision_finds_a_difference_collinear_but_not_a_cubic():
    data = DATA.assign(gross=1000 + DATA.x, tax=990 + DATA.age / 7, t=1980.1 + DATA.age / 3).eval("net = gross - tax")
    data = data.astype("float32")
    with pytest.warns(hsd.HsdWarning, match="collinear.*net"):
        hsd.Tobit("y ~ gross + tax + net", data)
    assert len(hsd.Tobit("y ~ t + I(t**2) + I(t**3)", data).exog_names) == 5


def test_a_limit_on_the_logarithm_of_single_precision():
    data = DATA.assign(pay=np.exp(DATA.x).clip(upper=1.01))
    got, right = (
        hsd.Tobit("np.log(pay) ~ age", frame, left=None, right=np.log(1.01)).fit()
        for frame in (data.astype("float32"), data)
    )
    np.testing.assert_allclose(got.params, right.params, atol=1e-6)  # the rounding of the outcome


def test_an_order_of_categories_holds_for_text_and_other_orders():
    order = ["none", "school", "college"]
    data = DATA.assign(educ=pd.Categorical.from_codes(DATA.age % 3, order, ordered=True))
    fit = hsd.Tobit("y ~ I(educ >= 'school'):x", data).fit()
    for educ in (["college"], pd.Categorical(["college"], sorted(order), ordered=True)):
        assert fit.predict({"educ": educ, "x": [1.0]}, "latent").iloc[0] == pytest.approx(fit.params.iloc[:2].sum())
    slope = fit.margeff("latent", variables="x", at={"educ": "college"})
    assert slope.estimate.iloc[0] == pytest.approx(fit.params.iloc[1])
    with pytest.raises(hsd.InputError, match="never saw"):
        fit.predict({"educ": ["Oxford"], "x": [1.0]})


@pytest.mark.parametrize("term", ["C(kind)", "word", "I(word == 'yes')", "group"])
def test_stata_s_missing_codes_are_missing(term):
    file = io.BytesIO()
    DATA.assign(kind=np.sign(DATA.z)).to_stata(file)
    file.seek(0)
    word = np.where(DATA.z.isna(), ".a", np.where(DATA.z > 0, "yes", "no"))
    data = pd.read_stata(file, convert_missing=True).assign(word=word, group=pd.Categorical(word))
    np.testing.assert_allclose(
        hsd.Tobit(f"y ~ {term}", data).fit().params, hsd.Tobit("y ~ I(z > 0)", DATA).fit().params, **SAME
    )


def test_new_data_take_the_types_of_the_fit():
    data = DATA.assign(day=pd.to_datetime((2000 + DATA.year).astype(str)))
    fit = hsd.Tobit("y ~ I(day > '2001-6-1') + I(age == 30)", data).fit()
    found = fit.predict({"day": ["2001-10-01"], "age": [30]}, "latent")  # as text, it would come first
    assert found.iloc[0] == pytest.approx(fit.params.iloc[:3].sum())
    with pytest.raises(hsd.InputError, match="age must hold numbers"):
        fit.predict({"day": ["2001-10-01"], "age": ["30"]})


def test_a_lag_of_ordered_categories_keeps_the_order_on_text():
    data = DATA.assign(educ=pd.Categorical.from_codes(DATA.age % 3, ["none", "school", "college"], ordered=True))
    fit = hsd.DynamicProbit("d ~ I(lag(educ) >= 'school')", data, entity="id", time="year", errors="iid").fit()
    np.testing.assert_allclose(fit.predict(data.astype({"educ": str})), fit.predict(data), **SAME)
