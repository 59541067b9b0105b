"""Each initial-conditions method on damaged panels: the estimate is right, or the fit warns.

python bench/damaged_panels.py [people]
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import hsd

PERIODS, BURN_IN, LAG, SECOND_LAG, REPLICATIONS = 6, 20, 0.5, 0.3, 8
LIMIT = 3  # simulation errors

#: The method, and the beginning of the process under which it is right on a complete panel.
METHODS: dict[str, tuple[Any, str]] = {
    "Heckman": (hsd.initial.Heckman(), "long ago"),
    'Heckman("w")': (hsd.initial.Heckman("w"), "long ago"),
    "Wooldridge": (hsd.initial.Wooldridge(first="x"), "long ago"),
    "Orme": (hsd.initial.Orme(), "long ago"),
    "start": ("start", "in the sample"),
    "Presample": (hsd.initial.Presample("past ~ w"), "in the sample"),
    "exogenous": ("exogenous", "at random"),
}


def simulate(people: int, beginning: str, second_lag: float, rng: np.random.Generator) -> pd.DataFrame:
    periods = PERIODS + BURN_IN * (beginning == "long ago")
    effect, w = rng.normal(size=(2, people))
    x, y = rng.normal(size=(periods, people)), np.zeros((periods + 2, people))
    for t in range(periods):
        index = -0.3 + LAG * y[t + 1] + second_lag * y[t] + 0.5 * x[t] + effect
        is_random = beginning == "at random" and t <= (second_lag > 0)
        y[t + 2] = (0 if is_random else index) + rng.normal(size=people) > 0
    person, time = np.divmod(np.arange(people * PERIODS), PERIODS)
    columns = {"y": y[-PERIODS:].T.ravel(), "x": x[-PERIODS:].T.ravel(), "z": rng.normal(size=len(time))}
    past = w + rng.normal(size=people)
    return pd.DataFrame({"id": person, "t": time, "w": w[person], "past": past[person], **columns})


Damage = Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]
#: What is done to the panel, and the terms that the formula gains.
DAMAGE: dict[str, tuple[Damage, str]] = {
    "none": (lambda d, rng: d, ""),
    "15% of x missing": (lambda d, rng: d.assign(x=d.x.mask(rng.random(len(d)) < 0.15)), ""),
    "15% of y missing": (lambda d, rng: d.assign(y=d.y.mask(rng.random(len(d)) < 0.15)), ""),
    "half skip wave 3": (lambda d, rng: d[(d.t != 2) | (d.id % 2 == 0)], ""),
    "entry in waves 1 to 3": (lambda d, rng: d[d.t >= d.id % 3], ""),
    "z asked from wave 3": (lambda d, rng: d.assign(z=d.z.mask(d.t < 2)), " + z"),
    "`lag(x, 2)`": (lambda d, rng: d, " + lag(x, 2)"),
    "two lags": (lambda d, rng: d, " + lag(y, 2)"),
}


def cell(method: str, damage: str, people: int) -> tuple[float, float, bool]:
    """The bias of state dependence, its simulation error, and whether every fit warned."""
    (initial, beginning), (spoil, more) = METHODS[method], DAMAGE[damage]
    estimates, errors, warned = [], [], []
    for replication in range(REPLICATIONS):
        rng = np.random.default_rng([list(DAMAGE).index(damage), replication])
        data = spoil(simulate(people, beginning, SECOND_LAG * (damage == "two lags"), rng), rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = hsd.DynamicProbit(f"y ~ lag(y) + x{more}", data, entity="id", time="t", initial=initial)
            fit = model.fit(progress=False)
        estimates.append(fit.params["lag(y)"])
        errors.append(fit.bse["lag(y)"])
        warned.append(any("inconsistent" in str(warning.message) for warning in caught))
    return float(np.mean(estimates)) - LAG, float(np.mean(errors)) / REPLICATIONS**0.5, all(warned)


def main(people: int = 5000) -> int:
    print(f"| Damage | {' | '.join(METHODS)} |\n|---|{'--:|' * len(METHODS)}")
    silent, errors = [], []
    for damage in DAMAGE:
        shown = []
        for method in METHODS:
            bias, error, warned = cell(method, damage, people)
            shown.append(f"{bias:+.3f}{', warns' * warned}")
            errors.append(error)
            if abs(bias) > LIMIT * error and not warned:
                silent.append(f"{method}, {damage}: {bias / error:+.1f} errors")
        print(f"| {damage} | {' | '.join(shown)} |", flush=True)
    print(f"\nSimulation errors: {min(errors):.3f} to {max(errors):.3f}. Off in silence: {silent or 'none'}.")
    return bool(silent)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
