"""Two kinds of places where a climb stalls without being at an ordinary maximum: a boundary, and a saddle."""

import numpy as np

from hsd._types import Floats
from hsd.optimise.climb import Climber
from hsd.optimise.links import Link
from hsd.optimise.objective import Point

#: Below this g'H^-1 g, a climb is near enough the top to take the Hessian, and has converged if noise allows no more.
CLOSE = 1e-6

#: A boundary that loses less log-likelihood than this is the estimate.
_SAME_VALUE = 1e-6
#: How far inside a fold, in its link's coordinate, the likelihood is tried for a rise.
_INSIDE_FOLD = 0.05
#: A link's value this near to the edge of its range is that edge, but for rounding.
_ROUNDING = 1e-9
#: An eigenvalue of the information that is negative by this share of the largest marks a saddle.
_SADDLE = 1e-6
#: The steps that are tried along a saddle's rising direction, in order.
_STEPS_OFF_SADDLE = (0.3, -0.3, 0.03, -0.03)


def reach_edge(climber: Climber) -> dict[str, float] | None:
    """If the optimiser `climber` is drifting to an end of some parameter's range, try to move it onto that end.

    An example is a standard deviation that tends to 0. There are three results:

        {name: value}  The likelihood is no lower on the edge. The climber is now there: hold the parameter at `value`.
        {}             The likelihood is higher just inside the edge. The climber has moved there, and should go on.
        None           Nothing moved.
    """
    objective = climber.objective
    coordinates = objective.coordinates
    here = climber.point
    margin = _SAME_VALUE + objective.noise(here)
    for coordinate, scalar in enumerate(coordinates.scalars, coordinates.n_coefficients):  # all but coefficients
        edge = scalar.link.nearby_edge(here.x[coordinate])
        if edge is None:
            continue
        is_on_edge = edge == here.x[coordinate]
        # An edge is a bound on x, or else a fold: an x at which the parameter turns back, as |sinh x| does at 0.
        is_fold = edge not in scalar.link.limits
        if is_fold:
            inside = _moved(climber, coordinate, edge + _INSIDE_FOLD)
            if inside.value > here.value + margin:
                climber.move(inside)
                return {}
        elif not is_on_edge and _has_settled(climber, coordinate):
            continue  # the far end of a range can be costly to evaluate

        on_edge = here if is_on_edge else _moved(climber, coordinate, edge)
        if on_edge.value >= here.value - margin:
            climber.point = on_edge
            return {scalar.name: _value_on_edge(scalar.link, edge)}
    return None


def leave_saddle(climber: Climber, information: Floats) -> bool:
    """If the optimiser `climber` stands on a saddle of the log-likelihood, step off it uphill. Say whether it moved.

    `information` is minus the Hessian at its point, in its coordinates. A negative eigenvalue marks a saddle.
    """
    eigenvalues, axes = np.linalg.eigh(information)
    if not len(eigenvalues) or eigenvalues[0] > -_SADDLE * abs(eigenvalues[-1]):
        return False
    objective = climber.objective
    here = climber.point
    rising_direction = axes[:, 0]
    for length in _STEPS_OFF_SADDLE:
        there = objective.within_limits(here.x + length * rising_direction)
        if there.value > here.value + _SAME_VALUE + objective.noise(here):
            climber.curvature = information.copy()
            climber.move(there)
            return True
    return False


def _moved(climber: Climber, coordinate: int, value: float) -> Point:
    """The log-likelihood and its derivatives at the optimiser's point, with entry `coordinate` set to `value`."""
    x = climber.point.x.copy()
    x[coordinate] = value
    return climber.objective.at(x)


def _has_settled(climber: Climber, coordinate: int) -> bool:
    """Whether the optimiser has converged with a standard error below 1 for entry `coordinate` of x.

    A parameter that is drifting to the end of its range has a huge standard error instead. Any others that are pressed
    on their bounds count as held there.
    """
    if climber.curvature is None or climber.decrement > CLOSE:
        return False
    is_free = climber.unblocked()
    if not is_free[coordinate]:
        return False
    eigenvalues, axes = np.linalg.eigh(climber.curvature[np.ix_(is_free, is_free)])
    if not eigenvalues[0] > 0:
        return False
    place_among_free = np.count_nonzero(is_free[:coordinate])
    variance = np.sum(axes[place_among_free] ** 2 / eigenvalues)
    return bool(variance < 1)


def _value_on_edge(link: Link, x: float) -> float:
    """The value that `link` gives a parameter at `x`, an optimiser's coordinate at which the parameter's range ends.

    A value within rounding of an end that the range includes, such as 0 for a standard deviation, is made exact.
    """
    value = link.forward(x).value
    for edge in link.edges:
        if abs(edge - value) < _ROUNDING:
            return edge
    return value
