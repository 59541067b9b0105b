"""The base classes of the models that users see. A model's estimator does the work."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import pandas as pd

from hsd._checks import require_count
from hsd._names import known_as
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator, MaximumLikelihood
from hsd.inference.maxima import rival_warning
from hsd.optimise.progress import Progress
from hsd.optimise.search import MAX_ITERATIONS
from hsd.results.result import Result, fit_of

R = TypeVar("R", bound=Result)
M = TypeVar("M", bound="Model")


class Model:
    """A specification on data. A subclass's constructor makes the estimator."""

    _estimator: Estimator
    #: The class of the model's results.
    _result: type[Result]
    #: What follows the outcome's name. `Result.model` sets it on a copy, to mark a fit that did not converge.
    _remark = ""

    @property
    def endog_names(self) -> str:
        """The name of the outcome. In the `model` of a fit that did not converge, "(NOT CONVERGED)" follows it."""
        return self._estimator.outcome + self._remark

    @property
    def exog_names(self) -> list[str]:
        """The names of all parameters."""
        return list(self._estimator.names)

    def __repr__(self) -> str:
        arguments = self._estimator.arguments
        shown = [f"{name}={value!r}" for name, value in arguments.items() if value is not None]
        return f"{type(self).__name__}({', '.join(shown)})"


def estimator_of(model: Any) -> Estimator | None:
    """The estimator behind a user's model. It is None for anything that is no model."""
    if not isinstance(model, Model):
        return None
    return model._estimator  # noqa: SLF001


def result_around(model: Model, estimator: Estimator, estimate: Estimate) -> Result:
    """A result of the class that the model's fits have, for an estimate that already exists."""
    return model._result(model, estimator, estimate)  # noqa: SLF001


def model_around(kind: type[M], estimator: Estimator) -> M:
    """A model of the class `kind` for an estimator that already exists. The class's constructor is not run."""
    model = object.__new__(kind)
    model._estimator = estimator
    return model


class LikelihoodModel(Model, Generic[R]):
    """A model fitted by maximum likelihood."""

    _estimator: MaximumLikelihood
    _result: type[R]

    def fit(
        self,
        *,
        cov_type: str | None = None,
        cluster: str | None = None,
        start: Any = None,
        fixed: Mapping[str, float] | None = None,
        threads: int | None = None,
        progress: bool | str = "auto",
        maxiter: int = MAX_ITERATIONS,
    ) -> R:
        """Maximise the likelihood.

        Parameters
        ----------
        cov_type : {"oim", "opg", "robust", "cluster"}, optional
            The inverse of the observed information (the default), the inverse outer product of the scores, or a
            sandwich by person or cluster. Sampling weights make "robust" the default, and `cluster` "cluster".
        cluster : str, optional
            The column whose values name the clusters.
        start : mapping, Series, sequence or result, optional
            Starting values for some or all parameters. From a result, those that this model shares are taken. The
            estimates of ``summary().as_frame()`` will do too. The fit is then the maximum above them, and any other
            that the usual search finds is among its `maxima`.
        fixed : mapping, optional
            Parameters to hold, such as ``{"rho": 0}``.
        threads : int, optional
            By default all cores. The result does not depend on it.
        progress : bool or "auto"
            "auto" shows a bar when a fit in a terminal or notebook takes long.
        maxiter : int
            The fit stops after this many iterations, with `converged` false.
        """
        estimator = self._estimator
        start = _usable_start(start, estimator)
        held = {} if fixed is None else estimator.layout.read(fixed, "fixed")
        estimator.check_held(held)
        options = {
            "cov_type": cov_type,
            "cluster": cluster,
            "fixed": {**estimator.always_held, **held},
            "maxiter": require_count("maxiter", maxiter, 0),
        }
        start_values = None if start is None else estimator.layout.read(start, "start")
        with Progress(progress, f"Fitting {type(self).__name__}") as bar:
            estimate = estimator.maximise(options, start_values, threads=threads, progress=bar)
        return announced(self._result(self, estimator, estimate))

    def loglike(self, params: Any) -> float:
        """The log-likelihood at `params`, which has a value for every parameter, as a result's `params` has."""
        likelihood, working = self._estimator.at(params)
        # `working` holds the same parameters, with coefficients for the orthogonalised regressors.
        return float(likelihood.evaluate(working).value)

    def score(self, params: Any) -> pd.Series:
        """The analytic gradient of the log-likelihood, by parameter, at values like a result's `params`."""
        likelihood, working = self._estimator.at(params)
        # The likelihood takes coefficients of orthogonalised regressors (`working`), so its gradient is converted back.
        working_gradient = likelihood.evaluate(working).gradient
        gradient = likelihood.layout.natural_gradient(working_gradient)
        return pd.Series(gradient, self._estimator.layout.names)


def _usable_start(start: Any, estimator: MaximumLikelihood) -> Any:
    """The user's `start` argument of `fit` as starting values: a dict by name, or a sequence or None as it came.

    If `start` is an earlier result, its estimates are taken for the parameters that the `estimator` has too. If it is a
    summary's frame, the column "estimate" is taken. A summary also lists quantities that are derived from the
    parameters, and those are left out.
    """
    names = estimator.layout.names
    if isinstance(start, Result):
        start = {name: value for name, value in start.params.items() if known_as(name, names) in names}
    elif isinstance(start, pd.DataFrame) and "estimate" in start:
        start = start["estimate"]
    if not isinstance(start, Mapping | pd.Series):
        return start
    only_implied = set(estimator.implied) - set(names)
    return {name: value for name, value in start.items() if name not in only_implied}


def announced(result: R) -> R:
    """Give the warnings of a new result, including any about another local maximum, and return the result."""
    estimator, estimate = fit_of(result)
    estimate.announce()
    warning = rival_warning(estimate, estimator.units.mean_weight)
    if warning:
        warning.give()
    return result
