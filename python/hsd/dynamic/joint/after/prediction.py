"""What two equations predict for each row."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import require_choice
from hsd._types import Bools, Floats, Ints
from hsd.design.table import Table
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.predict.other_data import warn_if_none_has_history, warn_if_restarted
from hsd.dynamic.after.predict.prediction import interleaved
from hsd.dynamic.joint.after.boundary import warnings_of_boundary
from hsd.dynamic.joint.after.expectations.inputs import Shape
from hsd.dynamic.joint.after.expectations.pair import Pair
from hsd.dynamic.joint.after.expectations.quantities import GIVEN_FIRST, INDEX, JOINT, MARGINAL
from hsd.dynamic.joint.after.expectations.surface import JointPrediction
from hsd.dynamic.joint.after.own_treatment import (
    STRUCTURAL,
    asked_kind,
    require_own_treatment,
    warnings_of_unread_treatment,
)
from hsd.dynamic.joint.after.placeholders import warn_of_placeholders
from hsd.dynamic.joint.after.rows import Known, population_of, require_own_first
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.inference.delta import inference_frame, linear_root, with_bounded_intervals
from hsd.inference.estimate import Estimate
from hsd.inference.usable_rows import report_unidentified

#: The name of the level of an index that says which outcome, or which level of one, a number is of.
OUTCOME = "outcome"
#: Derivatives by all parameters are held for so many rows at a time.
_ROWS_AT_A_TIME = 32_768


class _Predicted(NamedTuple):
    """Predictions and their standard errors, and marks on those that the sample identifies. The last axis is by row."""

    values: Floats
    errors: Floats
    is_identified: Bools

    @staticmethod
    def unknown(*shape: int) -> "_Predicted":
        """Arrays of this `shape`, for predictions that are NaN until they are filled in."""
        return _Predicted(np.full(shape, np.nan), np.full(shape, np.nan), np.ones(shape, dtype=bool))


class _Part(NamedTuple):
    """A part of a frame of predictions: one `column`, in some `rows` of the population."""

    column: int
    prediction: JointPrediction
    rows: Ints


def predict(sample: JointSample, estimate: Estimate, data: Any, kind: str, std_error: bool) -> pd.DataFrame:
    """Predictions of one `kind` for the rows of `data`, or of the model's own data if that is None.

    There is a column for each outcome or level. With `std_error`, there is a row for each of those in each row.
    """
    require_choice("kind", kind, (MARGINAL, STRUCTURAL, JOINT, GIVEN_FIRST, INDEX))
    quantities = asked_kind(Pair(sample), kind).quantities
    if data is None:
        table = sample.data
        population = population_of(sample, None)
    else:
        table = Table.of(data)
        if all(quantity.needs_own_first for quantity in quantities):
            require_own_first(sample, table)
        if kind == STRUCTURAL:
            require_own_treatment(sample, table)
        population = population_of(sample, table)
        warn_if_none_has_history(population)
        warn_if_restarted(sample.margins[0], population)
        for warning in warnings_of_unread_treatment(sample, table, kind):
            warning.give()

    predicted = _Predicted.unknown(len(quantities), len(table))
    places = population.places(table)
    for part in _parts(sample, estimate, population, kind):
        of_part = _predict_rows(part.prediction, estimate, population.paths.table.take(part.rows), std_error)
        for whole, numbers in zip(predicted, of_part, strict=True):
            whole[part.column, places[part.rows]] = numbers
    report_unidentified(np.logical_and.reduce(predicted.is_identified))
    warn_of_placeholders(sample, None if data is None else table)

    labels = pd.Index([quantity.label for quantity in quantities], name=OUTCOME)
    if not std_error:
        return pd.DataFrame(predicted.values.T, table.labels, labels)
    for warning in warnings_of_boundary(estimate):
        warning.give()
    frames = []
    for quantity, values, errors in zip(quantities, predicted.values, predicted.errors, strict=True):
        frame = inference_frame(values, errors, table.labels)
        frames.append(with_bounded_intervals(frame) if quantity.is_share else frame)
    return interleaved(frames, labels)


def _parts(sample: JointSample, estimate: Estimate, population: Population, kind: str) -> Iterator[_Part]:
    """Yield each quantity of a `kind` with the rows of the `population` that have what it needs, some at a time."""
    paths = population.paths
    for is_initial in np.unique(paths.is_initial[population.kept]).tolist():
        pair = Pair(sample, is_initial)
        shape = Shape.of(sample.equations, estimate, is_initial)
        rows = np.flatnonzero(population.kept & (paths.is_initial == is_initial))
        known = Known.of(pair, paths.table.take(rows))
        for column, quantity in enumerate(asked_kind(pair, kind).quantities):
            quantity.require_integrable()
            usable_rows = rows[known.rows_for(quantity)]
            for start in range(0, len(usable_rows), _ROWS_AT_A_TIME):
                yield _Part(column, JointPrediction(quantity, shape), usable_rows[start : start + _ROWS_AT_A_TIME])


def _predict_rows(prediction: JointPrediction, estimate: Estimate, table: Table, std_error: bool) -> _Predicted:
    """A `prediction` for each row of `table`, which has all that it needs. The errors are NaN unless `std_error`."""
    with np.errstate(invalid="ignore", divide="ignore"):
        views = [index.view(table) for index in prediction.indices]
        by_index = list(zip(prediction.indices, views, strict=True))
        indices = np.array([index.design.index(view, estimate.values[index.places]) for index, view in by_index])
        is_finite = np.isfinite(indices).all(axis=0)
        is_identified = np.all([index.design.identified(view) for index, view in by_index], axis=0)
        indices[:, ~(is_finite & is_identified)] = np.nan

        surface = prediction.surface(table, estimate)
        if not std_error:
            return _Predicted(surface.values(indices), np.full(len(table), np.nan), is_identified)
        (values,), (by_indices,), (by_others,) = surface.at(indices)
        jacobian = np.zeros((len(estimate.values), len(table)))
        jacobian[prediction.reads] = by_others
        for (index, view), by_this_index in zip(by_index, by_indices, strict=True):
            jacobian[index.places] += index.design.columns(view) * by_this_index
    errors = np.linalg.norm(linear_root(estimate, jacobian.T), axis=1)
    return _Predicted(values, np.where(np.isnan(values), np.nan, errors), is_identified)
