"""Several maxima of one likelihood: telling them apart, and telling the user.

A *rival* of an estimate is another local maximum. Throughout, `mean_weight` is the mean sampling weight, or 1 without
such weights: differences of log-likelihoods are judged in that unit.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hsd._checks import listing
from hsd._errors import FitWarning
from hsd._messages import Caution
from hsd._types import Floats, Ints
from hsd.inference.estimate import Estimate
from hsd.optimise.survey import LEVEL

#: Tables name a rival whose log-likelihood is so near the fit's.
NAMED = 10.0
#: A fit warns of a rival whose log-likelihood is so near,
_WARNED = 5.0
#: if that is the higher one, or differs in some parameter by more than so many standard errors.
_WARNED_DISTANCE = 1
#: Two level maxima are one point if no parameter differs by so many standard errors.
_SAME_DISTANCE = 0.5
#: A log-likelihood is taken to be off by no more than so many times its estimated error of integration.
INTEGRATION_MARGIN = 6
#: A description of a maximum lists so many parameters at most.
_MOST_DESCRIBED = 12
#: A warning mentions the mean weight if that is further from 1 than this.
_NOTABLE_WEIGHT = 0.01


def _distance(first: Estimate, second: Estimate) -> float:
    """The largest difference between two estimates in any parameter, in the larger of its two standard errors.

    A parameter is skipped if it has no standard error, or if the data leave its value arbitrary in either estimate.
    """
    errors = np.fmax(first.errors, second.errors)
    is_arbitrary = np.isin(first.names, [*first.arbitrary, *second.arbitrary])
    is_compared = (errors > 0) & ~is_arbitrary
    differences = np.abs(first.values - second.values)
    return float(np.max(differences[is_compared] / errors[is_compared], initial=0))


def _is_isolated(estimate: Estimate) -> bool:
    """Whether an estimate is a peak at which the data pin down every parameter."""
    return estimate.converged and not estimate.arbitrary


def is_same_maximum(first: Estimate, second: Estimate, mean_weight: float) -> bool:
    """Whether two estimates are one maximum: the same point, or two points on a ridge of equal log-likelihood.

    Two separate peaks are not the same, even if they are equally high. Log-likelihoods are judged in multiples of
    `mean_weight`, the mean sampling weight, which is 1 without such weights.
    """
    integration_error = first.integration_error + second.integration_error
    tolerance = LEVEL * mean_weight + INTEGRATION_MARGIN * integration_error
    are_level = abs(first.llf - second.llf) < tolerance
    if are_level and _is_isolated(first) and _is_isolated(second):
        return _distance(first, second) < _SAME_DISTANCE
    return are_level


def with_rivals(estimate: Estimate, others: Iterable[Estimate], mean_weight: float) -> Estimate:
    """The estimate, with the likelihood's other local maxima recorded as its `rivals`, highest first.

    They are picked from `others`, the ends of other searches. One is skipped if its search stopped short of a maximum,
    or if it repeats the estimate or an earlier pick. The tolerance for equal log-likelihoods grows with `mean_weight`,
    the mean sampling weight, which is 1 without such weights.
    """
    rivals: list[Estimate] = []
    for candidate in sorted(others, key=lambda other: -other.llf):
        if not candidate.is_top:
            continue
        is_known = any(is_same_maximum(candidate, known, mean_weight) for known in (estimate, *rivals))
        if not is_known:
            rivals.append(replace(candidate, rivals=(), distant=()))
    return replace(estimate, rivals=tuple(rivals))


def pinned(estimate: Estimate) -> Estimate:
    """The estimate with its own values saved as `start` in its options, so that a refit climbs to the same maximum.

    It is for a local maximum that a search from the model's usual starting values would not choose.
    """
    return replace(estimate, options={**estimate.options, "start": estimate.params})


def named_rivals(estimate: Estimate, mean_weight: float) -> list[Estimate]:
    """The likelihood's other local maxima that a summary mentions: those less than `NAMED` below the estimate's.

    Log-likelihoods are judged in multiples of `mean_weight`, the mean sampling weight, which is 1 without such weights.
    """
    return _rivals_within(estimate, NAMED * mean_weight)


def _rivals_within(estimate: Estimate, reach: float) -> list[Estimate]:
    """The other maxima whose log-likelihood is higher than the estimate's, or lower by less than `reach`."""
    return [rival for rival in estimate.rivals if rival.llf > estimate.llf - reach]


def describe(estimate: Estimate, values: Mapping[str, float] | None = None) -> str:
    """A local maximum in words, as in "log-likelihood -512.300 at rho = 0.4, on the boundary".

    It shows the estimated parameters that tell maxima apart: those that are no coefficients, and the coefficients in
    `estimate.telling`. `values`, by name, are shown in place of the estimate's own, as when they have been rescaled.
    Any names among them that are no parameters are shown too.
    """
    if values is None:
        values = estimate.params
    telling = {*estimate.telling, *(scalar.name for scalar in estimate.scalars)}
    not_estimated = {*estimate.fixed, *estimate.arbitrary}
    shown = []
    for name, value in values.items():
        is_telling = name in telling or name not in estimate.names
        if is_telling and name not in not_estimated:
            shown.append(f"{name} = {value:.4g}")

    description = f"log-likelihood {estimate.llf:.3f}"
    if shown:
        description += f" at {listing(shown, _MOST_DESCRIBED)}"
    if estimate.on_ridge:
        description += ", on a ridge"
    elif estimate.at_boundary:
        description += ", on the boundary"
    return description


def rival_warning(estimate: Estimate, mean_weight: float) -> Caution | None:
    """The warning that the likelihood has a higher maximum, or a distant one that is nearly as high. Else None.

    Log-likelihoods are judged in multiples of `mean_weight`, the mean sampling weight, which is 1 without such weights.
    """
    near_rivals = _rivals_within(estimate, _WARNED * mean_weight)
    if not near_rivals:
        return None
    highest = near_rivals[0]
    if highest.llf > estimate.llf + LEVEL * mean_weight:
        return Caution(
            FitWarning,
            f"The likelihood has a higher maximum: {describe(highest)}, against {describe(estimate)} here. It is "
            "result.maxima[0].",
        )
    for rival in near_rivals:
        if _distance(estimate, rival) > _WARNED_DISTANCE:
            return _lower_rival_warning(estimate, rival, mean_weight)
    return None


def _lower_rival_warning(estimate: Estimate, rival: Estimate, mean_weight: float) -> Caution:
    """The warning that `rival`, another local maximum of the likelihood, is almost as high as the estimate.

    The gap in log-likelihood is reported over `mean_weight`, the mean sampling weight.
    """
    shortfall = f"{(estimate.llf - rival.llf) / mean_weight:.2f} lower"
    if abs(mean_weight - 1) > _NOTABLE_WEIGHT:
        shortfall += " in units of the mean weight"
    return Caution(
        FitWarning,
        f"The likelihood has another maximum, only {shortfall}: "
        f"{describe(rival)}, against {describe(estimate)} here. The standard errors describe this one alone. See "
        "result.maxima, and use profile_interval() or bootstrap() for inference that allows for both.",
    )


def nearest_maximum(maxima: Sequence[Estimate], draws: Floats) -> Ints:
    """For each row of parameter values in `draws`, the position among the `maxima` of the one that is nearest.

    The distance is Euclidean, with each parameter divided by the largest standard error that it has at any maximum.
    """
    errors = np.array([maximum.errors for maximum in maxima])
    is_compared = (errors > 0).any(axis=0)
    for maximum in maxima:
        is_compared &= ~np.isin(maxima[0].names, maximum.arbitrary)
    scale = np.nanmax(errors[:, is_compared], axis=0)

    squared_distances = []
    for maximum in maxima:
        differences = (draws - maximum.values)[:, is_compared] / scale
        squared_distances.append((differences**2).sum(axis=1))
    return np.argmin(squared_distances, axis=0)
