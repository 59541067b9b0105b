"""Orme's method: the generalised residual of the first outcome is a control."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from hsd._kernel import native
from hsd._types import Floats
from hsd.design.binary import require_variation
from hsd.design.equation import Equation
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.sieve import row_locator
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.initial.first_stage import FirstStage
from hsd.dynamic.initial.method import Initial, ReducedForm, numbered
from hsd.dynamic.outcomes.intervals import IntervalFit
from hsd.inference.probit import fit_probit
from hsd.optimise.parameters import Block


@dataclass(frozen=True)
class Orme(Initial):
    """Condition on initial rows, and add ``residual(y)``, the generalised residual of their probit.

    With two lags of the outcome, the second initial row adds ``residual(y, 2)``, from a probit given the first outcome.

    Parameters
    ----------
    formula : str, optional
        The regressors of that probit. By default the main equation's terms that do not look back,
        without those that are missing, collinear or perfect predictors in the initial rows.

    Examples
    --------
    >>> import hsd
    >>> hsd.initial.Orme("married + educ")
    Orme(formula='married + educ')
    """

    formula: str | None = None


class OrmeMethod(ReducedForm):
    description, name = "Orme", "Orme's method"

    @property
    def first_design(self) -> Design:
        return self.stages[0].design

    def bind(self, main: Formula, paths: Paths, weights: Floats) -> None:
        assert self.opening is not None
        self.stages = [
            (ProbitResidual if paths.kind.is_sign else IntervalResidual)(
                numbered("residual", main.outcome.name, k), self.opening, paths, weights, k, self.is_automatic
            )
            for k in range(len(paths.earlier) + 1)
        ]


class ProbitResidual(FirstStage):
    """E[error | first outcome] in a probit of the first outcome."""

    def _target(self, formula: Formula, paths: Paths) -> Floats:
        return self._outcome(paths)

    def _fit(self, equation: Equation, target: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        require_variation(target, "The first outcome")
        fit = fit_probit(Block("", equation.names, equation.r), equation.q, target, weights, "the first outcome", 1)
        return fit.working, fit.residual, fit.information

    def _transform(self, index: Floats, outcome: Floats) -> tuple[Floats, Floats]:
        _, residual, slope = native.probit_rows(index, 2 * outcome - 1, np.ones(len(index)), 1)
        return residual, slope


class IntervalResidual(FirstStage):
    """The same, in standard deviations, in an ordered probit or a Tobit of the first outcome."""

    def _target(self, formula: Formula, paths: Paths) -> Floats:
        self._kind, self._first = paths.kind, paths.table.take(paths.timeline.at_age(self._order))
        return self._outcome(paths)

    def _fit(self, equation: Equation, target: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        require_variation(target, "The first outcome")
        table = self._first.take(self.members)
        block, limits = Block("", equation.names, equation.r), self._kind.limits(table)
        self._kind.review(table, np.zeros(len(table), dtype=bool), row_locator(table))  # for its refusals
        fit = self._kind.pooled(block, equation.q, target, limits, weights)
        assert isinstance(fit, IntervalFit)
        self._pooled = fit
        return fit.working[: len(equation.r)], fit.scores, fit.information

    def _both(self, paths: Paths) -> tuple[Floats, Floats]:
        z, outcome = self._columns(paths), self._outcome(paths)
        known = ~np.isnan(outcome + z.sum(axis=0))
        limits = self._kind.limits(paths.table.take(paths.timeline.at_age(self._order)[known]))
        residuals, slopes = np.full(len(known), np.nan), np.zeros((len(self._pooled.working), len(known)))
        bounds = self._pooled.bounds(solve_triangular(self._r, z[:, known], trans="T"), outcome[known], limits)
        residuals[known], slopes[:, known] = bounds.residuals(self._pooled.working)
        return residuals, slopes

    def regressor(self, paths: Paths) -> Floats:
        return self._both(paths)[0]

    def slopes(self, paths: Paths) -> Floats:
        return self._both(paths)[1]

    def influence(self, paths: Paths) -> Floats:
        result = np.zeros((len(self.members), len(self._information)))
        result[self.members] = np.linalg.solve(self._information, self._residual).T
        return result
