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
    """Refine the promising local maxima of a likelihood, which were first found with rough integration.

    `peaks` are those rough maxima, highest first, and `search` is the optimiser that refines them. It refines the
    highest, and any other whose log-likelihood, allowing for its error, may be within `reach` of that one's. `reach`
    assumes weights of mean 1. The result has the refined maxima, with the one to report first, and as `distant` the
    parameter vectors of the peaks that were not refined.
    """
    highest, *others = peaks
    optima = [search.polish(highest)]
    mean_weight = optima[0].objective.mean_weight
    threshold = highest.value - reach * mean_weight
    distant = []
    for peak in others:
        highest_possible = peak.value + peak.doubt
        if highest_possible > threshold:
            optima.append(search.polish(peak))
        else:
            distant.append(peak.working)
    return highest_first(optima, distant)


def highest_first(optima: Sequence[Optimum], distant: Sequence[Floats] = ()) -> Survey:
    """A survey of these maxima and `distant` points, which begins with the highest maximum."""
    best = _preferred(optima)
    rest = [optimum for optimum in optima if optimum is not best]
    return Survey([best, *rest], distant)


def _preferred(optima: Sequence[Optimum]) -> Optimum:
    """The maximum to report: of those that tie for the highest log-likelihood, the first that converged.

    If none of them did, it is the first of them. Values tie if they differ by less than their numerical error.
    """
    top = max(optimum.value - _uncertainty(optimum) for optimum in optima)
    level = [optimum for optimum in optima if not optimum.value < top]
    converged = [optimum for optimum in level if optimum.converged]
    return (converged or level)[0]


def _uncertainty(optimum: Optimum) -> float:
    """How much lower another log-likelihood may be than this maximum's, and still count as equal to it."""
    objective = optimum.objective
    mean_weight = objective.mean_weight
    return LEVEL * mean_weight + objective.likelihood.integration_error
