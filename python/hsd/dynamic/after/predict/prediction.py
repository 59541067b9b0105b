"""The index and the probability of each row.

Throughout, `targets` are what is predicted: the positions of levels, or kinds of mean. A *method* takes a population,
the parameters, whether derivatives are wanted, and the targets. Its values have shape (kept rows, targets).
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import require_choice
from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.table import Table
from hsd.dynamic.after.groundwork.integral import Differentiated, given_history, in_batches
from hsd.dynamic.after.groundwork.marginal import marginal_of
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.groundwork.unseen import Given, level_probabilities
from hsd.dynamic.after.predict.other_data import new_population
from hsd.dynamic.fill.learn import gather_evidence, learn_predictions
from hsd.dynamic.history.summing import summed_roles
from hsd.dynamic.sample.sample import Sample
from hsd.inference.delta import inference_frame, linear_root, with_bounded_intervals
from hsd.inference.estimate import Estimate

_Method = Callable[[Population, Floats, bool, Sequence[Any]], Differentiated]

#: For each kind of probability, which of the person's other outcomes it is conditional on.
_GIVEN: dict[str, Given] = {"marginal": "none", "conditional": "earlier", "smoothed": "all"}


class _Predictions:
    """The predictions for the rows of a user's `table`, which one or more methods fill in.

    `values` and their standard `errors` have shape (rows, targets), and are NaN until they are known.
    """

    def __init__(self, table: Table, estimate: Estimate, targets: Sequence[Any], std_error: bool) -> None:
        """Start the predictions for a user's `table` as NaN, with shape (rows, targets), and likewise their errors.

        `targets` are what is predicted: positions of the outcome's levels, or kinds of mean such as "unconditional".
        Standard errors will be computed only if `std_error` is true.
        """
        self.table = table
        self._estimate = estimate
        self._targets = targets
        self._std_error = std_error
        self.values = np.full((len(table), len(targets)), np.nan)
        self.errors = np.full((len(table), len(targets)), np.nan)

    def fill(self, population: Population, method: _Method) -> None:
        """Predict the rows that the model explains in `population`, which was read from the user's table.

        `method` takes the population, the parameters, whether derivatives are wanted, and the levels or means to
        predict. It gives values of shape (kept rows, targets) with their derivatives. Rows that already have a
        prediction keep it.
        """
        if not population.kept.any():
            return
        values, jacobian = method(population, self._estimate.values, self._std_error, self._targets)

        # A row is known for all targets or for none, so the first target speaks for all.
        places = population.places(self.table)[population.kept]
        is_new = (places >= 0) & np.isnan(self.values[places, 0]) & ~np.isnan(values[:, 0])
        new_places = places[is_new]
        self.values[new_places] = values[is_new]
        if self._std_error:
            for column in range(len(self._targets)):
                root = linear_root(self._estimate, jacobian[is_new, column])
                self.errors[new_places, column] = np.linalg.norm(root, axis=1)

    def fill_observed(self, population: Population) -> None:
        """In rows with an observed outcome, give that level the probability 1 and all others 0.

        `population` was read from the user's table, whose predictions these are.
        """
        assert population.paths.roles is not None
        observed = population.paths.roles.observed[:, None]
        indicators = np.where(np.isnan(observed), np.nan, observed == self._targets)
        places = population.places(self.table)
        is_in_table = places >= 0
        self.values[places[is_in_table]] = indicators[is_in_table]


def predict(
    sample: Sample, estimate: Estimate, data: Any, kind: str, std_error: bool, targets: Sequence[Any] = (1,)
) -> list[pd.Series | pd.DataFrame]:
    """Predictions of one `kind` for the rows of `data`, or of the model's own data if that is None.

    The kind "index" is x'b. A "marginal" prediction averages over the whole error, so the person's other outcomes enter
    only through terms such as lag(y). A "conditional" one also learns about her error from her earlier outcomes, and a
    "smoothed" one from all of them.

    There is a series for each of the `targets`: positions of the outcome's levels, or kinds of mean such as
    "unconditional". For the kind "index" there must be as many as a row has indices. With `std_error`, each is a frame
    with standard errors and intervals.
    """
    require_choice("kind", kind, ("marginal", "conditional", "smoothed", "index"))
    is_own_data = data is None
    table = sample.data if is_own_data else Table.of(data)
    predictions = _Predictions(table, estimate, targets, std_error)
    if kind == "smoothed":
        _fill_smoothed(predictions, sample, is_own_data)
    else:
        _fill_from_past(predictions, sample, kind, is_own_data)

    if not std_error:
        return [pd.Series(values, table.labels, name=kind) for values in predictions.values.T]

    has_levels = bool(sample.paths.kind.levels)
    is_probability = kind != "index" and (has_levels or "probability" in targets)
    frames: list[pd.Series | pd.DataFrame] = []
    for values, errors in zip(predictions.values.T, predictions.errors.T, strict=True):
        frame = inference_frame(values, errors, table.labels)
        frames.append(with_bounded_intervals(frame) if is_probability else frame)
    return frames


def _fill_smoothed(predictions: _Predictions, sample: Sample, is_own_data: bool) -> None:
    """Fill `predictions` with each observed outcome, and each missing one's probability given all the person's others.

    `is_own_data` says that the rows to predict are the data that the model was fitted on.
    """
    sample = _integrating(sample)
    if is_own_data:
        population = Population.of(sample, predictions.table, missing="absent")
    else:
        population = new_population(sample, predictions.table, needs_person=True)
    predictions.fill_observed(population)
    predictions.fill(population, functools.partial(_summed, kind="smoothed", only_missing=True))


def _fill_from_past(predictions: _Predictions, sample: Sample, kind: str, is_own_data: bool) -> None:
    """Fill `predictions` with a `kind` that uses no later outcomes: "index", "marginal" or "conditional".

    `is_own_data` says that the rows to predict are the data that the model was fitted on.
    """
    is_forecast = kind == "conditional"
    if is_own_data:
        population = Population.of(sample)
    else:
        population = new_population(sample, predictions.table, needs_person=is_forecast)

    if sample.equations.integrates:
        predictions.fill(population, functools.partial(_summed, kind=kind, only_missing=False))
        return
    methods: dict[str, _Method] = {"index": _index, "marginal": _marginal, "conditional": given_history}
    for people in in_batches(population, predictions.values.shape[1]):
        predictions.fill(people, methods[kind])

    # In other data, a forecast reaches past missing outcomes by summing over them, although the fit did not.
    has_history = bool(population.paths.terms)
    if is_forecast and not is_own_data and has_history and np.isnan(predictions.values).any():
        with contextlib.suppress(InputError):  # a model that cannot sum over them leaves those rows NaN
            population = Population.of(_integrating(sample), predictions.table)
            predictions.fill(population, functools.partial(_summed, kind=kind, only_missing=True))


def _integrating(sample: Sample) -> Sample:
    """The `sample`, changed so that predictions from it sum over all values that a missing outcome could have had.

    This serves a model that was fitted without such sums. It is an `InputError` if the model does not allow them.
    """
    summing_rule = sample.equations.summing_rule
    if summing_rule is None:
        obstacle = sample.equations.obstacle_to_summing
        raise InputError(f"kind='smoothed' cannot sum over unseen outcomes with {obstacle}.")
    if sample.equations.integrates:
        return sample

    equations = replace(sample.equations, rule=summing_rule)
    if summing_rule.predicts:
        # The fit needed no regressors for unseen periods, so it has not learnt to predict them.
        weighting = sample.units.weighting
        paths, sieve = equations.read(sample.data, weighting, missing="absent")
        main_rows = sample.table.take(~sample.sequences.is_initial)
        evidence = gather_evidence(paths, sieve.kept, sample.data, weighting, main_rows)
        equations = replace(equations, predictions=learn_predictions(equations.main, equations.terms, evidence))
    return replace(sample, equations=equations)


def _summed(
    population: Population, params: Floats, slopes: bool, targets: Sequence[Any], *, kind: str, only_missing: bool
) -> Differentiated:
    """Predictions of one `kind` for a model that sums over all values that missing outcomes could have had.

    The result has a row for each row of `population` that the model explains, and a column for each of the `targets`,
    which are positions of the outcome's levels. It has derivatives by `params` if `slopes` is true.

    If a row's history terms depend on a missing outcome, its index is NaN and its probabilities need a sum. Sums are
    taken only for rows of the user's data, and with `only_missing` only for those without an outcome. Any other row
    that needs one stays NaN.
    """
    roles = summed_roles(population.paths.roles)
    shape = (len(population.kept), len(targets))
    parameter_count = len(params) if slopes else 0
    values = np.full(shape, np.nan)
    jacobian = np.zeros((*shape, parameter_count))

    unfolded = population.unfolded()
    assert unfolded.cells is not None
    has_closed_form = _cells_with_closed_form(unfolded, kind)
    if has_closed_form.any():
        method = _index if kind == "index" else _marginal
        rows = unfolded.cells.row[has_closed_form]
        values[rows], jacobian[rows] = method(unfolded.keeping(has_closed_form), params, slopes, targets)

    if kind != "index":
        needs_sum = population.kept & (roles.position >= 0) & np.isnan(values[:, 0])
        if only_missing:
            needs_sum &= np.isnan(roles.observed)
        rows = np.flatnonzero(needs_sum)
        # A marginal probability takes the outcomes that were seen as history, but learns nothing from them.
        forced = population.paths.outcome if kind == "marginal" else None
        values[rows], jacobian[rows] = level_probabilities(
            population, params, slopes, rows, _GIVEN[kind], forced, targets
        )
    return Differentiated(values[population.kept], jacobian[population.kept])


def _cells_with_closed_form(unfolded: Population, kind: str) -> Bools:
    """Marks the rows of `unfolded` in which a `kind` of prediction needs no sum over unseen outcomes.

    `unfolded` has a row (a cell) for each person, period and possible value of her history terms: after a missing y,
    one for lag(y) = 0 and one for lag(y) = 1. An "index" or a "marginal" prediction needs no sum in a period with only
    one cell.
    """
    cells = unfolded.cells
    assert cells is not None
    if kind not in ("marginal", "index"):
        return np.zeros(len(cells.row), dtype=bool)

    # The periods before a person's origin have cells but no rows.
    has_row = cells.age >= 0
    states_by_row = np.bincount(cells.row, has_row)
    has_closed_form = has_row & (states_by_row[cells.row] == 1)
    if kind == "marginal" and unfolded.added_variance is not None:
        # Only the sum allows for the variance that predicted regressors add.
        has_closed_form[unfolded.added_variance.cells] = False
    return has_closed_form


def _index(population: Population, params: Floats, slopes: bool, targets: Sequence[Any]) -> Differentiated:
    """The index x'b of each row that the model explains, with derivatives by `params` if `slopes` is true.

    It is one column, or in a logit one for each state but the base. `targets` is unused: all functions that predict
    take the same arguments. For an ordered outcome, `population.index` measures x'b from a cut point, so the cut points
    are set to 0 here to give x'b itself.
    """
    errors = population.equations.errors
    without_cuts = params.copy()
    without_cuts[errors.cuts] = 0
    index = population.equations.by_index(population.index(without_cuts)).T
    if not slopes:
        return Differentiated.without_slopes(index)

    by_indices = np.eye(index.shape[1])[None]
    by_coefficients = _by_coefficients(population, without_cuts, by_indices)
    by_errors = np.zeros((*index.shape, len(errors.scalars)))
    jacobian = np.concatenate([by_coefficients, by_errors], axis=-1)
    jacobian[:, :, errors.cuts] = 0
    return Differentiated(index, jacobian)


def _by_coefficients(population: Population, params: Floats, by_indices: Floats) -> Floats:
    """Turn derivatives by each row's indices into those by the coefficients and any decay, at the model's `params`.

    `by_indices` has shape (kept rows or 1, targets, indices), and the result (kept rows, targets, parameters).
    """
    index_slopes = population.index_slopes(params).T
    places_by_index = population.equations.index_places
    derivatives = np.empty((len(index_slopes), by_indices.shape[1], places_by_index.size))
    for number, places in enumerate(places_by_index):
        derivatives[:, :, places] = by_indices[:, :, number, None] * index_slopes[:, None, :]
    return derivatives


def _marginal(population: Population, params: Floats, slopes: bool, targets: Sequence[Any]) -> Differentiated:
    """The prediction for each row that the model explains, given its regressors, with the whole error integrated out.

    The values have shape (kept rows, targets), where `targets` are positions of the outcome's levels or kinds of mean.
    If `slopes` is true they come with derivatives by `params`.
    """
    equations = population.equations
    marginal = marginal_of(equations, targets)
    index = population.index(params)
    if not slopes:
        return Differentiated.without_slopes(marginal.values(params, index, population.single_rows).T)

    expansion = marginal.expansion(params, index, population.single_rows)
    by_coefficients = _by_coefficients(population, params, np.moveaxis(expansion.by_indices, -1, 0))
    by_values = np.moveaxis(expansion.by_others, -1, 0)
    return Differentiated(expansion.values.T, equations.errors.by_all_parameters(by_coefficients, by_values))


def interleaved(frames: Sequence[pd.DataFrame], labels: pd.Index) -> pd.DataFrame:
    """Join one frame for each level of the outcome, so that the levels of each row of the data follow one another.

    The frames have the same rows. The `labels` of the levels become the last part of the result's index.
    """
    n_levels = len(frames)
    n_rows = len(frames[0])
    row, level = np.divmod(np.arange(n_levels * n_rows), n_levels)
    stacked = pd.concat(frames)
    by_row = stacked.iloc[level * n_rows + row]
    return by_row.set_index(labels[level], append=True)
