"""The Tobit model: a linear regression whose outcome is censored on either side or both."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.equation import equation_of, learn_design
from hsd.design.formula import Formula
from hsd.design.limits import Limits, clipped
from hsd.design.review import Role, Use, review_limits
from hsd.design.room import require_room_for_copies
from hsd.design.sieve import row_locator
from hsd.inference.estimate import Estimate
from hsd.inference.null import normal_llf
from hsd.optimise.links import Positive
from hsd.optimise.parameters import Block, Layout, Scalar
from hsd.optimise.search import Optimum, Search
from hsd.wages.bounded import require_bounded
from hsd.wages.estimator import CensoredEstimator
from hsd.wages.indices import Indices
from hsd.wages.jet import Jet
from hsd.wages.likelihood import CensoredLikelihood, Density, Probability, Scaled, Term
from hsd.wages.rows import Regression, Rows
from hsd.wages.two_valued import TwoValues

_COEFFICIENTS = "Coefficients"
#: If the residuals of the uncensored rows can all be zero, sigma falls without end. It stops at this share of the
#: spread of the least-squares residual.
_LEAST_SIGMA = 1e-9


class TobitEstimator(CensoredEstimator):
    """A Tobit model on its data. The arguments are those of `Tobit`."""

    sections: ClassVar[Mapping[str, str]] = {"latent": _COEFFICIENTS}

    #: The rows that are censored at the left limit, and those that are censored at the right limit.
    below: Rows
    above: Rows

    def __init__(self, data: Any, formula: str, left: Any, right: Any, **weighting: Any) -> None:
        """Set up the sample and regressors of a Tobit `formula`, and review them.

        `left` and `right` are the censoring limits: numbers, names of columns, or None for no limit. `weighting` has
        `freq_weights` and `sampling_weights`, each the name of a column or None.
        """
        super().__init__(data, formula=formula, left=left, right=right, **weighting)
        self.limits = Limits.of(left, right)
        parsed = self._formula("formula")
        self.outcome = parsed.outcome.name

        given = self.limits.given(parsed.outcome, self.data)
        values = clipped(given, self.limits.values(self.data))
        self._drop_without_outcome(self.outcome, values, self._sieve.kept)
        parsed.sift(self.data, self._sieve)
        is_kept = self._settle_sample()
        #: The outcome in the sample. A censored row has its limit.
        self._values = values[is_kept]

        ends = self.limits.checked(self.units.table)
        self._two_values = TwoValues.of(self.outcome, self._values, self.units.weights)
        self._require_uncensored_rows(self._values, ends)
        outcome_use = Use([parsed.outcome], is_kept, Role.OUTCOME, real_values=self.limits.numbers)
        self._review_variables(outcome_use, Use(parsed.factors, is_kept))
        self.findings += review_limits(self.outcome, given[is_kept], ends, row_locator(self.units.table))

        self._set_up_equation(parsed, self._values, ends)

    def _require_uncensored_rows(self, values: Floats, ends: Floats) -> None:
        """Refuse an outcome whose `values` are censored in every row. `ends` has the limits, with shape (2, rows)."""
        left, right = ends
        is_uncensored = (left < values) & (values < right)
        if is_uncensored.any():
            return
        message = self.limits.all_censored(self.outcome)
        if self._two_values is not None:
            message += " For an outcome with two values, fit a probit."
        raise InputError(message)

    def _set_up_equation(self, formula: Formula, values: Floats, ends: Floats) -> None:
        """Make the regressors, split the rows into uncensored and censored on either side, and lay out the parameters.

        `values` is the outcome in the sample, clipped to its left and right limits. `ends` has those, as (2, rows).
        """
        weights = self.units.weights
        left, right = ends
        is_uncensored = (left < values) & (values < right)
        design = learn_design(formula, self.units.table)
        _require_room(len(design.names), is_uncensored)

        equation = equation_of(design, self.units.table)
        self.designs = {"latent": equation.design}
        all_rows = Rows((equation.q,), weights, np.arange(len(weights)))
        regression = Regression.of(all_rows, {self.outcome: values})
        (self._least_squares,) = regression.outcomes

        blocks = regression.rows.blocks
        self._uncensored = Rows.among(blocks, weights, is_uncensored)
        self.below = Rows.among(blocks, weights, values == left)
        self.above = Rows.among(blocks, weights, values == right)
        require_bounded(self._uncensored, equation.names, equation.r, self.outcome, below=self.below, above=self.above)

        spread = self._least_squares.spread
        coefficients = Block(_COEFFICIENTS, equation.names, equation.r / spread)
        sigma = Scalar("Error", "sigma", Positive(least=_LEAST_SIGMA * spread))
        self.layout = Layout([coefficients], [sigma])

    def likelihood(self, threads: int) -> CensoredLikelihood:
        """The Tobit likelihood.

        With t = (y - X b) / sigma, an uncensored row has phi(t) / sigma, a row at the left limit Phi(t), and a row at
        the right limit Phi(-t). The outcome y of a censored row is its limit, so one index serves all three.
        """
        indices = Indices(self._uncensored.width, self.layout)
        outcome = indices.observed(self._least_squares.combination)
        loadings = self._least_squares.spread * np.eye(self.layout.n_coefficients)
        error = outcome - indices.linear(_COEFFICIENTS, loadings)

        def terms(sigma: Jet) -> list[Term]:
            """The terms of the uncensored rows, of those at the left limit, and of those at the right."""
            precision = sigma**-1
            return [
                Density(self._uncensored, [Scaled(precision, error)], jacobian=precision),
                Probability(self.below, [Scaled(precision, error)]),
                Probability(self.above, [Scaled(-precision, error)]),
            ]

        return CensoredLikelihood(self.layout, self.units.weights, terms, threads)

    def null_llf(self) -> float:
        """The highest log-likelihood of the same rows and limits, with only a constant and sigma.

        If that model has no maximum, it is NaN and the user is warned.
        """
        left, right = self.limits.values(self.units.table)
        return normal_llf(self._values, self.units.weights, left, right)

    def starts(self, search: Search, threads: int) -> list[Floats]:
        """The one starting point: least squares on all rows, as coefficients of orthogonalised regressors, then sigma.

        The likelihood takes those coefficients in units of `spread`, the residual's root mean square.
        """
        spread = self._least_squares.spread
        return [np.append(self._least_squares.fit / spread, spread)]

    def review(self, estimate: Estimate, optimum: Optimum, threads: int) -> Estimate:
        """The estimate with the findings on its sample, and with warnings where a Tobit would mislead.

        It does if the outcome has only two values, or if there are so many dummies that sigma is biased downwards.
        """
        warnings = list(estimate.warnings)
        if self._two_values is not None:
            warnings.append(self._two_values.in_tobit())
        dummies = self._level_dummies("latent", self._uncensored.weights)
        if dummies is not None:
            warnings += dummies.in_tobit()
        notes = (*estimate.notes, *self.findings)
        return replace(estimate, notes=notes, warnings=tuple(warnings))


def _require_room(column_count: int, is_uncensored: Bools) -> None:
    """Refuse so many regressors if memory cannot hold the copies that a Tobit makes. `is_uncensored` is by row.

    The matrix is held beside a weighted copy of its uncensored rows. If some rows are censored, it is also held a
    second time, split into those and the others.
    """
    row_count = len(is_uncensored)
    rows_held = row_count + int(is_uncensored.sum())
    if not is_uncensored.all():
        rows_held += row_count
    require_room_for_copies(column_count, row_count, column_count * rows_held)
