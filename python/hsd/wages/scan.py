"""A scan over rho for other maxima of the selection likelihood.

At a given rho that likelihood is concave in (b / sigma, 1 / sigma, g) (Olsen 1982). So it has one maximum there, and
every local maximum of the whole is a peak of the profile over rho.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from hsd._types import Floats
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.search import Optimum, Search
from hsd.optimise.survey import Survey

# Fisher's z of rho, up to 0.99999. Within _NEAR of the top, where hills can be low and close, the steps are _FINE.
_STEPS = np.array([0.2, 0.6, 1.0, 1.45, 2.0, 2.7, 3.6, 4.7, 6.0])
_GRID = np.concatenate([-_STEPS[::-1], _STEPS])
_NEAR, _FINE = 10.0, 0.08
_HIGHER = 1e-3  # in log-likelihood, with weights of mean 1
_RIPPLE = 0.5  # a dip that stays within one standard error of the root
_ROUGH = 1e-2  # g'H^-1 g at which a point of the profile is good enough; far down, this share of its depth


def climb_at(
    likelihood: Likelihood, fixed: Mapping[str, float], rho: float, start: Floats, tolerance: float = _ROUGH
) -> tuple[float, Floats]:
    """The profile at rho, and the working values there."""
    return Search(likelihood, {**fixed, "rho": rho}).explore(start, tolerance)


def scanned(search: Search, found: Optimum, rough: Likelihood, reach: float) -> Survey:
    """`found` and the other maxima, from the profile of `rough`, which may use fewer rows.

    A root next to a consistent estimate keeps its place: in small samples rho = 1 or -1 is often a little higher, and
    further from the truth. But a mere ripple on the way up to the boundary gives way, as does a boundary itself.
    """
    unit, optima, distant, best, gives_way = found.objective.unit, [found], [], found, False
    for side in (-1, 1):
        for peak, depth, dip in _peaks(rough, search.fixed, found.working, side):
            if depth > reach * unit:
                distant.append(peak)
                continue
            optima.append(other := search.run(peak))
            if other.value > best.value + _HIGHER * unit:
                best, gives_way = other, bool(other.at_boundary) and dip < _RIPPLE * unit
    chosen = best if gives_way or found.at_boundary else found
    return Survey([chosen, *(other for other in optima if other is not chosen)], distant)


def _peaks(
    likelihood: Likelihood, fixed: Mapping[str, float], start: Floats, side: int
) -> Iterator[tuple[Floats, float, float]]:
    """The profile's peaks between `start` and rho = `side`, with the least that each is lower and the dip before it."""
    values, points = zip(*_walk(likelihood, fixed, start, side), strict=True)
    # The profile can be higher between the points of the grid, and on all rows than on some.
    doubt = 5 * likelihood.weights.mean() + 0.02 * likelihood.weights.sum()
    for k in range(1, len(values)):
        around = values[k - 1 : k + 2]
        if values[k] == max(around):
            highest = values[k] + 4 * (values[k] - min(around)) + doubt
            yield points[k], values[0] - highest, values[0] - min(values[:k])


def _walk(
    likelihood: Likelihood, fixed: Mapping[str, float], start: Floats, side: int
) -> Iterator[tuple[float, Floats]]:
    top, here = climb_at(likelihood, fixed, start[-1], start)
    yield top, here
    value, unit, trend = top, likelihood.weights.mean(), np.zeros(len(start))
    z = side * np.arctanh(start[-1])
    while z < _STEPS[-1] - _FINE:
        is_near = abs(top - value) < _NEAR * unit
        z = min(z + _FINE * max(1, z**2), _STEPS[-1]) if is_near else _GRID[z + _FINE < _GRID][0]
        rho = side * np.tanh(z)
        # The path is smooth in the angle of rho right up to the boundary, so its last step predicts the next.
        angle = np.arcsin(rho) - np.arcsin(here[-1])
        guess = here + angle * trend
        guess[-2] = max(guess[-2], here[-2] / 2)  # sigma
        value, there = climb_at(likelihood, fixed, rho, guess, _ROUGH * max(0.1, (top - value) / unit))
        here, trend = there, (there - here) / angle
        yield value, here
