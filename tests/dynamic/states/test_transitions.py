"""The four kinds of transitions, against integrals in NumPy and against simulation."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hsd
from state_paths import PANEL, Truth, careers, delta_errors, fitted, model_of, people_of

WITHOUT = "without_state_dependence"
KINDS = ("structural", WITHOUT, "fitted", "observed")
#: Forecasts are ratios of the likelihood's integrals, which aim at this.
EXACT = 1e-6


def by_brute_force(params, data):
    """The structural transitions, those without state dependence, and the fitted ones: kinds by from by to."""
    truth = Truth(params, step=0.5)
    last_states, marginal, forecasts = [], [], []
    for x, states in people_of(data):
        posterior = truth.weights
        if truth.models_first_row:
            posterior = posterior * truth.chances(x, [])[:, states[0]]
        for t in range(1, len(x)):
            after_each = np.array([truth.chances(x, [*states[: t - 1], last]) for last in range(3)])
            last_states.append(states[t - 1])
            marginal.append(truth.weights @ after_each)
            forecasts.append(posterior @ after_each / posterior.sum())
            posterior = posterior * after_each[states[t - 1], :, states[t]]

    follows = np.equal.outer(range(3), last_states)
    by_real_and_supposed = np.array([np.mean(np.array(forecasts)[rows], axis=0) for rows in follows])
    without = follows.mean(axis=1) @ by_real_and_supposed
    return np.array([np.mean(marginal, axis=0), without, by_real_and_supposed[range(3), range(3)]])


@pytest.mark.parametrize("errors", ["iid", "random", "types"])
def test_rates_agree_with_brute_force(errors):
    fit = fitted(errors, "heckman")
    rates = np.array([fit.transitions(kind) for kind in KINDS[:3]])
    assert rates == pytest.approx(by_brute_force(fit.params, careers()), abs=EXACT)


def test_errors_agree_with_differences():
    data = careers().query("id < 40 and t < 4")
    fit = model_of(data, "types").fit(fixed={"school.location[2]": 0.5, "weight[2]": 0.5})
    errors = np.array([fit.transitions(kind, std_error=True)["std_error"] for kind in KINDS[:3]])
    expected = delta_errors(lambda params: by_brute_force(params, data).reshape(3, -1), fit)
    assert errors == pytest.approx(expected, rel=1e-6)  # differences with a step of 1e-5


def test_observed_rates_are_those_of_the_data():
    data = careers()
    expected = pd.crosstab(data.groupby("id")["s"].shift(), data["s"], normalize="index")
    assert fitted().transitions("observed").to_numpy() == pytest.approx(expected.to_numpy())


def test_rates_without_state_dependence_agree_with_simulation():
    """People live through their histories, and in each period also choose after somebody else's last state."""
    fit = fitted("random", "heckman")
    rng = np.random.default_rng(0)
    params = fit.params
    x = np.tile(careers()["x"].to_numpy().reshape(-1, 5), (5, 1))

    def by_state(name):
        return np.array([0, params[f"school.{name}"], params[f"work.{name}"]])

    def choices(utility):
        return (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)

    rho = params["rho_a[school,work]"]
    z = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], len(x))
    effects = np.pad(z, ((0, 0), (1, 0))) * by_state("sigma_a")
    after = np.array([np.zeros(3), by_state("lag(s)[T.school]"), by_state("lag(s)[T.work]")])
    path = [choices(by_state("initial.Intercept") + x[:, :1] * by_state("initial.x") + effects * by_state("theta"))]
    utilities = [by_state("Intercept") + x[:, [t]] * by_state("x") + effects for t in range(1, 5)]
    for utility in utilities:
        path.append(choices(utility + after[path[-1]]))
    last = np.concatenate(path[:-1])
    freed = choices(np.vstack(utilities) + after[rng.permutation(last)])

    person, time = np.indices(x.shape).reshape(2, -1)
    states = pd.Categorical.from_codes(np.transpose(path).ravel(), careers()["s"].cat.categories)
    simulated = pd.DataFrame({"id": person, "t": time, "x": x.ravel(), "s": states})
    at_truth = model_of(simulated, "random", "heckman").fit(fixed=params.iloc[1:].to_dict())
    expected = pd.crosstab(last, freed, normalize="index").to_numpy()
    # Each row of the table rests on 2,000 draws or more, so a share has an error of 0.011 at most.
    assert at_truth.transitions(WITHOUT).to_numpy() == pytest.approx(expected, abs=0.03)
    assert np.abs(at_truth.transitions("fitted").to_numpy() - expected).max() > 0.1


def test_without_a_lag_all_persistence_is_heterogeneity():
    fit = hsd.DynamicLogit("s ~ x", careers().query("id < 150"), **PANEL).fit()
    pd.testing.assert_frame_equal(fit.transitions(WITHOUT), fit.transitions("fitted"), atol=EXACT)
    assert np.ptp(fit.transitions().to_numpy(), axis=0) == pytest.approx(0)


def test_the_limit_on_periods_counts_only_real_ones():
    fit = model_of(careers(people=2, periods=300), "iid", formula="s ~ x").fit()
    pd.testing.assert_frame_equal(fit.transitions(WITHOUT), fit.transitions("fitted"), atol=EXACT)
    too_long = model_of(careers(people=2, periods=1001), "iid", formula="s ~ x").fit()
    with pytest.raises(hsd.InputError, match="A person has 1,001 periods"):
        too_long.transitions(WITHOUT)


def test_any_base_gives_the_same_rates():
    other = model_of(careers(), "iid", base="work").fit()
    for kind in KINDS:
        usual = fitted("iid").transitions(kind)
        np.testing.assert_allclose(other.transitions(kind).loc[usual.index, usual.columns], usual, atol=1e-6)  # 2 fits


def test_an_ordered_probit_gives_the_same_rates_whether_or_not_it_would_sum_over_gaps():
    data = careers().query("id < 80").assign(s=lambda frame: frame["s"].cat.codes)
    options = {"initial": hsd.initial.Heckman("x"), **PANEL}
    restarts, sums = (
        hsd.DynamicOrderedProbit("s ~ lag(s) + x", data, gaps=gaps, **options).fit().transitions(WITHOUT, True)
        for gaps in ("restart", "integrate")
    )
    pd.testing.assert_frame_equal(restarts, sums, atol=1e-4)  # two searches, with different integrals


def test_a_state_that_is_never_a_lag_has_no_transitions():
    data = careers(4).query("s != 'ill' or t == 4")
    with pytest.warns(hsd.DataWarning, match="never ill"):
        fit = model_of(data, "iid").fit()
    for kind in KINDS:
        rates = fit.transitions(kind)
        assert rates.loc["ill"].isna().all()
        assert rates.drop("ill").sum(axis=1).to_numpy() == pytest.approx(1)


def test_two_states_have_a_square_matrix_and_a_figure():
    fit = fitted("random", "heckman", 2)
    rates = fit.transitions()
    assert rates["school"].diff().iloc[-1] == pytest.approx(fit.margeff().loc["lag(s)", "estimate"])
    ax = fit.plot_transitions(Figure().subplots(), kind=WITHOUT)
    assert len(ax.texts) == 4


def test_a_regressor_that_the_last_state_dictates_brings_a_warning():
    data = careers().assign(wage=lambda frame: (frame["s"] == "work") * (1 + frame["x"] ** 2))
    fit = model_of(data, "iid", formula="s ~ lag(s) + lag(wage) + x").fit()
    with pytest.warns(hsd.MethodWarning, match=r"leaves lag\(wage\) as observed"):
        fit.transitions(WITHOUT)
