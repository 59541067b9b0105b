"""A wider search for the maximum, for samples in which some person, or group, has many rows.

A large group's rows fix its effect almost exactly, and that gives the likelihood maxima which a short panel lacks.

- Under a normal effect, large groups that are alike speak for a small sigma_a, while small groups that differ speak for
  a large one. Each side may have a maximum. They differ along one axis, so a scan of sigma_a finds them.
- Under mass points, each large group belongs to one point, and each way of sorting the groups may have a maximum. No
  scan covers those, so the search climbs from random starts, and counts how often it comes to the same top.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hsd._errors import FitWarning
from hsd._messages import Caution
from hsd._types import Floats, Ints
from hsd.dynamic.fitting.starts import StartingPoints
from hsd.dynamic.sample.sample import Sample
from hsd.optimise.search import Reached, Search

#: A group with more rows than this is large. Ordinary panels have fewer, and are spared the time of a wider search.
_MOST_ORDINARY_ROWS = 32
#: Sizes are uneven if one is this many times another. With equal sizes, all groups weigh sigma_a on the same scale.
_UNEVEN_RATIO = 2

#: The scan of sigma_a starts at this multiple of the transitory error's standard deviation: a variance share of 0.94.
_HIGHEST_RUNG = 4.0
#: It ends below this multiple of 1 / sqrt(rows), the precision of the largest group's effect. No group sees less.
_LOWEST_RUNG = 0.5
#: Each rung is the last one over this. A group's term, -log(s^2 + v) / 2 - a^2 / (2 (s^2 + v)) for sigma_a = s, an
#: estimated effect a and its variance v, has a peak in s that is wider than that.
_RUNG_RATIO = 2.0
#: A climb at one rung, or from one random start, ends once g'H^-1 g is below this.
_SETTLED = 1e-3

#: A top is confirmed once so many random starts have reached it. A higher top that draws a quarter as many is then
#: missed with a probability of (4 / 5)^20, about 1%.
_CONFIRMATIONS = 20
#: The search gives up after so many. A top that draws under a tenth of them is one of many, and others may be unseen.
_MOST_STARTS = 200
#: Two climbs have reached the same top if their log-likelihoods, with weights of mean 1, are this close.
_SAME_TOP = 0.05
#: So many of the highest distinct tops are handed on, to be refined or to be reported as rivals.
_TOPS_KEPT = 10

UNCONFIRMED = Caution(
    FitWarning,
    "This may not be the highest maximum. With large groups, each way of sorting them among the mass points can have a "
    f"maximum of its own, and fewer than {_CONFIRMATIONS} of {_MOST_STARTS} random starts reached this one. At "
    "another, the coefficient of a regressor that is constant within groups can differ by many standard errors, even "
    "in sign. Compare with errors='random', use fewer mass points, or try other values in start=.",
)


class WiderSearch(NamedTuple):
    """What a wider search hands on: the points from which to climb, and whether they can be trusted to hold the top."""

    starts: list[Floats]
    is_confirmed: bool = True


def needs_wider_search(sample: Sample, search: Search) -> bool:
    """Whether the `sample` has groups so large that the model's usual starts may miss the highest maximum.

    `search` says which parameters are fixed.
    """
    sizes = _group_sizes(sample)
    if sizes.max() <= _MOST_ORDINARY_ROWS:
        return False
    structure = sample.equations.errors.structure
    if structure.sorts_people:
        return True
    estimates_an_sd = any(name not in search.fixed for name in structure.sd_names)
    return estimates_an_sd and bool(sizes.max() >= _UNEVEN_RATIO * sizes.min())


def search_widely(sample: Sample, search: Search, starts: StartingPoints) -> WiderSearch:
    """The points from which `search` should climb, for a `sample` that `needs_wider_search`.

    `starts` makes the model's usual starting points, and random ones. Each point holds all parameters, with
    coefficients for the orthogonalised regressors.
    """
    usual = starts.points()
    structure = sample.equations.errors.structure
    if structure.sorts_people:
        return _climb_until_confirmed(search, usual, starts.random_points())
    peaks = []
    for name in structure.sd_names:
        if name not in search.fixed:
            peaks += _peaks_along_sigma_a(sample, search, usual[0], name)
    return WiderSearch([*usual, *peaks])


def _group_sizes(sample: Sample) -> Ints:
    """The number of rows in the likelihood, for each person who has any."""
    counts = np.bincount(sample.paths.panel.person[sample.kept])
    return counts[counts > 0]


# A normal effect


def _rungs(sample: Sample, start: Floats) -> Floats:
    """The values of sigma_a to scan, in falling order. A Tobit's are multiples of its sigma in the point `start`."""
    lowest = _LOWEST_RUNG / math.sqrt(_group_sizes(sample).max())
    steps = math.ceil(math.log(_HIGHEST_RUNG / lowest, _RUNG_RATIO))
    rungs = _HIGHEST_RUNG / _RUNG_RATIO ** np.arange(steps + 1)
    errors = sample.equations.errors
    if errors.has_units:
        sigmas = errors.of_outcome(errors.values(start, sample.layout))
        return rungs * sigmas[0]
    return rungs


def _peaks_along_sigma_a(sample: Sample, search: Search, start: Floats, name: str) -> list[Floats]:
    """A point near each local maximum of the profile likelihood of sigma_a, which is traced from the point `start`.

    `name` is that of the sigma_a, of which a logit has one for each state but the base.

    At each rung the other parameters are maximised, so the likelihood's slope by sigma_a is the profile's too. A
    maximum lies between two rungs whose slopes point at each other, or beyond an end whose slope points outwards.
    """
    likelihood = search.likelihood
    place = likelihood.layout.place(name)
    profile: list[Reached] = []
    rises: list[bool] = []
    point = start
    for sigma_a in _rungs(sample, start):
        reached = search.on(likelihood, {name: float(sigma_a)}).explore(point, _SETTLED)
        if np.isfinite(reached.value):
            point = reached.working
            profile.append(reached)
            rises.append(bool(likelihood.evaluate(point).gradient[place] > 0))
    if not profile:
        return []

    peaks = []
    if rises[0]:
        peaks.append(profile[0])
    for upper, lower in itertools.pairwise(range(len(profile))):
        if rises[lower] and not rises[upper]:
            peaks.append(max(profile[upper], profile[lower], key=lambda rung: rung.value))
    if not rises[-1]:
        peaks.append(profile[-1])
    return [peak.working for peak in peaks]


# Mass points


def _climb_until_confirmed(search: Search, usual: Sequence[Floats], random_points: Iterator[Floats]) -> WiderSearch:
    """Climb from the `usual` starts, and then from `random_points` until enough of those have reached the highest top.

    The usual starts confirm nothing, since they all have the same coefficients. The result has the highest tops.
    """
    margin = _SAME_TOP * float(np.mean(search.likelihood.weights))
    ends = [_climb(search, start) for start in usual]
    is_confirmed = False
    for start in itertools.islice(random_points, _MOST_STARTS):
        ends.append(_climb(search, start))
        highest = max(end.value for end in ends)
        confirmations = sum(end.value >= highest - margin for end in ends[len(usual) :])
        is_confirmed = confirmations >= _CONFIRMATIONS
        if is_confirmed:
            break
    return WiderSearch(_highest_tops(ends, margin), is_confirmed)


def _climb(search: Search, start: Floats) -> Reached:
    """The top that a climb reaches from `start`, located well enough to tell it from others by its log-likelihood.

    Far from a top, large groups have huge scores. The optimiser's first curvature is built from those, and so makes it
    stop too soon. A second climb, from where the first ended, begins with a curvature that suits the top.
    """
    first_end = search.explore(start, _SETTLED)
    return search.explore(first_end.working, _SETTLED)


def _highest_tops(ends: Sequence[Reached], margin: float) -> list[Floats]:
    """The parameters at the highest few `ends` of climbs, leaving out any that is within `margin` of a higher one."""
    tops: list[Reached] = []
    for end in sorted(ends, key=lambda end: -end.value):
        if not tops or end.value < tops[-1].value - margin:
            tops.append(end)
    return [top.working for top in tops[:_TOPS_KEPT]]
