"""Newton's method where the Hessian is analytic, and BFGS from the outer product of the scores where it is not.

SciPy's optimisers cannot stop on g'H^-1 g, start from a given curvature or pass over undefined points, and they need
several times the evaluations here. With g the gradient and H the information, g'H^-1 g is called the *decrement*: it
is the squared distance from the top in standard errors.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from hsd._types import Bools, Floats
from hsd.optimise.objective import Objective, Point
from hsd.optimise.progress import Progress

#: One step moves a scalar's link coordinate by no more than this.
_LONGEST_SCALAR_STEP = 1.0
#: It moves the working coefficients by no more than their length plus this.
_COEFFICIENT_REACH = 3
#: After so many steps, and two more for each coordinate, BFGS starts again from the true information.
_STEPS_UNTIL_STALE = 30
#: Added to the diagonal of the outer product of the scores, which few distinct patterns make singular.
_RIDGE = 1e-4
#: No eigenvalue of the curvature counts as less than this, nor as less than this share of the largest.
_LEAST_CURVATURE = 1e-9
_LEAST_CURVATURE_SHARE = 1e-15

#: A line search shortens its step so many times at most.
_MOST_CUTS = 30
#: A step is taken if it gains this share of what the slope promises (Armijo's condition),
_SUFFICIENT_GAIN = 1e-4
#: or if it loses no more than noise and leaves this share of the slope or less (Wolfe's).
_FLATTER_SLOPE = 0.9
#: A line search gives up once its step promises less than this share of the noise.
_HOPELESS_GAIN = 1e-3
#: A cut leaves between these shares of a step, or the third where the likelihood was undefined.
_SHORTEST_CUT = 0.1
_LONGEST_CUT = 0.5
_CUT_IF_UNDEFINED = 0.4
#: The radius within which an estimated curvature is trusted does not shrink below this.
_LEAST_RADIUS = 0.1


class _NewtonStep(NamedTuple):
    """The solution of curvature @ step = gradient, and the curvature to carry on with."""

    step: Floats
    curvature: Floats


class Climber:
    """Climbs an objective within a budget of iterations, and keeps its curvature from one call to the next."""

    def __init__(self, objective: Objective, x: Floats, budget: int, progress: Progress) -> None:
        """Start a maximisation of the log-likelihood `objective` at `x`, in the optimiser's coordinates.

        `budget` is the most iterations that it may take in all. Each one advances the `progress` bar.
        """
        self.objective = objective
        self.budget = budget
        self.point = objective.at(x)
        #: The information at `point`, or the current estimate of it.
        self.curvature: Floats | None = None
        self.iterations = 0
        #: g'H^-1 g, for the gradient g and the `curvature` H, at the point from which the last step was planned.
        self.decrement = np.inf
        self._progress = progress
        #: The trust radius: the longest step to try while the curvature is only a BFGS estimate.
        self._radius = np.inf

    def climb(self, tolerance: float, abandon: Callable[[Point], bool] | None = None) -> bool:
        """Take Newton or BFGS steps up the log-likelihood, and say whether they converged.

        They have once g'H^-1 g, for the gradient g and the information H, is below `tolerance`: that is the squared
        distance from the top in standard errors. They stop short if the iterations run out, if no step helps, or at a
        point for which `abandon` is true.
        """
        is_curvature_fresh = self.curvature is None
        steps_since_restart = 0
        while np.isfinite(self.point.value):
            step = self._direction()
            self.decrement = float(step @ self.point.gradient)
            if self.decrement < tolerance:
                return True
            if self.iterations >= self.budget:
                return False
            if abandon is not None and abandon(self.point):
                return False

            higher = self._search_along(step)
            if higher is not None:
                self._update_curvature(higher)
                self.move(higher)
            elif is_curvature_fresh or self.point.information is not None:
                return False  # a better curvature is not to be had

            steps_since_restart += 1
            is_stale = steps_since_restart > _STEPS_UNTIL_STALE + 2 * len(step)
            is_curvature_fresh = higher is None or is_stale
            if is_curvature_fresh:
                self.curvature = self.objective.information(self.point)
                steps_since_restart = 0
        return False

    def forecast(self) -> tuple[float, Floats]:
        """The value and the coordinates that one more Newton step promises, without evaluating the likelihood there.

        It is for a climb that has converged.
        """
        step = self._direction()
        coordinates = self.objective.coordinates
        x = np.clip(self.point.x + step, coordinates.lower, coordinates.upper)
        return self.point.value + float(step @ self.point.gradient) / 2, x

    def move(self, point: Point) -> None:
        """Make `point` the optimiser's current point, count one iteration, and show its log-likelihood on the bar."""
        self.point = point
        self.iterations += 1
        self._progress.advance(llf=f"{point.value * self.objective.mean_weight:.4f}")

    def unblocked(self) -> Bools:
        """A mask of the optimiser's coordinates that can move uphill: all but those the gradient presses on a bound."""
        x = self.point.x
        gradient = self.point.gradient
        coordinates = self.objective.coordinates
        is_pressed_down = (x <= coordinates.lower) & (gradient <= 0)
        is_pressed_up = (x >= coordinates.upper) & (gradient >= 0)
        return ~(is_pressed_down | is_pressed_up)

    def _direction(self) -> Floats:
        """Newton's step from the current point. A coordinate on a bound stays put if the step would push it outside.

        It also sets `curvature`: to minus the analytic Hessian if there is one, and otherwise, on the first call, to
        the outer product of the scores.
        """
        if self.point.information is not None:
            self.curvature = self.point.information
        elif self.curvature is None:
            self.curvature = self.objective.outer_product(self.point.x)
            self.curvature += _RIDGE * np.eye(len(self.curvature))

        x = self.point.x
        gradient = self.point.gradient
        lower = self.objective.coordinates.lower
        upper = self.objective.coordinates.upper
        if ((lower < x) & (x < upper)).all():
            step, self.curvature = self._newton_step(self.curvature, gradient)
            return step

        is_free = self.unblocked()
        while True:
            step = np.zeros_like(x)
            block = np.ix_(is_free, is_free)
            step[is_free], self.curvature[block] = self._newton_step(self.curvature[block], gradient[is_free])
            leaves_below = (x <= lower) & (step < 0)
            leaves_above = (x >= upper) & (step > 0)
            leaves = leaves_below | leaves_above
            if not leaves.any():
                return step
            is_free &= ~leaves

    def _newton_step(self, curvature: Floats, gradient: Floats) -> _NewtonStep:
        """The step that solves `curvature` @ step = `gradient`, and the curvature (minus the Hessian) to go on with.

        Negative eigenvalues are mirrored and tiny ones raised, so that the step leads uphill. A BFGS estimate of the
        curvature is returned in that mended form, and an analytic one as it is.
        """
        if not len(gradient):
            return _NewtonStep(gradient, curvature)
        cholesky, step, failed = dposv(curvature, gradient)
        if not failed and cholesky.diagonal().min() ** 2 > _LEAST_CURVATURE:
            return _NewtonStep(step, curvature)

        eigenvalues, axes = np.linalg.eigh(curvature)
        sizes = np.abs(eigenvalues)
        floor = max(_LEAST_CURVATURE, _LEAST_CURVATURE_SHARE * sizes.max())
        sizes = np.maximum(sizes, floor)
        if self.point.information is None:
            curvature = (axes * sizes) @ axes.T
        return _NewtonStep(axes @ (gradient @ axes / sizes), curvature)

    def _search_along(self, step: Floats) -> Point | None:
        """A backtracking line search: a point of higher log-likelihood along `step` from the current one, or None.

        It also updates the radius within which a BFGS estimate of the curvature is trusted.
        """
        here = self.point
        noise = self.objective.noise(here)
        size = float(np.linalg.norm(step))
        share = self._first_share(step)
        if here.information is None:
            share = min(share, self._radius / size)

        for cuts in range(_MOST_CUTS):
            there = self.objective.within_limits(here.x + share * step)
            gain = there.value - here.value
            promised = share * self.decrement
            # Close to the top the gain drowns in the noise of the values, but the slope still tells.
            is_flatter = gain > -noise and abs(there.gradient @ step) < _FLATTER_SLOPE * self.decrement
            if gain > _SUFFICIENT_GAIN * promised or is_flatter:
                least_radius = _LEAST_RADIUS if cuts else self._radius
                self._radius = max(2 * share * size, least_radius)
                return there
            if promised < _HOPELESS_GAIN * noise:
                break
            share *= _cut(promised, gain)
        return None

    def _first_share(self, step: Floats) -> float:
        """The fraction of a `step` that the line search tries first: 1, unless that moves the parameters too far.

        The vector of regression coefficients may move by its own length plus `_COEFFICIENT_REACH`. Each other
        coordinate, such as that of a correlation, may move by `_LONGEST_SCALAR_STEP`.
        """
        count = self.objective.coordinates.n_coefficients
        reach = _COEFFICIENT_REACH + np.linalg.norm(self.point.x[:count])
        coefficient_excess = float(np.linalg.norm(step[:count]) / reach)
        scalar_excess = np.abs(step[count:]).max(initial=0) / _LONGEST_SCALAR_STEP
        return 1 / max(1, scalar_excess, coefficient_excess)

    def _update_curvature(self, there: Point) -> None:
        """Update B, the BFGS estimate of minus the Hessian, for the step s from the current point to `there`.

        With y the fall of the gradient, the update is B + y y' / s'y - B s s'B / s'B s. If s'y is below 0.2 s'B s,
        Powell's damping first moves y towards B s until it is that much, so that B stays positive definite. Nothing is
        done if the Hessian is analytic.
        """
        if there.information is not None or self.curvature is None:
            return
        s = there.x - self.point.x
        y = self.point.gradient - there.gradient
        expected_y = self.curvature @ s
        expected_bend = s @ expected_y
        seen_bend = s @ y
        if expected_bend <= 0:
            return
        if seen_bend < 0.2 * expected_bend:
            damping = 0.8 * expected_bend / (expected_bend - seen_bend)
            y = expected_y + damping * (y - expected_y)
        added = np.outer(y, y) / (s @ y)
        removed = np.outer(expected_y, expected_y) / expected_bend
        self.curvature += added - removed


def _cut(promised: float, gain: float) -> float:
    """The share of a failed step that a line search should try next.

    `promised` is the rise in log-likelihood that the initial slope predicted for the step, and `gain` the actual rise.
    The share is where the parabola that fits both has its top, within bounds.
    """
    if not np.isfinite(gain):
        return _CUT_IF_UNDEFINED
    top = promised / (2 * (promised - gain))
    return float(np.clip(top, _SHORTEST_CUT, _LONGEST_CUT))
