"""A parsed formula: its outcome, its terms, and the rows on which they are known."""

import copy
import functools
import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import numpy as np

from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.column import Column, as_numbers
from hsd.design.formula.code import Derived
from hsd.design.formula.expression import Expression
from hsd.design.formula.library import parse
from hsd.design.formula.values import evaluate_column, known_values
from hsd.design.sieve import Sieve
from hsd.design.table import Table


@dataclass(frozen=True)
class Term:
    """A product of factors. The intercept has none."""

    factors: tuple[Expression, ...]
    scale: float = 1.0

    @property
    def variables(self) -> set[str]:
        return {name for factor in self.factors for name in factor.variables}


class Formula:
    """`y ~ x + z`, or `x + z` if `outcome` is false. `argument` is its name in error messages."""

    def __init__(
        self, text: str, table: Table, *, outcome: bool = True, argument: str = "formula", derived: Collection[str] = ()
    ) -> None:
        if not isinstance(text, str):
            raise InputError(f"{argument} must be text such as 'y ~ x + z', not {text!r}.")
        left, right = parse(text)
        if outcome and (left is None or len(left) != 1 or len(left[0]) != 1 or left[0][0][1] == "literal"):
            raise InputError(f"{argument} needs one outcome to the left of ~, as in 'y ~ x + z', but is {text!r}.")
        if not outcome and left:
            raise InputError(f"{argument} takes regressors only, as in 'x + z', but is {text!r}.")

        @functools.cache
        def bind(source: str, kind: str) -> Expression:
            return Expression(source, table, derived, is_column=kind == "lookup")

        self.text = text
        self._outcome = bind(*left[0][0]) if left else None
        self.terms = tuple(
            Term(
                tuple(bind(source, kind) for source, kind in term if kind != "literal"),
                math.prod((_number(source, text) for source, kind in term if kind == "literal"), start=1.0),
            )
            for term in right
        )
        if self._outcome is not None and any(factor.name == self._outcome.name for factor in self.factors):
            raise InputError(f"{self._outcome.name} stands on both sides of {text!r}. Remove it from the right.")

    @property
    def outcome(self) -> Expression:
        assert self._outcome is not None
        return self._outcome

    @property
    def factors(self) -> list[Expression]:
        return list({factor.name: factor for term in self.terms for factor in term.factors}.values())

    @property
    def variables(self) -> list[str]:
        """The columns that the right-hand side reads."""
        return list(dict.fromkeys(name for factor in self.factors for name in factor.variables))

    @property
    def derived(self) -> list[Derived]:
        return list({call.name: call for factor in self.factors for call in factor.derived}.values())

    def _of(self, terms: Iterable[Term]) -> "Formula":
        other = copy.copy(self)
        other.terms = tuple(terms)
        return other

    def keeping(self, wanted: Callable[[Term], bool]) -> "Formula":
        """The formula with only the terms that are wanted."""
        return self._of(filter(wanted, self.terms))

    def with_intercept(self) -> "Formula":
        return self._of([Term(()), *(term for term in self.terms if term.factors)])

    def of_factors(self, wanted: Callable[[Expression], bool]) -> "Formula":
        """The factors that are wanted, each as a term: enough to say on which rows they are known."""
        return self.only(filter(wanted, self.factors))

    def only(self, factors: Iterable[Expression]) -> "Formula":
        """The formula with each of these as a term, and no other."""
        return self._of(Term((factor,)) for factor in factors)

    def joined(self, more: "Formula") -> "Formula":
        """The formula with the terms of another too."""
        return self._of(self.terms + more.terms)

    def lacking(self, table: Table) -> list[str]:
        """The factors that are known in no row."""
        return [factor.name for factor in self.factors if not self._of([Term((factor,))]).known(table).any()]

    def plus(self, columns: Iterable[str], table: Table) -> "Formula":
        """The formula with these columns of the table as further terms, unless it has them."""
        alone = {term.factors[0].column for term in self.terms if len(term.factors) == 1}
        return self.joined(self.only(Expression(name, table, is_column=True) for name in columns if name not in alone))

    def outcome_column(self, table: Table) -> Column:
        return evaluate_column(self.outcome, table)

    def outcome_numbers(self, table: Table) -> Floats:
        """The outcome, with NaN where it is missing. It may be infinite."""
        return as_numbers(self.outcome_column(table), self.outcome.name)

    def known(self, table: Table) -> Bools:
        """The rows whose regressors are all there and finite."""
        sieve = Sieve(len(table))
        self.sift(table, sieve)
        return sieve.kept

    def sift(self, table: Table, sieve: Sieve, among: Bools | None = None) -> None:
        """Drop the rows, of those `among`, that lack a regressor."""
        for factor in self.factors:
            _sift_factor(factor, table, sieve, among)


def known_rows(factor: Expression, table: Table) -> Bools:
    """The rows in which a factor is there and finite."""
    sieve = Sieve(len(table))
    _sift_factor(factor, table, sieve, None)
    return sieve.kept


def _sift_factor(factor: Expression, table: Table, sieve: Sieve, among: Bools | None) -> None:
    if (name := factor.column or factor.categorised) is not None and table.is_surely_finite(name):
        return
    needed = sieve.kept if among is None else sieve.kept & among
    known = needed & factor.inputs_known(table)
    sieve.drop(needed & ~known, f"{' or '.join(factor.variables)} is missing")
    if factor.column is not None:
        if table.numeric_type(factor.column) is not None:
            sieve.drop(known & np.isinf(table[factor.column]), f"{factor.name} is not finite")
    elif known.any():
        unusable = np.zeros(len(table), dtype=bool)
        unusable[known] = ~known_values(factor, table.take(known))
        sieve.drop(unusable, f"{factor.name} is not finite")


def _number(literal: str, text: str) -> float:
    try:
        return float(literal)
    except ValueError:
        raise InputError(f"The formula {text!r} has the text {literal} as a term. Put names in backticks.") from None
