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
from hsd.inference.maxima import NAMED, is_same, pinned, with_rivals
from hsd.inference.nesting import Nesting, regressors_beyond, scalars_beyond
from hsd.inference.optimum import from_optimum
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.parameters import Layout
from hsd.optimise.progress import Progress
from hsd.optimise.search import Optimum, Search
from hsd.optimise.survey import Survey, survey

NEEDS_DATA = "This needs the data, and the result was loaded without them. Use hsd.load(path, data=...)."


class Estimator(ABC):
    """A subclass's constructor takes `data` and the `arguments` by name, and sets the attributes below."""

    #: The caller's data, all rows in their order.
    data: Table
    arguments: dict[str, Any]
    units: Units
    #: The rows and people that were dropped, by reason.
    dropped: pd.DataFrame
    #: Rows in the likelihood. Frequency weights repeat theirs.
    nobs: int
    #: The names of the outcome, and of all parameters.
    outcome: str
    names: Sequence[str]
    #: The equations whose coefficients the `names` begin with, in that order.
    designs: Mapping[str, Design] = MappingProxyType({})
    #: False in a result that was loaded without them.
    has_data = True
    #: What the names of the parameters do not show of the specification, for a table that compares fits.
    choices: Mapping[str, str] = MappingProxyType({})

    @abstractmethod
    def refit(self, options: Mapping[str, Any]) -> Estimate:
        """The estimate under the `options` of an earlier one, without warnings of its own or a search for rivals."""

    @property
    def maker(self) -> Callable[..., Self]:
        """Makes the same model from `data=`, and holds none of this one's."""
        return functools.partial(type(self), **self.arguments)

    def rebuilt(self, data: Table, **changes: Any) -> Self:
        return self.maker(data=data, **changes)

    def under(self, options: Mapping[str, Any]) -> Self:
        """As the result of a fit with these options holds it."""
        return self

    def require_data(self) -> None:
        if not self.has_data:
            raise InputError(NEEDS_DATA)

    def null_llf(self) -> float:
        """The highest log-likelihood of the same rows with only a constant in each equation, and independent errors."""
        return np.nan

    def collinear(self) -> list[tuple[str, Floats]]:
        """For each column that was dropped as collinear, the change in the parameters that could stand in for it."""
        names, found = iter(self.names), []
        for design in self.designs.values():
            own = [next(names) for _ in design.names]
            for column, relation in zip(design.dropped, design.relations, strict=True):
                direction = dict(zip(own, relation, strict=False))
                found.append((column.name, np.array([direction.get(name, 0.0) for name in self.names])))
        return found

    def tangents(self, options: Mapping[str, Any]) -> Floats | None:
        """If such a fit ties parameters to each other, the directions in which they can move, one to a column."""
        return None

    def on_terms_of(self, estimate: Estimate, other: "Estimator") -> "Fit | None":
        """The fit again, if its likelihood differs from the other's in a choice that hsd made for the user."""
        return None

    def nesting(self, small: Estimate, full: "Estimator", large: Estimate) -> Nesting:
        """How this one's estimate `small` lies within the estimate `large` of `full`."""
        if type(full) is not type(self):
            return Nesting(beyond=["the likelihood of another model"])
        own, other = self.arguments, full.arguments
        beyond = [f"{key}={own[key]!r}" for key in ("left", "right", "sample") if own.get(key) != other.get(key)]
        if full is not self or large.fixed:
            beyond += regressors_beyond(small, self.regressors(), large, full.regressors())
        return Nesting(beyond=[*beyond, *scalars_beyond(small, large)])

    def regressors(self) -> list[Floats]:
        """The columns of each equation, in the order of the parameters."""
        return []


class Fit(NamedTuple):
    """A result as the layers below the user see it."""

    estimator: Estimator
    estimate: Estimate

    def check_identified(self, function: Callable[[Floats], Any]) -> None:
        """Warn if a function of the parameters depends on which of some collinear columns was dropped."""
        moving = (name for name, own in self.estimator.collinear() if moves_along(self.estimate, function, own))
        for name in dict.fromkeys(moving):
            warn(DataWarning, f"The data do not identify this: it takes the collinear {name} to have no effect.")


class MaximumLikelihood(Estimator):
    layout: Layout
    #: The rows that a summary has beyond the parameters.
    implied: Sequence[str] = ()

    @abstractmethod
    def likelihood(self, threads: int) -> Likelihood: ...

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
        """The maximum above `start`, or without one the model's choice among those above its starts and the `hints`.

        Without `rivals`, no time goes into any other maximum.
        """
        workers, unit = thread_count(threads), self.units.unit
        covariance = Covariance(self.units, options.get("cov_type"), options.get("cluster"))
        fixed = options["fixed"]
        search = self.searcher(fixed)(self.likelihood(workers), fixed, options["maxiter"], progress)

        def estimated(optimum: Optimum) -> Estimate:
            return self.review(from_optimum(optimum, covariance, options), optimum, workers)

        own = None if start is None else estimated(search.run(self.point(search, start, workers)))
        if own is not None and not (rivals and own.is_top):
            return own
        try:
            points = [self.point(search, hint, workers) for hint in hints]
            found = self.survey(search, points, NAMED if rivals else 0.0, workers)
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
        return replace(with_rivals(chosen, others, unit), distant=tuple(map(self.layout.natural, found.distant)))

    def check_held(self, fixed: Collection[str]) -> None:
        """Warn if a column that was dropped as collinear would not be so once these parameters are held."""
        k = self.layout.n_coefficients
        for name, direction in self.collinear():
            parts = np.abs(direction[:k]) * np.linalg.norm(self.layout.r, axis=0)
            if held := [
                own
                for own, part in zip(self.names, parts / (parts.max() or 1), strict=False)
                if own in fixed and part > 1e-5
            ]:
                warn(
                    DataWarning,
                    f"{name} was dropped as collinear, but could take the place of {listing(held)}, so holding that "
                    f"also holds {name} at 0. Leave one of them out of the formula.",
                )

    def refit(self, options: Mapping[str, Any], **arguments: Any) -> Estimate:
        options = dict(options)
        return self.maximise(options, options.pop("start", None), rivals=False, **arguments)

    def survey(self, search: Search, hints: Sequence[Floats], reach: float, threads: int) -> Survey:
        if len(starts := [*hints, *self.starts(search, threads)]) == 1:
            return Survey([search.run(starts[0])])
        return survey(search, search.scout(starts), reach)

    def searcher(self, fixed: Mapping[str, float]) -> type[Search]:
        return Search

    def point(self, search: Search, start: Mapping[str, float], threads: int) -> Floats:
        """The working values of a start that may name only some parameters."""
        layout = self.layout
        if len(known := {**start, **search.fixed}) == len(layout.names):
            return layout.working(layout.read_all(known))
        # The other parameters first settle beside those given, or they would pull them back to where they came from.
        held = search.on(search.likelihood, known)
        return held.explore(layout.replaced(self.starts(held, threads)[0], start), 0.1)[1]

    def review(self, estimate: Estimate, optimum: Optimum, threads: int) -> Estimate:
        """A family's last word on a fit: further notes and warnings."""
        return estimate

    def at(self, params: Any) -> tuple[Likelihood, Floats]:
        """The likelihood at full accuracy near a user's parameters, and their working values."""
        likelihood, working = self.likelihood(thread_count(None)), self.layout.working(self.layout.read_all(params))
        likelihood.prepare(working, final=True)
        return likelihood, working
