"""Panels of two equations for the kernel's tests, and their likelihood by brute force in NumPy and SciPy."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, logsumexp

#: What can be seen of a latent value, as `is_above` and `width`.
SEEN = {"below": (False, np.inf), "above": (True, np.inf), "interval": (True, 0.8), "point": (True, 0.0)}
PAIRINGS = [(first, second) for first in SEEN for second in [*SEEN, "unseen"]]

LOG_SQRT_2PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Panel:
    """The arguments of the kernel's functions."""

    index: np.ndarray
    is_above: np.ndarray
    width: np.ndarray
    has_second: np.ndarray
    starts: np.ndarray
    slot: np.ndarray
    rho: np.ndarray
    loadings: np.ndarray
    main: list
    initial: list
    weights: np.ndarray

    def rows(self, native):
        return native.JointRows(self.index, self.is_above, self.width, self.has_second, self.starts, self.slot)

    def integral(self, native, tolerance, threads=1):
        return native.joint_integral(self.rows(native), self.rho, self.loadings, tolerance, threads)

    def hessian(self, native, tolerance, threads=1):
        designs = (self.main, self.initial, self.weights)
        return native.joint_hessian(self.rows(native), self.rho, self.loadings, *designs, tolerance, threads)

    def jacobian(self):
        """The derivatives of the two indices, the two widths and rho by all parameters but the loadings, with the shape
        (parameters, 5, rows)."""
        blocks = []
        for slot, designs in enumerate([self.main, self.initial]):
            in_slot = self.slot == slot
            for argument, regressors in enumerate(designs):
                block = np.zeros((len(regressors), 5, len(self.slot)))
                block[:, argument, in_slot] = regressors[:, in_slot] if slot == 0 else regressors
                blocks.append(block)
        for slot in range(len(self.rho)):
            block = np.zeros((1, 5, len(self.slot)))
            block[0, 4] = self.slot == slot
            blocks.append(block)
        return np.concatenate(blocks)

    def moved(self, step):
        """The panel after a step in the parameters, which are in the Hessian's order. A point stays a point."""
        jacobian = self.jacobian()
        count = len(jacobian)
        change = np.tensordot(step[:count], jacobian, 1)
        return replace(
            self,
            index=self.index + change[:2],
            width=np.where(self.width > 0, self.width + change[2:4], self.width),
            rho=self.rho + step[count - len(self.rho) : count],
            loadings=self.loadings + step[count:].reshape(self.loadings.shape),
        )

    def gradient(self, integral):
        """The gradient of the weighted sum of the log probabilities, in the Hessian's order."""
        by_argument = np.vstack([integral.d_index, integral.d_width, integral.d_rho])
        row_weights = np.repeat(self.weights, np.diff(self.starts))
        by_coefficient = np.tensordot(self.jacobian(), by_argument * row_weights, 2)
        return np.concatenate([by_coefficient, np.tensordot(self.weights, integral.d_loading, 1).ravel()])


def draw_panel(people, rho, loadings, seed=0):
    """A panel with random indices and regressors. Each of `people` is a list of pairings, one for each of her rows.

    With two slots, each person's first row is an initial one.
    """
    random = np.random.default_rng(seed)
    pairings = [pairing for person in people for pairing in person]
    count = len(pairings)
    starts = np.cumsum([0] + [len(person) for person in people])
    slot = np.zeros(count, np.int32)
    slot[starts[:-1]] = len(rho) - 1
    seen = np.array([[SEEN.get(name, SEEN["below"]) for name in pairing] for pairing in pairings])
    is_above, width = seen.T
    initial_counts = (2, 1, 0, 1) if len(rho) == 2 else ()
    return Panel(
        index=random.normal(size=(2, count)),
        is_above=is_above.astype(bool),
        width=width * random.choice([0.5, 1, 2], size=(2, count)),
        has_second=np.array([second != "unseen" for _, second in pairings]),
        starts=starts,
        slot=slot,
        rho=np.array(rho, float),
        loadings=np.array(loadings, float),
        main=[random.normal(size=(regressors, count)) for regressors in (3, 2, 1, 2)],
        initial=[random.normal(size=(regressors, len(people))) for regressors in initial_counts],
        weights=random.uniform(0.5, 2, len(people)),
    )


def log_chance(is_above, width, mean, deviation):
    """The log probability of what was seen of a normal value, or its log density at a point."""
    if not is_above:
        return log_ndtr(-mean / deviation)
    if width == 0:
        return -0.5 * (mean / deviation) ** 2 - LOG_SQRT_2PI - np.log(deviation)
    if width == np.inf:
        return log_ndtr(mean / deviation)
    # By symmetry, take the interval to the left of the mean, where the two terms do not cancel.
    centre = -np.abs(width / 2 - mean)
    upper = log_ndtr((centre + width / 2) / deviation)
    lower = log_ndtr((centre - width / 2) / deviation)
    return upper + np.log1p(-np.exp(lower - upper))


def row_logp(panel, row, effects):
    """A row's log probability at each column of effects.

    The errors share a standard normal factor, with the loadings sqrt(|rho|) and +-sqrt(|rho|), given which they are
    independent. The trapezoid rule sums over it, with an error of about exp(-2 pi^2 / (step^2 curvature)).
    """
    means = panel.index[:, row, None] + effects
    first, second = zip(panel.is_above[:, row], panel.width[:, row], strict=True)
    if not panel.has_second[row]:
        return log_chance(*first, means[0], 1.0)
    rho = panel.rho[panel.slot[row]]
    loading = np.sqrt(abs(rho))
    deviation = np.sqrt(1 - abs(rho))
    curvature = (1 + abs(rho)) / (1 - abs(rho))
    step = 0.8 / np.sqrt(curvature)  # for exp(-30)
    factor = np.arange(-12, 12, step)[:, None]
    log_terms = -0.5 * factor**2 - LOG_SQRT_2PI + np.log(step)
    log_terms = log_terms + log_chance(*first, means[0] + loading * factor, deviation)
    log_terms = log_terms + log_chance(*second, means[1] + np.sign(rho) * loading * factor, deviation)
    return logsumexp(log_terms, axis=0)


def brute_force(panel, step, reach=7.5):
    """Each person's log probability, by the trapezoid rule on a square grid of the effects' normal factors."""
    dimensions = panel.loadings.shape[2]
    axis = np.arange(-reach, reach, step)
    nodes = np.array([grid.ravel() for grid in np.meshgrid(*[axis] * dimensions)]) if dimensions else np.zeros((0, 1))
    log_weights = -0.5 * (nodes**2).sum(axis=0) + dimensions * (np.log(step) - LOG_SQRT_2PI)
    logp = []
    for begin, end in zip(panel.starts[:-1], panel.starts[1:], strict=True):
        rows = [row_logp(panel, row, panel.loadings[panel.slot[row]] @ nodes) for row in range(begin, end)]
        logp.append(logsumexp(log_weights + sum(rows)))
    return np.array(logp)
