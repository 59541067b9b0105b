"""Wald tests of equal prices with the fit's own covariance, and their asymptotic p-values."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from hsd._errors import InputError, MethodWarning
from hsd._messages import warn
from hsd._types import Floats
from hsd.inference.estimate import Estimate
from hsd.inference.hypotheses import ChiSquareTest, wald
from hsd.skills.comparison import Comparison
from hsd.skills.shared_prices import SharedPrices
from hsd.skills.wild import USUAL_DRAWS

#: With no more people or clusters for each restriction, a robust Wald test rejects a true null well above its level.
_GROUPS_PER_RESTRICTION = 10
_WILD_BOOTSTRAP = f"the wild bootstrap (permutations={USUAL_DRAWS})"


class _FTest(NamedTuple):
    """A Wald statistic and its F test. The fields are columns of the user's table."""

    wald: float
    df: int
    f: float
    df_denom: int
    asymptotic_p: float


def wald_tests(comparison: Comparison, prices: SharedPrices, *, has_wild_bootstrap: bool) -> pd.DataFrame:
    """Wald tests that sectors pay the same prices for all, for observed and for unobserved skills, one to a row.

    `comparison` has the fit and its sectors, and `prices` says which prices they can be compared in. If the caller also
    has p-values from a wild bootstrap, a test that cannot be computed is NaN. Otherwise such a test is an error, and
    few people or clusters give a warning.
    """
    estimate = comparison.estimate
    by_sector = []
    for sector, part in enumerate(comparison.parts):
        coefficients = estimate.values[part.place]
        root = estimate.root[part.place]
        by_sector.append(prices.values_and_root(sector, coefficients, root))
    # Shape (sectors - 1, prices, 1 + columns of the covariance's root). Along the last axis stand the difference in a
    # price between neighbouring sectors, and then that difference's row of the root.
    all_differences = np.diff(by_sector, axis=0)

    rows = []
    for name, tested in prices.tested.items():
        stacked = np.concatenate(all_differences[:, tested])
        differences = stacked[:, 0]
        difference_root = stacked[:, 1:]
        try:
            test = _wald_test(comparison, name, differences, difference_root)
        except InputError:
            if not has_wild_bootstrap:
                raise
            rows.append(_as_f_test(comparison, np.nan, len(differences)))
        else:
            rows.append(_as_f_test(comparison, test.statistic, test.df))

    if not has_wild_bootstrap:
        _warn_of_few_groups(comparison, restrictions=prices.count * len(all_differences))
    index = pd.Index(list(prices.tested), name="prices")
    return pd.DataFrame(rows, index, list(_FTest._fields))


def _wald_test(comparison: Comparison, name: str, differences: Floats, root: Floats) -> ChiSquareTest:
    """The Wald test that the `differences` in prices between sectors are zero. If there is none, it raises with why.

    `root @ root.T` is their covariance. `name` says in messages which prices they are: "all", "observed" or
    "unobserved". `comparison` has the fit, whose counts of people, clusters and replications must suffice.
    """
    restrictions = len(differences)
    if comparison.groups <= restrictions and comparison.estimate.cov_type != "oim":
        raise InputError(
            f"{_describe_counts(comparison, name, restrictions)}, so their covariance is singular. Use "
            f"{_WILD_BOOTSTRAP}, or fewer regressors or periods."
        )
    replications = _bootstrap_replications(comparison.estimate)
    if 0 < replications <= restrictions:
        raise InputError(
            f"The test of {name} prices has {restrictions} restrictions, and the bootstrap only {replications} "
            f"replications. Use several times as many replications as restrictions, or {_WILD_BOOTSTRAP}."
        )
    try:
        return wald(differences, root)
    except InputError:
        equations = len(comparison.systems[0].equations)
        raise InputError(
            f"The {restrictions} differences in the test of {name} prices have a singular covariance. Is a regressor "
            f"nonzero for fewer people or clusters than the {equations} equations? Drop it, "
            f"or use {_WILD_BOOTSTRAP}."
        ) from None


def _as_f_test(comparison: Comparison, statistic: float, df: int) -> _FTest:
    """The F form of a Wald `statistic` on `df` restrictions, with its degrees of freedom and its p-value.

    The denominator has the residual degrees of freedom of the compared sectors. If the fit's covariance comes from a
    bootstrap, the test is Hotelling's.
    """
    f = statistic / df
    df_denom = comparison.residual_df
    replications = _bootstrap_replications(comparison.estimate)
    if replications > df:
        # A covariance from so many draws makes the statistic Hotelling's T^2.
        f = f * (replications - df) / (replications - 1)
        df_denom = min(df_denom, replications - df)
    return _FTest(statistic, df, f, df_denom, fdtrc(df, df_denom, f))


def _warn_of_few_groups(comparison: Comparison, restrictions: int) -> None:
    """Warn if the compared sectors have too few people or clusters for a robust Wald test to keep its level.

    `restrictions` is the number of those in the test that all prices are equal across the sectors.
    """
    if comparison.estimate.cov_type == "oim" or comparison.groups > _GROUPS_PER_RESTRICTION * restrictions:
        return
    warn(
        MethodWarning,
        f"{_describe_counts(comparison, 'all', restrictions)}. With {_GROUPS_PER_RESTRICTION} or fewer for each, it "
        f"rejects equal prices too often. Use {_WILD_BOOTSTRAP}, or fewer regressors or periods.",
    )


def _bootstrap_replications(estimate: Estimate) -> int:
    """The number of bootstrap replications behind an estimate's covariance, or 0 if it has another kind."""
    replications = estimate.extra.get("replications")
    return 0 if replications is None else len(replications.values)


def _describe_counts(comparison: Comparison, name: str, restrictions: int) -> str:
    """The start of a message: "The test of all prices in a vs. b has 9 restrictions and 40 clusters".

    `name` says which prices are tested: "all", "observed" or "unobserved".
    """
    groups = comparison.covariance.count(comparison.groups)
    return f"The test of {name} prices in {comparison.name} has {restrictions} restrictions and {groups}"
