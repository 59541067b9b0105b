"""What the shadow-price model (Heckman 1974) predicts, and how its outcomes are drawn.

The offered wage is X b + u. The asking wage at h hours is Z c + beta1 h + e. A person works if the offered wage is the
higher at h = 0, and then works until the two are equal:

    h = (X b - Z c + u - e) / beta1 = (J + v) s / beta1,

where s is the standard deviation of u - e, v = (u - e) / s is standard normal, and J = (X b - Z c) / s is the index of
working. In a prediction's state, "wage" is X b, "asking" is Z c, and `SLOPE` names beta1.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from hsd._types import Floats, Ints
from hsd.wages.kinds import Kind, State, cdf, mills
from hsd.wages.shadow import SLOPE

#: The model's two equations.
BOTH_WAGES = ("wage", "asking")


def gap_deviation(state: State) -> float:
    """The standard deviation s of the gap u - e between the errors of the offered and the asking wage."""
    sigma_wage = state["sigma_wage"]
    sigma_asking = state["sigma_asking"]
    # This form keeps its digits as rho nears 1.
    variance = (sigma_wage - sigma_asking) ** 2 + 2 * (1 - state["rho"]) * sigma_wage * sigma_asking
    return float(np.sqrt(variance))


def index_of_working(state: State) -> Floats:
    """Each row's J = (X b - Z c) / s. A person works with probability Phi(J)."""
    return (state["wage"] - state["asking"]) / gap_deviation(state)


def wage_loading(state: State) -> float:
    """The covariance of the offered wage's error u with the standardised error of working, v = (u - e) / s."""
    sigma_wage = state["sigma_wage"]
    covariance_with_gap = sigma_wage * (sigma_wage - state["rho"] * state["sigma_asking"])
    return covariance_with_gap / gap_deviation(state)


def _probability_of_working(state: State) -> Floats:
    """The probability that hours are positive: Phi(J)."""
    return cdf(index_of_working(state))


def _shadow_price(state: State) -> Floats:
    """The mean asking wage at the state's "hours": Z c + beta1 h."""
    return state["asking"] + state[SLOPE] * state["hours"]


def _hours_of_worker(state: State) -> Floats:
    """The mean hours of somebody who works: (J + phi(J) / Phi(J)) s / beta1."""
    index = index_of_working(state)
    return gap_deviation(state) / state[SLOPE] * (index + mills(index))


def _hours_with_zeros(state: State) -> Floats:
    """The mean hours of workers and others together."""
    return _probability_of_working(state) * _hours_of_worker(state)


def _wage_of_worker(state: State) -> Floats:
    """The mean offered wage of somebody who works: X b + Cov(u, v) phi(J) / Phi(J)."""
    return state["wage"] + wage_loading(state) * mills(index_of_working(state))


KINDS = {
    "probability": Kind(BOTH_WAGES, _probability_of_working, "probability of working"),
    "offered_wage": Kind(("wage",), lambda state: state["wage"], "offered wage"),
    "reservation_wage": Kind(("asking",), lambda state: state["asking"], "reservation wage"),
    "shadow_price": Kind(("asking",), _shadow_price, "shadow price"),
    "hours": Kind(BOTH_WAGES, _hours_with_zeros, "mean hours"),
    "conditional_hours": Kind(BOTH_WAGES, _hours_of_worker, "mean hours of a worker"),
    "conditional_wage": Kind(BOTH_WAGES, _wage_of_worker, "mean wage of a worker"),
}


class WageAndHours(NamedTuple):
    """Simulated outcomes, by person. Somebody who does not work has 0 hours and a wage of NaN."""

    wage: Floats
    hours: Floats


def draw_wage_and_hours(state: State, people: Ints, random: np.random.Generator, must_work: bool) -> WageAndHours:
    """Draw the outcomes of `people`, who are rows of the `state`. If they `must_work`, draw given that they do."""
    index = index_of_working(state)[people]
    work_error, independent_error = random.standard_normal((2, len(people)))
    if must_work:
        # Phi(v) is uniform, so -Phi^-1(Phi(v) Phi(J)) is a standard normal that is cut off below -J.
        work_error = -ndtri_exp(log_ndtr(work_error) + log_ndtr(index))
    hours = np.maximum(index + work_error, 0) * gap_deviation(state) / state[SLOPE]

    loading = wage_loading(state)
    remaining_variance = max(state["sigma_wage"] ** 2 - loading**2, 0)
    wage = state["wage"][people] + loading * work_error + np.sqrt(remaining_variance) * independent_error
    return WageAndHours(np.where(hours > 0, wage, np.nan), hours)
