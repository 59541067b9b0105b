"""Does the dynamic probit's default start reach the best maximum that several starts find?

Usage: python bench/convergence_dynamic.py [data sets] [first]
"""

import sys
import warnings
from typing import Any

import joblib
import numpy as np
import pandas as pd

import hsd

ERRORS = ["random", "random+ar1", "ar1", "factor", "random", "2 mass points", "iid", "random+ar1", "ar1", "factor"]
ERRORS += ["random", "3 mass points", "ma1", "random+ma1", "unrestricted", "random, free variances"]
SLOW = ("ma1", "random+ma1", "unrestricted")
HISTORIES = {
    "": {},
    " + lag(y)": {"lag(y)": 1.0},
    " + experience(y)": {"experience(y)": 0.15},
    " + lag(y) + spell(y)": {"lag(y)": 0.8, "spell(y)": 0.08},
}
OUTCOMES = BEST, FLAGGED, SAYS_SO, REFUSED, SILENT = (
    "best",
    "best, flagged",
    "lower, says so",
    "refused",
    "lower, silent",
)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> int:
    return round(np.exp(rng.uniform(np.log(low), np.log(high))))


def error_values(names: list[str], rng: np.random.Generator) -> dict[str, float]:
    """True values for whichever parameters of the errors there are. One in eight shares and correlations is 0.98."""
    share = rng.choice([rng.uniform(0.05, 0.9), 0.98], p=[0.875, 0.125])
    rho = rng.choice([rng.uniform(-0.8, 0.9), 0.98, -0.98], p=[0.875, 0.1, 0.025])
    values = {"sigma_a": np.sqrt(share / (1 - share)), "rho": rho, "ma": rng.uniform(-0.9, 0.9)}
    values["theta"] = rng.uniform(0.5, 1.3)
    points = 1 + sum(name.startswith("weight") for name in names)
    weight = rng.dirichlet(np.full(points, 8))
    location = np.cumsum(rng.uniform(1, 2, points))
    for name in names:
        kind, _, inside = name.rstrip("]").partition("[")
        if kind == "alpha":
            values[name] = np.sqrt(share) * rng.uniform(0.85, 1)
        elif kind == "corr":
            first, second = map(int, inside.split(","))
            values[name] = 0.6 * share + 0.4 * share ** (second - first)
        elif kind == "sd":
            values[name] = rng.uniform(0.7, 1.4)
        elif kind in ("location", "weight"):
            values[name] = (weight if kind == "weight" else location - location @ weight)[int(inside) - 1]
    return {name: float(values[name]) for name in names if name in values}


def trial(number: int) -> tuple[str, dict[str, Any], dict[str, float], np.random.Generator]:
    """The kind of errors, the arguments of the model with its data, and the true parameters."""
    rng, kind = np.random.default_rng(number), ERRORS[number % len(ERRORS)]
    # Genz's method is slow, and so is an ma near -1 beside an effect, so they get the smaller panels.
    periods = log_uniform(rng, 2.6, 6.4 if kind in SLOW else 20.4)
    people = log_uniform(rng, 100, 1000 if kind in SLOW else min(5000, 25_000 / periods))
    history = rng.choice(list(HISTORIES), p=[0.2, 0.5, 0.2, 0.1])
    initial = ["start", hsd.initial.Heckman(), hsd.initial.Wooldridge(), hsd.initial.Orme()]
    initial = initial[rng.choice(4, p=[0.4, 0.4, 0.1, 0.1]) if history and periods > 3 else 0]
    person, time = np.indices((people, periods)).reshape(2, -1)
    data = pd.DataFrame(
        {"id": person, "t": time, "y": rng.integers(2, size=len(time)), "x": rng.normal(size=len(time))}
    )
    data["z"] = rng.normal(size=people)[person]
    errors = hsd.MassPoints(int(kind[0])) if "mass" in kind else kind.partition(",")[0]
    arguments = {"formula": f"y ~ x + z{history}", "entity": "id", "time": "t", "errors": errors, "initial": initial}
    arguments["variances"] = "free" if "free" in kind else "equal"
    model = hsd.DynamicProbit(data=data, **arguments)
    truth = error_values(model.exog_names, rng)
    scale, rare = np.hypot(1, truth.get("sigma_a", 0)), rng.random() < 0.2
    slopes = {"Intercept": -1.9 if rare else rng.uniform(-0.8, 0.3), "x": 0.4, "z": -0.3}
    truth |= {prefix + name: scale * value for name, value in slopes.items() for prefix in ("", "initial.")}
    truth |= {
        name: rng.choice([0, rng.uniform(0.3, 1)], p=[0.2, 0.8]) * size for name, size in HISTORIES[history].items()
    }
    truth = {name: truth.get(name, 0.3) for name in model.exog_names}
    return kind, arguments | {"data": hsd.simulate.panel(model, truth, seed=rng)}, truth, rng


def other_starts(truth: dict[str, float], rng: np.random.Generator) -> list[dict[str, float]]:
    """The truth; and fresh errors with much state dependence, and with none."""
    history = [name for name in truth if name.endswith("(y)")]
    starts = [truth]
    for size, rho in ((1.5, -0.3), (0.0, 0.7)):
        fresh = truth | error_values(list(truth), rng) | {name: size * (name == "lag(y)") for name in history}
        starts.append(
            fresh | {name: value for name, value in (("rho", rho), ("ma", rho), ("sigma_a", 1)) if name in truth}
        )
    return starts


def judge(number: int) -> tuple[str, str]:
    """The kind of errors of one data set, and its outcome."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hsd.HsdWarning)
        kind, arguments, truth, rng = trial(number)
        try:
            model = hsd.DynamicProbit(**arguments)
            fit = model.fit(threads=1, progress=False)
        except hsd.InputError:  # an outcome that is constant, or perfectly predicted
            return kind, REFUSED
        others = [model.fit(start=start, threads=1, progress=False, maxiter=60) for start in other_starts(truth, rng)]
    shortfall = max(other.llf for other in others) - fit.llf
    if shortfall < (0.05 if kind == "unrestricted" else 1e-3):
        outcome = BEST if fit.converged else FLAGGED
    else:
        outcome = SILENT if fit.converged else SAYS_SO
    if outcome != BEST:
        print(f"Data set {number} ({kind}): {outcome}, {shortfall:.4f} below the other starts", flush=True)
    return kind, outcome


def main(data_sets: int = 704, first: int = 0) -> pd.DataFrame:
    rows = joblib.Parallel(-1)(joblib.delayed(judge)(number) for number in range(first, first + data_sets))
    counts = pd.DataFrame(rows).value_counts().unstack(fill_value=0).rename_axis(index=None, columns=None)
    counts = counts.reindex(index=list(dict.fromkeys(ERRORS)), columns=list(OUTCOMES), fill_value=0)
    print(counts.to_string())
    best, fitted = counts[[BEST, FLAGGED]].to_numpy().sum(), len(rows) - counts[REFUSED].sum()
    print(f"{best / fitted:.1%} of {fitted} fits reach the best maximum (target 99%).")
    return counts


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
