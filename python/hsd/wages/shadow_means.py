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
    """The standard deviation of the gap between the errors of the offered and the asking wage.

    `state` has the parameters sigma_wage, sigma_asking and rho, by name.
    """
    sigma_wage = state["sigma_wage"]
    sigma_asking = state["sigma_asking"]
    # This form keeps its digits as rho nears 1.
    variance = (sigma_wage - sigma_asking) ** 2 + 2 * (1 - state["rho"]) * sigma_wage * sigma_asking
    return float(np.sqrt(variance))


def index_of_working(state: State) -> Floats:
    """Each row's probit index of working, J = (X b - Z c) / s. A person works with probability Phi(J).

    `state` has the mean offered "wage" X b, the mean "asking" wage Z c at zero hours, and the errors' parameters. s is
    the standard deviation of the gap between the two wages' errors.
    """
    return (state["wage"] - state["asking"]) / gap_deviation(state)


def wage_loading(state: State) -> float:
    """The covariance of the offered wage's error u with the standardised error of working, (u - e) / sd(u - e).

    e is the asking wage's error. `state` has the parameters sigma_wage, sigma_asking and rho, by name.
    """
    sigma_wage = state["sigma_wage"]
    covariance_with_gap = sigma_wage * (sigma_wage - state["rho"] * state["sigma_asking"])
    return covariance_with_gap / gap_deviation(state)


def _probability_of_working(state: State) -> Floats:
    """Each row's probability of working, from its mean offered and asking wages and the parameters in `state`."""
    return cdf(index_of_working(state))


def _shadow_price(state: State) -> Floats:
    """Each row's mean asking wage at some hours of work.

    `state` has its mean at zero hours under "asking", the "hours", and the wage's slope in them under `SLOPE`.
    """
    return state["asking"] + state[SLOPE] * state["hours"]


def _hours_of_worker(state: State) -> Floats:
    """Each row's mean hours given that the person works: (J + phi(J) / Phi(J)) s / beta1.

    J is the probit index of working, s the standard deviation of the offered less the asking wage, and beta1 the asking
    wage's slope in hours. `state` has the rows' means of the two wages, and the scalar parameters, by name.
    """
    index = index_of_working(state)
    return gap_deviation(state) / state[SLOPE] * (index + mills(index))


def _hours_with_zeros(state: State) -> Floats:
    """Each row's mean hours, counting 0 for not working, from its two mean wages and the parameters in `state`."""
    return _probability_of_working(state) * _hours_of_worker(state)


def _wage_of_worker(state: State) -> Floats:
    """Each row's mean offered wage given that the person works: X b + Cov(u, v) phi(J) / Phi(J).

    The offered wage is X b + u, and she works if J + v > 0 for a standard normal v. `state` has the rows' mean offered
    and asking wages, and the scalar parameters, by name.
    """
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
    """Draw a wage and hours for each of the `people`. Those who do not work get 0 hours and a wage of NaN.

    `state` has each row's mean offered and asking wage, and the scalar parameters, by name. `people` has the position
    of each person's row. If they `must_work`, the draws are conditional on working.
    """
    index = index_of_working(state)[people]
    work_error, independent_error = random.standard_normal((2, len(people)))
    if must_work:
        # For the error v and index J: Phi(v) is uniform, so -Phi^-1(Phi(v) Phi(J)) is a normal cut off below -J.
        work_error = -ndtri_exp(log_ndtr(work_error) + log_ndtr(index))
    hours = np.maximum(index + work_error, 0) * gap_deviation(state) / state[SLOPE]

    loading = wage_loading(state)
    remaining_variance = max(state["sigma_wage"] ** 2 - loading**2, 0)
    wage = state["wage"][people] + loading * work_error + np.sqrt(remaining_variance) * independent_error
    return WageAndHours(np.where(hours > 0, wage, np.nan), hours)
