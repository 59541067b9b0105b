"""Weights, covariances, tests, profiles and the bootstrap of two equations."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import hsd
from hsd.equation import Linear, Tobit
from joint_likelihoods import brute_force
from joint_panels import Process

PANEL = Process("Probit", "Tobit", people=150, periods=3)


@pytest.mark.parametrize("cov_type", ["oim", "opg", "robust"])
@pytest.mark.parametrize("periods", [1, 3])
def test_frequency_weights_repeat_people(periods, cov_type):
    process = Process("Tobit", "Ordered", people=150, periods=periods, selected=True)
    data = process.data().eval("n = 1 + id % 2")
    repeated = pd.concat([data, data.query("n == 2").eval("id = id + 1000")])
    weighted = process.model(data, freq_weights="n").fit(cov_type=cov_type)
    expected = process.model(repeated).fit(cov_type=cov_type)
    assert weighted.nobs == expected.nobs
    assert weighted.llf == pytest.approx(expected.llf, abs=1e-5)  # the error of integration
    np.testing.assert_allclose(weighted.bse, expected.bse, rtol=1e-4)  # the ends of the climbs differ


def test_the_scale_of_sampling_weights_does_not_matter():
    data = PANEL.data().eval("small = (1 + id % 3) / 1000").eval("large = 1e7 * small")
    small, large = (PANEL.model(data, sampling_weights=name).fit() for name in ("small", "large"))
    np.testing.assert_allclose(small.params, large.params, atol=1e-5)  # the ends of the climbs differ
    np.testing.assert_allclose(small.bse, large.bse, rtol=1e-4)


@pytest.mark.parametrize("cluster", ["id", "moving"])
@pytest.mark.parametrize("weights", [None, "weight"])
def test_a_pooled_panel_is_a_clustered_cross_section_even_if_weights_and_clusters_change(weights, cluster):
    process = Process("Probit", "Linear", people=150, selected=True)
    data = process.data().eval("weight = 1 + (id + t) % 3").eval("moving = (id + t) % 40")
    pooled = process.model(data, errors="iid", sampling_weights=weights).fit(cluster=cluster)
    rows = hsd.Joint(*process.equations, data, selected=True, sampling_weights=weights).fit(cluster=cluster)
    assert pooled.llf == pytest.approx(rows.llf, abs=1e-8)  # rounding
    assert pooled.llnull == pytest.approx(rows.llnull, abs=1e-8)
    np.testing.assert_allclose(pooled.bse, rows.bse, rtol=1e-4)  # the ends of the climbs differ


def test_the_clustered_covariance_is_the_sandwich_of_brute_force_scores():
    process = Process("Linear", "Linear", people=90, periods=3, sigma_a=(0.7, 0.7), rho_a=0.2)
    data = process.data().eval("group = id % 30")
    model = process.model(data)
    plain = model.fit()
    columns = []
    for step in 1e-5 * np.eye(len(plain.params)):
        above, below = (brute_force(process, data, plain.params + sign * step) for sign in (1, -1))
        columns.append((above - below) / 2e-5)
    totals = np.transpose(columns).reshape(3, 30, -1).sum(axis=0)
    bread = plain.cov_params().to_numpy()
    expected = np.sqrt(np.diag(bread @ totals.T @ totals @ bread) * 30 / 29)
    np.testing.assert_allclose(model.fit(cluster="group").bse, expected, rtol=1e-3)  # the plain rule's error


def test_the_covariance_inverts_the_differences_of_the_score():
    model = Process("Tobit", "Ordered", people=200, is_dynamic=True).model()
    result = model.fit()
    steps = 1e-4 * np.eye(len(result.params))
    hessian = np.array([model.score(result.params + step) - model.score(result.params - step) for step in steps]) / 2e-4
    np.testing.assert_allclose(
        result.bse, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-3
    )  # the differences' error


@pytest.fixture(scope="module")
def full():
    return PANEL.model().fit()


def test_a_ratio_tests_both_correlations(full):
    test = hsd.lr_test(PANEL.model().fit(fixed={"rho": 0, "rho_a": 0}), full)
    panel = {"data": PANEL.data(), "entity": "id", "time": "t"}
    apart = hsd.DynamicProbit("y ~ x + z", **panel).fit().llf + hsd.DynamicTobit("w ~ x", **panel).fit().llf
    assert test.statistic == pytest.approx(2 * (full.llf - apart), abs=1e-3)  # each integral is good to 1e-4
    assert test.df == 2
    assert test.pvalue == pytest.approx(chi2.sf(test.statistic, 2))


@pytest.mark.parametrize(
    ("fixed", "distribution"),
    [({"rho_a": 1}, "mixture of chi2(0) and chi2(1)"), ({"y.sigma_a": 0}, "mixture of chi2(1) and chi2(2)")],
)
def test_a_ratio_allows_for_one_edge(full, fixed, distribution):
    assert hsd.lr_test(PANEL.model().fit(fixed=fixed), full).distribution == distribution


def test_a_ratio_of_no_effects_is_conservative(full):
    test = hsd.lr_test(PANEL.model(errors="iid").fit(), full)
    assert test.df == 3
    assert "Conservative" in str(test)


def test_a_ratio_knows_nested_regressors_by_their_span():
    data = Process(periods=1).data().eval("total = x + z")
    small = hsd.Joint("y ~ total", "w ~ x", data.sample(frac=1, random_state=0)).fit()
    assert hsd.lr_test(small, hsd.Joint("y ~ x + z", "w ~ x", data).fit()).df == 1


@pytest.mark.parametrize(
    ("first", "second", "beyond"),
    [("y ~ 1", Tobit("w ~ z"), r"w\.z"), ("y ~ 1", Linear("w ~ 1"), "other limits of w")],
)
def test_a_ratio_warns_of_models_that_are_not_nested(full, first, second, beyond):
    small = hsd.Joint(first, second, PANEL.data(), entity="id", time="t").fit()
    with pytest.warns(hsd.MethodWarning, match=f"not nested.*{beyond}"):
        hsd.lr_test(small, full)


@pytest.mark.parametrize("name", ["rho", "rho_a", "w.sigma_a"])
def test_a_profile_interval_ends_where_the_ratio_rejects(full, name):
    for end in full.profile_interval(name).loc[name]:
        held = PANEL.model().fit(fixed={name: end})
        assert 2 * (full.llf - held.llf) == pytest.approx(chi2.ppf(0.95, 1), abs=0.01)  # the ends are found roughly


def test_the_bootstrap_is_near_the_information():
    result = Process("Probit", "Linear", people=500, periods=1, effect=0.5).model().fit()
    # The standard deviation of 60 draws has a relative error of 9%.
    np.testing.assert_allclose(result.bootstrap(60, n_jobs=1).bse, result.bse, rtol=0.35)
