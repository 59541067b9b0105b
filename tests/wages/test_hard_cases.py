"""Awkward data and awkward likelihoods: the right answer, or a message that names the cause."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

import hsd
from hsd import HsdWarning, InputError
from wages.samples import assert_same_fit, selected, selected_model, selection, shadow, tobit


@pytest.mark.parametrize("build", [shadow, selection])
@pytest.mark.parametrize("filler", [0.0, -np.inf, 99.0])
def test_a_non_workers_wage_is_never_read(mroz, build, filler):
    fit = build(mroz.fillna({"lwage": filler})).fit()
    assert (fit.llf, fit.nobs, len(fit.sample)) == (build(mroz).fit().llf, 753, 0)


@pytest.mark.parametrize("build", [shadow, selection])
def test_the_log_of_a_zero_wage_may_stand_in_the_formula(mroz, build):
    fit = build(mroz.assign(wage=np.exp(mroz.lwage).fillna(0)), "np.log(wage) ~ educ + exper").fit()
    assert_same_fit(fit, build(mroz).fit())


@pytest.mark.parametrize("method", ["ml", "twostep"])
def test_a_non_worker_without_wage_regressors_stays_in_the_selection(mroz, method):
    outcome = "lwage ~ educ + np.log(tenure)"
    whole = selection(mroz.assign(tenure=mroz.exper + 1), outcome).fit(method)
    for unknown in (np.nan, 0):
        fit = selection(mroz.assign(tenure=(mroz.exper + 1).where(mroz.inlf == 1, unknown)), outcome).fit(method)
        assert fit.nobs == 753
        assert fit.params.equals(whole.params)
        assert fit.predict().isna().tolist() == (mroz.inlf == 0).tolist()
        assert fit.predict(kind="probability").notna().all()
    with pytest.warns(HsdWarning, match="leaves out 325 rows"):
        fit.margeff()


def test_a_shadow_price_needs_everyones_offer(mroz):
    mroz.loc[750:, "exper"] = np.nan
    assert shadow(mroz).fit().sample["rows"].to_dict() == {"exper is missing": 3}
    mroz.loc[428:, "exper"] = np.nan
    with pytest.raises(InputError, match=r"sample='truncated'.*325: exper is missing"):
        shadow(mroz)


@pytest.mark.parametrize("build", [shadow, selection])
def test_a_worker_without_a_wage_is_dropped_and_counted(mroz, build):
    clean = build(mroz.iloc[3:]).fit()
    mroz.loc[:2, "lwage"] = [np.nan, np.nan, -np.inf]
    fit = build(mroz).fit()
    assert fit.sample["rows"].to_dict() == {"lwage is missing": 2, "lwage is not finite": 1}
    assert (fit.llf, fit.nobs) == (clean.llf, 750)


def test_negative_hours_are_refused(mroz):
    mroz.loc[5, "hours"] = -9
    with pytest.raises(InputError, match=r"hours has negative.*-9 \(1 row, first at row 5\)"):
        shadow(mroz)


def test_outcomes_beyond_a_tobits_limit_are_censored_with_a_warning(mroz):
    with pytest.warns(HsdWarning, match="beyond the limits"):
        fit = tobit(mroz, right=2000).fit()
    assert fit.llf == tobit(mroz.assign(hours=mroz.hours.clip(upper=2000)), right=2000).fit().llf
    with pytest.warns(HsdWarning, match="None of the 753 rows is censored"):
        tobit(mroz, left=-1)


@pytest.fixture(params=["a", "z"], ids=["base level", "other level"])
def jobs(mroz, request):
    """A level of `job` that only 20 non-workers have."""
    return mroz.assign(job=np.where(mroz.index >= 733, request.param, np.where(mroz.city, "m", "n")))


def test_a_level_of_non_workers_alone_is_no_part_of_the_outcome(jobs):
    fit = selection(jobs, "lwage ~ educ + job").fit()
    assert fit.llf == pytest.approx(selection(jobs, "lwage ~ educ + city").fit().llf, abs=1e-8)
    assert fit.predict().isna().sum() == 20
    with pytest.raises(InputError, match="never saw"):
        fit.predict(jobs)


def test_a_level_of_non_workers_alone_predicts_not_working(jobs):
    for attempt in (
        lambda: selection(jobs, select="inlf ~ educ + age + job").fit(),
        lambda: selection(jobs, select="inlf ~ educ + age + job").fit("twostep"),
        lambda: shadow(jobs, wage="lwage ~ exper + job"),
        lambda: shadow(jobs, asking="educ + job"),
        lambda: tobit(jobs, "hours ~ educ + job"),
    ):
        with pytest.raises(InputError, match=r"job\[T\..*perfectly.* 20 rows"):
            attempt()
    assert shadow(jobs, asking="educ + job", sample="truncated").fit().converged


def test_a_combination_that_predicts_censoring_is_named(mroz):
    mroz["other"] = mroz.age + (mroz.index >= 740) * mroz.educ
    with pytest.raises(InputError, match=r"^age, other together predict perfectly that hours is censored in 13 rows"):
        tobit(mroz, "hours ~ educ + age + other")


def test_a_tobit_has_a_maximum_where_a_probit_has_none(mroz):
    mroz["long"] = mroz.hours > 2500
    mroz["both"] = np.where(mroz.index >= 733, (-1) ** mroz.index.to_numpy(), 0)  # of either sign among the censored
    assert tobit(mroz, "hours ~ educ + long + both").fit().converged


def test_everybody_selected_or_nobody(mroz):
    workers, others = mroz[mroz.inlf == 1], mroz[mroz.inlf == 0]
    for build, data, message in (
        (selection, workers, "inlf is 1 in every usable row"),
        (selection, others, "inlf is 0 in every usable row"),
        (selection, mroz.assign(lwage=np.nan), "inlf is 0 in every.*428: lwage is missing"),
        (shadow, workers, "use sample='truncated'"),
        (shadow, others, "no wage is seen"),
        (tobit, others, "censored in every usable row"),
    ):
        with pytest.raises(InputError, match=message):
            build(data)


@pytest.mark.parametrize("asking", ["educ + exper + kidslt6", "educ + I(2 * exper + educ) + kidslt6"])
def test_a_shadow_price_needs_an_excluded_regressor(mroz, asking):
    with pytest.raises(InputError, match="wage needs a regressor that asking lacks"):
        shadow(mroz, asking=asking)


@pytest.mark.parametrize("select", ["inlf ~ educ + exper", "inlf ~ educ + I(exper**2)", "inlf ~ educ + months"])
def test_selection_without_an_excluded_regressor_warns(mroz, select):
    with pytest.warns(HsdWarning, match="select has no variable that outcome lacks"):
        model = selection(mroz.assign(months=12 * mroz.exper), select=select)
    assert "no variable that outcome lacks" in " ".join(str(model.fit(fixed={"rho": 0})).split())


def test_a_constant_mills_ratio_has_no_second_step(mroz):
    with pytest.warns(HsdWarning), pytest.raises(InputError, match="Mills ratio is collinear"):
        selection(mroz, select="inlf ~ 1").fit("twostep")


def test_hours_that_fall_with_the_wage_are_refused(mroz):
    mroz["lwage"] -= 0.04 * mroz.exper
    with pytest.raises(InputError, match=r"no maximum with a positive asking.hours.*\(exper\)"):
        shadow(mroz).fit()
    assert shadow(mroz).fit(fixed={"asking.hours": 0.0005}).converged


@pytest.mark.parametrize("rho", [1, -1])
@pytest.mark.parametrize("seed", range(3))
def test_one_shared_error_puts_rho_on_the_boundary(rho, seed):
    model = selected_model(selected(100, rho, seed))
    with pytest.warns(HsdWarning, match="On the boundary: rho.*may be far too small"):
        fit = model.fit()
    assert (fit.converged, fit.at_boundary) == (True, ("rho",))
    assert fit.params["rho"] == pytest.approx(rho, abs=1e-6)
    assert fit.bse.isna().tolist() == [False] * 6 + [True]
    assert fit.llf > model.fit(fixed={"rho": 0.999 * rho}).llf
    assert fit.test_rho().pvalue < 1e-3
    assert "boundary" in str(fit.summary())


def test_the_caution_goes_with_the_boundary_warning_when_another_follows():
    data = pd.DataFrame(selected(100, 1, seed=0))
    data["lone"] = data.index == data["y"].first_valid_index()
    with pytest.warns(HsdWarning) as caught:
        hsd.HeckmanSelection("y ~ x + lone", "s ~ x + z", data).fit(cov_type="robust")
    boundary, lone = (str(warning.message) for warning in caught)
    assert boundary.startswith("On the boundary")
    assert boundary.endswith("compare method='twostep'.")
    assert lone.endswith("Merge or drop the rare level.")


def test_a_ripple_gives_way_to_the_boundary():
    """In these data the likelihood has a root short of 1, and dips a little before it rises again."""
    for seed in (16, 35, 59):
        model = selected_model(selected(100, 1, seed))
        with pytest.warns(HsdWarning, match="higher maximum.*on the boundary"):
            assert model.fit(start={"rho": 0.97}).params["rho"] < 0.99
        with pytest.warns(HsdWarning, match="On the boundary: rho|another maximum"):
            assert model.fit().at_boundary == ("rho",)


def test_two_steps_report_a_rho_beyond_one():
    with pytest.warns(HsdWarning, match=r"imply rho = 1\.\d+, outside"):
        fit = selected_model(selected(100, 1, seed=6)).fit("twostep")
    assert fit.params["rho"] > 1
    assert (fit.bse > 0).all()
    assert np.linalg.eigvalsh(fit.cov_params())[0] > -1e-15
    assert fit.conf_int().notna().all(axis=None)
    assert fit.simulate(seed=0).query("s == 1").y.notna().all()


@pytest.mark.parametrize("copies", [1, 30], ids=["all rows scanned", "some rows scanned"])
def test_the_textbook_maximum_is_returned_and_the_higher_one_named(mroz, copies):
    data = pd.concat([mroz.assign(kids=mroz.kidslt6 + mroz.kidsge6 > 0)] * copies)
    model = selection(data, "wage ~ exper + expersq + educ + city", "inlf ~ age + I(age**2) + faminc + kids + educ")
    with pytest.warns(HsdWarning, match=r"higher maximum.* rho = 0.9931.*maxima\[0\]"):
        fit = model.fit()
    assert (fit.llf / copies, fit.params["rho"]) == pytest.approx((-1581.258, -0.132), abs=1e-3)  # Greene's, and R's
    assert fit.maxima[0].llf / copies > -1480 and fit.maxima[-1] is fit
    with warnings.catch_warnings(action="ignore", category=HsdWarning):  # rho = 1 is a third maximum, a little lower
        assert model.fit(start={"rho": 0.993}).llf == pytest.approx(fit.maxima[0].llf)


def test_two_steps_take_memory_in_proportion_to_the_rows():
    data = selected(180_000, 0.5, seed=0)
    assert data.s.sum() > 100_000
    tracemalloc.start()
    for options in ({}, {"cov_type": "robust"}):
        selected_model(data).fit("twostep", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80 * 8 * len(data)  # 80 numbers a row, where a square matrix has 100,000


def test_a_row_forty_deviations_out_has_its_exact_weight():
    rng = np.random.default_rng(0)
    x = np.append(rng.normal(size=30_000), 45)
    y = np.append((x[:-1] + rng.normal(size=30_000)).clip(0), 0)
    fit = hsd.Tobit("y ~ x", {"x": x, "y": y}).fit()

    def loss(p):
        latent = norm(p[0] + p[1] * x, p[2])
        return -np.where(y > 0, latent.logpdf(y), latent.logcdf(0)).sum()

    assert -45 * fit.params["x"] / fit.params["sigma"] < -38  # where Phi underflows
    assert fit.llf == pytest.approx(-loss(fit.params.to_numpy()), rel=1e-12)
    assert -minimize(loss, fit.params, method="Nelder-Mead", options={"maxfev": 120}).fun < fit.llf + 1e-8
    assert np.isfinite(fit.bse).all()


def test_a_wrongly_classified_row_leaves_selection_its_exact_optimum():
    data = selected(60_000, 0.3, seed=0)
    data.loc[0, ["z", "s", "y"]] = [-46, True, 1.0]
    model = selected_model(data)
    for fit in (model.fit("twostep"), model.fit()):
        assert fit.params["select.z"] * -46 < -38
        assert np.isfinite(fit.bse).all()
    assert np.abs(model.score(fit.params) * fit.bse).max() < 1e-4


@pytest.mark.parametrize(("build", "start"), [(tobit, None), (selection, None), (shadow, {"rho": 0.0})])
def test_a_fit_that_stops_early_says_so(mroz, build, start):
    with pytest.warns(HsdWarning, match="did not converge"):
        fit = build(mroz).fit(maxiter=1, start=start)
    assert not fit.converged
    assert "NOT CONVERGED" in str(fit.summary())


def test_a_tobit_without_an_error_says_so():
    x = np.linspace(-1, 1, 50)
    with pytest.warns(HsdWarning, match="boundary: sigma|did not converge"):
        hsd.Tobit("y ~ x", {"x": x, "y": x.clip(0)}).fit()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda d: tobit(d, left=5, right=5), "left must lie below right"),
        (lambda d: tobit(d, left=[0]), "left must be a number"),
        (lambda d: tobit(d, "hours ~ 0"), "no regressor"),
        (lambda d: tobit(d.assign(copy=d.hours), "hours ~ copy"), "fit hours exactly"),
        (lambda d: tobit(d.assign(hours=d.hours * 1e200)), "overflow"),
        (lambda d: shadow(d, sample="some"), "sample must be one of"),
        (lambda d: shadow(d, asking="educ + hours"), "hours is explained by the model"),
        (lambda d: shadow(d, asking="lwage ~ educ"), "asking takes regressors only"),
        (lambda d: shadow(d.assign(hours=d.inlf)), "fit hours exactly"),
        (lambda d: shadow(d.assign(hours=d.hours.astype(str))), "hours must hold numbers"),
        (lambda d: selection(d, select="hours ~ educ"), "values other than 0 and 1"),
        (lambda d: selection(d, select="inlf ~ age + lwage"), "lwage is explained by the model"),
        (lambda d: selection(d).fit(method="2sls"), "method must be one of"),
        (lambda d: selection(d).fit("twostep", fixed={"rho": 0}), "cannot hold"),
        (lambda d: selection(d).fit("twostep", cov_type="opg"), "no likelihood"),
        (lambda d: selection(d).fit(fixed={"rho": 1}), "strictly between"),
        (lambda d: tobit(d).fit().predict(kind="mean"), "kind must be one of"),
        (lambda d: tobit(d).fit().simulate(seed=-1), "seed must be"),
        (lambda d: shadow(d).fit().predict(hours=10), "goes with kind='shadow_price'"),
        (lambda d: shadow(d).fit().predict(kind="shadow_price", hours=-1), "negative"),
        (lambda d: shadow(d).fit().elasticities("faminc"), "no variable of the model"),
        (lambda d: shadow(d).fit().participation_table({"educ": [8, 12]}), "two variables"),
        (lambda d: shadow(d, sample="workers").fit().selection_bias(), "ignores selection"),
        (lambda d: shadow(d, sampling_weights="age").fit().test_overidentification(), "sampling weights"),
    ],
)
def test_bad_input_is_named(mroz, attempt, message):
    with pytest.raises(InputError, match=message):
        attempt(mroz)


def test_single_precision_hides_no_collinearity_between_the_equations(mroz):
    data = mroz.assign(a=np.log(mroz.faminc), b=np.log(mroz.age), c=np.log(mroz.faminc / mroz.age))
    frames = data, data.astype(dict.fromkeys("abc", "float32"))
    double, single = (hsd.ShadowPrice("lwage ~ exper + c", "a + b + kidslt6", "hours", own).fit() for own in frames)
    assert single.test_overidentification().df == double.test_overidentification().df
    pd.testing.assert_frame_equal(single.reduced_form(), double.reduced_form(), rtol=1e-4, atol=1e-6)  # the rounding
    with pytest.raises(InputError, match="not identified"):
        hsd.ShadowPrice("lwage ~ educ + a", "educ + b + c", "hours", frames[1])


def test_elasticities_warn_of_a_wage_that_is_not_in_natural_logs(mroz):
    def elasticities(wage):
        return shadow(mroz.assign(wage=np.exp(mroz.lwage)), f"{wage} ~ educ + exper").fit().elasticities()

    for wage in ("np.log(100 * wage)", "I(lwage - 1)", "center(lwage)"):
        pd.testing.assert_frame_equal(elasticities(wage), elasticities("lwage"), rtol=1e-4)  # the optimiser's precision
    for wage in ("np.log10(wage)", "I(100 * lwage)"):
        with pytest.warns(HsdWarning, match="to be its natural logarithm"):
            elasticities(wage)
