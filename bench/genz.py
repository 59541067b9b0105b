"""Orthant probabilities beside SciPy and R's mvtnorm, at equal error, and a whole fit beside gretl. On one thread.

Usage: python bench/genz.py [plot.png]

The work is the likelihood of 100 people over 9 periods, under a probit with a random effect and AR(1) errors. Every
program is given the covariance as a general matrix. Errors are root mean squares in log P, against a quadrature that
shares no code with any of them. Their times are CPU times. The fit's and gretl's are by the clock.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

import hsd
from hsd.report.axes import get_axes
from peers import best_time, gretl_ghk, is_installed

PEOPLE, PERIODS, RHO = 100, 9, 0.5
COV = 1 + RHO ** abs(np.subtract.outer(range(PERIODS), range(PERIODS)))

MVTNORM = """
if (!requireNamespace("mvtnorm", quietly = TRUE)) quit()
read <- function(name) unname(as.matrix(read.table(name)))
index <- read("index"); sign <- read("sign"); cov <- read("cov")
set.seed(0)
for (points in as.numeric(commandArgs(TRUE))) {
  rule <- mvtnorm::GenzBretz(maxpts = points, abseps = 0)
  one <- function(i) mvtnorm::pmvnorm(upper = index[i, ] * sign[i, ], sigma = cov * outer(sign[i, ], sign[i, ]),
                                      algorithm = rule)[1]
  time <- system.time(p <- sapply(seq_len(nrow(index)), one))
  cat(time[["user.self"]] + time[["sys.self"]], sprintf("%.17g", log(p)), "\\n")
}
"""


class Run(NamedTuple):
    seconds: float
    logp: NDArray[np.float64]


class Curve(NamedTuple):
    milliseconds: NDArray[np.float64]  # for each person
    error: NDArray[np.float64]


def simulate() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The indices, and the outcomes as signs."""
    rng = np.random.default_rng(0)
    index = 0.7 * rng.normal(size=(PEOPLE, PERIODS))
    return index, np.sign(index + rng.normal(size=index.shape) @ np.linalg.cholesky(COV).T)


def exact(index: NDArray[np.float64], sign: NDArray[np.float64], nodes: int = 48) -> float:
    """One person's log P: Gauss-Hermite over the effect, and a Gauss-Legendre filter over the AR(1) errors."""
    effect, effect_weight = np.polynomial.hermite_e.hermegauss(nodes)
    x, weight = np.polynomial.legendre.leggauss(nodes)
    mass, previous = effect_weight[:, None] / effect_weight.sum(), np.zeros((nodes, 1))
    for t in range(PERIODS):
        low = np.clip(-sign[t] * (index[t] + effect), -7, 7)[:, None]
        shock, variance = sign[t] * (low + (7 - low) * (x + 1) / 2), 1 - RHO**2 if t else 1
        density = np.exp(-((shock[:, :, None] - RHO * previous[:, None]) ** 2) / (2 * variance))
        mass = (density @ mass[:, :, None])[:, :, 0] * weight * (7 - low) / np.sqrt(8 * np.pi * variance)
        previous = shock
    return float(np.log(mass.sum()))


def timed(work: Callable[[], Iterable[float]], repeats: int = 1) -> Run:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        logp = work()
        times.append(time.process_time() - start)
    return Run(min(times), np.array(logp))


def run_hsd(index: NDArray[np.float64], sign: NDArray[np.float64], points: int, gradient: bool = False) -> Run:
    return timed(lambda: hsd.mvn.log_orthant(index, COV, sign > 0, points=points, gradient=gradient, threads=1).logp, 3)


def run_scipy(index: NDArray[np.float64], sign: NDArray[np.float64], points: int) -> Run:
    rows = [(stats.multivariate_normal(cov=COV * np.outer(s, s), seed=k), s) for k, s in enumerate(sign)]
    for normal, _ in rows:
        normal.maxpts, normal.abseps, normal.releps = points, 1e-12, 1e-12
    return timed(lambda: [normal.logcdf(b * s) for b, (normal, s) in zip(index, rows, strict=True)])


def run_mvtnorm(index: NDArray[np.float64], sign: NDArray[np.float64], budgets: Iterable[int]) -> list[Run]:
    """Empty if R or mvtnorm is not installed."""
    if shutil.which("Rscript") is None:
        return []
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"index": index, "sign": sign, "cov": COV}.items():
            np.savetxt(Path(folder, name), values)
        Path(folder, "run.R").write_text(MVTNORM)
        output = subprocess.check_output(["Rscript", "run.R", *map(str, budgets)], cwd=folder, text=True)
    rows = [np.array(line.split(), dtype=float) for line in output.splitlines()]
    return [Run(row[0], row[1:]) for row in rows]


def draw(curves: dict[str, Curve], path: Path) -> None:
    ax = get_axes(None)
    for (name, curve), marker in zip(curves.items(), "os^", strict=False):
        ax.loglog(*curve, marker=marker, markersize=4, label=name)
    ax.set(xlabel="CPU time for each probability (ms)", ylabel="Root mean square error in log P")
    ax.set_title(f"Orthant probabilities in {PERIODS} dimensions, one thread", loc="left")
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
    ax.figure.savefig(path, dpi=110)


def unrestricted(people: int = 1461) -> None:
    """A whole fit with 36 correlations, against one value and gradient by GHK for 799 people in six periods."""
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(people, PERIODS)), np.zeros((people, PERIODS + 1))
    errors = rng.normal(size=x.shape) @ np.linalg.cholesky(COV / 2).T
    for t in range(PERIODS):
        y[:, t + 1] = 0.3 * x[:, t] + 0.4 * y[:, t] + errors[:, t] > 0
    person, period = np.indices(x.shape).reshape(2, -1)
    data = pd.DataFrame({"i": person, "t": period, "x": x.ravel(), "y": y[:, 1:].ravel()})
    arguments = {"entity": "i", "time": "t", "errors": "unrestricted", "initial": "start"}
    seconds, fit = best_time(lambda: hsd.DynamicProbit("y ~ lag(y) + x", data, **arguments).fit(threads=1), 1)
    assert fit.converged
    print(f"Unrestricted correlations, {people:,} people: {seconds:.1f} s, to an error of {fit.integration_error:.3f}.")
    if not is_installed("gretlcli"):
        return
    peer, _ = gretl_ghk((0.3 * x + 0.4 * y[:, :-1])[:799, :6], y[:799, 1:7] == 1, COV[:6, :6] / 2)
    print(f"  One gradient by gretl's GHK, 500 draws: {peer:.2f} s, or {peer / seconds:.2f} fits (target 0.2).")


def main(plot: Path | None = None) -> dict[str, float]:
    """Print the comparison, and return for each peer the least of hsd's speed ratios at equal error."""
    index, sign = simulate()
    truth = np.array([exact(b, s) for b, s in zip(index, sign, strict=True)])
    runs = {
        "hsd": [run_hsd(index, sign, 2**k) for k in range(7, 17)],
        "SciPy": [run_scipy(index, sign, points) for points in (1000, 3000, 10_000, 30_000)],
        "R mvtnorm": run_mvtnorm(index, sign, (5000, 25_000, 100_000)),
    }
    curves = {}
    for name, results in runs.items():
        if not results:
            print(f"Skipped {name}: it is not installed.")
            continue
        seconds, logp = map(np.array, zip(*results, strict=True))
        curves[name] = Curve(1e3 * seconds / PEOPLE, np.sqrt(np.mean((logp - truth) ** 2, axis=1)))

    ours, ratios = curves["hsd"], {}
    print(f"{'peer':<10} {'error':>8} {'peer ms':>8} {'hsd ms':>8} {'ratio':>6}")
    for name in list(curves)[1:]:
        for milliseconds, error in zip(*curves[name], strict=True):
            # NaN if hsd never gets there. Its least time stands for any larger error.
            matched = np.exp(np.interp(-np.log(error), -np.log(ours.error), np.log(ours.milliseconds), right=np.nan))
            ratio = milliseconds / matched
            ratios[name] = float(np.minimum(ratio, ratios.get(name, np.inf)))
            print(f"{name:<10} {error:8.1e} {milliseconds:8.2f} {matched:8.3f} {ratio:6.0f}")
    print("The target is 80 times SciPy at an error of 3e-5.")
    pairs = [[run_hsd(index, sign, 2048, gradient).seconds for gradient in (False, True)] for _ in range(5)]
    value, both = np.min(pairs, axis=0)
    print(f"Value and gradient together take {both / value:.2f} times the value alone.")
    unrestricted()
    if plot is not None:
        draw(curves, plot)
    return ratios


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
