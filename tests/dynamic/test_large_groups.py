"""Random effects for groups of thousands of rows, such as the workers of a firm."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_ndtr, logsumexp, ndtr
from scipy.stats import norm

import hsd

pytestmark = pytest.mark.filterwarnings("ignore::hsd.HsdWarning")

SLOPE = 0.5
CUTS = np.array([-np.inf, -0.5, 0.6, np.inf])
MODELS = {"binary": hsd.DynamicProbit, "ordered": hsd.DynamicOrderedProbit, "censored": hsd.DynamicTobit}


def firms(size, effects):
    """So many workers in each firm, whose `effects` are given. One of -20 puts all outcomes at their lowest."""
    rng = np.random.default_rng(0)
    firm = np.repeat(np.arange(len(effects)), size)
    x = rng.normal(size=len(firm))
    latent = SLOPE * x + np.asarray(effects)[firm] + rng.normal(size=len(firm))
    outcomes = {"binary": (latent > 0) * 1, "ordered": np.digitize(latent, CUTS[1:-1]), "censored": latent.clip(0)}
    return pd.DataFrame({"firm": firm, "worker": np.tile(np.arange(size), len(effects)), "x": x, **outcomes})


def log_probabilities(kind, outcome, index):
    """The log probability or density of each `outcome`, whose error is standard normal about its `index`."""
    if kind == "binary":
        return log_ndtr(np.where(outcome == 1, index, -index))
    if kind == "censored":
        return np.where(outcome > 0, -0.5 * (outcome - index) ** 2 + norm.logpdf(0), log_ndtr(-index))
    with np.errstate(divide="ignore"):
        return np.log(ndtr(CUTS[outcome + 1] - index) - ndtr(CUTS[outcome] - index))


def brute_force(kind, firm, sigma_a):
    """A firm's log-likelihood by the trapezoid rule, on the stretch where its integrand is within e^-40 of the top."""
    outcome = firm[kind].to_numpy()
    index = SLOPE * firm["x"].to_numpy()

    def log_integrand(nodes):
        given_effect = [log_probabilities(kind, outcome, index + sigma_a * node).sum() for node in nodes]
        return given_effect + norm.logpdf(nodes)

    nodes = np.linspace(-100, 100, 41)
    for count in (41, 41, 41, 2001 if np.ptp(outcome) == 0 else 101):
        values = log_integrand(nodes)
        felt = np.flatnonzero(values > values.max() - 40)
        nodes = np.linspace(nodes[max(felt[0] - 1, 0)], nodes[min(felt[-1] + 1, 40)], count)
    return logsumexp(log_integrand(nodes)) + np.log(nodes[1] - nodes[0])


def parameters(model, sigma_a):
    """The true parameters of a model of `firms`, but for `sigma_a`."""
    others = {"Intercept": 0.0, "x": SLOPE, "sigma_a": sigma_a, "sigma": 1.0}
    cuts = iter(CUTS[1:])
    return pd.Series({name: others[name] if name in others else next(cuts) for name in model.exog_names})


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("sigma_a", [0.1, 1.0, 5.0])
@pytest.mark.parametrize("size", [2000, pytest.param(50_000, marks=pytest.mark.slow)])
def test_the_likelihood_is_that_of_brute_force(kind, sigma_a, size):
    data = firms(size, [0.3, -1.0, -3.5, -20])
    model = MODELS[kind](f"{kind} ~ x", data, entity="firm", errors="random")
    expected = sum(brute_force(kind, firm, sigma_a) for _, firm in data.groupby("firm"))
    # The kernel aims at 1e-10 a firm, and rounding in a sum of 50,000 terms adds up to 1e-8.
    assert_allclose(model.loglike(parameters(model, sigma_a)), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("kind", MODELS)
def test_the_score_is_the_slope_of_the_likelihood(kind):
    model = MODELS[kind](f"{kind} ~ x", firms(3000, [0.3, -1.0, -20]), entity="firm", errors="random")
    params = parameters(model, 1.5)
    step = 1e-5
    slopes = [
        (model.loglike(params + move) - model.loglike(params - move)) / (2 * step)
        for move in step * np.eye(len(params))
    ]
    assert_allclose(model.score(params), slopes, rtol=0, atol=1e-4)  # an error of 1e-9 over the step


@pytest.fixture(scope="module")
def fit():
    data = firms(1200, np.linspace(-1, 1, 8))
    return hsd.DynamicProbit("binary ~ x", data, entity="firm", time="worker", errors="random").fit()


def test_a_fit_finds_the_slope_with_or_without_time(fit):
    timeless = hsd.DynamicProbit("binary ~ x", firms(1200, np.linspace(-1, 1, 8)), entity="firm", errors="random").fit()
    assert fit.converged
    assert abs(fit.params["x"] - SLOPE) < 3 * fit.bse["x"]
    assert_allclose(timeless.params, fit.params, atol=1e-9)
    assert fit.margeff().loc["x", "estimate"] > 0
    assert fit.predict().between(0, 1).all()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("predict", {"kind": "conditional"}),
        ("predict", {"kind": "smoothed"}),
        ("runs", {"grouped": True}),
        ("wage_share", {"wage": "censored ~ 1", "excluded": "x"}),
    ],
)
def test_what_grows_with_the_square_of_a_group_is_refused(fit, method, options):
    with pytest.raises(hsd.InputError, match=r"1,200 periods.*1,000"):
        getattr(fit, method)(**options)


def test_correlations_that_memory_cannot_hold_are_refused(fit, monkeypatch):
    monkeypatch.setattr("hsd._machine._memory", lambda: 1e7)
    with pytest.raises(hsd.InputError, match="correlations between 1,200 times"):
        fit.error_correlation()
