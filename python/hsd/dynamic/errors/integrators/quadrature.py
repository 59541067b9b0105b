"""The accuracy of the exact methods: which tolerance they are given, and what error is left."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hsd._types import Floats
from hsd.dynamic.errors.integrators.base import Integrator, Job
from hsd.dynamic.errors.model_errors import Errors, Standardised
from hsd.dynamic.errors.structure import QuadratureStructure, Terms

#: The error allowed in the log-likelihood, where the mean weight is 1.
_LIMIT = 1e-4
#: Errors of truncation all have one sign, and average the tolerance divided by this.
_TOLERANCE_OVER_ERROR = 3
#: The final tolerances of all people add up to at most this, which leaves an error of about a tenth of the limit.
_SUMMED_TOLERANCE = 3e-5

# Tolerances for one person's log probability.
_SEARCH_TOLERANCES = (1e-4, 1e-6)  # a costly method's rungs below the final one
_HESSIAN_TOLERANCE = 1e-6  # a costly method's, while differencing
_LOOSEST_FINAL = 1e-8
_LOOSEST_IF_CHEAP = 1e-10
_TIGHTEST_FINAL = 1e-14
_TIGHTEST_IN_KERNEL = 1e-15
#: The ratio of a tolerance to an added rung, or to the one with which it is compared.
_RUNG_RATIO = 100

#: On a rung below the last, a climb may stop at a Newton decrement of this multiple of the squared tolerance, since the
#: gradient's own error would hide a smaller one; and always at the least slack.
_SLACK_PER_SQUARED_TOLERANCE = 1e5
_LEAST_SLACK = 1e-7
#: An error falls only roughly in proportion to the tolerance, so its estimate is multiplied by this.
_SAFETY_FACTOR = 3

#: Two optima are the same point if no value or index differs by more than this, in its own units.
_SAME_POINT = 1e-4
#: The index is compared in no more than so many rows, so that it need not be held twice.
_MOST_COMPARED_ROWS = 1 << 14


@dataclass(frozen=True)
class _Optimum:
    """What a search found at one tolerance."""

    tolerance: float
    #: The weighted sum of the log probabilities.
    value: float
    #: The errors' values and the index, free of units.
    point: Floats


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
        self.limit = _LIMIT * self._total_weight / self._head_count

        final = min(_LOOSEST_FINAL, _SUMMED_TOLERANCE / self._head_count)
        final = max(final, _TIGHTEST_FINAL)
        if self._structure.is_costly:
            self._ladder = [*_SEARCH_TOLERANCES, final]
            self.difference = self._structure.difference
        else:
            self._ladder = [min(_LOOSEST_IF_CHEAP, final)]
        self._rung = 0
        self.tolerance = self._ladder[0]
        self._on_rung_below: _Optimum | None = None

    @property
    def state(self) -> object:
        """The current tolerance of integration. A cached likelihood is reused only if this has not changed since."""
        return self.tolerance

    def _integrate(self, standard: Standardised) -> Terms:
        """Each person's log probability and its derivatives, by quadrature at the current tolerance.

        `standard` has the error parameters, indices and rows, with any sigma or time-specific sd divided out.
        """
        return self._structure.integrate(*standard, self.tolerance, self.job.threads)

    def index_hessians(self, values: Floats, index: Floats) -> Floats | None:
        """The Hessian of each person's log probability by her rows' `index` (x'b), stacked: (rows, `rows.longest`).

        `values` are the error parameters. None if the error structure gives no Hessians, if errors are scaled by a
        sigma or a time-specific sd, or if outcomes can bound the latent variable on both sides.
        """
        standard = self.errors.on_structure_scale(values, index, self.rows)
        is_rescaled = len(self.errors.scaled) > 0 or self.errors.has_units
        if is_rescaled or standard.rows.width is not None:
            return None
        return self._structure.index_hessians(*standard, self.tolerance, self.job.threads)

    def prepare(self, values: Floats, index: Floats, *, final: bool) -> None:
        """Go to the tightest tolerance of integration if `final`, and else to the loosest.

        The error parameters `values` and the rows' `index` do not matter to a quadrature.
        """
        self._go_to(self._last_rung if final else 0)
        self._on_rung_below = None

    def refine(self, values: Floats, index: Floats, value: float) -> bool:
        """Tighten the tolerance of integration once the optimiser has converged. True means that it must search again.

        The fit moves through a list of ever tighter tolerances. At the last, the integration error is estimated and
        stored in `error`, and a tighter one is added only if that is too large. The optimum has the error parameters
        `values`, the rows' `index` (x'b), and the log-likelihood `value`.
        """
        point = self._point(values, index)
        if self._rung == self._last_rung:
            self.error = self._estimate_error(values, index, _Optimum(self.tolerance, value, point))
            if self.error < 0.5 * self.limit or self.tolerance <= _TIGHTEST_FINAL:
                return False
            self._ladder.append(max(self.tolerance / _RUNG_RATIO, _TIGHTEST_FINAL))
        self._on_rung_below = _Optimum(self.tolerance, value, point)
        self._go_to(self._rung + 1)
        return True

    def differencing(self) -> contextlib.AbstractContextManager[None]:
        """A `with` block that sets the tolerance of integration for a finite-difference Hessian.

        Where integration is costly, as with AR(1) or MA(1) errors, the block has a moderate tolerance to save time. For
        other errors it keeps the current one.
        """
        if self._structure.is_costly:
            return self._at_tolerance(_HESSIAN_TOLERANCE)
        return self._at_tolerance(self.tolerance)

    @property
    def _last_rung(self) -> int:
        """The position of the tightest tolerance of integration in the list of ever tighter ones, `_ladder`."""
        return len(self._ladder) - 1

    def _go_to(self, rung: int) -> None:
        """Integrate from now on at the tolerance with the position `rung` in the list of ever tighter ones.

        This also sets two numbers for the optimiser. `noise` is how far integration error may move the log-likelihood.
        `slack` lets it stop early, once g'H^-1 g is that small, for the gradient g and the negated Hessian H. At the
        last tolerance the slack is 0.
        """
        self._rung = rung
        self.tolerance = self._ladder[rung]
        self.noise = self.tolerance * self._total_weight
        if rung == self._last_rung:
            self.slack = 0.0
        else:
            self.slack = max(_LEAST_SLACK, _SLACK_PER_SQUARED_TOLERANCE * self.tolerance**2)

    def _point(self, values: Floats, index: Floats) -> Floats:
        """The error parameters `values` and the rows' `index` in one unit-free vector, by which to compare optima.

        A large sample gives only some rows. If two optima then pass for one, their difference only inflates the error.
        """
        stride = math.ceil(index.shape[-1] / _MOST_COMPARED_ROWS)
        return np.append(values / self.errors.value_scales, index[..., ::stride] / self.errors.typical_size)

    def _estimate_error(self, values: Floats, index: Floats, optimum: _Optimum) -> float:
        """Estimate the integration error of the log-likelihood at the `optimum`, by comparing two tolerances.

        `values` and `index` are the error parameters and the rows' x'b there. If the search at the previous tolerance
        ended at the same point, its log-likelihood serves for the comparison. Otherwise one more is computed.
        """
        other = self._on_rung_below
        if other is None or math.isnan(other.value) or not _is_same_point(optimum, other):
            other = self._at_other_tolerance(values, index, optimum)
        # The error is about in proportion to the tolerance. Errors can cancel on one rung and not on the next, so
        # never claim less than their usual size.
        share_left = min(1.0, _SAFETY_FACTOR * self.tolerance / other.tolerance)
        usual_error = self.noise / _TOLERANCE_OVER_ERROR
        return max(abs(optimum.value - other.value) * share_left, usual_error)

    def _at_other_tolerance(self, values: Floats, index: Floats, optimum: _Optimum) -> _Optimum:
        """Evaluate the log-likelihood at the `optimum` again with another tolerance, to gauge the integration error.

        `values` and `index` are the error parameters and the rows' x'b there. The other tolerance is looser where
        integration is costly, as with AR(1) or MA(1) errors, and otherwise tighter. The result has that tolerance, the
        new log-likelihood (NaN if it cannot be computed), and the same point.
        """
        if self._structure.is_costly:
            tolerance = _RUNG_RATIO * self.tolerance
        else:
            tolerance = max(self.tolerance / _RUNG_RATIO, _TIGHTEST_IN_KERNEL)
        with self._at_tolerance(tolerance):
            terms = self.terms(values, index)
        value = math.nan if terms is None else float(np.sum(self.job.weights * terms.logp))
        return _Optimum(tolerance, value, optimum.point)

    @contextlib.contextmanager
    def _at_tolerance(self, tolerance: float) -> Iterator[None]:
        """A `with` block within which each log probability is integrated to this tolerance."""
        usual_tolerance = self.tolerance
        self.tolerance = tolerance
        try:
            yield
        finally:
            self.tolerance = usual_tolerance


def _is_same_point(one: _Optimum, other: _Optimum) -> bool:
    """Whether two optima lie so close that their log-likelihoods differ only by the error of integration."""
    return np.allclose(one.point, other.point, rtol=0, atol=_SAME_POINT)
