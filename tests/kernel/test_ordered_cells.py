"""Cells of ordered levels: against sums over paths, orthants, a long past and differences."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

import hsd
from kernel.sequence_tools import LOCATION, WEIGHT, assert_results_close

CUTS = np.array([[-0.5, 0.6], [-0.1, 1.2]])
METHODS = "integral", "points", "filter"
#: The results that every method gives for cells, and those that each adds.
RESULTS = "logp", "d_index", "d_loading", "share"
FURTHER_RESULTS = {"integral": (), "points": ("d_location", "d_weight"), "filter": ("d_rho",)}


class Person:
    """One person's cells. `pattern` has a digit for each level that was seen, and a dot for each that was not.

    Her state is her last `lags` levels. Her first period has the last set of cuts.
    """

    def __init__(self, pattern, cuts=CUTS, lags=1, is_stationary=False, loading=0.8, rho=0.5):
        self.pattern = pattern
        self.is_stationary = is_stationary
        self.cuts = np.array(cuts, float)
        self.loading = np.array([loading])
        self.rho = np.array([rho])
        self.levels = self.cuts.shape[1] + 1
        self._state_count = self.levels**lags

        # The states that she may be in, in each period.
        states = [list(range(self._state_count)) if is_stationary else [0]]
        for seen in pattern:
            moves = itertools.product(states[-1], self._allowed(seen))
            states.append(sorted({self._next_state(state, level) for state, level in moves}))
        period = np.repeat(np.arange(len(pattern)), [len(now) for now in states[:-1]])

        index_by_state = np.random.default_rng(0).normal(scale=0.6, size=self._state_count)
        self.index = index_by_state[np.concatenate(states[:-1])]
        self.opens = np.diff(period, prepend=-1) > 0
        self.cut_set = np.where(period == 0, len(cuts) - 1, 0)
        successors = [self._successors(states[t], states[t + 1], seen) for t, seen in enumerate(pattern)]
        successors[-1] = -np.sign(successors[-1])
        self.successor = np.concatenate(successors)

    def _allowed(self, seen):
        return range(self.levels) if seen == "." else [int(seen)]

    def _next_state(self, state, level):
        return (self.levels * state + level) % self._state_count

    def _successors(self, states, next_states, seen):
        """For each of a period's states and each level, how many cells later she goes on. 0 if it is ruled out."""
        offsets = np.zeros((len(states), self.levels), np.int32)
        for place, state in enumerate(states):
            for level in self._allowed(seen):
                next_place = next_states.index(self._next_state(state, level))
                offsets[place, level] = len(states) - place + next_place
        return offsets

    def rows(self, native, with_cuts=True, variance=None, width=None):
        cuts = {"cuts": self.cuts, "cut_set": self.cut_set} if with_cuts else {}
        cells = native.Cells(self.successor, self.is_stationary, variance=variance, **cuts)
        starts = np.array([0, len(self.index)])
        return native.Rows(self.index, self.opens, starts, self.loading, width=width, cells=cells)

    def by(self, native, method, with_cuts=True, variance=None):
        """The kernel's results by one of the `METHODS`."""
        rows = self.rows(native, with_cuts, variance)
        if method == "integral":
            return native.one_integral(rows, None, 1e-11, threads=1)
        if method == "points":
            return native.mass_points(rows, LOCATION, WEIGHT, threads=1)
        return native.filter(rows, self.rho[0], 1e-11, threads=1)

    def paths(self):
        """Each path's cells, and the bounds on its errors."""
        edges = np.pad(self.cuts, ((0, 0), (1, 1)), constant_values=(-30, 30))
        for levels in itertools.product(*map(self._allowed, self.pattern)):
            cells = [0]
            for level in levels[:-1]:
                cells.append(cells[-1] + self.successor[cells[-1], level])
            lower = edges[self.cut_set[cells], levels] - self.index[cells]
            upper = edges[self.cut_set[cells], np.add(levels, 1)] - self.index[cells]
            yield cells, (lower, upper)


def by_corners(lower, upper, cov):
    """The normal probability of a rectangle in three dimensions, as a signed sum of the orthants at its corners."""
    is_upper = np.array(list(itertools.product([False, True], repeat=3)))
    logp = hsd.mvn.log_orthant(np.where(is_upper, upper, lower), cov).logp
    signs = (-1.0) ** (~is_upper).sum(axis=1)
    return signs @ np.exp(logp)


def rectangle(method, lower, upper, loading, rho):
    """The probability that three errors lie within their bounds, under the errors of one of the `METHODS`."""
    if method == "filter":
        distance = abs(np.subtract.outer(range(3), range(3)))
        return by_corners(lower, upper, loading**2 + rho**distance)
    a = LOCATION
    weight = WEIGHT
    if method == "integral":
        a = np.arange(-9, 9, 0.02)
        weight = 0.02 * np.exp(-a * a / 2) / np.sqrt(2 * np.pi)
    shift = loading * a[:, None]
    return weight @ (ndtr(upper - shift) - ndtr(lower - shift)).prod(axis=1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("loading", "rho"), [(0, -0.8), (0.8, 0.5), (4, 0.9)])
@pytest.mark.parametrize(
    ("pattern", "cuts"), [("1.2", CUTS), ("..1", CUTS), ("0.3", [[-1, 0, 0, 1]]), ("2.1", [[-1, -0.99, 0.7]])]
)
def test_cells_give_the_sum_over_their_paths(native, method, pattern, cuts, loading, rho):
    person = Person(pattern, cuts, loading=loading, rho=rho)
    through = np.zeros(len(person.index))
    for cells, bounds in person.paths():
        through[cells] += rectangle(method, *bounds, loading, rho)
    integral = person.by(native, method)
    assert_allclose(integral.logp, np.log(through[0]), rtol=0, atol=1e-8)  # the orthants cancel
    assert_allclose(integral.share, through / through[0], rtol=0, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("cuts", "lags"), [([[0.3]], 4), ([[-0.5, 0.6]], 2), ([[-1e4, 0, 0, 1]], 1)])
def test_equilibrium_is_the_limit_of_a_long_past(native, method, cuts, lags):
    limit = Person("1.1", cuts, lags, is_stationary=True, loading=0.3).by(native, method)
    lengthy = Person("." * 120 + "1.1", cuts, lags, is_stationary=False, loading=0.3).by(native, method)
    assert_results_close(limit, lengthy, ("logp", "d_loading", "d_cuts"), atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("is_stationary", [False, True])
def test_the_slopes_are_the_differences(native, method, is_stationary):
    person = Person("1..02", is_stationary=is_stationary)
    integral = person.by(native, method)
    names = ["index", "loading", "cuts"]
    if method == "filter":
        names.append("rho")
    for name in names:
        values = getattr(person, name)
        slopes = getattr(integral, f"d_{name}")
        for k in range(values.size):
            numeric = central_difference(lambda: person.by(native, method), values, k, 1e-4)
            assert_allclose(slopes.flat[k], numeric, rtol=0, atol=1e-6)  # the step squared


def central_difference(integrate, values, k, step):
    """The slope of the one log probability of integrate() in values.flat[k], which is moved in place and put back."""
    centre = values.flat[k]
    values.flat[k] = centre + step
    up = integrate().logp[0]
    values.flat[k] = centre - step
    down = integrate().logp[0]
    values.flat[k] = centre
    return (up - down) / (2 * step)


def test_the_equilibrium_of_27_states_keeps_its_slopes_when_the_lowest_level_is_rare(native):
    rare = Person("12", [[-15, 0.2]], lags=3, is_stationary=True)
    binary = Person("01", [[0.2]], lags=3, is_stationary=True)
    assert len(rare.index) - 9 == native.MAX_STATIONARY_STATES
    # The cells without the lowest level: a binary state's digits, each raised by 1, and read in base 3.
    first_period = [int(f"{state:b}", 3) + 13 for state in range(8)]
    second_period = [27 + int(f"{state:b}", 3) + 4 for state in range(4)]
    common = first_period + second_period
    rare.index[common] = binary.index
    actual = rare.by(native, "points")
    expected = binary.by(native, "points")
    assert_allclose(actual.logp, expected.logp, rtol=0, atol=1e-10)
    assert_allclose(actual.d_index[common], expected.d_index, rtol=0, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_one_cut_at_zero_gives_binary_cells(native, method):
    person = Person("1..01", [[0.0]], lags=2, is_stationary=True)
    binary = person.by(native, method, with_cuts=False)
    assert_results_close(person.by(native, method), binary, RESULTS + FURTHER_RESULTS[method], atol=1e-13)


@pytest.mark.parametrize("cuts", [[[0.3, 0.3 + 1e-8]], [[40, 41]], [[-60, -50]]])
def test_narrow_and_far_levels_keep_their_digits(native, cuts):
    person = Person("1" * 300, cuts)
    low, high = cuts[0]
    width = np.full(300, high - low)
    intervals = native.Rows(person.index - low, np.ones(300, bool), np.array([0, 300]), person.loading, width=width)
    expected = native.mass_points(intervals, LOCATION, WEIGHT, threads=1)
    assert_allclose(person.by(native, "points").logp, expected.logp, rtol=1e-13)


@pytest.mark.parametrize("cuts", [[[-0.5, 14]], [[7, 7 + 1e-5]], [[0, 12, 12.5, 13], [-1, 0, 1, 2]]])
def test_levels_too_unlikely_for_the_grid_are_summed_by_paths(native, cuts):
    """Without correlation the one integral, which keeps its relative precision, gives the same."""
    pattern = "0.12.1" if len(cuts) == 1 else "0.31.4"
    independent = Person(pattern, cuts, rho=0.0)
    expected = independent.by(native, "integral")
    assert_results_close(independent.by(native, "filter"), expected, (*RESULTS, "d_cuts"), rtol=1e-9, atol=1e-8)

    correlated = Person(pattern, cuts, rho=0.5)
    numeric = central_difference(lambda: correlated.by(native, "filter"), correlated.rho, 0, 1e-4)
    assert_allclose(correlated.by(native, "filter").d_rho, numeric, rtol=1e-6, atol=1e-6)  # the step squared


@pytest.mark.parametrize("method", METHODS)
def test_impossible_levels_and_bad_cuts(native, method):
    assert_array_equal(Person("0.1", [[0.5, 0.5]]).by(native, method).logp, -np.inf)
    for cuts, message in ([[1, 0]], "decrease"), ([[0, np.nan]], "A cut lies"), ([[0, 2e4]], "A cut lies"):
        with pytest.raises(ValueError, match=message):
            Person("0.1", cuts).by(native, method)
    person = Person("0.1", is_stationary=True)
    for cut_set, message in (2, "has no cuts"), (0, "several sets"):
        person.cut_set[0] = cut_set
        with pytest.raises(ValueError, match=message):
            person.by(native, method)


def test_an_equilibrium_too_large_for_memory_is_nan(native):
    assert np.isnan(Person("1", lags=3, is_stationary=True, rho=0.9999).by(native, "filter").logp)


def test_cells_are_refused_where_they_have_no_method(native):
    person = Person("0.1")
    rows = person.rows(native)
    with pytest.raises(hsd.InputError, match="moving average"):
        native.moving_average(rows, 0.3, 1e-8, threads=1)
    with pytest.raises(hsd.InputError, match="not cells"):
        native.one_integral_hessian(rows, np.ones(1), 1e-8, threads=1)
    with pytest.raises(hsd.InputError, match="not cells"):
        native.filter_hessian(rows, 0.3, 1e-8, threads=1)
    with pytest.raises(hsd.InputError, match="none by slot"):
        native.one_integral(rows, np.ones(1), 1e-8, threads=1)
    with pytest.raises(hsd.InputError, match="no widths"):
        native.filter(person.rows(native, width=np.ones(len(person.index))), 0.3, 1e-8, threads=1)
