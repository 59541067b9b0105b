"""Which rows and regressors two equations get, and what is refused before any fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hsd
from findings import findings_of, mended, the_finding
from hsd.equation import Linear, Ordered, Probit, Tobit
from joint_panels import Process

PANEL = {"entity": "id", "time": "t"}
WOOLDRIDGE = hsd.initial.Wooldridge()
HECKMAN = hsd.initial.Heckman()
SPILLOVER = Process(is_dynamic=True, people=200)
WAGES = Process(second="Linear", selected=True, people=200)


def names(model, outcome):
    """The names of one equation's parameters, without the outcome's."""
    return [name.removeprefix(f"{outcome}.") for name in model.exog_names if name.startswith(f"{outcome}.")]


def some_llf(model):
    """The log-likelihood at a point that depends only on the order of the parameters. It tells two samples apart."""
    values = 0.3 * np.cos(np.arange(len(model.exog_names)))
    point = pd.Series(values, model.exog_names)
    point[point.index.str.contains("sigma")] = 0.8
    is_cut = point.index.str.contains("cut[", regex=False)
    point[is_cut] = np.arange(is_cut.sum()) / 2
    return model.loglike(point)


def assert_same_sample(model, expected):
    assert_allclose(some_llf(model), some_llf(expected), rtol=0, atol=1e-8)  # the rounding of a sum in another order


def rows_dropped(model):
    return model.fit().sample["rows"].to_dict()


# The regressors


def test_wooldridge_adds_the_first_value_of_each_lagged_outcome_to_both_equations():
    model = hsd.Joint("y ~ lag(w) + x", "w ~ x", SPILLOVER.data(), initial=WOOLDRIDGE, **PANEL)
    assert names(model, "y") == ["Intercept", "lag(w)", "x", "first(w)", "sigma_a"]
    assert names(model, "w") == ["Intercept", "x", "first(w)", "sigma_a"]


def test_either_formula_may_use_the_first_value_of_the_other_outcome():
    model = hsd.Joint("y ~ lag(w) + first(w):x", "w ~ x", SPILLOVER.data(), initial=WOOLDRIDGE, **PANEL)
    assert "first(w):x" in names(model, "y")


def test_an_initial_equation_has_the_other_outcomes_regressors_only_if_that_spills_over():
    spills_over = hsd.Joint("y ~ lag(y) + z", "w ~ lag(y) + x", SPILLOVER.data(), initial=HECKMAN, **PANEL)
    assert names(spills_over, "y.initial") == ["Intercept", "z"]
    assert names(spills_over, "w.initial") == ["Intercept", "x", "z"]

    treats = hsd.Joint("y ~ lag(y) + z", "w ~ lag(y) + y + x", SPILLOVER.data(), initial=HECKMAN, **PANEL)
    assert names(treats, "w.initial") == ["Intercept", "y", "x"]


@pytest.mark.parametrize("terms", ["y", "y * x", "I(y * x)", "C(y)"])
@pytest.mark.parametrize("labels", [("no", "yes"), (False, True)])
def test_a_binary_treatment_is_0_or_1_however_the_data_hold_it(terms, labels):
    data = Process(periods=1, effect=0.5).data()
    labelled = data.assign(y=np.array(labels)[data["y"].astype(int)])
    model, expected = (hsd.Joint("y ~ x + z", f"w ~ {terms}", frame) for frame in (labelled, data))
    assert model.exog_names == expected.exog_names
    assert_same_sample(model, expected)


def test_an_ordered_treatment_has_dummies_and_a_censored_one_is_cut_off_at_its_limit():
    ordered = Process(first="Ordered", periods=1, effect=0.5).model()
    assert names(ordered, "w") == ["Intercept", "x", "y[T.1]", "y[T.2]"]

    process = Process(first="Tobit", periods=1, effect=0.5)
    data = process.data()
    first = Tobit("y ~ x + z", right=2)
    with pytest.warns(hsd.DataWarning, match="beyond"):
        beyond_limit = hsd.Joint(first, "w ~ x + y", data)
    assert_same_sample(beyond_limit, hsd.Joint(first, "w ~ x + y", data.assign(y=data["y"].clip(upper=2))))


def test_a_collinear_column_is_named_once_and_with_its_equation_if_only_one_has_it():
    data = Process(periods=1).data().eval("twice = 2 * x")
    assert the_finding(lambda: hsd.Joint("y ~ x + twice", "w ~ x + twice", data)).startswith("Dropped as collinear")
    finding = the_finding(lambda: hsd.Joint("y ~ x", "w ~ x + twice", data))
    assert finding.startswith("In the equation of w: Dropped as collinear")


# The rows


def test_two_named_levels_of_the_index_make_a_panel():
    data = SPILLOVER.data()
    indexed = hsd.Joint(*SPILLOVER.equations, data.set_index(["id", "t"]), initial=HECKMAN)
    assert_same_sample(indexed, SPILLOVER.model())


@pytest.mark.parametrize("initial", [HECKMAN, WOOLDRIDGE])
@pytest.mark.parametrize("column", ["y", "w", "z"])
def test_a_row_that_either_equation_cannot_use_is_absent_for_both(column, initial):
    data = SPILLOVER.data()
    is_lost = (np.random.default_rng(0).random(len(data)) < 0.1) & (data["t"] > 1)
    with_holes = data.assign(**{column: data[column].mask(is_lost)})
    assert_same_sample(SPILLOVER.model(with_holes, initial=initial), SPILLOVER.model(data[~is_lost], initial=initial))


@pytest.mark.parametrize("second", ["Probit", "Ordered", "Tobit", "Linear"])
@pytest.mark.parametrize("periods", [1, 4])
@pytest.mark.parametrize("junk", [0, -8, -np.inf])
def test_nothing_of_the_second_equation_is_read_in_rows_that_are_not_selected(second, periods, junk):
    process = Process(second=second, selected=True, periods=periods, is_dynamic=periods > 1)
    data = process.data().assign(tenure=lambda rows: 1 + rows["id"] % 7, job=lambda rows: rows["id"] % 3)
    is_unselected = data["y"] == 0
    spoilt = data.assign(
        w=data["w"].mask(is_unselected, junk),
        tenure=data["tenure"].mask(is_unselected, junk or np.nan),
        job=data["job"].mask(is_unselected, -1),
    )
    first, _ = process.equations
    equation = getattr(hsd.equation, second)("w ~ x + np.log(tenure) + C(job)")
    options = {"initial": HECKMAN, **PANEL} if periods > 1 else {}
    model, expected = (hsd.Joint(first, equation, frame, selected=True, **options) for frame in (spoilt, data))
    assert_same_sample(model, expected)


def test_a_selected_row_without_its_outcome_or_a_regressor_is_dropped_and_counted():
    data = WAGES.data().assign(tenure=lambda rows: rows["id"] % 7.0)
    selected_rows = data.index[data["y"] == 1]
    data.loc[selected_rows[:5], "w"] = np.nan
    data.loc[selected_rows[5:8], "tenure"] = np.nan
    model = hsd.Joint("y ~ x + z", Linear("w ~ x + tenure"), data, entity="id", selected=True)
    assert rows_dropped(model) == {"w is missing": 5, "tenure is missing": 3}


def test_a_first_row_that_is_conditioned_on_needs_no_selected_outcome():
    process = Process(second="Linear", selected=True, is_dynamic=True)
    data = process.data()
    without_first_wages = data.assign(w=data["w"].mask(data["t"] == 0))
    model, expected = (process.model(frame, initial=WOOLDRIDGE) for frame in (without_first_wages, data))
    assert_same_sample(model, expected)


def test_a_level_of_the_second_outcome_that_only_dropped_rows_have_is_no_level():
    process = Process(second="Ordered", periods=1)
    data = process.data()
    dropped = data.head(4).assign(w=7, x=np.nan)
    assert_same_sample(process.model(pd.concat([dropped, data], ignore_index=True)), process.model())


@pytest.mark.parametrize(
    ("first", "second", "initial"),
    [("", "+ mean(job)", WOOLDRIDGE), ("+ mean(job)", "", HECKMAN), ("", "", hsd.initial.Wooldridge(means="job"))],
)
def test_a_mean_over_selected_rows_alone_is_warned_of_wherever_it_stands(first, second, initial):
    data = Process(second="Linear", selected=True, is_dynamic=True).data()
    data["job"] = (data["x"] + data["z"] ** 2).where(data["y"] == 1)
    equations = f"y ~ lag(y) + z {first}", Linear(f"w ~ x {second}")
    findings = findings_of(lambda: hsd.Joint(*equations, data, selected=True, initial=initial, **PANEL))
    assert any(finding.startswith("job is missing in 100% of the rows that are not selected") for finding in findings)


@pytest.mark.parametrize("is_dynamic", [False, True])
def test_dropping_many_more_rows_with_one_first_outcome_is_warned_of(is_dynamic):
    process = Process(second="Linear", selected=True, is_dynamic=is_dynamic)
    data = process.data()
    is_lost = np.random.default_rng(0).random(len(data)) < 0.2
    finding = the_finding(lambda: process.model(data.assign(w=data["w"].mask(is_lost))))
    assert "of the rows in which y is 1 are dropped, and 0% of those in which y is 0: w is missing" in finding
    assert findings_of(lambda: process.model(data.assign(z=data["z"].mask(is_lost)))) == []


def test_selection_that_was_not_declared_is_named():
    data = WAGES.data()
    with pytest.raises(hsd.InputError, match=r"w is missing in every row in which y is 0\. Pass selected=True"):
        WAGES.model(selected=False)
    assert "pass selected=True" in the_finding(lambda: WAGES.model(data.fillna(0), selected=False))


def test_an_outcome_that_dropped_rows_have_made_constant_names_their_cause():
    data = WAGES.data()
    with pytest.raises(hsd.InputError, match=r"y is 1 in every usable row.*Dropped before that: job is missing"):
        hsd.Joint("y ~ job", Linear("w ~ x"), data.assign(job=data["w"] ** 2), selected=True)


def test_a_tobit_that_selects_at_both_limits_is_warned_of():
    data = Process(first="Tobit", second="Linear", selected=True, periods=1).data().eval("y = y.clip(0, 2)")
    finding = the_finding(lambda: hsd.Joint(Tobit("y ~ x + z", right=2), Linear("w ~ x"), data, selected=True))
    assert "at its right limit" in finding


@pytest.mark.parametrize(("terms", "column"), [("y + by_hand", "y * x"), ("by_hand", "1 - y")])
def test_a_term_of_the_treatment_that_was_made_by_hand_is_warned_of(terms, column):
    data = Process(second="Linear", periods=1, effect=0.5).data().eval(f"by_hand = {column}")
    model = hsd.Joint("y ~ x + z", Linear(f"w ~ x + {terms}"), data)
    with pytest.warns(hsd.MethodWarning, match="by_hand never changes among the rows with one value of y"):
        model.fit()


@pytest.mark.parametrize("periods", [1, 4])
@pytest.mark.parametrize("name", ["sigma", "sigma_a", "theta", "rho"])
def test_a_regressor_may_have_the_name_of_an_error_parameter(name, periods):
    process = Process(periods=periods, effect=0.5)
    data = process.data().eval(f"{name} = x")
    options = PANEL if periods > 1 else {}
    named, plain = (hsd.Joint("y ~ x + z", f"w ~ y + {term}", data, **options).fit() for term in (name, "x"))
    assert_allclose(named.treatment_effects(), plain.treatment_effects(), rtol=1e-6)  # where the fits stop
    assert_allclose(named.simulate(seed=0)["w"], plain.simulate(seed=0)["w"])


def test_a_linear_equation_of_two_values_is_warned_of():
    model = hsd.Joint("y ~ x + z", Linear("w ~ x"), Process(periods=1).data())
    with pytest.warns(hsd.MethodWarning, match="w has only two values"):
        model.fit()


def test_a_lag_of_the_other_outcome_that_was_made_by_hand_is_warned_of():
    data = SPILLOVER.data()
    data["y_before"] = data.groupby("id")["y"].shift()
    model = hsd.Joint("y ~ x + z", "w ~ x + y_before", data, **PANEL)
    with pytest.warns(hsd.MethodWarning, match=r"In the equation of w: .*y_before gives what lag\(y\) does"):
        model.fit()


# The review of survey files


@pytest.mark.parametrize("periods", [1, 4])
@pytest.mark.parametrize(("first", "second"), [("age", "x"), ("x", "age"), ("age", "age"), ("x", "I(y * age)")])
def test_a_code_for_no_answer_is_named_once_whichever_equation_reads_it(first, second, periods):
    data = Process(periods=periods, people=400).data()
    data["age"] = np.where(data.index % 25 == 0, -9, 25 + data["id"] % 31)
    options = PANEL if periods > 1 else {}

    def model(frame):
        return hsd.Joint(f"y ~ z + {first}", f"w ~ {second}", frame, **options)

    finding = the_finding(lambda: model(data))
    assert "-9" in finding
    assert findings_of(lambda: model(mended(data, finding))) == []


def test_a_code_in_a_selected_outcome_is_named_only_if_a_selected_row_has_it():
    data = WAGES.data()
    data["w"] = np.exp(data["w"] / 2).fillna(-9)
    assert findings_of(lambda: WAGES.model(data)) == []
    data.loc[data.index % 25 == 0, "w"] = -9
    assert "-9" in the_finding(lambda: WAGES.model(data))


def test_an_error_in_a_cross_section_names_the_row():
    data = Process(periods=1).data().set_axis(range(1000, 1300))
    data.loc[1017, "w"] = 2
    with pytest.raises(hsd.InputError, match="first at row 1017"):
        hsd.Joint("y ~ x", "w ~ x", data)


# Refusals


@pytest.mark.parametrize(
    ("first", "second", "options", "message"),
    [
        ("y ~ w + x", "w ~ x", {}, "The first formula has the second outcome, w"),
        ("y ~ I(w * x)", "w ~ y", PANEL, "The first formula has the second outcome, w"),
        ("y ~ x", "y ~ z", {}, "Both equations explain y"),
        ("y ~ x", "w ~ I(w * x)", {}, "w is among its own regressors"),
        ("I(z > 0) ~ x", "w ~ z", {}, "make it a column of the data"),
        ("y ~ x", "w ~ lag(w)", {"selected": True, "initial": HECKMAN, **PANEL}, "selected outcome can have no lag"),
        ("y ~ lag(w)", "w ~ x", {"selected": True, "initial": HECKMAN, **PANEL}, "selected outcome can have no lag"),
        ("y ~ x", "w ~ x", {"errors": "random+ar1", **PANEL}, "neither serially correlated errors"),
        ("y ~ x", "w ~ x", {"errors": hsd.MassPoints(2), **PANEL}, "nor mass points"),
        ("y ~ x", "w ~ x", {"errors": "random"}, "needs entity="),
        ("y ~ x", "w ~ lag(y)", {}, r"lag\(y\) needs a panel"),
        ("y ~ x", "w ~ mean(x)", {}, r"mean\(x\) needs a panel"),
        ("y ~ x", "w ~ x", {"step": 2}, "step= needs a panel"),
        ("y ~ x", "w ~ x", {"time": "t"}, "Name two columns"),
        ("y ~ x", "w ~ lag(y)", {"entity": "id", "initial": HECKMAN}, "Name two columns"),
        ("y ~ x", "w ~ lag(y)", PANEL, "Choose initial="),
        ("y ~ x", "w ~ lag(y)", {"initial": hsd.initial.Orme(), **PANEL}, "initial must be 'exogenous'"),
        ("y ~ x", "w ~ x", {"initial": HECKMAN, **PANEL}, "needs a history term"),
        ("y ~ lag(y, 2)", "w ~ x", {"initial": HECKMAN, **PANEL}, "takes lags of one period"),
        ("y ~ lag(y)", "w ~ x", {"initial": hsd.initial.Heckman("x + w"), **PANEL}, "uses the outcome, w"),
        ("y ~ lag(y)", "w ~ x", {"initial": hsd.initial.Wooldridge(means="w"), **PANEL}, "uses the outcome, w"),
        ("y ~ lag(y)", "w ~ x", {"initial": hsd.initial.Wooldridge(history="w"), **PANEL}, "uses the outcome, w"),
        (Linear("z ~ t"), Tobit("x ~ t", left="z"), {}, "A limit of x is z, which the model explains"),
        (Tobit("x ~ t", left="z"), Linear("z ~ t"), {}, "A limit of x is z, which the model explains"),
        ("y ~ z", "w ~ x + y", {"selected": True}, "y is 1 in every selected row"),
        ("y ~ x", "w ~ mean(y)", PANEL, r"mean\(y\) is made of y, which the model explains"),
        (
            "y ~ experience(y, decay='estimate')",
            "w ~ x",
            {"initial": "exogenous", **PANEL},
            "cannot estimate the decay",
        ),
        ("y ~ x", "w ~ x", {"selected": "y"}, "selected must be True or False"),
        (Linear("z ~ x"), "w ~ x", {"selected": True}, "must be a Probit or a Tobit, and not Linear"),
        (Ordered("t ~ x"), "w ~ x", {"selected": True}, "must be a Probit or a Tobit, and not Ordered"),
        ("I(y > 1) ~ x", "w ~ x", {"selected": True}, "selects no row"),
        ("y ~ x", "I(y > 0) ~ x", {"selected": True}, r"I\(y > 0\) is 1 in every usable row"),
        ("y ~ x", "z ~ x", {}, "hsd.equation.Linear"),
        (["y ~ x"], "w ~ x", {}, "first must be the formula of a probit"),
        ("y ~ x", Probit(3), {}, "second must be text"),
        ("y ~ x", Tobit("z ~ x", left=1, right=0), {}, "left must lie below right"),
    ],
)
def test_a_model_that_cannot_be_is_refused_by_name(first, second, options, message):
    with pytest.raises(hsd.InputError, match=message):
        hsd.Joint(first, second, SPILLOVER.data(), **options)
