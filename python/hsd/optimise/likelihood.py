"""What a model family supplies to be fitted by maximum likelihood."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from hsd._types import Floats
from hsd.optimise.parameters import Layout


@dataclass(frozen=True)
class Evaluation:
    """A weighted log-likelihood and its derivatives by the working values. Where it is undefined, `value` is -inf."""

    value: float
    gradient: Floats
    hessian: Floats | None = None


class Likelihood(ABC):
    """A log-likelihood in working values. Each fit makes its own, so it may keep state."""

    layout: Layout
    #: The weight of each unit (a person, or a row of a cross-section).
    weights: Floats
    #: The estimated error of the value from numerical integration, as `refine` last found it.
    integration_error: float = 0.0
    #: How much the value may jitter between nearby points, beyond rounding.
    noise: float = 0.0
    #: While `refine` has more to do, climbing stops when g'H^-1 g falls below this.
    slack: float = 0.0
    #: The step for forward differences of the gradient. At 1e-5, truncation and integration errors are both near 1e-5.
    difference: float = 1e-5
    #: What to tell a user who asks for a point at which the value cannot be computed.
    limitation = ""

    @abstractmethod
    def evaluate(self, working: Floats) -> Evaluation:
        """The value and gradient, and the Hessian if it comes cheaply in the same pass."""

    @abstractmethod
    def scores(self, working: Floats) -> Floats:
        """The unweighted gradient of each unit, one to a row."""

    def row_scores(self, working: Floats) -> Floats:
        """The unweighted gradient of each row of the data, for models whose rows are independent."""
        return self.scores(working)

    def fresh(self) -> "Likelihood":
        """The same likelihood, sharing no state with this one."""
        return self

    def normalised(self, working: Floats, fixed: Mapping[str, float]) -> Floats:
        """The working values of the same model under the convention for signs and order, if `fixed` leaves a choice."""
        return working

    def outer_product(self, working: Floats) -> Floats:
        """The weighted sum over units of the outer product of each one's gradient with itself."""
        scores = self.scores(working)
        return (scores.T * self.weights) @ scores

    def coefficient_hessian(self, working: Floats) -> Floats | None:
        """The Hessian's block for the coefficients, if there is a cheaper way than one difference for each."""
        return None

    def differencing(self) -> contextlib.AbstractContextManager[None]:
        """A block within which integration need only be as accurate as a Hessian by differences requires."""
        return contextlib.nullcontext()

    def first_stage(self, working: Floats) -> tuple[Floats, Floats] | None:
        """What standard errors need if a regressor was itself estimated in an earlier stage, or else None.

        That is each unit's unweighted influence on the stage's estimates, and the gradient's derivatives by those.
        """
        return None

    def prepare(self, working: Floats, *, final: bool) -> None:  # noqa: B027
        """Set up the integration near this point: roughly for a search, or at full accuracy."""

    def refine(self, working: Floats) -> bool:
        """Check the integration at an optimum, and make it finer if need be. True if so: the fit must then go on."""
        return False
