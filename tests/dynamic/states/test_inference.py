"""Tests, profiles, standard errors and resampling of a logit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import chi2

import hsd
from state_paths import PANEL, careers, fitted, model_of

RHO = "rho_a[school,work]"
#: A fit stops within 1e-5 standard errors of its top, and its log-likelihood is integrated to 1e-4.
SAME_LLF = 2e-4


def fit_of(errors="random", initial="exogenous", fixed=None, data=None, **options):
    return model_of(careers() if data is None else data, errors, initial, **options).fit(fixed=fixed)


def mixture(test):
    """The p-value from an even mixture of chi-squares with the test's degrees of freedom and one fewer."""
    fewer = chi2.sf(test.statistic, test.df - 1) if test.df > 1 else 0
    return (chi2.sf(test.statistic, test.df) + fewer) / 2


# Likelihood-ratio tests. A warning that is not expected fails the test.


@pytest.mark.parametrize("base", ["home", "work"])
def test_nested_formulas_give_the_ratio_of_statsmodels_under_any_base(base):
    data = careers().assign(z=lambda frame: frame["x"] ** 2)
    test = hsd.lr_test(fit_of("iid", formula="s ~ x", base=base), fit_of("iid", data=data, formula="s ~ x + z"))
    short, long = (
        sm.MNLogit(data["s"].cat.codes, sm.add_constant(data[names])).fit(disp=False) for names in (["x"], ["x", "z"])
    )
    assert test.distribution == "chi2(2)"
    assert_allclose(test.statistic, 2 * (long.llf - short.llf), atol=SAME_LLF)


@pytest.mark.parametrize("errors", ["random", "types"])
@pytest.mark.parametrize("initial", ["exogenous", "wooldridge"])
def test_another_base_is_the_same_model(errors, initial):
    data = careers().assign(z=lambda frame: frame["id"] % 2)
    full = fit_of(errors, initial, data=data, formula="s ~ lag(s) + x + z")
    same, other = (hsd.lr_test(fit_of(errors, initial, base=base), full) for base in ("home", "work"))
    assert other.distribution == same.distribution == "chi2(2)"
    assert_allclose(other.statistic, same.statistic, atol=2 * SAME_LLF)


def test_under_heckmans_method_another_base_is_another_model():
    full = fitted("random", "heckman")
    no_slopes = {"school.x": 0, "work.x": 0}
    assert hsd.lr_test(fit_of("random", "heckman", no_slopes), full).df == 2
    with pytest.warns(hsd.MethodWarning, match="not nested.*effects against another base"):
        hsd.lr_test(fit_of("random", "heckman", {"home.x": 0, "work.x": 0}, base="school"), full)


def test_held_coefficients_are_judged_by_the_log_odds_that_they_give():
    # Without x between school and home, whichever is the base. Between school and work is another restriction.
    full = fit_of("iid", fixed={"school.x": 0})
    assert hsd.lr_test(fit_of("iid", fixed={"home.x": 0, "work.x": 0.5}, base="school"), full).df == 1
    with pytest.warns(hsd.MethodWarning, match="not nested"):
        hsd.lr_test(fit_of("iid", fixed={"work.x": 0, "work.Intercept": 0}, base="school"), full)
    with pytest.warns(hsd.MethodWarning, match="not nested"):
        hsd.lr_test(fit_of("iid", fixed={"school.x": 0.3, "work.x": 0}), full)


def test_other_regressors_and_other_families_are_not_nested():
    data = careers().assign(z=lambda frame: frame["id"] % 2, y=lambda frame: frame["s"] == "work")
    probit = hsd.DynamicProbit("y ~ x", data, **PANEL).fit()
    pairs = [
        (fit_of("iid", data=data, formula="s ~ z"), fit_of(formula="s ~ x")),
        (fit_of("types", data=data, formula="s ~ z"), fit_of(data=data, formula="s ~ z + x")),
        (fit_of("iid", data=data, formula="y ~ x"), probit),
    ]
    for restricted, full in pairs:
        with pytest.warns(hsd.MethodWarning) as caught:
            hsd.lr_test(restricted, full)
        assert "not nested" in str(caught[0].message)


@pytest.mark.parametrize(("fixed", "df"), [({RHO: 1}, 1), ({"work.sigma_a": 0}, 2), ({"work.sigma_a": 0, RHO: 1}, 2)])
def test_one_edge_of_the_covariance_gives_a_mixture(fixed, df):
    test = hsd.lr_test(fit_of(fixed=fixed), fitted("random"))
    assert test.df == df
    assert_allclose(test.pvalue, mixture(test), rtol=1e-10)  # one formula


def test_a_correlation_of_zero_is_no_edge():
    assert hsd.lr_test(fit_of(fixed={RHO: 0}), fitted("random")).distribution == "chi2(1)"


@pytest.mark.parametrize("base", ["home", "work"])
@pytest.mark.parametrize(("fixed", "df"), [(None, 3), ({RHO: 0.5}, 2)])
def test_no_effects_against_several_is_said_to_be_conservative(base, fixed, df):
    test = hsd.lr_test(fit_of("iid", base=base), fit_of(fixed=fixed))
    assert str(test).startswith(f"Conservative likelihood-ratio test: chi2({df})")


def test_what_is_only_a_guide_is_said_to_be():
    with pytest.warns(hsd.MethodWarning, match=r"^school.theta, work.theta have no effect under the null"):
        hsd.lr_test(fitted("iid", "heckman"), fitted("random", "heckman"))
    with pytest.warns(hsd.MethodWarning, match="number of mass points"):
        hsd.lr_test(fitted("iid"), fitted("types"))
    with pytest.warns(hsd.MethodWarning, match="Give both the same base="):
        hsd.lr_test(fit_of(fixed={"home.sigma_a": 0}, base="work"), fitted("random"))


# Profiles


@pytest.mark.parametrize("name", ["work.x", "school.sigma_a", RHO, "work.theta"])
def test_a_ratio_test_just_rejects_the_ends_of_a_profile_interval(name):
    fit = fitted("random", "heckman")
    for end in fit.profile_interval(name).loc[name]:
        statistic = 2 * (fit.llf - fit.model.fit(fixed={name: end}).llf)
        assert_allclose(statistic, chi2.isf(0.05, 1), atol=10 * SAME_LLF)  # an end is also off by 1e-5 errors


@pytest.mark.filterwarnings("ignore:On the boundary")
def test_a_profile_reaches_the_edge_of_a_correlation():
    fit = fit_of(data=careers().query("id < 60"))
    assert fit.profile_interval(RHO).loc[RHO, "upper"] == 1
    ax = hsd.plot.profile(fit, RHO, [-0.5, 0, 0.5, 1], ax=Figure().subplots())
    assert ax.get_xlabel() == RHO


def test_an_interval_ends_beyond_a_maximum_with_a_tiny_standard_error():
    # The location is near 0, and so has a rival maximum at the limit of theta, beside which it can hardly move.
    fit = fitted("types", "heckman")
    name = "school.location[2]"
    ends = fit.profile_interval(name).loc[name]
    assert_allclose(2 * (fit.llf - fit.profile(name, ends)), chi2.isf(0.05, 1), atol=0.01)  # a rival may be higher


# Standard errors and weights


@pytest.mark.parametrize("options", [{"cov_type": "opg"}, {"cov_type": "robust"}, {"cluster": "town"}], ids=str)
def test_standard_errors_from_the_scores_of_statsmodels(options):
    data = careers().assign(town=lambda frame: frame["id"] // 5)
    fit = model_of(data, "iid", formula="s ~ x").fit(**options)
    peer = sm.MNLogit(data["s"].cat.codes.to_numpy(), sm.add_constant(data["x"].to_numpy()))
    params = fit.params.to_numpy()
    scores = pd.DataFrame(peer.score_obs(params)).groupby(data[options.get("cluster", "id")]).sum().to_numpy()
    bread = np.linalg.inv(peer.hessian(params))
    expected = bread @ scores.T @ scores @ bread * len(scores) / (len(scores) - 1)
    if options == {"cov_type": "opg"}:
        expected = np.linalg.inv(scores.T @ scores)
    assert_allclose(fit.cov_params(), expected, rtol=1e-6, atol=1e-10)  # both Hessians are analytic


def test_all_kinds_of_errors_agree_roughly_where_the_model_is_right():
    model = model_of(careers(), "random", "heckman")
    usual = model.fit().bse
    for cov_type in ("opg", "robust"):
        # With 400 people, two estimates of one standard error differ by about a tenth.
        assert_allclose(model.fit(cov_type=cov_type).bse, usual, rtol=0.35)


# Resampling


def with_rare_state(name):
    """Only two people have this state, so that one resample in seven lacks it."""
    data = careers().query("id < 150").astype({"s": str})
    return data.assign(s=data["s"].mask((data["id"] < 2) & (data["t"] > 1), name))


@pytest.mark.parametrize(("rare", "base"), [("away", None), ("away", "away"), ("zoo", None)])
def test_a_resample_without_a_rare_state_fails(rare, base):
    fit = fit_of("iid", data=with_rare_state(rare), formula="s ~ 1", base=base)
    with pytest.warns(hsd.HsdWarning) as caught:
        draws = fit.bootstrap(30).replications
    assert "replications failed" in str(caught[0].message) and 15 < len(draws) < 30
    # The rare state's share is from a half to four times what it was. Against another base, odds would be 40 times off.
    assert (draws - fit.params).abs().max().max() < 1.5


def test_a_resample_in_which_nobody_begins_in_some_state_fails():
    data = careers().query("id < 150")
    begins_at_work = (data["t"] == 0) & (data["s"] == "work")
    is_moved = begins_at_work & (begins_at_work.cumsum() > 2)
    data = data.assign(s=data["s"].mask(is_moved, "home"))
    fit = hsd.DynamicLogit("s ~ lag(s)", data, errors="iid", initial=hsd.initial.Heckman(), **PANEL).fit()
    with pytest.warns(hsd.HsdWarning) as caught:
        draws = fit.bootstrap(30).replications
    assert "cannot estimate work.initial.Intercept" in str(caught[0].message)
    assert draws["work.initial.Intercept"].min() > -np.log(150)  # the odds of one person against all others


@pytest.mark.slow
def test_workers_give_the_same_bootstrap():
    fit = fit_of(base="work")
    assert_frame_equal(fit.bootstrap(4, n_jobs=2).replications, fit.bootstrap(4).replications, check_exact=True)


def test_mass_points_keep_their_numbers_in_a_bootstrap():
    """A fit numbers the types by the first state, and here they differ only in the second."""
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(300), 6)
    utility = rng.gumbel(size=(len(person), 3))
    utility[:, 2] += np.where(person % 3, -1.0, 2.0)
    data = {"id": person, "s": utility.argmax(axis=1)}
    fit = hsd.DynamicLogit("s ~ 1", data, entity="id", errors=hsd.MassPoints(2)).fit()
    resampled = fit.bootstrap(25)
    assert resampled.replications["1.location[2]"].min() < 0 < resampled.replications["1.location[2]"].max()
    # An error from 25 replications is off by a seventh. Trading numbers would make some ten times as large.
    assert_allclose(resampled.bse, fit.bse, rtol=0.5)


def test_monte_carlo_finds_the_truth_by_prefixed_names():
    def experiment(rng):
        person = np.repeat(np.arange(150), 5)
        x = rng.normal(size=len(person))
        utility = rng.normal(size=(150, 3))[person] + np.outer(x, [0, 0.5, 1]) + rng.gumbel(size=(len(x), 3))
        return hsd.DynamicLogit("s ~ x", {"id": person, "x": x, "s": utility.argmax(axis=1)}, entity="id").fit()

    truth = {"1.x": 0.5, "2.x": 1, "2.sigma_a": np.sqrt(2), "rho_a[1, 2]": 0.5}
    table = hsd.monte_carlo(experiment, truth, reps=20).as_frame()
    assert (table["bias"].abs() < 3.5 * table["bias_std_error"]).all()  # fails once in a hundred seeds


def test_monte_carlo_warns_if_the_base_changes():
    data = with_rare_state("away")

    def experiment(rng):
        return fit_of("iid", data=data[data["id"] >= 2 * rng.integers(2)], formula="s ~ 1")

    with pytest.warns(hsd.MethodWarning, match="base state differs between replications.*Give the model base="):
        hsd.monte_carlo(experiment, {"work.Intercept": 0}, reps=6)
