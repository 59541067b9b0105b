"""What a fit must say about its regressors, wages and sample, whatever the method."""

import numpy as np

from hsd._checks import listing
from hsd._errors import DataWarning, MethodWarning
from hsd._messages import Caution
from hsd.inference.covariance import Covariance
from hsd.skills import unlike
from hsd.skills.algebra import independent, orthonormal
from hsd.skills.people import Sample
from hsd.skills.plan import Plan
from hsd.skills.system import System

_FEWEST_PEOPLE = 3.5  # behind one coefficient: with m of them, the sandwich finds (m - 1) / m of its variance
_SELECTIVE = 3.5  # standard errors, which gaps at random pass once in 2,000


def collinearity_warnings(systems: list[System]) -> list[Caution]:
    """On the regressors that an equation lacks in its own period."""
    lacking = []
    for system in systems:
        sector, equations = system.sector, system.equations
        for k, name in enumerate(system.regressor_names):
            if targets := [
                e.roles.target for e in equations if sector.regressor_columns[e.roles.target, k] not in e.columns
            ]:
                periods = "every period" if len(targets) == len(equations) else system.plan.show(targets)
                lacking.append(f"{sector.prefix}{name} ({periods})")
    if not lacking:
        return []
    message = f"Dropped as collinear among the people of an equation: {listing(lacking, 20)}."
    if mergers := unlike.Mergers(systems).all:
        message += f" {unlike.describe(mergers)} {unlike.ADVICE}"
    return [Caution(DataWarning, message)]


def thinness_warnings(systems: list[System]) -> list[Caution]:
    """On the coefficients that a handful of people decide, as when schooling changes for two by a coding error."""
    thin = []
    for system in systems:
        sector = system.sector
        for equation, names in zip(system.equations, system.sections.values(), strict=True):
            to_axes = orthonormal(equation.triangle[:, equation.exogenous])[1]
            # Each coefficient is a weighted sum of wages. Kish's effective number counts the people in it.
            squares = (sector.values[:, equation.exogenous] @ (to_axes @ to_axes.T)) ** 2
            weights = sector.weights * equation.people
            squares /= weights @ squares
            people = 1 / (weights ** (1 if sector.weighting.freq_weights else 2) @ squares**2)
            thin += [names[k] for k in np.flatnonzero(people < _FEWEST_PEOPLE)]
    if not thin:
        return []
    return [
        Caution(
            MethodWarning,
            f"About three people or fewer decide {listing(thin, 6)}, so their standard errors are too small, and "
            "tests on them reject too often. Drop a rare dummy, or hold a regressor that hardly ever changes at its "
            "first value.",
        )
    ]


def attrition_warnings(systems: list[System], covariance: Covariance) -> list[Caution]:
    """For the likelihood: on the sectors where, given the regressors, wages go with how often a person is seen."""
    found = []
    for sector in (system.sector for system in systems):
        if sector.seen.all():
            continue
        lengths, scores = sector.seen.sum(axis=1), np.zeros(len(sector.seen))
        for period, seen in enumerate(sector.seen.T):
            root = np.sqrt(sector.weights[seen])[:, None]
            regressors = np.column_stack([root, sector.values[np.ix_(seen, sector.regressor_columns[period])] * root])
            both = np.column_stack([sector.values[seen, sector.wage_columns[period]], lengths[seen]]) * root
            axes = np.linalg.qr(regressors[:, independent(regressors)]).Q
            wages, stays = ((both - axes @ (axes.T @ both)) / root).T
            scores[seen] += wages / sector.wage_scales[period] * np.where(np.abs(stays) > 1e-8, stays, 0)
        error = np.sqrt(covariance.joint_meat([(sector.members, scores[:, None])]).item())
        if abs(total := sector.weights @ scores) > _SELECTIVE * error:
            found.append(
                Caution(
                    MethodWarning,
                    f"People with gaps earn {'less' if total > 0 else 'more'} than others with the same "
                    f"regressors{sector.in_sector} (z = {abs(total) / error:.1f}). If attrition depends on unobserved "
                    "skill, method='ml' is biased, and '2sls' and 'gmm' are not. If it depends only on wages that "
                    "are seen, the reverse holds.",
                )
            )
    return found


def notes(systems: list[System], sample: Sample, everybody: Sample) -> list[str]:
    found = [*_meaning(systems), *_ceilings(sample, systems[0].plan)]
    if 2 * sample.units.count < everybody.units.count:
        found.append("Most people lack a wage that the equations need. Fewer instruments=, or method='ml', keep more.")
    return found


def _ceilings(sample: Sample, plan: Plan) -> list[str]:
    """A note on the periods in which many people share the highest wage."""
    capped = []
    for period, time in enumerate(plan.times):
        wages = np.concatenate([own.values[own.seen[:, period], own.wage_columns[period]] for own in sample.sectors])
        if (top := np.count_nonzero(wages == wages.max(initial=-np.inf))) >= max(5, 0.05 * len(wages)):
            capped.append(f"{time} ({top / len(wages):.0%})")
    if not capped:
        return []
    return [f"Many people share the highest wage in {listing(capped)}. If wages are top-coded, prices are biased."]


def _meaning(systems: list[System]) -> list[str]:
    """A note on the regressors whose coefficients are not their prices."""
    contrasts = [
        name
        for k, name in enumerate(systems[0].regressor_names)
        if any(
            not (system.varies[k] and equation.stands_alone(system.sector.regressor_columns[equation.roles.target, k]))
            for system in systems
            for equation in system.equations
        )
    ]
    if not contrasts:
        return []
    return [
        f"The coefficients of {listing(contrasts)} are contrasts with the basis, w(t) - A w(basis), where A is the "
        "coefficient of the basis wage. The levels of these prices are not identified."
    ]
