"""What a reader must be told of the coefficients of a fit with person intercepts: their bias, and their scale.

The sizes are from the study in bench/fixed_effects_study.py.
"""

from collections.abc import Collection

import numpy as np

from hsd._checks import listing
from hsd.dynamic.fixed.estimator import OVERCORRECTED, FixedEffects
from hsd.inference.estimate import Estimate
from hsd.report.caveats import Caveat

#: Times one over a person's rows: about how far a lag of 1 is too low, without a correction and with one.
_UNCORRECTED_LAG_BIAS = 4.0
_CORRECTED_LAG_BIAS = 1.3
#: Gaps shrink those sizes by about the square of the share of people's later rows that follow another. Below this share
#: that rule fails, and the bias may even be upward.
_LEAST_UNBROKEN_SHARE = 0.6
#: A bandwidth above 1 does more harm than good unless people have so many rows for each period of it.
_ROWS_A_BANDWIDTH = 4
#: On fewer rows than these, on average, a static correction overshoots, and the conditional logit's lag is too large.
_FEWEST_ROWS_TO_CORRECT = 3
_FEWEST_ROWS_IN_RUN = 4
#: If under this share of the rows are of changers, a static correction leaves slopes a tenth too large, or more.
_RARE_CHANGERS = 0.2

_USE_CONDITIONAL = "hsd.FixedEffectsLogit's default, the conditional logit, avoids that."


def caveats_on_bias(estimator: FixedEffects, estimate: Estimate) -> list[Caveat]:
    """The caveats on the bias that the estimator's method leaves in an `estimate`, if it leaves any to speak of."""
    if not estimator.has_intercepts:
        return [*_on_hand_made_history(estimator, estimate), *_on_short_runs(estimator, estimate)]
    history = _coefficients_of(estimator, estimate, history_variables(estimator))
    caveats = caveats_on_overshoot(estimate)
    if history:
        caveats.append(_on_history(estimator, history))
    elif not caveats:
        caveats += _on_slopes(estimator)
    return caveats


def caveats_on_overshoot(estimate: Estimate) -> list[Caveat]:
    """A caveat on the coefficients of an `estimate` whose correction went too far, if there are any."""
    names = estimate.extra.get(OVERCORRECTED)
    if not names:
        return []
    detail = (
        "Regressors fit some people's outcomes so well that the correction takes too much off, and may even reverse a "
        f"sign. {_USE_CONDITIONAL}"
    )
    return [Caveat(names, "overcorrected, and not to be relied on", detail)]


def caveat_on_scale(estimator: FixedEffects) -> Caveat:
    """That the coefficients, and the likelihood, are not those of any model beside which a table may set them."""
    link = estimator.problem.link
    return Caveat(
        names=(f"the fixed-effects {link.name}",),
        brief=f"{link.units} given the person's intercept, and not rescaled",
        detail="Beside another kind of model, compare signs and tests, but neither sizes nor likelihoods.",
        is_general=True,
    )


def caveats_on_collinear(estimator: FixedEffects) -> list[Caveat]:
    """A caveat on the coefficients that would be others if another of some collinear regressors had been dropped."""
    dropped = []
    involved: set[str] = set()
    for name, partners in estimator.collinear_partners():
        if partners:
            dropped.append(name)
            involved.update(partners)
    if not dropped:
        return []
    detail = (
        f"They take {listing(dropped)}, which was dropped as collinear beside the person intercepts, to have no "
        "effect. So it is with age beside time dummies, or a base level that nobody who changes has. Leave one such "
        "regressor out, or choose another base."
    )
    names = tuple(name for name in estimator.names if name in involved)
    return [Caveat(names, "not identified on their own", detail)]


def history_variables(estimator: FixedEffects) -> list[str]:
    """The names of the terms such as lag(y), and of any columns that were made from earlier outcomes by hand."""
    return [*estimator.problem.sample.paths.term_names, *estimator.hand_made_history]


def mean_rows(estimator: FixedEffects) -> float:
    """The mean number of rows that share an intercept in the likelihood: a person's, or those of a run."""
    changers = estimator.changers
    return changers.nobs / changers.units.weighting.count(changers.weights)


def share_of_changers(estimator: FixedEffects) -> float:
    """The weighted share of the main rows that are of people whose outcome changes."""
    sample = estimator.problem.sample
    weights = sample.units.weighting.values(sample.paths.table)
    return float(weights[estimator.changers.rows.kept].sum() / weights[sample.kept].sum())


def unbroken_share(estimator: FixedEffects) -> float:
    """The share of the changers' rows, apart from each one's first, that follow another without a gap."""
    panel = estimator.changers.rows.panel
    return float(np.mean(panel.gap[~panel.is_first] == 1))


def is_mostly_unbroken(estimator: FixedEffects) -> bool:
    """Whether people's rows have so few gaps that the lag's bias is like that on a balanced panel."""
    return unbroken_share(estimator) >= _LEAST_UNBROKEN_SHARE


def _on_history(estimator: FixedEffects, names: tuple[str, ...]) -> Caveat:
    """The caveat on the coefficients of the outcome's history, with these `names`, beside estimated intercepts."""
    rows = mean_rows(estimator)
    bandwidth = estimator.bandwidth
    cause = f"Each intercept rests on {rows:.1f} rows"
    remedy = f"With lag({estimator.outcome}) as the only history, {_USE_CONDITIONAL}"
    if not is_mostly_unbroken(estimator):
        detail = f"{cause}, with so many gaps that the size and even the sign of the bias are unknown."
        return Caveat(names, "biased", f"{detail} {remedy}")

    scale = unbroken_share(estimator) ** 2 / rows
    if bandwidth > max(1, rows / _ROWS_A_BANDWIDTH):
        harm = f"too few for a bandwidth of {bandwidth}, which undoes the correction. Use a bandwidth of 1"
    elif bandwidth:
        harm = f"so even after the correction a lag of 1 is too low by roughly {_CORRECTED_LAG_BIAS * scale:.1g}"
    else:
        harm = f"so a lag of 1 is too low by roughly {_UNCORRECTED_LAG_BIAS * scale:.1g}"
    return Caveat(names, "biased downward", f"{cause}, {harm}. {remedy}")


def _on_slopes(estimator: FixedEffects) -> list[Caveat]:
    """A caveat on the coefficients of a model without history beside estimated intercepts, if they are far off."""
    rows = mean_rows(estimator)
    share = share_of_changers(estimator)
    cause = f"Each intercept rests on {rows:.1f} rows"
    if not estimator.is_corrected:
        brief = "biased away from 0"
        detail = f"{cause}, so they are too large by roughly {1 / (rows - 1):.0%} or more."
    elif rows < _FEWEST_ROWS_TO_CORRECT:
        brief = "biased towards 0"
        detail = f"{cause}. On two, the correction overshoots by a quarter to a half."
    elif share < _RARE_CHANGERS and not estimator.problem.link.is_canonical:
        brief = "biased away from 0"
        detail = f"Only {share:.0%} of the rows are of people who change, and they may stay a tenth or more too large."
    else:
        return []
    return [Caveat(("all regressors",), brief, f"{detail} {_USE_CONDITIONAL}", is_general=True)]


def _on_hand_made_history(estimator: FixedEffects, estimate: Estimate) -> list[Caveat]:
    """A caveat if a conditional logit takes regressors as exogenous that follow earlier outcomes."""
    names = _coefficients_of(estimator, estimate, estimator.hand_made_history)
    if not names:
        return []
    detail = (
        "They follow earlier outcomes, but the conditional logit takes them as exogenous, and may even get their signs "
        f"wrong. Write last period's outcome as lag({estimator.outcome}), also in interactions. Any other history "
        "needs fit(method='corrected')."
    )
    return [Caveat(names, "biased", detail)]


def _on_short_runs(estimator: FixedEffects, estimate: Estimate) -> list[Caveat]:
    """A caveat if a conditional logit has a lag, and runs so short that its approximation shows."""
    lags = _coefficients_of(estimator, estimate, estimator.problem.sample.paths.term_names)
    rows = mean_rows(estimator)
    if not lags or rows >= _FEWEST_ROWS_IN_RUN:
        return []
    detail = (
        f"A run has {rows:.1f} rows after its initial one, on average. The conditional logit overstates a lag by about "
        "6% on three, and by a fifth on two. Its test of no state dependence still holds."
    )
    return [Caveat(lags, "somewhat too far from 0", detail)]


def _coefficients_of(estimator: FixedEffects, estimate: Estimate, variables: Collection[str]) -> tuple[str, ...]:
    """The names of the coefficients whose regressors read any of these `variables`, less those that were held."""
    design = estimator.changers.equation.design
    return tuple(name for name in design.keeping(design.reading(variables)).names if name not in estimate.fixed)
