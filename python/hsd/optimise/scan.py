"""A scan over a correlation rho, for other maxima of a likelihood of two equations.

At a given rho the selection likelihood is concave in (b / sigma, 1 / sigma, g) (Olsen 1982). So is that of any two
probits, ordered probits or Tobits without person effects, whose rows are integrals of a log-concave density over convex
sets. So it has one maximum there, and every local maximum of the whole is a peak of the profile over rho.

The scan steps in Fisher's z = arctanh(rho). The constants that are log-likelihoods are for weights of mean 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsd._types import Floats
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.links import Positive
from hsd.optimise.search import MAX_ITERATIONS, Optimum, Reached, Search
from hsd.optimise.survey import Survey

#: The values of z that the scan visits where the profile is far from its start. The last is rho = 0.99999.
_POSITIVE_GRID = np.array([0.2, 0.6, 1.0, 1.45, 2.0, 2.7, 3.6, 4.7, 6.0])
_GRID = np.concatenate([-_POSITIVE_GRID[::-1], _POSITIVE_GRID])
_LAST_Z = float(_POSITIVE_GRID[-1])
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

#: A scan may end on a plateau only if that lies so far below its start.
_LEAST_PLATEAU_DEPTH = 1.0


class ProfilePeak(NamedTuple):
    """A point of the profile that is at least as high as its neighbours."""

    working: Floats
    #: The least by which the maximum near it lies below the start of the scan. It is negative if that may be higher.
    least_depth: float
    #: How far the profile falls below the start of the scan on the way to it.
    dip: float
    #: Whether it is only a bump on a plateau, and no higher than the start of the scan.
    is_bump: bool


@dataclass(frozen=True)
class Scan:
    """A profile of a `likelihood` over the correlation `name`, while the parameters in `fixed` are held.

    Its points hold all parameters, with coefficients for the orthogonalised regressors.
    """

    likelihood: Likelihood
    fixed: Mapping[str, float]
    name: str = "rho"
    #: What climbs at each value of the correlation, and for how long.
    search_class: type[Search] = Search
    maxiter: int = MAX_ITERATIONS
    #: Within this of its start the scan takes fine steps. Elsewhere it keeps to a coarse grid.
    near_depth: float = _NEAR
    #: The scan ends at this z, or once the profile has fallen by `hopeless_depth` below its start.
    last_z: float = _LAST_Z
    hopeless_depth: float = math.inf
    #: If the likelihood has only some of the rows, the hill of the start may have its top so far off, in z.
    blur: float = 0.0
    #: A dip shallower than this does not make a maximum of its own.
    ripple: float = _RIPPLE
    #: Where the profile changes by less than this it is on a plateau: the correlation has ceased to matter there.
    flatness: float = 0.0
    #: If the likelihood is nearly quadratic in the other parameters: the g'H^-1 g below which a Newton step is trusted.
    trusted: float = 0.0

    def climb_at(self, rho: float, start: Floats, tolerance: float = _ROUGH) -> Reached:
        """Maximise roughly from `start` with the correlation held at `rho`, until g'H^-1 g is below `tolerance`."""
        search = self.search_class(self.likelihood, {**self.fixed, self.name: rho}, self.maxiter)
        if self.trusted:
            return search.glance(start, max(tolerance, self.trusted))
        return search.explore(start, tolerance)

    def peaks(self, start: Floats) -> list[ProfilePeak]:
        """The local maxima of the profile on both sides of `start`, which is a maximum of the likelihood."""
        largest_rho = math.tanh(self.last_z)
        first = self.climb_at(np.clip(self._rho_at(start), -largest_rho, largest_rho), start)
        peaks = []
        for side in (-1, 1):
            peaks += self._peaks_of(self._profile(first, side))
        return peaks

    def _rho_at(self, working: Floats) -> float:
        """The correlation among all parameters, `working`."""
        return working[self.likelihood.layout.place(self.name)]

    def _peaks_of(self, profile: list[Reached]) -> list[ProfilePeak]:
        """The points of a `profile`, but its first, that are at least as high as their neighbours."""
        values = [point.value for point in profile]
        start_value = values[0]
        start_z = np.arctanh(self._rho_at(profile[0].working))
        # The profile is rough, and may use only some rows, so a maximum may be this much higher than it shows.
        weights = self.likelihood.weights
        doubt = _DOUBT * weights.mean() + _DOUBT_PER_ROW * weights.sum()

        peaks = []
        for step, point in enumerate(profile[1:], start=1):
            neighbourhood = values[step - 1 : step + 2]
            if point.value < max(neighbourhood):
                continue
            dip = start_value - min(values[:step])
            distance = abs(np.arctanh(self._rho_at(point.working)) - start_z)
            if dip == 0 and distance < self.blur:
                continue
            fall = point.value - min(neighbourhood)
            highest_possible = point.value + _RISE_PER_FALL * fall + doubt
            rise = point.value - min(values[: step + 1])
            is_bump = rise < self.flatness * weights.mean() and point.value <= start_value
            peaks.append(ProfilePeak(point.working, start_value - highest_possible, dip, is_bump))
        return peaks

    def _profile(self, first: Reached, side: int) -> list[Reached]:
        """Points of the profile, from the `first` towards a correlation of `side`, which is 1 or -1."""
        mean_weight = self.likelihood.weights.mean()
        profile = [first]
        # The steps are in Fisher's z = arctanh(rho), with the sign that makes it rise towards the boundary.
        z = side * np.arctanh(self._rho_at(first.working))
        change_per_angle = np.zeros(len(first.working))
        while z < self.last_z - _FINE_STEP:
            previous = profile[-1]
            depth = (first.value - previous.value) / mean_weight
            if depth > self.hopeless_depth:
                break
            if depth > _LEAST_PLATEAU_DEPTH and self._ends_on_plateau(profile):
                break
            z = self._next_z(z, is_near=abs(depth) < self.near_depth)
            rho = side * np.tanh(z)

            # The path is smooth in the angle arcsin(rho) right up to the boundary, so its last step predicts the next.
            angle = np.arcsin(rho) - np.arcsin(self._rho_at(previous.working))
            tolerance = _ROUGH * max(_LEAST_DEPTH, depth)
            point = self.climb_at(rho, self._moved(previous.working, angle * change_per_angle), tolerance)
            if not np.isfinite(point.value):  # the prediction may have put cut points out of order
                point = self.climb_at(rho, previous.working, tolerance)
            if not np.isfinite(point.value):
                break
            change_per_angle = (point.working - previous.working) / angle
            profile.append(point)
        return profile

    def _ends_on_plateau(self, profile: list[Reached]) -> bool:
        """Whether the last three points of a `profile` are about level. Two might lie on either side of a valley."""
        last_values = [point.value for point in profile[-3:]]
        return bool(np.ptp(last_values) < self.flatness * self.likelihood.weights.mean())

    def _moved(self, working: Floats, change: Floats) -> Floats:
        """All parameters, `working`, after a predicted `change` in the coefficients and the positive scales.

        A scale may at most halve. Other parameters, whose ranges have edges and ridges, stay as they are.
        """
        layout = self.likelihood.layout
        moved = working + change
        for place, scalar in enumerate(layout.scalars, layout.n_coefficients):
            if isinstance(scalar.link, Positive):
                moved[place] = max(moved[place], working[place] / 2)
            else:
                moved[place] = working[place]
        return moved

    def _next_z(self, z: float, is_near: bool) -> float:
        """The value of z = arctanh(rho) that the scan visits after `z`, on its way up.

        It is a fine step on if the log-likelihood `is_near` that of the scan's start, or else the next on a grid.
        """
        if is_near:
            step = _FINE_STEP * max(1, z**2)
            return min(z + step, self.last_z)
        ahead = _GRID[z + _FINE_STEP < _GRID]
        return min(ahead[0], self.last_z)


def scanned(search: Search, first: Optimum, scan: Scan, reach: float) -> Survey:
    """Search a likelihood for other maxima than `first`, by a `scan` over rho, and choose which to report.

    `first` is the maximum next to a consistent estimate. The scan's likelihood may use fewer rows than that of the
    `search`. A peak of the profile is climbed in full if its log-likelihood may be within `reach` of the first
    maximum's, unless it is a mere bump. The result lists those maxima, the chosen one first, and the other peaks as
    distant points.

    The choice is the one that suits a selected continuous outcome. As a rule `first` is chosen: in small samples
    rho = 1 or -1 is often a little higher, and further from the truth. The highest maximum is chosen instead if `first`
    is itself at rho = 1 or -1, or if the highest is there and only a shallow dip lies between the two.
    """
    mean_weight = first.objective.mean_weight
    optima = [first]
    distant = []
    highest = first
    first_is_ripple = False
    for peak in scan.peaks(search.parameters_at(first)):
        if peak.is_bump or peak.least_depth > reach * mean_weight:
            distant.append(peak.working)
            continue
        optimum = search.run(peak.working)
        optima.append(optimum)
        if optimum.value > highest.value + _HIGHER * mean_weight:
            highest = optimum
            first_is_ripple = scan.name in optimum.at_boundary and peak.dip < scan.ripple * mean_weight

    chosen = highest if first_is_ripple or scan.name in first.at_boundary else first
    others = [optimum for optimum in optima if optimum is not chosen]
    return Survey([chosen, *others], distant)
