"""Maximum likelihood on a dynamic logit's sample."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hsd._errors import InputError
from hsd._types import Floats
from hsd.dynamic.errors.components import THETA
from hsd.dynamic.errors.states.normal import NormalEffects
from hsd.dynamic.errors.states.points import DiscreteEffects
from hsd.dynamic.errors.states.polar import PolarEffects
from hsd.dynamic.fitting.estimator import DynamicEstimator
from hsd.dynamic.fitting.identified import require_identified
from hsd.dynamic.fitting.ridge import marked_if_on_ridge
from hsd.dynamic.fitting.states.likelihood import LogitLikelihood
from hsd.dynamic.fitting.states.nesting import logit_nesting
from hsd.dynamic.fitting.states.search import PolarSearch, natural_estimate
from hsd.dynamic.fitting.states.starts import LogitStarts
from hsd.dynamic.outcomes.states import States
from hsd.dynamic.sample.sample import Sample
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

    _outcome_class = States

    def __init__(self, formula: str, data: Any, **options: Any) -> None:
        """Read the estimation sample from the data. `DynamicLogit` documents the arguments."""
        super().__init__(formula, data, **(options | {"gaps": "restart"}))
        if self.sample.equations.has_decay:
            raise InputError("A logit cannot estimate the decay of experience. Give it a number, as in decay=0.8.")
        self.always_held = _ruling_out_initial_states(self.sample)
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

        If a location or a weight is held, the numbers are the user's, and stay.
        """
        structure = self.sample.equations.errors.structure
        if not isinstance(structure, DiscreteEffects):
            return estimate.values
        thetas = {scalar.name for scalar in structure.theta_scalars()}
        if any(scalar.name in estimate.fixed for scalar in structure.scalars if scalar.name not in thetas):
            return estimate.values
        scalars = self.layout.all_scalars
        values = estimate.values.copy()
        values[scalars] = structure.numbered_like(values[scalars], reference[scalars])
        return values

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
        _require_repeated_rows(self.sample, search.fixed)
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


def _ruling_out_initial_states(sample: Sample) -> dict[str, float]:
    """The values of the parameters that give a state no chance in initial rows, for each that is never seen there."""
    outcome = sample.equations.outcome
    assert isinstance(outcome, States)
    held = dict(outcome.ruled_out)
    initial_states = sample.outcome[sample.sequences.is_initial]
    for position, prefix in enumerate(outcome.prefixes, start=1):
        theta = prefix + THETA.name
        if theta in sample.layout.names and position not in initial_states:
            held[theta] = 0.0
    return held


def _require_repeated_rows(sample: Sample, fixed: Mapping[str, float]) -> None:
    """Refuse to estimate effects if nobody has two main rows, unless the user holds some of their parameters `fixed`.

    The likelihood then has a maximum, but only through the small difference between a normal and a logistic shape.
    """
    structure = sample.equations.errors.structure
    if not structure.has_effect or any(scalar.name in fixed for scalar in structure.scalars):
        return
    rows = sample.sequences
    main_row_counts = rows.totals((~rows.is_initial).astype(np.int64))
    if main_row_counts.max() < 2:
        raise InputError(
            f"No person ({sample.equations.entity}) has two rows that the main equation explains, so person effects "
            "cannot be told from the other errors. Check entity=, or use errors='iid'."
        )
