"""What an error structure supplies. `values` are always those of its own parameters, in the order of `scalars`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from hsd._types import Floats
from hsd.dynamic.sequences import Grid, Sequences
from hsd.optimise.parameters import Scalar

SECTION = "Errors"


@dataclass(frozen=True)
class Terms:
    """Each person's log probability, with its derivatives by the index of each row and by each parameter."""

    logp: Floats
    d_index: Floats
    d_values: Floats
    #: On a lattice, the probability of each cell given the person's outcomes.
    share: Floats | None = None
    #: The derivatives by the rows' widths, or by a lattice's cuts, if there are any.
    d_bounds: Floats | None = None
    #: The derivatives by the variances of a lattice's cells, if they have any.
    d_variance: Floats | None = None


@dataclass(frozen=True)
class Effect:
    """Each row's error as `loading` times the person's effect, plus a normal rest of standard deviation `rest`."""

    loading: Floats
    rest: Floats | float = 1.0
    #: The locations and weights of the effect. None if it is standard normal.
    points: tuple[Floats, Floats] | None = None


@dataclass(frozen=True)
class Setting:
    """What a structure must know of the sample."""

    times: Sequence[Any]  # those with rows in the likelihood, as they are printed
    has_initial: bool  # whether initial rows have an equation of their own
    #: If some of them share their time with main rows, as after late entry or a gap: the waves that have main rows.
    shared: Sequence[int] = ()


@dataclass(frozen=True)
class Guess:
    """A rough fit with a random effect, from which other structures start."""

    main: Floats  # working coefficients, with each error scaled to variance 1
    initial: Floats
    loading: float  # the correlation of the effect with the error of a main row
    initial_loading: float

    @property
    def coefficients(self) -> Floats:
        return np.concatenate([self.main, self.initial])

    def beyond(self, other: "Guess", share: float) -> "Guess":
        """A guess that lies further from the other, by this share of their distance."""
        main, loading = (
            self.main + share * (self.main - other.main),
            self.loading + share * (self.loading - other.loading),
        )
        return replace(self, main=main, loading=min(max(loading, 0.3), 0.98))

    def with_effect(self, share: float = 1.0) -> tuple[Floats, float, float]:
        """The coefficients, sigma_a and theta where Var u = 1, with `share` of the effect's variance kept in it."""
        main, initial = (math.sqrt(share) * loading for loading in (self.loading, self.initial_loading))
        main_sd, initial_sd = ((1 - loading**2) ** -0.5 for loading in (main, initial))
        sigma = main * main_sd
        return np.concatenate([self.main * main_sd, self.initial * initial_sd]), sigma, initial * initial_sd / sigma


class Guesses(Protocol):
    @property
    def pooled(self) -> Guess:
        """With no effect."""

    @property
    def random(self) -> Guess: ...

    @property
    def alternates(self) -> bool:
        """Whether history lowers the index in the fit with an effect, as a negative serial correlation would."""

    @property
    def without_history(self) -> Guess | None:
        """With the coefficients of outcome history at zero. None if there are none to estimate."""


#: Working coefficients, and the structure's values.
Start = tuple[Floats, Sequence[float]]


@dataclass(frozen=True)
class Implied:
    """A function of a structure's values that the summary shows beside them, such as the effect's share of variance."""

    value: Callable[[Floats], float]
    #: True for any real number in the units of the error, and False for a share between 0 and 1.
    has_units: bool = False


class Structure(ABC):
    description: str
    scale = "Var u = 1"
    scalars: Sequence[Scalar]
    #: Whether it has parameters for particular times, and whether the distance between times matters.
    by_time = False
    by_distance = False
    is_normal = True
    #: Whether errors are correlated in any way but through a person effect.
    is_serial = True
    #: Whether part of the error is a permanent effect of the person, or may be.
    has_effect = True

    @property
    def is_correlated(self) -> bool:
        """Whether a person's errors are correlated at all."""
        return self.has_effect or self.is_serial

    @abstractmethod
    def covariance(self, values: Floats, grid: Grid) -> Floats:
        """One matrix for each row of `grid.period`."""

    @abstractmethod
    def starts(self, guesses: Guesses) -> list[Start]:
        """Starting points, the most natural first."""

    def variance(self, values: Floats, rows: Sequences) -> Floats:
        """That of each row's whole error."""
        alone = np.arange(len(rows))[:, None]
        grid = Grid(slice(None), alone, alone >= 0, 0 * alone, rows.wave[alone], rows.is_initial[alone])
        return self.covariance(values, grid)[:, 0, 0]

    def effect(self, values: Floats, rows: Sequences) -> Effect | None:
        """None if the structure does not say what part of the error belongs to the person."""
        return None

    def draw(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        """An error for each row."""
        errors = np.empty(len(rows))
        for grid in rows.grids():
            # The symmetric root exists at a singular covariance too, and moves smoothly with the parameters.
            spread, axes = np.linalg.eigh(self.covariance(values, grid))
            root = (axes * np.sqrt(np.maximum(spread, 0))[:, None, :]) @ axes.transpose(0, 2, 1)
            errors[grid.rows[grid.is_real]] = (root @ rng.standard_normal((*grid.rows.shape, 1)))[grid.is_real, 0]
        return errors

    def admits(self, values: Floats) -> bool:
        """Whether the values, each within its own range, make a distribution together."""
        return True

    def normalised(self, values: Floats) -> Floats:
        """The same distribution under the convention for signs and order."""
        return values

    def diagnosis(self, values: Floats) -> str | None:
        """The likely cause, if a fit that ended here did not converge."""
        return None

    def implied(self) -> Mapping[str, Implied]:
        """Functions of the values that the summary shows."""
        return {}


class ExactStructure(Structure):
    """Has a deterministic method."""

    #: Whether a looser tolerance makes it much quicker.
    is_costly = False
    #: If so, the step for differences of the gradient, which balances their bias against jumps between rules.
    difference = 5e-5

    @abstractmethod
    def integrate(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Terms: ...

    def index_hessians(
        self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int
    ) -> Floats | None:
        """For half-lines, each row's second derivatives with its person's rows, if cheaper than differences."""
        return None


class MarkovStructure(ExactStructure):
    """Is an `effect` plus a stationary AR(1) of variance 1, and integrates a `CellSequences` too."""

    def persistence(self, values: Floats) -> float:
        """That of the AR(1)."""
        return 0.0


class GeneralStructure(Structure):
    """Is integrated by Genz's method."""

    @abstractmethod
    def chain(self, values: Floats, grid: Grid, d_cov: Floats) -> Floats:
        """Each person's derivatives by the values, from those by her covariance."""
