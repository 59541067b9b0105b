"""The matrix of transitions between the levels of an ordered outcome."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hsd._checks import require_choice
from hsd._errors import InputError
from hsd._types import Floats
from hsd.dynamic.after.dynamics.pairs import Move, Pairs
from hsd.dynamic.sample.sample import Sample
from hsd.inference.delta import Propagated, inference_frame, linear_root, propagate, with_bounded_intervals
from hsd.inference.estimate import Estimate


def transitions(sample: Sample, estimate: Estimate, kind: str, std_error: bool) -> pd.DataFrame:
    """The probability of each level of an ordered outcome, given last period's level.

    The `kind` "structural" sets last period's level in all rows, and integrates out the whole error. "fitted" is the
    mean forecast in the rows that did follow a level, and "observed" their rate in the data. The result is a matrix, or
    with `std_error` a frame with a row for each move. A level that no row follows has NaN.
    """
    require_choice("kind", kind, ("structural", "fitted", "observed"))
    pairs = Pairs(sample, estimate)
    needs_adjacent_rows = kind != "structural"
    if not len(pairs.weights) or (needs_adjacent_rows and not pairs.are_adjacent):
        raise InputError(f"{kind.capitalize()} transitions need rows that follow another, one period later.")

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
    follows_origin = pairs.previous == np.array(origins)[:, None]
    shares = np.where(follows_origin, pairs.weights, 0.0)
    shares /= shares.sum(axis=1, keepdims=True)

    forecast = pairs.forecast(levels)
    rates = np.tensordot(shares, forecast.probabilities, axes=1).ravel()
    jacobian = np.tensordot(shares, forecast.jacobian, axes=1).reshape(len(rates), -1)
    return Propagated(rates, linear_root(estimate, jacobian))


def _structural_rates(pairs: Pairs, estimate: Estimate, origins: Sequence[int], levels: Sequence[int]) -> Propagated:
    """Counterfactual transition rates: the mean of P(y = j) when last period's outcome is set to i in every row.

    The rates run over each i in `origins` and, within it, each j in `levels`. Both are positions among the outcome's
    levels. The means are over the `pairs` of consecutive periods, with the person effect and the transitory error
    integrated out, and come with a root L of their covariance L L'. The rates from i are NaN if they would need the
    coefficient of a regressor that was dropped as collinear.
    """
    pairs.warn_of_open_states()
    equations = pairs.main.population.equations
    rows = pairs.main.population.single_rows
    tables = [pairs.regressors_after(origin) for origin in origins]
    index_functions = [pairs.main.index(table) for table in tables]

    def rates_at(params: Floats) -> list[Floats]:
        """The mean probability of each move at the model's `params`, by last period's level and then today's."""
        error_values = equations.error_values(params)
        rates = []
        for index_at in index_functions:
            index = index_at(params)
            for level in levels:
                rates.append(pairs.weights @ equations.predict(error_values, index, rows, level))
        return rates

    rates, root = propagate(estimate, rates_at)
    is_unidentified_origin = [not equations.main.identified(table).all() for table in tables]
    is_unidentified = np.repeat(is_unidentified_origin, len(levels))
    rates[is_unidentified] = np.nan
    root[is_unidentified] = np.nan
    return Propagated(rates, root)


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
