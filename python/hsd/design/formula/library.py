"""Every use of formulaic: its parser, transforms and contrasts."""

import functools
import inspect
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts, CustomContrasts

from hsd._checks import listing
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._names import squeezed
from hsd._types import Bools, Floats
from hsd.design.formula.foreign import JOINING_CONDITIONS, advice_on_code, advice_on_formula, joins_before_comparing
from hsd.design.formula.quoting import hide_quoted, quoted_name, show_quoted
from hsd.design.formula.sizes import require_few_terms, with_size_check

# The parser

_ADVICE_ON_PARTS = (
    "For dummies write C(year). A person's effect comes from a panel model's entity=, with errors='random', in "
    "FixedEffectsLogit or FixedEffectsProbit, or with LinearProbability's person_intercepts=True."
)


class ParsedFactor(NamedTuple):
    """One factor of a term, as it is written."""

    #: A column's name, Python code, or a constant.
    source: str
    #: Which of those it is, in formulaic's words: "lookup", "python" or "literal".
    kind: str

    @property
    def is_column(self) -> bool:
        """Whether this factor of a formula is just a column's name, and neither code nor a constant."""
        return self.kind == "lookup"

    @property
    def is_literal(self) -> bool:
        """Whether this factor of a formula is a constant, such as the 2 of `2:x` or the 1 of the intercept."""
        return self.kind == "literal"


ParsedTerm = tuple[ParsedFactor, ...]


class ParsedFormula(NamedTuple):
    """The terms on each side of a formula's ~."""

    #: None if the formula has no left-hand side.
    left: tuple[ParsedTerm, ...] | None
    right: tuple[ParsedTerm, ...]
    #: Warnings on what the formula says validly, but may not mean.
    doubts: tuple[str, ...]


@functools.lru_cache(maxsize=256)
def parse(text: str) -> ParsedFormula:
    """The terms on each side of a formula's ~, each as the tuple of factors that it multiplies.

    Operators are expanded: `a*b` gives the terms (a), (b) and (a, b). Bad syntax is an `InputError`.
    """
    hidden_text, quoted_names = hide_quoted(text)
    try:
        tokens: list[Any] = list(tokenize(hidden_text))
        if any(token.token == "." for token in tokens):
            raise InputError(f"Cannot read the formula {text!r}: hsd has no . for all other columns. List them.")
        require_few_terms(DefaultFormulaParser().get_ast(hidden_text), text)
        formula: Any = formulaic.Formula(hidden_text)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        if isinstance(error, SyntaxError):
            code = show_quoted((error.text or hidden_text).strip(), quoted_names)
            cause = f"{code} is not valid Python"
            advice = advice_on_code(code)
        else:
            first_line = str(error).splitlines()[0]
            cause = show_quoted(first_line.rstrip("."), quoted_names)
            advice = advice_on_formula(text)
        advice = advice or "Put odd column names in backticks."
        raise InputError(f"Cannot read the formula {text!r}: {cause}. {advice}") from None
    _refuse_powers(tokens, text, quoted_names)
    doubts = (*_idle_minus_doubts(tokens, text, quoted_names), *_bare_condition_doubts(tokens, quoted_names))

    if not hasattr(formula, "lhs"):
        return ParsedFormula(None, _terms_of(formula, text, quoted_names), doubts)
    left = _terms_of(formula.lhs, text, quoted_names)
    right = _terms_of(formula.rhs, text, quoted_names)
    return ParsedFormula(left, right, doubts)


def _refuse_powers(tokens: list[Any], text: str, quoted_names: list[str]) -> None:
    """Refuse `x**2`, `x^2`, `x*x` and `x:x` in the formula `text`, since in a formula each gives only x.

    `tokens` are formulaic's tokens of it, which have placeholders for the `quoted_names`, those written in backticks.
    """
    for left, operator, right in zip(tokens, tokens[1:], tokens[2:], strict=False):
        is_power = operator.token in ("**", "^")
        is_own_product = operator.token in ("*", ":") and left.token == right.token
        is_variable = left.kind.value in ("name", "python")
        if is_variable and (is_power or is_own_product):
            name = show_quoted(left.token, quoted_names)
            power = right.token if right.token.isdigit() else 2
            raise InputError(
                f"In {text!r}, {name} is interacted with itself, which gives only {name}. Write I({name}**{power})."
            )


def _idle_minus_doubts(tokens: list[Any], text: str, quoted_names: list[str]) -> Iterator[str]:
    """A warning on `x - z` in the formula `text` if it has no other z to remove. A difference may have been meant.

    `tokens` are formulaic's tokens of it, which have placeholders for the `quoted_names`, those written in backticks.
    """
    occurrences = Counter(squeezed(token.token) for token in tokens)
    for operator, right in itertools.pairwise(tokens):
        removes_term = operator.token in ("-", "+-") and right.kind.value in ("name", "python")
        if removes_term and occurrences[squeezed(right.token)] == 1:
            name = show_quoted(right.token, quoted_names)
            yield (
                f"In {text!r}, the minus removes the term {name}, which is not there. For a difference write "
                f"I(x - {name}), and for a range of columns list each one."
            )


def _bare_condition_doubts(tokens: list[Any], quoted_names: list[str]) -> Iterator[str]:
    """A warning on code such as `I(married & kids == 0)`, in which Python applies the & before it compares.

    `tokens` are formulaic's tokens of a formula, which have placeholders for the `quoted_names`. Unlike its parsed
    factors, they still have the user's parentheses.
    """
    for token in tokens:
        if token.kind.value == "python" and joins_before_comparing(token.token):
            code = show_quoted(token.token, quoted_names)
            yield f"In {code}, Python applies & or | before it compares. {JOINING_CONDITIONS}"


def _terms_of(side: Any, text: str, quoted_names: list[str]) -> tuple[ParsedTerm, ...]:
    """The terms of `side`, formulaic's parse of one side of the ~, each as the tuple of factors that it multiplies.

    The `quoted_names`, those written in backticks, replace their placeholders. `text` is the formula, for errors.
    """
    if not isinstance(side, formulaic.SimpleFormula):
        raise InputError(f"The formula {text!r} has several parts, and hsd has no | syntax. {_ADVICE_ON_PARTS}")
    terms = []
    for term in side:
        terms.append(tuple(_parsed_factor(factor, quoted_names) for factor in term.factors))
    return tuple(terms)


def _parsed_factor(factor: Any, quoted_names: list[str]) -> ParsedFactor:
    """The text and kind (column, code or constant) of one `factor` of a term, as formulaic parsed it.

    The `quoted_names`, those written in backticks, replace their placeholders: bare if the factor is just that column,
    and in backticks within code.
    """
    kind = factor.eval_method.value
    if kind == "lookup":
        column = quoted_name(factor.expr, quoted_names)
        if column is not None:
            return ParsedFactor(column, kind)
    return ParsedFactor(show_quoted(factor.expr, quoted_names), kind)


# Categories and contrasts


@dataclass(frozen=True)
class Categories:
    """What `C(...)` evaluates to in a formula: its arguments, from which a `Factor` makes dummies."""

    values: Any
    contrasts: Any = None
    levels: Any = None


class Coding(NamedTuple):
    """The dummies or contrasts of a categorical factor."""

    names: list[str]
    #: The value of each at each level, with shape (names, levels).
    values: Floats


def contrast_coding(name: str, levels: list[Any], given: Any, reduced: bool) -> Coding:
    """The names and values, of shape (names, levels), of the contrasts for the categorical variable `name`.

    `given` is what the user passed to C(): one of formulaic's classes of contrasts, an instance of one, or weights.
    `reduced` asks for one contrast fewer than there are `levels`, as beside an intercept.
    """
    try:
        contrasts = given() if isinstance(given, type) else given
        if not isinstance(contrasts, Contrasts):
            contrasts = CustomContrasts(contrasts)
        matrix = contrasts.get_coding_matrix(levels, reduced_rank=reduced)
    except (ValueError, TypeError) as error:
        raise InputError(f"Cannot code {name}, whose levels are {listing(levels)}: {error}") from None
    template = contrasts.get_factor_format(levels, reduced_rank=reduced)
    names = [template.format(name=name, field=field) for field in matrix.columns]
    values = matrix.to_numpy(dtype=np.float64).T
    return Coding(names, np.ascontiguousarray(values))


# Transforms


def _exp10(x: Any) -> Any:
    """Ten to the power x. formulaic's `exp10` is x**10."""
    return 10.0**x


def _takes_state(function: Any) -> bool:
    """Whether a transform has the argument `_state`, a dictionary in which it keeps what it learns from the sample."""
    if not inspect.isfunction(function):
        return False
    return "_state" in inspect.signature(function, follow_wrapped=False).parameters


#: The transforms of formulaic that hsd does not offer. Its `lag` takes the row above, whoever's it is.
_LEFT_OUT = ("lag", "hashed", "Q")
#: The functions and modules that any formula can use, by name.
FUNCTIONS: dict[str, Any] = {name: function for name, function in TRANSFORMS.items() if name not in _LEFT_OUT}
FUNCTIONS |= {"C": Categories, "sqrt": np.sqrt, "exp10": _exp10}
#: The names of the transforms that learn from the sample, such as `center` and `bs`.
STATEFUL = frozenset(name for name, function in FUNCTIONS.items() if _takes_state(function))
FUNCTIONS |= {name: with_size_check(name, FUNCTIONS[name]) for name in ("bs", "cc", "cr", "cs", "poly")}

#: After the values, `extrapolation` is the next argument of `bs` when so many have been given by position.
_ARGUMENTS_BEFORE_EXTRAPOLATION = 5
#: What a transform gives while it is not run: a value at which no ordinary function has a pole.
_HARMLESS_VALUE = 0.618


class Unwrapped(NamedTuple):
    """What a transform returned, without formulaic's wrapper."""

    value: Any
    #: The names of its columns, or None if it gave none.
    field_names: Any


def unwrapped(value: Any) -> Unwrapped:
    """What a formula's code returned, taken out of any `FactorValues` of formulaic, and its column names or None."""
    if isinstance(value, formulaic.FactorValues):
        return Unwrapped(value.__wrapped__, value.__formulaic_metadata__.column_names)
    return Unwrapped(value, None)


def spline(name_in_warning: str | None, values: Any, *args: Any, _state: dict[str, Any], **options: Any) -> Any:
    """formulaic's B-spline basis `bs` of `values`, with its end pieces extended beyond the range of the sample.

    `args` and `options` are the user's further arguments of `bs`, and `_state` keeps the knots and bounds learnt from
    the sample. Values beyond those bounds bring a warning that calls the spline `name_in_warning`, unless that is None.
    If the user chose an extrapolation, or gave bounds that some value breaks, `bs` runs as it was written.
    """
    chose_extrapolation = len(args) >= _ARGUMENTS_BEFORE_EXTRAPOLATION or "extrapolation" in options
    if not chose_extrapolation and not _beyond_bounds(values, options).any():
        options["extrapolation"] = "extend"
        if name_in_warning and _beyond_bounds(values, _state).any():
            low = _state.get("lower_bound")
            high = _state.get("upper_bound")
            fitted_range = f"{low:.6g} to {high:.6g}"
            warn(
                DataWarning,
                f"{name_in_warning} is extrapolated beyond the range on which it was fitted, {fitted_range}.",
            )
    return FUNCTIONS["bs"](values, *args, _state=_state, **options)


def _beyond_bounds(values: Any, bounds: dict[str, Any]) -> Bools:
    """A mask of a spline's input `values` that lie outside the "lower_bound" and "upper_bound" in `bounds`, if any."""
    low = bounds.get("lower_bound")
    high = bounds.get("upper_bound")
    is_below = values < (-np.inf if low is None else low)
    is_above = values > (np.inf if high is None else high)
    return np.asarray(is_below | is_above)


def stand_in(finite: Bools, values: Any, *args: Any, **options: Any) -> pd.Series:
    """A dummy for a transform such as `center`, run first to find the rows on which the real one can be computed.

    The real transform learns from the whole sample, so a single NaN could spoil every row. This one only sets the row
    mask `finite` to false, in place, where `values` are not finite or a spline would give NaN. `values`, `args` and
    `options` are the transform's arguments. The result is a constant column, so that the formula's code can go on.
    """
    finite &= np.isfinite(np.asarray(values, dtype=np.float64))
    if options.get("extrapolation") == "na":
        finite &= ~_beyond_bounds(values, options)
    return pd.Series(np.full(len(finite), _HARMLESS_VALUE))
