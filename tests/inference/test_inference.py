"""Profiles, the delta method and tests of hypotheses, against closed forms and statsmodels."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hsd
from every_family import FAMILIES, LIKELIHOODS, SELECTION, TOBIT, TWO_STEPS, each, sample
from hsd.inference.delta import parameter_table
from hsd.inference.estimate import Estimate
from hsd.optimise.links import Correlation
from hsd.optimise.parameters import Scalar

CUT = stats.chi2.ppf(0.95, 1)


@pytest.fixture(scope="module")
def regression():
    """Without censoring a Tobit is least squares, where everything has a closed form."""
    data = sample(4)
    return hsd.Tobit("offered ~ x + w", data, left=None).fit(), smf.ols("offered ~ x + w", data).fit()


def test_profiles_of_a_regression_have_their_closed_forms(regression):
    result, ols = regression
    n, sigma = ols.nobs, np.sqrt(ols.ssr / ols.nobs)
    reach = ols.bse["x"] * np.sqrt(ols.df_resid * np.expm1(CUT / n))

    def excess(value):
        return n * (2 * np.log(value / sigma) + (sigma / value) ** 2 - 1) - CUT

    ends = [optimize.brentq(excess, sigma * far, sigma) for far in (0.1, 10)]
    expected = [ols.params["x"] + np.array([-reach, reach]), ends]
    assert_allclose(result.profile_interval(["x", "sigma"]), expected, atol=1e-5)  # the precision of the search
    curve = result.profile("sigma")
    assert_allclose(2 * (result.llf - curve), excess(curve.index) + CUT, atol=1e-8)
    assert_allclose(2 * (result.llf - curve.iloc[[0, -1]]), stats.chi2.ppf(0.99, 1), atol=1e-3)


@pytest.mark.filterwarnings("ignore:On the boundary. rho_a")
@each(LIKELIHOODS)
def test_the_ends_of_a_profile_interval_are_just_rejected(family):
    name = family.clean.params.index.drop("theta", errors="ignore")[-1]
    for end in family.clean.profile_interval(name).loc[name]:
        held = family.fit(sample(), options={"fixed": {name: end}})
        assert hsd.lr_test(held, family.clean).pvalue == pytest.approx(0.05, abs=1e-4)


def test_an_estimate_on_the_boundary_has_a_profile_interval():
    data = sample().assign(y=lambda data: (data.z.groupby(data.id).rank() + data.x > 3) * 1)
    model = hsd.DynamicProbit("y ~ x", data, entity="id", time="year", errors="random")
    with pytest.warns(hsd.HsdWarning, match="boundary"):
        result = model.fit()
    lower, upper = result.profile_interval("sigma_a").loc["sigma_a"]
    assert lower == 0 and 2 * (result.llf - model.fit(fixed={"sigma_a": upper}).llf) == pytest.approx(CUT, abs=1e-3)
    assert result.profile("sigma_a").is_monotonic_decreasing


def tiny_selection(seed):
    z, u, e = np.random.default_rng(seed).normal(size=(3, 25))
    return hsd.HeckmanSelection("y ~ 1", "s ~ z", {"z": z, "y": u, "s": z + u + 0.8 * e > 0})


def test_an_interval_that_rejects_no_positive_correlation_runs_to_one():
    with pytest.warns(hsd.HsdWarning, match="another maximum"):
        lower, upper = tiny_selection(6).fit().profile_interval("rho").iloc[0]
    assert -1 < lower < 0 and upper == 1


def test_a_profile_that_rises_above_the_fit_says_so():
    with pytest.warns(hsd.HsdWarning, match="higher maximum"):
        result = tiny_selection(2).fit()
    with pytest.warns(hsd.HsdWarning, match="only a local maximum"):
        result.profile_interval("rho")


@pytest.mark.parametrize(
    ("fit", "name", "message"),
    [
        (lambda: TWO_STEPS.clean, "rho", "maximum likelihood"),
        (lambda: TOBIT.clean, "sigm", "Did you mean 'sigma'"),
        (lambda: TOBIT.fit(sample(), options={"fixed": {"x": 0}}), "x", "not estimated"),
        (lambda: TOBIT.fit(sample(), options={"cluster": "id"}), "x", "clusters"),
        (lambda: TOBIT.fit(sample().assign(p=2), sampling_weights="p"), "x", "sampling weights"),
        (
            lambda: hsd.DynamicProbit(
                "works ~ lag(works)", sample(), entity="id", time="year", initial=hsd.initial.Orme("x")
            ).fit(),
            "lag(works)",
            "first stage",
        ),
    ],
)
def test_a_profile_that_would_mislead_is_refused(fit, name, message):
    with pytest.raises(hsd.InputError, match=message):
        fit().profile_interval(name)


def test_the_delta_method_matches_the_analytic_gradient():
    result = SELECTION.clean
    names, (sigma, rho) = ["sigma", "rho"], result.params[["sigma", "rho"]]
    table = result.delta(lambda p: {"lambda": p["sigma"] * p["rho"], "z": np.arctanh(p["rho"])}, alpha=0.1)
    jacobian = np.array([[rho, sigma], [0, 1 / (1 - rho**2)]])
    errors = np.sqrt(np.diag(jacobian @ result.cov_params().loc[names, names].to_numpy() @ jacobian.T))
    assert list(table.index) == ["lambda", "z"]
    assert_allclose(table["std_error"], errors, rtol=1e-7)  # central differences
    assert_allclose(table["upper"] - table["estimate"], stats.norm.ppf(0.95) * errors, rtol=1e-7)
    assert_allclose(result.delta(lambda p: p)["std_error"], result.bse, rtol=1e-7)


def test_the_delta_method_gives_no_error_for_a_function_of_what_is_on_the_boundary():
    data = sample().assign(y=lambda data: (data.z.groupby(data.id).rank() + data.x > 3) * 1)
    with pytest.warns(hsd.HsdWarning, match="boundary"):
        result = hsd.DynamicProbit("y ~ x", data, entity="id", time="year", errors="random").fit()
    errors = result.delta(lambda p: [p["sigma_a"] ** 2, 2 * p["x"]])["std_error"]
    assert np.isnan(errors[0]) and errors[1] == pytest.approx(2 * result.bse["x"])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("x = 0.5", "x = 0.5"),
        (["x", "w"], "x = 0, w = 0"),
        ({"x": -1e-3}, "x = -0.001"),
        ("-x = 2 * w - 1e-1", "x + 2 * w = 0.1"),
        ("x = w, w = 0, x = 0", "x = 0, w = 0"),
        (np.array([[0, 1, -1, 0]]), "x = w"),
        ((np.array([[0, 1, -1, 0]]), [0.2]), "x - w = 0.2"),
    ],
)
def test_wald_tests_match_statsmodels(regression, ours, theirs):
    result, ols = regression
    expected = ols.wald_test(theirs, cov_p=ols.cov_params() * ols.df_resid / ols.nobs, use_f=False, scalar=True)
    test = result.wald_test(ours)
    assert (test.statistic, test.pvalue) == pytest.approx((expected.statistic, expected.pvalue), rel=1e-4)


@pytest.mark.parametrize("hypotheses", ["y = 0", "x * w = 0", "x = 0, x = 1", "", [], 3, None, {"x": "a"}, [[1, 0]]])
def test_a_bad_hypothesis_is_an_input_error(regression, hypotheses):
    with pytest.raises(hsd.InputError):
        regression[0].wald_test(hypotheses)


def test_the_likelihood_ratio_and_criteria_match_statsmodels(regression):
    result, ols = regression
    data = sample(4)
    small = hsd.Tobit("offered ~ 1", data, left=None).fit()
    test = hsd.lr_test(small, result)
    assert (test.statistic, test.pvalue, test.df) == pytest.approx(
        ols.compare_lr_test(smf.ols("offered ~ 1", data).fit())
    )
    assert (result.aic, result.bic) == pytest.approx((ols.aic + 2, ols.bic + np.log(20)))  # statsmodels omits sigma
    for first, second, message in [
        (result, small, "smaller model first"),
        (hsd.Tobit("offered ~ 1", data[1:], left=None).fit(), result, "different samples"),
        (hsd.Tobit("z ~ 1", data, left=None).fit(), result, "different outcomes"),
        (TWO_STEPS.clean, result, "maximum likelihood"),
        (small.model, result, "fit()"),
    ]:
        with pytest.raises(hsd.InputError, match=message):
            hsd.lr_test(first, second)


@pytest.mark.parametrize("options", [{"cov_type": "robust"}, {"cluster": "id"}])
def test_sandwiches_match_statsmodels(options):
    data = sample(30)
    groups = data.id if "cluster" in options else data.index
    keywords = {"groups": np.asarray(groups), "use_correction": False}
    ols = smf.ols("offered ~ x + w", data).fit(cov_type="cluster", cov_kwds=keywords)
    result = hsd.Tobit("offered ~ x + w", data, left=None).fit(**options)
    assert_allclose(result.bse[:3], ols.bse * np.sqrt(groups.nunique() / (groups.nunique() - 1)), rtol=1e-5)


def test_effects_follow_a_variable_through_its_terms():
    data = sample(30).assign(kids=lambda data: (data.z > 0) * 1)
    formula = "offered ~ x * kids + I(x**2) + group + I(w > 0)"
    result = hsd.Tobit(formula, data, left=None).fit()
    p, effects = result.params, result.margeff("latent")

    def slope(p):
        return p["x"] + p["x:kids"] * data.kids.mean() + 2 * p["I(x ** 2)"] * data.x.mean()

    expected = {"x": slope(p), "kids": p["kids"] + p["x:kids"] * data.x.mean(), "I(w > 0)": p["I(w > 0)"]}
    expected |= p.filter(like="group").to_dict()
    assert effects["estimate"].to_dict() == pytest.approx(expected, rel=1e-5)  # one-sided at the extremes of x
    assert effects.loc["x", "std_error"] == pytest.approx(result.delta(slope)["std_error"][0], rel=1e-5)
    held = result.margeff("latent", variables="kids", at={"x": [0, 2]})["estimate"]
    assert_allclose(held, [p["kids"], p["kids"] + 2 * p["x:kids"]])


@each(FAMILIES)
def test_results_cannot_be_changed_and_survive_a_pickle(family):
    result, text = family.clean, str(family.clean)
    with pytest.raises(AttributeError, match="cannot be changed"):
        result.llf = 0
    for part in (result.params, result.bse, result.cov_params(), result.sample):
        part.iloc[:] = 0
    assert str(result) == str(pickle.loads(pickle.dumps(result))) == text


@pytest.mark.parametrize(
    ("rho", "std_error", "is_tested"),
    [(-0.9997, 0.014, False), (0.95, 0.2, False), (0.95, 0.02, True), (0.7, 0.3, True)],
)
def test_a_correlation_next_to_its_edge_has_no_z_test_that_its_interval_contradicts(rho, std_error, is_tested):
    scalar = Scalar("Errors", "rho", Correlation())
    estimate = Estimate(("rho",), np.array([rho]), np.array([[std_error]]), {}, "", "oim", "", {}, [scalar])
    row = parameter_table(estimate).loc["rho"]
    assert row[["z", "pvalue"]].notna().all() == is_tested
    assert row["std_error"] == std_error
