"""Orme's method: the generalised residual of the first outcome is a control."""

from dataclasses import dataclass

import numpy as np

from hsd._errors import FitWarning
from hsd._messages import Caution
from hsd._types import Bools, Floats
from hsd.design.binary import require_variation
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.initial.first_stage import FirstStage, stage_sample
from hsd.dynamic.initial.method import Initial, numbered
from hsd.dynamic.initial.reduced_form import ReducedForm, initial_equation, require_room_for_later_equations
from hsd.dynamic.outcomes.outcome import with_single_index
from hsd.inference.pooled import Residuals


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
    """Condition on initial rows, with the generalised residual of each as a control."""

    description = "Orme"
    name = "Orme's method"
    controls_for_effect = True

    @property
    def first_design(self) -> Design:
        """The regressors of the first stage that explains each person's very first outcome."""
        return self.stages[0].design

    def bind(self, main: Formula, paths: Paths, weights: Floats) -> None:
        """Fit the first stages, one for each initial outcome (k with k lags), whose residuals become regressors.

        `main` is the model's formula, and `paths` has all of people's rows. `weights` is by row, and 0 in rows that
        must not enter.
        """
        assert self.opening is not None
        orders = range(len(paths.initial_lags) + 1)
        stages = []
        for order in orders:
            name = numbered("residual", main.outcome.name, order)
            stage = GeneralisedResidual(name, self.opening, self.is_automatic, paths, weights, order)
            if order == 0:
                rows_by_order = [_initial_rows(paths, weights, each_order) for each_order in orders]
                require_room_for_later_equations(len(stage.design.names), paths, rows_by_order)
            stages.append(stage)
        self.stages = stages


class GeneralisedResidual(FirstStage):
    """E[error | outcome], in standard deviations, in a probit, ordered probit or Tobit of people's initial outcomes."""

    def __init__(
        self, name: str, formula: Formula, is_automatic: bool, paths: Paths, weights: Floats, order: int
    ) -> None:
        """Fit a probit, ordered probit or Tobit of each person's outcome `order` periods after her first row.

        Its regressors are the `formula`'s and her earlier outcomes. If hsd chose the formula (`is_automatic`), terms
        that cannot be estimated are left out. `name` is the residual's name as a regressor, and `weights` has one for
        each row of the `paths`.
        """
        outcome_by_person = _initial_outcomes(paths, order)
        sample = stage_sample(name, formula, outcome_by_person, paths, weights, order)
        equation, self.notes = initial_equation(formula, is_automatic, paths, sample.rows, order, weights)
        outcome = outcome_by_person[sample.members]
        require_variation(outcome, "The first outcome")

        self._kind = paths.kind
        table = paths.table.take(sample.rows)
        self._fit = with_single_index(self._kind).first_stage(equation, outcome, table, weights[sample.rows])
        super().__init__(name, equation, sample, self._fit.information, order)
        if not self._fit.converged:
            self.cautions = [_failure_to_converge(name)]

    def regressor(self, paths: Paths) -> Floats:
        """Each person's generalised residual: the mean of her first-stage error, given her initial outcome.

        It is NaN if `paths` lacks her initial row, its outcome or its regressors.
        """
        return self._residuals(paths).values

    def slopes(self, paths: Paths) -> Floats:
        """The derivatives of people's generalised residuals by the first stage's parameters: (parameters, people)."""
        return self._residuals(paths).slopes

    def _residuals(self, paths: Paths) -> Residuals:
        """Each person's generalised residual, the mean of her first-stage error given her initial outcome.

        The residuals come with their derivatives by the first stage's parameters, of shape (parameters, people). A
        person whose initial outcome or its regressors are missing from `paths` gets NaN, with derivatives of 0.
        """
        columns = self._columns(paths)
        outcome = _initial_outcomes(paths, self._order)
        is_known = ~np.isnan(outcome + columns.sum(axis=0))
        q = self._orthogonalised(columns)[:, is_known]
        limits = self._limits(paths, is_known)
        known = self._fit.residuals(q, outcome[is_known], limits)

        n_people = len(is_known)
        values = np.full(n_people, np.nan)
        values[is_known] = known.values
        slopes = np.zeros((self._n_parameters, n_people))
        slopes[:, is_known] = known.slopes
        return Residuals(values, slopes)

    def _scores(self, paths: Paths) -> Floats:
        """The unweighted first-stage scores of the people who entered its fit: parameters by those people.

        `paths` has the rows of the sample on which it was fitted.
        """
        q = self._q_of_members(paths)
        outcome = _initial_outcomes(paths, self._order)[self.members]
        limits = self._limits(paths, self.members)
        return self._fit.scores(q, outcome, limits)

    def _limits(self, paths: Paths, people: Bools) -> Floats | None:
        """The left and right censoring limits in the initial row of each person whom `people` marks: people by 2.

        None if the outcome is not censored.
        """
        rows = paths.timeline.at_age(self._order)[people]
        return self._kind.limits(paths.table.take(rows))


def _initial_rows(paths: Paths, weights: Floats, order: int) -> Bools:
    """Marks the rows that come `order` steps after a person's first, and have an outcome and positive `weights`."""
    rows = paths.timeline.at_age(order)
    is_at_order = np.zeros(len(weights), dtype=bool)
    is_at_order[rows[rows >= 0]] = True
    return is_at_order & (weights > 0) & ~np.isnan(paths.outcome)


def _initial_outcomes(paths: Paths, order: int) -> Floats:
    """Each person's outcome `order` steps after her first row: NaN if she has no row there."""
    rows = paths.timeline.at_age(order)
    return np.where(rows >= 0, paths.outcome[rows], np.nan)


def _failure_to_converge(name: str) -> Caution:
    """The warning that the first stage did not converge. `name` is the regressor that it gives, such as residual(y)."""
    return Caution(
        FitWarning,
        f"The first stage of Orme's method did not converge, so {name} is not reliable, nor are the estimates that "
        "rest on it. Its likelihood may have no maximum, as when its regressors give the first outcome exactly. Give "
        "Orme() a formula with fewer terms.",
    )
