"""The memories of history terms: whole numbers that say all that the terms keep of a person's earlier outcomes.

A *state* of history has one memory for each term. Arrays of states are indexed by term, and then by state.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hsd._types import Ints
from hsd.dynamic.history.terms import History

#: Keys above this are renumbered before another memory is packed into them, so that they cannot overflow.
_LARGEST_KEY = 1 << 36
#: What a term remembers must stay below this, so that it can be packed with such a key in 63 bits.
LARGEST_MEMORY = (1 << 62) // _LARGEST_KEY


class DistinctStates(NamedTuple):
    """The distinct states among some that may repeat."""

    #: For each distinct state, the position of its first copy.
    first_copy: Ints
    #: For each copy, the number of its distinct state.
    number: Ints


def each_once(terms: Iterable[History]) -> list[History]:
    """The history terms in their order, without repeats of a name such as "lag(y)"."""
    by_name = {term.name: term for term in terms}
    return list(by_name.values())


def advanced(terms: Sequence[History], memory: Ints, outcome: Ints, levels: int) -> Ints:
    """Update what the history `terms`, such as lag(y), remember of the past with one more period's outcome.

    `memory` and the result have shape (terms, histories), with one integer for all that a term remembers. `outcome` has
    an entry for each history, from 0 to `levels` - 1.
    """
    after = [term.advance(of_term, outcome, levels) for term, of_term in zip(terms, memory, strict=True)]
    return np.array(after, dtype=np.int64).reshape(len(terms), len(outcome))


def distinct_states(owner: Ints, memory: Ints) -> DistinctStates:
    """Group the possible histories of outcomes that are in the same state, so that each state is computed only once.

    Two histories are in the same state if they agree in `owner` and in `memory`. `owner` has each history's person or
    row. `memory`, of shape (terms, histories), has the integer in which each term, such as lag(y), stores what it needs
    of the past. The result has the position of the first history in each state, in order of owner, and the number of
    each history's state.
    """
    # The owner and the memories are packed as the digits of one integer.
    key = owner
    for of_term in memory:
        if key.max(initial=0) > _LARGEST_KEY:
            _, key = np.unique(key, return_inverse=True)
        base = of_term.max(initial=0) + 1
        key = key * base + of_term
    _, first_copy, number = np.unique(key, return_index=True, return_inverse=True)
    return DistinctStates(first_copy, number)
