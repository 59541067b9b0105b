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
        """The names of the rows that the caveat concerns, joined by commas. region[T.west] is named as region, once."""
        variables = [_LEVEL.sub("", name) for name in self.names]
        return ", ".join(dict.fromkeys(variables))

    @property
    def note(self) -> str:
        """The warning in full sentences, for the foot of a table: "Estimates for <rows> are <brief>. <detail>"."""
        return f"Estimates for {self.subject} are {self.brief}. {self.detail}"

    @property
    def caption(self) -> str:
        """The warning in a few words, for a figure: "<rows>: <brief>", as in "theta: not on the common scale"."""
        return f"{self.subject}: {self.brief}"

    def as_record(self) -> dict[str, Any]:
        """This warning about rows of a table as a dict that JSON can hold, for a saved file or a frame's `attrs`."""
        return {"names": list(self.names), "brief": self.brief, "detail": self.detail, "is_general": self.is_general}

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "Caveat":
        """A caveat from the plain values that `as_record` gave for a file or for the `attrs` of a frame."""
        return Caveat(tuple(record["names"]), record["brief"], record["detail"], record["is_general"])


def among(caveats: Iterable[Caveat], shown: Mapping[str, str]) -> list[Caveat]:
    """Narrow the caveats (warnings about named rows of a table) to the rows that are `shown`.

    `shown` maps each row's name to its printed label, which replaces the name. A caveat with no row left is dropped,
    but one on the whole table is always kept.
    """
    kept = []
    for caveat in caveats:
        if caveat.is_general:
            kept.append(caveat)
            continue
        names = tuple(shown[name] for name in caveat.names if name in shown)
        if names:
            kept.append(replace(caveat, names=names))
    return kept


def combined(caveats: Iterable[Caveat]) -> list[Caveat]:
    """The caveats, with those that say the same of different rows made into one that names each row once."""
    names_by_caveat: dict[Caveat, list[str]] = {}
    for caveat in caveats:
        names_by_caveat.setdefault(replace(caveat, names=()), []).extend(caveat.names)
    return [replace(caveat, names=tuple(dict.fromkeys(names))) for caveat, names in names_by_caveat.items()]


def on_held(caveats: Iterable[Caveat], held: Iterable[str]) -> list[Caveat]:
    """The caveats on a table of effects or predictions in which the variables named in `held` are set to fixed values.

    A caveat on such a variable puts every row in doubt, so it is marked as general. Caveats that are general already
    are kept, and those on other variables are dropped.
    """
    relevant = among(caveats, {name: name for name in held})
    return [replace(caveat, is_general=True) for caveat in relevant]


def by_fit(caveats: Mapping[str, Iterable[Caveat]]) -> dict[Caveat, list[str]]:
    """Invert a mapping from each fit's column heading to its caveats: give each caveat the headings that have it."""
    headings: dict[Caveat, list[str]] = {}
    for heading, caveats_of_fit in caveats.items():
        for caveat in caveats_of_fit:
            headings.setdefault(caveat, []).append(heading)
    return headings
