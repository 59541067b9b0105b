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
from hsd.design.limits import Limits, clipped
from hsd.design.review import Role, Use, review_limits
from hsd.design.sieve import Locator, describe
from hsd.design.table import Table
from hsd.dynamic.outcomes.outcome import ERROR_SECTION, BoundedRows, Mixture, SingleIndexOutcome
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
class Censored(SingleIndexOutcome):
    """An outcome that is the latent index itself between two limits, and the nearer limit beyond them."""

    #: The limits as the user gave them: numbers, or the names of columns.
    given_limits: Limits
    #: The standard deviation and the mean of the values that the model uses.
    spread: float = 1.0
    centre: float = 0.0
    #: Whether initial rows have an equation, and so a sigma, of their own.
    has_initial: bool = False
    learns = True
    obstacle_to_summing = (
        "a censored outcome, whose unseen values are not finitely many. Put it in bands for DynamicOrderedProbit"
    )

    @classmethod
    def of(cls, expression: Expression, table: Table, **options: Any) -> Self:
        """The outcome `expression`, censored at the `options` `left` and `right`, which are numbers or column names.

        Its mean and standard deviation are learnt from the usable rows `table`.
        """
        limits = Limits.of(options["left"], options["right"])
        return cls(expression, limits).learnt_from(table)

    def learnt_from(self, table: Table) -> Self:
        """A copy of the outcome that records the mean and standard deviation of its finite values in `table`."""
        values = self._clipped_values(table)
        values = values[np.isfinite(values)]
        if not len(values):
            return self
        spread = float(values.std()) or 1.0
        centre = float(values.mean())
        return replace(self, spread=spread, centre=centre)

    @property
    def variables(self) -> list[str]:
        """The names of the data's columns that hold censoring limits, if any do."""
        return self.given_limits.variables

    @property
    def typical_size(self) -> float:
        """The outcome's standard deviation, which serves as the size of a large change in x'b."""
        return self.spread

    @property
    def scalars(self) -> Sequence[Scalar]:
        """The Tobit's own parameters: the error's sigma, and initial.sigma if initial rows have a separate equation."""
        names = ["sigma", "initial.sigma"] if self.has_initial else ["sigma"]
        link = Positive(_LEAST_SIGMA * self.spread, _LARGEST_SIGMA * self.spread)
        return [Scalar(ERROR_SECTION, name, link) for name in names]

    # Reading the outcome

    def limits(self, table: Table) -> Floats:
        """Each row's left and right limit, as rows by 2. A limit that is missing or out of order raises an error."""
        return self.given_limits.checked(table).T

    def stand_in(self, value: float, table: Table) -> Floats:
        """A placeholder outcome for each row, until one is simulated: the sample's mean, within the row's limits.

        `value` is ignored. It is the placeholder that a discrete outcome would take.
        """
        typical = np.full(len(table), self.centre)
        return clipped(typical, self.given_limits.values(table))

    def read(self, table: Table, where: Locator) -> Floats:
        """Each row's outcome, cut off at its censoring limits. One that is still infinite raises an error.

        `where(i)` names row i in that error.
        """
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
        """Why a formula cannot apply the history `function`, such as "lag", to a censored outcome. None if it can.

        Only "spell" is refused.
        """
        if function == "spell":
            return f"a censored outcome has no spell. Use I(lag({self.name}) > 0) or lags"
        return None

    def selects(self, values: Floats, table: Table) -> Bools:
        """Marks the rows of `table` in which the outcome's `values` are not censored, and so reveal a selected one."""
        left, right = self.given_limits.values(table)
        return (left < values) & (values < right)

    def is_above(self, values: Floats, limits: Floats | None) -> Bools:
        """Whether each of the outcomes `values` is above its left limit, and so bounds the latent variable from below.

        `limits` has each row's left and right censoring limit: rows by 2.
        """
        assert limits is not None
        left, _ = limits.T
        return values > left

    # The outcome's equations

    def adapted(self, equation: Equation, values: Floats, prefix: str) -> Equation:
        """The `equation` with the same regressors X = Q R, but Q multiplied by the outcome's standard deviation.

        That makes Q's coefficients free of the outcome's units. The rows' outcomes, `values`, and the `prefix` of
        coefficient names matter only to an ordered outcome.
        """
        q = equation.q * self.spread
        r = equation.r / self.spread
        return replace(equation, q=q, r=r)

    def learnt(self, equations: Sequence[Equation], values: Sequence[Floats]) -> Self:
        """A copy of the outcome that has a second sigma, for initial rows, if `equations` has more than the main one.

        `values`, the outcomes of each equation's rows, are not needed.
        """
        return replace(self, has_initial=len(equations) > 1)

    def constant_error(self, value: float, table: Table) -> InputError:
        """The error for an outcome that has this one `value`, once clipped, in all the main rows, `table`."""
        if (self.limits(table) == value).any(axis=1).all():
            return InputError(self.given_limits.all_censored(self.name))
        return super().constant_error(value, table)

    def use(self, rows: Bools) -> Use:
        """The outcome in these `rows`, for the review of the sample. A limit is no code, even if it is -9 or 9999."""
        return Use([self.expression], rows, Role.OUTCOME, real_values=self.given_limits.numbers)

    def review_values(self, table: Table, is_main: Bools, where: Locator) -> list[Caution]:
        """Review the outcome against its limits in `table`, the likelihood's rows, and return the findings.

        It raises an error if all the main equation's rows, which `is_main` marks, or all the others are censored.
        `where(i)` names row i in a message.
        """
        values = self.given_limits.given(self.expression, table)
        limits = self.given_limits.checked(table, where)
        left, right = limits
        is_uncensored = (left < values) & (values < right)
        self._require_some_uncensored(is_uncensored[is_main], "main")
        self._require_some_uncensored(is_uncensored[~is_main], "initial")
        return review_limits(self.name, values, limits, where)

    def _require_some_uncensored(self, is_uncensored: Bools, role: str) -> None:
        """Refuse if there are rows and all are censored. `role`, "main" or "initial", is what the error calls them."""
        if len(is_uncensored) and not is_uncensored.any():
            raise InputError(
                f"{self.name} is censored in every {role} row, so its error has no scale. Check its limits."
            )

    def first_stage(self, equation: Equation, values: Floats, table: Table, weights: Floats) -> PooledFit:
        """Fit the Tobit of people's first outcomes, `values`, on the regressors of `equation`.

        `table` has their rows, with any columns of limits. Some of the outcomes must be uncensored.
        """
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
        """Fit a pooled Tobit of the outcomes `values` on the regressors X = Q R, starting from least squares.

        `block` has their names and R, `q` is columns by rows, and the censoring `limits` are rows by 2. The
        coefficients named in `fixed` are estimated like the others, but do not count in the check for separation.
        """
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
        """The range in which each row's standardised Tobit error must lie, as a linear function of the parameters.

        With the outcome y from `values`, the error equals (y - Q b) / sigma in an uncensored row. It is at most that at
        the left limit, and at least that at the right one. `q` is the regressors Q transposed, and `limits` has each
        row's left and right limit. The parameters are b * s / sigma and then s / sigma, where s is the outcome's
        standard deviation, `self.spread`.
        """
        assert limits is not None
        left, right = limits.T
        columns = np.vstack([-q, values]) / self.spread
        return Bounds.of_censored(columns, values > left, values < right)

    def _require_overlap(
        self, block: Block, q: Floats, bounds: Bounds, weights: Floats, fixed: Mapping[str, float] | None
    ) -> None:
        """Raise `Separation` if some regressors predict the censoring perfectly.

        The test is a probit. Its outcome is 1 if a row's latent variable is known to be at least some value, and 0 if
        at most, as `bounds` tells. An uncensored row says both, and so enters twice. The regressors are X = Q R:
        `block` has their names and R, and `q` is Q transposed. Those whose coefficients are `fixed` do not count.
        """
        bounded_from_below = np.flatnonzero(bounds.has_lower)
        bounded_from_above = np.flatnonzero(bounds.has_upper | bounds.is_point)
        rows = np.append(bounded_from_below, bounded_from_above)
        is_from_below = np.zeros(len(rows))
        is_from_below[: len(bounded_from_below)] = 1
        columns = np.take(q, rows, axis=1) / self.spread
        name = f"the censoring of {self.name}"
        fit_probit(block, columns, is_from_below, weights[rows], name, threads=1, fixed=fixed)

    # The outcome at given values of its parameters

    def bounded(self, parameters: Floats, index: Floats, rows: Sequences) -> BoundedRows:
        """Restate each Tobit outcome y as a range for y* - y, the form that the compiled integration takes.

        The latent y* is the `index` (x'b) plus an error, so the result has the new index x'b - y. Its `rows` gain the
        range's `width`. That is 0 in an uncensored row, where y* - y = 0. It is infinite in a censored row, where
        y* - y is only known to lie on one side of 0, which `rows.is_above` gives. The sigmas, `parameters`, are not
        needed.
        """
        assert rows.limits is not None and rows.value is not None
        _, right = rows.limits.T
        is_uncensored = rows.is_above & (rows.value < right)
        width = np.where(is_uncensored, 0, np.inf)
        return BoundedRows(index - rows.value, replace(rows, width=width))

    def draw(self, parameters: Floats, latent: Floats, rows: Sequences) -> Floats:
        """Each row's outcome: `latent`, its x'b plus its error, cut off at the row's censoring limits.

        The sigmas, `parameters`, are already in the error.
        """
        assert rows.limits is not None
        left, right = rows.limits.T
        return np.clip(latent, left, right)

    def predict(self, parameters: Floats, index: Floats, rows: Sequences, error: Mixture, target: Any) -> Floats:
        """Each row's prediction of the `target`, given its `index` (x'b) and the distribution of its `error`.

        "latent" is the mean before censoring, "probability" that of lying between the limits, "conditional" the mean
        there, and "unconditional" the mean of the censored outcome. The sigmas, `parameters`, are already in `error`.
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
