"""The arguments of a model or of `fit`, to and from JSON.

Null, booleans, finite numbers, texts and lists stand for themselves. Anything else becomes an object with one key,
which says what kind of value it is, as in {"set": [1980, 1981]} or {"MassPoints": {"k": 2}}.
"""

import dataclasses
import datetime
import inspect
import math
import numbers
from collections.abc import Collection, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from hsd._errors import InputError
from hsd.results.saved.schema import conform, spelled


@dataclasses.dataclass(frozen=True)
class Unknown:
    """An option that only a later release can make. Tables do not need it."""

    #: The name of the option's class, and its fields as the file has them.
    kind: str
    content: dict[str, Any]


def encode(value: Any, name: str) -> Any:
    """The `value` of an argument of a model or of `fit`, in terms that JSON can hold. `name` is for the error message.

    What JSON lacks becomes an object whose one key says what it is, as in {"set": [1980, 1981]}.
    """
    if isinstance(value, Unknown):
        return {value.kind: value.content}
    if isinstance(value, datetime.datetime | np.datetime64):
        return {"timestamp": pd.Timestamp(value).isoformat()}
    if isinstance(value, datetime.date):
        return {"date": value.isoformat()}
    if isinstance(value, pd.Period):
        return {"period": [value.start_time.isoformat(), value.freqstr]}
    if value is None or isinstance(value, str | bool | np.bool_):
        return value.item() if isinstance(value, np.generic) else value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else {"number": spelled(float(value))}
    if isinstance(value, Mapping):
        pairs = [[encode(key, name), encode(member, name)] for key, member in value.items()]
        return {"mapping": pairs}
    if isinstance(value, Set):
        members = [encode(member, name) for member in value]
        return {"set": sorted(members, key=repr)}
    if isinstance(value, Collection):
        return [encode(member, name) for member in value]
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("hsd."):
        fields = {field.name: encode(getattr(value, field.name), name) for field in dataclasses.fields(value)}
        return {type(value).__name__: fields}
    raise InputError(f"The result cannot be saved: {name} holds a {type(value).__name__}. Give it as a number or text.")


def decode(value: Any, options: Mapping[str, type]) -> Any:
    """The argument that a value from JSON stands for. Lists become tuples, and sets are frozen.

    `options` are the public classes, such as Heckman, that an argument may be, by name. Nothing else that a file names
    is ever called.
    """
    if isinstance(value, list):
        return tuple(decode(member, options) for member in value)
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    match kind:
        case "timestamp":
            return pd.Timestamp(content)
        case "date":
            return datetime.date.fromisoformat(content)
        case "period":
            start, frequency = conform(content, (str, str), kind)
            return pd.Period(start, frequency)
        case "number":
            return conform(content, float, kind)
        case "mapping":
            return dict(decode(content, options))
        case "set":
            return frozenset(decode(content, options))
    return _decode_option(kind, content, options)


def _decode_option(kind: str, content: Any, options: Mapping[str, type]) -> Any:
    """An instance of the class called `kind` among the `options`, from the encoded fields in `content`.

    It is an `Unknown` if this release lacks the class or one of the fields.
    """
    conform(content, dict, kind)
    if kind not in options:
        return Unknown(kind, content)
    option_class = options[kind]
    known_fields = inspect.signature(option_class).parameters
    if any(field not in known_fields for field in content):
        return Unknown(kind, content)
    fields = {field: decode(value, options) for field, value in content.items()}
    return option_class(**fields)
