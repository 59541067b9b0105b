"""Regressions with an intercept for each person, which are those of the deviations from each person's means."""

import itertools
from typing import NamedTuple

import numpy as np

from hsd._checks import listing
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Floats
from hsd.design.equation import orthogonalise
from hsd.dynamic.sequences import Sequences


class Orthogonalised(NamedTuple):
    """Regressors X as the product Q R of orthogonal columns and an upper triangle."""

    #: The orthogonal columns, one to a row of the array.
    q: Floats
    r: Floats
    #: The names of the columns of X.
    names: list[str]


def demeaned(rows: Sequences, values: Floats, shares: Floats | None = None) -> Floats:
    """The `values`, one for each of the `rows`, less the mean of each person's values.

    Any `shares` weight the rows in that mean, and must average 1 for each person.
    """
    # Taking off each person's first value makes the result exactly 0 where her value never changes.
    first_values = values[rows.starts[:-1]]
    changes = values - rows.spread(first_values)
    weighted = changes if shares is None else changes * shares
    means = rows.totals(weighted) / rows.lengths
    return changes - rows.spread(means)


def within_equation(
    rows: Sequences, columns: Floats, names: list[str], shares: Floats | None = None, errors: Floats | None = None
) -> Orthogonalised:
    """The regressors of a within (fixed-effects) regression: each less its person means, factored as Q R.

    Any that are then 0 or collinear are dropped with a warning. `columns` has shape (regressors, rows), `names` names
    the regressors, and `rows` says whose each row is. `shares`, if given, weight a person's rows in her mean, and
    average 1. `errors`, if given, comes from `rounding_errors` and measures the rounding in data of single precision.
    Regressors that are collinear but for that rounding then count as collinear.
    """
    deviations = np.array([demeaned(rows, column, shares) for column in columns])
    varies = np.count_nonzero(deviations, axis=1) > 0
    if not varies.any():
        raise InputError("No regressor varies over a person's rows, so the person intercepts absorb them all.")
    absorbed = [name for name in itertools.compress(names, ~varies) if name != "Intercept"]
    if absorbed:
        warn(DataWarning, f"Dropped because the person intercepts absorb them: {listing(absorbed, 40)}.")

    varying_names = list(itertools.compress(names, varies))
    varying_errors = None if errors is None else errors[:, varies]
    q, r, is_independent = orthogonalise(deviations[varies], varying_names, varying_errors)
    return Orthogonalised(q, r, list(itertools.compress(varying_names, is_independent)))
