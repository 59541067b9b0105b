"""The outcome of a probit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from hsd._types import Floats
from hsd.design.binary import Alternative, as_binary, plain_meanings
from hsd.design.column import plain
from hsd.design.equation import Equation
from hsd.design.formula import Expression, evaluate_column
from hsd.design.sieve import Locator
from hsd.design.table import Table
from hsd.dynamic.outcomes.outcome import Mixture, SingleIndexOutcome, values_in
from hsd.dynamic.outcomes.unordered import MAX_STATES
from hsd.dynamic.sequences import Sequences
from hsd.inference.probit import ProbitFit, fit_probit
from hsd.optimise.parameters import Block


def _models_of_several_values(count: int) -> str:
    """A sentence, after a space, on the models for an outcome with `count` values. It is empty for two, or for many."""
    if not 2 < count <= MAX_STATES:
        return ""
    return " To keep all the values, use hsd.DynamicLogit, or hsd.DynamicOrderedProbit if they have an order."


@dataclass(frozen=True)
class Binary(SingleIndexOutcome):
    """An outcome that is 1 where the latent index is positive, and else 0."""

    #: Gives the advice for an outcome with more values than two, from their number.
    alternative: Alternative = field(default=_models_of_several_values, kw_only=True)
    is_sign = True

    @classmethod
    def of(cls, expression: Expression, table: Table, **options: Any) -> Self:
        """Describe a binary outcome, given the formula's left side, `expression`, and the usable rows, `table`.

        A value that occurs only in the data's other rows, such as a code -9 in rows of weight 0, will be read as
        missing and raise no error. Values that plainly mean 0 or 1, such as "yes", keep their meaning. There are no
        `options` for this kind of outcome.
        """
        if len(table) == len(table.frame):
            return cls(expression)
        only_elsewhere = values_in(expression, table.frame) - values_in(expression, table)
        ignored = frozenset(value for value in only_elsewhere if plain_meanings([value]) is None)
        return cls(expression, ignored=ignored)

    @property
    def levels(self) -> Sequence[Any]:
        """The values that a binary outcome can take."""
        return 0, 1

    def read(self, table: Table, where: Locator) -> Floats:
        """Each row's outcome as 0, 1 or NaN, however it was stored. `where(i)` names row i in an error."""
        column = evaluate_column(self.expression, table)
        if self.ignored:
            column = plain(pd.Series(column).mask(self.is_ignored(table)))
        return as_binary(column, self.name, where, self.alternative)

    def value_of(self, given: Any) -> float | None:
        """An outcome that a user has `given`, as the float 0.0 or 1.0. None if it is neither 0 nor 1."""
        return float(given) if given in self.levels else None

    def shown(self, values: Floats) -> Any:
        """The outcomes as integers for the user's frame, or as floats if some are missing."""
        return values if np.isnan(values).any() else values.astype(np.int64)

    def pooled(
        self,
        block: Block,
        q: Floats,
        values: Floats,
        limits: Floats | None,
        weights: Floats,
        *,
        threads: int = 1,
        fixed: Mapping[str, float] | None = None,
    ) -> ProbitFit:
        """Fit a pooled probit of the 0/1 outcomes `values` on regressors X, which are given as their QR decomposition.

        `q` is Q transposed, with shape (regressors, rows), and `block` has R and the regressors' names. `fixed` gives,
        by name, the values of coefficients that are not estimated. A binary outcome has no censoring `limits`.
        """
        return fit_probit(block, q, values, weights, self.name, threads, fixed)

    def first_stage(self, equation: Equation, values: Floats, table: Table, weights: Floats) -> ProbitFit:
        """Fit the probit of people's first outcomes, `values`, on the regressors of `equation`.

        Its error messages speak of "the first outcome", and not of the column. The rows' `table` is not needed.
        """
        block = Block("", equation.names, equation.r)
        return fit_probit(block, equation.q, values, weights, "the first outcome", threads=1)

    def draw(self, parameters: Floats, latent: Floats, rows: Sequences) -> Floats:
        """Each row's outcome: 1 where `latent`, its x'b plus its error, is positive, and else 0.

        A binary outcome has no `parameters` of its own, and needs nothing from the `rows`.
        """
        return (latent > 0).astype(np.float64)

    def predict(self, parameters: Floats, index: Floats, rows: Sequences, error: Mixture, target: Any) -> Floats:
        """Each row's probability of an outcome of 1, given its `index` (x'b) and the distribution of its `error`.

        The other arguments matter only to ordered and censored outcomes.
        """
        standardised = (index + error.centres) / error.sd
        return error.weights @ ndtr(standardised)
