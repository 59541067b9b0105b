"""Reads a user's linear hypotheses, such as "a = 0, b = 2 * c", as a matrix and a right-hand side.

formulaic parses the text. Names such as lag(y, 2) hold operators, so each is first replaced by a plain *key*.
"""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints

from hsd._checks import listing
from hsd._errors import InputError
from hsd._names import spellings, squeezed
from hsd._types import Floats

#: A character that is no part of a key, a number or an operator, and so belongs to a name that was not recognised.
_LEFT_OVER = re.compile(r"[^\s\d_.,=+*/()e-]")
#: A number with an exponent, as in 1e-3.
_SCIENTIFIC_NUMBER = re.compile(r"(?<![\w.])[\d.]+e[-+]?\d+")
#: A minus sign at the beginning of either side of an equation.
_LEADING_MINUS = re.compile(r"(^|[=,])\s*-")


class Restrictions(NamedTuple):
    """The hypotheses matrix @ params = values, with a row for each."""

    matrix: Floats
    values: Floats


def restrictions(hypotheses: Any, names: Sequence[str]) -> Restrictions:
    """Read a user's hypotheses on the parameters with these `names` as A params = c.

    They may be text, a list of texts, a mapping of names to values, a matrix A, or a pair (A, c).
    """
    try:
        matrix, values = _read(hypotheses, names)
        is_finite = np.isfinite(matrix).all() and np.isfinite(values).all()
        if not matrix.size or not is_finite:
            raise ValueError("no restrictions, or some that are not finite")
    except (FormulaicError, LookupError, ValueError, RuntimeError, TypeError, ZeroDivisionError):
        raise InputError(
            f"Cannot read {hypotheses!r} as linear restrictions such as 'a = 0, b = 2 * c' on the parameters "
            f"{listing(names, 30)}."
        ) from None
    return Restrictions(matrix, values)


def _read(hypotheses: Any, names: Sequence[str]) -> Restrictions:
    """Parse a user's linear hypotheses on the parameters with these `names` as A params = c, through formulaic.

    They may be text, a list of texts, a mapping of names to values, a matrix or frame A, or a pair (A, c). Bad ones
    raise errors of many kinds, which the caller turns into one.
    """
    is_pair = isinstance(hypotheses, tuple) and len(hypotheses) == 2
    if is_pair and isinstance(hypotheses[0], pd.DataFrame):
        frame, right_sides = hypotheses
        matrix = _read(frame, names).matrix
        return Restrictions(matrix, np.broadcast_to(np.ravel(right_sides), len(frame)))

    if isinstance(hypotheses, pd.DataFrame):
        specification: Any = _matrix_of_frame(hypotheses, names)
    elif isinstance(hypotheses, Mapping | pd.Series):
        specification = [f"{name} = {np.format_float_positional(value)}" for name, value in hypotheses.items()]
    elif isinstance(hypotheses, str):
        specification = [hypotheses]
    else:
        specification = hypotheses

    # Names such as lag(y, 2) would be parsed as arithmetic, so plain keys stand for them.
    keys = [f"_{place}_" for place in range(len(names))]
    parts = list(specification)
    if all(isinstance(part, str) for part in parts):
        key_of_name = dict(zip(names, keys, strict=True))
        text = _with_keys(", ".join(parts), key_of_name)
        specification = _in_plain_equations(text)
    parsed = LinearConstraints.from_spec(specification, variable_names=keys)
    matrix = np.asarray(parsed.constraint_matrix, dtype=float)
    values = np.asarray(parsed.constraint_values, dtype=float)
    return Restrictions(matrix, values)


def _matrix_of_frame(frame: pd.DataFrame, names: Sequence[str]) -> Floats:
    """The matrix A of hypotheses A params = c, from a user's frame with a row for each hypothesis.

    The frame's columns are some of the parameters' `names`, and the rest get 0. Or they are numbered, and are taken in
    order. Anything else is a `LookupError`.
    """
    if frame.columns.isin(names).all():
        return frame.reindex(columns=names, fill_value=0).to_numpy(float)
    if isinstance(frame.columns, pd.RangeIndex):
        return frame.to_numpy(float)
    raise LookupError("unknown parameters")


def _with_keys(text: str, key_of_name: Mapping[str, str]) -> str:
    """The text of hypotheses with each parameter's name, such as lag(y, 2), replaced by its key, such as _3_.

    Keys are placeholders that a parser cannot mistake for arithmetic. If some name is not recognised, it tries again
    without spaces, and with the names' other spellings.
    """
    replaced = _replace_names(text, key_of_name)
    if not _LEFT_OVER.search(replaced):
        return replaced
    key_of_spelling = {}
    for name, key in key_of_name.items():
        key_of_spelling.update(dict.fromkeys(spellings(name), key))
    for name, key in key_of_name.items():  # a parameter's own name comes before another's other spelling
        key_of_spelling[squeezed(name)] = key
    return _replace_names(squeezed(text), key_of_spelling)


def _replace_names(text: str, key_of_name: Mapping[str, str]) -> str:
    """Replace each parameter's name by its placeholder in `key_of_name`, unless it is part of a longer name."""
    longest_first = sorted(key_of_name, key=len, reverse=True)
    any_name = "|".join(re.escape(name) for name in longest_first)
    # It matches x in "2 * x", but not in "tax", "x2", "x(y)", "x[1]" or "x:z".
    whole_name = rf"(?<![\w.])({any_name})(?![\w.(\[:])"
    return re.sub(whole_name, lambda match: key_of_name[match[1]], text)


def _in_plain_equations(text: str) -> str:
    """Rewrite equations with commas between them so that no exponent, chain, == or leading minus sign is left.

    The chain a = b = 0 becomes a = b and b = 0, and -a becomes 0 - a.
    """
    text = _SCIENTIFIC_NUMBER.sub(lambda match: np.format_float_positional(float(match[0])), text)
    equations = []
    for chain in text.split(","):
        sides = re.split("==?", chain)
        if len(sides) == 1:
            equations.append(chain)
        else:
            equations += [f"{left}={right}" for left, right in itertools.pairwise(sides)]
    return _LEADING_MINUS.sub(r"\1 0 -", ",".join(equations))
