"""The likelihood with unseen outcomes against a sum over every path, and its score against differences."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_ndtr, logsumexp, ndtr

import hsd
from dynamic_panels import model, normal_panel
from hsd.initial import Exact, Heckman, Wooldridge
from unseen_paths import ERRORS, Process, differences, holed, people, some_values

#: The terms, and how many initial periods they need.
HISTORIES = {
    "lag(y)": 1,
    "lag(y) + lag(y, 2)": 2,
    "lag(y) + lag(y, 2) + lag(y, 3)": 3,
    "lag(y, 2)": 2,
    "lag(y) + lag(y):x + t": 1,
    "lag(y) * lag(y, 2)": 2,
    "spell(y)": 1,
    "lag(y) + experience(y)": 1,
    "lag(y) + lag(x)": 1,
}
METHODS = {
    "start": "start",
    "Heckman": Heckman("x"),
    "Wooldridge": Wooldridge(),
    "two before": Exact(2),
    "column": Exact("before"),
    "equilibrium": Exact(),
}
DATA = holed(40, 7, whole=3, share=0.4, seed=2)
PEOPLE = people(DATA)
FEW = holed(14, 6, whole=0, seed=1)
#: The quadrature aims at 1e-4 in a whole log-likelihood, and does ten times better in samples this small.
ACCURACY = 1e-5


def cases():
    """Every pair of a history, a method and errors occurs, though not every triple."""
    for row, history in enumerate(HISTORIES):
        for column, method in enumerate(METHODS):
            if method != "equilibrium":
                yield history, method, list(ERRORS)[(row + column) % 5]
            elif "spell" not in history and "experience" not in history:
                yield history, method, ("random", "points", "iid")[row % 3]


def assert_score(fitted, values):
    # Third derivatives can be large, and rounding of up to 1e-8 rules out a short step. So extrapolate.
    fine, coarse = (differences(fitted.loglike, values, step) for step in (5e-4, 1e-3))
    assert_allclose(fitted.score(values), (4 * fine - coarse) / 3, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(("history", "method", "errors"), list(cases()))
def test_the_likelihood_is_the_sum_over_paths(history, method, errors):
    initial, opens = METHODS[method], method in ("Heckman", "Wooldridge")
    data = DATA if opens else DATA[DATA.id < 12]  # initial equations need more people
    fitted = model(data, ERRORS[errors], f"y ~ {history} + x", initial, gaps="integrate", fill="carry")
    values = some_values(fitted)
    skipped = int("lag(x)" in history and not opens)
    process = Process(values, HISTORIES[history] * opens, method == "Heckman", getattr(initial, "periods", 0), skipped)
    assert fitted.loglike(values) == pytest.approx(process.loglike(PEOPLE[: data.id.nunique()]), abs=ACCURACY)
    assert_score(fitted, values)


@pytest.mark.parametrize(
    ("errors", "chosen"),
    [
        ("random", {"sigma_a": 5.0}),
        ("random", {"sigma_a": 20.0}),
        ("random", {"sigma_a": 5.0, "lag(y)": 4.0}),
        ("random", {"lag(y)": 8.0, "Intercept": -4.0}),
        ("random", {"lag(y)": -6.0, "Intercept": 3.0}),
        ("random", {"Intercept": -30.0}),
        ("iid", {"Intercept": -30.0}),
        ("iid", {"Intercept": 30.0}),
        ("points", {"Intercept": -30.0}),
        ("ar1", {"rho": 0.95}),
        ("ar1", {"rho": -0.95}),
        ("ar1", {"lag(y)": 5.0, "Intercept": -2.5}),
        ("ar1", {"Intercept": -30.0}),
        ("ar1", {"rho": 0.95, "lag(y)": 2.5}),
        ("random+ar1", {"Intercept": -30.0}),
        ("random+ar1", {"sigma_a": 5.0}),
        ("random+ar1", {"rho": 0.95}),
        ("random+ar1", {"rho": -0.95}),
    ],
    ids=str,
)
def test_hard_points(errors, chosen):
    for before in (1,) if "ar1" in errors else (1, None):
        fitted = model(FEW, ERRORS[errors], initial=Exact(before), fill="carry")
        values = some_values(fitted, **chosen)
        assert fitted.loglike(values) == pytest.approx(
            Process(values, before=before).loglike(people(FEW)), abs=ACCURACY
        )
        assert_score(fitted, values)


def test_an_outlier_is_fitted_as_after_a_restart():
    data = normal_panel("ar1", 2000)
    data.loc[2, ["x", "y"]] = 20, 0
    summed, restarted = (model(data, "ar1", gaps=gaps).fit() for gaps in ("integrate", "restart"))
    assert_allclose(summed.params, restarted.params, atol=1e-5)  # the optimiser's precision


def test_three_periods_are_orthants():
    data = holed(30, 3, seed=3)
    fitted = model(data, "random+ar1", gaps="integrate", fill="carry")
    values, expected = some_values(fitted), 0
    cov = values["sigma_a"] ** 2 + values["rho"] ** abs(np.arange(3)[:, None] - np.arange(3))
    for person in people(data):
        x = np.array([row["x"] for row in person.columns.values()])
        paths = np.array([[person.seen.get(t, y) for t in range(len(x))] for y in range(1 + len(x) - len(person.seen))])
        index = values["Intercept"] + values["x"] * x + values["lag(y)"] * np.pad(paths, ((0, 0), (1, 0)))[:, :-1]
        expected += logsumexp(hsd.mvn.log_orthant(index, cov[: len(x), : len(x)], paths).logp)
    assert fitted.loglike(values) == pytest.approx(expected, abs=ACCURACY)


def test_the_first_outcome_in_equilibrium_has_a_closed_form():
    fitted, started = (
        model(FEW, "iid", initial=initial, gaps="integrate", fill="carry") for initial in (Exact(), "start")
    )
    values, first = some_values(fitted), FEW.groupby("id").first()
    index = values["Intercept"] + values["x"] * first.x
    entry, leaving = ndtr(index), ndtr(-index - values["lag(y)"])
    expected = np.log(np.where(first.y, entry, leaving) / (entry + leaving)) - log_ndtr((2 * first.y - 1) * index)
    assert fitted.loglike(values) - started.loglike(values) == pytest.approx(expected.sum(), abs=1e-10)  # no integral


@pytest.mark.parametrize(
    ("history", "errors", "chosen", "periods"),
    [
        ("lag(y)", "ar1", {}, 60),
        ("lag(y)", "ar1", {"rho": 0.95, "lag(y)": 0.5, "x": 0.1}, 600),
        ("lag(y)", "ar1", {"rho": -0.9, "lag(y)": 1.0}, 300),
        ("lag(y)", "ar1", {"lag(y)": 3.0, "Intercept": -1.5, "x": 0.2}, 600),
        pytest.param("lag(y) + lag(y, 2) + lag(y, 3)", "ar1", {}, 80, marks=pytest.mark.slow),
        pytest.param("lag(y)", "random+ar1", {"rho": -0.8, "sigma_a": 1.5}, 150, marks=pytest.mark.slow),
        ("lag(y)", "random+ar1", {}, 60),
        pytest.param("lag(y) + lag(y, 2)", "random+ar1", {"rho": -0.4}, 60, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_equilibrium_with_serial_errors_is_the_limit(history, errors, chosen, periods):
    limit, long = (model(FEW, errors, f"y ~ {history} + x", Exact(k)) for k in (None, periods))
    values = some_values(limit, **chosen)
    assert limit.loglike(values) == pytest.approx(long.loglike(values), abs=ACCURACY)
    assert_allclose(limit.score(values), long.score(values), rtol=1e-5, atol=1e-4)  # as in `assert_score`
    assert_score(limit, values)


@pytest.mark.parametrize("errors", ["iid", "ar1"])
def test_after_a_gap_of_200_she_is_in_equilibrium(errors):
    early, late = FEW.assign(x=FEW.id / 7 - 1), FEW.assign(x=FEW.id / 7 - 1, y=1 - FEW.y, t=FEW.t + 206)
    fitted = model(pd.concat([early, late]), errors, initial=Exact(), fill="carry")
    values = some_values(fitted)
    apart = sum(model(part, errors, initial=Exact(), fill="carry").loglike(values) for part in (early, late))
    assert fitted.loglike(values) == pytest.approx(apart, abs=ACCURACY)
    assert_score(fitted, values)


@pytest.mark.parametrize(("sigma", "lag"), [(0.9, 0.6), (5.0, 0.6), (2.0, 5.0), (1.0, -5.0)])
def test_a_gap_of_200_is_a_power_of_the_transition_matrix(sigma, lag):
    data = FEW.assign(t=FEW.t + 200 * (FEW.t > 2)).query("id < 4")
    fitted = model(data, gaps="integrate", fill="carry")
    values, expected = some_values(fitted, sigma_a=sigma, Intercept=-lag / 2, **{"lag(y)": lag}), 0
    a = np.linspace(-8, 8, 1601)
    for person in people(data):
        state = np.outer([1, 0], np.exp(-(a**2) / 2) * 0.01 / np.sqrt(2 * np.pi))
        for t, row in person.columns.items():
            index = values["Intercept"] + values["x"] * row["x"] + sigma * a + np.array([[0], [lag]])
            state = np.array(
                [(state * ndtr((2 * y - 1) * index)).sum(0) * (person.seen.get(t, y) == y) for y in (0, 1)]
            )
        expected += np.log(state.sum())
    assert fitted.loglike(values) == pytest.approx(expected, abs=ACCURACY)
    assert_score(fitted, values)
