"""Which parameters of several fits a table or a figure shows, in what order, and under what names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from hsd._checks import suggestion
from hsd._errors import InputError
from hsd._names import known_as
from hsd.report.caveats import Caveat, among, by_fit
from hsd.report.sheet import Sheet

#: What may follow a pattern in a name that it matches: a level, as in region[T.west], or a part, as in initial.educ.
_LEVEL_OR_PART = r"(\[[^:]*\]|\..*)?"


class PlacedCaveat(NamedTuple):
    """A caveat, and the headings of the fits that have it. Those are empty if all fits do."""

    caveat: Caveat
    headings: str


def aligned(fits: Mapping[str, Sheet]) -> dict[str, Sheet]:
    """Respell parameters' names so that the same term has the same name in all the `fits` of a comparison.

    So a:b in one fit and b:a in another share a row. The first fit that has a term sets its spelling. Both `fits` and
    the result are keyed by column heading.
    """
    respelled = {}
    known: list[str] = []
    for heading, fit in fits.items():
        names = list(fit.table.index)
        unclaimed = set(known).difference(names)
        spellings = {name: name if name in known else known_as(name, unclaimed) for name in names}
        known += [name for name in spellings.values() if name not in known]
        respelled[heading] = _renamed(fit, spellings)
    return respelled


def _renamed(fit: Sheet, spellings: Mapping[str, str]) -> Sheet:
    """A fit whose parameters have the new names that `spellings` gives for the old ones."""
    sections = {}
    for heading, names in fit.sections.items():
        sections[heading] = [spellings.get(name, name) for name in names]
    return replace(
        fit,
        table=fit.table.rename(spellings),
        sections=sections,
        statuses={spellings.get(name, name): status for name, status in fit.statuses.items()},
        caveats=among(fit.caveats, spellings),
    )


def labelled(names: Sequence[str], labels: Mapping[str, str] | None) -> dict[str, str]:
    """Map each parameter in `names` to what is printed for it: its entry in the user's `labels`, or else its name.

    A key of `labels` may spell the name differently, as b:a for a:b.
    """
    by_name = {known_as(name, names): text for name, text in (labels or {}).items()}
    return {name: str(by_name.get(name, name)) for name in names}


def chosen_estimates(fits: Mapping[str, Sheet], keep: Any, drop: Any) -> dict[str, pd.DataFrame]:
    """Each fit's table of estimates, with only the rows that match `keep`, if given, and do not match `drop`.

    Each of those is None, a pattern or a list of patterns. A pattern is a parameter's name, in which * is any text.
    """
    frames = {heading: fit.table for heading, fit in fits.items()}
    names = parameter_order(frames)
    kept = names if keep is None else _matching(keep, names)
    wanted = set(kept) - set(_matching(drop, names))
    if not wanted:
        raise InputError("keep and drop leave no parameter to show.")
    return {heading: frame[frame.index.isin(wanted)] for heading, frame in frames.items()}


def parameter_order(frames: Mapping[str, pd.DataFrame], keep: Any = None) -> list[str]:
    """The names of the parameters that index any of the `frames`, each once, in the order in which to show them.

    The frames' own orders are merged. If `keep` gives patterns for names, only the names that match are listed, in the
    order of the patterns.
    """
    merged: list[str] = []
    for frame in frames.values():
        # Going backwards, a new name goes just before the next name of its frame that has a place already.
        place = len(merged)
        for name in reversed(frame.index):
            if name in merged:
                place = merged.index(name)
            else:
                merged.insert(place, name)
    if keep is None:
        return merged
    return _matching(keep, merged, strict=False)


def scale_notes(fits: Mapping[str, Sheet]) -> list[str]:
    """The notes that tell a reader what kind of numbers the `fits` show, each note once.

    A note says, for example, that coefficients were rescaled, or that the numbers are average partial effects.
    """
    notes = [fit.scale for fit in fits.values() if fit.scale]
    return list(dict.fromkeys(notes))


def shown_caveats(fits: Mapping[str, Sheet], shown: Mapping[str, str]) -> list[PlacedCaveat]:
    """The warnings (caveats) to print with a table or figure of several `fits`, each listed once.

    `shown` maps the name of each row that is shown to its printed label. Warnings that concern only other rows are left
    out. Each warning comes with a text that says which fits have it: their keys in `fits`, as in "(1); (3)", or "" if
    all do.
    """
    caveats = {heading: among(fit.caveats, shown) for heading, fit in fits.items()}
    placed = []
    for caveat, headings in by_fit(caveats).items():
        is_of_all = len(headings) == len(fits)
        placed.append(PlacedCaveat(caveat, "" if is_of_all else "; ".join(headings)))
    return placed


def _matching(patterns: Any, names: Sequence[str], strict: bool = True) -> list[str]:
    """The `names` of parameters that match any of the `patterns`, each once, in the order of the patterns.

    `patterns` is None, a name in which * is any text, or a list of those. If `strict`, a pattern that matches nothing
    raises an `InputError`.
    """
    if patterns is None:
        return []
    if isinstance(patterns, str):
        patterns = [patterns]
    matches: list[str] = []
    for written in patterns:
        pattern = known_as(written, names)
        matched = _matching_one(pattern, names)
        if strict and not matched:
            raise InputError(f"No fit has a parameter {pattern!r}. {suggestion(pattern, names)}")
        matches += matched
    return list(dict.fromkeys(matches))


def _matching_one(pattern: str, names: Sequence[str]) -> list[str]:
    """The parameter among `names` that equals `pattern`, or else all that match it, where * is any text.

    A match may go on with a level or a dot: "region" matches region[T.west], and "initial" matches initial.educ.
    """
    if pattern in names:
        return [pattern]
    pieces = map(re.escape, str(pattern).split("*"))
    expression = re.compile(".*".join(pieces) + _LEVEL_OR_PART, re.DOTALL)
    return [name for name in names if expression.fullmatch(name)]
