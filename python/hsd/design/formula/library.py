"""Every use of formulaic: its parser, transforms and contrasts."""

import functools
import inspect
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.algos import tokenize
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts, CustomContrasts

from hsd._checks import listing
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.formula.quoting import hide_quoted, quoted_name, show_quoted

_Parsed = tuple[tuple[tuple[str, str], ...], ...]  # terms of factors, each its code and its kind


@dataclass(frozen=True)
class Categories:
    """What `C(...)` evaluates to."""

    values: Any
    contrasts: Any = None
    levels: Any = None


# formulaic's `lag` takes the row above, whoever's it is.
FUNCTIONS: dict[str, Any] = {name: f for name, f in TRANSFORMS.items() if name not in ("lag", "hashed", "Q")}
FUNCTIONS |= {"C": Categories, "sqrt": np.sqrt, "exp10": lambda x: 10.0**x}  # formulaic's exp10 is x**10
_SIGNATURES = {
    name: inspect.signature(f, follow_wrapped=False) for name, f in FUNCTIONS.items() if inspect.isfunction(f)
}
#: The transforms that learn from the sample, into the dictionary that they are given as `_state`.
STATEFUL = frozenset(name for name, signature in _SIGNATURES.items() if "_state" in signature.parameters)


@functools.lru_cache(maxsize=256)
def parse(text: str) -> tuple[_Parsed | None, _Parsed]:
    hidden, names = hide_quoted(text)

    def restored(factor: Any) -> tuple[str, str]:
        kind = factor.eval_method.value
        name = quoted_name(factor.expr, names) if kind == "lookup" else None
        return show_quoted(factor.expr, names) if name is None else name, kind

    def flat(side: Any) -> _Parsed:
        if not isinstance(side, formulaic.SimpleFormula):
            raise InputError(f"The formula {text!r} has several parts. hsd has no | syntax: use C() for dummies.")
        return tuple(tuple(map(restored, term.factors)) for term in side)

    try:
        tokens: list[Any] = list(tokenize(hidden))
        if any(token.token == "." for token in tokens):
            raise InputError(f"Cannot read the formula {text!r}: hsd has no . for all other columns. List them.")
        parsed: Any = formulaic.Formula(hidden)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        cause = show_quoted(str(error).splitlines()[0].rstrip("."), names)
        raise InputError(f"Cannot read the formula {text!r}: {cause}. Put odd column names in backticks.") from None
    for left, operator, right in zip(tokens, tokens[1:], tokens[2:], strict=False):
        squared = operator.token in ("**", "^") or (operator.token in ("*", ":") and left.token == right.token)
        if squared and left.kind.value in ("name", "python"):
            name, power = show_quoted(left.token, names), right.token if right.token.isdigit() else 2
            raise InputError(
                f"In {text!r}, {name} is interacted with itself, which gives only {name}. Write I({name}**{power})."
            )
    try:
        return flat(parsed.lhs), flat(parsed.rhs)
    except AttributeError:  # it has one side
        return None, flat(parsed)


def contrast_coding(name: str, levels: list[Any], given: Any, reduced: bool) -> tuple[list[str], Floats]:
    """The names of the contrasts that were `given` to C(), and their values by level, one row a name."""
    try:
        contrasts = given() if isinstance(given, type) else given
        contrasts = contrasts if isinstance(contrasts, Contrasts) else CustomContrasts(contrasts)
        matrix = contrasts.get_coding_matrix(levels, reduced_rank=reduced)
    except (ValueError, TypeError) as error:
        raise InputError(f"Cannot code {name}, whose levels are {listing(levels)}: {error}") from None
    style = contrasts.get_factor_format(levels, reduced_rank=reduced)
    names = [style.format(name=name, field=field) for field in matrix.columns]
    return names, np.ascontiguousarray(matrix.to_numpy(dtype=np.float64).T)


def unwrapped(value: Any) -> tuple[Any, Any]:
    """What a transform returned without formulaic's wrapper, and the names of its columns, if it gave any."""
    if isinstance(value, formulaic.FactorValues):
        return value.__wrapped__, value.__formulaic_metadata__.column_names
    return value, None


def spline(announce: str | None, values: Any, *args: Any, _state: dict[str, Any], **options: Any) -> Any:
    """`bs`, whose end pieces go on beyond the bounds that it learnt, for other rows of the data may lie there."""
    if len(args) < 5 and "extrapolation" not in options:
        given = [options.get(side) for side in ("lower_bound", "upper_bound")]
        if not _beyond(values, *given).any():
            options["extrapolation"] = "extend"
            low, high = _state.get("lower_bound"), _state.get("upper_bound")
            if announce and _beyond(values, low, high).any():
                warn(
                    DataWarning,
                    f"{announce} is extrapolated beyond the range on which it was fitted, {low:.6g} to {high:.6g}.",
                )
    return FUNCTIONS["bs"](values, *args, _state=_state, **options)


def _beyond(values: Any, low: float | None, high: float | None) -> Bools:
    return np.asarray((values < (-np.inf if low is None else low)) | (values > (np.inf if high is None else high)))


def stand_in(finite: Bools, values: Any, *args: Any, **options: Any) -> pd.Series:
    finite &= np.isfinite(np.asarray(values, dtype=np.float64))
    if options.get("extrapolation") == "na":
        finite &= ~_beyond(values, options.get("lower_bound"), options.get("upper_bound"))
    return pd.Series(np.full(len(finite), 0.618))  # a value at which no ordinary function has a pole
