"""The accuracy of the exact methods: which tolerance they are given, and what error is left."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hsd._types import Floats

#: The error allowed in the log-likelihood, where the mean weight is 1.
_LIMIT = 1e-4
#: Errors of truncation all have one sign, and average the tolerance divided by this.
_TOLERANCE_OVER_ERROR = 3
#: The final tolerances of all people add up to at most this, which leaves an error of about a tenth of the limit.
_SUMMED_TOLERANCE = 3e-5

# Tolerances for one person's log probability.
_SEARCH_TOLERANCES = (1e-4, 1e-6)  # a costly method's rungs below the final one
_QUICK_TOLERANCE = 1e-3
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


@dataclass(frozen=True)
class _Optimum:
    """What a search found at one tolerance."""

    tolerance: float
    #: The weighted sum of the log probabilities.
    value: float
    #: Numbers that say where it lies, free of units.
    point: Floats


class ToleranceLadder:
    """Ever tighter tolerances for each person's log probability. The current one is `tolerance`.

    A search climbs on each rung in turn, and the error is found from the last two. A cheap method starts on the last.
    """

    #: The estimated error of the weighted sum of the log probabilities, as `tighten` last found it.
    error = 0.0
    #: How much that sum may jitter between nearby points, beyond rounding.
    noise = 0.0
    #: Below the last rung, a search may stop climbing when g'H^-1 g falls below this.
    slack = 0.0

    def __init__(self, total_weight: float, head_count: float, *, is_costly: bool, is_quick: bool = False) -> None:
        """Plan the tolerances for people with this `total_weight`, who stand for `head_count` people.

        The more people, the tighter the last tolerance. Unless integration `is_costly`, there is no other. One that
        `is_quick` begins with a still looser tolerance, for a look at points that are far apart in log-likelihood.
        """
        self._total_weight = total_weight
        self._is_costly = is_costly
        #: The largest `error` that is acceptable.
        self.limit = _LIMIT * total_weight / head_count

        final = min(_LOOSEST_FINAL, _SUMMED_TOLERANCE / head_count)
        final = max(final, _TIGHTEST_FINAL)
        if is_costly:
            self._ladder = [*_SEARCH_TOLERANCES, final]
        else:
            self._ladder = [min(_LOOSEST_IF_CHEAP, final)]
        if is_costly and is_quick:
            self._ladder.insert(0, _QUICK_TOLERANCE)
        self._rung = 0
        self.tolerance = self._ladder[0]
        self._on_rung_below: _Optimum | None = None
        #: The optimum whose error was last estimated.
        self._gauged: _Optimum | None = None

    def start_over(self, *, final: bool) -> None:
        """Go to the tightest tolerance if `final`, and else to the loosest, and forget any earlier optimum."""
        self._go_to(self._last_rung if final else 0)
        self._on_rung_below = None
        self._gauged = None

    def tighten(self, value: float, point: Floats, log_likelihood: Callable[[], float]) -> bool:
        """Go to the next tolerance once the optimiser has converged. True means that it must search again.

        At the last, the error of integration is estimated and stored in `error`, and a tighter one is added only if
        that is too large. The optimum has the log-likelihood `value`, and lies at `point`, which is free of units.
        `log_likelihood` computes that value again at whatever `tolerance` is set, or gives NaN.
        """
        optimum = _Optimum(self.tolerance, value, point)
        if self._rung == self._last_rung:
            if self._gauged is None or not _is_repeat(optimum, self._gauged):
                self.error = self._estimate_error(optimum, log_likelihood)
                self._gauged = optimum
            if self.error < 0.5 * self.limit or self.tolerance <= _TIGHTEST_FINAL:
                return False
            self._ladder.append(max(self.tolerance / _RUNG_RATIO, _TIGHTEST_FINAL))
        self._on_rung_below = optimum
        self._go_to(self._rung + 1)
        return True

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

    def _estimate_error(self, optimum: _Optimum, log_likelihood: Callable[[], float]) -> float:
        """Estimate the integration error of the log-likelihood at the `optimum`, by comparing two tolerances.

        If the search at the previous tolerance ended at the same point, its value serves for the comparison. Otherwise
        `log_likelihood` computes one more.
        """
        other = self._on_rung_below
        if other is None or math.isnan(other.value) or not _is_same_point(optimum, other):
            other = self._at_other_tolerance(optimum, log_likelihood)
        # The error is about in proportion to the tolerance. Errors can cancel on one rung and not on the next, so
        # never claim less than their usual size.
        share_left = min(1.0, _SAFETY_FACTOR * self.tolerance / other.tolerance)
        usual_error = self.noise / _TOLERANCE_OVER_ERROR
        return max(abs(optimum.value - other.value) * share_left, usual_error)

    def _at_other_tolerance(self, optimum: _Optimum, log_likelihood: Callable[[], float]) -> _Optimum:
        """The `optimum` with its `log_likelihood` evaluated again at another tolerance, to gauge the error.

        That tolerance is looser where integration is costly, as with AR(1) or MA(1) errors, and otherwise tighter.
        """
        if self._is_costly:
            tolerance = _RUNG_RATIO * self.tolerance
        else:
            tolerance = max(self.tolerance / _RUNG_RATIO, _TIGHTEST_IN_KERNEL)
        with self.at_tolerance(tolerance):
            value = log_likelihood()
        return _Optimum(tolerance, value, optimum.point)

    @contextlib.contextmanager
    def at_tolerance(self, tolerance: float) -> Iterator[None]:
        """A `with` block within which each log probability is integrated to this tolerance."""
        usual_tolerance = self.tolerance
        self.tolerance = tolerance
        try:
            yield
        finally:
            self.tolerance = usual_tolerance


def _is_repeat(one: _Optimum, other: _Optimum) -> bool:
    """Whether two optima agree to the last digit, as when a search has only held a parameter on its boundary."""
    return one.tolerance == other.tolerance and one.value == other.value and np.array_equal(one.point, other.point)


def _is_same_point(one: _Optimum, other: _Optimum) -> bool:
    """Whether two optima lie so close that their log-likelihoods differ only by the error of integration."""
    return np.allclose(one.point, other.point, rtol=0, atol=_SAME_POINT)
