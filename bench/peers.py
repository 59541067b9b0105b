"""Timing hsd and the programs that it is compared with."""

import os
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_PACKAGES = {"gretlcli": "gretl", "Rscript": "r-cran-lme4"}


def best_time(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The least wall-clock time, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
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


def _run(command: list[str], script: str, data: pd.DataFrame) -> tuple[float, float] | None:
    """Runs a script beside data.csv. It prints lines of TIME, seconds and a log-likelihood; this gives the quickest."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False, na_rep="NA")
        Path(folder, "timing.inp").write_text(script.replace("FOLDER", folder))
        options = {"cwd": folder, "env": os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}}
        done = subprocess.run([*command, "timing.inp"], capture_output=True, text=True, check=True, **options)
    rows = [line.split() for line in done.stdout.splitlines() if line.startswith("TIME")]
    return min(((float(seconds), float(llf)) for _, seconds, llf in rows), default=None)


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
