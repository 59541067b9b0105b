"""Refusals of data on which a censored likelihood has no maximum."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.formula import Formula
from hsd.design.sieve import Sieve
from hsd.wages.rows import Rows


def sift_outcome(name: str, values: Floats, sieve: Sieve, needed: Bools) -> None:
    """Drop the rows that need an outcome and have none."""
    sieve.drop(np.isnan(values) & needed, f"{name} is missing")
    sieve.drop(np.isinf(values) & needed, f"{name} is not finite")


def dropped(sample: pd.DataFrame) -> str:
    """Sentences on the rows that were dropped, for an error which that may have caused."""
    return "".join(f" Dropped, {rows:,}: {reason}." for reason, rows, _ in sample.itertuples())


def require_exogenous(formula: Formula, outcomes: Sequence[str], argument: str) -> None:
    """Refuse regressors that are made from a column which the model explains."""
    if used := [name for name in formula.variables if name in outcomes]:
        raise InputError(f"{listing(used)} is explained by the model, so it cannot be a regressor in {argument}.")


def require_regressors(formula: Formula, argument: str) -> None:
    if not formula.terms:
        raise InputError(f"{argument} has no regressor, not even an intercept: {formula.text!r}.")


def require_bounded(
    seen: Rows, censored: Sequence[tuple[Rows, float]], names: Sequence[str], r: Floats, outcome: str
) -> None:
    """Refuse a combination of regressors that is zero wherever the outcome is seen, and favours every censored row.

    The first block of all rows is Q of X = Q R. Each set of censored rows comes with the sign of the index it favours.
    """
    count = len(r)
    _, singular, axes = np.linalg.svd(seen.triangle[:count, :count])
    unseen = axes[singular < 1e-8 * singular[0]]
    if not len(unseen):
        return
    from scipy.optimize import linprog

    gains = np.hstack([sign * unseen @ rows.blocks[0] for rows, sign in censored]).T
    gains = np.where(np.abs(gains) > 1e-7, gains, 0)
    distinct = np.unique(gains.round(9), axis=0)
    best = linprog(-distinct.sum(axis=0), -distinct, np.full(len(distinct), 1e-8), bounds=(-1, 1))
    if not best.success or -best.fun < 1e-3:
        return
    size = np.abs(solve_triangular(r, best.x @ unseen)) * np.linalg.norm(r, axis=0)
    columns = [name for name, part in zip(names, size, strict=True) if part > 1e-5 * size.max()]
    columns = [name for name in columns if not name.endswith("Intercept")] or columns
    raise InputError(
        f"{listing(columns, 20)} {'predicts' if len(columns) == 1 else 'together predict'} perfectly that {outcome} "
        f"is censored in {counted(np.count_nonzero(gains @ best.x > 1e-6), 'row')}, so the likelihood has no maximum. "
        "Remove or merge those terms, or drop those rows."
    )
