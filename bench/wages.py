"""The wage models: selection beside gretl, effects beside statsmodels, and time and memory up to a million rows.

All on one thread. Usage: python bench/wages.py
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import hsd
from peers import best_time, gretl, is_installed, peak_bytes

SHARED = [f"x{k}" for k in range(1, 8)]
X = " + ".join(SHARED)
FITS: dict[str, Callable[[pd.DataFrame], Any]] = {
    "HeckmanSelection": lambda data: hsd.HeckmanSelection(f"y ~ {X}", f"s ~ {X} + z", data).fit(threads=1),
    "HeckmanSelection, two steps": lambda data: hsd.HeckmanSelection(f"y ~ {X}", f"s ~ {X} + z", data).fit(
        "twostep", threads=1
    ),
    "ShadowPrice": lambda data: hsd.ShadowPrice(f"y ~ {X}", f"{' + '.join(SHARED[1:])} + z", "hours", data).fit(
        threads=1
    ),
    "Tobit": lambda data: hsd.Tobit(f"hours ~ {X} + z", data).fit(threads=1),
}


def simulate(rows: int) -> pd.DataFrame:
    """Eight regressors, three people in five at work, and errors with a correlation of 0.6."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, 8)), columns=[*SHARED, "z"])
    (first, second), total = rng.normal(size=(2, rows)), data[SHARED].sum(axis=1)
    index = 0.3 + 0.2 * total + 0.7 * data.z + first
    wage = 1 + 0.3 * total + 0.6 * first + 0.8 * second
    return data.assign(s=(index > 0) * 1, hours=1000 * index.clip(lower=0), y=wage.where(index > 0))


def against_gretl(rows: int = 200_000) -> None:
    if not is_installed("gretlcli"):
        return
    data, x = simulate(rows), " ".join(SHARED)
    peer, llf = gretl(data, f"heckit y const {x} ; s const {x} z --quiet")
    ours, fit = best_time(lambda: FITS["HeckmanSelection"](data))
    if abs(fit.llf - llf) > 0.01:
        raise RuntimeError(f"hsd and gretl reach different log-likelihoods: {fit.llf} and {llf}.")
    print(f"Selection by maximum likelihood, {rows:,} rows: hsd {ours:.2f} s, gretl {peer:.2f} s.")
    print(f"That is {peer / ours:.1f} times as fast (target 4), with log-likelihoods {abs(fit.llf - llf):.0e} apart.")


def effects(rows: int = 20_000, levels: int = 50) -> None:
    """statsmodels has no Tobit, so its probit stands in, with the same regressors. Both give standard errors."""
    data, terms = simulate(rows).assign(state=np.arange(rows) % levels), "x1 + x2 + C(state)"
    fit, probit = hsd.Tobit(f"hours ~ {terms}", data).fit(threads=1), smf.probit(f"s ~ {terms}", data).fit(disp=0)
    ours, peer = best_time(fit.margeff)[0], best_time(lambda: probit.get_margeff(dummy=True))[0]
    print(f"Partial effects with {levels} dummies, {rows:,} rows: hsd {ours:.2f} s, statsmodels {peer:.2f} s.")
    print(f"That is {peer / ours:.1f} times as fast (target 2).")


def scaling() -> None:
    found = {}
    for rows in (100_000, 1_000_000):
        data = simulate(rows)
        for name, fit in FITS.items():
            work = functools.partial(fit, data)
            seconds = best_time(work)[0]
            found[name, rows] = seconds, 1e6 * seconds / rows, peak_bytes(work) / rows
    table = pd.DataFrame(list(found.values()), pd.MultiIndex.from_tuples(found), ["seconds", "us a row", "bytes a row"])
    print(table.sort_index().round(2).to_string())


def main() -> None:
    against_gretl()
    effects()
    scaling()


if __name__ == "__main__":
    main()
