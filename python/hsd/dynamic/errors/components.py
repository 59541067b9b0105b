"""Errors e_t = sigma_a a + u_t with Var u = 1, where u may be serially correlated, and the effect a is optional."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hsd._kernel import native
from hsd._types import Bools, Floats, Ints
from hsd.dynamic.errors.structure import (
    Effect,
    Guess,
    Guesses,
    Implied,
    MarkovStructure,
    Setting,
    SingleIndexStructure,
    Start,
    Terms,
)
from hsd.dynamic.outcomes.outcome import ERROR_SECTION
from hsd.dynamic.sequences import Grid, Sequences
from hsd.optimise.links import Correlation, Magnitude, Real
from hsd.optimise.parameters import ERROR_UNITS, Scalar, ScalePowers

# An estimate that reaches one of these is on the boundary. The cost of the exact methods grows without bound beyond.
MAX_SIGMA = 100.0
MAX_THETA = 50.0
MAX_RHO = 0.999
#: A start with a sigma_a below this looks for a maximum that has hardly any effect.
ON_RIDGE = 0.05
#: No search starts from a higher rho.
_HIGHEST_STARTING_RHO = 0.95

_SIGMA = Scalar(ERROR_SECTION, "sigma_a", Magnitude(MAX_SIGMA), absent=0.0, units=ERROR_UNITS)
#: The effect's loading in initial rows, as a multiple of its loading in main rows.
THETA = Scalar(
    ERROR_SECTION,
    "theta",
    Real(largest=MAX_THETA),
    idle_when=(("sigma_a", 0.0),),
    units=ScalePowers(main=-1, initial=1),
)


def slots(rows: Sequences, has_initial: bool) -> NDArray[np.int32] | None:
    """For each row, which loading on the person effect the kernel gives it: 0 for the main one, 1 for the initial one.

    Initial rows are those from which an outcome history starts. Unless `has_initial` says that they have a loading of
    their own, the result is None, which gives all rows the main one.
    """
    if not has_initial:
        return None
    return rows.is_initial.astype(np.int32)


class Components(SingleIndexStructure):
    """An error that is a transitory part u, plus a normal random effect if `random` is true.

    The values are sigma_a if there is an effect, then the parameters of u, then theta if initial rows have a loading of
    their own. A subclass describes u.
    """

    _transitory_name: str
    _transitory_scalars: Sequence[Scalar] = ()

    def __init__(self, setting: Setting, random: bool) -> None:
        """List the parameters of an error that is a transitory part, plus a normal person effect if `random`.

        In order, and each only if the model has it, they are the effect's standard deviation sigma_a, the transitory
        part's parameters such as rho, and theta. Theta multiplies the effect in initial rows, from which people's
        histories start. It exists if the sample's `setting` gives those rows an equation of their own.
        """
        self.has_effect = random
        self.has_theta = random and setting.has_initial
        self.description = self._transitory_name
        scalars = list(self._transitory_scalars)
        #: Where the parameters of u begin among the values.
        self._transitory_place = 0
        if self.has_effect:
            self.description = f"random effect + {self._transitory_name}"
            scalars.insert(0, _SIGMA)
            self.sd_names = [_SIGMA.name]
            self._transitory_place = 1
        if self.has_theta:
            scalars.append(THETA)
        self.scalars = scalars

    def can_stay_constant(self, held: Collection[str]) -> bool:
        """Whether a person's errors can tend to a constant, as they do if sigma_a is not `held` and grows."""
        return self.has_effect and _SIGMA.name not in held

    def loadings(self, values: Floats) -> Floats:
        """What multiplies the standard normal person effect: [sigma_a], or [sigma_a, sigma_a theta].

        The second is for initial rows, if they have their own. `values` are the error parameters, with any sigma_a
        first and any theta last. Without an effect, the result is [0].
        """
        sigma_a = values[0] if self.has_effect else 0.0
        if not self.has_theta:
            return np.array([sigma_a])
        theta = values[-1]
        return np.array([sigma_a, sigma_a * theta])

    def loading_jacobian(self, values: Floats) -> Floats:
        """The Jacobian of the person effect's loadings, sigma_a and any sigma_a theta, by the error parameters.

        `values` are those parameters, with any sigma_a first and any theta last. The shape is (loadings, values).
        """
        loading_count = 2 if self.has_theta else 1
        jacobian = np.zeros((loading_count, len(values)))
        if self.has_effect:
            jacobian[0, 0] = 1
        if self.has_theta:
            jacobian[1, 0] = values[-1]  # d(sigma_a theta) / d sigma_a
            jacobian[1, -1] = values[0]  # d(sigma_a theta) / d theta
        return jacobian

    def covariance(self, values: Floats, grid: Grid) -> Floats:
        """Each person's error covariance matrix at the error parameters `values`: people by rows by rows.

        Cov(e_s, e_t) = loading_s loading_t + Corr(u_s, u_t), where the loadings multiply the person effect, and u is
        the transitory error. `grid` has people's rows, padded to one length.
        """
        loading = self._row_loadings(values, grid.is_initial)
        through_effect = loading[:, :, None] * loading[:, None, :]
        return through_effect + self._transitory_correlation(values, grid.distance)

    def variance(self, values: Floats, rows: Sequences) -> Floats:
        """Each row's error variance at the error parameters `values`: 1 + its squared loading on the person effect."""
        return 1 + self._row_loadings(values, rows.is_initial) ** 2

    def effect(self, values: Floats, rows: Sequences) -> Effect:
        """Each row's error as a loading times a standard normal person effect, plus a transitory part of variance 1.

        `values` are the error parameters.
        """
        return Effect(self._row_loadings(values, rows.is_initial))

    def draw(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        """Draw each row's error at the error parameters `values`: a person effect plus a transitory error."""
        loading = self._row_loadings(values, rows.is_initial)
        effect = rows.spread(rng.standard_normal(rows.count))
        return loading * effect + self._draw_transitory(values, rows, rng)

    def implied(self) -> Mapping[str, Implied]:
        """The derived quantities that a summary shows, by name, each as a function of the error parameters.

        The only one is eta, the person effect's share of the main equation's error variance, if there is an effect.
        """
        if not self.has_effect:
            return {}
        return {"eta": Implied(_effect_share)}

    def _row_loadings(self, values: Floats, is_initial: Bools) -> Floats:
        """Each row's loading on the person effect: sigma_a, times any theta in the rows that `is_initial` marks.

        `values` are the error parameters, which include those two.
        """
        loadings = self.loadings(values)
        return np.where(is_initial, loadings[-1], loadings[0])

    def _kernel_rows(self, values: Floats, index: Floats, rows: Sequences) -> native.Rows:
        """The `rows` as the C++ kernel takes them, each with its `index` (x'b) and its loading on the person effect.

        The loadings come from the error parameters `values`.
        """
        return rows.for_kernel(index, self.loadings(values), slots(rows, self.has_theta))

    def _transitory_correlation(self, values: Floats, distance: Ints) -> Floats:
        """The correlation of two transitory errors that are `distance` periods apart.

        By default they are independent, whatever the error parameters `values`.
        """
        return np.where(distance == 0, 1.0, 0.0)

    def _draw_transitory(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        """Draw each row's transitory error. By default it is iid N(0, 1), whatever the error parameters `values`."""
        return rng.standard_normal(len(rows))

    def _start(self, guess: Guess, *transitory: float, share: float = 1.0) -> Start:
        """A starting point for the optimiser, as (coefficients, error parameters), from the rough fit `guess`.

        `transitory` has the starting values of the transitory error's parameters, such as rho. If the model has a
        person effect, it keeps a `share` of the variance that it has in the guess, and the rest becomes transitory. The
        coefficients are then rescaled, since the guess gives variance 1 to the whole error, and the model to its
        transitory part.
        """
        if not self.has_effect:
            return guess.coefficients, transitory
        rescaled = guess.with_effect(share)
        values = [rescaled.sigma_a, *transitory]
        if self.has_theta:
            values.append(rescaled.theta)
        return rescaled.coefficients, values


def _effect_share(values: Floats) -> float:
    """The person effect's share of the main equation's error variance. `values` begin with its sd, sigma_a."""
    sigma_a = values[0]
    return sigma_a**2 / (1 + sigma_a**2)


class SecondOrderTerms(NamedTuple):
    """People's log probabilities and their derivatives, with the second derivatives of their weighted sum."""

    terms: Terms
    #: By each row's index and that of each row of its person: (rows, longest).
    by_indices: Floats
    #: By each value and each row's index: (values, rows).
    by_value_and_index: Floats
    #: By two values: (values, values).
    by_values: Floats


class Independent(Components, MarkovStructure):
    """Transitory errors that are independent over time: ``errors="iid"``, or with an effect ``errors="random"``."""

    _transitory_name = "iid"
    is_serial = False

    def __init__(self, setting: Setting, random: bool) -> None:
        """Errors that are iid, plus a normal person effect if `random`. `setting` describes the sample."""
        super().__init__(setting, random)
        self.description = "random effect" if random else "iid"

    def starts(self, guesses: Guesses) -> list[Start]:
        """The optimiser's only starting point, (coefficients, error parameters), from the rough pooled fit."""
        return [self._start(guesses.pooled)]

    def integrate(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Terms:
        """Each person's log probability of her outcomes and its derivatives, by one integral over her random effect.

        `values` are the error parameters, `index` is each row's x'b, and `tolerance` is the error aimed at in each log
        probability.
        """
        kernel_rows = self._kernel_rows(values, index, rows)
        integral = native.one_integral(kernel_rows, None, tolerance, threads)
        d_values = integral.d_loading @ self.loading_jacobian(values)
        return Terms.from_kernel(integral, d_values)

    def integrate_with_hessian(
        self, values: Floats, index: Floats, rows: Sequences, weights: Floats, tolerance: float, threads: int
    ) -> SecondOrderTerms:
        """Each person's log probability of her outcomes, with first and second derivatives by `values` and `index`.

        `values` are the error parameters, and `index` is each row's x'b. The second derivatives are those of the sum of
        the log probabilities times people's `weights`. Each outcome must bound its latent variable on one side only, as
        in a probit. `tolerance` is the error aimed at in each log probability.
        """
        kernel_rows = self._kernel_rows(values, index, rows)
        integral = native.one_integral_hessian(kernel_rows, weights, tolerance, threads)
        jacobian = self.loading_jacobian(values)
        terms = Terms.from_kernel(integral, integral.d_loading @ jacobian)

        by_value_and_index = np.einsum("sv,sr->vr", jacobian, integral.cross)
        by_values = jacobian.T @ integral.corner.sum(axis=0) @ jacobian
        if self.has_theta:
            # The initial rows' loading, sigma_a theta, has a second derivative of 1 by sigma_a and theta.
            by_values[0, 1] += np.sum(weights * integral.d_loading[:, 1])
            by_values[1, 0] = by_values[0, 1]
        return SecondOrderTerms(terms, integral.blocks, by_value_and_index, by_values)


class Autoregressive(Components, MarkovStructure):
    """Transitory errors u_t = rho u_(t-1) + sqrt(1 - rho^2) w_t, where w is independent standard normal."""

    _transitory_name = "AR(1)"
    _transitory_scalars = (Scalar(ERROR_SECTION, "rho", Correlation(MAX_RHO), absent=0.0),)
    by_distance = True
    is_costly = True

    def can_stay_constant(self, held: Collection[str]) -> bool:
        """Whether a person's errors can tend to a constant: through sigma_a, or through a rho that is not `held`."""
        return super().can_stay_constant(held) or "rho" not in held

    def persistence(self, values: Floats) -> float:
        """The transitory error's autocorrelation rho, picked from the error parameters `values`."""
        return values[self._transitory_place]

    def _transitory_correlation(self, values: Floats, distance: Ints) -> Floats:
        """The correlation of transitory errors `distance` periods apart. `values` are the error parameters."""
        return np.power(self.persistence(values), distance)

    def _draw_transitory(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        """Draw each row's transitory error from a stationary AR(1), which runs on through gaps in a person's rows.

        `values` are the error parameters, which include the autocorrelation.
        """
        u = rng.standard_normal(len(rows))
        first_rows = rows.starts[:-1]
        for position in range(1, rows.longest):
            current = first_rows[rows.lengths > position] + position
            r = self._transitory_correlation(values, rows.gap[current])
            u[current] = r * u[current - 1] + np.sqrt(1 - r * r) * u[current]
        return u

    def starts(self, guesses: Guesses) -> list[Start]:
        """The optimiser's starting points, each (coefficients, error parameters), from the rough fits `guesses`.

        State dependence and the autocorrelation rho both explain persistent outcomes, and often each has a maximum of
        its own. So some starts give the persistence to the one, and some to the other. If outcomes tend to alternate,
        one more start has a strongly negative rho.
        """
        with_history = guesses.random
        without_history = guesses.without_history or with_history
        high_rho = min(without_history.loading, _HIGHEST_STARTING_RHO)
        if self.has_effect:
            starts = self._starts_with_effect(with_history, without_history, high_rho)
        else:
            starts = [self._start(without_history, high_rho), self._start(guesses.pooled, 0.0)]
        if guesses.alternates:
            starts.append(self._start(without_history, -0.7))
        return starts

    def _starts_with_effect(self, with_history: Guess, without_history: Guess, high_rho: float) -> list[Start]:
        """Starting points, each (coefficients, error parameters), for a person effect plus an AR(1) error.

        `with_history` is a rough random-effects fit, and `without_history` the same with the coefficients of past
        outcomes held at 0. A fit's `loading` is the correlation of the effect with the whole error. `high_rho` is an
        autocorrelation that could explain all persistence alone.

        The likelihood may have a maximum for each explanation of persistent outcomes, so each gets a start:

        - Strong state dependence, offset by a negative rho.
        - No state dependence, but a person effect and a moderate rho.
        - No state dependence and hardly any effect, but a high rho.
        - A high rho, and an effect that is strongest in people's initial rows. This start is made only if the model has
          theta, which multiplies the effect in those rows.
        """
        more_dependence = with_history.beyond(without_history, 0.6)
        hardly_any_effect = replace(without_history, loading=ON_RIDGE / 2, initial_loading=0.5)
        starts = [
            self._start(more_dependence, -0.3),
            self._start(without_history, 0.5, share=0.7),
            self._start(hardly_any_effect, high_rho),
        ]
        if self.has_theta:
            mostly_initial = replace(without_history, loading=without_history.loading / 2, initial_loading=0.9)
            starts.append(self._start(mostly_initial, 0.95 * high_rho))
        return starts

    def integrate(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Terms:
        """Each person's log probability of her outcomes and its derivatives, with an AR(1) error and any person effect.

        The C++ code integrates the AR(1) error out one period at a time, as a filter does. `values` are the error
        parameters, `index` is each row's x'b, and `tolerance` is the error aimed at in each log probability.
        """
        kernel_rows = self._kernel_rows(values, index, rows)
        integral = native.filter(kernel_rows, self.persistence(values), tolerance, threads)
        d_values = integral.d_loading @ self.loading_jacobian(values)
        d_values[:, self._transitory_place] = integral.d_rho
        return Terms.from_kernel(integral, d_values)

    def index_hessians(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Floats:
        """The Hessian of each person's log probability by her rows' `index` (x'b), stacked: (rows, `rows.longest`).

        Entry [r, j] is by the indices of row r and of the same person's row j. `values` are the error parameters, and
        `tolerance` is the error aimed at in each log probability.
        """
        kernel_rows = self._kernel_rows(values, index, rows)
        integral = native.filter_hessian(kernel_rows, self.persistence(values), tolerance, threads)
        return integral.blocks
