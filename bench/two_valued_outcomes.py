"""What the wage models make of an outcome with two values. Usage: python bench/two_valued_outcomes.py"""

import itertools
import warnings

import numpy as np
import pandas as pd
from scipy.stats import norm

import hsd

ROWS = 4000
REPS = 40
SLOPE = 0.4  # in the probit that makes the outcome
SHARES = (0.1, 0.25, 0.5, 0.75, 0.9)


def selection(rng: np.random.Generator, share: float, rho: float) -> dict[str, float]:
    """One sample in which this share of the selected rows have a 1. Slopes are relative to the truth."""
    x, z, v, rest = rng.normal(size=(4, ROWS))
    is_selected = 0.5 + 0.3 * x + 0.5 * z + v > 0
    latent = SLOPE * x + rho * v + np.sqrt(1 - rho**2) * rest
    cut = np.quantile(latent[is_selected], 1 - share)
    effect = SLOPE * norm.pdf(SLOPE * x - cut).mean()
    data = pd.DataFrame({"x": x, "z": z, "s": is_selected, "y": np.where(is_selected, latent > cut, np.nan)})
    row = {}
    for method in ("twostep", "ml"):
        fit = hsd.HeckmanSelection("y ~ x", "s ~ x + z", data).fit(method)
        row[f"{method}: rho"] = fit.params["rho"]
        row[f"{method}: rejects"] = fit.test_rho().pvalue < 0.05
        row[f"{method}: / slope"] = fit.params["outcome.x"] / SLOPE
        row[f"{method}: / effect"] = fit.params["outcome.x"] / effect
    return row


def tobit(rng: np.random.Generator, share: float) -> dict[str, float]:
    x, error = rng.normal(size=(2, REPS * ROWS))
    cut = np.quantile(SLOPE * x + error, 1 - share)
    effect = SLOPE * norm.pdf(SLOPE * x - cut).mean()
    fit = hsd.Tobit("y ~ x", pd.DataFrame({"x": x, "y": (SLOPE * x + error > cut).astype(float)})).fit()
    return {"/ slope": fit.params["x"] / SLOPE, "/ effect": fit.margeff().loc["x", "estimate"] / effect}


def shadow_price(rng: np.random.Generator) -> pd.DataFrame:
    """Slopes of 0.3 in the wage, asking.hours of 0.02 and rho of 0.5, with wages or hours reduced to two values."""
    x, z, u, rest = rng.normal(size=(4, REPS * ROWS))
    wage = 1 + 0.3 * x + 0.3 * z + 0.5 * u
    asking = 0.8 + 0.2 * x + 0.5 * (0.5 * u + np.sqrt(0.75) * rest)
    hours = np.maximum(wage - asking, 0) / 0.02
    works = hours > 0
    halves = np.digitize(hours, [0, np.median(hours[works])], right=True)
    data = pd.DataFrame({"x": x, "z": z, "wage": wage, "hours": hours})
    samples = {
        "as they are": data,
        "wage above its median": data.assign(wage=(wage > np.median(wage[works])).astype(float)),
        "mean hours of each half": data.assign(hours=data["hours"].groupby(halves).transform("mean")),
        "20 hours up to 30, else 40": data.assign(hours=20.0 * np.digitize(hours, [0, 30], right=True)),
    }
    fits = {name: hsd.ShadowPrice("wage ~ x + z", "x", "hours", rows).fit() for name, rows in samples.items()}
    return pd.DataFrame({name: fit.params[["wage.x", "asking.hours", "rho"]] for name, fit in fits.items()}).T


def main() -> None:
    warnings.simplefilter("ignore", hsd.HsdWarning)
    rng = np.random.default_rng(0)
    means = {
        (share, rho): pd.DataFrame([selection(rng, share, rho) for _ in range(REPS)]).mean()
        for share, rho in itertools.product(SHARES, (-0.5, 0.0, 0.5))
    }
    print("HeckmanSelection, by the share of ones and the true rho")
    print(pd.DataFrame(means).T.round(2).to_string())
    print("Tobit, by the share of ones")
    print(pd.DataFrame({share: tobit(rng, share) for share in SHARES}).T.round(2).to_string())
    print("ShadowPrice")
    print(shadow_price(rng).round(3).to_string())


if __name__ == "__main__":
    main()
