"""A model's predicted regressors, on its own sample or on other data.

Where gaps are summed over, the table carries each unseen period's columns from the last complete row, so that all code
can run on it. Predictions stand beside those columns, and reach the design as corrections to its factors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsd._types import Bools, Floats
from hsd.design.matrix import Design
from hsd.design.table import Table
from hsd.dynamic.fill.factors import FilledFactor
from hsd.dynamic.fill.process import Process
from hsd.dynamic.fill.series import Reading, Series
from hsd.dynamic.fill.variance import AddedVariance
from hsd.dynamic.history.cells import Cells
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summing import summed_roles


def read_series(series: Series, paths: Paths, data: Table, is_of_time: bool) -> Reading:
    """The values that the user's `data` give for a regressor, the `series`, in each row of `paths`.

    `paths` has a row for every period, including those that the data skip. The value is NaN where the data have no
    usable row. If `is_of_time` is true, the regressor depends on time alone, and is computed from `paths` in every
    period.
    """
    if is_of_time:
        return series.read(paths.table)
    roles = summed_roles(paths.roles)
    reading = series.read(data.take(data.places_of(roles.position)))
    reading.values[~roles.supplies_regressors] = np.nan
    reading.other_levels[~roles.supplies_regressors] = None
    return reading


@dataclass(frozen=True)
class Predictor:
    """A series, with what the sample has shown of it. It adds two columns to a table."""

    series: Series
    process: Process
    is_of_time: bool
    #: Levels that the sample has, but only in rows that cannot give them a coefficient. They count as missing.
    spare_levels: frozenset[object]

    @property
    def values_column(self) -> str:
        """The name of the table column with this regressor's values: observed where known, and otherwise predicted."""
        return f"\0prediction of {self.series.name}"

    @property
    def error_column(self) -> str:
        """The name of the table column with the standard deviation of the error in predicting this regressor.

        The column is NaN in rows where the table already has the right regressor. Elsewhere the table has only a
        placeholder, such as a copy of an earlier row's value. The column is 0 there if the true value is known exactly.
        """
        return f"\0error of {self.series.name}"

    def columns(self, paths: Paths, data: Table) -> dict[str, Floats]:
        """Predict this regressor where it is unknown, and give two named columns: its values and their standard errors.

        `paths` has a row for every period, seen or not, and was read from the user's `data`. In unseen periods its
        table has placeholders, copied from an earlier row. The standard error is NaN in rows that have no placeholder
        to replace. If the formula reads the regressor as lag(x), both columns describe lag(x) and not x.
        """
        roles = summed_roles(paths.roles)
        reading = read_series(self.series, paths, data, self.is_of_time)
        is_known = ~np.isnan(reading.values[:, 0])
        informs = roles.is_present if self.is_of_time else roles.informs_predictions
        prediction = self.process.predict(reading.values, paths.panel, is_known & informs)
        values = np.where(is_known[:, None], reading.values, prediction.values)
        variance = np.where(is_known, 0.0, prediction.variance)

        term = self.series.term
        needs_correction = (roles.is_carried | ~is_known) & ~self._is_new_level(reading)
        if term is None:
            needs_correction &= roles.is_hidden
        if paths.table.holds(self.series.expression.variables):  # a value that at= holds is the same in every period
            needs_correction[:] = False

        # Pass the marks and the variances through any history term: lag(x) needs correcting one period after x.
        reads_a_correction = self.series.through(term, needs_correction[:, None].astype(float), paths)[:, 0] > 0
        variance = self.series.through(None if term is None else term.squared, variance[:, None], paths)[:, 0]
        return {
            self.values_column: self.series.through(term, values, paths),
            self.error_column: np.where(reads_a_correction, np.sqrt(variance), np.nan),
        }

    def _is_new_level(self, reading: Reading) -> Bools:
        """Marks the rows in which a categorical regressor has a level that the estimation sample never had.

        `reading` has the regressor's value in each row. Such rows are not predicted, so that building their regressors
        raises an error. A level in `spare_levels` is not new: the sample had it, though it got no coefficient.
        """
        is_new = np.not_equal(reading.other_levels, np.array(None))
        is_new[is_new] = [level not in self.spare_levels for level in reading.other_levels[is_new]]
        return is_new


@dataclass(frozen=True)
class Predictions:
    """How a model fills its unseen periods. With no factors, as under fill="carry", it changes nothing."""

    factors: Sequence[FilledFactor] = ()
    predictors: Sequence[Predictor] = ()
    #: The covariance of the errors of all predictors' columns, each in units of its predictor's typical error.
    covariance: Floats | None = None
    #: The variables that move and yet cannot be predicted, so that they stay carried.
    carried: Sequence[str] = ()
    #: The code of the series that the outcome of their own period pins down, which predictions know nothing of.
    pinned: Sequence[str] = ()
    #: The factors that are run on uncertain predictions although they are not linear in them.
    curved: Sequence[str] = ()

    @property
    def column_names(self) -> list[str]:
        """The names of the table columns that hold each predicted regressor's values, and their errors."""
        return [name for one in self.predictors for name in (one.values_column, one.error_column)]

    def on_rows(self, paths: Paths, data: Table) -> Paths:
        """The paths with two more columns for each predicted regressor: its values, and the sizes of their errors.

        `paths` has a row for every period, seen or not, and `data` is the user's table from which it was read.
        """
        for predictor in self.predictors:
            paths = paths.assign(predictor.columns(paths, data))
        return paths

    def on_cells(self, cells: Cells) -> Cells:
        """The `cells` with further columns, from which the regressor matrix takes predicted values in unseen periods.

        A cell is one person in one period, with one possible value of her history terms, such as lag(y) = 1. The cells
        must already have each predicted regressor's values and standard errors, which `on_rows` adds.
        """
        table = cells.paths.table
        corrections = self._corrections(self.factors, table, self._values(table))
        return replace(cells, paths=cells.paths.assign(corrections))

    def added_variance(self, design: Design, cells: Cells) -> AddedVariance | None:
        """What the errors in predicted regressors add to the variance of the main equation's error. None if nothing.

        `design` is that equation's. `cells` has a row for each history that a person may have in each period, and must
        already have the predictions that `on_cells` adds.
        """
        is_uncertain = self.are_uncertain(cells.paths.table) & ~cells.paths.is_initial
        if cells.is_stationary:
            # A person's first period follows the stationary distribution, which is computed for an error variance of 1.
            is_uncertain &= cells.age > 0
        if self.covariance is None or not is_uncertain.any():
            return None
        table = cells.paths.table.take(is_uncertain)
        values = self._values(table)
        errors = [
            (predictor, k) for predictor in self.predictors for k in range(values[predictor.series.name].shape[1])
        ]

        # An entry for each predicted column (a source of error) and each column of the design that it moves.
        sources = []
        columns = []
        moves = []
        for source, (predictor, k) in enumerate(errors):
            for column, move in self._moves(design, table, values, predictor, k).items():
                sources.append(source)
                columns.append(column)
                moves.append(move)
        if not moves:
            return None
        return AddedVariance(
            size=len(is_uncertain),
            cells=np.flatnonzero(is_uncertain),
            sources=np.array(sources),
            columns=np.array(columns),
            moves=np.array(moves),
            covariance=self.covariance,
        )

    def are_uncertain(self, table: Table) -> Bools:
        """Marks the rows of `table` in which some regressor is predicted, and not known exactly.

        The table must have the standard errors of the predictions, which `on_rows` adds.
        """
        uncertain = np.zeros(len(table), dtype=bool)
        for predictor in self.predictors:
            uncertain |= table[predictor.error_column] > 0
        return uncertain

    def _values(self, table: Table) -> dict[str, Floats]:
        """Each predicted regressor's values in the rows of `table`, by name, whether observed or predicted."""
        return {predictor.series.name: table[predictor.values_column] for predictor in self.predictors}

    def _corrections(
        self, factors: Sequence[FilledFactor], table: Table, values: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """The columns to add to `table` so that the regressor matrix uses predictions of these formula `factors`.

        A factor is a piece of the formula, such as log(x) or C(region). `values` has the predicted variables in the
        table's rows, by name. The result maps a new column's name to the amount to add to a numeric factor, or to the
        predicted shares of a category's levels. It is NaN in the rows that need no prediction.
        """
        needs_correction = {
            predictor.series.name: ~np.isnan(table[predictor.error_column]) for predictor in self.predictors
        }
        corrections = {}
        for filled in factors:
            rows = np.any([needs_correction[series.name] for series in filled.series], axis=0)
            if rows.any():
                part = filled.correction(table.take(rows), {one.name: values[one.name][rows] for one in filled.series})
                correction = np.full((len(table), part.shape[1]), np.nan)
                correction[rows] = part
                corrections[filled.factor.correction] = correction
        return corrections

    def _moves(
        self, design: Design, table: Table, values: Mapping[str, Floats], predictor: Predictor, k: int
    ) -> dict[int, Floats]:
        """How far the design's columns move when one predicted value rises by the standard deviation of its error.

        That value is column `k` of the `predictor`'s series. `values` has all series' predictions in the rows of
        `table`, by name. The result maps the position of each column that moves to its change in each row.
        """
        error = np.nan_to_num(table[predictor.error_column])
        if not error.any():
            return {}
        name = predictor.series.name
        raised = values[name].copy()
        raised[:, k] += error
        users = [filled for filled in self.factors if any(series.name == name for series in filled.series)]
        changed = table.assign(self._corrections(users, table, {**values, name: raised}))

        is_touched = np.any([design.having(filled.factor) for filled in users], axis=0)
        touched = design.keeping(is_touched)
        moves = touched.columns(changed) - touched.columns(table)
        return {int(column): move for column, move in zip(np.flatnonzero(is_touched), moves, strict=True) if move.any()}
