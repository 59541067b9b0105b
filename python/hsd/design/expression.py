"""One factor of a formula: a column, or Python code on columns."""

import ast
import builtins
import contextlib
import copy
import functools
import importlib
import inspect
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from hsd._checks import suggestion
from hsd._errors import InputError, warn
from hsd._types import Bools
from hsd.design.precision import snapped
from hsd.design.quoting import hide_quoted, quoted_name, show_quoted
from hsd.design.table import Column, Table, conformed, is_missing, is_numeric

_CALLED = "_hsd_called_"  # marks a name that is called, so that a column of the same name does not hide the function
_HANDLES_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "isfinite", "nan_to_num"}
_FILLS = {"groupby", "transform", "ffill", "bfill", "interpolate"}  # they may take a value from another row
_ROW_ABOVE = {"shift", "diff", "pct_change"}
_OTHER_ROWS = {"groupby", "rank", "qcut", "rolling", "expanding", "ewm", "ffill", "bfill", "interpolate", "duplicated"}

#: What each transform in an expression has learnt.
State = dict[int, Any]


@dataclass(frozen=True)
class Categories:
    """What `C(...)` evaluates to."""

    values: Any
    contrasts: Any = None
    levels: Any = None


# formulaic's `lag` takes the row above, whoever's it is.
_FUNCTIONS: dict[str, Any] = {name: f for name, f in TRANSFORMS.items() if name not in ("lag", "hashed", "Q")}
_FUNCTIONS |= {"C": Categories, "sqrt": np.sqrt, "exp10": lambda x: 10.0**x}  # formulaic's exp10 is x**10
_STATEFUL = frozenset(name for name, f in _FUNCTIONS.items() if getattr(f, "__is_stateful_transform__", False))


@dataclass(frozen=True)
class Derived:
    """A call such as `lag(y, 2)`. The model computes it and adds it to the table as a column called `name`."""

    name: str
    function: str
    argument: str
    args: tuple[Any, ...]
    kwargs: tuple[tuple[str, Any], ...]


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
            if name not in self.variables and (self.column or name not in _FUNCTIONS):
                self._outside[key] = _constant(name, table, allowed=self.column is None)
        for name in code.functions:
            if name not in _FUNCTIONS:
                self._outside[_CALLED + name] = _function(name, table)
        self.categorised = self.categorised if self.categorised in self.variables else None
        self._types = {name: table.dtype(name) for name in self.variables if name in table}

    @property
    def _code(self) -> "_Code":
        return _compile(self.name, self.derived_functions)

    @property
    def learns(self) -> bool:
        """Whether it has a transform that learns from the sample."""
        return self.column is None and not _STATEFUL.isdisjoint(self._code.functions)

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

    def inputs_known(self, table: Table) -> Bools:
        """False where a column that it reads is missing, for `x > 0` would call a missing x false."""
        known = np.ones(len(table), dtype=bool)
        for name in self.variables:
            if (self.column is not None or name not in self._code.may_be_missing) and not table.is_surely_finite(name):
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
        scope = {"_hsd_state": lambda call: memory.setdefault(call, {})} | _FUNCTIONS
        scope |= {_CALLED + name: _FUNCTIONS.get(name) for name in code.functions}
        if "bs" in code.functions:
            changes = table.changes(self.variables)
            is_new = "assigned" not in changes and ("held" in changes or table.learnt is not self.learnt)
            scope[_CALLED + "bs"] = functools.partial(_spline, self.name if is_new else None)
        if finite is not None:
            scope |= {_CALLED + name: functools.partial(_stand_in, finite) for name in code.functions & _STATEFUL}
        scope |= {key: value.load() if isinstance(value, _Module) else value for key, value in self._outside.items()}
        for key, name in code.columns.items():
            if name in self.variables:
                column = table[name]
                if name != code.categorised:  # a derived column's type is that in which the fit first meets it
                    column = conformed(column, self._types.setdefault(name, column.dtype), name)
                if is_numeric(column) and key in code.conditions:
                    column = _as_condition(column, name)
                elif is_numeric(column) and name != code.categorised:
                    # As integers, powers overflow without a word; as booleans, a sum is a logical or.
                    column = np.asarray(column, dtype=np.float64)
                    if table.is_rounded(name):  # or a stored 0.7 would lie below 0.7
                        column = snapped(column, [*code.numbers, *_numbers_in(list(self._outside.values()))])
                scope[key] = pd.Series(column, copy=False)
        try:
            with np.errstate(all="ignore"):
                return eval(code.compiled, scope)
        except Exception as error:
            raise InputError(f"The formula's {self.name} failed with {type(error).__name__}: {error}") from None


def _numbers_in(value: Any) -> Iterator[float]:
    """The fractions in a constant of the caller's, or written in one of the caller's functions."""
    if isinstance(value, float):
        yield value
    elif inspect.isfunction(value):
        yield from _numbers_in([value.__code__.co_consts, value.__defaults__])
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        for each in value:
            yield from _numbers_in(each)


def _spline(announce: str | None, values: Any, *args: Any, _state: dict[str, Any], **options: Any) -> Any:
    """`bs`, whose end pieces go on beyond the bounds that it learnt, for other rows of the data may lie there."""
    if len(args) < 5 and "extrapolation" not in options:
        given = [options.get(side) for side in ("lower_bound", "upper_bound")]
        if not _beyond(values, *given).any():
            options["extrapolation"] = "extend"
            low, high = _state.get("lower_bound"), _state.get("upper_bound")
            if announce and _beyond(values, low, high).any():
                warn(f"{announce} is extrapolated beyond the range on which it was fitted, {low:.6g} to {high:.6g}.")
    return _FUNCTIONS["bs"](values, *args, _state=_state, **options)


def _beyond(values: Any, low: float | None, high: float | None) -> Bools:
    return np.asarray((values < (-np.inf if low is None else low)) | (values > (np.inf if high is None else high)))


def _stand_in(finite: Bools, values: Any, *args: Any, **options: Any) -> pd.Series:
    finite &= np.isfinite(np.asarray(values, dtype=np.float64))
    if options.get("extrapolation") == "na":
        finite &= ~_beyond(values, options.get("lower_bound"), options.get("upper_bound"))
    return pd.Series(np.full(len(finite), 0.618))  # a value at which no ordinary function has a pole


def _as_condition(column: Column, name: str) -> Bools:
    """An operand of & | ~. On integers, ~1 would be -2."""
    if not ((column == 0) | (column == 1) | is_missing(column)).all():
        raise InputError(f"&, | and ~ need conditions, but {name} is not 0/1. Write ({name} > 0), in parentheses.")
    return column == 1


@dataclass(frozen=True)
class _Module:
    """A module by name, which unlike the module can be pickled."""

    name: str

    def load(self) -> ModuleType:
        return importlib.import_module(self.name)


def _from_caller(name: str, table: Table) -> Any:
    if name in table.scope:
        return table.scope[name]
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "hsd":
        frame = frame.f_back
    for scope in (frame.f_locals, frame.f_globals) if frame is not None else ():
        if name in scope:
            value = scope[name]
            value = copy.copy(value) if isinstance(value, list | dict | set | np.ndarray) else value  # it may be edited
            return table.scope.setdefault(name, _Module(value.__name__) if isinstance(value, ModuleType) else value)
    return None


def _constant(name: str, table: Table, allowed: bool) -> Any:
    """A value of the caller's, such as a list of knots. Not a column: its rows could not follow the table's."""
    value = _from_caller(name, table) if allowed else None
    if value is None and allowed and name in ("int", "float", "bool", "str"):
        return getattr(builtins, name)
    if value is None or isinstance(value, pd.Series | pd.DataFrame) or np.size(value) >= max(len(table), 20):
        dotted = [known for known in table.names if str(known).startswith(name + ".")]
        hint = f"In code, write `{dotted[0]}` in backticks." if dotted else suggestion(name, table.names)
        raise InputError(f"The data have no column {name!r}. {hint}")
    return value


def _function(name: str, table: Table) -> Callable[..., Any]:
    found = _from_caller(name, table) or getattr(builtins, name, None)
    if not callable(found):
        hint = "Only a panel model has it." if name in ("lag", "experience", "spell") else suggestion(name, _FUNCTIONS)
        raise InputError(f"The formula calls {name}(), which is not defined. {hint}")
    return found


@dataclass(frozen=True)
class _Code:
    compiled: CodeType
    columns: dict[str, str]  # from the name in the code to the name in the table
    functions: frozenset[str]
    derived: tuple[Derived, ...]
    conditions: frozenset[str]  # the names that are operands of & | ~
    may_be_missing: frozenset[str]  # the columns whose missing values the code itself deals with
    words: frozenset[str]  # the functions and attributes that it names
    numbers: tuple[float, ...]  # those with which it may compare a column
    is_plain: bool
    column: str | None
    categorised: str | None


@functools.lru_cache(maxsize=1024)
def _compile(source: str, derived: tuple[str, ...]) -> _Code:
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
    inside = top.args[:1] if isinstance(top, ast.Call) and getattr(top.func, "id", "") == _CALLED + "C" else []
    words = {node.attr for node in nodes if isinstance(node, ast.Attribute)} | rewriter.functions
    uses = [] if words.isdisjoint(_HANDLES_MISSING | _FILLS) else list(_uses(top, "passed"))
    lenient = {key for key, _ in uses} - {key for key, use in uses if use == "hidden"}
    lenient |= {key for key, use in uses if use == "handled"}
    return _Code(
        compile(tree, "<formula>", "eval"),
        rewriter.columns,
        frozenset(rewriter.functions),
        tuple(rewriter.derived.values()),
        frozenset(node.id for node in operands if isinstance(node, ast.Name)),
        frozenset(name for key, name in rewriter.columns.items() if key in lenient),
        frozenset(words),
        numbers,
        rewriter.functions <= _FUNCTIONS.keys() and all(map(_is_elementwise, nodes)),
        rewriter.columns.get(getattr(top, "id", "")),
        rewriter.columns.get(getattr(inside[0], "id", "")) if inside else None,
    )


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
                yield from _numbers_in(eval(compile(ast.Expression(node), "<formula>", "eval"), {"np": np}))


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
    called = getattr(node.func, "attr", "") or getattr(node.func, "id", "").removeprefix(_CALLED)
    is_open = called in (*_FUNCTIONS, *_FILLS, "where", "shift") and not any(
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
                module = ast.Name(_CALLED + "np", ast.Load())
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
        if function in _STATEFUL:
            self._calls += 1
            keywords.append(ast.keyword("_state", ast.parse(f"_hsd_state({self._calls})", mode="eval").body))
        return ast.Call(ast.Name(_CALLED + function, ast.Load()), [self.visit(arg) for arg in node.args], keywords)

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
