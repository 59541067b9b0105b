"""Regressors in the form that likelihoods use: of full rank, and orthogonalised so that units never matter."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from hsd._checks import counted, listing
from hsd._errors import DataWarning, InputError
from hsd._kernel import native, thread_count
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.rounding import rounding_errors
from hsd.design.table import Table

# A column is collinear if the earlier ones leave less than this share of its spread about the first column (the
# intercept, as a rule), which passes a cubic in calendar years; or less than rounding leaves of its size.
_COLLINEAR_SPREAD, _COLLINEAR_SIZE = 1e-7, 1e-13


@dataclass(frozen=True)
class Equation:
    """X = Q R, where Q's columns are orthogonal with mean square 1. So X b = Q (R b), and X itself is not kept."""

    design: Design
    names: tuple[str, ...]
    q: Floats  # one column to a row: shape (columns, rows)
    r: Floats


def build_equation(formula: Formula, table: Table, prefix: str = "") -> Equation:
    """The equation on the rows of `table`. Collinear columns are dropped and named in a warning."""
    design = Design(formula, table, prefix)
    if design.constant_factors:
        warn(
            DataWarning,
            f"Dropped for having one level in the sample: {listing(prefix + f for f in design.constant_factors)}.",
        )
    return equation_of(design, table, prefix)


def equation_of(design: Design, table: Table, prefix: str = "") -> Equation:
    names = [prefix + name for name in design.names]
    q, r, kept = orthogonalise(design.columns(table), names, rounding_errors([design], table))
    if not kept.all():
        design = design.without_collinear(kept, _relations(design.keeping(~kept).columns(table), q, r, kept))
    return Equation(design, tuple(name for name, keep in zip(names, kept, strict=True) if keep), q, r)


def on_more_rows(equation: Equation, table: Table) -> Equation:
    """The equation with the same columns on a table that has the rows from which it learnt them, and others."""
    q, r, kept = orthogonalise(equation.design.columns(table), list(equation.names))
    if not kept.all():
        raise InputError(
            f"{listing(np.array(equation.names)[~kept])} is too nearly collinear with the others. Remove it."
        )
    return Equation(equation.design, equation.names, q, r)


def _relations(dropped: Floats, q: Floats, r: Floats, kept: Bools) -> Floats:
    """Each dropped column less its regression on the kept ones, over its spread: one row of weights on all columns."""
    relations = np.zeros((len(dropped), len(kept)))
    relations[:, ~kept] = np.eye(len(dropped))
    relations[:, kept] = -solve_triangular(r, np.linalg.solve(q @ q.T, q @ dropped.T)).T
    spread, size = dropped.std(axis=1), np.abs(dropped).max(axis=1)
    return relations / np.where(spread > 1e-9 * size, spread, np.where(size > 0, size, 1))[:, None]


def orthogonalise(columns: Floats, names: list[str], errors: Floats | None = None) -> tuple[Floats, Floats, Bools]:
    """Q, R, and which columns were kept. Q overwrites `columns`."""
    count, rows = columns.shape
    if rows < count:
        raise InputError(f"{counted(rows, 'usable row')} cannot determine {counted(count, 'coefficient')}.")
    threads = thread_count(None)
    r = native.triangle(columns, threads)
    if not np.isfinite(r).all():
        worst = names[int(np.argmin(np.isfinite(r).all(axis=0)))]
        raise InputError(
            f"{worst} has values that are not finite, or whose squares overflow. Rescale it, or look for a transform "
            "that is not defined, such as scale() of a constant or the logarithm of a centred variable."
        )
    kept = independent_columns(r / np.sqrt(rows), errors)
    if not kept.all():
        dropped = [name for name, keep in zip(names, kept, strict=True) if not keep]
        warn(
            DataWarning, f"Dropped as collinear with earlier columns in the estimation sample: {listing(dropped, 40)}."
        )
        for target, source in enumerate(np.flatnonzero(kept)):
            columns[target] = columns[source]
        columns, r = columns[: kept.sum()], np.linalg.qr(r[:, kept]).R
    r = r / np.sqrt(rows)
    native.divide(columns, r, threads)
    return columns, r, kept


def independent_columns(r: Floats, errors: Floats | None = None) -> Bools:
    """From the triangular factor of some columns, which of them the earlier ones do not span.

    What is left of a column must also exceed what the same regression leaves of their `rounding_errors`. With those,
    r'r must hold mean products.
    """
    count = r.shape[1]
    floor = np.maximum(_COLLINEAR_SPREAD * np.linalg.norm(r[1:], axis=0), _COLLINEAR_SIZE * np.linalg.norm(r, axis=0))
    if r.shape[0] == count and errors is None and (np.abs(np.diag(r)) > floor).all():
        return np.ones(count, dtype=bool)
    kept, basis = np.zeros(count, dtype=bool), np.zeros((0, r.shape[0]))
    for k in range(count):
        rest = r[:, k] - (basis @ r[:, k]) @ basis
        rest -= (basis @ rest) @ basis
        if errors is not None:
            weights = solve_triangular(basis @ r[:, kept], basis @ r[:, k]) if kept.any() else np.zeros(0)
            floor[k] = max(floor[k], np.linalg.norm(errors[:, k] - errors[:, kept] @ weights))
        if (size := np.linalg.norm(rest)) > floor[k]:
            kept[k], basis = True, np.vstack([basis, rest / size])
    return kept
