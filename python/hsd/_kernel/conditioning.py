"""Conditions a normal vector on those of its variables that are observed exactly."""

import numpy as np
from numpy.typing import NDArray

from hsd._errors import InputError

Floats = NDArray[np.float64]


class Conditioning:
    """The law of `index` + e, for e ~ N(0, `cov`), given that it is 0 where `known` is true.

    `index` and `known` are (N, T), and `cov` is (T, T) or (N, T, T). The attributes `index` and `cov` are the
    conditional ones, in which a known variable is independent of the rest and has an index of +inf.
    """

    def __init__(self, index: Floats, cov: Floats, known: NDArray[np.bool_]) -> None:
        if not (np.isfinite(index[known]).all() and np.isfinite(cov).all()):
            raise InputError("cov must be finite, and so must index where width is 0.")
        identity, pairs = np.eye(index.shape[1]), known[:, :, None] & known[:, None, :]
        block = np.where(pairs, cov, identity)
        try:
            root = np.linalg.cholesky(block)
        except np.linalg.LinAlgError:
            raise InputError("cov is not positive definite. Drop variables that the others determine.") from None
        whiten = np.linalg.inv(root) * pairs
        innovation = whiten @ np.where(known, -index, 0)[:, :, None]
        loading = whiten @ cov
        log_sd = np.log(root.diagonal(axis1=1, axis2=2))
        self.log_density = -(innovation[:, :, 0] ** 2 / 2 + log_sd + known * np.log(2 * np.pi) / 2).sum(axis=1)
        self.index = np.where(known, np.inf, index + (loading.mT @ innovation)[:, :, 0])
        self.cov = np.where(known[:, :, None] | known[:, None, :], identity, cov - loading.mT @ loading)
        self._whiten, self._innovation, self._loading = whiten, innovation, loading

    def pull_back(self, d_index: Floats, d_cov: Floats) -> tuple[Floats, Floats]:
        """The derivatives of `log_density` + f in the original index and cov, from those of f in the conditional."""
        # With K the inverse of the known block, a = -K index and B = I - cov K, the conditional index moves by
        # B (d index + d cov a), and the conditional covariance by B d cov B'.
        residual = np.eye(d_index.shape[1]) - self._loading.mT @ self._whiten
        own, through = self._whiten.mT @ self._innovation, residual.mT @ d_index[:, :, None]
        total = residual.mT @ d_cov @ residual + (through + own / 2) @ own.mT - self._whiten.mT @ self._whiten / 2
        return (through + own)[:, :, 0], (total + total.mT) / 2
