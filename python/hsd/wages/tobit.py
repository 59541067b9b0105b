"""The Tobit model: a linear regression whose outcome is censored on either side or both."""

from dataclasses import replace
from typing import Any

import numpy as np

from hsd._errors import InputError
from hsd._messages import silenced
from hsd._types import Floats
from hsd.design.equation import build_equation
from hsd.design.limits import Limits, censoring_warnings, clipped
from hsd.design.sieve import row_locator
from hsd.inference.estimate import Estimate
from hsd.optimise.links import Positive
from hsd.optimise.parameters import Block, Layout, Scalar
from hsd.optimise.search import MAX_ITERATIONS, Optimum, Search
from hsd.wages.estimator import CensoredEstimator
from hsd.wages.jet import Jet
from hsd.wages.likelihood import CensoredLikelihood, Density, Probability, Term
from hsd.wages.rows import Indices, Outcomes, Rows, require_bounded
from hsd.wages.two_valued import TwoValues


class TobitEstimator(CensoredEstimator):
    def __init__(self, data: Any, formula: str, left: Any, right: Any, **weighting: Any) -> None:
        super().__init__(data, formula=formula, left=left, right=right, **weighting)
        self.limits, parsed = Limits.of(left, right), self._formula("formula")
        self.outcome = name = parsed.outcome.name
        given = self.limits.given(parsed.outcome, self.data)
        outcome = clipped(given, self.limits.values(self.data))
        kept = self._keep(name, outcome, self._sieve.kept, parsed)
        given, outcome, weights = given[kept], outcome[kept], self.units.weights
        low, high = ends = self.limits.checked(self.units.table)
        self._two_values = TwoValues.of(name, outcome, weights)
        if not (inside := (low < outcome) & (outcome < high)).any():
            message = f"{name} is censored in every usable row, with left={left!r} and right={right!r}."
            if self._two_values is not None:
                message += " For an outcome with two values, fit a probit."
            raise InputError(message)
        self._cautions = censoring_warnings(name, given, ends, row_locator(self.units.table), "least squares")
        for caution in self._cautions:
            caution.give()

        equation = build_equation(parsed, self.units.table)
        self.designs = {"latent": equation.design}
        fitted = Outcomes.of(Rows((equation.q,), weights, np.arange(len(weights))), {name: outcome})
        self._combination, self._spread = fitted.combinations[0], fitted.spreads[0]
        self._inside, self.below, self.above = (
            Rows.among(fitted.rows.blocks, weights, chosen) for chosen in (inside, outcome == low, outcome == high)
        )
        require_bounded(self._inside, [(self.below, -1), (self.above, 1)], equation.names, equation.r, name)
        # Residuals of the uncensored rows that can all be zero let sigma fall without end. It stops at `least`.
        sigma = Scalar("Error", "sigma", Positive(least=1e-9 * self._spread))
        self.layout = Layout([Block("Coefficients", equation.names, equation.r / self._spread)], [sigma])

    def likelihood(self, threads: int) -> CensoredLikelihood:
        count = self.layout.n_coefficients
        make = Indices(count + 1, count)
        # The outcome of a censored row is its limit, so one index serves all three kinds of row.
        error = make.given(self._combination) - make.linear(self._spread * np.eye(count))

        def terms(sigma: Jet) -> list[Term]:
            precision = sigma**-1
            return [
                Density(self._inside, [(precision, error)], precision),
                Probability(self.below, [(precision, error)]),
                Probability(self.above, [(-precision, error)]),
            ]

        return CensoredLikelihood(self.layout, self.units.weights, terms, threads)

    def null_llf(self) -> float:
        outcome = self.designs["latent"].formula.outcome
        code = f"`{outcome.name}`" if outcome.column == outcome.name else outcome.name
        with silenced():  # the model has said all there is to say of these rows
            null = self.rebuilt(self.units.table, formula=f"{code} ~ 1")
            found = null.refit({"fixed": {}, "maxiter": MAX_ITERATIONS})
        return found.llf if found.converged else np.nan

    def review(self, estimate: Estimate, optimum: Optimum, threads: int) -> Estimate:
        warnings = estimate.warnings
        if self._two_values is not None:
            warnings = (*warnings, self._two_values.in_tobit())
        if dummies := self._level_dummies("latent", self._inside.weights):
            warnings = (*warnings, *dummies.in_tobit())
        return replace(estimate, notes=(*estimate.notes, *self._cautions), warnings=warnings)

    def starts(self, search: Search, threads: int) -> list[Floats]:
        return [np.append(self._combination[:-1] / self._spread, self._spread)]
