"""Instruments that decide the treatment in some rows, as when nobody who is not eligible takes part.

Such a dummy predicts the first outcome perfectly, so its coefficient has no finite estimate. But the limit is a sound
model, in which those rows have their treatment for certain. Holding the coefficient at a large value gives it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from hsd._checks import counted, listing
from hsd._errors import InputError, MethodWarning
from hsd._messages import Caution
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.dynamic.sample.equations import MAIN

#: An index of so many typical errors leaves the other outcome a chance of 1e-11 even beside the largest person effect
#: that a fit allows, which is 15 of them.
_CERTAIN_INDEX = 100.0
#: A coefficient that is held at so many typical errors or more is taken to stand for that limit.
_LEAST_CERTAIN_INDEX = 5.0
#: Regressors are rebuilt as Q R, and rounded to so many decimals to bring back their whole values.
_DECIMALS = 6


def eligibility_error(sample: JointSample, columns: Sequence[str]) -> InputError | None:
    """The error that says what to hold, if the `columns` that predict the first outcome perfectly are such dummies.

    Otherwise None. There may be several, as for the arms of a trial whose controls are never treated.
    """
    first = sample.margins[0]
    block = first.layout.block(MAIN)
    if sample.equations.treatment is None or not columns or not set(columns) <= set(block.names):
        return None
    is_main = ~first.sequences.is_initial
    places = [list(block.names).index(name) for name in columns]
    dummies = np.round(block.r[:, places].T @ first.q.main[:, is_main], _DECIMALS)
    if not np.isin(dummies, (0, 1)).all():
        return None

    outcome = first.equations.outcome
    values = first.outcome[is_main]
    has_dummy = dummies.any(axis=0)
    decided = [value for value in (0, 1) if len(np.unique(values[has_dummy == value])) == 1]
    if len(decided) != 1:  # if both are, the dummies are the treatment itself
        return None
    (dummy_value,) = decided
    decided_values = values[has_dummy == dummy_value]

    # The coefficient must push the decided rows to their end of the outcome's range, relative to the others.
    is_lowest = decided_values[0] == values.min()
    sign = 1 if is_lowest == (dummy_value == 0) else -1
    coefficient = sign * float(f"{_CERTAIN_INDEX * outcome.typical_size:.2g}")
    # If the rows without any dummy are decided, the other dummies follow the one that is held.
    held_columns = columns if dummy_value else columns[:1]
    joint_name_of = sample.equations.joint_names(0)
    held = {joint_name_of[name]: coefficient for name in held_columns}

    verb = "is" if len(columns) == 1 else "are"
    return InputError(
        f"{outcome.name} is always at its {'lowest' if is_lowest else 'highest'} in the "
        f"{counted(len(decided_values), 'row')} where {listing(columns)} {verb} {dummy_value}, so the likelihood has "
        "no maximum. If that is by design, as when only the eligible can be treated, keep those rows and impose it "
        f"with fit(fixed={held}), beside any others that you hold. If it is by chance, remove or merge those terms."
    )


def eligibility_warnings(sample: JointSample, held: Mapping[str, float]) -> list[Caution]:
    """A warning if a coefficient is `held` to decide the treatment, but the equation of initial rows lacks its column.

    Heckman's method leaves such a column out, since it predicts the initial outcome perfectly too.
    """
    equations = sample.equations
    if equations.treatment is None or not equations.has_initial:
        return []
    first = sample.margins[0]
    least = _LEAST_CERTAIN_INDEX * first.equations.outcome.typical_size
    held_in_first = equations.named_in_margin(0, held)
    lacking = []
    for name in first.layout.block(MAIN).names:
        is_deciding = abs(held_in_first.get(name, 0.0)) >= least and name not in first.history_names
        if is_deciding and f"initial.{name}" not in first.layout.names:
            lacking.append(name)
    if not lacking:
        return []
    text = (
        f"The equation of {equations.treatment} in initial rows lacks {listing(lacking)}, so it takes the people who "
        "had no choice there to have chosen. That misjudges their person effects, and may bias the treatment's effect. "
        "Compare a fit with hsd.initial.Wooldridge()."
    )
    return [Caution(MethodWarning, text)]
