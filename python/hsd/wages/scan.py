"""A scan over rho for other maxima of the selection likelihood.

At a given rho that likelihood is concave in (b / sigma, 1 / sigma, g) (Olsen 1982). So it has one maximum there, and
every local maximum of the whole is a peak of the profile over rho.

The scan steps in Fisher's z = arctanh(rho). The constants that are log-likelihoods are for weights of mean 1.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hsd._types import Floats
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.search import Optimum, Reached, Search
from hsd.optimise.survey import Survey

#: The values of z that the scan visits where the profile is far from its start. The last is rho = 0.99999.
_POSITIVE_GRID = np.array([0.2, 0.6, 1.0, 1.45, 2.0, 2.7, 3.6, 4.7, 6.0])
_GRID = np.concatenate([-_POSITIVE_GRID[::-1], _POSITIVE_GRID])
_LAST_Z = _POSITIVE_GRID[-1]
#: Within this of the starting log-likelihood, hills can be low and close together, so the scan takes fine steps.
_NEAR = 10.0
#: The length of a fine step in z. Beyond |z| = 1 it grows as z^2.
_FINE_STEP = 0.08

#: A maximum is higher than another if its log-likelihood is larger by this.
_HIGHER = 1e-3
#: A dip shallower than this stays within one standard error of the first maximum.
_RIPPLE = 0.5

#: The g'H^-1 g at which a point of the profile is good enough. Along the scan it is multiplied by the point's depth.
_ROUGH = 1e-2
#: Points that are less deep than this, or higher than the start, have the tolerance of this depth.
_LEAST_DEPTH = 0.1

# The profile can be higher between the points of the scan than at them, and higher on all rows than on some.
#: A peak may rise above its highest point by so many times the fall from that point to its lower neighbour.
_RISE_PER_FALL = 4
#: It may be higher still by this much, and by this much for each row.
_DOUBT = 5
_DOUBT_PER_ROW = 0.02


class _Peak(NamedTuple):
    """A point of the profile that is at least as high as its neighbours."""

    working: Floats
    #: The least by which the maximum near it lies below the start of the scan. It is negative if that may be higher.
    least_depth: float
    #: How far the profile falls below the start of the scan on the way to it.
    dip: float


def climb_at(
    likelihood: Likelihood, fixed: Mapping[str, float], rho: float, start: Floats, tolerance: float = _ROUGH
) -> Reached:
    """Maximise a selection likelihood roughly at a given `rho`, and give the log-likelihood and parameters reached.

    The parameters in `fixed` are held too. `start` and the result hold all parameters, with coefficients for the
    orthogonalised regressors. The climb stops once g'H^-1 g, of its gradient and Hessian, is below `tolerance`.
    """
    return Search(likelihood, {**fixed, "rho": rho}).explore(start, tolerance)


def scanned(search: Search, first: Optimum, rough: Likelihood, reach: float) -> Survey:
    """Search a selection likelihood for other maxima than `first`, by a scan over rho, and choose which to report.

    `first` is the maximum next to a consistent estimate. The scan profiles the `rough` likelihood, which may use fewer
    rows than the `search`. A peak of the profile is climbed in full if its log-likelihood may be within `reach` of the
    first maximum's. The result lists those maxima, the chosen one first, and the other peaks as distant points.

    As a rule `first` is chosen: in small samples rho = 1 or -1 is often a little higher, and further from the truth.
    The highest maximum is chosen instead if `first` is itself at rho = 1 or -1, or if the highest is there and only a
    shallow dip lies between the two.
    """
    mean_weight = first.objective.mean_weight
    optima = [first]
    distant = []
    highest = first
    first_is_ripple = False
    for side in (-1, 1):
        for peak in _peaks(rough, search.fixed, first.working, side):
            if peak.least_depth > reach * mean_weight:
                distant.append(peak.working)
                continue
            optimum = search.run(peak.working)
            optima.append(optimum)
            if optimum.value > highest.value + _HIGHER * mean_weight:
                highest = optimum
                first_is_ripple = bool(optimum.at_boundary) and peak.dip < _RIPPLE * mean_weight

    chosen = highest if first_is_ripple or first.at_boundary else first
    others = [optimum for optimum in optima if optimum is not chosen]
    return Survey([chosen, *others], distant)


def _peaks(likelihood: Likelihood, fixed: Mapping[str, float], start: Floats, side: int) -> list[_Peak]:
    """The local maxima of the profile likelihood over rho, from the rho of `start` to `side`, which is 1 or -1.

    `start` is the vector of all parameters, and those in `fixed` are held. Each peak has its vector of parameters and
    two distances below the log-likelihood at the start. `least_depth` is that of the peak's true maximum, on the most
    hopeful reading of the rough profile. `dip` is that of the lowest point between the start and the peak.
    """
    profile = _profile(likelihood, fixed, start, side)
    values = [point.value for point in profile]
    start_value = values[0]
    # The profile is rough, and may use only some rows, so a maximum may be this much higher than it shows.
    doubt = _DOUBT * likelihood.weights.mean() + _DOUBT_PER_ROW * likelihood.weights.sum()

    peaks = []
    for step, point in enumerate(profile[1:], start=1):
        neighbourhood = values[step - 1 : step + 2]
        if point.value == max(neighbourhood):
            fall = point.value - min(neighbourhood)
            highest_possible = point.value + _RISE_PER_FALL * fall + doubt
            dip = start_value - min(values[:step])
            peaks.append(_Peak(point.working, start_value - highest_possible, dip))
    return peaks


def _profile(likelihood: Likelihood, fixed: Mapping[str, float], start: Floats, side: int) -> list[Reached]:
    """Points of the profile likelihood over rho, from the rho of `start` almost to `side`, which is 1 or -1.

    `start` is the vector of all parameters, and those in `fixed` are held. Each point has the highest log-likelihood at
    its rho, and the vector that gives it.
    """
    rho_place = likelihood.layout.place("rho")
    sigma_place = likelihood.layout.place("sigma")
    mean_weight = likelihood.weights.mean()

    first = climb_at(likelihood, fixed, start[rho_place], start)
    profile = [first]
    # The steps are in Fisher's z = arctanh(rho), with the sign that makes it rise towards the boundary.
    z = side * np.arctanh(start[rho_place])
    change_per_angle = np.zeros(len(start))
    while z < _LAST_Z - _FINE_STEP:
        previous = profile[-1]
        depth = first.value - previous.value
        z = _next_z(z, is_near=abs(depth) < _NEAR * mean_weight)
        rho = side * np.tanh(z)

        # The path is smooth in the angle arcsin(rho) right up to the boundary, so its last step predicts the next.
        angle = np.arcsin(rho) - np.arcsin(previous.working[rho_place])
        guess = previous.working + angle * change_per_angle
        # Sigma must stay positive, so the prediction may at most halve it.
        guess[sigma_place] = max(guess[sigma_place], previous.working[sigma_place] / 2)

        tolerance = _ROUGH * max(_LEAST_DEPTH, depth / mean_weight)
        point = climb_at(likelihood, fixed, rho, guess, tolerance)
        change_per_angle = (point.working - previous.working) / angle
        profile.append(point)
    return profile


def _next_z(z: float, is_near: bool) -> float:
    """The value of z = arctanh(rho) that a scan of the profile likelihood visits after `z`, on its way up.

    It is a fine step on if the log-likelihood `is_near` that of the scan's start, or else the next of a coarse grid.
    """
    if is_near:
        step = _FINE_STEP * max(1, z**2)
        return min(z + step, _LAST_Z)
    ahead = _GRID[z + _FINE_STEP < _GRID]
    return ahead[0]
