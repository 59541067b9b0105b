"""Orme's method: the generalised residual of the first outcome is a control."""

from dataclasses import dataclass

import numpy as np

from hsd._kernel import native
from hsd._types import Floats
from hsd.design.binary import require_variation
from hsd.design.equation import Equation
from hsd.design.formula import Formula
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.initial.first_stage import FirstStage
from hsd.dynamic.initial.method import Initial, ReducedForm, numbered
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

    def bind(self, main: Formula, paths: Paths, weights: Floats) -> None:
        assert self.opening is not None
        self.stages = [
            ProbitResidual(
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
