"""Reading what a user imposes on some paths: other values of regressors in `at`, and outcomes in `force`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import InputError
from hsd._messages import quoting_error
from hsd._types import Bools, Floats
from hsd.design.panel import Panel
from hsd.design.table import Table
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summing import summed_roles
from hsd.dynamic.sample.equations import Equations
from hsd.dynamic.sample.row_steps import build_paths

#: A message lists no more than so many regressors.
_MOST_LISTED = 12


def paths_with_values(
    equations: Equations, paths: Paths, data: Table, at: Mapping[str, Any], changeable: list[str]
) -> Paths:
    """People's rows (`paths`) with new values of regressors, and with all that is computed from those updated.

    The `paths` were read from `data`. `at` maps some of the `changeable` columns to one value, or to one for each row
    of `data`. History terms such as lag(x) follow, as do regressors predicted for unseen periods. Rows stay in their
    equation, and stand-ins for the person effect, such as mean(x), keep their values.
    """
    table = paths.table
    for name, value in at.items():
        if name not in changeable:
            choices = listing(changeable, _MOST_LISTED)
            raise InputError(f"{name!r} is no regressor that can be changed. Those are: {choices}.")
        if np.ndim(value) == 0:
            table = table.set_to({name: value})
        else:
            _require_value_for_each_row(name, value, data)
            data = data.assign({name: table.as_values_of(name, value)})
            in_order_of_paths = data[name][data.places_of(table.positions)]
            table = table.assign({name: in_order_of_paths})

    roles = paths.roles
    if equations.integrates:
        # A changed column may be the one that says for how long the process had run before a person's first row.
        assert equations.summing_rule is not None
        roles = summed_roles(roles)
        periods_before = equations.summing_rule.periods_before(table, paths.panel, roles.is_present)
        roles = replace(roles, before=periods_before)

    changed = build_paths(paths.kinds, equations.terms, equations.method.begins, table, paths.panel, roles)
    return equations.predictions.on_rows(changed, data)


def _require_value_for_each_row(name: str, values: Any, data: Table) -> None:
    """Refuse new values of the column `name` unless they line up with the rows of `data`, by number and any labels."""
    has_right_length = np.shape(values) == (len(data),)
    has_other_labels = isinstance(values, pd.Series) and not values.index.equals(data.labels)
    if has_other_labels or not has_right_length:
        raise InputError(f"In at, {name} needs one value, or one for each row of the data in their order.")


def find_wave(panel: Panel, time: Any, argument: str) -> int:
    """The position of a user's `time` among the panel's times. An error names the `argument` that it came in."""
    name = panel.clock.name_of(time)
    for wave, known_time in enumerate(panel.times):
        if str(known_time) == name:
            return wave
    raise InputError(f"{argument} names {time!r}, which is no {panel.time} of the data: {listing(panel.times)}.")


def read_forced_outcomes(paths: Paths, kept: Bools, force: Any, argument: str) -> Floats:
    """For each row of the paths, the outcome that `force` imposes at its time, or NaN.

    `force` is the user's mapping from times to outcomes, or None, and `argument` is its name in error messages. `kept`
    marks the rows that the model explains, where a forced outcome must lie within any censoring limits.
    """
    if force is None:
        force = {}
    _require_outcomes_by_time(paths, force, argument)

    panel = paths.panel
    by_wave = np.full(len(panel.times), np.nan)
    for time, outcome in force.items():
        by_wave[find_wave(panel, time, argument)] = paths.kind.value_of(outcome)
    forced = by_wave[panel.wave]
    _require_within_limits(paths, kept, forced, argument)
    return forced


def _require_outcomes_by_time(paths: Paths, force: Any, argument: str) -> None:
    """Refuse a `force` unless it is a mapping to values that the outcome can take. The error calls it `argument`."""
    kind = paths.kind

    def is_outcome(value: Any) -> bool:
        """Whether this is a single value that the outcome can take."""
        return np.ndim(value) == 0 and kind.value_of(value) is not None

    if isinstance(force, Mapping) and all(is_outcome(value) for value in force.values()):
        return

    first_time = paths.panel.times[0]
    if kind.levels:
        allowed = "of " + " or ".join(map(repr, kind.levels))
        example = {first_time: kind.levels[-1]}
    else:
        allowed = "within the limits"
        example = {first_time: 1}
    raise InputError(f"{argument} must map times to outcomes {allowed}, as in {example}, not {force!r}.")


def _require_within_limits(paths: Paths, kept: Bools, forced: Floats, argument: str) -> None:
    """Refuse imposed values of a censored outcome that lie beyond its limits, in the rows that `kept` marks.

    `forced` has each row's imposed outcome, or NaN. The error names the user's `argument`.
    """
    rows = np.flatnonzero(kept & ~np.isnan(forced))
    limits = paths.kind.limits(paths.table.take(rows))
    if limits is None:
        return
    lower, upper = limits.T
    is_beyond = forced[rows] != np.clip(forced[rows], lower, upper)
    if is_beyond.any():
        first_row = rows[is_beyond][0]
        raise quoting_error(f"{argument} lies beyond the outcome's limits at ", paths.panel.where(first_row), ".")
