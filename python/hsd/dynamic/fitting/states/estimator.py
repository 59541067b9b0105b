"""Maximum likelihood on a dynamic logit's sample."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hsd._errors import InputError
from hsd._types import Floats
from hsd.dynamic.errors.states import read_state_errors
from hsd.dynamic.errors.states.normal import NormalEffects
from hsd.dynamic.errors.states.polar import PolarEffects
from hsd.dynamic.fitting.estimator import DynamicEstimator
from hsd.dynamic.fitting.identified import require_identified
from hsd.dynamic.fitting.polar import PolarSearch, natural_estimate
from hsd.dynamic.fitting.ridge import marked_if_on_ridge
from hsd.dynamic.fitting.states.identified import require_repeated_rows, ruling_out_initial_states
from hsd.dynamic.fitting.states.likelihood import LogitLikelihood
from hsd.dynamic.fitting.states.nesting import logit_nesting
from hsd.dynamic.fitting.states.starts import LogitStarts
from hsd.dynamic.initial.choose import RESTARTING_METHODS
from hsd.dynamic.outcomes.unordered import Unordered
from hsd.dynamic.sample.specification import Family
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator
from hsd.inference.nesting import Nesting
from hsd.optimise.search import Optimum, Search

_BASE_MATTERS = (
    "Under Heckman's method the base is part of the model: each theta multiplies a state's effect against it, so "
    "another base gives a somewhat different fit."
)


class LogitEstimator(DynamicEstimator):
    """The maximum-likelihood estimator of a dynamic logit on its data."""

    _family = Family(Unordered, read_state_errors, RESTARTING_METHODS)

    def __init__(self, formula: str, data: Any, **options: Any) -> None:
        """Read the estimation sample from the data. `DynamicLogit` documents the arguments."""
        super().__init__(formula, data, **(options | {"gaps": "restart"}))
        if self.sample.equations.has_decay:
            raise InputError("A logit cannot estimate the decay of experience. Give it a number, as in decay=0.8.")
        self.always_held = ruling_out_initial_states(self.sample)
        del self.arguments["gaps"]  # it is no choice of the user's
        states = self.sample.paths.kind.levels
        self.states = tuple(map(str, states))
        if options.get("base") is not None:  # in a form that a file can hold, which an interval, say, is not
            self.arguments["base"] = states[0] if isinstance(states[0], int | float) else str(states[0])

    def likelihood(self, threads: int) -> LogitLikelihood:
        """A new log-likelihood of the sample, which computes on so many threads and shares no state with others."""
        return LogitLikelihood(self.sample, self._people, threads)

    def searcher(self, fixed: Mapping[str, float]) -> type[Search]:
        """The class of optimiser: one that moves in polar coordinates if the effects are normal."""
        has_normal_effects = isinstance(self.sample.equations.errors.structure, NormalEffects)
        return PolarSearch if has_normal_effects else Search

    def labelled_like(self, estimate: Estimate, reference: Floats) -> Floats:
        """The values of an `estimate`, with any mass points numbered as those most like them in the `reference` values.

        They stay as they are if that would move a parameter that is held.
        """
        scalars = self.layout.all_scalars
        values = estimate.values.copy()
        values[scalars] = self.sample.equations.state_effects.numbered_like(values[scalars], reference[scalars])
        is_held = np.isin(estimate.names, estimate.fixed)
        return values if np.array_equal(values[is_held], estimate.values[is_held]) else estimate.values

    def nesting(self, small: Estimate, full: Estimator, large: Estimate) -> Nesting:
        """Whether this logit, with the estimate `small`, is the model `full` under restrictions. No probit nests it.

        `large` is the full model's estimate. The result's `beyond` lists what that model cannot express.
        """
        if not isinstance(full, LogitEstimator):
            return super().nesting(small, full, large)
        return logit_nesting(self.sample, small, full.sample, large)

    def _quick_fits(self, search: Search, threads: int) -> LogitStarts:
        """What gives `search` its starting points. A model that the data cannot identify is refused."""
        require_identified(self.sample, search.fixed)
        require_repeated_rows(self.sample, search.fixed)
        return LogitStarts(self.sample, self.likelihood(threads), search.fixed)

    def _in_natural_terms(self, estimate: Estimate, optimum: Optimum) -> Estimate:
        """The `estimate` at the `optimum` with the parameters that users see, and with any ridge marked."""
        likelihood = optimum.objective.likelihood
        assert isinstance(likelihood, LogitLikelihood)
        structure = likelihood.structure
        if isinstance(structure, PolarEffects):
            estimate = natural_estimate(estimate, structure)
            equations = self.sample.equations
            for prefix, places in zip(equations.outcome.prefixes, equations.index_places, strict=True):
                initial_names = [estimate.names[place] for place in places[len(equations.main.names) :]]
                estimate = marked_if_on_ridge(estimate, prefix, initial_names)
        if structure.has_theta and structure.index_count > 1:
            estimate = replace(estimate, notes=(*estimate.notes, _BASE_MATTERS))
        return estimate
