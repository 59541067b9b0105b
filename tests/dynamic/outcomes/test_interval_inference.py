"""Weights, clusters, maxima, profiles, the bootstrap and tables, for both outcomes."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import hsd
from outcome_panels import CUTS, KINDS, LAGS, SIGMA, Process, model, panel, records, slopes

pytestmark = pytest.mark.parametrize("kind", KINDS)
#: A parameter of each outcome's own, and a coefficient of history.
OWN, LAG = {"ordered": "cut[2]", "tobit": "sigma"}, {"ordered": "lag(y)[T.3]", "tobit": "lag(y)"}
TRUTH = {"ordered": [*CUTS, *LAGS[1:], 0.7, 0.9], "tobit": [0.6, 0.3, 0.7, 0.9, SIGMA]}


@functools.cache
def fitted(kind):
    return model(kind).fit()


def test_a_large_sample_gives_back_its_parameters(kind):
    fit = model(kind, panel(kind, 5000)).fit()
    assert fit.converged and fit.wald_test(dict(zip(fit.params.index, TRUTH[kind], strict=True))).pvalue > 0.01


def test_covariances_are_those_of_brute_force_scores(kind):
    data = panel(kind, 60, 2).eval("town = id // 3").eval("w = 1 + id % 4")
    built, people = model(kind, data, "y ~ x", sampling_weights="w"), records(data)
    robust, clustered = built.fit(), built.fit(cluster="town")
    scores = slopes(lambda at: np.log([Process(dict(at)).probability(person) for person in people]), robust.params)
    scores *= data.w.to_numpy()[::2, None]
    assert_allclose(scores.sum(axis=0), 0, atol=1e-3)
    bread = np.linalg.inv(slopes(built.score, robust.params))
    for fit, sums in ((robust, scores), (clustered, scores.reshape(20, 3, -1).sum(axis=1))):
        expected = bread @ sums.T @ sums @ bread * len(sums) / (len(sums) - 1)
        assert_allclose(fit.bse, np.sqrt(np.diag(expected)), rtol=2e-3)  # a Hessian from differences


@pytest.mark.parametrize("initial", [hsd.initial.Heckman(), hsd.initial.Orme("x + z")], ids=str)
def test_frequency_weights_are_copies(kind, initial):
    data = panel(kind, 80).eval("n = 1 + id % 3")
    copies = data.loc[data.index.repeat(data.n)]
    copies = copies.assign(id=copies.id + 1000 * copies.groupby(level=0).cumcount())
    weighted, plain = model(kind, data, initial=initial, freq_weights="n"), model(kind, copies, initial=initial)
    assert_allclose(weighted.fit().summary().as_frame(), plain.fit().summary().as_frame(), rtol=2e-3, atol=2e-5)


def test_ormes_errors_allow_for_the_first_stage_as_the_jackknife_does(kind):
    """A person's influence on both stages is the derivative of the estimates by her weight."""
    data = panel(kind, 40, 3, seed=4, effect=1.5)

    def fit(weights):
        options = {"errors": "iid", "initial": hsd.initial.Orme("x"), "sampling_weights": "w"}
        return model(kind, data.assign(w=weights[data.id]), **options).fit()

    def numbers(found):
        return np.append(found.params, found.predict(data[:2], std_error=True)["estimate"].iloc[-1])

    whole = fit(np.ones(40))
    influence = np.array([numbers(fit(1 + 0.02 * one)) for one in np.eye(40)]) - numbers(whole)
    errors = np.append(whole.bse, whole.predict(data[:2], std_error=True)["std_error"].iloc[-1])
    assert_allclose(errors, np.linalg.norm(influence / 0.02, axis=0) * (40 / 39) ** 0.5, rtol=0.02)


def test_held_and_starting_values_are_on_the_scale_of_params(kind):
    fit, name = fitted(kind), OWN[kind]
    assert_allclose(fit.model.fit(start=fit.params).params, fit.params, atol=1e-6)
    assert_allclose(fit.model.fit(fixed={name: fit.params[name]}).params, fit.params, atol=2e-5)
    for value in (0.5, 1.6):  # the second lies beyond the next cut
        assert_allclose(fit.model.fit(start={name: value}).params, fit.params, atol=2e-5)
        held = fit.model.fit(fixed={name: value})
        assert held.converged and held.params[name] == pytest.approx(value)
        assert_allclose(fit.model.score(held.params).drop(name), 0, atol=5e-3)


def test_profile_intervals_end_where_the_likelihood_ratio_rejects(kind):
    fit = fitted(kind)
    for name, ends in fit.profile_interval([OWN[kind], "sigma_a"]).iterrows():
        tests = [hsd.lr_test(fit.model.fit(fixed={name: end}), fit).statistic for end in ends]
        assert_allclose(tests, chi2.isf(0.05, 1), rtol=1e-3)
        assert_allclose(2 * (fit.llf - fit.profile(name, ends)), tests, rtol=1e-4)


def test_bootstrap_errors_are_near_the_analytic_ones(kind):
    fit = fitted(kind)
    drawn = fit.bootstrap(40)
    assert len(drawn.replications) == 40
    assert_allclose(drawn.bse, fit.bse, rtol=0.4)  # 40 replications give an error to 11%
    assert_allclose(drawn.margeff(variables="x")["std_error"].iloc[0], fit.margeff()["std_error"]["x"].max(), rtol=0.4)


def test_maxima_are_stationary_and_nested_models_are_tested(kind):
    small, large = fitted(kind), model(kind, errors="random+ar1").fit()
    for top in large.maxima:
        assert top.llf <= large.llf
        assert_allclose((large.model.score(top.params) * top.bse).dropna(), 0, atol=1e-3)
    test = hsd.lr_test(small, large)
    assert test.pvalue == pytest.approx(chi2.sf(2 * (large.llf - small.llf), 1))
    assert large.model.loglike({**small.params, "rho": 0}) == pytest.approx(small.llf, abs=1e-4)


def test_tables(kind):
    fit, pooled = fitted(kind), model(kind, errors="iid").fit()
    summary, scale = fit.summary(), np.hypot(fit.params.get("sigma", 1), fit.params["sigma_a"])
    assert all(name in str(summary) and name in summary.as_html() for name in fit.params.index)
    assert summary.as_frame().loc["eta", "estimate"] == pytest.approx((fit.params["sigma_a"] / scale) ** 2)
    table = str(hsd.compare({"pooled": pooled, "random": fit}))
    for name in (OWN[kind], LAG[kind]):  # probits are rescaled, cut points included; a Tobit has units
        (line,) = [line for line in table.splitlines() if line.split()[:1] == [name]]
        shown = pd.Series(line.replace("*", "").split()[1:], dtype=float)
        assert_allclose(shown, [pooled.params[name], fit.params[name] / scale ** (kind == "ordered")], atol=1e-3)
