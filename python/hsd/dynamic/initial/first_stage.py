"""Regressors that are themselves estimated, on people's first rows."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import solve_triangular

from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.equation import Equation
from hsd.design.formula import Formula
from hsd.design.matrix import BEYOND_SAMPLE
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.initial.reduced_form import initial_equation


class FirstStage(ABC):
    """A function of a person's index z'g. Arrays have a value for each person in the paths that it was fitted on."""

    def __init__(
        self, name: str, formula: Formula, paths: Paths, weights: Floats, order: int = 0, is_automatic: bool = False
    ) -> None:
        """It is fitted on the rows that come `order` steps after people's first."""
        self.name, self._order, self._is_automatic = name, order, is_automatic
        self.notes: list[str] = []
        rows, target = paths.timeline.at_age(order), self._target(formula, paths)
        known = formula.plus(self._earlier(paths), paths.table).known(paths.table.take(rows))
        #: The people whose rows enter.
        self.members: Bools = (rows >= 0) & known & np.isfinite(target) & (weights[rows] > 0)
        if not self.members.any():
            raise InputError(f"Nobody's first row has all that {name} needs. Check its formula for missing values.")
        chosen = np.zeros(len(weights), dtype=bool)
        chosen[rows[self.members]] = True
        equation = self._equation(formula, paths, chosen, weights)
        working, self._residual, information = self._fit(equation, target[self.members], weights[chosen])
        self.design, self._r, self._information = equation.design, equation.r, information
        self._coefficients = solve_triangular(equation.r, working)

    def _earlier(self, paths: Paths) -> list[str]:
        return [lag.name for lag in paths.earlier[: self._order]]

    def _outcome(self, paths: Paths) -> Floats:
        rows = paths.timeline.at_age(self._order)
        return np.where(rows >= 0, paths.outcome[rows], np.nan)

    def _equation(self, formula: Formula, paths: Paths, rows: Bools, weights: Floats) -> Equation:
        equation, self.notes = initial_equation(formula, self._is_automatic, paths, rows, self._order, weights)
        return equation

    @abstractmethod
    def _target(self, formula: Formula, paths: Paths) -> Floats: ...

    @abstractmethod
    def _fit(self, equation: Equation, target: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The coefficients of Q; residuals e that make its estimating equations sum(w e q) = 0; and their slope."""

    def _transform(self, index: Floats, outcome: Floats) -> tuple[Floats, Floats]:
        """The regressor, and its derivative by the index."""
        return index, np.ones(len(index))

    def regressor(self, paths: Paths) -> Floats:
        index = self._coefficients @ self._columns(paths)
        outcome = self._outcome(paths)
        known = ~np.isnan(index)
        index[known] = self._transform(index[known], outcome[known])[0]
        return index

    @property
    def slope_names(self) -> list[str]:
        """Those of the columns of `slopes`, which no column of the data can have."""
        return [f"\0{self.name}[{k}]" for k in range(len(self._information))]

    def slopes(self, paths: Paths) -> Floats:
        """The derivatives of each person's regressor by the coefficients of Q, one row for each."""
        z = np.nan_to_num(self._columns(paths))
        slope = self._transform(self._coefficients @ z, np.nan_to_num(self._outcome(paths)))[1]
        return solve_triangular(self._r, z, trans="T") * slope

    def influence(self, paths: Paths) -> Floats:
        """What each person adds, unweighted, to the coefficients of Q: one row for each person."""
        q = solve_triangular(self._r, self._columns(paths)[:, self.members], trans="T")
        result = np.zeros((len(self.members), len(q)))
        result[self.members] = np.linalg.solve(self._information, q * self._residual).T
        return result

    def _columns(self, paths: Paths) -> Floats:
        rows = paths.timeline.at_age(self._order)
        table = paths.table.take(rows)
        known = self.design.formula.known(table) & (rows >= 0)
        columns = np.full((len(self._coefficients), len(table)), np.nan)
        if known.any():
            table = table.take(known)
            columns[:, known] = self.design.columns(table)
            if not self.design.identified(table).all():
                warn(DataWarning, f"The data do not identify {self.name} for some of these people: {BEYOND_SAMPLE}.")
        return columns
