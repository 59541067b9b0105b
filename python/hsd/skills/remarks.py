"""What a fit must say about its regressors, wages and sample, whatever the method."""

from collections.abc import Sequence

import numpy as np

from hsd._checks import listing
from hsd._errors import DataWarning, MethodWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.inference.covariance import Covariance
from hsd.skills import unlike
from hsd.skills.algebra import independent, orthonormal
from hsd.skills.equation import Equation
from hsd.skills.people import Sample
from hsd.skills.plan import Plan
from hsd.skills.sector import Sector
from hsd.skills.system import System

#: A fit warns of a coefficient with fewer people behind it. With m, the sandwich finds (m - 1) / m of its variance.
_FEWEST_PEOPLE = 3.5
#: Gaps count as selective beyond so many standard errors, which gaps at random pass once in 2,000.
_SELECTIVE_Z = 3.5
#: What the regressors leave of a person's number of periods is rounding up to this.
_ROUNDING = 1e-8
#: Wages may be top-coded if at least so many people, and this share of a period's, have its highest wage.
_FEWEST_AT_CEILING = 5
_SHARE_AT_CEILING = 0.05
#: Warnings name so many dropped regressors, and so many coefficients with few people behind them.
_DROPPED_SHOWN = 20
_THIN_SHOWN = 6


def collinearity_warnings(systems: Sequence[System]) -> list[Caution]:
    """The warning, if one is due, that names the regressors dropped as collinear from some period's wage equation.

    `systems` has each sector's equations.
    """
    dropped = []
    for system in systems:
        for regressor, name in enumerate(system.regressor_names):
            targets = _targets_without(system, regressor)
            if targets:
                is_dropped_everywhere = len(targets) == len(system.equations)
                periods = "every period" if is_dropped_everywhere else system.plan.show(targets)
                dropped.append(f"{system.sector.prefix}{name} ({periods})")
    if not dropped:
        return []

    message = f"Dropped as collinear among the people of an equation: {listing(dropped, _DROPPED_SHOWN)}."
    mergers = unlike.Mergers(systems).all
    if mergers:
        message += f" {unlike.explain(mergers)}"
    return [Caution(DataWarning, message)]


def _targets_without(system: System, regressor: int) -> list[int]:
    """The periods whose wage equations in one sector dropped that period's own value of a regressor as collinear.

    `regressor` is a position among the regressors, and the result has positions among the periods.
    """
    targets = []
    for equation in system.equations:
        target = equation.roles.target
        if system.sector.regressor_columns[target, regressor] not in equation.columns:
            targets.append(target)
    return targets


def thinness_warnings(systems: Sequence[System]) -> list[Caution]:
    """The warning, if one is due, that names the coefficients which a handful of people decide.

    That happens when schooling changes for two people by a coding error, for example. `systems` has each sector's wage
    equations.
    """
    thin = []
    for system in systems:
        for equation, names in zip(system.equations, system.sections.values(), strict=True):
            is_thin = _people_behind_coefficients(system.sector, equation) < _FEWEST_PEOPLE
            thin += [names[position] for position in np.flatnonzero(is_thin)]
    if not thin:
        return []
    message = (
        f"About three people or fewer decide {listing(thin, _THIN_SHOWN)}, so their standard errors are too small, and "
        "tests on them reject too often. Drop a rare dummy, or hold a regressor that hardly ever changes at its "
        "first value."
    )
    return [Caution(MethodWarning, message)]


def _people_behind_coefficients(sector: Sector, equation: Equation) -> Floats:
    """Kish's effective number of people behind the least-squares coefficient of each of an equation's regressors.

    A coefficient is a weighted sum of wages. If people have the shares s of its variance, the number is 1 / sum(s^2).
    """
    to_axes = orthonormal(equation.triangle[:, equation.exogenous]).to_axes
    inverse_products = to_axes @ to_axes.T
    shares = (sector.values[:, equation.exogenous] @ inverse_products) ** 2
    weights = sector.weights * equation.people
    shares /= weights @ shares

    # A frequency weight repeats a person, and a sampling weight multiplies her share.
    multipliers = weights if sector.weighting.freq_weights else weights**2
    return 1 / (multipliers @ shares**2)


def attrition_warnings(systems: Sequence[System], covariance: Covariance) -> list[Caution]:
    """A warning for each sector in which, given the regressors, wages go with how often a person is seen.

    Maximum likelihood is biased if the cause is that gaps depend on unobserved skill. `systems` has each sector's wage
    equations, and `covariance` gives the test's robust or clustered variance.
    """
    warnings = []
    for system in systems:
        sector = system.sector
        if sector.seen.all():
            continue
        scores = _attrition_scores(sector)
        total = sector.weights @ scores
        variance = covariance.joint_meat([(sector.members, scores[:, None])]).item()
        std_error = np.sqrt(variance)
        if abs(total) > _SELECTIVE_Z * std_error:
            direction = "less" if total > 0 else "more"
            message = (
                f"People with gaps earn {direction} than others with the same regressors{sector.in_sector} "
                f"(z = {abs(total) / std_error:.1f}). If attrition depends on unobserved "
                "skill, method='ml' is biased, and '2sls' and 'gmm' are not. If it depends only on wages that "
                "are seen, the reverse holds."
            )
            warnings.append(Caution(MethodWarning, message))
    return warnings


def _attrition_scores(sector: Sector) -> Floats:
    """Each person's term in a test of whether wages are related to the number of periods in which people are seen.

    In each period, both the wage and that number are regressed on the period's regressors. A person's term is the
    product of her two residuals over the wage's standard deviation, summed over her periods. The terms have mean zero
    if periods are missing at random, given the regressors.
    """
    periods_seen = sector.seen.sum(axis=1)
    scores = np.zeros(len(periods_seen))
    for period, seen in enumerate(sector.seen.T):
        root_weights = np.sqrt(sector.weights[seen])[:, None]
        regressors = sector.values[np.ix_(seen, sector.regressor_columns[period])]
        design = np.column_stack([root_weights, regressors * root_weights])
        axes = np.linalg.qr(design[:, independent(design)]).Q

        wages = sector.seen_wages(period)
        outcomes = np.column_stack([wages, periods_seen[seen]]) * root_weights
        residuals = (outcomes - axes @ (axes.T @ outcomes)) / root_weights
        net_wages, net_periods = residuals.T
        net_periods = np.where(np.abs(net_periods) > _ROUNDING, net_periods, 0)
        scores[seen] += net_wages / sector.wage_scales[period] * net_periods
    return scores


def notes(systems: Sequence[System], sample: Sample, everybody: Sample) -> list[str]:
    """The notes under a summary: on prices that are not identified, on top-coded wages, and on a sample that shrank.

    The last is given if the equations use fewer than half of the people. `systems` has each sector's wage equations,
    `sample` the people who were fitted, and `everybody` all with a usable row.
    """
    texts = _contrast_notes(systems) + _top_coding_notes(sample, systems[0].plan)
    if 2 * sample.units.count < everybody.units.count:
        texts.append("Most people lack a wage that the equations need. Fewer instruments=, or method='ml', keep more.")
    return texts


def _top_coding_notes(sample: Sample, plan: Plan) -> list[str]:
    """The note, if one is due, on the periods in which many people share the highest wage. `plan` gives their times."""
    capped = []
    for period, time in enumerate(plan.times):
        by_sector = [sector.seen_wages(period) for sector in sample.sectors]
        wages = np.concatenate(by_sector)
        at_ceiling = np.count_nonzero(wages == wages.max(initial=-np.inf))
        if at_ceiling >= max(_FEWEST_AT_CEILING, _SHARE_AT_CEILING * len(wages)):
            capped.append(f"{time} ({at_ceiling / len(wages):.0%})")
    if not capped:
        return []
    return [f"Many people share the highest wage in {listing(capped)}. If wages are top-coded, prices are biased."]


def _contrast_notes(systems: Sequence[System]) -> list[str]:
    """A note for the summary that names the regressors whose coefficients are not their prices. Empty if none is so.

    `systems` has each sector's wage equations. That of period t has the wages of other periods, its basis, on the
    right, where they stand in for unobserved skills. Let A be their coefficients, and w(t) a regressor's price in
    period t. If the regressor never changes over time, for example, its coefficient is the contrast w(t) - A w(basis),
    and w(t) itself is not identified.
    """
    contrasts = []
    for regressor, name in enumerate(systems[0].regressor_names):
        if not all(_has_level_in_every_target(system, regressor) for system in systems):
            contrasts.append(name)
    if not contrasts:
        return []
    return [
        f"The coefficients of {listing(contrasts)} are contrasts with the basis, w(t) - A w(basis), where A is the "
        "coefficient of the basis wage. The levels of these prices are not identified."
    ]


def _has_level_in_every_target(system: System, regressor: int) -> bool:
    """Whether a regressor's price itself, and not just a contrast of prices, is estimated in all a sector's equations.

    `system` has the sector's wage equations, and `regressor` is a position among the regressors. An equation explains
    the wage of one period, its target. The regressor's coefficient in that period is its price if the regressor changes
    over time, and the coefficient absorbed no column that was dropped as collinear.
    """
    if not system.varies[regressor]:
        return False
    columns = system.sector.regressor_columns[:, regressor]
    return all(equation.stands_alone(columns[equation.roles.target]) for equation in system.equations)
