"""What predictions and responses report of one outcome: the probabilities of its levels, or else its mean."""

from hsd.design.column import label
from hsd.dynamic.outcomes.outcome import Outcome


def reported_levels(outcome: Outcome) -> list[int]:
    """The positions of the levels that are reported: all of an ordered `outcome`, and the 1 of a binary one."""
    if outcome.is_categorical:
        return list(range(len(outcome.levels)))
    return [1]


def level_clause(outcome: Outcome, position: int) -> str:
    """The statement that an `outcome` has the level at this `position`, such as "band = 2"."""
    return f"{outcome.name} = {label(outcome.levels[position])}"


def reported_words(outcome: Outcome) -> str:
    """All that is reported of an `outcome`, in words that can follow "the", such as "mean of hours"."""
    if not outcome.levels:
        return f"mean of {outcome.name}"
    if outcome.is_categorical:
        return f"probability of each level of {outcome.name}"
    return f"probability that {level_clause(outcome, 1)}"
