"""Regressions with an intercept for each person."""

import numpy as np

from hsd._checks import listing
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Floats
from hsd.design.equation import orthogonalise
from hsd.dynamic.sequences import Sequences


def within(rows: Sequences, values: Floats, shares: Floats | None = None) -> Floats:
    """The values less each person's mean. Any `shares` weight her rows, and average 1."""
    values = values - rows.spread(values[rows.starts[:-1]])  # exactly 0 where it never changes
    return values - rows.spread(rows.totals(values if shares is None else values * shares) / rows.lengths)


def within_equation(
    rows: Sequences, columns: Floats, names: list[str], shares: Floats | None = None, errors: Floats | None = None
) -> tuple[Floats, Floats, list[str]]:
    """Q and R of the columns without their person means, and the names of those that are left."""
    swept = np.array([within(rows, column, shares) for column in columns])
    varies = np.count_nonzero(swept, axis=1) > 0
    if not varies.any():
        raise InputError("No regressor varies over a person's rows, so the person intercepts absorb them all.")
    if lost := [name for name, kept in zip(names, varies, strict=True) if not kept and name != "Intercept"]:
        warn(DataWarning, f"Dropped because the person intercepts absorb them: {listing(lost, 40)}.")
    names = [name for name, kept in zip(names, varies, strict=True) if kept]
    q, r, independent = orthogonalise(swept[varies], names, None if errors is None else errors[:, varies])
    return q, r, [name for name, kept in zip(names, independent, strict=True) if kept]
