"""Sizes that are refused before the work starts, and outcomes whose likelihood has no maximum."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hsd
from dynamic_panels import model, normal_panel
from hsd.design.formula.library import parse
from hsd.design.panel import Panel
from hsd.initial import Exact, Heckman, Orme, Wooldridge

pytestmark = pytest.mark.filterwarnings("ignore::hsd.HsdWarning")

DATA = normal_panel("random", 300)
#: The bytes that a refusal may take. Each case below would take hundreds of megabytes to carry out.
LITTLE_MEMORY = 10_000_000


def peak_of_refusal(call, message):
    """The most bytes that `call` holds before it raises an `InputError` with this `message`."""
    tracemalloc.start()
    try:
        with pytest.raises(hsd.InputError, match=message):
            call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def coin_tosses(people, periods):
    """A panel whose outcome has nothing to do with its regressor or its past."""
    rng = np.random.default_rng(0)
    person, time = np.divmod(np.arange(people * periods), periods)
    return pd.DataFrame({"id": person, "t": time, "x": rng.normal(size=len(time)), "y": rng.integers(0, 2, len(time))})


# Lags


@pytest.mark.parametrize("initial", ["exogenous", "start", Heckman(), Wooldridge(), Orme()], ids=str)
def test_a_lag_beyond_the_panel_is_refused_before_any_shorter_one_is_made(initial, monkeypatch):
    lags_made = []
    earlier = Panel.earlier
    monkeypatch.setattr(Panel, "earlier", lambda panel, steps: lags_made.append(steps) or earlier(panel, steps))
    with pytest.raises(hsd.InputError, match="nobody has two rows that are 15,000 periods apart"):
        model(DATA, formula="y ~ lag(y, 15000)", initial=initial)
    assert lags_made == [15000]


def test_a_lag_from_before_the_start_of_the_process_is_zero():
    fit = model(DATA, formula="y ~ lag(y) + lag(y, 900) + x").fit()
    assert_allclose(fit.params, model(DATA).fit().params, atol=1e-9)


def test_a_lag_too_long_for_an_integer_to_remember_has_its_runs():
    long, short = (model(DATA, formula=f"y ~ lag(y) + lag(y, {k}) + x").fit().runs() for k in (70, 9))
    assert_allclose(long.table, short.table, atol=1e-6)  # both lags are 0; the error is that of integration


@pytest.mark.parametrize("initial", [Heckman(), Orme()], ids=str)
@pytest.mark.parametrize(
    ("lag", "people", "message"),
    [(70, 80, "2,485 coefficients in all. The limit is 2,000"), (40, 30, "31 coefficients, and only 30 rows")],
)
def test_a_lag_whose_initial_equations_are_too_large_is_refused(initial, lag, people, message):
    data = coin_tosses(people, periods=lag + 2)
    with pytest.raises(hsd.InputError, match=message):
        model(data, formula=f"y ~ lag(y, {lag})", initial=initial)
    assert model(data, formula=f"y ~ lag(y, {lag})", initial="exogenous", errors="iid").fit().converged


def test_many_short_gaps_are_not_taken_for_a_mistyped_time():
    data = coin_tosses(people=2, periods=600)
    data["t"] = 2 * data["t"] + (data["t"] == 0)
    fit = model(data, formula="y ~ x", initial=None, errors="iid").fit()
    with pytest.raises(hsd.InputError, match=r"1,198 periods.*limit is 1,000 where unseen.*smoothed") as refusal:
        fit.predict(kind="smoothed")
    assert "mistyped" not in str(refusal.value)


# States


def test_too_many_states_are_refused_before_cells_are_kept():
    def build():
        model(DATA, formula="y ~ experience(y) + x", initial=Exact(257))

    assert peak_of_refusal(build, "limit is 256 states|would not fit") < LITTLE_MEMORY


def test_one_person_with_too_many_states_is_found_among_many():
    data = DATA.assign(age=np.where(DATA["id"] == 77, 300, 100))

    def build():
        model(data, formula="y ~ experience(y) + x", initial=Exact("age"))

    assert peak_of_refusal(build, "id=77.*limit is 256 states") < LITTLE_MEMORY


def test_states_that_memory_cannot_hold_are_refused_before_cells_are_kept(monkeypatch):
    monkeypatch.setattr("hsd._machine._memory", lambda: 1e9)

    def build():
        model(DATA, formula="y ~ experience(y) + x", initial=Exact(200))

    assert peak_of_refusal(build, "would not fit in half of the 1.0 GB") < LITTLE_MEMORY


def test_one_long_history_does_not_count_for_everybody(monkeypatch):
    monkeypatch.setattr("hsd._machine._memory", lambda: 4e7)
    data = DATA.assign(age=np.where(DATA["id"] == 77, 200, 0))
    model(data, formula="y ~ experience(y) + x", initial=Exact("age"))


def test_skipped_periods_that_memory_cannot_hold_are_not_added(monkeypatch):
    monkeypatch.setattr("hsd._machine._memory", lambda: 5e7)

    def build():
        model(DATA.assign(t=190 * DATA["t"]), initial=Exact(), step=1)

    assert peak_of_refusal(build, "periods that people skip") < LITTLE_MEMORY


# Columns and parameters


@pytest.mark.parametrize(
    "term",
    [
        "bs(x, df=1000000)",
        "bs(x, 100000)",
        "bs(x, knots=np.linspace(-1, 1, 50000))",
        "cr(x, df=100000)",
        "cc(x, df=100000)",
        "poly(x, 100000)",
        "poly(x, degree=100000, raw=True)",
        "lag(bs(x, df=100000))",
        ":".join(f"C(x > {cut})" for cut in np.linspace(-1, 1, 30)),
        "*".join(f"I(x > {cut})" for cut in range(30)),
        "(x + t)**1000",
    ],
    ids=lambda term: term[:30],
)
def test_a_term_with_too_many_columns_is_never_computed(term):
    assert peak_of_refusal(lambda: model(DATA, formula=f"y ~ {term}"), "limit is 2,000 columns") < LITTLE_MEMORY


def test_a_spline_of_absurd_degree_is_refused():
    with pytest.raises(hsd.InputError, match="degree of bs"):
        model(DATA, formula="y ~ bs(x, degree=900)")


def test_a_power_is_judged_by_its_distinct_terms():
    terms = " + ".join(f"I(x > {cut})" for cut in np.linspace(-1, 1, 8))
    assert len(parse(f"y ~ ({terms})**5").right) == 219


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ x", "initial": None, "variances": "free"}, "variances, one for each time"),
        ({"initial": Wooldridge(history="x")}, "Wooldridge's history= makes"),
    ],
)
def test_a_parameter_for_each_of_thousands_of_times_is_refused(options, message):
    data = normal_panel("random", 900)
    data["t"] += 10 * data["id"]
    assert peak_of_refusal(lambda: model(data, step=1, **options), message) < LITTLE_MEMORY


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.runs(draws=10**13),
        lambda fit: fit.response({1: 1}, draws=10**13),
        lambda fit: fit.participation(10**13),
        lambda fit: fit.bootstrap(10**13),
        lambda fit: fit.margins(at={"x": range(10**4), "lag(y)": np.linspace(0, 1, 10**4)}),
        lambda fit: fit.margins(at={"x": range(10**9)}),
        lambda fit: fit.margins(at={"x": range(10**30), "lag(y)": []}),
        lambda fit: hsd.simulate.urns("polya", 10**12, 10),
        lambda fit: hsd.simulate.skill_prices(10**13, [1.0, 1.2, 1.5]),
    ],
)
def test_a_count_that_memory_cannot_hold_is_refused(call, monkeypatch):
    fit = model(DATA).fit()
    monkeypatch.setattr("hsd._machine._memory", lambda: 1e10)
    assert peak_of_refusal(lambda: call(fit), "would not fit") < LITTLE_MEMORY


def test_effects_in_thousands_of_groups_are_compared_without_a_matrix_of_all_pairs():
    fit = model(coin_tosses(people=3000, periods=2), formula="y ~ x", initial=None, errors="iid").fit()
    tracemalloc.start()
    try:
        assert fit.test_equal_effects(over="id").loc["x", "df"] > 0
        assert tracemalloc.get_traced_memory()[1] < LITTLE_MEMORY  # that matrix would take 72 MB
    finally:
        tracemalloc.stop()


def test_a_large_group_needs_more_memory_if_its_outcomes_are_all_alike(monkeypatch):
    data = coin_tosses(people=1000, periods=3)
    data["id"] = data["id"].clip(lower=700)
    alike = data.assign(y=data["y"].where(data["id"] > 700, 0))
    monkeypatch.setattr("hsd._machine._memory", lambda: 5e6)
    with pytest.raises(hsd.InputError, match=r"same outcome in all its 2,103 rows.*would not fit"):
        hsd.DynamicProbit("y ~ x", alike, entity="id").fit()
    assert hsd.DynamicProbit("y ~ x", alike, entity="id", errors="iid").fit(cluster="id").converged
    assert hsd.DynamicProbit("y ~ x", data, entity="id").fit().converged


@pytest.mark.parametrize(
    "build",
    [
        lambda data: hsd.Tobit("hours ~ x + C(t)", data),
        lambda data: hsd.HeckmanSelection("wage ~ C(t)", "y ~ x + C(t)", data),
        lambda data: hsd.ShadowPrice(wage="wage ~ x + C(t)", asking="C(t)", hours="hours", data=data),
    ],
    ids=["tobit", "selection", "shadow"],
)
def test_regressors_are_refused_just_if_memory_cannot_hold_their_copies(build, monkeypatch):
    data = coin_tosses(people=100, periods=100)
    rng = np.random.default_rng(1)
    data["hours"] = data["y"] * rng.uniform(1, 2, len(data))
    data["wage"] = np.where(data["y"], rng.normal(size=len(data)), np.nan)
    matrix_bytes = 8 * 101 * len(data)
    tracemalloc.start()
    try:
        build(data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()

    monkeypatch.setattr("hsd._machine._memory", lambda: peak)
    build(data)
    # The guard leaves out only the arrays that have a few numbers for each row.
    monkeypatch.setattr("hsd._machine._memory", lambda: 0.85 * peak)
    assert peak_of_refusal(lambda: build(data), "copies that this model makes.*would not fit") < matrix_bytes


def test_scores_do_not_depend_on_how_many_rows_are_taken_at_a_time(monkeypatch):
    data = coin_tosses(people=100, periods=5)
    data["wage"] = np.where(data["y"], np.random.default_rng(1).normal(size=len(data)), np.nan)
    selection = hsd.HeckmanSelection("wage ~ x", "y ~ x + t", data)
    at_once = selection.fit(cov_type="robust", fixed={"rho": 0.3})
    monkeypatch.setattr("hsd.wages.likelihood._BATCH_ROWS", 3)
    in_batches = selection.fit(cov_type="robust", fixed={"rho": 0.3})
    assert_allclose(in_batches.bse, at_once.bse, rtol=1e-9)  # only the order of sums differs


# An outcome that never changes


def unchanging(people=80, periods=4):
    """A panel with a binary, an ordered and a censored outcome, each merged on to all of a person's rows."""
    rng = np.random.default_rng(0)
    person, time = np.divmod(np.arange(people * periods), periods)
    latent = rng.normal(size=people)[person]
    outcomes = {"binary": (latent > 0) * 1, "ordered": np.digitize(latent, [-0.5, 0.5]), "censored": latent.clip(0)}
    return pd.DataFrame({"id": person, "t": time, "x": rng.normal(size=len(person)), **outcomes})


MODELS = {"binary": hsd.DynamicProbit, "ordered": hsd.DynamicOrderedProbit, "censored": hsd.DynamicTobit}


def static_model(kind, data, errors):
    return MODELS[kind](f"{kind} ~ x", data, entity="id", time="t", errors=errors)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(
    "errors", ["random", "ar1", "random+ar1", "random+ma1", "factor", "unrestricted", hsd.MassPoints(2)], ids=str
)
def test_errors_that_could_be_constant_too_have_no_maximum(kind, errors):
    with pytest.raises(hsd.InputError, match=rf"{kind} never changes within a person \(id\).*no maximum"):
        static_model(kind, unchanging(), errors).fit()


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(
    ("errors", "fixed"), [("iid", {}), ("ma1", {}), ("ar1", {"rho": 0.5}), ("random", {"x": 0.3})], ids=str
)
def test_errors_that_must_change_have_one(kind, errors, fixed):
    assert static_model(kind, unchanging(), errors).fit(fixed=fixed).converged


@pytest.mark.parametrize("errors", ["random", hsd.MassPoints(3)], ids=str)
@pytest.mark.parametrize("kind", ["binary", "ordered"])
def test_a_logit_of_unchanging_states_has_a_maximum_only_without_effects(kind, errors):
    def logit(terms, **options):
        return hsd.DynamicLogit(f"{kind} ~ {terms}", unchanging(), entity="id", time="t", **options)

    with pytest.raises(hsd.InputError, match=rf"{kind} never changes within a person \(id\).*no maximum"):
        logit("x", errors=errors).fit()
    with pytest.raises(hsd.InputError, match=r"leave out lag\(.*\) and any initial=, and use errors='iid'"):
        logit(f"lag({kind}) + x", errors=errors, initial=Heckman()).fit()
    assert logit("x", errors="iid").fit(cluster="id").converged


def test_a_cross_section_with_one_pair_that_agrees_has_a_maximum():
    rng = np.random.default_rng(0)
    x = np.append([0.0, 1.0], rng.normal(size=500))
    outcome = np.append([1.0, 1.0], (x[2:] + rng.normal(size=500)).clip(0))
    data = pd.DataFrame({"id": np.append(1, np.arange(1, 502)), "x": x, "y": outcome})
    assert hsd.DynamicTobit("y ~ x", data, entity="id", errors="random").fit().converged


def test_one_change_is_enough_to_be_fitted():
    data = unchanging()
    data.loc[1, "binary"] = 1 - data.loc[0, "binary"]
    assert static_model("binary", data, "random").fit().converged


@pytest.mark.parametrize("initial", ["exogenous", Heckman()], ids=str)
def test_a_censored_outcome_that_equals_its_lag_is_refused(initial):
    options = {"entity": "id", "time": "t", "errors": "iid", "initial": initial}
    with pytest.raises(hsd.InputError, match=r"lag\(censored\) predicts it exactly"):
        hsd.DynamicTobit("censored ~ lag(censored) + x", unchanging(), **options).fit()


@pytest.mark.parametrize("kind", MODELS)
def test_the_advice_on_an_unchanging_outcome_runs(kind):
    advice = r"leave out lag\(.*\) and any initial=, and use errors='iid' and fit\(cluster='id'\)"
    with pytest.raises(hsd.InputError, match=advice):
        MODELS[kind](f"{kind} ~ lag({kind}) + x", unchanging(), entity="id", time="t", initial=Heckman()).fit()
    assert static_model(kind, unchanging(), "iid").fit(cluster="id").converged


def test_least_squares_refuses_an_unchanging_outcome_that_it_would_fit_exactly():
    def linear(formula, **options):
        return hsd.LinearProbability(formula, unchanging(), entity="id", time="t", **options)

    with pytest.raises(hsd.InputError, match=r"never changes.*person_intercepts=False and fit\(cluster='id'\)"):
        linear("binary ~ x", person_intercepts=True)
    with pytest.raises(hsd.InputError, match=r"lag\(binary\) predicts it exactly"):
        linear("binary ~ lag(binary) + x", person_intercepts=False)
    assert (linear("binary ~ x", person_intercepts=False).fit(cluster="id").bse > 0).all()
