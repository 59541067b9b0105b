"""The constants and functions that a formula takes from the code that called hsd."""

import builtins
import copy
import importlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import suggestion
from hsd._errors import InputError
from hsd.design.formula.foreign import advice_on_name
from hsd.design.formula.library import FUNCTIONS
from hsd.design.formula.quoting import python_spelling
from hsd.design.table import Table

#: The built-in names that a formula may use as values, as in `x.astype(float)`.
_BUILTIN_TYPES = ("int", "float", "bool", "str")
#: The functions that panel models supply to their formulas.
_PANEL_FUNCTIONS = ("lag", "experience", "spell", "mean", "first")
#: A caller's array is taken for a column if it is as long as the table, and has at least so many values.
_SHORTEST_COLUMN = 20


@dataclass(frozen=True)
class Module:
    """A module by name, which unlike the module can be pickled."""

    name: str

    def load(self) -> ModuleType:
        """Import the module that has this name, and return it."""
        return importlib.import_module(self.name)


def caller_constant(name: str, code: str, table: Table, allowed: bool) -> Any:
    """Look up a formula's `name` that is no column of `table` among the variables of the code that called hsd.

    An example is `k` in `bs(x, knots=k)`. The types `int`, `float`, `bool` and `str` are found too. An `InputError`
    says that the data have no such column if there is no such variable. It also does if the variable looks like a
    column of data, or if `allowed` is false, as where the name stands alone as a regressor. The error's advice rests on
    the `code` in which the name stands.
    """
    if allowed:
        value = _from_caller(name, table)
        if value is None and name in _BUILTIN_TYPES:
            return getattr(builtins, name)
        if value is not None and not _looks_like_column(value, table):
            return value

    # Python reads a column's name such as log.wage as an attribute of log.
    dotted_names = [column for column in table.names if str(column).startswith(name + ".")]
    if dotted_names:
        hint = f"In code, write `{dotted_names[0]}` in backticks."
    else:
        hint = advice_on_name(name, code) or suggestion(name, table.names)
    raise InputError(f"The data have no column {name!r}. {hint}")


def caller_function(name: str, code: str, table: Table) -> Callable[..., Any]:
    """The function that a formula's `code` calls by this `name`: one of the user's, or else a built-in one.

    The `table` of data remembers the user's function for later refits. It is an `InputError` if there is neither.
    """
    function = _from_caller(name, table) or getattr(builtins, name, None)
    if callable(function):
        return function
    if name in _PANEL_FUNCTIONS:
        hint = "Only a panel model such as DynamicProbit has it, among its main regressors. Make it a column."
    else:
        hint = advice_on_name(name + "(", code) or suggestion(name, FUNCTIONS)
    raise InputError(f"The formula calls {name}(), which is not defined. {hint}")


def is_callers(function: str, table: Table) -> bool:
    """Whether the code that called hsd has a function of this name. If so, the table keeps it for its formulas."""
    return callable(_from_caller(function, table, only_callable=True))


def _looks_like_column(value: Any, table: Table) -> bool:
    """Whether a caller's value is a pandas object, or is long enough to have an entry for each row of the table."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return True
    return np.size(value) >= max(len(table), _SHORTEST_COLUMN)


def _from_caller(name: str, table: Table, only_callable: bool = False) -> Any:
    """The value that a variable has in the user's code that called hsd, or None.

    The first value that is found is kept in `table.scope`, and answers every later question about that name. With
    `only_callable`, the search passes over variables that are not functions.
    """
    if name in table.scope:
        return table.scope[name]
    variable = python_spelling(name)
    for namespace in _caller_namespaces():
        if variable not in namespace:
            continue
        value = namespace[variable]
        if callable(value) or not only_callable:
            return table.scope.setdefault(name, _snapshot(value))
    return None


def _caller_namespaces() -> list[dict[str, Any]]:
    """The local and then the global variables of the innermost running code that is not part of hsd."""
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        package = module.partition(".")[0]
        if package != "hsd":
            return [frame.f_locals, frame.f_globals]
        frame = frame.f_back
    return []


def _snapshot(value: Any) -> Any:
    """The value of a user's variable in a form that a model can keep and pickle.

    A container is copied, since the user may edit it later. A module is replaced by its name.
    """
    if isinstance(value, list | dict | set | np.ndarray):
        return copy.copy(value)
    if isinstance(value, ModuleType):
        return Module(value.__name__)
    return value
