"""Random panels for the multinomial logit's kernel, and their probabilities by brute force in NumPy."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp


@dataclass(frozen=True)
class Panel:
    """The arguments of `StateRows`, with regressors and weights for the Hessian."""

    index: np.ndarray
    state: np.ndarray
    starts: np.ndarray
    slot: np.ndarray
    main: np.ndarray
    initial: np.ndarray
    weights: np.ndarray

    def rows(self, native):
        return native.StateRows(self.index, self.state, self.starts, self.slot)

    def integral(self, native, loadings, tolerance, threads=1):
        return native.logit_integral(self.rows(native), loadings, tolerance, threads)

    def hessian(self, native, loadings, tolerance, threads=1):
        rows = self.rows(native)
        return native.logit_hessian(rows, loadings, self.main, self.initial, self.weights, tolerance, threads)

    def person(self, number):
        return slice(self.starts[number], self.starts[number + 1])

    def gradient(self, native, loadings, step):
        """The gradient of the weighted log-likelihood, after a step in the parameters of the Hessian."""
        states = len(self.index)
        main_step, initial_step, loading_step = np.split(step, states * np.cumsum([len(self.main), len(self.initial)]))
        is_initial = self.slot == 1
        index = self.index + main_step.reshape(states, -1) @ self.main
        index[:, is_initial] += initial_step.reshape(states, -1) @ self.initial
        moved = replace(self, index=index).integral(native, loadings + loading_step.reshape(loadings.shape), 1e-12)
        weighted = moved.d_index * np.repeat(self.weights, np.diff(self.starts))
        by_loading = np.tensordot(self.weights, moved.d_loading, 1)
        parts = [weighted @ self.main.T, weighted[:, is_initial] @ self.initial.T, by_loading]
        return np.concatenate([part.ravel() for part in parts])


def draw_panel(rng, lengths, loadings, regressors=(3, 2)):
    """People of these lengths whose states follow the model. With two slots, some rows anywhere are initial."""
    slots, states, dimensions = loadings.shape
    starts = np.append(0, np.cumsum(lengths))
    count = starts[-1]
    slot = (rng.random(count) < 0.25 * (slots - 1)).astype(np.int32)
    index = rng.normal(size=(states, count))
    z = np.repeat(rng.normal(size=(len(lengths), dimensions)), lengths, axis=0)
    utility = np.vstack([np.zeros(count), index + np.einsum("tjd,td->jt", loadings[slot], z)])
    state = np.argmax(utility + rng.gumbel(size=utility.shape), axis=0)
    main = rng.normal(size=(regressors[0], count)) * (slot == 0)
    initial = rng.normal(size=(regressors[1] * (slots - 1), slot.sum()))
    return Panel(index, state, starts, slot, main, initial, rng.uniform(0.5, 2, len(lengths)))


@dataclass(frozen=True)
class Mixture:
    """One person's log probability when her effects take finitely many values, and its derivatives."""

    logp: float
    d_index: np.ndarray  # (J, her rows)
    d_effect: np.ndarray  # (slots, J, values)
    d_weight: np.ndarray  # (values,)


def mixture(panel, number, effects, log_weights):
    """A person's probability when her effects, of shape (slots, J, values), take each value with a weight."""
    rows = panel.person(number)
    slot = panel.slot[rows]
    utility = panel.index[:, rows].T[:, :, None] + effects[slot]
    utility = np.concatenate([np.zeros_like(utility[:, :1]), utility], axis=1)
    log_chances = utility - logsumexp(utility, axis=1, keepdims=True)
    is_seen = panel.state[rows, None] == np.arange(utility.shape[1])
    log_rows = log_chances[is_seen].sum(axis=0)
    logp = logsumexp(log_rows + log_weights)
    scores = (is_seen[:, :, None] - np.exp(log_chances))[:, 1:] * np.exp(log_rows + log_weights - logp)
    d_effect = np.array([scores[slot == each].sum(axis=0) for each in range(len(effects))])
    with np.errstate(over="ignore"):
        return Mixture(logp, scores.sum(axis=2).T, d_effect, np.exp(log_rows - logp))


@dataclass(frozen=True)
class Reference:
    """One person's log probability under normal effects, and its derivatives."""

    logp: float
    d_index: np.ndarray
    d_loading: np.ndarray


def on_grid(panel, number, loadings, steps, reach=8.5):
    """A person's probability by the trapezoid rule, on a box with these steps along its axes."""
    dimensions = loadings.shape[2]
    steps = np.broadcast_to(steps, dimensions)
    axes = [step * np.arange(-np.ceil(reach / step), np.ceil(reach / step) + 1) for step in steps]
    z = np.stack(np.meshgrid(*axes)).reshape(dimensions, -1)
    log_weights = np.log(steps / np.sqrt(2 * np.pi)).sum() - (z**2).sum(axis=0) / 2
    summed = mixture(panel, number, loadings @ z, log_weights)
    return Reference(summed.logp, summed.d_index, summed.d_effect @ z.T)
