"""The ridge on which sigma_a tends to 0 while theta grows, under Heckman's initial conditions.

The effect loads sigma_a in main rows and sigma_a theta in initial ones. In those two loadings the ridge is an ordinary
point, through which sigma_a may pass from one sign to the other. So the search moves them, not theta.
"""

import contextlib
import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from hsd._errors import FitWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.dynamic.errors.components import MAX_SIGMA, ON_RIDGE
from hsd.dynamic.sample.equations import INITIAL
from hsd.inference.estimate import Estimate
from hsd.inference.optimum import ON_BOUNDARY
from hsd.optimise.likelihood import Evaluation, Likelihood
from hsd.optimise.links import Real
from hsd.optimise.search import Optimum, Peak, Search

PAIR = ("sigma_a", "theta")
_LARGE = 5.0  # a theta or a loading beyond this, and within one standard error of 0, is no estimate
_TINY = 1e-9  # stands in for a sigma_a of 0, at which no theta gives the initial rows' loading


class Unfolded(Likelihood):
    """A likelihood with the two loadings, of either sign, in the places of sigma_a and theta."""

    def __init__(self, inner: Likelihood) -> None:
        self.inner, self.weights, self.layout = inner, inner.weights, copy.copy(inner.layout)
        self.limitation = inner.limitation
        self.layout.scalars = tuple(
            replace(scalar, link=Real(largest=MAX_SIGMA), idle_when=None) if scalar.name in PAIR else scalar
            for scalar in inner.layout.scalars
        )
        self._sigma, self._theta = map(self.layout.names.index, PAIR)

    def unfold(self, values: Floats) -> Floats:
        result = values.copy()
        result[self._theta] *= values[self._sigma]
        return result

    def fold(self, values: Floats) -> Floats:
        result, sigma = values.copy(), values[self._sigma] or _TINY
        result[self._sigma], result[self._theta] = abs(sigma), values[self._theta] / sigma
        return result

    def folded_estimate(self, estimate: Estimate) -> Estimate:
        jacobian = self._chained(estimate.values, np.eye(len(estimate.values)))
        values, root = self.fold(estimate.values), jacobian @ estimate.root
        return replace(estimate, values=values, root=root, scalars=self.inner.layout.scalars)

    def _chained(self, values: Floats, gradients: Floats) -> Floats:
        result, sigma = gradients.copy(), values[self._sigma] or _TINY
        result[..., self._theta] /= sigma
        result[..., self._sigma] *= math.copysign(1, sigma)
        result[..., self._sigma] -= result[..., self._theta] * values[self._theta] / sigma
        return result

    def evaluate(self, working: Floats) -> Evaluation:
        found = self.inner.evaluate(self.fold(working))
        return Evaluation(found.value, self._chained(working, found.gradient))

    def scores(self, working: Floats) -> Floats:
        return self._chained(working, self.inner.scores(self.fold(working)))

    def fresh(self) -> "Unfolded":
        return Unfolded(self.inner.fresh())

    def normalised(self, working: Floats, fixed: Mapping[str, float]) -> Floats:
        result = working.copy()
        result[[self._sigma, self._theta]] *= math.copysign(1, working[self._sigma])
        return result

    def coefficient_hessian(self, working: Floats) -> Floats | None:
        return self.inner.coefficient_hessian(self.fold(working))

    def differencing(self) -> contextlib.AbstractContextManager[None]:
        return self.inner.differencing()

    def prepare(self, working: Floats, *, final: bool) -> None:
        self.inner.prepare(self.fold(working), final=final)
        self._follow()

    def refine(self, working: Floats) -> bool:
        changed = self.inner.refine(self.fold(working))
        self._follow()
        return changed

    def _follow(self) -> None:
        inner = self.inner
        self.noise, self.slack, self.difference = inner.noise, inner.slack, inner.difference
        self.integration_error = inner.integration_error


class LoadingSearch(Search):
    """Scouts in the two loadings. It finishes in them on the ridge, and elsewhere where sigma_a = 0 is a boundary."""

    def scout(self, starts: Iterable[Floats]) -> list[Peak]:
        unfolded = Unfolded(self.likelihood)
        search, held = self.on(unfolded), self.on(unfolded, {"sigma_a": 0.0})
        # From a start on the ridge, the first steps of the other parameters would carry sigma_a away.
        points = [
            held.explore(unfolded.unfold(start), 0.1)[1] if self._pair(start)[0] <= ON_RIDGE else unfolded.unfold(start)
            for start in starts
        ]
        return [Peak(peak.value, unfolded.fold(peak.working), peak.doubt) for peak in search.scout(points)]

    def run(self, start: Floats) -> Optimum:
        optimum = self._suited(start)
        if "theta" not in optimum.idle or not optimum.converged:
            return optimum
        # sigma_a = 0 has been shown to be a maximum at one theta only.
        unfolded, best = Unfolded(self.likelihood), optimum
        for sigma in (0.05, -0.05):
            point = optimum.working
            point[[unfolded.layout.names.index(name) for name in PAIR]] = sigma, 0.3
            point = unfolded.fold(self.on(unfolded).explore(point, 1e-4)[1])
            if abs(np.prod(self._pair(point))) > 0.05 or self._pair(point)[0] > 0.05:
                other = self._suited(point)
                best = other if other.value > best.value + 1e-3 * best.objective.unit else best
        return best

    def _suited(self, start: Floats) -> Optimum:
        unfolded, is_on_ridge = Unfolded(self.likelihood), self._is_on_ridge(start)
        for _ in range(3):  # until it ends where its coordinates suit it
            optimum = self.on(unfolded).run(unfolded.unfold(start)) if is_on_ridge else super().run(start)
            start = unfolded.fold(optimum.working) if is_on_ridge else optimum.working
            if self._is_on_ridge(start) == is_on_ridge or optimum.iterations >= self.maxiter:
                break
            is_on_ridge = not is_on_ridge
        return optimum

    def _pair(self, working: Floats) -> Floats:
        return working[[self.likelihood.layout.names.index(name) for name in PAIR]]

    def _is_on_ridge(self, working: Floats) -> bool:
        sigma, theta = self._pair(working)
        return bool(abs(theta) > _LARGE and 0.05 < abs(sigma * theta) < _LARGE)


def on_ridge(estimate: Estimate) -> Estimate:
    """The estimate, marked and explained if its theta is only a place on a ridge."""
    if not set(PAIR) <= set(estimate.names) - {*estimate.fixed, *estimate.idle}:
        return estimate
    places = [estimate.names.index(name) for name in PAIR]
    (sigma, theta), error = estimate.values[places], estimate.errors[places[1]]
    if abs(theta) < _LARGE or error < abs(theta):
        return estimate
    if abs(sigma * theta) < _LARGE:
        ridge: tuple[str, ...] = PAIR
        message = (
            f"The fit lies on a ridge along which sigma_a falls to 0 as theta grows, so theta = {theta:.3g} is no "
            f"estimate. Only their product, {sigma * theta:.3g}, is determined: the main rows show no person effect, "
            "and the initial rows have an error of their own. Use profile_interval('sigma_a'), or errors without an "
            "effect."
        )
    else:
        ridge = ("theta", *estimate.sections[INITIAL])
        message = (
            f"The fit lies on a ridge along which theta and the initial rows' coefficients grow together, so theta = "
            f"{theta:.3g} is no estimate. Only their ratios are determined: the person effect alone, with no error "
            "beside it, accounts for the initial rows."
        )
    only_theta = estimate.at_boundary == ("theta",)
    warnings = [caution for caution in estimate.warnings if not (only_theta and caution.topic == ON_BOUNDARY)]
    return replace(estimate, on_ridge=ridge, warnings=(*warnings, Caution(FitWarning, message)))
