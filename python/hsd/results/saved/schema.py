"""What a saved result holds, and the check that a file holds just that.

The format is written down as *shapes*. A shape is one of:

- a type, for a value of that type, where an `int` is a count;
- a set of texts, for one of those texts;
- `[shape]`, for a list of any length whose members have that shape;
- a tuple of shapes, for a list with one member of each;
- a dict of shapes, for an object with those keys;
- `Maybe(shape)` or `Omissible(shape)`.
"""

import math
from dataclasses import dataclass
from typing import Any

from hsd.inference.delta import POSITIVE, REAL, SHARE
from hsd.optimise.links import Between, Correlation, Link, Magnitude, Positive, Real, Share

#: The name by which a file says what it is, and the version of the format that this release writes.
FORMAT = "hsd result"
VERSION = 1

#: JSON has no such numbers, so they are text.
SPELLINGS = {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}

#: For each range of a parameter, a link that gives its intervals and tests.
RANGES: dict[str, Link] = {
    REAL: Real(),
    POSITIVE: Positive(),
    "[0, inf)": Magnitude(),
    SHARE: Share(),
    "[0, 1]": Between(0.0, 1.0),
    "(-1, 1)": Correlation(),
    "[-1, 1]": Between(),
}


class Damage(Exception):
    """A fault in a file. Its message is a clause that can follow "The file is damaged:"."""


@dataclass(frozen=True)
class Maybe:
    """The shape of a value that is null, or else has the given `shape`."""

    shape: Any


@dataclass(frozen=True)
class Omissible(Maybe):
    """A `Maybe` whose key may also be absent, because earlier releases did not write it."""


#: The columns of a table of estimates.
COLUMNS = ("estimate", "std_error", "z", "pvalue", "lower", "upper")
#: The lists of parameters, under their names in a file and in an `Estimate`.
LISTS = {
    "fixed": "fixed",
    "at_boundary": "at_boundary",
    "no_effect": "idle",
    "undetermined": "undetermined",
    "on_ridge": "on_ridge",
    "rest_on_one_group": "unsupported",
    "tell_maxima_apart": "telling",
}
#: The shape of one estimate: the fit itself, a rival maximum, or the fit before a bootstrap.
FIT = {
    "method": str,
    "options": dict,
    "params": [float],
    "cov_type": str,
    "cov_description": str,
    "cov_groups": Maybe(int),
    "cov_root": [[float]],
    "llf": float,
    "integration_error": float,
    "estimated": int,
    "iterations": int,
    "converged": bool,
    "at_maximum": bool,
    **{key: [str] for key in LISTS},
    "warnings": [str],
    "notes": [str],
    "facts": [(str, str)],
    "implied": [{"name": str, "estimate": float, "std_error": float, "range": {REAL, POSITIVE, SHARE}}],
    "common_scale": Maybe([{"name": str, **dict.fromkeys(COLUMNS, float)}]),
    "caveats": Omissible([{"names": [str], "brief": str, "detail": str, "is_general": bool}]),
}
#: The shape of a whole file, but for the keys format and version, and those of the checksum.
FILE = {
    "hsd": str,
    "model": {"name": str, "title": str, "arguments": dict, "choices": [(str, str)]},
    "sample": {
        "outcome": str,
        "nobs": int,
        "people": Maybe(int),
        "mean_weight": float,
        "llnull": float,
        "dropped": [{"reason": str, "rows": int, "people": int}],
        "columns": [(str, str)],
        "alignment": str,
        "states": Omissible([str]),
    },
    "parameters": {
        "names": [str],
        "sections": [{"heading": str, "names": [str]}],
        "scalars": [
            {
                "name": str,
                "range": set(RANGES),
                "absent": Maybe(float),
                "idle_when": Maybe((str, float)),
                "also_idle_when": Omissible([(str, float)]),
            }
        ],
        "collinear": [{"column": str, "direction": [float]}],
        "tangents": Maybe([[float]]),
    },
    "fit": FIT,
    "rivals": [FIT],
    "distant": [[float]],
    "bootstrap": Maybe({"numbers": [int], "replications": [[float]], "before": FIT}),
}

#: Counts are kept in integers of 64 bits.
_LARGEST_COUNT = 2**63 - 1
#: What a message calls a value of each type.
_TYPE_NAMES = {str: "text", int: "a whole number", float: "a number", bool: "true or false", dict: "an object"}


def conform(value: Any, shape: Any, place: str = "") -> Any:
    """Check a `value` from a JSON file against its `shape`, and give it with floats read and unknown keys dropped.

    A shape is a type, a set of allowed texts, `Maybe(shape)` where null is allowed, [shape] for a list of any length,
    or a tuple or dict with a shape for each member. A mismatch raises `Damage`, whose message quotes `place`, the
    value's path in the file, such as "fit.params".
    """
    if shape is float:
        return _conform_number(value, place)
    if shape is int:
        return _conform_count(value, place)
    if shape is str:
        return _conform_text(value, place)
    if isinstance(shape, Maybe):
        return None if value is None else conform(value, shape.shape, place)
    if isinstance(shape, dict):
        return _conform_object(value, shape, place)
    if isinstance(shape, list):
        return _conform_list(value, shape[0], place)
    if isinstance(shape, tuple):
        return _conform_tuple(value, shape, place)
    if isinstance(shape, set):
        return _conform_choice(value, shape, place)
    _require_type(value, shape, place)
    return value


def _conform_number(value: Any, place: str) -> float:
    """The float for a JSON number, or for "NaN", "Infinity" or "-Infinity".

    Anything else raises `Damage`, whose message quotes `place`, the value's path in the file.
    """
    if isinstance(value, str) and value in SPELLINGS:
        return SPELLINGS[value]
    if type(value) is int:
        return float(value)
    _require_type(value, float, place)
    return value


def _conform_count(value: Any, place: str) -> int:
    """Return a JSON value if it can be a count. Else raise `Damage`, quoting `place`, its path in the file."""
    _require_type(value, int, place)
    if not 0 <= value <= _LARGEST_COUNT:
        raise Damage(f"{place} has {value!r:.40} in the place of a count")
    return value


def _conform_text(value: Any, place: str) -> str:
    """Return a JSON value if it is text. Else raise `Damage`, quoting `place`, its path in the file.

    JSON can hold half of a surrogate pair, which is no character, and can be neither printed nor put in a frame's
    index. It is spelled out as its escape.
    """
    _require_type(value, str, place)
    return value.encode("utf-8", "backslashreplace").decode("utf-8")


def _conform_object(value: Any, shapes: dict[str, Any], place: str) -> dict[str, Any]:
    """Check a JSON object, and give it with only the keys of `shapes`, which maps each to what its value must be.

    A missing key raises `Damage`, unless it is `Omissible` and so becomes None. `place` is the object's path in the
    file, for the message.
    """
    _require_type(value, dict, place)
    for key, shape in shapes.items():
        if key not in value and not isinstance(shape, Omissible):
            raise Damage(f"{place or 'it'} lacks {key}")
    prefix = f"{place}." if place else ""
    return {key: conform(value.get(key), shape, prefix + key) for key, shape in shapes.items()}


def _conform_list(value: Any, member_shape: Any, place: str) -> list[Any]:
    """Check that a JSON value is a list, and give its members as `conform` reads them.

    `member_shape` says what each must be, such as `float`. `place` is the list's path in the file, for error messages.
    """
    if not isinstance(value, list):
        raise Damage(f"{place} is not a list")
    return [conform(member, member_shape, place) for member in value]


def _conform_tuple(value: Any, shapes: tuple[Any, ...], place: str) -> list[Any]:
    """Check that a JSON value is a list of fixed length, and give its members as `conform` reads them.

    `shapes` says what each must be, such as (str, float). `place` is the list's path in the file, for error messages.
    """
    if not isinstance(value, list) or len(value) != len(shapes):
        raise Damage(f"{place} is not a list of {len(shapes)}")
    return [conform(member, shape, place) for member, shape in zip(value, shapes, strict=True)]


def _conform_choice(value: Any, choices: set[str], place: str) -> str:
    """Return a JSON value if it is one of the `choices`. Else raise `Damage`, quoting `place`, its path in the file."""
    _require_type(value, str, place)
    if value not in choices:
        raise Damage(f"{place} cannot be {value!r}")
    return value


def _require_type(value: Any, kind: type, place: str) -> None:
    """Raise `Damage` unless a JSON value has exactly the type `kind`, so that a boolean does not pass for an int.

    `place` is the value's path in the file, for the message.
    """
    if type(value) is not kind:
        raise Damage(f"{place} has {value!r:.40} in the place of {_TYPE_NAMES[kind]}")


def spelled(number: float) -> float | str:
    """A number as strict JSON can hold it: itself if it is finite, and otherwise "NaN", "Infinity" or "-Infinity"."""
    if math.isfinite(number):
        return number
    if math.isnan(number):
        return "NaN"
    return "-Infinity" if number < 0 else "Infinity"
