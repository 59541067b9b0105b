"""Results of two equations at parameters that are made up, for tests of what follows a fit."""

import zlib

import numpy as np

from hsd.inference.estimate import Estimate
from hsd.results.model import estimator_of, result_around

#: The values of the parameters that are no coefficients, by the last part of their names.
_SCALARS = {"sigma": 1.2, "sigma_a": 0.8, "theta": 1.3, "rho": -0.5, "rho_a": 0.4, "cut[1]": -0.3, "cut[2]": 0.8}


def posited(model, values=None, directions=3):
    """A result of `model` with these `values`, and arbitrary ones for its other parameters.

    Its covariance has so many `directions`. With few, `delta` is quick, and still meets every parameter.
    """
    estimator = estimator_of(model)
    layout = estimator.layout
    by_name = {}
    for name in layout.names:
        rng = np.random.default_rng(zlib.crc32(name.encode()))
        typical = _SCALARS.get(name.rpartition(".")[2])
        by_name[name] = rng.uniform(-0.6, 0.6) if typical is None else typical * rng.uniform(0.8, 1.2)
    by_name |= values or {}
    estimate = Estimate(
        names=tuple(layout.names),
        values=np.array([by_name[name] for name in layout.names]),
        root=0.05 * np.random.default_rng(0).standard_normal((len(layout.names), directions)),
        sections=layout.sections,
        method="posited",
        cov_type="oim",
        cov_description="posited",
        options={},
        scalars=layout.scalars,
    )
    return result_around(model, estimator, estimate)
