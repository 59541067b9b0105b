"""Joining a saved fit to a model on data, after checking that those are the data that were fitted."""

from dataclasses import replace
from typing import NoReturn, Protocol

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError
from hsd._messages import silenced
from hsd._types import Floats
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator, Fit, MaximumLikelihood
from hsd.inference.maxima import INTEGRATION_MARGIN
from hsd.results.saved.columns import warn_of_changes
from hsd.results.saved.detached import Detached

#: By how much the data may miss the saved log-likelihood, in units of the mean weight. It is twice the error that the
#: exact integrators allow themselves, in case either side has understated its error.
_LLF_TOLERANCE = 2e-4
#: They may also miss it by this share of its size, for the rounding of a long sum.
_LLF_ROUNDING = 1e-11
#: By how many standard errors a new fit may miss a saved estimate. A fit stops within 1e-5 of them.
_ESTIMATE_TOLERANCE = 1e-3
#: Two maxima are equally high if their log-likelihoods differ by less than this, in units of the mean weight.
_LEVEL_TOLERANCE = 0.1
#: This share of a parameter's value is added to its standard error, which is 0 if the parameter is held.
_SHARE_OF_VALUE = 1e-6
#: This is added too, so that a parameter that is held at 0 causes no division by 0.
_TINY = 1e-300


def reattached(saved: Fit, estimator: Estimator) -> Fit:
    """Join a `saved` fit, loaded without data, to an `estimator` of the same model that has the data.

    Data that do not give the saved fit raise an `InputError`. The saved numbers stay as they are. What a file leaves
    out, such as the sampling error of a first stage, is computed again.
    """
    original = saved.estimate.before_bootstrap
    estimator = estimator.for_options(original.options)
    if estimator.nobs != saved.estimator.nobs:
        _refuse(f"they give {estimator.nobs:,} rows, and the saved fit has {saved.estimator.nobs:,}")
    with silenced():
        restored = _restore_with_rivals(estimator, original)
    assert isinstance(saved.estimator, Detached)
    warn_of_changes(Fit(estimator, saved.estimate), saved.estimator.fingerprints)
    if saved.estimate is original:
        return Fit(estimator, restored)
    return Fit(estimator, _with_restored_parts(saved.estimate, restored))


def _restore_with_rivals(estimator: Estimator, saved: Estimate) -> Estimate:
    """Check a `saved` estimate against the estimator's data, and give it back with what its file left out.

    That is such things as the sampling error of a first stage. Its other local maxima (`rivals`) are completed
    likewise, and any that cannot be found again is dropped.
    """
    restorer: _Restorer
    if isinstance(estimator, MaximumLikelihood) and not np.isnan(saved.llf):
        restorer = _LikelihoodRestorer(estimator, saved)
    else:
        restorer = _RefitRestorer(estimator, saved)
    restored = restorer.restore(saved)
    assert restored is not None

    rivals = []
    for saved_rival in saved.rivals:
        rival = restorer.restore(saved_rival)
        if rival is not None:
            rivals.append(rival)
    return replace(restored, rivals=tuple(rivals))


def _with_restored_parts(bootstrapped: Estimate, restored: Estimate) -> Estimate:
    """A saved estimate with bootstrap errors, `bootstrapped`, completed with what its file left out.

    Those parts come from `restored`: the same fit before the bootstrap, for which they were recomputed from the data.
    """
    extra = {**restored.extra, "replications": bootstrapped.extra["replications"], "before_bootstrap": restored}
    return replace(
        bootstrapped, scalars=restored.scalars, first_stage=restored.first_stage, rivals=restored.rivals, extra=extra
    )


class _Restorer(Protocol):
    """A way to make again what a file does not hold. Its constructor refuses data that do not give the saved fit."""

    def restore(self, saved: Estimate) -> Estimate | None:
        """A `saved` estimate with what its file left out, such as a first stage's error, recomputed from the data.

        `saved` is the fit itself or another of its local maxima. The result is None for one that cannot be found again.
        """


class _LikelihoodRestorer:
    """Restores a fit by maximum likelihood."""

    def __init__(self, estimator: MaximumLikelihood, saved: Estimate) -> None:
        """Raise an `InputError` unless the estimator's data give the `saved` log-likelihood at the saved parameters."""
        _require_names(saved, tuple(estimator.names))
        # `working` holds the saved parameters, with coefficients for the orthogonalised regressors.
        likelihood, working = estimator.at(saved.params)
        # Refine the numerical integration for as long as it asks for that.
        while np.isfinite(likelihood.evaluate(working).value) and likelihood.refine(working):
            pass
        llf = likelihood.evaluate(working).value
        _require_llf(saved, llf, likelihood.integration_error, estimator.units.mean_weight)
        self._estimator = estimator
        self._has_first_stage = likelihood.first_stage(working) is not None

    def restore(self, saved: Estimate) -> Estimate:
        """A `saved` estimate with two things that its file left out, taken from the model on its data.

        They are the full descriptions of parameters such as sigma and rho (`scalars`), and the sampling error of any
        first-stage estimates, which takes a refit.
        """
        first_stage = None
        if self._has_first_stage:
            options = {**saved.options, "start": saved.params}
            if not saved.is_top:
                options["maxiter"] = 0  # stay where the saved climb stopped
            first_stage = self._estimator.refit(options).first_stage
        extra = {"estimated": saved.count}
        return replace(saved, scalars=self._estimator.layout.scalars, first_stage=first_stage, extra=extra)


class _RefitRestorer:
    """Restores a fit by a method that has no likelihood in its parameters."""

    def __init__(self, estimator: Estimator, saved: Estimate) -> None:
        """Fit the estimator's data anew, and raise an `InputError` unless that reproduces the `saved` estimate."""
        self._refit = estimator.refit(saved.options)
        self._mean_weight = estimator.units.mean_weight
        _require_names(saved, self._refit.names)
        match = self._closest_maximum(saved)
        if not np.isnan(saved.llf):
            _require_llf(saved, match.llf, 0.0, self._mean_weight)
        _require_values(saved, match)

    def restore(self, saved: Estimate) -> Estimate | None:
        """A `saved` estimate with the model-specific by-products (`extra`) of the same estimate in the new fit.

        It is None if `saved` is another local maximum that the new fit did not find.
        """
        match = self._closest_maximum(saved)
        if _distances(saved, match).max() <= _ESTIMATE_TOLERANCE:
            return replace(saved, extra=match.extra)
        return None

    def _closest_maximum(self, saved: Estimate) -> Estimate:
        """The new fit's local maximum whose parameters are nearest to `saved`, among those of equal log-likelihood.

        If none is as high, or the method has no log-likelihood, it is the new fit's own estimate.
        """
        tolerance = _LEVEL_TOLERANCE * self._mean_weight
        maxima = (self._refit, *self._refit.rivals)
        equally_high = [maximum for maximum in maxima if abs(maximum.llf - saved.llf) < tolerance]
        candidates = equally_high or [self._refit]
        return min(candidates, key=lambda maximum: _distances(saved, maximum).max())


def _distances(saved: Estimate, other: Estimate) -> Floats:
    """For each parameter, the distance between two estimates in the standard errors of the `saved` one.

    A parameter whose value means nothing, as when it is not identified, gets 0 if the fit has a log-likelihood. The
    caller can then compare log-likelihoods instead.
    """
    errors = np.linalg.norm(saved.root, axis=1)  # root @ root.T is the covariance
    scale = errors + _SHARE_OF_VALUE * np.abs(saved.values) + _TINY
    distances = np.abs(saved.values - other.values) / scale
    may_lie_anywhere = np.isin(saved.names, saved.arbitrary) & ~np.isnan(saved.llf)
    return np.where(may_lie_anywhere, 0, distances)


def _require_names(saved: Estimate, names: tuple[str, ...]) -> None:
    """Raise an `InputError` unless the user's data give the `saved` parameters: the same `names` in the same order."""
    unshared_names = sorted(set(names).symmetric_difference(saved.names))
    if unshared_names:
        _refuse(f"only one of the two has the parameters {listing(unshared_names)}")
    if names != saved.names:
        _refuse("they give the parameters in another order, as when the levels of a categorical have another")


def _require_llf(saved: Estimate, llf: float, integration_error: float, mean_weight: float) -> None:
    """Raise an `InputError` unless `llf`, the log-likelihood on the user's data, is close to the `saved` one.

    The tolerance grows with `integration_error`, the estimated numerical error of `llf`, and with `mean_weight`, the
    mean sampling weight or 1.
    """
    integration_allowance = INTEGRATION_MARGIN * (saved.integration_error + integration_error)
    tolerance = _LLF_TOLERANCE * mean_weight + _LLF_ROUNDING * abs(llf) + integration_allowance
    agrees = abs(llf - saved.llf) <= tolerance  # false for NaN
    if not agrees:
        _refuse(f"they give a log-likelihood of {llf:.10g}, and the saved one is {saved.llf:.10g}")


def _require_values(saved: Estimate, refitted: Estimate) -> None:
    """Raise an `InputError` unless `refitted`, a new fit to the user's data, has the parameter values of `saved`."""
    distances = _distances(saved, refitted)
    if distances.max() > _ESTIMATE_TOLERANCE:
        worst = int(distances.argmax())
        name = saved.names[worst]
        _refuse(f"they give {name} = {refitted.values[worst]:.7g}, and the saved fit has {saved.values[worst]:.7g}")


def _refuse(reason: str) -> NoReturn:
    """Raise the `InputError` that these are not the data of the saved fit, for a `reason` that is a clause."""
    raise InputError(
        f"These are not the data of the saved fit: {reason}. Pass the frame that was fitted, and define any names that "
        "its formula takes from your script as they were. Without data=, the result still gives its tables."
    )
