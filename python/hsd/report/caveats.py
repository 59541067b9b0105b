"""What a reader must be told about some rows of a table, wherever those rows are shown."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

_LEVEL = re.compile(r"\[T\.[^\]]*\]")


@dataclass(frozen=True)
class Caveat:
    """It reads "Estimates for <names> are <brief>. <detail>". A figure has room only for the brief."""

    #: The rows that it concerns; or, if it `is_general`, what to call its subject.
    names: tuple[str, ...]
    brief: str
    detail: str
    #: Whether it holds whichever rows are shown.
    is_general: bool = False

    @property
    def subject(self) -> str:
        """The names in a list, with a category once for all its dummies."""
        return ", ".join(dict.fromkeys(_LEVEL.sub("", name) for name in self.names))

    @property
    def note(self) -> str:
        return f"Estimates for {self.subject} are {self.brief}. {self.detail}"

    @property
    def caption(self) -> str:
        return f"{self.subject}: {self.brief}"

    def as_record(self) -> dict[str, Any]:
        """In plain values, for a file or the `attrs` of a frame."""
        return {"names": list(self.names), "brief": self.brief, "detail": self.detail, "is_general": self.is_general}

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "Caveat":
        return Caveat(tuple(record["names"]), record["brief"], record["detail"], record["is_general"])


def among(caveats: Iterable[Caveat], shown: Mapping[str, str]) -> list[Caveat]:
    """The caveats on the rows that are `shown`, which maps each row's name to what is printed for it."""
    kept = []
    for caveat in caveats:
        if caveat.is_general:
            kept.append(caveat)
        elif names := tuple(shown[name] for name in caveat.names if name in shown):
            kept.append(replace(caveat, names=names))
    return kept


def on_held(caveats: Iterable[Caveat], held: Iterable[str]) -> list[Caveat]:
    """From caveats on variables, those on a whole table in which these variables are `held`."""
    return [replace(caveat, is_general=True) for caveat in among(caveats, {name: name for name in held})]


def by_fit(caveats: Mapping[str, Iterable[Caveat]]) -> dict[Caveat, list[str]]:
    """Each distinct caveat, with the headings of the fits that have it."""
    headings: dict[Caveat, list[str]] = {}
    for heading, own in caveats.items():
        for caveat in own:
            headings.setdefault(caveat, []).append(heading)
    return headings
