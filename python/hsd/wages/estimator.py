"""What the Tobit, selection and shadow-price estimators share: the way from a data frame to the rows that they use."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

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

#: The heading of the errors' parameters in a model with two equations.
ERRORS = "Errors"


class CensoredEstimator(MaximumLikelihood):
    """A model of independent rows, whose outcome is seen in full in only some of them.

    The `arguments` are those of the public model, and include `freq_weights` and `sampling_weights`. A subclass's
    constructor drops rows through `_sieve`, calls `_settle_sample`, and sets `outcome`, `designs` and `layout`.
    """

    #: For each equation in `designs`, the part of the layout that holds its coefficients.
    sections: ClassVar[Mapping[str, str]]

    def __init__(self, data: Any, **arguments: Any) -> None:
        self._weighting = Weighting(arguments["freq_weights"], arguments["sampling_weights"])
        self.arguments = arguments
        self.data = Table.of(data)
        self._sieve = Sieve(len(self.data))
        self._weighting.sift(self.data, self._sieve, row_locator(self.data))

    @functools.cached_property
    def names(self) -> Sequence[str]:  # type: ignore[override]
        """The names of all parameters. They are those of the layout, unless a method of estimation sets others."""
        return self.layout.names

    @property
    def variables(self) -> list[str]:
        """The columns from which the regressors of all equations are made, each named once."""
        names = [name for design in self.designs.values() for name in design.formula.variables]
        return list(dict.fromkeys(names))

    def coefficients_of(self, equation: str) -> slice:
        """Where the coefficients of one of the `designs` stand among the parameters."""
        return self.layout.coefficients_of(self.sections[equation])

    def regressors(self) -> list[Floats]:
        """The regressors of each equation, with shape (columns, rows), and the rows in the order of their labels."""
        regressors = []
        for equation, design in self.designs.items():
            table = self._rows_of(equation)
            regressors.append(by_label(design.columns(table), table.labels))
        return regressors

    def _rows_of(self, equation: str) -> Table:
        """The rows in which the likelihood reads the regressors of this equation."""
        return self.units.table

    def _formula(self, argument: str, *, outcome: bool = True) -> Formula:
        """Parse the formula that the user gave as `argument`. It has a left side if `outcome` is true."""
        formula = Formula(self.arguments[argument], self.data, outcome=outcome, argument=argument)
        if not formula.terms:
            raise InputError(f"{argument} has no regressor, not even an intercept: {formula.text!r}.")
        return formula

    def _drop_without_outcome(self, name: str, values: Floats, is_seen: Bools) -> None:
        """Drop the rows in which the outcome `name` should be seen, but its value is missing or infinite."""
        self._sieve.drop(np.isnan(values) & is_seen, f"{name} is missing")
        self._sieve.drop(np.isinf(values) & is_seen, f"{name} is not finite")

    def _settle_sample(self) -> Bools:
        """Make the sample of the rows that have not been dropped, and give for each row of the data whether it is in.

        It sets `units`, `dropped` and `nobs`, and raises an `InputError` if no row is left.
        """
        self._sieve.require_rows()
        is_kept = self._sieve.kept
        self.units = Units.of(self.data.take(is_kept), self._weighting)
        self.dropped = self._sieve.frame()
        self.nobs = self.units.count
        return is_kept

    def _level_dummies(self, equation: str, weights: Floats) -> LevelDummies | None:
        """An equation's factors that have many levels and few rows for each, or None if it has no such factor.

        `weights` are those of the rows that determine the dummies.
        """
        row_count = self._weighting.count(weights)
        return LevelDummies.of(self.designs[equation], row_count)

    def _error_with_dropped_rows(self, message: str) -> InputError:
        """An error that the dropping of rows may have caused. Its `message` is followed by what was dropped and why."""
        for reason, row_count in self.dropped["rows"].items():
            message += f" Dropped, {row_count:,}: {reason}."
        return InputError(message)


def require_exogenous(formula: Formula, outcomes: Sequence[str | None], argument: str) -> None:
    """Refuse regressors, in the formula given as `argument`, that are made from a column which the model explains.

    `outcomes` has the names of those columns, and None for an outcome that is no plain column.
    """
    endogenous = [name for name in formula.variables if name in outcomes]
    if endogenous:
        raise InputError(f"{listing(endogenous)} is explained by the model, so it cannot be a regressor in {argument}.")
