"""A parsed formula: its outcome, its terms, and the rows on which they are known."""

import copy
import functools
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import numpy as np

from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.column import Column
from hsd.design.formula.expression import Expression
from hsd.design.formula.library import ParsedFactor, ParsedTerm, parse
from hsd.design.formula.rewriting import Derived
from hsd.design.formula.values import evaluate_column, evaluate_numbers, known_values
from hsd.design.sieve import Sieve
from hsd.design.table import Table


@dataclass(frozen=True)
class Term:
    """A product of factors, times any number that is written with them, as in `2:x`. The intercept has no factors."""

    factors: tuple[Expression, ...]
    scale: float = 1.0

    @property
    def variables(self) -> set[str]:
        """The names of the data's columns that this term of a formula reads: x and z for `log(x):z`."""
        names: set[str] = set()
        for factor in self.factors:
            names.update(factor.variables)
        return names


class Formula:
    """A parsed formula, with its names looked up for the columns of a table."""

    def __init__(
        self, text: str, table: Table, *, outcome: bool = True, argument: str = "formula", derived: Collection[str] = ()
    ) -> None:
        """Parse the formula `text` for the columns of `table`: "y ~ x + z", or "x + z" if `outcome` is false.

        `argument` is what error messages call the formula. `derived` names the functions, such as `lag`, whose calls
        are not run but stand for columns that the model supplies.
        """
        if not isinstance(text, str):
            raise InputError(f"{argument} must be text such as 'y ~ x + z', not {text!r}.")
        left, right, doubts = parse(text)
        for doubt in doubts:
            warn(DataWarning, doubt)
        if outcome and not _is_one_variable(left):
            raise InputError(f"{argument} needs one outcome to the left of ~, as in 'y ~ x + z', but is {text!r}.")
        if not outcome and left:
            raise InputError(f"{argument} takes regressors only, as in 'x + z', but is {text!r}.")

        @functools.cache  # a factor that stands in several terms is one expression
        def bind(factor: ParsedFactor) -> Expression:
            """A parsed factor of the formula, such as `log(x)`, as an expression that can be evaluated on the table."""
            return Expression(factor.source, table, derived, is_column=factor.is_column)

        self.text = text
        self._outcome = bind(left[0][0]) if left else None
        terms = []
        for term in right:
            factors = tuple(bind(factor) for factor in term if not factor.is_literal)
            terms.append(Term(factors, _scale_of(term, text)))
        self.terms = tuple(terms)

        if self._outcome is not None:
            name = self._outcome.name
            if self._outcome.derived:
                call = self._outcome.derived[0].name
                raise InputError(
                    f"{call} cannot stand to the left of ~: the model computes such terms only as regressors. Make "
                    f"{name} a column of the data, and use that as the outcome."
                )
            if any(factor.name == name for factor in self.factors):
                raise InputError(f"{name} stands on both sides of {text!r}. Remove it from the right.")

    @property
    def outcome(self) -> Expression:
        """The expression to the left of ~, of a formula that has one."""
        assert self._outcome is not None
        return self._outcome

    @property
    def outcomes(self) -> list[Expression]:
        """All that the model explains. A formula that stands for several equations has more than its `outcome`."""
        return [self.outcome]

    @property
    def factors(self) -> list[Expression]:
        """The distinct expressions that the right-hand terms multiply, in order: x, log(z) for `x + x:log(z)`."""
        by_name = {}
        for term in self.terms:
            for factor in term.factors:
                by_name[factor.name] = factor
        return list(by_name.values())

    @property
    def variables(self) -> list[str]:
        """The columns that the right-hand side reads."""
        names: list[str] = []
        for factor in self.factors:
            names += factor.variables
        return list(dict.fromkeys(names))

    @property
    def derived(self) -> list[Derived]:
        """The distinct calls on the right-hand side, such as `lag(y)`, whose columns the model must supply."""
        by_name = {}
        for factor in self.factors:
            for call in factor.derived:
                by_name[call.name] = call
        return list(by_name.values())

    # Formulas with other terms

    def _with_terms(self, terms: Iterable[Term]) -> "Formula":
        """A copy of the formula with these terms on its right-hand side. Its outcome and its `text` stay."""
        formula = copy.copy(self)
        formula.terms = tuple(terms)
        return formula

    def keeping(self, wanted: Callable[[Term], bool]) -> "Formula":
        """A copy of the formula with only those terms of its right-hand side for which `wanted` is true."""
        return self._with_terms(filter(wanted, self.terms))

    def with_intercept(self) -> "Formula":
        """The formula with an intercept as its first term, whether or not it had one."""
        others = [term for term in self.terms if term.factors]
        return self._with_terms([Term(factors=()), *others])

    def of_factors(self, wanted: Callable[[Expression], bool]) -> "Formula":
        """A formula whose right-hand side is the sum of this one's factors for which `wanted` is true.

        Factors are the expressions that terms multiply: if all are wanted, `x:z + w` gives `x + z + w`, with no
        intercept. The result serves to find the rows in which those factors are not missing.
        """
        return self.only(filter(wanted, self.factors))

    def only(self, factors: Iterable[Expression]) -> "Formula":
        """A copy of the formula whose right-hand side is the sum of these expressions, with no intercept."""
        return self._with_terms(Term((factor,)) for factor in factors)

    def joined(self, more: "Formula") -> "Formula":
        """A copy of the formula with the right-hand terms of `more` after its own."""
        return self._with_terms(self.terms + more.terms)

    def plus(self, columns: Iterable[str], table: Table) -> "Formula":
        """The formula with these columns of the table as further terms, unless it has them."""
        main_effects = [term.factors[0] for term in self.terms if len(term.factors) == 1]
        present = {factor.column for factor in main_effects}
        added = [Expression(name, table, is_column=True) for name in columns if name not in present]
        return self.joined(self.only(added))

    # Values on a table

    def outcome_column(self, table: Table) -> Column:
        """The outcome in each row of a table, in whatever type it has. It is missing wherever one of its inputs is."""
        return evaluate_column(self.outcome, table)

    def outcome_numbers(self, table: Table) -> Floats:
        """The outcome in each row of a table as floats, with NaN where it is missing. It may be infinite."""
        return evaluate_numbers(self.outcome, table)

    def known(self, table: Table) -> Bools:
        """The rows whose regressors are all there and finite."""
        sieve = Sieve(len(table))
        self.sift(table, sieve)
        return sieve.kept

    def lacking(self, table: Table) -> list[str]:
        """The names of the right-hand expressions, such as `log(x)`, that are missing or infinite in every row."""
        return [factor.name for factor in self.factors if not known_rows(factor, table).any()]

    def sift(self, table: Table, sieve: Sieve, among: Bools | None = None) -> None:
        """Drop the rows of `table` in which a regressor is missing or infinite from the `sieve`, which records why.

        The sieve holds the mask of rows that are still kept. Given the mask `among`, only those rows are examined.
        """
        for factor in self.factors:
            _sift_factor(factor, table, sieve, among)


def known_rows(factor: Expression, table: Table) -> Bools:
    """A mask of the rows in which a formula's `factor`, such as `log(x)`, has its inputs and a finite value."""
    sieve = Sieve(len(table))
    _sift_factor(factor, table, sieve, among=None)
    return sieve.kept


def _sift_factor(factor: Expression, table: Table, sieve: Sieve, among: Bools | None) -> None:
    """Drop the rows of `table` in which a formula's `factor`, such as `log(x)`, lacks an input or is not finite.

    They are dropped from the `sieve`, which holds the mask of kept rows and counts the others by reason. Given the mask
    `among`, only those rows are examined.
    """
    column = factor.column or factor.categorised
    if column is not None and table.is_surely_finite(column):
        return

    is_needed = sieve.kept if among is None else sieve.kept & among
    has_inputs = is_needed & factor.inputs_known(table)
    inputs = " or ".join(factor.variables)
    sieve.drop(is_needed & ~has_inputs, f"{inputs} is missing")

    not_finite = f"{factor.name} is not finite"
    if factor.column is not None:
        if table.numeric_type(factor.column) is not None:
            sieve.drop(has_inputs & np.isinf(table[factor.column]), not_finite)
    elif has_inputs.any():
        is_unusable = np.zeros(len(table), dtype=bool)
        is_unusable[has_inputs] = ~known_values(factor, table.take(has_inputs))
        sieve.drop(is_unusable, not_finite)


def _is_one_variable(side: tuple[ParsedTerm, ...] | None) -> bool:
    """Whether one `side` of a formula's ~ is a single column or expression: no sum, interaction or constant."""
    if side is None or len(side) != 1:
        return False
    term = side[0]
    return len(term) == 1 and not term[0].is_literal


def _scale_of(term: ParsedTerm, text: str) -> float:
    """The product of the numbers in a formula's `term`: 2 for `2:x`, and 1 if there are none.

    `text` is the whole formula, for errors.
    """
    scale = 1.0
    for factor in term:
        if not factor.is_literal:
            continue
        try:
            scale *= float(factor.source)
        except ValueError:
            raise InputError(
                f"The formula {text!r} has the text {factor.source} as a term. Put names in backticks."
            ) from None
    return scale
