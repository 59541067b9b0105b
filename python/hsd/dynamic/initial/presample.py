"""The presample method: predicted earlier experience is a control."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve, solve_triangular

from hsd._kernel import native
from hsd._types import Bools, Floats
from hsd.design.equation import build_equation
from hsd.design.formula import Formula
from hsd.design.review import Role, Use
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
        """Parse the user's regression of presample experience, such as "exper ~ age + educ", and keep it in `opening`.

        A row can start a person's history only if it has that formula's regressors. `first_rows` has the data of each
        person's first row. The regression may not use the outcome of `main`, the model's own formula.

        It returns the notes for the user on terms that were left out. This method leaves none out, so there are none.
        """
        self.opening = Formula(self.option.formula, first_rows, argument="Presample's formula")
        require_no_outcome(self.opening, main, "Presample's formula")
        return []

    def bind(self, main: Formula, paths: Paths, weights: Floats) -> None:
        """Fit the regression of presample experience on people's first rows, and keep it in `stages` as a first stage.

        Its fitted value becomes a regressor of the model, named like "presample(exper)". `paths` has all rows of the
        panel. `weights` has a weight for each, which is 0 in rows that must not enter. The model's `main` formula is
        not needed.
        """
        assert self.opening is not None
        name = f"presample({self.opening.outcome.name})"
        self.stages = [PredictedLevel(name, self.opening, paths, weights)]

    def uses(self, paths: Paths, is_seen: Bools) -> list[Use]:
        """Both sides of the regression of presample experience, in the rows of the `paths` that entered it."""
        assert self.opening is not None
        (regressors,) = super().uses(paths, is_seen)
        return [regressors, Use([self.opening.outcome], regressors.rows, Role.OUTCOME)]

    def stands_in_for_earlier_outcomes(self, terms: Sequence[History]) -> bool:
        """Whether predicted experience can stand in for presample outcomes in all the formula's history `terms`.

        It can if each is a weighted sum of the whole past, as experience(y) is and lag(y) is not.
        """
        return all(term.is_linear and term.periods_back is None for term in terms)


class PredictedLevel(FirstStage):
    """The fitted value of a linear regression on people's first rows."""

    def __init__(self, name: str, formula: Formula, paths: Paths, weights: Floats) -> None:
        """Fit a first-stage regression by weighted least squares, on the first row of each person.

        `formula` is the regression, such as that of presample experience on age. Its fitted value becomes the main
        model's regressor `name`. `paths` has all rows of the panel, and `weights` a weight for each. A person is left
        out if her first row has no weight, or lacks a variable of the formula.
        """
        target_by_person = formula.outcome_numbers(paths.table.take(paths.timeline.origins))
        sample = stage_sample(name, formula, target_by_person, paths, weights)
        equation = build_equation(formula, paths.table.take(sample.rows), prefix(0))
        target = target_by_person[sample.members]
        member_weights = weights[sample.rows]

        # With regressors X = Q R, `working` has the coefficients of Q. It solves Q'WQ working = Q'Wy.
        q = equation.q
        information = native.cross(q, q, member_weights, 1)
        moments = native.cross(q, target[None], member_weights, 1)[:, 0]
        working = solve(information, moments)

        super().__init__(name, equation, sample, information)
        self._coefficients = solve_triangular(equation.r, working)
        self._residuals = target - native.combine(q, working, 1)

    def regressor(self, paths: Paths) -> Floats:
        """Each person's fitted value x'b from the first-stage regression, such as her predicted presample experience.

        x has the regressors in her first row of the panel `paths`, which may be new data. The value is NaN if one of
        them is missing.
        """
        return self._coefficients @ self._columns(paths)

    def slopes(self, paths: Paths) -> Floats:
        """The derivatives of each person's fitted value by the first stage's parameters, shape (parameters, people).

        The parameters are the coefficients of Q, where the regressors are X = Q R. So a person's derivatives are her
        row of Q, from her first row in the panel `paths`. They are 0 if a regressor is missing there.
        """
        return self._orthogonalised(np.nan_to_num(self._columns(paths)))

    def _scores(self, paths: Paths) -> Floats:
        """Each person's least-squares score: her orthogonalised regressors times her residual.

        The shape is (regressors, people who entered the regression). `paths` is the panel on which it was fitted.
        """
        return self._q_of_members(paths) * self._residuals
