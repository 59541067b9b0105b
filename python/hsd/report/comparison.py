"""Several fits side by side."""

import itertools
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import listing, suggestion
from hsd._errors import InputError
from hsd._names import known_as, other_bases
from hsd.report.caveats import Caveat, among, by_fit
from hsd.report.document import Page, Tabular, number
from hsd.report.sheet import Sheet

_STARS = (0.1, 0.05, 0.01)


def side_by_side(
    fits: Mapping[str, Sheet],
    keep: Any = None,
    drop: Any = None,
    labels: Mapping[str, str] | None = None,
    stars: Any = True,
    digits: int = 4,
    title: str = "",
) -> Page:
    frames, stars = chosen_estimates(fits, keep, drop), _star_levels(stars)
    shown = labelled(parameter_order(frames, keep), labels)
    headings = {name: heading for fit in [*fits.values()][::-1] for heading, name in _placed(fit)}
    grouped = keep is None and len({headings.get(name, "Implied") for name in shown}) > 1
    sections: dict[str, list[list[str]]] = {}
    for name in sorted(shown, key=lambda name: grouped and name not in headings):
        cells = [_cells(frame, name, fits[key].statuses.get(name), stars, digits) for key, frame in frames.items()]
        rows = sections.setdefault(headings.get(name, "Implied") if grouped else "", [])
        rows += [[shown[name], *(top for top, _ in cells)], ["", *(low for _, low in cells)]]
    grid = Tabular(["", *fits], sections, _footer(list(fits.values())))
    frame = pd.concat(frames, names=["model", "parameter"])
    notes = [*_notes(fits, stars), *_base_notes(fits, shown), *_caveat_notes(fits, shown)]
    return Page(str(title), [grid], frame, {}, notes)


def aligned(fits: Mapping[str, Sheet]) -> dict[str, Sheet]:
    """With each term as the first fit that has it spells it."""
    found, known = {}, list[str]()
    for key, fit in fits.items():
        own = list(fit.table.index)
        others = set(known).difference(own)
        names = {name: name if name in known else known_as(name, others) for name in own}
        known += [name for name in names.values() if name not in known]
        found[key] = replace(
            fit,
            table=fit.table.rename(names),
            sections={heading: [names.get(name, name) for name in part] for heading, part in fit.sections.items()},
            statuses={names.get(name, name): status for name, status in fit.statuses.items()},
            caveats=among(fit.caveats, names),
        )
    return found


def labelled(names: Sequence[str], labels: Mapping[str, str] | None) -> dict[str, str]:
    """What to print for each name."""
    given = {known_as(name, names): text for name, text in (labels or {}).items()}
    return {name: str(given.get(name, name)) for name in names}


def chosen_estimates(fits: Mapping[str, Sheet], keep: Any, drop: Any) -> dict[str, pd.DataFrame]:
    """Each fit's rows that `keep` and `drop` leave."""
    frames = {key: fit.table for key, fit in fits.items()}
    names = parameter_order(frames)
    wanted = set(names if keep is None else _matching(keep, names)) - set(_matching(drop, names))
    if not wanted:
        raise InputError("keep and drop leave no parameter to show.")
    return {key: frame[frame.index.isin(wanted)] for key, frame in frames.items()}


def parameter_order(frames: Mapping[str, pd.DataFrame], keep: Any = None) -> list[str]:
    """The names in the order of `keep`, or else merged so that each fit's own order survives."""
    merged: list[str] = []
    for frame in frames.values():
        place = len(merged)
        for name in reversed(frame.index):
            if name in merged:
                place = merged.index(name)
            else:
                merged.insert(place, name)
    return merged if keep is None else _matching(keep, merged, strict=False)


def scale_notes(fits: Mapping[str, Sheet]) -> list[str]:
    return list(dict.fromkeys(fit.scale for fit in fits.values() if fit.scale))


def shown_caveats(fits: Mapping[str, Sheet], shown: Mapping[str, str]) -> list[tuple[Caveat, str]]:
    """The caveats on the rows that are `shown`, each with the headings of its fits unless all have it."""
    headings = by_fit({key: among(fit.caveats, shown) for key, fit in fits.items()})
    return [(caveat, "" if len(keys) == len(fits) else "; ".join(keys)) for caveat, keys in headings.items()]


def _caveat_notes(fits: Mapping[str, Sheet], shown: Mapping[str, str]) -> list[str]:
    return [f"{keys}: {caveat.note}" if keys else caveat.note for caveat, keys in shown_caveats(fits, shown)]


def _star_levels(stars: Any) -> list[float]:
    """The p-values below which an estimate gets one star, two, and so on."""
    if stars is None or isinstance(stars, bool | np.bool_ | numbers.Integral):
        return list(_STARS) if stars else []
    levels = list(stars) if isinstance(stars, Iterable) else [stars]
    if not all(isinstance(p, numbers.Real) and 0 < float(p) < 1 for p in levels) or len(set(levels)) < len(levels):
        raise InputError(f"stars must be True, False or distinct p-values such as (0.05, 0.01, 0.001), not {stars!r}.")
    return sorted(map(float, levels), reverse=True)


def _matching(patterns: Any, names: Sequence[str], strict: bool = True) -> list[str]:
    found: list[str] = []
    for pattern in [patterns] if isinstance(patterns, str) else [] if patterns is None else patterns:
        pattern = known_as(pattern, names)
        rule = re.compile(".*".join(map(re.escape, str(pattern).split("*"))) + r"(\[[^:]*\]|\..*)?", re.DOTALL)
        matches = [pattern] if pattern in names else [name for name in names if rule.fullmatch(name)]
        if strict and not matches:
            raise InputError(f"No fit has a parameter {pattern!r}. {suggestion(pattern, names)}")
        found += matches
    return list(dict.fromkeys(found))


def _placed(fit: Sheet) -> list[tuple[str, str]]:
    return [(heading, name) for heading, names in fit.sections.items() for name in names]


def _cells(frame: pd.DataFrame, name: str, status: str | None, stars: list[float], digits: int) -> tuple[str, str]:
    if name not in frame.index:
        return "", ""
    row = frame.loc[name]
    if status or math.isnan(row["std_error"]):
        return number(row["estimate"], digits), status or ""
    marks = "*" * sum(row["pvalue"] < level for level in stars)
    return number(row["estimate"], digits) + marks, f"({number(row['std_error'], digits)})"


def _footer(fits: Sequence[Sheet]) -> list[list[str]]:
    outcomes = [str(fit.outcome) for fit in fits]
    choices = {name: [fit.choices.get(name, "") for fit in fits] for each in fits for name in each.choices}
    counted = dict.fromkeys(fit.rows_heading for fit in fits)
    rows = [
        ["Outcome", *outcomes * (len(set(outcomes)) > 1)],
        *([name, *cells] for name, cells in choices.items() if len(set(cells) - {""}) > 1),
        *([name, *(f"{fit.rows:,}" * (fit.rows_heading == name) for fit in fits)] for name in counted),
        ["People", *(f"{fit.people:,}" if fit.people else "" for fit in fits)],
    ]
    for name in fits[0].criteria:
        rows.append([name, *("" if math.isnan(value := fit.criteria[name]) else f"{value:.2f}" for fit in fits)])
    rows.append(["Converged", *("" if fit.converged else "NO" for fit in fits)])
    return [cells for cells in rows if any(cells[1:])]


def _base_notes(fits: Mapping[str, Sheet], shown: Iterable[str]) -> list[str]:
    pairs = itertools.combinations((list(fit.table.index) for fit in fits.values()), 2)
    factors = dict.fromkeys(factor for pair in pairs for factor in other_bases(*pair))
    doubtful = [factor for factor in factors if any(name.startswith(f"{factor}[T.") for name in shown)]
    return [f"The dummies of {listing(doubtful)} may not have the same base level in all fits."] * bool(doubtful)


def _notes(fits: Mapping[str, Sheet], stars: list[float]) -> list[str]:
    kinds: dict[str, list[str]] = {}
    for key, fit in fits.items():
        kinds.setdefault(fit.errors, []).append(key)
    errors = "; ".join(kind + f" in {', '.join(keys)}" * (len(kinds) > 1) for kind, keys in kinds.items())
    notes = [f"Standard errors in parentheses: {errors}."]
    if stars:
        notes.append(", ".join(f"{'*' * k} p < {level:g}" for k, level in enumerate(stars, 1)) + ".")
    notes += scale_notes(fits)
    if len({(fit.outcome, fit.rows) for fit in fits.values() if not math.isnan(fit.criteria["AIC"])}) > 1:
        notes.append("Likelihoods of different samples or outcomes cannot be compared.")
    notes += [f"{key} has {rival}." for key, fit in fits.items() for rival in fit.rivals]
    notes += [
        f"In {key}, the errors of {listing(fit.unsupported)} rest on one row, person or cluster, and are too small."
        for key, fit in fits.items()
        if fit.unsupported
    ]
    if failed := [key for key, fit in fits.items() if not fit.converged]:
        notes.append(f"Not converged or not identified, so not to be used: {', '.join(failed)}.")
    return notes
