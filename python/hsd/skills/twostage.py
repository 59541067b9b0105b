"""Two-stage least squares, equation by equation, and the strength of its first stages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from hsd._checks import counted, listing
from hsd._errors import InputError, MethodWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.inference.covariance import Covariance, lone_warning, square_root
from hsd.inference.estimate import Estimate
from hsd.skills.algebra import orthonormal, regress, triangular
from hsd.skills.system import Equation, System, estimate_of

WEAK = 10.0  # Staiger and Stock's rule of thumb for a first-stage F
_NO_CORRELATION = 1e-9


@dataclass(frozen=True)
class Moments:
    """An equation's mean products of orthonormal instruments with its error: `target - slopes @ coefficients`."""

    system: System
    equation: Equation
    #: Variables by instruments. The excluded instruments come last.
    instruments: Floats
    slopes: Floats
    target: Floats

    @staticmethod
    def of(system: System, equation: Equation, observed: Floats | None = None) -> "Moments":
        """With `observed` prices, wages instrument net of the pay for observed skills."""
        sector, triangle = system.sector, equation.triangle
        net = sector.net_wages(np.zeros(sector.regressors.shape) if observed is None else observed)
        raw = np.hstack([np.eye(len(net))[:, equation.exogenous], net[:, equation.roles.instruments]])
        axes, to_axes = orthonormal(triangle @ raw)
        products = axes.T @ triangle
        target = products[:, sector.wages[equation.roles.target]]
        return Moments(system, equation, raw @ to_axes, products[:, equation.columns], target)

    def terms(self, instruments: Floats, error: Floats) -> Floats:
        """Each person's part, before weighting, in the mean products of these combinations of the variables."""
        sector, people = self.system.sector, self.equation.people
        errors = sector.values @ error * people / sector.weights[people].sum()
        terms = sector.values @ instruments
        terms *= errors[:, None]
        return terms


def solve(system: System) -> tuple[Floats, list[Moments]]:
    """A sector's coefficients, and the moments that gave them."""
    moments = [Moments.of(system, equation) for equation in system.equations]
    for own in moments:
        _require_rank(own)
    return np.concatenate([regress(own.target, own.slopes) for own in moments]), moments


def fit(systems: Sequence[System], covariance: Covariance) -> Estimate:
    coefficients, scores, breads = [], [], []
    for system in systems:
        values, moments = solve(system)
        terms = np.empty((len(system.sector.weights), system.size))
        for own in moments:
            axes, to_axes = orthonormal(own.slopes)
            terms[:, own.equation.place] = own.terms(own.instruments @ axes, system.residual(own.equation, values))
            breads.append(to_axes)
        coefficients.append(values)
        scores.append((system.sector.members, terms))
    root, warnings = block_diag(*breads) @ square_root(covariance.joint_meat(scores)), few_groups(systems, covariance)
    return estimate_of(systems, covariance, coefficients, root=root, warnings=warnings)


def few_groups(systems: Sequence[System], covariance: Covariance) -> list[Caution]:
    """A warning for each sector whose sandwich is singular for want of people or clusters, or rests on one."""
    few = [
        Caution(
            MethodWarning,
            f"There are {covariance.count(groups)} for {system.size} coefficients{system.sector.place}. Standard "
            "errors are unreliable, and joint tests may be impossible. Use fewer regressors or periods.",
        )
        for system in systems
        if covariance.is_sandwich and (groups := covariance.groups_among(system.sector.members)) <= system.size
    ]
    if few or covariance.kind != "cluster":  # one person is among the thinness warnings
        return few
    return list(lone_warning([name for system in systems for name in _unsupported(system, covariance)]))


def _unsupported(system: System, covariance: Covariance) -> Iterator[str]:
    """The coefficients of regressors that one cluster determines, whatever the method."""
    sector = system.sector
    for equation, names in zip(system.equations, system.sections.values(), strict=True):
        axes, to_axes = orthonormal(equation.triangle[:, equation.exogenous])
        target, values = sector.wages[equation.roles.target], sector.values[equation.people]
        regressors = values[:, equation.exogenous] @ to_axes
        residual = values[:, target] - regressors @ (axes.T @ equation.triangle[:, target])
        meat = covariance.joint_meat([(sector.members[equation.people], regressors * residual[:, None])])
        yield from covariance.unsupported(to_axes, meat, names)


def first_stages(systems: Sequence[System], covariance: Covariance) -> pd.DataFrame:
    """Sanderson and Windmeijer's conditional F of each basis wage in each equation, with the sandwich covariance."""
    keys, rows = [], []
    for system in systems:
        times, sector = system.plan.times, system.sector
        for equation in system.equations:
            moments, roles = Moments.of(system, equation), equation.roles
            for k, period in enumerate(roles.basis):
                keys.append((sector.name, times[roles.target], times[period]))
                rows.append(
                    (*_conditional_f(moments, k, covariance), len(roles.instruments), sector.count(equation.people))
                )
    index = pd.MultiIndex.from_tuples(keys, names=["sector", "period", "basis"])
    index = index.droplevel(0) if systems[0].sector.name is None else index
    return pd.DataFrame(rows, index, ["f", "df", "partial_r2", "instruments", "people"])


def weakness(strength: pd.DataFrame, factors: int) -> list[Caution]:
    weakest = strength["f"].groupby(level=strength.index.names[:-1], sort=False).min()
    weak = weakest[weakest < WEAK].sort_values()
    if not len(weak):
        return []
    names = (f"{'.'.join(map(str, key)) if isinstance(key, tuple) else key} (F = {f:.1f})" for key, f in weak.items())
    advice = "Try fewer factors, or a basis whose periods lie further apart." if factors > 1 else "Try another basis."
    return [
        Caution(
            MethodWarning,
            f"Weak instruments: the {'conditional ' * (factors > 1)}first-stage F is below {WEAK:.0f} in {len(weak)} "
            f"of {counted(len(weakest), 'equation')}: {listing(names, 4)}. Estimates lean towards least squares, and "
            f"tests are unreliable. {advice}",
        )
    ]


def _conditional_f(moments: Moments, which: int, covariance: Covariance) -> tuple[float, int, float]:
    """F, its degrees of freedom and the partial R^2, for what the other basis wages leave of one."""
    equation, sector = moments.equation, moments.system.sector
    k, excluded = len(equation.roles.basis), len(equation.roles.instruments)
    own = len(equation.columns) - k + which
    others = np.delete(np.arange(len(equation.columns)), own)
    rest = np.zeros(len(moments.instruments))
    rest[equation.columns[own]], rest[equation.columns[others]] = (
        1,
        -regress(moments.slopes[:, own], moments.slopes[:, others]),
    )
    explained = moments.slopes[-excluded:] @ rest[equation.columns]
    share, df = float(np.sum(explained**2) / np.sum((equation.triangle @ rest) ** 2)), excluded - k + 1
    # The other basis wages have used up k - 1 directions among the instruments.
    left = np.linalg.svd(moments.slopes[-excluded:, others[len(others) - k + 1 :]]).U[:, k - 1 :]
    instruments = moments.instruments[:, -excluded:]
    terms = moments.terms(instruments @ left, rest - instruments @ explained)
    if covariance.groups_among(sector.members[equation.people]) <= df + 1:
        return np.nan, df, share
    variance = covariance.joint_meat([(sector.members, terms)])
    return explained @ left @ np.linalg.lstsq(variance, explained @ left)[0] / df, df, share


def _require_rank(moments: Moments) -> None:
    equation, plan = moments.equation, moments.system.plan
    k, roles = plan.factors, equation.roles
    spread = triangular(equation.triangle[:, equation.columns])[-k:, -k:]
    correlations = np.linalg.svd(np.linalg.solve(spread.T, moments.slopes[-len(roles.instruments) :, -k:].T)).S
    if (rank := np.count_nonzero(correlations > _NO_CORRELATION)) < k:
        raise InputError(
            f"The basis {plan.show(roles.basis)} is singular{moments.system.sector.place}: the first stage for "
            f"{plan.times[roles.target]}, on {counted(len(roles.instruments), 'instrument')}, has rank {rank} for "
            f"{counted(k, 'factor')}. Choose another basis, or fewer factors."
        )
