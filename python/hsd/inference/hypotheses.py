"""Wald tests, and what every chi-square test returns."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc

from hsd._errors import InputError, MethodWarning
from hsd._messages import warn
from hsd._types import Floats
from hsd.inference.covariance import warnings_of_one_group
from hsd.inference.estimate import Estimate

#: A test warns of too few clusters if at the usual size it would reject a true null more often than the worst.
_USUAL_SIZE = 0.05
_WORST_SIZE = 0.075
#: Hypotheses contradict each other if more than this share of their gaps lies where the covariance has no rank.
_CONTRADICTION_SHARE = 1e-4
#: The relative precision of the root of the parameters' own covariance. It must be this fine because powers of the
#: calendar year have coefficients that are collinear to 1e-7 and beyond, and yet of full rank.
_PARAMETER_PRECISION = 1e-12


@dataclass(frozen=True)
class ChiSquareTest:
    """A test's `statistic`, its degrees of freedom `df`, its `pvalue`, and the `distribution` that gave that."""

    name: str
    statistic: float
    df: int
    pvalue: float
    distribution: str

    def __repr__(self) -> str:
        return f"{self.name}: {self.distribution} = {self.statistic:.4f}, p = {self.pvalue:.4g}"


def chi_square_test(name: str, statistic: float, df: int) -> ChiSquareTest:
    """The test whose statistic is chi-square with `df` degrees of freedom under the null, with its p-value."""
    pvalue = float(chdtrc(df, statistic))
    return ChiSquareTest(name, float(statistic), df, pvalue, f"chi2({df})")


def wald(
    gaps: Floats, root: Floats, name: str = "Wald test", groups: int | None = None, *, precision: float = 1e-7
) -> ChiSquareTest:
    """The Wald test that `gaps`, estimates minus their null values, with covariance root @ root.T, are all zero.

    The degrees of freedom are the rank of `root`, in which singular values below `precision` times the largest count as
    0. `groups` is the number of clusters, people or replications behind the covariance, if any, for a warning that they
    are few. With the gaps g in standard errors, and U S V' the SVD of `root` in the same units, the statistic is the
    squared length of S^-1 U'g.
    """
    errors = np.linalg.norm(root, axis=1)
    if not (errors > 0).all():
        raise InputError("A hypothesis involves only parameters that have no standard error.")
    standard_gaps = gaps / errors
    standard_root = root / errors[:, None]
    axes, deviations, _ = np.linalg.svd(standard_root, full_matrices=False)
    has_variance = deviations > precision * deviations[0]
    axes = axes[:, has_variance]
    along_axes = standard_gaps @ axes

    tolerance = _CONTRADICTION_SHARE * (1 + np.abs(standard_gaps).max())
    if not np.allclose(axes @ along_axes, standard_gaps, rtol=0, atol=tolerance):
        raise InputError("The hypotheses contradict each other, or outnumber what so few clusters can test.")

    z = along_axes / deviations[has_variance]
    test = chi_square_test(name, np.sum(z**2), len(z))
    if groups is not None:
        _check_groups(test, groups)
    return test


def _check_groups(test: ChiSquareTest, groups: int) -> None:
    """Warn if a Wald `test` rejects too often because its covariance rests on few clusters, people or replications.

    `groups` is their number G, and the test is refused unless that exceeds df. With equal groups and normal scores, the
    statistic is Hotelling's T^2, and T^2 (G - df) / (df (G - 1)) is distributed as F(df, G - df).
    """
    df = test.df
    spare = groups - df
    if spare < 1:
        raise InputError(f"The hypotheses outnumber what so few clusters or replications can test: {df} with {groups}.")

    def true_tail(statistic: float) -> float:
        return fdtrc(df, spare, statistic * spare / (df * (groups - 1)))

    critical_value = chdtri(df, _USUAL_SIZE)
    size = true_tail(critical_value)
    if size > _WORST_SIZE:
        pvalue = true_tail(test.statistic)
        warn(
            MethodWarning,
            f"The covariance rests on {groups} clusters, people or replications, which is few for {test.distribution}: "
            f"a test at 5% rejects a true null about {size:.0%} of the time. F({df}, {spare}) gives p = {pvalue:.4g}.",
        )


def wald_of(estimate: Estimate, matrix: Floats, values: Floats, name: str = "Wald test") -> ChiSquareTest:
    """The Wald test of the linear hypotheses matrix @ params = values, on the parameters of an `estimate`.

    It warns if a parameter's sandwich error rests on one person or cluster, or if a null value is on the edge of its
    range.
    """
    involved = itertools.compress(estimate.names, np.count_nonzero(matrix, axis=0))
    unsupported = [parameter for parameter in involved if parameter in estimate.unsupported]
    for warning in warnings_of_one_group(unsupported):
        warning.give()
    _warn_of_edges(estimate, matrix, values)
    gaps = matrix @ estimate.values - values
    return wald(gaps, matrix @ estimate.root, name, estimate.groups, precision=_PARAMETER_PRECISION)


def _warn_of_edges(estimate: Estimate, matrix: Floats, values: Floats) -> None:
    """Warn if a row of matrix @ params = values puts one parameter on the edge of its range, or beyond."""
    has_one_parameter = np.count_nonzero(matrix, axis=1) == 1
    for scalar in estimate.scalars:
        multipliers = matrix[:, estimate.names.index(scalar.name)]
        sets_scalar = has_one_parameter & (multipliers != 0)
        null_values = values[sets_scalar] / multipliers[sets_scalar]
        is_on_edge = any(value in scalar.link.edges for value in null_values)
        is_in_range = all(scalar.link.admits(value) for value in null_values)
        if is_on_edge or not is_in_range:
            warn(
                MethodWarning,
                f"A Wald test is not valid at or beyond the edge of {scalar.name}'s range. Use hsd.lr_test.",
            )
