"""The likelihoods of ordered and censored outcomes against brute force, and their gradients against differences."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from scipy.stats import norm, truncnorm
from statsmodels.miscmodels.ordinal_model import OrderedModel

import hsd
from outcome_panels import (
    ERRORS,
    GENZ,
    KINDS,
    LEFT,
    POINTS,
    RIGHT,
    Process,
    holed,
    model,
    panel,
    records,
    slopes,
    some_values,
)

INITIAL = {
    "start": "start",
    "exogenous": "exogenous",
    "Heckman": hsd.initial.Heckman("x + z"),
    "Wooldridge": hsd.initial.Wooldridge(means="x"),
    "Orme": hsd.initial.Orme("z"),
    "Presample": hsd.initial.Presample("past ~ z"),
}
MARKOV = ("iid", "random", "ar1", "random+ar1", POINTS)


def tolerance(errors):
    """Three times the error that Genz's method is allowed, or that of the brute force over some dozens of people."""
    return 0.03 if errors in GENZ else 2e-5


def residuals(kind, first):
    """E[error | first outcome] in standard deviations, from another program's fit."""
    if kind == "ordered":
        fit = OrderedModel(first.y, first[["z"]]).fit(method="newton", disp=False)
        cuts, index = fit.model.transform_threshold_params(fit.params), fit.params["z"] * first.z
        return truncnorm.mean(cuts[first.y] - index, cuts[first.y + 1] - index)
    params = hsd.Tobit("y ~ z", first, right=RIGHT).fit().params
    own = (first.y - params["Intercept"] - params["z"] * first.z) / params["sigma"]
    tails = [-norm.pdf(own) / norm.cdf(own), norm.pdf(own) / norm.sf(own)]
    return np.select([first.y == LEFT, first.y == RIGHT], tails, own)


@functools.cache
def with_controls(kind):
    """Half of the people leave early."""
    data = panel(kind, 30, seed=1).query("t < 3 or id % 2 == 0")
    first = data[data.t == 0]
    controls = {"first(y)": first.y} | {f"first(y)[T.{level}]": first.y == level for level in (1, 2, 3)}
    controls |= {"mean(x)": data.groupby("id").x.mean(), "residual(y)": residuals(kind, first)}
    controls["presample(past)"] = np.polyval(np.polyfit(first.z, first.past, 1), first.z)
    return data, data.assign(**{name: np.asarray(own, dtype=float)[data.id] for name, own in controls.items()})


@pytest.mark.parametrize("initial", INITIAL)
@pytest.mark.parametrize("errors", ERRORS, ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_the_likelihood_is_a_rectangles_probability(kind, errors, initial):
    data, controlled = with_controls(kind)
    built = model(kind, data, errors=errors, initial=INITIAL[initial])
    role = {"start": "start", "Presample": "start", "Heckman": "modelled"}.get(initial, "conditioned")
    expected = Process(dict(params := some_values(built)), role, opening=1).loglike(controlled)
    assert built.loglike(params) == pytest.approx(expected, abs=tolerance(errors))


def hard(kind, errors):
    """Gaps, late entry, free variances, and limits that differ between rows, some of them infinite."""
    data, limits = holed(panel(kind, 24, seed=2)), {}
    if kind == "tobit":
        data = data.assign(left=np.where(data.id % 5, 0.25 * data.t, -np.inf), right=2.5 + data.id % 2)
        data, limits = data.assign(y=data.y.clip(data.left, data.right)), {"left": "left", "right": "right"}
    return data, model(kind, data, errors=errors, initial=hsd.initial.Heckman("z"), variances="free", **limits)


def assert_gradient(built):
    likelihood, working = built._estimator.at(some_values(built))  # frozen, as in a fit
    gradient = likelihood.evaluate(working).gradient
    # Jumps of 1e-8 in the integration over the step, and the truncation of the differences.
    assert_allclose(gradient, slopes(lambda at: likelihood.evaluate(at).value, working, 1e-4), rtol=1e-5, atol=2e-4)
    assert_allclose(likelihood.weights @ likelihood.scores(working), gradient, atol=1e-10)


@pytest.mark.parametrize("errors", ERRORS, ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_a_ragged_panel_with_free_variances_and_its_gradient(kind, errors):
    data, built = hard(kind, errors)
    expected = Process(dict(params := some_values(built)), "modelled", opening=1).loglike(data)
    assert built.loglike(params) == pytest.approx(expected, abs=tolerance(errors))
    assert_gradient(built)


@pytest.mark.parametrize("kind", KINDS)
def test_two_lags_have_two_initial_equations(kind):
    data = panel(kind, 60, seed=3)
    built = model(kind, data, "y ~ lag(y) + lag(y, 2) + x", errors="random+ar1", initial=hsd.initial.Heckman("z"))
    expected = Process(dict(params := some_values(built)), "modelled", 2).loglike(data)
    assert built.loglike(params) == pytest.approx(expected, abs=tolerance("random+ar1"))
    assert_gradient(built)


def test_a_censored_outcome_has_experience():
    data = panel("tobit", 30)
    built = model("tobit", data, "y ~ experience(y) + x")
    assert built.loglike(params := some_values(built)) == pytest.approx(Process(dict(params)).loglike(data), abs=2e-5)
    assert_gradient(model("tobit", data, "y ~ experience(y, decay='estimate') + x"))


@pytest.mark.parametrize("initial", ["start", "exogenous", "Heckman", "Exact"])
@pytest.mark.parametrize("errors", MARKOV, ids=str)
def test_unseen_levels_are_summed_over(errors, initial):
    data = panel("ordered", 14, 3, seed=6).query("t != 1 or id % 3 > 0")
    data = data.query("t < 2 or id % 3 == 0 or id < 3") if initial == "Exact" else data
    method = (INITIAL | {"Heckman": hsd.initial.Heckman("1"), "Exact": hsd.initial.Exact(1)})[initial]
    built = model("ordered", data, errors=errors, initial=method, gaps="integrate", fill="carry")
    role = {"exogenous": "conditioned", "Heckman": "modelled"}.get(initial, "start")
    expected = Process(dict(params := some_values(built)), role).loglike(data, before=int(initial == "Exact"))
    assert built.loglike(params) == pytest.approx(expected, abs=tolerance(errors))
    assert_gradient(built)


def test_equilibrium_is_the_stationary_distribution_given_the_effect():
    data = holed(panel("ordered", 20), whole=1)
    built = model("ordered", data, initial=hsd.initial.Exact(), fill="carry")
    process, (nodes, weights) = Process(dict(params := some_values(built))), np.polynomial.hermite_e.hermegauss(80)
    ends, expected = np.array([process.ends(level, {}) for level in range(4)]), 0

    def chain(row):
        index = np.array([process.index(row, [last]) for last in range(4)]) + params["sigma_a"] * nodes[:, None]
        return np.diff(ndtr(ends - index[:, :, None, None]))[..., 0]

    for person in records(data):
        state = np.linalg.matrix_power(chain(row := person[0]), 256)[:, :1]
        for t in range(max(person) + 1):
            state = state @ chain(row := person.get(t, row)) * (np.arange(4) == row["y"] if t in person else 1)
        expected += np.log(weights @ state.sum(axis=(1, 2)) / weights.sum())
    assert built.loglike(params) == pytest.approx(expected, abs=1e-6)
    assert_gradient(built)


@pytest.mark.parametrize("errors", ["ar1", "random+ar1", POINTS], ids=str)
def test_equilibrium_is_the_limit_of_a_long_past(errors):
    data = holed(panel("ordered", 10, seed=1), whole=1)
    limit, long = (model("ordered", data, errors=errors, initial=hsd.initial.Exact(k)) for k in (None, 40))
    params = some_values(limit)
    assert limit.loglike(params) == pytest.approx(long.loglike(params), abs=1e-5)  # each is good to 1e-6
    pd.testing.assert_series_equal(limit.score(params), long.score(params), atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_score_is_the_gradient_in_natural_units(kind):
    data = panel(kind, 40)
    built = model(kind, data.assign(x=data.x + 3), initial=hsd.initial.Heckman())
    params = some_values(built)
    assert_allclose(built.score(params), slopes(built.loglike, params), rtol=1e-6, atol=1e-4)
