"""Work on a sample that may be thrown away, and must then leave no trace."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from hsd._messages import Caution, silenced
from hsd.design.table import Table


@dataclass
class Attempt:
    """A handle by which the work in an `attempting` block says that it is not wanted after all."""

    is_discarded: bool = False

    def discard(self) -> None:
        """Mark the work of this `attempting` block as unwanted.

        When the block ends, its warnings are dropped, and the data forget what transforms like center(x) learnt in it.
        """
        self.is_discarded = True


@contextlib.contextmanager
def attempting(data: Table) -> Iterator[Attempt]:
    """A block of work whose warnings are held back until it ends, and given only if it was not discarded.

    If it was, the `data` also forget what formulas learnt from them in the block, such as the mean of `center(x)`.
    """
    attempt = Attempt()
    learnt_before = set(data.learnt)
    held_warnings: list[Caution] = []
    try:
        with silenced() as held_warnings:
            yield attempt
    finally:
        if attempt.is_discarded:
            for key in set(data.learnt) - learnt_before:
                del data.learnt[key]
        else:
            for warning in held_warnings:
                warning.give()
