"""Each initial-conditions method on damaged panels: the estimate is right, or the fit warns.

python bench/damaged_panels.py [people]

The first table has a random effect alone, and the second Heckman's method with serially correlated errors.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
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


#: For each kind of errors: sigma_a, the weight of last period's error and that of its innovation.
SERIAL = {"ar1": (0.0, 0.6, 0.0), "random+ar1": (0.7, 0.6, 0.0), "ma1": (0.0, 0.0, 0.6)}
SERIAL_LAG = 1.0


def simulate(
    people: int,
    beginning: str,
    second_lag: float,
    rng: np.random.Generator,
    lag: float = LAG,
    errors: tuple[float, float, float] = (1.0, 0.0, 0.0),
) -> pd.DataFrame:
    sigma_a, rho, ma = errors
    u = innovation = np.zeros(people)
    periods = PERIODS + BURN_IN * (beginning == "long ago")
    effect, w = rng.normal(size=(2, people))
    x, y = rng.normal(size=(periods, people)), np.zeros((periods + 2, people))
    for t in range(periods):
        index = -0.3 + lag * y[t + 1] + second_lag * y[t] + 0.5 * x[t] + sigma_a * effect
        is_random = beginning == "at random" and t <= (second_lag > 0)
        earlier, innovation = innovation, rng.normal(size=people) * np.sqrt((1 - rho**2) / (1 + ma**2))
        u = rho * u + innovation + ma * earlier
        y[t + 2] = (0 if is_random else index) + u > 0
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


def cell(method: str, damage: str, people: int, **options: str) -> tuple[float, float, bool]:
    """The bias of state dependence, its simulation error, and whether every fit warned."""
    (initial, beginning), (spoil, more) = METHODS[method], DAMAGE[damage]
    process = (SERIAL_LAG, SERIAL[options["errors"]]) if options else (LAG,)
    estimates, errors, warned = [], [], []
    for replication in range(REPLICATIONS):
        rng = np.random.default_rng([list(DAMAGE).index(damage), replication])
        data = spoil(simulate(people, beginning, SECOND_LAG * (damage == "two lags"), rng, *process), rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = hsd.DynamicProbit(f"y ~ lag(y) + x{more}", data, entity="id", time="t", initial=initial, **options)
            fit = model.fit(progress=False)
        estimates.append(fit.params["lag(y)"])
        errors.append(fit.bse["lag(y)"])
        warned.append(any("inconsistent" in str(warning.message) for warning in caught))
    return float(np.mean(estimates)) - process[0], float(np.mean(errors)) / REPLICATIONS**0.5, all(warned)


def table(columns: dict[str, Callable[[str], tuple[float, float, bool]]], damages: list[str]) -> bool:
    """Prints it, and says whether any cell is off in silence."""
    print(f"| Damage | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    silent, errors = [], []
    for damage in damages:
        shown = []
        for heading, measure in columns.items():
            bias, error, warned = measure(damage)
            shown.append(f"{bias:+.3f}{', warns' * warned}")
            errors.append(error)
            if abs(bias) > LIMIT * error and not warned:
                silent.append(f"{heading}, {damage}: {bias / error:+.1f} errors")
        print(f"| {damage} | {' | '.join(shown)} |", flush=True)
    print(f"\nSimulation errors: {min(errors):.3f} to {max(errors):.3f}. Off in silence: {silent or 'none'}.\n")
    return bool(silent)


def main(people: int = 5000) -> int:
    methods = {method: partial(cell, method, people=people) for method in METHODS}
    serial = {errors: partial(cell, "Heckman", people=people // 2, errors=errors) for errors in SERIAL}
    serial["ar1, gaps integrated"] = partial(cell, "Heckman", people=people // 2, errors="ar1", gaps="integrate")
    return table(methods, list(DAMAGE)) | table(serial, list(DAMAGE)[:5])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
