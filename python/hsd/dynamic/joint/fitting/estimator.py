"""Maximum likelihood on the sample of two equations."""

from typing import Any

from hsd._types import Floats
from hsd.design.panel import ROW
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.joint.sample.read import read_joint_sample
from hsd.dynamic.joint.sample.specification import specify_joint
from hsd.inference.estimator import MaximumLikelihood
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.search import Search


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

    def likelihood(self, threads: int) -> Likelihood:
        """A new log-likelihood of the sample, which computes on so many threads and shares no state with others."""
        raise NotImplementedError

    def starts(self, search: Search, threads: int) -> list[Floats]:
        """Starting points, the most plausible first."""
        raise NotImplementedError
