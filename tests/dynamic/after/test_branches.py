"""Paths that share their work give what each gives as a sequence of its own."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import hsd
from dynamic.after.after_samples import PANEL, draw, fit, moved, ragged
from hsd.dynamic.after.paths import expectation

HECKMAN = hsd.initial.Heckman("x")
DATA = ragged(120)
CASES = {
    "gaps": ("y ~ lag(y) * z + x", "random+ar1", {"initial": HECKMAN, "freq_weights": "w"}, {"rho": -0.5}),
    "two lags": ("y ~ lag(y) + lag(y, 2) + z", "random+ar1", {"initial": HECKMAN}, {"rho": 0.0}),
    "spells": ("y ~ spell(y) + experience(y) + z", "ar1", {"initial": "start"}, {"rho": 0.9}),
    "lent outcomes": ("y ~ lag(y) + spell(y) + z", "random", {"initial": "exogenous", "variances": "free"}, {}),
    "decay": ("y ~ experience(y, decay='estimate') + z", "random", {"initial": "start"}, {"decay": 0.6}),
    "no history": ("y ~ x + z", "iid", {}, {}),
}


def assert_as_one_by_one(result, force, monkeypatch):
    def both():
        return result.runs().table["predicted"], result.response(force)[["forced", "baseline", "std_error"]]

    runs, response = both()
    monkeypatch.setattr(expectation, "has_branches", lambda population: False)
    alone, expected = both()
    pd.testing.assert_series_equal(runs, alone, rtol=1e-5, atol=0)  # a sequence of its own aims at 1e-6
    pd.testing.assert_frame_equal(response, expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("formula", "errors", "options", "changes"), CASES.values(), ids=CASES)
def test_every_history_and_layout(formula, errors, options, changes, monkeypatch):
    result = fit(formula, DATA, errors, gaps="restart", **options)
    assert_as_one_by_one(moved(result, pd.Series({**result.params, **changes})), {2: 1, 4: 0}, monkeypatch)


@pytest.mark.parametrize(("formula", "errors", "options", "changes"), CASES.values(), ids=CASES)
def test_periods_before_a_late_policy(formula, errors, options, changes, monkeypatch):
    result = fit(formula, DATA, errors, gaps="restart", **options)
    assert_as_one_by_one(moved(result, pd.Series({**result.params, **changes})), {3: 1}, monkeypatch)


@pytest.mark.parametrize(("errors", "lacking", "variances"), [("random+ar1", 1, "free"), ("random", 3, "equal")])
def test_ordered_levels_even_if_initial_rows_lack_one(errors, lacking, variances, monkeypatch):
    data = draw(150)
    level = 2 * data["y"] + (np.random.default_rng(0).normal(size=len(data)) + data["x"] > 0.5)
    data = data.assign(y=level.mask((data["t"] == 1) & (level == lacking), 2))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No initial row|On the boundary|.*another maximum|.*ridge", hsd.HsdWarning)
        options = {"errors": errors, "initial": HECKMAN, "variances": variances}
        result = hsd.DynamicOrderedProbit("y ~ lag(y) + x", data, **PANEL, **options).fit(fixed={"theta": 0.8})
    found = result.response({2: 3})
    monkeypatch.setattr(expectation, "has_branches", lambda population: False)
    columns = ["forced", "baseline", "std_error"]
    pd.testing.assert_frame_equal(found[columns], result.response({2: 3})[columns], rtol=1e-4, atol=1e-6)


def test_rare_patterns_keep_their_relative_accuracy(monkeypatch):
    result = fit("y ~ lag(y) + x", draw(200, 6), "random+ar1", initial="start")
    sticky = moved(result, [-3.5, 7, 0.2, 0.5, 0.6])
    assert sticky.runs().table["predicted"].min() < 1e-25
    assert_as_one_by_one(sticky, {2: 1}, monkeypatch)


def test_a_long_response_is_exact():
    """Given the effect, the outcome is a Markov chain."""
    data = draw(100, 30, rho=0)
    result = fit("y ~ lag(y) + x", data, initial="start")
    found, p, (effect, weights) = result.response({5: 1}), result.params, np.polynomial.hermite_e.hermegauss(150)
    index = p["Intercept"] + p["x"] * data["x"].to_numpy()[::30, None] + p["sigma_a"] * effect
    share, expected = np.ones_like(index), []
    for _ in range(26):
        expected.append(share.mean(axis=0) @ weights / weights.sum())
        share = share * ndtr(index + p["lag(y)"]) + (1 - share) * ndtr(index)
    assert found.attrs["method"] == "exact"
    assert_allclose(found["forced"], expected, atol=1e-10)
