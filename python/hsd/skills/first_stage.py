"""How well the instruments predict the wages of the basis, and the warning if they do so weakly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import MethodWarning
from hsd._messages import Caution
from hsd.inference.covariance import Covariance
from hsd.skills.algebra import regress
from hsd.skills.system import System
from hsd.skills.twostage import Moments

#: Staiger and Stock's rule of thumb: instruments are weak if the first-stage F is below this.
WEAK_F = 10.0
#: The warning names so many of the weakest equations.
_WEAKEST_SHOWN = 4


class _Strength(NamedTuple):
    """The first stage of one basis wage in one equation. The fields are the columns of the user's table."""

    f: float
    df: int
    partial_r2: float
    instruments: int
    people: int


def strength_table(systems: Sequence[System], covariance: Covariance) -> pd.DataFrame:
    """A table of first-stage strength, with a row for each instrumented wage in each equation of each sector.

    Those wages are the basis, which stands in for the unobserved skills. A row has Sanderson and Windmeijer's
    conditional F under the sandwich `covariance`, its df, the partial R^2, and the counts of instruments and people.
    """
    keys = []
    rows = []
    for system in systems:
        times = system.plan.times
        for equation in system.equations:
            moments = Moments.of(system, equation)
            for position, period in enumerate(equation.roles.basis):
                target_time = times[equation.roles.target]
                keys.append((system.sector.name, target_time, times[period]))
                rows.append(_conditional_strength(moments, position, covariance))

    index = pd.MultiIndex.from_tuples(keys, names=["sector", "period", "basis"])
    if systems[0].sector.name is None:
        index = index.droplevel("sector")
    return pd.DataFrame(rows, index, list(_Strength._fields))


def weak_instrument_warnings(strength: pd.DataFrame, factors: int) -> list[Caution]:
    """A list with one warning that names the equations whose first-stage F is below 10, or an empty list.

    `strength` is the table from `strength_table`, and `factors` is the number of unobserved skills.
    """
    equation_levels = strength.index.names[:-1]
    lowest_f = strength["f"].groupby(level=equation_levels, sort=False).min()
    weak = lowest_f[lowest_f < WEAK_F].sort_values()
    if weak.empty:
        return []

    described = []
    for key, f in weak.items():
        equation = ".".join(map(str, key)) if isinstance(key, tuple) else key
        described.append(f"{equation} (F = {f:.1f})")
    if factors > 1:
        statistic = "conditional first-stage F"
        advice = "Try fewer factors, or a basis whose periods lie further apart."
    else:
        statistic = "first-stage F"
        advice = "Try another basis."
    message = (
        f"Weak instruments: the {statistic} is below {WEAK_F:.0f} in {len(weak)} of "
        f"{counted(len(lowest_f), 'equation')}: {listing(described, _WEAKEST_SHOWN)}. Estimates lean towards least "
        f"squares, and tests are unreliable. {advice}"
    )
    return [Caution(MethodWarning, message)]


def _conditional_strength(moments: Moments, position: int, covariance: Covariance) -> _Strength:
    """Sanderson and Windmeijer's conditional first-stage F, and the partial R^2, of one instrumented wage.

    An equation regresses one period's wage on the wages of other periods (the basis), which proxy for unobserved skills
    and are instrumented. `position` picks one basis wage, counting from 0. The statistics say how well the excluded
    instruments predict the part of that wage which the other regressors leave unexplained. `moments` has the equation
    and its instruments. F uses the sandwich `covariance`, and is NaN if there are too few people or clusters.
    """
    equation = moments.equation
    sector = moments.system.sector
    factors = len(equation.roles.basis)
    excluded_count = len(equation.roles.instruments)
    df = excluded_count - factors + 1

    # The remainder is the error of the wage's 2SLS regression on the regressors and the other basis wages.
    regressor_count = len(equation.exogenous)
    wage = regressor_count + position
    others = np.delete(np.arange(len(equation.columns)), wage)
    remainder = np.zeros(sector.variable_count)
    remainder[equation.columns[wage]] = 1
    coefficients = regress(moments.slopes[:, wage], moments.slopes[:, others])
    remainder[equation.columns[others]] = -coefficients

    # The instruments are orthonormal, so their products with the remainder are its coefficients on them.
    slopes = moments.excluded_slopes @ remainder[equation.columns]
    mean_square = np.sum((equation.triangle @ remainder) ** 2)
    partial_r2 = float(np.sum(slopes**2) / mean_square)

    f = np.nan
    if covariance.groups_among(sector.members[equation.people]) > df + 1:
        # The other basis wages have used up k - 1 directions among the instruments.
        other_wages = others[regressor_count:]
        directions = np.linalg.svd(moments.excluded_slopes[:, other_wages]).U
        free_directions = directions[:, factors - 1 :]

        excluded = moments.instruments[:, -excluded_count:]
        first_stage_error = remainder - excluded @ slopes
        scores = moments.contributions(excluded @ free_directions, first_stage_error)
        variance = covariance.joint_meat([(sector.members, scores)])
        tested = slopes @ free_directions
        f = tested @ np.linalg.lstsq(variance, tested)[0] / df
    return _Strength(f, df, partial_r2, excluded_count, sector.count(equation.people))
