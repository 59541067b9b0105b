"""A model on its data, as the layers below the user see it. Every family supplies an `Estimator`."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import DataWarning, InputError
from hsd._kernel import thread_count
from hsd._messages import warn
from hsd._types import Floats
from hsd.design.matrix import Design
from hsd.design.table import Table
from hsd.design.weights import Units
from hsd.inference.covariance import Covariance
from hsd.inference.delta import moves_along
from hsd.inference.estimate import Estimate
from hsd.inference.maxima import NAMED, is_same_maximum, pinned, with_rivals
from hsd.inference.nesting import Nesting, regressors_beyond, scalars_beyond
from hsd.inference.optimum import from_optimum
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.parameters import Layout
from hsd.optimise.progress import Progress
from hsd.optimise.search import Optimum, Search
from hsd.optimise.survey import Survey, survey

NEEDS_DATA = "This needs the data, and the result was loaded without them. Use hsd.load(path, data=...)."

#: The arguments of a model that must be the same in two fits, if one is to be nested in the other.
_SHARED_BY_NESTED_MODELS = ("left", "right", "sample")
#: A column takes no part in a collinear relation if its term is below this share of the largest.
_NEGLIGIBLE_SHARE = 1e-5
#: The parameters that a start leaves out are climbed until g'H^-1 g is below this.
_SETTLED_DECREMENT = 0.1


class Estimator(ABC):
    """A model with its data, ready to be fitted or fitted again.

    A subclass's constructor takes `data` and the `arguments` by name, and sets the attributes below.
    """

    #: The caller's data, all rows in their order.
    data: Table
    #: The constructor's other arguments, by name.
    arguments: dict[str, Any]
    #: The independent people or rows, with their weights.
    units: Units
    #: The rows and people that were dropped, by reason.
    dropped: pd.DataFrame
    #: The number of rows in the likelihood. A row with a frequency weight counts that many times.
    nobs: int
    #: The name of the outcome.
    outcome: str
    #: The names of all parameters.
    names: Sequence[str]
    #: The equations whose coefficients the `names` begin with, in that order.
    designs: Mapping[str, Design] = MappingProxyType({})
    #: False in a result that was loaded without its data.
    has_data = True
    #: What the names of the parameters do not show of the specification, for a table that compares fits.
    choices: Mapping[str, str] = MappingProxyType({})

    @abstractmethod
    def refit(self, options: Mapping[str, Any]) -> Estimate:
        """Fit the model under the `options` of an earlier estimate, without giving warnings or seeking other maxima."""

    @property
    def maker(self) -> Callable[..., Self]:
        """A function that builds the same model on `data=`. It holds no reference to this estimator's data."""
        return functools.partial(type(self), **self.arguments)

    def rebuilt(self, data: Table, **changes: Any) -> Self:
        """The same model on other data, with any of its arguments changed."""
        return self.maker(data=data, **changes)

    def for_options(self, options: Mapping[str, Any]) -> Self:
        """The estimator that the result of a fit with these options keeps. Most models keep this very one."""
        return self

    def require_data(self) -> None:
        """Raise an `InputError` if the result was loaded without its data."""
        if not self.has_data:
            raise InputError(NEEDS_DATA)

    def null_llf(self) -> float:
        """The highest log-likelihood of the same rows with only a constant in each equation, and independent errors."""
        return np.nan

    def collinear(self) -> list[tuple[str, Floats]]:
        """For each column dropped as collinear, its name and the change in the parameters that could replace it."""
        columns = []
        first = 0
        for design in self.designs.values():
            count = len(design.names)
            for column, relation in zip(design.dropped, design.relations, strict=True):
                direction = np.zeros(len(self.names))
                direction[first : first + count] = relation[:count]
                columns.append((column.name, direction))
            first += count
        return columns

    def tangents(self, options: Mapping[str, Any]) -> Floats | None:
        """The directions in which the parameters can move, one to a column, if a fit with these options ties them.

        It is None where the parameters are free of each other.
        """
        return None

    def on_terms_of(self, estimate: Estimate, other: "Estimator") -> "Fit | None":
        """This model fitted again, if its likelihood differs from the `other` model's in a default that hsd chose.

        The two can then be compared in a likelihood-ratio test. It is None if no new fit is needed.
        """
        return None

    def nesting(self, small: Estimate, full: "Estimator", large: Estimate) -> Nesting:
        """How this estimator's estimate `small` lies within the estimate `large` of the estimator `full`."""
        if type(full) is not type(self):
            return Nesting(beyond=["the likelihood of another model"])
        beyond = []
        for key in _SHARED_BY_NESTED_MODELS:
            if self.arguments.get(key) != full.arguments.get(key):
                beyond.append(f"{key}={self.arguments[key]!r}")
        if full is not self or large.fixed:
            beyond += regressors_beyond(small, self.regressors(), large, full.regressors())
        beyond += scalars_beyond(small, large)
        return Nesting(beyond=beyond)

    def regressors(self) -> list[Floats]:
        """The regressors of each equation, in the order of the parameters, with shape (columns, rows)."""
        return []


class Fit(NamedTuple):
    """A result as the layers below the user see it: a model on its data, and the numbers that it gave."""

    estimator: Estimator
    estimate: Estimate

    def check_identified(self, function: Callable[[Floats], Any]) -> None:
        """Warn if a function of the parameters depends on which of some collinear columns was dropped."""
        reported = set()
        for name, direction in self.estimator.collinear():
            if name not in reported and moves_along(self.estimate, function, direction):
                reported.add(name)
                warn(DataWarning, f"The data do not identify this: it takes the collinear {name} to have no effect.")


class MaximumLikelihood(Estimator):
    """An estimator that maximises a likelihood. A subclass supplies the likelihood and the points to climb from."""

    layout: Layout
    #: The rows that a summary has beyond the parameters.
    implied: Sequence[str] = ()

    @abstractmethod
    def likelihood(self, threads: int) -> Likelihood:
        """A new likelihood of the model on its data, which computes on so many threads."""

    @abstractmethod
    def starts(self, search: Search, threads: int) -> list[Floats]:
        """Starting points in working values, the most natural first."""

    def maximise(
        self,
        options: Mapping[str, Any],
        start: Mapping[str, float] | None = None,
        *,
        hints: Sequence[Mapping[str, float]] = (),
        rivals: bool = True,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Estimate:
        """Fit the model, and give the maximum above `start`.

        Without a start, the model chooses among the maxima above its own starts and above the `hints`, which are
        further starts. With `rivals`, the estimate also carries the other maxima. Without, no time goes into them.
        """
        workers = thread_count(threads)
        covariance = Covariance(self.units, options.get("cov_type"), options.get("cluster"))
        fixed = options["fixed"]
        search_class = self.searcher(fixed)
        search = search_class(self.likelihood(workers), fixed, options["maxiter"], progress)

        def estimate_at(optimum: Optimum) -> Estimate:
            estimate = from_optimum(optimum, covariance, options)
            return self.review(estimate, optimum, workers)

        from_start = None
        if start is not None:
            starting_point = self.starting_point(search, start, workers)
            from_start = estimate_at(search.run(starting_point))
            if not rivals or not from_start.is_top:
                return from_start

        reach = NAMED if rivals else 0.0
        try:
            hinted_points = [self.starting_point(search, hint, workers) for hint in hints]
            maxima = self.survey(search, hinted_points, reach, workers)
        except InputError:
            if from_start is None:
                raise
            return pinned(from_start)  # the usual starts lead nowhere, which may be why the user gave one

        preferred, *other_optima = maxima.optima
        chosen = estimate_at(preferred)
        if not rivals:
            return chosen

        others = [pinned(estimate_at(optimum)) for optimum in other_optima if optimum.converged]
        mean_weight = self.units.unit
        if from_start is not None:
            # The user's start decides, and the model's own choice is at most a rival.
            others.insert(0, chosen)
            is_usual = is_same_maximum(from_start, chosen, mean_weight)
            chosen = from_start if is_usual else pinned(from_start)
        distant = tuple(self.layout.natural(point) for point in maxima.distant)
        return replace(with_rivals(chosen, others, mean_weight), distant=distant)

    def refit(self, options: Mapping[str, Any], **arguments: Any) -> Estimate:
        """Maximise from any start that the `options` record. The further `arguments` are those of `maximise`."""
        options = dict(options)
        start = options.pop("start", None)
        return self.maximise(options, start, rivals=False, **arguments)

    def check_held(self, fixed: Collection[str]) -> None:
        """Warn if a column that was dropped as collinear would not be so once these parameters are held."""
        coefficients = self.layout.all_coefficients
        column_sizes = np.linalg.norm(self.layout.r, axis=0)
        for dropped, direction in self.collinear():
            terms = np.abs(direction[coefficients]) * column_sizes
            shares = terms / (terms.max() or 1)
            share_by_name = zip(self.names[coefficients], shares, strict=True)
            held = [name for name, share in share_by_name if name in fixed and share > _NEGLIGIBLE_SHARE]
            if held:
                warn(
                    DataWarning,
                    f"{dropped} was dropped as collinear, but could take the place of {listing(held)}, so holding that "
                    f"also holds {dropped} at 0. Leave one of them out of the formula.",
                )

    def survey(self, search: Search, hints: Sequence[Floats], reach: float, threads: int) -> Survey:
        """Find the maxima above the `hints` and the model's own starts, all in working values.

        A maximum is climbed in full if its log-likelihood may be within `reach` of the highest.
        """
        starts = [*hints, *self.starts(search, threads)]
        if len(starts) == 1:
            return Survey([search.run(starts[0])])
        peaks = search.scout(starts)
        return survey(search, peaks, reach)

    def searcher(self, fixed: Mapping[str, float]) -> type[Search]:
        """The class of search that maximises this likelihood while these parameters are held."""
        return Search

    def starting_point(self, search: Search, start: Mapping[str, float], threads: int) -> Floats:
        """The working values of a start that may name only some parameters."""
        layout = self.layout
        known = {**start, **search.fixed}
        if len(known) == len(layout.names):
            return layout.working(layout.read_all(known))

        # The other parameters first settle beside those given, or they would pull them back to where they came from.
        search_of_others = search.on(search.likelihood, known)
        usual_start = self.starts(search_of_others, threads)[0]
        first_point = layout.replaced(usual_start, start)
        return search_of_others.explore(first_point, _SETTLED_DECREMENT).working

    def review(self, estimate: Estimate, optimum: Optimum, threads: int) -> Estimate:
        """The estimate with any further notes and warnings that the model's family has on this maximum."""
        return estimate

    def at(self, params: Any) -> tuple[Likelihood, Floats]:
        """The likelihood, prepared for full accuracy near a user's parameters, and the working values of those."""
        likelihood = self.likelihood(thread_count(None))
        working = self.layout.working(self.layout.read_all(params))
        likelihood.prepare(working, final=True)
        return likelihood, working
