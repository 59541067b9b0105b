"""Heckman's two steps: a probit, then least squares with its inverse Mills ratio m as a further regressor.

They solve three sets of equations, with e = y - X b - lambda m and delta = m (m + Z g):

    the probit's scores;   sum [X, m]' e = 0;   sum (e^2 + lambda^2 delta - sigma^2) = 0.

Every covariance is the sandwich of that system. With the moments that normality implies it is Heckman's (1979)
correction, extended to sigma and rho. With the sample's own it is robust or clustered.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from hsd._errors import FitWarning, InputError
from hsd._kernel import native
from hsd._messages import Caution
from hsd._types import Floats
from hsd.inference.covariance import Covariance, lone_warning, square_root
from hsd.inference.estimate import Estimate
from hsd.inference.probit import ProbitFit
from hsd.optimise.links import Correlation, Positive, Real
from hsd.optimise.parameters import Layout, Scalar
from hsd.wages.rows import Outcomes

_COLLINEAR = 1e-11  # the share of the Mills ratio's sum of squares that the regressors must leave


class TwoSteps:
    """The second step, on the standardised residual of the outcome. Its scale returns in `working` and `estimate`."""

    def __init__(self, outcome: Outcomes, probit: ProbitFit, threads: int) -> None:
        self._outcome, self._probit, self._threads = outcome, probit, threads
        rows = outcome.rows
        (q, y), weights = rows.blocks, rows.weights
        self._mills, self._index = probit.residual[rows.positions], probit.index[rows.positions]
        self._delta = self._mills * (self._mills + self._index)
        self._regressors = np.vstack([q, self._mills])
        self._gram = gram = self._cross(self._regressors, self._regressors, weights)
        left = gram[-1, -1] - gram[-1, :-1] @ np.linalg.solve(gram[:-1, :-1], gram[-1, :-1])
        self.is_identified = bool(left > _COLLINEAR * gram[-1, -1])
        self._slopes: Floats = np.zeros(len(gram))
        if self.is_identified:
            self._slopes[:] = np.linalg.solve(gram, self._cross(self._regressors, y, weights)[:, 0])
        self._errors = y[0] - native.combine(self._regressors, self._slopes, threads)
        self._lambda = self._slopes[-1]
        self._variance = np.sum(weights * (self._errors**2 + self._lambda**2 * self._delta)) / rows.total
        self.rho = float(self._lambda / np.sqrt(self._variance))

    @property
    def working(self) -> Floats:
        """The coefficients of both equations, sigma and rho."""
        spread = self._outcome.spreads[0]
        outcome = self._outcome.combinations[0][:-1] / spread + self._slopes[:-1]
        return np.concatenate([outcome, self._probit.working, [spread * np.sqrt(self._variance), self.rho]])

    def estimate(self, layout: Layout, select: Floats, covariance: Covariance, options: Mapping[str, Any]) -> Estimate:
        """`layout` is that of maximum likelihood, and `select` the probit's Q."""
        if not self.is_identified:
            raise InputError(
                "The inverse Mills ratio is collinear with the outcome's regressors, so the second step has no "
                "solution. Add to select a variable that is absent from outcome."
            )
        if covariance.kind == "opg":
            raise InputError(
                "Two steps have no likelihood, and so no cov_type='opg'. Use 'oim', 'robust' or 'cluster'."
            )
        meat = covariance.meat(self._moments(select)) if covariance.is_sandwich else self._normal_meat()
        inverse = np.linalg.inv(self._bread(select, covariance.is_sandwich))
        probit, outcome, (by_lambda, by_variance) = np.split(inverse, [len(select), len(inverse) - 2])
        spread, sigma = self._outcome.spreads[0], np.sqrt(self._variance)
        by_sigma = by_variance / (2 * sigma)
        scalars = [spread * by_sigma, (by_lambda - self.rho * by_sigma) / sigma, spread * by_lambda]
        bread = np.vstack([solve_triangular(layout.r, np.vstack([outcome, probit])), *scalars])
        unsupported = covariance.unsupported(bread, meat, (*layout.names, "lambda"))
        inside, section = abs(self.rho) < 1, layout.scalars[0].section
        outside = Caution(
            FitWarning,
            f"The two steps imply rho = {self.rho:.4f}, outside [-1, 1]. Chance does that in small samples, and a "
            f"wrong specification in any. It is shown as it is; variances and simulations use {np.sign(self.rho):.0f}.",
        )
        return Estimate(
            names=(*layout.names, "lambda"),
            values=np.append(layout.natural(self.working), spread * self._lambda),
            root=bread @ square_root(meat),
            sections={**layout.sections, section: [*layout.sections[section], "lambda"]},
            method="Heckman's two steps",
            cov_type=covariance.kind,
            cov_description=covariance.description if covariance.is_sandwich else "corrected for the first step",
            options=options,
            scalars=[
                Scalar(section, "sigma", Positive()),
                Scalar(section, "rho", Correlation() if inside else Real()),
                Scalar(section, "lambda", Real()),
            ],
            warnings=(*[outside] * (not inside), *lone_warning(unsupported)),
            groups=covariance.behind,
            unsupported=unsupported,
        )

    def _cross(self, left: Floats, right: Floats, weights: Floats) -> Floats:
        return native.cross(left, right, weights, self._threads)

    def _cumulants(self) -> tuple[Floats, Floats]:
        """The third and fourth cumulants of the selection error in selected rows: m's second and third derivatives."""
        m, delta, rise = self._mills, self._delta, 2 * self._mills + self._index
        third = delta * rise - m
        return third, 2 * delta * (1 - delta) - third * rise

    def _moments(self, select: Floats) -> Floats:
        """Each unit's part in the equations: the probit's, those of b and lambda, and that of sigma^2."""
        moments = np.zeros((select.shape[1], len(select) + len(self._gram) + 1))
        moments[:, : len(select)] = (select * self._probit.residual).T
        excess = self._errors**2 + self._lambda**2 * self._delta - self._variance
        moments[self._outcome.rows.positions, len(select) :] = np.vstack([self._regressors * self._errors, excess]).T
        return moments

    def _bread(self, select: Floats, observed: bool) -> Floats:
        """Minus the derivatives of the equations. Unless `observed`, terms in e take their mean of zero."""
        rows, k, slope, delta = self._outcome.rows, len(select), self._lambda, self._delta
        errors = self._errors if observed else 0.0
        by_index = np.vstack([-slope * delta * self._regressors, slope**2 * self._cumulants()[0]])
        by_index[-2] += errors * delta
        by_index[-1] -= 2 * slope * errors * delta
        bread = block_diag(self._probit.information, self._gram, rows.total)
        bread[k:, :k] = self._cross(by_index, select.take(rows.positions, axis=1), rows.weights)
        bread[-1, -2] = -2 * slope * np.sum(rows.weights * delta)
        return bread

    def _normal_meat(self) -> Floats:
        weights, slope, (third, fourth) = self._outcome.rows.weights, self._lambda, self._cumulants()
        # With |rho| > 1 the variance sigma^2 - lambda^2 delta could be negative, so sigma is raised to |lambda|.
        variance = max(self._variance, slope**2) - slope**2 * self._delta
        own = block_diag(
            self._cross(self._regressors, self._regressors, weights * variance),
            np.sum(weights * (slope**4 * fourth + 2 * variance**2)),
        )
        own[-1, :-1] = own[:-1, -1] = self._cross(self._regressors, slope**3 * third[None], weights)[:, 0]
        return block_diag(self._probit.information, own)
