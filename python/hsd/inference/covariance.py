"""Covariances of estimates: the kind that the user chose, and the meat of a sandwich.

Each covariance is kept as a root L with L L' the matrix, which stays accurate however the regressors are scaled.
"""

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

#: A direction of the scores with less than this share of their mean variance has only what convergence left.
_SILENT_SHARE = 1e-7
#: A sandwich does not support a parameter if more than this share of its row of the bread lies in such directions.
_MISSED_SHARE = 0.1
#: An eigenvalue of a correlation matrix below this is rounding, and no rank.
_ROUNDING = 1e-14


class Covariance:
    """The user's choice of covariance, checked before any fitting starts.

    `cluster` is the name of a column, or None. `default` is the kind that serves if the user named none, and neither
    clusters nor sampling weights call for a sandwich. A *group* is a cluster, or without clusters a unit.
    """

    def __init__(self, units: Units, cov_type: Any, cluster: Any, default: str = "oim") -> None:
        #: "oim", "opg", "robust" or "cluster".
        self.kind = _chosen_kind(units, cov_type, cluster, default)
        self.units = units.within(cluster)
        #: Whether the units are a panel's rows, as people move between the clusters.
        self.by_row = self.units is not units

        self._cluster_of_unit: Ints | None = None
        #: G, the number of independent groups.
        self.groups = self.units.count
        if cluster is not None:
            self._cluster_of_unit = self.units.clusters(cluster)
            self.groups = int(self._cluster_of_unit.max()) + 1
        self.description = self._describe(cluster)

    def _describe(self, cluster: str | None) -> str:
        """The kind of covariance in words, for a summary."""
        if self.kind == "oim":
            return "observed information"
        if self.kind == "opg":
            return "outer product of scores"
        if self.kind == "cluster":
            return f"{self.groups:,} clusters of {cluster}"
        panel = self.units.panel
        return f"robust, by {panel.entity}" if panel else "robust"

    @property
    def is_sandwich(self) -> bool:
        """Whether the covariance comes from the spread of the scores between groups, and not from the model."""
        return self.kind in ("robust", "cluster")

    @property
    def sandwich_groups(self) -> int | None:
        """The number of groups whose spread gives the covariance. None if the model gives it."""
        return self.groups if self.is_sandwich else None

    def unsupported(self, bread: Floats, meat: Floats, names: Sequence[str]) -> tuple[str, ...]:
        """The parameters whose variance the sandwich bread @ meat @ bread.T misses in part.

        A group that alone determines a coefficient has a score of zero for it, and so its error is not in the meat.
        The meat must be that of orthogonalised scores, and the bread has a row for each of the `names`.
        """
        # Too few groups have a warning of their own.
        has_enough_groups = 0 < len(meat) < self.groups
        if not self.is_sandwich or not has_enough_groups:
            return ()
        variances, axes = np.linalg.eigh(meat)
        silent_axes = axes[:, variances < _SILENT_SHARE * variances.mean()]
        missed = np.linalg.norm(bread @ silent_axes, axis=1)
        whole = np.linalg.norm(bread, axis=1)
        return tuple(itertools.compress(names, missed > _MISSED_SHARE * whole))

    def meat(self, scores: Floats) -> Floats:
        """The variance of the weighted sum of the units' scores, times Stata's G / (G - 1) for G groups.

        `scores` has shape (units, parameters). It warns if the groups do not outnumber the parameters.
        """
        n_parameters = scores.shape[1]
        if 1 < self.groups <= n_parameters:
            warn(
                MethodWarning,
                f"{self.groups} independent groups are too few for the covariance of {n_parameters} parameters. "
                "Standard errors are unreliable, and joint tests may be impossible.",
            )
        return self.joint_meat([(slice(None), scores)])

    def joint_meat(self, parts: Sequence[tuple[Ints | slice, Floats]]) -> Floats:
        """The meat of a sandwich, where disjoint sets of units each have parameters of their own.

        Each part is the positions of some units, and their scores with shape (units, parameters of the part). The meat
        is G / (G - 1) times the sum over the G groups of s s', where s is the group's weighted total score.
        """
        if self.groups < 2:
            raise InputError("Robust errors need more than one person.")
        totals = [self._group_totals(members, scores) for members, scores in parts]
        if self._cluster_of_unit is not None:
            totals = [np.hstack(totals)]  # one cluster may hold units of several parts, which are then correlated
        blocks = [total.T @ total for total in totals]
        correction = self.groups / (self.groups - 1)
        return block_diag(*blocks) * correction

    def _group_totals(self, members: Ints | slice, scores: Floats) -> Floats:
        """The weighted scores of some units, summed by cluster if there are clusters: one row for each group."""
        weights = self.units.weights[members]
        if self._cluster_of_unit is not None:
            cells = (self._cluster_of_unit[members], np.arange(len(weights)))
            weight_in_cluster = csr_array((weights, cells), shape=(self.groups, len(weights)))
            return weight_in_cluster @ scores
        if self.units.weighting.freq_weights:
            weights = np.sqrt(weights)  # w independent copies of a unit add w s s', and not w^2 s s'
        return scores * weights[:, None]

    def groups_among(self, members: Ints) -> int:
        """The number of independent groups to which the units at these positions belong."""
        if self._cluster_of_unit is None:
            return self.units.weighting.count(self.units.weights[members])
        return len(np.unique(self._cluster_of_unit[members]))

    def count(self, groups: int) -> str:
        """A number of a panel's groups in words, as in "12 people" or "1 cluster"."""
        if self._cluster_of_unit is None:
            return counted(groups, "person", "people")
        return counted(groups, "cluster")


def _chosen_kind(units: Units, cov_type: Any, cluster: Any, default: str) -> str:
    """Check the user's `cov_type` against the clusters and weights, or choose one that suits them if it is None."""
    has_sampling_weights = units.weighting.sampling_weights is not None
    has_clusters = cluster is not None
    if cov_type is None:
        if has_clusters:
            cov_type = "cluster"
        elif has_sampling_weights:
            cov_type = "robust"
        else:
            cov_type = default
    require_choice("cov_type", cov_type, ("oim", "opg", "robust", "cluster"))
    if (cov_type == "cluster") != has_clusters:
        raise InputError("cov_type='cluster' and cluster=, the name of a column, go together. Give both or neither.")
    if has_sampling_weights and cov_type in ("oim", "opg"):
        raise InputError(f"cov_type={cov_type!r} is not valid with sampling weights. Use 'robust' or 'cluster'.")
    return cov_type


def warnings_of_one_group(names: Sequence[str]) -> tuple[Caution, ...]:
    """The warning that these parameters' sandwich errors rest on one group, in a tuple that is empty without any."""
    if not names:
        return ()
    text = (
        f"The standard errors of {listing(names)} are too small: they rest on one row, person or cluster, or on rows "
        "that are fitted exactly, whose variance a sandwich cannot see. Do not test them. Merge or drop the rare level."
    )
    return (Caution(MethodWarning, text),)


def square_root(covariance: Floats) -> Floats:
    """L with L L' the covariance, which must be positive semi-definite.

    It comes from the eigenvalues of the correlations, and so is accurate whatever the scale of each row.
    """
    deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
    divisors = np.where(deviations > 0, deviations, 1)
    correlation = covariance / np.outer(divisors, divisors)
    eigenvalues, axes = np.linalg.eigh(correlation)
    eigenvalues = np.where(eigenvalues < _ROUNDING, 0, eigenvalues)
    return deviations[:, None] * axes * np.sqrt(eigenvalues)
