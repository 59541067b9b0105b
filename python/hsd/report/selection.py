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
#: A level may hold any text but "]:", which begins another factor of an interaction.
_LEVEL_OR_PART = r"(\[((?!\]:).)*\]|\..*)?"


class PlacedCaveat(NamedTuple):
    """A caveat, and the headings of the fits that have it. Those are empty if all fits do."""

    caveat: Caveat
    headings: str


class _OwnedTerm(NamedTuple):
    """The two parts of a name such as "home.initial.educ": the state or the outcome that owns it, and the rest."""

    owner: str
    term: str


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


def _owned_terms(fits: Mapping[str, Sheet]) -> dict[str, _OwnedTerm]:
    """The two parts of each name among the `fits` that begins with a logit's state, or with one of two outcomes."""
    parts = {}
    for fit in fits.values():
        # Of the states 1 and 1.5, the longer is that of 1.5.educ. So it comes last, and prevails.
        for owner in sorted(fit.owners, key=len):
            prefix = f"{owner}."
            for name in fit.table.index:
                if name.startswith(prefix):
                    parts[name] = _OwnedTerm(owner, name.removeprefix(prefix))
    return parts


def labelled(fits: Mapping[str, Sheet], names: Sequence[str], labels: Mapping[str, str] | None) -> dict[str, str]:
    """Map the `names` of some of the fits' parameters to what is printed: the entry in `labels`, or else the name.

    A key of the user's `labels` may spell the name differently, as b:a for a:b. It may also leave out a logit's state
    or an equation's outcome: {"educ": "Schooling"} prints home.educ as "home: Schooling". Or it may be that state or
    outcome: {"home": "At home"} prints home.educ as "At home: educ".
    """
    labels = labels or {}
    parts = _owned_terms(fits)
    terms = {part.term for part in parts.values()}
    by_term = {known_as(term, terms): text for term, text in labels.items()}
    by_owner = {str(owner): text for owner, text in labels.items()}
    by_name = {}
    for name, (owner, term) in parts.items():
        if owner in by_owner or term in by_term:
            by_name[name] = f"{by_owner.get(owner, owner)}: {by_term.get(term, term)}"
    by_name |= {known_as(name, names): text for name, text in labels.items()}
    return {name: str(by_name.get(name, name)) for name in names}


def labelled_heading(heading: str, labels: Mapping[str, str] | None) -> str:
    """A heading that is made of outcomes and their levels, with the user's `labels` in place of any that they name.

    Such headings are "wage", "wage, initial rows", "work and wage", "state = home" and "work = 1, band = 2".
    """
    by_name = {str(name): str(text) for name, text in (labels or {}).items()}
    if not by_name:
        return heading
    names = "|".join(map(re.escape, sorted(by_name, key=len, reverse=True)))
    separator = ", | = | and "
    return re.sub(rf"(^|{separator})({names})(?=$|{separator})", lambda match: match[1] + by_name[match[2]], heading)


def chosen_estimates(fits: Mapping[str, Sheet], keep: Any, drop: Any) -> dict[str, pd.DataFrame]:
    """Each fit's table of estimates, with only the rows that match `keep`, if given, and do not match `drop`.

    Each of those is None, a pattern or a list of patterns. A pattern is a parameter's name, in which * is any text.
    """
    frames = {heading: fit.table for heading, fit in fits.items()}
    names = _merged_names(frames)
    kept = names if keep is None else _matching(keep, names, fits)
    wanted = set(kept) - set(_matching(drop, names, fits))
    if not wanted:
        raise InputError("keep and drop leave no parameter to show.")
    return {heading: frame[frame.index.isin(wanted)] for heading, frame in frames.items()}


def parameter_order(fits: Mapping[str, Sheet], frames: Mapping[str, pd.DataFrame], keep: Any) -> list[str]:
    """The names of the parameters that index any of the `frames`, each once, in the order in which to show them.

    The frames are the chosen rows of the `fits`, and their own orders are merged. If `keep` gives patterns for names,
    only the names that match are listed, in the order of the patterns.
    """
    names = _merged_names(frames)
    if keep is None:
        return names
    return _matching(keep, names, fits, strict=False)


def _merged_names(frames: Mapping[str, pd.DataFrame]) -> list[str]:
    """The names that index any of the `frames`, each once, in an order that keeps to each frame's as far as it can."""
    merged: list[str] = []
    for frame in frames.values():
        # Going backwards, a new name goes just before the next name of its frame that has a place already.
        place = len(merged)
        for name in reversed(frame.index):
            if name in merged:
                place = merged.index(name)
            else:
                merged.insert(place, name)
    return merged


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


def _matching(patterns: Any, names: Sequence[str], fits: Mapping[str, Sheet], strict: bool = True) -> list[str]:
    """The `names` of the fits' parameters that match any of the `patterns`, each once, in the order of the patterns.

    `patterns` is None, a name in which * is any text, or a list of those. One may leave out a logit's state or an
    equation's outcome, so that "educ" matches home.educ and work.educ. If `strict`, a pattern that matches nothing
    raises an `InputError`.
    """
    if patterns is None:
        return []
    if isinstance(patterns, str):
        patterns = [patterns]
    term_of = {name: part.term for name, part in _owned_terms(fits).items()}
    terms = list(dict.fromkeys(term_of.values()))
    matches: list[str] = []
    for pattern in patterns:
        matching_terms = _matching_one(pattern, terms)
        matched = _matching_one(pattern, names)
        matched += [name for name in names if term_of.get(name) in matching_terms]
        if strict and not matched:
            raise InputError(f"No fit has a parameter {pattern!r}. {suggestion(pattern, names)}")
        matches += matched
    return list(dict.fromkeys(matches))


def _matching_one(pattern: str, names: Sequence[str]) -> list[str]:
    """The parameter among `names` that `pattern` spells, or else all that match it, where * is any text.

    A match may go on with a level or a dot: "region" matches region[T.west], and "initial" matches initial.educ.
    """
    pattern = known_as(pattern, names)
    if pattern in names:
        return [pattern]
    pieces = map(re.escape, str(pattern).split("*"))
    expression = re.compile(".*".join(pieces) + _LEVEL_OR_PART, re.DOTALL)
    return [name for name in names if expression.fullmatch(name)]
