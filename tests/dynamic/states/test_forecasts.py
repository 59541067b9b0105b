"""A logit's chances of each state given a person's earlier ones, against sums on a dense grid of effects."""

import numpy as np
import pytest

from hsd.dynamic.after.groundwork.integral import given_history
from hsd.dynamic.after.groundwork.population import Population
from hsd.results.model import estimator_of
from state_paths import Truth, careers, differences, fitted, people_of


@pytest.mark.parametrize(
    ("errors", "initial", "state_count"),
    [
        ("iid", "exogenous", 4),
        ("random", "exogenous", 2),
        ("random", "wooldridge", 3),
        ("random", "heckman", 3),
        ("types", "wooldridge", 2),
        ("types", "heckman", 3),
    ],
)
def test_chances_given_history_and_their_derivatives(errors, initial, state_count):
    fit = fitted(errors, initial, state_count)
    data = careers(state_count).query("id < 3")
    population = Population.of(estimator_of(fit.model).sample, data)
    chances, jacobian = given_history(population, fit.params.to_numpy(), True, range(state_count))

    def on_grid(params):
        truth = Truth(params, state_count)
        return np.vstack([truth.given_history(x, states) for x, states in people_of(data)])

    # Each sequence is integrated to 1e-6, and its derivatives are about a digit less accurate.
    np.testing.assert_allclose(chances, on_grid(fit.params), atol=2e-6)
    np.testing.assert_allclose(jacobian, differences(on_grid, fit.params), atol=3e-5)
