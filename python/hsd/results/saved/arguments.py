"""The arguments of a model or of `fit`, as JSON. An object has one key, which says what it stands for."""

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

    kind: str
    content: dict[str, Any]


def encode(value: Any, name: str) -> Any:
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
        return {"mapping": [[encode(key, name), encode(own, name)] for key, own in value.items()]}
    if isinstance(value, Set):
        return {"set": sorted((encode(each, name) for each in value), key=repr)}
    if isinstance(value, Collection):
        return [encode(each, name) for each in value]
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("hsd."):
        return {type(value).__name__: {f.name: encode(getattr(value, f.name), name) for f in dataclasses.fields(value)}}
    raise InputError(f"The result cannot be saved: {name} holds a {type(value).__name__}. Give it as a number or text.")


def decode(value: Any, options: Mapping[str, type]) -> Any:
    """`options` are the public classes, such as Heckman, that an argument may be. Nothing else is ever called."""
    if isinstance(value, list):
        return tuple(decode(each, options) for each in value)
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    match kind:
        case "timestamp":
            return pd.Timestamp(content)
        case "date":
            return datetime.date.fromisoformat(content)
        case "period":
            return pd.Period(*conform(content, (str, str), kind))
        case "number":
            return conform(content, float, kind)
        case "mapping":
            return dict(decode(content, options))
        case "set":
            return frozenset(decode(content, options))
    conform(content, dict, kind)
    if kind not in options or not content.keys() <= inspect.signature(options[kind]).parameters.keys():
        return Unknown(kind, content)
    return options[kind](**{key: decode(own, options) for key, own in content.items()})
