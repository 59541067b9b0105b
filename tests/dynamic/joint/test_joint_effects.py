"""How predictions and effects of two equations treat rows, labels, other data, hard cases and tables."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import ndtr

import hsd
from hsd.equation import Linear, Ordered, Probit, Tobit
from joint_expectations import Truth
from joint_panels import Process
from joint_posited import posited

PANEL = {"entity": "id", "time": "t"}
#: Two closed forms of one number differ only by rounding, and by the reference's 1e-11.
EXACT = {"atol": 1e-10, "rtol": 1e-9}
#: The models of one equation take numerical derivatives, which are good to about 1e-8.
NUMERICAL = {"atol": 1e-7, "rtol": 1e-6}


def cross_section(first="Probit", second="Probit", **options):
    data = Process(first, second, people=300, periods=1, **options).data()
    return data.assign(g=np.resize(list("abc"), len(data)), n=np.resize([1, 3, 2, 0], len(data)))


def result(first, second, data, values=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hsd.HsdWarning)  # what is said of the sample is tested elsewhere
        return posited(hsd.Joint(first, second, data, **options), values)


def at_same_values(model, joint, prefix):
    """A model of one equation, held at the parameters of the `joint` result whose names have the `prefix`."""
    return posited(model, {name.removeprefix(prefix): value for name, value in joint.params.items()})


# Other models


@pytest.mark.parametrize(
    ("kind", "alone"),
    [("Probit", hsd.DynamicProbit), ("Ordered", hsd.DynamicOrderedProbit), ("Tobit", hsd.DynamicTobit)],
)
def test_without_a_treatment_each_outcome_is_as_in_its_own_model(kind, alone):
    data = Process("Probit", kind, people=150, is_dynamic=True).data()
    formula = "w ~ lag(w) + x + I(x**2)"
    options = {**PANEL, "initial": hsd.initial.Heckman()}
    joint = result("y ~ z + lag(y)", getattr(hsd.equation, kind)(formula), data, **options)
    single = at_same_values(alone(formula, data, **options), joint, "w.")

    assert_allclose(joint.predict().iloc[:, 1:].squeeze(), single.predict(), **EXACT)
    assert_allclose(
        joint.predict(kind="index")["w"], single.predict(kind="latent" if kind == "Tobit" else "index"), **EXACT
    )
    effects = joint.margeff(variables=["lag(w)", "x"]).drop("y", level="outcome")
    assert_allclose(effects["estimate"], single.margeff()["estimate"], **NUMERICAL)


def test_selection_agrees_with_heckman_selection():
    data = cross_section("Probit", "Linear", selected=True)
    joint = result("y ~ x + z", Linear("w ~ x + g"), data, selected=True)
    model = hsd.HeckmanSelection("w ~ x + g", "y ~ x + z", data)
    renamed = {name.replace("y.", "select.").replace("w.", "outcome."): value for name, value in joint.params.items()}
    heckman = posited(model, renamed | {"sigma": joint.params["w.sigma"]})
    for kind, column, name in [
        ("marginal", "y", "probability"),
        ("marginal", "w", "unconditional"),
        ("second_given_first", "w", "conditional"),
    ]:
        assert_allclose(joint.predict(kind=kind)[column], heckman.predict(kind=name), **EXACT)
        expected = heckman.margeff(name)["estimate"]
        found = joint.margeff(kind)["estimate"].xs(column, level="outcome")
        assert_allclose(found[expected.index], expected, **NUMERICAL)


def test_without_correlation_conditioning_changes_nothing():
    fit = result("y ~ x + z", Ordered("w ~ x"), cross_section("Probit", "Ordered"), {"rho": 0.0})
    assert_allclose(fit.predict(kind="second_given_first"), fit.predict().iloc[:, 1:], **EXACT)


# Labels and zeros


def test_labels():
    fit = result(Tobit("y ~ x + z"), Ordered("w ~ x"), cross_section("Tobit", "Ordered"))
    assert list(fit.predict()) == ["y", "w = 0", "w = 1", "w = 2"]
    assert list(fit.predict(kind="joint"))[2:4] == ["y censored, w = 2", "y not censored, w = 0"]
    assert list(fit.predict(kind="index")) == ["y", "w"]
    assert fit.predict(std_error=True).index.names == [None, "outcome"]
    assert fit.margeff(over="g", at={"z": [0, 1]}).index.names == ["g", "z", "variable", "outcome"]

    selected = result("y ~ x + z", "w ~ x", cross_section(selected=True), selected=True)
    assert list(selected.predict(kind="joint")) == ["y = 0", "y = 1, w = 0", "y = 1, w = 1"]


def test_a_variable_without_a_path_has_no_effect():
    fit = result("y ~ x + z", "w ~ x + g + y", cross_section(effect=0.5))
    effects = fit.margeff().xs("y", level="outcome").loc[["g[T.b]", "g[T.c]", "y"]]
    assert (effects[["estimate", "std_error", "lower", "upper"]] == 0).all(axis=None)
    assert not np.signbit(effects["estimate"]).any()
    assert effects[["z", "pvalue"]].isna().all(axis=None)
    assert np.isnan(fit.test_equal_effects(at={"x": [0, 1]}, variables="y").loc[("y", "y"), "pvalue"])


def test_only_chances_get_bounded_intervals():
    fit = result("y ~ x + z", Linear("w ~ x"), cross_section("Probit", "Linear"), {"w.Intercept": 5.0})
    margins = fit.margins(at={"z": [-9, 0]})
    assert margins.xs("y", level="outcome")[["lower", "upper"]].stack().between(0, 1).all()
    means = margins.xs("w", level="outcome")
    assert_allclose(means["lower"] + means["upper"], 2 * means["estimate"], **EXACT)


# Rows


def test_new_rows():
    data = cross_section(effect=0.5)
    fit = result("y ~ x + z", "w ~ y * x + g", data)
    row = data.loc[[7], ["x", "z", "g"]]
    assert_allclose(fit.predict(row), fit.predict().loc[[7]], **EXACT)
    assert fit.predict(row, "index").isna().iloc[0].tolist() == [False, True]
    assert_allclose(
        fit.predict(row.assign(y=data["y"]), "second_given_first"),
        fit.predict(kind="second_given_first").loc[[7]],
        **EXACT,
    )
    assert fit.predict(row.assign(x=np.nan)).isna().all(axis=None)
    with pytest.raises(hsd.InputError, match="conditional on each row's y"):
        fit.predict(row, "second_given_first")
    with pytest.raises(hsd.InputError, match="new"):
        fit.predict(row.assign(g="new"))
    pd.testing.assert_frame_equal(fit.margeff(data=data[["x", "z", "g"]]), fit.margeff())


@pytest.mark.parametrize("selected", [False, True])
@pytest.mark.parametrize("initial", [hsd.initial.Wooldridge(), hsd.initial.Heckman()])
def test_new_data_need_only_the_outcome_that_has_a_lag(selected, initial):
    data = Process(people=100, is_dynamic=True, selected=selected).data()
    fit = result("y ~ x + z + lag(y)", "w ~ x + lag(y)", data, **PANEL, initial=initial, selected=selected)
    forecast = data.drop(columns="w").assign(y=data["y"].where(data["t"] < 3))
    pd.testing.assert_frame_equal(fit.predict(forecast), fit.predict())
    pd.testing.assert_frame_equal(fit.margeff(data=forecast), fit.margeff())
    with pytest.warns(hsd.DataWarning, match="No row can be predicted"):
        assert fit.predict(data[["id", "t", "x", "z"]].assign(x=np.nan)).isna().all(axis=None)


@pytest.mark.parametrize("code", [None, "none"])
def test_regressors_that_rows_which_are_not_selected_lack(code):
    data = cross_section("Probit", "Linear", selected=True)
    is_covered = (data["y"] == 1) | (data.index % 2 == 0)
    data["g"] = data["g"].where(is_covered, code)
    data["b"] = pd.Series(data.index % 5 == 0, dtype=float).where(is_covered)
    fit = result("y ~ x + z", Linear("w ~ x * b + g"), data, selected=True)
    for predictions in (fit.predict(), fit.predict(data)):
        assert predictions["y"].notna().all()
        assert predictions["w"].notna().equals(is_covered)

    note = f"w are averaged over the {is_covered.sum()} rows.*Those for y are over all rows"
    for options in ({}, {"data": data}):
        with pytest.warns(hsd.MethodWarning, match=note):
            assert_allclose(fit.margins(**options)["estimate"], fit.predict().mean(), **EXACT)
    with pytest.warns(hsd.MethodWarning, match=note):
        slope = fit.margeff().loc[("x", "w"), "estimate"]
    assert_allclose(slope, fit.params["w.x"] + fit.params["w.x:b"] * data["b"].mean(), **EXACT)
    with pytest.warns(hsd.MethodWarning, match=note):
        by_group = fit.margins(data=data.assign(covered=is_covered), over="covered")["estimate"]
    assert by_group.isna().tolist() == [False, True, False, False]
    table = str(hsd.compare([fit], effects=True))
    assert "Rows averaged" in table
    assert f"averaged over the {is_covered.sum()} rows" in table


def test_weights_and_groups():
    data = cross_section(effect=0.5)
    weighted = result("y ~ x + z", "w ~ y * x", data, freq_weights="n")
    repeated = result("y ~ x + z", "w ~ y * x", data.loc[data.index.repeat(data["n"])])
    pd.testing.assert_frame_equal(weighted.margeff(over="g"), repeated.margeff(over="g"))
    pd.testing.assert_frame_equal(weighted.treatment_effects(over="g"), repeated.treatment_effects(over="g"))
    assert_allclose(
        weighted.treatment_effects(over="g").loc["b"], weighted.treatment_effects(data=data.query("g == 'b'"))
    )


def test_limits_in_a_column():
    data = cross_section("Linear", "Linear", effect=0.5)
    data["top"] = np.where(data.index % 2, 1.0, np.inf)
    data = data.assign(y=data["y"].clip(0, data["top"]), w=data["w"].clip(0, data["top"]))
    fit = result(Tobit("y ~ x + z", right="top"), Tobit("w ~ x + y", right="top"), data)
    for top, rows in data.groupby("top"):
        truth = Truth("Tobit", "Tobit", fit.params, limits=(0, top))
        for kind in ("marginal", "joint", "second_given_first"):
            assert_allclose(fit.predict(kind=kind).loc[rows.index], truth.predict(rows, kind), **EXACT)
    assert np.isfinite(fit.margeff()["std_error"]).all()
    assert fit.predict(data.assign(top=np.nan)).isna().all(axis=None)


# The treatment


def test_the_average_effect_is_not_the_coefficient_of_an_interacted_treatment():
    data = cross_section("Probit", "Linear", effect=0.5).eval("x = x + 2")
    fit = result("y ~ x + z", Linear("w ~ y * x"), data.assign(y=data["y"].map({0: "no", 1: "yes"})))
    by_row = fit.params["w.y"] + fit.params["w.y:x"] * data["x"]
    assert_allclose(fit.treatment_effects()["estimate"], [by_row.mean(), by_row[data["y"] == 1].mean()], **EXACT)
    assert_allclose(fit.margeff().loc[("y", "w")], fit.treatment_effects().loc["ate"], **EXACT)

    with pytest.warns(hsd.DataWarning, match="y is missing in 300 of the 300 rows"):
        assert fit.treatment_effects(data=data[["x", "z"]])["estimate"].isna().tolist() == [False, True]
    assert fit.treatment_effects(over="y")["estimate"].isna().tolist() == [False, True, False, False]


def test_a_step_in_code_with_the_treatment():
    data = cross_section(effect=0.5)
    in_code = result("y ~ x + z", "w ~ y + I(x > 0) + I((x > 0) * y)", data, {"w.I((x > 0) * y)": 0.7})
    interacted = result("y ~ x + z", "w ~ y * I(x > 0)", data, {"w.y:I(x > 0)": 0.7})
    pd.testing.assert_frame_equal(in_code.margeff(), interacted.margeff())


def test_a_cell_that_nobody_has_leaves_the_average_effect_unknown():
    data = cross_section(effect=0.5)
    data.loc[data["g"] == "c", "y"] = 0
    fit = result("y ~ x + z", "w ~ y * g", data)
    with pytest.warns(hsd.DataWarning, match="do not identify"):
        assert fit.treatment_effects()["estimate"].isna().tolist() == [True, False]
    with pytest.warns(hsd.DataWarning, match="do not identify"):
        assert fit.predict()["w"].isna().equals(data["g"] == "c")


@pytest.mark.parametrize("term", ["np.abs(y)", "I(y > 1)", "np.exp(y)", "bs(y, df=4)"])
def test_a_treatment_that_is_no_polynomial_can_be_set_but_not_averaged_over(term):
    data = cross_section("Linear", "Probit", effect=0.5)
    fit = result(Linear("y ~ x + z"), f"w ~ x + y + {term}", data)
    for call in (fit.predict, fit.margeff, fit.margins):
        with pytest.raises(hsd.InputError, match=r"polynomials in it.*at=.*second_given_first"):
            call()
    for table in (fit.margeff(variables="y"), fit.margeff(at={"y": 0.5}), fit.margeff("second_given_first")):
        assert np.isfinite(table["estimate"]).all()


def test_the_logarithm_of_the_hours_that_select_can_be_set():
    data = cross_section("Tobit", "Linear", selected=True, effect=0.5)
    fit = result(Tobit("y ~ x + z"), Linear("w ~ x + np.log(y)"), data, selected=True)
    coefficient = fit.params["w.np.log(y)"]
    assert_allclose(fit.margeff(at={"y": 2}).loc[("y", "w"), "estimate"], coefficient / 2, **EXACT)
    assert_allclose(fit.margeff(variables=[], change={"y": (1, 2)})["estimate"], [0, coefficient * np.log(2)], **EXACT)
    assert fit.predict(kind="index")["w"].isna().equals(data["y"] == 0)


def test_a_bootstrap_gives_the_errors_of_a_real_fit():
    data = cross_section("Probit", "Linear", effect=0.5)
    fit = hsd.Joint("y ~ x + z", Linear("w ~ x + y"), data).fit().bootstrap(20, seed=0, progress=False)
    assert_allclose(fit.treatment_effects()["std_error"], fit.bse["w.y"], **EXACT)


def test_an_integral_over_the_treatment_is_accurate_or_refused():
    data = cross_section("Linear", "Probit", effect=0.5)[:40]
    fit = result(Linear("y ~ x + z"), "w ~ x + y + I(y**2)", data, {"w.I(y ** 2)": 5000.0})
    with pytest.raises(hsd.InputError, match="too abruptly"):
        fit.predict()


def test_refusals():
    data = cross_section("Linear", "Probit", effect=0.5)
    continuous = result(Linear("y ~ x + z"), "w ~ x + y", data)
    with pytest.raises(hsd.InputError, match=r"y is an amount.*margeff"):
        continuous.treatment_effects()
    with pytest.raises(hsd.InputError, match="y is continuous"):
        continuous.predict(kind="joint")
    with pytest.raises(hsd.InputError, match="kind"):
        continuous.margeff("index")
    with pytest.raises(hsd.InputError, match="starts from each row's own y"):
        continuous.margeff(data=data[["x", "z"]])
    with pytest.raises(hsd.InputError, match="no treatment"):
        result("y ~ x + z", "w ~ x", cross_section()).treatment_effects()


# Hard cases


@pytest.mark.parametrize("rho", [-0.9, 0.0, 0.999, 1 - 1e-7])
def test_remote_and_zero_indices(rho):
    values = {"rho": rho, "y.Intercept": 0.0, "y.z": 1.0, "w.Intercept": 0.0, "w.x": 1.0}
    fit = result("y ~ z", "w ~ x", cross_section(), values)
    rows = pd.DataFrame({"z": [0.0, -8.0, -8.0, -25.0], "x": [0.0, -8.0, 8 * -rho, 25 * -rho], "y": 1})
    joint = fit.predict(rows, "joint")
    assert_allclose(joint.iloc[0, 3], 0.25 + np.arcsin(rho) / (2 * np.pi), **EXACT)
    assert_allclose(joint.sum(axis=1), 1, **EXACT)

    # Given y = 1, the first error is -z + v, where v has a density in proportion to exp(z v - v^2 / 2).
    def given_one(z, x):
        breaks = [10.0**power for power in range(-4, 1)]
        options = {"points": breaks, "epsabs": 1e-12, "limit": 200}

        def density(v):
            return np.exp(z * v - v**2 / 2)

        both = quad(lambda v: density(v) * ndtr((x + rho * (v - z)) / np.sqrt(1 - rho**2)), 0, 10, **options)[0]
        return both / quad(density, 0, 10, **options)[0]

    found = fit.predict(rows, "second_given_first", std_error=True)
    assert_allclose(found["estimate"], list(map(given_one, rows["z"], rows["x"])), **NUMERICAL)
    assert np.isfinite(found["std_error"]).all()
    assert fit.predict(rows.assign(z=-45.0), "second_given_first").isna().all(axis=None)


# History


def test_caveats_on_history():
    data = Process(people=200, periods=5, is_dynamic=True).data()
    data["trait"] = data["id"] % 2
    fit = result("y ~ z + lag(y) + spell(y)", "w ~ x + trait + lag(w)", data, **PANEL, initial=hsd.initial.Wooldridge())
    with pytest.warns(hsd.MethodWarning) as caught:
        effects = fit.margeff()
    notes = " ".join(str(warning.message) for warning in caught)
    assert "trait are net of the first outcome" in notes
    assert "spell(y) left unchanged, in the probability that y = 1" in notes
    assert "that w = 1" not in notes
    assert not any(name.startswith("first(") for name in effects.index.unique("variable"))


def test_states_that_exclude_each_other():
    data = Process(people=300, is_dynamic=True).data()
    data["school"] = (1 - data["y"]) * np.random.default_rng(0).integers(2, size=len(data))
    fit = result("y ~ z + lag(y)", "w ~ x + lag(y) + lag(school)", data, **PANEL, initial=hsd.initial.Heckman())
    margins = fit.margins(at={"lag(y)": [0, 1], "lag(school)": 0})["estimate"]
    assert_allclose(fit.margeff(variables="lag(y)")["estimate"], margins[1] - margins[0], **EXACT)


# Tables and figures


def test_tables_and_figures():
    fit = result(Probit("y ~ x + z"), Ordered("w ~ x + y"), cross_section("Probit", "Ordered", effect=0.5))
    table = str(hsd.compare([fit], effects=True))
    assert "w = 2" in table
    assert "outcome =" not in table
    assert "no effect" in table

    effects = fit.margeff(variables="z", at={"x": [-1, 0, 1]})
    ax = hsd.plot.effects(effects, ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["y", "w = 0", "w = 1", "w = 2"]
    ax = hsd.plot.effects(effects.query("outcome == 'w = 2'"), ax=Figure().subplots())
    assert ax.get_ylabel() == "Effect of z\non the probability that w = 2"
    hsd.plot.effects(fit.treatment_effects(), ax=Figure().subplots())
    hsd.plot.coefficients(fit, effects=True, ax=Figure().subplots())
