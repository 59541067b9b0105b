"""The sampling error of a statistic of the sample's rows, by person or by the clusters of the fit.

Throughout, `rows` marks the rows of the sample's paths that some statistics read. Their `influence` has shape
(statistics, marked rows): to first order, a statistic's sampling error is the sum of its influence over those rows,
each weighted as in the fit.
"""

from typing import NamedTuple

import numpy as np

from hsd._types import Bools, Floats
from hsd.dynamic.sample.sample import Sample
from hsd.inference.covariance import Covariance, square_root
from hsd.inference.estimate import Estimate

#: How far rounding may leave the sum of squared shares below 1, when one person or cluster has the whole share.
_ROUNDING = 1e-9


class UnitTotals(NamedTuple):
    """The ingredients of a sandwich for some statistics."""

    #: It groups the sample's units as the fit did.
    covariance: Covariance
    #: Each unit's total influence, with shape (units, statistics).
    totals: Floats


def person_root(sample: Sample, estimate: Estimate, rows: Bools, influence: Floats) -> Floats:
    """A matrix L such that LL' is the covariance of some statistics, by the fit's clusters, or else by person.

    `rows` marks the rows of `sample.paths` that the statistics read. `influence` has shape (statistics, marked rows):
    to first order, a statistic's sampling error is the sum of its influence over those rows, weighted as in the fit.
    """
    covariance, totals = by_unit(sample, estimate, rows, influence)
    return square_root(covariance.meat(totals))


def rest_on_one_group(sample: Sample, estimate: Estimate, rows: Bools, shares: Floats) -> Bools:
    """For each of several weighted means, whether all the rows that it averages belong to one person or cluster.

    Such a mean has no clustered standard error. The clusters are those of the `estimate`. `rows` marks the rows of
    `sample.paths` that the means read. `shares`, of shape (means, marked rows), says how much each row counts in each
    mean: times the rows' weights, a mean's shares sum to 1. So the squares of the people's or clusters' total shares
    add up to 1 only if one has it all.
    """
    covariance, totals = by_unit(sample, estimate, rows, shares)
    all_units = slice(None)
    meat = covariance.joint_meat([(all_units, totals)])
    # The meat has a factor of G / (G - 1) for G groups, which this takes out again.
    sum_of_squares = np.diag(meat) * (1 - 1 / covariance.groups)
    return sum_of_squares > 1 - _ROUNDING


def by_unit(sample: Sample, estimate: Estimate, rows: Bools, influence: Floats) -> UnitTotals:
    """Add up rows' `influence` on some statistics within each independent unit: a person, or a row if pooled.

    `rows` marks rows of `sample.paths`, and `influence` has shape (statistics, marked rows). The result has the totals,
    with shape (units, statistics), and a covariance estimator that clusters the units as the fit did.
    """
    in_all_rows = np.zeros((len(influence), len(rows)))
    in_all_rows[:, rows] = influence
    covariance = Covariance(sample.units, None, estimate.options.get("cluster"), default="robust")
    if sample.units.is_pooled:
        return UnitTotals(covariance, covariance.units.totals(in_all_rows.T[sample.kept]))
    by_person = sample.paths.panel.totals(in_all_rows).T
    return UnitTotals(covariance, by_person[sample.is_unit])
