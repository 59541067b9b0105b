"""Panels for the dynamic probit's tests, simulated without hsd."""

import numpy as np
import pandas as pd

import hsd

TIMES = np.arange(5)
DISTANCE = abs(TIMES[:, None] - TIMES)
ALPHA = np.array([0.6, 0.8, 0.7, 0.5, 0.75])
FACTOR = np.where(DISTANCE == 0, 1, np.outer(ALPHA, ALPHA))
TOEPLITZ = np.array([1, 0.5, 0.2, 0.35, 0.1])[DISTANCE]
MA = (DISTANCE == 0) + (DISTANCE == 1) * 0.4

#: For each error structure, a covariance of five periods and the parameters that make it.
STRUCTURES = {
    "iid": (np.eye(5), {}),
    "random": (0.81 + np.eye(5), {"sigma_a": 0.9}),
    "ar1": (0.6**DISTANCE, {"rho": 0.6}),
    "random+ar1": (0.81 + (-0.3) ** DISTANCE, {"sigma_a": 0.9, "rho": -0.3}),
    "ma1": (MA, {"ma": 0.5}),
    "random+ma1": (0.81 + MA, {"sigma_a": 0.9, "ma": 0.5}),
    "factor": (FACTOR, {f"alpha[{t}]": ALPHA[t] for t in TIMES}),
    "unrestricted": (TOEPLITZ, {f"corr[{s},{t}]": TOEPLITZ[s, t] for s in TIMES for t in TIMES if s < t}),
}
GENZ = ("unrestricted",)
COEFFICIENTS = {"Intercept": -0.3, "lag(y)": 0.6, "x": 0.7}


def panel(errors, history=lambda past: 0.6 * past[:, -1], seed=1):
    """y = 1 when -0.3 + 0.7 x + history(earlier outcomes) + error > 0, for errors that are people by periods."""
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=errors.shape), np.zeros((len(errors), 1 + errors.shape[1]))
    for t in range(errors.shape[1]):
        y[:, t + 1] = -0.3 + 0.7 * x[:, t] + history(y[:, : t + 1]) + errors[:, t] > 0
    person, time = np.indices(errors.shape).reshape(2, -1)
    z = rng.normal(size=len(errors))[person]
    return pd.DataFrame({"id": person, "t": time, "y": y[:, 1:].ravel(), "x": x.ravel(), "z": z})


def normal_panel(structure, people, seed=0, **options):
    cov = STRUCTURES[structure][0] if isinstance(structure, str) else structure
    errors = np.random.default_rng(seed).multivariate_normal(np.zeros(len(cov)), cov, people, method="cholesky")
    return panel(errors, seed=seed + 1000, **options)


def ragged(data, seed=0):
    """With late entry, early exit, gaps and missing regressors."""
    rng = np.random.default_rng(seed)
    return data.assign(x=data.x.mask(rng.random(len(data)) < 0.03))[rng.random(len(data)) > 0.12]


def model(data, errors="random", formula="y ~ lag(y) + x", initial="start", **options):
    return hsd.DynamicProbit(formula, data, entity="id", time="t", errors=errors, initial=initial, **options)
