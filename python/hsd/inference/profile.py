"""The profile likelihood of one parameter, and the set of values that a likelihood-ratio test does not reject.

Each local maximum carries a *branch*: the maxima that follow from it as the parameter is moved. The profile is the
highest branch, and every piece of the set holds a maximum. So the ends are found along branches, which is quick, and
then checked by a whole search.
"""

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
from hsd.inference.maxima import named_rivals
from hsd.optimise.links import Link

_PRECISION = 1e-5  # of an interval's ends, in standard errors
_STRIDES = 14  # an interval still open after so many strides, which soon double, has no end

#: The fits of a branch, by the value at which they hold the parameter.
Branch = dict[float, Estimate]


class Profile:
    """Refits a result with one parameter held. It moves in the coordinate x of the parameter's link."""

    def __init__(self, estimator: Estimator, estimate: Estimate, name: str) -> None:
        self._estimator, estimate = _require_likelihood(estimator, estimate), estimate.before_bootstrap
        if name not in estimate.names:
            raise InputError(f"{name!r} is no parameter. {suggestion(name, estimate.names)}")
        if name in (*estimate.fixed, *estimate.idle):
            raise InputError(f"{name} was not estimated in this fit, so it has no profile.")
        self._estimate, self._name, self._k = estimate, name, estimate.names.index(name)
        self._link = link = next((scalar.link for scalar in estimate.scalars if scalar.name == name), Link())
        self._ends = [*map(link.inverse, link.edges), *link.limits[len(link.edges) :]]
        self._options = {key: given for key, given in estimate.options.items() if key not in ("cov_type", "start")}
        self._tolerance = 1e-3 + 6 * estimate.integration_error
        self._maxima = [estimate, *named_rivals(estimate, 1.0)]
        self._branches: list[Branch] = [{self._value(each): each} for each in self._maxima]
        self._searched: Branch = {}
        self._is_local = False

    def curve(self, values: Sequence[float]) -> Floats:
        """The highest log-likelihood with the parameter at each of these values."""
        self._top(float(ndtri(0.995)))
        for value in sorted(values, key=lambda value: abs(value - self._value(self._estimate))):
            self._search(value)
        return np.array([self._searched[value].llf for value in values])

    def grid(self, count: int = 21) -> Floats:
        """Values that span the 99% set and every maximum that the summary names."""
        pieces, spans = self.pieces(0.01), []
        for each in self._maxima[: 1 if self._is_local else None]:
            value, step = self._value(each), self._step(each)
            ends = next((piece for piece in pieces if piece[0] <= value <= piece[1]), (math.nan, math.nan))
            for side, end in zip((-1, 1), ends, strict=True):
                wald = self._natural(self._link.inverse(value) + side * (2 if math.isnan(end) else 4) * step)
                spans.append(end if self._link.admits(end) else wald)
        peaks = [self._value(each) for each in self._maxima[: len(spans) // 2]]
        return np.unique([*np.linspace(min(spans), max(spans), count - 1 + 10 * (len(peaks) > 1)), *peaks])

    def pieces(self, alpha: float) -> list[tuple[float, float]]:
        """The intervals that make up the set: the estimate's, and then the others from left to right."""
        critical = float(ndtri(1 - alpha / 2))
        top = self._top(critical)
        inside = [k for k, each in enumerate(self._maxima) if top - critical**2 / 2 < each.llf < top + self._tolerance]
        seeds = sorted(self._value(self._maxima[k]) for k in inside)
        merged: list[tuple[float, float]] = []
        for low, high in sorted(tuple(self._end(k, side, top, critical, seeds) for side in (-1, 1)) for k in inside):
            if merged and low <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(high, merged[-1][1])
            else:
                merged.append((low, high))
        return sorted(merged, key=lambda piece: not piece[0] <= self._value(self._estimate) <= piece[1])

    def report(self) -> None:
        """Warn of whatever makes the profile unreliable."""
        fits = [*self._searched.values(), *(fit for branch in self._branches for fit in branch.values())]
        best = max(fits, key=lambda fit: fit.llf)
        if best.llf > self._estimate.llf + self._tolerance:
            scope = " Tests start from the fit's own height, and the profile only follows on from it." * self._is_local
            warn(
                FitWarning,
                f"The fit is only a local maximum: at {self._name} = {self._value(best):.8g} the log-likelihood is "
                f"{best.llf:.4f}, above its {self._estimate.llf:.4f}.{scope}",
            )
        if doubtful := [value for value, fit in self._searched.items() if not fit.decrement < 1e-3]:
            warn(
                FitWarning,
                f"The fit with {self._name} held at {doubtful[0]:.6g} did not converge. The profile is too low.",
            )

    def _top(self, critical: float) -> float:
        """The height that tests start from: the highest maximum's, unless that would reject the fit itself."""
        highest = max(each.llf for each in self._maxima)
        self._is_local = highest - self._estimate.llf > critical**2 / 2
        return self._estimate.llf if self._is_local else highest

    def _value(self, estimate: Estimate) -> float:
        return float(estimate.values[self._k])

    def _step(self, estimate: Estimate) -> float:
        """A standard error in x."""
        error, slope = estimate.errors[self._k], self._link.forward(self._link.inverse(self._value(estimate)))[1]
        step = float(error / abs(slope)) if error > 0 else 0.1
        return step if type(self._link) is Link else min(step, 0.5)

    def _natural(self, x: float) -> float:
        x = min(max(x, self._ends[0]), self._ends[1])
        return next((edge for edge in self._link.edges if self._link.inverse(edge) == x), self._link.forward(x)[0])

    def _held(self, value: float, **more: Any) -> dict[str, Any]:
        return {**self._options, "fixed": {**self._options["fixed"], self._name: value}, **more}

    def _start(self, branch: Branch, value: float) -> dict[str, float]:
        return branch[min(branch, key=lambda known: abs(known - value))].params

    def _follow(self, branch: Branch, value: float) -> Estimate:
        if value not in branch:
            branch[value] = self._estimator.refit(self._held(value, start=self._start(branch, value)))
        return branch[value]

    def _search(self, value: float) -> Estimate:
        """The fit at this value, from every branch and from the model's own starts."""
        if value not in self._searched:
            if self._is_local:
                found = self._follow(self._branches[0], value)
            else:
                hints = [self._start(branch, value) for branch in (*self._branches, self._searched) if branch]
                found = self._estimator.refit(self._held(value), hints=hints)
            known = [branch[value] for branch in self._branches if value in branch]
            self._searched[value] = max([found, *known], key=lambda fit: fit.llf)
        return self._searched[value]

    def _end(self, k: int, side: int, top: float, critical: float, seeds: Sequence[float]) -> float:
        """Where the piece that holds the k-th maximum ends on this side, or the next of `seeds` if it gets there."""
        branch, value, step = self._branches[k], self._value(self._maxima[k]), self._step(self._maxima[k])
        beyond = [seed for seed in seeds[::side] if side * (seed - value) > 0]
        while True:
            value, crosses = self._walk(branch, value, side * step, top, critical, beyond[0] if beyond else None)
            if not crosses or (found := self._search(value)).llf < top - critical**2 / 2 + 10 * self._tolerance:
                return value
            self._branches.append(branch := {value: found})  # another branch is higher here

    def _walk(
        self, branch: Branch, first: float, step: float, top: float, critical: float, seed: float | None
    ) -> tuple[float, bool]:
        """The value at which the branch leaves the set, and true; or the furthest that it goes, and false."""
        from scipy.optimize import brentq, minimize_scalar

        link, side = self._link, 1 if step > 0 else -1
        exact = {link.inverse(value): value for value in (first, seed) if value is not None}
        last = self._ends[side > 0] if seed is None else link.inverse(seed)

        def natural(x: float) -> float:
            return exact[x] if x in exact else self._natural(x)

        def excess(x: float) -> float:
            # The root of the likelihood-ratio statistic is close to linear in x.
            return math.sqrt(max(2 * (top - self._follow(branch, natural(x)).llf), 0)) - critical

        def crossing(inner: float, outer: float) -> tuple[float, bool]:
            return natural(brentq(excess, inner, outer, xtol=_PRECISION * abs(step))), True

        path = [link.inverse(first)]
        for stride in range(_STRIDES if type(link) is Link else _STRIDES // 2):
            length = max(-excess(path[0]), 0.5) if stride == 0 else 2.0 ** (stride - 1) * (1 + (seed is None))
            path.append(side * min(side * path[-1] + length * abs(step), side * last))
            if excess(path[-1]) > 0:
                return crossing(*path[-2:])
            if path[-1] == last:
                break
        if seed is not None:  # one branch joins the two maxima, and may leave the set between its points
            for before, here, after in zip(path, path[1:], path[2:], strict=False):
                if excess(here) > max(excess(before), excess(after)):
                    bounds, options = sorted((before, after)), {"xatol": 0.05 * abs(step)}
                    valley = minimize_scalar(lambda x: -excess(x), bounds=bounds, options=options).x
                    if excess(valley) > 0:
                        return crossing(before, valley)
            return seed, False
        if math.isfinite(last) and self._natural(last) in link.edges:
            return self._natural(last), False
        # Nothing on this side is rejected, so the interval runs to the end of the parameter's range.
        far = link.forward(side * 300.0)[0]
        return float(round(far)) if abs(far) <= 1 else side * math.inf, False


def _require_likelihood(estimator: Estimator, estimate: Estimate) -> MaximumLikelihood:
    if math.isnan(estimate.llf) or not isinstance(estimator, MaximumLikelihood):
        raise InputError("A profile likelihood needs a fit by maximum likelihood that can hold parameters with fixed=.")
    if not estimate.converged:
        raise InputError("This fit did not converge or is not identified, so its likelihood has no profile.")
    if estimator.units.weighting.sampling_weights is not None or estimate.options.get("cluster") is not None:
        raise InputError("A profile likelihood is not valid with sampling weights or clusters. Use bootstrap().")
    if estimate.first_stage is not None:
        raise InputError("A profile likelihood would take this model's first stage as known. Use bootstrap().")
    return estimator
