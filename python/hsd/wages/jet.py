"""Numbers that carry their exact first and second derivatives by a few parameters."""

from __future__ import annotations

import numpy as np

from hsd._types import Floats


class Jet:
    """A value with its gradient and Hessian by some parameters. Arithmetic on jets follows the chain rule."""

    __slots__ = ("gradient", "hessian", "value")

    def __init__(self, value: float, gradient: Floats, hessian: Floats) -> None:
        """A number with its derivatives by k parameters: `gradient` has shape (k,), and `hessian` (k, k)."""
        self.value = value
        self.gradient = gradient
        self.hessian = hessian

    @staticmethod
    def variables(values: Floats) -> list[Jet]:
        """Each parameter's value in `values`, with its derivatives by them all: a unit gradient and a zero Hessian."""
        count = len(values)
        unit_vectors = np.eye(count)
        zero_hessian = np.zeros((count, count))
        return [Jet(value, gradient, zero_hessian) for value, gradient in zip(values, unit_vectors, strict=True)]

    def __add__(self, other: Jet | float) -> Jet:
        """The sum, with its gradient and Hessian. A plain number is a constant."""
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.hessian)
        return Jet(
            self.value + other.value,
            self.gradient + other.gradient,
            self.hessian + other.hessian,
        )

    def __mul__(self, other: Jet | float) -> Jet:
        """The product, with its gradient and Hessian. A plain number is a constant."""
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.gradient * other, self.hessian * other)
        # (f g)' = f' g + g' f,   (f g)'' = f'' g + g'' f + f' g'^T + g' f'^T
        gradient = self.gradient * other.value + other.gradient * self.value
        mixed = self.gradient[:, None] * other.gradient
        hessian = self.hessian * other.value + other.hessian * self.value + mixed + mixed.T
        return Jet(self.value * other.value, gradient, hessian)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Jet:
        """Minus this number, with its gradient and Hessian."""
        return self * -1.0

    def __sub__(self, other: Jet | float) -> Jet:
        """This number minus `other`, with the gradient and Hessian. A plain number is a constant."""
        return self + -other

    def __rsub__(self, other: float) -> Jet:
        """The constant `other` minus this number, with the gradient and Hessian."""
        return -self + other

    def __pow__(self, power: float) -> Jet:
        """This number to a constant power, with the gradient and Hessian."""
        x = self.value
        return self._chained(
            value=x**power,
            slope=power * x ** (power - 1),
            curvature=power * (power - 1) * x ** (power - 2),
        )

    def log(self) -> Jet:
        """The natural logarithm of this number, with its gradient and Hessian."""
        x = self.value
        return self._chained(value=np.log(x), slope=1 / x, curvature=-(x**-2))

    def _chained(self, value: float, slope: float, curvature: float) -> Jet:
        """A function h of this number f, with its gradient and Hessian by the chain rule.

        `value`, `slope` and `curvature` are h, h' and h'' at f. Then h(f)' = h' f', and h(f)'' = h' f'' + h'' f' f'^T.
        """
        outer_product = (curvature * self.gradient)[:, None] * self.gradient
        return Jet(value, slope * self.gradient, slope * self.hessian + outer_product)
