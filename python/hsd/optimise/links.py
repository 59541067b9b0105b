"""Maps from the optimiser's unbounded coordinate x to a parameter's natural value, each beside its derivatives.

Where a parameter may sit on the edge of its range, the map folds there. The edge is then an ordinary stationary point
in x, which Newton's method reaches at its usual speed.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

#: An estimate this close to a fold, in x, is tried on it.
_NEAR_FOLD = 0.1
#: An estimate is tried on a limit of x if it lacks less than this share of the way there from 0,
_NEAR_LIMIT_SHARE = 0.6
#: or for a scale, if its logarithm lacks less than this,
_NEAR_LOG_LIMIT = 3
#: or for a correlation, by default if it is larger than this.
_HIGH_CORRELATION = 0.995
#: An interval reaches no further than this in x, so that exp(x) and cosh(x) stay finite.
_WIDEST = 300.0


class Mapped(NamedTuple):
    """A parameter's natural value at some x, with its first and second derivatives by x."""

    value: float
    slope: float
    curvature: float


class Link:
    """A map from an unbounded x onto a parameter's range. This one is the identity, for a parameter of order one."""

    #: Values of the parameter that close its range.
    edges: tuple[float, ...] = ()
    #: Whether a test of zero means anything.
    zero_is_inside = True
    #: The range in words, for an error message.
    domain = "a finite number"

    def admits(self, value: float) -> bool:
        """Whether a value lies in the parameter's range, which here is any finite number."""
        return math.isfinite(value)

    def forward(self, x: float) -> Mapped:
        """The parameter's value at the optimiser's coordinate x, here x itself, with its first two derivatives by x."""
        return Mapped(x, 1.0, 0.0)

    def inverse(self, value: float) -> float:
        """The optimiser's coordinate x that gives a parameter this value: here the value itself."""
        return value

    @property
    def limits(self) -> tuple[float, float]:
        """The two bounds on the optimiser's coordinate x. An estimate that ends on one is at the boundary."""
        return -math.inf, math.inf

    def nearby_edge(self, x: float) -> float | None:
        """The end of the parameter's range that an estimate at `x` may be drifting to, or None if it is near none.

        Both are in the optimiser's coordinate for the parameter.
        """
        for limit in self.limits:
            if math.isfinite(limit) and abs(x - limit) < _NEAR_LIMIT_SHARE * abs(limit):
                return limit
        return None

    def interval(self, value: float, reach: float) -> tuple[float, float]:
        """The ends of a confidence interval about the estimate `value`, which stays within the parameter's range.

        It is symmetric in the optimiser's coordinate x. `reach` is the estimate's standard error times the critical
        value.
        """
        x = self.inverse(value)
        spread = min(reach / self.forward(x).slope, _WIDEST)
        return self.forward(x - spread).value, self.forward(x + spread).value


@dataclass(frozen=True)
class Real(Link):
    """Any value up to `largest` in size, as unit * sinh(x). `unit` is a typical size."""

    unit: float = 1.0
    largest: float = math.inf

    def forward(self, x: float) -> Mapped:
        """The parameter unit sinh(x) at the optimiser's coordinate x, with its first two derivatives."""
        value = self.unit * math.sinh(x)
        return Mapped(value, self.unit * math.cosh(x), value)

    def inverse(self, value: float) -> float:
        """The optimiser's coordinate x for a value of the parameter: asinh(value / unit)."""
        return math.asinh(value / self.unit)

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds on the optimiser's coordinate x: where the parameter is -`largest` and `largest`."""
        return self.inverse(-self.largest), self.inverse(self.largest)

    def interval(self, value: float, reach: float) -> tuple[float, float]:
        """The confidence interval `value` -+ `reach`, where `reach` is the standard error times the critical value."""
        return value - reach, value + reach


@dataclass(frozen=True)
class Positive(Link):
    """A scale between `least` and `largest`, as exp(x)."""

    least: float = 0.0
    largest: float = math.inf
    zero_is_inside = False
    domain = "positive"

    def admits(self, value: float) -> bool:
        """Whether the parameter can take this value: whether it is positive and finite."""
        return 0 < value < math.inf

    def forward(self, x: float) -> Mapped:
        """The parameter exp(x) at the optimiser's coordinate x, with its first two derivatives."""
        value = math.exp(x)
        return Mapped(value, value, value)

    def inverse(self, value: float) -> float:
        """The optimiser's coordinate x for a value of the parameter: log(value)."""
        return math.log(value)

    @property
    def limits(self) -> tuple[float, float]:
        """The coordinates x at which the parameter is `least` and `largest`. The optimiser stays between them."""
        lowest = math.log(self.least) if self.least else -math.inf
        return lowest, math.log(self.largest)

    def nearby_edge(self, x: float) -> float | None:
        """The bound on x, the parameter's log, that an estimate at `x` may be drifting to. None if neither is near."""
        for limit in self.limits:
            if abs(x - limit) < _NEAR_LOG_LIMIT:
                return limit
        return None


@dataclass(frozen=True)
class Correlation(Link):
    """Strictly between -1 and 1, through Fisher's transformation. At `largest` it counts as on the boundary."""

    largest: float = 1 - 1e-7
    #: An estimate beyond this in size may be drifting to the boundary.
    high: float = _HIGH_CORRELATION
    domain = "strictly between -1 and 1"

    def admits(self, value: float) -> bool:
        """Whether the parameter can take this value: whether it lies strictly between -1 and 1."""
        return -1 < value < 1

    def forward(self, x: float) -> Mapped:
        """The parameter tanh(x) at the optimiser's coordinate x, with its first two derivatives."""
        value = math.tanh(x)
        slope = math.cosh(x) ** -2
        return Mapped(value, slope, -2 * value * slope)

    def inverse(self, value: float) -> float:
        """The optimiser's coordinate x for a value of the parameter: atanh(value)."""
        return math.atanh(value)

    @property
    def limits(self) -> tuple[float, float]:
        """The coordinates x at which the correlation is -largest and largest. The optimiser stays between them."""
        return -math.atanh(self.largest), math.atanh(self.largest)

    def nearby_edge(self, x: float) -> float | None:
        """The bound on x = atanh(correlation) that an estimate at `x` may be drifting to.

        It is None unless the correlation is `high` in size.
        """
        if abs(x) > math.atanh(self.high):
            return math.copysign(math.atanh(self.largest), x)
        return None


@dataclass(frozen=True)
class Share(Link):
    """Strictly between 0 and 1, through the logit. Within `least` of either it counts as on the boundary."""

    least: float = 1e-6
    zero_is_inside = False
    domain = "strictly between 0 and 1"

    def admits(self, value: float) -> bool:
        """Whether the parameter can take this value: whether it lies strictly between 0 and 1."""
        return 0 < value < 1

    def forward(self, x: float) -> Mapped:
        """The parameter 1 / (1 + exp(-x)) at the optimiser's coordinate x, with its first two derivatives."""
        value = 1 / (1 + math.exp(-x))
        slope = value * (1 - value)
        return Mapped(value, slope, slope * (1 - 2 * value))

    def inverse(self, value: float) -> float:
        """The optimiser's coordinate x for a value of the parameter: its logit."""
        return math.log(value / (1 - value))

    @property
    def limits(self) -> tuple[float, float]:
        """The coordinates x at which the share is `least` and 1 - `least`. The optimiser stays between them."""
        return self.inverse(self.least), -self.inverse(self.least)


@dataclass(frozen=True)
class Magnitude(Link):
    """A standard deviation that may be zero: unit * |sinh x|, which folds at 0. The likelihood must be even in it."""

    largest: float = math.inf
    unit: float = 1.0
    edges = (0.0,)
    zero_is_inside = False
    domain = "zero or positive"

    def admits(self, value: float) -> bool:
        """Whether the parameter can take this value: whether it is finite and not negative."""
        return 0 <= value < math.inf

    def forward(self, x: float) -> Mapped:
        """The parameter unit |sinh(x)| at the optimiser's coordinate x, with its first two derivatives."""
        value = self.unit * abs(math.sinh(x))
        slope = self.unit * math.copysign(math.cosh(x), x)
        return Mapped(value, slope, value)

    def inverse(self, value: float) -> float:
        """The optimiser's coordinate x of a parameter's value: asinh(value / unit). Its negative would do as well."""
        return math.asinh(value / self.unit)

    @property
    def limits(self) -> tuple[float, float]:
        """The two coordinates x at which the parameter is `largest`. The optimiser stays between them."""
        return -self.inverse(self.largest), self.inverse(self.largest)

    def nearby_edge(self, x: float) -> float | None:
        """The optimiser's coordinate of the end of the range that an estimate at `x` may be drifting to, or None.

        The parameter is a standard deviation. The result is 0 if the parameter is near 0, and a bound on x if the
        parameter is near `largest`, the most that it may be.
        """
        return 0.0 if abs(x) < _NEAR_FOLD else super().nearby_edge(x)

    def interval(self, value: float, reach: float) -> tuple[float, float]:
        """The ends of a confidence interval about `value` that is symmetric in the logarithm, and so stays above 0.

        `reach` is the standard error of `value` times the critical value.
        """
        return Positive().interval(value, reach)


@dataclass(frozen=True)
class Between(Link):
    """From `low` to `high`, both included: a sine of x, which folds at each end."""

    low: float = -1.0
    high: float = 1.0

    def __post_init__(self) -> None:
        """Set from `low` and `high` the range's ends, whether 0 is inside it, and its wording in errors."""
        object.__setattr__(self, "edges", (self.low, self.high))
        object.__setattr__(self, "zero_is_inside", self.low < 0 < self.high)
        object.__setattr__(self, "domain", f"from {self.low:g} to {self.high:g}")

    def admits(self, value: float) -> bool:
        """Whether the parameter can take this value: whether it lies from `low` to `high`, both included."""
        return self.low <= value <= self.high

    def forward(self, x: float) -> Mapped:
        """The parameter centre + half_width sin(x) at the optimiser's x, with its first two derivatives."""
        centre = (self.high + self.low) / 2
        half_width = (self.high - self.low) / 2
        offset = half_width * math.sin(x)
        return Mapped(centre + offset, half_width * math.cos(x), -offset)

    def inverse(self, value: float) -> float:
        """The optimiser's coordinate x for a parameter's value: an arcsine, from -pi/2 at `low` to pi/2 at `high`."""
        return math.asin(self._standard(value))

    def nearby_edge(self, x: float) -> float | None:
        """The nearest coordinate at which the parameter, a sine of the optimiser's `x`, is `low` or `high`.

        It is None unless `x` is close to it.
        """
        fold = math.pi * (math.floor(x / math.pi) + 0.5)
        return fold if abs(x - fold) < _NEAR_FOLD else None

    def interval(self, value: float, reach: float) -> tuple[float, float]:
        """The ends of a confidence interval about the estimate `value`, which stay between `low` and `high`.

        The range is mapped to (-1, 1), where the interval is that of a correlation by Fisher's z transformation.
        `reach` is the standard error of `value` times the critical value.
        """
        half_width = (self.high - self.low) / 2
        lower, upper = Correlation().interval(self._standard(value), reach / half_width)
        return self.low + half_width * (1 + lower), self.low + half_width * (1 + upper)

    def _standard(self, value: float) -> float:
        """Where a value lies in the range, on a scale from -1 at `low` to 1 at `high`."""
        return (2 * value - self.high - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Invertible(Between):
    """A moving-average coefficient m. Its correlation m / (1 + m^2) is sin(x) / 2."""

    def forward(self, x: float) -> Mapped:
        """The MA(1) coefficient sin(x) / (1 + |cos(x)|) at the optimiser's x, with its first two derivatives."""
        value = math.sin(x) / (1 + abs(math.cos(x)))
        slope = (1 + value**2) / 2
        return Mapped(value, math.copysign(slope, math.cos(x)), value * slope)

    def inverse(self, value: float) -> float:
        """The optimiser's coordinate x for a value of the parameter: 2 atan(value)."""
        return 2 * math.atan(value)


@dataclass(frozen=True)
class Signed(Real):
    """A standard deviation that carries a sign, so that a search can pass through 0. An estimate may also end there."""

    edges = (0.0,)

    def nearby_edge(self, x: float) -> float | None:
        """The optimiser's coordinate of 0 or of a bound, if an estimate at `x` may be drifting there. Else None."""
        return 0.0 if abs(x) < _NEAR_FOLD else super().nearby_edge(x)


@dataclass(frozen=True)
class Angle(Link):
    """An angle whose cosine is a correlation. It turns without end, and its edges are where that is 1 or -1."""

    edges = (0.0, math.pi)

    def forward(self, x: float) -> Mapped:
        """The angle x less whole turns, from -pi/2 up to 3 pi/2, with its first two derivatives by x."""
        turns = math.floor((x + math.pi / 2) / math.tau)
        return Mapped(x - turns * math.tau, 1.0, 0.0)

    def nearby_edge(self, x: float) -> float | None:
        """The multiple of pi that an estimate at `x` may be drifting to, or None if it is near none."""
        edge = math.pi * round(x / math.pi)
        return edge if abs(x - edge) < _NEAR_FOLD else None


@dataclass(frozen=True)
class Squared(Link):
    """A standard deviation up to `largest` in which the likelihood is not even, as unit sinh(x)^2: smooth at 0."""

    largest: float = math.inf
    unit: float = 1.0
    edges = (0.0,)

    def forward(self, x: float) -> Mapped:
        """The parameter unit sinh(x)^2 at the optimiser's coordinate x, with its first two derivatives."""
        unit = self.unit
        return Mapped(unit * math.sinh(x) ** 2, unit * math.sinh(2 * x), 2 * unit * math.cosh(2 * x))

    def inverse(self, value: float) -> float:
        """The optimiser's coordinate x of a parameter's value. Its negative would do as well."""
        return math.asinh(math.sqrt(value / self.unit))

    @property
    def limits(self) -> tuple[float, float]:
        """The two coordinates x at which the parameter is `largest`. The optimiser stays between them."""
        return -self.inverse(self.largest), self.inverse(self.largest)

    def nearby_edge(self, x: float) -> float | None:
        """The optimiser's coordinate of 0 or of a bound, if an estimate at `x` may be drifting there. Else None."""
        return 0.0 if abs(x) < _NEAR_FOLD else super().nearby_edge(x)
