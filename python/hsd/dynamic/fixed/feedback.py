"""Regressors that were made from earlier outcomes by hand, which no fixed-effects method can take as exogenous."""

import itertools

import numpy as np

from hsd._types import Bools, Floats
from hsd.dynamic.fixed.changers import Changers
from hsd.dynamic.sample.disguises import ordinary_regressors, rows_of_some_people
from hsd.dynamic.sample.sample import Sample

#: A regressor that ignores the last outcome shows the pattern that is sought with a chance below this.
_BY_CHANCE = 1e-9


def variables_following_outcome(sample: Sample, changers: Changers) -> list[str]:
    """The variables of the ordinary regressors that the last outcome dictates, in whole or in part.

    One of its values leaves such a regressor no choice, as in last year's wage or in a lag times a dummy. Or it leaves
    none to the regressor's change from the last period, as in a count of earlier ones. Those that amount to a lag of
    any length, which the sample has found, are included.
    """
    variables = [] if sample.disguised_lag is None else list(sample.disguised_lag.variables)
    paths = sample.paths
    suspects = ordinary_regressors(changers.equation.design, paths, controls=())
    rows = rows_of_some_people(paths, changers.rows.kept)
    previous = paths.panel.earlier(1)[rows]
    last_outcome = np.where(previous >= 0, paths.outcome[previous], np.nan)
    has_last = ~np.isnan(last_outcome)
    follows_row = has_last[1:] & (previous[1:] == rows[:-1])
    panel = paths.panel.take(rows)

    is_dictated = []
    for column in suspects.columns(paths.table.take(rows)):
        in_level = _is_dictated(column[has_last], last_outcome[has_last] == 1)
        in_change = _is_dictated(np.diff(column)[follows_row], last_outcome[1:][follows_row] == 1)
        # A dummy for a wave may follow one in which everybody had the same outcome.
        is_dictated.append((in_level or in_change) and not panel.is_of_time_alone(column))
    for regressor in itertools.compress(suspects.regressors, is_dictated):
        if not regressor.reads(variables):  # otherwise it is an interaction of one that is known
            variables += regressor.variables
    return list(dict.fromkeys(variables))


def _is_dictated(values: Floats, follows_one: Bools) -> bool:
    """Whether the `values` are all alike after one of the two outcomes, and otherwise vary too often for chance."""
    for is_after in (follows_one, ~follows_one):
        if not is_after.any() or np.ptp(values[is_after]) > 0:
            continue
        others = np.count_nonzero(values != values[is_after][0])
        if np.mean(~is_after) ** others < _BY_CHANCE:
            return True
    return False
