"""Cells that have variances of their own: against sums over paths, and differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

from kernel.sequence_tools import LOCATION, WEIGHT
from kernel.test_ordered_cells import METHODS, Person, by_corners, central_difference


def some_variances(person):
    """A variance above 1 for each of her cells, except in a first period in equilibrium, which can have none."""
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
    assert person.by(native, method, variance=variance).logp == pytest.approx(np.log(total), abs=1e-9)


@pytest.mark.parametrize("rho", [0.5, -0.9, 0.99])
@pytest.mark.parametrize("added", [1e-6, 0.003, 0.05, 0.19, 0.21, 3.0])  # on both sides of a change of method
def test_beside_ar1_errors_the_further_ones_are_independent(native, added, rho):
    person = Person("1.1", rho=rho)
    variance = np.where(np.cumsum(person.opens) == 1, 1, 1 + added)
    covariance = 0.8**2 + rho ** abs(np.subtract.outer(range(3), range(3))) + np.diag([0, added, added])
    total = sum(by_corners(lower, upper, covariance) for _, (lower, upper) in person.paths())
    assert person.by(native, "filter", variance=variance).logp == pytest.approx(np.log(total), abs=1e-8)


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

    def integrate():
        return person.by(native, method, with_cuts, variance)

    def difference(values, k):
        """A central difference, extrapolated, since third derivatives are large in the tails."""
        fine = central_difference(integrate, values, k, 2e-4)
        coarse = central_difference(integrate, values, k, 4e-4)
        return (4 * fine - coarse) / 3

    integral = integrate()
    pairs = [(person.index, integral.d_index), (person.loading, integral.d_loading)]
    if with_cuts:
        pairs.append((person.cuts, integral.d_cuts))
    for values, analytic in pairs:
        assert_allclose(analytic.ravel(), [difference(values, k) for k in range(values.size)], atol=2e-6)
    free = np.flatnonzero(variance > 1.001)
    assert_allclose(integral.d_cell_variance[free], [difference(variance, k) for k in free], atol=2e-6)


@pytest.mark.parametrize("wrong", [0.5, np.nan, np.inf])
def test_a_variance_is_checked(native, wrong):
    person = Person("0.2")
    with pytest.raises(ValueError, match="variance of cell 0"):
        person.by(native, "integral", variance=np.full(len(person.index), wrong))


def test_an_equilibrium_has_a_variance_of_one(native):
    person = PEOPLE["in equilibrium"]()
    with pytest.raises(ValueError, match="begins in equilibrium with a variance"):
        person.by(native, "integral", variance=np.full(len(person.index), 2.0))
