"""What a reader must be told of average effects and margins at estimated intercepts.

The sizes are from the study in bench/fixed_effects_study.py.
"""

from dataclasses import replace

from hsd.dynamic.fixed.bias import (
    caveats_on_overshoot,
    history_variables,
    is_mostly_unbroken,
    mean_rows,
    share_of_changers,
)
from hsd.dynamic.fixed.estimator import FixedEffects
from hsd.inference.subject import Question, Subject
from hsd.report.caveats import Caveat

#: A reader is told if a corrected effect, or its standard error, may be off by more than this share.
_NOTABLE_SHARE = 0.1

_ON_STAYERS = Caveat(
    ("all variables",),
    "averaged over all main rows",
    "Somebody whose outcome never changes has that as her prediction, and effects of 0.",
    is_general=True,
)
_ON_GROUPS = Caveat(
    ("differences between groups",),
    "less precise than their standard errors say",
    "They rest on each group's own intercepts. To test a difference, interact the variable with the groups, and test "
    "that coefficient.",
    is_general=True,
)


def with_caveats(subject: Subject, estimator: FixedEffects, question: Question) -> Subject:
    """The `subject` of a fit's effects or margins, with the caveats that the user's `question` calls for."""
    history = history_variables(estimator)
    on_variables = _on_history(estimator, history, is_corrected=question.is_effect and estimator.bandwidth > 0)
    # Every effect and margin rests on all the coefficients.
    on_all = [replace(caveat, is_general=True) for caveat in caveats_on_overshoot(subject.estimate)]
    if question.is_effect and estimator.is_corrected:
        others = [name for name in subject.public if name not in (*history, *subject.controls)]
        on_variables += _on_overcorrection(estimator, others)
        on_all += _on_errors(estimator)
    if question.is_effect and question.over is not None:
        on_all.append(_ON_GROUPS)
    # A table attaches the caveats in `unidentified` to the effects of their variables, and to margins that set those.
    return replace(subject, unidentified=on_variables, caveats=on_all, notes=[_ON_STAYERS])


def _on_history(estimator: FixedEffects, history: list[str], is_corrected: bool) -> list[Caveat]:
    """The caveat on the effects of the `history`, if there is any. `is_corrected` says if they allow for feedback."""
    if not history:
        return []
    detail = f"Each intercept rests on {mean_rows(estimator):.1f} rows."
    if is_mostly_unbroken(estimator):
        size = "about a quarter" if is_corrected else "a third or more"
        detail += f" On eight, the effect of a lag is too low by {size}."
    detail += " Take its size from hsd.DynamicProbit, and check its sign by the conditional logit."
    return [Caveat(tuple(history), "biased, as a rule downward", detail)]


def _on_overcorrection(estimator: FixedEffects, variables: list[str]) -> list[Caveat]:
    """A caveat on the effects of these `variables`, if so few people change that their correction overshoots."""
    share = share_of_changers(estimator)
    excess = _growth_of_effects(estimator) * (1 - share)
    if excess <= _NOTABLE_SHARE:
        return []
    detail = (
        f"As in R's bife and alpaca, their correction is averaged over the rows of people who change, {share:.0%} of "
        "all, and so overshoots. These effects are nearer the truth under fit(method='uncorrected')."
    )
    return [Caveat(tuple(variables), f"too large by roughly {excess:.0%}", detail)]


def _on_errors(estimator: FixedEffects) -> list[Caveat]:
    """The caveat that a correction enlarges the average effects, but not their standard errors, if that matters."""
    growth = _growth_of_effects(estimator)
    if growth <= _NOTABLE_SHARE:
        return []
    detail = (
        "As in R's bife and alpaca, the errors leave out the correction, which enlarges an effect by roughly "
        f"{growth:.0%}. Test the coefficients instead."
    )
    return [Caveat(("all effects",), "less precise than their standard errors say", detail, is_general=True)]


def _growth_of_effects(estimator: FixedEffects) -> float:
    """Roughly by what share the correction of an average effect enlarges it.

    What is due is about 1 / (T + 1) on T rows a person. Averaging it over the changers' rows divides it by their share.
    """
    return 1 / (mean_rows(estimator) + 1) / share_of_changers(estimator)
