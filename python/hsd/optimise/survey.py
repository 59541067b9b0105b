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
    """Climb in full from the highest of some rough peaks, and from those that may come within `reach` of it.

    The `peaks` come highest first. `reach` is a difference of log-likelihoods, with weights of mean 1.
    """
    highest, *others = peaks
    optima = [search.polish(highest)]
    threshold = highest.value - reach * optima[0].objective.unit
    distant = []
    for peak in others:
        if peak.value + peak.doubt > threshold:
            optima.append(search.polish(peak))
        else:
            distant.append(peak.working)
    best = _preferred(optima)
    rest = [optimum for optimum in optima if optimum is not best]
    return Survey([best, *rest], distant)


def _preferred(optima: Sequence[Optimum]) -> Optimum:
    """Of the maxima that are level with the highest, the first that converged, or else the first."""
    top = max(optimum.value - _uncertainty(optimum) for optimum in optima)
    level = [optimum for optimum in optima if not optimum.value < top]
    converged = [optimum for optimum in level if optimum.converged]
    return (converged or level)[0]


def _uncertainty(optimum: Optimum) -> float:
    """How much lower another log-likelihood may be than this maximum's, and still count as equal to it."""
    objective = optimum.objective
    return LEVEL * objective.unit + objective.likelihood.integration_error
