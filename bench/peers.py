"""Timing hsd and the programs that it is compared with."""

import importlib.util
import os
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_PACKAGES = {"gretlcli": "gretl", "Rscript": "r-cran-lme4"}


def best_time(
    work: Callable[[], Any], repeats: int = 3, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, Any]:
    """The least time, by default on the wall clock, and the result."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = work()
        times.append(clock() - start)
    return min(times), result


def peak_bytes(work: Callable[[], Any]) -> int:
    """The most memory that the arrays of the work hold at once."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def is_installed(program: str) -> bool:
    if shutil.which(program) is None:
        print(f"Skipped a comparison: {program} is not installed (Debian's package is {_PACKAGES[program]}).")
    return shutil.which(program) is not None


def _timed_rows(command: list[str], script: str, data: pd.DataFrame) -> list[list[float]]:
    """Run a script beside data.csv, and give the numbers on each line of its output that begins with TIME."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False, na_rep="NA")
        Path(folder, "timing.inp").write_text(script.replace("FOLDER", folder))
        options = {"cwd": folder, "env": os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}}
        done = subprocess.run([*command, "timing.inp"], capture_output=True, text=True, check=True, **options)
    rows = [line.split() for line in done.stdout.splitlines() if line.startswith("TIME")]
    return [[float(number) for number in row[1:]] for row in rows]


def _run(command: list[str], script: str, data: pd.DataFrame) -> tuple[float, float] | None:
    """Runs a script beside data.csv. It prints lines of TIME, seconds and a log-likelihood; this gives the quickest."""
    return min(((seconds, llf) for seconds, llf in _timed_rows(command, script, data)), default=None)


def gretl(data: pd.DataFrame, command: str, setup: str = "", llf: str = "$lnl") -> tuple[float, float]:
    """The least of three timings of one command, without reading the data, and its log-likelihood."""
    timed = f'set stopwatch\n{command}\nprintf "TIME %.6f %.6f\\n", $stopwatch, {llf}\n'
    opening = 'set verbose off\nset omp_num_threads 1\nopen "FOLDER/data.csv" --quiet'
    found = _run(["gretlcli", "-b"], f"{opening}\n{setup}\n{timed * 3}", data)
    assert found is not None
    return found


def gretl_ghk(index: np.ndarray, ones: np.ndarray, cov: np.ndarray) -> tuple[float, float]:
    """One value and gradient of a probit's likelihood, people by periods, with 500 Halton draws."""
    data = pd.DataFrame(np.hstack([-index, ones])).add_prefix("v")
    periods, cells = len(cov), ";".join(",".join(map(str, row)) for row in np.linalg.cholesky(cov))
    setup = f"""matrix M = {{dataset}}
matrix X = M[,1:{periods}]
matrix Y = M[,{periods + 1}:]
matrix A = Y ? X : -$huge
matrix B = Y ? $huge : X
matrix C = {{{cells}}}
matrix U = halton({periods}, 500)
matrix D"""
    return gretl(data, "matrix P = ghk(C, A, B, U, &D)", setup, "sumc(log(P))")


def lme4(data: pd.DataFrame, formula: str, nodes: int) -> tuple[float, float] | None:
    """The CPU time of a random-effects probit by adaptive quadrature. None if R lacks lme4."""
    return _in_r("lme4", f'glmer({formula}, d, binomial("probit"), nAGQ = {nodes})', data)


def clmm(data: pd.DataFrame, formula: str, nodes: int) -> tuple[float, float] | None:
    """The same for an ordered probit. None if R lacks ordinal."""
    return _in_r("ordinal", f'clmm({formula}, data = d, link = "probit", nAGQ = {nodes})', data)


def _in_r(package: str, call: str, data: pd.DataFrame) -> tuple[float, float] | None:
    script = f"""if (!requireNamespace("{package}", quietly = TRUE)) quit()
        d <- read.csv("data.csv")
        took <- sum(system.time(fit <- {package}::{call})[c("user.self", "sys.self")])
        cat("TIME", took, format(as.numeric(logLik(fit)), digits = 12), "\\n")"""
    return _run(["Rscript"], script, data)


class LogitFit(NamedTuple):
    """A peer's fit of a logit with normal effects."""

    #: CPU time, from data in the peer's own layout to standard errors.
    seconds: float
    #: The log-likelihood that the peer reports.
    llf: float
    #: In the order of the regressors' columns.
    coefficients: np.ndarray
    #: The covariance matrix of the effects.
    covariance: np.ndarray


#: Choice data have a row for each state in each period. These columns come first, and all others are regressors.
CHOICE_KEYS = ["person", "occasion", "state", "chosen"]


def glmer_logit(data: pd.DataFrame, formula: str, nodes: int) -> LogitFit | None:
    """A binary logit with a random intercept, by lme4's adaptive quadrature. None if R lacks lme4."""
    call = f"glmer({formula}, d, binomial, nAGQ = {nodes})"
    return _logit_in_r("lme4", data, "", call, "fixef(fit), VarCorr(fit)[[1]]", effects=1)


def mlogit(choices: pd.DataFrame, intercepts: list[str], draws: int) -> LogitFit | None:
    """A logit whose `intercepts` are random and correlated, by Halton draws. None if R lacks mlogit."""
    regressors = choices.columns.drop(CHOICE_KEYS)
    setup = 'd$chosen <- d$chosen == 1; d <- dfidx(d, idx = list(c("occasion", "person"), "state"))'
    normal = ", ".join(f'{name} = "n"' for name in intercepts)
    call = f"""mlogit(chosen ~ {" + ".join(regressors)} | 0, d, rpar = c({normal}),
        correlation = TRUE, panel = TRUE, halton = NA, R = {draws})"""
    estimates = f'coef(fit)[1:{len(regressors)}], vcov(fit, what = "rpar")'
    return _logit_in_r("mlogit", choices, setup, call, estimates, effects=len(intercepts))


def _logit_in_r(
    package: str, data: pd.DataFrame, setup: str, call: str, estimates: str, effects: int
) -> LogitFit | None:
    """Time a `call` in R. `estimates` is R code for the coefficients, and then the covariance of so many `effects`."""
    script = f"""if (!require("{package}", quietly = TRUE)) quit()
        d <- read.csv("data.csv")
        {setup}
        took <- sum(system.time(fit <- {call})[c("user.self", "sys.self")])
        cat("TIME", format(c(took, logLik(fit), {estimates}), digits = 12), "\\n")"""
    rows = _timed_rows(["Rscript"], script, data)
    if not rows:
        return None
    seconds, llf, *numbers = rows[0]
    coefficients, covariance = np.split(np.array(numbers), [-(effects**2)])
    return LogitFit(seconds, llf, coefficients, covariance.reshape(effects, effects))


def xlogit(choices: pd.DataFrame, intercepts: list[str], draws: int) -> LogitFit | None:
    """The model of `mlogit` for two `intercepts`, by xlogit. None if that is not installed.

    xlogit's random coefficients are independent, so a third one, which both states share, makes the covariance. That is
    the same model wherever the covariance lies between zero and the smaller variance.
    """
    if importlib.util.find_spec("xlogit") is None:
        return None
    model = importlib.import_module("xlogit").MixedLogit()
    regressors = choices.drop(columns=CHOICE_KEYS).assign(shared=choices[intercepts].sum(axis=1))
    normal = dict.fromkeys([*intercepts, "shared"], "n")

    def fit() -> None:
        layout = {"alts": choices.state, "ids": choices.occasion, "panels": choices.person}
        model.fit(regressors, choices.chosen, list(regressors), randvars=normal, n_draws=draws, verbose=0, **layout)

    seconds, _ = best_time(fit, 1, time.process_time)
    estimates = pd.Series(model.coeff_, model.coeff_names)
    coefficients = estimates[regressors.columns.drop("shared")]
    coefficients[intercepts] += estimates["shared"]
    own_variances = [estimates[f"sd.{name}"] ** 2 for name in intercepts]
    covariance = np.diag(own_variances) + estimates["sd.shared"] ** 2
    return LogitFit(seconds, model.loglikelihood, coefficients.to_numpy(), covariance)
