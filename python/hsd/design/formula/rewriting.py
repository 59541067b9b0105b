"""Rewrites the syntax tree of a factor's code, so that its columns and its functions cannot be taken for each other."""

import ast
from dataclasses import dataclass
from typing import Any

from hsd._errors import InputError
from hsd.design.formula.library import STATEFUL
from hsd.design.formula.quoting import quoted_name, show_quoted

#: Marks a name that is called, so that a column of the same name does not hide the function.
CALLED = "_hsd_called_"
#: The function through which rewritten code gets the state of a transform that learns, from the number of its call.
STATE_OF_CALL = "_hsd_state"


@dataclass(frozen=True)
class Derived:
    """A call such as `lag(y, 2)`. The model computes it and adds it to the table as a column called `name`."""

    #: The whole call, as text.
    name: str
    #: The name of the function: "lag".
    function: str
    #: The first argument, as text: "y".
    argument: str
    #: The values of the further arguments, by position and by keyword.
    args: tuple[Any, ...]
    kwargs: tuple[tuple[str, Any], ...]


def identifier_of(node: ast.AST) -> str:
    """The identifier of a node that is a plain name, and "" for any other node."""
    return node.id if isinstance(node, ast.Name) else ""


class Rewriter(ast.NodeTransformer):
    """Tells columns from functions, turns calls such as `lag(y)` into columns, and gives transforms their state."""

    def __init__(self, quoted_names: list[str], derived_functions: tuple[str, ...], local_names: set[str]) -> None:
        """Prepare to rewrite the syntax tree of one piece of a formula's code, and to record what it reads and calls.

        `quoted_names` are the names in backticks, which the code has as placeholders. Calls of the `derived_functions`,
        such as `lag`, are the model's to compute. `local_names` are those that the code defines itself, as in a lambda.
        """
        self._quoted_names = quoted_names
        self._derived_functions = derived_functions
        self._local_names = local_names
        self._stateful_calls = 0
        #: For each identifier that the rewritten code reads, the name of the column or constant that it stands for.
        self.columns: dict[str, str] = {}
        #: The names of the functions that the code calls, with "np" for any of NumPy's.
        self.functions: set[str] = set()
        #: The derived calls, by their text.
        self.derived: dict[str, Derived] = {}

    def visit_Name(self, node: ast.Name) -> ast.expr:
        """Record in `self.columns` a name that a formula's code reads as a column or constant, and return its node.

        The placeholder of a name in backticks becomes a node for that column. A lambda's or comprehension's own
        variable is left alone.
        """
        if node.id in self._local_names:
            return node
        column = quoted_name(node.id, self._quoted_names)
        if column is not None:
            return self._column_node(column)
        self.columns[node.id] = node.id
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Rewrite a function call in a formula's code, so that the code can be run on the columns of a table.

        `Q("name")` becomes a reference to the column of that name. A call whose values the model supplies, such as
        `lag(y)`, becomes a reference to a column too. Any other function's name gets a prefix, so that a column of the
        same name does not hide it.
        """
        if isinstance(node.func, ast.Attribute) and identifier_of(node.func.value) == "np":
            return self._numpy_call(node.func.attr, node)
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)

        function = node.func.id
        if function in self._derived_functions:
            call = self._derived_call(function, node)
            self.derived[call.name] = call
            return self._column_node(call.name)
        if function == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._column_node(str(node.args[0].value))
        return self._function_call(function, node)

    def _numpy_call(self, function: str, node: ast.Call) -> ast.Call:
        """The call `node` of `np.<function>`, with `np` renamed so that a column called np does not hide NumPy."""
        self.functions.add("np")
        module = ast.Name(CALLED + "np", ast.Load())
        arguments = [self.visit(argument) for argument in node.args]
        keywords = [self.visit(keyword) for keyword in node.keywords]
        return ast.Call(ast.Attribute(module, function, ast.Load()), arguments, keywords)

    def _function_call(self, function: str, node: ast.Call) -> ast.Call:
        """The call `node`, with the prefix `CALLED` on its `function`'s name so that no column of that name hides it.

        A transform that learns from the sample, such as `center`, also gets `_state=`: a dictionary for this one call.
        """
        self.functions.add(function)
        keywords = [self.visit(keyword) for keyword in node.keywords]
        if function in STATEFUL:
            self._stateful_calls += 1
            state = ast.parse(f"{STATE_OF_CALL}({self._stateful_calls})", mode="eval").body
            keywords.append(ast.keyword("_state", state))
        arguments = [self.visit(argument) for argument in node.args]
        return ast.Call(ast.Name(CALLED + function, ast.Load()), arguments, keywords)

    def _column_node(self, name: str) -> ast.Name:
        """A node that reads the column `name`, which may be any text, by an identifier kept in `self.columns`."""
        for identifier, column in self.columns.items():
            if column == name:
                return ast.Name(identifier, ast.Load())
        identifier = f"_hsd_column_{len(self.columns)}"
        self.columns[identifier] = name
        return ast.Name(identifier, ast.Load())

    def _derived_call(self, function: str, node: ast.Call) -> Derived:
        """The text and arguments of `node`, a call such as `lag(y, 2)` of a `function` ("lag") that the model computes.

        All arguments after the first must be literals.
        """
        name = self._text_of(node)
        try:
            args = tuple(ast.literal_eval(argument) for argument in node.args[1:])
            kwargs = tuple((str(keyword.arg), ast.literal_eval(keyword.value)) for keyword in node.keywords)
            first_argument = self._text_of(node.args[0])
        except (ValueError, IndexError):
            raise InputError(f"In {name}, give a column first and then only plain numbers or text.") from None
        return Derived(name, function, first_argument, args, kwargs)

    def _text_of(self, node: ast.AST) -> str:
        """A node's code in Python's standard spacing, with column names in backticks in place of their placeholders."""
        return show_quoted(ast.unparse(node), self._quoted_names)
