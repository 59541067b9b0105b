"""A saved fit joins a model on data, once those have been shown to be its own."""

from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError
from hsd._messages import silenced
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator, Fit, MaximumLikelihood
from hsd.results.saved.columns import warn_of_changes
from hsd.results.saved.detached import Detached

# Twice the error that the exact integrators allow themselves, in case either side has understated its own.
_LLF = 2e-4
_ESTIMATES = 1e-3  # in standard errors; a fit stops within 1e-5 of them


def reattached(saved: Fit, estimator: Estimator) -> Fit:
    """The saved numbers stay as they are. What a file does not hold, being private, is made again."""
    estimate, plain = saved.estimate, saved.estimate.before_bootstrap
    estimator = estimator.under(plain.options)
    if estimator.nobs != saved.estimator.nobs:
        _refuse(f"they give {estimator.nobs:,} rows, and the saved fit has {saved.estimator.nobs:,}")
    with silenced():
        by_likelihood = isinstance(estimator, MaximumLikelihood) and not np.isnan(plain.llf)
        complete = (_by_likelihood if by_likelihood else _by_refit)(estimator, plain)
        whole = complete(plain)
        assert whole is not None
        rivals = tuple(own for own in map(complete, plain.rivals) if own is not None)
    whole = replace(whole, rivals=rivals)
    assert isinstance(saved.estimator, Detached)
    warn_of_changes(Fit(estimator, estimate), saved.estimator.fingerprints)
    if estimate is plain:
        return Fit(estimator, whole)
    extra = {**whole.extra, "replications": estimate.extra["replications"], "before_bootstrap": whole}
    return Fit(
        estimator, replace(estimate, scalars=whole.scalars, first_stage=whole.first_stage, rivals=rivals, extra=extra)
    )


def _by_likelihood(estimator: Estimator, plain: Estimate) -> Callable[[Estimate], Estimate | None]:
    assert isinstance(estimator, MaximumLikelihood)
    _require_names(plain, tuple(estimator.names))
    likelihood, working = estimator.at(plain.params)
    while np.isfinite(likelihood.evaluate(working).value) and likelihood.refine(working):
        pass
    _require_llf(plain, likelihood.evaluate(working).value, likelihood.integration_error, estimator.units.unit)
    has_stage = likelihood.first_stage(working) is not None

    def complete(own: Estimate) -> Estimate:
        options = {**own.options, "start": own.params} | ({} if own.is_top else {"maxiter": 0})
        stage = estimator.refit(options).first_stage if has_stage else None
        return replace(own, scalars=estimator.layout.scalars, first_stage=stage, extra={})

    return complete


def _by_refit(estimator: Estimator, plain: Estimate) -> Callable[[Estimate], Estimate | None]:
    """For methods without a likelihood in their parameters. A rival that the search no longer finds is None."""
    found, unit = estimator.refit(plain.options), estimator.units.unit
    _require_names(plain, found.names)

    def twin(own: Estimate) -> Estimate:
        """The nearest of the maxima that are as high."""
        level = [other for other in (found, *found.rivals) if abs(other.llf - own.llf) < 0.1 * unit] or [found]
        return min(level, key=lambda other: _gaps(own, other).max())

    nearest = twin(plain)
    if not np.isnan(plain.llf):
        _require_llf(plain, nearest.llf, 0.0, unit)
    if (gaps := _gaps(plain, nearest)).max() > _ESTIMATES:
        k = int(gaps.argmax())
        _refuse(f"they give {plain.names[k]} = {nearest.values[k]:.7g}, and the saved fit has {plain.values[k]:.7g}")

    def complete(own: Estimate) -> Estimate | None:
        other = twin(own)
        return replace(own, extra=other.extra) if _gaps(own, other).max() <= _ESTIMATES else None

    return complete


def _gaps(own: Estimate, other: Estimate) -> np.ndarray:
    """Between the values, in standard errors. Without those, values that are not identified may lie anywhere."""
    scale = np.linalg.norm(own.root, axis=1) + 1e-6 * np.abs(own.values) + 1e-300
    is_arbitrary = np.isin(own.names, own.arbitrary) & ~np.isnan(own.llf)
    return np.where(is_arbitrary, 0, np.abs(own.values - other.values) / scale)


def _require_names(plain: Estimate, names: tuple[str, ...]) -> None:
    if odd := sorted(set(names).symmetric_difference(plain.names)):
        _refuse(f"only one of the two has the parameters {listing(odd)}")
    if names != plain.names:
        _refuse("they give the parameters in another order, as when the levels of a categorical have another")


def _require_llf(plain: Estimate, llf: float, error: float, unit: float) -> None:
    if not abs(llf - plain.llf) <= _LLF * unit + 1e-11 * abs(llf) + 6 * (plain.integration_error + error):
        _refuse(f"they give a log-likelihood of {llf:.10g}, and the saved one is {plain.llf:.10g}")


def _refuse(reason: str) -> NoReturn:
    raise InputError(
        f"These are not the data of the saved fit: {reason}. Pass the frame that was fitted, and define any names that "
        "its formula takes from your script as they were. Without data=, the result still gives its tables."
    )
