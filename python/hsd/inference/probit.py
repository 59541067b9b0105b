"""The pooled probit, for first stages and starting values. It refuses regressors that predict the outcome perfectly."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hsd._kernel import native
from hsd._types import Floats
from hsd.design.binary import require_variation
from hsd.inference.pooled import Residuals, climb_from
from hsd.inference.separation import require_overlap
from hsd.optimise.coordinates import Coordinates
from hsd.optimise.likelihood import Evaluation, Likelihood
from hsd.optimise.parameters import Block, Layout

#: The climb stops when g'H^-1 g, over the mean weight, is below this.
_TOLERANCE = 1e-10


@dataclass(frozen=True)
class ProbitFit:
    """A probit on the orthogonalised regressors Q of X = Q R. It is a `PooledFit`, whose rows have no limits."""

    #: The coefficients of Q.
    working: Floats
    #: Each row's regressors times the coefficients.
    index: Floats
    #: Each row's E[error | outcome], which is the derivative of its log-likelihood by its index.
    residual: Floats
    #: Minus the Hessian of the weighted log-likelihood by `working`.
    information: Floats
    #: Whether `working` is the maximum.
    converged: bool = False

    def scores(self, q: Floats, values: Floats, limits: Floats | None) -> Floats:
        """The derivatives of these rows' log-likelihoods by the coefficients of Q, at the fit: columns by rows."""
        return q * self.residuals(q, values, limits).values

    def residuals(self, q: Floats, values: Floats, limits: Floats | None) -> Residuals:
        """E[error | outcome] at the fit, for rows with regressors `q` and 0/1 `values`, and its derivatives."""
        index = self.working @ q
        sign = 2 * values - 1
        unweighted = np.ones(len(index))
        _, residual, by_index = native.probit_rows(index, sign, unweighted, 1)
        return Residuals(residual, q * by_index)


class _ProbitLikelihood(Likelihood):
    """The sum of weight * log Phi(sign * index) over the rows, where the sign is +1 for an outcome of 1, or else -1."""

    def __init__(self, layout: Layout, q: Floats, outcome: Floats, weights: Floats, threads: int) -> None:
        self.layout = layout
        self.weights = weights
        self._q = q
        self._sign = 2 * outcome - 1
        self._threads = threads

    def evaluate(self, working: Floats) -> Evaluation:
        """The probit's log-likelihood, gradient and Hessian. The rows' indices and residuals are kept for `fit_at`."""
        q = self._q
        threads = self._threads
        index = native.combine(q, working, threads)
        value, residual, weighted_curvature = native.probit_rows(index, self._sign, self.weights, threads)
        gradient = native.cross(q, residual[None], self.weights, threads)[:, 0]
        hessian = native.cross(q, q, weighted_curvature, threads)
        self._latest = ProbitFit(working, index, residual, -hessian)
        return Evaluation(value, gradient, hessian)

    def scores(self, working: Floats) -> Floats:
        """Each row's regressors times its generalised residual: rows by columns."""
        self.evaluate(working)
        return (self._q * self._latest.residual).T

    def fit_at(self, working: Floats) -> ProbitFit:
        """The probit at the end of a climb. That is usually the point evaluated last, which is not computed again."""
        if not np.array_equal(self._latest.working, working):
            self.evaluate(working)
        return self._latest


def fit_probit(
    block: Block,
    q: Floats,
    outcome: Floats,
    weights: Floats,
    name: str,
    threads: int,
    fixed: Mapping[str, float] | None = None,
    start: Floats | None = None,
) -> ProbitFit:
    """Fit the probit of the 0/1 `outcome`, called `name`, on X = Q R. Perfect prediction raises `Separation`.

    `q` is columns by rows, and `block` has the columns' names and R. Those of the `fixed` parameters that are in the
    block are held at their natural values. `start` has coefficients of Q, and is 0 by default.
    """
    require_variation(outcome, name)
    likelihood = _ProbitLikelihood(Layout([block]), q, outcome, weights, threads)
    fixed = fixed or {}
    held = {column: fixed[column] for column in block.names if column in fixed}
    coordinates = Coordinates(likelihood.layout, held)
    if start is None:
        start = np.zeros(len(q))
    summit = climb_from(start, likelihood, coordinates, _TOLERANCE)
    fit = replace(likelihood.fit_at(summit.working), converged=summit.converged)

    if summit.is_flat(weights):
        # Only the columns whose coefficients are free can separate the outcomes.
        free_names = list(itertools.compress(block.names, coordinates.is_free))
        free_r = coordinates.basis.T @ block.r[:, coordinates.is_free]
        free_q = coordinates.basis.T @ q
        require_overlap(Block("", free_names, free_r), free_q, fit.index, outcome, name)
    return fit
