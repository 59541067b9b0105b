"""What a reader must be told of a fit with person intercepts: the bias that its method leaves, and its scale.

The sizes are from the study in bench/fixed_effects_study.py.
"""

from collections.abc import Sequence

from hsd.dynamic.fixed.estimator import Corrected, FixedEffects, Uncorrected
from hsd.report.caveats import Caveat

#: Times one over a person's rows: about how far a lag of 1 is too low, without a correction and with one.
_UNCORRECTED_LAG_BIAS = 4.0
_CORRECTED_LAG_BIAS = 1.3
#: On fewer rows than these, on average, a static correction overshoots, and the conditional logit's lag is too large.
_FEWEST_ROWS_TO_CORRECT = 3
_FEWEST_ROWS_IN_RUN = 4
#: A reader is told if a corrected effect, or its standard error, may be off by more than this share.
_NOTABLE_SHARE = 0.1

_USE_CONDITIONAL = "hsd.FixedEffectsLogit's default, the conditional logit, avoids that."
_SCALES = {
    "logit": "log odds given the person's intercept",
    "probit": "in standard deviations of the error given the person's intercept",
}


def caveat_on_scale(estimator: FixedEffects) -> Caveat:
    """That the coefficients, and the likelihood, are not those of any model beside which a table may set them."""
    link = estimator.problem.link.name
    return Caveat(
        names=(f"the fixed-effects {link}",),
        brief=f"{_SCALES[link]}, and are never rescaled",
        detail="Beside another kind of model, compare signs and tests, but neither sizes nor likelihoods.",
        is_general=True,
    )


def caveats_on_coefficients(estimator: FixedEffects) -> list[Caveat]:
    """The caveats on the bias that the estimator's method leaves in the coefficients, if it leaves any to speak of."""
    if not isinstance(estimator, Uncorrected):
        return [*_on_disguised_lag(estimator), *_on_short_runs(estimator)]
    rows = _mean_rows(estimator)
    cause = f"Each intercept rests on {rows:.1f} rows"

    history = _coefficients_of(estimator, _history_variables(estimator))
    if history:
        if _corrects_history(estimator):
            size = f"even after the correction a lag of 1 is too low by roughly {_CORRECTED_LAG_BIAS / rows:.1g}"
        else:
            size = f"a lag of 1 is too low by roughly {_UNCORRECTED_LAG_BIAS / rows:.1g}"
        return [Caveat(history, "biased downward", f"{cause}, so {size}, and intervals miss it. {_USE_CONDITIONAL}")]

    if not isinstance(estimator, Corrected):
        detail = f"{cause}, so they are too large by roughly {1 / (rows - 1):.0%} or more. {_USE_CONDITIONAL}"
        return [Caveat(("all regressors",), "biased away from 0", detail, is_general=True)]
    if rows < _FEWEST_ROWS_TO_CORRECT:
        detail = f"{cause}. On two, the correction overshoots by a quarter to a half. {_USE_CONDITIONAL}"
        return [Caveat(("all regressors",), "biased towards 0", detail, is_general=True)]
    return []


def caveats_on_effects(estimator: Uncorrected, variables: Sequence[str]) -> list[Caveat]:
    """The caveats on the bias in the average effects of the model's `variables`, and in margins that set those."""
    history = _history_variables(estimator)
    caveats = []
    if history:
        size = "a quarter" if _corrects_history(estimator) else "over half"
        detail = (
            f"Each intercept rests on {_mean_rows(estimator):.1f} rows. On eight, the effect of a lag is too low by "
            f"about {size}. Take its size from hsd.DynamicProbit, and check its sign by the conditional logit."
        )
        caveats.append(Caveat(tuple(history), "biased, as a rule downward", detail))
    if isinstance(estimator, Corrected):
        caveats += _on_overcorrection(estimator, [name for name in variables if name not in history])
    return caveats


def caveats_on_errors_of_effects(estimator: Uncorrected) -> list[Caveat]:
    """The caveat that a correction enlarges the average effects, but not their standard errors, if that matters."""
    growth = _growth_of_effects(estimator)
    if not isinstance(estimator, Corrected) or growth <= _NOTABLE_SHARE:
        return []
    detail = (
        "As in R's bife and alpaca, the errors leave out the correction, which enlarges an effect by roughly "
        f"{growth:.0%}. Test the coefficients instead."
    )
    return [Caveat(("all effects",), "less precise than their standard errors say", detail, is_general=True)]


def note_on_averaged_rows(estimator: Uncorrected) -> Caveat:
    """The note that effects and margins average over more rows than the fit counts."""
    rows = estimator.problem.sample.nobs
    detail = "Somebody whose outcome never changes has that as her prediction, and effects of 0."
    return Caveat(("all variables",), f"averaged over all {rows:,} main rows", detail, is_general=True)


def _on_overcorrection(estimator: Corrected, variables: Sequence[str]) -> list[Caveat]:
    """A caveat on the effects of these `variables`, if so few people change that their correction overshoots."""
    share = _share_of_changers(estimator)
    excess = _growth_of_effects(estimator) * (1 - share)
    if excess <= _NOTABLE_SHARE:
        return []
    detail = (
        f"As in R's bife and alpaca, their correction is averaged over the rows of people who change, {share:.0%} of "
        "all, and so overshoots. These effects are nearer the truth under fit(method='uncorrected')."
    )
    return [Caveat(tuple(variables), f"too large by roughly {excess:.0%}", detail)]


def _growth_of_effects(estimator: FixedEffects) -> float:
    """Roughly by what share the correction of an average effect enlarges it.

    What is due is about 1 / (T + 1) on T rows a person. Averaging it over the changers' rows divides it by their share.
    """
    return 1 / (_mean_rows(estimator) + 1) / _share_of_changers(estimator)


def _share_of_changers(estimator: FixedEffects) -> float:
    """The weighted share of the main rows that are of people whose outcome changes."""
    sample = estimator.problem.sample
    weights = sample.units.weighting.values(sample.paths.table)
    return float(weights[estimator.changers.rows.kept].sum() / weights[sample.kept].sum())


def _on_disguised_lag(estimator: FixedEffects) -> list[Caveat]:
    """A caveat if a conditional logit takes regressors as exogenous that amount to a lag of the outcome."""
    disguised = estimator.problem.sample.disguised_lag
    names = () if disguised is None else _coefficients_of(estimator, disguised.variables)
    if disguised is None or not names:
        return []
    detail = (
        f"They stand for {disguised.lag}, but the conditional logit takes them as unrelated to earlier outcomes, and "
        f"may even get their sign wrong. Write {disguised.lag} for them."
    )
    return [Caveat(names, "biased downward", detail)]


def _on_short_runs(estimator: FixedEffects) -> list[Caveat]:
    """A caveat if a conditional logit has a lag, and runs so short that its approximation shows."""
    lags = _coefficients_of(estimator, [term.name for term in estimator.problem.sample.paths.terms])
    rows = _mean_rows(estimator)
    if not lags or rows >= _FEWEST_ROWS_IN_RUN:
        return []
    detail = (
        f"A run has {rows:.1f} rows after its initial one, on average. The conditional logit overstates a lag by about "
        "6% on three, and by a fifth on two. Its test of no state dependence still holds."
    )
    return [Caveat(lags, "somewhat too far from 0", detail)]


def _history_variables(estimator: FixedEffects) -> list[str]:
    """The names of the terms such as lag(y), and of any columns that amount to one."""
    sample = estimator.problem.sample
    names = [term.name for term in sample.paths.terms]
    if sample.disguised_lag is not None:
        names += sample.disguised_lag.variables
    return names


def _coefficients_of(estimator: FixedEffects, variables: Sequence[str]) -> tuple[str, ...]:
    """The names of the coefficients whose regressors read any of these `variables`."""
    design = estimator.changers.equation.design
    return tuple(design.keeping(design.reading(variables)).names)


def _corrects_history(estimator: FixedEffects) -> bool:
    """Whether the method allows for regressors that depend on earlier outcomes, by a correction that looks back."""
    return isinstance(estimator, Corrected) and estimator.bandwidth > 0


def _mean_rows(estimator: FixedEffects) -> float:
    """The mean number of rows that share an intercept in the likelihood: a person's, or those of a run."""
    changers = estimator.changers
    return changers.nobs / changers.units.weighting.count(changers.weights)
