"""Refuses code that compares labels with numbers, as `sex == 2` does where sex holds "male" and "female".

Such a comparison is false in every row, and Python does not object. Its operands may be any code, so they are checked
as it runs: each is wrapped in a call that shows its value to a `ComparisonCheck`.
"""

import ast
import numbers
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import InputError
from hsd.design.column import factorize, label, plain
from hsd.design.formula.rewriting import CALLED, identifier_of

#: The function through which the code passes each operand of a comparison.
WATCH = "_hsd_watch"

#: The methods of a pandas series that compare it with their arguments.
_COMPARING_METHODS = ("isin", "eq", "ne", "lt", "le", "gt", "ge", "between")
#: Those that look for its values in their first argument, to recode them.
_RECODING_METHODS = ("map", "replace")
#: The functions of NumPy that compare their first two arguments.
_COMPARING_FUNCTIONS = ("isin", "equal", "not_equal", "less", "less_equal", "greater", "greater_equal")
#: The keywords of those methods and functions that take what is compared.
_OPERAND_KEYWORDS = ("values", "other", "left", "right", "test_elements", "to_replace")

_KEEP_THE_CODES = "To keep a Stata file's codes, read it with convert_categoricals=False."


class Operand(NamedTuple):
    """One of the things that a formula's code compares."""

    #: Its code, for messages.
    text: str
    #: The names of the columns and constants that it reads.
    names: tuple[str, ...]
    #: The number of the operand with which it is compared, which is computed before it. None if it is the first.
    partner: int | None
    #: Whether the comparison only looks for values to recode, as `x.replace("none", 0)` does.
    recodes: bool


def watch_comparisons(tree: ast.Expression, columns: dict[str, str]) -> tuple[Operand, ...]:
    """Wrap each operand of a comparison in the syntax `tree` as WATCH(number, operand), and list those operands.

    The tree, which a `Rewriter` has been over, is changed in place. `columns` has the name of the column or constant
    for each of its identifiers.
    """
    operands: list[Operand] = []
    number_of_node: dict[ast.AST, int] = {}
    for node in ast.walk(tree):
        recodes = _method_of(node) in _RECODING_METHODS
        partner = None
        for side in _sides_of_comparison(node):
            identifiers = map(identifier_of, ast.walk(side))
            names = tuple(columns[identifier] for identifier in identifiers if identifier in columns)
            number_of_node[side] = len(operands)
            operands.append(Operand(_text_of(side, columns), names, partner, recodes))
            # A method compares its owner with every argument. In a < b < c, each is compared with the one before.
            if partner is None or isinstance(node, ast.Compare):
                partner = number_of_node[side]
    ast.fix_missing_locations(_Wrapper(number_of_node).visit(tree))
    return tuple(operands)


class _Wrapper(ast.NodeTransformer):
    """Wraps chosen nodes of a syntax tree in a call of `WATCH`."""

    def __init__(self, number_of_node: dict[ast.AST, int]) -> None:
        """Prepare to wrap these nodes, each with its number as the call's first argument."""
        self._number_of_node = number_of_node

    def visit(self, node: ast.AST) -> Any:
        """The node with the chosen ones within it wrapped, and wrapped itself if it is chosen."""
        visited: Any = self.generic_visit(node)
        if node not in self._number_of_node:
            return visited
        number = ast.Constant(self._number_of_node[node])
        return ast.Call(ast.Name(WATCH, ast.Load()), [number, visited], [])


def _method_of(node: ast.AST) -> str:
    """The name after the dot in a call such as `x.isin(codes)` or `np.isin(x, codes)`, and "" for any other node."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        return node.func.attr
    return ""


def _sides_of_comparison(node: ast.AST) -> list[ast.expr]:
    """The things that a node compares, by an operator or a method such as `isin`. Empty if it is no comparison."""
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Attribute):
        return []
    owner = node.func.value
    method = node.func.attr
    positional = [argument for argument in node.args if not isinstance(argument, ast.Starred)]
    by_keyword = [keyword.value for keyword in node.keywords if keyword.arg in _OPERAND_KEYWORDS]
    if identifier_of(owner) == CALLED + "np":
        return [*positional[:2], *by_keyword] if method in _COMPARING_FUNCTIONS else []
    if method in _COMPARING_METHODS or method in _RECODING_METHODS:
        operand_count = 2 if method == "between" else 1
        return [owner, *positional[:operand_count], *by_keyword]
    return []


def _text_of(node: ast.AST, columns: dict[str, str]) -> str:
    """The code of a rewritten node, with the names that `columns` has for its identifiers."""
    code = ast.unparse(node).replace(CALLED, "")
    return re.sub(r"\w+", lambda word: _as_written(columns[word[0]]) if word[0] in columns else word[0], code)


def _as_written(name: str) -> str:
    """A column's name as it stands in code: in backticks, unless it is an identifier or a call such as lag(y)."""
    is_code = name.isidentifier() or name.endswith(")")
    return name if is_code else f"`{name}`"


class ComparisonCheck:
    """Sees the operands of comparisons in one run of a formula's code, and refuses those that can never be equal."""

    def __init__(self, code: str, operands: tuple[Operand, ...], fitted_levels: Callable[[str], Iterable[Any]]) -> None:
        """Prepare to check the `operands` of the `code`, which errors quote.

        `fitted_levels` gives, for a name, the labels and numbers that its column has in all of the model's data.
        The code may be running on a few rows that lack some of those.
        """
        self._code = code
        self._operands = operands
        self._fitted_levels = fitted_levels
        self._values: dict[int, Any] = {}

    def watch(self, number: int, value: Any) -> Any:
        """Check the `value` of the operand with this `number` against that of its partner, and hand it back."""
        self._values[number] = value
        operand = self._operands[number]
        if operand.partner is not None:
            partner_value = self._values[operand.partner]
            self._require_comparable(self._operands[operand.partner], partner_value, value)
            self._require_comparable(operand, value, partner_value)
        return value

    def _require_comparable(self, operand: Operand, values: Any, other: Any) -> None:
        """If the `values` of an `operand` are a column, refuse an `other` side of the wrong kind for them."""
        if not _is_column(values) or not operand.names:
            return
        if operand.recodes and _is_column(other):  # in x.map(series), it is the series' index that meets x
            return
        if _holds_numbers(values):
            self._require_no_text(operand, values, other)
        else:
            self._require_no_codes(operand, values, other)

    def _require_no_text(self, operand: Operand, values: Any, other: Any) -> None:
        """Refuse to compare an `operand` whose `values` are numbers with an `other` side that is only text."""
        if operand.recodes or _is_column(other):  # a column of text is checked in its own turn
            return
        items = _distinct(other)
        is_text = bool(items) and all(isinstance(item, str) for item in items)
        if is_text and pd.notna(values).any():
            raise InputError(
                f"{self._code} compares {operand.text} with text, but it holds numbers. Compare it with a number: "
                "the history of a yes/no outcome is 0 or 1."
            )

    def _require_no_codes(self, operand: Operand, values: Any, other: Any) -> None:
        """Refuse to compare an `operand` whose `values` have labels with `other` numbers that it does not hold."""
        codes = list(filter(_is_number, _distinct(other)))
        if not codes or (_is_column(other) and not _holds_numbers(other)):
            return
        levels = _distinct(values)
        held = set(levels).union(*map(self._fitted_levels, operand.names))
        absent = [label(code) for code in codes if code not in held]
        labels = [label(level) for level in levels if not _is_number(level)]
        if not absent or not labels:
            return

        start = f"{self._code} compares {operand.text} with {listing(absent)}, but it holds"
        if not isinstance(labels[0], str):  # dates, periods or intervals
            raise InputError(f"{start} no numbers: {listing(labels, 3)}. Make a column of numbers to compare.")
        place = " in place of some numbers" if any(map(_is_number, held)) else ""
        # Which label a code had cannot be told, and an example with the wrong one would be pasted.
        raise InputError(
            f"{start} labels{place}: {listing(map(repr, labels))}. Write the label that you mean in place of the "
            f"number, in quotes. {_KEEP_THE_CODES}"
        )


def advice_on_labels(name: str, levels: Iterable[Any]) -> str:
    """What to tell a user whose code failed on the column `name` with these `levels`. Empty if none is text."""
    labels = [repr(level) for level in levels if isinstance(level, str)]
    if not labels:
        return ""
    return f"{name} holds labels, which are no numbers: {listing(labels)}. {_KEEP_THE_CODES}"


def levels_of(column: Any) -> list[Any]:
    """The distinct values of a column without the missing ones, or all the categories of a categorical."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype.categories.tolist()
    return factorize(plain(column)).levels.tolist()


def _distinct(operand: Any) -> list[Any]:
    """The distinct values of an operand, which is a column, a collection of constants or a single one."""
    if _is_column(operand):
        return levels_of(operand)
    is_flat = getattr(operand, "ndim", 1) == 1
    if isinstance(operand, Collection) and not isinstance(operand, str | bytes) and is_flat:
        return list(operand)
    return [operand]


def _is_column(value: Any) -> bool:
    """Whether an operand's value is a series, a categorical or an array of one dimension."""
    return isinstance(value, pd.Series | pd.Categorical | np.ndarray) and value.ndim == 1


def _holds_numbers(column: Any) -> bool:
    """Whether the type of a column, or of its categories, is one of numbers or booleans."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    return pd.api.types.is_numeric_dtype(dtype)


def _is_number(value: Any) -> bool:
    """Whether a value is a number or a boolean, and not missing."""
    if isinstance(value, np.timedelta64):  # NumPy counts it among its integers
        return False
    return isinstance(value, numbers.Real | np.bool_) and not pd.isna(value)
