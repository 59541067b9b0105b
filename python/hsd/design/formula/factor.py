"""The values of one factor of a formula, as numbers or as codes of levels."""

from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import InputError
from hsd._types import Floats, Ints
from hsd.design.column import MISSING_TEXT, Column, as_numbers, factorize, is_numeric, label, warn_of_missing_text
from hsd.design.formula.expression import Expression
from hsd.design.formula.library import Categories, contrast_coding
from hsd.design.formula.values import values_of
from hsd.design.precision import snapped
from hsd.design.table import Table

_MANY_LEVELS = 30  # a declared categorical with more levels than this, most of them numbers, was a column of numbers


class Factor:
    """An expression, with the levels and the state of its transforms that it learnt from the estimation sample."""

    def __init__(self, expression: Expression, table: Table, equation: str) -> None:
        self.expression, self.name = expression, expression.name
        #: A table column of this name stands in for the factor's value.
        self.override = "\0" + self.name
        #: A table column of this name, with a column for each field or level, corrects the rows in which it is not NaN.
        #: It is added to numbers, and gives a category the share of each level.
        self.correction = "\0correction of " + self.name
        self._state = expression.state(equation)
        self.levels: pd.Index | None = None
        self._contrasts: Any = None
        if expression.column is not None and (dtype := table.numeric_type(expression.column)) is not None:
            self.is_boolean, self.fields = dtype.kind == "b", [self.name]
            return
        value = values_of(expression, table, self._state)
        self.is_boolean = isinstance(value, np.ndarray) and value.dtype == bool
        self.fields = [f"{self.name}[{field}]" for field in value] if isinstance(value, dict) else [self.name]
        if isinstance(value, Categories):
            self._contrasts = value.contrasts
            self.levels = _declared_levels(value, self.name)
        elif not isinstance(value, dict) and not is_numeric(value):
            self.levels = factorize(value)[1]
            _require_categories(value, self.levels, self.name)
            warn_of_missing_text(self.levels, self.name, f"write C({self.name})")

    @property
    def is_step(self) -> bool:
        return self.levels is not None or self.is_boolean

    def value(self, table: Table) -> Any:
        """A column, or a mapping of fields to columns."""
        if self.override in table:
            return table[self.override]
        if self.expression.categorised is not None:
            return table[self.expression.categorised]
        value = values_of(self.expression, table, self._state)
        return value.values if isinstance(value, Categories) else value

    def numbers(self, table: Table) -> list[Floats]:
        value = self.value(table)
        return list(value.values()) if isinstance(value, dict) else [as_numbers(value, self.name)]

    def codes(self, table: Table) -> Ints:
        assert self.levels is not None
        codes, seen = factorize(self.value(table))
        if seen.dtype.kind == self.levels.dtype.kind == "f" and not (known := seen.isin(self.levels)).all():
            seen = seen.where(known, snapped(seen.to_numpy(), self.levels))  # one of the two was in single precision
        position = {level: k for k, level in enumerate(self.levels.tolist())}
        known = np.array([position.get(level, -1) for level in seen.tolist()], dtype=np.int64)
        if (known < 0).any():
            raise InputError(
                f"{self.name} has levels that the model never saw: {listing(map(label, seen[known < 0]))}. "
                f"It knows {listing(map(label, self.levels))}."
            )
        if (codes < 0).any():
            raise InputError(f"{self.name} is missing in rows where it is needed.")
        return known[codes]

    def corrected_numbers(self, table: Table) -> list[Floats]:
        """Its fields as the design takes them."""
        fields = self.numbers(table)
        if not self._is_corrected(table):
            return fields
        return [field + change for field, change in zip(fields, np.nan_to_num(self._corrections(table)).T, strict=True)]

    def corrected_levels(self, table: Table) -> Ints | Floats:
        """Each row's code; or, if the table corrects some rows, each row's share of each level."""
        if not self._is_corrected(table):
            return self.codes(table)
        shares = self._corrections(table)
        is_own = np.isnan(shares[:, 0])
        if is_own.any():
            shares[is_own] = np.eye(shares.shape[1])[self.codes(table.take(is_own))]
        return shares

    def _corrections(self, table: Table) -> Floats:
        """The corrections of this factor, with NaN in the rows where a value is imposed on one of its variables."""
        is_imposed = table.imposed_rows(self.expression.variables)
        return np.where(is_imposed[:, None], np.nan, table[self.correction])

    def _is_corrected(self, table: Table) -> bool:
        """A value at which the factor, or one of its variables, is held goes before a correction."""
        return self.correction in table and self.override not in table and not table.holds(self.expression.variables)

    def coding(self, reduced: bool) -> tuple[list[str], Floats]:
        """The names of its dummies or contrasts, and their values by level, one row a name."""
        assert self.levels is not None
        levels, given = [label(level) for level in self.levels.tolist()], self._contrasts
        if given is None:
            names = [f"{self.name}[{'T.' * reduced}{level}]" for level in levels]
            return names[reduced:], np.eye(len(levels))[int(reduced) :]
        return contrast_coding(self.name, levels, given, reduced)


def _declared_levels(value: Categories, name: str) -> pd.Index:
    present = factorize(value.values)[1]
    if value.levels is None:
        return present
    if not pd.api.types.is_list_like(value.levels):
        raise InputError(f"In {name}, levels must be a list, not {value.levels!r}.")
    declared = pd.Index(list(value.levels))
    if len(unlisted := present.difference(declared)):
        raise InputError(f"{name} does not list these levels of the data: {listing(map(label, unlisted))}.")
    return declared[declared.isin(present)]


def _require_categories(column: Column, levels: pd.Index, name: str) -> None:
    """A column that is not numeric becomes dummies only if it was meant to."""
    declared = isinstance(column, pd.Categorical)
    if not declared and column.dtype != object:
        raise InputError(f"{name} holds dates. Write C({name}) for dummies, or turn it into a number.")
    # Where only some of a Stata column's numbers have labels, its categories are a mix of numbers and text.
    # The rows with the labels may be gone, and their categories too.
    every = column.categories if declared else levels
    partly_labelled = every.dtype == object and every.inferred_type.startswith(("mixed", "integer", "floating"))
    if declared and not partly_labelled and (len(levels) <= _MANY_LEVELS or levels.dtype.kind in "fib"):
        return
    text = levels.astype(str).str.strip().str.lower()
    bare = text[~text.isin(MISSING_TEXT)].str.replace(r"[\s,.$€£%']", "", regex=True)
    numeric = np.asarray(pd.notna(pd.to_numeric(bare, errors="coerce")))
    if 2 * numeric.sum() > len(bare):
        odd = levels[np.asarray(pd.isna(pd.to_numeric(levels, errors="coerce")))]
        raise InputError(
            f"{name} looks like numbers read as text, such as {listing(map(repr, (odd if len(odd) else levels)[:3]))}, "
            f"and would become {len(levels):,} dummies. Convert it (see read_csv's na_values= and decimal=, and "
            f"read_stata's convert_categoricals=False), or write C({name}) if you mean dummies."
        )
