"""Bias and coverage of the dynamic logit under each initial method. It prints the rows of Markdown tables.

Usage: python bench/states_study.py [three] [others] [gaps]
"""

import sys
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import hsd
from studies import Column, print_row, print_study

#: The first state is the base.
STATES = np.array(list("abcd"))
#: How many periods the process runs before the sample.
BURN_IN = 20
INTERCEPT = -0.5
CROSS_LAG = 0.3
SLOPE = 0.5
CORRELATION = 0.5
#: With mass points: the rarer type's share, and each type's effects on b and c, which average to zero.
RARE_SHARE = 0.3
RARE_EFFECTS = (2.1, 1.4)
COMMON_EFFECTS = (-0.9, -0.6)
METHODS = {
    "exogenous": "exogenous",
    "Wooldridge": hsd.initial.Wooldridge(means="x", first="x"),
    "Heckman": hsd.initial.Heckman(),
}


@dataclass(frozen=True)
class Process:
    """A dynamic logit that began well before the sample. It is simulated without hsd."""

    states: int = 3
    people: int = 500
    periods: int = 5
    own_lag: float = 1.0
    sigma: float = 1.5
    missing_share: float = 0.0
    has_types: bool = False

    def draw_effects(self, rng: np.random.Generator) -> np.ndarray:
        """Each person's effect on each state but the base, with shape (people, states - 1)."""
        if self.has_types:
            is_rare = rng.random((self.people, 1)) < RARE_SHARE
            return np.where(is_rare, RARE_EFFECTS, COMMON_EFFECTS)
        count = self.states - 1
        correlations = np.where(np.eye(count), 1, CORRELATION)
        return self.sigma * rng.multivariate_normal(np.zeros(count), correlations, self.people, method="cholesky")

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        """A panel with the columns id, t, x and y. The slope of x changes its sign from each state to the next."""
        effects = self.draw_effects(rng)
        slopes = SLOPE * (-1.0) ** np.arange(self.states - 1)
        # A row for the previous state, and a column for each state but the base.
        lags = np.where(np.eye(self.states - 1), self.own_lag, CROSS_LAG)
        lags = np.vstack([np.zeros(self.states - 1), lags])

        state = np.zeros(self.people, dtype=int)
        waves = []
        for period in range(-BURN_IN, self.periods):
            x = rng.normal(size=self.people)
            utility = rng.gumbel(size=(self.people, self.states))
            utility[:, 1:] += INTERCEPT + lags[state] + np.outer(x, slopes) + effects
            state = utility.argmax(axis=1)
            if period >= 0:
                waves.append(pd.DataFrame({"id": np.arange(self.people), "t": period, "x": x, "y": STATES[state]}))
        panel = pd.concat(waves, ignore_index=True)
        return panel[rng.random(len(panel)) >= self.missing_share]

    def fit(self, panel: pd.DataFrame, method: str) -> Any:
        """The model of this process, fitted to the panel under the initial method of that name."""
        errors = hsd.MassPoints(2) if self.has_types else "random"
        model = hsd.DynamicLogit("y ~ lag(y) + x", panel, entity="id", time="t", errors=errors, initial=METHODS[method])
        return model.fit(threads=1)

    def columns(self, method: str) -> list[Column]:
        """The name and true value of an own lag, a cross lag, a slope, an sd and a correlation, or None for each that
        the model lacks. Wooldridge's effects are what the first row leaves unexplained, so they have no true values.
        """
        if self.states == 2:
            coefficients = [("lag(y)", self.own_lag), None, ("x", SLOPE)]
            effects = [("sigma_a", self.sigma), None]
        else:
            coefficients = [("b.lag(y)[T.b]", self.own_lag), ("b.lag(y)[T.c]", CROSS_LAG), ("b.x", SLOPE)]
            effects = [("b.sigma_a", self.sigma), ("rho_a[b,c]", CORRELATION)]
        if self.has_types or method == "Wooldridge":
            effects = [None, None]
        return [*coefficients, *effects]


def study(label: str, process: Process, method: str, reps: int) -> None:
    """Print the row of one process under the initial method of that name."""
    print_study((label, method), lambda rng: process.fit(process.simulate(rng), method), process.columns(method), reps)


def three() -> None:
    """Three states under each method, on whole panels and with a seventh of the rows missing."""
    for label, process in (("three states", Process()), ("three, with gaps", Process(missing_share=1 / 7))):
        for method in METHODS:
            study(label, process, method, reps=300)


def others() -> None:
    """Two states, two types of people, and four states."""
    for method in METHODS:
        study("two states", Process(states=2), method, reps=300)
    study("three, two types", Process(has_types=True), "Heckman", reps=200)
    for method in ("Wooldridge", "Heckman"):
        study("four states", Process(states=4), method, reps=40)


def gaps() -> None:
    """The own lag by Wooldridge's method with a seventh of the rows missing, from one large panel for each process."""
    usual = Process(people=50_000, missing_share=1 / 7)
    for changes in ({"sigma": 1.0}, {"sigma": 2.5}, {"own_lag": 0.5}, {"periods": 10}):
        process = replace(usual, **changes)
        fit = process.fit(process.simulate(np.random.default_rng(0)), "Wooldridge")
        name = "b.lag(y)[T.b]"
        bias = fit.params[name] - process.own_lag
        print_row(changes, f"{bias:+.3f} ({fit.bse[name]:.3f})", f"{bias / process.own_lag:.0%}")


def main(*names: str) -> None:
    warnings.simplefilter("ignore", hsd.HsdWarning)  # of the inconsistencies and failures that the tables measure
    for part in (three, others, gaps):
        if not names or part.__name__ in names:
            part()


if __name__ == "__main__":
    main(*sys.argv[1:])
