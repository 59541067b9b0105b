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

    def open(self, main: Formula, first_rows: Table) -> list[str]:
        """Parse the user's regression of presample experience into `opening`, the terms that first rows must have.

        It is read on `first_rows`, people's first rows, and may not use the outcome of the model's `main` formula. No
        term is left out, so the list of notes for the user is empty.
        """
        self.opening = Formula(self.option.formula, first_rows, argument="Presample's formula")
        require_no_outcome(self.opening, main, "Presample's formula")
        return []

    def bind(self, main: Formula, paths: Paths, weights: Floats) -> None:
        """Fit the regression of presample experience on people's first rows. Its fitted value becomes a regressor.

        `weights` has one for each row of the `paths`, and is 0 in rows that must not enter. The model's `main` formula
        is not needed.
        """
        assert self.opening is not None
        name = f"presample({self.opening.outcome.name})"
        self.stages = [PredictedLevel(name, self.opening, paths, weights)]

    def stands_in_for_earlier_outcomes(self, terms: Sequence[History]) -> bool:
        """Whether predicted experience can stand in for presample outcomes in all the formula's history `terms`.

        It can if each is a weighted sum of the whole past, as experience(y) is and lag(y) is not.
        """
        return all(term.is_linear and term.periods_back is None for term in terms)


class PredictedLevel(FirstStage):
    """The fitted value of a linear regression on people's first rows."""

    def __init__(self, name: str, formula: Formula, paths: Paths, weights: Floats) -> None:
        """Fit the `formula` on people's first rows by weighted least squares.

        `name` is the fitted value's name as a regressor, and `weights` has one for each row of the `paths`.
        """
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
        """Each person's fitted value in the regression on first rows: NaN if hers in `paths` lacks a regressor."""
        return self._coefficients @ self._columns(paths)

    def slopes(self, paths: Paths) -> Floats:
        """The derivatives of each person's fitted value by the coefficients of the orthogonalised regressors.

        They are those regressors themselves, as columns by people, with 0 for a person who lacks them.
        """
        return self._orthogonalised(np.nan_to_num(self._columns(paths)))

    def _scores(self, paths: Paths) -> Floats:
        """The least-squares scores, orthogonalised regressors times residual, of the people who entered the fit.

        The shape is columns by those people. `paths` has the rows of the sample on which it was fitted.
        """
        return self._q_of_members(paths) * self._residuals
