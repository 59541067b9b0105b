"""A likelihood as the optimiser sees it: a function of the free coordinates, with weights scaled to a mean of 1."""

from dataclasses import dataclass

import numpy as np

from hsd._types import Floats
from hsd.optimise.coordinates import Coordinates
from hsd.optimise.likelihood import Evaluation, Likelihood

#: The relative error that rounding leaves in a sum of log probabilities.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Point:
    """The free coordinates `x`, with the log-likelihood there and its derivatives by them.

    All are divided by the mean weight, so that no tolerance depends on the scale of the weights.
    """

    x: Floats
    #: Minus infinity where the likelihood is undefined.
    value: float
    gradient: Floats
    #: Minus the Hessian, if the likelihood gives that analytically.
    information: Floats | None


class Objective:
    """A likelihood as a function of the free coordinates. `mean_weight` is the mean weight, by which it is divided."""

    def __init__(self, likelihood: Likelihood, coordinates: Coordinates) -> None:
        """The `likelihood` as a function of the optimiser's `coordinates`, divided by the people's mean weight."""
        self.likelihood = likelihood
        self.coordinates = coordinates
        self.mean_weight = float(np.mean(likelihood.weights))

    def at(self, x: Floats) -> Point:
        """The log-likelihood and its derivatives at the optimiser's coordinates `x`, all divided by the mean weight.

        If any of them is not finite, the value is -inf.
        """
        coordinates = self.coordinates
        evaluation = self.likelihood.evaluate(coordinates.working(x))
        if not _is_finite(evaluation):
            return Point(x, -np.inf, np.zeros_like(x), None)
        information = None
        if evaluation.hessian is not None:
            hessian = coordinates.pull_hessian(x, evaluation.gradient, evaluation.hessian)
            information = hessian / -self.mean_weight
        gradient = coordinates.pull(x, evaluation.gradient)
        return Point(x, evaluation.value / self.mean_weight, gradient / self.mean_weight, information)

    def within_limits(self, x: Floats) -> Point:
        """The log-likelihood and its derivatives at the optimiser's coordinates `x`, once clipped to their bounds."""
        return self.at(np.clip(x, self.coordinates.lower, self.coordinates.upper))

    def noise(self, point: Point) -> float:
        """How far the log-likelihood, over the mean weight, may jitter near a point, from rounding and integration."""
        rounding = _ROUNDING * (abs(point.value) + len(self.likelihood.weights))
        return rounding + self.likelihood.noise / self.mean_weight

    def outer_product(self, x: Floats) -> Floats:
        """The weighted sum of the outer products of people's scores (the BHHH matrix), over the mean weight.

        The scores are by the optimiser's coordinates, at `x`.
        """
        coordinates = self.coordinates
        by_working = self.likelihood.outer_product(coordinates.working(x))
        half_way = coordinates.pull(x, by_working)
        return coordinates.pull(x, half_way.T) / self.mean_weight

    def information(self, point: Point) -> Floats:
        """Minus the log-likelihood's Hessian at a point, by the optimiser's coordinates and over the mean weight.

        It is the analytic one if there is one, and otherwise comes from finite differences.
        """
        if point.information is not None:
            return point.information
        with self.likelihood.differencing():
            # The integration is rougher here, so the gradient at the point itself must be found again.
            return self._information_by_differences(self.at(point.x))

    def _information_by_differences(self, point: Point) -> Floats:
        """Minus the Hessian at a point, by the optimiser's coordinates, from finite differences of the gradient.

        If the likelihood can give the block for the regression coefficients itself, that block is not differenced.
        """
        coordinates = self.coordinates
        block = self.likelihood.coefficient_hessian(coordinates.working(point.x))
        if block is not None and not np.isfinite(block).all():
            block = None
        known = 0 if block is None else coordinates.n_coefficients

        information = np.zeros((coordinates.size, coordinates.size))
        for coordinate in range(known, coordinates.size):
            information[coordinate] = self._fall_of_gradient(point, coordinate)
        if block is not None:
            basis = coordinates.basis
            information[:known, :known] = basis.T @ block @ basis / -self.mean_weight
            information[:known, known:] = information[known:, :known].T
        return (information + information.T) / 2

    def _fall_of_gradient(self, point: Point, coordinate: int) -> Floats | float:
        """Row number `coordinate` of minus the Hessian at a point, from a forward difference of the gradient.

        It steps back instead if a step forward passes a bound or makes the likelihood undefined, and is 0 if that fails
        too.
        """
        size = self.likelihood.difference
        has_room = point.x[coordinate] + size <= self.coordinates.upper[coordinate]
        steps = [size, -size] if has_room else [-size]
        for step in steps:
            x = point.x.copy()
            x[coordinate] += step
            moved = self.at(x)
            if np.isfinite(moved.value):
                return (point.gradient - moved.gradient) / step
        return 0.0


def _is_finite(evaluation: Evaluation) -> bool:
    """Whether a log-likelihood and all the derivatives that came with it are finite."""
    if not (np.isfinite(evaluation.value) and np.isfinite(evaluation.gradient).all()):
        return False
    return evaluation.hessian is None or bool(np.isfinite(evaluation.hessian).all())
