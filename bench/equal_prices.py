"""Size and power of the tests of equal prices in small samples. Usage: python bench/equal_prices.py [--share 0.1]"""

import argparse
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import hsd

LEVEL = 0.05
PERMUTATIONS = 39  # a test at 5% has its exact size with 20 k - 1 permutations, and gains a little power with more
TABLE_ONE: dict[str, Any] = {"people": (77, 76), "periods": 12, "factors": 3, "regressors": 9}


@dataclass(frozen=True)
class Case:
    """Two sectors. `observed` and `unobserved` raise prices in the second one, in the later half of the periods."""

    name: str
    reps: int = 200
    #: GMM and ML fit only the first replications. On a balanced panel all three have the same permutation test.
    slow_reps: int = 0
    methods: tuple[str, ...] = ("2sls", "gmm", "ml")
    people: tuple[int, int] = (100, 100)
    periods: int = 6
    factors: int = 1
    regressors: int = 2
    observed: float = 0.0
    unobserved: float = 0.0
    #: What multiplies the standard deviations of errors and unobserved skills in the second sector.
    spread: float = 1.0
    #: What multiplies that of its errors alone.
    noise: float = 1.0
    missing: float = 0.0
    weighted: bool = False
    #: People to a cluster, who share a shock in each period.
    cluster: int = 1
    spanning: bool = False

    def draw(self, rng: np.random.Generator, second: bool) -> pd.DataFrame:
        time, people = np.arange(self.periods), self.people[second]
        late, spread = second * (time >= self.periods // 2), self.spread if second else 1.0
        loadings = np.where(time[:, None] % self.factors == np.arange(self.factors), 1.0, 0.2)
        loadings *= (spread * (1 + 0.1 * time) * (1 + self.unobserved * late))[:, None]
        prices = {f"x{k}": 0.3 + 0.05 * time * (-1) ** k for k in range(self.regressors)}
        prices["x0"] += self.observed * late
        data = hsd.simulate.skill_prices(
            people, loadings, prices, sigma=0.5 * spread * (self.noise if second else 1), seed=rng
        )
        person = data["id"].to_numpy() - 1
        town = person // self.cluster
        data["wage"] += 0.25 * (self.cluster > 1) * rng.normal(size=(people, self.periods))[town, data["time"] - 1]
        data = data.assign(
            id=2 * person + second, town=town if self.spanning else 2 * town + second, sector=int(second)
        )
        return data.assign(w=rng.lognormal(0, 0.5, people)[person])[rng.random(len(data)) >= self.missing]

    def model(self, rng: np.random.Generator) -> hsd.SkillPrices:
        return hsd.SkillPrices(
            "wage ~ " + " + ".join(f"x{k}" for k in range(self.regressors)),
            pd.concat([self.draw(rng, False), self.draw(rng, True)]),
            entity="id",
            time="time",
            factors=self.factors,
            sector="sector",
            sampling_weights="w" if self.weighted else None,
        )


CASES = [
    Case("equal", slow_reps=40),
    Case("equal, SDs double", slow_reps=40, spread=2),
    Case("equal, SDs double in the smaller", people=(150, 50), spread=2),
    Case("equal, errors' SD doubles in the smaller", 400, people=(150, 50), noise=2),
    Case("equal, skills' SD halves in the smaller", 400, people=(150, 50), spread=0.5, noise=2),
    Case("equal, 10% missing", 100, 60, ("2sls", "ml"), missing=0.1),
    Case("equal, sampling weights", 100, weighted=True),
    Case("equal, clusters of 5", 100, cluster=5),
    Case("equal, clusters of 5 a sector span both", 100, cluster=5, spanning=True),
    Case("observed differ", 60, 20, observed=0.3),
    Case("unobserved differ", 40, 20, unobserved=0.3),
    Case("Table I, equal", 80, **TABLE_ONE),
    Case("Table I, SDs double", 60, spread=2, **TABLE_ONE),
    Case("Table I, unobserved differ", 20, unobserved=0.5, **TABLE_ONE),
]


def rejections(case: Case, share: float) -> dict[str, pd.DataFrame]:
    """For each method, whether each test rejected in each replication."""
    found: dict[str, list[pd.Series]] = {}
    for number, rng in enumerate(np.random.default_rng(5).spawn(max(1, round(case.reps * share)))):
        model = case.model(rng)
        for method in case.methods if number < case.slow_reps * share else case.methods[:1]:
            if (fit := model.fit(method, cluster="town" if case.cluster > 1 else None)).converged:
                table = fit.test_equal_prices(permutations=PERMUTATIONS, seed=number)
                found.setdefault(method, []).append(table[["pvalue", "asymptotic_p"]].unstack() <= LEVEL)
    return {method: pd.DataFrame(rows) for method, rows in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1.0, help="of the replications")
    share = parser.parse_args().share
    warnings.simplefilter("ignore", hsd.HsdWarning)
    print("| Case | Method | Fits | Permutation | Asymptotic |")
    for case in CASES:
        for method, table in rejections(case, share).items():
            cells = (", ".join(f"{100 * rate:.0f}" for rate in table[kind].mean()) for kind in table.columns.unique(0))
            print(f"| {case.name} | {method} | {len(table)} | {' | '.join(cells)} |", flush=True)
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
