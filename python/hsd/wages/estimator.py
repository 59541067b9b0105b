"""What the estimators of the three models share: the way from a frame to the rows that they use."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.formula import Formula
from hsd.design.sieve import Sieve, row_locator
from hsd.design.table import Table
from hsd.design.weights import Units, Weighting
from hsd.inference.estimator import MaximumLikelihood
from hsd.inference.nesting import by_label
from hsd.wages.level_dummies import LevelDummies


class CensoredEstimator(MaximumLikelihood):
    def __init__(self, data: Any, **arguments: Any) -> None:
        self._weighting = Weighting(arguments["freq_weights"], arguments["sampling_weights"])
        self.arguments, self.data = arguments, Table.of(data)
        self._sieve = Sieve(len(self.data))
        self._weighting.sift(self.data, self._sieve, row_locator(self.data))

    @functools.cached_property
    def names(self) -> Sequence[str]:  # type: ignore[override]
        return self.layout.names

    @property
    def variables(self) -> list[str]:
        """The columns that the regressors are made from."""
        return list(dict.fromkeys(name for own in self.designs.values() for name in own.formula.variables))

    def regressors(self) -> list[Floats]:
        tables = {name: self._fitted_on(name) for name in self.designs}
        return [by_label(self.designs[name].columns(table), table.labels) for name, table in tables.items()]

    def _fitted_on(self, equation: str) -> Table:
        return self.units.table

    def _formula(self, argument: str, *, outcome: bool = True) -> Formula:
        formula = Formula(self.arguments[argument], self.data, outcome=outcome, argument=argument)
        if not formula.terms:
            raise InputError(f"{argument} has no regressor, not even an intercept: {formula.text!r}.")
        return formula

    def _keep(self, name: str, values: Floats, seen: Bools, *formulas: Formula, among: Bools | None = None) -> Bools:
        """Settle the sample: the rows with an outcome where it is `seen`, and regressors where they are needed."""
        sieve = self._sieve
        sieve.drop(np.isnan(values) & seen, f"{name} is missing")
        sieve.drop(np.isinf(values) & seen, f"{name} is not finite")
        for formula in formulas:
            formula.sift(self.data, sieve, among=among)
        sieve.require_rows()
        self.units = Units.of(self.data.take(sieve.kept), self._weighting)
        self.dropped, self.nobs = sieve.frame(), self.units.count
        return sieve.kept

    def _level_dummies(self, equation: str, weights: Floats) -> LevelDummies | None:
        """The equation's factors with many levels and few rows for each, among the rows that have these weights."""
        return LevelDummies.of(self.designs[equation], self._weighting.count(weights))

    def _refusal(self, message: str) -> InputError:
        """An error that the dropping of rows may have caused, and so lists them."""
        causes = (f" Dropped, {rows:,}: {reason}." for reason, rows, _ in self.dropped.itertuples())
        return InputError(message + "".join(causes))


def require_exogenous(formula: Formula, outcomes: Sequence[str], argument: str) -> None:
    """Refuse regressors that are made from a column which the model explains."""
    if used := [name for name in formula.variables if name in outcomes]:
        raise InputError(f"{listing(used)} is explained by the model, so it cannot be a regressor in {argument}.")
