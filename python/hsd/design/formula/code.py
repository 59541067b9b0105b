"""What the text of a factor's Python code shows, before it meets any data."""

import ast
import contextlib
import functools
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType
from typing import Any

import numpy as np

from hsd._errors import InputError
from hsd.design.formula.comparisons import Operand, watch_comparisons
from hsd.design.formula.foreign import advice_on_code
from hsd.design.formula.library import FUNCTIONS
from hsd.design.formula.missing import identifiers_that_may_be_missing
from hsd.design.formula.quoting import hide_quoted
from hsd.design.formula.rewriting import CALLED, Derived, Rewriter, identifier_of

#: Syntax through which one row's value may come from other rows.
_MAY_MIX_ROWS = (ast.Subscript, ast.MatMult, ast.comprehension, ast.Starred, ast.In, ast.NotIn)


@dataclass(frozen=True)
class Code:
    """A factor's code, compiled after a `Rewriter` has been over it, with what its text shows."""

    compiled: CodeType
    #: For each identifier that the compiled code reads, the name of the column or constant that it stands for.
    columns: dict[str, str]
    #: The names of the functions that it calls, with "np" for any of NumPy's.
    functions: frozenset[str]
    #: The calls, such as `lag(y)`, that it reads as columns.
    derived: tuple[Derived, ...]
    #: The identifiers that are operands of & | ~.
    conditions: frozenset[str]
    #: The things that it compares, in the order of the numbers with which the compiled code reports their values.
    operands: tuple[Operand, ...]
    #: The columns whose missing values the code itself deals with.
    may_be_missing: frozenset[str]
    #: The functions and attributes that it names.
    words: frozenset[str]
    #: The floats that are written in it, with which it may compare a column.
    numbers: tuple[float, ...]
    #: Whether the text alone shows that each row's value comes from that row.
    is_plain: bool
    #: The column that the code is, if it is nothing more.
    column: str | None
    #: The column of which it is `C(column, ...)`, if it is that.
    categorised: str | None


@functools.lru_cache(maxsize=1024)
def compile_code(source: str, derived: tuple[str, ...]) -> Code:
    """Compile a piece of Python code in a formula, such as "log(x + 1)", and record what it reads and calls.

    `derived` names the functions, such as "lag", that the model computes itself: a call of one is read as a column.
    """
    hidden_source, quoted_names = hide_quoted(source)
    tree = _syntax_tree(hidden_source, source)
    written_nodes = list(ast.walk(tree))
    numbers = set(_written_numbers(written_nodes))

    rewriter = Rewriter(quoted_names, derived, _local_names(written_nodes))
    tree = ast.fix_missing_locations(rewriter.visit(tree))
    columns = rewriter.columns

    attributes = {node.attr for node in written_nodes if isinstance(node, ast.Attribute)}
    words = attributes | rewriter.functions
    lenient = identifiers_that_may_be_missing(tree.body, words)
    may_be_missing = [name for identifier, name in columns.items() if identifier in lenient]
    calls_only_library = rewriter.functions <= FUNCTIONS.keys()
    is_plain = calls_only_library and all(map(_is_elementwise, written_nodes))

    operands = watch_comparisons(tree, columns)
    return Code(
        compiled=compile(tree, "<formula>", "eval"),
        columns=columns,
        functions=frozenset(rewriter.functions),
        derived=tuple(rewriter.derived.values()),
        conditions=frozenset(_logical_operands(tree)),
        operands=operands,
        may_be_missing=frozenset(may_be_missing),
        words=frozenset(words),
        numbers=tuple(numbers),
        is_plain=is_plain,
        column=columns.get(identifier_of(tree.body)),
        categorised=columns.get(_categorised_identifier(tree.body)),
    )


def _syntax_tree(hidden_source: str, source: str) -> ast.Expression:
    """The syntax tree of a formula's code. Invalid Python, or a ^, is an `InputError`.

    `hidden_source` is parsed: it has placeholders for names in backticks. Errors quote `source`, the user's own text.
    """
    try:
        tree = ast.parse(hidden_source.strip(), mode="eval")
    except SyntaxError:
        advice = advice_on_code(source) or "Put odd column names in backticks."
        raise InputError(f"The formula's {source} is not valid Python. {advice}") from None
    if any(isinstance(node, ast.BitXor) for node in ast.walk(tree)):
        raise InputError(f"In the formula's {source}, Python would read ^ as an exclusive or. Write ** for a power.")
    return tree


def _local_names(nodes: list[ast.AST]) -> set[str]:
    """The names that a formula's code binds itself, such as v in `[v + 1 for v in x]` or in `lambda v: v + 1`.

    `nodes` are all the nodes of the code's syntax tree.
    """
    names = set()
    for node in nodes:
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
        elif isinstance(node, ast.arg):
            names.add(node.arg)
    return names


def _categorised_identifier(node: ast.expr) -> str:
    """The identifier x, if a node is the call `C(x, ...)` that makes x categorical. Otherwise "".

    The node has been through the `Rewriter`, which puts the prefix `CALLED` before the names of functions.
    """
    if isinstance(node, ast.Call) and identifier_of(node.func) == CALLED + "C" and node.args:
        return identifier_of(node.args[0])
    return ""


def _logical_operands(tree: ast.AST) -> list[str]:
    """The identifiers that stand directly beside &, | or ~."""
    operands: list[ast.expr] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
            operands += [node.left, node.right]
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
            operands.append(node.operand)
    return [operand.id for operand in operands if isinstance(operand, ast.Name)]


def _is_elementwise(node: ast.AST) -> bool:
    """Whether one node of a formula's syntax tree, its children aside, surely computes each row from that row alone.

    Of attributes, only NumPy's elementwise functions and formulaic's contrasts (`contr.`) are trusted.
    """
    if not isinstance(node, ast.Attribute):
        return not isinstance(node, _MAY_MIX_ROWS)
    owner = identifier_of(node.value)
    if owner != "np":
        return owner == "contr"
    function = getattr(np, node.attr, None)
    if isinstance(function, np.ufunc):
        return not function.signature  # one with a signature, such as matmul, works on whole axes
    return function is np.where


def _written_numbers(nodes: list[ast.AST]) -> Iterator[float]:
    """The float constants in a formula's code: the values of parts such as 0.7, -2 / 3 and np.log(2.3).

    `nodes` are all the nodes of the code's syntax tree.
    """
    for node in nodes:
        if not isinstance(node, ast.Constant | ast.UnaryOp | ast.BinOp | ast.Call) or not _reads_only_numpy(node):
            continue
        # What fails here will fail again when the factor is evaluated, and then with a message.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            compiled = compile(ast.Expression(node), "<formula>", "eval")
            yield from numbers_in(eval(compiled, {"np": np}))


def _reads_only_numpy(node: ast.AST) -> bool:
    """Whether a part of code uses no name but `np`, and only elementwise operations."""
    for part in ast.walk(node):
        if isinstance(part, ast.Name) and part.id != "np":
            return False
        if not _is_elementwise(part):
            return False
    return True


def numbers_in(value: Any) -> Iterator[float]:
    """The floats in a value: itself, those in a list or an array, or those written in a function or its defaults."""
    if isinstance(value, float | np.floating):
        yield float(value)
    elif inspect.isfunction(value):
        yield from numbers_in(value.__code__.co_consts)
        yield from numbers_in(value.__defaults__)
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        for item in value:
            yield from numbers_in(item)
