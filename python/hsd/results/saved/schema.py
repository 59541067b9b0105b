"""What a saved result holds, and the check that a file does."""

import math
from dataclasses import dataclass
from typing import Any

from hsd.inference.delta import POSITIVE, REAL, SHARE
from hsd.optimise.links import Between, Correlation, Link, Magnitude, Positive, Real, Share

FORMAT, VERSION = "hsd result", 1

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
    """What is wrong with a file."""


@dataclass(frozen=True)
class Maybe:
    """Null, or else of this shape."""

    shape: Any


@dataclass(frozen=True)
class Omissible(Maybe):
    """The same, under a key that earlier releases did not write."""


# A shape is a type; a set of texts; [shape] for a list; a tuple for a list of just these; or a dict for an object.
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
    },
    "parameters": {
        "names": [str],
        "sections": [{"heading": str, "names": [str]}],
        "scalars": [{"name": str, "range": set(RANGES), "absent": Maybe(float), "idle_when": Maybe((str, float))}],
        "collinear": [{"column": str, "direction": [float]}],
        "tangents": Maybe([[float]]),
    },
    "fit": FIT,
    "rivals": [FIT],
    "distant": [[float]],
    "bootstrap": Maybe({"numbers": [int], "replications": [[float]], "before": FIT}),
}

_KINDS = {str: "text", int: "a whole number", float: "a number", bool: "true or false", dict: "an object"}


def conform(value: Any, shape: Any, place: str = "") -> Any:
    """The value with its numbers read, and without keys that the shape lacks."""
    if shape is float and (type(value) in (float, int) or (isinstance(value, str) and value in SPELLINGS)):
        return SPELLINGS[value] if isinstance(value, str) else float(value)
    if isinstance(shape, Maybe):
        return None if value is None else conform(value, shape.shape, place)
    if isinstance(shape, dict):
        conform(value, dict, place)
        if lacking := [key for key, own in shape.items() if key not in value and not isinstance(own, Omissible)]:
            raise Damage(f"{place or 'it'} lacks {lacking[0]}")
        return {key: conform(value.get(key), own, f"{place}.{key}".lstrip(".")) for key, own in shape.items()}
    if isinstance(shape, list | tuple):
        if not isinstance(value, list) or (isinstance(shape, tuple) and len(value) != len(shape)):
            raise Damage(f"{place} is not a list" + f" of {len(shape)}" * isinstance(shape, tuple))
        shapes = shape * len(value) if isinstance(shape, list) else shape
        return [conform(each, own, place) for each, own in zip(value, shapes, strict=True)]
    if isinstance(shape, set):
        if conform(value, str, place) not in shape:
            raise Damage(f"{place} cannot be {value!r}")
    elif type(value) is not shape:
        raise Damage(f"{place} has {value!r:.40} in the place of {_KINDS[shape]}")
    return value


def spelled(number: float) -> float | str:
    return number if math.isfinite(number) else "NaN" if math.isnan(number) else "-" * (number < 0) + "Infinity"
