"""The plain call on damaged panels: the estimate of state dependence is right, or the fit warns.

python bench/damaged_panels.py [methods] [serial] [spread] [regressors] [fill] [--people N]

`methods` crosses the initial-conditions methods with kinds of damage, under a random effect. `serial` has Heckman's
method with serially correlated errors. `regressors` has regressors that trend, jump or are dummies. Each is run for a
binary and an ordered outcome. `fill` compares the ways across gaps with the fit that knows the regressors in them.
`spread` sets the variation of the estimates against their standard errors, for a random effect with AR(1) errors.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import hsd

BURN_IN = 20
REPLICATIONS = 8
#: A bias beyond so many simulation errors must come with a warning.
LIMIT = 3


@dataclass(frozen=True)
class Process:
    """A dynamic probit, or with three levels an ordered one whose middle level has half the effect of the top."""

    levels: int = 2
    periods: int = 6
    #: "long ago", "in the sample", or "at random" for first outcomes that have nothing to do with the person.
    beginning: str = "long ago"
    lag: float = 0.5
    second_lag: float = 0.0
    regressor: str = "noise"
    sigma_a: float = 1.0
    #: The weights of last period's error, and of its innovation.
    rho: float = 0.0
    ma: float = 0.0


def draw_regressor(kind: str, times: np.ndarray, people: int, rng: np.random.Generator) -> np.ndarray:
    """By period and person. Time 0 is the first of the sample."""
    shocks = rng.normal(size=(len(times), people))
    if kind == "noise":
        return shocks
    for t in range(1, len(times)):
        shocks[t] = 0.5 * shocks[t - 1] + np.sqrt(0.75) * shocks[t]
    if kind == "AR(1)":
        return shocks
    if kind == "trend":  # each person's own, from the beginning of the sample
        return np.outer(times.clip(0), rng.normal(0.2, 0.2, people)) + 0.3 * shocks
    if kind == "jump":
        return 2.0 * (times[:, None] >= rng.integers(-2, times[-1] + 4, people))
    assert kind == "dummy"
    return 2.0 * (shocks > 0.3)


def simulate(process: Process, people: int, rng: np.random.Generator) -> pd.DataFrame:
    times = np.arange(-BURN_IN if process.beginning == "long ago" else 0, process.periods)
    x = draw_regressor(process.regressor, times, people, rng)
    effect = process.sigma_a * rng.normal(size=people)
    cuts = [0.3] if process.levels == 2 else [-0.2, 1.0]
    innovation_sd = np.sqrt((1 - process.rho**2) / (1 + process.ma**2))
    error = rng.normal(size=people)
    innovation = innovation_sd * rng.normal(size=people)
    y = np.zeros((len(times) + 2, people))
    for t in range(len(times)):
        history = (process.lag * y[t + 1] + process.second_lag * y[t]) / (process.levels - 1)
        index = history + 0.5 * x[t] + effect
        if process.beginning == "at random" and t <= (process.second_lag > 0):
            index = np.zeros(people)
        earlier = innovation
        innovation = innovation_sd * rng.normal(size=people)
        error = process.rho * error + innovation + process.ma * earlier
        y[t + 2] = np.searchsorted(cuts, index + error)

    person, time = np.divmod(np.arange(people * process.periods), process.periods)
    w = rng.normal(size=people)
    past = w + rng.normal(size=people)
    columns = {"y": y[-process.periods :].T.ravel(), "x": x[-process.periods :].T.ravel()}
    columns |= {"z": rng.normal(size=len(time)), "w": w[person], "past": past[person]}
    return pd.DataFrame({"id": person, "t": time, **columns})


class Damage(NamedTuple):
    """What is done to the panel, and the terms that the formula gains."""

    spoil: Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]
    terms: str = ""


def lose_rows(share: float) -> Damage:
    """Rows after the first are lost at random."""
    return Damage(lambda d, rng: d[(rng.random(len(d)) > share) | (d.t == 0)])


def waves_apart(periods: int) -> Damage:
    return Damage(lambda d, rng: d[d.t % periods == 0])


DAMAGE = {
    "none": Damage(lambda d, rng: d),
    "15% of x missing": Damage(lambda d, rng: d.assign(x=d.x.mask(rng.random(len(d)) < 0.15))),
    "15% of y missing": Damage(lambda d, rng: d.assign(y=d.y.mask(rng.random(len(d)) < 0.15))),
    "half skip wave 3": Damage(lambda d, rng: d[(d.t != 2) | (d.id % 2 == 0)]),
    "entry in waves 1 to 3": Damage(lambda d, rng: d[d.t >= d.id % 3]),
    "z asked from wave 3": Damage(lambda d, rng: d.assign(z=d.z.mask(d.t < 2)), " + z"),
    "`lag(x, 2)`": Damage(lambda d, rng: d, " + lag(x, 2)"),
    "two lags": Damage(lambda d, rng: d, " + lag(y, 2)"),
}
#: The method, and the beginning of the process under which it is right on a complete panel.
METHODS: dict[str, tuple[Any, str]] = {
    "Heckman": (hsd.initial.Heckman(), "long ago"),
    "Wooldridge": (hsd.initial.Wooldridge(first="x"), "long ago"),
    "Orme": (hsd.initial.Orme(), "long ago"),
    "start": ("start", "in the sample"),
    "Presample": (hsd.initial.Presample("past ~ w"), "in the sample"),
    "exogenous": ("exogenous", "at random"),
}
SERIAL = {
    "ar1": Process(lag=1.0, sigma_a=0.0, rho=0.6),
    "random+ar1": Process(lag=1.0, sigma_a=0.7, rho=0.6),
    "ma1": Process(lag=1.0, sigma_a=0.0, ma=0.6),
}
OUTCOMES = {"binary": 2, "ordered": 3}
HECKMAN = {"initial": hsd.initial.Heckman()}


@dataclass(frozen=True)
class Cell:
    """One design, and the arguments of the model that is fitted to it."""

    process: Process
    damage: Damage
    people: int
    options: Mapping[str, Any] = field(default_factory=dict)


class Measured(NamedTuple):
    """The bias of state dependence, its simulation error, and whether every fit warned of a bias."""

    bias: float
    error: float
    warned: bool


def replicate(cell: Cell, seed: int, replications: int) -> pd.DataFrame:
    """For each fit: the miss in state dependence, its standard error, and the text of the warnings."""
    is_binary = cell.process.levels == 2
    family = hsd.DynamicProbit if is_binary else hsd.DynamicOrderedProbit
    name = "lag(y)" if is_binary else "lag(y)[T.2]"
    fits = []
    for replication in range(replications):
        rng = np.random.default_rng([seed, replication])
        data = cell.damage.spoil(simulate(cell.process, cell.people, rng), rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = family(f"y ~ lag(y) + x{cell.damage.terms}", data, entity="id", time="t", step=1, **cell.options)
            fit = model.fit(progress=False)
        said = " ".join(str(warning.message) for warning in caught)
        fits.append((fit.params[name] - cell.process.lag, fit.bse[name], said))
    return pd.DataFrame(fits, columns=["miss", "error", "said"])


def measure(cell: Cell, seed: int) -> Measured:
    fits = replicate(cell, seed, REPLICATIONS)
    warned = fits["said"].str.contains("inconsistent").all()
    return Measured(fits["miss"].mean(), fits["error"].mean() / REPLICATIONS**0.5, warned)


def print_table(title: str, rows: Mapping[str, Mapping[str, Cell | None]]) -> bool:
    """Prints it, and says whether any cell is off in silence. The cells of a row share their random numbers."""
    headings = list(next(iter(rows.values())))
    print(f"| {title} | {' | '.join(headings)} |\n|---|{'--:|' * len(headings)}")
    silent, errors = [], []
    for seed, (label, cells) in enumerate(rows.items()):
        shown = []
        for heading, cell in cells.items():
            if cell is None:
                shown.append("")
                continue
            measured = measure(cell, seed)
            shown.append(f"{measured.bias:+.3f}" + (", warns" if measured.warned else ""))
            errors.append(measured.error)
            if abs(measured.bias) > LIMIT * measured.error and not measured.warned:
                silent.append(f"{heading}, {label}: {measured.bias / measured.error:+.1f} errors")
        print(f"| {label} | {' | '.join(shown)} |", flush=True)
    print(f"\nSimulation errors: {min(errors):.3f} to {max(errors):.3f}. Off in silence: {silent or 'none'}.\n")
    return bool(silent)


def methods(people: int) -> bool:
    failures = []
    for outcome, levels in OUTCOMES.items():
        rows: dict[str, dict[str, Cell | None]] = {}
        for label, damage in DAMAGE.items():
            process = Process(levels=levels, second_lag=0.3 if label == "two lags" else 0.0)
            rows[label] = {
                name: Cell(replace(process, beginning=beginning), damage, people, {"initial": initial})
                for name, (initial, beginning) in METHODS.items()
            }
        failures.append(print_table(f"Damage, {outcome}", rows))
    return any(failures)


def serial(people: int) -> bool:
    rows: dict[str, dict[str, Cell | None]] = {}
    for label in list(DAMAGE)[:5]:
        rows[label] = {
            f"{errors}, {outcome}": Cell(
                replace(process, levels=levels), DAMAGE[label], people // 2, HECKMAN | {"errors": errors}
            )
            for outcome, levels in OUTCOMES.items()
            for errors, process in SERIAL.items()
            if outcome == "binary" or errors == "ar1"
        }
    return print_table("Damage", rows)


def spread(people: int) -> bool:
    """Under a random effect and AR(1), estimates vary more than their standard errors say. This only measures."""
    print("| Damage | Bias | Standard deviation | Mean standard error | Coverage | Warn | Miss in silence |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for label in ("none", "15% of y missing"):
        cell = Cell(SERIAL["random+ar1"], DAMAGE[label], people // 2, HECKMAN | {"errors": "random+ar1"})
        fits = replicate(cell, seed=102, replications=30)
        covers = fits["miss"].abs() < 1.96 * fits["error"]
        warns = fits["said"] != ""
        sizes = f"{fits['miss'].mean():+.3f} | {fits['miss'].std():.2f} | {fits['error'].mean():.2f}"
        shares = f"{covers.mean():.0%} | {warns.mean():.0%} | {(~covers & ~warns).mean():.0%}"
        print(f"| {label} | {sizes} | {shares} |", flush=True)
    return False


def regressors(people: int) -> bool:
    wooldridge = {"initial": hsd.initial.Wooldridge(first="x")}
    designs = {
        "Wooldridge, 25% lost": (Process(lag=1.0, periods=7), lose_rows(0.25), wooldridge),
        "start, two apart": (
            Process(lag=1.0, periods=9, beginning="in the sample"),
            waves_apart(2),
            {"initial": "start"},
        ),
        "Heckman, AR(1), 25% lost": (replace(SERIAL["ar1"], periods=7), lose_rows(0.25), HECKMAN | {"errors": "ar1"}),
    }
    rows: dict[str, dict[str, Cell | None]] = {}
    for outcome, levels in OUTCOMES.items():
        for regressor in ("AR(1)", "trend", "jump", "dummy"):
            rows[f"{regressor}, {outcome}"] = {
                name: Cell(replace(process, levels=levels, regressor=regressor), damage, people // 2, options)
                for name, (process, damage, options) in designs.items()
            }
    return print_table("Regressor and outcome", rows)


def _with_regressors_known(damage: Damage) -> Damage:
    """The lost rows stay, without their outcomes."""
    return Damage(lambda d, rng: d.assign(y=damage.spoil(d, rng).y))


def fill(people: int) -> bool:
    effect = Process(lag=1.0, regressor="AR(1)")
    ar1 = replace(SERIAL["ar1"], regressor="AR(1)")
    designs = {
        "AR(1), 25% of rows lost": (replace(ar1, periods=7), lose_rows(0.25), "ar1"),
        "AR(1), waves two apart": (replace(ar1, periods=9), waves_apart(2), "ar1"),
        "random effect, 30% lost": (replace(effect, periods=7), lose_rows(0.3), "random"),
        "random effect, waves two apart": (replace(effect, periods=9), waves_apart(2), "random"),
        "random effect, waves three apart": (replace(effect, periods=13), waves_apart(3), "random"),
    }
    rows: dict[str, dict[str, Cell | None]] = {}
    for label, (process, damage, errors) in designs.items():
        options = HECKMAN | {"errors": errors, "gaps": "integrate"}
        rows[label] = {
            "x known": Cell(process, _with_regressors_known(damage), people, options),
            "x predicted": Cell(process, damage, people, options),
            "x carried": Cell(process, damage, people, options | {"fill": "carry"}),
            "restart": Cell(process, damage, people, options | {"gaps": "restart"}) if "lost" in label else None,
        }
    return print_table("Errors and gaps", rows)


STUDIES = {study.__name__: study for study in (methods, serial, spread, regressors, fill)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(STUDIES))
    parser.add_argument("--people", type=int, default=5000)
    arguments = parser.parse_args()
    failures = [STUDIES[name](arguments.people) for name in arguments.studies or STUDIES]
    sys.exit(any(failures))
