"""Likelihood-ratio tests, and the checks that two fits allow one."""

import re
from collections.abc import Mapping

import numpy as np
from scipy.special import chdtrc

from hsd._checks import listing
from hsd._errors import DataWarning, FitWarning, InputError, MethodWarning
from hsd._messages import warn
from hsd.design.column import Column, is_numeric
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import FIXED_EFFECTS, Estimator, Fit
from hsd.inference.hypotheses import ChiSquareTest, chi_square_test
from hsd.inference.maxima import INTEGRATION_MARGIN
from hsd.inference.nesting import Nesting

NOT_ROBUST = (
    "A likelihood ratio takes the model as right and people as independent: it cannot use the robust or clustered "
    "covariance of these fits. wald_test() does."
)
_UNCHECKED = (
    "A fit was loaded without its data, so hsd cannot check that the rows are the same, that the models are nested, or "
    "that the statistic is chi-square. hsd.load(path, data=...) allows that."
)
_NAME = "Likelihood-ratio test"
_CONSERVATIVE_NAME = "Conservative likelihood-ratio test"

#: A statistic may be below zero by this much, beyond the error of integration, and then counts as zero.
_NEGATIVE_SLACK = 1e-4
#: Two fits have the same outcomes or weights if those agree to this relative precision.
_SAME_VALUES = 1e-6
#: A word in an outcome's expression that could be the name of a column.
_IDENTIFIER = re.compile(r"[^\W\d]\w*")


def likelihood_ratio(restricted: Fit, full: Fit) -> ChiSquareTest:
    """The likelihood-ratio test of a restricted fit against a full one, with warnings of whatever makes it doubtful.

    If the null hypothesis puts one parameter on the edge of its range, the p-value allows for that. If it puts
    several there, the p-value is too high, and the test's name says so.
    """
    has_data = restricted.estimator.has_data and full.estimator.has_data
    if has_data:
        # If hsd chose different defaults for the two models, as for the treatment of gaps, their likelihoods do not
        # compare. One is then fitted again with the other's choice. `on_terms_of` gives None if it makes no new fit.
        restricted = restricted.estimator.on_terms_of(restricted.estimate, full.estimator) or restricted
        full = full.estimator.on_terms_of(full.estimate, restricted.estimator) or full
    _require_comparable(restricted, full)
    if has_data:
        _warn_of_other_rows(restricted.estimator, full.estimator)

    small = restricted.estimate
    large = full.estimate
    df = _degrees_of_freedom(small, large)
    statistic = _statistic(small, large)
    if not (small.converged and large.converged):
        warn(
            FitWarning,
            "A fit in this likelihood-ratio test did not converge or is not identified, so the test may be wrong.",
        )

    nesting = Nesting(doubts=[_UNCHECKED])
    if has_data:
        nesting = restricted.estimator.nesting(small, full.estimator, large)
    _warn_of_nesting(nesting)
    if small.is_robust or large.is_robust:
        warn(MethodWarning, NOT_ROBUST)

    # The null's values for the scalars, which are the parameters other than coefficients.
    nulls = {**_null_values(small, large), **nesting.nulls}
    free_scalars = [scalar for scalar in large.scalars if scalar.name not in large.fixed]
    vanishing = [scalar.name for scalar in free_scalars if scalar.is_idle(nulls)]
    harmful = [name for name in vanishing if name not in nesting.harmless_if_idle]
    if harmful:
        verb = "has" if len(harmful) == 1 else "have"
        warn(
            MethodWarning,
            f"{listing(harmful)} {verb} no effect under the null hypothesis, so the p-value is only a guide.",
        )
    effective_scalars = [scalar for scalar in free_scalars if scalar.name not in vanishing]
    on_edge = [scalar.name for scalar in effective_scalars if nulls[scalar.name] in scalar.link.edges]
    if len(on_edge) == 1:
        return _test_on_edge(statistic, df, ended_on_edge=on_edge[0] in large.at_boundary)
    # With several on an edge the statistic is a mixture of chi2(0) to chi2(df), with weights that depend on the data.
    name = _CONSERVATIVE_NAME if on_edge else _NAME
    return chi_square_test(name, statistic, df)


def _degrees_of_freedom(small: Estimate, large: Estimate) -> int:
    """How many more parameters the full fit `large` estimates than `small`. It is an `InputError` if there are none."""
    df = large.count - small.count
    if df <= 0:
        raise InputError(
            f"The restricted model estimates {small.count} parameters and the full one "
            f"{large.count}. Give the smaller model first."
        )
    return df


def _statistic(small: Estimate, large: Estimate) -> float:
    """The likelihood-ratio statistic: twice the log-likelihood that the full fit `large` gains over `small`.

    A loss counts as 0 if numerical error could explain it, and is otherwise an `InputError`.
    """
    statistic = 2 * (large.llf - small.llf)
    integration_error = small.integration_error + large.integration_error
    if statistic < -_NEGATIVE_SLACK - INTEGRATION_MARGIN * integration_error:
        raise InputError(
            f"The restricted model fits better ({small.llf:.4f} against {large.llf:.4f}). Either they are not nested, "
            "or the full fit is a local maximum: fit it again with start=restricted."
        )
    return max(statistic, 0.0)


def _null_values(small: Estimate, large: Estimate) -> Mapping[str, float | None]:
    """The null hypothesis's value, by name, for each parameter of the full fit `large` that is no coefficient.

    That is the value at which the restricted fit `small` fixes it or, if `small` lacks it, the value that removes it
    from the model, such as a correlation of 0. It is None if `small` estimates it, or if no value removes it.
    """
    held = small.held
    nulls = {}
    for scalar in large.scalars:
        if scalar.name in small.names:
            nulls[scalar.name] = held.get(scalar.name)
        else:
            nulls[scalar.name] = scalar.absent
    return nulls


def _test_on_edge(statistic: float, df: int, *, ended_on_edge: bool) -> ChiSquareTest:
    """The likelihood-ratio test of `df` restrictions, one of which puts a parameter on the edge of its range.

    The statistic is then an equal mixture of chi2(df - 1) and chi2(df). `ended_on_edge` says that the full fit's
    estimate is on that edge too. With one restriction the p-value is then 1, since chi2(0) is a point mass at 0.
    """
    if df > 1:
        tails = float(chdtrc(df, statistic) + chdtrc(df - 1, statistic))
        pvalue = min(1.0, tails / 2)
    elif ended_on_edge:
        pvalue = 1.0
    else:
        pvalue = float(chdtrc(df, statistic)) / 2
    return ChiSquareTest(_NAME, statistic, df, pvalue, f"mixture of chi2({df - 1}) and chi2({df})")


def _warn_of_nesting(nesting: Nesting) -> None:
    """Warn if the restricted model is no special case of the full one, and of any other doubts about the test."""
    if nesting.beyond:
        warn(
            MethodWarning,
            "The models are not nested, so the p-value means nothing: the restricted one has "
            f"{listing(nesting.beyond)}, which the full one cannot match on the same rows. Compare aic or bic, or test "
            "each against a model that nests both.",
        )
    for doubt in nesting.doubts:
        warn(MethodWarning, doubt)


def _require_comparable(restricted: Fit, full: Fit) -> None:
    """Raise an `InputError` unless both fits are true likelihoods of one kind and outcome, on samples of one size."""
    first = restricted.estimator
    second = full.estimator
    if np.isnan(restricted.estimate.llf) or np.isnan(full.estimate.llf):
        raise InputError("A likelihood-ratio test needs two fits by maximum likelihood.")
    methods = [estimator.choices.get(FIXED_EFFECTS, "none") for estimator in (first, second)]
    if methods[0] != methods[1]:
        raise InputError(
            "A likelihood-ratio test needs two fits of one model and method, but these differ in their fixed effects: "
            f"{listing(methods)}."
        )
    if any(estimator.units.weighting.sampling_weights is not None for estimator in (first, second)):
        raise InputError("A likelihood-ratio test is not valid with sampling weights. Use wald_test().")
    if first.outcome != second.outcome:
        raise InputError(f"The fits explain different outcomes: {first.outcome}, {second.outcome}.")
    if bool(first.units.panel) != bool(second.units.panel):
        raise InputError(
            "One fit is of a cross-section model and the other of a panel model, and the test needs two of one kind. "
            "Fit the pooled model as a panel model with errors='iid', as in DynamicTobit(..., errors='iid')."
        )
    if first.nobs != second.nobs:
        raise InputError(
            f"The fits use different samples, of {first.nobs:,} and {second.nobs:,} rows. Fit both on the same "
            "rows, or hold parameters of the full model with fixed=."
        )
    if first.people != second.people:
        raise InputError(
            f"Both fits have {first.nobs:,} rows, but of {first.people:,} and {second.people:,} people. Fit "
            "both on the same rows, with the same entity=."
        )


def _warn_of_other_rows(first: Estimator, second: Estimator) -> None:
    """Warn if two models' samples, though of one size, differ in their rows' labels, weights, outcomes or limits.

    The limits are those of a censored outcome.
    """
    first_units = first.units_in_likelihood
    second_units = second.units_in_likelihood
    first_rows = first_units.table
    second_rows = second_units.table
    could_share_frame = len(first.data) == len(second.data) and len(first_rows) == len(second_rows)
    if could_share_frame and not first_rows.labels.isin(second_rows.labels).all():
        warn(
            DataWarning, "The two fits have as many rows, but not the same ones. The test is valid only on one sample."
        )

    pairs: dict[str, tuple[Column, Column]] = {"the weights": (first_units.weights, second_units.weights)}
    for name in _outcome_columns(first):
        if name in first_rows and name in second_rows:
            pairs[name] = (first_rows[name], second_rows[name])
    for name, (first_values, second_values) in pairs.items():
        if _have_other_numbers(first_values, second_values):
            warn(DataWarning, f"The two fits differ in {name}. The test is valid only on one sample.")


def _outcome_columns(estimator: Estimator) -> list[str]:
    """The names in a model's outcome that could be columns, and the columns that hold its limits of censoring."""
    names = _IDENTIFIER.findall(estimator.outcome)
    for side in ("left", "right"):
        limit = estimator.arguments.get(side)
        if isinstance(limit, str):
            names.append(limit)
    return names


def _have_other_numbers(first: Column, second: Column) -> bool:
    """Whether two columns are numeric and equally long, and yet do not hold the same values in some order."""
    if len(first) != len(second) or not is_numeric(first) or not is_numeric(second):
        return False
    first_sorted = np.sort(first * 1.0)
    second_sorted = np.sort(second * 1.0)
    return not np.allclose(first_sorted, second_sorted, rtol=_SAME_VALUES, atol=0, equal_nan=True)
