"""The prices of observed skills, as functions of a sector's coefficients.

A price is a *level* w_o(t) where its regressor varies enough over time. Otherwise only the *contrast*
w_o(t) - A w_o(basis) is identified, unless the user assumes the price in the basis, which *normalises* the levels.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import counted, suggestion
from hsd._errors import InputError
from hsd._types import Floats, Ints
from hsd.design.column import label
from hsd.inference.delta import propagate
from hsd.inference.estimate import Estimate
from hsd.skills.system import System


class PriceKey(NamedTuple):
    """Which observed price is meant: the positions of its period and of its regressor."""

    period: int
    regressor: int


class EstimatedPrice(NamedTuple):
    """The estimate of one observed price."""

    value: float
    std_error: float
    #: "level", "contrast" or "normalised".
    kind: str


@dataclass(frozen=True)
class ObservedPrice:
    """What the equations identify of one regressor's price in one period."""

    key: PriceKey
    is_level: bool
    #: The linear function of all observed prices that it is, at loadings in general position.
    meaning: Floats
    #: The position of its own coefficient; or, for a basis period, of those that estimate -A times it.
    positions: Ints
    #: For a basis period, the positions of the coefficients that are those A.
    relative_price_positions: Ints | None = None

    def value_and_root(self, coefficients: Floats, root: Floats) -> Floats:
        """One vector with the estimate of this price, and then its row of a covariance root, by the delta method.

        `coefficients` are those of the sector's equations, and `root @ root.T` is their covariance. The norm of the
        price's row is its standard error.
        """
        products = coefficients[self.positions]
        product_roots = root[self.positions]
        if self.relative_price_positions is None:
            return np.append(products, product_roots)

        # The price w has no coefficient of its own. Each equation with its period's wage on the right has a coefficient
        # A on that wage, and c = -A w on the regressor. Least squares through the origin gives w = -A'c / A'A,
        # and so dw = -(A'dc + (c + 2 w A)'dA) / A'A.
        relative_prices = coefficients[self.relative_price_positions]
        relative_roots = root[self.relative_price_positions]
        sum_of_squares = relative_prices @ relative_prices
        price = -(relative_prices @ products) / sum_of_squares
        change = relative_prices @ product_roots + (products + 2 * price * relative_prices) @ relative_roots
        return np.append(price, -change / sum_of_squares)


def identified_prices(system: System) -> list[ObservedPrice]:
    """The prices of observed skills that a sector's equations identify, by regressor and then by period.

    A price is a regressor's coefficient in the equation that explains its period's wage. Failing that, and if the
    regressor varies over time, it comes from the equations that have that wage on the right-hand side.
    """
    prices = []
    for regressor in range(len(system.regressor_names)):
        for period in system.plan.priced:
            key = PriceKey(period, regressor)
            price = _price_in_target(system, key) or _price_in_basis(system, key)
            if price is not None:
                prices.append(price)
    return prices


def _price_in_target(system: System, key: PriceKey) -> ObservedPrice | None:
    """Which coefficient gives the price of one regressor in one period (`key`), in the equation of that period's wage.

    The result is None if the sector has no such equation or coefficient. The coefficient is the price itself only if
    the regressor varies over time, and no other regressor was dropped as collinear with it. Otherwise the coefficient
    is a weighted sum of several prices.
    """
    column = int(system.sector.regressor_columns[key])
    for equation in system.equations:
        if equation.roles.target != key.period:
            continue
        position = equation.position_of(column)
        if position is None:
            return None
        is_level = bool(system.varies[key.regressor]) and equation.stands_alone(column)
        return ObservedPrice(key, is_level, system.meanings[position], np.array([position]))
    return None


def _price_in_basis(system: System, key: PriceKey) -> ObservedPrice | None:
    """Which coefficients give the price w of one regressor in one period (`key`), where its wage is a regressor.

    An equation with that period's wage on its right-hand side, with the coefficient A, has the coefficient -A w on the
    regressor's value in that period. The result is None if the regressor never changes over time, or if in every such
    equation it is absent or collinear with other regressors.
    """
    if not system.varies[key.regressor]:
        return None
    regressor_columns = system.sector.regressor_columns
    column = int(regressor_columns[key])
    positions = []
    relative_price_positions = []
    for equation in system.equations:
        basis = equation.roles.basis
        if key.period in basis and equation.stands_alone(column):
            positions.append(equation.position_of(column))
            relative_price_positions.append(equation.wage_coefficients[basis.index(key.period)])
    if not positions:
        return None

    meaning = np.zeros(regressor_columns.shape)
    meaning[key] = 1
    return ObservedPrice(
        key,
        is_level=True,
        meaning=meaning.ravel(),
        positions=np.array(positions),
        relative_price_positions=np.array(relative_price_positions),
    )


def estimate_observed_prices(
    system: System, estimate: Estimate, basis_prices: Mapping[str, Any], sector_names: Sequence[Any]
) -> dict[PriceKey, EstimatedPrice]:
    """One sector's prices of observed skills with their standard errors, by period and regressor.

    `estimate` holds that sector's coefficients alone. For a regressor that never changes, they identify only weighted
    differences between periods' prices (contrasts). `basis_prices` maps the names of such regressors to the prices that
    the user assumes in the basis, the periods whose wages stand in for the unobserved skills, and those give the
    levels. `sector_names` are the names of all sectors, by which the user may have labelled the prices.
    """
    prices = {}
    for price in identified_prices(system):
        value_and_root = price.value_and_root(estimate.values, estimate.root)
        std_error = float(np.linalg.norm(value_and_root[1:]))
        kind = "level" if price.is_level else "contrast"
        prices[price.key] = EstimatedPrice(value_and_root[0], std_error, kind)

    for name, given in basis_prices.items():
        regressor = _constant_regressor(system, name)
        assumed = _read_basis_prices(system, sector_names, name, given)
        prices |= _normalised_prices(system, estimate, regressor, assumed)
    return prices


def _constant_regressor(system: System, name: str) -> int:
    """The position among the regressors of `name`, a key of the user's `basis_prices=`.

    It raises unless that is a regressor, and one that never changes over time.
    """
    names = system.regressor_names
    if name not in names:
        raise InputError(f"basis_prices names {name!r}, which is no regressor. {suggestion(name, names)}")
    regressor = names.index(name)
    if system.varies[regressor]:
        raise InputError(f"{name} varies over time, but basis_prices is for regressors that never change.")
    return regressor


def _normalised_prices(
    system: System, estimate: Estimate, regressor: int, assumed: Floats
) -> dict[PriceKey, EstimatedPrice]:
    """Each period's price of a regressor that never changes, with its standard error, given some `assumed` prices.

    `regressor` is its position among the regressors, and `estimate` has the coefficients of one sector's equations, the
    `system`. Those identify only weighted differences between the regressor's prices. The levels come from `assumed`,
    which has its prices in the reference periods, whose wages measure the unobserved skills.
    """
    column = int(system.sector.regressor_columns[0, regressor])
    collinear = [equation for equation in system.equations if not equation.stands_alone(column)]
    if collinear:
        name = system.regressor_names[regressor]
        raise InputError(
            f"In {counted(len(collinear), 'equation')}{system.sector.in_sector}, {name} is collinear with other "
            "regressors, so its price in the basis does not determine the others. Leave it out of basis_prices."
        )
    positions = np.array([equation.position_of(column) for equation in system.equations])
    periods = system.plan.priced

    def levels(coefficients: Floats) -> Floats:
        """The regressor's price in each period that has prices, as a function of the sector's coefficients."""
        contrasts = coefficients[positions, None]
        return system.chain(coefficients, assumed[:, None], contrasts)[periods, 0]

    values, root = propagate(estimate, levels)
    prices = {}
    for period, value, root_row in zip(periods, values, root, strict=True):
        std_error = float(np.linalg.norm(root_row))
        prices[PriceKey(period, regressor)] = EstimatedPrice(value, std_error, "normalised")
    return prices


def _read_basis_prices(system: System, sector_names: Sequence[Any], name: str, given: Any) -> Floats:
    """The prices of the regressor `name` that the user assumes for this `system`'s sector, in time order.

    There is one for each period of the reference basis, whose wages measure the unobserved skills. `given` is the
    regressor's entry in `basis_prices=`: a number, a list in the order of `basis=`, or such prices labelled by period
    or by sector. `sector_names` are those of all sectors, to tell the two kinds of label apart.
    """
    plan = system.plan
    basis = plan.show(plan.reference_as_given)
    period_names = [str(plan.times[period]) for period in plan.reference_as_given]
    wanted = f"one number, or one for each period of the basis ({basis})"

    labelled = _by_label(given)
    if labelled is not None and system.sector.name is not None:
        this_sector = str(system.sector.name)
        names_all_sectors = all(str(sector) in labelled for sector in sector_names)
        names_all_periods = all(period in labelled for period in period_names)
        if names_all_sectors and names_all_periods and isinstance(given, pd.Series):
            raise InputError(
                f"The labels of the prices of {name} could be sectors or periods. Give a dict of the sectors, with "
                f"{wanted} for each."
            )
        if names_all_sectors or (this_sector in labelled and not names_all_periods):
            given = labelled[this_sector]
            labelled = _by_label(given)

    if labelled is not None:
        if all(period in labelled for period in period_names):
            given = [labelled[period] for period in period_names]
        elif not _is_plain_series(given):
            raise InputError(
                f"basis_prices gives no price of {name}{system.sector.in_sector or ' for everybody'}. Label the "
                f"prices by sector, or by the periods of the basis ({basis})."
            )

    try:
        prices = np.broadcast_to(np.asarray(given, dtype=np.float64), plan.factors)
    except (TypeError, ValueError):
        prices = np.array([np.nan])
    if not np.isfinite(prices).all():
        raise InputError(f"basis_prices must give {name} {wanted}, not {given!r}.")
    return prices[np.argsort(plan.reference_as_given)]


def _by_label(given: Any) -> dict[str, Any] | None:
    """The entries of a mapping or a Series by the text of their labels, or None for anything else."""
    if not isinstance(given, Mapping | pd.Series):
        return None
    return {str(label(key)): value for key, value in given.items()}


def _is_plain_series(given: Any) -> bool:
    """Whether `given` is a Series with the index 0, 1, 2 and so on, which is then a list and has no labels."""
    if not isinstance(given, pd.Series):
        return False
    row_numbers = list(range(len(given)))
    return list(given.index) == row_numbers
