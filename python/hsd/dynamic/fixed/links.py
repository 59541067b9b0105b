"""The distribution F of a row's error, where the chance of an outcome of 1 is F(e) at the index e."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from hsd._kernel import native
from hsd._types import Floats


class Link(ABC):
    """A distribution of the error that is symmetric about 0. Its density is f."""

    name: ClassVar[str]
    variance: ClassVar[float]
    #: What a coefficient is, in words.
    units: ClassVar[str]
    #: The values of `method=`, the default first.
    methods: ClassVar[tuple[str, ...]]
    #: Whether the observed information of a row is the expected one, whatever its outcome.
    is_canonical: ClassVar[bool]
    #: The kernel's function for the likelihood in which each person's intercept is at its maximum.
    concentrated: Callable[..., native.Concentrated]

    @abstractmethod
    def chance(self, index: Floats) -> Floats:
        """F at each `index`."""

    @abstractmethod
    def quantile(self, chance: Floats) -> Floats:
        """The index at which F is each `chance`."""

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
    def log_slope(self, index: Floats) -> Floats:
        """f / F at each `index`, which stays accurate where F itself rounds to 0 or 1."""

    def information(self, index: Floats) -> Floats:
        """f^2 / F (1 - F), the expected information that a row has on its `index`."""
        return self.log_slope(index) * self.log_slope(-index)


class Probit(Link):
    """The standard normal distribution."""

    name = "probit"
    variance = 1.0
    units = "in standard deviations of the error"
    methods = ("corrected", "uncorrected")
    is_canonical = False
    concentrated = staticmethod(native.concentrated_probit)

    def chance(self, index: Floats) -> Floats:
        return ndtr(index)

    def quantile(self, chance: Floats) -> Floats:
        return ndtri(chance)

    def density(self, index: Floats) -> Floats:
        return np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)

    def relative_slope(self, index: Floats) -> Floats:
        return -index

    def relative_bend(self, index: Floats) -> Floats:
        return index**2 - 1

    def log_slope(self, index: Floats) -> Floats:
        return native.elementwise("mills_ratio", index)


class Logit(Link):
    """The logistic distribution, whose density is F (1 - F)."""

    name = "logit"
    variance = np.pi**2 / 3
    units = "log odds"
    methods = ("conditional", "corrected", "uncorrected")
    is_canonical = True
    concentrated = staticmethod(native.concentrated_logit)

    def chance(self, index: Floats) -> Floats:
        return expit(index)

    def quantile(self, chance: Floats) -> Floats:
        return logit(chance)

    def density(self, index: Floats) -> Floats:
        return expit(index) * expit(-index)

    def relative_slope(self, index: Floats) -> Floats:
        return -np.tanh(index / 2)

    def relative_bend(self, index: Floats) -> Floats:
        return 1 - 6 * self.density(index)

    def log_slope(self, index: Floats) -> Floats:
        return expit(-index)
