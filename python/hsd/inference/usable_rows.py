"""Warnings about rows of a user's data that cannot be predicted, or averaged over."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hsd._checks import counted
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Bools
from hsd.design.column import label
from hsd.design.matrix import BEYOND_SAMPLE, Design
from hsd.design.table import Table


def report_left_out(data: Table, used: Bools, excused: Bools | bool, causes: str) -> None:
    """Warn of the rows of the user's `data=` that an average of predictions or effects leaves out.

    `used` marks the rows in the average, and `excused` those whose absence needs no warning, such as rows of weight 0.
    `causes` says in words why a row may be left out. It is an `InputError` if no row is used.
    """
    if not used.any():
        raise InputError(f"No row of data can be averaged over: {causes}.")
    is_lost = ~(used | excused)
    if is_lost.any():
        count = counted(is_lost.sum(), "row")
        first = label(data.labels[np.argmax(is_lost)])
        warn(DataWarning, f"The average leaves out {count} of data, first at row {first}: {causes}.")


def identified_rows(designs: Sequence[Design], table: Table) -> Bools:
    """Marks the rows of `table` whose prediction does not depend on a regressor that was dropped as collinear.

    `designs` build the regressors of each of the model's equations. The user is warned of any other rows.
    """
    is_identified = np.logical_and.reduce([design.identified(table) for design in designs])
    report_unidentified(is_identified)
    return is_identified


def report_unidentified(is_identified: Bools) -> None:
    """Warn of any rows whose prediction depends on a regressor that was dropped as collinear, and so is NaN."""
    if not is_identified.all():
        count = counted(np.count_nonzero(~is_identified), "row")
        warn(DataWarning, f"The data do not identify the prediction for {count}, where it is NaN: {BEYOND_SAMPLE}.")


def covered_rows(design: Design, table: Table) -> Bools:
    """Marks the rows of `table` for which a `design` can make its regressors.

    Those rows have no missing variable, no category that the design's own sample lacked, and no value at which a
    transformation such as a spline is undefined.
    """
    is_covered = design.formula.known(table)
    for factor in design.factors.values():
        if factor.levels is not None:
            levels = np.asarray(factor.value(table.take(is_covered)), dtype=object)
            is_covered[is_covered] = pd.Index(levels).isin(factor.levels)
        elif factor.expression.learns:  # a spline may be told to be missing beyond its bounds
            columns = factor.numbers(table.take(is_covered))
            is_covered[is_covered] = np.isfinite(columns).all(axis=0)
    return is_covered
