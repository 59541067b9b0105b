"""Likelihood-ratio tests."""

import re

import numpy as np
from scipy.special import chdtrc

from hsd._checks import listing
from hsd._errors import DataWarning, FitWarning, InputError, MethodWarning
from hsd._messages import warn
from hsd.design.table import is_numeric
from hsd.inference.estimator import Estimator, Fit
from hsd.inference.hypotheses import ChiSquareTest, chi_square_test
from hsd.inference.nesting import Nesting

NOT_ROBUST = (
    "A likelihood ratio takes the model as right and people as independent: it cannot use the robust or clustered "
    "covariance of these fits. wald_test() does."
)
_UNCHECKED = (
    "A fit was loaded without its data, so hsd cannot check that the rows are the same, that the models are nested, or "
    "that the statistic is chi-square. hsd.load(path, data=...) allows that."
)


def likelihood_ratio(restricted: Fit, full: Fit) -> ChiSquareTest:
    has_data = restricted.estimator.has_data and full.estimator.has_data
    if has_data:
        restricted = restricted.estimator.on_terms_of(restricted.estimate, full.estimator) or restricted
        full = full.estimator.on_terms_of(full.estimate, restricted.estimator) or full
    _require_comparable(restricted, full)
    if has_data:
        _check_rows(restricted.estimator, full.estimator)
    small, large = restricted.estimate, full.estimate
    df = large.count - small.count
    if df <= 0:
        raise InputError(
            f"The restricted model estimates {small.count} parameters and the full one "
            f"{large.count}. Give the smaller model first."
        )
    statistic = 2 * (large.llf - small.llf)
    if statistic < -1e-4 - 6 * (small.integration_error + large.integration_error):
        raise InputError(
            f"The restricted model fits better ({small.llf:.4f} against {large.llf:.4f}). Either they are not nested, "
            "or the full fit is a local maximum: fit it again with start=restricted."
        )
    if not (small.converged and large.converged):
        warn(
            FitWarning,
            "A fit in this likelihood-ratio test did not converge or is not identified, so the test may be wrong.",
        )
    nesting = restricted.estimator.nesting(small, full.estimator, large) if has_data else Nesting(doubts=[_UNCHECKED])
    if nesting.beyond:
        warn(
            MethodWarning,
            "The models are not nested, so the p-value means nothing: the restricted one has "
            f"{listing(nesting.beyond)}, which the full one cannot match on the same rows. Compare aic or bic, or test "
            "each against a model that nests both.",
        )
    for doubt in (*nesting.doubts, *[NOT_ROBUST] * (small.is_robust or large.is_robust)):
        warn(MethodWarning, doubt)
    statistic, held = max(statistic, 0.0), small.held
    nulls = {s.name: held.get(s.name) if s.name in small.names else s.absent for s in large.scalars} | {**nesting.nulls}
    on_edge = [s for s in large.scalars if s.name not in large.fixed and nulls[s.name] in s.link.edges]
    if vanishing := [s.name for s in large.scalars if s.is_idle(nulls) and s.name not in large.fixed]:
        warn(
            MethodWarning,
            f"{listing(vanishing)} has no effect under the null hypothesis, so the p-value is only a guide.",
        )
    if len(on_edge) != 1:
        return chi_square_test("Likelihood-ratio test", statistic, df)
    fewer = chdtrc(df - 1, statistic) if df > 1 else float(on_edge[0].name in large.at_boundary)
    pvalue = min(1.0, float(chdtrc(df, statistic) + fewer) / 2) if df > 1 or not fewer else 1.0
    return ChiSquareTest("Likelihood-ratio test", statistic, df, pvalue, f"mixture of chi2({df - 1}) and chi2({df})")


def _require_comparable(restricted: Fit, full: Fit) -> None:
    own, other = restricted.estimator, full.estimator
    if np.isnan(restricted.estimate.llf) or np.isnan(full.estimate.llf):
        raise InputError("A likelihood-ratio test needs two fits by maximum likelihood.")
    if any(each.units.weighting.sampling_weights is not None for each in (own, other)):
        raise InputError("A likelihood-ratio test is not valid with sampling weights. Use wald_test().")
    if own.outcome != other.outcome:
        raise InputError(f"The fits explain different outcomes: {own.outcome}, {other.outcome}.")
    if own.nobs != other.nobs or own.units.count != other.units.count:
        raise InputError(
            f"The fits use different samples, of {own.nobs:,} and {other.nobs:,} rows. Fit both on the same "
            "rows, or hold parameters of the full model with fixed=."
        )


def _check_rows(own: Estimator, other: Estimator) -> None:
    first, second = (each.units.table for each in (own, other))
    same_frame = len(own.data) == len(other.data) and len(first) == len(second)
    if same_frame and not first.labels.isin(second.labels).all():
        warn(
            DataWarning, "The two fits have as many rows, but not the same ones. The test is valid only on one sample."
        )
    limits = [limit for side in ("left", "right") if isinstance(limit := own.arguments.get(side), str)]
    read = [name for name in (*re.findall(r"[^\W\d]\w*", own.outcome), *limits) if name in first and name in second]
    pairs = {name: [table[name] for table in (first, second)] for name in read}
    for name, pair in ({"the weights": [own.units.weights, other.units.weights]} | pairs).items():
        if len(pair[0]) == len(pair[1]) and all(map(is_numeric, pair)):
            one, two = (np.sort(values * 1.0) for values in pair)
            if not np.allclose(one, two, rtol=1e-6, atol=0, equal_nan=True):
                warn(DataWarning, f"The two fits differ in {name}. The test is valid only on one sample.")
