"""The pooled probit, for first stages and starting values. It refuses regressors that predict the outcome perfectly."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hsd._kernel import native
from hsd._types import Floats, Ints
from hsd.design.binary import require_variation
from hsd.inference.pooled import Residuals, climb_from, start_from_part
from hsd.inference.separation import require_free_overlap
from hsd.optimise.coordinates import Coordinates
from hsd.optimise.likelihood import Evaluation, Likelihood
from hsd.optimise.parameters import Block, Layout

#: The climb stops when g'H^-1 g, over the mean weight, is below this.
_TOLERANCE = 1e-10
#: A sample of over ten times so many rows starts from the fit of about so many, which saves half of its Newton steps.
_STARTING_ROWS = 5000
#: That fit stops at this g'H^-1 g, by which a regressor that predicts its rows perfectly has shown itself.
_STARTING_TOLERANCE = 1e-8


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
        """The derivatives of some rows' log-likelihoods by the coefficients, at the fit: coefficients by rows.

        `q` has the rows' orthogonalised regressors, columns by rows, and `values` their 0/1 outcomes. `limits`, of
        censoring, serve only a Tobit and are ignored.
        """
        return q * self.residuals(q, values, limits).values

    def residuals(self, q: Floats, values: Floats, limits: Floats | None) -> Residuals:
        """E[error | outcome] for some rows at the fit, with its derivatives by the coefficients.

        `q` has the rows' orthogonalised regressors, columns by rows, and `values` their 0/1 outcomes. `limits`, of
        censoring, serve only a Tobit and are ignored.
        """
        index = self.working @ q
        sign = 2 * values - 1
        unweighted = np.ones(len(index))
        _, residual, by_index = native.probit_rows(index, sign, unweighted, 1)
        return Residuals(residual, q * by_index)


class _ProbitLikelihood(Likelihood):
    """The sum of weight * log Phi(sign * index) over the rows, where the sign is +1 for an outcome of 1, or else -1."""

    def __init__(self, layout: Layout, q: Floats, outcome: Floats, weights: Floats, threads: int) -> None:
        """The likelihood of a 0/1 `outcome` on the orthogonalised regressors `q`, which are columns by rows.

        `layout` names the coefficients, `weights` has one for each row, and the C++ loops use so many `threads`.
        """
        self.layout = layout
        self.weights = weights
        self._q = q
        self._sign = 2 * outcome - 1
        self._threads = threads

    def evaluate(self, working: Floats) -> Evaluation:
        """The log-likelihood, gradient and Hessian at `working`, the coefficients of the orthogonalised regressors.

        The rows' indices and residuals are kept, so that `fit_at` need not compute them again.
        """
        q = self._q
        threads = self._threads
        index = native.combine(q, working, threads)  # working @ q
        value, residual, weighted_curvature = native.probit_rows(index, self._sign, self.weights, threads)
        # cross(a, b, w, threads) is a diag(w) b'.
        gradient = native.cross(q, residual[None], self.weights, threads)[:, 0]
        hessian = native.cross(q, q, weighted_curvature, threads)
        self._latest = ProbitFit(working, index, residual, -hessian)
        return Evaluation(value, gradient, hessian)

    def scores(self, working: Floats) -> Floats:
        """Each row's gradient, its regressors times E[error | outcome]: rows by coefficients.

        `working` holds the coefficients of the orthogonalised regressors.
        """
        self.evaluate(working)
        return (self._q * self._latest.residual).T

    def fit_at(self, working: Floats) -> ProbitFit:
        """The probit's indices, residuals and information at `working`, the orthogonalised regressors' coefficients.

        The last evaluation is reused if it was at that point.
        """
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
    data_rows: Ints | None = None,
) -> ProbitFit:
    """Fit the probit of the 0/1 `outcome`, called `name`, on X = Q R. Perfect prediction raises `Separation`.

    `q` has the orthogonalised regressors Q, columns by rows, and `block` has the names of X's columns and R. `fixed`
    holds coefficients of X at given values, by name, and other names in it are ignored. `start` has coefficients of Q,
    and by default comes from some of the rows. If a row of the user's data enters more than once, `data_rows` has its
    number for each entry, so that an error counts it once.
    """
    require_variation(outcome, name)
    likelihood = _ProbitLikelihood(Layout([block]), q, outcome, weights, threads)
    fixed = fixed or {}
    held = {column: fixed[column] for column in block.names if column in fixed}
    coordinates = Coordinates(likelihood.layout, held)
    if start is None:
        start = _start_from_some_rows(likelihood.layout, coordinates, q, outcome, weights)
    summit = climb_from(start, likelihood, coordinates, _TOLERANCE)
    fit = replace(likelihood.fit_at(summit.working), converged=summit.converged)

    if summit.is_flat(weights):
        # Weights have no bearing on separation, but the climb stops before it is sure of the rows that weigh little.
        index = fit.index
        equal_weights = (weights > 0).astype(np.float64)
        if not np.array_equal(weights, equal_weights):
            unweighted = _ProbitLikelihood(likelihood.layout, q, outcome, equal_weights, threads)
            index = climb_from(start, unweighted, coordinates, _TOLERANCE).working @ q
        require_free_overlap(block, coordinates, q, index, outcome, name, data_rows)
    return fit


def _start_from_some_rows(
    layout: Layout, coordinates: Coordinates, q: Floats, outcome: Floats, weights: Floats
) -> Floats:
    """Coefficients of the orthogonalised regressors `q` from which to fit a probit: a subsample's estimates, or zeros.

    They are zeros for a small sample, and if the subsample has no clear maximum, as with a dummy for a rare group.
    """
    zeros = np.zeros(len(q))
    if len(outcome) < 10 * _STARTING_ROWS:
        return zeros
    rows = np.random.default_rng(0).choice(len(outcome), _STARTING_ROWS, replace=False)
    if not weights[rows].any():
        return zeros
    likelihood = _ProbitLikelihood(layout, q.take(rows, axis=1), outcome[rows], weights[rows], threads=1)
    return start_from_part(likelihood, coordinates, _STARTING_TOLERANCE)
