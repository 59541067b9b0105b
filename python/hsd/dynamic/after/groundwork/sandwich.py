"""The sampling error of a statistic of the sample's rows, by person or by the clusters of the fit."""

import numpy as np

from hsd._types import Bools, Floats
from hsd.dynamic.sample.sample import Sample
from hsd.inference.covariance import Covariance, square_root
from hsd.inference.estimate import Estimate


def person_root(sample: Sample, estimate: Estimate, rows: Bools, influence: Floats) -> Floats:
    """The root of the covariance of the weighted sums of `influence`, which has a column for each of `rows`."""
    covariance, totals = by_unit(sample, estimate, rows, influence)
    return square_root(covariance.meat(totals))


def are_lone(sample: Sample, estimate: Estimate, rows: Bools, shares: Floats) -> Bools:
    """Which of some means rest on one person or cluster. The weighted sum of each one's `shares` is 1."""
    covariance, totals = by_unit(sample, estimate, rows, shares)
    return np.diag(covariance.joint_meat([(slice(None), totals)])) * (1 - 1 / covariance.groups) > 1 - 1e-9


def by_unit(sample: Sample, estimate: Estimate, rows: Bools, influence: Floats) -> tuple[Covariance, Floats]:
    everywhere = np.zeros((len(influence), len(rows)))
    everywhere[:, rows] = influence
    covariance = Covariance(sample.units, None, estimate.options.get("cluster"), default="robust")
    if sample.units.is_pooled:
        return covariance, covariance.units.totals(everywhere.T[sample.kept])
    return covariance, sample.paths.panel.totals(everywhere).T[sample.is_unit]
