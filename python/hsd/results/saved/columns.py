"""Fingerprints of a fit's columns, which show the changes in the data that a likelihood does not see.

Saved files hold fingerprints, so the way in which they are computed must never change. docs/saving.md defines it.
"""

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
from hsd.design.column import Column, factorize, label
from hsd.inference.estimator import Fit

#: A fingerprint is the first so many hexadecimal digits of a SHA-256.
_DIGITS = 8


class Fingerprints(NamedTuple):
    """The fingerprints of some columns. They do not depend on the order of the rows."""

    #: Each column's name, and the fingerprint of its values.
    columns: list[tuple[str, str]]
    #: The fingerprint of the way in which the columns' values go together in rows.
    alignment: str


class _Content(NamedTuple):
    """A column, split into which values it has and where it has them."""

    #: The values in sorted order, as bytes.
    sorted_values: bytes
    #: Each row's rank among the distinct values, from 1. It is 0 where the value is missing.
    ranks: Ints


def fingerprints(fit: Fit) -> Fingerprints:
    """Short hashes of a fit's data, by which a later load can tell if they changed. The order of rows does not count.

    Each column that the fit read gets a hash, if the formula or another argument names it. One more hash covers how the
    columns line up. It changes if values are paired differently across columns, as after a wrong merge.
    """
    arguments_text = " ".join(str(value) for value in _settings(fit).values())
    names = []
    for name in fit.estimator.data.compact().names:
        if isinstance(name, str) and _has_word(arguments_text, name):
            names.append(name)
    return _fingerprints_of(fit, sorted(names))


def warn_of_changes(fit: Fit, saved: Fingerprints) -> None:
    """Warn if the data of `fit` differ from those first fitted, going by `saved`, a file's hashes of the columns."""
    present_names = [name for name, _ in saved.columns if name in fit.estimator.data]
    current = _fingerprints_of(fit, present_names)
    changed_names = [name for name, digest in saved.columns if (name, digest) not in current.columns]
    if not changed_names and current.alignment == saved.alignment:
        return
    difference = listing(changed_names) or "which values share a row, as after a wrong merge"
    warn(
        DataWarning,
        f"These data give the saved fit, but differ from those that were fitted in {difference}. Effects, predictions "
        "and their standard errors may differ too.",
    )


def _settings(fit: Fit) -> dict[str, Any]:
    """All the arguments that may name a column: those of the model, and the cluster of its fit."""
    return {**fit.estimator.arguments, "cluster": fit.estimate.options.get("cluster")}


def _has_word(text: str, word: str) -> bool:
    """Whether `word` occurs in `text`, other than as a part of a longer name."""
    return re.search(rf"(?<!\w){re.escape(word)}(?!\w)", text) is not None


def _fingerprints_of(fit: Fit, names: Sequence[str]) -> Fingerprints:
    """A hash of each column of a fit's data in `names`, and one (the alignment) of which of their values share a row.

    None of the hashes depends on the order of the rows.
    """
    settings = _settings(fit)
    group_columns = (settings.get("entity"), settings["cluster"])
    frame = fit.estimator.data.frame
    columns = []
    ranks = np.empty((len(names), len(frame)), dtype=np.uint32)
    for place, name in enumerate(names):
        content = _content(frame[name], names_groups=name in group_columns)
        columns.append((name, _digest(content.sorted_values)))
        ranks[place] = content.ranks

    # The cross products R'R of the ranks, modulo 2^32, are sums over rows, and so the same in any order of the rows.
    cross_products = np.einsum("ir,jr->ij", ranks, ranks)
    alignment = _digest(cross_products.astype("<u4").tobytes())
    return Fingerprints(columns, alignment)


def _content(column: Column, *, names_groups: bool) -> _Content:
    """A column's sorted values as bytes to hash, and each row's rank among its distinct values (0 if missing).

    `names_groups` says that the column identifies people or clusters. The size of each group then stands in for its
    label, so that relabelling changes nothing. Numbers are taken in single precision, to survive a CSV file.
    """
    codes, levels = factorize(column)
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    if names_groups:
        level_values = counts
        sorted_values = _sorted_bytes(counts)
    elif levels.dtype.kind in "fib":  # floats, integers and booleans
        with np.errstate(over="ignore"):
            level_values = levels.to_numpy(np.float32) + np.float32(0)  # adding 0 turns -0 into 0
        sorted_values = _sorted_bytes(np.repeat(level_values, counts))
    else:
        level_values = np.array([str(label(level)) for level in levels], dtype=object)
        texts_with_counts = sorted(zip(level_values, counts.tolist(), strict=True))
        sorted_values = json.dumps(texts_with_counts).encode()

    _, level_places = np.unique(level_values, return_inverse=True)
    rank_of_code = np.append(1 + level_places, 0)  # a missing value has the code -1, which picks the last entry
    return _Content(sorted_values, rank_of_code[codes])


def _sorted_bytes(numbers: np.ndarray) -> bytes:
    """The numbers in rising order, as little-endian floats of single precision."""
    return np.sort(numbers).astype("<f4").tobytes()


def _digest(content: bytes) -> str:
    """A short hash of some bytes: the first hexadecimal digits of their SHA-256."""
    return hashlib.sha256(content).hexdigest()[:_DIGITS]
