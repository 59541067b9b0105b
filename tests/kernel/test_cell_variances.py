"""Lattices whose cells have variances of their own: against sums over paths, and differences."""

import itertools

import numpy as np
import pytest
from kernel.test_ordered_lattice import LOCATION, METHODS, WEIGHT, Person
from numpy.testing import assert_allclose
from scipy.special import ndtr

import hsd


def integrated(native, person, method, variance, with_cuts=True):
    own = {"integral": (1e-11,), "points": (LOCATION, WEIGHT), "filter": (person.rho[0], 1e-11)}[method]
    cells = person.index, person.opens, np.array([0, len(person.index)]), None, person.loading, person.successor
    cuts = {"cuts": person.cuts, "cut_set": person.cut_set} if with_cuts else {}
    return getattr(native, f"lattice_{method}")(*cells, person.is_stationary, *own, 1, variance=variance, **cuts)


def some_variances(person):
    variance = 1.002 + np.random.default_rng(1).random(len(person.index)) ** 3
    if person.is_stationary:
        variance[: np.flatnonzero(person.opens)[1]] = 1
    return variance


@pytest.mark.parametrize("method", ["integral", "points"])
def test_the_probability_is_the_sum_over_paths(native, method):
    person = Person("0..21")
    variance = some_variances(person)
    nodes, weights = (LOCATION, WEIGHT) if method == "points" else np.polynomial.hermite_e.hermegauss(80)
    total = 0.0
    for cells, (lower, upper) in person.paths():
        deviation = np.sqrt(variance[cells])[:, None]
        shift = person.loading[0] * nodes
        chances = ndtr((upper[:, None] - shift) / deviation) - ndtr((lower[:, None] - shift) / deviation)
        total += chances.prod(axis=0) @ weights / weights.sum()
    assert integrated(native, person, method, variance)[0] == pytest.approx(np.log(total), abs=1e-9)


@pytest.mark.parametrize("rho", [0.5, -0.9, 0.99])
@pytest.mark.parametrize("added", [1e-6, 0.003, 0.05, 0.19, 0.21, 3.0])  # on both sides of a change of method
def test_beside_ar1_errors_the_further_ones_are_independent(native, added, rho):
    person = Person("1.1", rho=rho)
    variance = np.where(np.cumsum(person.opens) == 1, 1, 1 + added)
    covariance = 0.8**2 + rho ** abs(np.subtract.outer(range(3), range(3))) + np.diag([0, added, added])
    corners = np.array(list(itertools.product([False, True], repeat=3)))
    total = 0.0
    for _, (lower, upper) in person.paths():
        logp = hsd.mvn.log_orthant(np.where(corners, upper, lower), covariance, np.ones((8, 3), bool)).logp
        total += (-1.0) ** (~corners).sum(axis=1) @ np.exp(logp)
    assert integrated(native, person, "filter", variance)[0] == pytest.approx(np.log(total), abs=1e-8)


PEOPLE = {
    "ordered": lambda: Person("1..02"),
    "binary": lambda: Person("1..01", cuts=[[0.0]]),
    "in equilibrium": lambda: Person("1.02", cuts=[[-0.5, 0.6]], is_stationary=True),
    "summed by path": lambda: Person("2.2", cuts=[[7.0, 9.0]], loading=0.1),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", PEOPLE)
def test_derivatives(native, method, kind):
    person = PEOPLE[kind]()
    variance = some_variances(person)
    with_cuts = kind != "binary"
    found = integrated(native, person, method, variance, with_cuts)

    def central(values, k, step):
        kept = values.flat[k]
        ends = []
        for moved in (kept + step, kept - step):
            values.flat[k] = moved
            ends.append(integrated(native, person, method, variance, with_cuts)[0][0])
        values.flat[k] = kept
        return (ends[0] - ends[1]) / (2 * step)

    def difference(values, k):
        """Extrapolated, since third derivatives are large in the tails."""
        return (4 * central(values, k, 2e-4) - central(values, k, 4e-4)) / 3

    pairs = [(person.index, found[1]), (person.loading, found[2])]
    if with_cuts:
        pairs.append((person.cuts, found[-2]))
    for values, analytic in pairs:
        assert_allclose(analytic.ravel(), [difference(values, k) for k in range(values.size)], atol=2e-6)
    free = np.flatnonzero(variance > 1.001)
    assert_allclose(found[-1][free], [difference(variance, k) for k in free], atol=2e-6)


@pytest.mark.parametrize("wrong", [0.5, np.nan, np.inf])
def test_a_variance_is_checked(native, wrong):
    person = Person("0.2")
    with pytest.raises(ValueError, match="variance of cell 0"):
        integrated(native, person, "integral", np.full(len(person.index), wrong))


def test_an_equilibrium_has_a_variance_of_one(native):
    person = PEOPLE["in equilibrium"]()
    with pytest.raises(ValueError, match="begins in equilibrium with a variance"):
        integrated(native, person, "integral", np.full(len(person.index), 2.0))
