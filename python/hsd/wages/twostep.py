"""Heckman's two steps: a probit, then least squares with the probit's inverse Mills ratio m as a further regressor.

Let Z g be the probit's index, e = y - X b - lambda m the second step's error, and delta = m (m + Z g), which is minus
the derivative of m by the index. The estimates of g, b, lambda and sigma^2 solve three sets of equations:

    the probit's scores = 0;   sum [X, m]' e = 0;   sum (e^2 + lambda^2 delta - sigma^2) = 0.

Then rho = lambda / sigma. Every covariance is the sandwich of that system. With the moments that normality implies it
is Heckman's (1979) correction, extended to sigma and rho. With the sample's own moments it is robust or clustered.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from hsd._errors import FitWarning, InputError
from hsd._kernel import native
from hsd._messages import Caution
from hsd._types import Floats
from hsd.inference.covariance import Covariance, square_root, warnings_of_one_group
from hsd.inference.estimate import Estimate
from hsd.inference.probit import ProbitFit
from hsd.optimise.links import Correlation, Positive, Real
from hsd.optimise.parameters import Layout, Scalar
from hsd.wages.estimator import ERRORS
from hsd.wages.rows import Regression

#: The share of the Mills ratio's sum of squares that the outcome's regressors must leave unexplained.
_COLLINEAR = 1e-11

# The second step's regressors are X and then m, and their coefficients are b and then lambda.
_X = slice(None, -1)
_MILLS = -1

# The unknowns of the system, and its equations too, are in the order g, b, lambda, sigma^2.
_LAMBDA = -2
_VARIANCE = -1


class _Cumulants(NamedTuple):
    """The third and fourth cumulants of the selection error in each selected row.

    They are the second and third derivatives of the Mills ratio by the probit's index.
    """

    third: Floats
    fourth: Floats


class TwoSteps:
    """Heckman's two-step estimates.

    The second step is done on the outcome's standardised least-squares residual. `working` and `estimate` give the
    outcome back its fit and its scale.
    """

    def __init__(self, regression: Regression, probit: ProbitFit, threads: int) -> None:
        """Do the second step: least squares on the outcome's regressors and the inverse Mills ratio of the `probit`.

        `probit` is the fit of selection on all rows. `regression` is plain least squares of the outcome in the selected
        rows, and its standardised residual stands in for the outcome here. The Mills ratio's coefficient is lambda.
        """
        (self._outcome,) = regression.outcomes
        self._selected = regression.rows
        self._probit = probit
        self._threads = threads
        q, residual = self._selected.blocks
        weights = self._selected.weights

        # In a selected row, the probit's generalised residual is the inverse Mills ratio.
        self._mills = probit.residual[self._selected.positions]
        self._index = probit.index[self._selected.positions]
        # Given selection, the probit's error has the variance 1 - delta.
        self._delta = self._mills * (self._mills + self._index)

        self._regressors = np.vstack([q, self._mills])
        self._gram = self._cross(self._regressors, self._regressors, weights)
        #: Whether the second step has a solution. Without one, lambda is taken as 0, which still serves as a start.
        self.is_identified = _is_mills_ratio_independent(self._gram)
        self._coefficients: Floats = np.zeros(len(self._gram))
        if self.is_identified:
            products = self._cross(self._regressors, residual, weights)[:, 0]
            self._coefficients[:] = np.linalg.solve(self._gram, products)
        self._lambda = self._coefficients[_MILLS]
        self._errors = residual[0] - native.combine(self._regressors, self._coefficients, threads)

        self._variance = np.sum(weights * self._row_variances()) / self._selected.total
        #: The implied correlation of the errors, which can lie outside [-1, 1].
        self.rho = float(self._lambda / np.sqrt(self._variance))

    @property
    def working(self) -> Floats:
        """The two-step estimates in the form that the likelihood takes, as starting values for its maximisation.

        The order is the outcome's coefficients, the probit's coefficients, sigma and rho. The coefficients are those of
        the orthogonalised regressors. The outcome's are also divided by `spread`, the root mean square of the outcome's
        least-squares residual.
        """
        spread = self._outcome.spread
        outcome_coefficients = self._outcome.fit / spread + self._coefficients[_X]
        sigma = spread * np.sqrt(self._variance)
        return np.concatenate([outcome_coefficients, self._probit.working, [sigma, self.rho]])

    def estimate(
        self, layout: Layout, select_q: Floats, covariance: Covariance, options: Mapping[str, Any]
    ) -> Estimate:
        """The estimates with the kind of `covariance` asked for. The parameters are those of `layout`, and then lambda.

        `layout` is that of maximum likelihood, and lambda is the inverse Mills ratio's coefficient. `select_q` has the
        probit's orthogonalised regressors, with shape (columns, all rows). `options` are those of the fit, which the
        estimate records.
        """
        self._require_estimable(covariance)
        if covariance.is_sandwich:
            meat = covariance.meat(self._moments(select_q))
            description = covariance.description
        else:
            meat = self._normal_meat()
            description = "corrected for the first step"
        derivatives = self._derivatives(select_q, is_observed=covariance.is_sandwich)
        inverse = np.linalg.inv(derivatives).astype(np.float64)
        bread = self._for_natural_values(inverse, layout)

        names = (*layout.names, "lambda")
        unsupported = covariance.unsupported(bread, meat, names)
        is_correlation = abs(self.rho) < 1
        warnings = warnings_of_one_group(unsupported)
        if not is_correlation:
            warnings = (_impossible_rho_warning(self.rho), *warnings)

        return Estimate(
            names=names,
            values=np.append(layout.natural(self.working), self._outcome.spread * self._lambda),
            root=bread @ square_root(meat),
            sections={**layout.sections, ERRORS: [*layout.sections[ERRORS], "lambda"]},
            method="Heckman's two steps",
            cov_type=covariance.kind,
            cov_description=description,
            options=options,
            scalars=[
                Scalar(ERRORS, "sigma", Positive()),
                Scalar(ERRORS, "rho", Correlation() if is_correlation else Real()),
                Scalar(ERRORS, "lambda", Real()),
            ],
            warnings=warnings,
            groups=covariance.sandwich_groups,
            unsupported=unsupported,
        )

    def _require_estimable(self, covariance: Covariance) -> None:
        """Refuse a second step without a solution, and a kind of covariance that needs a likelihood."""
        if not self.is_identified:
            raise InputError(
                "The inverse Mills ratio is collinear with the outcome's regressors, so the second step has no "
                "solution. Add to select a variable that is absent from outcome."
            )
        if covariance.kind == "opg":
            raise InputError(
                "Two steps have no likelihood, and so no cov_type='opg'. Use 'oim', 'robust' or 'cluster'."
            )

    def _cross(self, left: Floats, right: Floats, weights: Floats) -> Floats:
        """The weighted sums of products of two sets of columns, each of shape (columns, rows)."""
        return native.cross(left, right, weights, self._threads)

    def _row_variances(self) -> Floats:
        """Each selected row's e^2 + lambda^2 delta, whose expectation is the variance sigma^2 of the outcome's error.

        e is the second step's residual, and lambda the coefficient of the inverse Mills ratio m. With the probit's
        index Z g, delta = m (m + Z g) is the share of its error's variance that selection removes.
        """
        return self._errors**2 + self._lambda**2 * self._delta

    def _cumulants(self) -> _Cumulants:
        """The third and fourth cumulants of the probit's error, given selection, in each selected row.

        With the probit's index Z g, its inverse Mills ratio m, delta = m (m + Z g) and a = 2 m + Z g,

            third = delta a - m,   fourth = 2 delta (1 - delta) - third a.
        """
        delta = self._delta
        a = 2 * self._mills + self._index
        third = delta * a - self._mills
        fourth = 2 * delta * (1 - delta) - third * a
        return _Cumulants(third, fourth)

    def _moments(self, select_q: Floats) -> Floats:
        """Each row's term in each estimating equation of the two steps, with shape (all rows, equations).

        The equations are the probit's scores, the second step's normal equations, and that of the error's variance.
        `select_q` has the probit's orthogonalised regressors, with shape (columns, all rows).
        """
        probit_count, row_count = select_q.shape
        of_coefficients = self._regressors * self._errors
        of_variance = self._row_variances() - self._variance
        second_step = np.vstack([of_coefficients, of_variance])

        moments = np.zeros((row_count, probit_count + len(second_step)))
        moments[:, :probit_count] = (select_q * self._probit.residual).T
        moments[self._selected.positions, probit_count:] = second_step.T
        return moments

    def _derivatives(self, select_q: Floats, is_observed: bool) -> Floats:
        """Minus the derivatives of the two steps' estimating equations, with shape (equations, unknowns).

        Both are in the order: the probit's coefficients g, those of the outcome's regressors X, b, that of the inverse
        Mills ratio m, lambda, and the variance sigma^2. `select_q` has the probit's orthogonalised regressors Z, as
        (columns, all rows). Unless `is_observed`, terms in the second step's error e take their mean of zero.

        The second step depends on g through Z g. With delta = m (m + Z g), minus a row's derivatives by Z g are

            for b:        -lambda delta X,
            for lambda:   -lambda delta m + e delta,
            for sigma^2:  lambda^2 third - 2 lambda e delta,   where `third` is the probit error's third cumulant.
        """
        selected = self._selected
        lambda_ = self._lambda
        delta = self._delta
        errors = self._errors if is_observed else 0.0

        of_coefficients = -lambda_ * delta * self._regressors
        of_variance = lambda_**2 * self._cumulants().third
        by_index = np.vstack([of_coefficients, of_variance])
        by_index[_LAMBDA] += errors * delta
        by_index[_VARIANCE] -= 2 * lambda_ * errors * delta

        probit_count = len(select_q)
        selected_q = select_q.take(selected.positions, axis=1)
        derivatives = block_diag(self._probit.information, self._gram, selected.total)
        derivatives[probit_count:, :probit_count] = self._cross(by_index, selected_q, selected.weights)
        derivatives[_VARIANCE, _LAMBDA] = -2 * lambda_ * np.sum(selected.weights * delta)
        return derivatives

    def _for_natural_values(self, inverse: Floats, layout: Layout) -> Floats:
        """The sandwich's bread for the parameters that users see: a row for each in `layout`, and then for lambda.

        `inverse` is that of minus the estimating equations' derivatives. Its rows are for the probit's and the
        outcome's coefficients of orthogonalised regressors, the Mills ratio's coefficient lambda, and sigma^2. The
        delta method gives

            d sigma = d sigma^2 / (2 sigma),   d rho = (d lambda - rho d sigma) / sigma.
        """
        probit_count = len(self._probit.working)
        of_select = inverse[:probit_count]
        of_outcome = inverse[probit_count:_LAMBDA]
        of_coefficients = solve_triangular(layout.r, np.vstack([of_outcome, of_select]))

        sigma = np.sqrt(self._variance)
        of_lambda = inverse[_LAMBDA]
        of_sigma = inverse[_VARIANCE] / (2 * sigma)
        of_rho = (of_lambda - self.rho * of_sigma) / sigma
        spread = self._outcome.spread  # the second step divided the outcome by this, so restore its units
        return np.vstack([of_coefficients, spread * of_sigma, of_rho, spread * of_lambda])

    def _normal_meat(self) -> Floats:
        """The covariance of the two steps' estimating equations under normal errors, with shape (equations, equations).

        The equations are the probit's scores, which are uncorrelated with the rest, the second step's normal equations,
        and that of sigma^2. In a selected row, the probit's error has the variance 1 - delta and the cumulants `third`
        and `fourth`. With the Mills ratio's coefficient lambda, the second step's error e has

            Var e = v = sigma^2 - lambda^2 delta,   Cov(e, e^2) = lambda^3 third,   Var e^2 = lambda^4 fourth + 2 v^2.
        """
        weights = self._selected.weights
        regressors = self._regressors
        lambda_ = self._lambda
        third, fourth = self._cumulants()
        # With |rho| > 1 the variance v could be negative, so sigma is raised to |lambda|.
        error_variance = max(self._variance, lambda_**2) - lambda_**2 * self._delta
        third_moment = lambda_**3 * third
        variance_of_square = lambda_**4 * fourth + 2 * error_variance**2

        of_coefficients = self._cross(regressors, regressors, weights * error_variance)
        of_variance = np.sum(weights * variance_of_square)
        between = self._cross(regressors, third_moment[None], weights)[:, 0]
        second_step = block_diag(of_coefficients, of_variance)
        second_step[_VARIANCE, :_VARIANCE] = between
        second_step[:_VARIANCE, _VARIANCE] = between
        return block_diag(self._probit.information, second_step)


def _is_mills_ratio_independent(gram: Floats) -> bool:
    """Whether the inverse Mills ratio m is not collinear with the outcome's regressors X. `gram` is [X, m]'[X, m]."""
    coefficients = np.linalg.solve(gram[_X, _X], gram[_MILLS, _X])
    sum_of_squares = gram[_MILLS, _MILLS]
    unexplained = sum_of_squares - gram[_MILLS, _X] @ coefficients
    return bool(unexplained > _COLLINEAR * sum_of_squares)


def _impossible_rho_warning(rho: float) -> Caution:
    """The warning that two steps imply a correlation `rho` of the errors that is not between -1 and 1."""
    return Caution(
        FitWarning,
        f"The two steps imply rho = {rho:.4f}, outside [-1, 1]. Chance does that in small samples, and a "
        f"wrong specification in any. It is shown as it is; variances and simulations use {np.sign(rho):.0f}.",
    )
