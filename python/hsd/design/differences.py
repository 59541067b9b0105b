"""The slopes of a design's columns by one variable, from one-sided finite differences, which notice jumps and kinks."""

import contextlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.matrix import Design
from hsd.design.table import Table

#: The first step, in standard deviations of the variable, and the factor by which each further one is shorter.
_FIRST_STEP = 2.0**-10
_SHRINK = 16
#: Steps stop shrinking at this share of the variable's value, though a value counts as at most so many spreads.
_LEAST_RELATIVE_STEP = 1e-12
_MOST_SPREADS = 1e3
#: Where the variable is 0, they stop at this share of its spread.
_LEAST_STEP_AT_ZERO = 1e-16
#: A side is left out if its step is below this share of the other side's, for it then has far more rounding.
_LEAST_STEP_RATIO = 1e-4

#: How closely the slopes of a quadratic and a cubic through the same points must agree. The cubic's is then good to
#: about 1e-8.
_AGREEMENT = 1e-5
#: The relative error that rounding is allowed to leave in a weighted sum of the columns' values.
_ROUNDING = 200 * np.finfo(float).eps
#: Weights on the values at x + h, ..., x + 4h. The three rows give h times the slope at x of the cubic through those
#: points, h times that slope's gap to the quadratic's, and the cubic's value at x.
_STENCILS = np.array([[-26, 57, -42, 11], [-11, 33, -33, 11], [24, -36, 24, -6]]) / 6


class NumericalSlopes(NamedTuple):
    """Slopes from finite differences. Both arrays have shape (columns of the design, rows)."""

    #: NaN in rows that have no slope on either side.
    slope: Floats
    #: The tolerance to which each slope was accepted.
    tolerance: Floats


@dataclass(frozen=True)
class _OneSided:
    """The limits of the slopes from one side of each row's value."""

    #: The slopes, NaN in rows that have none, and their tolerances. Both have shape (columns, rows).
    slope: Floats
    tolerance: Floats
    #: For each row, the length of the step that gave its slope, or 0 if none did.
    step: Floats
    #: For each row, whether the columns on this side lead to their values in the row itself, without a jump.
    is_continuous: Bools


def numerical_slopes(design: Design, table: Table, name: str, sample: Table) -> NumericalSlopes:
    """The derivatives of a design's columns by the variable `name` in each row of `table`, by finite differences.

    The result has the slopes and their tolerances, each with shape (columns, rows). A row takes its slope from above or
    from below, preferring a side without a jump, or the mean of both if they are equally good. `sample` is the
    estimation sample, which gives only the scales and the variable's range.
    """
    differences = _Differences(design, table, name, sample)
    sides = [differences.one_sided(direction=-1), differences.one_sided(direction=1)]
    values = table.numbers(name)
    leads_into_data = np.array([values > differences.least, values < differences.greatest])
    is_chosen = _chosen_sides(sides, leads_into_data)

    slope = np.zeros(sides[0].slope.shape)
    tolerance = np.zeros(slope.shape)
    for side, is_used in zip(sides, is_chosen, strict=True):
        slope += np.where(is_used, side.slope, 0)
        tolerance += np.where(is_used, side.tolerance, 0)
    return NumericalSlopes(slope / is_chosen.sum(axis=0), tolerance)


def _chosen_sides(sides: list[_OneSided], leads_into_data: Bools) -> Bools:
    """For each row, whether to use its finite difference from below, from above, or both: a mask of shape (2, rows).

    `sides` has those two differences. `leads_into_data`, of the same shape as the result, says whether a move to that
    side heads into the variable's range in the sample. Of the sides that have a slope, one without a jump is preferred.
    Next, one that leads into the data is preferred, since a formula may do anything beyond them. Of two equal sides,
    one with a far shorter step is left out for its rounding error.
    """
    steps = np.array([side.step for side in sides])
    is_continuous = np.array([side.is_continuous for side in sides])
    rank = np.ones(steps.shape, dtype=np.int64)
    rank[leads_into_data] += 2
    rank[is_continuous] += 4
    rank[steps == 0] = 0
    best_steps = np.where(rank == rank.max(axis=0), steps, 0)
    return best_steps > _LEAST_STEP_RATIO * best_steps.max(axis=0)


class _Differences:
    """A design's columns as functions of the variable `name`, near its value in each row of a table."""

    def __init__(self, design: Design, table: Table, name: str, sample: Table) -> None:
        """Prepare to differentiate a design's columns by the variable `name`, at its value in each row of `table`.

        `sample` is the estimation sample, which gives only the variable's range and the scales of steps and slopes.
        """
        self._design = design
        self._table = table
        self._name = name
        in_sample = sample.numbers(name)
        #: The range of the variable in the estimation sample.
        self.least = in_sample.min()
        self.greatest = in_sample.max()
        largest = np.abs(in_sample).max()  # it stands in for the spread of a constant
        self._spread = float(in_sample.std() or largest or 1.0)
        column_spreads = design.columns(sample).std(axis=1, keepdims=True)
        #: For each column, the size of slope that its spread and the variable's suggest, with shape (columns, 1).
        self._typical_slope = column_spreads / self._spread

    def one_sided(self, direction: int) -> _OneSided:
        """The regressors' slopes by the variable in each row, from below (`direction` -1) or from above (+1).

        A cubic is laid through the regressors' values at x + h, ..., x + 4h. Each row's step h shrinks until that cubic
        is smooth (its slope agrees with a quadratic's) and continuous (it extrapolates to the value at x). If it is
        never continuous, the slope is that of the longest smooth step. The result also has each slope's tolerance, and
        each row's step and whether it was continuous.
        """
        x = self._table.numbers(self._name)
        columns = self._design.columns(self._table)
        side = _OneSided(
            slope=np.full(columns.shape, np.nan),
            tolerance=np.zeros(columns.shape),
            step=np.zeros(len(x)),
            is_continuous=np.zeros(len(x), dtype=bool),
        )
        magnitude = np.minimum(np.abs(x), _MOST_SPREADS * self._spread)
        least_step = np.where(x == 0, _LEAST_STEP_AT_ZERO * self._spread, _LEAST_RELATIVE_STEP * magnitude)

        step = direction * _FIRST_STEP * self._spread
        rows = np.flatnonzero(abs(step) > least_step)
        while len(rows):
            open_rows = self._table.take(rows)
            nearby = [x[rows] + k * step for k in (1, 2, 3, 4)]
            points = np.array([self._columns_at(open_rows, values) for values in nearby])
            # Taking off the row's own value makes the third stencil give the jump at x, here divided by h as well.
            changes = points - columns[:, rows]
            slope, disagreement, jump = np.tensordot(_STENCILS, changes, 1) / step

            # Rounding touches both the columns' values and x, whose error the slope carries into them.
            largest_value = np.abs(points).max(axis=0)
            size = largest_value + np.abs(x[rows] * slope)
            rounding_error = _ROUNDING * size / abs(step)
            slope_scale = np.abs(slope) + self._typical_slope
            tolerance = _AGREEMENT * slope_scale + rounding_error
            is_smooth = (np.abs(disagreement) <= tolerance).all(axis=0)
            is_smooth &= np.isfinite(slope).all(axis=0)
            is_continuous = is_smooth & (np.abs(jump) <= tolerance).all(axis=0)

            is_first_smooth = is_smooth & (side.step[rows] == 0)
            is_better = is_continuous | is_first_smooth
            improved = rows[is_better]
            side.slope[:, improved] = slope[:, is_better]
            side.tolerance[:, improved] = tolerance[:, is_better]
            side.step[improved] = abs(step)
            side.is_continuous[rows[is_continuous]] = True

            step /= _SHRINK
            rows = rows[~is_continuous & (abs(step) > least_step[rows])]
        return side

    def _columns_at(self, table: Table, values: Floats) -> Floats:
        """The regressors, shape (columns, rows), with the variable of differentiation set to `values` in `table`.

        They are NaN where the formula cannot be evaluated. Rows beyond the sample's range are evaluated separately,
        since a spline refuses a whole table for one such row.
        """
        columns = np.full((len(self._design.names), len(table)), np.nan)
        is_beyond = (values < self.least) | (values > self.greatest)
        for rows in (is_beyond, ~is_beyond):
            if rows.any():
                moved = table.take(rows).assign({self._name: values[rows]})
                with contextlib.suppress(InputError):
                    columns[:, rows] = self._design.columns(moved)
        return columns
