"""What a reader must be told of a fit with person intercepts: the bias that its method leaves, and its scale.

The sizes are from the study in bench/fixed_effects_study.py.
"""

from hsd.dynamic.fixed.estimator import Corrected, FixedEffects, Uncorrected
from hsd.report.caveats import Caveat

#: Times one over a person's rows: about how far a lag of 1 is too low, without a correction and with one.
_UNCORRECTED_LAG_BIAS = 4.0
_CORRECTED_LAG_BIAS = 1.4
#: Without history, a correction is doubted if people have fewer rows than this on average.
_FEWEST_ROWS_TO_CORRECT = 4

_USE_CONDITIONAL = "hsd.FixedEffectsLogit's default, the conditional logit, is free of that bias."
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
    """The caveat on the bias that the estimator's method leaves in the coefficients, if it leaves any to speak of."""
    sample = estimator.problem.sample
    design = estimator.changers.equation.design
    history = tuple(design.keeping(design.reading(_history_variables(estimator))).names)
    rows = _mean_rows(estimator)
    cause = f"Each intercept rests on {rows:.1f} rows"

    if not isinstance(estimator, Uncorrected):
        if sample.disguised_lag is None:
            return []
        disguised = tuple(design.keeping(design.reading(sample.disguised_lag.variables)).names)
        detail = (
            f"They stand for {sample.disguised_lag.lag}, but the conditional logit takes them as unrelated to earlier "
            f"outcomes, and may even get their sign wrong. Write {sample.disguised_lag.lag} for them."
        )
        return [Caveat(disguised, "biased downward", detail)] if disguised else []

    if history:
        if _corrects_history(estimator):
            size = f"even after the correction a lag of 1 is too low by roughly {_CORRECTED_LAG_BIAS / rows:.1g}"
        else:
            size = f"a lag of 1 is too low by roughly {_UNCORRECTED_LAG_BIAS / rows:.1g}"
        detail = f"{cause}, so {size}, and intervals miss the truth. {_USE_CONDITIONAL}"
        return [Caveat(history, "biased downward", detail)]

    if not isinstance(estimator, Corrected):
        detail = f"{cause}, so they are too large by roughly {1 / (rows - 1):.0%} or more. {_USE_CONDITIONAL}"
        return [Caveat(("all coefficients",), "biased away from 0", detail, is_general=True)]
    if rows < _FEWEST_ROWS_TO_CORRECT:
        detail = f"{cause}, too few for the correction, which may be off by a tenth or more. {_USE_CONDITIONAL}"
        return [Caveat(("all coefficients",), "still biased", detail, is_general=True)]
    return []


def caveats_on_effects(estimator: Uncorrected) -> list[Caveat]:
    """The caveat on the bias of average effects and margins. It concerns the variables of the outcome's history."""
    history = _history_variables(estimator)
    if not history:
        return []
    size = "a quarter" if _corrects_history(estimator) else "over half"
    detail = (
        f"Each intercept rests on {_mean_rows(estimator):.1f} rows. On eight, the effect of a lag is too low by about "
        f"{size}. For its size, use hsd.DynamicProbit, and check its sign with the conditional hsd.FixedEffectsLogit."
    )
    return [Caveat(tuple(history), "biased downward", detail)]


def _history_variables(estimator: FixedEffects) -> list[str]:
    """The names of the terms such as lag(y), and of any columns that amount to one."""
    sample = estimator.problem.sample
    names = [term.name for term in sample.paths.terms]
    if sample.disguised_lag is not None:
        names += sample.disguised_lag.variables
    return names


def _corrects_history(estimator: FixedEffects) -> bool:
    """Whether the method allows for regressors that depend on earlier outcomes, by a correction that looks back."""
    return isinstance(estimator, Corrected) and estimator.bandwidth > 0


def _mean_rows(estimator: FixedEffects) -> float:
    """The mean number of rows of a person in the likelihood."""
    return estimator.nobs / estimator.people
