"""The presample method: predicted earlier experience is a control."""

from dataclasses import dataclass

from scipy.linalg import solve

from hsd._kernel import native
from hsd._types import Bools, Floats
from hsd.design.equation import Equation, build_equation
from hsd.design.formula import Formula
from hsd.design.table import Table
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.initial.first_stage import FirstStage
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
    description, name, begins = "predicted presample experience", "The presample method", True
    always_reads_first_rows = True

    def open(self, main: Formula, first: Table) -> list[str]:
        self.opening = Formula(self.option.formula, first, argument="Presample's formula")
        require_no_outcome(self.opening, main, "Presample's formula")
        return []

    def bind(self, main: Formula, paths: Paths, weights: Floats) -> None:
        assert self.opening is not None
        self.stages = [PredictedLevel(f"presample({self.opening.outcome.name})", self.opening, paths, weights)]


class PredictedLevel(FirstStage):
    """The fitted value of a linear regression."""

    def _equation(self, formula: Formula, paths: Paths, rows: Bools, weights: Floats) -> Equation:
        return build_equation(formula, paths.table.take(rows), prefix(0))

    def _target(self, formula: Formula, paths: Paths) -> Floats:
        return formula.outcome_numbers(paths.table.take(paths.timeline.origins))

    def _fit(self, equation: Equation, target: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        q = equation.q
        information = native.cross(q, q, weights, 1)
        working = solve(information, native.cross(q, target[None], weights, 1)[:, 0])
        return working, target - native.combine(q, working, 1), information
