"""Maximum likelihood on a dynamic logit's sample."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hsd._errors import InputError
from hsd.dynamic.errors.states.normal import NormalEffects
from hsd.dynamic.errors.states.polar import PolarEffects
from hsd.dynamic.fitting.estimator import DynamicEstimator
from hsd.dynamic.fitting.identified import require_identified
from hsd.dynamic.fitting.ridge import marked_if_on_ridge
from hsd.dynamic.fitting.states.likelihood import LogitLikelihood
from hsd.dynamic.fitting.states.search import PolarSearch, natural_estimate
from hsd.dynamic.fitting.states.starts import LogitStarts
from hsd.dynamic.outcomes.states import States
from hsd.inference.estimate import Estimate
from hsd.optimise.search import Optimum, Search

_BASE_MATTERS = (
    "Under Heckman's method the base is part of the model: each theta multiplies a state's effect against it, so "
    "another base gives a somewhat different fit."
)


class LogitEstimator(DynamicEstimator):
    """The maximum-likelihood estimator of a dynamic logit on its data."""

    _outcome_class = States

    def __init__(self, formula: str, data: Any, **options: Any) -> None:
        """Read the estimation sample from the data. `DynamicLogit` documents the arguments."""
        super().__init__(formula, data, **(options | {"gaps": "restart"}))
        if self.sample.equations.has_decay:
            raise InputError("A logit cannot estimate the decay of experience. Give it a number, as in decay=0.8.")

    def likelihood(self, threads: int) -> LogitLikelihood:
        """A new log-likelihood of the sample, which computes on so many threads and shares no state with others."""
        return LogitLikelihood(self.sample, self._people, threads)

    def searcher(self, fixed: Mapping[str, float]) -> type[Search]:
        """The class of optimiser: one that moves in polar coordinates if the effects are normal."""
        has_normal_effects = isinstance(self.sample.equations.errors.structure, NormalEffects)
        return PolarSearch if has_normal_effects else Search

    def _quick_fits(self, search: Search, threads: int) -> LogitStarts:
        """What gives `search` its starting points. A model that the data cannot identify is refused."""
        require_identified(self.sample, search.fixed)
        return LogitStarts(self.sample, self.likelihood(threads), search.fixed)

    def _in_natural_terms(self, estimate: Estimate, optimum: Optimum) -> Estimate:
        """The `estimate` at the `optimum` with the parameters that users see, and with any ridge marked."""
        likelihood = optimum.objective.likelihood
        assert isinstance(likelihood, LogitLikelihood)
        structure = likelihood.structure
        if isinstance(structure, PolarEffects):
            estimate = natural_estimate(estimate, structure)
            for prefix in structure.setting.prefixes:
                estimate = marked_if_on_ridge(estimate, prefix)
        if structure.has_theta and structure.state_count > 1:
            estimate = replace(estimate, notes=(*estimate.notes, _BASE_MATTERS))
        return estimate
