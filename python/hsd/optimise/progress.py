"""Progress bars that appear only on long jobs, and never in logs."""

import sys
import threading
import time
from contextvars import ContextVar
from typing import Any, Self

from hsd._errors import HsdError, InputError

_PATIENCE = 2.0  # seconds

#: True inside a replication, where the only bar is that of the whole job.
in_background: ContextVar[bool] = ContextVar("in_background", default=False)
#: Set once nobody waits for this thread's work. Ctrl-C reaches only the main thread, so others stop at their next step.
abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


class Progress:
    """`show` is True, False, or "auto": after a moment, in a terminal or a notebook."""

    def __init__(self, show: bool | str = False, title: str = "", total: int | None = None) -> None:
        if not isinstance(show, bool) and show != "auto":
            raise InputError(f"progress must be True, False or 'auto', not {show!r}.")
        self._title, self._total, self._count = title, total, 0
        self._bar: Any = None
        watched = show is True or (show == "auto" and not in_background.get() and _is_interactive())
        self._due = time.monotonic() + (0 if show is True else _PATIENCE) if watched else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, count: int = 1, **facts: str) -> None:
        if (event := abandoned.get()) is not None and event.is_set():
            raise HsdError("The work was abandoned.")
        if self._bar is None and self._due is not None and time.monotonic() >= self._due:
            from tqdm import tqdm

            self._bar = tqdm(desc=self._title, total=self._total, initial=self._count, leave=False)
        self._count += count
        if self._bar is not None:
            self._bar.set_postfix(facts, refresh=False)
            self._bar.update(count)


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
