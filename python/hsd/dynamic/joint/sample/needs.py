"""The regressors that a row needs, to be explained by both equations."""

from collections.abc import Iterable

import numpy as np

from hsd._types import Bools
from hsd.design.formula import Expression, Formula
from hsd.design.sieve import Sieve, row_locator
from hsd.design.table import Table
from hsd.dynamic.outcomes.outcome import Outcome


class Needs(Formula):
    """The terms of both formulas, to find the rows that have them. No design is built from it.

    Under selection, only the selected rows need the factors that the second formula alone has.
    """

    def __init__(self, first: Formula, second: Formula, selector: Outcome | None) -> None:
        """Join the terms of two formulas. `selector` is the first outcome if it selects the second, and else None."""
        vars(self).update(vars(first.joined(second)))
        self._outcomes = [first.outcome, second.outcome]
        self._selector = selector
        first_names = {factor.name for factor in first.factors}
        self._only_in_second = {factor.name for factor in second.factors} - first_names

    @property
    def outcomes(self) -> list[Expression]:
        """The outcomes of both formulas. `outcome` is the first."""
        return self._outcomes

    def sift(self, table: Table, sieve: Sieve, among: Bools | None = None) -> None:
        """Drop from the `sieve` the rows of `table` that lack a regressor which they need.

        Given the mask `among`, only those rows are examined.
        """
        if self._selector is None:
            super().sift(table, sieve, among)
            return
        of_all_rows = self.of_factors(lambda factor: factor.name not in self._only_in_second)
        Formula.sift(of_all_rows, table, sieve, among)

        is_selected = selected_rows(self._selector, table)
        if among is not None:
            is_selected &= among
        of_selected_rows = self.of_factors(lambda factor: factor.name in self._only_in_second)
        Formula.sift(of_selected_rows, table, sieve, is_selected)


def selected_rows(selector: Outcome, table: Table) -> Bools:
    """Marks the rows of `table` that the outcome `selector` selects. There are none if the table lacks its columns."""
    if not all(name in table for name in selector.expression.variables):
        return np.zeros(len(table), dtype=bool)
    values = selector.read(table, row_locator(table))
    return selector.selects(values, table)


def reads(factor: Expression, column: str | None) -> bool:
    """Whether a formula's `factor` reads this `column`, such as the treatment. No factor reads None."""
    return column in factor.variables


def without_treatment(factors: Iterable[Expression], treatment: str | None, table: Table) -> list[Expression]:
    """A formula's `factors`, with each that reads the `treatment` replaced by the other things that it reads.

    So I(d * x) gives x. The treatment is the first outcome, which a row may lack until it is predicted or drawn.
    """
    others = []
    for factor in factors:
        if not reads(factor, treatment):
            others.append(factor)
            continue
        calls = {call.name for call in factor.derived}
        for name in factor.required:
            if name != treatment:
                others.append(Expression(name, table, factor.derived_functions, is_column=name not in calls))
    return others
