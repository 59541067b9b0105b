"""Lags under other names, and dummies for people, are recognised by their values, and nothing else is."""

import numpy as np
import pytest

import hsd
from dynamic_panels import model, normal_panel
from hsd.initial import Heckman, Wooldridge

PANEL = {"entity": "id", "time": "t"}
DATA = normal_panel("random", 200)
DATA = DATA.assign(
    last=DATA.groupby("id").y.shift(),
    state=np.where(DATA.y == 1, "home", np.where(DATA.x > -0.5, "work", "school")),
    hours=DATA.y * np.exp(DATA.x),
    band=DATA.y * (1 + (DATA.x > 0.5)),
    y0=DATA.groupby("id").y.transform("first"),
)
DATA = DATA.assign(work=1 * (DATA.state == "work"), school=1 * (DATA.state == "school"))
DATA = DATA.assign(number=DATA.state.map({"school": 1, "home": 2, "work": 3}))
EARLIER = DATA.groupby("id")[["hours", "band"]].shift()


@pytest.mark.parametrize(
    ("terms", "named"),
    [
        ("last", r"last gives what lag\(y\)"),
        ("I(1 - last)", r"I\(1 - last\) gives"),
        ("C(last)", r"C\(last\) gives"),
        ("last.fillna(0)", r"last.fillna\(0\) gives"),
        ("I(y.groupby(id).shift())", r"shift\(\)\) gives"),
        ("I(y.groupby(id).shift(2))", r"what lag\(y, 2\)"),
        ("last:C(t)", "last"),
        ("lag(hours)", r"lag\(hours\) gives"),
        ("lag(number)", r"lag\(number\) gives"),
        ("lag(state)", r"lag\(state\) gives"),
        ("lag(work) + lag(school)", r"lag\(work\), lag\(school\) give"),
    ],
)
def test_a_lag_under_another_name(terms, named):
    with pytest.warns(hsd.HsdWarning, match=f"{named}.*overstates state dependence"):
        model(DATA, formula=f"y ~ {terms} + x", initial=None).fit()


def test_also_with_a_few_corrections_or_across_gaps():
    corrected = DATA.assign(last=DATA["last"].mask(DATA.index % 150 == 1, 1 - DATA["last"]))
    gaps = DATA.sample(frac=0.8, random_state=0).sort_index()
    for data in (corrected, gaps.assign(last=gaps.groupby("id").y.shift())):
        with pytest.warns(hsd.HsdWarning, match="last gives"):
            model(data, formula="y ~ last + x", initial=None).fit()


def test_and_in_a_large_sample_whose_rows_are_thinned():
    data = normal_panel(np.eye(6) + 1, 4500)
    data = data.assign(last=data.groupby("id").y.shift()).dropna()
    with pytest.warns(hsd.HsdWarning, match="last gives"):
        model(data, formula="y ~ last + x", initial=None).fit()


@pytest.mark.parametrize(
    ("family", "outcome", "term"),
    [
        (hsd.DynamicOrderedProbit, "band", "before"),
        (hsd.DynamicOrderedProbit, "band", "I(before == 1)"),
        (hsd.DynamicTobit, "hours", "before"),
        (hsd.DynamicTobit, "hours", "log(1 + before)"),
        (hsd.DynamicTobit, "hours", "I(before > 0)"),
    ],
)
def test_and_of_other_outcomes(family, outcome, term):
    with pytest.warns(hsd.HsdWarning, match=rf"gives what lag\({outcome}\)"):
        family(f"{outcome} ~ {term} + z", DATA.assign(before=EARLIER[outcome]), **PANEL).fit()


@pytest.mark.filterwarnings("ignore:.*In the data, wherever")
def test_with_independent_errors_only_what_follows_history_warns():
    result = model(DATA, "iid", "y ~ last + x", initial=None).fit()
    assert "last gives what" in " ".join(str(result).split())
    effect = model(DATA, "iid", initial=None).fit().dynamics().loc["state_dependence", "estimate"]
    assert result.dynamics().loc["state_dependence", "estimate"] == pytest.approx(effect, abs=1e-6)
    for call in (result.runs, result.simulate, lambda: result.response({2: 1})):
        with pytest.warns(hsd.HsdWarning, match="miss that state dependence"):
            call()


@pytest.mark.parametrize(
    ("formula", "initial", "periods"),
    [
        ("y ~ lag(y) + x + y0", "exogenous", 3),
        ("y ~ lag(y) + x + y0", "exogenous", 4),
        ("y ~ lag(y) + x", Wooldridge(), 3),
        ("y ~ lag(y) + lag(school) + z", Heckman(), 5),
        ("y ~ lag(x) + C(t)", None, 5),
        ("y ~ lag(y) + lag(hours)", "exogenous", 5),
    ],
    ids=str,
)
def test_other_regressors_pass(formula, initial, periods):
    assert "gives what" not in str(model(DATA[DATA.t < periods], formula=formula, initial=initial).fit())


CHANGERS = DATA[(DATA[DATA.t > 0].groupby("id").y.std() > 0)[DATA.id].to_numpy() & (DATA.id < 100)]


@pytest.mark.parametrize(
    ("terms", "harm"),
    [
        ("lag(y) + C(id)", "too low by roughly 1,"),
        ("lag(y) + name", "too low"),
        ("lag(y) + C(id, contr.sum)", "too low"),
        ("C(id)", "too large by roughly 25%"),
    ],
)
def test_dummies_for_people(terms, harm):
    data = CHANGERS.assign(name="person " + CHANGERS.id.astype(str))
    with pytest.warns(hsd.HsdWarning, match=f"Dummies for people.*{harm}"):
        model(data, "iid", f"y ~ {terms} + I(x > 0)", initial=None).fit()


def test_in_least_squares_they_matter_only_beside_history():
    with pytest.warns(hsd.HsdWarning) as caught:
        hsd.LinearProbability("y ~ lag(y) + C(id)", CHANGERS, **PANEL).fit()
        count = sum("Dummies for people" in str(warning.message) for warning in caught)
        hsd.LinearProbability("y ~ x + C(id)", CHANGERS, **PANEL).fit()
    assert count == sum("Dummies for people" in str(warning.message) for warning in caught) == 1


def test_dummies_for_large_groups_pass():
    assert model(DATA, "iid", "y ~ lag(y) + C(id % 10)", initial=None).fit().converged
