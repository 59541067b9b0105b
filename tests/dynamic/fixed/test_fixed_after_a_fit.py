"""Predictions, effects, tests, tables and the bootstrap of the fixed-effects models."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import hsd
from fixed_panels import PANEL, ROUNDING, STOPPING, changing, simulate

pytestmark = pytest.mark.filterwarnings("ignore::hsd.MethodWarning")

DYNAMIC = "y ~ lag(y) + x + z"


@pytest.fixture(scope="module")
def data():
    return simulate(300, link="probit")


def probit(formula, data, **options):
    return hsd.FixedEffectsProbit(formula, data, **PANEL, **options)


def logit(formula, data):
    return hsd.FixedEffectsLogit(formula, data, **PANEL)


def test_people_who_never_change_are_predicted_exactly_and_strangers_not_at_all(data):
    fit = probit(DYNAMIC, data).fit()
    main = data[data["t"] > 0]
    stayers = main.drop(changing(main, "id").index)
    predicted = fit.predict()
    assert predicted[data["t"] == 0].isna().all()
    assert (predicted[stayers.index] == stayers["y"]).all()

    other = data[data["id"] < 20].assign(id=lambda rows: rows["id"].replace(0, 999)).iloc[::-1]
    with pytest.warns(hsd.DataWarning, match="6 rows: the person has no intercept"):
        again = fit.predict(other)
    pd.testing.assert_series_equal(again, predicted[other.index].mask(other["id"] == 999))


def test_an_uncorrected_effect_is_the_mean_change_in_the_predictions(data):
    fit = probit("y ~ lag(y) + x * z", data).fit("uncorrected")
    change = fit.predict(data.assign(z=1)) - fit.predict(data.assign(z=0))
    by_sex = fit.margeff(variables="z", over="female")["estimate"]
    np.testing.assert_allclose(by_sex, change.groupby(data["female"]).mean(), atol=ROUNDING)


def test_corrected_effects_of_groups_add_up(data):
    fit = probit(DYNAMIC, data).fit()
    by_sex = fit.margeff(variables="lag(y)", over="female")["estimate"]
    assert by_sex.mean() == pytest.approx(fit.margeff().loc["lag(y)", "estimate"], abs=ROUNDING)


def test_a_margin_is_the_mean_prediction_even_after_a_correction(data):
    fit = probit(DYNAMIC, data).fit()
    margin = fit.margins(at={"x": -3}).iloc[0]
    assert margin["estimate"] == pytest.approx(fit.predict(data.assign(x=-3)).mean(), abs=ROUNDING)
    assert np.isnan(margin["std_error"])


def test_clusters_drawn_at_random_give_a_corrected_fit_its_robust_errors():
    """Its scores do not add up to 0, and their mean would make these errors several times too large."""
    model = probit(DYNAMIC, simulate(10_000, link="probit").assign(area=lambda rows: rows["id"] % 100))
    ratio = model.fit(cluster="area").bse / model.fit(cov_type="robust").bse
    assert ratio.between(0.75, 1.25).all()  # 100 clusters give an error to 7%


def test_a_sandwich_keeps_the_error_of_the_intercepts_in_a_difference_between_groups(data):
    model = probit("y ~ x + z", data)
    fits = model.fit("uncorrected"), model.fit("uncorrected", cov_type="robust")
    with pytest.warns(hsd.MethodWarning, match="differences between groups are less precise"):
        usual, robust = (fit.test_equal_effects(variables="x", over="female")["std_error"].iloc[0] for fit in fits)
    assert robust == pytest.approx(usual, rel=0.2)  # they share the larger part, and without it differ tenfold


def test_a_trait_has_no_effect_even_in_an_interaction(data):
    fit = probit(f"{DYNAMIC} + lag(y):female", data).fit()
    assert list(fit.margeff().index) == ["lag(y)", "x", "z"]
    with pytest.warns(hsd.DataWarning, match="female is NaN: it never changes within a person"):
        assert np.isnan(fit.margeff(variables="female")["estimate"].iloc[0])


def test_copies_in_one_cluster_add_next_to_nothing_to_the_precision_of_effects(data):
    doubled = pd.concat([data, data.assign(id=data["id"] + 1000)]).assign(original=lambda rows: rows["id"] % 1000)
    once = probit(DYNAMIC, data).fit(cov_type="robust").margeff()
    twice = probit(DYNAMIC, doubled).fit(cluster="original").margeff()
    np.testing.assert_allclose(twice["estimate"], once["estimate"], atol=STOPPING)
    # The intercepts count as independent, and make a tenth of the variance at most.
    np.testing.assert_allclose(twice["std_error"], once["std_error"], rtol=0.03)


def test_effects_say_how_they_err_where_few_people_change(data):
    stayers = [data.assign(id=data["id"] + 1000 * copy, y=0) for copy in (1, 2)]
    fit = probit(DYNAMIC, pd.concat([data, *stayers])).fit()
    with pytest.warns(hsd.MethodWarning) as caught:
        fit.margeff()
    said = " ".join(str(warning.message) for warning in caught)
    assert "lag(y) are biased, as a rule downward" in said
    assert "x, z are too large by roughly" in said
    assert "less precise than their standard errors say" in said
    assert "Rows averaged 5,400" in " ".join(str(hsd.compare([fit], effects=True)).split())


@pytest.mark.parametrize("method", ["margeff", "margins", "predict"])
def test_the_conditional_logit_says_what_to_use_for_effects(data, method):
    with pytest.raises(hsd.InputError, match=r"identifies no probability or average effect.*DynamicProbit"):
        getattr(logit(DYNAMIC, data).fit(), method)()


@pytest.mark.parametrize("rescale", [True, False])
def test_a_table_beside_random_effects_implies_no_common_scale(data, rescale):
    fixed = logit(DYNAMIC, data).fit()
    random = hsd.DynamicProbit(DYNAMIC, data, **PANEL, initial=hsd.initial.Wooldridge()).fit()
    table = hsd.compare({"RE": random, "FE": fixed}, keep="lag(y)", rescale=rescale)
    assert table.as_frame().loc[("FE", "lag(y)"), "estimate"] == fixed.params["lag(y)"]
    assert "FE: Estimates for the fixed-effects logit are log odds" in " ".join(str(table).split())
    axes = hsd.plot.coefficients([random, fixed], rescale=rescale, ax=Figure().subplots())
    assert "common scale" not in axes.get_xlabel()


@pytest.mark.parametrize("method", ["conditional", "corrected", "uncorrected"])
def test_a_coefficient_held_at_zero_is_one_left_out(data, method):
    held = logit("y ~ x + z", data).fit(method, fixed={"z": 0})
    without = logit("y ~ x", data).fit(method)
    assert held.params["x"] == pytest.approx(without.params["x"], abs=STOPPING)
    assert held.bse["x"] == pytest.approx(without.bse["x"], abs=STOPPING)
    if method != "conditional":
        columns = ["estimate", "std_error"]
        np.testing.assert_allclose(held.margeff(variables="x")[columns], without.margeff()[columns], atol=STOPPING)


@pytest.mark.filterwarnings("error")
def test_a_likelihood_ratio_is_trusted_only_for_the_static_conditional_logit(data):
    test = hsd.lr_test(logit("y ~ x", data).fit(), full := logit("y ~ x + z", data).fit())
    assert test.df == 1
    assert test.statistic == pytest.approx(full.tvalues["z"] ** 2, rel=0.05)  # they agree in large samples

    with pytest.warns(hsd.MethodWarning) as caught:
        hsd.lr_test(logit("y ~ lag(y) + x", data).fit(), logit(DYNAMIC, data).fit())
        hsd.lr_test(probit("y ~ x", data).fit("uncorrected"), probit("y ~ x + z", data).fit("uncorrected"))
    said = " ".join(str(warning.message) for warning in caught)
    assert "rests on a first step" in said
    assert "likelihood ratio is too large" in said
    with pytest.raises(hsd.InputError, match="two fits by maximum likelihood"):
        hsd.lr_test(probit("y ~ x", data).fit(), probit("y ~ x + z", data).fit())


def test_a_likelihood_ratio_counts_the_people_of_the_second_step_and_needs_one_method(data):
    data = data.assign(z=data["z"].where(data["t"] > 0))  # so that the two first steps have different people
    assert hsd.lr_test(logit("y ~ lag(y) + x", data).fit(), logit(DYNAMIC, data).fit()).df == 1
    with pytest.raises(hsd.InputError, match="two fits of one model and method"):
        hsd.lr_test(logit("y ~ lag(y) + x", data).fit(), logit(DYNAMIC, data).fit("uncorrected"))


def test_a_likelihood_ratio_of_two_links_is_refused_even_without_the_data(data, tmp_path):
    probit("y ~ x", data).fit("uncorrected").save(tmp_path / "probit.json")
    with pytest.raises(hsd.InputError, match="uncorrected probit, uncorrected logit"):
        hsd.lr_test(hsd.load(tmp_path / "probit.json"), logit("y ~ x + z", data).fit("uncorrected"))


def test_a_figure_makes_room_for_its_cautions(data):
    fits = [logit(DYNAMIC, data).fit(), probit(DYNAMIC, data).fit(), probit(DYNAMIC, data).fit("uncorrected")]
    axes = hsd.plot.coefficients(fits)
    axes.figure.canvas.draw()
    assert axes.get_position().height * axes.figure.get_figheight() > 1.2  # inches, for three rows of three fits
    pyplot.close(axes.figure)


def test_a_models_likelihood_is_that_of_its_default_or_of_its_fit(data):
    model = logit(DYNAMIC, data)
    conditional = model.fit()
    uncorrected = model.fit("uncorrected")
    assert model.loglike(conditional.params) == pytest.approx(conditional.llf, abs=ROUNDING)
    assert uncorrected.model.loglike(uncorrected.params) == pytest.approx(uncorrected.llf, abs=ROUNDING)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["conditional", "corrected"])
def test_the_bootstrap_repeats_the_method(data, method):
    fit = logit(DYNAMIC, data).fit(method, cov_type="robust")
    resampled = fit.bootstrap(200)
    # 200 replications give an error to 5%, and a mean to a fourteenth of one. The uncorrected lag is 4 errors lower.
    np.testing.assert_allclose(resampled.bse, fit.bse, rtol=0.25)
    assert (np.abs(resampled.replications.mean() - fit.params) < 0.4 * fit.bse).all()
