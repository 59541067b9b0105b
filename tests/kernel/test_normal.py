"""The vector functions against 50-digit values, on both sides of every branch and out to the ends of the doubles."""

import functools

import mpmath
import numpy as np
import pytest
from scipy import special

import hsd

mp = mpmath.mp.clone()
mp.dps = 50
TINY = np.finfo(float).smallest_subnormal
HUGE = np.finfo(float).max


def around(*points):
    """The points, and the doubles next to each on either side."""
    points = np.array(points, dtype=float)
    return np.r_[np.nextafter(points, -np.inf), points, np.nextafter(points, np.inf)]


def scattered(low, high, count):
    return np.random.default_rng(0).uniform(low, high, count)


def mills(x):
    # mpmath's erfc overflows far out, where the next term of the series is below 1e-35.
    if x < -1e6:
        return -x - 1 / x + 2 / x**3
    return mp.npdf(x) / mp.ncdf(min(x, 100))


def log_cdf(x):
    if x > 0:
        return mp.log1p(-mp.ncdf(-min(x, 100)))
    return -x * x / 2 - mp.log(mp.sqrt(2 * mp.pi) * mills(x))


def quantile(p):
    if p == 0.5:
        return mp.zero
    if p > 0.5:
        return -quantile(1 - p)
    x = mp.mpf(special.ndtri(float(p)))
    for _ in range(2):  # each step of Newton's method doubles the digits
        x -= (log_cdf(x) - mp.log(p)) / mills(x)
    return x


# The sign changes at 0, 1 - Phi rounds to 1 near 8.3, and Phi is subnormal from -37.5 to -38.5. The square is capped at
# 50 and the rational function at 1e17.
LINE = np.r_[
    scattered(-6, 6, 400),
    scattered(-40, 40, 400),
    around(0, 8.3, 37.5, -37.5, 38.4, -38.4, 50, -50, 1e17, -1e17),
    10 ** scattered(-300, 0, 20),
    -(10 ** scattered(1, 20, 100)),
    -(10 ** scattered(20, 154, 40)),
]
# The wings begin at 0.005.
SHARES = np.r_[
    scattered(0, 1, 150),
    10 ** scattered(-323, -2, 100),
    10 ** scattered(-12, -2, 50),
    1 - 10 ** scattered(-15.9, -2, 50),
    0.5 + 10 ** scattered(-16, -1, 20),
    around(0.005, 0.5, 0.995, 2.0**-1022),
    TINY,
    1 - 2.0**-53,
]
POSITIVE = np.r_[10 ** scattered(-323, 308, 300), scattered(0.5, 2, 300), around(0.75, 1, 1.5, 2.0**-1022), TINY, HUGE]

# The bounds are in units in the last place. exp and log round about once. The others divide two polynomials of ten
# terms, and multiply by an exponential or take a logarithm.
FUNCTIONS = {
    "exp": (mp.exp, np.r_[scattered(-746, 709.7, 400), scattered(-1, 1, 200), around(0, np.log(2) / 2, -708.4)], 1.5),
    "log": (mp.log, POSITIVE, 1.5),
    "normal_pdf": (mp.npdf, LINE, 4),
    "normal_cdf": (lambda x: mp.exp(log_cdf(x)), LINE, 8),
    "normal_log_cdf": (log_cdf, LINE, 8),
    "mills_ratio": (mills, np.r_[LINE, -1e200, -1e308], 8),
    "normal_quantile": (quantile, SHARES, 8),
}


@functools.cache
def truth(name):
    """The function of this name at each of its arguments, rounded from 50 digits."""
    function, arguments, _ = FUNCTIONS[name]
    return np.array([float(function(mp.mpf(x))) for x in arguments])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_within_a_few_units_in_the_last_place(native, name):
    _, arguments, bound = FUNCTIONS[name]
    if native.__name__.endswith("baseline") and bound > 4:
        bound *= 1.5  # without fused multiply-adds, each step of a polynomial rounds twice
    units = abs(native.elementwise(name, arguments) - truth(name)) / np.spacing(abs(truth(name)))
    assert units.max() <= bound, f"at {arguments[units.argmax()]!r}"


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("exp", [-np.inf, -1e300, -746, 710, np.inf], [0, 0, 0, np.inf, np.inf]),
        ("log", [-np.inf, -TINY, -0.0, 0, np.inf], [np.nan, np.nan, -np.inf, -np.inf, np.inf]),
        ("normal_pdf", [-np.inf, -HUGE, HUGE, np.inf], [0, 0, 0, 0]),
        ("normal_cdf", [-np.inf, -HUGE, 0, HUGE, np.inf], [0, 0, 0.5, 1, 1]),
        ("normal_log_cdf", [-np.inf, -HUGE, -1e155, HUGE, np.inf], [-np.inf, -np.inf, -np.inf, 0, 0]),
        ("mills_ratio", [-np.inf, -HUGE, HUGE, np.inf], [np.inf, HUGE, 0, 0]),
        ("normal_quantile", [-np.inf, -TINY, 0, 1, 1.1, np.inf], [np.nan, np.nan, -np.inf, np.inf, np.nan, np.nan]),
    ],
)
def test_limits_and_nan(native, name, arguments, expected):
    np.testing.assert_array_equal(native.elementwise(name, [*arguments, np.nan]), [*expected, np.nan])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_value_does_not_depend_on_its_neighbours(native, name):
    arguments = np.random.default_rng(0).permutation(FUNCTIONS[name][1])[:203]
    alone = [native.elementwise(name, [x])[0] for x in arguments]
    np.testing.assert_array_equal(native.elementwise(name, arguments), alone)


def test_an_unknown_function_is_refused(native):
    with pytest.raises(hsd.InputError, match="no elementwise function named sin"):
        native.elementwise("sin", [0.0])
