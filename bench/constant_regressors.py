"""The effect of a regressor that never changes, under each method for initial conditions.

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


def main(replications: int) -> None:
    warnings.simplefilter("ignore", hsd.HsdWarning)
    for sigma_a in (0.5, 1.0, 2.0):
        results = pd.DataFrame([pd.Series(replication(sigma_a, seed)) for seed in range(replications)])
        print(f"sigma_a = {sigma_a}\n{results.agg(['mean', 'sem']).T.sort_index().round(3)}\n", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
