"""The values of one factor of a formula, as numbers or as codes of levels."""

from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import InputError
from hsd._types import Floats, Ints
from hsd.design.column import (
    Column,
    are_numbers_as_text,
    are_outcome_levels,
    as_numbers,
    factorize,
    has_plain_dummy,
    is_numeric,
    label,
    unseen_levels_error,
)
from hsd.design.formula.expression import Expression
from hsd.design.formula.library import Categories, Coding, contrast_coding
from hsd.design.formula.values import values_of
from hsd.design.precision import snapped
from hsd.design.table import Table

#: A declared categorical with more levels than this, most of them numbers, was a column of numbers.
_MANY_LEVELS = 30


class Factor:
    """An expression, with the levels and the state of its transforms that it learnt from the estimation sample.

    It is categorical if it has `levels`. Otherwise it is numeric, with one or more `fields`: a spline has several.
    """

    def __init__(self, expression: Expression, table: Table, equation: str) -> None:
        """Learn from the estimation sample `table` how a formula's `expression`, such as `C(region)`, becomes columns.

        `equation` names the model's equation that has it: transforms such as `center` learn separately in each.
        """
        self.expression = expression
        self.name = expression.name
        #: A table column of this name stands in for the factor's value.
        self.override = "\0" + self.name
        #: A table column of this name, with a column for each field or level, corrects the rows in which it is not NaN.
        #: It is added to numbers, and gives a category the share of each level.
        self.correction = "\0correction of " + self.name
        #: The names of a numeric factor's columns.
        self.fields = [self.name]
        #: The levels of a categorical factor that occur in the sample, in order.
        self.levels: pd.Index | None = None
        self.is_boolean = False
        self._contrasts: Any = None
        #: Whether it has two levels, and its one dummy takes the factor's own name.
        self.has_plain_dummy = False
        self._state = expression.state(equation)
        self._learn_kind(table)

    def _learn_kind(self, table: Table) -> None:
        """Find from the sample `table` whether this factor of a formula is numeric, boolean or categorical.

        It sets the `levels` of a categorical one, and the `fields` (column names) of one with several, such as a
        spline.
        """
        if self.expression.column is not None:
            dtype = table.numeric_type(self.expression.column)
            if dtype is not None:  # a plain column of numbers need not be gathered
                self.is_boolean = dtype.kind == "b"
                return

        value = values_of(self.expression, table, self._state)
        if isinstance(value, dict):
            self.fields = [f"{self.name}[{field}]" for field in value]
        elif isinstance(value, Categories):
            self._contrasts = value.contrasts
            self.levels = _declared_levels(value, self.name)
        elif is_numeric(value):
            self.is_boolean = value.dtype == bool
        else:
            self.levels = factorize(value).levels
            self.has_plain_dummy = has_plain_dummy(value)
            _require_categories(value, self.levels, self.name, table)

    @property
    def is_step(self) -> bool:
        """Whether this factor of a formula is categorical or boolean, and so moves only in jumps."""
        return self.levels is not None or self.is_boolean

    def value(self, table: Table) -> Any:
        """The value of this factor of a formula in each row: a column, or several by name, as for a spline.

        A column of the table called `self.override` replaces the computed value, as when an effect sets the factor.
        """
        if self.override in table:
            return table[self.override]
        if self.expression.categorised is not None:
            return table[self.expression.categorised]
        value = values_of(self.expression, table, self._state)
        return value.values if isinstance(value, Categories) else value

    def numbers(self, table: Table) -> list[Floats]:
        """The values of a formula's numeric factor on a table: a list of one column, or of several for a spline."""
        value = self.value(table)
        if isinstance(value, dict):
            return list(value.values())
        return [as_numbers(value, self.name)]

    def codes(self, table: Table) -> Ints:
        """For each row of a table, the position of a categorical factor's value among its `levels`.

        A missing value, or a level that the sample did not have, is an `InputError`.
        """
        assert self.levels is not None
        table_codes, table_levels = factorize(self.value(table))
        if table_levels.dtype.kind == "f" and self.levels.dtype.kind == "f":
            is_known = table_levels.isin(self.levels)
            if not is_known.all():  # the table or the sample may have been in single precision
                nearest_levels = snapped(table_levels.to_numpy(), self.levels)
                table_levels = table_levels.where(is_known, nearest_levels)

        code_of_level = {level: code for code, level in enumerate(self.levels.tolist())}
        codes_or_unseen = [code_of_level.get(level, -1) for level in table_levels.tolist()]
        sample_codes = np.array(codes_or_unseen, dtype=np.int64)
        is_unseen = sample_codes < 0
        if is_unseen.any():
            raise unseen_levels_error(self.name, table_levels[is_unseen], self.levels)
        if (table_codes < 0).any():
            raise InputError(f"{self.name} is missing in rows where it is needed.")
        return sample_codes[table_codes]

    def corrected_values(self, table: Table) -> list[Floats] | Ints | Floats:
        """The values of a formula's factor for the design matrix, with any predictions for rows where it was not seen.

        A numeric factor gives a list of columns. A categorical one gives each row's position among its levels or, if
        the table has predictions for it, each row's share of each level, with shape (rows, levels).
        """
        if self.levels is None:
            return self.corrected_numbers(table)
        return self.corrected_levels(table)

    def corrected_numbers(self, table: Table) -> list[Floats]:
        """The columns of a formula's numeric factor (one, or several for a spline), with predictions in a panel's gaps.

        A row in a gap has regressors copied from another period. The table's column `self.correction`, if it has one,
        holds the amounts that turn those copies into predicted values.
        """
        fields = self.numbers(table)
        if not self._is_corrected(table):
            return fields
        changes = np.nan_to_num(self._corrections(table))
        return [field + change for field, change in zip(fields, changes.T, strict=True)]

    def corrected_levels(self, table: Table) -> Ints | Floats:
        """For each row of a table, the position of a categorical factor's value among its `levels`.

        If the table has predicted levels for unseen periods, in its column `self.correction`, it gives each row's share
        of each level instead, with shape (rows, levels). A row without a prediction has 1 at its own level.
        """
        if not self._is_corrected(table):
            return self.codes(table)
        shares = self._corrections(table)
        is_uncorrected = np.isnan(shares[:, 0])
        if is_uncorrected.any():
            codes = self.codes(table.take(is_uncorrected))
            level_count = shares.shape[1]
            shares[is_uncorrected] = np.eye(level_count)[codes]
        return shares

    def _corrections(self, table: Table) -> Floats:
        """The table's predictions for this factor of a formula where it was not seen: shape (rows, columns or levels).

        They are amounts to add to a numeric factor, or shares of a categorical one's levels. They are NaN in rows that
        have none, and in those where a counterfactual has set a variable that the factor reads.
        """
        is_imposed = table.imposed_rows(self.expression.variables)
        return np.where(is_imposed[:, None], np.nan, table[self.correction])

    def _is_corrected(self, table: Table) -> bool:
        """Whether values of this factor of a formula that were copied into a panel's gaps should give way to
        predictions.

        The predictions are in the table's column `self.correction`, if it has one. They do not apply if a
        counterfactual has set the factor's value, or holds one of its variables at a single value.
        """
        if self.correction not in table or self.override in table:
            return False
        return not table.holds(self.expression.variables)

    def coding(self, reduced: bool) -> Coding:
        """The names of a categorical factor's dummies or contrasts, and their values, with shape (names, levels).

        If `reduced`, there is one fewer than levels, as beside an intercept: dummies then omit the first level.
        """
        assert self.levels is not None
        levels = [label(level) for level in self.levels.tolist()]
        if self._contrasts is not None:
            return contrast_coding(self.name, levels, self._contrasts, reduced)
        dummies = np.eye(len(levels))
        if reduced:
            names = [self.name if self.has_plain_dummy else f"{self.name}[T.{level}]" for level in levels[1:]]
            return Coding(names, dummies[1:])
        names = [f"{self.name}[{level}]" for level in levels]
        return Coding(names, dummies)


def _declared_levels(value: Categories, name: str) -> pd.Index:
    """The levels that occur in a formula's `C(x, ...)`: in the order of its `levels=`, or else sorted.

    `value` holds the call's arguments, and `name` is its text, for errors. A level that `levels=` omits is an error.
    """
    present = factorize(value.values).levels
    if value.levels is None:
        return present
    if not pd.api.types.is_list_like(value.levels):
        raise InputError(f"In {name}, levels must be a list, not {value.levels!r}.")
    declared = pd.Index(list(value.levels))
    unlisted = present.difference(declared)
    if len(unlisted):
        raise InputError(f"{name} does not list these levels of the data: {listing(map(label, unlisted))}.")
    return declared[declared.isin(present)]


def _require_categories(column: Column, levels: pd.Index, name: str, table: Table) -> None:
    """Refuse to make dummies of a column that was not meant for them: one of dates, or of numbers read as text.

    `levels` are the column's distinct values, `name` is what the formula calls it, and `table` is its source.
    """
    if isinstance(column, pd.Categorical):
        if are_outcome_levels(column) or _is_plainly_categorical(column, levels):
            return
    elif column.dtype != object:
        raise InputError(f"{name} holds dates. Write C({name}) for dummies, or turn it into a number.")

    if are_numbers_as_text(levels):
        raise InputError(
            f"{name} looks like numbers read as text, and would become {len(levels):,} dummies. "
            f"{table.why_not_numbers(name)} If you mean dummies, write C({name})."
        )


def _is_plainly_categorical(column: pd.Categorical, levels: pd.Index) -> bool:
    """Whether a pandas categorical can become dummies without a check that it holds numbers misread as text.

    `levels` are the categories that occur in `column`. It passes if they are few, or have a numeric or boolean dtype.
    It never does if its categories are Python objects among which are numbers.
    """
    # Where only some of a Stata column's numbers have labels, its categories are a mix of numbers and text.
    # The rows with the labels may be gone, and their categories too.
    categories = column.categories
    if categories.dtype == object and categories.inferred_type.startswith(("mixed", "integer", "floating")):
        return False
    return len(levels) <= _MANY_LEVELS or levels.dtype.kind in "fib"
