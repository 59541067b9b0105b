"""Fingerprints of a fit's columns, which show the changes in the data that a likelihood does not see."""

import hashlib
import json
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hsd._checks import listing
from hsd._errors import DataWarning
from hsd._messages import warn
from hsd._types import Ints
from hsd.design.table import Column, factorize, label
from hsd.inference.estimator import Fit


class Fingerprints(NamedTuple):
    #: Of each column's values, by its name; and of the way in which they go together in rows.
    columns: list[tuple[str, str]]
    alignment: str


def fingerprints(fit: Fit) -> Fingerprints:
    """Of the columns that the fit has read and its arguments name."""
    text = " ".join(map(str, _settings(fit).values()))
    names = [name for name in fit.estimator.data.compact().names if isinstance(name, str)]
    return _of_columns(fit, sorted(name for name in names if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)))


def warn_of_changes(fit: Fit, saved: Fingerprints) -> None:
    found = _of_columns(fit, [name for name, _ in saved.columns if name in fit.estimator.data])
    changed = [name for name, own in saved.columns if (name, own) not in found.columns]
    if changed or found.alignment != saved.alignment:
        warn(
            DataWarning,
            "These data give the saved fit, but differ from those that were fitted in "
            f"{listing(changed) or 'which values share a row, as after a wrong merge'}. Effects, predictions and their "
            "standard errors may differ too.",
        )


def _settings(fit: Fit) -> dict[str, Any]:
    return {**fit.estimator.arguments, "cluster": fit.estimate.options.get("cluster")}


def _of_columns(fit: Fit, names: Sequence[str]) -> Fingerprints:
    """Saved files hold them, so they must never change."""
    settings, frame, columns = _settings(fit), fit.estimator.data.frame, []
    ranks = np.empty((len(names), len(frame)), dtype=np.uint32)
    for k, name in enumerate(names):
        content, ranks[k] = _content(frame[name], name in (settings.get("entity"), settings["cluster"]))
        columns.append((name, _digest(content)))
    return Fingerprints(columns, _digest(np.einsum("ir,jr->ij", ranks, ranks).astype("<u4").tobytes()))


def _content(column: Column, names_groups: bool) -> tuple[bytes, Ints]:
    """Its values in order, and each row's rank. Single precision lets them survive a CSV file."""
    codes, levels = factorize(column)
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    if names_groups:
        values, content = counts, np.sort(counts).astype("<f4").tobytes()
    elif levels.dtype.kind in "fib":
        with np.errstate(over="ignore"):
            values = levels.to_numpy(np.float32) + np.float32(0)
        content = np.sort(np.repeat(values, counts)).astype("<f4").tobytes()
    else:
        values = np.array([str(label(level)) for level in levels], dtype=object)
        content = json.dumps(sorted(zip(values, counts.tolist(), strict=True))).encode()
    return content, np.append(1 + np.unique(values, return_inverse=True)[1], 0)[codes]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:8]
