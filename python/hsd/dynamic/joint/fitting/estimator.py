"""Maximum likelihood on the sample of two equations."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from hsd._errors import InputError
from hsd._types import Floats
from hsd.design.panel import ROW
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.errors.states.polar import PolarEffects
from hsd.dynamic.fitting.cuts import beside_held
from hsd.dynamic.fitting.null import null_llf_of
from hsd.dynamic.fitting.polar import PolarSearch, natural_estimate
from hsd.dynamic.joint.fitting.effects import effects_of
from hsd.dynamic.joint.fitting.identified import require_jointly_identified
from hsd.dynamic.joint.fitting.kernel_rows import KernelRows, kernel_rows_of
from hsd.dynamic.joint.fitting.likelihood import JointLikelihood
from hsd.dynamic.joint.fitting.nesting import joint_nesting
from hsd.dynamic.joint.fitting.review import reviewed
from hsd.dynamic.joint.fitting.search import find_maxima, keeps_to_two_steps
from hsd.dynamic.joint.fitting.starts import JointStarts
from hsd.dynamic.joint.sample.read import read_joint_sample
from hsd.dynamic.joint.sample.specification import specify_joint
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator, MaximumLikelihood
from hsd.inference.nesting import Nesting
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.search import Optimum, Search
from hsd.optimise.survey import Survey


class JointEstimator(MaximumLikelihood):
    """The maximum-likelihood estimator of two equations on their data."""

    def __init__(
        self, first: Any, second: Any, data: Any, freq_weights: Any, sampling_weights: Any, **options: Any
    ) -> None:
        """Read the estimation sample from the data. `Joint` documents the arguments and the `options`."""
        self.data = Table.of(data)
        weighting = Weighting(freq_weights, sampling_weights)
        specification = specify_joint(first, second, self.data, weighting, **options)
        sample = read_joint_sample(specification)
        self.sample = sample
        #: The two equations as the user gave them, with a plain formula as a `Probit`.
        self.equation_choices = specification.choices

        first_margin = sample.margins[0]
        equations = first_margin.equations
        self.arguments = {
            "first": first,
            "second": second,
            **options,
            "entity": None if equations.entity == ROW else equations.entity,
            "time": None if equations.time == ROW else equations.time,
            "selected": sample.equations.is_selected,
            "errors": specification.shared.errors,
            "freq_weights": freq_weights,
            "sampling_weights": sampling_weights,
        }
        self.layout = sample.layout
        self.names = sample.layout.names
        self.units = sample.units
        self.dropped = sample.dropped
        self.nobs = first_margin.nobs
        self.designs = {margin.outcome.name: margin.main for margin in sample.equations.margins}
        self.outcome = " and ".join(self.designs)
        self.choices = first_margin.choices
        self._effects = effects_of(sample.equations)
        self.implied = tuple(self._effects.implied())

    @functools.cached_property
    def _people(self) -> KernelRows:
        """The people over whom the likelihood sums, with their rows as the kernel takes them."""
        return kernel_rows_of(self.sample)

    # The fit

    def likelihood(self, threads: int) -> JointLikelihood:
        """A new log-likelihood of the sample, which computes on so many threads and shares no state with others."""
        return JointLikelihood(self.sample, self._people, self._effects, threads)

    def at(self, params: Any) -> tuple[Likelihood, Floats]:
        """A pair: the likelihood, set up to be accurate near a user's `params`, and the array at which to evaluate it.

        The array has coefficients for the orthogonalised regressors. `params` may include columns that were dropped as
        collinear. An effect is refused if it is so large that the likelihood cannot be computed.
        """
        values = self.sample.read_params(params)
        places = [self.layout.place(scalar.name) for scalar in self._effects.scalars]
        complaint = self._effects.beyond_limit(values[places])
        if complaint:
            raise InputError(complaint)
        return super().at(values)

    def searcher(self, fixed: Mapping[str, float]) -> type[Search]:
        """The class of optimiser: one that moves in polar coordinates if there are person effects."""
        return PolarSearch if self._effects.has_effect else Search

    def starts(self, search: Search, threads: int) -> list[Floats]:
        """The one usual start of `search`: each equation fitted alone or, for a selected linear outcome, two steps."""
        starts = self._quick_fits(search, threads)
        if keeps_to_two_steps(self.sample, search.fixed):
            return [starts.two_steps]
        return [starts.separate]

    def _quick_fits(self, search: Search, threads: int) -> JointStarts:
        """What gives `search` its starting point. A model that the data cannot identify is refused."""
        require_jointly_identified(self.sample, search.fixed)
        return JointStarts(self.sample, search.fixed, threads)

    def starting_point(self, search: Search, start: Mapping[str, float], threads: int) -> Floats:
        """All parameters from which `search` should begin, completed from a user's `start`, which may name only some.

        A model that the data cannot identify is refused, just as it is from the usual start.
        """
        self._quick_fits(search, threads).require_no_perfect_prediction()
        for number, margin in enumerate(self.sample.margins):
            joint_name_of = self.sample.equations.joint_names(number)
            start = beside_held([joint_name_of[name] for name in margin.cut_names], start, search.fixed)
        return super().starting_point(search, start, threads)

    def survey(self, search: Search, hints: Sequence[Floats], reach: float, threads: int) -> Survey:
        """Find the local maxima that `search` reaches from the usual start, from `hints`, and over the correlations.

        Only those whose log-likelihood may be within `reach` of the chosen one's are found to full precision.
        """
        (start,) = self.starts(search, threads)
        return find_maxima(self.sample, search, start, hints, reach)

    def review(self, estimate: Estimate, optimum: Optimum, threads: int) -> Estimate:
        """The `estimate` at the `optimum`, with the parameters that users see, and with all notes and warnings."""
        likelihood = optimum.objective.likelihood
        assert isinstance(likelihood, JointLikelihood)
        if isinstance(likelihood.structure, PolarEffects):
            estimate = natural_estimate(estimate, likelihood.structure)
        return reviewed(self.sample, estimate, likelihood.ladder.limit)

    # Comparisons with other models

    def null_llf(self) -> float:
        """The highest log-likelihood of the seen outcomes with a constant for each equation, and independent errors."""
        return sum(null_llf_of(margin) for margin in self.sample.margins)

    def nesting(self, small: Estimate, full: Estimator, large: Estimate) -> Nesting:
        """Whether this model, with the estimate `small`, is the model `full` under restrictions.

        `large` is the full model's estimate. The result's `beyond` lists what that model cannot express.
        """
        if not isinstance(full, JointEstimator):
            return super().nesting(small, full, large)
        return joint_nesting(self.sample, small, full.sample, large)
