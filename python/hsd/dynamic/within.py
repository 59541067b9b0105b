"""Regressors beside an intercept for each person, which count only by their deviations from her means."""

import itertools
from dataclasses import dataclass

import numpy as np

from hsd._checks import listing
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Floats
from hsd.design.equation import Orthogonalised, collinear_relations, orthogonalise, scales_of
from hsd.design.matrix import Design
from hsd.design.rounding import rounding_errors
from hsd.design.table import Table
from hsd.dynamic.sequences import Sequences

#: Differences below this share of a column's size are what arithmetic in double precision leaves, as in year - age.
_ROUNDING = 1e-13
#: So many rows show a column's typical size.
_ROWS_FOR_MEDIAN = 1000


@dataclass(frozen=True)
class WithinRegressors:
    """The deviations of some regressors from their person means, as the product Q R of orthogonal columns."""

    #: Q transposed, with shape (columns, rows). Its columns have a mean square of 1.
    q: Floats
    r: Floats
    #: The names of the regressors that are in Q R. The others were absorbed or collinear.
    names: list[str]
    #: The names of the regressors that never change within a person, any intercept among them.
    absorbed: list[str]


@dataclass(frozen=True)
class WithinEquation(WithinRegressors):
    """The deviations of a formula's regressors from their person means, with the design that gives them on any data."""

    #: The regressors in Q R. It records each other one as a combination of them, which holds in deviations.
    design: Design

    @property
    def absorbed_variables(self) -> list[str]:
        """The formula's variables of which no regressor changes within a person."""
        whole = self.design.whole
        is_absorbed = np.isin(whole.names, self.absorbed)
        return [name for name in whole.formula.variables if is_absorbed[whole.reading([name])].all()]


def demeaned(rows: Sequences, values: Floats, shares: Floats | None = None) -> Floats:
    """The `values`, one for each of the `rows`, less the mean of each person's values.

    Any `shares` weight the rows in that mean, and must average 1 for each person.
    """
    # Taking off each person's first value makes the result exactly 0 where her value never changes.
    first_values = values[rows.starts[:-1]]
    changes = values - rows.spread(first_values)
    return changes - rows.spread(person_means(rows, changes, shares))


def person_means(rows: Sequences, values: Floats, shares: Floats | None = None) -> Floats:
    """Each person's mean of the `values`, one for each of the `rows`. Any `shares` weight them, and average 1."""
    weighted = values if shares is None else values * shares
    return rows.totals(weighted) / rows.lengths


def within_regressors(
    rows: Sequences, columns: Floats, names: list[str], shares: Floats | None = None, errors: Floats | None = None
) -> WithinRegressors:
    """Some regressors less their person means. Those that are then 0 or collinear are dropped with a warning.

    `columns` has shape (regressors, rows), and is overwritten. `names` names the regressors, and `rows` says whose each
    row is. Any `shares` weight a person's rows in her mean, and average 1. Any `errors` come from `rounding_errors`,
    and measure the rounding in data of single precision.
    """
    sizes = []
    varying: list[int] = []
    absorbed = []
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        deviations = _deviations(rows, column, shares)
        if deviations.any():
            sizes.append(_typical_size(column))
            columns[len(varying)] = deviations  # they move up in place, so that the matrix is not copied
            varying.append(place)
        else:
            absorbed.append(name)
    if not varying:
        return WithinRegressors(columns[:0], np.zeros((0, 0)), [], absorbed)

    regressors = [name for name in absorbed if name != "Intercept"]
    if regressors:
        warn(DataWarning, f"Dropped because the person intercepts absorb them: {listing(regressors, 40)}.")

    # Deviations carry the rounding of the values themselves, which may be far larger.
    all_errors = np.diag(np.finfo(np.float64).eps * np.array(sizes))
    if errors is not None:
        all_errors = np.vstack([all_errors, errors[:, varying]])
    varying_names = [names[place] for place in varying]
    q, r, is_independent = orthogonalise(columns[: len(varying)], varying_names, all_errors)
    return WithinRegressors(q, r, list(itertools.compress(varying_names, is_independent)), absorbed)


def within_equation(design: Design, table: Table, rows: Sequences, shares: Floats | None = None) -> WithinEquation:
    """`within_regressors` for the columns of a `design` on a `table`, with a record of how the dropped ones follow."""
    regressors = within_regressors(rows, design.columns(table), design.names, shares, rounding_errors([design], table))
    whole = design.whole
    is_estimated = np.isin(whole.names, regressors.names)
    dropped = whole.keeping(~is_estimated)

    dropped_columns = dropped.columns(table)
    scales = scales_of(dropped_columns)
    for column in dropped_columns:
        column[:] = _deviations(rows, column, shares)
    factors = Orthogonalised(regressors.q, regressors.r, is_estimated)
    relations = collinear_relations(dropped_columns, factors) / scales[:, None]
    absorbed = [name for name, column in zip(dropped.names, dropped_columns, strict=True) if not column.any()]
    return WithinEquation(
        q=regressors.q,
        r=regressors.r,
        names=regressors.names,
        absorbed=absorbed,
        design=whole.without_collinear(is_estimated, relations),
    )


def require_regressors(regressors: WithinRegressors) -> None:
    """Refuse a model in which the person intercepts have absorbed all the `regressors`."""
    if not regressors.names:
        raise InputError("No regressor varies over a person's rows, so the person intercepts absorb them all.")


def _deviations(rows: Sequences, column: Floats, shares: Floats | None) -> Floats:
    """A `column` less its person means, as `demeaned` gives it. It is all 0 if nothing but rounding is left.

    Rounding is judged by each value itself or, if that is small and so may be a difference, by the typical one.
    """
    deviations = demeaned(rows, column, shares)
    scale = np.maximum(np.abs(column), _typical_size(column))
    if (np.abs(deviations) <= _ROUNDING * scale).all():
        deviations[:] = 0
    return deviations


def _typical_size(column: Floats) -> float:
    """About the median size of a column's values, which no outlier moves."""
    stride = 1 + len(column) // _ROWS_FOR_MEDIAN
    return float(np.median(np.abs(column[::stride])))
