"""The likelihood of a dynamic model's sample without regressors."""

import numpy as np

from hsd.dynamic.sample.sample import Sample
from hsd.inference.null import levels_llf, normal_llf


def null_llf_of(sample: Sample) -> float:
    """The highest log-likelihood of the seen outcomes with a constant for each equation, and independent errors."""
    paths = sample.paths
    seen = sample.seen
    table = paths.table.take(seen)
    outcome = paths.outcome[seen]
    weights = sample.units.weighting.values(table)
    limits = paths.kind.limits(table)
    equation_of_row = paths.equation[seen]

    llf = 0.0
    for equation in np.unique(equation_of_row):
        rows = equation_of_row == equation
        if limits is None:
            llf += levels_llf(outcome[rows], weights[rows])
        else:
            lower, upper = limits[rows].T
            llf += normal_llf(outcome[rows], weights[rows], lower, upper)
    return llf
