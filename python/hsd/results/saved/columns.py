"""Fingerprints of a fit's columns, which show the changes in the data that a likelihood does not see."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hsd._checks import listing
from hsd._errors import warn
from hsd.design.table import factorize, label
from hsd.inference.estimator import Fit


def fingerprints(fit: Fit) -> list[tuple[str, str]]:
    """Of the columns that the fit has read and its arguments name."""
    settings = _settings(fit)
    text = " ".join(map(str, settings.values()))
    names = [name for name in fit.estimator.data.compact().names if isinstance(name, str)]
    named = sorted(name for name in names if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text))
    return [(name, _fingerprint(fit, name, settings)) for name in named]


def warn_of_changes(fit: Fit, saved: Iterable[tuple[str, str]]) -> None:
    data, settings = fit.estimator.data, _settings(fit)
    if changed := [name for name, own in saved if name not in data or _fingerprint(fit, name, settings) != own]:
        warn(
            f"These data give the saved fit, but differ from those that were fitted in {listing(changed)}. Effects, "
            "predictions and their standard errors may differ too."
        )


def _settings(fit: Fit) -> dict[str, Any]:
    return {**fit.estimator.arguments, "cluster": fit.estimate.options.get("cluster")}


def _fingerprint(fit: Fit, name: str, settings: Mapping[str, Any]) -> str:
    """Saved files hold it, so it must never change. Single precision lets it survive a CSV file."""
    codes, levels = factorize(fit.estimator.data.frame[name])
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    if name in (settings.get("entity"), settings["cluster"]):
        content = np.sort(counts).astype("<f4").tobytes()
    elif levels.dtype.kind in "fib":
        with np.errstate(over="ignore"):
            content = np.sort(np.repeat(levels.to_numpy(np.float32) + np.float32(0), counts)).astype("<f4").tobytes()
    else:
        pairs = sorted(zip((str(label(level)) for level in levels), counts.tolist(), strict=True))
        content = json.dumps(pairs).encode()
    return hashlib.sha256(content).hexdigest()[:8]
