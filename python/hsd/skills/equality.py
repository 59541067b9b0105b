"""Tests that sectors pay the same prices: the choice between the wild bootstrap and the asymptotic test."""

from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import generator, listing, require_count
from hsd._errors import InputError, MethodWarning
from hsd._messages import warn
from hsd._types import Floats
from hsd.skills import asymptotic, remarks, wild
from hsd.skills.comparison import Comparison
from hsd.skills.shared_prices import SharedPrices

#: With fewer people or clusters for each price in some sector, "auto" takes the wild bootstrap whatever it costs.
_GROUPS_PER_PRICE = 30
#: "auto" takes so many draws for more than `_MANY_PRICES`, or more work than `_WORK_FOR_FEWER_DRAWS`.
_FEWER_DRAWS = 199
_MANY_PRICES = 200

#: Work is counted in what a draw spends on one coefficient of one person, which is about a nanosecond. Drawing a
#: person's sign costs as much as so many coefficients.
_WORK_OF_A_SIGN = 100
#: Beyond this work for each draw, the usual number of draws would take more than about 5 seconds.
_WORK_FOR_FEWER_DRAWS = 5_000_000
#: Beyond this, so would `_FEWER_DRAWS`.
_MOST_WORK = 25_000_000

#: With fewer clusters in a sector, the wild bootstrap may be unable to reject.
_FEWEST_CLUSTERS = 5
#: The figures are from the cases "rare dummy" and "lognormal" of bench/equal_prices.py.
_ASYMPTOTIC_HARM = (
    "The p-values are asymptotic, and may be too low: with heavy-tailed wages or a rare dummy, such tests at 5% "
    "rejected up to 17% of true nulls among 2,000 people, and far more in small samples."
)


def equal_price_tests(comparison: Comparison, permutations: int | str, seed: Any) -> pd.DataFrame:
    """Test whether the sectors in `comparison` pay the same prices for skills, and return a table of three tests.

    The rows are for all skills, the observed ones (the regressors) and the unobserved ones. `permutations` is the
    number of draws of the wild bootstrap, 0 for asymptotic p-values alone, or "auto" to let hsd choose. `seed` seeds
    the draws, and the table's `attrs["permutations"]` says how many were made.
    """
    is_auto = isinstance(permutations, str) and permutations == "auto"
    rng = generator(seed)
    draws = 0 if is_auto else require_count('permutations, unless it is "auto",', permutations, 0)
    if not comparison.estimate.converged:
        raise InputError("This fit did not converge or is not identified, so its prices cannot be compared.")
    prices = SharedPrices(comparison.systems)
    if is_auto:
        draws = _automatic_draws(comparison, prices.count)

    pvalues = None
    if draws:
        pvalues = _wild_pvalues(comparison, prices, draws, rng, is_required=not is_auto)
    table = asymptotic.wald_tests(comparison, prices, has_wild_bootstrap=pvalues is not None)
    if pvalues is None:
        pvalues = table["asymptotic_p"].to_numpy(copy=True)
        draws = 0
    table.insert(table.columns.get_loc("asymptotic_p"), "pvalue", pvalues)
    table.attrs["permutations"] = draws
    return table


def _automatic_draws(comparison: Comparison, price_count: int) -> int:
    """The number of draws of the wild bootstrap under permutations="auto". It is 0, with a warning, for no bootstrap.

    `price_count` is the number of prices that are compared in each sector. If some sector has few people or clusters
    for each price, the bootstrap is always used. It is preferred in large samples too, since a rare dummy or a heavy
    tail can leave a few people to decide a price. There it is skipped only if it would be slow, or if the fit is by
    maximum likelihood and missing periods are related to wages.
    """
    draws = wild.USUAL_DRAWS if price_count <= _MANY_PRICES else _FEWER_DRAWS
    if _fewest_groups(comparison) < _GROUPS_PER_PRICE * price_count:
        return draws
    if _has_selective_gaps(comparison):
        warn(
            MethodWarning,
            f"In {comparison.name}, gaps go with wages. If they depend on wages that are seen, as method='ml' allows, "
            f"the wild bootstrap rejects equal prices far too often, so it is not used. {_ASYMPTOTIC_HARM}",
        )
        return 0

    work = _work_of_a_draw(comparison)
    if work > _MOST_WORK:
        warn(
            MethodWarning,
            f"The wild bootstrap for {comparison.name} would be slow, so it is not used. {_ASYMPTOTIC_HARM} Pass "
            f"permutations={_FEWER_DRAWS} for the wild bootstrap, or permutations=0 to accept these p-values.",
        )
        return 0
    if work > _WORK_FOR_FEWER_DRAWS:
        return _FEWER_DRAWS
    return draws


def _work_of_a_draw(comparison: Comparison) -> int:
    """The cost of one draw of the wild bootstrap for the compared sectors, roughly in nanoseconds.

    A draw gives each person's scores a random sign, at a cost for each person and coefficient. It then pools the
    sectors' coefficients, at a cost of the square of their number.
    """
    signing = 0
    coefficients = 0
    for system in comparison.systems:
        signing += len(system.sector.members) * (system.size + _WORK_OF_A_SIGN)
        coefficients += system.size
    return signing + coefficients**2


def _has_selective_gaps(comparison: Comparison) -> bool:
    """Whether the fit is by maximum likelihood and, in some sector, wages are related to missing periods."""
    if comparison.estimate.options["method"] != "ml":
        return False
    return bool(remarks.attrition_warnings(comparison.systems, comparison.covariance))


def _fewest_groups(comparison: Comparison) -> int:
    """The least number of independent people or clusters in any compared sector.

    With sampling weights, a sector counts for no more than Kish's effective number of its people.
    """
    counts = []
    for sector in comparison.sectors:
        counts.append(comparison.covariance.groups_among(sector.members))
        if sector.weighting.sampling_weights is not None:
            relative_weights = sector.weights / sector.weights.mean()
            effective_number = len(relative_weights) / np.mean(relative_weights**2)
            counts.append(round(effective_number))
    return min(counts)


def _wild_pvalues(
    comparison: Comparison, prices: SharedPrices, draws: int, rng: np.random.Generator, *, is_required: bool
) -> Floats | None:
    """The wild bootstrap's p-values for equal prices of all, of observed and of unobserved skills across sectors.

    `prices` says which prices the sectors can be compared in. It warns if the p-values may mislead. If the sample
    allows no such bootstrap, it raises if the user asked for one (`is_required`), and otherwise warns and gives None.
    """
    cluster = comparison.estimate.options["cluster"]
    clusters = None if cluster is None else comparison.covariance.units.clusters(cluster)
    try:
        pvalues = wild.pvalues(comparison.systems, clusters, prices, draws, rng)
    except InputError as error:
        obstacle = f"There is no wild bootstrap for {comparison.name}. {error}"
        if is_required:
            raise InputError(f"{obstacle} permutations=0 gives the asymptotic test alone.") from None
        warn(MethodWarning, f"{obstacle} {_ASYMPTOTIC_HARM}")
        return None

    if clusters is not None:
        _warn_of_few_clusters(comparison)
    if _has_selective_gaps(comparison):
        warn(
            MethodWarning,
            f"In {comparison.name}, gaps go with wages. If they depend on wages that are seen, method='ml' allows for "
            "that but the wild bootstrap does not, and it may reject equal prices almost always. Trust a "
            "rejection only if asymptotic_p agrees.",
        )
    return pvalues


def _warn_of_few_clusters(comparison: Comparison) -> None:
    """Warn of the sectors that have so few clusters that the wild bootstrap may never reject."""
    thin_sectors = []
    for sector in comparison.sectors:
        clusters = comparison.covariance.groups_among(sector.members)
        if clusters < _FEWEST_CLUSTERS:
            thin_sectors.append(f"{sector.name} ({clusters})")
    if thin_sectors:
        warn(
            MethodWarning,
            f"There are fewer than {_FEWEST_CLUSTERS} clusters in sector {listing(thin_sectors)}. The wild bootstrap "
            "then has few signs to change, and may never reject, however much the prices differ. Do not take a high "
            "p-value for equal prices. Use smaller clusters if those are independent, or merge sectors.",
        )
