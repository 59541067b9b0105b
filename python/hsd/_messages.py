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
        """Refuse to enter an f-string, where quoted personal data could no longer be left out of a saved file."""
        raise TypeError("A Quote must be a part of a Message. In an f-string it could no longer be left out.")


class Message:
    """A text in parts, which are read one after another: plain words, quotes of the data, or other messages."""

    def __init__(self, *parts: "Part") -> None:
        """Join `parts` in order: plain text, `Quote`s of people's data, and other messages, which are flattened."""
        self.parts: tuple[str | Quote, ...] = ()
        for part in parts:
            self.parts += part.parts if isinstance(part, Message) else (part,)

    def __str__(self) -> str:
        """The whole text as the user sees it, including what it quotes of the data."""
        return "".join(part.text if isinstance(part, Quote) else part for part in self.parts)

    def __eq__(self, other: object) -> bool:
        """Whether the other is a message with the same pieces of text and quotes of the data, in the same order."""
        return isinstance(other, Message) and self.parts == other.parts

    def __hash__(self) -> int:
        """A hash of the message's pieces of text and quotes of the data, so that equal messages hash alike."""
        return hash(self.parts)

    @property
    def anonymous(self) -> str:
        """The text that is safe to save: each quote of the data, such as "row 17", gives way to a stand-in: "a row"."""
        return "".join(part.stand_in if isinstance(part, Quote) else part for part in self.parts)


Part = str | Quote | Message


class Caution(Message):
    """A warning that can be kept with an estimate, and given later."""

    def __init__(self, kind: type[HsdWarning], *parts: Part, topic: str | None = None) -> None:
        """A warning, not yet given, whose text is the `parts` in order: plain text, quotes of the data or messages.

        `kind` is the class by which users filter it. `topic` is a tag by which other code finds it among an estimate's
        warnings.
        """
        super().__init__(*parts)
        self.kind = kind
        self.topic = topic

    def followed_by(self, sentence: str) -> "Caution":
        """The same warning with one more sentence at its end."""
        return Caution(self.kind, self, " ", sentence, topic=self.topic)

    def give(self) -> None:
        """Issue this warning, pointing at the first line outside hsd. In a `silenced()` block, only collect it."""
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
    """Give a warning of class `kind` now. Its text is the `parts` in order: text, quotes of the data or messages."""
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
    """An `InputError` whose text is the `parts` in order, some of which are `Quote`s of people's data.

    The error keeps the parts for `message_of`, so that a note which repeats it can be saved without the quotes.
    """
    message = Message(*parts)
    error = InputError(str(message))
    vars(error)["_message"] = message
    return error


def message_of(error: Exception) -> Message:
    """An error's text as a `Message`, for a note or a warning that repeats it.

    If the error was built from parts, its quotes of people's data stay separate, so a saved file can omit them.
    """
    if error.args and isinstance(error.args[0], Message):
        return error.args[0]
    return vars(error).get("_message", Message(str(error)))
