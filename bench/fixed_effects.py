"""Fixed effects beside pyfixest, and how their time and memory grow. CPU times on one thread.

Usage: python bench/fixed_effects.py [peers] [scaling]
"""

import importlib
import importlib.util
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import hsd
from peers import best_time, peak_bytes

REGRESSORS = [f"x{number}" for number in range(10)]
TERMS = " + ".join(REGRESSORS)
FITS = {
    "uncorrected probit": (hsd.FixedEffectsProbit, "uncorrected"),
    "corrected probit": (hsd.FixedEffectsProbit, "corrected"),
    "conditional logit": (hsd.FixedEffectsLogit, "conditional"),
}


def simulate(people: int, periods: int) -> pd.DataFrame:
    """A dynamic probit with person intercepts, wave after wave."""
    rng = np.random.default_rng(0)
    intercept = 0.8 * rng.normal(size=people) - 0.3
    y = np.zeros(people)
    waves = []
    for period in range(periods):
        x = rng.normal(size=(people, len(REGRESSORS)))
        y = (intercept + 0.6 * y + 0.15 * x.sum(axis=1) + rng.normal(size=people) > 0).astype(float)
        waves.append(pd.DataFrame(x, columns=REGRESSORS).assign(id=np.arange(people), t=period, y=y))
    return pd.concat(waves, ignore_index=True)


def fit(name: str, data: pd.DataFrame) -> Any:
    """One of the `FITS`, from the frame to standard errors."""
    model, method = FITS[name]
    return model(f"y ~ lag(y) + {TERMS}", data, entity="id", time="t").fit(method, threads=1)


def peers() -> None:
    """20,000 people in 10 periods. pyfixest has the uncorrected probit alone, and is given the lag."""
    if importlib.util.find_spec("pyfixest") is None:
        print("Skipped a comparison: pyfixest is not installed.")
        return
    feglm = importlib.import_module("pyfixest").feglm
    data = simulate(20_000, 10)
    lagged = data.assign(last=data.groupby("id")["y"].shift()).dropna()
    peer_seconds, theirs = best_time(lambda: feglm(f"y ~ last + {TERMS} | id", lagged, "probit"), 3, time.process_time)
    difference = np.abs(theirs.coef().to_numpy() - fit("uncorrected probit", data).params).max()
    print(f"pyfixest: {peer_seconds:.2f} s, with the same coefficients to {difference:.0e}.")
    for name in FITS:
        seconds, _ = best_time(lambda name=name: fit(name, data), 5, time.process_time)
        print(f"{name}: {seconds:.3f} s, {peer_seconds / seconds:.1f} times as fast.")


def scaling() -> None:
    """Time and memory for each row, which are constant if the whole is linear."""
    for people, periods in ((20_000, 10), (200_000, 10), (2000, 100)):
        data = simulate(people, periods)
        design_bytes = 8 * len(data) * (len(REGRESSORS) + 1)
        for name in FITS:
            seconds, _ = best_time(lambda name=name, data=data: fit(name, data), 3, time.process_time)
            peak = peak_bytes(lambda name=name, data=data: fit(name, data))
            print(
                f"{people:,} people, {periods} periods, {name}: {1e6 * seconds / len(data):.2f} µs a row, "
                f"{peak / design_bytes:.1f} times the design matrix."
            )


def main(*names: str) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # hsd's of bias, and pyfixest's of people who never change
        for part in (peers, scaling):
            if not names or part.__name__ in names:
                part()


if __name__ == "__main__":
    main(*sys.argv[1:])
