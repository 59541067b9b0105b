"""Maximum likelihood for each sector, reported as the coefficients of Madansky's equations."""

import contextlib
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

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
from hsd.optimise.search import Optimum, Search
from hsd.skills.first_stage import WEAK_F
from hsd.skills.likelihood import FactorLikelihood
from hsd.skills.system import Skills, System, estimate_of
from hsd.skills.twostage import few_groups_warnings

_FURTHER_STARTS = 8  # of each kind


def maximise(likelihood: FactorLikelihood, maxiter: int, progress: Progress) -> list[Optimum]:
    """The maxima, best first, from three guesses at the error variances, and more if there is a sign of several."""
    search = Search(likelihood, None, maxiter, progress)
    unexplained = 1 / np.diag(np.linalg.inv(likelihood.correlations))  # of each period, by the others
    periods, rng = len(unexplained), np.random.default_rng(0)

    def climb(guesses: Iterable[Floats]) -> list[tuple[float, Floats]]:
        return [search.explore(likelihood.start(np.maximum(guess, 1e-4)), 1e-4) for guess in guesses]

    scattered = rng.uniform(0.1, 1, (1 + _FURTHER_STARTS, periods)) ** 2
    found = climb([unexplained * (1 - likelihood.factors / (2 * periods)), np.full(periods, 0.5), scattered[0]])
    values = [value / likelihood.weights.mean() for value, _ in found]
    if max(values) - min(values) > 1e-2 or min(working[-periods:].min() for _, working in found) < 0.1:
        # Local maxima differ mostly in which periods they leave without error.
        exact = np.argsort(unexplained)[:_FURTHER_STARTS]
        found += climb([*(np.where(np.arange(periods) == t, 0.01, 1) * unexplained for t in exact), *scattered[1:]])
    found.sort(key=lambda pair: -pair[0])
    # The loadings turn and change sign without changing the model, so peaks are told apart by their height alone.
    is_new = -np.diff([value for value, _ in found], prepend=np.inf) > 1e-2 * likelihood.weights.mean()
    return [search.run(working) for _, working in itertools.compress(found, is_new)]


def fit(systems: Sequence[System], covariance: Covariance, maxiter: int, progress: Progress) -> list[Estimate]:
    """The best fit, and then those in which one sector is at another of its maxima."""
    for system in systems:
        _require_distinct_wages(system)
    likelihoods = [FactorLikelihood(system.sector, system.plan) for system in systems]
    found = [maximise(likelihood, maxiter, progress) for likelihood in likelihoods]
    best = [optima[0] for optima in found]
    others = [[*best[:k], other, *best[k + 1 :]] for k, optima in enumerate(found) for other in optima[1:]]
    fits = [_fit_at(systems, likelihoods, best, covariance)]
    for optima in others:
        with contextlib.suppress(InputError, np.linalg.LinAlgError):  # a degenerate point, where no prices exist
            fits.append(_fit_at(systems, likelihoods, optima, covariance))
    return fits


def _fit_at(
    systems: Sequence[System], likelihoods: list[FactorLikelihood], optima: list[Optimum], covariance: Covariance
) -> Estimate:
    information = Covariance(replace(covariance.units, weighting=Weighting()), "oim", None)
    estimates, warnings = [], few_groups_warnings(systems, covariance)
    for system, optimum in zip(systems, optima, strict=True):
        estimates.append(from_optimum(optimum, information, {}))
        warnings += _trouble(system, optimum, estimates[-1])
    roots = _roots(likelihoods, estimates, covariance)
    coefficients, coefficient_roots, skills, noise_roots, undetermined = [], [], [], [], []
    for system, likelihood, estimate, root in zip(systems, likelihoods, estimates, roots, strict=True):
        found, jacobian = likelihood.skills(estimate.values)
        price_root, noise_root = np.split(jacobian @ root, [-len(found.noise)])
        if estimate.converged:
            warnings += _weak_bases(system, found, price_root)
        values, by_prices = system.coefficients(found.loadings, found.observed)
        coefficients.append(values)
        coefficient_roots.append(by_prices @ price_root)
        noise_roots.append(np.linalg.norm(noise_root, axis=1) * (np.nan if estimate.undetermined else 1))
        basis = found.loadings[system.plan.reference]
        skills.append(
            replace(found, loadings=found.loadings @ np.linalg.inv(basis), variance=basis @ found.variance @ basis.T)
        )
        if estimate.undetermined:
            undetermined += [name for names in system.sections.values() for name in names]
    return estimate_of(
        systems,
        covariance,
        coefficients,
        root=np.vstack(coefficient_roots),
        llf=sum(estimate.llf for estimate in estimates),
        converged=all(estimate.converged for estimate in estimates),
        is_top=all(estimate.is_top for estimate in estimates),
        at_boundary=tuple(name for estimate in estimates for name in estimate.at_boundary),
        undetermined=tuple(undetermined),
        iterations=sum(estimate.iterations for estimate in estimates),
        decrement=sum(estimate.decrement for estimate in estimates),
        warnings=warnings,
        notes=_notes(systems),
        extra={"skills": skills, "sigma_errors": noise_roots, "estimated": sum(len(e.names) for e in estimates)},
    )


def _roots(
    likelihoods: Sequence[FactorLikelihood], estimates: Sequence[Estimate], covariance: Covariance
) -> list[Floats]:
    """Each sector's rows of the root of the joint covariance of the working values."""
    root = block_diag(*(estimate.root for estimate in estimates))
    if covariance.kind != "oim":
        pairs = zip(likelihoods, estimates, strict=True)
        scores = [(own.sector.members, own.scores(estimate.values) @ estimate.root) for own, estimate in pairs]
        if covariance.is_sandwich:
            root = root @ square_root(covariance.joint_meat(scores))
        else:
            product = block_diag(*((own.T * covariance.units.weights[members]) @ own for members, own in scores))
            values, vectors = np.linalg.eigh(product)
            if values[0] < 1e-8:
                raise InputError("The scores have a singular outer product: too few people. Use cov_type='oim'.")
            root = root @ (vectors / np.sqrt(values))
    return np.split(root, np.cumsum([len(estimate.names) for estimate in estimates])[:-1])


def _require_distinct_wages(system: System) -> None:
    """The likelihood has no maximum if a basis determines a wage."""
    for equation in system.equations:
        periods = [*equation.roles.basis, equation.roles.target]
        if system.sector.seen[equation.people][:, periods].all():
            system.require_distinct_wages(equation, periods)
    if system.sector.seen.all():
        equation = system.equations[0]
        others = [period for period in range(len(system.plan.times)) if period not in equation.roles.basis]
        system.require_distinct_wages(equation, equation.roles.basis + others)


def _trouble(system: System, optimum: Optimum, estimate: Estimate) -> list[Caution]:
    place, messages = system.sector.in_sector, []
    if not optimum.converged:
        messages.append(
            Caution(
                FitWarning,
                f"The fit did not converge{place}: it stopped after {optimum.iterations} iterations, where g'H^-1 g is "
                f"{optimum.decrement:.1e}. Do not use these estimates. Try a higher maxiter, or fewer factors.",
            )
        )
    elif not estimate.converged:
        messages.append(
            Caution(
                FitWarning,
                f"The model with {counted(system.plan.factors, 'factor')} is not identified{place}: the likelihood is "
                "flat. The estimates are arbitrary and have no standard errors. Use fewer factors, or periods that "
                "more people share.",
            )
        )
    if estimate.at_boundary:
        messages.append(
            Caution(
                FitWarning,
                f"On the boundary: {listing(estimate.at_boundary)} = 0, so wages there measure skill without error. "
                "That often means too many factors, or serially correlated errors. Standard errors take it as known.",
            )
        )
    return messages


def _weak_bases(system: System, skills: Skills, root: Floats) -> list[Caution]:
    """Coefficients divide by the loadings of a basis. Warn if its smallest singular value may well be zero."""
    plan, messages = system.plan, []
    by_loading = root[: skills.loadings.size].reshape(*skills.loadings.shape, -1)
    for basis in map(list, dict.fromkeys(tuple(roles.basis) for roles in plan.roles)):
        scales = system.sector.wage_scales[basis]
        left, sizes, right = np.linalg.svd(skills.loadings[basis] / scales[:, None])
        error = np.linalg.norm(np.einsum("t,k,tkr->r", left[:, -1] / scales, right[-1], by_loading[basis]))
        if sizes[-1] ** 2 < WEAK_F * error**2:
            messages.append(
                Caution(
                    MethodWarning,
                    f"Weak basis{system.sector.in_sector}: the loadings of {plan.show(basis)} are "
                    f"{sizes[-1] / error:.1f} standard errors from having rank {plan.factors - 1} for "
                    f"{counted(plan.factors, 'factor')}. Relative prices and their tests are unreliable. Try another "
                    "basis, or fewer factors.",
                )
            )
    return messages


def _notes(systems: Sequence[System]) -> list[str]:
    if all(system.sector.seen.all() for system in systems):
        return []
    notes = ["The likelihood takes gaps as missing at random: they may depend on what is seen, but not on skills."]
    if systems[0].varies.any():
        notes.append(
            "Skills may depend on the regressors of all periods. Those of a person's missing periods are predicted "
            "from the others, and taken as known."
        )
    return notes
