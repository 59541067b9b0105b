"""The distribution F of a row's error, where the chance of an outcome of 1 is F(e) at the index e."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import expit, ndtr

from hsd._kernel import native
from hsd._types import Floats
from hsd.dynamic.sequences import Sequences


class Link(ABC):
    """A distribution of the error that is symmetric about 0. Its density is f."""

    name: ClassVar[str]
    variance: ClassVar[float]
    #: The values of `method=`, the default first.
    methods: ClassVar[tuple[str, ...]]
    #: Whether the observed information of a row is the expected one, whatever its outcome.
    is_canonical: ClassVar[bool]

    @abstractmethod
    def intercepts(self, index: Floats, people: Sequences, threads: int) -> native.FittedIntercepts:
        """The intercept that maximises the likelihood of each of the `people`, given the rest of each row's `index`."""

    @abstractmethod
    def chance(self, index: Floats) -> Floats:
        """F at each `index`."""

    @abstractmethod
    def density(self, index: Floats) -> Floats:
        """f at each `index`."""

    @abstractmethod
    def relative_slope(self, index: Floats) -> Floats:
        """f' / f at each `index`."""

    @abstractmethod
    def relative_bend(self, index: Floats) -> Floats:
        """f'' / f at each `index`."""

    @abstractmethod
    def information(self, index: Floats) -> Floats:
        """f^2 / F (1 - F), the expected information that a row has on its `index`."""


class Probit(Link):
    """The standard normal distribution."""

    name = "probit"
    variance = 1.0
    methods = ("corrected", "uncorrected")
    is_canonical = False

    def intercepts(self, index: Floats, people: Sequences, threads: int) -> native.FittedIntercepts:
        return native.probit_intercepts(index, people.is_above, people.starts, threads)

    def chance(self, index: Floats) -> Floats:
        return ndtr(index)

    def density(self, index: Floats) -> Floats:
        return np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)

    def relative_slope(self, index: Floats) -> Floats:
        return -index

    def relative_bend(self, index: Floats) -> Floats:
        return index**2 - 1

    def information(self, index: Floats) -> Floats:
        # The two Mills ratios, f / F and f / (1 - F), stay accurate where F itself rounds to 0 or 1.
        return native.elementwise("mills_ratio", index) * native.elementwise("mills_ratio", -index)


class Logit(Link):
    """The logistic distribution, whose density is F (1 - F)."""

    name = "logit"
    variance = np.pi**2 / 3
    methods = ("conditional", "corrected", "uncorrected")
    is_canonical = True

    def intercepts(self, index: Floats, people: Sequences, threads: int) -> native.FittedIntercepts:
        return native.logit_intercepts(index, people.is_above, people.starts, threads)

    def chance(self, index: Floats) -> Floats:
        return expit(index)

    def density(self, index: Floats) -> Floats:
        return expit(index) * expit(-index)

    def relative_slope(self, index: Floats) -> Floats:
        return -np.tanh(index / 2)

    def relative_bend(self, index: Floats) -> Floats:
        return 1 - 6 * self.density(index)

    def information(self, index: Floats) -> Floats:
        return self.density(index)
