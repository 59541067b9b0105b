"""With large groups the likelihood has maxima that the usual starts miss. The fit finds the highest, or says so."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import log_expit, log_ndtr, logsumexp

import hsd
from hsd.dynamic.fitting import estimator

pytestmark = pytest.mark.filterwarnings("ignore::hsd.HsdWarning")

MODELS = {"binary": hsd.DynamicProbit, "ordered": hsd.DynamicOrderedProbit, "censored": hsd.DynamicTobit}
#: Log-likelihoods that differ by less than this count as equal in a fit, too.
LEVEL = 1e-3
UNCONFIRMED = "may not be the highest maximum"


def with_outcomes(latent, **columns):
    outcomes = {"binary": latent > 0, "ordered": np.digitize(latent, [-0.5, 0.5]), "censored": latent.clip(0)}
    return pd.DataFrame({**columns, **outcomes})


def alike_large_and_unlike_small(seed):
    """Five groups of 1,500 rows that have no effect, and 60 of 4 rows whose effects are standard normal."""
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(65), [1500] * 5 + [4] * 60)
    effect = np.r_[np.zeros(5), rng.normal(size=60)]
    x = rng.normal(size=len(group))
    return with_outcomes(0.5 * x + effect[group] + rng.normal(size=len(group)), group=group, x=x)


def groups_with_a_trait(seed, largest=3000):
    """25 groups of 1 to `largest` rows, with normal effects and a regressor w that is constant within each."""
    rng = np.random.default_rng(seed)
    sizes = np.ceil(largest ** rng.uniform(size=25)).astype(int)
    group = np.repeat(np.arange(25), sizes)
    x = rng.normal(size=len(group))
    w, effect = rng.normal(size=(2, 25))[:, group]
    return with_outcomes(0.5 * x + 0.3 * w + effect + rng.normal(size=len(group)), group=group, x=x, w=w)


@pytest.mark.parametrize(("kind", "seed"), [("binary", 0), ("binary", 1), ("ordered", 1), ("censored", 1)])
def test_a_random_effect_fits_no_worse_than_any_fixed_sigma_a(kind, seed):
    model = MODELS[kind](f"{kind} ~ x", alike_large_and_unlike_small(seed), entity="group")
    nested = [model.fit(fixed={"sigma_a": sigma_a}).llf for sigma_a in (0, 0.03, 0.1, 0.5)]
    assert model.fit().llf > max(nested) - LEVEL


def test_the_lower_maximum_in_sigma_a_is_reported_as_a_rival():
    model = hsd.DynamicProbit("binary ~ x", alike_large_and_unlike_small(1), entity="group")
    best, rival = model.fit().maxima
    assert best.params["sigma_a"] < 0.05
    assert rival.params["sigma_a"] > 0.4
    with pytest.warns(hsd.FitWarning, match="has a higher maximum"):
        model.fit(start=rival.params)


def two_points_by_brute_force(data):
    """The highest log-likelihood of `binary ~ w` with two mass points that SciPy reaches from a grid of starts."""
    groups = data.groupby("group").agg(w=("w", "first"), ones=("binary", "sum"), rows=("binary", "size"))
    w, ones, rows = groups.to_numpy(dtype=float).T

    def loss(parameters):
        slope, low, high, log_odds = parameters
        index = slope * w + np.array([[low], [high]])
        given_point = ones * log_ndtr(index) + (rows - ones) * log_ndtr(-index)
        log_weights = log_expit(np.array([[-log_odds], [log_odds]]))
        return -logsumexp(log_weights + given_point, axis=0).sum()

    starts = [(slope, mid - 0.7, mid + 0.7, 0) for slope in np.linspace(-1, 1.5, 6) for mid in (-0.7, 0, 0.7)]
    return -min(minimize(loss, start).fun for start in starts)


@pytest.mark.parametrize("seed", [pytest.param(3, marks=pytest.mark.slow), 4])
def test_two_mass_points_reach_the_maximum_of_brute_force(seed):
    data = groups_with_a_trait(seed)
    model = hsd.DynamicProbit("binary ~ w", data, entity="group", errors=hsd.MassPoints(2))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", f".*{UNCONFIRMED}")
        result = model.fit()
    assert result.llf == pytest.approx(two_points_by_brute_force(data), abs=LEVEL)


def test_a_maximum_that_few_starts_reach_comes_with_a_warning():
    data = groups_with_a_trait(0, largest=200)
    traits = np.random.default_rng(0).normal(size=(25, 4))[data["group"]]
    data[["a", "b", "c", "d"]] = traits
    model = hsd.DynamicProbit("binary ~ w + a + b + c + d", data, entity="group", errors=hsd.MassPoints(3))
    with pytest.warns(hsd.FitWarning, match=UNCONFIRMED):
        model.fit()


@pytest.mark.parametrize("kind", MODELS)
def test_random_starts_keep_to_what_is_held(kind):
    data = groups_with_a_trait(1, largest=200)
    model = MODELS[kind](f"{kind} ~ x + w", data, entity="group", errors=hsd.MassPoints(2))
    free = model.fit()
    held = model.fit(fixed=free.params[["w", "weight[2]"]].to_dict())
    assert held.llf == pytest.approx(free.llf, abs=LEVEL)


@pytest.mark.parametrize(
    ("sizes", "errors"),
    [([30, 2] * 10, "random"), ([30, 2] * 10, hsd.MassPoints(2)), ([100] * 20, "random"), ([100, 2] * 10, "iid")],
)
def test_other_samples_are_spared_the_wider_search(sizes, errors, monkeypatch):
    monkeypatch.delattr(estimator, "search_widely")
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(20), sizes)
    data = with_outcomes(rng.normal(size=20)[group] + rng.normal(size=len(group)), group=group)
    assert hsd.DynamicProbit("binary ~ 1", data, entity="group", errors=errors).fit().converged
