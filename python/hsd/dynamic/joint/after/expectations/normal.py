"""Chances and partial means of two standard normal errors, e and f, whose correlation is r. They take duals.

phi and Phi are the normal density and distribution function. Given e, f has the mean r e and the variance 1 - r^2.
"""

from typing import NamedTuple

import numpy as np

from hsd._kernel import native
from hsd._types import Floats
from hsd.dynamic.joint.after.expectations.duals import Link, Number, chain, has_slopes, value_of
from hsd.dynamic.joint.after.expectations.rectangles import rectangle_chances


class Span(NamedTuple):
    """A range of a latent index or of an error. An end of None is infinite."""

    low: Number | None = None
    high: Number | None = None

    def standardised(self, mean: Number, sd: Number) -> "Span":
        """The range of (x - mean) / sd, if this is the range of x."""
        scale = 1 / sd
        return Span(*(None if end is None else (end - mean) * scale for end in self))

    @property
    def signed_ends(self) -> list[tuple[float, Number]]:
        """Each finite end, after the sign of its effect on the range's chance."""
        return [(sign, end) for sign, end in ((-1.0, self.low), (1.0, self.high)) if end is not None]

    @property
    def values(self) -> "Span":
        """The range without the outermost derivatives of its ends."""
        return Span(value_of(self.low), value_of(self.high))


WHOLE_LINE = Span()


def density(x: Number) -> Number:
    """The standard normal density, phi(x)."""
    if not has_slopes(x):
        return native.elementwise("normal_pdf", x)
    value = density(x.value)
    return chain(value, (x, lambda: -x.value * value))


def chance(span: Span) -> Number:
    """The chance that a standard normal error lies in the `span`. It keeps its relative accuracy in both tails."""
    if has_slopes(*span):
        return chain(chance(span.values), *_links_of_ends(span, WHOLE_LINE, 0.0))

    low, high = span
    if low is None:
        return 1.0 if high is None else _cdf(high)
    if high is None:
        return _cdf(-low)
    # Phi has its relative accuracy only on the left, so a range on the right is mirrored.
    is_mirrored = low > 0
    return _cdf(np.where(is_mirrored, -low, high)) - _cdf(np.where(is_mirrored, -high, low))


def joint_chance(first: Span, second: Span, r: Number) -> Number:
    """The chance that e lies in the span `first` and f in `second`."""
    if not first.signed_ends:
        return chance(second)
    if not second.signed_ends:
        return chance(first)
    if not has_slopes(*first, *second, r):
        return rectangle_chances(_as_bounds(first), _as_bounds(second), r)

    r_value = value_of(r)
    return chain(
        joint_chance(first.values, second.values, r_value),
        *_links_of_ends(first, second.values, r_value),
        *_links_of_ends(second, first.values, r_value),
        (r, lambda: _corner_densities(first.values, second.values, r_value)),
    )


def partial_mean(first: Span, second: Span, r: Number) -> Number:
    """The mean of f, counted as 0 unless e lies in the span `first` and f in `second`.

    By Stein's identity, E[f g(e, f)] = E[dg/df] + r E[dg/de]. The indicator g of a rectangle changes only on its edges.
    """
    by_second = sum(-sign * _edge(end, first, r) for sign, end in second.signed_ends)
    by_first = sum(-sign * _edge(end, second, r) for sign, end in first.signed_ends)
    return by_second + r * by_first


def remaining_sd(r: Number) -> Number:
    """The standard deviation of one error given the other: sqrt(1 - r^2)."""
    return ((1 - r) * (1 + r)) ** 0.5


def _links_of_ends(span: Span, other: Span, r: Number) -> list[Link]:
    """Each finite end of one error's `span`, with the derivative by it of the chance that the `other` holds too."""

    def link(sign: float, end: Number) -> Link:
        return end, lambda: sign * _edge(value_of(end), other, r)

    return [link(sign, end) for sign, end in span.signed_ends]


def _edge(end: Number, other: Span, r: Number) -> Number:
    """The density of one error at `end`, times the chance that the other then lies in the span `other`."""
    if not other.signed_ends:
        return density(end)
    return density(end) * chance(other.standardised(r * end, remaining_sd(r)))


def _corner_densities(first: Span, second: Span, r: Number) -> Number:
    """The derivative by r of a rectangle's chance: the signed sum of the joint density at its corners (Plackett)."""
    scale = 1 / remaining_sd(r)
    total = 0.0
    for first_sign, e in first.signed_ends:
        across = sum(sign * density((f - r * e) * scale) for sign, f in second.signed_ends)
        total = total + first_sign * density(e) * across
    return total * scale


def _cdf(x: Floats) -> Floats:
    """The standard normal distribution function, Phi(x)."""
    return native.elementwise("normal_cdf", x)


def _as_bounds(span: Span) -> Floats:
    """The ends of a span without derivatives, of which at least one is finite, with shape (2, rows)."""
    low = -np.inf if span.low is None else span.low
    high = np.inf if span.high is None else span.high
    return np.array(np.broadcast_arrays(low, high))
