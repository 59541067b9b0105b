"""The search over the correlations of two equations, for the maximum to report and for its rivals."""

from collections.abc import Mapping, Sequence

from hsd._types import Floats
from hsd.dynamic.joint.fitting.people import is_uncensored
from hsd.dynamic.joint.sample.equations import RHO
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.optimise.search import Search
from hsd.optimise.survey import Survey, highest_first


def find_maxima(sample: JointSample, search: Search, start: Floats, hints: Sequence[Floats], reach: float) -> Survey:
    """The maxima."""
    return highest_first([search.run(point) for point in [start, *hints]])


def keeps_to_two_steps(sample: JointSample, fixed: Mapping[str, float]) -> bool:
    """Whether the fit reports the maximum next to Heckman's two steps, and not the highest, with `fixed` held.

    It does for a selected outcome that is never censored, as `HeckmanSelection` does. A skewed outcome gives that
    likelihood a higher maximum near rho = 1 or -1, which fits its shape and says nothing of selection.
    """
    return sample.equations.is_selected and RHO not in fixed and bool(is_uncensored(sample.margins[1]).all())
