"""The means of a censored normal outcome, against mpmath."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsd.inference.censored_means import BetweenLimits, mixture_mean_between, unconditional_mean

SIGMA = 2.0
LIMITS = [(0.0, np.inf), (-np.inf, 0.0), (0.0, 3.0), (-1.0, -0.99), (-50.0, 70.0), (-np.inf, np.inf)]
#: Within 35 standard deviations of 0, where probabilities do not underflow; and far beyond.
NEAR = np.array([-70.0, -60.0, -20.0, -5.0, -0.3, 0.0, 1.5, 4.0, 20.0, 60.0, 70.0])
FAR = np.array([-2000.0, -200.0, 200.0, 2000.0])


def exact_moments(latent, left, right):
    """The probability of lying between the limits, the mean there, and the mean of the censored outcome."""
    a = (mpmath.mpf(left) - latent) / SIGMA
    b = (mpmath.mpf(right) - latent) / SIGMA
    probability = mpmath.ncdf(-a) - mpmath.ncdf(-b) if a > 0 else mpmath.ncdf(b) - mpmath.ncdf(a)
    conditional = latent + SIGMA * (mpmath.npdf(a) - mpmath.npdf(b)) / probability
    unconditional = probability * conditional
    if np.isfinite(left):
        unconditional += left * mpmath.ncdf(a)
    if np.isfinite(right):
        unconditional += right * mpmath.ncdf(-b)
    return probability, conditional, unconditional


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(60):
        yield


@pytest.mark.parametrize(("left", "right"), LIMITS)
def test_the_probability_and_the_unconditional_mean_keep_their_relative_accuracy(left, right):
    exact = np.array([exact_moments(latent, left, right) for latent in NEAR], dtype=float)
    # At z = 35, rounding log Phi(z) costs z^2 = 1e3 units in the last place, and the narrow interval 10 times more.
    assert_allclose(BetweenLimits(NEAR, SIGMA, left, right).probability(), exact[:, 0], rtol=1e-11)
    assert_allclose(unconditional_mean(NEAR, SIGMA, left, right), exact[:, 2], rtol=1e-11)


@pytest.mark.parametrize(("left", "right"), LIMITS)
def test_the_conditional_mean_and_the_log_probability_outlast_the_probability(left, right):
    latents = np.concatenate([NEAR, FAR])
    exact = [exact_moments(latent, left, right) for latent in latents]
    between = BetweenLimits(latents, SIGMA, left, right)
    # The mean is `latent` plus a shift of about its size, so at 2,000 it errs by some units of 2e-13.
    assert_allclose(between.mean(), [float(moments[1]) for moments in exact], rtol=0, atol=1e-11)
    logarithms = [float(mpmath.log(moments[0])) for moments in exact]
    assert_allclose(between.log_probability(), logarithms, rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize(("left", "right"), LIMITS)
@pytest.mark.parametrize("weights", [(0.2, 0.5, 0.3), (0.4, 0.6, 0.0)])
def test_a_mixture_weighs_each_mean_by_its_chance_of_being_seen(left, right, weights):
    latents = np.concatenate([NEAR, FAR]) + np.array([[-1.0], [0.0], [4.0]])
    expected = []
    for components in latents.T:
        exact = [exact_moments(latent, left, right) for latent in components]
        chances = [weight * moments[0] for weight, moments in zip(weights, exact, strict=True)]
        expected.append(float(mpmath.fdot(chances, [moments[1] for moments in exact]) / sum(chances)))
    mean = mixture_mean_between(BetweenLimits(latents, SIGMA, left, right), np.array(weights))
    assert_allclose(mean, expected, rtol=0, atol=1e-11)  # as for one component


def test_limits_may_differ_by_row_and_a_missing_index_stays_missing():
    latent = np.array([1.0, 1.0, np.nan])
    left = np.array([0.0, -np.inf, 0.0])
    mean = unconditional_mean(latent, SIGMA, left, np.inf)
    assert_allclose(mean, [float(exact_moments(1.0, 0.0, np.inf)[2]), 1.0, np.nan], rtol=1e-14)
    between = BetweenLimits(latent, SIGMA, left, np.inf)
    assert np.isnan([between.mean()[2], between.probability()[2]]).all()
