"""Conditions a normal vector on those of its variables that are observed exactly."""

from typing import NamedTuple

import numpy as np

from hsd._errors import InputError
from hsd._types import Bools, Floats


class Derivatives(NamedTuple):
    """Derivatives by a normal vector's index, of shape (N, T), and by its covariance, of shape (N, T, T)."""

    d_index: Floats
    d_cov: Floats


class Conditioning:
    """The law of a normal vector, given that some of its variables are exactly 0."""

    def __init__(self, index: Floats, cov: Floats, known: Bools) -> None:
        """Find the distribution of N normal vectors of length T, given that some of their entries are exactly 0.

        Each vector has the mean `index` and the covariance `cov`. `known` marks the entries that are 0, such as a
        Tobit's uncensored latent outcomes less their observed values. `index` and `known` are (N, T), and `cov` is
        (T, T) or (N, T, T).

        The attribute `log_density`, of shape (N,), is the log density of the known entries at 0. The attributes `index`
        and `cov` are the conditional mean and covariance of the other entries. To keep the shapes, a known entry stays
        in them as an independent variable with mean +inf. It is then surely positive, and so does not affect the
        probability that the others lie in their ranges.
        """
        if not (np.isfinite(index[known]).all() and np.isfinite(cov).all()):
            raise InputError("cov must be finite, and so must index where width is 0.")
        identity = np.eye(index.shape[1])
        both_known = known[:, :, None] & known[:, None, :]
        either_known = known[:, :, None] | known[:, None, :]

        # With L L' the covariance of the known errors, z = L^-1 e is standard normal. Padding with the identity lets
        # rows with different known variables share one call.
        root = _cholesky(np.where(both_known, cov, identity))
        self._whiten = np.linalg.inv(root) * both_known
        known_errors = np.where(known, -index, 0)
        self._innovation = self._whiten @ known_errors[:, :, None]  # z, as a column
        self._loading = self._whiten @ cov  # C = Cov(z, e)

        z = self._innovation[:, :, 0]
        log_sd = np.log(root.diagonal(axis1=1, axis2=2))
        log_constant = np.where(known, np.log(2 * np.pi) / 2, 0)
        self.log_density = -(z**2 / 2 + log_sd + log_constant).sum(axis=1)

        # Given z, e has mean C'z and covariance cov - C'C.
        error_mean = (self._loading.mT @ self._innovation)[:, :, 0]
        explained = self._loading.mT @ self._loading
        self.index = np.where(known, np.inf, index + error_mean)
        self.cov = np.where(either_known, identity, cov - explained)

    def pull_back(self, d_index: Floats, d_cov: Floats) -> Derivatives:
        """Apply the chain rule to get derivatives by the normal vectors' original mean (index) and covariance.

        The function is `log_density` + f. `log_density` is that of the exactly observed variables. f is any function of
        the conditional mean and covariance, such as the log probability of the other variables. `d_index` (N, T) and
        `d_cov` (N, T, T) are f's derivatives by those two.
        """
        # With K the inverse of the known block, a = -K index and B = I - cov K, the conditional index moves by
        # B (d index + d cov a), and the conditional covariance by B d cov B'. The log density has the derivatives a
        # by the index and (a a' - K) / 2 by the covariance.
        whiten = self._whiten
        k = whiten.mT @ whiten
        a = whiten.mT @ self._innovation
        b = np.eye(d_index.shape[1]) - self._loading.mT @ whiten

        through_index = b.mT @ d_index[:, :, None]
        through_cov = b.mT @ d_cov @ b
        by_index = through_index + a
        by_cov = through_cov + (through_index + a / 2) @ a.mT - k / 2
        return Derivatives(by_index[:, :, 0], (by_cov + by_cov.mT) / 2)


def _cholesky(cov: Floats) -> np.ndarray:
    """The lower Cholesky factor of each covariance matrix, or an `InputError` if one is not positive definite."""
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        raise InputError("cov is not positive definite. Drop variables that the others determine.") from None
