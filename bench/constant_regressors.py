"""The effect of a regressor that never changes, or changes slowly, under each method for initial conditions.

Usage: python bench/constant_regressors.py [replications]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr

import hsd

PEOPLE = 4000
WAVES = 6
BURN_IN = 25
METHODS = {
    "Heckman()": hsd.initial.Heckman(),
    "Orme()": hsd.initial.Orme(),
    'Orme("x")': hsd.initial.Orme("x"),
    "Wooldridge": hsd.initial.Wooldridge(means="x", first="x"),
}
SLOW_METHODS = {
    "Heckman()": hsd.initial.Heckman(),
    "Wooldridge()": hsd.initial.Wooldridge(),
    "with controls": hsd.initial.Wooldridge(means="married", first="married"),
}


def panel(sigma_a: float, seed: int) -> pd.DataFrame:
    """A process in equilibrium, with the index that each row would have if its person were a man."""
    rng = np.random.default_rng(seed)
    effect = sigma_a * rng.normal(size=PEOPLE)
    female = rng.integers(2, size=PEOPLE)
    y = np.zeros(PEOPLE)
    waves = []
    for t in range(-BURN_IN, WAVES):
        x = rng.normal(size=PEOPLE)
        index = -1 + 0.6 * y + 0.5 * x
        y = (index + 0.8 * female + effect + rng.normal(size=PEOPLE) > 0) * 1
        waves.append(pd.DataFrame({"id": np.arange(PEOPLE), "t": t, "x": x, "female": female, "y": y, "index": index}))
    return pd.concat(waves[BURN_IN:], ignore_index=True)


def replication(sigma_a: float, seed: int) -> dict[tuple[str, str], float]:
    """The effect of female, and the gap between the margins of women and men, by method and in truth."""
    data = panel(sigma_a, seed)
    later = data[data["t"] > 0]
    scale = np.hypot(1, sigma_a)
    results = {
        ("effect", "truth"): (ndtr((later["index"] + 0.8) / scale) - ndtr(later["index"] / scale)).mean(),
    }
    shares = ndtr((later["index"] + 0.8 * later["female"]) / scale).groupby(later["female"]).mean()
    results["gap by over=", "truth"] = shares[1] - shares[0]
    for name, initial in METHODS.items():
        fit = hsd.DynamicProbit("y ~ lag(y) + female + x", data, entity="id", time="t", initial=initial).fit()
        margins = fit.margins(over="female")["estimate"]
        results["effect", name] = fit.margeff(variables="female")["estimate"].iloc[0]
        results["gap by over=", name] = margins[1] - margins[0]
    return results


def slow_panel(chance: float, seed: int) -> pd.DataFrame:
    """A process in equilibrium with sigma_a = 1, and a dummy that switches with this chance in each period."""
    rng = np.random.default_rng(seed)
    effect = rng.normal(size=PEOPLE)
    married = rng.integers(2, size=PEOPLE)
    y = np.zeros(PEOPLE)
    waves = []
    for t in range(-BURN_IN, WAVES):
        married = np.where(rng.random(PEOPLE) < chance, 1 - married, married)
        y = (-0.7 + 0.6 * y + 0.8 * married + effect + rng.normal(size=PEOPLE) > 0) * 1
        waves.append(pd.DataFrame({"id": np.arange(PEOPLE), "t": t, "married": married, "y": y}))
    return pd.concat(waves[BURN_IN:], ignore_index=True)


def slow_replication(chance: float, seed: int) -> dict[str, float]:
    """The share of the dummy's variance that lies within people, and each method's effect over the true one."""
    data = slow_panel(chance, seed)
    by_person = data.groupby("id")
    within = by_person["married"].var().mean()
    lasting = by_person["married"].mean().var() - within / WAVES
    index = -0.7 + 0.6 * by_person["y"].shift().dropna()
    truth = (ndtr((index + 0.8) / np.sqrt(2)) - ndtr(index / np.sqrt(2))).mean()
    results = {"share within": within / (within + lasting)}
    for name, initial in SLOW_METHODS.items():
        fit = hsd.DynamicProbit("y ~ lag(y) + married", data, entity="id", time="t", initial=initial).fit()
        results[name] = fit.margeff(variables="married")["estimate"].iloc[0] / truth
    return results


def main(replications: int) -> None:
    warnings.simplefilter("ignore", hsd.HsdWarning)
    for sigma_a in (0.5, 1.0, 2.0):
        results = pd.DataFrame([pd.Series(replication(sigma_a, seed)) for seed in range(replications)])
        print(f"sigma_a = {sigma_a}\n{results.agg(['mean', 'sem']).T.sort_index().round(3)}\n", flush=True)
    for chance in (0.04, 0.1, 0.2, 0.3, 0.5):
        results = pd.DataFrame([slow_replication(chance, seed) for seed in range(replications)])
        print(f"chance of a switch = {chance}\n{results.agg(['mean', 'sem']).T.round(3)}\n", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
