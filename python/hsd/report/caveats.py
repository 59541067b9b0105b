"""What a reader must be told about some rows of a table, wherever those rows are shown."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

#: The part of a dummy's name that gives its level, as in region[T.west].
_LEVEL = re.compile(r"\[T\.[^\]]*\]")


@dataclass(frozen=True)
class Caveat:
    """A reservation about some rows of a table, which goes with them into every table or figure that shows them.

    It reads "Estimates for <names> are <brief>. <detail>". A figure has room only for the brief.
    """

    #: The rows that it concerns; or, if it `is_general`, what to call its subject.
    names: tuple[str, ...]
    brief: str
    detail: str
    #: Whether it holds whichever rows are shown.
    is_general: bool = False

    @property
    def subject(self) -> str:
        """The names of the rows with commas between them, and a category once for all its dummies."""
        variables = [_LEVEL.sub("", name) for name in self.names]
        return ", ".join(dict.fromkeys(variables))

    @property
    def note(self) -> str:
        """The caveat in full sentences, for the foot of a table or a warning."""
        return f"Estimates for {self.subject} are {self.brief}. {self.detail}"

    @property
    def caption(self) -> str:
        """The caveat in a few words, for a figure."""
        return f"{self.subject}: {self.brief}"

    def as_record(self) -> dict[str, Any]:
        """The caveat in plain values, for a file or the `attrs` of a frame."""
        return {"names": list(self.names), "brief": self.brief, "detail": self.detail, "is_general": self.is_general}

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "Caveat":
        """The caveat that `as_record` wrote."""
        return Caveat(tuple(record["names"]), record["brief"], record["detail"], record["is_general"])


def among(caveats: Iterable[Caveat], shown: Mapping[str, str]) -> list[Caveat]:
    """The caveats on the rows that are `shown`, which maps each row's name to what is printed for it."""
    kept = []
    for caveat in caveats:
        if caveat.is_general:
            kept.append(caveat)
            continue
        names = tuple(shown[name] for name in caveat.names if name in shown)
        if names:
            kept.append(replace(caveat, names=names))
    return kept


def on_held(caveats: Iterable[Caveat], held: Iterable[str]) -> list[Caveat]:
    """Turn the caveats on variables that are `held` at set values into caveats on the whole table of results."""
    relevant = among(caveats, {name: name for name in held})
    return [replace(caveat, is_general=True) for caveat in relevant]


def by_fit(caveats: Mapping[str, Iterable[Caveat]]) -> dict[Caveat, list[str]]:
    """Each distinct caveat, with the headings of the fits that have it. `caveats` has those of each fit by heading."""
    headings: dict[Caveat, list[str]] = {}
    for heading, caveats_of_fit in caveats.items():
        for caveat in caveats_of_fit:
            headings.setdefault(caveat, []).append(heading)
    return headings
