"""What a kind of outcome supplies."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from hsd._types import Bools, Floats
from hsd.design.formula import Expression
from hsd.design.sieve import Locator
from hsd.design.table import Table
from hsd.inference.probit import ProbitFit
from hsd.optimise.parameters import Block


@dataclass(frozen=True)
class Outcome(ABC):
    """`values` are always floats, with NaN where they are missing."""

    expression: Expression
    #: The values that it can take.
    levels: ClassVar[tuple[int, ...]]

    @property
    def name(self) -> str:
        return self.expression.name

    @abstractmethod
    def read(self, table: Table, where: Locator) -> Floats:
        """Its values, however they were stored."""

    @abstractmethod
    def is_above(self, values: Floats) -> Bools:
        """The interval in which each value puts the latent index: above 0, or below."""

    @abstractmethod
    def draw(self, latent: Floats) -> Floats:
        """The value that each latent index gives."""

    @abstractmethod
    def predict(self, index: Floats, above: Callable[[Floats], Floats]) -> Floats:
        """Each row's prediction, given the function that gives the chance that an index plus the error is above 0."""

    @abstractmethod
    def pooled(
        self, block: Block, q: Floats, values: Floats, weights: Floats, threads: int = 1, fixed: Any = None
    ) -> ProbitFit:
        """The fit with independent errors. It refuses values that do not vary, and raises `Separation`."""
