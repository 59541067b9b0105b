"""The integrator of the exact methods."""

import contextlib
import math

import numpy as np

from hsd._types import Floats
from hsd.dynamic.errors.integrators.base import Integrator, Job
from hsd.dynamic.errors.integrators.tolerances import ToleranceLadder
from hsd.dynamic.errors.model_errors import Errors, Standardised
from hsd.dynamic.errors.structure import QuadratureStructure, Terms

#: A costly method's tolerance for one person's log probability, while a Hessian is taken by differences.
_HESSIAN_TOLERANCE = 1e-6
#: To tell two optima apart, the index is compared in no more than so many rows, so that it need not be held twice.
_MOST_COMPARED_ROWS = 1 << 14


class Quadrature(Integrator):
    """Integrates by a structure's exact method, on a ladder of ever tighter tolerances for each log probability.

    A search climbs on each rung in turn, and the error is found from the last two. A cheap method starts on the last.
    """

    def __init__(self, errors: Errors, job: Job) -> None:
        """Plan how accurately each person's log probability is integrated during a fit.

        `errors` is the model's error distribution, and `job` has the people's rows and weights. The plan is a list of
        ever tighter tolerances (the ladder), and the fit starts at the first position (rung). The more people, the
        tighter the last tolerance.

        Loose tolerances save time only where integration is costly, as with AR(1) or MA(1) errors. For other errors the
        list has a single, tight tolerance.
        """
        super().__init__(errors, job)
        assert isinstance(errors.structure, QuadratureStructure)
        if errors.structure.is_serial:
            job.rows.require_few_periods(f"{errors.structure.description} errors", "errors='random'")
        if errors.structure.has_effect and errors.structure.is_normal:
            job.rows.require_room_for_effect(job.threads)
        self._structure = errors.structure
        self.ladder = ToleranceLadder(self._total_weight, self._head_count, is_costly=self._structure.is_costly)
        self.limit = self.ladder.limit
        if self._structure.is_costly:
            self.difference = self._structure.difference

    @property
    def state(self) -> object:
        """The current tolerance of integration. A cached likelihood is reused only if this has not changed since."""
        return self.ladder.tolerance

    def _integrate(self, standard: Standardised) -> Terms:
        """Each person's log probability and its derivatives, by quadrature at the current tolerance.

        `standard` has the error parameters, indices and rows, with any sigma or time-specific sd divided out.
        """
        return self._structure.integrate(*standard, self.ladder.tolerance, self.job.threads)

    def index_hessians(self, values: Floats, index: Floats) -> Floats | None:
        """The Hessian of each person's log probability by her rows' `index` (x'b), stacked: (rows, `rows.longest`).

        `values` are the error parameters. None if the error structure gives no Hessians, if errors are scaled by a
        sigma or a time-specific sd, or if outcomes can bound the latent variable on both sides.
        """
        standard = self.errors.on_structure_scale(values, index, self.rows)
        is_rescaled = len(self.errors.scaled) > 0 or self.errors.has_units
        if is_rescaled or standard.rows.width is not None:
            return None
        return self._structure.index_hessians(*standard, self.ladder.tolerance, self.job.threads)

    def prepare(self, values: Floats, index: Floats, *, final: bool) -> None:
        """Go to the tightest tolerance of integration if `final`, and else to the loosest.

        The error parameters `values` and the rows' `index` do not matter to a quadrature.
        """
        self.ladder.start_over(final=final)
        self._copy_accuracy()

    def refine(self, values: Floats, index: Floats, value: float) -> bool:
        """Tighten the tolerance of integration once the optimiser has converged. True means that it must search again.

        The fit moves through a list of ever tighter tolerances. At the last, the integration error is estimated and
        stored in `error`, and a tighter one is added only if that is too large. The optimum has the error parameters
        `values`, the rows' `index` (x'b), and the log-likelihood `value`.
        """

        def log_likelihood() -> float:
            """The log-likelihood at the optimum, at whatever tolerance is set. NaN if it cannot be computed."""
            terms = self.terms(values, index)
            return math.nan if terms is None else float(np.sum(self.job.weights * terms.logp))

        has_changed = self.ladder.tighten(value, self._point(values, index), log_likelihood)
        self._copy_accuracy()
        return has_changed

    def _copy_accuracy(self) -> None:
        """Take over the ladder's present accuracy, in the attributes that every integrator has."""
        self.noise = self.ladder.noise
        self.slack = self.ladder.slack
        self.error = self.ladder.error

    def differencing(self) -> contextlib.AbstractContextManager[None]:
        """A `with` block that sets the tolerance of integration for a finite-difference Hessian.

        Where integration is costly, as with AR(1) or MA(1) errors, the block has a moderate tolerance to save time. For
        other errors it keeps the current one.
        """
        if self._structure.is_costly:
            return self.ladder.at_tolerance(_HESSIAN_TOLERANCE)
        return self.ladder.at_tolerance(self.ladder.tolerance)

    def _point(self, values: Floats, index: Floats) -> Floats:
        """The error parameters `values` and the rows' `index` in one unit-free vector, by which to compare optima.

        A large sample gives only some rows. If two optima then pass for one, their difference only inflates the error.
        """
        stride = math.ceil(index.shape[-1] / _MOST_COMPARED_ROWS)
        return np.append(values / self.errors.value_scales, index[..., ::stride] / self.errors.typical_size)
