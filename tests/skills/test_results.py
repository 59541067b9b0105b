"""Simulated prices are recovered, and tests have the right degrees of freedom, size and power."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import hsd
from skills.panels import (
    EDUC,
    HOURS,
    METHODS,
    ONE,
    assert_near,
    assert_same,
    cornwell_rupert,
    in_sectors,
    loadings,
    model,
    one_factor,
    psid,
    several,
    with_gaps,
)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("basis", [None, "rotating"])
def test_prices_are_recovered_with_gaps(method, basis):
    fit = model(with_gaps(one_factor(20_000)), basis=basis).fit(method)
    reference, observed = ONE[1 if basis else 0], fit.observed_prices()
    assert_near(fit.unobserved_prices(), ONE / reference)
    hours, educ = observed.xs("hours", level="skill"), observed.xs("educ", level="skill")
    assert_near(hours, HOURS)
    assert (set(hours["kind"]), set(educ["kind"])) == ({"level"}, {"contrast"})
    if basis is None:
        assert_near(educ, (EDUC - ONE * EDUC[0])[1:])
    levels = fit.observed_prices({"educ": EDUC[1 if basis else 0]}).xs("educ", level="skill")
    assert_near(levels, EDUC)
    assert set(levels["kind"]) == {"normalised"}
    assert hours["std_error"].max() < 0.02  # so that the bias of least squares, above 0.3, would show


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_three_factors_are_recovered(method):
    fit, truth = model(several(5000, 10, 3), "wage ~ x0", factors=3, basis="rotating").fit(method), loadings(10, 3)
    assert_near(fit.unobserved_prices(), (truth @ np.linalg.inv(truth[3:6])).ravel())


@pytest.mark.parametrize("method", METHODS)
def test_a_regressor_that_moves_in_step_has_contrasts_only(method):
    data = with_gaps(one_factor(5000)).assign(age=lambda d: 10 * d.educ + d.time)
    fit = model(data, "wage ~ age + I(age ** 2) + hours").fit(method)
    prices = fit.observed_prices()
    assert set(prices.drop("hours", level="skill")["kind"]) == {"contrast"}
    assert_near(prices.xs("age", level="skill"), (EDUC - ONE * EDUC[0])[1:] / 10)
    assert ".age[1]" not in " ".join(fit.params.index)
    assert "levels of these prices are not identified" in fit._estimate.notes[0]


def test_distant_instruments_survive_ma1_errors():
    data = hsd.simulate.skill_prices(20_000, loadings(8, 1), ma=0.8, sigma=1.0)
    assert model(data, "wage ~ 1").fit().test_overidentification().pvalue < 1e-10
    apart = model(data, "wage ~ 1", min_distance=2)
    for method in ("2sls", "gmm"):
        assert_near(apart.fit(method).unobserved_prices(), loadings(8, 1).ravel())
    assert apart.fit().first_stage()["instruments"].tolist() == [5, 4, 3, 3, 3, 3, 4]
    assert apart.fit().test_overidentification().pvalue > 0.01
    with pytest.warns(hsd.HsdWarning, match="takes errors as independent"):
        apart.fit("ml")


def test_ml_does_not_depend_on_instruments_or_basis():
    data = with_gaps(one_factor())
    fit, other = model(data).fit("ml"), model(data, basis=3).fit("ml")
    assert_same(fit, model(data, instruments=[5, 6]).fit("ml"))
    assert other.llf == pytest.approx(fit.llf, abs=1e-8)
    assert other.params["1.wage[3]"] == pytest.approx(1 / fit.params["3.wage[1]"], rel=1e-7)


@pytest.mark.parametrize(
    ("factors", "bases"),
    [
        (3, [1971] * 3 + [1968] * 3 + [1971] * 3 + [1974] * 3),
        (4, [1972] * 4 + [1968] * 4 + [1972] * 4),
        (5, [1973] * 5 + [1968] * 7),
    ],
)
def test_rotating_bases_are_those_of_the_appendix(factors, bases):
    data = several(100, 12, factors).assign(time=lambda d: d.time + 1967)
    expected = [f"{t}.wage[{first + k}]" for t, first in enumerate(bases, 1968) for k in range(factors)]
    assert model(data, "wage ~ 0 + x0", factors=factors, basis="rotating").exog_names == [
        name for k in range(12) for name in (f"{1968 + k}.x0", *expected[k * factors : (k + 1) * factors])
    ]


def test_a_mapping_gives_the_same_as_the_named_rotation():
    data, mapping = several(600, 6, 2), {(1, 2): [3, 4], range(3, 5): (1, 2), 5: [3, 4], 6.0: np.array([4, 3])}
    fits = [model(data, "wage ~ x0", factors=2, basis=basis).fit() for basis in ("rotating", mapping)]
    assert_same(*fits)


@pytest.mark.parametrize("method", ["2sls", "gmm"])
def test_periods_may_be_instruments_only(method):
    fit = model(one_factor(5000), basis={(2, 3): 1}).fit(method)
    assert_near(fit.unobserved_prices(), ONE[:3])
    assert fit.predict(kind="person").notna().sum() == 3 * 5000


@pytest.mark.parametrize(
    ("periods", "factors", "basis", "df"),
    # On one basis, errors may be correlated within it. Rotating tests that too: ((T - k)^2 - T - k) / 2.
    [(6, 1, None, 9), (6, 1, "rotating", 9), (7, 2, None, 7), (7, 2, "rotating", 8), (12, 3, None, 30)],
)
def test_j_has_the_true_degrees_of_freedom_with_or_without_gaps(periods, factors, basis, df):
    data = several(1000, periods, factors)
    for rows in (data, data.iloc[1:]):
        assert model(rows, "wage ~ x0", factors=factors, basis=basis).fit("gmm").test_overidentification().df == df


def test_one_person_with_a_gap_hardly_moves_gmm():
    data = one_factor(2000)
    whole, less = (model(rows, instruments=[3, 4, 5]).fit("gmm") for rows in (data, data.drop(index=5)))
    assert_same(whole, less, 0.1)  # one person in 2,000 is worth about 2000^-1/2 standard errors


@pytest.mark.slow
def test_j_is_chi_square():
    fits = (model(one_factor(1000, seed), basis="rotating").fit("gmm") for seed in range(40))
    assert stats.kstest([fit.test_overidentification().pvalue for fit in fits], "uniform").pvalue > 0.01


def test_the_design_of_table_one_has_its_degrees_of_freedom():
    data = in_sectors(several(77, 12, 3, 9), several(76, 12, 3, 9, seed=1))
    with pytest.warns(hsd.HsdWarning) as caught:
        table = (
            model(data, "wage ~ " + " + ".join(f"x{k}" for k in range(9)), factors=3, sector="sector")
            .fit()
            .test_equal_prices(permutations=0)
        )
    assert table[["df", "df_denom"]].to_numpy().tolist() == [[117, 1143], [90, 1143], [27, 1143]]
    assert "117 restrictions and 153 people" in str(caught[-1].message)


@pytest.mark.parametrize("method", METHODS)
def test_rotating_bases_add_no_restrictions(method):
    data = in_sectors(several(2000, 6, 2), several(2000, 6, 2, seed=1))
    fit = model(data, "wage ~ x0", factors=2, sector="sector", basis="rotating").fit(method)
    table = fit.test_equal_prices()
    assert table["df"].tolist() == [16, 8, 8]
    assert table["pvalue"].min() > 0.01
    with pytest.warns(hsd.HsdWarning, match="ties 8 of these 24 restrictions"):
        assert fit.wald_test([f"{name} = b{name[1:]}" for name in fit.params.index[:24]]).df == 16


@pytest.mark.parametrize("method", METHODS)
def test_each_test_finds_its_own_difference(method):
    def sector(seed, unobserved=ONE, hours=HOURS):
        return hsd.simulate.skill_prices(3000, unobserved, {"hours": hours}, varying=["hours"], seed=seed)

    data = in_sectors(sector(0), sector(1), sector(2, hours=HOURS + 0.1), sector(3, unobserved=ONE**1.5))
    fit = model(data, "wage ~ hours", sector="sector").fit(method)
    for other, rejected in (("b", []), ("c", ["all", "observed"]), ("d", ["all", "unobserved"])):
        table = fit.test_equal_prices(["a", other])
        assert table.query("asymptotic_p < 0.001").index.tolist() == rejected
        assert table.query("pvalue == 0.001").index.tolist() == rejected  # the least that 999 draws can give
    table = fit.test_equal_prices(permutations=0)
    assert table["df"].tolist() == [48, 33, 15]
    pd.testing.assert_frame_equal(table, fit.test_equal_prices(list("dbca"), permutations=0))
    assert len(fit.equal_prices_report(permutations=0).as_frame()) == 3 * (1 + 6)


def test_the_report_stacks_comparisons_and_escapes_names():
    data = cornwell_rupert().assign(region=lambda d: d.south.map({"yes": "S&E", "no": "<N>"}))
    first, second = (psid(data=data, sector=column).fit() for column in ("occupation", "region"))
    report = first.equal_prices_report(second)
    assert "(30, 2880)" in report.as_text()
    assert r"S\&E" in report.as_latex()
    assert "&lt;N&gt;" in report.as_html()
    wide, squares = data.pivot(index="id", columns="year", values="lwage"), 0
    for (sector, year), rows in (
        data[data.groupby("id").occupation.transform("nunique") == 1]
        .query("year > 1976")
        .groupby(["occupation", "year"])
    ):
        x = np.column_stack([np.ones(len(rows)), rows[["education", "female", "black"]], wide.loc[rows.id, 1976]])
        squares += np.sum((rows.lwage - x @ first.params.filter(like=f"{sector}.{year}.")) ** 2)
    assert report.as_frame()["system_mse"].iloc[0] == pytest.approx(squares / 2880)


def test_the_table_of_factors_points_to_the_true_number():
    table = model(several(2000, 8, 2), "wage ~ x0").fit().compare_factors()
    assert (table["j_pvalue"] > 0.01).tolist() == [False, True, True]
    assert (table["weakest_f"] > 10).tolist() == [True, True, False]
    assert table["bic"].idxmin() == 2


@pytest.mark.parametrize("method", METHODS)
def test_predictions(method):
    data = with_gaps(one_factor(5000), 0.02).sample(frac=1, random_state=0)
    fit = model(data).fit(method)
    # Skill is 0.5 / sqrt(2) times educ, plus a rest of variance 7/8.
    t, rest = data.time.to_numpy() - 1, data.skill1 - data.educ * 8**-0.5
    mean = EDUC[t] * data.educ + HOURS[t] * data.hours + ONE[t] * (data.skill1 - rest)
    assert fit.predict().index.equals(data.index)
    assert fit.predict().notna().sum() == fit.nobs
    assert (fit.predict() - mean).std() < 0.05  # prices have errors of about 0.02
    # Six wages with errors of 0.5 leave skill an error of 0.16.
    assert (fit.predict(kind="person") - mean - ONE[t] * rest).std() < 0.25
    scores = fit.skill_scores()["skill[1]"]
    assert (scores - rest.groupby(data.id).first()).std() < 0.18
    row = data[fit.predict().notna()].iloc[[0]]
    assert fit.predict(row.drop(columns=["wage", "id"])).item() == pytest.approx(fit.predict()[row.index].item())
    person = data[data.id == row.id.item()]
    assert fit.skill_scores(person).iloc[0, 0] == pytest.approx(scores[row.id.item()])
    assert np.isnan(fit.predict(row.assign(educ=np.nan)).item())


def test_scores_and_predictions_go_by_sector():
    both, alone = (
        psid(sector="occupation").fit(),
        cornwell_rupert().groupby("id").filter(lambda d: (d.occupation == "blue").all()),
    )
    blue = psid(data=alone).fit()
    scores = both.skill_scores().query("sector == 'blue'").drop(columns="sector")
    pd.testing.assert_frame_equal(scores, blue.skill_scores())
    pd.testing.assert_series_equal(both.predict(kind="person")[alone.index], blue.predict(kind="person"))
    assert len(both.skill_scores(cornwell_rupert())) == 490


def test_the_plot_draws_the_tables():
    fit = psid("lwage ~ education + weeks", sector="occupation").fit()
    for skill, table, words in (
        (None, fit.unobserved_prices().xs("skill[1976]", level="skill"), "Price of unobserved skill (1976 = 1)"),
        (
            "education",
            fit.observed_prices().xs("education", level="skill"),
            "Contrast in the price of education",
        ),
        ("weeks", fit.observed_prices().xs("weeks", level="skill"), "Price of weeks"),
    ):
        ax = Figure().subplots()
        assert fit.plot_prices(ax, skill=skill) is ax
        assert ([line.get_label() for line in ax.lines], ax.get_ylabel()) == (["blue", "white"], words)
        np.testing.assert_array_equal(
            ax.lines[1].get_xydata().T, [table.loc["white"].index, table.loc["white", "estimate"]]
        )


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_results_pickle_and_bootstrap(method):
    fit = model(with_gaps(one_factor(600).query("time <= 4")), "wage ~ educ").fit(method)
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy) == str(fit)
    pd.testing.assert_frame_equal(copy.skill_scores(), fit.skill_scores())
    resampled = copy.bootstrap(40)
    np.testing.assert_allclose(resampled.bse, fit.bse, rtol=0.4)  # 40 replications leave 11% in a standard error
    assert resampled.unobserved_prices()["std_error"].iloc[-1] == pytest.approx(resampled.bse["4.wage[1]"])


def test_the_simulator_has_the_moments_asked_for():
    data = hsd.simulate.skill_prices(50_000, ONE, {"Intercept": 2, "x": 0.0}, correlation=-0.3, sigma=2, ma=0.5, seed=1)
    errors = (data.wage - 2 - np.tile(ONE, 50_000) * data.skill1).to_numpy().reshape(-1, 6)
    # Sampling errors are about 0.005 in a correlation.
    np.testing.assert_allclose(errors.T @ errors[:, 0] / (4 * 50_000), [1, 0.4, 0, 0, 0, 0], atol=0.025)
    assert data.skill1.corr(data.x) == pytest.approx(-0.3, abs=0.02)
