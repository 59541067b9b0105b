"""Small fits of every error structure, and their probabilities worked out again with SciPy alone."""

import functools
import itertools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from scipy.stats import multivariate_normal

import hsd
from hsd.results.result import fit_of

TIMES = (1, 2, 3, 4)
ERRORS = ("iid", "random", "ar1", "random+ar1", "ma1", "factor", "unrestricted", "points")
PANEL = {"entity": "id", "time": "t"}
each_structure = pytest.mark.parametrize("errors", ERRORS)


def draw(people, periods=4, seed=0, lag=0.6, sigma=0.9, rho=0.3):
    """A lag, a person effect and AR(1) errors. `x` is binary and permanent, and `z` is continuous."""
    rng = np.random.default_rng(seed)
    x, effect = rng.integers(2, size=people), sigma * rng.normal(size=people)
    u, y, frames = rng.normal(size=people), np.zeros(people), []
    for t in range(1, periods + 1):
        z, u = rng.normal(size=people), rho * u + np.sqrt(1 - rho**2) * rng.normal(size=people)
        y = (-0.5 + lag * y + 0.7 * x + 0.4 * z + effect + u > 0) * 1
        frames.append(pd.DataFrame({"id": np.arange(people), "t": t, "y": y, "x": x, "z": z}))
    return pd.concat(frames).sort_values(["id", "t"], ignore_index=True)


def ragged(people=250, periods=5, seed=1):
    """Shuffled and labelled, with late entry, gaps, missing outcomes and regressors, and weights."""
    data, rng = draw(people, periods, seed), np.random.default_rng(seed)
    data = data.assign(y=data["y"].mask(rng.random(len(data)) < 0.03), z=data["z"].mask(rng.random(len(data)) < 0.03))
    data = data.assign(w=1 + data["id"] % 3).sample(frac=0.9, random_state=seed)
    return data.set_axis([f"row{k}" for k in data.index])


def fit(formula, data, errors="random", fixed=None, **options):
    """Small samples may end on a boundary or have two maxima, or not suit a method, which is no matter here."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "On the boundary|.*is inconsistent|.*another maximum", hsd.HsdWarning)
        errors = hsd.MassPoints(2) if errors == "points" else errors
        return hsd.DynamicProbit(formula, data, **PANEL, errors=errors, **options).fit(fixed=fixed, threads=1)


DATA = draw(500)


@functools.cache
def fitted(errors):
    """The model that `Oracle` knows."""
    fixed = {"experience(y)": 0.1, **({"lag(y)": 0.4} if errors == "unrestricted" else {})}
    return fit("y ~ lag(y) + experience(y) + x", DATA, errors, fixed, initial=hsd.initial.Heckman("x"))


def moved(result, params):
    estimator, estimate = fit_of(result)
    return type(result)(result.model, estimator, replace(estimate, values=np.asarray(params, dtype=float)))


def differenced(result, function):
    """The standard errors of a function of the result, with no use of analytic derivatives."""
    values, root = result.params.to_numpy(), fit_of(result).estimate.root
    ends = [[np.asarray(function(moved(result, values + h * axis))) for h in (0.01, -0.01)] for axis in root.T]
    return np.linalg.norm([(high - low) / 0.02 for high, low in ends], axis=0)


class Oracle:
    def __init__(self, errors):
        self.errors, self.p = errors, fitted(errors).params

    def index(self, pattern, x):
        p = self.p
        later = [
            p["Intercept"] + p["lag(y)"] * pattern[t - 1] + p["experience(y)"] * sum(pattern[:t]) + p["x"] * x
            for t in range(1, len(pattern))
        ]
        return np.array([p["initial.Intercept"] + p["initial.x"] * x, *later])

    @property
    def points(self):
        location, weight = self.p["location[2]"], self.p["weight[2]"]
        return [(-location * weight / (1 - weight), 1 - weight), (location, weight)]

    @property
    def covariance(self):
        p, apart = self.p, np.abs(np.subtract.outer(TIMES, TIMES))
        if self.errors == "factor":
            alpha = p[[f"alpha[{t}]" for t in TIMES]].to_numpy()
            return np.where(apart == 0, 1, np.outer(alpha, alpha))
        if self.errors == "unrestricted":
            return np.array([[p.get(f"corr[{min(s, t)},{max(s, t)}]", 1.0) for s in TIMES] for t in TIMES])
        sigma = np.sqrt(sum(w * a**2 for a, w in self.points)) if self.errors == "points" else p.get("sigma_a", 0)
        loading, ma = sigma * np.array([p.get("theta", 1), 1, 1, 1]), p.get("ma", 0)
        return np.outer(loading, loading) + p.get("rho", 0.0) ** apart + (apart == 1) * ma / (1 + ma**2)

    def probability(self, pattern, x, skip=()):
        """That of the outcomes, but for the positions to `skip`, which only enter the history."""
        at = [t for t in range(len(pattern)) if t not in skip]
        sign, index = 2 * np.array(pattern)[at] - 1, self.index(pattern, x)[at]
        if self.errors == "points":
            loading = np.array([self.p["theta"], 1, 1, 1])[at]
            return sum(w * ndtr(sign * (index + a * loading)).prod() for a, w in self.points)
        cov = self.covariance[np.ix_(at, at)] * np.outer(sign, sign)
        return float(multivariate_normal(cov=cov, allow_singular=True, seed=0).cdf(sign * index))


def patterns(length):
    return list(itertools.product((0, 1), repeat=length))
