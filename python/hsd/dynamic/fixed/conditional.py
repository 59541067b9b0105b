"""The logit's likelihood given the total of each group's outcomes, in which the intercepts cancel."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hsd._kernel import native
from hsd._types import Floats, Ints
from hsd.dynamic.sequences import Sequences
from hsd.inference.pooled import start_from_part
from hsd.optimise.coordinates import Coordinates
from hsd.optimise.likelihood import Evaluation, Likelihood
from hsd.optimise.parameters import Layout

#: From so many groups on, a start from every tenth saves one of five evaluations, for a third of its cost.
_GROUPS_WORTH_A_START = 5000
_STARTING_STRIDE = 10
#: That fit stops at this g'H^-1 g, by which a regressor that predicts its rows perfectly has shown itself.
_STARTING_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Statistics:
    """What gives a sequence y its weight exp(c'S), where S = sum of y[t] singles[:, t] + y[t - 1] y[t] pairs[:, t]."""

    #: Matrices of statistics by rows, which count as stacked.
    singles: list[Floats]
    #: They belong to the last statistics, and there may be none.
    pairs: Floats
    #: The matrix that turns the likelihood's working values into c: statistics by working values.
    loadings: Floats

    @staticmethod
    def of_static(q: Floats) -> "Statistics":
        """The statistics of a logit without history on the regressors `q`, which gives Chamberlain's likelihood."""
        return Statistics([q], q[:0], np.eye(len(q)))

    def take(self, rows: Ints) -> "Statistics":
        """The statistics of the `rows` at these positions."""
        singles = [matrix.take(rows, axis=1) for matrix in self.singles]
        return Statistics(singles, self.pairs.take(rows, axis=1), self.loadings)


class ConditionalLikelihood(Likelihood):
    """The weighted sum over groups of rows of the log probability of their outcomes, given the total. It is concave."""

    def __init__(
        self,
        layout: Layout,
        statistics: Statistics,
        groups: Sequences,
        unit_of_group: Ints,
        weights: Floats,
        threads: int,
    ) -> None:
        """The likelihood of some `groups` of rows with these `statistics`. It computes on so many `threads`.

        `weights` are those of the independent people, and `unit_of_group` says whose each group is. Somebody may have
        several groups, or none.
        """
        self.layout = layout
        self.weights = weights
        self._statistics = statistics
        self._groups = groups
        self._unit_of_group = unit_of_group
        #: The weight of each group of rows.
        self.group_weights = weights[unit_of_group]
        self._threads = threads
        self._latest: tuple[Floats, native.ConditionalLogit] | None = None

    def start(self) -> Floats:
        """Working values from which to climb: 0, or in a large sample the estimates from a tenth of its groups.

        They are 0 too if those have no clear maximum, as with a dummy for a rare event.
        """
        if self._groups.count < _GROUPS_WORTH_A_START:
            return np.zeros(len(self.layout.names))
        chosen = np.arange(0, self._groups.count, _STARTING_STRIDE)
        groups, rows = self._groups.of_people(chosen)
        weights = self.group_weights[chosen]
        statistics = self._statistics.take(rows)
        part = ConditionalLikelihood(self.layout, statistics, groups, np.arange(len(chosen)), weights, self._threads)
        return start_from_part(part, Coordinates(self.layout, {}), _STARTING_TOLERANCE)

    def evaluate(self, working: Floats) -> Evaluation:
        """The log-likelihood, gradient and Hessian at `working`, the coefficients of the orthogonalised regressors."""
        logit = self._logit_at(working)
        loadings = self._statistics.loadings
        gradient = self.group_weights @ logit.scores @ loadings
        hessian = -loadings.T @ logit.information @ loadings
        return Evaluation(float(self.group_weights @ logit.logp), gradient, hessian)

    def scores(self, working: Floats) -> Floats:
        """Each person's gradient by `working`, the orthogonalised regressors' coefficients: people by coefficients."""
        by_group = self._logit_at(working).scores @ self._statistics.loadings
        count = len(by_group)
        membership = csr_array((np.ones(count), (self._unit_of_group, np.arange(count))), (len(self.weights), count))
        return membership @ by_group

    def logit_of(self, statistics: Statistics, working: Floats) -> native.ConditionalLogit:
        """The kernel's results for this likelihood's rows with any `statistics`, at the values `working`."""
        return native.conditional_logit(
            singles=statistics.singles,
            pairs=statistics.pairs,
            coefficients=statistics.loadings @ working,
            outcome=self._groups.is_above,
            starts=self._groups.starts,
            weights=self.group_weights,
            threads=self._threads,
        )

    def _logit_at(self, working: Floats) -> native.ConditionalLogit:
        """The kernel's results at `working`. The last are reused if they were for that point."""
        if self._latest is None or not np.array_equal(self._latest[0], working):
            self._latest = (working.copy(), self.logit_of(self._statistics, working))
        return self._latest[1]
