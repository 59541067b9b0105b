"""Covariances of estimates. Each is kept as a root L with L L' the matrix, which stays accurate however the regressors
are scaled."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from hsd._checks import counted, listing, require_choice
from hsd._errors import InputError, MethodWarning
from hsd._messages import Caution, warn
from hsd._types import Floats, Ints
from hsd.design.weights import Units

# A direction of the scores with less than this share of their mean variance has only what convergence left.
_SILENT = 1e-7


class Covariance:
    """The user's choice of covariance, checked before any fitting starts."""

    def __init__(self, units: Units, cov_type: Any, cluster: Any, default: str = "oim") -> None:
        sampled = units.weighting.sampling_weights is not None
        if cov_type is None:
            cov_type = "cluster" if cluster is not None else "robust" if sampled else default
        require_choice("cov_type", cov_type, ("oim", "opg", "robust", "cluster"))
        if (cov_type == "cluster") != (cluster is not None):
            raise InputError(
                "cov_type='cluster' and cluster=, the name of a column, go together. Give both or neither."
            )
        if sampled and cov_type in ("oim", "opg"):
            raise InputError(f"cov_type={cov_type!r} is not valid with sampling weights. Use 'robust' or 'cluster'.")
        self.kind: str = cov_type
        self.units = units.within(cluster)
        #: Whether the units are a panel's rows, as people move between the clusters.
        self.by_row = self.units is not units
        units = self.units
        self._codes = None if cluster is None else units.clusters(cluster)
        #: G, the number of independent groups.
        self.groups = units.count if self._codes is None else int(self._codes.max()) + 1
        self.description = {
            "oim": "observed information",
            "opg": "outer product of scores",
            "robust": f"robust, by {units.panel.entity}" if units.panel else "robust",
            "cluster": f"{self.groups:,} clusters of {cluster}",
        }[cov_type]

    @property
    def is_sandwich(self) -> bool:
        return self.kind in ("robust", "cluster")

    @property
    def behind(self) -> int | None:
        """The groups whose spread gives the covariance: None if the model does."""
        return self.groups if self.is_sandwich else None

    def unsupported(self, bread: Floats, meat: Floats, names: Sequence[str]) -> tuple[str, ...]:
        """The parameters of which the sandwich bread @ meat @ bread.T misses a part. The scores are orthogonalised.

        A group that alone determines a coefficient has a score of zero for it, and so its error is not in the meat.
        """
        if not self.is_sandwich or not 0 < len(meat) < self.groups:  # too few groups have a warning of their own
            return ()
        values, vectors = np.linalg.eigh(meat)
        missed = np.linalg.norm(bread @ vectors[:, values < _SILENT * values.mean()], axis=1)
        return tuple(itertools.compress(names, missed > 0.1 * np.linalg.norm(bread, axis=1)))

    def meat(self, scores: Floats) -> Floats:
        """The variance of the weighted sum of the units' scores, times Stata's G / (G - 1)."""
        if 1 < self.groups <= scores.shape[1]:
            warn(
                MethodWarning,
                f"{self.groups} independent groups are too few for the covariance of {scores.shape[1]} parameters. "
                "Standard errors are unreliable, and joint tests may be impossible.",
            )
        return self.joint_meat([(slice(None), scores)])

    def joint_meat(self, parts: Sequence[tuple[Ints | slice, Floats]]) -> Floats:
        """The same where disjoint sets of units, each given with its scores, have parameters of their own."""
        if self.groups < 2:
            raise InputError("Robust errors need more than one person.")
        totals = []
        for members, scores in parts:
            weights = self.units.weights[members]
            if self._codes is not None:
                cells = (self._codes[members], np.arange(len(weights)))
                totals.append(csr_array((weights, cells), (self.groups, len(weights))) @ scores)
            else:
                totals.append(scores * (np.sqrt(weights) if self.units.weighting.freq_weights else weights)[:, None])
        blocks = totals if self._codes is None else [np.hstack(totals)]
        return block_diag(*(block.T @ block for block in blocks)) * (self.groups / (self.groups - 1))

    def groups_among(self, members: Ints) -> int:
        """The independent groups to which these units belong."""
        if self._codes is None:
            return self.units.weighting.count(self.units.weights[members])
        return len(np.unique(self._codes[members]))

    def count(self, groups: int) -> str:
        """So many groups of a panel, in words."""
        return counted(groups, "person", "people") if self._codes is None else counted(groups, "cluster")


def lone_warning(names: Sequence[str]) -> tuple[Caution, ...]:
    """The warning, if any, for what `Covariance.unsupported` found."""
    message = (
        f"The standard errors of {listing(names)} are too small: they rest on one row, person or cluster, or on rows "
        "that are fitted exactly, whose variance a sandwich cannot see. Do not test them. Merge or drop the rare level."
    )
    return (Caution(MethodWarning, message),) if names else ()


def square_root(covariance: Floats) -> Floats:
    """L with L L' the matrix, which must be positive semi-definite. It is accurate whatever the scale of each row."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    divisor = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    return scale[:, None] * vectors * np.sqrt(np.where(values < 1e-14, 0, values))  # less is rounding, and no rank
