"""Which columns a factor's code may be given with missing values, because it deals with them itself.

A row that lacks an input is dropped as a rule, since code such as `x > 0` would hide that x is missing. But
`x.fillna(0)` and `x.isna()` are written for just those rows.
"""

import ast
import enum
from collections.abc import Iterator
from typing import NamedTuple

from hsd.design.formula.library import FUNCTIONS
from hsd.design.formula.rewriting import CALLED, identifier_of

#: Functions and methods that test for missing values, or replace them.
_HANDLES_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "isfinite", "nan_to_num"}
#: Methods that may fill a missing value from another row.
_FILLS = {"groupby", "transform", "ffill", "bfill", "interpolate"}
#: The calls that are trusted not to hide a missing value.
_PASSES_MISSING = {*FUNCTIONS, *_FILLS, "where", "shift"}


class _Fate(enum.Enum):
    """What code does with a missing value."""

    #: It tests for it or replaces it, as `x.fillna(0)` does.
    HANDLED = enum.auto()
    #: It passes it on as NaN, as `x + 1` does.
    PASSED = enum.auto()
    #: It turns it into an ordinary value without a word, as `x > 0` does.
    HIDDEN = enum.auto()


class _Use(NamedTuple):
    """One place at which code reads a name, and what becomes of a missing value there."""

    identifier: str
    fate: _Fate


def identifiers_that_may_be_missing(code: ast.expr, words: set[str]) -> set[str]:
    """The variables in a formula's `code` whose missing values are no reason to drop a row.

    A variable qualifies if the code tests or fills its missing values somewhere, as `x.fillna(0)` does. It also
    qualifies if the code only passes them on as NaN, as `x + 1` does, and never hides them, as `x > 0` would.

    `words` are the names of the functions and attributes in the code. Unless one of them deals with missing values,
    such as "fillna" or "ffill", no variable qualifies.
    """
    if words.isdisjoint(_HANDLES_MISSING | _FILLS):
        return set()
    by_fate: dict[_Fate, set[str]] = {fate: set() for fate in _Fate}
    for use in _uses(code, _Fate.PASSED):
        by_fate[use.fate].add(use.identifier)
    only_passed = by_fate[_Fate.PASSED] - by_fate[_Fate.HIDDEN]
    return by_fate[_Fate.HANDLED] | only_passed


def _uses(node: ast.AST, fate: _Fate) -> Iterator[_Use]:
    """Each use of a name within a node of a formula's code, with what becomes of a missing value there.

    Such a value is handled (`x.fillna(0)`), passed on (`x + 1`) or hidden (`x > 0`). `fate` says which of these the
    surrounding code does to the node's own value.
    """
    if isinstance(node, ast.Name):
        yield _Use(node.id, fate)
    for child in ast.iter_child_nodes(node):
        yield from _uses(child, _fate_of_child(node, child, fate))


def _fate_of_child(node: ast.AST, child: ast.AST, fate: _Fate) -> _Fate:
    """What a formula's code does with a missing value in `child`, an operand or argument of `node`.

    Such a value is handled (`x.fillna(0)`), passed on (`x + 1`) or hidden (`x > 0`). `fate` says which of these the
    surrounding code does to the value of `node`.
    """
    operator = getattr(node, "op", None)
    is_logical = isinstance(operator, ast.BitAnd | ast.BitOr | ast.Invert)
    if is_logical or isinstance(node, ast.Compare):
        return _Fate.HIDDEN
    if not isinstance(node, ast.Call):
        return fate

    function = _function_name(node)
    if function == "fillna" and child is not node.func:  # the z of x.fillna(z) is only passed on
        return fate
    if function in _HANDLES_MISSING:
        return _Fate.HANDLED
    if function == "where" and child in node.args[:1]:  # the condition
        return _Fate.HIDDEN
    takes_lambda = any(isinstance(argument, ast.Lambda) for argument in node.args)
    may_hide = function not in _PASSES_MISSING or takes_lambda
    if may_hide and fate is _Fate.PASSED:
        return _Fate.HIDDEN
    return fate


def _function_name(call: ast.Call) -> str:
    """The name of the function or method in a `call`: "log" for both `log(x)` and `np.log(x)`.

    The prefix `CALLED`, which the `Rewriter` puts before the names of functions, is removed.
    """
    if isinstance(call.func, ast.Attribute):
        return call.func.attr
    return identifier_of(call.func).removeprefix(CALLED)
