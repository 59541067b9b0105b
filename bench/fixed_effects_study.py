"""Bias and coverage of the fixed-effects logit and probit. It prints the rows of Markdown tables.

Usage: python bench/fixed_effects_study.py [periods] [unbalanced] [bandwidths] [serial] [static] [effects] [REPS]
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit, ndtr
from scipy.stats import norm

import hsd
from studies import print_row, run_parts

REPLICATIONS = 500
#: How many periods the process runs before the sample.
BURN_IN = 20
#: The slope of the regressor on the person's intercept.
SLOPE_ON_INTERCEPT = 0.5
#: The columns of a table, as links and methods.
ESTIMATORS = [("probit", "uncorrected"), ("probit", "corrected"), ("logit", "corrected"), ("logit", "conditional")]
MODELS = {"probit": hsd.FixedEffectsProbit, "logit": hsd.FixedEffectsLogit}


@dataclass(frozen=True)
class Process:
    """A binary process that began well before the sample. It is simulated without hsd."""

    people: int = 500
    #: The periods after a person's initial one.
    main_rows: int = 8
    lag: float = 1.0
    slope: float = 0.5
    mean_intercept: float = -0.5
    #: The correlation of successive errors.
    rho: float = 0.0
    #: The chance that a row is missing; and that a person leaves for good after a 0, and after a 1.
    missing_share: float = 0.0
    leaving: tuple[float, float] = (0.0, 0.0)

    def waves(self, link: str, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
        """Everybody's id, t, x and y in each period, and a probit's true effects of the lag and of x."""
        ids = np.arange(self.people)
        deviation = rng.normal(size=self.people)
        normal = rng.normal(size=self.people)
        y = np.zeros(self.people)
        for period in range(-BURN_IN, self.main_rows + 1):
            x = SLOPE_ON_INTERCEPT * deviation + rng.normal(size=self.people)
            normal = self.rho * normal + np.sqrt(1 - self.rho**2) * rng.normal(size=self.people)
            error = normal if link == "probit" else logit(ndtr(normal))
            index = self.mean_intercept + deviation + self.slope * x
            of_lag = ndtr(index + self.lag) - ndtr(index)
            of_x = self.slope * norm.pdf(index + self.lag * y)
            y = (index + self.lag * y + error > 0).astype(int)
            if period >= 0:
                yield pd.DataFrame({"id": ids, "t": period, "x": x, "y": y, "of_lag": of_lag, "of_x": of_x})

    def simulate(self, link: str, rng: np.random.Generator) -> pd.DataFrame:
        """The rows of `waves` that are seen."""
        is_present = np.ones(self.people, dtype=bool)
        seen = []
        for wave in self.waves(link, rng):
            seen.append(wave[is_present & (rng.random(self.people) >= self.missing_share)])
            is_present &= rng.random(self.people) >= np.take(self.leaving, wave["y"])
        return pd.concat(seen, ignore_index=True)


def fit(panel: pd.DataFrame, formula: str, link: str, method: str, bandwidth: int = 1) -> Any:
    return MODELS[link](formula, panel, entity="id", time="t").fit(method, bandwidth, threads=1)


def cell(process: Process, formula: str, truth: dict[str, float], estimator: tuple[Any, ...], reps: int) -> str:
    """The bias of the one parameter in `truth`, with the coverage of 95% intervals, and the count of any failures."""

    def experiment(rng: np.random.Generator) -> Any:
        return fit(process.simulate(estimator[0], rng), formula, *estimator)

    report = hsd.monte_carlo(experiment, truth, reps, n_jobs=-1, progress=False)
    (row,) = report.as_frame().itertuples()
    failures = f", {len(report.failures)} failed" if len(report.failures) else ""
    return f"{row.bias:+.2f} ({row.coverage:.0%}{failures})"


def study_lag(label: Any, process: Process, reps: int) -> None:
    """Print the row of one process: the lag's bias and coverage under each of the `ESTIMATORS`."""
    truth = {"lag(y)": process.lag}
    print_row(label, *(cell(process, "y ~ lag(y) + x", truth, estimator, reps) for estimator in ESTIMATORS))


def periods(reps: int) -> None:
    """Balanced panels of several lengths, and other sizes of the lag."""
    for main_rows in (3, 4, 5, 8, 15):
        study_lag(f"{main_rows} main rows", Process(main_rows=main_rows), reps)
    for lag in (0, 2):
        study_lag(f"5, lag of {lag}", Process(main_rows=5, lag=lag), reps)


def unbalanced(reps: int) -> None:
    """Panels of eight main rows unless said, which people leave or in which they skip waves."""
    study_lag("15% leave each period", Process(leaving=(0.15, 0.15)), reps)
    study_lag("5% leave after a 0, 25% after a 1", Process(leaving=(0.05, 0.25)), reps)
    study_lag("15% of rows missing", Process(missing_share=0.15), reps)
    study_lag("40% of 16 rows missing", Process(main_rows=15, missing_share=0.4), reps)


def bandwidths(reps: int) -> None:
    """The corrected probit's lag, with bandwidths from 0 to 4."""
    for main_rows in (5, 8, 15):
        process = Process(main_rows=main_rows)
        estimators = [("probit", "corrected", bandwidth) for bandwidth in range(5)]
        cells = [cell(process, "y ~ lag(y) + x", {"lag(y)": process.lag}, estimator, reps) for estimator in estimators]
        print_row(f"{main_rows} main rows", *cells)


def serial(reps: int) -> None:
    """Errors that follow an AR(1), which no method allows for."""
    for lag, rho in ((0, 0.1), (0, 0.3), (1, 0.3), (1, -0.3)):
        study_lag(f"lag of {lag}, rho = {rho}", Process(lag=lag, rho=rho), reps)


def static(reps: int) -> None:
    """The slope in a model without state dependence. The corrections have a bandwidth of 1, and then of 0."""
    estimators = [*ESTIMATORS[:2], ("probit", "corrected", 0), *ESTIMATORS[2:]]
    processes = {f"{rows} rows": Process(main_rows=rows - 1, lag=0) for rows in (2, 3, 5, 8)}
    processes["8 rows; 9% of people change"] = Process(people=2000, main_rows=7, lag=0, mean_intercept=-3.5)
    for rows, slope in ((4, 1), (6, 2)):
        processes[f"{rows} rows, slope of {slope}"] = Process(main_rows=rows - 1, lag=0, slope=slope)
    for label, process in processes.items():
        print_row(label, *(cell(process, "y ~ x", {"x": process.slope}, estimator, reps) for estimator in estimators))


def effects(reps: int) -> None:
    """The probit's average effects of the lag and of x: the truth, and their estimates without and with correction."""
    usual = Process()
    rare = [replace(usual, mean_intercept=intercept, people=2000) for intercept in (-2.5, -3.5)]
    for process in (usual, *rare, replace(usual, main_rows=30)):
        outcomes = [effects_in_one(process, np.random.default_rng(seed)) for seed in range(reps)]
        means = pd.concat(outcomes).groupby(level=0, sort=False).mean()
        cells = [f"{row.truth:.3f}, {row.uncorrected:.3f}, {row.corrected:.3f}" for row in means.itertuples()]
        print_row(f"{process.main_rows} main rows, {means['changers'].iloc[0]:.0%} change", *cells)


def effects_in_one(process: Process, rng: np.random.Generator) -> pd.DataFrame:
    """In one panel, by variable: the true average effect, its two estimates, and the share of people who change."""
    panel = process.simulate("probit", rng)
    main_rows = panel[panel["t"] > 0]
    columns = {"truth": pd.Series({"lag(y)": main_rows["of_lag"].mean(), "x": main_rows["of_x"].mean()})}
    for method in ("uncorrected", "corrected"):
        result = fit(panel, "y ~ lag(y) + x", "probit", method)
        columns[method] = result.margeff()["estimate"]
    return pd.DataFrame(columns).assign(changers=result.nobs / len(main_rows))


if __name__ == "__main__":
    run_parts([periods, unbalanced, bandwidths, serial, static, effects], sys.argv[1:], REPLICATIONS)
