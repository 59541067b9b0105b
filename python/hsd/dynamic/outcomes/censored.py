"""An outcome that is the latent index itself, between two limits."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr, logsumexp

from hsd._checks import counted
from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.column import as_numbers
from hsd.design.equation import Equation
from hsd.design.formula import Expression, evaluate_column
from hsd.design.sieve import Locator, describe
from hsd.design.table import Table
from hsd.dynamic.outcomes.intervals import Bounds, IntervalFit, fit_intervals
from hsd.dynamic.outcomes.outcome import Mixture, Outcome
from hsd.dynamic.sequences import Sequences
from hsd.inference.probit import fit_probit
from hsd.optimise.links import Positive
from hsd.optimise.parameters import Block, Scalar

MEANS = ("unconditional", "conditional", "probability", "latent")
_ROUNDING = 1e-12  # of a limit: a computed outcome this near is at it


@dataclass(frozen=True)
class Censored(Outcome):
    #: Numbers, or the names of columns.
    left: float | str
    right: float | str
    #: The standard deviation and the mean of the data's values.
    spread: float = 1.0
    centre: float = 0.0
    has_initial: bool = False

    @classmethod
    def of(cls, expression: Expression, table: Table, **options: Any) -> Self:
        own = cls(expression, _limit("left", options["left"], -math.inf), _limit("right", options["right"], math.inf))
        if not own.variables:
            own.limits(table)
        values = own._clipped(table)
        values = values[np.isfinite(values)]
        return replace(own, spread=float(values.std()) or 1.0, centre=float(values.mean())) if len(values) else own

    @property
    def variables(self) -> list[str]:
        return [limit for limit in (self.left, self.right) if isinstance(limit, str)]

    @property
    def unit(self) -> float:
        return self.spread

    @property
    def scalars(self) -> Sequence[Scalar]:
        names = ["sigma", *["initial.sigma"] * self.has_initial]
        return [Scalar("Errors", name, Positive(1e-6 * self.spread, 1e4 * self.spread)) for name in names]

    def limits(self, table: Table) -> Floats:
        return _checked(self._ends(table), lambda row: f"row {table.labels[row]}")

    def stand_in(self, value: float, table: Table) -> Floats:
        left, right = self._ends(table).T
        return np.fmin(np.fmax(self.centre, left), right)

    def _ends(self, table: Table) -> Floats:
        ends = (
            table.numbers(own) if isinstance(own, str) else np.full(len(table), own) for own in (self.left, self.right)
        )
        return np.column_stack(list(ends))

    def _given(self, table: Table) -> Floats:
        given = as_numbers(evaluate_column(self.expression, table), self.name)
        is_rounded = any(map(table.is_rounded, [*self.expression.variables, *self.variables]))
        for limit in self._ends(table).T:
            given = np.where(np.isclose(given, limit, 2e-7 if is_rounded else _ROUNDING, 0), limit, given)
        return given

    def read(self, table: Table, where: Locator) -> Floats:
        values = self._clipped(table)
        if (wrong := np.isinf(values)).any():
            raise InputError(
                f"{self.name} is not finite: {describe(values, wrong, where)}. Give it a limit, or make it missing."
            )
        return values

    def _clipped(self, table: Table) -> Floats:
        given, (left, right) = self._given(table), self._ends(table).T
        return np.where(np.isnan(given), np.nan, np.fmin(np.fmax(given, left), right))

    def value_of(self, given: Any) -> float | None:
        low, high = (
            (-math.inf if isinstance(self.left, str) else self.left),
            (math.inf if isinstance(self.right, str) else self.right),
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

    def review(self, table: Table, is_main: Bools, where: Locator) -> list[str]:
        given, (left, right), found = self._given(table), _checked(self._ends(table), where).T, []
        inside = (left < given) & (given < right)
        for rows, kind in ((is_main, "main"), (~is_main, "initial")):
            if rows.any() and not inside[rows].any():
                raise InputError(
                    f"{self.name} is censored in every {kind} row, so its error has no scale. Check its limits."
                )
        if (beyond := (given < left) | (given > right)).any():
            found.append(
                f"{self.name} has values beyond the limits, which count as censored at them: "
                f"{describe(given, beyond, where)}."
            )
        if inside.all() and np.isfinite([left, right]).any():
            found.append(
                f"None of the {counted(len(given), 'row')} is censored, so this is a linear model: {self.name} runs "
                f"from {given.min():.10g} to {given.max():.10g}. Check left= and right=."
            )
        return found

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
        centre, (left, right) = index + error.centres, rows.limits.T
        low, high = (left - centre) / error.sd, (right - centre) / error.sd
        near, far = log_ndtr(np.where(low > 0, [-low, -high], [high, low]))
        by_point = near + np.log1p(-np.exp(far - near))
        inside = logsumexp(by_point, axis=0, b=error.weights[:, None])
        if target == "probability":
            return np.exp(inside)
        densities = np.exp(-(low**2) / 2 - inside) - np.exp(-(high**2) / 2 - inside)
        mean = error.weights @ (centre * np.exp(by_point - inside) + error.sd * densities / math.sqrt(2 * math.pi))
        if target == "conditional":
            return mean
        at_limits = (np.where(np.isinf(end), 0, end) * np.exp(log_ndtr(z)) for end, z in ((left, low), (right, -high)))
        return np.exp(inside) * mean + error.weights @ np.add(*at_limits)


def _checked(limits: Floats, where: Locator) -> Floats:
    left, right = limits.T
    if (wrong := ~(left < right)).any():
        raise InputError(
            f"left must lie below right, and neither may be missing, but they are {left[wrong][0]:g} and "
            f"{right[wrong][0]:g} at {where(int(wrong.argmax()))}. For no limit in a row, give it -inf or inf."
        )
    return limits


def _limit(name: str, value: Any, absent: float) -> float | str:
    if value is None or isinstance(value, str):
        return absent if value is None else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise InputError(f"{name} must be a number, the name of a column, or None for no limit, not {value!r}.")
    return float(value)
