"""Simulated parameters come back. Four standard errors are passed by chance once in 16,000."""

import numpy as np
import pandas as pd
import pytest

import hsd
from dynamic_panels import COEFFICIENTS, GENZ, STRUCTURES, model, normal_panel, panel

pytestmark = pytest.mark.slow


def assert_recovers(result, truth, largest_error=0.2):
    truth = pd.Series(truth)
    assert result.converged
    assert (result.bse[truth.index] < largest_error).all()
    assert ((result.params[truth.index] - truth).abs() < 4 * result.bse[truth.index]).all(), result


@pytest.mark.parametrize("errors", STRUCTURES)
def test_each_structure(errors):
    result = model(normal_panel(errors, 800 if errors in GENZ else 2500), errors).fit()
    assert_recovers(result, COEFFICIENTS | STRUCTURES[errors][1])


def test_mass_points_in_order():
    rng = np.random.default_rng(0)
    effect = rng.choice([-1.5, 0.0, 2.0], (3000, 1), p=[0.4, 0.3, 0.3])
    result = model(panel(effect + rng.normal(size=(3000, 8))), hsd.MassPoints(3)).fit()
    assert_recovers(result, COEFFICIENTS | {"location[2]": 0, "location[3]": 2, "weight[2]": 0.3, "weight[3]": 0.3})
    assert result.summary().as_frame().loc["location[1]", "estimate"] == pytest.approx(-1.5, abs=0.25)


def test_free_variances():
    sd = np.array([1, 1.5, 0.7, 1, 1.2])
    result = model(normal_panel(STRUCTURES["random"][0] * np.outer(sd, sd), 4000), variances="free").fit()
    assert_recovers(result, COEFFICIENTS | {"sigma_a": 0.9} | {f"sd[{t}]": sd[t] for t in range(1, 5)})


def test_an_estimated_decay():
    data = normal_panel(0.5 + np.eye(8), 3000, history=lambda past: 0.6 * past @ 0.5 ** np.arange(past.shape[1])[::-1])
    result = model(data, formula="y ~ experience(y, decay='estimate') + x").fit()
    assert_recovers(result, {"experience(y, decay='estimate')": 0.6, "decay": 0.5, "x": 0.7})
    known = model(data, formula=f"y ~ experience(y, decay={result.params['decay']}) + x").fit()
    assert known.llf == pytest.approx(result.llf, abs=1e-7)


def test_a_negative_theta():
    loading = np.array([-0.8, 1, 1, 1, 1])
    result = model(normal_panel(np.outer(loading, loading) + np.eye(5), 3000), initial=hsd.initial.Heckman()).fit()
    assert_recovers(result, COEFFICIENTS | {"sigma_a": 1, "theta": -0.8, "initial.x": 0.7})


def test_a_process_under_way_fools_only_the_exogenous_method():
    data = normal_panel(1 + np.eye(14), 3000).query("t >= 10")
    methods = [hsd.initial.Heckman(), hsd.initial.Wooldridge(first="x", means="x"), hsd.initial.Orme()]
    for method in methods:
        assert_recovers(model(data, initial=method).fit(), {"lag(y)": 0.6, "x": 0.7})
    naive = model(data, initial="exogenous").fit()
    assert naive.params["lag(y)"] > 0.6 + 5 * naive.bse["lag(y)"]


@pytest.mark.parametrize(
    ("errors", "periods", "truth"),
    [
        ("random", 20, {"sigma_a": np.sqrt(0.95 / 0.05)}),
        ("ar1", 10, {"rho": 0.99}),
        ("ar1", 10, {"rho": -0.9}),
        ("random+ar1", 100, {"sigma_a": 1.0, "rho": 0.4}),
    ],
)
def test_extreme_persistence_and_long_panels(errors, periods, truth):
    distance = abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
    data = normal_panel(truth.get("sigma_a", 0) ** 2 + truth.get("rho", 0.0) ** distance, 6000 // periods)
    result = model(data, errors).fit()
    assert_recovers(result, COEFFICIENTS | truth, largest_error=0.5)
    assert result.integration_error < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_a_negative_rho_is_not_mistaken_for_negative_state_dependence(seed):
    data = normal_panel(
        (-0.98) ** abs(np.subtract.outer(range(6), range(6))), 200, seed, history=lambda past: 0.3 * past[:, -1]
    )
    data["x"] = np.random.default_rng(seed).normal(size=len(data)) + 0.5 * data.x  # a weak regressor
    fitted = model(data, "ar1")
    assert fitted.fit().llf > fitted.fit(start={"lag(y)": 0.3, "rho": -0.9}).llf - 1e-4


def test_people_with_one_to_four_rows():
    data = normal_panel("random+ar1", 5000).query("t <= id % 4")
    result = model(data, "random+ar1").fit()
    assert_recovers(result, COEFFICIENTS | STRUCTURES["random+ar1"][1])
    assert result.nobs == len(data)
