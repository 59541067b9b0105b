"""All the local maxima of a fit, including those that its search saw but did not climb in full."""

from dataclasses import replace

from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator, Fit
from hsd.inference.maxima import pinned, rival_warning, with_rivals


def all_maxima(fit: Fit) -> list[Estimate]:
    """The estimates at the distinct local maxima of a fit's likelihood, highest first.

    One is `fit.estimate` itself. Each other one has no bootstrap draws, and lists all the remaining maxima in its
    attribute `rivals`. Maxima that the fit only located roughly are now found exactly. There is a new warning if one of
    those proves higher than the estimate, or far from it and nearly as high.
    """
    estimate = fit.estimate.before_bootstrap
    mean_weight = fit.estimator.units.mean_weight
    candidates = [*estimate.rivals, *_climb_distant_maxima(fit.estimator, estimate)]
    completed = with_rivals(estimate, candidates, mean_weight)

    # There is something new to warn of if a maximum proves much higher than the first, rough search made it seem.
    warning = rival_warning(completed, mean_weight)
    if warning and warning != rival_warning(estimate, mean_weight):
        warning.give()

    fitted = replace(estimate, rivals=(), distant=())
    ranked = sorted([fitted, *completed.rivals], key=lambda maximum: -maximum.llf)
    maxima = []
    for maximum in ranked:
        if maximum is fitted:
            maxima.append(fit.estimate)
        else:
            others = tuple(other for other in ranked if other is not maximum)
            maxima.append(replace(maximum, rivals=others))
    return maxima


def _climb_distant_maxima(estimator: Estimator, estimate: Estimate) -> list[Estimate]:
    """Refit from each point in `estimate.distant`, and give the estimates. Without the data the list is empty.

    Those points are near local maxima that the first search judged too low to be worth finding exactly.
    """
    if not estimator.has_data:
        return []
    climbed = []
    for values in estimate.distant:
        start = dict(zip(estimate.names, values.tolist(), strict=True))
        maximum = estimator.refit({**estimate.options, "start": start})
        climbed.append(pinned(maximum))  # so that a refit starts here, and stays at this maximum
    return climbed
