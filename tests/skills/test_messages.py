"""What is dropped is counted, and what cannot be done says why."""

import numpy as np
import pandas as pd
import pytest

import hsd
from skills.panels import (
    METHODS,
    ONE,
    assert_near,
    assert_same,
    in_sectors,
    model,
    one_factor,
    psid,
    several,
    with_gaps,
)

DATA = one_factor()


def refusal(words):
    return pytest.raises(hsd.InputError, match=words)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"factors": 3}, r"3 factors, at least 7 periods .* has 6: .* Use factors=2"),
        ({"factors": 0}, "factors must be a whole number"),
        ({"basis": [1, 2]}, "one period for each factor, here 1, but .* 2 distinct"),
        ({"basis": [1, 1], "factors": 2}, "here 2, but .* 1 distinct period"),
        ({"basis": 9}, "9, which is no period"),
        ({"basis": "rotate"}, "only named basis is 'rotating'"),
        ({"basis": {}}, "basis is empty"),
        ({"basis": {2: 2}}, "its own basis"),
        ({"basis": {(2, 3): 1, 3: 4}}, "more than one entry for 3"),
        ({"basis": {2: 1, 4: 3}}, "2 independent equations for 4 periods, but 3"),
        ({"instruments": [6]}, "equation of 6 on 1 has 0 instruments for 1 factor"),
        ({"instruments": {3: [1, 4]}}, "1 cannot instrument the equation of 3"),
        ({"instruments": {1: [4]}}, "1, which has no equation"),
        ({"min_distance": 3}, "0 instruments"),
        ({"sector": "hours"}, "No rows are left to fit: the person changes hours"),
        ({"sector": "id"}, "500 sectors, and the limit is 100"),
        ({"sector": "sectr"}, "no column 'sectr'"),
        ({"sampling_weights": "time"}, "same in all of a person's rows"),
        ({"formula": "wage ~ 0"}, "no regressor and no intercept"),
        ({"formula": "wage ~ lag(wage)"}, "lag"),
    ],
)
def test_bad_specifications(options, words):
    with refusal(words):
        model(DATA, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "3sls"}, "method must be one of"),
        ({"cov_type": "oim"}, "needs method='ml'"),
        ({"cluster": "time"}, "same in all of a person's rows"),
        ({"fixed": {"2.educ": 0}}, "wald_test"),
        ({"method": "ml", "start": {"2.educ": 0}}, "takes no start"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_options(options, words):
    with refusal(words):
        model(DATA).fit(**options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: r.test_equal_prices(), "Pass sector="),
        (lambda r: r.equal_prices_report("x"), "not a str"),
        (lambda r: r.observed_prices({"hours": 1}), "hours varies over time"),
        (lambda r: r.observed_prices({"edu": 1}), "Did you mean 'educ'"),
        (lambda r: r.observed_prices({"educ": [1, 2]}), "one for each period of the basis"),
        (lambda r: r.observed_prices(0.1), "must map regressors"),
        (lambda r: r.compare_factors(3), "at most 2 factors"),
        (lambda r: r.predict(DATA.assign(time=7).head(1)), "no prices for time = 7"),
        (lambda r: r.predict(kind="xb"), "kind must be"),
        (lambda r: r.skill_scores(DATA.drop(columns="wage")), "have no wage"),
        (lambda r: r.plot_prices(skill="luck"), "skill must be one of"),
        (lambda r: r.margeff(), "observed_prices"),
        (lambda r: r.model.loglike(r.params), "do not determine its likelihood"),
    ],
)
def test_bad_requests(call, words):
    with refusal(words):
        call(model(DATA).fit())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"unobserved": []}, "a price for each period"),
        ({"unobserved": [1, np.nan]}, "finite"),
        ({"observed": {"x": [1, 2]}}, "6 for the 6 periods"),
        ({"observed": {"wage": 1}}, "Rename"),
        ({"varying": ["x"]}, "gives no price"),
        ({"correlation": 2}, "from -1 to 1"),
        ({"sigma": -1}, "negative"),
    ],
)
def test_bad_simulations(options, words):
    with refusal(words):
        hsd.simulate.skill_prices(**{"people": 10, "unobserved": ONE, **options})


def test_the_sample_says_who_was_lost():
    data = in_sectors(DATA, one_factor(seed=1))
    data.loc[data.id.eq(1) & data.time.eq(6), "sector"] = "b"
    data.loc[data.id.eq(2) & data.time.eq(3), "wage"] = np.nan
    data.loc[data.id.eq(3) & data.time.eq(1), "wage"] = -np.inf
    data.loc[data.id.eq(4), "educ"] = np.nan
    data.loc[data.id.eq(5) & data.time.eq(2), "sector"] = None
    specified = model(data[~data.id.eq(6) | data.time.eq(4)], sector="sector")
    fit = specified.fit()
    assert fit.sample.T.to_dict("list") == {
        "the person changes sector": [6, 1],
        "sector is missing": [1, 0],
        "wage is missing": [1, 0],
        "wage is not finite": [1, 0],
        "educ is missing": [6, 1],
        "no equation has all its wages and instruments": [16, 4],
    }
    assert "5,964 rows of 994 people" in str(fit)
    assert_same(fit, model(data[data.id > 6], sector="sector").fit(), 1e-9)
    for source in (specified, fit.model):
        assert source.fit("ml").nobs == 5964 + 16


def test_too_few_people():
    with refusal(r"Too few people in 1: 5 have a wage, .* at least 7"):
        model(one_factor(5))
    with refusal(r"Too few people in 6 in sector b: 0 have"):
        model(in_sectors(DATA, DATA.query("time < 6")), sector="sector")


def test_a_rotating_panel_needs_ml_or_fewer_instruments():
    data = one_factor(6000).query("id % 3 < time <= id % 3 + 4")
    with refusal(r"equation of 2: 0 of 6,000 have all of its 6 periods.* method='ml'"):
        model(data).fit()
    assert_near(model(data).fit("ml").unobserved_prices(), ONE)
    chained = model(data, basis={t: t - 1 for t in range(2, 7)}, instruments={2: 3, 3: 4, 4: 5, 5: 3, 6: 4})
    assert_near(chained.fit("gmm").unobserved_prices(), ONE)


def test_more_moments_than_people_or_clusters():
    with refusal("34 independent moments but only 30 people"):
        model(one_factor(30)).fit("gmm")
    clustered = model(in_sectors(DATA, one_factor(seed=1)).assign(g=lambda d: d.id % 20), sector="sector")
    with refusal("34 independent moments in sector a but only 20 clusters"):
        clustered.fit("gmm", cluster="g")
    with pytest.warns(hsd.HsdWarning, match="20 clusters for 25 coefficients in sector"):
        fit = clustered.fit(cluster="g")
    with refusal("21 restrictions and 20 clusters"):
        fit.test_equal_prices(permutations=0)
    assert fit.test_equal_prices(permutations=19).loc["all"].isna().tolist() == [True, False, True, False, False, True]
    with pytest.warns(hsd.HsdWarning, match="34 independent moments and 100 people"):
        model(one_factor(100)).fit("gmm")


@pytest.mark.parametrize("method", METHODS)
def test_a_basis_without_skill_is_weak(method):
    data = hsd.simulate.skill_prices(500, [0.0, 1, 1, 1, 1])
    with pytest.warns(hsd.HsdWarning, match=r"Weak basis" if method == "ml" else "F is below 10 in 4 of 4 equations"):
        model(data, "wage ~ 1").fit(method)


@pytest.mark.parametrize("method", METHODS)
def test_a_copied_wave(method):
    data = several(300, 6, 2)
    data.loc[data.time == 2, "wage"] = 1.03 * data.wage[data.time == 1].to_numpy()
    with refusal("basis 1, 2 is singular: .* rank 1 for 2 factors"):
        model(data, "wage ~ x0", factors=2).fit(method)
    with refusal("wage of 2 is an exact function"):
        model(data, "wage ~ x0", basis=4).fit(method)


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_wage(method):
    with refusal("basis 1 is singular"):
        model(DATA.assign(wage=DATA.wage.where(DATA.time > 1, 3.0))).fit(method)


def test_instruments_that_are_orthogonal_to_the_basis():
    wages = np.linalg.qr(np.random.default_rng(0).normal(size=(50, 3))).Q
    data = pd.DataFrame({"id": np.repeat(range(100), 3), "time": [1, 2, 3] * 100, "wage": np.r_[wages, -wages].ravel()})
    with refusal("first stage for 2, on 1 instrument, has rank 0 for 1 factor"):
        model(data, "wage ~ 1").fit()


@pytest.mark.parametrize("method", METHODS)
def test_time_dummies_are_dropped_by_name(method):
    with pytest.warns(hsd.HsdWarning, match=r"collinear .* C\(time\)\[T.2\] \(every period\)"):
        fit = model(DATA, "wage ~ educ + hours + C(time)").fit(method)
    assert_same(fit, model(DATA).fit(method))


@pytest.mark.parametrize("method", METHODS)
def test_a_regressor_that_one_sector_lacks(method):
    data = in_sectors(DATA.assign(female=DATA.id % 2), one_factor(seed=1).assign(female=0))
    with pytest.warns(hsd.HsdWarning, match=r"b.female \(every period\)"):
        fit = model(data, "wage ~ educ + female", sector="sector").fit(method)
    with pytest.warns(hsd.HsdWarning, match="leave out 5 prices"):
        assert fit.test_equal_prices()["df"].tolist() == [15, 10, 5]
    with refusal("female has no price in 6 in sector b"):
        fit.predict(data.tail(1).assign(female=1))
    with pytest.warns(hsd.HsdWarning):  # the intercept then holds the price of female too
        fit = model(data.assign(female=1 - data.female), "wage ~ educ + female", sector="sector").fit(method)
        assert fit.test_equal_prices()["df"].tolist() == [10, 5, 5]


def test_gmm_with_a_dummy_for_three_people():
    with pytest.warns(hsd.HsdWarning, match="three people or fewer decide 2.rare, 3.rare"):
        fit, first = (model(DATA.assign(rare=DATA.id <= 3), "wage ~ educ + rare").fit(how) for how in ("gmm", "2sls"))
    assert fit.converged
    assert_near(fit.unobserved_prices(), ONE)
    np.testing.assert_allclose(fit.bse, first.bse, rtol=0.3)  # the two are close to equally efficient here


@pytest.mark.parametrize("method", METHODS)
def test_a_regressor_that_changes_for_one_person(method):
    with pytest.warns(hsd.HsdWarning, match=r"three people or fewer decide 4.educ, 4.educ\[1\]"):
        fit = model(DATA.assign(educ=DATA.educ + (DATA.id.eq(3) & DATA.time.gt(3)))).fit(method)
    assert fit.converged
    assert_near(fit.unobserved_prices(), ONE)


def test_sectors_must_exist_and_levels_be_known():
    data = in_sectors(DATA, one_factor(seed=1)).assign(kind=lambda d: np.where(d.id % 2, "x", "y"))
    fit = model(data, "wage ~ kind", sector="sector").fit()
    with refusal("'c' is no sector"):
        fit.test_equal_prices(["a", "c"])
    with refusal("two or more sectors"):
        fit.test_equal_prices("a")
    with refusal("levels that the model never saw: z"):
        fit.predict(data.head(1).assign(kind="z"))


def test_exact_identification_leaves_nothing_to_test():
    with refusal("identify the model exactly"):
        model(DATA.query("time <= 3"), "wage ~ educ").fit().test_overidentification()


def test_an_error_variance_of_zero_is_a_boundary():
    data = hsd.simulate.skill_prices(300, ONE, sigma=[0.5, 0.0, 0.5, 0.5, 0.5, 0.5], seed=2)
    with pytest.warns(hsd.HsdWarning, match=r"On the boundary: sigma\[2\] = 0"):
        fit = model(data, "wage ~ 1").fit("ml")
    assert (fit.converged, fit.at_boundary) == (True, ("sigma[2]",))
    assert_near(fit.unobserved_prices(), ONE)
    assert "sigma[2]" in str(fit)


def test_periods_that_nobody_links_are_not_identified():
    with pytest.warns(hsd.HsdWarning, match="not identified"):
        fit = model(DATA.query("(id % 2 == 0) == (time <= 2)"), "wage ~ 1").fit("ml")
    assert not fit.converged
    assert fit.bse.isna().all()
    assert fit.observed_prices()["std_error"].isna().all()


@pytest.mark.parametrize("method", ["gmm", "ml"])
def test_a_fit_that_stops_early_says_so(method):
    with pytest.warns(hsd.HsdWarning, match="did not converge"):
        fit = model(with_gaps(DATA)).fit(method, maxiter=0)
    assert "NOT CONVERGED" in str(fit)


def test_duplicates_and_limits():
    with refusal("id=1, time=1 occurs more than once"):
        model(pd.concat([DATA, DATA.head(1)]))
    with refusal("61 periods, and the limit is 60"):
        model(hsd.simulate.skill_prices(5, np.ones(61)), "wage ~ 1")
    with refusal("the limit is 5,000"):
        model(hsd.simulate.skill_prices(200, np.ones(40)), "wage ~ C(id)")


def test_the_summary_points_out_top_coding():
    assert "Many people share the highest wage in 1976 (14%), 1977 (16%)." in psid().fit()._estimate.notes[1]
    assert "top-coded" not in str(model(DATA).fit())
