"""One factor of a formula: a column, or Python code on columns."""

import functools
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd._types import Bools
from hsd.design.column import Column, conformed, is_missing, is_numeric
from hsd.design.formula.caller import Module, caller_constant, caller_function
from hsd.design.formula.code import CALLED, Code, Derived, compile_code, numbers_in
from hsd.design.formula.library import FUNCTIONS, STATEFUL, spline, stand_in
from hsd.design.precision import snapped
from hsd.design.table import Table

_ROW_ABOVE = {"shift", "diff", "pct_change"}
_OTHER_ROWS = {"groupby", "rank", "qcut", "rolling", "expanding", "ewm", "ffill", "bfill", "interpolate", "duplicated"}

#: What each transform in an expression has learnt.
State = dict[int, Any]


class Expression:
    """Code bound to the columns of a table. Other names come from formulaic's transforms, then from the caller.

    Calls of the functions in `derived` are not run: each stands for a column that the model supplies.
    """

    def __init__(self, source: str, table: Table, derived: Collection[str] = (), *, is_column: bool = False) -> None:
        self.name = source
        self.derived_functions = tuple(derived)
        self.derived: tuple[Derived, ...] = ()
        #: The column that the expression is, if it is nothing more.
        self.column: str | None = source
        #: The column of which it is `C(column, ...)`.
        self.categorised: str | None = None
        #: The columns that it reads, derived ones among them.
        self.variables: tuple[str, ...] = (source,)
        self._outside: dict[str, Any] = {}
        self._types: dict[str, Any] = {}
        self._rounded: set[str] = set()
        #: That of the model's own data.
        self.learnt = table.learnt
        if is_column:
            table.numeric_type(source)  # an error if there is no such column
            return
        code = self._code
        self.derived, self.column, self.categorised = code.derived, code.column, code.categorised
        supplied = {call.name for call in code.derived}
        self.variables = tuple(name for name in code.columns.values() if name in supplied or name in table)
        for key, name in code.columns.items():
            if name not in self.variables and (self.column or name not in FUNCTIONS):
                self._outside[key] = caller_constant(name, table, allowed=self.column is None)
        for name in code.functions:
            if name not in FUNCTIONS:
                self._outside[CALLED + name] = caller_function(name, table)
        self.categorised = self.categorised if self.categorised in self.variables else None
        self._types = {name: table.dtype(name) for name in self.variables if name in table}
        self._rounded = set(filter(table.is_rounded, self._types))

    @property
    def _code(self) -> Code:
        return compile_code(self.name, self.derived_functions)

    @property
    def learns(self) -> bool:
        """Whether it has a transform that learns from the sample."""
        return self.column is None and not STATEFUL.isdisjoint(self._code.functions)

    @property
    def is_plain(self) -> bool:
        """Whether its text alone shows that each row's value comes from that row."""
        return self.column is not None or self.categorised is not None or self._code.is_plain

    @property
    def names_other_rows(self) -> bool:
        return not _OTHER_ROWS.isdisjoint(self._code.words)

    @property
    def takes_row_above(self) -> bool:
        return not _ROW_ABOVE.isdisjoint(self._code.words) and "groupby" not in self._code.words

    def state(self, equation: str | None) -> State:
        """What its transforms have learnt in an equation, or with None as an outcome or in a lag. At first empty."""
        return self.learnt.setdefault(("state", equation, self.name), {}) if self.learns else {}

    @property
    def required(self) -> list[str]:
        """The columns that it reads, but for those whose missing values its code deals with."""
        return [name for name in self.variables if self.column is not None or name not in self._code.may_be_missing]

    def inputs_known(self, table: Table) -> Bools:
        """False where a column that it reads is missing, for `x > 0` would call a missing x false."""
        known = np.ones(len(table), dtype=bool)
        for name in self.required:
            if not table.is_surely_finite(name):
                known &= ~is_missing(table[name])
        return known

    def evaluate(self, table: Table, state: State | None = None, *, finite: Bools | None = None) -> Any:
        """Its value. Transforms such as `center` learn from the table into an empty `state`, and reuse a full one.

        Given `finite`, they are not run, but clear its rows where their input is not finite. That tells which rows are
        usable, although one infinite value would spoil a mean, and one new row has no spread.
        """
        if self.column is not None:
            return table[self.column]
        code, memory = self._code, {} if state is None else state
        scope = {"_hsd_state": lambda call: memory.setdefault(call, {})} | FUNCTIONS
        scope |= {CALLED + name: FUNCTIONS.get(name) for name in code.functions}
        if "bs" in code.functions:
            changes = table.changes(self.variables)
            is_new = "assigned" not in changes and ("held" in changes or table.learnt is not self.learnt)
            scope[CALLED + "bs"] = functools.partial(spline, self.name if is_new else None)
        if finite is not None:
            scope |= {CALLED + name: functools.partial(stand_in, finite) for name in code.functions & STATEFUL}
        scope |= {key: value.load() if isinstance(value, Module) else value for key, value in self._outside.items()}
        # A column that was read as decimals would no longer equal one that has kept its single precision.
        is_mixed = len({self._types[name] for name in self._rounded}) > 1
        for key, name in code.columns.items():
            if name in self.variables:
                column = table[name]
                if name != code.categorised:  # a derived column's type is that in which the fit first meets it
                    column = conformed(column, self._types.setdefault(name, column.dtype), name)
                if is_numeric(column) and key in code.beside_text and not is_missing(column).all():
                    raise InputError(
                        f"{self.name} compares {name} with text, but it holds numbers. The history of a yes/no outcome "
                        "is 0 or 1."
                    )
                if is_numeric(column) and key in code.conditions:
                    column = _as_condition(column, name)
                elif is_numeric(column) and name != code.categorised:
                    # As integers, powers overflow without a word; as booleans, a sum is a logical or.
                    column = np.asarray(column, dtype=np.float64)
                    was_rounded = name in self._rounded and "assigned" not in table.changes([name])
                    if was_rounded or table.is_rounded(name):  # or a stored 0.7 would lie below 0.7
                        column = column.astype(np.float32).astype(np.float64) if is_mixed else column
                        column = snapped(column, [*code.numbers, *numbers_in(list(self._outside.values()))])
                scope[key] = pd.Series(column, copy=False)
        try:
            with np.errstate(all="ignore"):
                return eval(code.compiled, scope)
        except Exception as error:
            hint = ". For categories that are numbers, add .astype(float)." * ("Categorical" in str(error))
            raise InputError(f"The formula's {self.name} failed with {type(error).__name__}: {error}{hint}") from None


def _as_condition(column: Column, name: str) -> Bools:
    """An operand of & | ~. On integers, ~1 would be -2."""
    if not ((column == 0) | (column == 1) | is_missing(column)).all():
        raise InputError(f"&, | and ~ need conditions, but {name} is not 0/1. Write ({name} > 0), in parentheses.")
    return column == 1
