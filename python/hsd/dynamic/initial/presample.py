"""The presample method: predicted earlier experience is a control."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve, solve_triangular

from hsd._kernel import native
from hsd._types import Floats
from hsd.design.equation import build_equation
from hsd.design.formula import Formula
from hsd.design.table import Table
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import History
from hsd.dynamic.initial.first_stage import FirstStage, stage_sample
from hsd.dynamic.initial.method import Initial, InitialMethod, require_no_outcome
from hsd.dynamic.initial.reduced_form import prefix


@dataclass(frozen=True)
class Presample(Initial):
    """Start the process in the sample, and add ``presample(exper)``, the predicted experience before it.

    Parameters
    ----------
    formula : str
        A regression on people's first rows, as in ``"exper ~ age + educ"``.

    Examples
    --------
    >>> import hsd
    >>> hsd.initial.Presample("exper ~ educ + black")
    Presample(formula='exper ~ educ + black')
    """

    formula: str


class PresampleMethod(InitialMethod):
    """Begin the process at each person's first row, with her predicted experience before it as a control."""

    description = "predicted presample experience"
    name = "The presample method"
    begins = True
    always_reads_first_rows = True

    def open(self, main: Formula, first: Table) -> list[str]:
        """Parse the regression of presample experience, whose regressors people's first rows need. It has no notes."""
        self.opening = Formula(self.option.formula, first, argument="Presample's formula")
        require_no_outcome(self.opening, main, "Presample's formula")
        return []

    def bind(self, main: Formula, paths: Paths, weights: Floats) -> None:
        """Fit the regression of presample experience on people's first rows."""
        assert self.opening is not None
        name = f"presample({self.opening.outcome.name})"
        self.stages = [PredictedLevel(name, self.opening, paths, weights)]

    def stands_in_for_earlier_outcomes(self, terms: Sequence[History]) -> bool:
        """Whether earlier outcomes matter only as experience: a weighted sum of the whole past, unlike a lag."""
        return all(term.is_linear and term.periods_back is None for term in terms)


class PredictedLevel(FirstStage):
    """The fitted value of a linear regression on people's first rows."""

    def __init__(self, name: str, formula: Formula, paths: Paths, weights: Floats) -> None:
        """Fit the `formula` by weighted least squares. `weights` has one for each row of the paths."""
        target_by_person = formula.outcome_numbers(paths.table.take(paths.timeline.origins))
        sample = stage_sample(name, formula, target_by_person, paths, weights)
        equation = build_equation(formula, paths.table.take(sample.rows), prefix(0))
        target = target_by_person[sample.members]
        member_weights = weights[sample.rows]

        # The normal equations: Q'WQ working = Q'Wy.
        q = equation.q
        information = native.cross(q, q, member_weights, 1)
        moments = native.cross(q, target[None], member_weights, 1)[:, 0]
        working = solve(information, moments)

        super().__init__(name, equation, sample.members, information)
        self._coefficients = solve_triangular(equation.r, working)
        self._residuals = target - native.combine(q, working, 1)

    def regressor(self, paths: Paths) -> Floats:
        """Each person's fitted value: NaN if her first row lacks a regressor."""
        return self._coefficients @ self._columns(paths)

    def slopes(self, paths: Paths) -> Floats:
        """The derivatives of the fitted values by the coefficients of Q, which are Q itself: columns by people."""
        return self._orthogonalised(np.nan_to_num(self._columns(paths)))

    def _scores(self, paths: Paths) -> Floats:
        """Each member's orthogonalised regressors times her residual: columns by members."""
        return self._q_of_members(paths) * self._residuals
