"""Predictions, effects, responses and draws of the Tobit, against quadrature and a simulation of its own."""

import functools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import ks_2samp, norm

import hsd
from outcome_panels import ERRORS, LEFT, POINTS, RIGHT, Process, delta_errors, model, panel, records, some_values

MEANS = ("unconditional", "conditional", "probability", "latent")


@functools.cache
def held(errors):
    """Heckman's method over three periods, at given parameters."""
    data = panel("tobit", 30, 3, seed=1)
    built = model("tobit", data, errors=errors, initial=hsd.initial.Heckman("z"), variances="free")
    params = dict(some_values(built))
    return data, built.fit(fixed=params), Process(params, "modelled", opening=1)


@functools.cache
def fitted():
    return model("tobit").fit()


def means(index, mixture):
    """The four of them, by Gauss-Legendre quadrature between the limits."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    y, weights = LEFT + (RIGHT - LEFT) * (nodes + 1) / 2, weights * (RIGHT - LEFT) / 2
    parts = [(share, np.asarray(index)[..., None] + mean[0], cov[0, 0] ** 0.5) for share, mean, cov in mixture]
    density = sum(share * norm.pdf(y, at, sd) for share, at, sd in parts) * weights
    ends = sum(share * (LEFT * norm.cdf(LEFT, at, sd) + RIGHT * norm.sf(RIGHT, at, sd)) for share, at, sd in parts)
    return np.array([density @ y + ends[..., 0], density @ y / density.sum(axis=-1), density.sum(axis=-1), index])


def paths(process, person, count, force=None):
    """By time, draws of her outcome. The same errors serve any parameters."""
    times, rng = np.array(list(person)), np.random.default_rng(5)
    shares, centres, covs = zip(*process.errors(times, (times == 0) & (process.initial == "modelled")), strict=True)
    errors = rng.normal(size=(count, len(times))) @ np.linalg.cholesky(covs[0]).T
    errors += np.array(centres)[rng.choice(len(shares), count, p=shares)]
    past = []
    for t, row in person.items():
        index = process.index(row, past, "initial." * (t == 0 and process.initial == "modelled"))
        past.append(np.full(count, force[t]) if t in (force or {}) else np.clip(index + errors[:, t], LEFT, RIGHT))
    return np.array(past)


@pytest.mark.parametrize("errors", ERRORS, ids=str)
def test_predictions_and_draws(errors):
    data, fit, process = held(errors)
    person, count = records(data)[0], 10_000
    rows = process.equations(person)
    expected = [means(index, process.errors(np.array([t]), np.array([own != ""]))) for t, own, index in rows]
    assert_allclose(np.column_stack([fit.predict(kind=kind)[:3] for kind in MEANS]), expected, atol=1e-10)
    drawn = fit.simulate(data.iloc[[0, 1, 2] * count].assign(id=np.repeat(np.arange(count), 3)), seed=0)
    own, other = drawn.y.to_numpy().reshape(-1, 3).T, paths(process, person, count)
    for weights in ([1, 0, 0], [0, 0, 1], [1, 1, 1], [0, -1, 1]):
        assert ks_2samp(weights @ own, weights @ other, method="asymp").pvalue > 1e-4


@pytest.mark.parametrize("errors", ["random", "random+ar1", "random+ma1", POINTS], ids=str)
def test_the_response(errors):
    data, fit, process = held(errors)
    found = fit.response({0: 3.0}, data=data[data.id == 0], draws=10_000)
    for column, force in (("forced", {0: 3.0}), ("baseline", None)):  # four errors of a mean of 10,000 draws
        assert_allclose(found[column], paths(process, records(data)[0], 100_000, force).mean(axis=1), atol=0.06)


def test_the_standard_error_of_the_response_and_its_plot():
    fit, one = fitted(), panel("tobit").query("id == 0")

    def effect(params):
        high, low = (paths(Process(dict(params)), records(one)[0], 20_000, {1: y}) for y in (3, 0))
        return (high - low).mean(axis=1)[1:]

    found = fit.response({1: 3}, {1: 0}, data=one, draws=50_000)
    assert_allclose(found["estimate"], effect(fit.params), atol=0.012)
    assert_allclose(found["std_error"], delta_errors(effect, fit), rtol=0.06)  # the noise of a covariance with scores
    ax = fit.plot_response({1: 3}, {1: 0}, data=one, draws=500, ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_ydata(), fit.response({1: 3}, {1: 0}, data=one, draws=500)["estimate"])


def test_effects_and_the_standard_errors_of_predictions():
    fit, data = fitted(), panel("tobit")
    last = data.groupby("id").y.shift(fill_value=0)

    def predicted(params, shift=0):
        index = params["Intercept"] + params["lag(y)"] * last + params["x"] * data.x + shift
        return means(index, Process(dict(params)).errors(np.ones(1), np.zeros(1, dtype=bool)))

    def effects(params):
        return np.outer((predicted(params, 1e-3) - predicted(params, -1e-3)).mean(axis=1) / 2e-3, params[1:3])

    expected = effects(fit.params), delta_errors(effects, fit), delta_errors(predicted, fit)
    for kind, estimate, error, by_row in zip(MEANS, *expected, strict=True):
        assert_allclose(fit.margeff(kind)[["estimate", "std_error"]].T, [estimate, error], rtol=1e-4)
        assert_allclose(fit.predict(kind=kind, std_error=True)["std_error"], by_row, rtol=1e-4)


def test_means_far_beyond_a_limit():
    fit = model("tobit", formula="y ~ x").fit()
    found = {kind: fit.predict(pd.DataFrame({"x": [-200.0, 200.0]}), kind).to_numpy() for kind in MEANS}
    assert_allclose(found["unconditional"], [LEFT, RIGHT])
    variance, limits = fit.params["sigma"] ** 2 + fit.params["sigma_a"] ** 2, np.array([LEFT, RIGHT])
    assert_allclose(found["conditional"] - limits, variance / (limits - found["latent"]), rtol=1e-3)  # Mills's ratio


def test_limits_in_columns_follow_the_rows():
    data = panel("tobit").assign(cap=RIGHT)
    fit = model("tobit", data, right="cap").fit()
    assert_allclose(fit.margeff(), fitted().margeff())
    assert fit.simulate(at={"cap": 1.5}, seed=0).y.max() == 1.5
    lower = fit.predict(data.assign(cap=np.where(data.t == 3, 1.0, RIGHT)), "probability")
    assert (lower < fit.predict(kind="probability") - 1e-9).equals(data.t == 3)


def test_a_regressor_that_is_also_a_limit_has_no_slope_that_ignores_it():
    fit = model("tobit", panel("tobit").eval("cap = @RIGHT + id % 3 / 4"), "y ~ x + cap", right="cap").fit()
    with pytest.warns(hsd.HsdWarning, match="cap is NaN: it is a limit too"):
        assert fit.margeff()["estimate"].isna().tolist() == [False, True]
    assert fit.margeff("latent").loc["cap", "estimate"] == pytest.approx(fit.params["cap"])
    between = fit.predict(panel("tobit").assign(cap=2.0), "probability").mean()
    assert fit.margeff(variables="x", at={"cap": 2.0})["estimate"].item() == pytest.approx(between * fit.params["x"])


def test_a_history_that_is_defined_only_within_the_limits_can_be_simulated():
    data = panel("tobit").eval("y = y + 2")
    fit = model("tobit", data, "y ~ np.log(lag(y) - 1) + x", left=2, right=RIGHT + 2, initial="exogenous").fit()
    assert fit.simulate(seed=0).y.agg(["min", "max"]).tolist() == [2, RIGHT + 2]
    assert fit.response({1: 5}, {1: 2}, draws=500)["estimate"].gt(0).all()
