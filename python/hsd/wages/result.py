"""Predictions, marginal effects and simulated data: what the results of the three models share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import counted, require_choice
from hsd._errors import DataWarning, InputError
from hsd._kernel import native
from hsd._messages import warn
from hsd._types import Bools, Floats, Ints
from hsd.design.formula import Expression
from hsd.design.sieve import Sieve, row_locator
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.inference.average import Index, Prediction
from hsd.inference.delta import with_bounded_intervals
from hsd.inference.subject import Question, Subject
from hsd.inference.surface import Function
from hsd.inference.usable_rows import identified_rows, report_left_out
from hsd.results.effects import EffectsResult
from hsd.wages.estimator import CensoredEstimator
from hsd.wages.kinds import Kind, State

#: `simulate` gives a row to each person whom a frequency weight counts. More rows than this would exhaust memory.
_MOST_PEOPLE = 20_000_000


class UsableRows(NamedTuple):
    """A table, and which of its rows have all that a prediction needs."""

    table: Table
    is_usable: Bools


class _WeightedRows(NamedTuple):
    """The rows over which a prediction is averaged, their weights, and what kind of weights those are."""

    table: Table
    weights: Floats
    weighting: Weighting


class CensoredResult(EffectsResult):
    """The base of the results of `Tobit`, `HeckmanSelection` and `ShadowPrice`. Each lists its predictions in `_KINDS`.

    In its private methods, `values` are natural values of all the parameters. Many of them return a function of those,
    which the delta method differentiates.
    """

    _estimator: CensoredEstimator
    _KINDS: ClassVar[Mapping[str, Kind]]

    def _kind(self, kind: str) -> Kind:
        """The prediction that a user's `kind=` names."""
        require_choice("kind", kind, self._KINDS)
        return self._KINDS[kind]

    def _state_function(self, equations: Sequence[str], table: Table) -> Callable[[Floats], State]:
        """The function from all parameters' values to the inputs of a prediction for the rows of `table`.

        The inputs are, by name, the index X b of each of the `equations`, and the scalar parameters such as sigma. The
        rows must have every regressor.
        """
        regressors = {name: self._estimator.designs[name].columns(table) for name in equations}
        positions = {name: self._estimator.coefficients_of(name) for name in equations}

        def state_at(values: Floats) -> State:
            """The indices of the equations and the scalar parameters, at these values of all the parameters."""
            indices = {name: native.combine(regressors[name], values[positions[name]], 1) for name in equations}
            return indices | self._scalars(values)

        return state_at

    def _fitted_state(self, equations: Sequence[str]) -> State:
        """By name: each of these equations' fitted X b in the estimation sample, and scalar estimates such as sigma."""
        state_at = self._state_function(equations, self._estimator.units.table)
        return state_at(self._estimate.values)

    def _scalars(self, values: Floats) -> dict[str, Any]:
        """Pick the parameters that are not coefficients, such as sigma and rho, from all `values`, and name them."""
        # The estimate may have more of them than the layout: two steps add lambda.
        first = self._estimator.layout.n_coefficients
        return dict(zip(self._estimate.names[first:], values[first:], strict=True))

    def _predictor(self, kind: Kind, table: Table) -> Callable[[Floats], Floats]:
        """The function from all parameters' values to this `kind` of prediction for each row of `table`."""
        state_at = self._state_function(kind.equations, table)
        formula = kind.on(table)
        return lambda values: formula(state_at(values))

    def _index_scale(self, equation: str) -> float:
        """The scale for the steps of numerical derivatives by the named `equation`'s index X b.

        It is a change in X b over which predictions curve notably. By default that is the error's sd, sigma.
        """
        return float(self.params["sigma"])

    def _usable_in_sample(self, equations: Sequence[str]) -> Bools:
        """Marks the rows of the estimation sample on which these equations can be evaluated. By default all can."""
        return np.ones(len(self._estimator.units.table), dtype=bool)

    def _require_rowwise(self, equations: Sequence[str]) -> None:
        """Refuse to go on if a regressor of the named `equations` depends on other rows, as x - x.mean() does.

        On other data such a regressor would change its meaning.
        """
        table = self._estimator.units.table.take(self._usable_in_sample(equations))
        for name in equations:
            self._estimator.designs[name].require_rowwise(table)

    def _usable_rows(self, data: Any, kind: Kind) -> UsableRows:
        """A user's `data`, or the estimation sample for None, and which rows have the regressors that `kind` reads."""
        if data is None:
            return UsableRows(self._estimator.units.table, self._usable_in_sample(kind.equations))
        self._require_rowwise(kind.equations)
        table = Table.of(data)
        is_usable = np.ones(len(table), dtype=bool)
        for name in kind.equations:
            is_usable &= self._estimator.designs[name].formula.known(table)
        return UsableRows(table, is_usable)

    def _without_unidentified(self, rows: UsableRows, kind: Kind) -> UsableRows:
        """The same `rows`, with those marked unusable for which the sample does not identify this `kind` of prediction.

        Their prediction depends on which collinear column was dropped.
        """
        if not rows.is_usable.any():
            return rows
        designs = [self._estimator.designs[name] for name in kind.equations]
        is_usable = rows.is_usable.copy()
        is_usable[rows.is_usable] = identified_rows(designs, rows.table.take(rows.is_usable))
        return UsableRows(rows.table, is_usable)

    def _predict_rows(self, rows: UsableRows, kind: Kind, name: str, std_error: bool) -> pd.Series | pd.DataFrame:
        """A prediction for every row of a table, with NaN in rows that are unusable or not identified.

        `name` is the user's word for the `kind`, such as "probability". The result is a Series or, with `std_error`, a
        frame with delta-method errors and intervals.
        """
        table, is_usable = self._without_unidentified(rows, kind)
        predict = self._predictor(kind, table.take(is_usable)) if is_usable.any() else _predict_no_rows
        if not std_error:
            predictions = np.full(len(table), np.nan)
            predictions[is_usable] = predict(self._estimate.values)
            return pd.Series(predictions, table.labels, name=name)

        frame = self._delta(predict, np.flatnonzero(is_usable))
        if name == "probability":
            frame = with_bounded_intervals(frame)
        return frame.reindex(np.arange(len(table))).set_axis(table.labels)

    def _predict(self, data: Any, name: str, std_error: bool) -> pd.Series | pd.DataFrame:
        """The prediction called `name`, such as "probability", for each row of `data`, or of the sample for None.

        The result is a Series or, with `std_error`, a frame with delta-method errors and intervals.
        """
        kind = self._kind(name)
        return self._predict_rows(self._usable_rows(data, kind), kind, name, std_error)

    def _subject(self, question: Question) -> Subject:
        """What `margeff` or `margins` averages for the user's arguments, `question`: a prediction, and its rows."""
        return self._subject_of(self._kind(question.kind), question)

    def _subject_of(self, kind: Kind, question: Question, further: Sequence[str] = ()) -> Subject:
        """What `margeff` or `margins` averages: this `kind` of prediction, with the rows and their weights.

        `question` has the user's arguments. The rows are those of its data, or else of the estimation sample. `further`
        names the columns that the prediction reads beside its regressors, such as hours.
        """
        estimator = self._estimator
        units = estimator.units
        is_usable = self._usable_in_sample(kind.equations)
        sample = units.table.take(is_usable)
        if question.data is None:
            _warn_of_unusable_rows(is_usable)
            averaged = _WeightedRows(sample, units.weights[is_usable], units.weighting)
        else:
            averaged = _weigh_other_data(self._usable_rows(question.data, kind), units.weighting)

        return Subject(
            self._estimate,
            predictions=[self._prediction_by_indices(kind, further)],
            quantity=kind.quantity.format(estimator.outcome),
            is_share=question.kind == "probability",
            table=averaged.table,
            weights=averaged.weights,
            weighting=averaged.weighting,
            sample=sample,
            further=further,
        )

    def _prediction_by_indices(self, kind: Kind, further: Sequence[str]) -> Prediction:
        """Describe a `kind` of prediction in the two stages that marginal effects need for the chain rule.

        The first stage is each equation's index X b. The second is the function from those indices and the parameters
        to the prediction. `further` names the columns that the prediction reads beside its regressors, such as hours.
        """
        estimator = self._estimator

        def function_on(rows: Table) -> Function:
            """The prediction for these rows, as a function of their indices and of all the parameters' values."""
            columns = {name: rows.numbers(name) for name in further}
            formula = kind.given(**columns).on(rows)

            def predict(indices: Floats, values: Floats) -> Floats:
                """Each row's prediction, from its X b as (equations, rows), and the `values` of all parameters."""
                by_equation = dict(zip(kind.equations, indices, strict=True))
                return formula(by_equation | self._scalars(values))

            return predict

        indices = [
            Index(estimator.designs[name], estimator.coefficients_of(name).start, self._index_scale(name))
            for name in kind.equations
        ]
        scalar_positions = range(estimator.layout.n_coefficients, len(self._estimate.names))
        return Prediction(indices, function_on, scalar_positions)

    def _simulated_people(self) -> Ints:
        """The position in the sample of each person to simulate. A frequency weight of n gives n people."""
        units = self._estimator.units
        rows = np.arange(len(units.weights))
        if units.weighting.freq_weights is None:
            return rows
        if units.count > max(_MOST_PEOPLE, len(rows)):
            raise InputError(
                f"The weights stand for {units.count:,} people. At most {_MOST_PEOPLE:,} can be simulated."
            )
        return np.repeat(rows, np.round(units.weights).astype(np.int64))

    def _simulated_frame(self, outcomes: Sequence[tuple[Expression, Floats]]) -> pd.DataFrame:
        """The estimation sample with simulated outcomes, and a row for each person whom a frequency weight counts.

        `outcomes` pairs the left side of each formula with its new value for each person. An outcome such as
        np.log(wage) gets a column of that name. The column wage then goes, lest the old outcome be fitted again by
        mistake.
        """
        units = self._estimator.units
        table = units.table.take(self._simulated_people())
        frequency_column = units.weighting.freq_weights
        if frequency_column is not None:
            table = table.assign({frequency_column: np.ones(len(table), dtype=np.int64)})

        stale_columns: set[str] = set()
        for outcome, _ in outcomes:
            if outcome.column is None:
                stale_columns.update(outcome.variables)
        stale_columns -= set(self._estimator.variables)

        frame = table.to_frame(name for name in table.names if name not in stale_columns)
        for outcome, values in outcomes:
            frame[outcome.column or outcome.name] = values
        return frame


def _predict_no_rows(values: Floats) -> Floats:
    """The predictions for a table without any usable row: an empty array, whatever the parameters' values."""
    return np.zeros(0)


def _warn_of_unusable_rows(is_usable: Bools) -> None:
    """Warn if an average leaves out rows of the estimation sample: those in which `is_usable` is false.

    In a selection model, rows that are not selected may lack a regressor of the outcome.
    """
    if is_usable.all():
        return
    rows = counted(np.count_nonzero(~is_usable), "row")
    warn(
        DataWarning,
        f"The average leaves out {rows} of the sample, where a regressor of the outcome is missing or has a level that "
        "no selected row has.",
    )


def _weigh_other_data(rows: UsableRows, weighting: Weighting) -> _WeightedRows:
    """The rows of a user's data that count in an average, which are usable and have weight, and their weights.

    `weighting` names the model's column of weights. If the data lack that column, all rows weigh the same.
    """
    table = rows.table
    if weighting.column not in table:
        weighting = Weighting()
    weighting.sift(table, Sieve(len(table)), row_locator(table))  # refuses weights that are not valid
    weights = weighting.values(table)
    counts = rows.is_usable & (weights > 0)
    report_left_out(table, counts, weights == 0, "a regressor or the weight is missing or not finite")
    return _WeightedRows(table.take(counts), weights[counts], weighting)
