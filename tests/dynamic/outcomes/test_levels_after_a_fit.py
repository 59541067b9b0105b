"""Predictions, effects, transitions, responses and draws of the ordered probit, against sums over paths."""

import functools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import ndtr
from scipy.stats import chisquare

import hsd
from outcome_panels import GENZ, POINTS, Process, delta_errors, holed, model, panel, records, some_values

LEVELS = range(4)
LABELS = ["poor", "fair", "good", "best"]
CASES = ["random", "random+ar1", "random+ma1", "factor", POINTS]


@functools.cache
def held(errors):
    """Heckman's method over three periods, at given parameters."""
    data = panel("ordered", 30, 3, seed=1)
    built = model("ordered", data, errors=errors, initial=hsd.initial.Heckman("z"), variances="free")
    params = dict(some_values(built))
    return data, built.fit(fixed=params), Process(params, "modelled", opening=1)


@functools.cache
def fitted(initial="start"):
    return model("ordered", initial=hsd.initial.Wooldridge() if initial == "Wooldridge" else initial).fit()


@functools.cache
def labelled():
    data = panel("ordered")
    return model("ordered", data.assign(y=pd.Categorical.from_codes(data.y, LABELS, ordered=True))).fit()


def accuracy(errors):
    return 1e-3 if errors in GENZ else 2e-6  # Genz's method aims at 3e-4, and the others at 1e-6


def with_level(person, time, level, unseen=(), last=None):
    """Her rows up to that time, or to the `last`."""
    outcomes = dict.fromkeys(unseen, np.nan) | {time: level}
    return {t: row | {"y": outcomes.get(t, row["y"])} for t, row in person.items() if t <= (last or time)}


def shares(values):
    return np.array(values) / np.sum(values)


def marginal(params, data, last, x=0):
    """By row and level, under a random effect."""
    index = params["x"] * (data.x + x) + np.array([0, *params.filter(like="lag")])[last]
    index += np.array([0, *params.filter(like="first")])[data.get("first", 0)]
    cuts = np.array([-np.inf, *params.filter(like="cut"), np.inf])
    return np.diff(ndtr((cuts - index.to_numpy()[:, None]) / np.hypot(1, params["sigma_a"])))


def pairs(first=False):
    data = panel("ordered")
    data = data.assign(last=data.groupby("id").y.shift(fill_value=0), first=data.groupby("id").y.transform("first"))
    return data[data.t > 0].assign(first=lambda rows: rows["first"] * first)


@pytest.mark.parametrize("errors", CASES, ids=str)
def test_predictions(errors):
    data, fit, process = held(errors)
    few = records(data[data.id < 4])
    for kind in ("marginal", "conditional"):
        expected = [
            shares([process.probability(with_level(p, t, k), range(t * (kind == "marginal"))) for k in LEVELS])
            for p in few
            for t in p
        ]
        assert_allclose(fit.predict(data[data.id < 4], kind), expected, atol=accuracy(errors))
    assert_allclose(fit.predict(kind="index")[:12], [row[2] for p in few for row in process.equations(p)], atol=1e-12)


@pytest.mark.parametrize("errors", CASES, ids=str)
def test_the_response_is_a_sum_over_paths(errors):
    data, fit, process = held(errors)
    found = fit.response({0: 3}, {0: 1}, data=(few := data[data.id < 2]))
    for column, level in (("forced", 3), ("baseline", 1)):
        people = [with_level(person, 0, level, last=2) for person in records(few)]
        expected = [
            np.mean([process.summed(with_level(p, t, k, range(1, t)), ignored=[0]) for p in people])
            for t in (1, 2)
            for k in LEVELS
        ]
        assert_allclose(found[column], [*np.eye(4)[level], *expected], atol=accuracy(errors))


@pytest.mark.parametrize("errors", CASES, ids=str)
def test_simulated_paths_have_the_models_probabilities(errors):
    data, fit, process = held(errors)
    one, count = data.query("id == 0 and t < 2"), 20_000
    drawn = fit.simulate(one.iloc[[0, 1] * count].assign(id=np.repeat(np.arange(count), 2)), seed=0)
    (person,), paths = records(one), drawn.y.to_numpy().reshape(-1, 2) @ [4, 1]
    expected = [process.probability(with_level(with_level(person, 0, j, last=1), 1, k)) for j in LEVELS for k in LEVELS]
    assert chisquare(np.bincount(paths), count * shares(expected)).pvalue > 1e-3


@pytest.mark.parametrize("errors", ["random", "random+ar1"])
def test_predictions_and_responses_sum_over_unseen_levels(errors):
    data = panel("ordered", 30, 3, seed=1)
    data = data.assign(y=data.y.mask((data.t == 1) & (data.id < 2)))
    built = model("ordered", data, errors=errors, gaps="integrate")
    fit, process = built.fit(fixed=(params := dict(some_values(built)))), Process(params)
    person, one = records(data)[0], data[data.id == 0]
    smoothed = shares([process.summed(with_level(person, 1, k, last=2)) for k in LEVELS])
    assert_allclose(fit.predict(kind="smoothed")[:2], [np.eye(4)[int(person[0]["y"])], smoothed], atol=2e-6)
    forecast = shares([process.summed(with_level(person, 2, k)) for k in LEVELS])
    assert_allclose(fit.predict(one, "conditional").iloc[2], forecast, atol=2e-6)
    forced = [process.summed(with_level(with_level(person, 0, 3, last=2), 2, k), ignored=[0]) for k in LEVELS]
    assert_allclose(fit.response({0: 3}, data=one).loc[2, "forced"], forced, atol=2e-6)


@pytest.mark.filterwarnings("ignore:.*regressors that move in them")
def test_draws_in_equilibrium_have_the_predicted_shares():
    data = holed(panel("ordered"), whole=1)
    built = model("ordered", data, errors="random+ar1", initial=hsd.initial.Exact())
    fit, one = built.fit(fixed=dict(some_values(built))), data.iloc[:1]
    drawn = fit.simulate(one.iloc[[0] * 5000].assign(id=np.arange(5000)), seed=0)
    assert chisquare(np.bincount(drawn.y), 5000 * shares(fit.predict(one).iloc[0])).pvalue > 1e-3


def test_standard_errors_of_predictions_and_responses():
    fit, one = fitted(), panel("ordered").query("id == 0 and t < 2")
    (person,) = records(one)

    def forecast(params):
        return shares([Process(dict(params)).probability(with_level(person, 1, k)) for k in LEVELS])

    def effect(params):
        high, low = (marginal(params, one[1:], last) for last in (3, 0))
        return (high - low)[0]

    for found, function in [
        (fit.predict(one, "conditional", True)[4:], forecast),
        (fit.predict(one, std_error=True)[4:], lambda params: marginal(params, one[1:], person[0]["y"])[0]),
        (fit.response({0: 3}, {0: 0}, data=one)[4:], effect),
    ]:
        assert_allclose(found["std_error"], delta_errors(function, fit), rtol=1e-4)


def test_a_simulated_response_is_the_exact_one():
    exact, drawn = (fitted().response({1: 3}, {1: 0}, draws=draws) for draws in (None, 20_000))
    assert_allclose(drawn["estimate"], exact["estimate"], atol=0.012)  # four errors of a share in 20,000 draws
    assert_allclose(drawn["std_error"], exact["std_error"], rtol=0.1, atol=0.002)


@pytest.mark.parametrize("initial", ["exogenous", "Wooldridge"])
def test_effects_and_structural_transitions(initial):
    fit, rows = fitted(initial), pairs(initial == "Wooldridge")

    def matrix(params):
        return np.array([marginal(params, rows, last).mean(axis=0) for last in LEVELS])

    def effects(params):
        high, low = (marginal(params, rows, rows["last"], x).mean(axis=0) for x in (1e-3, -1e-3))
        return np.vstack([matrix(params)[1:] - matrix(params)[0], (high - low) / 2e-3])

    for found, function in ((fit.transitions(std_error=True), matrix), (fit.margeff(), effects)):
        assert_allclose(found["estimate"], function(fit.params).ravel(), atol=1e-7)
        assert_allclose(found["std_error"], delta_errors(function, fit).ravel(), rtol=1e-4)
    assert_allclose(fit.transitions(), matrix(fit.params))


def test_observed_and_fitted_transitions():
    fit, rows = fitted(), pairs()
    assert_allclose(fit.transitions("observed"), rates := pd.crosstab(rows["last"], rows.y, normalize="index"))
    forecasts = fit.predict(kind="conditional").loc[rows.index]
    assert_allclose(fit.transitions("fitted"), forecasts.groupby(rows["last"]).mean())
    after = rows[rows["last"] == 3]
    influence = ((after.y == 2) - rates.loc[3, 2]).groupby(after.id).sum() / len(after)
    found = fit.transitions("observed", True).loc[(3, 2), "std_error"]
    assert found == pytest.approx(np.linalg.norm(influence), rel=0.01)  # up to the factor for 150 clusters


def test_without_gaps_summing_over_them_changes_no_transition():
    summed = model("ordered", gaps="integrate").fit()
    for kind in ("structural", "fitted", "observed"):
        assert_allclose(summed.transitions(kind, True), fitted().transitions(kind, True), rtol=2e-3)


def test_without_state_dependence_only_heterogeneity_makes_levels_last():
    fit = model("ordered", formula="y ~ x").fit()
    assert_allclose(np.ptp(fit.transitions(), axis=0), 0, atol=1e-12)
    assert fit.transitions("fitted").loc[3, 3] > fit.transitions().loc[3, 3] + 0.1


def test_everything_is_in_the_levels_order_and_under_their_labels():
    fit, plain = labelled(), fitted()
    assert list(fit.params.index[:6]) == ["cut[1]", "cut[2]", "cut[3]", *(f"lag(y)[T.{own}]" for own in LABELS[1:])]
    assert list(fit.predict().columns) == list(fit.transitions().index) == list(fit.transitions().columns) == LABELS
    for own, other in [
        (fit.margeff(), plain.margeff()),
        (fit.margeff(at={"lag(y)": "good"}), plain.margeff(at={"lag(y)": 2})),
        (fit.predict(std_error=True), plain.predict(std_error=True)),
        (fit.response({2: "best"}), plain.response({2: 3})),
    ]:
        assert list(own.index.get_level_values("y")) == LABELS * (len(own) // 4)
        assert_allclose(own, other)
    drawn = fit.simulate(seed=0, force={1: "good"}).y
    assert drawn.dtype == pd.CategoricalDtype(LABELS, ordered=True)
    assert list(drawn.cat.codes) == list(plain.simulate(seed=0, force={1: 2}).y)
    assert "poor < fair < good < best" in str(fit)


def test_plots_show_the_numbers_and_the_labels():
    fit = labelled()
    ax = fit.plot_transitions(Figure().subplots(), kind="observed")
    assert_allclose(ax.images[0].get_array(), fit.transitions("observed"))
    assert [tick.get_text() for tick in ax.get_xticklabels()] == LABELS
    ax, response = fit.plot_response({2: "best"}, ax=Figure().subplots()), fit.response({2: "best"})
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    for level in LABELS:
        assert_allclose(lines[level], response["estimate"].xs(level, level="y"))
    assert_allclose(fit.plot_correlation(Figure().subplots()).lines[0].get_ydata(), fit.error_correlation().loc[0, 1])
