"""One factor of a formula: a column, or Python code on columns."""

import functools
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.column import Column, are_numbers_as_text, conformed, is_missing, is_numeric
from hsd.design.formula.caller import Module, caller_constant, caller_function
from hsd.design.formula.code import Code, compile_code, numbers_in
from hsd.design.formula.comparisons import WATCH, ComparisonCheck, advice_on_labels, levels_of
from hsd.design.formula.foreign import advice_on_code, advice_on_name
from hsd.design.formula.library import FUNCTIONS, STATEFUL, spline, stand_in
from hsd.design.formula.rewriting import CALLED, STATE_OF_CALL, Derived
from hsd.design.precision import snapped
from hsd.design.table import Table

#: Methods of pandas that take a value from the row above.
_ROW_ABOVE = {"shift", "diff", "pct_change"}
#: Other methods and functions of pandas that are known to read other rows.
_OTHER_ROWS = {"groupby", "rank", "qcut", "rolling", "expanding", "ewm", "ffill", "bfill", "interpolate", "duplicated"}

#: What each transform in an expression has learnt, by the number of its call.
State = dict[int, Any]


class Expression:
    """One factor of a formula, such as `x` or `log(x + 1)`, with its names looked up for the columns of a table."""

    def __init__(self, source: str, table: Table, derived: Collection[str] = (), *, is_column: bool = False) -> None:
        """Read `source`, a formula's factor: Python code such as "log(x + 1)" or, if `is_column`, a column's name.

        Names in code are columns of `table`, else formulaic's transforms, else variables of the user's calling code.
        `derived` names functions, such as `lag`, that are not run: each call stands for a column that the model
        supplies.
        """
        self.name = source
        self.derived_functions = tuple(derived)
        #: The calls of those functions that the code has.
        self.derived: tuple[Derived, ...] = ()
        #: The column that the expression is, if it is nothing more.
        self.column: str | None = source
        #: The column of which it is `C(column, ...)`.
        self.categorised: str | None = None
        #: The columns that it reads, derived ones among them.
        self.variables: tuple[str, ...] = (source,)
        #: The store of what formulas have learnt from the model's data. A table of other data has another store.
        self.learnt = table.learnt
        #: The caller's constants and functions, by their identifiers in the compiled code.
        self._callers_values: dict[str, Any] = {}
        #: The type of each variable in the model's data, and the variables that came there in single precision.
        self._types: dict[str, Any] = {}
        self._rounded: set[str] = set()
        if is_column:
            _require_column(source, table)
        else:
            self._bind_code(table)

    def _bind_code(self, table: Table) -> None:
        """Find what each name in the expression's code stands for, and record the types of the columns that it reads.

        A name is a column of `table`, a call such as `lag(y)` whose column the model supplies, a transform such as
        `center`, or a constant or function of the user's calling code.
        """
        code = self._code
        self.derived = code.derived
        self.column = code.column
        supplied = {call.name for call in code.derived}
        names_read = code.columns.values()
        self.variables = tuple(name for name in names_read if name in supplied or name in table)
        if code.categorised in self.variables:
            self.categorised = code.categorised

        for identifier, name in code.columns.items():
            is_transform = name in FUNCTIONS and not self.column
            if name not in self.variables and not is_transform:
                self._callers_values[identifier] = caller_constant(name, self.name, table, allowed=self.column is None)
        for name in sorted(code.functions):
            if name not in FUNCTIONS:
                self._callers_values[CALLED + name] = caller_function(name, self.name, table)

        self._types = {name: table.dtype(name) for name in self.variables if name in table}
        self._rounded = set(filter(table.is_rounded, self._types))

    @property
    def _code(self) -> Code:
        """The compiled code. It comes from a cache and is not kept here, since compiled code cannot be pickled."""
        return compile_code(self.name, self.derived_functions)

    @property
    def learns(self) -> bool:
        """Whether the expression has a transform that learns from the sample, such as `center` or `bs`."""
        return self.column is None and not STATEFUL.isdisjoint(self._code.functions)

    @property
    def is_plain(self) -> bool:
        """Whether the text alone shows that each row's value comes from that row: `log(x)`, but not `x - x.mean()`."""
        return self.column is not None or self.categorised is not None or self._code.is_plain

    @property
    def names_other_rows(self) -> bool:
        """Whether the code names something that is known to read other rows, such as `rank` or `groupby`."""
        return not _OTHER_ROWS.isdisjoint(self._code.words)

    @property
    def takes_row_above(self) -> bool:
        """Whether the code reads the row above even if that is another person's, as `shift` does without `groupby`."""
        words = self._code.words
        return not _ROW_ABOVE.isdisjoint(words) and "groupby" not in words

    def state(self, equation: str | None) -> State:
        """The dictionary in which transforms such as `center` keep what they learn from the sample, such as its mean.

        It is empty until they first run. Each `equation` of the model, given by name, has its own. None is for the
        expression as an outcome, or inside a lag.
        """
        if not self.learns:
            return {}
        return self.learnt.setdefault(("state", equation, self.name), {})

    @property
    def required(self) -> list[str]:
        """The columns that must not be missing: all that the expression reads, except as in `x.fillna(0)`."""
        if self.column is not None:
            return list(self.variables)
        return [name for name in self.variables if name not in self._code.may_be_missing]

    def inputs_known(self, table: Table) -> Bools:
        """A mask of the rows that have every column which the expression needs. `x.fillna(0)` does not need x.

        The expression's value cannot tell that, for `x > 0` would call a missing x false.
        """
        known = np.ones(len(table), dtype=bool)
        for name in self.required:
            if not table.is_surely_finite(name):
                known &= ~is_missing(table[name])
        return known

    def evaluate(self, table: Table, state: State | None = None, *, finite: Bools | None = None) -> Any:
        """Run the expression's code on a table, and give whatever it returns.

        Transforms such as `center` store what they learn, such as a mean, in an empty `state`, and reuse a full one.
        Given the row mask `finite`, they are not run, but set it to false in place where their input is not finite.
        That tells which rows are usable, although one infinite value would spoil a mean, and one new row has no spread.
        """
        if self.column is not None:
            return table[self.column]
        code = self._code
        scope = self._function_scope(table, {} if state is None else state, finite)
        for identifier, value in self._callers_values.items():
            scope[identifier] = value.load() if isinstance(value, Module) else value
        for identifier, name in code.columns.items():
            if name in self.variables:
                scope[identifier] = pd.Series(self._input(table, identifier, name), copy=False)
        scope[WATCH] = ComparisonCheck(self.name, code.operands, functools.partial(self._levels_in_data, table)).watch
        try:
            with np.errstate(all="ignore"):
                return eval(code.compiled, scope)
        except Exception as error:
            raise self._explained(error, table) from None

    def _explained(self, error: Exception, table: Table) -> InputError:
        """The `error` that the expression's code raised on a table, as one that names its likely cause."""
        if isinstance(error, TypeError | ValueError):
            for name in self.variables:
                levels = pd.Index(self._levels_in_data(table, name))
                if levels.inferred_type == "string" and are_numbers_as_text(levels):
                    return InputError(f"The formula's {self.name} needs numbers. {table.why_not_numbers(name)}")
        if isinstance(error, InputError):
            return error
        cause = f"{type(error).__name__}: {str(error).rstrip('.')}"
        advice = self._advice_on_failure(error, table)
        return InputError(f"The formula's {self.name} failed with {cause}. {advice}".rstrip())

    def _advice_on_failure(self, error: Exception, table: Table) -> str:
        """The likely way out of an `error` that the expression's code raised on a table. Empty if none is known."""
        advice = advice_on_code(self.name)
        if advice:
            return advice
        if isinstance(error, TypeError | ValueError):
            for name in self.variables:
                advice = advice_on_labels(name, self._levels_in_data(table, name))
                if advice:
                    return advice
        if "Categorical" in str(error):
            return "For categories that are numbers, add .astype(float)."
        return ""

    def _levels_in_data(self, table: Table, name: str) -> list[Any]:
        """The distinct values in the model's data of the column `name`. The list is empty for numbers or a constant.

        They are found once: in the user's whole frame or, for a supplied column such as lag(x), in the first `table`.
        """
        if name not in self.variables or table.numeric_type(name) is not None:
            return []
        key = ("levels", name)
        if key not in self.learnt:
            rows = table.frame if name in table.frame else table
            self.learnt[key] = levels_of(rows[name])
        return self.learnt[key]

    def _function_scope(self, table: Table, state: State, finite: Bools | None) -> dict[str, Any]:
        """The built-in functions of formulas, such as `log` and `center`, as a namespace to run the code on `table`.

        Those that learn from the sample keep what they learn in `state`. Given the row mask `finite`, each of those is
        replaced by a `stand_in`, which only sets the mask to false where its input is not finite.
        """

        def state_of_call(call: int) -> dict[str, Any]:
            """The dictionary in which the code's transform number `call` keeps what it learns, such as a mean."""
            return state.setdefault(call, {})

        called = self._code.functions
        scope = {STATE_OF_CALL: state_of_call} | FUNCTIONS
        for name in called:
            scope[CALLED + name] = FUNCTIONS.get(name)
        if "bs" in called:
            name_in_warning = self.name if self._has_users_new_values(table) else None
            scope[CALLED + "bs"] = functools.partial(spline, name_in_warning)
        if finite is not None:
            for name in called & STATEFUL:
                scope[CALLED + name] = functools.partial(stand_in, finite)
        return scope

    def _has_users_new_values(self, table: Table) -> bool:
        """Whether the user has given the expression's columns other values in `table` than they had in the fit.

        That is so for new data, and for a column held at one value, as by `at=`. Values that hsd has assigned itself,
        as for a derivative, do not count.
        """
        changes = table.changes(self.variables)
        if "assigned" in changes:
            return False
        is_other_data = table.learnt is not self.learnt
        return "held" in changes or is_other_data

    def _input(self, table: Table, identifier: str, name: str) -> Column:
        """The column `name` of a table, converted to the type that the expression's code needs.

        `identifier` is the Python variable that stands for the column in the compiled code. Numbers become booleans if
        they are operands of `&`, `|` or `~`. They stay as they are in `C(name)`, and otherwise become float64.
        """
        code = self._code
        column = table[name]
        is_categorised = name == code.categorised
        if not is_categorised:
            # Convert to the type in the fit. For a supplied column such as lag(y), that is the first type seen.
            fitted_type = self._types.setdefault(name, column.dtype)
            column = conformed(column, fitted_type, name)
        if not is_numeric(column):
            return column

        if identifier in code.conditions:
            return _as_condition(column, name, self.name)
        if is_categorised:
            return column

        # As integers, powers overflow without a word; as booleans, a sum is a logical or.
        numbers = np.asarray(column, dtype=np.float64)
        # "Rounded" data came in float32. Unless hsd has replaced them, a stored 0.7 must equal the code's 0.7.
        was_rounded = name in self._rounded and "assigned" not in table.changes([name])
        if was_rounded or table.is_rounded(name):
            return self._made_comparable(numbers)
        return numbers

    def _made_comparable(self, numbers: Floats) -> Floats:
        """Undo the rounding in a column that the user gave as float32, where it would spoil the code's comparisons.

        In float32, 0.7 is stored as 0.699999988, which would fail `x >= 0.7`. So each of the `numbers` that equals one
        of the code's constants in single precision is replaced by that constant.
        """
        # Of two float32 columns, one may have been widened to 0.7 and the other left at 0.699999988. Make them agree.
        stored_types = {self._types[name] for name in self._rounded}
        if len(stored_types) > 1:
            numbers = numbers.astype(np.float32).astype(np.float64)
        callers_numbers = numbers_in(list(self._callers_values.values()))
        return snapped(numbers, [*self._code.numbers, *callers_numbers])


def _require_column(name: str, table: Table) -> None:
    """Refuse a term that is just a `name`, unless the table has a column of that name which can be read."""
    advice = advice_on_name(name, name) if isinstance(name, str) and name not in table else ""
    if advice:
        raise InputError(f"The data have no column {name!r}. {advice}")
    table.numeric_type(name)  # an error if there is no such column


def _as_condition(column: Column, name: str, code: str) -> Bools:
    """The named 0/1 column as booleans, to be an operand of & | ~ in the `code`. On integers, ~1 would be -2."""
    is_true = column == 1
    is_valid = is_true | (column == 0) | is_missing(column)
    if not is_valid.all():
        advice = advice_on_code(code) or f"Write ({name} > 0), in parentheses."
        raise InputError(f"&, | and ~ need conditions, but {name} is not 0/1. {advice}")
    return is_true
