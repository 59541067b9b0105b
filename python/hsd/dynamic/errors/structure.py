"""What an error structure supplies, and what it is told.

Throughout, `values` are those of the structure's own parameters, in the order of its `scalars`. A row's error is e.
Where it has parts, a is the person's permanent effect and u the transitory rest.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from hsd._kernel import native
from hsd._types import Bools, Floats
from hsd.dynamic.sequences import Grid, Sequences
from hsd.optimise.parameters import Scalar

# The range within which an extrapolated guess keeps its loading.
_LEAST_LOADING = 0.3
_MOST_LOADING = 0.98


@dataclass(frozen=True)
class Terms:
    """Each person's log probability, with its derivatives."""

    logp: Floats
    #: The derivative by each row's index. In a logit it is states by rows.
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
        """The log probabilities and derivatives in the C++ kernel's `integral`, as `Terms`.

        `d_values` has the derivatives by the error parameters, people by parameters, which the caller has worked out.
        """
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
    #: The outcome's levels but the first, which in a logit are the states that have an index; and what begins the names
    #: of each index's parameters.
    states: Sequence[Any] = ()
    prefixes: Sequence[str] = ()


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
        """The coefficients of the orthogonalised regressors: the main equation's, and then the initial equations'."""
        return np.concatenate([self.main, self.initial])

    def beyond(self, other: "Guess", share: float) -> "Guess":
        """This rough fit, extrapolated away from the `other` fit by a `share` of the difference between them.

        Only the main equation moves: its coefficients, and its error's correlation with the person effect (`loading`).
        """
        main = self.main + share * (self.main - other.main)
        loading = self.loading + share * (self.loading - other.loading)
        loading = min(max(loading, _LEAST_LOADING), _MOST_LOADING)
        return replace(self, main=main, loading=loading)

    def with_effect(self, share: float = 1.0) -> EffectGuess:
        """Starting values for a random-effects model, made by rescaling this rough fit.

        In the rough fit the whole error has variance 1, and in the result its transitory part has. The person effect
        keeps a `share` of its variance, and the remainder becomes transitory. The result has the coefficients, the
        effect's standard deviation sigma_a, and theta, which multiplies the effect in initial rows.
        """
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
        """The rough fit with independent errors and no person effect, for use as starting values."""

    @property
    def random(self) -> Guess:
        """The rough fit with a normal random effect, for use as starting values."""

    @property
    def alternates(self) -> bool:
        """Whether outcomes tend to alternate, as under negative serial correlation.

        The sign is that the coefficients of past outcomes sum to less than 0 in the rough random-effects fit.
        """

    @property
    def without_history(self) -> Guess | None:
        """The rough random-effects fit without state dependence, for use as starting values.

        The coefficients of past outcomes are fixed at 0. It is None if the model estimates no such coefficient.
        """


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
    #: The variance of u, the part of a main row's error that is not the person effect.
    transitory_variance = 1.0
    #: Its parameters.
    scalars: Sequence[Scalar]
    #: The names of those that are the standard deviation of a normal person effect.
    sd_names: Sequence[str] = ()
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
    #: Whether the effect takes a few values, among which a fit must sort people. If so, it gives `random_start`.
    sorts_people = False

    @property
    def is_correlated(self) -> bool:
        """Whether a person's errors are correlated at all."""
        return self.has_effect or self.is_serial

    def can_stay_constant(self, held: Collection[str]) -> bool:
        """Whether a person's errors can come as near as one likes to never changing, with these parameters `held`."""
        return self.has_effect and not any(scalar.name in held for scalar in self.scalars)

    @abstractmethod
    def variance(self, values: Floats, rows: Sequences) -> Floats:
        """The variance of each row's error, person effect included, at the error parameters `values`."""

    def effect(self, values: Floats, rows: Sequences) -> Effect | None:
        """Each row's error as a loading times a person effect, plus normal noise, at the error parameters `values`.

        None if these errors have no such form.
        """
        return None

    @abstractmethod
    def draw(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        """Draw each row's error at the error parameters `values`."""

    def admits(self, values: Floats) -> bool:
        """Whether the error parameters `values`, each within its own range, make a valid distribution together."""
        return True

    def beyond_limit(self, values: Floats) -> str | None:
        """A sentence for the user if the error parameters `values` are too large to be integrated. Otherwise None."""
        return None

    def beside_held(self, values: Floats, is_held: Bools) -> Floats:
        """Starting values that make a valid distribution, in place of error parameters `values` that do not.

        Those that `is_held` marks were fixed by the user, and stay. If no others suit them, the result is invalid too.
        """
        return values

    def normalised(self, values: Floats) -> Floats:
        """Error parameters that give the same distribution as `values`, with the conventional signs and order."""
        return values

    def diagnosis(self, values: Floats) -> str | None:
        """A sentence on why a fit that ended at the error parameters `values` may have failed, or None."""
        return None

    def implied(self) -> Mapping[str, Implied]:
        """The derived quantities that a summary shows, by name, each as a function of the error parameters."""
        return {}


class SingleIndexStructure(Structure):
    """A structure with one error in each row, as all have but a logit's. Its searches start from probits."""

    @abstractmethod
    def covariance(self, values: Floats, grid: Grid) -> Floats:
        """Each person's error covariance matrix at the error parameters `values`: people by rows by rows.

        `grid` has people's rows, padded to one length. If its people are all alike, there is a single matrix.
        """

    @abstractmethod
    def starts(self, guesses: Guesses) -> list[Start]:
        """The optimiser's starting points, made from the rough fits `guesses`, with the most natural first.

        Each is (coefficients of the orthogonalised regressors, error parameters).
        """

    def random_start(self, guess: Guess, rng: np.random.Generator) -> Start:
        """A starting point with the coefficients of the rough fit `guess`, and error parameters drawn at random."""
        raise NotImplementedError

    def variance(self, values: Floats, rows: Sequences) -> Floats:
        """The variance of each row's error, person effect included, at the error parameters `values`."""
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

    def draw(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        """Draw each row's error, jointly normal within a person, at the error parameters `values`."""
        errors = np.empty(len(rows))
        for grid in rows.grids():
            root = _symmetric_root(self.covariance(values, grid))
            standard_normals = rng.standard_normal((*grid.rows.shape, 1))
            padded_errors = root @ standard_normals
            errors[grid.rows[grid.is_real]] = padded_errors[grid.is_real, 0]
        return errors


def _symmetric_root(covariances: Floats) -> Floats:
    """The symmetric square root of each matrix in a stack.

    Unlike Cholesky's, it exists at a singular covariance too, and moves smoothly with the parameters.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariances)
    roots = np.sqrt(np.maximum(eigenvalues, 0))
    return (eigenvectors * roots[:, None, :]) @ eigenvectors.mT


class QuadratureStructure(Structure):
    """A structure whose probabilities have a deterministic method of their own."""

    #: Whether a looser tolerance makes the method much quicker.
    is_costly = False
    #: If so, the step for differences of the gradient, which balances their bias against jumps between rules.
    difference = 5e-5

    @abstractmethod
    def integrate(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Terms:
        """Each person's log probability of her outcomes, and its derivatives by `values` and `index`.

        `values` are the error parameters, `index` is each row's x'b, and `tolerance` is the error aimed at in each log
        probability.
        """

    def index_hessians(
        self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int
    ) -> Floats | None:
        """The Hessian of each person's log probability by her rows' `index` (x'b).

        It is None if this structure has no quicker way to the Hessian than finite differences of the gradient. The
        shape is (rows, `rows.longest`): entry [r, j] is by the indices of row r and of the same person's row j. Each
        outcome must bound its latent variable on one side only, as in a probit. `values` are the error parameters, and
        `tolerance` is the error aimed at in each log probability.
        """
        return None


class ExactStructure(QuadratureStructure, SingleIndexStructure):
    """A structure with one error in each row, whose probabilities have a deterministic method of their own."""


class MarkovStructure(ExactStructure):
    """A structure that is an `effect` plus a stationary AR(1) of variance 1. It integrates `CellSequences` too."""

    def persistence(self, values: Floats) -> float:
        """The transitory error's autocorrelation rho, at the error parameters `values`. By default it is 0."""
        return 0.0


class GeneralStructure(SingleIndexStructure):
    """A normal structure with any covariance, which Genz's method integrates."""

    @abstractmethod
    def chain(self, values: Floats, grid: Grid, d_cov: Floats) -> Floats:
        """Turn derivatives by each person's covariance matrix into those by the error parameters `values`.

        `d_cov` is people by rows by rows of the `grid`, and treats the entries [s, t] and [t, s] as separate arguments.
        The result is people by parameters.
        """
