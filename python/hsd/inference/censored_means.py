"""The means of a normal outcome that is censored at a left and a right limit: what a Tobit model predicts.

The outcome is y = clip(y*, left, right), where y* = latent + sigma u and u is standard normal, with density phi and
distribution function Phi. A limit may be infinite. `latent` is an array, to whose shape the others broadcast.
"""

import numpy as np

from hsd._kernel import native
from hsd._types import Floats

#: A distance, in standard deviations, that is as good as infinite: phi(40) underflows to 0.
_FAR = 40.0


class BetweenLimits:
    """The event left < y* < right for a normal y*: its probability, and the mean of y* given that it happens.

    With the limits in standard units, a = (left - latent) / sigma and b = (right - latent) / sigma,

        P = Phi(b) - Phi(a) = Phi(b) (1 - r),  where r = Phi(a) / Phi(b),
        E[u | a < u < b] = (phi(a) - phi(b)) / P = (m(a) r - m(b)) / (1 - r),  where m = phi / Phi.

    Neither r nor m underflows with P, so the mean and log P stay accurate far in the tails. Phi has its relative
    accuracy only on the left, so an interval that leans to the right is mirrored first.
    """

    def __init__(self, latent: Floats, sigma: Floats | float, left: Floats | float, right: Floats | float) -> None:
        """Prepare for the event left < y* < right, where y* is normal with mean `latent` and deviation `sigma`.

        A limit may be infinite. The other arguments broadcast to the shape of `latent`.
        """
        self._latent = latent
        self._sigma = sigma
        a = (left - latent) / sigma
        b = (right - latent) / sigma
        # Phi has its relative accuracy only on the left, so an interval (a, b) that leans to the right is mirrored.
        self._is_mirrored = b > -a
        low = np.where(self._is_mirrored, -b, a)
        high = np.where(self._is_mirrored, -a, b)

        # Finite ends keep infinity times 0 out of the mean.
        self._high = np.minimum(high, _FAR)
        far_below = np.minimum(self._high, 0) - _FAR
        self._low = np.maximum(low, far_below)

        # The probability is Phi(high) (1 - ratio), where ratio = Phi(low) / Phi(high).
        self._log_cdf_high = native.elementwise("normal_log_cdf", self._high)
        self._log_ratio = native.elementwise("normal_log_cdf", self._low) - self._log_cdf_high
        self._one_minus_ratio = -np.expm1(self._log_ratio)

    def probability(self) -> Floats:
        """The probability that the outcome lies strictly between its limits, and so is not censored."""
        # Phi(high) - Phi(low) = Phi(high) (1 - ratio), with the limits in standard units.
        return native.elementwise("normal_cdf", self._high) * self._one_minus_ratio

    def log_probability(self) -> Floats:
        """The logarithm of the probability of lying between the limits. It is finite even where that underflows."""
        # The probability is Phi(high) (1 - ratio), where ratio = Phi(low) / Phi(high).
        return self._log_cdf_high + np.log(self._one_minus_ratio)

    def mean(self) -> Floats:
        """The mean of the normal outcome given that it lies between its limits: that of a truncated normal."""
        # In standard units, E[u | low < u < high] = (m(low) ratio - m(high)) / (1 - ratio), where m = phi / Phi and
        # ratio = Phi(low) / Phi(high). An interval that was mirrored for accuracy gets its sign back.
        mills_low = native.elementwise("mills_ratio", self._low)
        mills_high = native.elementwise("mills_ratio", self._high)
        mean_error = (mills_low * np.exp(self._log_ratio) - mills_high) / self._one_minus_ratio
        mean_error = np.where(self._is_mirrored, -mean_error, mean_error)
        return self._latent + self._sigma * mean_error


def unconditional_mean(latent: Floats, sigma: Floats | float, left: Floats | float, right: Floats | float) -> Floats:
    """The mean of a normal outcome that is censored at two limits, counting the values that lie at a limit.

    Before censoring, the outcome is latent + sigma u with u standard normal. A limit may be infinite. The result is the
    latent mean cut off at the limits, plus what the error adds near each of them:

        E[y] = clip(latent, left, right) + sigma e(-|latent - left| / sigma) - sigma e(-|latent - right| / sigma),

    where e(z) = E[max(z + u, 0)]. In this form no large terms cancel.
    """
    mean = np.clip(latent, left, right)
    if np.isfinite(left).any():
        mean += _spill_over(left, latent, sigma)
    if np.isfinite(right).any():
        mean -= _spill_over(right, latent, sigma)
    return mean


def _spill_over(limit: Floats | float, latent: Floats, sigma: Floats | float) -> Floats:
    """How far, on average, a normal outcome with mean `latent` and standard deviation `sigma` crosses `limit`.

    To cross is to fall on the other side of the limit from the mean, and an outcome that does not counts as 0. That
    gives sigma e(z) at z = -|latent - limit| / sigma, where e(z) = E[max(z + u, 0)] = z Phi(z) + phi(z) for a standard
    normal u. At z = -30 it still has twelve digits.
    """
    z = np.abs(latent - limit) / -sigma
    z = np.maximum(z, -_FAR)
    excess = z * native.elementwise("normal_cdf", z) + native.elementwise("normal_pdf", z)
    return sigma * excess


def mixture_mean_between(between: BetweenLimits, weights: Floats) -> Floats:
    """Each row's mean of an outcome that is a mixture of normals, given that it lies between its censoring limits.

    `between` describes each normal component between the limits, in arrays of shape (components, rows). `weights` are
    the components' probabilities. By Bayes's rule, each component's mean counts in proportion to its weight times its
    probability of lying between the limits.
    """
    log_probability = between.log_probability()
    # Relative to the likeliest component that has any weight, the probabilities cannot all underflow.
    log_probability[weights == 0] = -np.inf
    relative_probability = np.exp(log_probability - log_probability.max(axis=0))
    return weights @ (relative_probability * between.mean()) / (weights @ relative_probability)
