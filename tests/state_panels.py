"""Panels of unordered states, and their likelihood by brute force. Neither uses any code of hsd."""

import itertools

import numpy as np
import pandas as pd
from scipy.special import log_softmax, logsumexp

STATES = ("a", "b", "c", "d", "e", "f", "g", "h")


def covariance_of(sds, correlation):
    """The covariance of effects with these standard deviations, and one correlation between all."""
    sds = np.asarray(sds, dtype=float)
    matrix = np.full((len(sds), len(sds)), float(correlation))
    np.fill_diagonal(matrix, 1)
    return matrix * np.outer(sds, sds)


def simulate(people, periods, covariance, seed=0, *, stay=1.0, burn_in=20, holes=0.0, effects=None):
    """A panel with the columns id, t, x and y, whose base is "a".

    Each other state's index has -0.3, `stay` times its own lag, and x times 0.5 or -0.5 in turn. The effects are normal
    with this `covariance`, unless `effects` gives them, people by states. A share `holes` of the rows is deleted.
    """
    rng = np.random.default_rng(seed)
    count = len(covariance)
    if effects is None:
        effects = rng.multivariate_normal(np.zeros(count), covariance, people, method="eigh")
    slopes = 0.5 * (-1.0) ** np.arange(count)
    state = np.zeros(people, dtype=int)
    frames = []
    for t in range(-burn_in, periods):
        x = rng.standard_normal(people)
        was_there = state[:, None] == np.arange(1, count + 1)
        index = -0.3 + stay * was_there + x[:, None] * slopes + effects
        utility = np.column_stack([np.zeros(people), index]) + rng.gumbel(size=(people, count + 1))
        state = utility.argmax(axis=1)
        if t >= 0:
            frames.append(pd.DataFrame({"id": np.arange(people), "t": t, "x": x, "y": np.array(STATES)[state]}))
    frame = pd.concat(frames).sort_values(["id", "t"], ignore_index=True)
    return frame[rng.random(len(frame)) >= holes].reset_index(drop=True)


def normal_nodes(covariance, step=0.35, reach=6.3):
    """Effects, states by nodes, and their log weights, by the trapezoid rule on a square grid of standard normals."""
    axis = np.arange(-reach, reach + step / 2, step)
    grid = np.array(list(itertools.product(axis, repeat=len(covariance)))).T
    eigenvalues, axes = np.linalg.eigh(covariance)
    log_weights = -0.5 * (grid**2).sum(axis=0)
    return (axes * np.sqrt(eigenvalues.clip(0))) @ grid, log_weights - logsumexp(log_weights)


def brute_force(frame, params, effects, log_weights, initial):
    """The log-likelihood of "y ~ lag(y) + x" with the base "a", summed over the nodes `effects`, states by nodes.

    `initial` is "exogenous", "wooldridge" or "heckman". A history restarts after each gap.
    """
    states = STATES[1 : len(effects) + 1]

    def coefficient(state, term):
        return params[term if len(states) == 1 else f"{state}.{term}"]

    def of_dummy(state, function, level):
        if level == "a":
            return 0.0
        return coefficient(state, f"{function}(y)" if len(states) == 1 else f"{function}(y)[T.{level}]")

    total = 0.0
    for _, rows in frame.groupby("id"):
        log_terms = log_weights.copy()
        previous = None
        for row in rows.itertuples():
            is_main = previous is not None and previous.t == row.t - 1
            utility = np.zeros((len(states) + 1, len(log_weights)))
            for place, state in enumerate(states):
                if is_main:
                    index = coefficient(state, "Intercept") + coefficient(state, "x") * row.x
                    index += of_dummy(state, "lag", previous.y)
                    if initial == "wooldridge":
                        index += of_dummy(state, "first", rows.y.iloc[0])
                    utility[place + 1] = index + effects[place]
                elif initial == "heckman":
                    index = coefficient(state, "initial.Intercept") + coefficient(state, "initial.x") * row.x
                    utility[place + 1] = index + coefficient(state, "theta") * effects[place]
            if is_main or initial == "heckman":
                log_terms += log_softmax(utility, axis=0)[STATES.index(row.y)]
            previous = row
        total += logsumexp(log_terms)
    return total
