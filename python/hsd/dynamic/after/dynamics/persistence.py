"""The table that `dynamics` gives: entry, exit and the sources of persistence, by group and at held values.

The module `sources` defines the quantities, and computes them for one group.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd.design.matrix import BEYOND_SAMPLE
from hsd.design.table import INTERNAL_PREFIX
from hsd.dynamic.after.dynamics.pairs import Pairs
from hsd.dynamic.after.dynamics.sources import (
    OBSERVED_PERSISTENCE,
    OBSERVED_RATES,
    OTHER_SOURCES,
    STATE_DEPENDENCE,
    Chain,
    Quantity,
    follow_both_outcomes,
    rates_and_sources,
)
from hsd.dynamic.after.effects.main_rows import MainRows
from hsd.dynamic.after.effects.subject import inseparable_terms
from hsd.dynamic.after.effects.traits import warn_if_held
from hsd.dynamic.after.groundwork.integral import Differentiated
from hsd.dynamic.sample.sample import Sample
from hsd.inference.delta import inference_frame, with_bounded_intervals
from hsd.inference.estimate import Estimate
from hsd.inference.groups import Groups, Scenarios, describe_values, index_of, joined_keys, level_names

#: The rows of the table if regressors are held at values with which nobody was observed, and its rows otherwise.
_NAMES_IF_HELD = [*Chain._fields, STATE_DEPENDENCE]
_NAMES = [*_NAMES_IF_HELD, *OTHER_SOURCES, OBSERVED_PERSISTENCE, *OBSERVED_RATES]
#: The rows that cannot be negative, and so get no test of zero; and those of them that cannot exceed 1.
_UNTESTED = [*Chain._fields, *OBSERVED_RATES]
_SHARES = [name for name in _UNTESTED if name != "spell_length"]

#: A source that the model lacks is zero but for rounding, which leaves an estimate and an error below these.
_ROUNDING_OF_ESTIMATE = 1e-9
_ROUNDING_OF_ERROR = 1e-8


def dynamics(sample: Sample, estimate: Estimate, over: Any = None, at: Any = None) -> pd.DataFrame:
    """The entry and exit rates of a fitted binary model, and the sources of its persistence, with standard errors.

    `over` names columns that sort the rows into groups. `at` maps regressors to a value, or a list of values, at which
    to hold them for everybody. The table has a block of rows for each group and each combination of those values.
    """
    pairs = Pairs(sample, estimate)
    if not len(pairs.weights) or _is_one_sided(pairs):
        raise InputError("Entry and exit need rows that follow a zero and rows that follow a one, one period later.")
    groups = Groups(pairs.main.table, pairs.weights, over)
    grid = _read_grid(sample, at)
    if not pairs.are_adjacent:
        warn(
            DataWarning,
            "No outcomes are seen in successive periods, so there is no persistence to divide: those rows are NaN.",
        )
    forecast = pairs.forecast(levels=[1]) if pairs.are_adjacent and not at else None
    names = _NAMES_IF_HELD if at else _NAMES

    blocks = []
    row_counts = []
    one_sided_groups = []
    for code, key in enumerate(groups.keys):
        is_in_group = groups.codes == code
        group = pairs.among(is_in_group)
        group_forecast = None if forecast is None else forecast.of_rows(is_in_group)
        row_count = sample.count(group.is_pair)
        if _is_one_sided(group):
            one_sided_groups.append(describe_values(dict(zip(groups.names, key, strict=True))))
        for held in grid.points:
            quantities = _quantities(estimate, group, held, pairs.main, group_forecast)
            blocks.append(_block(quantities).loc[names])
            row_counts.append(row_count)
    if one_sided_groups:
        warn(
            DataWarning, f"Persistence is NaN where no row follows a zero, or none a one: {listing(one_sided_groups)}."
        )

    frame = pd.concat(blocks)
    outer_levels = level_names(groups, grid)
    if outer_levels:
        keys = joined_keys(groups.keys, grid.keys, [(name,) for name in names])
        frame = frame.set_axis(index_of(keys, [*outer_levels, "quantity"]))
    frame.attrs = {"by": outer_levels, "rows": row_counts, "converged": estimate.converged}

    caveats = warn_if_held(sample, estimate.values, grid.held_names)
    caveats += pairs.warn_of_open_states(grid.held_names)
    if caveats:
        frame.attrs["caveats"] = [caveat.as_record() for caveat in caveats]
    return frame


def _is_one_sided(pairs: Pairs) -> bool:
    """Whether the earlier outcome is the same in all `pairs` of consecutive periods, so that entry or exit is unseen.

    A model that sums over unseen outcomes may lack such pairs, and then uses all rows after a person's first instead
    (`are_adjacent` is false). The answer is then False.
    """
    return pairs.are_adjacent and not follow_both_outcomes(pairs)


def _read_grid(sample: Sample, at: Any) -> Scenarios:
    """The combinations of values at which the user's `at`, a mapping from regressors to values, holds those regressors.

    It refuses the outcome's own history terms, and a term that cannot move alone, like lag(x) beside lag(I(x**2)).
    """
    equations = sample.equations
    variables = [name for name in equations.main.formula.variables if not name.startswith(INTERNAL_PREFIX)]
    grid = Scenarios(at, variables)
    history_of_outcome = set(sample.paths.term_names)
    reasons = inseparable_terms(equations.terms)
    for name in grid.held_names:
        if name in history_of_outcome:
            raise InputError(f"at cannot hold {name}: entry and exit set last period's outcome, which it follows.")
        if name in reasons:
            raise InputError(f"at cannot hold {name}: {reasons[name]}.")
    return grid


def _quantities(
    estimate: Estimate, group: Pairs, held: Mapping[str, Any], all_rows: MainRows, forecast: Differentiated | None
) -> dict[str, Quantity]:
    """The entry and exit rates and the sources of persistence, by name, in one `group` of pairs of consecutive periods.

    `held` maps regressors to the values that all rows are given. `all_rows` has the main equation's rows in all groups,
    so that a time in `held` can be found even if this group lacks it. `forecast`, if given, has the probability that
    each pair's later outcome is 1, given the person's earlier outcomes. The result is empty, with a warning, if the
    data do not identify the rates.
    """
    design = all_rows.population.equations.main
    for last in (0, 1):
        if not design.identified(group.regressors_after(last, held)).all():
            warn(DataWarning, f"The data do not identify entry and exit where they are NaN: {BEYOND_SAMPLE}.")
            return {}
    rows = group.main.rows(group.main.table.set_to(held), all_rows)
    return rates_and_sources(estimate, group, held, rows, forecast)


def _block(quantities: Mapping[str, Quantity]) -> pd.DataFrame:
    """One group's rows of the `dynamics` table: each quantity's estimate, standard error, test and interval.

    A quantity that is missing from `quantities` has a row of NaN. Each interval stays within its quantity's range, and
    only persistence and its parts are tested against zero.
    """
    missing = Quantity(np.nan, np.nan)
    in_order = [quantities.get(name, missing) for name in _NAMES]
    values = np.array([quantity.estimate for quantity in in_order])
    errors = np.array([quantity.std_error for quantity in in_order])
    # A source of persistence that the model lacks is zero but for rounding. Show it as 0, without a standard error.
    is_absent = (np.abs(values) < _ROUNDING_OF_ESTIMATE) & (errors < _ROUNDING_OF_ERROR)
    values[is_absent] = 0
    errors[is_absent] = np.nan

    frame = inference_frame(values, errors, _NAMES)
    frame.loc[_UNTESTED, ["z", "pvalue"]] = np.nan
    frame.loc[_SHARES] = with_bounded_intervals(frame.loc[_SHARES])
    # A spell lasts 1 / exit periods, so each end of its interval comes from the other end of that of exit.
    frame.loc["spell_length", ["lower", "upper"]] = 1 / frame.loc["exit", ["upper", "lower"]].to_numpy()
    return frame
