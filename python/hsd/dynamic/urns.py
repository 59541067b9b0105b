"""The urn schemes with which Heckman (1981) tells heterogeneity from state dependence."""

import numbers

import numpy as np
import pandas as pd

from hsd._checks import generator, require_choice, require_count, require_share
from hsd._errors import InputError
from hsd._machine import require_memory
from hsd._types import Floats, Ints

_SCHEMES = ("identical", "distinct", "polya", "renewal", "fixed_cost", "drifting")
#: About so many floats of memory go to each row of the result.
_FLOATS_A_ROW = 5


def urns(
    scheme: str,
    people: int,
    periods: int,
    *,
    red: int = 5,
    black: int = 5,
    added: int = 5,
    correlation: float = 0.4,
    replaced: float = 0.3,
    seed: int | np.random.Generator = 0,
) -> pd.DataFrame:
    """Simulate a binary panel from the urn schemes of Heckman (1981), with heterogeneity or state dependence.

    In each period, each person draws a ball from her urn and puts it back. A red ball is a one, and a black ball a
    zero. The numbers of the schemes are Heckman's.

    Parameters
    ----------
    scheme : str
        Without state dependence: "identical" (scheme 1) gives everybody one urn; "distinct" (2) gives each person her
        own; in "drifting" (4), some balls are swapped at random after each draw. With it: "polya" (3) adds red balls
        after every red draw; "renewal" takes them out again at a black one; "fixed_cost" also adds them only at the
        first red draw of a run.
    people, periods : int
    red, black : int
        The balls in an urn at the start; for "distinct", on average.
    added : int
        The red balls added at a time.
    correlation : float
        For "distinct", that of two draws by one person. Shares of red then follow a beta distribution.
    replaced : float
        For "drifting", the chance that a ball is swapped for one from a large urn with the starting share of red.
    seed : int or Generator

    Returns
    -------
    DataFrame
        `id` and `time` (both from 1), the draw `y`, and the `probability` that it had.

    Examples
    --------
    >>> import hsd
    >>> hsd.simulate.urns("polya", 1, 4, seed=3)["probability"].round(2).tolist()
    [0.5, 0.67, 0.75, 0.75]
    """
    require_choice("scheme", scheme, _SCHEMES)
    people = require_count("people", people)
    periods = require_count("periods", periods)
    require_memory(_FLOATS_A_ROW * people * periods, f"{people:,} people in {periods:,} periods", "Ask for fewer.")
    red = require_count("red", red)
    black = require_count("black", black)
    added = require_count("added", added, 0)
    if not isinstance(replaced, numbers.Real) or not 0 <= replaced <= 1:
        raise InputError(f"replaced must be a number from 0 to 1, not {replaced!r}.")
    rng = generator(seed)
    correlation = require_share("correlation", correlation)

    balls = red + black
    personal_shares = None
    if scheme == "distinct":
        personal_shares = _beta_shares(red, black, correlation, people, rng)

    # Each person's red balls, apart from any that her history adds; her red draws; and her present run of those.
    reds = np.full(people, red)
    red_draws = np.zeros(people, dtype=np.int64)
    run = np.zeros(people, dtype=np.int64)
    probability = np.empty((people, periods))
    draws = np.empty((people, periods), dtype=np.int64)
    for t in range(periods):
        if personal_shares is None:
            extra = added * _times_added(scheme, red_draws, run)
            probability[:, t] = (reds + extra) / (balls + extra)
        else:
            probability[:, t] = personal_shares
        is_red = rng.random(people) < probability[:, t]
        draws[:, t] = is_red
        red_draws = red_draws + draws[:, t]
        run = np.where(is_red, run + 1, 0)
        if scheme == "drifting":
            reds = _reds_after_swaps(reds, balls, replaced, red / balls, rng)

    person = np.repeat(np.arange(1, people + 1), periods)
    time = np.tile(np.arange(1, periods + 1), people)
    return pd.DataFrame({"id": person, "time": time, "y": draws.ravel(), "probability": probability.ravel()})


def _beta_shares(red: int, black: int, correlation: float, people: int, rng: np.random.Generator) -> Floats:
    """Draw the share of red balls in each person's urn, from a beta distribution with the mean red / (red + black).

    `correlation` is that between two draws from one urn, which under Beta(a, b) is 1 / (a + b + 1).
    """
    a_plus_b = 1 / correlation - 1
    balls = red + black
    return rng.beta(a_plus_b * red / balls, a_plus_b * black / balls, people)


def _times_added(scheme: str, red_draws: Ints, run: Ints) -> Ints:
    """How many batches of extra red balls each person's urn holds under this `scheme` of state dependence.

    `red_draws` counts all her red draws so far, and `run` those since her last black one.
    """
    if scheme == "polya":
        return red_draws
    if scheme == "renewal":
        return run
    if scheme == "fixed_cost":
        return np.minimum(run, 1)
    return np.zeros_like(run)


def _reds_after_swaps(reds: Ints, balls: int, chance: float, red_share: float, rng: np.random.Generator) -> Ints:
    """The number of red balls in each urn, after each ball has had this `chance` of being swapped for a new one.

    Each urn holds so many `balls`, of which `reds` were red before. A new ball is red with the probability `red_share`.
    """
    lost_red = rng.binomial(reds, chance)
    lost_black = rng.binomial(balls - reds, chance)
    gained_red = rng.binomial(lost_red + lost_black, red_share)
    return reds - lost_red + gained_red
