"""The transitions that heterogeneity and regressors alone would give, if last period's level had no influence.

The people who really left a level keep their regressors, and what their real histories say of their errors. But in
the equation, last period's level is replaced by one drawn from its shares s_l among all pairs. So the rate from i to j
is the mean, over the rows that follow i, of

    sum_l s_l P(y = j | the earlier outcomes, with the history terms as after l).

It mirrors the structural rate, which gives the same people different last levels. It depends on no choice of a base,
and is the fitted rate in a model without history terms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hsd._types import Floats, Ints
from hsd.dynamic.after.dynamics.pairs import Pairs, RowForecasts
from hsd.dynamic.after.groundwork.integral import Differentiated, given_history_in, in_batches, require_short_histories
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.groundwork.unseen import level_probabilities


def forecasts_without_dependence(
    population: Population, pairs: Pairs, params: Floats, origins: Sequence[int]
) -> Iterator[RowForecasts]:
    """Yield in batches each term of the sum over last levels, for the later row of each pair and for all levels.

    `population` is the sample, `pairs` are its consecutive periods, and `origins` the positions of the levels that
    those start from. The terms come with derivatives by the model's `params`.
    """
    forecasts_after = _summing_forecasts if population.equations.integrates else _forecasts
    return forecasts_after(population, pairs, params, origins)


def _terms_of_sum(pairs: Pairs, rows: Ints, supposed: Ints, probabilities: Differentiated) -> RowForecasts:
    """The `probabilities` in some of the sample's `rows`, each times its `supposed` last level's share of `pairs`."""
    level_shares = np.bincount(pairs.previous.astype(np.int64), pairs.weights)
    share = level_shares[supposed, None]
    return RowForecasts(rows, Differentiated(share * probabilities.values, share[:, :, None] * probabilities.jacobian))


def _forecasts(population: Population, pairs: Pairs, params: Floats, origins: Sequence[int]) -> Iterator[RowForecasts]:
    """Yield, in batches, the term of the sum for the later row of each of the `pairs` after each of the `origins`.

    Before that row, a copy is inserted for each origin, with the history terms that would follow it. The copies have
    no outcome, so they are forecast from the person's real earlier rows, and tell nothing to her later ones.
    """
    require_short_histories(population)  # the copies lengthen nobody's history
    paths = population.paths
    real_rows = np.arange(len(population.kept))
    rows = np.concatenate([np.tile(pairs.row, len(origins)), real_rows])
    supposed = np.concatenate([np.repeat(origins, len(pairs.row)), np.full(len(real_rows), -1)])
    order = np.argsort(rows, kind="stable")
    rows = rows[order]
    supposed = supposed[order]
    is_copy = supposed >= 0

    tables = [*(pairs.regressors_after(origin) for origin in origins), paths.table]
    history = {}
    for term in paths.terms:
        column = pd.concat([pd.Series(table[term.name]) for table in tables])
        history[term.name] = column.values[order]
    outcome = np.where(is_copy, np.nan, paths.outcome[rows])
    longer_paths = paths.take(rows).assign(history).observing(outcome)
    longer = replace(population, paths=longer_paths, kept=population.kept[rows], weights=population.weights[rows])

    with_slopes = True
    levels = range(len(paths.kind.levels))
    for people in in_batches(longer, len(levels)):
        is_wanted = people.kept & is_copy
        if is_wanted.any():
            among_kept = np.flatnonzero(is_copy[people.kept])
            probabilities = given_history_in(among_kept, people, params, with_slopes, levels)
            yield _terms_of_sum(pairs, rows[is_wanted], supposed[is_wanted], probabilities)


def _summing_forecasts(
    population: Population, pairs: Pairs, params: Floats, origins: Sequence[int]
) -> Iterator[RowForecasts]:
    """Yield the same terms as `_forecasts`, for a model that sums over unseen outcomes.

    A generation holds each person's k-th row for one k, so a last level can be imposed before all its rows at once.
    """
    with_slopes = True
    levels = range(len(population.paths.kind.levels))
    is_pair = pairs.is_pair
    for generation in population.paths.timeline.generations:
        rows = generation[is_pair[generation]]
        for origin in origins:
            forced = np.full(len(is_pair), np.nan)
            forced[rows - 1] = origin
            probabilities = level_probabilities(population, params, with_slopes, rows, "earlier", forced, levels)
            yield _terms_of_sum(pairs, rows, np.full(len(rows), origin), probabilities)
