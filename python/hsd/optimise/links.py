"""Maps from the optimiser's unbounded coordinate x to a parameter's natural value, each beside its derivatives.

Where a parameter may sit on the edge of its range, the map folds there. The edge is then an ordinary stationary point
in x, which Newton's method reaches at its usual speed.
"""

import math
from dataclasses import dataclass

_NEAR = 0.1  # an estimate this close to a fold, in x, is tried on it


class Link:
    """The identity: for a parameter of order one that may take any value."""

    #: Values of the parameter that close its range.
    edges: tuple[float, ...] = ()
    #: Whether a test of zero means anything.
    zero_is_inside = True
    domain = "a finite number"

    def admits(self, value: float) -> bool:
        return math.isfinite(value)

    def forward(self, x: float) -> tuple[float, float, float]:
        """The value, and its first and second derivatives."""
        return x, 1.0, 0.0

    def inverse(self, value: float) -> float:
        return value

    @property
    def limits(self) -> tuple[float, float]:
        """The optimiser stays within these values of x. An estimate that ends on one is at the boundary."""
        return -math.inf, math.inf

    def nearby_edge(self, x: float) -> float | None:
        """The x of a fold or limit that an estimate at x may be drifting to."""
        return next((limit for limit in self.limits if abs(x - limit) < 0.6 * abs(limit) < math.inf), None)

    def interval(self, value: float, reach: float) -> tuple[float, float]:
        """The confidence interval, given the standard error times the critical value."""
        x = self.inverse(value)
        spread = min(reach / self.forward(x)[1], 300.0)
        return self.forward(x - spread)[0], self.forward(x + spread)[0]


@dataclass(frozen=True)
class Real(Link):
    """Any value up to `largest` in size; `unit` is a typical one."""

    unit: float = 1.0
    largest: float = math.inf

    def forward(self, x: float) -> tuple[float, float, float]:
        return self.unit * math.sinh(x), self.unit * math.cosh(x), self.unit * math.sinh(x)

    def inverse(self, value: float) -> float:
        return math.asinh(value / self.unit)

    @property
    def limits(self) -> tuple[float, float]:
        return self.inverse(-self.largest), self.inverse(self.largest)

    def interval(self, value: float, reach: float) -> tuple[float, float]:
        return value - reach, value + reach


@dataclass(frozen=True)
class Positive(Link):
    """A scale, through its logarithm."""

    least: float = 0.0
    largest: float = math.inf
    zero_is_inside = False
    domain = "positive"

    def admits(self, value: float) -> bool:
        return 0 < value < math.inf

    def forward(self, x: float) -> tuple[float, float, float]:
        value = math.exp(x)
        return value, value, value

    def inverse(self, value: float) -> float:
        return math.log(value)

    @property
    def limits(self) -> tuple[float, float]:
        return math.log(self.least) if self.least else -math.inf, math.log(self.largest)

    def nearby_edge(self, x: float) -> float | None:
        return next((limit for limit in self.limits if abs(x - limit) < 3), None)


@dataclass(frozen=True)
class Correlation(Link):
    """Strictly between -1 and 1, through Fisher's transformation. At `largest` it counts as on the boundary."""

    largest: float = 1 - 1e-7
    domain = "strictly between -1 and 1"

    def admits(self, value: float) -> bool:
        return -1 < value < 1

    def forward(self, x: float) -> tuple[float, float, float]:
        value, slope = math.tanh(x), math.cosh(x) ** -2
        return value, slope, -2 * value * slope

    def inverse(self, value: float) -> float:
        return math.atanh(value)

    @property
    def limits(self) -> tuple[float, float]:
        return -math.atanh(self.largest), math.atanh(self.largest)

    def nearby_edge(self, x: float) -> float | None:
        return self.limits[int(x > 0)] if abs(x) > math.atanh(0.995) else None


@dataclass(frozen=True)
class Share(Link):
    """Strictly between 0 and 1, through the logit. Within `least` of either it counts as on the boundary."""

    least: float = 1e-6
    zero_is_inside = False
    domain = "strictly between 0 and 1"

    def admits(self, value: float) -> bool:
        return 0 < value < 1

    def forward(self, x: float) -> tuple[float, float, float]:
        value = 1 / (1 + math.exp(-x))
        return value, value * (1 - value), value * (1 - value) * (1 - 2 * value)

    def inverse(self, value: float) -> float:
        return math.log(value / (1 - value))

    @property
    def limits(self) -> tuple[float, float]:
        return self.inverse(self.least), -self.inverse(self.least)


@dataclass(frozen=True)
class Magnitude(Link):
    """A standard deviation that may be zero: |sinh x|. The likelihood must be even in it."""

    largest: float = math.inf
    unit: float = 1.0
    edges = (0.0,)
    zero_is_inside = False
    domain = "zero or positive"

    def admits(self, value: float) -> bool:
        return 0 <= value < math.inf

    def forward(self, x: float) -> tuple[float, float, float]:
        value = self.unit * abs(math.sinh(x))
        return value, self.unit * math.copysign(math.cosh(x), x), value

    def inverse(self, value: float) -> float:
        return math.asinh(value / self.unit)

    @property
    def limits(self) -> tuple[float, float]:
        return -self.inverse(self.largest), self.inverse(self.largest)

    def nearby_edge(self, x: float) -> float | None:
        return 0.0 if abs(x) < _NEAR else super().nearby_edge(x)

    def interval(self, value: float, reach: float) -> tuple[float, float]:
        return Positive().interval(value, reach)


@dataclass(frozen=True)
class Between(Link):
    """From `low` to `high`, both included: a sine."""

    low: float = -1.0
    high: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "edges", (self.low, self.high))
        object.__setattr__(self, "zero_is_inside", self.low < 0 < self.high)
        object.__setattr__(self, "domain", f"from {self.low:g} to {self.high:g}")

    def admits(self, value: float) -> bool:
        return self.low <= value <= self.high

    def forward(self, x: float) -> tuple[float, float, float]:
        centre, half = (self.high + self.low) / 2, (self.high - self.low) / 2
        return centre + half * math.sin(x), half * math.cos(x), -half * math.sin(x)

    def inverse(self, value: float) -> float:
        return math.asin(self._standard(value))

    def nearby_edge(self, x: float) -> float | None:
        fold = math.pi * (math.floor(x / math.pi) + 0.5)
        return fold if abs(x - fold) < _NEAR else None

    def interval(self, value: float, reach: float) -> tuple[float, float]:
        half = (self.high - self.low) / 2
        low, high = Correlation().interval(self._standard(value), reach / half)
        return self.low + half * (1 + low), self.low + half * (1 + high)

    def _standard(self, value: float) -> float:
        return (2 * value - self.high - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Invertible(Between):
    """A moving-average coefficient m. Its correlation m / (1 + m^2) is sin(x) / 2."""

    def forward(self, x: float) -> tuple[float, float, float]:
        value = math.sin(x) / (1 + abs(math.cos(x)))
        slope = (1 + value**2) / 2
        return value, math.copysign(slope, math.cos(x)), value * slope

    def inverse(self, value: float) -> float:
        return 2 * math.atan(value)
