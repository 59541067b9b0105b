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

    A *group* is a cluster, or without clusters a unit.
    """

    def __init__(self, units: Units, cov_type: Any, cluster: Any, default: str = "oim") -> None:
        """Check the user's `cov_type=` and `cluster=` against the `units`: the sample's independent people or rows.

        `cluster` is the name of a column, or None. `default` is the kind that serves if the user named none, and
        neither clusters nor sampling weights call for a sandwich.
        """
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
        """The kind of covariance in words, for a summary. `cluster` is the name of the column of clusters, if any."""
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
        """Whether the covariance is a robust or clustered sandwich, and so does not rely on the model being right."""
        return self.kind in ("robust", "cluster")

    @property
    def sandwich_groups(self) -> int | None:
        """The number of clusters, people or rows behind a sandwich covariance. None if it is no sandwich."""
        return self.groups if self.is_sandwich else None

    def unsupported(self, bread: Floats, meat: Floats, names: Sequence[str]) -> tuple[str, ...]:
        """The names of the parameters whose robust or clustered standard errors are too small to be trusted.

        An example is a dummy that is 1 for one person or cluster alone. That group's score for it is zero at the
        estimates, so the sandwich, bread @ meat @ bread.T, sees no variance in that direction. A parameter is named if
        a sizeable part of its row of `bread` lies in such directions.

        `bread` has a row for each of the `names`. `meat` is the covariance of the total score. It must be for
        orthogonalised parameters, so that its eigenvalues can be compared.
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
        """The meat of a sandwich: the variance of the weighted sum of the `scores`, times Stata's G / (G - 1).

        `scores` has shape (people or rows, parameters). G is the number of independent groups: clusters, or else those
        people or rows. It warns if the groups do not outnumber the parameters.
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
        """The meat of a sandwich, where disjoint sets of people or rows each have parameters of their own.

        Each of the `parts` has the positions of one set in the sample, and its scores with shape (members, parameters
        of the set). The meat is G / (G - 1) times the sum of s s' over the G independent groups (clusters, or else
        people or rows), where s is a group's weighted total score.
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
        """The weighted scores of the people or rows at the positions `members`, summed by cluster if there are any.

        `scores` has shape (members, parameters). The result has a row for each cluster of the whole sample, or without
        clusters for each member.
        """
        weights = self.units.weights[members]
        if self._cluster_of_unit is not None:
            cluster_and_member = (self._cluster_of_unit[members], np.arange(len(weights)))
            weight_in_cluster = csr_array((weights, cluster_and_member), shape=(self.groups, len(weights)))
            return weight_in_cluster @ scores
        if self.units.weighting.freq_weights:
            weights = np.sqrt(weights)  # w independent copies of a unit add w s s', and not w^2 s s'
        return scores * weights[:, None]

    def groups_among(self, members: Ints) -> int:
        """The number of clusters to which the people or rows at the positions `members` belong.

        Without clusters it is the number of members, counting the repeats under frequency weights.
        """
        if self._cluster_of_unit is None:
            return self.units.weighting.count(self.units.weights[members])
        return len(np.unique(self._cluster_of_unit[members]))

    def count(self, groups: int) -> str:
        """The number `groups` in words: as in "3 clusters" if the errors are clustered, or else "12 people"."""
        if self._cluster_of_unit is None:
            return counted(groups, "person", "people")
        return counted(groups, "cluster")


def _chosen_kind(units: Units, cov_type: Any, cluster: Any, default: str) -> str:
    """The kind of covariance: the user's `cov_type` once checked, or if that is None one that suits the sample.

    `cluster` names a column or is None, and `units` are the sample's people or rows with their weights. `default`
    serves if there are neither clusters nor sampling weights.
    """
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
    """The warning that the named parameters' sandwich errors are too small, as they rest on one person or cluster.

    It comes in a tuple, which is empty if there are no `names`.
    """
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
