"""Several maxima of one likelihood: finding them, telling them apart, and saying so."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hsd._checks import listing
from hsd._errors import FitWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.inference.estimate import Estimate
from hsd.optimise.survey import LEVEL

#: Tables name a rival whose log-likelihood is so near the fit's, and a fit warns of one so near.
NAMED, WARNED = 10.0, 5.0


def gap(first: Estimate, second: Estimate) -> float:
    """The largest difference in a parameter, in the larger of its two standard errors."""
    errors = np.fmax(first.errors, second.errors)
    known = (errors > 0) & ~np.isin(first.names, [*first.arbitrary, *second.arbitrary])
    return float(np.max(np.abs(first.values - second.values)[known] / errors[known], initial=0))


def is_same(first: Estimate, second: Estimate, unit: float) -> bool:
    """Whether they are one point, or two on a level ridge. Two equal peaks that the data both pin down are not."""
    tolerance = LEVEL * unit + 6 * (first.integration_error + second.integration_error)
    isolated = all(each.converged and not each.arbitrary for each in (first, second))
    return abs(first.llf - second.llf) < tolerance and (not isolated or gap(first, second) < 0.5)


def with_rivals(estimate: Estimate, others: Iterable[Estimate], unit: float) -> Estimate:
    """The estimate, with those of the others that are distinct maxima. `unit` is the mean sampling weight, or 1."""
    kept = [estimate]
    for other in sorted(others, key=lambda other: -other.llf):
        if other.is_top and not any(is_same(other, known, unit) for known in kept):
            kept.append(replace(other, rivals=(), distant=()))
    return replace(estimate, rivals=tuple(kept[1:]))


def pinned(estimate: Estimate) -> Estimate:
    """The estimate of a maximum that a search would not choose, so that refits must start from it."""
    return replace(estimate, options={**estimate.options, "start": estimate.params})


def named_rivals(estimate: Estimate, unit: float) -> list[Estimate]:
    return [rival for rival in estimate.rivals if rival.llf > estimate.llf - NAMED * unit]


def describe(estimate: Estimate, values: Mapping[str, float] | None = None) -> str:
    """Its log-likelihood and where it is. `values` stand in for the parameters, on another scale."""
    values = estimate.params if values is None else values
    telling = {*estimate.telling, *(scalar.name for scalar in estimate.scalars)}
    shown = [name for name in values if name in telling or name not in estimate.names]
    unknown = {*estimate.fixed, *estimate.arbitrary}
    place = listing((f"{name} = {values[name]:.4g}" for name in shown if name not in unknown), 12)
    edge = ", on a ridge" if estimate.on_ridge else ", on the boundary" * bool(estimate.at_boundary)
    return f"log-likelihood {estimate.llf:.3f}" + f" at {place}" * bool(place) + edge


def rival_warning(estimate: Estimate, unit: float) -> Caution | None:
    """What a user must be told before she takes the estimate for the answer."""
    near = [rival for rival in estimate.rivals if rival.llf > estimate.llf - WARNED * unit]
    if near and near[0].llf > estimate.llf + LEVEL * unit:
        return Caution(
            FitWarning,
            f"The likelihood has a higher maximum: {describe(near[0])}, against {describe(estimate)} here. It is "
            "result.maxima[0].",
        )
    if rival := next((rival for rival in near if gap(estimate, rival) > 1), None):
        return Caution(
            FitWarning,
            f"The likelihood has another maximum, only {(estimate.llf - rival.llf) / unit:.2f} lower"
            f"{' in units of the mean weight' * (abs(unit - 1) > 0.01)}: "
            f"{describe(rival)}, against {describe(estimate)} here. The standard errors describe this one alone. See "
            "result.maxima, and use profile_interval() or bootstrap() for inference that allows for both.",
        )
    return None


def nearest(maxima: Sequence[Estimate], draws: Floats) -> np.ndarray:
    """For each row of parameter values, the position of the maximum that it is nearest to, in standard errors."""
    errors = np.array([each.errors for each in maxima])
    used = (errors > 0).any(axis=0) & ~np.isin(maxima[0].names, [name for each in maxima for name in each.arbitrary])
    scale = np.nanmax(errors[:, used], axis=0)
    return np.argmin([(((draws - each.values)[:, used] / scale) ** 2).sum(axis=1) for each in maxima], axis=0)
