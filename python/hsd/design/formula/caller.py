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
from hsd.design.formula.library import FUNCTIONS
from hsd.design.table import Table


@dataclass(frozen=True)
class Module:
    """A module by name, which unlike the module can be pickled."""

    name: str

    def load(self) -> ModuleType:
        return importlib.import_module(self.name)


def _from_caller(name: str, table: Table, wanted: Callable[[Any], bool] = lambda value: True) -> Any:
    if name in table.scope:
        return table.scope[name]
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "hsd":
        frame = frame.f_back
    for scope in (frame.f_locals, frame.f_globals) if frame is not None else ():
        if name in scope and wanted(scope[name]):
            value = scope[name]
            value = copy.copy(value) if isinstance(value, list | dict | set | np.ndarray) else value  # it may be edited
            return table.scope.setdefault(name, Module(value.__name__) if isinstance(value, ModuleType) else value)
    return None


def caller_constant(name: str, table: Table, allowed: bool) -> Any:
    """A value of the caller's, such as a list of knots. Not a column: its rows could not follow the table's."""
    value = _from_caller(name, table) if allowed else None
    if value is None and allowed and name in ("int", "float", "bool", "str"):
        return getattr(builtins, name)
    if value is None or isinstance(value, pd.Series | pd.DataFrame) or np.size(value) >= max(len(table), 20):
        dotted = [known for known in table.names if str(known).startswith(name + ".")]
        hint = f"In code, write `{dotted[0]}` in backticks." if dotted else suggestion(name, table.names)
        raise InputError(f"The data have no column {name!r}. {hint}")
    return value


def is_callers(function: str, table: Table) -> bool:
    return callable(_from_caller(function, table, callable))


def caller_function(name: str, table: Table) -> Callable[..., Any]:
    found = _from_caller(name, table) or getattr(builtins, name, None)
    if not callable(found):
        of_panels = name in ("lag", "experience", "spell", "mean", "first")
        hint = "Only a panel model has it: make it a column." if of_panels else suggestion(name, FUNCTIONS)
        raise InputError(f"The formula calls {name}(), which is not defined. {hint}")
    return found
