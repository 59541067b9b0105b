"""Newton's method where the Hessian is analytic, and BFGS from the outer product of the scores where it is not.

SciPy's optimisers cannot stop on g'H^-1 g, start from a given curvature or pass over undefined points, and they need
several times the evaluations here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from hsd._types import Bools, Floats
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.parameters import Coordinates
from hsd.optimise.progress import Progress

_LONGEST_STEP = 1.0  # in a scalar's link coordinate


@dataclass(frozen=True)
class Point:
    """The log-likelihood over the mean weight, so that no tolerance depends on the scale of the weights."""

    x: Floats
    value: float
    gradient: Floats
    information: Floats | None  # minus the Hessian, if it is analytic


class Objective:
    """A likelihood in free coordinates."""

    def __init__(self, likelihood: Likelihood, coordinates: Coordinates) -> None:
        self.likelihood, self.coordinates = likelihood, coordinates
        self.unit = float(np.mean(likelihood.weights))

    def at(self, x: Floats) -> Point:
        found, coordinates = self.likelihood.evaluate(self.coordinates.working(x)), self.coordinates
        arrays = (found.value, found.gradient, 0.0 if found.hessian is None else found.hessian)
        if not all(np.isfinite(array).all() for array in arrays):
            return Point(x, -np.inf, np.zeros_like(x), None)
        hessian = None if found.hessian is None else coordinates.pull_hessian(x, found.gradient, found.hessian)
        information = None if hessian is None else hessian / -self.unit
        return Point(x, found.value / self.unit, coordinates.pull(x, found.gradient) / self.unit, information)

    def noise(self, point: Point) -> float:
        return 1e-14 * (abs(point.value) + len(self.likelihood.weights)) + self.likelihood.noise / self.unit

    def outer_product(self, x: Floats) -> Floats:
        product = self.likelihood.outer_product(self.coordinates.working(x))
        return self.coordinates.pull(x, self.coordinates.pull(x, product).T) / self.unit

    def information(self, point: Point) -> Floats:
        """Minus the Hessian."""
        if point.information is not None:
            return point.information
        with self.likelihood.differencing():
            return self._differences(self.at(point.x))

    def _differences(self, point: Point) -> Floats:
        coordinates, size = self.coordinates, self.likelihood.difference
        block = self.likelihood.coefficient_hessian(coordinates.working(point.x))
        block = block if block is not None and np.isfinite(block).all() else None
        known = 0 if block is None else coordinates.n_coefficients
        result = np.zeros((coordinates.size, coordinates.size))
        for k in range(known, coordinates.size):
            for step in (size, -size) if point.x[k] + size <= coordinates.upper[k] else (-size,):
                moved = self.at(point.x + step * (np.arange(coordinates.size) == k))
                if np.isfinite(moved.value):
                    result[k] = (point.gradient - moved.gradient) / step
                    break
        if block is not None:
            result[:known, :known] = coordinates.basis.T @ block @ coordinates.basis / -self.unit
            result[:known, known:] = result[known:, :known].T
        return (result + result.T) / 2


class Climber:
    """Climbs an objective within a budget of iterations, and keeps its curvature from one call to the next."""

    def __init__(self, objective: Objective, x: Floats, budget: int, progress: Progress) -> None:
        self.objective, self.budget, self._progress = objective, budget, progress
        self.point = objective.at(x)
        self.curvature: Floats | None = None
        self.iterations = 0
        self.decrement = np.inf
        self._radius = np.inf  # how far the last steps showed an estimated curvature to hold

    def climb(self, tolerance: float, abandon: Callable[[Point], bool] = lambda _: False) -> bool:
        """True once g'H^-1 g is below the tolerance. False if the budget ran out, no step helps, or on `abandon`."""
        fresh, since_restart = self.curvature is None, 0
        while np.isfinite(self.point.value):
            step = self._direction()
            self.decrement = float(step @ self.point.gradient)
            if self.decrement < tolerance:
                return True
            if self.iterations >= self.budget or abandon(self.point):
                return False
            found = self._search(step)
            if found is None and (fresh or self.point.information is not None):
                return False
            since_restart += 1
            if found is not None:
                self._learn(found)
                self.move(found)
            fresh = found is None or since_restart > 30 + 2 * len(step)
            if fresh:  # the updates have gone stale
                self.curvature, since_restart = self.objective.information(self.point), 0
        return False

    def move(self, point: Point) -> None:
        self.point = point
        self.iterations += 1
        self._progress.advance(llf=f"{point.value * self.objective.unit:.4f}")

    def unblocked(self) -> Bools:
        """The coordinates that are not pressed against a limit."""
        x, gradient, coordinates = self.point.x, self.point.gradient, self.objective.coordinates
        return ~(((x <= coordinates.lower) & (gradient <= 0)) | ((x >= coordinates.upper) & (gradient >= 0)))

    def _direction(self) -> Floats:
        if self.point.information is not None:
            self.curvature = self.point.information
        elif self.curvature is None:
            self.curvature = self.objective.outer_product(self.point.x)
            self.curvature += 1e-4 * np.eye(len(self.curvature))  # few distinct patterns make it singular
        x, coordinates = self.point.x, self.objective.coordinates
        if ((coordinates.lower < x) & (x < coordinates.upper)).all():
            step, self.curvature = self._solve(self.curvature, self.point.gradient)
            return step
        free = self.unblocked()
        while True:
            step = np.zeros_like(x)
            block = np.ix_(free, free)
            step[free], self.curvature[block] = self._solve(self.curvature[block], self.point.gradient[free])
            outward = ((x <= coordinates.lower) & (step < 0)) | ((x >= coordinates.upper) & (step > 0))
            if not outward.any():
                return step
            free &= ~outward

    def _solve(self, matrix: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """Newton's step, with negative curvature mirrored; and the matrix to keep."""
        if not len(gradient):
            return gradient, matrix
        factor, step, failed = dposv(matrix, gradient)
        if not failed and factor.diagonal().min() ** 2 > 1e-9:
            return step, matrix
        values, vectors = np.linalg.eigh(matrix)
        values = np.maximum(np.abs(values), max(1e-9, 1e-15 * np.abs(values).max()))
        keep = matrix if self.point.information is not None else (vectors * values) @ vectors.T
        return vectors @ (gradient @ vectors / values), keep

    def _search(self, step: Floats) -> Point | None:
        here, coordinates = self.point, self.objective.coordinates
        k = coordinates.n_coefficients
        reach = 3 + np.linalg.norm(here.x[:k])
        length = 1 / max(1, np.abs(step[k:]).max(initial=0) / _LONGEST_STEP, float(np.linalg.norm(step[:k]) / reach))
        size = float(np.linalg.norm(step))
        if here.information is None:
            length = min(length, self._radius / size)
        for cuts in range(30):
            there = self.objective.at(np.clip(here.x + length * step, coordinates.lower, coordinates.upper))
            gain, promised = there.value - here.value, length * self.decrement
            # Close to the top the gain drowns in the noise of the values, but the slope still tells.
            flatter = gain > -self.objective.noise(here) and abs(there.gradient @ step) < 0.9 * self.decrement
            if gain > 1e-4 * promised or flatter:
                self._radius = max(2 * length * size, 0.1) if cuts else max(self._radius, 2 * length * size)
                return there
            if promised < 1e-3 * self.objective.noise(here):
                break
            length *= float(np.clip(promised / (2 * (promised - gain)), 0.1, 0.5)) if np.isfinite(gain) else 0.4
        return None

    def _learn(self, there: Point) -> None:
        """The BFGS update, damped as by Powell so that the matrix stays positive definite."""
        if there.information is not None or self.curvature is None:
            return
        step, change = there.x - self.point.x, self.point.gradient - there.gradient
        image = self.curvature @ step
        expected, seen = step @ image, step @ change
        if expected <= 0:
            return
        if seen < 0.2 * expected:
            change = image + 0.8 * expected / (expected - seen) * (change - image)
        self.curvature += np.outer(change, change) / (step @ change) - np.outer(image, image) / expected
