"""What the Tobit, selection and shadow-price estimators share: the way from a data frame to the rows that they use."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError
from hsd._messages import Caution
from hsd._types import Bools, Floats
from hsd.design.formula import Formula
from hsd.design.review import Use, review_variables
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

    A subclass's constructor drops rows through `_sieve`, calls `_settle_sample` and `_review_variables`, and sets
    `outcome`, `designs` and `layout`.
    """

    #: For each equation in `designs`, the part of the layout that holds its coefficients.
    sections: ClassVar[Mapping[str, str]]
    #: The warnings that the review of the sample gave, which a summary repeats.
    findings: list[Caution]

    def __init__(self, data: Any, **arguments: Any) -> None:
        """Read the user's data frame, check its weights, and start the record of the rows that are dropped.

        The `arguments` are the public model's others, by name, and include `freq_weights` and `sampling_weights`.
        """
        self._weighting = Weighting(arguments["freq_weights"], arguments["sampling_weights"])
        self.arguments = arguments
        self.data = Table.of(data)
        self._sieve = Sieve(len(self.data))
        self._weighting.sift(self.data, self._sieve, row_locator(self.data))

    @functools.cached_property
    def names(self) -> Sequence[str]:  # type: ignore[override]
        """The names of all parameters: those of the likelihood, unless a method such as two steps sets others."""
        return self.layout.names

    @property
    def variables(self) -> list[str]:
        """The columns from which the regressors of all equations are made, each named once."""
        names = [name for design in self.designs.values() for name in design.formula.variables]
        return list(dict.fromkeys(names))

    def coefficients_of(self, equation: str) -> slice:
        """Where the coefficients of the named `equation`, such as "wage" or "select", stand among the parameters."""
        return self.layout.coefficients_of(self.sections[equation])

    def regressors(self) -> list[Floats]:
        """The regressors of each equation, with shape (columns, rows).

        The rows are sorted by their labels in the data frame, so that two fits can be compared row by row.
        """
        regressors = []
        for equation, design in self.designs.items():
            table = self._rows_of(equation)
            regressors.append(by_label(design.columns(table), table.labels))
        return regressors

    def _rows_of(self, equation: str) -> Table:
        """The rows in which the likelihood reads the named equation's regressors. By default, the whole sample."""
        return self.units.table

    def _formula(self, argument: str, *, outcome: bool = True) -> Formula:
        """Parse the formula that the user passed as the model's `argument`, such as "wage".

        `outcome` says whether the formula has a left side. A formula without any regressor is refused.
        """
        formula = Formula(self.arguments[argument], self.data, outcome=outcome, argument=argument)
        if not formula.terms:
            raise InputError(f"{argument} has no regressor, not even an intercept: {formula.text!r}.")
        return formula

    def _drop_without_outcome(self, name: str, values: Floats, is_seen: Bools) -> None:
        """Drop the rows in which the outcome `name` should be seen, but is missing or infinite.

        For each row of the data, `values` has the outcome, and `is_seen` says whether the model needs it there.
        """
        self._sieve.drop(np.isnan(values) & is_seen, f"{name} is missing")
        self._sieve.drop(np.isinf(values) & is_seen, f"{name} is not finite")

    def _settle_sample(self) -> Bools:
        """Make the estimation sample of the rows not yet dropped, and give for each row of the data whether it is in.

        It sets `units` (those rows with their weights), `dropped` (counts by reason) and `nobs`. It raises an
        `InputError` if no row is left.
        """
        self._sieve.require_rows()
        is_kept = self._sieve.kept
        self.units = Units.of(self.data.take(is_kept), self._weighting)
        self.dropped = self._sieve.frame()
        self.nobs = self.units.count
        return is_kept

    def _review_variables(self, *uses: Use) -> None:
        """Warn of what is doubtful in the variables that the `uses` read from the data, and keep that as `findings`."""
        self.findings = review_variables(self.data, uses)

    def _level_dummies(self, equation: str, weights: Floats) -> LevelDummies | None:
        """The named equation's categorical variables that have many levels and few rows for each, or None if none has.

        `weights` are those of the rows that determine the dummies' coefficients, such as the uncensored rows.
        """
        row_count = self._weighting.count(weights)
        return LevelDummies.of(self.designs[equation], row_count)

    def _error_with_dropped_rows(self, message: str) -> InputError:
        """An error that the dropping of rows may have caused. Its `message` is followed by what was dropped and why."""
        for reason, row_count in self.dropped["rows"].items():
            message += f" Dropped, {row_count:,}: {reason}."
        return InputError(message)


def require_exogenous(formula: Formula, outcomes: Sequence[str | None], argument: str) -> None:
    """Refuse a `formula` whose regressors are made from a column that the model explains.

    `outcomes` has the names of those columns, and None for an outcome that is no plain column. `argument` is the name
    under which the user gave the formula, for the message.
    """
    endogenous = [name for name in formula.variables if name in outcomes]
    if endogenous:
        raise InputError(f"{listing(endogenous)} is explained by the model, so it cannot be a regressor in {argument}.")
