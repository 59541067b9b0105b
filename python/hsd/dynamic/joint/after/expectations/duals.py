"""Numbers that carry their derivatives, so that a formula is written once and differentiated exactly.

The value and the slopes of a `Dual` may be duals themselves, which gives second derivatives. All duals in one formula
must be nested equally deep. Anything else in it is a constant.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from hsd._types import Bools, Floats

#: A float, an array with one for each row, or a `Dual` of those.
Number: TypeAlias = Any
#: An argument of a function, and what computes the partial derivative by it.
Link: TypeAlias = tuple[Number, Callable[[], Number]]


@dataclass(frozen=True, eq=False, slots=True)
class Dual:
    """A value, and its derivative by each variable on which it depends."""

    value: Number
    slopes: Mapping[Hashable, Number]

    #: This makes NumPy leave `array * dual` to the dual.
    __array_ufunc__ = None

    def __add__(self, other: Number) -> "Dual":
        """The sum with a constant or another dual."""
        if not isinstance(other, Dual):
            return Dual(self.value + other, self.slopes)
        slopes = dict(self.slopes)
        for variable, slope in other.slopes.items():
            _accumulate(slopes, variable, slope)
        return Dual(self.value + other.value, slopes)

    def __neg__(self) -> "Dual":
        """The number with the opposite sign."""
        return self * -1.0

    def __sub__(self, other: Number) -> "Dual":
        """This number less a constant or another dual."""
        return self + -other

    def __rsub__(self, other: Number) -> "Dual":
        """A constant less this number."""
        return -self + other

    def __mul__(self, other: Number) -> "Dual":
        """The product with a constant or another dual."""
        factor = value_of(other)
        return chain(self.value * factor, (self, lambda: factor), (other, lambda: self.value))

    def __truediv__(self, other: Number) -> "Dual":
        """This number over a constant or another dual. The divisor is never squared, and so may be tiny."""
        divisor = value_of(other)
        ratio = self.value / divisor
        numerator = chain(ratio, (self, lambda: 1.0), (other, lambda: -ratio))
        return Dual(ratio, {variable: slope / divisor for variable, slope in numerator.slopes.items()})

    def __rtruediv__(self, other: Number) -> "Dual":
        """A constant over this number."""
        return Dual(other, {}) / self

    def __pow__(self, exponent: float) -> "Dual":
        """This number to a constant power."""
        return chain(self.value**exponent, (self, lambda: exponent * self.value ** (exponent - 1)))

    __radd__ = __add__
    __rmul__ = __mul__


def value_of(number: Number) -> Number:
    """A number without its outermost derivatives. A constant is returned as it is."""
    return number.value if isinstance(number, Dual) else number


def plain_value(number: Number) -> Number:
    """A number without any of its derivatives."""
    while isinstance(number, Dual):
        number = number.value
    return number


def has_slopes(*numbers: Number) -> bool:
    """Whether any of the `numbers` is a dual."""
    return any(isinstance(number, Dual) for number in numbers)


def where(is_kept: Bools, number: Number, constant: Floats | float) -> Number:
    """The `number` in the rows marked `is_kept`, and in the others a `constant`, whose derivatives are 0."""
    if not isinstance(number, Dual):
        return np.where(is_kept, number, constant)
    slopes = {variable: where(is_kept, slope, 0.0) for variable, slope in number.slopes.items()}
    return Dual(where(is_kept, number.value, constant), slopes)


def chain(value: Number, *links: Link) -> Dual:
    """A function's `value`, with the derivatives that the chain rule gives it.

    Each of the `links` is an argument of the function, and what computes the partial derivative by that argument. That
    is not called if the argument is constant.
    """
    slopes: dict[Hashable, Number] = {}
    for argument, compute_partial in links:
        if isinstance(argument, Dual) and argument.slopes:
            partial = compute_partial()
            for variable, slope in argument.slopes.items():
                _accumulate(slopes, variable, partial * slope)
    return Dual(value, slopes)


def _accumulate(slopes: dict[Hashable, Number], variable: Hashable, slope: Number) -> None:
    """Add a `slope` to the derivative by this `variable` among the `slopes`, which may not have one yet."""
    if variable in slopes:
        slopes[variable] = slopes[variable] + slope
    else:
        slopes[variable] = slope
