"""Fits of the reduced form: the way to the structural estimates, and the alternative to their restrictions.

In structural parameters the likelihood is a curved ridge, because beta1 scales the asking wage's coefficients and its
error. The reduced form is close to quadratic, so the search is done there. For regressors W and loadings A and B it is

    wage = W A b + u,   hours = kappa W A b + W B d + v,

with the wage and hours each in units of their residual's spread. The model's restriction is that W B are the regressors
of the asking wage.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from hsd._types import Floats
from hsd.optimise.parameters import Layout
from hsd.optimise.search import Optimum, Search
from hsd.wages.rows import RANK_TOLERANCE
from hsd.wages.system import HOURS, OFFERED_WAGE, System

#: The largest |rho| from which a fit of the reduced form starts.
_LARGEST_START = 0.9999
#: The largest |rho| that is handed to the structural form, where 1 itself has no likelihood.
_LARGEST_STRUCTURAL_RHO = 1 - 1e-15
#: The g'H^-1 g at which the fit of hours alone stops. It gives only a starting point.
_HOURS_TOLERANCE = 1e-4
#: The g'H^-1 g at which the restricted fit stops. It leaves the structural search little to do.
_RESTRICTED_TOLERANCE = 1e-8


class ReducedForm(NamedTuple):
    """The parameters of `System.reduced`, in its order."""

    #: The coefficients b of the wage, and d of hours.
    wage: Floats
    hours: Floats
    kappa: float
    #: The standard deviations of the errors u and v, and their correlation.
    sigma_wage: float
    sigma_hours: float
    rho: float

    @staticmethod
    def of(layout: Layout, working: Floats) -> "ReducedForm":
        """The reduced form's parameters by name, out of the vector `working`, which has them in `layout`'s order."""
        return ReducedForm(
            wage=working[layout.coefficients_of(OFFERED_WAGE)],
            hours=working[layout.coefficients_of(HOURS)],
            kappa=working[layout.place("kappa")],
            sigma_wage=working[layout.place("sigma_wage")],
            sigma_hours=working[layout.place("sigma_hours")],
            rho=working[layout.place("rho")],
        )

    @property
    def working(self) -> Floats:
        """The parameters as the likelihood's one vector: the coefficients of the wage and of hours, then the rest."""
        return np.hstack(self)


def fit_unrestricted(system: System, wage_loadings: Floats, threads: int) -> Optimum:
    """The maximum likelihood fit of hours on all regressors W, jointly with the wage on W @ `wage_loadings`.

    W has the orthogonalised regressors of both the offered and the asking wage. The effect of the offered wage on
    hours, kappa, is held at 0, since W already spans that wage.
    """
    start = _two_step_estimates(system, wage_loadings, threads)
    likelihood = system.reduced(wage_loadings, np.eye(system.width), threads)
    return Search(likelihood, {"kappa": 0.0}).run(start.working)


def _two_step_estimates(system: System, wage_loadings: Floats, threads: int) -> ReducedForm:
    """Consistent estimates of the reduced form with hours on all regressors W, and the wage on W @ `wage_loadings`.

    The first step fits hours alone. Given their error v, selection tells nothing more of the wage, so the second step
    is least squares, among workers, of the wage on its regressors and v. The effect of the offered wage on hours,
    kappa, is 0, since W already spans that wage.
    """
    hours_coefficients, sigma_hours = _fit_hours_alone(system, threads)
    hours_error = system.seen_hours.standardised
    hours_error[: system.width] -= hours_coefficients

    # The triangle is R from the QR decomposition of the workers' columns. Least squares on its few rows is that on all
    # workers, and its sums of squares are their means.
    workers = system.workers.rows
    triangle = workers.triangle / np.sqrt(workers.total)
    wage_regressors = triangle[:, : system.width] @ wage_loadings
    regressors = np.column_stack([wage_regressors, triangle @ hours_error])
    wage = triangle @ system.seen_wage.standardised
    coefficients = np.linalg.lstsq(regressors, wage, rcond=RANK_TOLERANCE)[0]
    wage_coefficients = coefficients[:-1]
    slope_on_hours_error = coefficients[-1]

    # The wage's error has a part that goes with v, and a part that is independent of it.
    shared_sd = slope_on_hours_error * sigma_hours
    independent_sd = np.linalg.norm(wage - regressors @ coefficients)
    sigma_wage = np.hypot(shared_sd, independent_sd)
    rho = np.clip(shared_sd / sigma_wage, -_LARGEST_START, _LARGEST_START)
    return ReducedForm(
        wage=wage_coefficients,
        hours=hours_coefficients,
        kappa=0.0,
        sigma_wage=sigma_wage,
        sigma_hours=sigma_hours,
        rho=rho,
    )


def _fit_hours_alone(system: System, threads: int) -> tuple[Floats, float]:
    """Rough estimates of the equation of hours alone: its coefficients, and its error's standard deviation.

    The regressors are those of both wages, orthogonalised. Hours are in units of their least-squares residual's root
    mean square.
    """
    likelihood = system.hours_alone(threads)
    # In units of the residual's spread, least squares has a sigma of 1.
    least_squares = np.append(system.seen_hours.fit / system.seen_hours.spread, 1.0)
    working = Search(likelihood).explore(least_squares, _HOURS_TOLERANCE).working
    layout = likelihood.layout
    return working[layout.coefficients_of(HOURS)], working[layout.place("sigma_hours")]


def fit_restricted(system: System, threads: int) -> ReducedForm:
    """The maximum likelihood fit of the reduced form, under the restrictions of the shadow-price model.

    Hours then depend only on kappa times the mean offered wage, and on the asking wage's regressors. The slope of
    labour supply, kappa, may come out negative.
    """
    optimum = fit_unrestricted(system, system.wage_loadings, threads)
    unrestricted = ReducedForm.of(optimum.objective.likelihood.layout, optimum.working)

    # The start gives kappa times the offered wage its share of hours, and the asking wage's regressors the rest.
    kappa = _closest_kappa(system, unrestricted)
    offered = system.wage_loadings @ unrestricted.wage
    shift = np.linalg.lstsq(system.asking_loadings, unrestricted.hours - kappa * offered)[0].astype(np.float64)
    start = unrestricted._replace(hours=shift, kappa=kappa)

    excluded_count = system.width - system.asking_loadings.shape[1]
    if excluded_count == 1:  # exactly identified: nothing has been restricted
        return start
    likelihood = system.reduced(system.wage_loadings, system.asking_loadings, threads)
    reached = Search(likelihood).explore(start.working, _RESTRICTED_TOLERANCE)
    return ReducedForm.of(likelihood.layout, reached.working)


def _closest_kappa(system: System, unrestricted: ReducedForm) -> float:
    """A starting value for kappa, the effect of the offered wage on hours, from the `unrestricted` reduced form.

    Some regressors enter the offered wage but not the asking wage. In the model, their effects on hours are kappa times
    their effects on the wage. Estimates are not exactly proportional, so kappa is chosen as in LIML: the combination of
    the two vectors of effects that is nearest to zero, relative to the errors' covariance, is the eigenvector of the
    smallest generalised eigenvalue.
    """
    # The orthogonalised regressors begin with those of the asking wage.
    excluded = slice(system.asking_loadings.shape[1], None)
    offered = system.wage_loadings @ unrestricted.wage
    on_wage = offered[excluded] / unrestricted.sigma_wage
    on_hours = unrestricted.hours[excluded] / unrestricted.sigma_hours
    effects = np.column_stack([on_wage, on_hours])

    correlations = [[1, unrestricted.rho], [unrestricted.rho, 1]]
    _, eigenvectors = eigh(effects.T @ effects, correlations)
    wage_weight, hours_weight = eigenvectors[:, 0]
    if not hours_weight:
        return 0.0
    return -wage_weight * unrestricted.sigma_hours / (hours_weight * unrestricted.sigma_wage)


def to_structural(system: System, reduced: ReducedForm, slope: float | None = None) -> Floats:
    """Convert the estimates of a restricted reduced form into the parameters of the likelihood `System.structural`.

    The vector has the coefficients of the offered and the asking wage's orthogonalised regressors, the asking wage's
    slope in hours beta1, the two errors' standard deviations and their correlation. If a `slope` is given, beta1 takes
    that value, and the asking wage's coefficients are adjusted to change predicted hours as little as possible.

    In `reduced`, the wage is X b + u and hours are kappa X b + Z d + v, where X and Z are the regressors of the offered
    and the asking wage. Each outcome is in units of its residual's spread. So

        beta1 = 1 / kappa,   the asking wage's coefficients are -d / kappa,   and its error is e = u - v / kappa.
    """
    wage_spread = system.seen_wage.spread
    hours_spread = system.seen_hours.spread
    kappa = reduced.kappa if slope is None else wage_spread / (slope * hours_spread)
    beta1 = wage_spread / (kappa * hours_spread)

    # The asking wage's regressors make up, as far as they can, for what a change in kappa takes from hours.
    offered = system.wage_loadings @ reduced.wage
    offered_on_asking = np.linalg.lstsq(system.asking_loadings, offered)[0]
    shift = reduced.hours + (reduced.kappa - kappa) * offered_on_asking
    asking_coefficients = -shift / kappa

    # The error e has a part along u, and a part that is independent of u.
    along = reduced.sigma_wage - reduced.rho * reduced.sigma_hours / kappa
    across = np.sqrt(1 - reduced.rho**2) * reduced.sigma_hours / kappa
    sigma_asking = np.hypot(along, across)
    rho = np.clip(along / sigma_asking, -_LARGEST_STRUCTURAL_RHO, _LARGEST_STRUCTURAL_RHO)

    scalars = [beta1, wage_spread * reduced.sigma_wage, wage_spread * sigma_asking, rho]
    return np.concatenate([reduced.wage, asking_coefficients, scalars])
