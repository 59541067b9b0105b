"""What a dummy for each person does to the wage models on a short panel. Usage: python bench/short_panels.py

It prints the figures of the manual and of the warnings. tests/wages/test_level_dummies.py draws its panels from here.
"""

import itertools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

import hsd

PEOPLE = 100
REPS = 40
RHO = 0.5


def tobit_panel(periods: int, seed: int, people: int = PEOPLE, intercept: float = 0.0) -> pd.DataFrame:
    """The slope and sigma are 1. Those who are always censored are left out, as their dummies have no maximum."""
    rng = np.random.default_rng(seed)
    person = np.repeat(np.arange(people), periods)
    effect = 0.5 * rng.normal(size=people)[person]
    x, error = rng.normal(size=(2, len(person)))
    data = pd.DataFrame({"id": person, "x": x, "y": np.maximum(intercept + effect + x + error, 0)})
    return data[data.groupby("id")["y"].transform("max") > 0]


def selection_panel(periods: int, seed: int, people: int = PEOPLE, effect_in: str = "select") -> pd.DataFrame:
    """The slopes are 0.5 and sigma is 1. With an effect in selection, only those whose selection changes are kept."""
    rng = np.random.default_rng(seed)
    person = np.repeat(np.arange(people), periods)
    effect = 0.5 * rng.normal(size=people)[person]
    x, z, v, rest = rng.normal(size=(4, len(person)))
    index = 0.5 * x + 0.5 * z + v
    outcome = 0.5 * x + RHO * v + np.sqrt(1 - RHO**2) * rest
    if effect_in == "outcome":
        return pd.DataFrame({"id": person, "x": x, "z": z, "s": index > 0, "y": outcome + effect})
    data = pd.DataFrame({"id": person, "x": x, "z": z, "s": index + effect > 0, "y": outcome})
    return data[data.groupby("id")["s"].transform("nunique") == 2]


def shadow_panel(periods: int, seed: int, people: int = PEOPLE) -> pd.DataFrame:
    """Both wages have a person effect, and errors with a standard deviation of 0.5. Everybody works at some time."""
    rng = np.random.default_rng(seed)
    person = np.repeat(np.arange(people), periods)
    wage_effect, asking_effect = 0.3 * rng.normal(size=(2, people))[:, person]
    x, z, u, rest = rng.normal(size=(4, len(person)))
    wage = 1 + wage_effect + 0.3 * x + 0.3 * z + 0.5 * u
    asking = 0.8 + asking_effect + 0.2 * x + 0.5 * (RHO * u + np.sqrt(1 - RHO**2) * rest)
    data = pd.DataFrame({"id": person, "x": x, "z": z, "wage": wage, "hours": np.maximum(wage - asking, 0) / 0.02})
    return data[data.groupby("id")["hours"].transform("max") > 0]


def covers(fit: Any, name: str, truth: float) -> bool:
    low, high = fit.conf_int().loc[name]
    return low <= truth <= high


def in_tobit(periods: int, seed: int, intercept: float) -> dict[str, float]:
    data = tobit_panel(periods, seed, intercept=intercept)
    fit = hsd.Tobit("y ~ x + C(id)", data).fit()
    return {
        "uncensored rows a level": (data["y"] > 0).sum() / data["id"].nunique(),
        "slope": fit.params["x"],
        "its error": fit.bse["x"],
        "sigma": fit.params["sigma"],
        "slope covered": covers(fit, "x", 1.0),
    }


def in_selection(periods: int, seed: int, effect_in: str, method: str) -> dict[str, float]:
    data = selection_panel(periods, seed, effect_in=effect_in)
    formulas = {"outcome": "y ~ x", "select": "s ~ x + z"}
    formulas[effect_in] += " + C(id)"
    fit = hsd.HeckmanSelection(data=data, **formulas).fit(method)
    rows = data[data["s"]] if effect_in == "outcome" else data
    return {
        "rows a level": len(rows) / rows["id"].nunique(),
        "select.z / truth": fit.params["select.z"] / 0.5,
        "outcome.x / truth": fit.params["outcome.x"] / 0.5,
        "sigma": fit.params["sigma"],
        "rho": fit.params["rho"],
    }


def in_shadow_price(periods: int, seed: int) -> dict[str, float]:
    data = shadow_panel(periods, seed)
    fit = hsd.ShadowPrice("wage ~ x + z + C(id)", "x + C(id)", "hours", data).fit()
    return {
        "rows with work a level": (data["hours"] > 0).sum() / data["id"].nunique(),
        "sigma_wage / truth": fit.params["sigma_wage"] / 0.5,
        "sigma_asking / truth": fit.params["sigma_asking"] / 0.5,
        "rho": fit.params["rho"],
    }


def means(measure: Callable[..., dict[str, float]], *choices: Sequence[Any]) -> str:
    """For each combination of the choices, of which the first is the periods, the means over the samples."""
    rows = {}
    for periods, *others in itertools.product(*choices):
        rows[periods, *others] = pd.DataFrame([measure(periods, seed, *others) for seed in range(REPS)]).mean()
    return pd.DataFrame(rows).T.round(3).to_string()


def main() -> None:
    warnings.simplefilter("ignore", hsd.HsdWarning)
    print("Tobit, by periods and intercept")
    print(means(in_tobit, (2, 3, 5, 10, 20), (-1.0, 0.0, 1.0)), flush=True)
    print("HeckmanSelection, by periods, the equation with the dummies, and method")
    print(means(in_selection, (3, 5, 10, 20), ("select", "outcome"), ("twostep", "ml")), flush=True)
    print("ShadowPrice, by periods")
    print(means(in_shadow_price, (3, 5, 10, 20)))


if __name__ == "__main__":
    main()
