"""An outcome that is the latent index itself, between two limits."""

import math
import numbers
from collections.abc import Sequence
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
from hsd.dynamic.outcomes.intervals import Bounds, IntervalFit, fit_intervals
from hsd.dynamic.outcomes.outcome import Mixture, Outcome
from hsd.dynamic.sequences import Sequences
from hsd.inference.censored_means import BetweenLimits, mixture_mean_between, unconditional_mean
from hsd.inference.probit import fit_probit
from hsd.optimise.links import Positive
from hsd.optimise.parameters import Block, Scalar

MEANS = ("unconditional", "conditional", "probability", "latent")


@dataclass(frozen=True)
class Censored(Outcome):
    ends: Limits
    #: The standard deviation and the mean of the values that the model uses.
    spread: float = 1.0
    centre: float = 0.0
    has_initial: bool = False
    learns = True

    @classmethod
    def of(cls, expression: Expression, table: Table, **options: Any) -> Self:
        return cls(expression, Limits.of(options["left"], options["right"])).learnt_from(table)

    def learnt_from(self, table: Table) -> Self:
        values = self._clipped(table)
        values = values[np.isfinite(values)]
        return replace(self, spread=float(values.std()) or 1.0, centre=float(values.mean())) if len(values) else self

    @property
    def variables(self) -> list[str]:
        return self.ends.variables

    @property
    def unit(self) -> float:
        return self.spread

    @property
    def scalars(self) -> Sequence[Scalar]:
        names = ["sigma", *["initial.sigma"] * self.has_initial]
        return [Scalar("Errors", name, Positive(1e-6 * self.spread, 1e4 * self.spread)) for name in names]

    def limits(self, table: Table) -> Floats:
        return self.ends.checked(table).T

    def stand_in(self, value: float, table: Table) -> Floats:
        return clipped(np.full(len(table), self.centre), self.ends.values(table))

    def read(self, table: Table, where: Locator) -> Floats:
        values = self._clipped(table)
        if (wrong := np.isinf(values)).any():
            raise quoting_error(
                f"{self.name} is not finite: ", describe(values, wrong, where), ". Give it a limit, or make it missing."
            )
        return values

    def _clipped(self, table: Table) -> Floats:
        return clipped(self.ends.given(self.expression, table), self.ends.values(table))

    def value_of(self, given: Any) -> float | None:
        low, high = (
            (-math.inf if isinstance(self.ends.left, str) else self.ends.left),
            (math.inf if isinstance(self.ends.right, str) else self.ends.right),
        )
        return (
            float(given)
            if isinstance(given, numbers.Real) and math.isfinite(given) and low <= float(given) <= high
            else None
        )

    def refusal(self, function: str) -> str | None:
        return f"a censored outcome has no spell. Use I(lag({self.name}) > 0) or lags" if function == "spell" else None

    def is_above(self, values: Floats, limits: Floats | None) -> Bools:
        assert limits is not None
        return values > limits[:, 0]

    def adapted(self, equation: Equation, values: Floats, prefix: str) -> Equation:
        return replace(equation, q=equation.q * self.spread, r=equation.r / self.spread)

    def learnt(self, equations: Sequence[Equation], values: Sequence[Floats]) -> Self:
        return replace(self, has_initial=len(equations) > 1)

    def review(self, table: Table, is_main: Bools, where: Locator) -> list[Caution]:
        given, ends = self.ends.given(self.expression, table), self.ends.checked(table, where)
        inside = (ends[0] < given) & (given < ends[1])
        for rows, kind in ((is_main, "main"), (~is_main, "initial")):
            if rows.any() and not inside[rows].any():
                raise InputError(
                    f"{self.name} is censored in every {kind} row, so its error has no scale. Check its limits."
                )
        return censoring_warnings(self.name, given, ends, where, "a linear model")

    def pooled(
        self, block: Block, q: Floats, values: Floats, limits: Floats | None, weights: Floats, **options: Any
    ) -> IntervalFit:
        start = np.linalg.lstsq(q.T, values)[0]
        precision = self.spread / max(float(np.std(values - start @ q)), 1e-3 * self.spread)
        fit = fit_intervals(self._bounds, q, values, limits, weights, np.append(start, 1) * precision)
        if fit.is_flat(weights):  # a row between the limits holds its index from both sides
            own = self._bounds(q, values, limits)
            rows = np.append(np.flatnonzero(own.has_lower), np.flatnonzero(own.has_upper | own.is_point))
            is_above = (np.arange(len(rows)) < own.has_lower.sum()) * 1.0
            fit_probit(
                block,
                np.take(q, rows, axis=1) / self.spread,
                is_above,
                weights[rows],
                f"the censoring of {self.name}",
                1,
                options.get("fixed"),
            )
        return fit

    def _bounds(self, q: Floats, values: Floats, limits: Floats | None) -> Bounds:
        assert limits is not None
        columns, is_above = np.vstack([-q, values]) / self.spread, values > limits[:, 0]
        return Bounds(columns, columns, is_above, ~is_above, is_above & (values < limits[:, 1]))

    def bounded(self, own: Floats, index: Floats, rows: Sequences) -> tuple[Floats, Sequences]:
        assert rows.limits is not None and rows.value is not None
        return index - rows.value, replace(
            rows, width=np.where(rows.is_above & (rows.value < rows.limits[:, 1]), 0, np.inf)
        )

    def draw(self, own: Floats, latent: Floats, rows: Sequences) -> Floats:
        assert rows.limits is not None
        return np.clip(latent, *rows.limits.T)

    def predict(self, own: Floats, index: Floats, rows: Sequences, error: Mixture, target: Any) -> Floats:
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
