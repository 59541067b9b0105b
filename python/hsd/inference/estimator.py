"""A model on its data, as the layers below the user see it. Every family supplies an `Estimator`."""

import functools
import itertools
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

#: The heading among a model's `choices` that gives its method for person intercepts. Each has another likelihood.
FIXED_EFFECTS = "Fixed effects"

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
    #: A logit's states as text, with the base first. Other models have none.
    states: tuple[str, ...] = ()

    @abstractmethod
    def refit(self, options: Mapping[str, Any]) -> Estimate:
        """Fit the model again, without giving warnings or seeking other maxima.

        `options` are the arguments of `fit` that an earlier estimate recorded.
        """

    @property
    def units_in_likelihood(self) -> Units:
        """The `units` that tables count, and that two fits must share to be tested. By default they are all."""
        return self.units

    @property
    def people(self) -> int | None:
        """The number of people that tables give beside `nobs`. None in a cross-section."""
        units = self.units_in_likelihood
        return units.count if units.panel else None

    @property
    def maker(self) -> Callable[..., Self]:
        """A function that builds the same model on `data=`. It holds no reference to this estimator's data."""
        return functools.partial(type(self), **self.arguments)

    def rebuilt(self, data: Table, **changes: Any) -> Self:
        """The same model on other data, with any of its arguments changed."""
        return self.maker(data=data, **changes)

    def for_options(self, options: Mapping[str, Any]) -> Self:
        """The estimator that a result keeps, after a fit with these `options`: the arguments of `fit`.

        Here it is this very one. A model whose parameters or sample depend on the method gives an adjusted copy.
        """
        return self

    def require_data(self) -> None:
        """Raise an `InputError` if the result was loaded without its data."""
        if not self.has_data:
            raise InputError(NEEDS_DATA)

    def null_llf(self) -> float:
        """The highest log-likelihood of the same rows with only a constant in each equation, and independent errors.

        It is NaN unless a subclass computes it.
        """
        return np.nan

    def collinear(self) -> list[tuple[str, Floats]]:
        """For each column that was dropped as collinear, its name and a direction in the vector of all parameters.

        The direction has the weights of the kept columns in their linear relation with the dropped one. So moving the
        coefficients along it does in the sample what a coefficient on the dropped column would do.
        """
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
        """The directions in which the parameters can move if the fit restricts them: shape (parameters, directions).

        `options` are the arguments of `fit`. It is None if they impose no restrictions between parameters, as here.
        """
        return None

    def labelled_like(self, estimate: Estimate, reference: Floats) -> Floats:
        """The values of an `estimate`, with any labels that the fit chose freely made to match the `reference` values.

        Such labels are the numbers of a logit's mass points. By default there are none.
        """
        return estimate.values

    def on_terms_of(self, estimate: Estimate, other: "Estimator") -> "Fit | None":
        """This model fitted again with the `other` model's default options, so that their likelihoods can be compared.

        The default treatment of a panel's gaps, for instance, depends on the error structure, so two fits may differ in
        it although the user chose nothing. `estimate` is this model's present fit. The result is None if no new fit is
        needed, which is always so in this base class.
        """
        return None

    def nesting(self, small: Estimate, full: "Estimator", large: Estimate) -> Nesting:
        """Whether this model's fit, `small`, is a restriction of the fit `large` of the model `full`.

        The result's `beyond` lists in words what `small` has that `large` cannot express. It is empty if they are
        nested.
        """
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
        """The regressors of each equation, in the order of the parameters, with shape (columns, rows).

        They serve to check that two models are nested. There are none unless a subclass gives them.
        """
        return []


class Fit(NamedTuple):
    """A result as the layers below the user see it: a model on its data, and the numbers that it gave."""

    estimator: Estimator
    estimate: Estimate

    def check_identified(self, function: Callable[[Floats], Any]) -> None:
        """Warn if `function`, which takes the vector of parameters, depends on which collinear column was dropped."""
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
    #: The values of parameters that this sample cannot estimate. A user's fit holds them, as if they were in `fixed`.
    always_held: Mapping[str, float] = MappingProxyType({})

    @abstractmethod
    def likelihood(self, threads: int) -> Likelihood:
        """A new likelihood of the model on its data, which computes on so many threads."""

    @abstractmethod
    def starts(self, search: Search, threads: int) -> list[Floats]:
        """The points from which to climb the likelihood, the most plausible first.

        Each holds all parameters, with coefficients for the orthogonalised regressors. `search` has the likelihood and
        the parameters that are fixed, and can run preliminary fits. These may use so many `threads`.
        """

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
        """Fit the model, and give the estimate at the maximum that is reached from `start`: parameter values by name.

        Without a start, the model chooses among the maxima reached from its own starts and from the `hints`, which are
        further starts. `options` has the arguments of `fit`: fixed, maxiter, and any cov_type and cluster. With
        `rivals`, the estimate also carries the other local maxima. Without, no time goes into them.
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

        # Maxima within `reach` of the highest log-likelihood are climbed in full. A `pinned` estimate records its own
        # values as the start of any refit.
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
        mean_weight = self.units.mean_weight
        if from_start is not None:
            # The user's start decides, and the model's own choice is at most a rival.
            others.insert(0, chosen)
            is_usual = is_same_maximum(from_start, chosen, mean_weight)
            chosen = from_start if is_usual else pinned(from_start)
        distant = tuple(self.layout.natural(point) for point in maxima.distant)
        return replace(with_rivals(chosen, others, mean_weight), distant=distant)

    def refit(self, options: Mapping[str, Any], **arguments: Any) -> Estimate:
        """Fit the model again, without seeking other maxima. It begins at the `start` in `options`, if there is one.

        `options` are the arguments of `fit` that an earlier estimate kept. Further `arguments` go to `maximise`.
        """
        options = dict(options)
        start = options.pop("start", None)
        return self.maximise(options, start, rivals=False, **arguments)

    def collinear_partners(self) -> list[tuple[str, list[str]]]:
        """Each column that was dropped as collinear, with the coefficients of those of which it is a combination."""
        coefficients = self.layout.all_coefficients
        column_sizes = np.linalg.norm(self.layout.r, axis=0)
        partners = []
        for dropped, direction in self.collinear():
            # The size of each kept column's term in its linear relation with the dropped one.
            terms = np.abs(direction[coefficients]) * column_sizes
            takes_part = terms > _NEGLIGIBLE_SHARE * terms.max()
            partners.append((dropped, list(itertools.compress(self.names[coefficients], takes_part))))
        return partners

    def check_held(self, fixed: Collection[str]) -> None:
        """Warn if a column that was dropped as collinear would not be so once the parameters in `fixed` are fixed.

        If x3 = x1 + x2 was dropped, fixing the coefficient of x1 restricts the model only because that of x3 is 0.
        """
        for dropped, partners in self.collinear_partners():
            held = [name for name in partners if name in fixed]
            if held:
                warn(
                    DataWarning,
                    f"{dropped} was dropped as collinear, but could take the place of {listing(held)}, so holding that "
                    f"also holds {dropped} at 0. Leave one of them out of the formula.",
                )

    def survey(self, search: Search, hints: Sequence[Floats], reach: float, threads: int) -> Survey:
        """Find the local maxima that `search` reaches from the model's own starts and from the `hints`, further starts.

        A start holds all parameters, with coefficients for the orthogonalised regressors. The optimiser runs to
        convergence only at maxima whose log-likelihood may be within `reach` of the highest. The result has those
        maxima, first the one to report, and rough positions of the lower ones.
        """
        starts = [*hints, *self.starts(search, threads)]
        if len(starts) == 1:
            return Survey([search.run(starts[0])])
        peaks = search.scout(starts)
        return survey(search, peaks, reach)

    def searcher(self, fixed: Mapping[str, float]) -> type[Search]:
        """The class of optimiser to use while the parameters in `fixed` keep its values. Here it is the general one."""
        return Search

    def starting_point(self, search: Search, start: Mapping[str, float], threads: int) -> Floats:
        """A vector of all parameters from which to climb, given a `start` that may name only some of them.

        The vector's coefficients are for the orthogonalised regressors. `search` has the likelihood and the parameters
        that the user fixed. Parameters that are neither fixed nor in `start` get the values that roughly maximise the
        likelihood, given the rest.
        """
        layout = self.layout
        known = {**start, **search.fixed}
        if len(known) == len(layout.names):
            return layout.working(layout.read_all(known))

        # The other parameters first settle beside those given, or they would pull them back to where they came from.
        search_of_others = search.holding(known)
        usual_start = self.starts(search_of_others, threads)[0]
        first_point = layout.replaced(usual_start, start)
        return search_of_others.explore(first_point, _SETTLED_DECREMENT).working

    def review(self, estimate: Estimate, optimum: Optimum, threads: int) -> Estimate:
        """The estimate with any further notes and warnings on its maximum. Only subclasses have any.

        `optimum` is the optimiser's result from which the estimate was made. Any checks may use so many `threads`.
        """
        return estimate

    def at(self, params: Any) -> tuple[Likelihood, Floats]:
        """The likelihood, prepared for full accuracy near a user's `params`, and the vector at which to evaluate it.

        `params` must give every parameter. The vector has them with coefficients for the orthogonalised regressors.
        """
        likelihood = self.likelihood(thread_count(None))
        working = self.layout.working(self.layout.read_all(params))
        likelihood.prepare(working, final=True)
        return likelihood, working
