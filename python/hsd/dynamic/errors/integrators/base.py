"""What every integrator does. Throughout, `values` are those of the model's `Errors`, and `index` is by row."""

import contextlib
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hsd._types import Floats
from hsd.dynamic.errors.model_errors import Errors, Standardised
from hsd.dynamic.errors.structure import Terms
from hsd.dynamic.sequences import Sequences


@dataclass(frozen=True)
class Job:
    """The people whose probabilities an integrator is to give."""

    rows: Sequences
    #: Each person's weight in the sum of log probabilities whose error is controlled.
    weights: Floats
    threads: int
    #: Numbers that tell people apart, and choose their random points. They must not depend on people's order.
    keys: np.ndarray | None = None
    #: How many people they stand for. By default, the sum of the weights.
    count: float | None = None


class Integrator(ABC):
    """Gives people's log probabilities, and keeps the error of their weighted sum within a limit.

    Call `prepare` first. Between calls of it and of `refine`, `terms` is a smooth function of its arguments.
    """

    #: The estimated error of the weighted sum of the log probabilities, as `refine` last found it.
    error = 0.0
    #: The largest such error that is acceptable.
    limit: float
    #: How much the weighted sum may jitter between nearby points, beyond rounding.
    noise = 0.0
    #: While `refine` has more to do, a search may stop climbing when g'H^-1 g falls below this.
    slack = 0.0
    #: The step for forward differences of the gradient.
    difference = 1e-5

    def __init__(self, errors: Errors, job: Job) -> None:
        """Take the model's `errors`, and the `job`: the rows and weights of the people to integrate."""
        self.errors = errors
        self.job = job
        self.rows = job.rows
        self._total_weight = float(job.weights.sum())
        self._head_count = job.count or self._total_weight

    def set_cell_variances(self, variance: Floats | None) -> None:
        """Set the `variance` of each row's transitory error for all later calls. None restores the original ones.

        Only a model that sums over unseen outcomes may pass an array. Its rows are cells: one for each period and each
        history that is possible there. Where an unseen period's regressor is predicted, the error of prediction adds to
        the variance. How much depends on the coefficients, so call this again when they change.
        """
        self.rows = self.job.rows.with_variance(variance)

    def terms(self, values: Floats, index: Floats) -> Terms | None:
        """Each person's log probability of her outcomes and its derivatives, given each row's `index` (x'b).

        None if the error parameters `values` make no valid distribution.
        """
        if not self.errors.admits(values):
            return None
        standard = self.errors.on_structure_scale(values, index, self.rows)
        return self.errors.on_model_scale(self._integrate(standard), values, *standard)

    def index_hessians(self, values: Floats, index: Floats) -> Floats | None:
        """The Hessian of each person's log probability by her rows' `index` (x'b), at the error parameters `values`.

        The shape is (rows, `rows.longest`): entry [r, j] is by the indices of row r and of the same person's row j.
        None if the method does not give them.
        """
        return None

    @abstractmethod
    def _integrate(self, standard: Standardised) -> Terms:
        """Each person's log probability of her outcomes, with its derivatives by the error parameters and the indices.

        `standard` has those parameters, each row's index x'b, and the rows' outcomes. A Tobit's sigma and any standard
        deviation of a particular time have been divided out of them. The derivatives are on that scale too, and `terms`
        converts them back.
        """

    @property
    @abstractmethod
    def state(self) -> object:
        """A value that changes whenever the way of integrating does, so that stored terms can be known to be stale."""

    @abstractmethod
    def prepare(self, values: Floats, index: Floats, *, final: bool) -> None:
        """Set up the integration: roughly for a search, or at full accuracy if `final`.

        It is tuned for use near the error parameters `values` and the rows' `index` (x'b).
        """

    @abstractmethod
    def refine(self, values: Floats, index: Floats, value: float) -> bool:
        """Raise the accuracy if it is too low at an optimum. True if it changed, so that the search must go on.

        The optimum has the error parameters `values`, the rows' `index` (x'b), and the log-likelihood `value`.
        """

    @abstractmethod
    def differencing(self) -> contextlib.AbstractContextManager[None]:
        """A `with` block in which the integration is only as accurate as a finite-difference Hessian needs."""
