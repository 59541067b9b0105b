"""Regressors that are themselves estimated, on people's first rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from hsd._errors import DataWarning, InputError
from hsd._messages import Caution, warn
from hsd._types import Bools, Floats
from hsd.design.equation import Equation
from hsd.design.formula import Formula
from hsd.design.matrix import BEYOND_SAMPLE
from hsd.design.review import Use
from hsd.dynamic.history.paths import Paths


class StageSample(NamedTuple):
    """The people on whom a first stage is fitted, with one row each."""

    #: For each person, whether she enters.
    members: Bools
    #: For each row of the paths, whether it is the row with which a member enters.
    rows: Bools


def stage_sample(
    name: str, formula: Formula, target: Floats, paths: Paths, weights: Floats, order: int = 0
) -> StageSample:
    """Choose the people for a first-stage regression on each person's row `order` periods after her first.

    A person enters if she has that row among the `paths`, with a positive weight, the `formula`'s regressors, the
    `order` outcomes before it, and a finite dependent variable. `target` has that variable by person, and `weights` is
    by row. `name` is what an error calls the regressor that the stage generates.
    """
    row_of_person = paths.timeline.at_age(order)
    earlier_outcomes = [lag.name for lag in paths.initial_lags[:order]]
    regressors = formula.plus(earlier_outcomes, paths.table)
    has_regressors = regressors.known(paths.table.take(row_of_person))
    has_row = row_of_person >= 0
    has_weight = weights[row_of_person] > 0
    members = has_row & has_weight & has_regressors & np.isfinite(target)
    if not members.any():
        raise InputError(f"Nobody's first row has all that {name} needs. Check its formula for missing values.")
    rows = np.zeros(len(weights), dtype=bool)
    rows[row_of_person[members]] = True
    return StageSample(members, rows)


class FirstStage(ABC):
    """A control with one value for each person, which comes from an equation that is fitted before the model.

    Its parameters are working values: the coefficients of Q in that equation's X = Q R, and for a Tobit its precision.
    The standard errors of the model allow for their estimation, through `slopes` and `influence`.
    """

    #: What the user is told of terms that the stage left out, and of a fit that failed.
    notes: Sequence[str] = ()
    cautions: Sequence[Caution] = ()

    def __init__(self, name: str, equation: Equation, sample: StageSample, information: Floats, order: int = 0) -> None:
        """Record a fitted first-stage `equation`, which generates the regressor `name` for the main model.

        `sample` has the people who entered, each with her row `order` periods after her first. `information` is
        minus the Jacobian of the weighted sum of their scores.
        """
        self.name = name
        self.design = equation.design
        #: For each person in the paths that the stage was fitted on, whether her row entered.
        self.members = sample.members
        #: Its regressors, with the rows of those paths that entered.
        self.use = Use(equation.design.formula.factors, sample.rows)
        self._r = equation.r
        self._information = information
        self._n_parameters = len(information)
        self._order = order

    @abstractmethod
    def regressor(self, paths: Paths) -> Floats:
        """The regressor that this first stage generates, for each person in `paths`, which may be new data.

        It is NaN for a person who lacks the row or the values that it needs.
        """

    @abstractmethod
    def slopes(self, paths: Paths) -> Floats:
        """The derivatives of the generated regressor by the first stage's parameters: parameters by people."""

    @abstractmethod
    def _scores(self, paths: Paths) -> Floats:
        """The unweighted first-stage scores of the people who entered its fit: parameters by those people.

        `paths` has the rows of the sample on which it was fitted.
        """

    @property
    def slope_names(self) -> list[str]:
        """Column names for the generated regressor's derivatives, one for each parameter of the first stage.

        They begin with a null character, so that they cannot clash with the data's.
        """
        return [f"\0{self.name}[{parameter}]" for parameter in range(self._n_parameters)]

    def influence(self, paths: Paths) -> Floats:
        """Each person's unweighted influence on the first stage's estimates: people by parameters.

        `paths` has the rows of the sample on which the stage was fitted. People who did not enter get 0.
        """
        of_members = np.linalg.solve(self._information, self._scores(paths))
        influence = np.zeros((len(self.members), self._n_parameters))
        influence[self.members] = of_members.T
        return influence

    def _columns(self, paths: Paths) -> Floats:
        """The first stage's regressors X, from one initial row of each person in `paths`: columns by people.

        They are NaN for a person who lacks that row, or a value in it.
        """
        row_of_person = paths.timeline.at_age(self._order)
        table = paths.table.take(row_of_person)
        is_known = self.design.formula.known(table) & (row_of_person >= 0)
        columns = np.full((len(self._r), len(table)), np.nan)
        if not is_known.any():
            return columns
        known_rows = table.take(is_known)
        columns[:, is_known] = self.design.columns(known_rows)
        if not self.design.identified(known_rows).all():
            warn(DataWarning, f"The data do not identify {self.name} for some of these people: {BEYOND_SAMPLE}.")
        return columns

    def _q_of_members(self, paths: Paths) -> Floats:
        """The orthogonalised regressors of the people who entered the first stage's fit: columns by those people.

        `paths` has the rows of the sample on which it was fitted.
        """
        columns = self._columns(paths)
        return self._orthogonalised(columns[:, self.members])

    def _orthogonalised(self, columns: Floats) -> Floats:
        """The regressors `columns` (X, columns by people) as Q = X R^-1, with R from the first stage's X = Q R.

        A person with a missing regressor gets NaN, and other people's results are not affected.
        """
        return solve_triangular(self._r, columns, trans="T", check_finite=False)
