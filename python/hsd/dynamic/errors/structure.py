"""What an error structure supplies, and what it is told.

Throughout, `values` are those of the structure's own parameters, in the order of its `scalars`. A row's error is e.
Where it has parts, a is the person's permanent effect and u the transitory rest.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from hsd._kernel import native
from hsd._types import Floats
from hsd.dynamic.sequences import Grid, Sequences
from hsd.optimise.parameters import Scalar

# The range within which an extrapolated guess keeps its loading.
_LEAST_LOADING = 0.3
_MOST_LOADING = 0.98


@dataclass(frozen=True)
class Terms:
    """Each person's log probability, with its derivatives."""

    logp: Floats
    #: The derivative by each row's index.
    d_index: Floats
    #: The derivatives by the errors' parameters: people by parameters.
    d_values: Floats
    #: If the rows are cells, the probability of each given its person's outcomes.
    share: Floats | None = None
    #: The derivatives by the rows' widths, or by the cut points of cells, if there are any.
    d_bounds: Floats | None = None
    #: The derivatives by the variances of cells, if they have any.
    d_variance: Floats | None = None

    @staticmethod
    def from_kernel(integral: native.Integral, d_values: Floats) -> "Terms":
        """The kernel's results, with `d_values` in place of its derivatives by loadings and other arguments."""
        d_bounds = integral.d_width
        if d_bounds is None:
            d_bounds = integral.d_cuts
        return Terms(integral.logp, integral.d_index, d_values, integral.share, d_bounds, integral.d_cell_variance)


class Support(NamedTuple):
    """The values that a discrete effect takes, and their probabilities."""

    locations: Floats
    weights: Floats


@dataclass(frozen=True)
class Effect:
    """Each row's error as `loading` times the person's effect, plus a normal rest of standard deviation `rest`."""

    loading: Floats
    rest: Floats | float = 1.0
    #: The mass points of the effect. None if it is standard normal.
    points: Support | None = None


@dataclass(frozen=True)
class Setting:
    """What a structure must know of the sample."""

    #: The times that have rows in the likelihood, as they are printed.
    times: Sequence[Any]
    #: Whether initial rows have an equation of their own.
    has_initial: bool
    #: The waves that have main rows, if some initial rows lie among them, as after late entry or a gap.
    shared: Sequence[int] = ()


class EffectGuess(NamedTuple):
    """A guess on the scale of a random-effects model, where Var u = 1."""

    coefficients: Floats
    #: The effect's loading in main rows.
    sigma_a: float
    #: Its loading in initial rows, as a multiple of `sigma_a`.
    theta: float


@dataclass(frozen=True)
class Guess:
    """A rough fit with a random effect, from which other structures start. Each error is scaled to variance 1."""

    #: The working coefficients of the main equation, and of the initial ones.
    main: Floats
    initial: Floats
    #: The correlation of the effect with the error of a main row, and with that of an initial row.
    loading: float
    initial_loading: float

    @property
    def coefficients(self) -> Floats:
        """The working coefficients of the main equation, and then those of the initial ones."""
        return np.concatenate([self.main, self.initial])

    def beyond(self, other: "Guess", share: float) -> "Guess":
        """This guess with its main equation moved further from the `other`, by a `share` of their distance."""
        main = self.main + share * (self.main - other.main)
        loading = self.loading + share * (self.loading - other.loading)
        loading = min(max(loading, _LEAST_LOADING), _MOST_LOADING)
        return replace(self, main=main, loading=loading)

    def with_effect(self, share: float = 1.0) -> EffectGuess:
        """The guess rescaled to Var u = 1, with a `share` of the effect's variance kept in it and the rest put in u."""
        main_loading = math.sqrt(share) * self.loading
        initial_loading = math.sqrt(share) * self.initial_loading
        # If e has the correlation r with the effect and Var u = 1, then sd(e) = 1 / sqrt(1 - r^2).
        main_sd = (1 - main_loading**2) ** -0.5
        initial_sd = (1 - initial_loading**2) ** -0.5

        coefficients = np.concatenate([self.main * main_sd, self.initial * initial_sd])
        sigma_a = main_loading * main_sd
        theta = initial_loading * initial_sd / sigma_a
        return EffectGuess(coefficients, sigma_a, theta)


class Guesses(Protocol):
    """The rough fits of a sample from which a structure may make its starting points."""

    @property
    def pooled(self) -> Guess:
        """The fit with independent errors and no effect."""

    @property
    def random(self) -> Guess:
        """The fit with a random effect."""

    @property
    def alternates(self) -> bool:
        """Whether history lowers the index in the fit with an effect, as a negative serial correlation would."""

    @property
    def without_history(self) -> Guess | None:
        """The fit with an effect, and the coefficients of outcome history at zero. None if none is estimated."""


#: A starting point of a search: the working coefficients, and the structure's values.
Start = tuple[Floats, Sequence[float]]


@dataclass(frozen=True)
class Implied:
    """A function of a structure's values that the summary shows beside them, such as the effect's share of variance."""

    value: Callable[[Floats], float]
    #: True for any real number in the units of the error, and False for a share between 0 and 1.
    has_units: bool = False


class Structure(ABC):
    """A family of joint distributions for a person's errors: one choice of ``errors=``."""

    #: Its name in a summary, and the normalisation that fixes the scale of the index.
    description: str
    scale = "Var u = 1"
    #: Its parameters.
    scalars: Sequence[Scalar]
    #: Whether it has parameters for particular times.
    by_time = False
    #: Whether the distance between times matters.
    by_distance = False
    #: Whether the errors are jointly normal.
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
        """The covariance of each person's errors: one matrix for each row of `grid.period`."""

    @abstractmethod
    def starts(self, guesses: Guesses) -> list[Start]:
        """Starting points for the search of a maximum, the most natural first."""

    def variance(self, values: Floats, rows: Sequences) -> Floats:
        """The variance of each row's whole error, the effect included."""
        positions = np.arange(len(rows))[:, None]
        one_row_people = Grid(
            people=slice(None),
            rows=positions,
            is_real=np.ones(positions.shape, dtype=bool),
            period=np.zeros_like(positions),
            wave=rows.wave[positions],
            is_initial=rows.is_initial[positions],
        )
        return self.covariance(values, one_row_people)[:, 0, 0]

    def effect(self, values: Floats, rows: Sequences) -> Effect | None:
        """Each row's error split into the person's effect and a rest. None if the structure makes no such split."""
        return None

    def draw(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        """A random error for each row."""
        errors = np.empty(len(rows))
        for grid in rows.grids():
            root = _symmetric_root(self.covariance(values, grid))
            standard_normals = rng.standard_normal((*grid.rows.shape, 1))
            padded_errors = root @ standard_normals
            errors[grid.rows[grid.is_real]] = padded_errors[grid.is_real, 0]
        return errors

    def admits(self, values: Floats) -> bool:
        """Whether the values, each within its own range, make a distribution together."""
        return True

    def normalised(self, values: Floats) -> Floats:
        """Values that give the same distribution, and follow the structure's convention for signs and order."""
        return values

    def diagnosis(self, values: Floats) -> str | None:
        """A sentence on the likely cause, if a fit that ended at these values did not converge. None if none shows."""
        return None

    def implied(self) -> Mapping[str, Implied]:
        """Functions of the values that the summary shows, by name."""
        return {}


def _symmetric_root(covariances: Floats) -> Floats:
    """The symmetric square root of each matrix in a stack.

    Unlike Cholesky's, it exists at a singular covariance too, and moves smoothly with the parameters.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariances)
    roots = np.sqrt(np.maximum(eigenvalues, 0))
    return (eigenvectors * roots[:, None, :]) @ eigenvectors.mT


class ExactStructure(Structure):
    """A structure whose probabilities have a deterministic method of their own."""

    #: Whether a looser tolerance makes the method much quicker.
    is_costly = False
    #: If so, the step for differences of the gradient, which balances their bias against jumps between rules.
    difference = 5e-5

    @abstractmethod
    def integrate(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Terms:
        """Each person's log probability and its derivatives. `tolerance` is the error aimed at in each."""

    def index_hessians(
        self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int
    ) -> Floats | None:
        """Second derivatives of the log probabilities, by each row's index and that of each row of its person.

        The rows must be half-lines, and the shape is (rows, `rows.longest`). None if differences are as cheap.
        """
        return None


class MarkovStructure(ExactStructure):
    """A structure that is an `effect` plus a stationary AR(1) of variance 1. It integrates `CellSequences` too."""

    def persistence(self, values: Floats) -> float:
        """The autocorrelation rho of the transitory error, which is 0 if that is independent over time."""
        return 0.0


class GeneralStructure(Structure):
    """A normal structure with any covariance, which Genz's method integrates."""

    @abstractmethod
    def chain(self, values: Floats, grid: Grid, d_cov: Floats) -> Floats:
        """The chain rule, from derivatives by each person's covariance to derivatives by the structure's values.

        `d_cov` is people by rows by rows, and both of its triangles count. The result is people by values.
        """
