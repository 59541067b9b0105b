"""The size of the biases that hsd warns of and cannot remove. Each cell is one fit on a large panel.

python bench/known_biases.py
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import hsd

BURN_IN = 30
PANEL = {"entity": "id", "time": "t"}
#: What is estimated, its true value, and the fit.
Row = tuple[str, str, float, Any]


def simulate(
    people: int, periods: int, lag: float, sigma_a: float = 1.0, slope: float = 0.0, is_censored: bool = False
) -> pd.DataFrame:
    """A process in equilibrium. `x` is drawn anew in each period, and `lasting` once for each person."""
    rng = np.random.default_rng(0)
    effect = sigma_a * rng.normal(size=people)
    lasting = rng.normal(size=people)
    outcome = np.zeros(people)
    waves = []
    for t in range(-BURN_IN, periods):
        x = rng.normal(size=people)
        latent = lag * outcome + 0.5 * x + slope * lasting + effect + rng.normal(size=people)
        outcome = np.maximum(latent, 0) if is_censored else 1.0 * (latent > 0.5)
        if t >= 0:
            waves.append(pd.DataFrame({"id": np.arange(people), "t": t, "y": outcome, "x": x, "lasting": lasting}))
    return pd.concat(waves, ignore_index=True)


def tobit_under_wooldridge() -> Iterator[Row]:
    for sigma_a in (1.0, 2.0):
        data = simulate(20_000, 4, 0.3, sigma_a, is_censored=True)
        initial = hsd.initial.Wooldridge(means="x", first="x")
        model = hsd.DynamicTobit("y ~ lag(y) + x", data, initial=initial, **PANEL)
        yield f"Tobit, Wooldridge, 4 periods, `sigma_a` = {sigma_a:g}", "lag(y)", 0.3, model


def tobit_across_gaps() -> Iterator[Row]:
    for lag in (0.3, 0.8):
        data = simulate(15_000, 7, lag, 0.5, is_censored=True)
        data = data[(np.random.default_rng(1).random(len(data)) > 0.3) | (data["t"] == 0)]
        model = hsd.DynamicTobit("y ~ lag(y) + x", data, initial=hsd.initial.Heckman(), **PANEL)
        yield "Tobit, Heckman, 30% of rows missing", "lag(y)", lag, model


def omitted_from_the_initial_equation() -> Iterator[Row]:
    for method in (hsd.initial.Heckman, hsd.initial.Orme):
        for periods in (4, 8):
            data = simulate(20_000, periods, 1.0, slope=0.5)
            model = hsd.DynamicProbit("y ~ lag(y) + x + lasting", data, initial=method("x"), **PANEL)
            yield f'`{method.__name__}("x")`, {periods} periods', "lasting", 0.5, model


def lag_by_another_name() -> Iterator[Row]:
    for periods in (4, 8):
        data = simulate(20_000, periods, 0.5)
        data["last"] = data.groupby("id")["y"].shift()
        yield f"a column for the lag, {periods} periods", "last", 0.5, hsd.DynamicProbit("y ~ last + x", data, **PANEL)


def blank_first_wave() -> Iterator[Row]:
    data = simulate(20_000, 6, 1.0)
    start = hsd.DynamicProbit("y ~ lag(y) + x", data, initial="start", **PANEL)
    data = hsd.simulate.panel(start, {"Intercept": -0.5, "lag(y)": 1.0, "x": 0.5, "sigma_a": 1.0})
    data["y"] = data["y"].mask(data["t"] == 0)
    model = hsd.DynamicProbit("y ~ lag(y) + x", data, initial="start", **PANEL)
    yield '`"start"` after a blank wave', "lag(y)", 1.0, model


def person_dummies() -> Iterator[Row]:
    cases = [(hsd.DynamicProbit, 1.0), (hsd.DynamicProbit, 0.0), (hsd.DynamicTobit, 0.3)]
    for family, lag in cases:
        for rows in (5, 15):
            data = simulate(500, rows + bool(lag), lag, is_censored=family is hsd.DynamicTobit)
            main = data[data["t"] >= bool(lag)]
            changes = main.groupby("id")["y"].std() > 0
            formula = "y ~ lag(y) + x + C(id)" if lag else "y ~ x + C(id)"
            model = family(formula, data[data["id"].map(changes)], errors="iid", **PANEL)
            case = f"`C(id)` in a {family.__name__}, {rows} main rows"
            yield (case, "lag(y)", lag, model) if lag else (case, "x", 0.5, model)


STUDIES = (
    tobit_under_wooldridge,
    tobit_across_gaps,
    omitted_from_the_initial_equation,
    lag_by_another_name,
    blank_first_wave,
    person_dummies,
)


def main() -> int:
    """Prints the table, and returns the number of fits that did not warn."""
    print("| Case | Coefficient | True | Estimate | Standard error |\n|---|---|--:|--:|--:|")
    silent = 0
    for study in STUDIES:
        for case, name, truth, model in study():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                fit = model.fit(progress=False)
            warned = any("inconsistent" in str(warning.message) for warning in caught)
            silent += not warned
            remark = "" if warned else ", in silence"
            print(
                f"| {case}{remark} | `{name}` | {truth:g} | {fit.params[name]:.3f} | {fit.bse[name]:.3f} |", flush=True
            )
    return silent


if __name__ == "__main__":
    sys.exit(main())
