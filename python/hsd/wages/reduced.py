"""Fits of the reduced form: the way to the structural estimates, and the alternative to their restrictions.

In structural parameters the likelihood is a curved ridge, because beta1 scales the asking wage's coefficients and its
error. The reduced form is close to quadratic, so the search is done there.
"""

import numpy as np
from scipy.linalg import eigh

from hsd._types import Floats
from hsd.optimise.search import Optimum, Search
from hsd.wages.system import System

_LARGEST_START = 0.9999  # of a correlation


def fit_unrestricted(system: System, wage: Floats, threads: int) -> Optimum:
    """Hours on all of W, and the wage on W times the loadings `wage`, from consistent two-step estimates.

    The first step fits hours alone. Given its error v, selection tells nothing more of the wage, so the second is
    least squares of the wage on its regressors and v.
    """
    workers, width = system.workers, system.width
    seen_wage, seen_hours = (own / spread for own, spread in zip(workers.combinations, workers.spreads, strict=True))
    *slopes, sigma_hours = Search(system.hours_alone(threads)).explore(np.append(seen_hours[:width], 1.0), 1e-4)[1]
    triangle = workers.rows.triangle / np.sqrt(workers.rows.total)
    regressors = np.column_stack([triangle[:, :width] @ wage, triangle @ (seen_hours - [*slopes, 0, 0])])
    fit = np.linalg.lstsq(regressors, triangle @ seen_wage, rcond=1e-9)[0]
    shared = fit[-1] * sigma_hours
    sigma_wage = np.hypot(shared, np.linalg.norm(triangle @ seen_wage - regressors @ fit))
    rho = np.clip(shared / sigma_wage, -_LARGEST_START, _LARGEST_START)
    start = np.concatenate([fit[:-1], slopes, [0.0, sigma_wage, sigma_hours, rho]])
    return Search(system.reduced(wage, np.eye(width), threads), {"kappa": 0.0}).run(start)


def fit_restricted(system: System, threads: int) -> Floats:
    """The parameters of `System.reduced` under the model's restrictions. kappa may come out negative."""
    count, included = system.wage.shape[1], system.asking.shape[1]
    free = fit_unrestricted(system, system.wage, threads).working
    offered, hours, (sigma_wage, sigma_hours, rho) = system.wage @ free[:count], free[count:-4], free[-3:]
    # What the excluded regressors do to hours should be kappa times what they do to the wage. As in LIML, the ratio
    # is the one that is closest in the metric of the errors.
    effects = np.column_stack([offered[included:] / sigma_wage, hours[included:] / sigma_hours])
    by_wage, by_hours = eigh(effects.T @ effects, [[1, rho], [rho, 1]])[1][:, 0]
    kappa = -by_wage * sigma_hours / (by_hours * sigma_wage) if by_hours else 0.0
    shift = np.linalg.lstsq(system.asking, hours - kappa * offered)[0]
    start = np.concatenate([free[:count], shift, [kappa], free[-3:]])
    if system.width == included + 1:  # exactly identified: nothing has been restricted
        return start
    return Search(system.reduced(system.wage, system.asking, threads)).explore(start, 1e-8)[1]


def to_structural(system: System, reduced: Floats, slope: float | None = None) -> Floats:
    """Structural working values. With `slope`, beta1 is that, and hours keep as much of their fit as they can."""
    count, (wage_spread, hours_spread) = system.wage.shape[1], system.workers.spreads
    fitted, sigma_wage, sigma_hours, rho = reduced[-4:]
    kappa = fitted if slope is None else wage_spread / (slope * hours_spread)
    shift = reduced[count:-4] + (fitted - kappa) * np.linalg.lstsq(system.asking, system.wage @ reduced[:count])[0]
    # The asking wage's error is u - v / kappa: its parts along u and across it.
    along, across = sigma_wage - rho * sigma_hours / kappa, np.sqrt(1 - rho**2) * sigma_hours / kappa
    sigma_asking = np.hypot(along, across)
    scalars = [wage_spread / (kappa * hours_spread), wage_spread * sigma_wage, wage_spread * sigma_asking]
    return np.concatenate(
        [reduced[:count], -shift / kappa, scalars, [np.clip(along / sigma_asking, -1 + 1e-15, 1 - 1e-15)]]
    )
