"""Run patterns, responses and simulated paths."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

import hsd
from dynamic.after.after_samples import (
    DATA,
    PANEL,
    Oracle,
    differenced,
    draw,
    each_structure,
    fit,
    fitted,
    patterns,
    ragged,
)

PEOPLE = DATA[DATA["t"] == 1]["x"].value_counts()
METHODS = {
    "exogenous": "exogenous",
    "start": "start",
    "Heckman": hsd.initial.Heckman("x"),
    "Wooldridge": hsd.initial.Wooldridge(means="z"),
    "Orme": hsd.initial.Orme("x + z"),
    "Presample": hsd.initial.Presample("z ~ w"),
}
each_method = pytest.mark.parametrize("initial", METHODS.values(), ids=METHODS)


def counts(data):
    seen = data.dropna(subset="y").sort_values("t").astype({"y": int}).astype({"y": str})
    return seen.groupby("id")["y"].sum().value_counts()


def assert_drawn_from(observed, expected):
    """Pearson's test at the 0.01% level, on the cells that are large enough."""
    observed, large = observed.reindex(expected.index, fill_value=0), expected > 5
    assert ((observed - expected) ** 2 / expected)[large].sum() < chi2.isf(1e-4, large.sum())


@each_structure
def test_runs_match_scipy(errors):
    oracle, runs = Oracle(errors), fitted(errors).runs()
    expected = [sum(count * oracle.probability(p, x) for x, count in PEOPLE.items()) for p in patterns(4)]
    assert list(runs.table.columns) == ["actual", "predicted"]
    assert list(runs.table.index) == ["".join(map(str, p)) for p in patterns(4)]
    # SciPy aims at 1e-5 for each of 500 people, and Genz's method here at 3e-4.
    assert_allclose(runs.table["predicted"], expected, atol=0.15 if errors == "unrestricted" else 0.015)
    assert runs.table["actual"].to_dict() == counts(DATA).to_dict()
    assert_allclose(runs.chi2, ((runs.table["actual"] - expected) ** 2 / expected).sum(), rtol=0.01)


@each_structure
def test_simulated_paths_follow_the_exact_probabilities(errors):
    result, many = fitted(errors), DATA.assign(y=np.nan, id=lambda d: d["id"] * 40)
    many = pd.concat([many.assign(id=many["id"] + k) for k in range(40)])
    assert_drawn_from(counts(result.simulate(many, seed=3)), 40 * result.runs().table["predicted"])


@pytest.mark.parametrize("errors", ["random+ar1", "ma1", "points"])
def test_response_matches_scipy(errors):
    oracle, found = Oracle(errors), fitted(errors).response({2: 1}, {2: 0})
    for column, value in (("forced", 1), ("baseline", 0)):
        paths = [p for p in patterns(4) if p[1] == value]
        mass = [sum(count * oracle.probability(p, x, skip=[1]) for x, count in PEOPLE.items()) / 500 for p in paths]
        assert_allclose(found[column], (mass @ np.array(paths))[1:], atol=1e-4)  # SciPy's error
    assert found.attrs["method"] == "exact"


@pytest.mark.parametrize("errors", ["random", "factor", "points"])
def test_analytic_errors_of_counts_match_differences(errors):
    result = fitted(errors)
    expected = differenced(result, lambda r: r.runs().table["predicted"])
    assert_allclose(result.runs(std_error=True).table["std_error"], expected, rtol=1e-3)  # steps of 0.01 errors
    expected = differenced(result, lambda r: r.response({1: 1})["estimate"])
    assert_allclose(result.response({1: 1})["std_error"], expected, rtol=1e-3)


def test_errors_follow_an_estimated_decay_and_free_variances():
    result = fit('y ~ experience(y, decay="estimate") + x + z', draw(300, 5), initial="start", variances="free")
    few = draw(20, 5, seed=5)
    expected = differenced(result, lambda r: r.runs(few).table["predicted"])
    assert_allclose(result.runs(few, std_error=True).table["std_error"], expected, rtol=2e-3)
    many = pd.concat([few.assign(id=few["id"] + 20 * k) for k in range(500)])
    assert_drawn_from(counts(result.simulate(many, seed=0)), 500 * result.runs(few).table["predicted"])


@each_method
def test_ragged_weighted_panels(initial):
    data = ragged()
    result = fit("y ~ lag(y) + spell(y) + x + z", data, initial=initial, freq_weights="w")
    table = result.runs().table
    by_length = table.groupby(table.index.str.len()).sum()
    assert_allclose(by_length["predicted"], by_length["actual"], rtol=1e-12)
    simulated = result.runs(draws=30_000).table["predicted"]
    assert_drawn_from(simulated * 60, table["predicted"] * 60)  # about 60 paths for each of 500 people
    repeated = data.loc[data.index.repeat(data["w"])]
    repeated = repeated.assign(id=repeated["id"] * 3 + repeated.groupby(level=0).cumcount()).drop(columns="w")
    if not isinstance(initial, hsd.initial.Presample):  # whose formula reads w
        pd.testing.assert_frame_equal(result.runs(repeated).table, table, rtol=1e-9)
    drawn = result.simulate(seed=0)
    assert (
        (drawn["w"] == 1).all()
        and len(drawn) == len(repeated)
        and drawn["y"].isna().sum() == repeated["y"].isna().sum()
    )


def test_a_simulated_response_agrees_with_the_exact_one():
    result = fit("y ~ lag(y) + x + z", ragged(), initial=hsd.initial.Heckman("x"), sampling_weights="w")
    exact, drawn = (result.response({2: 1, 3: 1}, draws=draws) for draws in (None, 60_000))
    assert_allclose(drawn["estimate"], exact["estimate"], atol=0.008)  # four times the noise of 60,000 paths
    assert_allclose(drawn["std_error"], exact["std_error"], rtol=0.05)  # the same, and scores good to a percent
    assert list(exact["forced"][:2].round(12)) == [1, 1] and drawn.attrs["method"] == "60,000 simulated paths"


def test_the_response_of_a_markov_chain_is_geometric_beyond_the_sample():
    result = fit("y ~ lag(y)", DATA, "iid")
    future = pd.DataFrame({"id": 0, "t": range(4, 12), "y": [0, *[None] * 7]})
    found, step = result.response({4: 1}, data=future), result.margeff().loc["lag(y)"]
    ahead = np.arange(8)
    assert_allclose(found["estimate"], step["estimate"] ** ahead, rtol=1e-9)
    assert_allclose(found["std_error"], ahead * step["estimate"] ** (ahead - 1.0) * step["std_error"], rtol=1e-6)


def test_without_history_a_forced_outcome_has_no_later_effect():
    found = fit("y ~ x", DATA).response({2: 1})
    assert_allclose(found["estimate"][1:], 0, atol=1e-9)


def test_patterns_since_a_time_are_given_the_earlier_outcomes():
    oracle, wide = Oracle("random+ar1"), DATA.pivot(index=["id", "x"], columns="t", values="y").reset_index()
    expected = [
        sum(
            count * oracle.probability((*past, *pattern), x) / oracle.probability(past, x)
            for (x, *past), count in wide.value_counts(["x", 1, 2]).items()
        )
        for pattern in patterns(2)
    ]
    assert_allclose(fitted("random+ar1").runs(since=3).table["predicted"], expected, atol=0.1)  # SciPy's 1e-5 over P


def test_fresh_years_begin_the_history_again():
    result = fit("y ~ experience(y) + x", DATA, initial="start")
    fresh = draw(500).assign(t=lambda d: d["t"] + 4)
    pd.testing.assert_frame_equal(result.runs(fresh).table, result.runs().table)
    with pytest.raises(hsd.InputError, match="recode them"):
        fitted("factor").runs(fresh)


def test_groups_add_up_their_patterns():
    result = fitted("random")
    table = result.runs().table
    keys = [table.index.str.count("1"), table.index.str.count("01") + table.index.str.count("10")]
    assert_allclose(result.runs(grouped=True).table, table.groupby(keys).sum())
    assert pickle.loads(pickle.dumps(result.runs())).chi2 == result.runs().chi2
    assert "chi2 = " in repr(result.runs()) and "<table" in result.runs()._repr_html_()


def test_long_panels_are_grouped_and_simulated():
    result = fit("y ~ lag(y) + x + z", draw(300, 24, rho=0), initial="start")
    with pytest.raises(hsd.InputError, match="grouped=True"):
        result.runs()
    runs = result.runs(grouped=True, draws=20_000)
    assert_allclose(runs.table.sum(), 300)
    assert runs.chi2 < chi2.isf(1e-3, runs.cells)  # the model is the true one
    assert len(result.runs(since=22).table) == 8


@each_method
def test_simulation_keeps_the_frame_and_what_is_conditioned_on(initial):
    data = ragged()
    result = fit("y ~ lag(y) + x + z", data, initial=initial)
    drawn, explained = result.simulate(seed=1), result.predict().notna()
    pd.testing.assert_frame_equal(drawn.drop(columns="y"), data.drop(columns="y"))
    pd.testing.assert_series_equal(drawn["y"][~explained], data["y"][~explained])
    assert (drawn["y"] != data["y"])[explained].mean() > 0.2
    assert fit("y ~ lag(y) + x + z", drawn, initial=initial).nobs == result.nobs


def test_policies_share_their_errors_and_hold_the_controls():
    result = fit("y ~ lag(y) + x + z + lag(z)", DATA, initial=hsd.initial.Wooldridge(means="z"), fixed={"lag(z)": 0.5})
    plain, forced = result.simulate(seed=2), result.simulate(seed=2, force={3: 1})
    assert (forced["y"] >= plain["y"]).all() and forced["y"][DATA["t"] == 3].all()
    assert_array_equal(forced["y"][DATA["t"] < 3], plain["y"][DATA["t"] < 3])
    # A rise in z in every period acts as one in the intercept, since mean(z) stays.
    raised, params = result.simulate(seed=2, at={"z": DATA["z"] + 1}), result.params
    params["Intercept"] += params["z"] + params["lag(z)"]
    assert_array_equal(raised["y"], hsd.simulate.panel(result.model, params, seed=2)["y"])
    assert_array_equal(raised["z"], DATA["z"] + 1)


def test_simulation_takes_any_frame():
    expected = fit("y ~ lag(y) + x", DATA, "iid").simulate(seed=0)
    indexed = hsd.DynamicProbit("y ~ lag(y) + x", DATA.set_index(["id", "t"]), errors="iid").fit()
    pd.testing.assert_frame_equal(indexed.simulate(seed=0), expected.set_index(["id", "t"]))
    pd.testing.assert_frame_equal(indexed.simulate(pl.from_pandas(DATA), seed=0), expected)
    weighted = hsd.DynamicProbit("y ~ x", DATA.assign(w=2).set_index(["id", "t"]), freq_weights="w").fit()
    assert weighted.simulate(seed=0).index.is_unique and weighted.simulate(seed=0).index.names == ["id", "t"]


def test_a_simulated_panel_recovers_its_parameters():
    formula, options = "y ~ lag(y) + spell(y) + z", {"errors": "random+ar1", "initial": "start"}
    truth = pd.Series({"Intercept": -0.4, "lag(y)": 0.5, "spell(y)": 0.1, "z": 0.8, "sigma_a": 0.8, "rho": -0.3})
    data = hsd.simulate.panel(hsd.DynamicProbit(formula, draw(1500, 5), **PANEL, **options), truth, seed=4)
    result = fit(formula, data, **options)
    assert (abs(result.params - truth) < 3.5 * result.bse).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.simulate(force={9: 1}), "no t of the data"),
        (lambda r: r.simulate(force={2: 3}), "outcomes of 0 or 1"),
        (lambda r: r.simulate(at={"lag(y)": 1}), "no regressor that can be changed"),
        (lambda r: r.simulate(at={"x": [1, 0]}), "one for each row"),
        (lambda r: r.simulate(at={"x": DATA["x"].mask(DATA.index == 5)}), "unknown at id=1, t=2"),
        (lambda r: r.simulate(seed=-1), "seed must be"),
        (lambda r: r.simulate(DATA.assign(x=np.nan)), "x is missing"),
        (lambda r: r.response({4: 1}), "follows nobody"),
        (lambda r: r.response({}), "force must name"),
        (lambda r: r.runs(since=2, draws=10), "not both"),
        (lambda r: r.runs(DATA.drop(columns="y")), "explains no row"),
        (lambda r: hsd.simulate.panel(r, r.params), "must be an hsd.DynamicProbit"),
        (lambda r: hsd.simulate.panel(r.model, {"x": 1}), "lacks"),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(hsd.InputError, match=message):
        call(fitted("random"))
