"""Notes, warnings and errors as objects, which keep what they quote of people's rows apart from their own words.

A user sees the whole text. A saved file must hold no row of the data, so it gets the anonymous text.
"""

import contextlib
import functools
import inspect
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

from hsd._errors import HsdWarning, InputError

#: The files at which a warning never points: the package's, and the one through which its cached properties are read.
_NOT_THE_USERS = (os.path.dirname(__file__) + os.sep, functools.__file__)


@dataclass(frozen=True)
class Quote:
    """Words that name a person, or give a value of a row. Where those must not appear, `stand_in` replaces them."""

    text: str
    stand_in: str = ""

    def __format__(self, spec: str) -> str:
        raise TypeError("A Quote must be a part of a Message. In an f-string it could no longer be left out.")


class Message:
    """A text in parts, which are read one after another: plain words, quotes of the data, or other messages."""

    def __init__(self, *parts: "Part") -> None:
        self.parts: tuple[str | Quote, ...] = ()
        for part in parts:
            self.parts += part.parts if isinstance(part, Message) else (part,)

    def __str__(self) -> str:
        return "".join(part.text if isinstance(part, Quote) else part for part in self.parts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Message) and self.parts == other.parts

    def __hash__(self) -> int:
        return hash(self.parts)

    @property
    def anonymous(self) -> str:
        """The text with a stand-in for each quote of the data."""
        return "".join(part.stand_in if isinstance(part, Quote) else part for part in self.parts)


Part = str | Quote | Message


class Caution(Message):
    """A warning that can be kept with an estimate, and given later.

    `kind` is the class by which users filter it. A `topic` lets other code find it among an estimate's warnings.
    """

    def __init__(self, kind: type[HsdWarning], *parts: Part, topic: str | None = None) -> None:
        super().__init__(*parts)
        self.kind = kind
        self.topic = topic

    def followed_by(self, sentence: str) -> "Caution":
        """The same warning with one more sentence at its end."""
        return Caution(self.kind, self, " ", sentence, topic=self.topic)

    def give(self) -> None:
        """Warn the user, pointing at the first line outside the package. Within `silenced`, only collect it."""
        collected = collected_warnings.get()
        if collected is not None:
            collected.append(self)
            return
        frame = inspect.currentframe()
        level = 1
        while frame is not None and frame.f_code.co_filename.startswith(_NOT_THE_USERS):
            frame = frame.f_back
            level += 1
        warnings.warn(str(self), self.kind, stacklevel=level)


#: Where warnings go instead of to the user, during refits whose warnings are reported together.
collected_warnings: ContextVar[list[Caution] | None] = ContextVar("collected_warnings", default=None)


def warn(kind: type[HsdWarning], *parts: Part) -> None:
    """Give a warning of this kind now. Its text is the `parts`, one after another."""
    Caution(kind, *parts).give()


@contextlib.contextmanager
def silenced() -> Iterator[list[Caution]]:
    """A block in which hsd gives no warnings on this thread, but puts them in the list that it yields."""
    cautions: list[Caution] = []
    token = collected_warnings.set(cautions)
    try:
        yield cautions
    finally:
        collected_warnings.reset(token)


def quoting_error(*parts: Part) -> InputError:
    """An `InputError` whose text quotes the data. It remembers its parts, which `message_of` gives back."""
    message = Message(*parts)
    error = InputError(str(message))
    vars(error)["_message"] = message
    return error


def message_of(error: Exception) -> Message:
    """The text of an error, for a note or a warning that repeats it. Any quotes of the data stay apart."""
    if error.args and isinstance(error.args[0], Message):
        return error.args[0]
    return vars(error).get("_message", Message(str(error)))
