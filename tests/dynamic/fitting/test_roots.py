"""With waves several periods apart, the fit is the highest of the roots of the transitions."""

import numpy as np
import pandas as pd
import pytest

import hsd
from hsd.dynamic.fitting import estimator

OPTIONS = {"entity": "id", "time": "t", "errors": "iid", "gaps": "integrate", "step": 1}
pytestmark = pytest.mark.filterwarnings("ignore:The likelihood has another maximum")


def chain(lags, cuts, apart):
    """A Markov chain in two groups, seen every so many periods. `lags` has the index by group and last level."""
    rng = np.random.default_rng(0)
    count = 1500
    group = np.arange(count) % 2
    y = rng.integers(len(cuts) + 1, size=count)
    waves = []
    for t in range(3 * apart + 1):
        waves.append(pd.DataFrame({"id": np.arange(count), "t": t, "group": group, "y": y}))
        y = np.searchsorted(cuts, np.array(lags)[group, y] + rng.normal(size=count))
    return pd.concat(waves[::apart], ignore_index=True)


@pytest.mark.parametrize(
    ("lags", "cuts", "apart"),
    [
        ([0, 3.2, 1.4], [0.6, 2.4], 2),
        ([0, 3.2, 1.4], [0.6, 2.4], 4),
        ([0, -2.8, -1.4, 1.4], [-2.1, -0.7, 0.7], 3),
        ([0, 1.3, 5.2, 3.9, 2.6], [0.6, 1.9, 3.2, 4.5], 2),
    ],
)
def test_levels_that_trade_places_are_found(lags, cuts, apart):
    model = hsd.DynamicOrderedProbit("y ~ lag(y)", chain([lags, lags], cuts, apart), **OPTIONS)
    fit = model.fit()
    assert fit.llf >= model.loglike([*cuts, *lags[1:]])
    assert np.argsort([0, *fit.params.filter(like="lag")]).tolist() == np.argsort(lags).tolist()


def test_each_group_of_an_interaction_has_a_sign_of_its_own():
    data = chain([[-1.2, 0.6], [0.6, -1.6]], [0], 3)
    model = hsd.DynamicProbit("y ~ lag(y) * group", data, **OPTIONS)
    assert model.fit().llf >= model.loglike({"Intercept": -1.2, "lag(y)": 1.8, "group": 1.8, "lag(y):group": -4.0})


def partly_spaced(marks):
    """The outcome persists, but alternates in the rows that `marks` gives, which are seen every second period."""
    rng = np.random.default_rng(0)
    count = 1500
    person = np.arange(count)
    x = rng.normal(size=count)
    y = rng.integers(2, size=count)
    waves = []
    for t in range(9):
        spaced = np.broadcast_to(marks(person, t), count) * 1
        index = np.where(spaced, 1.2 - 1.8 * y, -0.5 + y) + 0.5 * x
        y = (index + rng.normal(size=count) > 0) * 1
        waves.append(pd.DataFrame({"id": person, "t": t, "x": x, "spaced": spaced, "y": y}))
    return pd.concat(waves, ignore_index=True).query("spaced == 0 or t % 2 == 0")


@pytest.mark.parametrize("marks", [lambda person, t: person % 2, lambda person, t: t > 2], ids=["group", "era"])
@pytest.mark.parametrize("interaction", ["lag(y):spaced", "I(lag(y) * spaced)"])
def test_a_part_of_the_panel_with_spaced_waves_has_its_roots_searched(marks, interaction):
    model = hsd.DynamicProbit(f"y ~ lag(y) + spaced + x + {interaction}", partly_spaced(marks), **OPTIONS)
    truth = {"Intercept": -0.5, "lag(y)": 1.0, "spaced": 1.7, "x": 0.5, interaction: -2.8}
    assert model.fit().llf >= model.loglike(truth)


@pytest.mark.parametrize("formula", ["y ~ lag(y) * group", "y ~ lag(y) * C(t)", "y ~ lag(y) * t"])
def test_random_holes_start_no_search(monkeypatch, formula):
    monkeypatch.delattr(estimator, "scout_roots")
    data = chain([[-1, 1], [-1, 1]], [0], 1)
    is_seen = (np.random.default_rng(1).random(len(data)) > 0.4) | (data["t"] == 0)
    assert hsd.DynamicProbit(formula, data[is_seen], **OPTIONS).fit().converged


def test_a_held_coefficient_stays_held():
    lags = [0, 3.2, 1.4]
    model = hsd.DynamicOrderedProbit("y ~ lag(y)", chain([lags, lags], [0.6, 2.4], 2), **OPTIONS)
    fit = model.fit(fixed={"lag(y)[T.2]": 1.4})
    assert fit.params["lag(y)[T.2]"] == 1.4 and fit.llf >= model.loglike([0.6, 2.4, 3.2, 1.4])


def test_a_panel_with_successive_waves_looks_for_no_roots(monkeypatch):
    monkeypatch.delattr(estimator, "scout_roots")
    data = chain([[-1, 1], [-1, 1]], [0], 1).query("t != 2 or id % 2 == 0")
    assert hsd.DynamicProbit("y ~ lag(y)", data, **OPTIONS).fit().converged
