"""A second index that is a polynomial in a continuous treatment: its degree, its values, and integrals over it.

Such an index is known from its values at evenly spaced points. *Positions* count from the first of those, at 0, to the
last, at 1.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.dynamic.joint.after.expectations.duals import Number, plain_value, where
from hsd.dynamic.joint.after.expectations.inputs import Inputs
from hsd.dynamic.joint.after.expectations.normal import Span, density

#: Beyond this degree, rounding grows too much between the known points and the tails.
HIGHEST_DEGREE = 4
#: A regressor is a polynomial if it leaves that by less than this share of its size.
_POLYNOMIAL_TOLERANCE = 1e-8

#: An error is integrated over so many standard deviations from its likeliest value. The mass beyond is 1e-15.
_REACH = 8.0
#: Gauss-Legendre's rule on each panel of that range, and the numbers of panels that are tried.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANEL_COUNTS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
#: A rule serves if the one before it agrees within this share of the largest value. Its own error is far smaller.
_AGREEMENT = 1e-7

#: From a value of the standard normal error e in each row, and the inputs, to a quantity given that value.
Integrand = Callable[[Number, Inputs], Number]


def known_positions(degree: int) -> list[float]:
    """The positions of the points that determine a polynomial of this `degree`."""
    return np.linspace(0, 1, degree + 1).tolist()


def interpolated(values: Sequence[Number], position: Number) -> Number:
    """The polynomial with these `values` at the known positions, at another `position`, in Newton's form."""
    degree = len(values) - 1
    differences = list(values)
    for order in range(1, degree + 1):
        for place in range(degree, order - 1, -1):
            differences[place] = (differences[place] - differences[place - 1]) * (degree / order)
    result = differences[-1]
    for difference, known in zip(differences[-2::-1], known_positions(degree)[-2::-1], strict=True):
        result = difference + (position - known) * result
    return result


def are_polynomials(columns_at: Callable[[Floats | float], Floats], probes: Sequence[Floats], degree: int) -> Bools:
    """For each of some regressors, whether it is a polynomial of this `degree` at the `probes`.

    `columns_at` gives the regressors at a position, as columns by rows. Each probe has a position for each row.
    """
    known = [columns_at(position) for position in known_positions(degree)]
    is_polynomial = np.ones(len(known[0]), dtype=bool)
    for probe in probes:
        expected = interpolated(known, probe)
        tolerance = _POLYNOMIAL_TOLERANCE * np.abs(expected).max(axis=1, keepdims=True)
        is_polynomial &= (np.abs(columns_at(probe) - expected) <= tolerance).all(axis=1)
    return is_polynomial


def integral(integrand: Integrand, event: Span, inputs: Inputs, failure: InputError) -> Number:
    """The mean of an `integrand` over a standard normal error, counted as 0 outside the span `event`.

    The rule is refined without derivatives until it is accurate in all rows. If none is, the `failure` is raised.
    """
    window = _within_reach(event)
    plain_window = Span(*map(plain_value, window))
    plain_inputs = inputs.without_derivatives()
    mass = _by_panels(lambda error, _: 1.0, plain_window, plain_inputs, _PANEL_COUNTS[1])

    coarse = _by_panels(integrand, plain_window, plain_inputs, _PANEL_COUNTS[0])
    for count in _PANEL_COUNTS[1:]:
        fine = _by_panels(integrand, plain_window, plain_inputs, count)
        # The integral may be divided by the event's chance, which is `mass`.
        has_mass = mass > 0
        size = np.nanmax(np.abs(fine[has_mass] / mass[has_mass]), initial=1.0)
        if not (np.abs(fine - coarse) > _AGREEMENT * size * mass).any():
            return _by_panels(integrand, window, inputs, count) if inputs.has_derivatives else fine
        coarse = fine
    raise failure


def _within_reach(event: Span) -> Span:
    """The part of a span of a standard normal error that has all its mass. An end that is moved becomes a constant."""
    low = -np.inf if event.low is None else plain_value(event.low)
    high = np.inf if event.high is None else plain_value(event.high)
    likeliest = np.clip(0, low, high)

    def nearer(end: Number | None, bound: Floats, is_kept: Bools) -> Number:
        return bound if end is None else where(is_kept, end, bound)

    least = likeliest - _REACH
    most = likeliest + _REACH
    return Span(nearer(event.low, least, low > least), nearer(event.high, most, high < most))


def _by_panels(integrand: Integrand, window: Span, inputs: Inputs, count: int) -> Number:
    """The integral of an `integrand` times the normal density over a finite `window`, on so many equal panels."""
    low: Number = window.low
    half_width = (window.high - low) * (0.5 / count)
    total = np.zeros(len(inputs.table))
    for panel in range(count):
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            error = low + half_width * (2 * panel + 1 + node)
            total = total + weight * density(error) * integrand(error, inputs)
    return total * half_width
