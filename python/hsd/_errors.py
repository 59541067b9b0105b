"""The exceptions and warnings of hsd."""

import contextlib
import inspect
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_PACKAGE = os.path.dirname(__file__) + os.sep

#: Where warnings go instead of to the user, during refits whose warnings are reported together.
collected_warnings: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)


class HsdError(Exception):
    """The root of every exception that hsd raises."""


class InputError(HsdError, ValueError):
    """Bad data or a bad specification."""


class HsdWarning(UserWarning):
    """The root of every warning that hsd gives."""


@contextlib.contextmanager
def silenced() -> Iterator[list[str]]:
    """Within it, hsd gives no warnings on this thread, but puts them in the list that it yields."""
    messages: list[str] = []
    token = collected_warnings.set(messages)
    try:
        yield messages
    finally:
        collected_warnings.reset(token)


def warn(message: str) -> None:
    """Give an `HsdWarning` that points at the first line outside the package."""
    if (collected := collected_warnings.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HsdWarning, stacklevel=level)
