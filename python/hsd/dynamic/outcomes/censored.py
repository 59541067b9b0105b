"""The outcome of a Tobit."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hsd._errors import InputError
from hsd._messages import Caution, quoting_error
from hsd._types import Bools, Floats
from hsd.design.equation import Equation
from hsd.design.formula import Expression
from hsd.design.limits import Limits, censoring_warnings, clipped
from hsd.design.sieve import Locator, describe
from hsd.design.table import Table
from hsd.dynamic.outcomes.outcome import ERROR_SECTION, BoundedRows, Mixture, Outcome
from hsd.dynamic.sequences import Sequences
from hsd.inference.censored_means import BetweenLimits, mixture_mean_between, unconditional_mean
from hsd.inference.interval_likelihood import Bounds, IntervalFit, fit_intervals
from hsd.inference.pooled import PooledFit
from hsd.inference.probit import fit_probit
from hsd.optimise.links import Positive
from hsd.optimise.parameters import Block, Scalar

#: The targets of a prediction.
MEANS = ("unconditional", "conditional", "probability", "latent")

#: The range in which sigma is searched, and the least value from which a pooled fit starts, in spreads of the outcome.
_LEAST_SIGMA = 1e-6
_LARGEST_SIGMA = 1e4
_LEAST_STARTING_SIGMA = 1e-3


@dataclass(frozen=True)
class Censored(Outcome):
    """An outcome that is the latent index itself between two limits, and the nearer limit beyond them."""

    #: The limits as the user gave them: numbers, or the names of columns.
    given_limits: Limits
    #: The standard deviation and the mean of the values that the model uses.
    spread: float = 1.0
    centre: float = 0.0
    #: Whether initial rows have an equation, and so a sigma, of their own.
    has_initial: bool = False
    learns = True

    @classmethod
    def of(cls, expression: Expression, table: Table, **options: Any) -> Self:
        """The outcome that is censored at the options `left` and `right`, with the scale that it has in these rows."""
        limits = Limits.of(options["left"], options["right"])
        return cls(expression, limits).learnt_from(table)

    def learnt_from(self, table: Table) -> Self:
        """The outcome with the mean and the standard deviation of its finite values in these rows."""
        values = self._clipped_values(table)
        values = values[np.isfinite(values)]
        if not len(values):
            return self
        spread = float(values.std()) or 1.0
        centre = float(values.mean())
        return replace(self, spread=spread, centre=centre)

    @property
    def variables(self) -> list[str]:
        """The names of the columns that hold limits."""
        return self.given_limits.variables

    @property
    def unit(self) -> float:
        """The standard deviation of the outcome, which is a large change in the index."""
        return self.spread

    @property
    def scalars(self) -> Sequence[Scalar]:
        """The standard deviation of main rows' errors, and that of initial rows' if those have an equation."""
        names = ["sigma", "initial.sigma"] if self.has_initial else ["sigma"]
        link = Positive(_LEAST_SIGMA * self.spread, _LARGEST_SIGMA * self.spread)
        return [Scalar(ERROR_SECTION, name, link) for name in names]

    # Reading the outcome

    def limits(self, table: Table) -> Floats:
        """Each row's left and right limit, as rows by 2. A limit that is missing or out of order raises an error."""
        return self.given_limits.checked(table).T

    def stand_in(self, value: float, table: Table) -> Floats:
        """A typical outcome for each row, on which to try formulas: the sample's mean, within the row's limits."""
        typical = np.full(len(table), self.centre)
        return clipped(typical, self.given_limits.values(table))

    def read(self, table: Table, where: Locator) -> Floats:
        """Each row's outcome, cut off at its limits. One that is still infinite raises an error."""
        values = self._clipped_values(table)
        is_infinite = np.isinf(values)
        if is_infinite.any():
            raise quoting_error(
                f"{self.name} is not finite: ",
                describe(values, is_infinite, where),
                ". Give it a limit, or make it missing.",
            )
        return values

    def _clipped_values(self, table: Table) -> Floats:
        """Each row's outcome, with a value beyond a limit moved to that limit."""
        values = self.given_limits.given(self.expression, table)
        return clipped(values, self.given_limits.values(table))

    def value_of(self, given: Any) -> float | None:
        """A user's value as a float, if it is finite and within those limits that all rows share. Otherwise None."""
        if not isinstance(given, numbers.Real) or not math.isfinite(given):
            return None
        value = float(given)
        left = self.given_limits.left
        right = self.given_limits.right
        if not isinstance(left, str) and value < left:
            return None
        if not isinstance(right, str) and value > right:
            return None
        return value

    def refusal(self, function: str) -> str | None:
        """Why a censored outcome has no spell. It has every other history function."""
        if function == "spell":
            return f"a censored outcome has no spell. Use I(lag({self.name}) > 0) or lags"
        return None

    def is_above(self, values: Floats, limits: Floats | None) -> Bools:
        """Whether each value is above its left limit, and so gives the latent index a lower bound."""
        assert limits is not None
        left, _ = limits.T
        return values > left

    # The outcome's equations

    def adapted(self, equation: Equation, values: Floats, prefix: str) -> Equation:
        """The same X = Q R, scaled so that a change of 1 in a working value moves the index by the outcome's spread."""
        q = equation.q * self.spread
        r = equation.r / self.spread
        return replace(equation, q=q, r=r)

    def learnt(self, equations: Sequence[Equation], values: Sequence[Floats]) -> Self:
        """The outcome with a sigma for initial rows too, if the main equation is not the only one."""
        return replace(self, has_initial=len(equations) > 1)

    def review(self, table: Table, is_main: Bools, where: Locator) -> list[Caution]:
        """Warnings of values beyond the limits, or of none at them. Main and initial rows each need one inside."""
        values = self.given_limits.given(self.expression, table)
        limits = self.given_limits.checked(table, where)
        left, right = limits
        is_uncensored = (left < values) & (values < right)
        self._require_some_uncensored(is_uncensored[is_main], "main")
        self._require_some_uncensored(is_uncensored[~is_main], "initial")
        return censoring_warnings(self.name, values, limits, where, "a linear model")

    def _require_some_uncensored(self, is_uncensored: Bools, role: str) -> None:
        """Refuse if there are rows of this `role`, "main" or "initial", and all of them are censored."""
        if len(is_uncensored) and not is_uncensored.any():
            raise InputError(
                f"{self.name} is censored in every {role} row, so its error has no scale. Check its limits."
            )

    def first_stage(self, equation: Equation, values: Floats, table: Table, weights: Floats) -> PooledFit:
        """Fit the Tobit of people's first outcomes, of which some must be uncensored."""
        left, right = self.limits(table).T
        self._require_some_uncensored((left < values) & (values < right), "initial")
        return super().first_stage(equation, values, table, weights)

    def pooled(
        self,
        block: Block,
        q: Floats,
        values: Floats,
        limits: Floats | None,
        weights: Floats,
        *,
        threads: int = 1,
        fixed: Mapping[str, float] | None = None,
    ) -> IntervalFit:
        """Fit a pooled Tobit on X = Q R from least squares. `fixed` bears only on the check for separation."""
        coefficients = np.linalg.lstsq(q.T, values)[0]
        residuals = values - coefficients @ q
        least_sigma = _LEAST_STARTING_SIGMA * self.spread
        sigma = max(float(residuals.std()), least_sigma)
        precision = self.spread / sigma
        start = np.append(coefficients, 1) * precision
        fit = fit_intervals(self._bounds, q, values, limits, weights, start)
        if fit.is_flat:
            bounds = self._bounds(q, values, limits)
            self._require_overlap(block, q, bounds, weights, fixed)
        return fit

    def _bounds(self, q: Floats, values: Floats, limits: Floats | None) -> Bounds:
        """The bounds that a Tobit's rows put on their standardised errors, (y - Q b) / sigma.

        The parameters are b, and then 1, each times spread / sigma.
        """
        assert limits is not None
        left, right = limits.T
        columns = np.vstack([-q, values]) / self.spread
        return Bounds.of_censored(columns, values > left, values < right)

    def _require_overlap(
        self, block: Block, q: Floats, bounds: Bounds, weights: Floats, fixed: Mapping[str, float] | None
    ) -> None:
        """Raise `Separation` if some regressors predict the censoring perfectly.

        The test is a probit of the side from which each row holds its index. An uncensored row holds it from both
        sides, and so enters twice.
        """
        held_from_below = np.flatnonzero(bounds.has_lower)
        held_from_above = np.flatnonzero(bounds.has_upper | bounds.is_point)
        rows = np.append(held_from_below, held_from_above)
        is_from_below = np.zeros(len(rows))
        is_from_below[: len(held_from_below)] = 1
        columns = np.take(q, rows, axis=1) / self.spread
        name = f"the censoring of {self.name}"
        fit_probit(block, columns, is_from_below, weights[rows], name, threads=1, fixed=fixed)

    # The outcome at given values of its parameters

    def bounded(self, parameters: Floats, index: Floats, rows: Sequences) -> BoundedRows:
        """Measure each index from the row's outcome. An uncensored row is a point, and a censored one a half-line."""
        assert rows.limits is not None and rows.value is not None
        _, right = rows.limits.T
        is_uncensored = rows.is_above & (rows.value < right)
        width = np.where(is_uncensored, 0, np.inf)
        return BoundedRows(index - rows.value, replace(rows, width=width))

    def draw(self, parameters: Floats, latent: Floats, rows: Sequences) -> Floats:
        """Each row's latent index, cut off at its limits."""
        assert rows.limits is not None
        left, right = rows.limits.T
        return np.clip(latent, left, right)

    def predict(self, parameters: Floats, index: Floats, rows: Sequences, error: Mixture, target: Any) -> Floats:
        """Each row's prediction of the `target`, one of `MEANS`, mixed over the components of its `error`.

        "latent" is the mean before censoring, "probability" that of lying between the limits, "conditional" the mean
        there, and "unconditional" the mean of the censored outcome.
        """
        assert rows.limits is not None
        if target == "latent":
            return index
        latent = index + error.centres
        left, right = rows.limits.T
        if target == "probability":
            return error.weights @ BetweenLimits(latent, error.sd, left, right).probability()
        if target == "conditional":
            return mixture_mean_between(BetweenLimits(latent, error.sd, left, right), error.weights)
        return error.weights @ unconditional_mean(latent, error.sd, left, right)
