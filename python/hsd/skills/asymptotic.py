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
    """The Wald tests that all, the observed and the unobserved prices are equal across sectors, one to a row.

    Beside a wild bootstrap, a test that does not exist is NaN. Without one it is an error, and few people or clusters
    give a warning.
    """
    estimate = comparison.estimate
    by_sector = []
    for sector, part in enumerate(comparison.parts):
        coefficients = estimate.values[part.place]
        root = estimate.root[part.place]
        by_sector.append(prices.values_and_root(sector, coefficients, root))
    # Pairs of neighbouring sectors, by prices, by the difference and then its row of the root.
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
    """Test that differences in prices, with this root of their covariance, are zero, or raise with the reason why not.

    `name` says in messages which prices they are: "all", "observed" or "unobserved".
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
    """The F test of a Wald statistic on `df` restrictions: Hotelling's, if the covariance comes from a bootstrap."""
    f = statistic / df
    df_denom = comparison.residual_df
    replications = _bootstrap_replications(comparison.estimate)
    if replications > df:
        # A covariance from so many draws makes the statistic Hotelling's T^2.
        f = f * (replications - df) / (replications - 1)
        df_denom = min(df_denom, replications - df)
    return _FTest(statistic, df, f, df_denom, fdtrc(df, df_denom, f))


def _warn_of_few_groups(comparison: Comparison, restrictions: int) -> None:
    """Warn if the covariance rests on too few people or clusters for the test of all prices to keep its level."""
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
    """The start of a message, which says how many restrictions and people or clusters the test called `name` has."""
    groups = comparison.covariance.count(comparison.groups)
    return f"The test of {name} prices in {comparison.name} has {restrictions} restrictions and {groups}"
