"""Progress bars that appear only on long jobs, and never in logs."""

import sys
import threading
import time
from contextvars import ContextVar
from typing import Any, Self

from hsd._errors import HsdError, InputError

#: Under progress="auto", a bar appears after so many seconds.
_PATIENCE = 2.0

#: True inside a replication, where the only bar is that of the whole job.
in_background: ContextVar[bool] = ContextVar("in_background", default=False)
#: Set once nobody waits for this thread's work. Ctrl-C reaches only the main thread, so others stop at their next step.
abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


class Progress:
    """A progress bar. As a context manager, it clears itself."""

    def __init__(self, show: bool | str = False, title: str = "", total: int | None = None) -> None:
        """A bar headed `title` over `total` steps, or over an unknown number. It is not drawn before the first step.

        `show` is True, False, or "auto": after a moment, and only in a terminal or a notebook.
        """
        if not isinstance(show, bool) and show != "auto":
            raise InputError(f"progress must be True, False or 'auto', not {show!r}.")
        self._title = title
        self._total = total
        self._count = 0
        self._bar: Any = None
        #: When the bar appears, on the monotonic clock. None if it never does.
        self._due: float | None = None
        if show is True:
            self._due = time.monotonic()
        elif show == "auto" and not in_background.get() and _is_interactive():
            self._due = time.monotonic() + _PATIENCE

    def __enter__(self) -> Self:
        """The progress bar itself, for a `with` block at whose end it is cleared."""
        return self

    def __exit__(self, *error: object) -> None:
        """Clear the bar from the screen, if it was ever drawn. Any exception goes on."""
        if self._bar is not None:
            self._bar.close()

    def advance(self, count: int = 1, **facts: str) -> None:
        """Count `count` more steps as done, with `facts` to show beside the bar, such as llf="-12.3".

        It raises an `HsdError` if this thread's job has been abandoned, as after Ctrl-C in the main thread.
        """
        stop = abandoned.get()
        if stop is not None and stop.is_set():
            raise HsdError("The work was abandoned.")
        if self._bar is None and self._due is not None and time.monotonic() >= self._due:
            from tqdm import tqdm

            self._bar = tqdm(desc=self._title, total=self._total, initial=self._count, leave=False)
        self._count += count
        if self._bar is not None:
            self._bar.set_postfix(facts, refresh=False)
            self._bar.update(count)


def _is_interactive() -> bool:
    """Whether somebody can see a bar: in a notebook, or where standard error is a terminal."""
    if "ipykernel" in sys.modules:
        return True
    return hasattr(sys.stderr, "isatty") and bool(sys.stderr.isatty())
