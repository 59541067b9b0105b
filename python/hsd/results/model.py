"""What users see of a model. Its estimator does the work."""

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
    _result: type[Result]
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
        shown = ", ".join(f"{name}={value!r}" for name, value in self._estimator.arguments.items() if value is not None)
        return f"{type(self).__name__}({shown})"


def estimator_of(model: Any) -> Estimator | None:
    return model._estimator if isinstance(model, Model) else None  # noqa: SLF001


def result_around(model: Model, estimator: Estimator, estimate: Estimate) -> Result:
    return model._result(model, estimator, estimate)  # noqa: SLF001


def model_around(kind: type[M], estimator: Estimator) -> M:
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
        layout = self._estimator.layout
        if isinstance(start, Result):
            start = {
                name: value for name, value in start.params.items() if known_as(name, layout.names) in layout.names
            }
        elif isinstance(start, pd.DataFrame) and "estimate" in start:
            start = start["estimate"]
        if isinstance(start, Mapping | pd.Series):
            implied = set(self._estimator.implied) - set(layout.names)
            start = {name: value for name, value in start.items() if name not in implied}
        held = {} if fixed is None else layout.read(fixed, "fixed")
        self._estimator.check_held(held)
        options: dict[str, Any] = {"cov_type": cov_type, "cluster": cluster, "fixed": held}
        options["maxiter"] = require_count("maxiter", maxiter, 0)
        given = None if start is None else layout.read(start, "start")
        with Progress(progress, f"Fitting {type(self).__name__}") as bar:
            estimate = self._estimator.maximise(options, given, threads=threads, progress=bar)
        return announced(self._result(self, self._estimator, estimate))

    def loglike(self, params: Any) -> float:
        """The log-likelihood at `params`, which are as in `result.params`."""
        likelihood, working = self._estimator.at(params)
        return float(likelihood.evaluate(working).value)

    def score(self, params: Any) -> pd.Series:
        """The analytic gradient of the log-likelihood at `params`."""
        likelihood, working = self._estimator.at(params)
        gradient = likelihood.layout.natural_gradient(likelihood.evaluate(working).gradient)
        return pd.Series(gradient, self._estimator.layout.names)


def announced(result: R) -> R:
    """The result, once its warnings have been given."""
    estimator, estimate = fit_of(result)
    estimate.announce()
    if message := rival_warning(estimate, estimator.units.unit):
        message.give()
    return result
