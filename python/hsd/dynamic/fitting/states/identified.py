"""What a logit's sample cannot determine: parameters that are held for that reason, and effects that are refused."""

from collections.abc import Collection

from hsd.dynamic.errors.components import THETA
from hsd.dynamic.fitting.identified import require_two_main_rows
from hsd.dynamic.outcomes.unordered import Unordered
from hsd.dynamic.sample.sample import Sample


def ruling_out_initial_states(sample: Sample) -> dict[str, float]:
    """The values of the parameters that give a state no chance in initial rows, for each that is never seen there."""
    outcome = sample.equations.outcome
    assert isinstance(outcome, Unordered)
    held = dict(outcome.ruled_out)
    initial_states = sample.outcome[sample.sequences.is_initial]
    for position, prefix in enumerate(outcome.prefixes, start=1):
        theta = prefix + THETA.name
        if theta in sample.layout.names and position not in initial_states:
            held[theta] = 0.0
    return held


def user_holds_effects(sample: Sample, fixed: Collection[str]) -> bool:
    """Whether the `fixed` parameters include one of the effects' that is held by choice, and not for want of data."""
    by_choice = set(fixed) - set(ruling_out_initial_states(sample))
    return any(scalar.name in by_choice for scalar in sample.layout.scalars)


def require_repeated_rows(sample: Sample, fixed: Collection[str]) -> None:
    """Refuse to estimate effects if nobody has two main rows, unless the user holds some of their parameters `fixed`.

    The likelihood then has a maximum, but only through the small difference between a normal and a logistic shape.
    """
    if not sample.equations.errors.structure.has_effect or user_holds_effects(sample, fixed):
        return
    require_two_main_rows(sample)
