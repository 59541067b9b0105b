"""Drawing both outcomes from a fitted model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, generator
from hsd._errors import DataWarning
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.table import Table
from hsd.dynamic.after.paths.simulation import repeat_by_frequency, simulated_frame
from hsd.dynamic.joint.after.paths import caveats
from hsd.dynamic.joint.after.paths.people import JointPopulation, open_people
from hsd.dynamic.joint.after.paths.policy import Policy, number_of_outcome
from hsd.dynamic.joint.after.paths.walk import JointWalk, Shocks
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.dynamic.sample.row_steps import build_paths


def simulate(
    sample: JointSample,
    params: Floats,
    *,
    seed: Any,
    data: Any,
    at: Mapping[str, Any] | None,
    force: Any,
    outcome: str | None,
) -> pd.DataFrame:
    """What `JointResult.simulate` gives at these `params`."""
    frame = draw_frame(sample, params, seed=seed, data=data, at=at, force=force, outcome=outcome)
    caveats.warn_of_simulated_regressors(sample, params, at)
    return frame


def draw_frame(
    sample: JointSample,
    params: Floats,
    *,
    seed: Any,
    data: Any = None,
    at: Mapping[str, Any] | None = None,
    force: Any = None,
    outcome: str | None = None,
) -> pd.DataFrame:
    """A frame of the sample's data, or of other `data`, with both outcomes drawn anew at these `params`.

    `at` gives regressors new values, and `force` has the values that are imposed on the `outcome` of that name. A
    person with a frequency weight becomes so many people.
    """
    rng = generator(seed)
    other_data = None if data is None else Table.of(data)
    source = sample.data if other_data is None else other_data
    imposed = number_of_outcome(sample.equations, outcome, "outcome")
    people, (policy,) = open_people(sample, other_data, at, imposed, force=force)
    if people.weighting.freq_weights is not None:
        people = repeat_by_frequency(people, len(source.names))
    caveats.warn_of_idle_treatment(people, [policy], among=np.ones(len(people.kept), dtype=bool))

    # Every row gets shocks, so that one seed gives the same luck whichever rows are drawn.
    panel = people.paths.panel
    shocks = Shocks(rng.standard_normal((2, len(panel.lengths))), rng.standard_normal((2, len(panel))))
    walk = JointWalk(people, params, policy, shocks, selects=sample.equations.is_selected)
    for _ in walk.steps():
        pass

    outcomes = _with_unexplained_rows(people, policy, walk.outcomes)
    if sample.equations.is_selected:
        outcomes = _with_selection(people, outcomes)
    return simulated_frame(people, source, outcomes, changed=list(at or {}))


def _with_unexplained_rows(people: JointPopulation, policy: Policy, drawn: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each outcome's value in every row, by name: the `drawn` one in the kept rows, and elsewhere that of the data.

    The `policy` replaces the latter too, unless it is missing.
    """
    paths = people.paths
    as_recorded = build_paths(paths.kinds, (), paths.begins, paths.table, paths.panel)
    outcomes = {}
    for name, path in as_recorded.outcomes.items():
        undrawn = path.values
        if name == policy.name:
            forced = policy.by_row(people)
            undrawn = np.where(np.isnan(forced) | np.isnan(undrawn), undrawn, forced)
        outcomes[name] = np.where(people.kept, drawn[name], undrawn)
    return outcomes


def _with_selection(people: JointPopulation, outcomes: Mapping[str, Floats]) -> dict[str, Floats]:
    """Both `outcomes` of every row, with the second missing wherever the first does not select it."""
    first, second = people.joint.outcomes
    is_selected = first.selects(outcomes[first.name], people.paths.table)
    seen = np.where(is_selected, outcomes[second.name], np.nan)
    _warn_of_undrawn_rows(people, people.kept & is_selected & np.isnan(seen))
    return {**outcomes, second.name: seen}


def _warn_of_undrawn_rows(people: JointPopulation, is_undrawn: Bools) -> None:
    """Warn of the rows, marked `is_undrawn`, that are selected but in which the second equation cannot be evaluated."""
    if not is_undrawn.any():
        return
    first, second = people.joint.outcomes
    warn(
        DataWarning,
        f"{second.name} is missing in {counted(is_undrawn.sum(), 'row')} that the new {first.name} selects, first at ",
        people.paths.panel.where(int(is_undrawn.argmax())),
        ". They lack one of its regressors, or have a category that no selected row of the sample had. A fit to these "
        f"data drops them for their value of {first.name}, and so is biased. Pass data= in which all rows have the "
        "regressors.",
    )
