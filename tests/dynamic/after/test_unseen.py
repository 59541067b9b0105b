"""What follows a fit that sums over unseen outcomes, against sums over every path and against simulation."""

import functools
import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from scipy.stats import chi2, norm

import hsd
from dynamic_panels import model, normal_panel
from hsd.initial import Exact, Heckman, Wooldridge
from unseen_paths import Process, differences, holed, people

pytestmark = pytest.mark.filterwarnings("ignore:.*regressors that move in them")

DATA = holed(250, 5, whole=2, seed=4)
#: The errors, the history, the initial method, and the same for `Process`.
FITS = {
    "equilibrium": ("random", "lag(y)", Exact(), {"before": None}),
    "two lags": ("random", "lag(y) + lag(y, 2)", Exact("before"), {"before": "before"}),
    "ar1": ("ar1", "lag(y)", Exact(1), {"before": 1}),
    "spell": ("random", "spell(y)", "start", {}),
    "Heckman": ("random", "lag(y)", Heckman("x"), {"initial": 1, "is_modelled": True}),
    "Wooldridge": ("random", "lag(y)", Wooldridge(), {"initial": 1}),
}
#: Three of them stand for the rest in a quick run.
NAMES = [pytest.param(n, marks=() if n in ("two lags", "ar1", "Wooldridge") else pytest.mark.slow) for n in FITS]
#: Three people: with gaps of one and two periods, a period without a row, and outcomes yet to come.
NEW = pd.DataFrame(
    {
        "id": np.repeat([0, 1, 2], 5),
        "t": [0, 1, 2, 3, 4, 0, 1, 2, 4, 5, 0, 1, 2, 3, 4],
        "y": [1, np.nan, 0, np.nan, 1, 0, 1, np.nan, 1, 0, 1, 1, np.nan, np.nan, np.nan],
        "x": np.sin(np.arange(15)),
        "before": np.repeat([0, 1, 2], 5),
    }
)
#: Each log probability is integrated to 1e-8, and the results are ratios of a few.
ACCURACY = 1e-6


@functools.cache
def fit(name):
    errors, history, initial, _ = FITS[name]
    return model(DATA, errors, f"y ~ {history} + x", initial, gaps="integrate", fill="carry").fit()


def assert_estimates(values, errors, result, function):
    """Against a function of the parameters, and the delta method by differences."""
    params = result.params.to_dict()
    assert_allclose(values, function(params), atol=ACCURACY)
    slopes = differences(function, params, 1e-3)  # these err by 1e-6, and by the integrals' error over the step
    expected = np.sqrt(np.einsum("ik,ij,jk->k", slopes, result.cov_params(), slopes))
    assert_allclose(np.nan_to_num(errors), expected, rtol=1e-3, atol=ACCURACY)


def prediction(process, person, time, kind):
    if kind == "marginal":
        return process.chance(person, time, {}, forced=person.earlier(time))
    if kind == "conditional":
        return process.chance(person, time, person.earlier(time))
    return person.seen[time] if time in person.seen else process.chance(person, time, person.seen)


@pytest.mark.parametrize("kind", ["marginal", "conditional", "smoothed"])
@pytest.mark.parametrize("name", NAMES)
def test_predictions(name, kind):
    everybody, found = people(NEW), fit(name).predict(NEW, kind, std_error=True)
    rows = NEW[(NEW.t > 0) | (name != "Wooldridge") | (kind == "smoothed")]
    assert found.estimate.drop(rows.index).isna().all()

    def expected(params):
        process = Process(params, **FITS[name][3])
        return [prediction(process, everybody[i], t, kind) for i, t in zip(rows.id, rows.t, strict=True)]

    assert_estimates(found.estimate[rows.index], found.std_error[rows.index], fit(name), expected)


@pytest.mark.parametrize("name", ["two lags", "ar1", "Heckman", "Wooldridge"])
def test_the_forecasts_in_the_sample_multiply_to_the_likelihood(name):
    chance = fit(name).predict(kind="conditional")
    assert chance.index.equals(DATA.index) and chance.count() == fit(name).nobs
    assert np.log(chance.where(DATA.y == 1, 1 - chance)).sum() == pytest.approx(fit(name).llf, abs=1e-4)  # llf's own


def test_a_row_has_an_index_only_if_its_history_is_known():
    params, found = fit("Heckman").params, fit("Heckman").predict(NEW, "index")
    lag = NEW.y.shift().where(NEW.t.diff() == 1)
    expected = params["Intercept"] + params["lag(y)"] * lag + params["x"] * NEW.x
    assert_allclose(found[NEW.t > 0], expected[NEW.t > 0], atol=1e-12)


@pytest.mark.parametrize("kind", ["conditional", "smoothed"])
@pytest.mark.parametrize(
    ("errors", "initial", "options"),
    [("random", Heckman("x"), FITS["Heckman"][3]), ("ar1", "start", {}), ("random", Wooldridge(), {"initial": 1})],
    ids=["Heckman", "start", "Wooldridge"],
)
def test_a_restart_fit_looks_several_periods_ahead(errors, initial, options, kind):
    result, ahead = model(normal_panel("random", 200), errors, initial=initial).fit(), NEW[NEW.id == 2]
    found, (person,) = result.predict(ahead, kind, std_error=True).iloc[1:], people(ahead)

    def expected(params):
        return [prediction(Process(params, **options), person, t, kind) for t in range(1, 5)]

    assert_estimates(found.estimate, found.std_error, result, expected)


def test_errors_that_cannot_be_summed_over_forecast_one_period():
    result = model(normal_panel("random", 200).query("t < 3"), "ma1").fit()
    assert result.predict(NEW[NEW.id == 2], "conditional").isna().tolist() == [False, False, False, True, True]
    with pytest.raises(hsd.InputError, match=r"kind='smoothed' cannot sum.*no Markov process"):
        result.predict(NEW, "smoothed")


def index_after(params, x, last):
    return (params["Intercept"] + params["lag(y)"] * last + params["x"] * x) / np.hypot(1, params["sigma_a"])


def test_effects_weigh_an_unseen_lag_by_its_probability():
    result, rows = fit("Heckman"), DATA[DATA.t > 0]
    process, everybody = Process(result.params.to_dict(), **FITS["Heckman"][3]), people(DATA)
    lag = np.array([prediction(process, everybody[i], t - 1, "smoothed") for i, t in zip(rows.id, rows.t, strict=True)])

    def expected(params):
        low, high = (index_after(params, rows.x, last) for last in (0, 1))
        slope = (lag * norm.pdf(high) + (1 - lag) * norm.pdf(low)) * params["x"] / np.hypot(1, params["sigma_a"])
        return [np.mean(ndtr(high) - ndtr(low)), slope.mean()]

    found = result.margeff().loc[["lag(y)", "x"]]
    assert_estimates(found.estimate, found.std_error, result, expected)


@pytest.mark.parametrize("since", [None, 2])
@pytest.mark.parametrize("name", NAMES)
def test_runs_count_the_patterns_that_were_seen(name, since):
    data = NEW[NEW.id < 2]
    everybody, table = people(data), fit(name).runs(data, since=since, std_error=True).table

    def counts(params):
        process, total = Process(params, **FITS[name][3]), Counter()
        for person in everybody:
            times, given = [t for t in person.seen if t >= (since or 0)], person.earlier(since or 0)
            below = process.logp(person, given)
            for pattern in itertools.product([0, 1], repeat=len(times)):
                if name != "Wooldridge" or since or pattern[0] == person.seen[0]:
                    logp = process.logp(person, given | dict(zip(times, pattern, strict=True)))
                    total["".join(map(str, pattern))] += np.exp(logp - below)
        return [total[pattern] for pattern in table.index]

    assert table.predicted.sum() == pytest.approx(2) and table.actual.sum() == 2
    assert_estimates(table.predicted, table.std_error, fit(name), counts)


@pytest.mark.parametrize("name", ["equilibrium", "ar1", "Wooldridge"])
def test_simulated_runs_are_the_enumerated_ones(name):
    draws, data = 40_000, NEW[NEW.id < 2]
    exact, simulated = (fit(name).runs(data, draws=count).table.predicted for count in (None, draws))
    assert_allclose(simulated, exact, atol=2 * 4 * 0.35 / np.sqrt(draws))  # two people, four standard errors


@pytest.mark.parametrize(
    ("errors", "history", "initial"),
    [("random", "lag(y) + lag(y, 2)", Heckman("x")), ("ar1", "spell(y)", "start"), ("random", "lag(y)", Wooldridge())],
    ids=str,
)
def test_on_complete_data_everything_is_as_after_a_restart(errors, history, initial):
    arguments = normal_panel("random", 150), errors, f"y ~ {history} + x", initial
    summed, restarted = (model(*arguments, gaps=gaps).fit() for gaps in ("integrate", "restart"))
    for method in (
        lambda result: result.dynamics(),
        lambda result: result.margeff(),
        lambda result: result.response({2: 1}, {2: 0}),
        lambda result: result.participation(4),
        lambda result: result.predict(std_error=True),
    ):
        found, expected = (method(result)[["estimate", "std_error"]] for result in (summed, restarted))
        assert_allclose(found, expected, rtol=2e-3, atol=1e-5)  # two optimisations, and a Hessian by differences


def test_dynamics_rest_on_the_pairs_that_were_seen():
    result, last = fit("equilibrium"), DATA.y.shift().where(DATA.t.diff() == 1)
    found, x = result.dynamics().estimate, DATA.x[last.notna()]
    assert found["entry"] == pytest.approx(ndtr(index_after(result.params, x, 0)).mean())
    assert found["exit"] == pytest.approx(ndtr(-index_after(result.params, x, 1)).mean())
    for name, values in {"fitted": result.predict(kind="conditional"), "observed": DATA.y}.items():
        assert found[f"{name}_persistence"] == pytest.approx(values.groupby(last).mean().diff()[1], abs=ACCURACY)


def test_without_pairs_there_is_no_persistence_to_divide():
    data = normal_panel("iid", 400).query("t % 2 == 0")
    result = model(data, "iid", step=1, gaps="integrate").fit()
    with pytest.warns(hsd.HsdWarning, match="No outcomes are seen in successive periods"):
        found = result.dynamics().estimate
    assert found["entry"] == pytest.approx(
        ndtr(result.params["Intercept"] + result.params["x"] * data.x[data.t > 0]).mean()
    )
    assert found["state_dependence":].isna().all()


@pytest.mark.parametrize("name", NAMES)
def test_a_response_passes_through_unseen_periods(name):
    everybody, found = people(NEW), fit(name).response({1: 1}, {1: 0}, data=NEW)

    def expected(params):
        process = Process(params, **FITS[name][3])

        def effect(person, t):
            return process.chance(person, t, {}, {1: 1}) - process.chance(person, t, {}, {1: 0})

        return [np.mean([effect(person, t) for person in everybody if t <= person.last]) for t in range(2, 6)]

    assert found.estimate[1] == 1
    assert_estimates(found.estimate.loc[2:], found.std_error.loc[2:], fit(name), expected)


@pytest.mark.parametrize("name", NAMES)
def test_simulation_keeps_the_holes(name):
    data = DATA.assign(y=DATA.y.mask((DATA.t == 2) & (DATA.id % 5 == 0)))
    errors, history, initial, _ = FITS[name]
    fitted = model(data, errors, f"y ~ {history} + x", initial, gaps="integrate")
    drawn = hsd.simulate.panel(fitted, fit(name).params, seed=1)
    pd.testing.assert_frame_equal(drawn.drop(columns="y"), data.drop(columns="y"))
    assert drawn.y.isna().equals(data.y.isna()) and (drawn.y != data.y)[data.y.notna()].mean() > 0.2
    assert fit(name).simulate(NEW, seed=1).y.notna().all()
    assert (fit(name).simulate(seed=1, force={2: 1}).query("t == 2").y == 1).all()


@pytest.mark.parametrize(
    ("errors", "history", "chosen"),
    [
        ("ar1", "lag(y)", {"rho": 0.8}),
        ("random+ar1", "lag(y) + lag(y, 2)", {"lag(y, 2)": -0.5, "sigma_a": 0.7, "rho": -0.5}),
    ],
    ids=["ar1", "random+ar1"],
)
def test_simulation_starts_in_equilibrium(errors, history, chosen):
    count, values, rng = 20_000, {"Intercept": -0.6, "lag(y)": 0.9} | chosen, np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(np.arange(count), 3), "t": np.tile([0, 1, 3], count)})
    fitted = model(data.assign(y=rng.integers(2, size=len(data))), errors, f"y ~ {history}", Exact())
    drawn = hsd.simulate.panel(fitted, values, seed=1).y.to_numpy(int).reshape(count, 3)

    (effect, error), path = rng.normal(size=(2, count)), [np.zeros(count)] * 2
    for _ in range(150):
        error = values["rho"] * error + np.sqrt(1 - values["rho"] ** 2) * rng.normal(size=count)
        index = values["Intercept"] + values["lag(y)"] * path[-1] + values.get("lag(y, 2)", 0) * path[-2]
        path.append(index + values.get("sigma_a", 0) * effect + error > 0)
    one, other = (np.bincount(y @ [4, 2, 1]) for y in (drawn, np.column_stack([path[-4], path[-3], path[-1]])))
    assert np.sum((one - other) ** 2 / (one + other)) < chi2.isf(1e-3, 7)


@pytest.mark.parametrize(
    ("errors", "chosen"),
    [
        ("random", {"sigma_a": 0.9}),
        pytest.param("ar1", {"rho": 0.5}, marks=pytest.mark.slow),
        pytest.param("random+ar1", {"sigma_a": 0.9, "rho": -0.3}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_parameters_are_recovered_from_simulated_outcomes(errors, chosen):
    values = {"Intercept": -0.5, "lag(y)": 0.8, "x": 0.6} | chosen
    data = hsd.simulate.panel(model(holed(2000, 6, whole=0), errors, initial=Exact()), values, seed=2)
    result = model(data, errors, initial=Exact()).fit()
    for name, truth in values.items():
        assert abs(result.params[name] - truth) < 3 * result.bse[name] < 0.3  # failed by chance once in 370


@pytest.mark.parametrize("name", [pytest.param("equilibrium", marks=pytest.mark.slow), "two lags"])
def test_the_bootstrap_agrees_with_the_hessian(name):
    ratio = fit(name).bootstrap(25).bse / fit(name).bse
    assert ratio.between(0.55, 1.45).all()  # three standard errors of a deviation from 25 draws


@pytest.mark.parametrize("initial", [Exact(), Exact(2)], ids=str)
def test_one_lag_is_nested_in_two(initial):
    one, two = (model(DATA, formula=f"y ~ lag(y) + x{more}", initial=initial) for more in ("", " + lag(y, 2)"))
    small, large = one.fit(), two.fit()
    assert two.loglike(small.params.to_dict() | {"lag(y, 2)": 0}) == pytest.approx(small.llf, abs=ACCURACY)
    assert hsd.lr_test(small, large).pvalue == pytest.approx(chi2.sf(2 * (large.llf - small.llf), 1))


def test_other_pasts_are_not_nested():
    small, large = (
        model(DATA, formula=f, initial=Exact(k)).fit() for f, k in (("y ~ lag(y)", 1), ("y ~ lag(y) + x", 2))
    )
    with pytest.warns(hsd.HsdWarning, match="another treatment of unseen outcomes"):
        hsd.lr_test(small, large)


def test_what_needs_a_known_history_is_refused():
    with pytest.raises(hsd.InputError, match="wage_share needs"):
        fit("ar1").wage_share("z ~ lag(y) + x", "x")
    with pytest.raises(hsd.InputError, match=r"ladder.*Heckman"):
        model(DATA, initial=Exact()).ladder()
