"""Elasticities of labour supply in the shadow-price model. The notation is that of `shadow_means`."""

import contextlib
import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import log_ndtr

from hsd._errors import DataWarning, InputError, MethodWarning
from hsd._messages import warn
from hsd._types import Floats
from hsd.design.formula import Formula
from hsd.design.matrix import BEYOND_SAMPLE, Design
from hsd.design.slopes import slopes
from hsd.design.table import Table
from hsd.wages.kinds import State, mills
from hsd.wages.shadow_means import gap_deviation, index_of_working

#: The elasticities of the share who work, of workers' mean hours, and of all hours.
MARGINS = ("extensive", "intensive", "total")


def supply_elasticities(
    state: State, shifts: Sequence[Floats | float], weights: Floats, sampled_index: Floats | None
) -> list[float]:
    """For each of the `shifts` in turn, the elasticities of the share who work, of workers' hours and of all hours.

    `state` has, by name, each row's mean offered wage X b and asking wage Z c, and the errors' parameters. A shift is
    each row's derivative of X b - Z c by the logarithm of the variable that rises. It moves the index of working, J =
    (X b - Z c) / s, by shift / s, where s is the standard deviation of the gap between the two wages' errors.

    A row works with probability Phi(J), and its mean hours are proportional to Phi(J) (J + m), where m = phi(J) /
    Phi(J). By J, those two have the derivatives Phi(J) m and Phi(J). An elasticity is a summed derivative over a sum.

    A sample of workers was drawn in proportion to Phi(J) at its own regressors. `sampled_index` is that J, which undoes
    the selection. It is None for a sample of everyone.
    """
    index = index_of_working(state)
    mills_ratio = mills(index)
    log_chance_of_sampling = 0.0 if sampled_index is None else log_ndtr(sampled_index)
    workers = weights * np.exp(log_ndtr(index) - log_chance_of_sampling)
    all_hours = np.sum(workers * (index + mills_ratio))

    elasticities = []
    for shift in shifts:
        hours_slopes = workers * shift / gap_deviation(state)
        extensive = np.sum(hours_slopes * mills_ratio) / workers.sum()
        total = hours_slopes.sum() / all_hours
        intensive = total - extensive
        elasticities += [extensive, intensive, total]
    return elasticities


def income_shift(designs: Mapping[str, Design], table: Table, name: str, sample: Table) -> Floats:
    """The derivatives of both wages' regressors by the log of the column `name`, with shape (regressors, rows).

    The offered wage is X b and the asking wage Z c. `designs` builds X under the key "wage", and Z under "asking". The
    result stacks the derivatives of X on those of -Z. So (b, c) times it is each row's derivative of X b - Z c, from
    which the elasticities of labour supply follow. The rows are those of `table`. The estimation `sample` only sets the
    step sizes of numerical derivatives.
    """
    # These include the columns that were dropped as collinear, which stand last.
    derivatives = {equation: _slopes_by_logarithm(design, table, name, sample) for equation, design in designs.items()}
    if not all(np.isfinite(columns).all() for columns in derivatives.values()):
        raise InputError(f"The elasticity of {name} is undefined in some rows. Use at=.")
    if not any(columns.any() for columns in derivatives.values()):
        raise InputError(f"{name} has no elasticity: it is zero, or enters the model only through dummies.")
    if not all(designs[equation].spans(columns).all() for equation, columns in derivatives.items()):
        warn(DataWarning, f"The data do not identify the elasticity of {name}: {BEYOND_SAMPLE}.")

    of_wage = derivatives["wage"][: len(designs["wage"].names)]
    of_asking = derivatives["asking"][: len(designs["asking"].names)]
    return np.vstack([of_wage, -of_asking])


def _slopes_by_logarithm(design: Design, table: Table, name: str, sample: Table) -> Floats:
    """The derivatives of a design's regressors by log x, where x is the column `name`, as regressors by rows.

    Regressors that were dropped as collinear are included. The derivatives are taken in the rows of `table`. The
    estimation `sample` only sets the steps of numerical slopes.
    """
    income = table.numbers(name)
    derivatives = slopes(design.whole, table, name, sample) * income
    # A row without income does not move, whatever its slope.
    return np.where(income == 0, 0.0, derivatives)


def warn_unless_wage_is_in_logs(wage: Formula, sample: Table) -> None:
    """Warn if the left side of the wage formula is visibly something else than a natural logarithm, such as log10."""
    if _may_be_natural_log(wage, sample):
        return
    warn(
        MethodWarning,
        f"The wage's elasticities take {wage.outcome.name} to be its natural logarithm. If it is not, they are for a "
        "rise of 1 in that outcome. Write the outcome as np.log(wage).",
    )


def _may_be_natural_log(wage: Formula, sample: Table) -> bool:
    """Whether the left side of the `wage` formula may be a natural logarithm, judged on the rows of `sample`.

    It may if it rises by 1 when a column rises by 1, as lwage does, or is multiplied by e, as np.log(wage) does.
    """
    outcome = wage.outcome_numbers(sample)
    numeric_columns = [name for name in wage.outcome.variables if sample.numeric_type(name) is not None]
    for name in numeric_columns:
        column = sample.numbers(name)
        for raised_column in (column + 1, column * math.e):
            # Code that reads other rows refuses a changed table, and so proves nothing.
            with contextlib.suppress(InputError), np.errstate(invalid="ignore"):
                rise = wage.outcome_numbers(sample.assign({name: raised_column})) - outcome
                if np.allclose(rise[np.isfinite(rise)], 1):
                    return True
    return False
