"""From starting values to a verified maximum: integration refined, boundaries recognised, curvature checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hsd._errors import InputError
from hsd._types import Floats
from hsd.optimise.climb import Climber, Objective, Point
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.parameters import Coordinates
from hsd.optimise.progress import Progress

MAX_ITERATIONS = 500
# Bounds on g'H^-1 g, the squared distance from the top in standard errors.
_AIM = 1e-10
_CLOSE = 1e-6  # near enough to take the Hessian, and to count as converged if noise allows no more
_EXPLORED = 1e-3  # near enough to compare one peak with another
_SAME_VALUE = 1e-6  # a boundary that loses less log-likelihood than this is the estimate


@dataclass(frozen=True)
class Optimum:
    """Where the search ended. The objective holds the parameters that are fixed, on the boundary or idle."""

    objective: Objective
    point: Point
    information: Floats
    at_boundary: tuple[str, ...]
    idle: tuple[str, ...]
    converged: bool
    iterations: int
    decrement: float

    @property
    def working(self) -> Floats:
        return self.objective.coordinates.working(self.point.x)

    @property
    def value(self) -> float:
        return self.point.value * self.objective.unit


@dataclass(frozen=True)
class Peak:
    """Where a rough climb ended."""

    value: float
    working: Floats
    #: How far the value may be from that of the maximum above it, beside another peak's.
    doubt: float
    #: The climb, which can be taken up again.
    climber: Climber | None = None


def _is_on_slope(point: Point, peak: Climber) -> bool:
    """Whether the point is within three standard errors of a known peak, and as low as its parabola has it."""
    if peak.curvature is None or peak.decrement > _EXPLORED:
        return False
    offset = point.x - peak.point.x
    fall, expected = peak.point.value - point.value, offset @ peak.curvature @ offset / 2
    return bool(expected < 4.5 and 0.6 * expected < fall < 1.6 * expected and point.gradient @ offset < -expected)


def _is_twin(peak: Peak, other: Peak, unit: float) -> bool:
    level = abs(peak.value - other.value) < 10 * _EXPLORED * unit
    return level and np.allclose(peak.working, other.working, rtol=0.05, atol=0.05)


def _is_pinned(climber: Climber, k: int) -> bool:
    """Whether a coordinate has settled with a standard error below 1. One that drifts away has a huge one."""
    if climber.curvature is None or climber.decrement > _CLOSE or not climber.unblocked().all():
        return False
    values, vectors = np.linalg.eigh(climber.curvature)
    return bool(values[0] > 0 and np.sum(vectors[k] ** 2 / values) < 1)


class Search:
    """Maximises one likelihood, with the parameters in `fixed` held. Points are in working values."""

    def __init__(
        self,
        likelihood: Likelihood,
        fixed: Mapping[str, float] | None = None,
        maxiter: int = MAX_ITERATIONS,
        progress: Progress | None = None,
    ) -> None:
        self.likelihood, self.fixed = likelihood, dict(fixed or {})
        self.maxiter, self._progress = maxiter, progress or Progress()

    def explore(self, start: Floats, tolerance: float = 1e-2) -> tuple[float, Floats]:
        """Climb roughly. Gives the log-likelihood reached, and where."""
        climber = self.begin(start)
        climber.climb(tolerance)
        objective = climber.objective
        return climber.point.value * objective.unit, objective.coordinates.working(climber.point.x)

    def scout(self, starts: Iterable[Floats]) -> list[Peak]:
        """The distinct peaks above these starts, highest first. Of two that are level, the earlier start's leads."""
        climbers, peaks = list[Climber](), list[Peak]()
        for start in starts:
            climber = self.begin(start)
            climber.climb(_EXPLORED, lambda point: any(_is_on_slope(point, known) for known in climbers))
            objective, point = climber.objective, climber.point
            if any(_is_on_slope(point, known) for known in climbers) or (peaks and not np.isfinite(point.value)):
                continue
            climbers.append(climber)
            working = self.likelihood.normalised(objective.coordinates.working(point.x), self.fixed)
            peak = Peak(point.value * objective.unit, working, objective.unit + self.likelihood.noise / 3, climber)
            if not any(_is_twin(peak, known, objective.unit) for known in peaks):
                place = sum(known.value > peak.value - _EXPLORED * objective.unit for known in peaks)
                peaks.insert(place, peak)
        return peaks

    def polish(self, peak: Peak) -> Optimum:
        if peak.climber is None:
            return self.run(peak.working)
        search, old = self._apart(), peak.climber
        coordinates = old.objective.coordinates
        search.likelihood.prepare(coordinates.working(old.point.x), final=False)
        climber = Climber(Objective(search.likelihood, coordinates), old.point.x, self.maxiter, self._progress)
        climber.curvature, climber.iterations = old.curvature, old.iterations
        return search.finish(climber)

    def run(self, start: Floats) -> Optimum:
        """The maximum above this start."""
        search = self._apart()
        return search.finish(search.begin(start))

    def on(self, likelihood: Likelihood, held: Mapping[str, float] | None = None) -> "Search":
        """A plain search of another likelihood, with further parameters `held`."""
        return Search(likelihood, {**self.fixed, **(held or {})}, self.maxiter, self._progress)

    def _apart(self) -> "Search":
        """Each maximum keeps the integration that was refined for it."""
        return self.on(self.likelihood.fresh())

    def finish(self, climber: Climber) -> Optimum:
        """The maximum above a climb, under the likelihood's convention for signs and order."""
        optimum = self._finish(climber)
        working = self.likelihood.normalised(optimum.working, self.fixed)
        if np.array_equal(working, optimum.working):
            return optimum
        again = self._finish(self.begin(working))
        return replace(again, iterations=optimum.iterations + again.iterations)

    def _finish(self, climber: Climber) -> Optimum:
        if not np.isfinite(climber.point.value):
            cause = self.likelihood.limitation
            raise InputError(
                f"The likelihood is zero or undefined at the starting values. Check start= and fixed=.{cause}"
            )
        boundary: dict[str, float] = {}
        information = None
        for _ in range(40):
            analytic = climber.point.information is not None
            climber.climb(max(self.likelihood.slack, _AIM if analytic else 0.1 * _CLOSE))
            objective, information = climber.objective, None
            if self.likelihood.refine(objective.coordinates.working(climber.point.x)):
                climber.point = objective.at(climber.point.x)
                continue
            if climber.iterations < self.maxiter and (edge := self._reach_edge(climber)) is not None:
                boundary |= edge
                climber = self._hold(climber, boundary)
                continue
            before, information = climber.point, objective.information(climber.point)
            if climber.iterations < self.maxiter and self._leave_saddle(climber, information):
                continue
            climber.curvature = information.copy()
            climber.climb(_AIM)
            moved = climber.point.x - before.x
            if max(moved @ information @ moved, 0.1 * moved @ moved) < 100 * _CLOSE:
                # A move along a flat ridge turns the flat direction, which the Hessian must show where the fit ends.
                information = None if np.linalg.norm(moved) > 3e-3 else information
                break
            information = None
        if information is None or climber.point.information is not None:
            information = climber.objective.information(climber.point)
        converged = climber.decrement < _CLOSE and np.isfinite(climber.point.value)
        idle = tuple(self._idle(self.fixed | boundary))
        found = (tuple(boundary), idle, bool(converged), climber.iterations, climber.decrement)
        return Optimum(climber.objective, climber.point, information, *found)

    def begin(self, start: Floats) -> Climber:
        objective = self._objective(self.fixed, start)
        coordinates = objective.coordinates
        x = coordinates.of(start)
        for k, scalar in enumerate(coordinates.scalars, coordinates.n_coefficients):
            # On a fold the gradient vanishes whatever the data say.
            if scalar.link.forward(x[k])[0] in scalar.link.edges:
                x[k] += 0.2 if x[k] <= 0 else -0.2
        self.likelihood.prepare(coordinates.working(x), final=False)
        return Climber(objective, x, self.maxiter, self._progress)

    def _idle(self, held: Mapping[str, float]) -> list[str]:
        scalars = self.likelihood.layout.scalars
        return [s.name for s in scalars if s.is_idle(held) and s.name not in held]

    def _objective(self, held: Mapping[str, float], working: Floats) -> Objective:
        layout = self.likelihood.layout
        idle = {name: working[layout.names.index(name)] for name in self._idle(held)}
        return Objective(self.likelihood, Coordinates(layout, {**held, **idle}))

    def _hold(self, old: Climber, boundary: Mapping[str, float]) -> Climber:
        before = old.objective.coordinates
        working = before.working(old.point.x)
        objective = self._objective(self.fixed | dict(boundary), working)
        climber = Climber(objective, objective.coordinates.of(working), self.maxiter, self._progress)
        climber.iterations = old.iterations
        return climber

    def _reach_edge(self, climber: Climber) -> dict[str, float] | None:
        """The parameters to hold on their boundary; nothing if the search should resume; None if it has none."""
        objective, here = climber.objective, climber.point
        coordinates = objective.coordinates
        margin = _SAME_VALUE + objective.noise(here)
        for k, scalar in enumerate(coordinates.scalars, coordinates.n_coefficients):
            if (edge := scalar.link.nearby_edge(here.x[k])) is None:
                continue
            if edge in scalar.link.limits and edge != here.x[k] and _is_pinned(climber, k):
                continue  # the far end of a range can be costly to evaluate
            only = np.arange(coordinates.size) == k
            if edge not in scalar.link.limits:
                inside = objective.at(np.where(only, edge + 0.05, here.x))
                if inside.value > here.value + margin:
                    climber.move(inside)
                    return {}
            there = here if edge == here.x[k] else objective.at(np.where(only, edge, here.x))
            if there.value >= here.value - margin:
                climber.point, value = there, scalar.link.forward(edge)[0]
                return {scalar.name: next((exact for exact in scalar.link.edges if abs(exact - value) < 1e-9), value)}
        return None

    def _leave_saddle(self, climber: Climber, information: Floats) -> bool:
        values, vectors = np.linalg.eigh(information)
        if not len(values) or values[0] > -1e-6 * abs(values[-1]):
            return False
        objective, here = climber.objective, climber.point
        for length in (0.3, -0.3, 0.03, -0.03):
            there = objective.at(
                np.clip(here.x + length * vectors[:, 0], objective.coordinates.lower, objective.coordinates.upper)
            )
            if there.value > here.value + _SAME_VALUE + objective.noise(here):
                climber.curvature = information.copy()
                climber.move(there)
                return True
        return False
