"""The search for one end of a likelihood-ratio confidence interval, given the profile log-likelihood as a function.

It fits no model itself. The parameter is moved in the optimiser's coordinate x, which its link maps to its value.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hsd.inference.estimate import Estimate
from hsd.optimise.links import Link

#: The precision of an interval's ends, and of the lowest point between two maxima, in standard errors.
_END_PRECISION = 1e-5
_VALLEY_PRECISION = 0.05
#: An interval that is still open after so many strides, which soon double, has no end. A link's x gets half as many.
_MOST_STRIDES = 14
#: The first stride is at least so many standard errors long.
_LEAST_FIRST_STRIDE = 0.5
#: What stands in for the standard error in x where there is none, and the most that one in a link's x counts as.
_STEP_WITHOUT_ERROR = 0.1
_LONGEST_LINKED_STEP = 0.5
#: At this x, a link has reached the end of a bounded range to within rounding.
_FAR = 300.0


class RatioTest(NamedTuple):
    """A likelihood-ratio test from the log-likelihood `top`, whose statistic's root may reach the `critical` value."""

    top: float
    critical: float

    @property
    def lowest(self) -> float:
        """The log-likelihood below which the likelihood-ratio test rejects a restricted fit.

        It is the unrestricted log-likelihood, `top`, less half the critical value of chi2(1).
        """
        return self.top - self.critical**2 / 2

    def excess(self, llf: float) -> float:
        """sqrt(LR) minus its critical value, for a restricted fit with this log-likelihood. Above 0, the test rejects.

        Unlike the likelihood-ratio statistic LR itself, this is nearly linear in the tested parameter, so its zero is
        quickly found.
        """
        statistic = max(2 * (self.top - llf), 0)
        return math.sqrt(statistic) - self.critical


class Axis:
    """The profiled parameter: its place among the estimates, and its map from the coordinate x."""

    def __init__(self, estimate: Estimate, name: str) -> None:
        """Find the parameter `name` in an estimate, with its link: the map from the optimiser's coordinate x to it."""
        self.name = name
        self._place = estimate.names.index(name)
        links = {scalar.name: scalar.link for scalar in estimate.scalars}
        self.link = links.get(name, Link())
        #: Whether x is the parameter itself, as for a coefficient.
        self.is_plain = type(self.link) is Link
        # An edge is an end of the range that the parameter can take, such as a standard deviation of 0. The link turns
        # back or "folds" there, as |sinh x| does at 0, so x must not pass it. A single edge is the lower end. On a side
        # without an edge, x ends at the optimiser's limit.
        folds = [self.link.inverse(edge) for edge in self.link.edges]
        limits = self.link.limits[len(folds) :]
        self._lowest_x, self._highest_x = [*folds, *limits]

    def value(self, estimate: Estimate) -> float:
        """The profiled parameter's value in an estimate."""
        return float(estimate.values[self._place])

    def step(self, estimate: Estimate) -> float:
        """The profiled parameter's standard error in an estimate, converted to the optimiser's coordinate x.

        A constant serves if there is no standard error. The length is capped unless x is the parameter itself.
        """
        error = estimate.errors[self._place]
        step = _STEP_WITHOUT_ERROR
        if error > 0:
            x = self.link.inverse(self.value(estimate))
            step = float(error / abs(self.link.forward(x).slope))
        return step if self.is_plain else min(step, _LONGEST_LINKED_STEP)

    def natural(self, x: float) -> float:
        """The profiled parameter's value at the optimiser's coordinate x, or at the end of its range if x is beyond.

        An edge of the range, such as a variance of 0, comes out exactly.
        """
        x = min(max(x, self._lowest_x), self._highest_x)
        for edge in self.link.edges:
            if self.link.inverse(edge) == x:
                return edge
        return self.link.forward(x).value

    def last_x(self, side: int) -> float:
        """The lowest coordinate x that the optimiser may give the profiled parameter for `side` -1, the highest for 1.

        That is the end of the parameter's range if it can be reached, as a standard deviation of 0 can. Otherwise it is
        a cut-off just short of that end, as for a correlation, or infinite, as for a coefficient.
        """
        return self._highest_x if side > 0 else self._lowest_x

    def end_of_range(self, side: int) -> float:
        """The lower end of the profiled parameter's range for `side` -1, or the upper for 1. It may be infinite."""
        last_x = self.last_x(side)
        if math.isfinite(last_x) and self.natural(last_x) in self.link.edges:
            return self.natural(last_x)
        # An open end is the link's limit far out. That is 0, -1 or 1, as for a scale or a correlation, or infinite.
        far_value = self.link.forward(side * _FAR).value
        is_bounded = abs(far_value) <= 1
        return float(round(far_value)) if is_bounded else side * math.inf


class Walk:
    """A walk from a value that a likelihood-ratio test accepts, to find where the test begins to reject."""

    def __init__(
        self,
        axis: Axis,
        test: RatioTest,
        llf_at: Callable[[float], float],
        first: float,
        step: float,
        next_peak: float | None,
    ) -> None:
        """Prepare to move the parameter of `axis` from `first`, a value that the `test` accepts, until it rejects.

        `llf_at` takes a value of the parameter, and gives the log-likelihood of the fit that holds it there. `step` is
        a standard error in the optimiser's coordinate x, and its sign is the direction. The walk goes no further than
        `next_peak`, the parameter's value at the next local maximum that the test accepts, if there is one.
        """
        self._axis = axis
        self._test = test
        self._llf_at = llf_at
        self._side = 1 if step > 0 else -1
        self._step = abs(step)
        self._is_between_peaks = next_peak is not None
        self._first_x = axis.link.inverse(first)
        self._last_x = axis.last_x(self._side)
        # These values must come back from their x without rounding, since earlier fits are looked up by value.
        self._exact_values = {self._first_x: first}
        if next_peak is not None:
            self._last_x = axis.link.inverse(next_peak)
            self._exact_values[self._last_x] = next_peak

    def exit(self) -> float | None:
        """One end of a confidence interval: the parameter's value at which the likelihood-ratio test first rejects.

        The search moves from an accepted value in one direction, by ever longer strides in the optimiser's coordinate
        x. The result is None if the test rejects nowhere up to the next local maximum, the end of the parameter's range
        or the last stride.
        """
        path = [self._first_x]
        for stride in range(self._most_strides()):
            here = path[-1]
            there = self._advanced(here, self._length_of(stride))
            path.append(there)
            if self._excess(there) > 0:
                return self._crossing(here, there)
            if there == self._last_x:
                break
        if self._is_between_peaks:
            return self._exit_in_valley(path)
        return None

    def _most_strides(self) -> int:
        """The number of strides after which the interval counts as open.

        In a link's x, a standard error can be tiny where the profile is flat, as beside another parameter's boundary.
        Further strides then make up for it.
        """
        if self._axis.is_plain:
            return _MOST_STRIDES
        doublings = math.ceil(math.log2(_STEP_WITHOUT_ERROR / self._step))
        return _MOST_STRIDES // 2 + max(doublings, 0)

    def _length_of(self, stride: int) -> float:
        """The length, in standard errors, of the stride with this number, from 0, towards a confidence interval's end.

        The first would reach that end if the log-likelihood were quadratic. Later ones double, and are half as long
        between two local maxima, so as not to miss the dip there.
        """
        if stride == 0:
            return max(-self._excess(self._first_x), _LEAST_FIRST_STRIDE)
        if self._is_between_peaks:
            return 2.0 ** (stride - 1)
        return 2.0**stride

    def _advanced(self, x: float, length: float) -> float:
        """The next point to test in the search for a confidence interval's end: `length` standard errors on from `x`.

        Both points are in the optimiser's coordinate. The move stops short at the next local maximum that the test
        accepts, or at the end of the parameter's range.
        """
        further = x + self._side * length * self._step
        if self._side > 0:
            return min(further, self._last_x)
        return max(further, self._last_x)

    def _exit_in_valley(self, path: Sequence[float]) -> float | None:
        """The parameter's value at which the test begins to reject in a dip between two local maxima, or else None.

        `path` has the points visited, in the optimiser's coordinate, all of which the likelihood-ratio test accepted.
        Wherever one has a lower likelihood than both its neighbours, the bottom of that dip is tested too.
        """
        from scipy.optimize import minimize_scalar

        for before, here, after in zip(path, path[1:], path[2:], strict=False):
            is_dip = self._excess(here) > max(self._excess(before), self._excess(after))
            if not is_dip:
                continue
            bounds = sorted((before, after))
            options = {"xatol": _VALLEY_PRECISION * self._step}
            valley = minimize_scalar(lambda x: -self._excess(x), bounds=bounds, options=options).x
            if self._excess(valley) > 0:
                return self._crossing(before, valley)
        return None

    def _crossing(self, inside_x: float, outside_x: float) -> float:
        """The profiled parameter's value at which the likelihood-ratio test begins to reject.

        It lies between two points in the optimiser's coordinate: the test accepts `inside_x`, and rejects `outside_x`.
        """
        from scipy.optimize import brentq

        x = brentq(self._excess, inside_x, outside_x, xtol=_END_PRECISION * self._step)
        return self._natural(x)

    def _excess(self, x: float) -> float:
        """sqrt(LR) minus its critical value, with the parameter held at the optimiser's coordinate `x`.

        LR is the likelihood-ratio statistic, so the test rejects where this is positive.
        """
        return self._test.excess(self._llf_at(self._natural(x)))

    def _natural(self, x: float) -> float:
        """The profiled parameter's value at the optimiser's coordinate `x`.

        The value at which the search for an interval's end began, and that of the next local maximum, come back without
        rounding error, because earlier fits are looked up by value.
        """
        if x in self._exact_values:
            return self._exact_values[x]
        return self._axis.natural(x)
