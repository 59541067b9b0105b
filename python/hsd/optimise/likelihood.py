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
        """The weighted log-likelihood and its gradient by `working`, and the Hessian if it comes cheaply with them.

        `working` holds the parameters, with coefficients for the orthogonalised regressors. Where the likelihood is
        undefined, the value is -inf.
        """

    @abstractmethod
    def scores(self, working: Floats) -> Floats:
        """The unweighted gradient of each person's log-likelihood (each row's, in a cross-section), one to a row.

        It is by `working`: the parameters, with coefficients for the orthogonalised regressors.
        """

    def row_scores(self, working: Floats) -> Floats:
        """The unweighted gradient of each data row's log-likelihood, for models whose rows are independent.

        It is by `working`: the parameters, with coefficients for the orthogonalised regressors.
        """
        return self.scores(working)

    def fresh(self) -> "Likelihood":
        """The same likelihood, with numerical integration that can be refined without affecting this one's.

        This default, for a likelihood that keeps no such settings, is the object itself.
        """
        return self

    def normalised(self, working: Floats, fixed: Mapping[str, float]) -> Floats:
        """Rewrite the parameters `working` with conventional signs and order, without changing the model.

        For example, the mass points of a discrete person effect are put in increasing order. Parameters that the user
        has `fixed`, by name, must not move. Both `working` and the result have coefficients for the orthogonalised
        regressors. By default nothing changes.
        """
        return working

    def outer_product(self, working: Floats) -> Floats:
        """The weighted sum of the outer products of people's scores (rows', in a cross-section): the BHHH matrix.

        The scores are by `working`: the parameters, with coefficients for the orthogonalised regressors.
        """
        scores = self.scores(working)
        return (scores.T * self.weights) @ scores

    def coefficient_hessian(self, working: Floats) -> Floats | None:
        """The Hessian's block for the regression coefficients, or None if it is no cheaper than finite differences.

        `working` holds the parameters, with coefficients for the orthogonalised regressors. The block is by those
        coefficients.
        """
        return None

    def differencing(self) -> contextlib.AbstractContextManager[None]:
        """A `with` block for computing a finite-difference Hessian, in which integration may be rougher to save time.

        By default it changes nothing.
        """
        return contextlib.nullcontext()

    def first_stage(self, working: Floats) -> tuple[Floats, Floats] | None:
        """Two arrays that correct standard errors for a regressor estimated in a first stage. None if there is none.

        The first is each person's unweighted influence on that stage's estimates: (people, its parameters). The second
        is the gradient's derivative by those estimates: (its parameters, the model's). `working` holds the parameters,
        with coefficients for the orthogonalised regressors.
        """
        return None

    def prepare(self, working: Floats, *, final: bool) -> None:  # noqa: B027
        """Set up any numerical integration for points near `working`: at full accuracy if `final`, else roughly.

        `working` holds the parameters, with coefficients for the orthogonalised regressors.
        """

    def refine(self, working: Floats) -> bool:
        """Check any numerical integration at the maximum `working`, and make it finer if need be.

        True if it changed, so that the search must go on. `working` holds the parameters, with coefficients for the
        orthogonalised regressors.
        """
        return False
