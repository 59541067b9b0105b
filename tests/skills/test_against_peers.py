"""The three estimators against other software, and against their formulas written out by brute force."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS
from scipy import optimize, stats
from statsmodels.multivariate.factor import Factor

from hsd.skills.likelihood import FactorLikelihood
from skills.panels import (
    METHODS,
    assert_same,
    cornwell_rupert,
    in_sectors,
    model,
    one_factor,
    psid,
    several,
    with_gaps,
)


def widen(data):
    wide = data.pivot(index="id", columns="time")
    return wide.set_axis([f"{name}[{time}]" for name, time in wide.columns], axis=1).assign(Intercept=1.0)


def peer(wide, target, basis, instruments, exog, weights=None, **options):
    endog, others = ([f"wage[{t}]" for t in periods] for periods in (basis, instruments))
    wide = wide.dropna(subset=[f"wage[{target}]", *endog, *others])
    if "clusters" in options:
        options["clusters"] = wide[options["clusters"]].astype(int)
    weights = None if weights is None else wide[weights]
    fit = IV2SLS(wide[f"wage[{target}]"], wide[["Intercept", *exog]], wide[endog], wide[others], weights=weights)
    return fit.fit(**options)


def assert_matches(fit, target, other, groups):
    """Both are closed forms. linearmodels lacks the factor G / (G - 1)."""
    own = fit.params.index.str.startswith(f"{target}.")
    np.testing.assert_allclose(fit.params[own], other.params, rtol=1e-8)
    np.testing.assert_allclose(fit.bse[own], other.std_errors * np.sqrt(groups / (groups - 1)), rtol=1e-8)


def test_2sls_agrees_with_linearmodels_on_real_data():
    fit = psid().fit()
    wide = widen(
        cornwell_rupert().assign(wage=lambda d: d.lwage, time=lambda d: d.year)[
            ["id", "time", "wage", "education", "female", "black"]
        ]
    )
    for target in range(1977, 1983):
        exog = [f"{name}[{target}]" for name in ("education", "female", "black")]
        other = peer(wide, target, [1976], [t for t in range(1977, 1983) if t != target], exog)
        assert_matches(fit, target, other, 595)
        first = other.first_stage.diagnostics.iloc[0]
        own = fit.first_stage().loc[target, 1976]
        assert own["f"] * 5 == pytest.approx(first["f.stat"] * 594 / 595, rel=1e-8)  # theirs is the chi-square
        assert own["partial_r2"] == pytest.approx(first["partial.rsquared"], rel=1e-8)


def test_2sls_agrees_with_gaps_chosen_instruments_weights_and_clusters():
    data = with_gaps(one_factor(800), 0.1).assign(w=lambda d: 1 + d.id % 3 / 2, g=lambda d: d.id % 80)
    chosen = {1: [4, 5], 3: [5, 6], 4: [6], 5: [1, 3], 6: [1, 3, 4]}
    fit = model(data, basis=2, instruments=chosen, sampling_weights="w").fit(cluster="g")
    for target, instruments in chosen.items():
        exog = [f"educ[{target}]", f"hours[{target}]", "hours[2]"]
        other = peer(widen(data), target, [2], instruments, exog, "w[2]", cov_type="clustered", clusters="g[2]")
        assert_matches(fit, target, other, 80)
        assert fit.first_stage().loc[(target, 2), "people"] == other.nobs


def test_2sls_agrees_with_three_factors_on_rotating_bases():
    data = several(1000, 9, 3)
    fit = model(data, "wage ~ x0", factors=3, basis="rotating").fit()
    for target, basis in ((1, [4, 5, 6]), (5, [1, 2, 3]), (9, [4, 5, 6])):
        instruments = [t for t in range(1, 10) if t not in (target, *basis)]
        assert_matches(fit, target, peer(widen(data), target, basis, instruments, ["x0[1]"]), 1000)


def test_conditional_f_is_sanderson_and_windmeijers():
    data = several(20_000, 6, 2)
    wide, strength = widen(data), model(data, "wage ~ x0", factors=2).fit().first_stage()
    for own, other in ((1, 2), (2, 1)):
        rest = peer(wide, own, [other], [3, 4, 5], ["x0[1]"]).resids
        full = sm.OLS(rest, wide[["Intercept", "x0[1]", "wage[3]", "wage[4]", "wage[5]"]]).fit()
        share = 1 - full.ssr / (rest @ rest)
        assert strength.loc[(6, own), "partial_r2"] == pytest.approx(share, rel=1e-8)
        # Theirs takes errors as homoskedastic, which they are: the two variances differ by sampling error of 2%.
        assert strength.loc[(6, own), "f"] == pytest.approx(share / (1 - share) * full.df_resid / 2, rel=0.06)


def test_gmm_is_the_textbook_estimator_with_a_generalised_inverse():
    data = one_factor(2000)
    wide, first, fit = widen(data), *(model(data, "wage ~ 1").fit(method) for method in ("2sls", "gmm"))
    x, slopes, targets, terms = wide[["Intercept", "wage[1]"]].to_numpy(), np.zeros((25, 10)), [], []
    for k, t in enumerate(range(2, 7)):
        z, y = wide[["Intercept", *(f"wage[{s}]" for s in range(2, 7) if s != t)]].to_numpy(), wide[f"wage[{t}]"]
        slopes[5 * k : 5 * k + 5, 2 * k : 2 * k + 2] = z.T @ x
        targets += list(z.T @ y)
        terms.append(z * (y.to_numpy() - x @ first.params[2 * k : 2 * k + 2])[:, None])
    variance = np.hstack(terms).T @ np.hstack(terms) * 2000 / 1999
    assert np.linalg.matrix_rank(variance, rtol=1e-10) == 14 + 5  # of 20 on wages, and 5 on the intercept
    weight = np.linalg.pinv(variance, rtol=1e-10)
    covariance = np.linalg.inv(slopes.T @ weight @ slopes)
    values = covariance @ slopes.T @ weight @ targets
    gaps, test = targets - slopes @ values, fit.test_overidentification()
    # Generalised inverses differ, by terms of relative order N^-1/2 = 0.02.
    np.testing.assert_allclose((fit.params - values) / fit.bse, 0, atol=0.02)
    np.testing.assert_allclose(fit.bse, np.sqrt(np.diag(covariance)), rtol=0.02)
    assert (test.statistic, test.df) == (pytest.approx(gaps @ weight @ gaps, rel=0.02), 9)
    assert "25, of rank 19" in str(fit)


def test_ml_is_factor_analysis_of_the_residuals():
    data = several(1000, 7, 2)
    wide = widen(data)
    residuals = np.column_stack(
        [sm.OLS(wide[f"wage[{t}]"], wide[["Intercept", "x0[1]"]]).fit().resid for t in range(1, 8)]
    )
    other = Factor(residuals, 2, method="ml").fit(opt={"gtol": 1e-6})
    scaled = np.real_if_close(other.loadings) * residuals.std(axis=0)[:, None]  # complex from NumPy 2.5 on
    covariance = scaled @ scaled.T + np.diag(other.uniqueness * residuals.var(axis=0))
    fit = model(data, "wage ~ x0", factors=2).fit("ml")
    # The tolerances are what statsmodels' optimiser leaves.
    np.testing.assert_allclose(
        fit.unobserved_prices()["estimate"], (scaled @ np.linalg.inv(scaled[:2])).ravel(), atol=1e-4
    )
    assert fit.llf == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(residuals).sum(), abs=1e-4)
    assert fit.aic == pytest.approx(2 * (14 + 13 + 7) - 2 * fit.llf)
    expected = residuals @ np.linalg.solve(covariance, scaled @ scaled[:2].T)
    np.testing.assert_allclose(fit.skill_scores(), expected, atol=1e-3)


@pytest.mark.slow
def test_ml_with_gaps_maximises_the_density_of_the_wages_seen():
    data = with_gaps(one_factor(300).query("time <= 4"), 0.2)
    wages, educ = data.pivot(index="id", columns="time", values="wage").to_numpy(), data.groupby("id").educ.first()
    seen = np.isfinite(wages)

    def cost(p):
        errors = wages - p[:4] - np.outer(educ, p[4:8])
        covariance = np.outer(p[8:12], p[8:12]) + np.diag(p[12:] ** 2)
        return -sum(
            np.sum(
                stats.multivariate_normal.logpdf(errors[(seen == own).all(axis=1)][:, own], cov=covariance[own][:, own])
            )
            for own in np.unique(seen, axis=0)
        )

    best = optimize.minimize(cost, np.repeat([0.0, 1.0, 1.0, 0.6], 4), method="L-BFGS-B", options={"ftol": 1e-12})
    fit, ratio = model(data, "wage ~ educ").fit("ml"), best.x[11] / best.x[8]
    assert fit.nobs == len(data)
    # L-BFGS-B on differences comes this close.
    assert fit.llf == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(fit.params[["4.wage[1]", "4.educ"]], [ratio, best.x[7] - ratio * best.x[4]], atol=1e-3)


def test_all_methods_coincide_when_exactly_identified():
    fits = [model(one_factor().query("time <= 3"), "wage ~ educ").fit(method) for method in METHODS]
    assert_same(fits[0], fits[1])
    assert_same(fits[0], fits[2])


def test_information_and_sandwich_agree_when_the_model_is_true():
    fits = [model(one_factor(20_000)).fit("ml", cov_type=kind) for kind in ("robust", "oim", "opg")]
    for other in fits[1:]:
        np.testing.assert_allclose(other.bse, fits[0].bse, rtol=0.05)  # fourth moments have a sampling error of 2%


def test_equal_prices_on_real_data():
    """The statistics come from separate code, and lack the factor G / (G - 1)."""
    fit = psid(sector="occupation").fit()
    table = fit.test_equal_prices()
    np.testing.assert_allclose(table["wald"] * 490 / 489, [87.466, 69.097, 36.802], atol=1e-3)
    assert table[["df", "df_denom"]].to_numpy().tolist() == [[30, 2880], [24, 2880], [6, 2880]]
    np.testing.assert_allclose(table["asymptotic_p"], stats.f.sf(table["wald"] / table["df"], table["df"], 2880))
    assert fit.sample.loc["the person changes occupation"].tolist() == [735, 105]


def test_clusters_that_span_sectors_correlate_their_estimates():
    data = one_factor(400).assign(g=lambda d: d.id % 100)
    covariance = model(in_sectors(data, data), sector="sector").fit(cluster="g").cov_params()
    alone = model(data).fit(cluster="g").bse["4.educ"] ** 2
    np.testing.assert_allclose(covariance.loc["a.4.educ", ["a.4.educ", "b.4.educ"]], alone, rtol=1e-9)


def differences(function, point, step=1e-5):
    """Central, so good to about step^2 and to rounding over step."""
    return np.array(
        [(function(point + move) - function(point - move)) / (2 * step) for move in step * np.eye(len(point))]
    )


@pytest.fixture(scope="module")
def awkward():
    """Two factors, gaps, weights, and regressors that are constant, varying and trending."""
    data = with_gaps(several(600, 6, 2), 0.1)
    data = data.assign(
        z=np.random.default_rng(1).normal(size=len(data)), age=data.id % 30 + data.time, w=1 + data.id % 2
    )
    return model(data, "wage ~ x0 + z + age", factors=2, basis="rotating", sampling_weights="w").fit("ml")


def test_derivatives_of_the_likelihood(awkward):
    likelihood = FactorLikelihood(awkward._estimator.systems[0].sector, awkward._plan)
    point = likelihood.start(np.full(6, 0.4))
    point += 0.05 * np.random.default_rng(0).normal(size=len(point))
    found = likelihood.evaluate(point)
    np.testing.assert_allclose(found.gradient, differences(lambda p: likelihood.evaluate(p).value, point), atol=1e-5)
    np.testing.assert_allclose(found.hessian, differences(lambda p: likelihood.evaluate(p).gradient, point), atol=1e-4)
    np.testing.assert_allclose(likelihood.weights @ likelihood.scores(point), found.gradient, atol=1e-8)

    def flat(p):
        skills = likelihood.skills(p)[0]
        return np.concatenate([skills.loadings.ravel(), skills.observed.ravel(), np.sqrt(skills.noise)])

    np.testing.assert_allclose(likelihood.skills(point)[1], differences(flat, point).T, atol=1e-8)


def test_derivatives_of_the_coefficients(awkward):
    system, point = awkward._estimator.systems[0], np.random.default_rng(0).normal(size=36)

    def at(p):
        return system.coefficients(p[:12].reshape(6, 2), p[12:].reshape(6, 4))

    np.testing.assert_allclose(at(point)[1], differences(lambda p: at(p)[0], point, 1e-6).T, rtol=1e-6, atol=1e-6)


def test_the_level_in_the_basis_has_the_error_of_the_delta_method():
    fit = model(one_factor()).fit()

    def level(p):
        relative, own = (p.filter(like=name).to_numpy() for name in ("wage[1]", "hours[1]"))
        return -(relative @ own) / (relative @ relative)

    columns = ["estimate", "std_error"]
    found = pd.to_numeric(fit.observed_prices().loc[(1, "hours"), columns])
    np.testing.assert_allclose(found, fit.delta(level)[columns].iloc[0], rtol=1e-7)  # that of its differences
