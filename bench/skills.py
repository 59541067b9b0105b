"""Skill prices: bias, size and power, scale, and convergence. Usage: python bench/skills.py [part ...] [--share 0.1]"""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import hsd
from hsd.optimise.search import Search
from hsd.skills.likelihood import FactorLikelihood

METHODS = ("2sls", "gmm", "ml")
LEVEL = 0.05


def loadings(periods: int, factors: int) -> np.ndarray:
    """Prices that rise by 0.1 a period, with a different skill dearest in each of any `factors` running periods."""
    time = np.arange(periods)
    return np.where(time[:, None] % factors == np.arange(factors), 1.0, 0.2) * (1 + 0.1 * time)[:, None]


@dataclass(frozen=True)
class Design:
    """A simulation, and the model that is fitted to it. The first regressor is the one reported."""

    name: str
    people: int = 1000
    periods: int = 6
    factors: int = 1
    regressors: int = 2
    varying: bool = False
    missing: float = 0.0
    ma: float = 0.0
    methods: tuple[str, ...] = METHODS
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def prices(self) -> dict[str, np.ndarray]:
        return {f"x{k}": 0.3 + 0.05 * np.arange(self.periods) * (-1) ** k for k in range(self.regressors)}

    def draw(self, rng: np.random.Generator, observed: float = 0.0, unobserved: float = 0.0) -> pd.DataFrame:
        """The last two arguments raise those prices in the second half of the periods."""
        late = np.arange(self.periods) >= self.periods // 2
        data = hsd.simulate.skill_prices(
            self.people,
            loadings(self.periods, self.factors) * (1 + unobserved * late[:, None]),
            self.prices | {"x0": self.prices["x0"] + observed * late},
            varying=["x0"] * self.varying,
            ma=self.ma,
            seed=rng,
        )
        return data[rng.random(len(data)) >= self.missing]

    def model(self, data: pd.DataFrame, **options: Any) -> hsd.SkillPrices:
        formula = "wage ~ " + " + ".join(self.prices)
        return hsd.SkillPrices(formula, data, entity="id", time="time", factors=self.factors, **self.options, **options)


def bias(share: float) -> pd.DataFrame:
    """Two coefficients of the last period's equation: on its last basis wage, and on x0."""
    designs = [
        Design("1 factor"),
        Design("varying x", varying=True),
        Design("varying x, 10% missing", varying=True, missing=0.1),
        Design(
            "MA(1)",
            periods=8,
            ma=0.5,
            methods=("2sls", "gmm"),
            options={"min_distance": 2},
        ),
        Design("3 factors, rotating", people=2000, periods=9, factors=3, options={"basis": "rotating"}),
    ]
    rows = {}
    for design in designs:
        last, w_u, w_o = design.periods, loadings(design.periods, design.factors), design.prices["x0"]
        basis = [3, 4, 5] if design.factors == 3 else [0]
        relative = np.linalg.solve(w_u[basis].T, w_u[-1])
        truth = np.array([relative[-1], w_o[-1] - (0 if design.varying else relative @ w_o[basis])])
        names = [f"{last}.wage[{basis[-1] + 1}]", f"{last}.x0"]
        found: dict[str, list[list[float]]] = {method: [] for method in ("least squares", *design.methods)}
        for rng in np.random.default_rng(1).spawn(round(200 * share)):
            data = design.draw(rng)
            found["least squares"].append([*_least_squares(design, data, basis), np.nan, np.nan, np.nan])
            for method in design.methods:
                fit = design.model(data).fit(method)
                j = fit.test_overidentification().pvalue if method == "gmm" else np.nan
                found[method].append([*fit.params[names], *fit.bse[names], j])
        for method, values in found.items():
            estimates, errors, j = np.split(np.array(values), [2, 4], axis=1)
            covers = np.where(np.isnan(errors), np.nan, np.abs(estimates - truth) < 1.96 * errors)
            columns = np.array([truth, estimates.mean(axis=0) - truth, estimates.std(axis=0), covers.mean(axis=0)])
            rows[design.name, method] = [*columns.T.ravel(), np.where(np.isnan(j), np.nan, j < LEVEL).mean()]
    labels = [f"{name} {what}" for name in ("A", "x") for what in ("true", "bias", "sd", "covers")]
    return pd.DataFrame(rows, [*labels, "J rejects"]).T


def _least_squares(design: Design, data: pd.DataFrame, basis: list[int]) -> tuple[float, float]:
    """The same two coefficients without instruments."""
    wide = data.pivot(index="id", columns="time").dropna()
    last, wages = design.periods, wide["wage"].to_numpy()
    own = np.column_stack([np.ones(len(wide)), *(wide[name][last] for name in design.prices)])
    earlier = wide["x0"].to_numpy()[:, basis if design.varying else []]
    coefficients = np.linalg.lstsq(np.hstack([own, earlier, wages[:, basis]]), wages[:, -1])[0]
    return coefficients[-1], coefficients[1]


def tests(share: float) -> pd.DataFrame:
    """The size and power of the three asymptotic tests. equal_prices.py has those of the wild bootstrap."""
    cases = [
        (Design("equal"), 0.0, 0.0, 400),
        (Design("observed differ"), 0.15, 0.0, 40),
        (Design("unobserved differ"), 0.0, 0.15, 40),
    ]
    return _rejections(cases, share)


def hard_tests(share: float) -> pd.DataFrame:
    """Their size where restrictions are dependent, or people few."""
    cases = [
        (Design("varying x", varying=True), 100),
        (Design("2 factors, rotating", people=2000, factors=2, options={"basis": "rotating"}), 100),
        (Design("100 people", people=100), 80),
        (Design("size of Table I", people=77, periods=12, factors=3, regressors=9, methods=("2sls",)), 20),
    ]
    return _rejections([(design, 0.0, 0.0, reps) for design, reps in cases], share)


def _rejections(cases: list[tuple[Design, float, float, int]], share: float) -> pd.DataFrame:
    """How often the tests reject at 5%. A case is a design, what the second sector adds to prices, and replications."""
    rows = {}
    for design, observed, unobserved, reps in cases:
        found: dict[str, list[pd.Series]] = {method: [] for method in design.methods}
        for rng in np.random.default_rng(2).spawn(round(reps * share)):
            other = design.draw(rng, observed, unobserved)
            data = pd.concat([design.draw(rng).assign(sector="a"), other.assign(sector="b", id=-other["id"])])
            model = design.model(data, sector="sector")
            for method in design.methods:
                if (fit := model.fit(method)).converged:
                    found[method].append(fit.test_equal_prices(permutations=0)["pvalue"] < LEVEL)
        for method, rejections in found.items():
            rows[design.name, method] = {**pd.DataFrame(rejections).mean(), "fits": len(rejections)}
    return pd.DataFrame(rows).T


def scale(share: float) -> pd.DataFrame:
    """Each fit in a process of its own, whose peak memory includes the data."""
    rows = {}
    for name, changes in {"balanced": {}, "varying x, 10% missing": {"varying": True, "missing": 0.1}}.items():
        design = Design(name, round(100_000 * share), periods=12, factors=3, regressors=4, **changes)
        for method in METHODS:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                rows[name, method] = pool.submit(_measure, design, method).result()
    return pd.DataFrame(rows, ["CPU seconds", "peak GB"]).T


def _measure(design: Design, method: str) -> tuple[float, float]:
    data = design.draw(np.random.default_rng(3))
    start = time.process_time()
    assert design.model(data).fit(method).converged
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.process_time() - start, peak / 1e9


def convergence(share: float) -> pd.DataFrame:
    """The default fit by maximum likelihood against the best of 10 random starts."""
    rows = []
    for number, rng in enumerate(np.random.default_rng(4).spawn(round(100 * share))):
        factors = int(rng.integers(1, 4))
        periods, people = int(rng.integers(2 * factors + 1, 11)), int(np.exp(rng.uniform(np.log(100), np.log(5000))))
        kind = ("true model", "true model", "a factor too many", "MA(1) errors or a factor too few")[number % 4]
        true = {"a factor too many": max(factors - 1, 1), "true model": factors}.get(kind, factors + number // 4 % 2)
        fitted = true + 1 if kind == "a factor too many" else factors
        periods = max(periods, 2 * fitted + 1)
        data = hsd.simulate.skill_prices(
            people,
            rng.uniform(-0.5, 1.5, (periods, true)),
            {"x0": rng.normal(size=periods), "x1": 0.3},
            varying=["x0"] * (rng.random() < 0.3),
            correlation=rng.uniform(-0.8, 0.8),
            sigma=rng.uniform(0.15, 1.5, periods),
            ma=0.6 * (kind.startswith("MA") and true == fitted),
            seed=rng,
        )
        data = data[rng.random(len(data)) >= rng.choice([0, 0.2])]
        model = hsd.SkillPrices("wage ~ x0 + x1", data, entity="id", time="time", factors=fitted)
        fit = model.fit("ml")
        likelihood = FactorLikelihood(model._estimator.everybody.sectors[0], model._estimator.plan)
        best = -np.inf
        for _ in range(10):
            start = likelihood.start(rng.uniform(0.1, 1, periods) ** 2)
            start[:-periods] += 0.2 * rng.normal(size=len(start) - periods)
            best = max(best, Search(likelihood, maxiter=100).explore(start, 1e-5)[0])
        reached = fit.llf > best - 1e-3
        outcome = "best" if reached else "lower, and warns" if fit._estimate.warnings else "lower, in silence"
        rows.append({"data": kind, "outcome": outcome if fit.converged else "not converged, and says so"})
    table = pd.DataFrame(rows)
    return pd.crosstab(table["data"], table["outcome"])


def main() -> None:
    parts = {part.__name__: part for part in (bias, tests, hard_tests, scale, convergence)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--share", type=float, default=1.0, help="of the replications, or of the people in scale")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    warnings.simplefilter("ignore", hsd.HsdWarning)
    for name in arguments.parts or parts:
        print(f"\n{name}\n{parts[name](arguments.share).round(3).to_string(na_rep='')}", flush=True)


if __name__ == "__main__":
    main()
