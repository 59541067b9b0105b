"""Predictions and what follows from them, against draws from the model, quadrature and closed forms."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm, truncnorm

import hsd
from wages.samples import (
    ESTIMATORS,
    selected,
    selected_model,
    selection,
    shadow,
    table_1_model,
    table_1_women,
    tobit,
    two_limits,
)


def assert_mean(draws, expected):
    assert abs(np.mean(draws) - expected) < 4 * np.std(draws) / np.sqrt(len(draws))


def test_shadow_price_predictions_are_the_means_of_the_structural_model():
    fit = table_1_model(table_1_women(3000, seed=0)).fit()
    p, woman = fit.params, pd.DataFrame({"exper": [9], "educ": 12, "kids": 1, "assets": 0, "huswage": 3})
    first, second = np.random.default_rng(0).normal(size=(2, 1_000_000))
    offer = p["wage.Intercept"] + 9 * p["wage.exper"] + 12 * p["wage.educ"] + p["sigma_wage"] * first
    ask = p["asking.Intercept"] + p["asking.kids"] + 3 * p["asking.huswage"] + 12 * p["asking.educ"]
    ask = ask + p["sigma_asking"] * (p["rho"] * first + np.sqrt(1 - p["rho"] ** 2) * second)
    hours = np.maximum(offer - ask, 0) / p["asking.hours"]
    draws = {"probability": hours > 0, "offered_wage": offer, "reservation_wage": ask, "hours": hours}
    for kind, values in (draws | {"conditional_hours": hours[hours > 0], "conditional_wage": offer[hours > 0]}).items():
        assert_mean(values, fit.predict(woman, kind).item())
    for rows, given in ((woman, 1500), (woman.assign(h=1500), "h"), (woman.assign(hours=1500), None)):
        assert_mean(ask + 1500 * p["asking.hours"], fit.predict(rows, "shadow_price", hours=given).item())


@pytest.mark.parametrize("method", ["ml", "twostep"])
def test_selection_predictions_are_the_means_of_the_model(method):
    fit = selected_model(selected(3000, -0.7, seed=0)).fit(method)
    p, (v, other) = fit.params, np.random.default_rng(0).normal(size=(2, 1_000_000))
    chosen = p["select.Intercept"] + p["select.x"] - p["select.z"] + v > 0
    y = p["outcome.Intercept"] + p["outcome.x"] + p["sigma"] * (p["rho"] * v + np.sqrt(1 - p["rho"] ** 2) * other)
    draws = {
        "unconditional": y,
        "conditional": y[chosen],
        "expected": y * chosen,
        "probability": chosen,
        "mills": v[chosen],
    }
    for kind, values in draws.items():
        assert_mean(values, fit.predict({"x": [1], "z": [-1]}, kind).item())


@pytest.mark.parametrize("build", [tobit, two_limits])
def test_tobit_predictions_are_those_of_a_truncated_normal_far_into_the_tails(mroz, build):
    fit = build(mroz).fit()
    rows = pd.DataFrame({"educ": 12, "kidslt6": 0, "exper": [-2000, -300, -20, 10, 60, 400, 2000]})
    latent, sigma, right = fit.predict(rows, "latent").to_numpy(), fit.params["sigma"], fit._estimator.limits.right
    low, high = -latent / sigma, (right - latent) / sigma
    inside = np.where(low > 0, norm.sf(low) - norm.sf(high), norm.cdf(high) - norm.cdf(low))
    mean = truncnorm.mean(low, high, latent, sigma)
    np.testing.assert_allclose(fit.predict(rows, "conditional"), mean, rtol=1e-6)  # SciPy's own error 100 sd out
    np.testing.assert_allclose(fit.predict(rows, "probability"), inside, rtol=1e-10)
    np.testing.assert_allclose(fit.predict(rows), inside * mean + min(right, 1e300) * norm.sf(high), rtol=1e-6)


def test_errors_of_predictions_follow_the_delta_method(mroz):
    fit = selection(mroz).fit("twostep")
    z = np.array([1, *mroz.loc[0, ["educ", "exper", "age", "kidslt6"]]])
    names = [name for name in fit.params.index if name.startswith("select.")]
    expected = norm.pdf(z @ fit.params[names]) * np.sqrt(z @ fit.cov_params().loc[names, names] @ z)
    assert fit.predict(kind="probability", std_error=True).std_error[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("std_error", [False, True])
def test_rows_without_a_regressor_get_nan_under_their_labels(mroz, std_error):
    fit, rows = shadow(mroz).fit(), mroz.iloc[:3].set_axis(["a", "b", "a"])
    rows["exper"] = [np.nan, 5, 15]
    found = pd.DataFrame(fit.predict(rows, "hours", std_error)).iloc[:, 0]
    assert found.index.tolist() == ["a", "b", "a"]
    np.testing.assert_allclose(found, [np.nan, *fit.predict(kind="hours")[1:3]])
    assert fit.predict(rows.iloc[:1], "hours", std_error).isna().all(axis=None)
    assert fit.predict(rows, "reservation_wage", std_error).notna().all(axis=None)


def test_marginal_effects_have_their_closed_forms(mroz):
    fit = tobit(mroz).fit()
    expected = fit.params["educ"] * fit.predict(kind="probability").mean()
    assert fit.margeff().estimate["educ"] == pytest.approx(expected, rel=1e-6)  # central differences
    assert fit.margeff("latent").std_error["educ"] == pytest.approx(fit.bse["educ"], rel=1e-6)

    fit = selection(mroz, "hours ~ educ").fit("twostep")
    p, m, index = fit.params, fit.predict(kind="mills"), norm.ppf(fit.predict(kind="probability"))
    through_selection = -p["select.educ"] * p["lambda"] * np.mean(m * (m + index))
    # Differences are one-sided at the ends of the data, which costs a share of their step of 1e-4.
    assert fit.margeff().estimate["educ"] - p["outcome.educ"] == pytest.approx(through_selection, rel=1e-6)

    fit = shadow(mroz).fit()
    expected = fit.reduced_form().estimate["hours", "educ"] * fit.predict().mean()
    assert fit.margeff("hours").estimate["educ"] == pytest.approx(expected, rel=1e-6)
    assert fit.margeff("shadow_price").estimate["educ"] == pytest.approx(fit.params["asking.educ"], rel=1e-6)


def test_the_reduced_form_of_workers_is_least_squares(mroz):
    """With the same regressors in both equations and no selection, each is its own regression."""
    form = shadow(mroz, "lwage ~ educ + exper", "educ", sample="workers").fit().reduced_form()
    workers, errors = mroz[mroz.hours > 0], []
    for equation, outcome in (("hours", "hours"), ("wage", "lwage")):
        ols = hsd.Tobit(f"{outcome} ~ educ + exper", workers, left=None).fit()
        np.testing.assert_allclose(
            form.loc[equation].iloc[:, :2], np.column_stack([ols.params, ols.bse])[:-1], rtol=1e-4
        )
        errors.append(workers[outcome] - ols.predict())
    expected = [*np.std(errors, axis=1), np.corrcoef(errors)[0, 1]]
    np.testing.assert_allclose(form.estimate["errors"], expected, rtol=1e-5)


def test_elasticities_are_those_of_the_samples_totals(mroz):
    mroz["income"] = mroz.nwifeinc + 1
    fit = shadow(mroz, asking="kidslt6 + np.log(income) + educ").fit()

    def logs(**changes):
        working, hours = (fit.predict(mroz.assign(**changes), kind).sum() for kind in ("probability", "hours"))
        return np.log([working, hours / working, hours])

    found, shift = fit.elasticities("income").estimate, 1e-5 / fit.params["wage.exper"]  # exper moves only the offer
    np.testing.assert_allclose(
        found["wage"], (logs(exper=mroz.exper + shift) - logs(exper=mroz.exper - shift)) / 2e-5, rtol=1e-6
    )
    np.testing.assert_allclose(
        found["income"], (logs(income=mroz.income * 1.00001) - logs(income=mroz.income * 0.99999)) / 2e-5, rtol=1e-6
    )


def test_the_participation_table_holds_what_it_is_told(mroz):
    fit, grid = shadow(mroz).fit(), {"kidslt6": [2, 0], "educ": [8, 12, 16]}
    table = fit.participation_table(grid, at={"huswage": 5})
    assert (table.index.tolist(), table.columns.tolist()) == tuple(grid.values())
    assert table.loc[2, 16] == pytest.approx(fit.predict(mroz.assign(kidslt6=2, educ=16, huswage=5)).mean())
    woman = {"huswage": 5, "exper": 4, "nwifeinc": 20}
    cell = fit.participation_table(grid, at=woman, std_error=True).loc[0, 12]
    np.testing.assert_allclose(
        cell, fit.predict(mroz.assign(kidslt6=0, educ=12, **woman), std_error=True).iloc[0], rtol=1e-6
    )


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name != "workers"])
def test_simulated_data_give_the_parameters_back(mroz, name):
    build, options = ESTIMATORS[name]
    fit = build(mroz).fit(**options)
    assert fit.simulate(seed=1).equals(fit.simulate(seed=1))
    again = build(pd.concat(fit.simulate(seed=seed) for seed in range(40))).fit(**options)
    assert ((again.params - fit.params) / again.bse).abs().max() < 4


@pytest.mark.parametrize("build", [tobit, selection, shadow])
def test_people_under_one_frequency_weight_are_drawn_apart(mroz, build):
    weighted = build(mroz.assign(n=3), freq_weights="n").fit().simulate(seed=0)
    repeated = build(mroz.loc[mroz.index.repeat(3)].assign(n=1)).fit().simulate(seed=0)
    pd.testing.assert_frame_equal(weighted, repeated, rtol=1e-4, atol=1e-4)  # the fits stop 1e-5 errors apart
    with pytest.raises(hsd.InputError, match="can be simulated"):
        build(mroz.assign(n=10**9), freq_weights="n").fit().simulate()


def test_a_mean_over_selected_rows_is_not_taken_again_over_all(mroz):
    fit = selection(mroz, "lwage ~ I(educ - educ.mean())").fit("twostep")
    with pytest.raises(hsd.InputError, match="depends on other rows"):
        fit.predict(mroz.head())
    centred, plain = (selection(mroz, f"lwage ~ {x}").fit("twostep") for x in ("center(educ)", "educ"))
    np.testing.assert_allclose(centred.predict(), plain.predict())
    np.testing.assert_allclose(fit.predict(), plain.predict())


def test_simulation_leaves_no_real_outcome_behind(mroz):
    simulated = shadow(mroz, "np.log(wage) ~ educ + exper").fit().simulate(seed=0)
    assert "wage" not in simulated
    assert simulated["np.log(wage)"].notna().equals(simulated.hours > 0)


def test_rho_is_tested_in_the_way_that_suits_the_fit():
    model = selected_model(selected(4000, 0.15, seed=3))
    fit = model.fit()
    ratio, robust, steps = fit.test_rho(), model.fit(cov_type="robust").test_rho(), model.fit("twostep").test_rho()
    assert ratio.statistic == pytest.approx(2 * (fit.llf - model.fit(fixed={"rho": 0}).llf))
    assert [test.name.split()[0] for test in (ratio, robust, steps)] == ["Likelihood-ratio", "Wald", "Wald"]
    assert [robust.statistic, steps.statistic] == pytest.approx([ratio.statistic] * 2, rel=0.2)  # equal in the limit


def test_the_summary_sets_the_equations_side_by_side(mroz):
    lines = [line.split() for line in str(shadow(mroz).fit().summary()).splitlines()]
    assert ["Asking", "wage", "Offered", "wage"] in lines
    assert lines[lines.index(["educ", "0.0777", "0.1056"]) + 1] == ["(0.0177)", "(0.0148)"]


def test_selection_bias_shows_the_fit_on_workers(mroz):
    report = shadow(mroz).fit(cluster="age").selection_bias()
    naive = shadow(mroz, sample="workers").fit(cluster="age")
    np.testing.assert_array_equal(report.as_frame().loc["Workers"], np.column_stack([naive.params, naive.bse]))
    assert "0.000244" in report.as_latex()
    assert "0.000597" in report.as_html()


def test_the_plotted_wages_cross_at_desired_hours(mroz):
    fit, ax = shadow(mroz).fit(), Figure().subplots()
    for kids in (0, 1):
        assert fit.plot_wages(ax, at={"kidslt6": kids}) is ax
    offer, childless, mother = ax.lines
    assert offer.get_ydata()[0] == pytest.approx(fit.predict(kind="offered_wage").mean())
    np.testing.assert_allclose(mother.get_ydata() - childless.get_ydata(), fit.params["asking.kidslt6"])
    hours, wage = ax.collections[2].get_offsets()[0]
    assert np.interp(hours, *childless.get_data()) == pytest.approx(wage)


def test_columns_may_be_named_like_parameters(mroz):
    fit = tobit(mroz.assign(sigma=mroz.educ), "hours ~ sigma + exper + kidslt6").fit()
    np.testing.assert_allclose(fit.predict(), tobit(mroz).fit().predict())
    weeks = mroz.assign(weeks=mroz.hours / 40, hours=mroz.huswage)
    fit = hsd.ShadowPrice("lwage ~ educ + exper", "kidslt6 + nwifeinc + hours + educ", "weeks", weeks).fit()
    np.testing.assert_allclose(fit.predict(), shadow(mroz).fit().predict(), rtol=1e-5)


def test_the_model_of_two_steps_keeps_its_likelihood(mroz):
    model = hsd.HeckmanSelection("lwage ~ educ", "inlf ~ educ + kidslt6", mroz)
    fit, other = model.fit(), model.fit("twostep").model
    assert other.exog_names == [*model.exog_names, "lambda"]
    assert other.score(fit.params).equals(model.score(fit.params))
    assert other.fit().model.exog_names == model.exog_names
