"""The matrix of transitions between the levels of an ordered outcome, or the states of a logit."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hsd._checks import require_choice
from hsd._errors import InputError
from hsd.dynamic.after.dynamics.pairs import Move, Pairs
from hsd.dynamic.after.dynamics.without_dependence import forecasts_without_dependence
from hsd.dynamic.after.effects.subject import predictions_in
from hsd.dynamic.after.groundwork.population import Population, warn_if_unidentified
from hsd.dynamic.sample.sample import Sample
from hsd.inference.average import Average, Averaged
from hsd.inference.delta import Propagated, inference_frame, linear_root, with_bounded_intervals
from hsd.inference.estimate import Estimate
from hsd.inference.groups import Groups

WITHOUT_STATE_DEPENDENCE = "without_state_dependence"
#: What a message calls each kind of transitions.
_TITLES = {
    "structural": "Structural transitions",
    WITHOUT_STATE_DEPENDENCE: "Transitions without state dependence",
    "fitted": "Fitted transitions",
    "observed": "Observed transitions",
}


def transitions(sample: Sample, estimate: Estimate, kind: str, std_error: bool) -> pd.DataFrame:
    """The probability of each level of the outcome, given last period's level.

    The `kind` "structural" sets last period's level in all rows, and integrates out the whole error. "fitted" is the
    mean forecast in the rows that did follow a level, and "observed" their rate in the data. "without_state_dependence"
    is that mean forecast if last period's level were drawn at random. The result is a matrix, or with `std_error` a
    frame with a row for each move. A level that no row follows has NaN.
    """
    require_choice("kind", kind, tuple(_TITLES))
    pairs = Pairs(sample, estimate)
    needs_adjacent_rows = kind != "structural"
    if not len(pairs.weights) or (needs_adjacent_rows and not pairs.are_adjacent):
        raise InputError(f"{_TITLES[kind]} need rows that follow another, one period later.")

    labels = sample.paths.kind.levels
    levels = range(len(labels))
    origins = list(levels)
    if pairs.are_adjacent:
        origins = [level for level in levels if (pairs.previous == level).any()]

    if kind == "observed":
        moves = [Move(before, after) for before, after in itertools.product(origins, levels)]
        rates = pairs.observed_rates(moves)
    elif kind == "fitted":
        rates = _fitted_rates(pairs, estimate, origins, levels)
    elif kind == WITHOUT_STATE_DEPENDENCE:
        rates = _rates_without_dependence(Population.of(sample), pairs, estimate, origins)
    else:
        rates = _structural_rates(pairs, estimate, origins, levels)

    frame = _frame_of_moves(rates, [labels[level] for level in origins], labels)
    if std_error:
        return frame
    matrix = frame["estimate"].to_numpy().reshape(len(labels), len(labels))
    return pd.DataFrame(matrix, index=pd.Index(labels, name="from"), columns=pd.Index(labels, name="to"))


def _fitted_rates(pairs: Pairs, estimate: Estimate, origins: Sequence[int], levels: Sequence[int]) -> Propagated:
    """Fitted transition rates: the mean forecast of P(y = j) in the rows whose last outcome really was i.

    The rates run over each i in `origins` and, within it, each j in `levels`. Both are positions among the outcome's
    levels. The means are over the `pairs` of consecutive periods, and come with a root L of their covariance L L'.
    """
    rates, jacobian = pairs.means_by_origin(origins, pairs.forecasts(levels))
    return Propagated(rates.ravel(), linear_root(estimate, jacobian.reshape(rates.size, -1)))


def _rates_without_dependence(
    population: Population, pairs: Pairs, estimate: Estimate, origins: Sequence[int]
) -> Propagated:
    """The rates from each of the `origins` to each level, if last period's level had no influence of its own.

    The means are over the `pairs` of consecutive periods of the sample, `population`, and come with a root L of their
    covariance L L'. All are NaN if they would need the coefficient of a regressor that was dropped as collinear.
    """
    forecasts = forecasts_without_dependence(population, pairs, estimate.values, origins)
    rates, jacobian = pairs.means_by_origin(origins, forecasts)
    root = linear_root(estimate, jacobian.reshape(rates.size, -1))
    design = population.equations.main
    if not all(design.identified(pairs.regressors_after(origin)).all() for origin in origins):
        rates[:] = np.nan
        root[:] = np.nan
    return Propagated(rates.ravel(), root)


def _structural_rates(pairs: Pairs, estimate: Estimate, origins: Sequence[int], levels: Sequence[int]) -> Propagated:
    """Counterfactual transition rates: the mean of P(y = j) when last period's outcome is set to i in every row.

    The rates run over each i in `origins` and, within it, each j in `levels`. Both are positions among the outcome's
    levels. The means are over the `pairs` of consecutive periods, with the person effect and the transitory error
    integrated out, and come with a root L of their covariance L L'. The rates from i are NaN if they would need the
    coefficient of a regressor that was dropped as collinear.
    """
    pairs.warn_of_open_states()
    main = pairs.main
    design = main.population.equations.main
    predictions = predictions_in(main, main, estimate.values, levels, errors_follow_time=False)
    everybody = Groups(main.table, main.weights)

    rates = np.full((len(origins), len(levels)), np.nan)
    root = np.full((*rates.shape, estimate.root.shape[1]), np.nan)
    for place, origin in enumerate(origins):
        table = pairs.regressors_after(origin)
        warn_if_unidentified(design, table)
        if design.identified(table).all():
            means = [Average(prediction, estimate, table, everybody).mean() for prediction in predictions]
            by_level = Averaged.joined(means)
            rates[place] = by_level.value[0]
            root[place] = linear_root(estimate, by_level.jacobian[0])
    return Propagated(rates.ravel(), root.reshape(rates.size, -1))


def _frame_of_moves(rates: Propagated, origins: Sequence[object], labels: Sequence[object]) -> pd.DataFrame:
    """A frame with the rate, standard error and interval of each move between two of the outcome's levels, `labels`.

    `rates` has the moves from each of the `origins`, which are some of the labels, to each label. Other moves are NaN.
    """
    names = ["from", "to"]
    estimated_moves = pd.MultiIndex.from_product([origins, labels], names=names)
    all_moves = pd.MultiIndex.from_product([labels, labels], names=names)
    errors = np.linalg.norm(rates.root, axis=1)
    frame = with_bounded_intervals(inference_frame(rates.values, errors, estimated_moves))
    return frame.drop(columns=["z", "pvalue"]).reindex(all_moves)
