"""The prices that several sectors identify alike, and in which they can therefore be compared."""

from collections.abc import Sequence

import numpy as np

from hsd._checks import counted, listing
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Floats
from hsd.skills import unlike
from hsd.skills.prices import ObservedPrice, PriceKey, identified_prices
from hsd.skills.system import System

#: Two linear functions of the prices, each of length one, are the same if no entry differs by this much.
_SAME_MEANING = 1e-6

_PricesByKey = dict[PriceKey, ObservedPrice]


class SharedPrices:
    """The independent prices that some sectors can be compared in: those of observed and then of unobserved skills."""

    def __init__(self, systems: Sequence[System]) -> None:
        """Choose the prices of skills on which to test whether some sectors pay alike.

        `systems` has each sector's wage equations. A regressor is an observed skill, and its price is its effect on one
        period's wage. Collinearity in a sector can remove the estimate of a price, or mix other prices into it. Such
        prices are left out with a warning, and an `InputError` is raised if no regressor's price remains. The prices of
        unobserved skills, the factor loadings, are always compared.
        """
        self._systems = systems
        self._identified: list[_PricesByKey] = []
        for system in systems:
            self._identified.append({price.key: price for price in identified_prices(system)})
        self._keys = _comparable_keys(systems[0], self._identified)
        if not self._keys:
            sectors = listing(system.sector.name for system in systems)
            raise InputError(
                f"No price of {listing(systems[0].regressor_names)} is identified alike in {sectors}, because a "
                f"regressor is collinear in one of them. {unlike.ADVICE}"
            )
        self._means = _means_of_regressors_with_levels(systems)

        observed_count = len(self._keys)
        #: The number of prices in each sector.
        self.count = observed_count + systems[0].plan.free_loadings
        #: The prices that each of the three tests compares, by the name of the test.
        self.tested = {
            "all": slice(None),
            "observed": slice(observed_count),
            "unobserved": slice(observed_count, None),
        }

    def values_and_root(self, sector: int, coefficients: Floats, root: Floats) -> Floats:
        """One sector's estimates of the skill prices that are compared between sectors, with their sampling errors.

        `sector` is the sector's position. `coefficients` are those of its wage equations, and `root @ root.T` is their
        covariance. The result has a row for each price, with those of regressors before those of unobserved skills.
        Column 0 has the estimates. The other columns form a matrix L for which LL' is the estimates' covariance.
        """
        system = self._systems[sector]
        coefficients = _with_intercepts_at_means(system, self._means, coefficients)
        root = _with_intercepts_at_means(system, self._means, root)
        prices = self._identified[sector]
        observed = [prices[key].value_and_root(coefficients, root) for key in self._keys]

        relative_prices = np.concatenate([equation.wage_coefficients for equation in system.independent_equations])
        unobserved = np.column_stack([coefficients, root])[relative_prices]
        return np.vstack([observed, unobserved])


def _comparable_keys(system: System, identified: Sequence[_PricesByKey]) -> list[PriceKey]:
    """The period and regressor of each price that can be tested for equality between sectors.

    A price is a regressor's effect on one period's wage. `identified` has each sector's estimable prices. Under
    collinearity an estimate measures a weighted sum of true prices, and those weights are its `meaning`. A price is
    left out with a warning if some sector lacks it or has other weights. It is left out silently if it is a linear
    combination of earlier ones, and so adds nothing to a test.

    `system` has any one sector's wage equations, and supplies the regressors' names and scales.
    """
    prices_of_any_sector: _PricesByKey = {}
    for prices in identified:
        prices_of_any_sector |= prices

    shared = []
    left_out = []
    for key in prices_of_any_sector:
        if _means_the_same(key, system, identified):
            shared.append(key)
        else:
            time = system.plan.times[key.period]
            regressor = system.regressor_names[key.regressor]
            left_out.append(f"{time}.{regressor}")
    if left_out:
        warn(
            DataWarning,
            f"The tests leave out {counted(len(left_out), 'price')} that the sectors do not identify alike, because a "
            f"regressor is collinear in one of them: {listing(left_out)}. {unlike.ADVICE}",
        )
    if not shared:
        return []

    meanings = np.array([identified[0][key].meaning for key in shared])
    is_independent = system.independent_meanings(meanings)
    return [shared[position] for position in np.flatnonzero(is_independent)]


def _means_the_same(key: PriceKey, system: System, identified: Sequence[_PricesByKey]) -> bool:
    """Whether every sector's estimate of one price, a regressor's effect on a period's wage, measures the same thing.

    `key` gives the period and the regressor, and `identified` has each sector's estimable prices. Collinearity can
    remove a price, or make its estimate a weighted sum of several true prices. Those weights, its `meaning`, must
    agree. `system` has any one sector's wage equations, and supplies the regressors' scales.
    """
    if not all(key in prices for prices in identified):
        return False
    meanings = np.array([prices[key].meaning for prices in identified])
    meanings = system.in_common_units(meanings)
    return bool(np.abs(meanings - meanings[0]).max() < _SAME_MEANING)


def _means_of_regressors_with_levels(systems: Sequence[System]) -> dict[int, float]:
    """The means at which to centre regressors before sectors' intercepts are compared, by the regressor's position.

    `systems` has each sector's wage equations, and a mean is weighted over all sectors and periods. A regressor is
    included only if it changes over time and is collinear in no equation. Then the level of its price (its effect on
    each period's wage) is identified, and not just a weighted difference between periods.
    """
    means = {}
    for regressor in np.flatnonzero(systems[0].varies).tolist():
        if not all(_always_stands_alone(system, regressor) for system in systems):
            continue
        total = 0.0
        total_weight = 0.0
        for system in systems:
            sector = system.sector
            values = sector.values[:, sector.regressor_columns[:, regressor]]
            total += np.sum(sector.weights @ (values * sector.seen))
            total_weight += np.sum(sector.weights @ sector.seen)
        means[regressor] = float(total / total_weight)
    return means


def _always_stands_alone(system: System, regressor: int) -> bool:
    """Whether the regressor at this position is free of collinearity in every wage equation of a sector's `system`.

    An equation explains one period's wage (the target) by the wages of others (the basis), and by the regressors of all
    those periods. In each of them this regressor must have a coefficient, and one that does not also absorb the effect
    of a column dropped as collinear.
    """
    for equation in system.equations:
        columns = system.sector.regressor_columns[equation.roles.target_and_basis, regressor]
        if not all(equation.stands_alone(column) for column in columns):
            return False
    return True


def _with_intercepts_at_means(system: System, means: dict[int, float], coefficients: Floats) -> Floats:
    """A sector's `coefficients`, with the intercepts that its wage equations would have if regressors were centred.

    `system` has the equations, and `means` maps the positions of the regressors to centre to their means. An intercept
    a becomes a + sum(mean * slope). A test of equal intercepts then does not depend on where those regressors have
    their zero.

    The change is linear, so it also applies to a matrix with a row for each coefficient, such as a covariance's root.
    """
    centred = coefficients.copy()
    if system.regressor_names[0] != "Intercept":
        return centred
    for equation in system.equations:
        intercept = equation.place.start
        for regressor, mean in means.items():
            for column in system.sector.regressor_columns[equation.roles.target_and_basis, regressor]:
                centred[intercept] += mean * coefficients[equation.position_of(column)]
    return centred
