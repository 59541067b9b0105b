"""Maximum likelihood for each sector, reported as the coefficients of Madansky's equations."""

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from hsd._checks import counted, listing
from hsd._errors import FitWarning, InputError, MethodWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.design.weights import Weighting
from hsd.inference.covariance import Covariance, square_root
from hsd.inference.estimate import Estimate
from hsd.inference.optimum import from_optimum
from hsd.optimise.progress import Progress
from hsd.optimise.search import Optimum
from hsd.skills.algebra import consecutive_slices
from hsd.skills.first_stage import WEAK_F
from hsd.skills.likelihood import FactorLikelihood
from hsd.skills.maxima import find_maxima
from hsd.skills.system import Skills, System, estimate_of
from hsd.skills.twostage import few_groups_warnings

#: The outer product of the scores is singular if in some direction it is less than this share of the information.
_SINGULAR = 1e-8


@dataclass(frozen=True)
class _SectorMaximum:
    """One maximum of one sector's likelihood."""

    system: System
    likelihood: FactorLikelihood
    optimum: Optimum


@dataclass(frozen=True)
class _Reported:
    """One sector's maximum as users see it."""

    coefficients: Floats
    #: The coefficients' rows in the root of all sectors' joint covariance.
    root: Floats
    #: The factor model, with skills measured in the wages of the reference basis.
    skills: Skills
    #: The standard error of each period's sigma.
    sigma_errors: Floats
    warnings: list[Caution]


def fit(systems: Sequence[System], covariance: Covariance, maxiter: int, progress: Progress) -> list[Estimate]:
    """Estimate all sectors by maximum likelihood. The list starts with the estimate at each sector's highest maximum.

    Each further estimate has one sector at a lower local maximum instead. `systems` has each sector's equations.
    """
    for system in systems:
        _require_distinct_wages(system)
    likelihoods = [FactorLikelihood(system.sector, system.plan) for system in systems]
    maxima_by_sector = []
    for system, likelihood in zip(systems, likelihoods, strict=True):
        optima = find_maxima(likelihood, maxiter, progress)
        maxima_by_sector.append([_SectorMaximum(system, likelihood, optimum) for optimum in optima])

    best = [maxima[0] for maxima in maxima_by_sector]
    estimates = [_estimate_at(best, covariance)]
    for sector, maxima in enumerate(maxima_by_sector):
        for lower in maxima[1:]:
            rival = best.copy()
            rival[sector] = lower
            with contextlib.suppress(InputError, np.linalg.LinAlgError):  # a degenerate point, where no prices exist
                estimates.append(_estimate_at(rival, covariance))
    return estimates


def _estimate_at(maxima: Sequence[_SectorMaximum], covariance: Covariance) -> Estimate:
    """The estimate of all sectors' coefficients, from `maxima`, which has one local maximum for each sector.

    Its `extra` has each sector's prices and variances under "skills", the standard errors of its errors' standard
    deviations under "sigma_errors", and the number of parameters in all the likelihoods under "estimated".
    """
    systems = [maximum.system for maximum in maxima]
    information = Covariance(replace(covariance.units, weighting=Weighting()), "oim", None)
    warnings = few_groups_warnings(systems, covariance)
    fits = []  # each sector's standardised parameters, with the covariance that its observed information gives
    undetermined = []
    for maximum in maxima:
        sector_fit = from_optimum(maximum.optimum, information, {})
        fits.append(sector_fit)
        warnings += _convergence_warnings(maximum, sector_fit)
        if sector_fit.undetermined:
            undetermined += maximum.system.coefficient_names

    joint_root = _joint_root([maximum.likelihood for maximum in maxima], fits, covariance)
    places = consecutive_slices(len(fit.names) for fit in fits)
    sectors = []
    for maximum, sector_fit, place in zip(maxima, fits, places, strict=True):
        reported = _report_sector(maximum, sector_fit, joint_root[place])
        sectors.append(reported)
        warnings += reported.warnings

    return estimate_of(
        systems,
        covariance,
        [sector.coefficients for sector in sectors],
        root=np.vstack([sector.root for sector in sectors]),
        llf=sum(fit.llf for fit in fits),
        converged=all(fit.converged for fit in fits),
        is_top=all(fit.is_top for fit in fits),
        at_boundary=tuple(itertools.chain.from_iterable(fit.at_boundary for fit in fits)),
        undetermined=tuple(undetermined),
        iterations=sum(fit.iterations for fit in fits),
        decrement=sum(fit.decrement for fit in fits),
        warnings=warnings,
        notes=_notes_on_gaps(systems),
        extra={
            "skills": [sector.skills for sector in sectors],
            "sigma_errors": [sector.sigma_errors for sector in sectors],
            "estimated": sum(len(fit.names) for fit in fits),
        },
    )


def _report_sector(maximum: _SectorMaximum, sector_fit: Estimate, root: Floats) -> _Reported:
    """Convert one sector's `maximum` from the likelihood's standardised parameters to the results that users see.

    Those are the wage equations' coefficients with their covariance by the delta method, the prices and variances of
    skills, the standard errors of each period's sigma, and warnings. The unobserved skills are rescaled so that their
    prices in the reference periods, whose wages measure them, form the identity matrix.

    `sector_fit` is the estimate of the standardised parameters. If L L' is the joint covariance of those parameters in
    all sectors, `root` has this sector's rows of L.
    """
    system = maximum.system
    skills, jacobian = maximum.likelihood.skills(sector_fit.values)
    periods = len(skills.noise)
    price_root, sigma_root = np.split(jacobian @ root, [-periods])
    warnings = _weak_basis_warnings(system, skills, price_root) if sector_fit.converged else []
    coefficients = system.coefficients(skills.loadings, skills.observed)
    sigma_errors = np.linalg.norm(sigma_root, axis=1)
    if sector_fit.undetermined:
        sigma_errors = np.full(periods, np.nan)

    reference = skills.loadings[system.plan.reference]
    normalised = replace(
        skills,
        loadings=skills.loadings @ np.linalg.inv(reference),
        variance=reference @ skills.variance @ reference.T,
    )
    return _Reported(coefficients.values, coefficients.jacobian @ price_root, normalised, sigma_errors, warnings)


def _joint_root(likelihoods: Sequence[FactorLikelihood], fits: Sequence[Estimate], covariance: Covariance) -> Floats:
    """A matrix L, with L L' the covariance of the parameters of all sectors' `likelihoods`, end to end.

    `covariance` says which kind: observed information, sandwich or outer product. `fits` has each sector's estimate of
    those parameters, whose `root` is such an L for the inverse of its observed information.
    """
    information_root = block_diag(*(fit.root for fit in fits))
    if covariance.kind == "oim":
        return information_root

    # Scores are taken in coordinates in which the information is the identity.
    scores_by_sector = []
    for likelihood, sector_fit in zip(likelihoods, fits, strict=True):
        scores = likelihood.scores(sector_fit.values) @ sector_fit.root
        scores_by_sector.append((likelihood.sector.members, scores))
    if covariance.is_sandwich:
        return information_root @ square_root(covariance.joint_meat(scores_by_sector))

    weights = covariance.units.weights
    outer_products = [(scores.T * weights[members]) @ scores for members, scores in scores_by_sector]
    eigenvalues, eigenvectors = np.linalg.eigh(block_diag(*outer_products))
    if eigenvalues[0] < _SINGULAR:
        raise InputError("The scores have a singular outer product: too few people. Use cov_type='oim'.")
    return information_root @ (eigenvectors / np.sqrt(eigenvalues))


def _require_distinct_wages(system: System) -> None:
    """Raise if the regressors and other wages determine a period's wage exactly: the likelihood then has no maximum.

    It checks the wages on the two sides of each of the sector's equations and, if nobody lacks a period, all wages.
    """
    seen = system.sector.seen
    for equation in system.equations:
        periods = [*equation.roles.basis, equation.roles.target]
        if system.sector.having(periods)[equation.people].all():
            system.require_distinct_wages(equation, periods)
    if seen.all():
        equation = system.equations[0]
        basis = equation.roles.basis
        others = [period for period in range(len(system.plan.times)) if period not in basis]
        system.require_distinct_wages(equation, basis + others)


def _convergence_warnings(maximum: _SectorMaximum, sector_fit: Estimate) -> list[Caution]:
    """Warnings that a sector's search did not converge, ended on a flat likelihood, or left an error no variance.

    `maximum` is where the search ended. `sector_fit` is the estimate there, which counts as converged only if the
    likelihood is also not flat.
    """
    in_sector = maximum.system.sector.in_sector
    optimum = maximum.optimum
    messages = []
    if not optimum.converged:
        messages.append(
            f"The fit did not converge{in_sector}: it stopped after {optimum.iterations} iterations, where g'H^-1 g is "
            f"{optimum.decrement:.1e}. Do not use these estimates. Try a higher maxiter, or fewer factors."
        )
    elif not sector_fit.converged:
        factors = counted(maximum.system.plan.factors, "factor")
        messages.append(
            f"The model with {factors} is not identified{in_sector}: the likelihood is "
            "flat. The estimates are arbitrary and have no standard errors. Use fewer factors, or periods that "
            "more people share."
        )
    if sector_fit.at_boundary:
        messages.append(
            f"On the boundary: {listing(sector_fit.at_boundary)} = 0, so wages there measure skill without error. "
            "That often means too many factors, or serially correlated errors. Standard errors take it as known."
        )
    return [Caution(FitWarning, message) for message in messages]


def _weak_basis_warnings(system: System, skills: Skills, price_root: Floats) -> list[Caution]:
    """A warning for each basis whose loadings may well be singular. The coefficients divide by those loadings.

    A basis is the periods whose wages stand in for the unobserved skills, and its loadings are those skills' prices in
    them, from `skills`. `price_root` is L, with L L' the covariance of the flattened loadings and then observed prices.
    """
    plan = system.plan
    loadings = skills.loadings
    loading_roots = price_root[: loadings.size].reshape(*loadings.shape, -1)
    distinct_bases = dict.fromkeys(tuple(roles.basis) for roles in plan.roles)
    warnings = []
    for basis in map(list, distinct_bases):
        scales = system.sector.wage_scales[basis]
        standardised = loadings[basis] / scales[:, None]
        left, singular_values, right = np.linalg.svd(standardised)
        smallest = singular_values[-1]
        # A singular value of M with the vectors u and v changes by u' dM v.
        u = left[:, -1]
        v = right[-1]
        smallest_root = np.einsum("t,k,tkr->r", u / scales, v, loading_roots[basis])
        std_error = np.linalg.norm(smallest_root)
        if smallest**2 < WEAK_F * std_error**2:
            message = (
                f"Weak basis{system.sector.in_sector}: the loadings of {plan.show(basis)} are "
                f"{smallest / std_error:.1f} standard errors from having rank {plan.factors - 1} for "
                f"{counted(plan.factors, 'factor')}. Relative prices and their tests are unreliable. Try another "
                "basis, or fewer factors."
            )
            warnings.append(Caution(MethodWarning, message))
    return warnings


def _notes_on_gaps(systems: Sequence[System]) -> list[str]:
    """The summary's notes on what the likelihood assumes of missing periods. A balanced panel has none."""
    if all(system.sector.seen.all() for system in systems):
        return []
    notes = ["The likelihood takes gaps as missing at random: they may depend on what is seen, but not on skills."]
    if systems[0].varies.any():
        notes.append(
            "Skills may depend on the regressors of all periods. Those of a person's missing periods are predicted "
            "from the others, and taken as known."
        )
    return notes
