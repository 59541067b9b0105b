"""Bias and coverage of two equations, beside the simpler models that they replace. It prints rows of Markdown tables.

Usage: python bench/joint_study.py [spillover] [spurious] [gaps] [selection] [REPLICATIONS]

A cell has the bias, its Monte Carlo error, and the coverage of the 95% intervals, of which an estimate on a boundary
has none. All models of one process see the same data. The last cell counts the fits that failed, that ended on a
boundary, and that found a second maximum.
"""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import hsd
from studies import print_row, print_study, run_parts

REPLICATIONS = 200
PANEL = {"entity": "id", "time": "t"}
METHODS = {
    "exogenous": "exogenous",
    "Wooldridge": hsd.initial.Wooldridge(means="x", first="x"),
    "Heckman": hsd.initial.Heckman(),
}

#: The correlations of the two person effects, and of the two other errors.
RHO_A = 0.5
RHO = 0.3

# Spillover. The process runs for so many periods before the sample.
BURN_IN = 20
INTERCEPT = -0.5
OWN_LAG = 0.8
SLOPE = 0.5

# Selection: the log wage's slope, and the sd of its effect and of its other error.
WAGE_SLOPE = 0.5
WAGE_SIGMA_A = 0.5
WAGE_SIGMA = 0.5


def correlated_pair(rng: np.random.Generator, correlation: float, count: int) -> np.ndarray:
    """Two standard normal variables with this correlation, with shape (2, count)."""
    first, independent = rng.normal(size=(2, count))
    return np.array([first, correlation * first + np.sqrt(1 - correlation**2) * independent])


@dataclass(frozen=True)
class Spillover:
    """Two binary outcomes, y and w, each with both lags and an effect of sd 1. It is simulated without hsd."""

    cross_lag: float = 0.3
    missing_share: float = 0.0
    people: int = 400
    periods: int = 5

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        """A panel with the columns id, t, x, y and w. The slope of x is positive for y, and negative for w."""
        effects = correlated_pair(rng, RHO_A, self.people)
        lags = np.array([[OWN_LAG, self.cross_lag], [self.cross_lag, OWN_LAG]])
        outcomes = np.zeros((2, self.people), dtype=int)
        waves = []
        for period in range(-BURN_IN, self.periods):
            x = rng.normal(size=self.people)
            index = INTERCEPT + lags @ outcomes + np.outer([SLOPE, -SLOPE], x)
            outcomes = (index + effects + correlated_pair(rng, RHO, self.people) > 0).astype(int)
            if period >= 0:
                y, w = outcomes
                waves.append(pd.DataFrame({"id": np.arange(self.people), "t": period, "x": x, "y": y, "w": w}))
        panel = pd.concat(waves, ignore_index=True)
        return panel[rng.random(len(panel)) >= self.missing_share]

    def study_together(self, label: str, method: str, reps: int) -> None:
        """Print the row of the joint model. Wooldridge's effects are what the first row leaves, and have no truth."""

        def fit(panel: pd.DataFrame) -> Any:
            formulas = (f"{name} ~ lag(y) + lag(w) + x" for name in "yw")
            return hsd.Joint(*formulas, panel, **PANEL, initial=METHODS[method]).fit(threads=1)

        rho_a = None if method == "Wooldridge" else ("rho_a", RHO_A)
        columns = [("y.lag(y)", OWN_LAG), ("y.lag(w)", self.cross_lag), rho_a, ("rho", RHO)]
        print_study((label, f"Joint, {method}"), lambda rng: fit(self.simulate(rng)), columns, reps)

    def study_apart(self, label: str, method: str, reps: int) -> None:
        """Print the row of a probit of y alone, which takes lag(w) for exogenous. That of w is its mirror image."""

        def fit(panel: pd.DataFrame) -> Any:
            model = hsd.DynamicProbit("y ~ lag(y) + lag(w) + x", panel, **PANEL, initial=METHODS[method])
            return model.fit(threads=1)

        columns = [("lag(y)", OWN_LAG), ("lag(w)", self.cross_lag), None, None]
        print_study((label, f"DynamicProbit, {method}"), lambda rng: fit(self.simulate(rng)), columns, reps)


@dataclass(frozen=True)
class Selection:
    """A log wage that is seen only in work, which about 60% have. It is simulated without hsd."""

    #: The coefficient in the equation of work of z, which the wage does not depend on.
    excluded_slope: float
    people: int = 400
    periods: int = 5

    @property
    def work_formula(self) -> str:
        """The true equation of work."""
        return "work ~ x + z" if self.excluded_slope else "work ~ x"

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        """A panel with the columns id, t, x, z, work and lwage. Half of the variance of x is between people."""
        person = np.repeat(np.arange(self.people), self.periods)
        x = (rng.normal(size=self.people)[person] + rng.normal(size=len(person))) / np.sqrt(2)
        z = rng.normal(size=len(person))
        effects = correlated_pair(rng, RHO_A, self.people)[:, person]
        errors = correlated_pair(rng, RHO, len(person))

        works = 0.4 + x + self.excluded_slope * z + effects[0] + errors[0] > 0
        lwage = 1 + WAGE_SLOPE * x + WAGE_SIGMA_A * effects[1] + WAGE_SIGMA * errors[1]
        period = np.tile(np.arange(self.periods), self.people)
        columns = {"x": x, "z": z, "work": works.astype(int), "lwage": np.where(works, lwage, np.nan)}
        return pd.DataFrame({"id": person, "t": period, **columns})

    def study(self, label: str, reps: int) -> None:
        """Print the rows of the joint model, of Heckman's pooled one, and of a regression on workers alone."""

        def joint_model(panel: pd.DataFrame) -> Any:
            return hsd.Joint(self.work_formula, hsd.equation.Linear("lwage ~ x"), panel, **PANEL, selected=True)

        def together(panel: pd.DataFrame) -> Any:
            return joint_model(panel).fit(threads=1)

        def on_workers(panel: pd.DataFrame) -> Any:
            return joint_model(panel).fit(fixed={"rho_a": 0, "rho": 0}, threads=1)

        def pooled(panel: pd.DataFrame) -> Any:
            return hsd.HeckmanSelection("lwage ~ x", self.work_formula, panel).fit(cluster="id", threads=1)

        # The pooled model's rho is that of the whole errors. Both parts of the error of work have an sd of 1.
        whole_rho = (RHO_A * WAGE_SIGMA_A + RHO * WAGE_SIGMA) / (np.sqrt(2) * np.hypot(WAGE_SIGMA_A, WAGE_SIGMA))
        slope = ("lwage.x", WAGE_SLOPE)
        print_study(
            (label, "Joint"), lambda rng: together(self.simulate(rng)), [slope, ("rho_a", RHO_A), ("rho", RHO)], reps
        )
        pooled_columns = [("outcome.x", WAGE_SLOPE), None, ("rho", whole_rho)]
        print_study((label, "HeckmanSelection, pooled"), lambda rng: pooled(self.simulate(rng)), pooled_columns, reps)
        print_study(
            (label, "random effects, on workers"), lambda rng: on_workers(self.simulate(rng)), [slope, None, None], reps
        )


def compare_on(label: str, process: Spillover, reps: int) -> None:
    """Print the rows of one process of spillover: together under each method, and apart under the consistent ones."""
    print_row("Process", "Model", "Own lag", "Cross lag", "rho_a", "rho", "Failed, boundary, rival")
    for method in METHODS:
        process.study_together(label, method, reps)
    for method in ("Wooldridge", "Heckman"):
        process.study_apart(label, method, reps)


def spillover(reps: int) -> None:
    """Each outcome raises the other's next."""
    compare_on("cross lag 0.3", Spillover(), reps)


def spurious(reps: int) -> None:
    """Neither does, and they go together only through their errors."""
    compare_on("cross lag 0", Spillover(cross_lag=0), reps)


def gaps(reps: int) -> None:
    """Spillover with a seventh of the rows missing."""
    compare_on("0.3, with gaps", Spillover(missing_share=1 / 7), reps)


def selection(reps: int) -> None:
    """Selection in a panel, with a regressor that moves work alone, and without."""
    print_row("Process", "Model", "Wage slope", "rho_a", "rho", "Failed, boundary, rival")
    Selection(excluded_slope=1.0).study("z excluded", reps)
    Selection(excluded_slope=0.0).study("nothing excluded", reps)


if __name__ == "__main__":
    run_parts([spillover, spurious, gaps, selection], sys.argv[1:], REPLICATIONS)
