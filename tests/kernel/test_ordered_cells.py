"""Lattices of ordered levels: against sums over paths, orthants, a long past and differences."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

import hsd

CUTS = np.array([[-0.5, 0.6], [-0.1, 1.2]])
LOCATION, WEIGHT = np.array([-1.5, -0.2, 0.1, 0.7, 2.0]), np.array([0.1, 0.2, 0.3, 0.15, 0.25])
METHODS = "integral", "points", "filter"


class Person:
    """Her state is her last `lags` levels. In her pattern a dot is unseen. Her first period has cuts of its own."""

    def __init__(self, pattern, cuts=CUTS, lags=1, is_stationary=False, loading=0.8, rho=0.5):
        self.pattern, self.is_stationary, self.cuts = pattern, is_stationary, np.array(cuts, float)
        self.loading, self.rho, self.levels = np.array([loading]), np.array([rho]), self.cuts.shape[1] + 1
        size = self.levels**lags
        by_state = np.random.default_rng(0).normal(scale=0.6, size=size)
        states, cells, successor = list(range(size)) if is_stationary else [0], [], []
        for t, seen in enumerate(pattern):
            allowed = range(self.levels) if seen == "." else [int(seen)]
            later = sorted({(self.levels * s + j) % size for s in states for j in allowed})
            for k, state in enumerate(states):
                row = np.zeros(self.levels, np.int32)
                for j in allowed:
                    row[j] = len(states) - k + later.index((self.levels * state + j) % size)
                cells.append((by_state[state], k == 0, (t == 0) * (len(cuts) - 1)))
                successor.append(-np.sign(row) if t == len(pattern) - 1 else row)
            states = later
        self.index, self.opens, self.cut_set = map(np.array, zip(*cells, strict=True))
        self.successor = np.array(successor)

    def by(self, native, method, with_cuts=True):
        own = {"integral": (1e-11,), "points": (LOCATION, WEIGHT), "filter": (self.rho[0], 1e-11)}[method]
        cells = self.index, self.opens, np.array([0, len(self.index)]), None, self.loading, self.successor
        cuts = (self.cuts, self.cut_set) if with_cuts else ()
        return getattr(native, f"lattice_{method}")(*cells, self.is_stationary, *own, 1, *cuts)

    def paths(self):
        """Each path's cells, and the bounds on its errors."""
        edges = np.pad(self.cuts, ((0, 0), (1, 1)), constant_values=(-30, 30))
        for levels in itertools.product(*(range(self.levels) if s == "." else [int(s)] for s in self.pattern)):
            cells = [0]
            for level in levels[:-1]:
                cells.append(cells[-1] + self.successor[cells[-1], level])
            yield cells, [edges[self.cut_set[cells], np.add(levels, k)] - self.index[cells] for k in (0, 1)]


def rectangle(method, lower, upper, loading, rho):
    if method == "filter":
        cov = loading**2 + rho ** abs(np.subtract.outer(range(3), range(3)))
        corners = np.array(list(itertools.product([False, True], repeat=3)))
        logp = hsd.mvn.log_orthant(np.where(corners, upper, lower), cov, np.ones((8, 3), bool)).logp
        return (-1.0) ** (~corners).sum(axis=1) @ np.exp(logp)
    a, weight = LOCATION, WEIGHT
    if method == "integral":
        a = np.arange(-9, 9, 0.02)
        weight = 0.02 * np.exp(-a * a / 2) / np.sqrt(2 * np.pi)
    return weight @ (ndtr(upper - loading * a[:, None]) - ndtr(lower - loading * a[:, None])).prod(axis=1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("loading", "rho"), [(0, -0.8), (0.8, 0.5), (4, 0.9)])
@pytest.mark.parametrize(
    ("pattern", "cuts"), [("1.2", CUTS), ("..1", CUTS), ("0.3", [[-1, 0, 0, 1]]), ("2.1", [[-1, -0.99, 0.7]])]
)
def test_a_lattice_is_the_sum_of_its_paths(native, method, pattern, cuts, loading, rho):
    person = Person(pattern, cuts, loading=loading, rho=rho)
    through = np.zeros(len(person.index))
    for cells, bounds in person.paths():
        through[cells] += rectangle(method, *bounds, loading, rho)
    logp, *_, share, _ = person.by(native, method)
    assert_allclose(logp, np.log(through[0]), rtol=0, atol=1e-8)  # the orthants cancel
    assert_allclose(share, through / through[0], rtol=0, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("cuts", "lags"), [([[0.3]], 4), ([[-0.5, 0.6]], 2), ([[-1e4, 0, 0, 1]], 1)])
def test_equilibrium_is_the_limit_of_a_long_past(native, method, cuts, lags):
    limit, lengthy = Person("1.1", cuts, lags, True, 0.3), Person("." * 120 + "1.1", cuts, lags, False, 0.3)
    got, expected = limit.by(native, method), lengthy.by(native, method)
    for k in (0, 2, -1):  # the log probability, and its derivatives by the loading and the cuts
        assert_allclose(got[k], expected[k], rtol=0, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("is_stationary", [False, True])
def test_the_slopes_are_the_differences(native, method, is_stationary):
    person = Person("1..02", is_stationary=is_stationary)
    results = person.by(native, method)
    pairs = [(person.index, results[1]), (person.loading, results[2]), (person.cuts, results[-1])]
    for values, slopes in pairs + [(person.rho, results[3])] * (method == "filter"):
        for k, centre in enumerate(values.ravel().copy()):
            sides = []
            for step in (1e-4, -1e-4, 0):
                values.flat[k] = centre + step
                sides.append(person.by(native, method)[0][0])
            assert_allclose(slopes.flat[k], (sides[0] - sides[1]) / 2e-4, rtol=0, atol=1e-6)  # the step squared


def test_the_equilibrium_of_27_states_keeps_its_slopes_when_the_lowest_level_is_rare(native):
    rare, binary = Person("12", [[-15, 0.2]], 3, True), Person("01", [[0.2]], 3, True)
    assert len(rare.index) - 9 == native.MAX_STATIONARY_STATES
    common = [int(f"{s:b}", 3) + 13 for s in range(8)] + [27 + int(f"{s:b}", 3) + 4 for s in range(4)]
    rare.index[common] = binary.index
    got, expected = rare.by(native, "points"), binary.by(native, "points")
    assert_allclose(got[0], expected[0], rtol=0, atol=1e-10)
    assert_allclose(got[1][common], expected[1], rtol=0, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_one_cut_at_zero_is_the_binary_lattice(native, method):
    person = Person("1..01", [[0.0]], 2, True)
    for got, expected in zip(person.by(native, method)[:-1], person.by(native, method, False), strict=True):
        assert_allclose(got, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("cuts", [[[0.3, 0.3 + 1e-8]], [[40, 41]], [[-60, -50]]])
def test_narrow_and_far_levels_keep_their_digits(native, cuts):
    person = Person("1" * 300, cuts)
    rows = person.index - cuts[0][0], np.ones(300, bool), np.array([0, 300]), None, person.loading
    expected = native.interval_points(*rows, np.full(300, np.diff(cuts)[0, 0]), LOCATION, WEIGHT, 1)
    assert_allclose(person.by(native, "points")[0], expected[0], rtol=1e-13)


@pytest.mark.parametrize("cuts", [[[-0.5, 14]], [[7, 7 + 1e-5]], [[0, 12, 12.5, 13], [-1, 0, 1, 2]]])
def test_levels_too_unlikely_for_the_grid_are_summed_by_paths(native, cuts):
    """Without correlation the one integral, which keeps its relative precision, gives the same."""
    person = Person("0.12.1" if len(cuts) == 1 else "0.31.4", cuts, rho=0.0)
    got, expected = person.by(native, "filter"), person.by(native, "integral")
    for k in (0, 1, 2, -2, -1):
        assert_allclose(got[k], expected[k], rtol=1e-9, atol=1e-8)
    sides = [Person(person.pattern, cuts, rho=rho).by(native, "filter") for rho in (0.5001, 0.4999, 0.5)]
    assert_allclose(sides[2][3], (sides[0][0] - sides[1][0]) / 2e-4, rtol=1e-6, atol=1e-6)  # the step squared


@pytest.mark.parametrize("method", METHODS)
def test_impossible_levels_and_bad_cuts(native, method):
    assert_array_equal(Person("0.1", [[0.5, 0.5]]).by(native, method)[0], -np.inf)
    for cuts, message in ([[1, 0]], "decrease"), ([[0, np.nan]], "A cut lies"), ([[0, 2e4]], "A cut lies"):
        with pytest.raises(ValueError, match=message):
            Person("0.1", cuts).by(native, method)
    person = Person("0.1", is_stationary=True)
    for cut_set, message in (2, "has no cuts"), (0, "several sets"):
        person.cut_set[0] = cut_set
        with pytest.raises(ValueError, match=message):
            person.by(native, method)


def test_an_equilibrium_too_large_for_memory_is_nan(native):
    assert np.isnan(Person("1", lags=3, is_stationary=True, rho=0.9999).by(native, "filter")[0])
