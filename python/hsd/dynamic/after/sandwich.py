"""The sampling error of a statistic of the sample's rows, by person or by the clusters of the fit."""

import numpy as np

from hsd._types import Bools, Floats
from hsd.dynamic.sample.sample import Sample
from hsd.inference.covariance import Covariance, square_root
from hsd.inference.estimate import Estimate


def person_root(sample: Sample, estimate: Estimate, rows: Bools, influence: Floats) -> Floats:
    """The root of the covariance of the weighted sums of `influence`, which has a column for each of `rows`."""
    everywhere = np.zeros((len(influence), len(rows)))
    everywhere[:, rows] = influence
    covariance = Covariance(sample.units, None, estimate.options.get("cluster"), default="robust")
    if sample.units.is_pooled:
        return square_root(covariance.meat(covariance.units.totals(everywhere.T[sample.kept])))
    return square_root(covariance.meat(sample.paths.panel.totals(everywhere).T[sample.is_unit]))
