"""How much a formula's operators and transforms would make, judged from its text and arguments before they run."""

import functools
import inspect
import math
from collections.abc import Callable, Sized
from typing import Any

import numpy as np

from hsd._errors import InputError
from hsd.design.room import MAX_COLUMNS, require_room

#: The work of a B-spline grows with the square of its degree, and long before this its columns are collinear.
MAX_SPLINE_DEGREE = 100
#: While a basis is computed, so many matrices of its size are held.
_WORKING_COPIES = 2
#: An operator may give so many terms. It is more than the limit on columns, since the count includes repeats.
_MOST_TERMS = 10 * MAX_COLUMNS
#: A power is expanded into all its ordered products before repeats are removed. There may be so many.
_MOST_PRODUCTS = 10**6


def with_size_check(name: str, basis: Callable[..., Any]) -> Callable[..., Any]:
    """A `basis` of splines or polynomials, which formulas call `name`, made to refuse a matrix that is too large."""
    signature = inspect.signature(basis)

    @functools.wraps(basis)
    def checked_basis(*args: Any, **options: Any) -> Any:
        """The columns of the basis, if its arguments ask for no more than there is room for."""
        if options.get("_state"):  # it has learnt from the sample, and was checked then
            return basis(*args, **options)
        arguments = signature.bind_partial(*args, **options).arguments
        degree = _as_count(arguments.get("degree"))
        knots = arguments.get("knots")
        knot_count = len(knots) if isinstance(knots, Sized) else 0
        column_count = max(_as_count(arguments.get("df")), degree + knot_count)
        row_count = np.size(arguments.get("x", ()))
        advice = "Give it a smaller df or degree, or fewer knots."
        require_room(f"{name}()", column_count, row_count, advice, _WORKING_COPIES)
        if name == "bs" and degree > MAX_SPLINE_DEGREE:
            raise InputError(f"The limit on the degree of bs() is {MAX_SPLINE_DEGREE}. For more columns, raise its df.")
        return basis(*args, **options)

    return checked_basis


def _as_count(value: Any) -> int:
    """A transform's argument as a count. It is 0 if that is no finite number, which is for the transform to judge."""
    is_finite_float = isinstance(value, float) and math.isfinite(value)
    if is_finite_float or isinstance(value, int | np.integer):
        return int(value)
    return 0


def require_few_terms(tree: Any, text: str) -> None:
    """Refuse a formula whose operators multiply out to far more terms than an equation may have columns.

    `tree` is formulaic's syntax tree of the formula `text`: a token, or a node with an `operator` and its `args`.
    """
    # A long sum is as deep as it has terms, so the tree is walked without recursion: each node before its operands.
    nodes = [tree]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))

    term_counts: dict[int, float] = {}
    for node in reversed(nodes):
        operand_counts = [term_counts[id(operand)] for operand in getattr(node, "args", ())]
        term_counts[id(node)] = _term_count(node, operand_counts)
        if term_counts[id(node)] > _MOST_TERMS:
            raise InputError(
                f"The formula {text!r} multiplies out to too many terms. The limit is {MAX_COLUMNS:,} columns, and for "
                f"the power k of a sum of n terms, {_MOST_PRODUCTS:,} on n^k. Use a lower power, or list the "
                "interactions that you need, as in a + b + a:b."
            )


def _term_count(node: Any, operand_counts: list[float]) -> float:
    """The most terms that a `node` of a formula's syntax tree gives, if its operands give so many each."""
    if len(operand_counts) != 2:
        return max(operand_counts, default=1)
    left, right = operand_counts
    match node.operator.symbol:
        case ":":
            return left * right
        case "*":
            return left + right + left * right
        case "**" | "^":
            return _terms_in_power(int(left), str(getattr(node.args[1], "token", "")))
        case "-":
            return left
    return left + right


def _terms_in_power(term_count: int, exponent: str) -> float:
    """The number of products of up to `exponent` of so many terms, or infinity if listing them takes too long."""
    if not exponent.isdecimal():
        return term_count  # formulaic refuses it
    power = int(exponent)
    if power > math.log(_MOST_PRODUCTS, max(term_count, 2)):
        return math.inf
    return sum(math.comb(term_count, size) for size in range(1, power + 1))
