"""Predictions, marginal effects and simulated data: what the results of the three models share."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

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
from hsd.inference.average import Function, Index, Prediction
from hsd.inference.delta import within
from hsd.inference.effects import Question, Subject, identified_rows, report_left_out
from hsd.results.effects import EffectsResult
from hsd.wages.estimator import CensoredEstimator

_MOST_PEOPLE = 20_000_000

#: Each equation's index X b under the equation's name, and each scalar parameter under its own.
State = Mapping[str, Any]


@dataclass(frozen=True)
class Kind:
    """A prediction, and the equations that it reads."""

    equations: tuple[str, ...]
    value: Callable[[State], Floats]
    #: In words, with {} for the outcome.
    quantity: str
    #: What more it takes from the rows into the state.
    of_rows: Callable[[Table], State] = lambda table: {}

    def given(self, **constants: Any) -> "Kind":
        return replace(self, value=lambda state: self.value({**state, **constants}))

    def on(self, table: Table) -> Callable[[State], Floats]:
        return self.given(**self.of_rows(table)).value


def cdf(x: Floats) -> Floats:
    return native.elementwise("normal_cdf", x)


def mills(x: Floats) -> Floats:
    """phi(x) / Phi(x)."""
    return native.elementwise("mills_ratio", x)


class CensoredResult(EffectsResult):
    _estimator: CensoredEstimator
    _KINDS: ClassVar[Mapping[str, Kind]]

    def _kind(self, kind: str) -> Kind:
        require_choice("kind", kind, self._KINDS)
        return self._KINDS[kind]

    def _states(self, equations: Sequence[str], table: Table) -> Callable[[Floats], dict[str, Any]]:
        """From parameter values to the state of the rows of `table`, on which the equations must be known."""
        designs, first = self._estimator.designs, self._first
        columns = {name: designs[name].columns(table) for name in equations}

        def state(values: Floats) -> dict[str, Any]:
            indices = {name: native.combine(x, values[first(name) :][: len(x)], 1) for name, x in columns.items()}
            return indices | self._scalars(values)

        return state

    def _first(self, equation: str) -> int:
        """Where an equation's coefficients start."""
        before = itertools.takewhile(lambda pair: pair[0] != equation, self._estimator.designs.items())
        return sum(len(design.names) for _, design in before)

    def _scalars(self, values: Floats) -> dict[str, Any]:
        count = self._estimator.layout.n_coefficients
        return dict(zip(self._estimate.names[count:], values[count:], strict=True))

    def _predictor(self, kind: Kind, table: Table) -> Callable[[Floats], Floats]:
        state, value = self._states(kind.equations, table), kind.on(table)
        return lambda values: value(state(values))

    def _unit(self, equation: str) -> float:
        """The change in an equation's index over which predictions bend."""
        return float(self.params["sigma"])

    def _known(self, equations: Sequence[str]) -> Bools:
        """The rows of the estimation sample on which these equations can be evaluated."""
        return np.ones(len(self._estimator.units.table), dtype=bool)

    def _require_rowwise(self, equations: Sequence[str]) -> None:
        table = self._estimator.units.table.take(self._known(equations))
        for name in equations:
            self._estimator.designs[name].require_rowwise(table)

    def _rows(self, data: Any, kind: Kind) -> tuple[Table, Bools]:
        """The table to predict on, and its rows that have every regressor."""
        equations = kind.equations
        if data is None:
            return self._estimator.units.table, self._known(equations)
        self._require_rowwise(equations)
        table = Table.of(data)
        return table, np.logical_and.reduce([self._estimator.designs[name].formula.known(table) for name in equations])

    def _identified(self, table: Table, known: Bools, kind: Kind) -> Bools:
        known = known.copy()
        if known.any():
            known[known] = identified_rows(
                [self._estimator.designs[name] for name in kind.equations], table.take(known)
            )
        return known

    def _predict(self, table: Table, known: Bools, kind: Kind, name: str, std_error: bool) -> pd.Series | pd.DataFrame:
        known = self._identified(table, known, kind)
        function = self._predictor(kind, table.take(known)) if known.any() else lambda values: np.zeros(0)
        if std_error:
            frame = self._delta(function, np.flatnonzero(known))
            frame = within(frame) if name == "probability" else frame
            return frame.reindex(np.arange(len(table))).set_axis(table.labels)
        values = np.full(len(table), np.nan)
        values[known] = function(self._estimate.values)
        return pd.Series(values, table.labels, name=name)

    def _prediction(self, data: Any, name: str, std_error: bool) -> pd.Series | pd.DataFrame:
        kind = self._kind(name)
        return self._predict(*self._rows(data, kind), kind, name, std_error)

    def _subject(self, question: Question) -> Subject:
        return self._subject_of(self._kind(question.kind), question)

    def _subject_of(self, kind: Kind, question: Question, further: Sequence[str] = ()) -> Subject:
        """The kind also reads the `further` columns, under their names."""
        units, known = self._estimator.units, self._known(kind.equations)
        table = sample = units.table.take(known)
        weighting, weights = units.weighting, units.weights[known]
        if question.data is not None:
            table, known = self._rows(question.data, kind)
            weighting = weighting if weighting.column in table else Weighting()
            weighting.sift(table, Sieve(len(table)), row_locator(table))
            known, weights = known & (weighting.values(table) > 0), weighting.values(table)
            report_left_out(table, known, weights == 0, "a regressor or the weight is missing or not finite")
            table, weights = table.take(known), weights[known]
        elif not known.all():
            warn(
                DataWarning,
                f"The average leaves out {counted(np.count_nonzero(~known), 'row')} of the sample, where a regressor "
                "of the outcome is missing or has a level that no selected row has.",
            )

        def on(rows: Table) -> Function:
            own = kind.given(**{name: rows.numbers(name) for name in further}).on(rows)
            return lambda indices, values: own(dict(zip(kind.equations, indices, strict=True)) | self._scalars(values))

        indices = [Index(self._estimator.designs[name], self._first(name), self._unit(name)) for name in kind.equations]
        prediction = Prediction(indices, on, range(self._estimator.layout.n_coefficients, len(self._estimate.names)))
        quantity, is_share = kind.quantity.format(self._estimator.outcome), question.kind == "probability"
        rows = table, weights, weighting, sample
        return Subject(self._estimate, [prediction], quantity, is_share, *rows, further=further)

    def _people(self) -> Ints:
        """The row of each person to simulate. Those whom a frequency weight counts together get their own draws."""
        units = self._estimator.units
        if units.weighting.freq_weights is None:
            return np.arange(len(units.weights))
        if units.count > max(_MOST_PEOPLE, len(units.weights)):
            raise InputError(
                f"The weights stand for {units.count:,} people. At most {_MOST_PEOPLE:,} can be simulated."
            )
        return np.repeat(np.arange(len(units.weights)), np.round(units.weights).astype(np.int64))

    def _simulated(self, outcomes: Sequence[tuple[Expression, Floats]]) -> pd.DataFrame:
        """The estimation sample with new outcomes. Columns that made the old ones go, lest they be fitted again."""
        units = self._estimator.units
        table = units.table.take(self._people())
        if units.weighting.freq_weights is not None:
            table = table.assign({units.weighting.freq_weights: np.ones(len(table), dtype=np.int64)})
        regressors = set(self._estimator.variables)
        stale = {name for outcome, _ in outcomes if outcome.column is None for name in outcome.variables} - regressors
        frame = table.to_frame(name for name in table.names if name not in stale)
        for outcome, values in outcomes:
            frame[outcome.column or outcome.name] = values
        return frame
