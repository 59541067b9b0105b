"""What every model has, and what every model with a likelihood does."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar

import pandas as pd

from hsd._checks import require_count
from hsd._errors import InputError
from hsd._kernel import thread_count
from hsd._types import Floats
from hsd.design.table import Table
from hsd.design.weights import Units
from hsd.inference.covariance import Covariance
from hsd.inference.estimate import Estimate, from_optimum
from hsd.inference.maxima import NAMED, is_same, pinned, with_rivals
from hsd.inference.nesting import Nesting, regressors_beyond, scalars_beyond
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.parameters import Layout
from hsd.optimise.progress import Progress
from hsd.optimise.search import MAX_ITERATIONS, Optimum, Search
from hsd.optimise.survey import Survey, survey
from hsd.results.result import Result

R = TypeVar("R", bound=Result)


class Model(ABC):
    """A specification on data. A subclass's constructor sets the attributes below."""

    #: The caller's data, all rows in their order.
    _data: Table
    #: The constructor's other arguments, by name.
    _arguments: Mapping[str, Any]
    _units: Units
    _sample: pd.DataFrame
    #: Rows in the likelihood. Frequency weights repeat theirs.
    _nobs: int
    _outcome_name: str

    @property
    def endog_names(self) -> str:
        """The name of the outcome."""
        return self._outcome_name

    @property
    @abstractmethod
    def exog_names(self) -> list[str]:
        """The names of all parameters."""

    @abstractmethod
    def fit(self) -> Result: ...

    def _refit(self, options: Mapping[str, Any]) -> Estimate:
        """The estimate that `fit` gives with these options, without a search for its rivals."""
        return self.fit(**options)._estimate

    def _rebuild(self, data: Table, **changes: Any) -> Self:
        """The same specification on other data."""
        return type(self)(**{**self._arguments, **changes, "data": data})

    def _nesting(self, small: Estimate, full: "Model", large: Estimate) -> Nesting:
        """How the estimate `small` of this model lies within the estimate `large` of the model `full`."""
        if type(full) is not type(self):
            return Nesting(beyond=[f"the likelihood of {type(self).__name__}"])
        own, other = self._arguments, full._arguments
        beyond = [f"{key}={own[key]!r}" for key in ("left", "right", "sample") if own.get(key) != other.get(key)]
        if full is not self or large.fixed:
            beyond += regressors_beyond(small, self._regressors(), large, full._regressors())
        return Nesting(beyond=[*beyond, *scalars_beyond(small, large)])

    def _regressors(self) -> list[Floats]:
        """The columns of each equation, in the order of the parameters."""
        return []

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self._arguments.items() if value is not None)
        return f"{type(self).__name__}({shown})"


class LikelihoodModel(Model, Generic[R]):
    """A model fitted by maximum likelihood."""

    _layout: Layout

    @abstractmethod
    def _likelihood(self, threads: int) -> Likelihood: ...

    @abstractmethod
    def _starts(self, search: Search, threads: int) -> list[Floats]:
        """Starting points in working values, the most natural first."""

    @abstractmethod
    def _result(self, estimate: Estimate) -> R: ...

    @property
    def exog_names(self) -> list[str]:
        """The names of all parameters."""
        return list(self._layout.names)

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
            Starting values for some or all parameters. From a result, those that this model shares are taken. The fit
            is then the maximum above them, and any other that the usual search finds is among its `maxima`.
        fixed : mapping, optional
            Parameters to hold, such as ``{"rho": 0}``.
        threads : int, optional
            By default all cores. The result does not depend on it.
        progress : bool or "auto"
            "auto" shows a bar when a fit in a terminal or notebook takes long.
        maxiter : int
            The fit stops after this many iterations, with `converged` false.
        """
        layout = self._layout
        held = {} if fixed is None else layout.read(fixed, "fixed")
        options: dict[str, Any] = {"cov_type": cov_type, "cluster": cluster, "fixed": held}
        options["maxiter"] = require_count("maxiter", maxiter, 0)
        given = None if start is None else self._read_start(start)
        with Progress(progress, f"Fitting {type(self).__name__}") as bar:
            result = self._result(self._maximise(options, given, threads=threads, progress=bar))
        result._announce()
        return result

    def _read_start(self, start: Any) -> dict[str, float]:
        if isinstance(start, Result):
            start = {name: value for name, value in start.params.items() if name in self._layout.names}
        return self._layout.read(start, "start")

    def _maximise(
        self,
        options: Mapping[str, Any],
        start: Mapping[str, float] | None = None,
        *,
        hints: Sequence[Mapping[str, float]] = (),
        rivals: bool = True,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Estimate:
        """The maximum above `start`, or without one the model's choice among those above its starts and the `hints`.

        Without `rivals`, no time goes into any other maximum.
        """
        workers, unit = thread_count(threads), self._units.unit
        covariance = Covariance(self._units, options.get("cov_type"), options.get("cluster"))
        fixed = options["fixed"]
        search = self._searcher(fixed)(self._likelihood(workers), fixed, options["maxiter"], progress)

        def estimated(optimum: Optimum) -> Estimate:
            return self._review(from_optimum(optimum, covariance, options), optimum, workers)

        own = None if start is None else estimated(search.run(self._point(search, start, workers)))
        if own is not None and not (rivals and own.is_top):
            return own
        try:
            points = [self._point(search, hint, workers) for hint in hints]
            found = self._survey(search, points, NAMED if rivals else 0.0, workers)
        except InputError:
            if own is None:
                raise
            return pinned(own)  # the usual starts lead nowhere, which may be why the user gave one
        chosen = estimated(found.optima[0])
        if not rivals:
            return chosen
        others = [pinned(estimated(optimum)) for optimum in found.optima[1:] if optimum.converged]
        if own is not None:
            chosen, others = own if is_same(own, chosen, unit) else pinned(own), [chosen, *others]
        return replace(with_rivals(chosen, others, unit), distant=tuple(map(self._layout.natural, found.distant)))

    def _refit(self, options: Mapping[str, Any], **arguments: Any) -> Estimate:
        if "fixed" not in options:  # a method without a likelihood
            return super()._refit(options)
        options = dict(options)
        return self._maximise(options, options.pop("start", None), rivals=False, **arguments)

    def _survey(self, search: Search, hints: Sequence[Floats], reach: float, threads: int) -> Survey:
        if len(starts := [*hints, *self._starts(search, threads)]) == 1:
            return Survey([search.run(starts[0])])
        return survey(search, search.scout(starts), reach)

    def _searcher(self, fixed: Mapping[str, float]) -> type[Search]:
        return Search

    def _point(self, search: Search, start: Mapping[str, float], threads: int) -> Floats:
        """The working values of a start that may name only some parameters."""
        layout = self._layout
        if len(known := {**start, **search.fixed}) == len(layout.names):
            return layout.working(layout.read_all(known))
        # The other parameters first settle beside those given, or they would pull them back to where they came from.
        held = search.on(search.likelihood, known)
        return held.explore(layout.replaced(self._starts(held, threads)[0], start), 0.1)[1]

    def _review(self, estimate: Estimate, optimum: Optimum, threads: int) -> Estimate:
        """A family's last word on a fit: further notes and warnings."""
        return estimate

    def loglike(self, params: Any) -> float:
        """The log-likelihood at `params`, which are as in `result.params`."""
        likelihood, working = self._at(params)
        return float(likelihood.evaluate(working).value)

    def score(self, params: Any) -> pd.Series:
        """The analytic gradient of the log-likelihood at `params`."""
        likelihood, working = self._at(params)
        return pd.Series(self._layout.natural_gradient(likelihood.evaluate(working).gradient), self._layout.names)

    def _at(self, params: Any) -> tuple[Likelihood, Floats]:
        likelihood, working = self._likelihood(thread_count(None)), self._layout.working(self._layout.read_all(params))
        likelihood.prepare(working, final=True)
        return likelihood, working
