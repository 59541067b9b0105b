"""The prices of skills, as functions of a sector's coefficients."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, suggestion
from hsd._errors import InputError
from hsd._types import Floats, Ints
from hsd.design.table import label
from hsd.inference.delta import propagate
from hsd.inference.estimate import Estimate
from hsd.skills.system import System


@dataclass(frozen=True)
class ObservedPrice:
    """What the equations identify of one regressor's price in one period."""

    period: int
    regressor: int
    is_level: bool
    #: The linear function of all observed prices that it is, at loadings in general position.
    meaning: Floats
    #: Its own coefficient; or, for a basis period, those that estimate -A times it.
    coefficients: Ints
    #: For a basis period, the coefficients that are those A.
    multipliers: Ints | None = None

    def estimate(self, coefficients: Floats, root: Floats) -> Floats:
        """Its value and then its row of the root of the covariance, from those of the sector's coefficients."""
        if self.multipliers is None:
            return np.append(coefficients[self.coefficients], root[self.coefficients])
        # Least squares through the origin over the equations, whose coefficients are -A times the price.
        relative, own = coefficients[self.multipliers], coefficients[self.coefficients]
        value = -(relative @ own) / (relative @ relative)
        change = relative @ root[self.coefficients] + (own + 2 * value * relative) @ root[self.multipliers]
        return np.append(value, -change / (relative @ relative))


def identified(system: System) -> list[ObservedPrice]:
    """A target's own coefficients, and the levels in basis periods of the regressors that vary enough."""
    regressors, found = system.sector.regressor_columns, []
    own = {equation.roles.target: equation for equation in system.equations}
    for regressor in range(regressors.shape[1]):
        for period in system.plan.priced:
            column = int(regressors[period, regressor])
            if period in own and (position := own[period].position_of(column)) is not None:
                is_level = bool(system.varies[regressor]) and own[period].stands_alone(column)
                found.append(
                    ObservedPrice(period, regressor, is_level, system.meanings[position], np.array([position]))
                )
            elif system.varies[regressor]:
                pairs = [
                    (e.position_of(column), e.wage_coefficients[e.roles.basis.index(period)])
                    for e in system.equations
                    if period in e.roles.basis and e.stands_alone(column)
                ]
                if pairs:
                    meaning = np.eye(1, regressors.size, period * regressors.shape[1] + regressor)[0]
                    found.append(ObservedPrice(period, regressor, True, meaning, *np.array(pairs).T))
    return found


def observed(
    system: System, estimate: Estimate, basis_prices: Mapping[str, Any], sectors: Sequence[Any]
) -> dict[tuple[int, int], tuple[float, float, str]]:
    """The value, standard error and kind of each price, by period and regressor. `estimate` is the sector's."""
    rows = {}
    for price in identified(system):
        found, kind = price.estimate(estimate.values, estimate.root), "level" if price.is_level else "contrast"
        rows[price.period, price.regressor] = (found[0], float(np.linalg.norm(found[1:])), kind)
    for name, given in basis_prices.items():
        regressor, levels = _normalised(system, sectors, name, given)
        for period, value, root in zip(system.plan.priced, *propagate(estimate, levels), strict=True):
            rows[period, regressor] = (value, float(np.linalg.norm(root)), "normalised")
    return rows


def _basis_prices(system: System, sectors: Sequence[Any], name: str, given: Any) -> Floats:
    """A sector's assumed prices in time order. Labels are those of sectors, or else of periods."""
    plan, sector = system.plan, system.sector
    periods = [str(plan.times[period]) for period in plan.reference_as_given]
    wanted = f"one number, or one for each period of the basis ({plan.show(plan.reference_as_given)})"
    labelled = _by_label(given)
    if labelled is not None and sector.name is not None:
        are_sectors, are_periods = set(map(str, sectors)) <= set(labelled), set(periods) <= set(labelled)
        if are_sectors and are_periods and isinstance(given, pd.Series):
            raise InputError(
                f"The labels of the prices of {name} could be sectors or periods. Give a dict of the sectors, with "
                f"{wanted} for each."
            )
        if are_sectors or (str(sector.name) in labelled and not are_periods):
            given = labelled[str(sector.name)]
            labelled = _by_label(given)
    if labelled is not None and set(periods) <= set(labelled):
        given = [labelled[period] for period in periods]
    elif labelled is not None and (isinstance(given, Mapping) or list(given.index) != list(range(len(given)))):
        raise InputError(  # but a Series that merely counts its rows is a list
            f"basis_prices gives no price of {name}{sector.in_sector or ' for everybody'}. Label the prices by sector, "
            f"or by the periods of the basis ({plan.show(plan.reference_as_given)})."
        )
    try:
        values = np.broadcast_to(np.asarray(given, dtype=np.float64), plan.factors)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise InputError(f"basis_prices must give {name} {wanted}, not {given!r}.")
    return values[np.argsort(plan.reference_as_given)]


def _by_label(given: Any) -> dict[str, Any] | None:
    return {str(label(key)): value for key, value in given.items()} if isinstance(given, Mapping | pd.Series) else None


def _normalised(system: System, sectors: Sequence[Any], name: str, given: Any) -> tuple[int, Callable[..., Floats]]:
    """A constant regressor, and the levels of its prices by the coefficients, given those in the reference basis."""
    names = system.regressor_names
    if name not in names:
        raise InputError(f"basis_prices names {name!r}, which is no regressor. {suggestion(name, names)}")
    regressor = names.index(name)
    if system.varies[regressor]:
        raise InputError(f"{name} varies over time, but basis_prices is for regressors that never change.")
    reference = _basis_prices(system, sectors, name, given)[:, None]
    column = int(system.sector.regressor_columns[0, regressor])
    if merged := sum(not equation.stands_alone(column) for equation in system.equations):
        raise InputError(
            f"In {counted(merged, 'equation')}{system.sector.in_sector}, {name} is collinear with other regressors, "
            "so its price in the basis does not determine the others. Leave it out of basis_prices."
        )
    positions = np.array([equation.position_of(column) for equation in system.equations])
    return regressor, lambda values: system.chain(values, reference, values[positions, None])[system.plan.priced, 0]
