"""One row of two equations: against mpmath, against differences, and through identities that hold for every row."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hsd import InputError

INF = np.inf
FIRST, SECOND = np.tril_indices(5)  # the two arguments of each second derivative
CORRELATIONS = [0.0, 0.3, -0.6, 0.9, -0.97, 0.999, 1 - 1e-7, -1 + 1e-7]


def rows_above(native, arguments):
    """The results for rows that are above 0 in both equations, from their five arguments."""
    is_above = np.ones(arguments[:2].shape, dtype=bool)
    return native.bivariate_curvature(arguments[:2], is_above, arguments[3:], arguments[2], 1)


def random_rows(count, widths, spread):
    """The indices, sides and widths of rows of mixed shapes."""
    random = np.random.default_rng(5)
    return spread * random.normal(size=(2, count)), random.random((2, count)) < 0.7, random.choice(widths, (2, count))


def allowed_error(logp, rho):
    """The error that a log probability may have: the kernel's tolerance, or rounding in a wedge as thin as rho's."""
    return np.maximum(1, abs(logp)) * (2e-13 + 1e-14 / np.sqrt(1 - rho**2))


def test_values_and_derivatives_match_mpmath(native):
    table = np.loadtxt(Path(__file__).parent / "data" / "bivariate.csv", delimiter=",").T
    arguments, (logp,), score, curvature = np.split(table, [5, 6, 11])
    rows = rows_above(native, arguments)
    rho = arguments[2]
    allowed = allowed_error(logp, rho)
    assert np.all(abs(rows.logp - logp) <= allowed)

    # A derivative is judged on the scale on which Newton's method moves its argument: that of atanh(rho) for rho.
    scale = np.sqrt(np.maximum(1, abs(curvature[FIRST == SECOND])))
    scale[2] = np.maximum(scale[2], 1 / (1 - rho**2))
    assert np.all(abs(rows.score - score) <= allowed * np.maximum(scale, abs(score)))
    # A second derivative subtracts the square of a score, which costs another digit.
    curvature_scale = np.maximum(scale[FIRST] * scale[SECOND], abs(curvature))
    assert np.all(abs(rows.curvature - curvature) <= 10 * allowed * curvature_scale)


@pytest.mark.parametrize("rho", [0.0, 0.4, -0.9])
def test_derivatives_match_differences(native, rho):
    index, is_above, width = random_rows(500, [INF, 0, 0.1, 1.5], spread=2)
    arguments = np.vstack([index, np.full(500, rho), width])

    def evaluate(at):
        return native.bivariate_curvature(at[:2], is_above, at[3:], at[2], 1)

    rows = evaluate(arguments)
    step = 1e-5
    for place in range(5):
        shift = np.zeros_like(arguments)
        shift[place] = step
        shift[3:][width == 0] = 0
        above = evaluate(arguments + shift)
        below = evaluate(arguments - shift)
        pairs = np.flatnonzero((place == FIRST) | (place == SECOND))
        # The differences err by (step / 0.1)^2 for the narrowest width, and by 1e-11 in a score over the step.
        assert_allclose((above.logp - below.logp) / (2 * step), rows.score[place], rtol=1e-6, atol=1e-6)
        assert_allclose((above.score - below.score) / (2 * step), rows.curvature[pairs], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("rho", CORRELATIONS)
def test_the_equations_can_change_places(native, rho):
    index, is_above, width = random_rows(4000, [INF, 0, 1e-8, 0.3, 2], spread=5)
    logp = native.bivariate_rows(index, is_above, width, rho, 1).logp
    exchanged = native.bivariate_rows(index[::-1], is_above[::-1], width[::-1], rho, 1).logp
    assert np.all(abs(exchanged - logp) <= 2 * allowed_error(logp, rho))  # each side has its error


@pytest.mark.parametrize("rho", CORRELATIONS)
def test_a_range_is_the_sum_of_its_parts(native, rho):
    """The whole and its parts often take different methods, so this also bounds the jumps between methods."""
    random = np.random.default_rng(6)
    count = 20_000
    first = random.choice([1, 4, 30], count) * random.normal(size=count)
    second = rho * first + random.choice([np.sqrt(1 - rho**2), 3], count) * random.normal(size=count)
    cut = 2.0 ** random.integers(-20, 3, count)
    first = np.round(first * 2**30) / 2**30  # so that subtracting the cut is exact
    rest = cut * random.choice([1, INF], count)
    other_width = random.choice([INF, INF, 1e-8, 1e-3, 0.3, 2], count)

    def logp(index, width):
        return rows_above(native, np.array([index, second, np.full(count, rho), width, other_width])).logp

    whole = logp(first, cut + rest)
    parts = np.logaddexp(logp(first, cut), logp(first - cut, rest))
    assert np.all(abs(parts - whole) <= 2 * allowed_error(whole, rho))  # each side has its error


@pytest.mark.parametrize("rho", CORRELATIONS)
def test_indices_of_zero_give_the_arcsine_law(native, rho):
    is_above = np.array([[True, False, True, False], [True, False, False, True]])
    logp = native.bivariate_rows(np.zeros((2, 4)), is_above, np.full((2, 4), INF), rho, 1).logp
    expected = np.log(np.arccos([-rho, -rho, rho, rho]) / (2 * np.pi))
    assert np.all(abs(logp - expected) <= allowed_error(expected, rho))


@pytest.mark.parametrize("rho", [0.5, -0.9999])
@pytest.mark.parametrize("widths", [(INF, INF), (0, INF), (0, 0), (1, 0), (1, INF), (1e-8, 1)])
def test_an_undefined_row_gets_nan_and_spoils_no_other(native, widths, rho):
    spoilers = [(place, np.nan) for place in range(5)] + [(2, 1.0), (2, -1.5), (3, -1.0), (4, -INF)]
    arguments = np.tile([[0.3], [-0.2], [rho], [widths[0]], [widths[1]]], len(spoilers) + 1)
    for row, (place, value) in enumerate(spoilers):
        arguments[place, row] = value
    rows = rows_above(native, arguments)
    results = np.vstack([rows.logp, rows.score, rows.curvature])
    assert np.isnan(results[:, :-1]).all()
    assert np.isfinite(results[:, -1]).all()


@pytest.mark.parametrize("rho", [0.0, 0.5, -0.9999])
def test_an_infinite_index_makes_its_outcome_certain_or_impossible(native, rho):
    index = np.array([[INF, 0, INF, -INF], [0, INF, INF, 0]])
    logp = native.bivariate_rows(index, np.ones((2, 4), dtype=bool), np.full((2, 4), INF), rho, 1).logp
    assert_allclose(np.exp(logp), [0.5, 0.5, 1, 0], rtol=1e-15)  # rounding


def test_rows_may_mix_correlations_and_threads_change_no_bit(native):
    index, is_above, width = random_rows(9001, [INF, 0, 0.5], spread=2)
    rho = np.random.default_rng(7).choice([0.2, -0.95], 9001)
    mixed = native.bivariate_rows(index, is_above, width, rho, 1)
    assert_array_equal(native.bivariate_rows(index, is_above, width, rho, 3).score, mixed.score)
    for value in (0.2, -0.95):
        alone = native.bivariate_rows(index, is_above, width, value, 1)
        assert np.all((abs(alone.logp - mixed.logp) <= allowed_error(mixed.logp, value))[rho == value])


def test_shapes_are_checked(native):
    index, is_above, width = random_rows(3, [INF], spread=1)
    assert native.bivariate_rows(index[:, :0], is_above[:, :0], width[:, :0], 0.5, 1).score.shape == (5, 0)
    with pytest.raises(InputError, match="width must have shape"):
        native.bivariate_rows(index, is_above, width[:, :2], 0.5, 1)
    with pytest.raises(InputError, match="rho must have shape"):
        native.bivariate_rows(index, is_above, width, np.zeros(2), 1)
