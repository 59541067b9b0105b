"""From starting values to a verified maximum: integration refined, boundaries recognised, curvature checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hsd._errors import InputError
from hsd._types import Floats
from hsd.optimise.climb import Climber
from hsd.optimise.coordinates import Coordinates
from hsd.optimise.edges import CLOSE, leave_saddle, reach_edge
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.objective import Objective, Point
from hsd.optimise.progress import Progress

MAX_ITERATIONS = 500

# Bounds on g'H^-1 g, the squared distance from the top in standard errors.
#: No Newton step is taken on trust that moves a coordinate by more than this, where 1 is a large change.
_TRUSTED_STEP = 0.25
#: What a finished climb aims at.
_AIM = 1e-10
#: Near enough to compare one peak with another.
_EXPLORED = 1e-3

#: How often a search may refine the integration, meet a boundary or leave a saddle, before it stops where it is.
_MOST_ROUNDS = 40
#: After a last move of this length, the Hessian is taken again.
_NOTABLE_MOVE = 3e-3
#: A start that lies on a fold of its link is moved so far off it.
_OFF_FOLD = 0.2
#: Two rough climbs that end level are one peak if their working values agree to this, relatively or absolutely.
_SAME_PLACE = 0.05
#: A parabola falls by this much at three standard errors from its top.
_FALL_AT_THREE_ERRORS = 4.5


@dataclass(frozen=True)
class Optimum:
    """Where the search ended. The objective holds the parameters that are fixed, on the boundary or idle."""

    objective: Objective
    point: Point
    #: Minus the Hessian by the free coordinates, over the mean weight.
    information: Floats
    at_boundary: tuple[str, ...]
    #: The parameters that have no effect, given those that are fixed or on the boundary.
    idle: tuple[str, ...]
    converged: bool
    iterations: int
    #: g'H^-1 g, the squared distance from the top in standard errors.
    decrement: float
    #: True if the search that chose this maximum saw signs that it may have missed a higher one.
    is_in_doubt: bool = False

    @property
    def working(self) -> Floats:
        """All parameters at this maximum, fixed ones included, with coefficients for the orthogonalised regressors."""
        return self.objective.coordinates.working(self.point.x)

    @property
    def value(self) -> float:
        """The log-likelihood at this maximum, with the weights as the user gave them."""
        return self.point.value * self.objective.mean_weight


class Reached(NamedTuple):
    """The log-likelihood at which a rough climb stopped, and the working values there."""

    value: float
    working: Floats


@dataclass(frozen=True)
class Peak:
    """The end of a rough climb that may lie below a maximum of its own: its log-likelihood and working values."""

    value: float
    working: Floats
    #: How far the value may be from that of the maximum above it, beside another peak's.
    doubt: float
    #: The climb, which can be taken up again.
    climber: Climber | None = None


class Search:
    """Maximises one likelihood, with the parameters in `fixed` held. Points are in working values."""

    def __init__(
        self,
        likelihood: Likelihood,
        fixed: Mapping[str, float] | None = None,
        maxiter: int = MAX_ITERATIONS,
        progress: Progress | None = None,
    ) -> None:
        """Prepare to maximise a `likelihood`, with the parameters named in `fixed` held at those values.

        The values are as users see them. `maxiter` limits the iterations from each start, which `progress` counts.
        """
        self.likelihood = likelihood
        self.fixed = dict(fixed or {})
        self.maxiter = maxiter
        self._progress = progress or Progress()

    def on(self, likelihood: Likelihood, held: Mapping[str, float] | None = None) -> "Search":
        """A search of another `likelihood`, with this one's fixed parameters, iteration limit and progress bar.

        The parameters named in `held` are fixed too, at those values.
        """
        fixed = {**self.fixed, **(held or {})}
        return Search(likelihood, fixed, self.maxiter, self._progress)

    def holding(self, held: Mapping[str, float]) -> "Search":
        """A search of the same likelihood, in which the parameters named in `held` are fixed too, at those values."""
        return self.on(self.likelihood, held)

    def parameters_at(self, optimum: Optimum) -> Floats:
        """All parameters at an `optimum` of this search, in the form of a start."""
        return optimum.working

    def run(self, start: Floats) -> Optimum:
        """The local maximum of the likelihood that is reached from `start`, at full accuracy.

        `start` holds the parameters, with coefficients for the orthogonalised regressors.
        """
        search = self._on_fresh_likelihood()
        return search.finish(search.begin(start))

    def explore(self, start: Floats, tolerance: float = 1e-2) -> Reached:
        """Maximise from `start` with rough integration, and give the log-likelihood and the parameters reached.

        `start` and the result hold all parameters, with coefficients for the orthogonalised regressors. The run stops
        once g'H^-1 g, for the gradient g and the information H, is below `tolerance`.
        """
        climber = self.begin(start)
        climber.climb(tolerance)
        return Reached(climber.point.value * climber.objective.mean_weight, _working_values(climber))

    def glance(self, start: Floats, tolerance: float) -> Reached:
        """What `explore` gives, but for a last Newton step that is taken on trust if it is short.

        It suits a likelihood that is nearly quadratic wherever g'H^-1 g is below `tolerance`.
        """
        climber = self.begin(start)
        objective = climber.objective
        if climber.climb(tolerance):
            value, x = climber.forecast()
            if np.abs(x - climber.point.x).max(initial=0) <= _TRUSTED_STEP:
                return Reached(value * objective.mean_weight, objective.coordinates.working(x))
            climber.climb(_EXPLORED)
        return Reached(climber.point.value * objective.mean_weight, _working_values(climber))

    def scout(self, starts: Iterable[Floats]) -> list[Peak]:
        """The distinct local maxima (peaks) that rough maximisation reaches from these `starts`, highest first.

        Each start holds the parameters, with coefficients for the orthogonalised regressors. Of two peaks that are
        equally high, that of the earlier start comes first.
        """
        climbers: list[Climber] = []
        peaks: list[Peak] = []

        def leads_to_known_peak(point: Point) -> bool:
            """Whether a point lies on the slope of a local maximum that the run from an earlier start has reached."""
            return any(_is_on_slope(point, earlier) for earlier in climbers)

        for start in starts:
            climber = self.begin(start)
            climber.climb(_EXPLORED, abandon=leads_to_known_peak)
            if leads_to_known_peak(climber.point):
                continue
            if peaks and not np.isfinite(climber.point.value):
                continue
            climbers.append(climber)

            mean_weight = climber.objective.mean_weight
            peak = Peak(
                value=climber.point.value * mean_weight,
                working=self.likelihood.normalised(_working_values(climber), self.fixed),
                doubt=mean_weight + self.likelihood.noise / 3,  # how far off the value may be
                climber=climber,
            )
            if not any(_is_same_peak(peak, known, mean_weight) for known in peaks):
                level = peak.value - _EXPLORED * mean_weight
                rank = sum(known.value > level for known in peaks)
                peaks.insert(rank, peak)
        return peaks

    def polish(self, peak: Peak) -> Optimum:
        """The maximum at full accuracy that is reached from `peak`, the end of a run with rough integration.

        If the peak has kept its optimiser, that one's estimate of the Hessian and its count of iterations carry over.
        """
        rough = peak.climber
        if rough is None:
            return self.run(peak.working)
        search = self._on_fresh_likelihood()
        search.likelihood.prepare(_working_values(rough), final=False)
        objective = Objective(search.likelihood, rough.objective.coordinates)
        climber = Climber(objective, rough.point.x, self.maxiter, self._progress)
        climber.curvature = rough.curvature
        climber.iterations = rough.iterations
        return search.finish(climber)

    def begin(self, start: Floats) -> Climber:
        """An optimiser that stands at `start` and has taken no step, with the integration set up roughly there.

        `start` holds the parameters, with coefficients for the orthogonalised regressors. One that lies on an end of
        its range, such as a standard deviation of 0, is moved a little inside.
        """
        objective = self._objective(self.fixed, start)
        coordinates = objective.coordinates
        x = coordinates.of(start)
        for coordinate, scalar in enumerate(coordinates.scalars, coordinates.n_coefficients):
            # The map from x to the parameter turns back at such an end, as |sinh x| does at 0, so the gradient vanishes
            # there whatever the data say.
            if scalar.link.forward(x[coordinate]).value in scalar.link.edges:
                x[coordinate] += _OFF_FOLD if x[coordinate] <= 0 else -_OFF_FOLD
        self.likelihood.prepare(coordinates.working(x), final=False)
        return Climber(objective, x, self.maxiter, self._progress)

    def finish(self, climber: Climber) -> Optimum:
        """Run the optimiser `climber` to its maximum at full accuracy, and give that with conventional signs and order.

        If an equivalent point is the conventional one, as with mass points in increasing order, it maximises again
        there. That point may lie outside the parameters' ranges, as when the lowest mass point has almost no weight.
        If the maximum would be lost for that reason, it is given as it was found.
        """
        optimum = self._climb_to_top(climber)
        working = self.likelihood.normalised(optimum.working, self.fixed)
        if np.array_equal(working, optimum.working):
            return optimum
        resumed = self.begin(working)
        if not np.isfinite(resumed.point.value):
            return optimum
        normalised = self._climb_to_top(resumed)
        margin = _EXPLORED * optimum.objective.mean_weight + self.likelihood.noise
        if normalised.value < optimum.value - margin:
            return optimum
        return replace(normalised, iterations=optimum.iterations + normalised.iterations)

    def _on_fresh_likelihood(self) -> "Search":
        """This search on a copy of its likelihood, whose numerical integration can be refined separately.

        Each local maximum thus keeps the integration that was made accurate at its own parameters.
        """
        return self.on(self.likelihood.fresh())

    def _climb_to_top(self, climber: Climber) -> Optimum:
        """Run the optimiser `climber` to a maximum, and give that with its information matrix and whether it converged.

        Each round climbs, and then refines the integration, holds a parameter on its boundary, steps off a saddle, or
        ends with Newton steps. The rounds stop when none of these moves the point.
        """
        self._require_defined(climber.point)
        boundary: dict[str, float] = {}
        information = None
        for _ in range(_MOST_ROUNDS):
            information = None
            is_analytic = climber.point.information is not None
            aim = _AIM if is_analytic else 0.1 * CLOSE
            climber.climb(max(self.likelihood.slack, aim))  # `slack` is looser while the integration is rough
            if self.likelihood.refine(_working_values(climber)):
                climber.point = climber.objective.at(climber.point.x)
                continue

            has_budget = climber.iterations < self.maxiter
            edge = reach_edge(climber) if has_budget else None
            if edge is not None:
                boundary |= edge
                climber = self._holding(climber, boundary)
                continue

            information = climber.objective.information(climber.point)
            if has_budget and leave_saddle(climber, information):
                continue

            move = _finish_by_newton(climber, information)
            has_arrived = _is_negligible(move, information)
            # A move along a flat ridge turns the flat direction, which the Hessian must show where the fit ends.
            if not has_arrived or np.linalg.norm(move) > _NOTABLE_MOVE:
                information = None
            if has_arrived:
                break

        if information is None or climber.point.information is not None:
            information = climber.objective.information(climber.point)
        return Optimum(
            objective=climber.objective,
            point=climber.point,
            information=information,
            at_boundary=tuple(boundary),
            idle=tuple(self._idle_names(self.fixed | boundary)),
            converged=bool(climber.decrement < CLOSE and np.isfinite(climber.point.value)),
            iterations=climber.iterations,
            decrement=climber.decrement,
        )

    def _require_defined(self, start: Point) -> None:
        """Refuse a start at which the log-likelihood is not finite."""
        if not np.isfinite(start.value):
            cause = self.likelihood.limitation
            raise InputError(
                f"The likelihood is zero or undefined at the starting values. Check start= and fixed=.{cause}"
            )

    def _idle_names(self, held: Mapping[str, float]) -> list[str]:
        """The parameters that drop out of the likelihood while others are `held` at these values, and are not held."""
        scalars = self.likelihood.layout.scalars
        return [scalar.name for scalar in scalars if scalar.is_idle(held) and scalar.name not in held]

    def _objective(self, held: Mapping[str, float], working: Floats) -> Objective:
        """The log-likelihood as the optimiser sees it, with the parameters named in `held` fixed at those values.

        Any parameter that then drops out of the likelihood is fixed too, at its value in the parameter vector
        `working`.
        """
        layout = self.likelihood.layout
        idle = {name: working[layout.place(name)] for name in self._idle_names(held)}
        return Objective(self.likelihood, Coordinates(layout, {**held, **idle}))

    def _holding(self, climber: Climber, boundary: Mapping[str, float]) -> Climber:
        """A new optimiser that goes on from where `climber` stands, with more parameters fixed.

        `boundary` maps the name of each to the end of its range at which it is held.
        """
        working = _working_values(climber)
        objective = self._objective(self.fixed | dict(boundary), working)
        resumed = Climber(objective, objective.coordinates.of(working), self.maxiter, self._progress)
        resumed.iterations = climber.iterations
        return resumed


def _working_values(climber: Climber) -> Floats:
    """All parameters at the optimiser's current point, with coefficients for the orthogonalised regressors."""
    return climber.objective.coordinates.working(climber.point.x)


def _finish_by_newton(climber: Climber, information: Floats) -> Floats:
    """Run the optimiser to its final tolerance, and give the move that it made, in its own coordinates.

    `information`, minus the Hessian at its current point, replaces its estimate of that matrix.
    """
    start = climber.point.x
    climber.curvature = information.copy()
    climber.climb(_AIM)
    return climber.point.x - start


def _is_negligible(move: Floats, information: Floats) -> bool:
    """Whether the optimiser's last `move` was so small that it has arrived at the maximum.

    The move must be under a hundredth of a standard error. Where the likelihood is flat, standard errors are huge, so
    its plain length must be under about 0.03 too. The move and `information`, minus the Hessian, are in the optimiser's
    coordinates.
    """
    squared_errors = move @ information @ move
    return bool(max(squared_errors, 0.1 * move @ move) < 100 * CLOSE)


def _is_on_slope(point: Point, summit: Climber) -> bool:
    """Whether a `point` lies on the slope of the local maximum at which the optimiser `summit` has ended.

    It must be within three standard errors of that maximum, lie about as far below it as the quadratic approximation
    there predicts, and have a gradient that points towards it.
    """
    if summit.curvature is None or summit.decrement > _EXPLORED:
        return False
    offset = point.x - summit.point.x
    fall = summit.point.value - point.value
    expected_fall = offset @ summit.curvature @ offset / 2
    is_near = expected_fall < _FALL_AT_THREE_ERRORS
    is_as_low = 0.6 * expected_fall < fall < 1.6 * expected_fall
    # On the parabola itself, the slope along the offset is minus twice the fall.
    rises_towards_summit = point.gradient @ offset < -expected_fall
    return bool(is_near and is_as_low and rises_towards_summit)


def _is_same_peak(peak: Peak, other: Peak, mean_weight: float) -> bool:
    """Whether two rough maximisations ended at about the same log-likelihood and parameters.

    `mean_weight`, that of the observations, scales the tolerance for the log-likelihood.
    """
    is_level = abs(peak.value - other.value) < 10 * _EXPLORED * mean_weight
    return is_level and np.allclose(peak.working, other.working, rtol=_SAME_PLACE, atol=_SAME_PLACE)
