"""From the peaks of rough climbs to the maxima that matter."""

from collections.abc import Sequence
from dataclasses import dataclass

from hsd._types import Floats
from hsd.optimise.search import Optimum, Peak, Search

#: Log-likelihoods closer than this, with weights of mean 1, are equal.
LEVEL = 1e-3


@dataclass(frozen=True)
class Survey:
    """The maxima that were climbed in full, the model's choice first, and points near the lower ones."""

    optima: Sequence[Optimum]
    distant: Sequence[Floats] = ()


def survey(search: Search, peaks: Sequence[Peak], reach: float) -> Survey:
    """The maximum above the highest of these peaks, which come in order, and those that may be within `reach` of it."""
    optima, distant = [search.polish(peaks[0])], []
    for peak in peaks[1:]:
        if peak.value + peak.doubt > peaks[0].value - reach * optima[0].objective.unit:
            optima.append(search.polish(peak))
        else:
            distant.append(peak.working)
    top = max(optimum.value - _level(optimum) for optimum in optima)
    level = [optimum for optimum in optima if not optimum.value < top]
    best = next((optimum for optimum in level if optimum.converged), level[0])
    return Survey([best, *(optimum for optimum in optima if optimum is not best)], distant)


def _level(optimum: Optimum) -> float:
    return LEVEL * optimum.objective.unit + optimum.objective.likelihood.integration_error
