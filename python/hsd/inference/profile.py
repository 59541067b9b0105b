"""The profile likelihood of one parameter, and the set of values that a likelihood-ratio test does not reject.

Each local maximum carries a *branch*: the maxima that follow from it as the parameter is moved. The profile is the
highest branch, and every piece of the set holds a maximum. So the ends are found along branches, which is quick, and
then checked by a whole search. The parameter is moved in the coordinate x of its link.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from hsd._checks import suggestion
from hsd._errors import FitWarning, InputError
from hsd._messages import warn
from hsd._types import Floats
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator, MaximumLikelihood
from hsd.inference.interval_end import Axis, RatioTest, Walk
from hsd.inference.maxima import INTEGRATION_MARGIN, named_rivals
from hsd.optimise.survey import LEVEL

#: An end stands unless the whole search there beats the critical height by so many tolerances of the log-likelihood.
_END_MARGIN = 10
#: A profile is continuous. If fits on the two sides of an end differ by this much in log-likelihood, one has failed.
_JUMP = 0.01
#: An interval is left open after so many ends that prove false. Another hill causes one. On a level ridge they never
#: cease, because each climb stops short there, and so mimics an end.
_MOST_FALSE_ENDS = 3
#: A refit counts as converged if g'H^-1 g is below this.
_CONVERGED_DECREMENT = 1e-3

#: A curve spans the set that a test of this size does not reject.
_CURVE_ALPHA = 0.01
#: Its grid reaches so many standard errors from a maximum outside that set, or on a side where the set has no end.
_REACH_OUTSIDE_SET = 2
_REACH_IF_OPEN = 4
#: It has so many more points if it spans several maxima.
_POINTS_FOR_RIVALS = 10

#: The fits of a branch, by the value at which they hold the parameter.
Branch = dict[float, Estimate]


class Profile:
    """The profile likelihood of the parameter `name`. It refits a model with that held, and remembers every fit."""

    def __init__(self, estimator: Estimator, estimate: Estimate, name: str) -> None:
        """Prepare to profile the parameter `name` of an `estimate`, by refits of the `estimator` that gave it.

        It is an `InputError` if that parameter was not estimated, or if the fit allows no likelihood-ratio test.
        """
        self._estimator = _require_likelihood(estimator, estimate)
        estimate = estimate.before_bootstrap
        if name not in estimate.names:
            raise InputError(f"{name!r} is no parameter. {suggestion(name, estimate.names)}")
        if name in (*estimate.fixed, *estimate.idle):
            raise InputError(f"{name} was not estimated in this fit, so it has no profile.")
        self._estimate = estimate
        self._axis = Axis(estimate, name)
        self._options = {key: value for key, value in estimate.options.items() if key not in ("cov_type", "start")}
        #: Log-likelihoods that differ by less than this are equal.
        self._tolerance = LEVEL + INTEGRATION_MARGIN * estimate.integration_error
        self._maxima = [estimate, *named_rivals(estimate, 1.0)]
        #: One for each of the maxima, in their order, and then any that a whole search has turned up.
        self._branches: list[Branch] = [{self._axis.value(maximum): maximum} for maximum in self._maxima]
        #: The best fit at each value where a whole search was made.
        self._searched: Branch = {}
        #: Whether another maximum is so much higher that the profile follows only the fit's own branch.
        self._is_local = False

    def curve(self, values: Sequence[float]) -> Floats:
        """The profile log-likelihood at each of these `values` of the parameter: the maximum over all the others."""
        self._begin_test(_CURVE_ALPHA)
        centre = self._axis.value(self._estimate)
        # Going outwards, each fit starts from a near one.
        for value in sorted(values, key=lambda value: abs(value - centre)):
            self._search(value)
        return np.array([self._searched[value].llf for value in values])

    def grid(self, count: int = 21) -> Floats:
        """About `count` ascending values of the profiled parameter, at which to draw its profile likelihood.

        They span the 99% confidence set, and include the parameter's value at each local maximum that the fit's summary
        mentions. If the fit is far below the highest maximum, they cover only the fit's own maximum.
        """
        pieces = self.pieces(_CURVE_ALPHA)
        maxima = [self._estimate] if self._is_local else self._maxima
        ends = []
        for maximum in maxima:
            ends += self._span_around(maximum, pieces)
        peaks = [self._axis.value(maximum) for maximum in maxima]
        n_even = count - 1
        if len(peaks) > 1:
            n_even += _POINTS_FOR_RIVALS
        even_values = np.linspace(min(ends), max(ends), n_even)
        return np.unique([*even_values, *peaks])

    def _span_around(self, maximum: Estimate, pieces: Sequence[tuple[float, float]]) -> list[float]:
        """The lowest and highest value of the parameter that a plot of its profile shows around a local `maximum`.

        `pieces` are the intervals of the confidence set, and the result is the ends of the one that contains the
        maximum. A few standard errors from the maximum serve instead if none does, or if an end is no possible value,
        as infinity is not.
        """
        axis = self._axis
        value = axis.value(maximum)
        x = axis.link.inverse(value)
        step = axis.step(maximum)
        piece = next((piece for piece in pieces if _contains(piece, value)), None)
        if piece is None:
            return [axis.natural(x + side * _REACH_OUTSIDE_SET * step) for side in (-1, 1)]
        span = []
        for side, end in zip((-1, 1), piece, strict=True):
            stand_in = axis.natural(x + side * _REACH_IF_OPEN * step)
            span.append(end if axis.link.admits(end) else stand_in)
        return span

    def pieces(self, alpha: float) -> list[tuple[float, float]]:
        """The confidence set: the parameter's intervals (low, high) that a likelihood-ratio test of size alpha accepts.

        Several local maxima may give several intervals. The one that contains the estimate comes first, and the others
        follow from left to right.
        """
        test = self._begin_test(alpha)
        inside = []
        for maximum, branch in zip(self._maxima, self._branches, strict=False):
            if test.lowest < maximum.llf < test.top + self._tolerance:
                inside.append((maximum, branch))
        peaks = [self._axis.value(maximum) for maximum, _ in inside]

        intervals = []
        for maximum, branch in inside:
            low = self._end(maximum, branch, -1, test, peaks)
            high = self._end(maximum, branch, 1, test, peaks)
            intervals.append((low, high))
        centre = self._axis.value(self._estimate)
        return sorted(_merged(intervals), key=lambda piece: not _contains(piece, centre))

    def report(self) -> None:
        """Warn if any refit with the parameter held beat the estimate's likelihood, or a point of the profile failed.

        A point fails if the best fit that was found there did not converge.
        """
        name = self._axis.name
        fits = list(self._searched.values())
        for branch in self._branches:
            fits += branch.values()
        best = _highest(fits)
        if best.llf > self._estimate.llf + self._tolerance:
            text = (
                f"The fit is only a local maximum: at {name} = {self._axis.value(best):.8g} the log-likelihood is "
                f"{best.llf:.4f}, above its {self._estimate.llf:.4f}."
            )
            if self._is_local:
                text += " Tests start from the fit's own height, and the profile only follows on from it."
            warn(FitWarning, text)

        for value, fit in self._searched.items():
            has_converged = fit.decrement < _CONVERGED_DECREMENT
            if not has_converged:
                warn(FitWarning, f"The fit with {name} held at {value:.6g} did not converge. The profile is too low.")
                return

    def _begin_test(self, alpha: float) -> RatioTest:
        """The likelihood-ratio test of size alpha, against the highest known maximum of the likelihood.

        If that test would reject the user's own fit, it is against that fit instead. `_is_local` is then set, so that
        later refits only follow on from that fit, and search for no other maxima.
        """
        critical = float(ndtri(1 - alpha / 2))
        highest = _highest(self._maxima).llf
        self._is_local = highest - self._estimate.llf > critical**2 / 2
        top = self._estimate.llf if self._is_local else highest
        return RatioTest(top, critical)

    def _end(self, maximum: Estimate, branch: Branch, side: int, test: RatioTest, peaks: Sequence[float]) -> float:
        """The end of the confidence interval around a local `maximum`: the lower for `side` -1, and the upper for 1.

        `branch` maps values of the profiled parameter to the refits that hold it there, each started from that maximum
        or from an earlier refit. `peaks` are the parameter's values at all the maxima that the `test` accepts. An
        interval that reaches the next peak ends there, and one without an end reaches the end of the parameter's range.
        """
        value = self._axis.value(maximum)
        step = side * self._axis.step(maximum)
        next_peak = _next_peak(peaks, value, side)
        open_end = self._axis.end_of_range(side) if next_peak is None else next_peak
        for _ in range(_MOST_FALSE_ENDS):
            llf_at = functools.partial(self._llf_on_branch, branch)
            exit_value = Walk(self._axis, test, llf_at, value, step, next_peak).exit()
            if exit_value is None:
                return open_end
            accepted_fit = self._fit_that_refutes_end(exit_value, branch, test)
            if accepted_fit is None:
                return exit_value
            value = self._axis.value(accepted_fit)
            branch = {value: accepted_fit}
            self._branches.append(branch)

        warn(
            FitWarning,
            f"The test still accepts {self._axis.name} = {value:.6g}, and the profile cannot be followed further. The "
            f"interval is taken to reach {open_end:.6g}, which may be too far.",
        )
        return open_end

    def _fit_that_refutes_end(self, end: float, branch: Branch, test: RatioTest) -> Estimate | None:
        """A fit that shows that the confidence interval goes on beyond a supposed `end`, or None if the end stands.

        Such a fit holds the profiled parameter at the end, or right beside it, and the `test` clearly accepts it.
        `branch` has the fits that led to this end, by the value at which they hold the parameter.
        """
        clearly_accepted = test.lowest + _END_MARGIN * self._tolerance
        best = self._search(end)
        if best.llf >= clearly_accepted:
            return best
        if best.converged:
            return None
        # A fit that failed is only a lower bound on the profile. So look just inside the end.
        accepted_values = [value for value, fit in branch.items() if fit.llf >= test.lowest]
        neighbour = branch[min(accepted_values, key=lambda value: abs(value - end))]
        return neighbour if neighbour.llf > clearly_accepted + _JUMP else None

    def _llf_on_branch(self, branch: Branch, value: float) -> float:
        """The log-likelihood with the profiled parameter held at `value`, climbed from the nearest fit in `branch`.

        A branch has the fits that continue one local maximum, by the value at which they hold the parameter.
        """
        return self._follow(branch, value).llf

    def _follow(self, branch: Branch, value: float) -> Estimate:
        """The fit with the profiled parameter held at `value`, climbed from the nearest fit in `branch`.

        A branch has the fits that continue one local maximum, by the value at which they hold the parameter. The new
        fit is added to it.
        """
        if value not in branch:
            options = self._options_holding(value)
            options["start"] = _nearest_params(branch, value)
            branch[value] = self._estimator.refit(options)
        return branch[value]

    def _search(self, value: float) -> Estimate:
        """The best fit with the profiled parameter held at `value`. It is remembered for later calls.

        The climbs begin at the model's usual starting values, and at the nearest fit of each branch: a series of fits
        that continue one local maximum. If the profile `_is_local`, only the user's own fit is continued.
        """
        if value in self._searched:
            return self._searched[value]
        if self._is_local:
            fit = self._follow(self._branches[0], value)
        else:
            hints = [_nearest_params(branch, value) for branch in (*self._branches, self._searched) if branch]
            fit = self._estimator.refit(self._options_holding(value), hints=hints)
        earlier_fits = [branch[value] for branch in self._branches if value in branch]
        self._searched[value] = _highest([fit, *earlier_fits])
        return self._searched[value]

    def _options_holding(self, value: float) -> dict[str, Any]:
        """The options of the original fit, with the profiled parameter also fixed, at this value."""
        fixed = {**self._options["fixed"], self._axis.name: value}
        return {**self._options, "fixed": fixed}


def _nearest_params(branch: Branch, value: float) -> dict[str, float]:
    """The parameters, by name, of the fit in `branch` that holds the profiled parameter nearest to `value`.

    `branch` maps values of that parameter to the fits that hold it there.
    """
    nearest = min(branch, key=lambda held: abs(held - value))
    return branch[nearest].params


def _next_peak(peaks: Sequence[float], value: float, side: int) -> float | None:
    """The nearest of the `peaks` below `value` if `side` is -1, or above it if 1. None if there is none.

    `peaks` are the profiled parameter's values at the likelihood's local maxima.
    """
    if side > 0:
        return min((peak for peak in peaks if peak > value), default=None)
    return max((peak for peak in peaks if peak < value), default=None)


def _highest(fits: Sequence[Estimate]) -> Estimate:
    """The fit with the highest log-likelihood. Of several that are equal, it is the first."""
    return max(fits, key=lambda fit: fit.llf)


def _contains(interval: tuple[float, float], value: float) -> bool:
    """Whether a value lies in a closed interval."""
    low, high = interval
    return low <= value <= high


def _merged(intervals: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """The union of some closed intervals, as disjoint ones from left to right."""
    merged: list[tuple[float, float]] = []
    for low, high in sorted(intervals):
        if merged and _contains(merged[-1], low):
            earlier_low, earlier_high = merged.pop()
            merged.append((earlier_low, max(high, earlier_high)))
        else:
            merged.append((low, high))
    return merged


def _require_likelihood(estimator: Estimator, estimate: Estimate) -> MaximumLikelihood:
    """Give back the estimator if a profile of this fit's likelihood is valid, and else raise an `InputError`."""
    if math.isnan(estimate.llf) or not isinstance(estimator, MaximumLikelihood):
        raise InputError("A profile likelihood needs a fit by maximum likelihood that can hold parameters with fixed=.")
    if not estimate.converged:
        raise InputError("This fit did not converge or is not identified, so its likelihood has no profile.")
    if estimator.units.weighting.sampling_weights is not None or estimate.options.get("cluster") is not None:
        raise InputError("A profile likelihood is not valid with sampling weights or clusters. Use bootstrap().")
    if estimate.first_stage is not None:
        raise InputError("A profile likelihood would take this model's first stage as known. Use bootstrap().")
    return estimator
