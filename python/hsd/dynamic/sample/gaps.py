"""What gaps="integrate" serves, and what it tells of the periods that it fills."""

from typing import Any

from hsd._checks import counted, listing, require_choice
from hsd._errors import InputError, MethodWarning
from hsd._kernel import native
from hsd._messages import Caution
from hsd._types import Bools
from hsd.design.weights import Weighting
from hsd.dynamic.errors.structure import MarkovStructure, Structure
from hsd.dynamic.fill.predictions import Predictions
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summing import SummingRule, summed_roles
from hsd.dynamic.history.terms import History, Lag, depth
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.outcomes.outcome import Outcome

MAX_LAGS = 3


def integrates(gaps: Any, method: InitialMethod) -> bool:
    if gaps is not None:
        require_choice("gaps", gaps, ("restart", "integrate"))
    if gaps == "restart" and method.integrates:
        raise InputError(f"{method.name} has no way to restart a history after a gap. Leave gaps= out.")
    return method.integrates or gaps == "integrate"


def obstacle(
    kind: Outcome, terms: list[History], structure: Structure, is_scaled: bool, is_stationary: bool
) -> str | None:
    """Why unseen outcomes cannot be summed over in this model, and the way out."""
    own = [term for term in terms if term.is_of_outcome]
    if not kind.levels:
        return "a censored outcome, whose unseen values are not finitely many. Put it in bands for DynamicOrderedProbit"
    if is_scaled or not isinstance(structure, MarkovStructure):
        cause = "variances='free'" if is_scaled else f"errors with {structure.description}"
        reason = "have parameters for each period" if is_scaled or structure.by_time else "are no Markov process"
        remedy = "errors='iid', 'random', 'ar1', 'random+ar1' or mass points"
        if is_scaled:
            remedy += " with equal variances"
        return f"{cause}, which {reason}. Use {remedy}"
    if endless := [term.name for term in own if not term.has_states]:
        return f"{listing(endless)}, where histories take too many values. Leave the decay out, use up to three lags"
    if depth(own) > MAX_LAGS:
        return f"a lag of {depth(own)} periods. Use up to {MAX_LAGS}"
    if is_stationary and (states := len(kind.levels) ** depth(own)) > (most := native.MAX_STATIONARY_STATES):
        return f"{states:,} states in equilibrium. The limit is {most}. Use fewer lags or levels, Exact(k)"
    if is_stationary and (growing := [term.name for term in own if not isinstance(term, Lag)]):
        return f"{listing(growing)} in equilibrium, where it has no bound. Use lags alone, Exact(k) or Exact('column')"
    return None


def require_summable(method: InitialMethod, reason: str | None) -> None:
    if reason is not None:
        option, other = (
            (method.name, "initial=hsd.initial.Heckman()")
            if method.integrates
            else ("gaps='integrate'", "gaps='restart'")
        )
        raise InputError(f"{option} cannot sum over unseen outcomes with {reason}, or use {other}.")


def prediction_remarks(
    predictions: Predictions, summing_rule: SummingRule, paths: Paths, kept: Bools, weighting: Weighting
) -> tuple[list[str], list[Caution]]:
    """Notes and warnings on where the regressors of unseen periods came from."""
    roles = summed_roles(paths.roles)
    weights = weighting.values(paths.table)

    def count(rows: Bools, unit: str) -> str:
        return counted(weighting.count(weights[rows]), unit)

    notes = []
    is_hidden = kept & roles.is_hidden
    if (supplying := is_hidden & roles.supplies_regressors).any() and predictions.factors:
        notes.append(f"{count(supplying, 'row')} whose outcome is summed over gave the regressors that they have.")
    codes = summing_rule.codes.values
    if codes:
        notes.append(
            f"Rows that cannot be used gave no regressors where {listing(codes)} has a value unlike all "
            "that were seen, as a code for no answer would be."
        )
    lacking = is_hidden & roles.is_carried
    if not lacking.any():
        return notes, []

    periods = count(lacking, "unseen period")
    if predictions.factors:
        notes.append(
            f"In {periods}, regressors that the data lack were predicted from the person's other rows. The error's "
            "variance there allows for what cannot be predicted."
        )
    warnings = []
    if predictions.carried:
        warnings.append(
            Caution(
                MethodWarning,
                f"{listing(predictions.carried)} cannot be predicted, and rests on values that were carried forward "
                f"into {periods}. That is inconsistent: it shrinks their effects and state dependence. Give the gaps "
                "rows with their regressors, or use numbers, categories and their lags.",
            )
        )
    if predictions.curved:
        warnings.append(
            Caution(
                MethodWarning,
                f"{listing(predictions.curved)} is not linear in a variable that is predicted for {periods}. That is "
                "inconsistent: its effect may be a tenth too small. Make the function of that variable a factor of its "
                "own, as in I(x > 1):lag(y).",
            )
        )
    if predictions.pinned:
        warnings.append(
            Caution(
                MethodWarning,
                f"The outcome pins down {listing(predictions.pinned)}, as it does a state that excludes it or a count "
                f"of its own past, but the predictions for {periods} ignore that. That is inconsistent: with a "
                "quarter of the rows missing, it may understate state dependence by a sixth. For a count, write "
                "experience() of the outcome. For a state, use initial=hsd.initial.Heckman() with gaps='restart'.",
            )
        )
    return notes, warnings
