"""A logit's average effects and margins, against statsmodels, and against integrals and differences in NumPy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure

import hsd
from state_paths import ERRORS, PANEL, Truth, careers, delta_errors, fitted, model_of, people_of

#: A mean of probabilities is good to 1e-8, and the difference that checks a slope to as much again.
EXACT = 2e-8
#: The differences of differences behind the errors of a slope round at 1e-16 / (1e-4 * 1e-5), on errors of 0.01.
ERRORS_AGREE = 1e-4


def test_pooled_effects_agree_with_statsmodels():
    data = careers(4).assign(z=np.random.default_rng(0).normal(size=2000))
    effects = hsd.DynamicLogit("s ~ x + z", data, errors="iid", **PANEL).fit().margeff()
    theirs = sm.MNLogit(data["s"].cat.codes, sm.add_constant(data[["x", "z"]])).fit(disp=False).get_margeff()
    # Both searches stop within about 1e-6 of the maximum.
    assert effects["estimate"].to_numpy() == pytest.approx(theirs.margeff.ravel(), abs=1e-6)
    assert effects["std_error"].to_numpy() == pytest.approx(theirs.margeff_se.ravel(), rel=1e-4)


@pytest.mark.parametrize(("errors", "state_count"), [*((errors, 3) for errors in ERRORS), ("random", 2)])
def test_effects_and_their_errors_agree_with_brute_force(errors, state_count):
    fit = fitted(errors, "heckman", state_count)
    data = careers(state_count).query("id == 0 and t < 3")
    ((x, states),) = people_of(data)

    def effects(params):
        truth = Truth(params, state_count, step=0.25)

        def mean(last=None, shift=0.0):
            pasts = [[*states[: t - 1], states[t - 1] if last is None else last] for t in (1, 2)]
            return np.mean([truth.weights @ truth.chances(x + shift, past) for past in pasts], axis=0)

        contrasts = [mean(last) - mean(0) for last in range(1, state_count)]
        table = np.array([*contrasts, (mean(shift=1e-4) - mean(shift=-1e-4)) / 2e-4])
        return (table if state_count > 2 else table[:, 1]).ravel()

    frame = fit.margeff(data=data)
    assert frame["estimate"].to_numpy() == pytest.approx(effects(fit.params), abs=EXACT)
    assert frame["std_error"].to_numpy() == pytest.approx(delta_errors(effects, fit), rel=ERRORS_AGREE)


def test_effects_sum_to_zero_over_four_states_and_are_differences_of_margins():
    data = careers(4).query("id < 60")
    held = {name: 0.5 for name in model_of(data).exog_names if "_a" in name}
    fit = model_of(data).fit(fixed=held)
    effects = fit.margeff(over="t", change={"x": (0, 1)}, data=data)["estimate"]
    assert effects.index.names == ["t", "variable", "s"]
    assert effects.groupby(["t", "variable"]).sum().to_numpy() == pytest.approx(0, abs=1e-14)  # rounding
    margins = fit.margins(at={"x": [0, 1]}, over="t", data=data)["estimate"].to_numpy().reshape(4, 2, 4)
    assert effects.to_numpy().reshape(4, -1, 4)[:, -1] == pytest.approx(margins[:, 1] - margins[:, 0], abs=1e-14)


def test_setting_the_lag_to_one_state_clears_the_others():
    fit = fitted("random", "wooldridge")
    truth = Truth(fit.params, step=0.25)
    data = careers().query("id < 4")
    chances = [truth.chances(x, [*s[:t], 2]) for x, s in people_of(data) for t in range(1, 4)]
    margins = fit.margins(at={"lag(s)": "work"}, data=data.assign(is_late=data["t"] > 1), over="is_late")
    assert margins.loc[True, "estimate"].to_numpy() == pytest.approx(truth.weights @ np.mean(chances, 0), abs=EXACT)


def test_any_base_gives_the_same_slopes():
    usual = fitted("random", "wooldridge").margeff(variables="x")
    other = model_of(careers(), "random", "wooldridge", base="work").fit().margeff(variables="x")
    columns = ["estimate", "std_error"]
    pd.testing.assert_frame_equal(other.loc[usual.index, columns], usual[columns], atol=1e-5)  # two searches


def test_a_correlation_on_the_boundary_leaves_errors_that_agree_with_differences():
    fit = model_of(careers()).fit(fixed={"rho_a[school,work]": 1.0})
    data = careers().query("id == 0 and t < 2")
    ((x, states),) = people_of(data)

    def margins(params):
        truth = Truth(params, step=0.25)
        return truth.weights @ truth.chances(x, states[:1])

    frame = fit.margins(data=data)
    assert frame["estimate"].to_numpy() == pytest.approx(margins(fit.params), abs=EXACT)
    assert frame["std_error"].to_numpy() == pytest.approx(delta_errors(margins, fit), rel=ERRORS_AGREE)


def test_an_effect_held_at_zero_leaves_finite_errors():
    fit = model_of(careers()).fit(fixed={"school.sigma_a": 0.0})
    assert (fit.margeff()["std_error"] > 0).all()


def test_two_states_stand_beside_a_probit():
    data = careers(2).assign(s=lambda frame: frame["s"].cat.codes)
    logit = model_of(data).fit()
    probit = hsd.DynamicProbit("s ~ lag(s) + x", data, initial="exogenous", **PANEL).fit()
    # The two links differ by up to 0.01 in a probability.
    pd.testing.assert_series_equal(logit.margeff()["estimate"], probit.margeff()["estimate"], atol=0.01)
    assert logit.margeff().attrs == probit.margeff().attrs
    assert "probability that s = 1" in str(hsd.compare([logit, probit], effects=True))


def test_the_caveat_on_traits_reaches_every_state():
    data = careers().assign(educ=lambda frame: frame["id"] % 5)
    fit = model_of(data, "iid", "wooldridge", "s ~ lag(s) + x + educ").fit()
    assert "school.educ, work.educ are net of the first outcome" in " ".join(str(fit.summary()).split())
    with pytest.warns(hsd.MethodWarning, match="educ"):
        fit.margeff()


def test_figures_and_tests_of_effects_come_by_state():
    fit = fitted()
    ax = hsd.plot.effects(fit.margins(at={"x": [-1, 0, 1]}), ax=Figure().subplots())
    assert ax.get_ylabel() == "Probability of each state of s"
    assert len(ax.get_legend().get_texts()) == 3
    hsd.plot.coefficients(fit, effects=True, ax=Figure().subplots())
    assert len(fit.test_equal_effects(at={"x": [0, 1]}, variables="lag(s)")) == 2 * 3
