"""Regressors in the form that likelihoods use: of full rank, and orthogonalised so that units never matter."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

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

#: A column is collinear if the earlier ones leave less than this share of its spread about the first column (the
#: intercept, as a rule). It is small enough to pass a cubic in calendar years.
_COLLINEAR_SPREAD = 1e-7
#: A column is also collinear if they leave less than this share of its size, which is what rounding leaves.
_COLLINEAR_SIZE = 1e-13
#: A dropped column counts as constant if its standard deviation is at most this share of its largest value.
_CONSTANT_SPREAD = 1e-9


@dataclass(frozen=True)
class Equation:
    """A sample's regressors as X = Q R, where Q's columns are orthogonal with mean square 1.

    So X b = Q (R b), and X itself is not kept.
    """

    design: Design
    #: The names of the coefficients: those of the design's columns, after any prefix.
    names: tuple[str, ...]
    #: Q transposed, with shape (columns, rows).
    q: Floats
    #: R, which is upper triangular, with shape (columns, columns).
    r: Floats


class Orthogonalised(NamedTuple):
    """The factors of X = Q R, for those of some columns that are not collinear with earlier ones."""

    #: Q transposed, with shape (kept columns, rows). Its columns are orthogonal with mean square 1.
    q: Floats
    #: R, which is upper triangular, with shape (kept columns, kept columns).
    r: Floats
    #: For each of the given columns, whether it was kept.
    kept: Bools


def build_equation(formula: Formula, table: Table, prefix: str = "") -> Equation:
    """A formula's regressors on the rows of a table, factorised as X = Q R, with their names after `prefix`.

    Collinear columns, and categorical variables with one level, are dropped and named in a warning.
    """
    return equation_of(learn_design(formula, table, prefix), table, prefix)


def learn_design(formula: Formula, table: Table, prefix: str = "") -> Design:
    """The recipe for a formula's regressors, learnt from the rows of a table. Their matrix is not yet made.

    Categorical variables with one level are dropped, and named after `prefix` in a warning.
    """
    design = Design(formula, table, prefix)
    if design.constant_factors:
        names = [prefix + name for name in design.constant_factors]
        warn(DataWarning, f"Dropped for having one level in the sample: {listing(names)}.")
    return design


def equation_of(design: Design, table: Table, prefix: str = "") -> Equation:
    """A design's regressors on the rows of a table, factorised as X = Q R, with their names after `prefix`.

    Collinear columns are dropped with a warning. The result's design records how they depend on the kept ones.
    """
    names = [prefix + name for name in design.names]
    columns = design.columns(table)
    errors = rounding_errors([design], table)
    factors = orthogonalise(columns, names, errors)
    kept = factors.kept
    if not kept.all():
        dropped_columns = design.keeping(~kept).columns(table)
        relations = collinear_relations(dropped_columns, factors) / scales_of(dropped_columns)[:, None]
        design = design.without_collinear(kept, relations)
    kept_names = tuple(itertools.compress(names, kept))
    return Equation(design, kept_names, factors.q, factors.r)


def on_more_rows(equation: Equation, table: Table) -> Equation:
    """Extend an `equation` to more rows: evaluate its regressors on `table`, and factorise them again as X = Q R.

    `table` has the rows on which the equation was built, and others. The regressors must stay the same, so one that now
    counts as collinear is an error.
    """
    columns = equation.design.columns(table)
    q, r, kept = orthogonalise(columns, list(equation.names))
    if not kept.all():
        collinear = itertools.compress(equation.names, ~kept)
        raise InputError(f"{listing(collinear)} is too nearly collinear with the others. Remove it.")
    return Equation(equation.design, equation.names, q, r)


def collinear_relations(dropped_columns: Floats, factors: Orthogonalised) -> Floats:
    """For each column that was dropped as collinear, weights on all columns whose sum is 0 in every row of the sample.

    The sum is d - X b, where b regresses the dropped column d on the kept ones X. `factors` has Q and R of X = Q R, and
    the mask of kept columns. `dropped_columns` has shape (dropped columns, rows), and the result (dropped columns, all
    columns).
    """
    q, r, kept = factors
    dropped_count = len(dropped_columns)
    relations = np.zeros((dropped_count, len(kept)))
    relations[:, ~kept] = np.eye(dropped_count)
    if dropped_columns.any():
        # With X = Q R, the regression is b = R^-1 (Q'Q)^-1 Q'd.
        coefficients_of_q = np.linalg.solve(q @ q.T, q @ dropped_columns.T)
        relations[:, kept] = -solve_triangular(r, coefficients_of_q).T
    return relations


def scales_of(columns: Floats) -> Floats:
    """The standard deviation of each of some `columns`. A constant one has its size instead, or 1 if it is all 0."""
    spread = columns.std(axis=1)
    size = np.abs(columns).max(axis=1)
    scale_if_constant = np.where(size > 0, size, 1)
    return np.where(spread > _CONSTANT_SPREAD * size, spread, scale_if_constant)


def orthogonalise(columns: Floats, names: list[str], errors: Floats | None = None) -> Orthogonalised:
    """Factorise regressors as X = Q R, after dropping with a warning those that earlier ones span.

    The result has Q transposed, scaled to mean square 1, then R and the mask of kept columns. `columns` is X
    transposed, with shape (columns, rows), and is overwritten. `names` are for messages. If the data came in single
    precision, `errors` is a matrix E such that E'E has the mean products of the columns' rounding errors.
    """
    column_count, row_count = columns.shape
    if row_count < column_count:
        rows = counted(row_count, "usable row")
        raise InputError(f"{rows} cannot determine {counted(column_count, 'coefficient')}.")
    threads = thread_count(None)
    triangle = native.triangle(columns, threads)  # T, with T'T = X'X
    _require_finite(triangle, names)

    kept = independent_columns(triangle / np.sqrt(row_count), errors)
    if not kept.all():
        dropped = listing(itertools.compress(names, ~kept), 40)
        warn(DataWarning, f"Dropped as collinear with earlier columns in the estimation sample: {dropped}.")
        # The kept columns move up in place, so that the matrix is not copied.
        for target, source in enumerate(np.flatnonzero(kept)):
            columns[target] = columns[source]
        columns = columns[: kept.sum()]
        triangle = np.linalg.qr(triangle[:, kept]).R

    r = triangle / np.sqrt(row_count)
    native.divide(columns, r, threads)  # Q = X R^-1
    return Orthogonalised(columns, r, kept)


def _require_finite(triangle: Floats, names: list[str]) -> None:
    """Raise an `InputError` if `triangle`, the R of the regressors' X = Q R, is not finite.

    `names` are the regressors'. The error names the first whose column of R is not finite.
    """
    is_finite = np.isfinite(triangle).all(axis=0)
    if is_finite.all():
        return
    culprit = names[int(np.argmin(is_finite))]
    raise InputError(
        f"{culprit} has values that are not finite, or whose squares overflow. Rescale it, or look for a transform "
        "that is not defined, such as scale() of a constant or the logarithm of a centred variable."
    )


def independent_columns(r: Floats, errors: Floats | None = None) -> Bools:
    """For each column of some regressors X, whether it is linearly independent of the columns before it.

    `r` is the triangular factor of X = Q R, whose columns have the same lengths and angles as those of X. A column
    counts as independent if its residual on the earlier kept ones is not negligible beside the column itself.

    `errors` allows for data that were stored in single precision. It is a matrix E such that E'E has the mean products
    of the columns' rounding errors. If it is given, a residual must also exceed what that rounding could cause, and `r`
    must be scaled so that r'r = X'X / rows.
    """
    dimension, column_count = r.shape
    spread = np.linalg.norm(r[1:], axis=0)  # what the first column leaves of each
    size = np.linalg.norm(r, axis=0)
    least_residual = np.maximum(_COLLINEAR_SPREAD * spread, _COLLINEAR_SIZE * size)

    # As long as no column is dropped, the diagonal of R has the lengths of the residuals.
    if dimension == column_count and errors is None:
        residual_lengths = np.abs(np.diag(r))
        if (residual_lengths > least_residual).all():
            return np.ones(column_count, dtype=bool)

    # Gram-Schmidt, with an orthonormal row in `basis` for each kept column.
    kept = np.zeros(column_count, dtype=bool)
    basis = np.zeros((0, dimension))
    for k in range(column_count):
        column = r[:, k]
        residual = column - (basis @ column) @ basis
        residual -= (basis @ residual) @ basis  # a second pass removes what rounding left in the first
        threshold = least_residual[k]
        if errors is not None:
            coefficients = np.zeros(0)
            if kept.any():
                coefficients = solve_triangular(basis @ r[:, kept], basis @ column)
            residual_error = errors[:, k] - errors[:, kept] @ coefficients
            threshold = max(threshold, np.linalg.norm(residual_error))
        length = np.linalg.norm(residual)
        if length > threshold:
            kept[k] = True
            basis = np.vstack([basis, residual / length])
    return kept
