"""What follows a fit uses its clusters and replications, and matches periods by their labels."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hsd
from skills.panels import ONE, assert_near, in_sectors, loadings, model, one_factor, several


def test_a_bootstrap_covariance_gives_hotellings_test():
    fit = model(in_sectors(several(400, 3, 1), several(400, 3, 1, seed=1)), "wage ~ x0", sector="sector").fit()
    resampled = fit.bootstrap(12)
    row = resampled.test_equal_prices(permutations=0).loc["all"]
    assert row["pvalue"] == pytest.approx(stats.f.sf(row["wald"] * (12 - 6) / (6 * 11), 6, 12 - 6))
    with pytest.raises(hsd.InputError, match="6 restrictions, and the bootstrap only 6"):
        fit.bootstrap(6).test_equal_prices(permutations=0)


def test_j_and_first_stages_follow_the_clusters_of_a_bootstrap():
    own = model(several(1000, 4, 1).assign(town=lambda d: d.id % 100), "wage ~ x0")
    resampled, clustered = own.fit("gmm").bootstrap(3, cluster="town"), own.fit("gmm", cluster="town")
    assert resampled.test_overidentification() == clustered.test_overidentification()
    pd.testing.assert_frame_equal(resampled.first_stage(), clustered.first_stage())
    assert "see test_overidentification()" in str(resampled.summary())


def test_sampling_weights_leave_no_information_criteria():
    data = several(500, 5, 1).assign(w=lambda d: 1.0 + d.id % 3)
    first, second = (
        model(data.assign(w=data.w * scale), "wage ~ x0", sampling_weights="w").fit().compare_factors(1)
        for scale in (1, 2000)
    )
    pd.testing.assert_frame_equal(first, second)
    assert first[["llf", "aic", "bic"]].isna().all(axis=None)
    assert "Sampling weights" in first.loc[1, "remarks"]


def test_basis_prices_go_to_their_periods():
    truth = np.linspace(0.1, 0.6, 6)
    data = hsd.simulate.skill_prices(4000, loadings(6, 2), {"educ": truth}).eval("s = 1 + id % 2")
    fit = model(data, "wage ~ educ", factors=2, basis=[4, 1], sector="s").fit()
    by_period = {1: 0.1, 4.0: 0.4}
    for given in ([0.4, 0.1], {2: pd.Series(by_period), 1: [0.4, 0.1]}, {1: by_period, 2: by_period}):
        assert_near(fit.observed_prices({"educ": given}).xs("educ", level="skill"), np.tile(truth, 2))
    with pytest.raises(hsd.InputError, match="no price of educ in sector 1"):
        fit.observed_prices({"educ": pd.Series({3: 0.1, 5: 0.4})})
    for given in (by_period, pd.Series(by_period)):  # period 1 is not sector 1
        assert_near(fit.observed_prices({"educ": given}).xs("educ", level="skill"), np.tile(truth, 2))


def test_the_likelihood_warns_of_attrition_on_skill():
    data = hsd.simulate.skill_prices(2000, ONE)
    with pytest.warns(hsd.HsdWarning, match="People with gaps earn less"):
        model(data[(data.time < 4) | (data.skill1 > -0.5)], "wage ~ 1").fit("ml")
    assert "missing at random" in str(model(data[(data.time < 4) | (data.id > 600)], "wage ~ 1").fit("ml").summary())


def test_own_rows_that_need_a_dropped_price_get_no_prediction():
    data = one_factor().assign(late=lambda d: (d.id <= 50) * 1)
    data = data[(data.late == 0) | (data.time < 6)]
    with pytest.warns(hsd.HsdWarning, match=r"late \(5, 6\)"):
        fit = model(data, "wage ~ educ + late", instruments={2: 5, 3: 2, 4: 2, 5: 6, 6: 2}).fit()
    assert fit.predict()[(data.late == 1) & (data.time == 5)].isna().all()
    assert fit.predict()[data.late == 0].notna().all()


def test_no_prediction_rests_on_a_column_that_was_collinear_everywhere():
    data = several(300, 4, 1).assign(twin=lambda d: 2 * d.x0)
    with pytest.warns(hsd.HsdWarning, match="collinear"):
        fit = model(data, "wage ~ x0 + twin").fit()
    pd.testing.assert_series_equal(fit.predict(data), fit.predict())
    for call in (fit.predict, fit.skill_scores):
        with pytest.raises(hsd.InputError, match="twin has no price"):
            call(data.assign(x0=data.x0 + 1))
    assert fit.wald_test(fit.params.filter(like="wage[").index[:1].tolist()).df == 1
    for call in (lambda: fit.wald_test(fit.params.filter(like="x0").index[:1].tolist()), fit.observed_prices):
        with pytest.warns(hsd.HsdWarning, match="collinear twin"):
            call()
