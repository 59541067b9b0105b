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
        """Find the prices of skills that mean the same in all of some sectors, given each one's wage equations.

        It warns of regressors' prices that collinearity makes unlike, and raises if none of them is left to compare.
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
        """One sector's estimates of the prices that the sectors are compared in, beside a root of their covariance.

        `sector` is a position among those compared. `coefficients` are that sector's, and `root` is L, with LL' their
        covariance. The result has a row for each price: its value in column 0, and its row of such an L in the rest.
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
    """The period and regressor of each price that means the same in all sectors, less those that follow from others.

    `identified` has, for each sector, the prices of regressors that it identifies. `system` has any one sector's
    equations, for names and scales. It warns of the prices that differ in meaning.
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
    """Whether all sectors estimate the price of one period and regressor, `key`, as the same function of true prices.

    Collinearity can drop a price, or mix others into it. `identified` has the prices that each sector estimates, and
    `system` is any sector's equations, for the scales of the regressors.
    """
    if not all(key in prices for prices in identified):
        return False
    meanings = np.array([prices[key].meaning for prices in identified])
    meanings = system.in_common_units(meanings)
    return bool(np.abs(meanings - meanings[0]).max() < _SAME_MEANING)


def _means_of_regressors_with_levels(systems: Sequence[System]) -> dict[int, float]:
    """The mean over all sectors and periods of each regressor whose price itself is identified, by its position.

    Those are the regressors that change over time, and are collinear in no wage equation of the sectors' `systems`.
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
    """Whether the regressor at this position has coefficients of its own in every wage equation of a sector.

    It needs one for each period that the equation involves, and no collinear column may have merged into them.
    """
    for equation in system.equations:
        columns = system.sector.regressor_columns[equation.roles.target_and_basis, regressor]
        if not all(equation.stands_alone(column) for column in columns):
            return False
    return True


def _with_intercepts_at_means(system: System, means: dict[int, float], coefficients: Floats) -> Floats:
    """A sector's `coefficients`, with each equation's intercept as it would be if some regressors were centred.

    `means` maps their positions to their centres. Then no test depends on where they count from. The map is linear, so
    `coefficients` may also be a matrix with a row for each, such as L with LL' their covariance.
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
