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
from hsd.design.formula.library import FUNCTIONS, STATEFUL
from hsd.design.formula.quoting import hide_quoted, quoted_name, show_quoted

CALLED = "_hsd_called_"  # marks a name that is called, so that a column of the same name does not hide the function
_HANDLES_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "isfinite", "nan_to_num"}
_FILLS = {"groupby", "transform", "ffill", "bfill", "interpolate"}  # they may take a value from another row


@dataclass(frozen=True)
class Derived:
    """A call such as `lag(y, 2)`. The model computes it and adds it to the table as a column called `name`."""

    name: str
    function: str
    argument: str
    args: tuple[Any, ...]
    kwargs: tuple[tuple[str, Any], ...]


@dataclass(frozen=True)
class Code:
    compiled: CodeType
    columns: dict[str, str]  # from the name in the code to the name in the table
    functions: frozenset[str]
    derived: tuple[Derived, ...]
    conditions: frozenset[str]  # the names that are operands of & | ~
    beside_text: frozenset[str]  # the names that are compared with text
    may_be_missing: frozenset[str]  # the columns whose missing values the code itself deals with
    words: frozenset[str]  # the functions and attributes that it names
    numbers: tuple[float, ...]  # those with which it may compare a column
    is_plain: bool
    column: str | None
    categorised: str | None


@functools.lru_cache(maxsize=1024)
def compile_code(source: str, derived: tuple[str, ...]) -> Code:
    hidden, quoted = hide_quoted(source)
    try:
        tree = ast.parse(hidden.strip(), mode="eval")
    except SyntaxError:
        raise InputError(f"The formula's {source} is not valid Python. Put odd column names in backticks.") from None
    nodes = list(ast.walk(tree))
    if any(isinstance(node, ast.BitXor) for node in nodes):
        raise InputError(f"In the formula's {source}, Python would read ^ as an exclusive or. Write ** for a power.")
    numbers = tuple(set(_written_numbers(nodes)))
    local = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    rewriter = _Rewriter(quoted, derived, local | {node.arg for node in nodes if isinstance(node, ast.arg)})
    tree = ast.fix_missing_locations(rewriter.visit(tree))
    operands: list[ast.expr] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
            operands += [node.left, node.right]
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
            operands.append(node.operand)
    top = tree.body
    inside = top.args[:1] if isinstance(top, ast.Call) and getattr(top.func, "id", "") == CALLED + "C" else []
    words = {node.attr for node in nodes if isinstance(node, ast.Attribute)} | rewriter.functions
    uses = [] if words.isdisjoint(_HANDLES_MISSING | _FILLS) else list(_uses(top, "passed"))
    lenient = {key for key, _ in uses} - {key for key, use in uses if use == "hidden"}
    lenient |= {key for key, use in uses if use == "handled"}
    return Code(
        compile(tree, "<formula>", "eval"),
        rewriter.columns,
        frozenset(rewriter.functions),
        tuple(rewriter.derived.values()),
        frozenset(node.id for node in operands if isinstance(node, ast.Name)),
        frozenset(_beside_text(tree)),
        frozenset(name for key, name in rewriter.columns.items() if key in lenient),
        frozenset(words),
        numbers,
        rewriter.functions <= FUNCTIONS.keys() and all(map(_is_elementwise, nodes)),
        rewriter.columns.get(getattr(top, "id", "")),
        rewriter.columns.get(getattr(inside[0], "id", "")) if inside else None,
    )


def _beside_text(tree: ast.AST) -> Iterator[str]:
    """As in `x == "yes"` and `x.isin(["yes"])`."""
    for node in ast.walk(tree):
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        if (
            isinstance(node, ast.Call)
            and isinstance(node.func, ast.Attribute)
            and node.func.attr in ("isin", "eq", "ne")
        ):
            sides = [node.func.value, *node.args]
        values = [own.value for side in sides for own in getattr(side, "elts", [side]) if isinstance(own, ast.Constant)]
        if values and all(isinstance(value, str) for value in values):
            yield from (side.id for side in sides if isinstance(side, ast.Name))


def _is_elementwise(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        owner = getattr(node.value, "id", "")
        function = getattr(np, node.attr, None) if owner == "np" else None
        return owner == "contr" or function is np.where or (isinstance(function, np.ufunc) and not function.signature)
    return not isinstance(node, ast.Subscript | ast.MatMult | ast.comprehension | ast.Starred | ast.In | ast.NotIn)


def _written_numbers(nodes: list[ast.AST]) -> Iterator[float]:
    """The values of the parts that read nothing, such as 0.7, -2 / 3 and np.log(2.3)."""
    for node in nodes:
        if isinstance(node, ast.Constant | ast.UnaryOp | ast.BinOp | ast.Call) and all(
            _is_elementwise(part) and getattr(part, "id", "np") == "np" for part in ast.walk(node)
        ):
            with contextlib.suppress(Exception), np.errstate(all="ignore"):  # it will fail again, with a message
                yield from numbers_in(eval(compile(ast.Expression(node), "<formula>", "eval"), {"np": np}))


def _uses(node: ast.AST, use: str) -> Iterator[tuple[str, str]]:
    """Each name, and whether a missing value there is "handled", "passed" on as NaN, or "hidden", as by `x > 0`."""
    if isinstance(node, ast.Name):
        yield node.id, use
    if isinstance(node, ast.Compare) or isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr | ast.Invert):
        use = "hidden"
    if not isinstance(node, ast.Call):
        for child in ast.iter_child_nodes(node):
            yield from _uses(child, use)
        return
    called = getattr(node.func, "attr", "") or getattr(node.func, "id", "").removeprefix(CALLED)
    is_open = called in (*FUNCTIONS, *_FILLS, "where", "shift") and not any(
        isinstance(argument, ast.Lambda) for argument in node.args
    )
    for child in ast.iter_child_nodes(node):
        if called in _HANDLES_MISSING:
            yield from _uses(child, use if called == "fillna" and child is not node.func else "handled")
        elif (called == "where" and child in node.args[:1]) or (use == "passed" and not is_open):
            yield from _uses(child, "hidden")
        else:
            yield from _uses(child, use)


class _Rewriter(ast.NodeTransformer):
    """Tells columns from functions, turns derived calls into columns, and gives stateful transforms their state."""

    def __init__(self, quoted: list[str], derived: tuple[str, ...], local: set[str]) -> None:
        self._quoted, self._derived_functions, self._local, self._calls = quoted, derived, local, 0
        self.columns: dict[str, str] = {}
        self.functions: set[str] = set()
        self.derived: dict[str, Derived] = {}

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._local:
            return node
        if (name := quoted_name(node.id, self._quoted)) is not None:
            return self._column(name)
        self.columns[node.id] = node.id
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            if isinstance(node.func, ast.Attribute) and getattr(node.func.value, "id", "") == "np":
                self.functions.add("np")  # NumPy, even beside a column called np
                module = ast.Name(CALLED + "np", ast.Load())
                rest = [self.visit(arg) for arg in node.args], [self.visit(keyword) for keyword in node.keywords]
                return ast.Call(ast.Attribute(module, node.func.attr, ast.Load()), *rest)
            return self.generic_visit(node)
        function = node.func.id
        if function in self._derived_functions:
            return self._column(self._derive(function, node).name)
        if function == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._column(str(node.args[0].value))
        self.functions.add(function)
        keywords = [self.visit(keyword) for keyword in node.keywords]
        if function in STATEFUL:
            self._calls += 1
            keywords.append(ast.keyword("_state", ast.parse(f"_hsd_state({self._calls})", mode="eval").body))
        return ast.Call(ast.Name(CALLED + function, ast.Load()), [self.visit(arg) for arg in node.args], keywords)

    def _column(self, name: str) -> ast.Name:
        key = next((key for key, known in self.columns.items() if known == name), f"_hsd_column_{len(self.columns)}")
        self.columns[key] = name
        return ast.Name(key, ast.Load())

    def _derive(self, function: str, node: ast.Call) -> Derived:
        name = self._text(node)
        try:
            args = tuple(ast.literal_eval(arg) for arg in node.args[1:])
            kwargs = tuple((str(keyword.arg), ast.literal_eval(keyword.value)) for keyword in node.keywords)
            self.derived[name] = Derived(name, function, self._text(node.args[0]), args, kwargs)
        except (ValueError, IndexError):
            raise InputError(f"In {name}, give a column first and then only plain numbers or text.") from None
        return self.derived[name]

    def _text(self, node: ast.AST) -> str:
        return show_quoted(ast.unparse(node), self._quoted)


def numbers_in(value: Any) -> Iterator[float]:
    """The fractions in a constant of the caller's, or written in one of the caller's functions."""
    if isinstance(value, float | np.floating):
        yield float(value)
    elif inspect.isfunction(value):
        yield from numbers_in([value.__code__.co_consts, value.__defaults__])
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        for each in value:
            yield from numbers_in(each)
