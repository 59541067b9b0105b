"""The Tobit model: a linear regression whose outcome is censored on either side or both."""

import math
import numbers
from typing import Any

import numpy as np

from hsd._checks import counted
from hsd._errors import InputError, silenced, warn
from hsd._types import Bools, Floats
from hsd.design.equation import build_equation
from hsd.design.precision import SINGLE
from hsd.design.sieve import describe, row_locator
from hsd.optimise.links import Positive
from hsd.optimise.parameters import Block, Layout, Scalar
from hsd.optimise.search import MAX_ITERATIONS, Search
from hsd.wages.estimator import CensoredEstimator
from hsd.wages.jet import Jet
from hsd.wages.likelihood import CensoredLikelihood, Density, Probability, Term
from hsd.wages.rows import Indices, Outcomes, Rows, require_bounded


class TobitEstimator(CensoredEstimator):
    def __init__(self, data: Any, formula: str, left: float | None, right: float | None, **weighting: Any) -> None:
        super().__init__(data, formula=formula, left=left, right=right, **weighting)
        self.limits = low, high = _limit("left", left, -math.inf), _limit("right", right, math.inf)
        if not low < high:
            raise InputError(f"left must lie below right, but they are {left} and {right}.")
        parsed = self._formula("formula")
        self.outcome = name = parsed.outcome.name
        given = parsed.outcome_numbers(self.data)
        is_rounded = any(map(self.data.is_rounded, parsed.outcome.variables))
        for limit in filter(math.isfinite, self.limits):
            given = np.where(_is_at(given, limit, is_rounded, parsed.outcome.column is None), limit, given)
        outcome = np.clip(given, low, high)
        kept = self._keep(name, outcome, self._sieve.kept, parsed)
        given, outcome, weights = given[kept], outcome[kept], self.units.weights
        inside = (low < outcome) & (outcome < high)
        self._review_censoring(given, outcome, int(np.count_nonzero(inside)))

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

    def _review_censoring(self, given: Floats, outcome: Floats, inside: int) -> None:
        name, (low, high) = self.outcome, self.limits
        if not inside:
            raise InputError(f"{name} is censored in every usable row, with left={low:g} and right={high:g}.")
        if (beyond := given != outcome).any():
            where = describe(given, beyond, row_locator(self.units.table))
            warn(f"{name} has values beyond the limits, which count as censored at them: {where}.")
        if inside == len(outcome) and (math.isfinite(low) or math.isfinite(high)):
            warn(
                f"None of the {counted(inside, 'row')} is censored, so this is least squares: {name} runs from "
                f"{outcome.min():.10g} to {outcome.max():.10g}. Check left= and right=."
            )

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

    def starts(self, search: Search, threads: int) -> list[Floats]:
        return [np.append(self._combination[:-1] / self._spread, self._spread)]


def _is_at(outcome: Floats, limit: float, is_rounded: bool, is_code: bool) -> Bools:
    """The rows that only rounding parts from a limit. A column may have been single before it was made double."""
    size = abs(limit)
    if is_code and limit:  # a logarithm turns a relative error into an absolute one
        size += min(1.0, float(np.abs(outcome[np.isfinite(outcome)]).max(initial=0)))
    with np.errstate(over="ignore"):
        single = float(np.float32(limit))
    near = np.abs(outcome - limit) <= (SINGLE if is_rounded else 4 * np.finfo(float).eps) * size
    return near | ((outcome == single) & (not single.is_integer()))


def _limit(name: str, value: Any, absent: float) -> float:
    if value is None:
        return absent
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise InputError(f"{name} must be a number, or None for no limit, not {value!r}.")
    return float(value)
