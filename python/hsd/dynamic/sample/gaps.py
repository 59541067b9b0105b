"""Which models must sum over unseen outcomes, as gaps="integrate" does, and which cannot."""

from typing import Any

from hsd._checks import listing, require_choice
from hsd._errors import InputError
from hsd._kernel import native
from hsd.dynamic.errors.structure import MarkovStructure, Structure
from hsd.dynamic.history.terms import History, depth
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.outcomes.outcome import Outcome

#: The longest lag of the outcome with which gaps are summed over. Each further lag multiplies the states of history.
MAX_LAGS = 3


def demands_summing(gaps: Any, method: InitialMethod) -> bool:
    """Whether the user's options require the likelihood to sum over all values that unobserved outcomes could take.

    `gaps` is the option for periods missing from a person's history: "integrate" sums over their outcomes, "restart"
    begins a new history after them, and None is the default. The initial-conditions `method` Exact always requires the
    sum, since it sums over the outcomes before the sample. With it, "restart" is an `InputError`.
    """
    if gaps is not None:
        require_choice("gaps", gaps, ("restart", "integrate"))
    if gaps == "restart" and method.sums_presample:
        raise InputError(f"{method.name} has no way to restart a history after a gap. Leave gaps= out.")
    return method.sums_presample or gaps == "integrate"


def require_summable(method: InitialMethod, obstacle: str | None) -> None:
    """Raise an `InputError` if a model must sum over the possible values of unobserved outcomes, but cannot.

    `obstacle` is the reason, from `obstacle_to_summing`, or None if there is none. The error blames the
    initial-conditions `method` if that demands the sum, and otherwise gaps='integrate'.
    """
    if obstacle is None:
        return
    if method.sums_presample:
        option = method.name
        alternative = "initial=hsd.initial.Heckman()"
    else:
        option = "gaps='integrate'"
        alternative = "gaps='restart'"
    raise InputError(f"{option} cannot sum over unseen outcomes with {obstacle}, or use {alternative}.")


def obstacle_to_summing(
    kind: Outcome, terms: list[History], structure: Structure, has_free_variances: bool, is_stationary: bool
) -> str | None:
    """Why a model's likelihood cannot sum over the possible values of unobserved outcomes, or None if it can.

    Such outcomes lie in gaps, or before the sample. The text completes the message "cannot sum over unseen outcomes
    with ...", and includes a remedy.

    The model has this `kind` of outcome, these history `terms`, such as lag(y), and this `structure` of errors, with a
    variance for each period if it `has_free_variances`. It `is_stationary` if the process is in equilibrium before a
    person's first row.
    """
    if kind.obstacle_to_summing:
        return kind.obstacle_to_summing
    outcome_terms = [term for term in terms if term.is_of_outcome]
    obstacle = _obstacle_in_errors(structure, has_free_variances) or _obstacle_in_history(outcome_terms)
    if obstacle is None and is_stationary:
        return _obstacle_in_equilibrium(outcome_terms, len(kind.levels))
    return obstacle


def _obstacle_in_errors(structure: Structure, has_free_variances: bool) -> str | None:
    """Why gaps cannot be summed over with these errors, and the way out. None for Markov errors of equal variance."""
    remedy = "Use errors='iid', 'random', 'ar1', 'random+ar1' or mass points"
    if has_free_variances:
        return f"variances='free', which have parameters for each period. {remedy} with equal variances"
    if isinstance(structure, MarkovStructure):
        return None
    reason = "have parameters for each period" if structure.by_time else "are no Markov process"
    return f"errors with {structure.description}, which {reason}. {remedy}"


def _obstacle_in_history(outcome_terms: list[History]) -> str | None:
    """Why terms such as lag(y) rule out summing over unobserved outcomes, and the remedy. None if they do not.

    The sum keeps track of every value that the `outcome_terms` could take. There are too many with a long lag, or with
    experience(y) that decays. The text completes the message "cannot sum over unseen outcomes with ...".
    """
    endless = [term.name for term in outcome_terms if not term.has_states]
    if endless:
        return f"{listing(endless)}, where histories take too many values. Leave the decay out, use up to three lags"
    longest_lag = depth(outcome_terms)
    if longest_lag > MAX_LAGS:
        return f"a lag of {longest_lag} periods. Use up to {MAX_LAGS}"
    return None


def _obstacle_in_equilibrium(outcome_terms: list[History], levels: int) -> str | None:
    """Why the stationary distribution of past outcomes cannot be computed, and the remedy. None if it can.

    The outcome has so many `levels`, and `outcome_terms` are its history terms, such as lag(y). The lags must not have
    too many combinations of values (states), and no term may rest on the whole past, as experience(y) does. The text
    completes the message "cannot sum over unseen outcomes with ...".
    """
    states = levels ** depth(outcome_terms)
    limit = native.MAX_STATIONARY_STATES
    if states > limit:
        return f"{states:,} states in equilibrium. The limit is {limit}. Use fewer lags or levels, Exact(k)"
    growing = [term.name for term in outcome_terms if term.periods_back is None]
    if growing:
        return f"{listing(growing)} in equilibrium, where it has no bound. Use lags alone, Exact(k) or Exact('column')"
    return None
