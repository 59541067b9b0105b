"""Stated accuracy where variables nearly always keep their limits, against one integral over a common factor."""

import numpy as np
import pytest
from scipy.special import log_ndtr, logsumexp

from hsd.mvn import log_orthant

FACTOR = np.linspace(-10, 10, 8001)


def exact(index, loadings):
    """The log probability that all variables are positive, by the trapezoid rule over their common factor."""
    given = (index[:, None] + loadings[:, None] * FACTOR) / np.sqrt(1 - loadings[:, None] ** 2)
    return logsumexp(log_ndtr(given).sum(axis=0) - FACTOR**2 / 2) - logsumexp(-(FACTOR**2) / 2)


def covariance(loadings):
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


CASES = [
    (np.full(7, 2.8), np.full(7, 0.98)),
    (np.full(5, 4.5), np.full(5, 0.97)),
    (np.array([0, 3, 3, 3.2, 3, 2.9]), np.array([0.2, 0.97, 0.97, 0.97, -0.97, 0.97])),
    (np.array([0, 0.5, 1, 2, -1, 1.7, 0, 1, 2.5]), np.full(9, 0.7)),
]


@pytest.mark.parametrize(("index", "loadings"), CASES)
def test_errors_cover_each_row_and_their_sum(index, loadings):
    result = log_orthant(np.tile(index, (600, 1)), covariance(loadings))
    gap = result.logp - exact(index, loadings)
    assert np.mean(np.abs(gap) > 3 * result.error) < 0.07  # t with 7 degrees of freedom gives 2%, and skewness more
    assert abs(gap.sum()) < 4 * np.linalg.norm(result.error)


@pytest.mark.parametrize(("index", "loadings"), CASES)
def test_derivatives_of_the_terms_add_up(index, loadings):
    result = log_orthant(index, covariance(loadings), tol=1e-5, gradient=True)
    steps = 1e-4 * np.eye(len(index))
    by_index = [(exact(index + step, loadings) - exact(index - step, loadings)) / 2e-4 for step in steps]
    by_loading = [(exact(index, loadings + step) - exact(index, loadings - step)) / 2e-4 for step in steps]
    off_diagonal = result.d_cov - np.diag(np.diag(result.d_cov))
    # Simulated derivatives are rougher than log P. A wrong sign or share would be an error of order one.
    for simulated, truth in ((result.d_index, by_index), (2 * off_diagonal @ loadings, by_loading)):
        np.testing.assert_allclose(simulated, truth, atol=0.03 * np.abs(truth).max())
