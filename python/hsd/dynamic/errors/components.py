"""Errors e_t = sigma_a a + u_t with Var u = 1, where u may be serially correlated, and the effect a is optional."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hsd._kernel import native
from hsd._types import Bools, Floats, Ints
from hsd.dynamic.errors.methods import filtered, one_integral
from hsd.dynamic.errors.structure import (
    SECTION,
    Effect,
    Guess,
    Guesses,
    Implied,
    MarkovStructure,
    Setting,
    Start,
    Structure,
    Terms,
)
from hsd.dynamic.sequences import Grid, Sequences
from hsd.optimise.links import Correlation, Magnitude, Real
from hsd.optimise.parameters import ERROR_UNITS, Scalar, ScalePowers

# An estimate that reaches one of these is on the boundary. The cost of the exact methods grows without bound beyond.
MAX_SIGMA, MAX_THETA, MAX_RHO = 100.0, 50.0, 0.999
#: A start with a sigma_a below this looks for a maximum that has hardly any effect.
ON_RIDGE = 0.05

_SIGMA = Scalar(SECTION, "sigma_a", Magnitude(MAX_SIGMA), absent=0.0, units=ERROR_UNITS)
THETA = Scalar(
    SECTION, "theta", Real(largest=MAX_THETA), idle_when=("sigma_a", 0.0), units=ScalePowers(main=-1, initial=1)
)


def slots(rows: Sequences, has_initial: bool) -> Any:
    """Each row's loading for the kernel: the first for main rows, the second for initial ones."""
    return rows.is_initial.astype(np.int32) if has_initial else None


class Components(Structure):
    """The values are sigma_a if there is an effect, then those of u, then theta if initial rows have a loading."""

    _name: str
    _own: Sequence[Scalar] = ()

    def __init__(self, setting: Setting, random: bool) -> None:
        self.has_effect, self.has_theta = random, random and setting.has_initial
        self.scalars = [*[_SIGMA] * random, *self._own, *[THETA] * self.has_theta]
        self.description = f"random effect + {self._name}" if random else self._name

    def loadings(self, values: Floats) -> Floats:
        sigma = values[0] if self.has_effect else 0.0
        return np.array([sigma, sigma * values[-1]] if self.has_theta else [sigma])

    def loading_jacobian(self, values: Floats) -> Floats:
        jacobian = np.zeros((1 + self.has_theta, len(values)))
        jacobian[0, : self.has_effect] = 1
        if self.has_theta:
            jacobian[1, 0], jacobian[1, -1] = values[-1], values[0]
        return jacobian

    def _loading(self, values: Floats, is_initial: Bools) -> Floats:
        loadings = self.loadings(values)
        return np.where(is_initial, loadings[-1], loadings[0])

    def _correlation(self, values: Floats, distance: Ints) -> Floats:
        """That of u."""
        return (distance == 0) * 1.0

    def covariance(self, values: Floats, grid: Grid) -> Floats:
        loading = self._loading(values, grid.is_initial)
        return loading[:, :, None] * loading[:, None, :] + self._correlation(values, grid.distance)

    def variance(self, values: Floats, rows: Sequences) -> Floats:
        return 1 + self._loading(values, rows.is_initial) ** 2

    def effect(self, values: Floats, rows: Sequences) -> Effect:
        return Effect(self._loading(values, rows.is_initial))

    def draw(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        effect = self._loading(values, rows.is_initial) * rows.spread(rng.standard_normal(rows.count))
        return effect + self._transitory(values, rows, rng)

    def _transitory(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        return rng.standard_normal(len(rows))

    def implied(self) -> Mapping[str, Implied]:
        return {"eta": Implied(lambda values: values[0] ** 2 / (1 + values[0] ** 2))} if self.has_effect else {}

    def _start(self, guess: Guess, *own: float, share: float = 1.0) -> Start:
        """The guess on this scale, with `share` of its effect's variance kept in the effect."""
        if not self.has_effect:
            return guess.coefficients, own
        coefficients, sigma, theta = guess.with_effect(share)
        return coefficients, (sigma, *own, *[theta] * self.has_theta)


class Independent(Components, MarkovStructure):
    _name, is_serial = "iid", False

    def __init__(self, setting: Setting, random: bool) -> None:
        super().__init__(setting, random)
        self.description = "random effect" if random else "iid"

    def starts(self, guesses: Guesses) -> list[Start]:
        return [self._start(guesses.pooled)]

    def integrate(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Terms:
        terms, _ = one_integral(
            index, rows, slots(rows, self.has_theta), self.loadings(values), None, tolerance, threads
        )
        return replace(terms, d_values=terms.d_values @ self.loading_jacobian(values))

    def integrate_twice(
        self, values: Floats, index: Floats, rows: Sequences, weights: Floats, tolerance: float, threads: int
    ) -> tuple[Terms, Floats, Floats, Floats]:
        """With weighted second derivatives: by each person's indices, by each value and index, and by the values."""
        arguments = index, rows.is_above, rows.starts, slots(rows, self.has_theta), self.loadings(values)
        logp, d_index, d_loading, blocks, cross, corner = native.one_integral_hessian(
            *arguments, weights, tolerance, threads
        )
        jacobian = self.loading_jacobian(values)
        own = jacobian.T @ corner.sum(axis=0) @ jacobian
        if self.has_theta:
            own[0, 1] = own[1, 0] = own[0, 1] + np.sum(weights * d_loading[:, 1])
        return Terms(logp, d_index, d_loading @ jacobian), blocks, np.einsum("sv,sr->vr", jacobian, cross), own


class Autoregressive(Components, MarkovStructure):
    _name = "AR(1)"
    _own = (Scalar(SECTION, "rho", Correlation(MAX_RHO), absent=0.0),)
    by_distance = is_costly = True

    def _correlation(self, values: Floats, distance: Ints) -> Floats:
        return values[int(self.has_effect)] ** distance

    def persistence(self, values: Floats) -> float:
        return values[int(self.has_effect)]

    def _transitory(self, values: Floats, rows: Sequences, rng: np.random.Generator) -> Floats:
        u = rng.standard_normal(len(rows))
        for t in range(1, rows.longest):
            now = rows.starts[:-1][rows.lengths > t] + t
            r = self._correlation(values, rows.gap[now])
            u[now] = r * u[now - 1] + np.sqrt(1 - r * r) * u[now]
        return u

    def starts(self, guesses: Guesses) -> list[Start]:
        # State dependence and rho explain the same persistence, and often each has a maximum of its own.
        # Others lie where a high rho stands in for the effect too, or where the effect loads most on initial rows.
        guess, other = guesses.random, guesses.without_history or guesses.random
        negative = [self._start(other, -0.7)] * guesses.alternates
        if not self.has_effect:
            return [self._start(other, min(other.loading, 0.95)), self._start(guesses.pooled, 0.0), *negative]
        high, persistent = min(other.loading, 0.95), replace(other, loading=ON_RIDGE / 2, initial_loading=0.5)
        early = replace(other, loading=other.loading / 2, initial_loading=0.9)
        return [
            self._start(guess.beyond(other, 0.6), -0.3),
            self._start(other, 0.5, share=0.7),
            self._start(persistent, high),
            *[self._start(early, 0.95 * high)] * self.has_theta,
            *negative,
        ]

    def integrate(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Terms:
        arguments = slots(rows, self.has_theta), self.loadings(values), self.persistence(values), tolerance, threads
        terms, d_rho = filtered(index, rows, *arguments)
        d_values = terms.d_values @ self.loading_jacobian(values)
        d_values[:, int(self.has_effect)] = d_rho
        return replace(terms, d_values=d_values)

    def index_hessians(self, values: Floats, index: Floats, rows: Sequences, tolerance: float, threads: int) -> Floats:
        arguments = index, rows.is_above, rows.starts, slots(rows, self.has_theta), self.loadings(values), rows.gap
        return native.filter_hessian(*arguments, self.persistence(values), tolerance, threads)[-1]
