"""The compiled kernel, in the best instruction set that this machine runs. `HSD_ISA` chooses another."""

import importlib
import importlib.util
import numbers
import os
from contextvars import ContextVar
from types import ModuleType
from typing import TYPE_CHECKING

from hsd._errors import InputError
from hsd._machine import cores

__all__ = ["ISA", "RUNNABLE", "default_threads", "load", "native", "thread_count"]

_MAX_THREADS = 1024
_BUILT = tuple(isa for isa in ("avx512", "avx2", "neon", "baseline") if importlib.util.find_spec(f"{__name__}._{isa}"))
if not _BUILT:
    raise ImportError("hsd's kernel is not compiled. Install the package with `pip install .`, or run `make kernel`.")

#: The instruction sets that are built and that this CPU has, best first.
RUNNABLE: tuple[str, ...] = tuple(filter(importlib.import_module(f"{__name__}._cpu").runs, _BUILT))


def load(isa: str) -> ModuleType:
    """The kernel compiled for one instruction set."""
    if isa not in RUNNABLE:
        cause = "this CPU lacks it" if isa in _BUILT else "this build of hsd has no such instruction set"
        remedy = f"Unset HSD_ISA or set it to one of: {', '.join(RUNNABLE)}" if RUNNABLE else "Reinstall hsd here"
        raise ImportError(f"Cannot use the {isa!r} kernel: {cause}. {remedy}.")
    return importlib.import_module(f"{__name__}._{isa}")


#: The instruction set in use.
ISA: str = os.environ.get("HSD_ISA", "").strip().lower() or (RUNNABLE or _BUILT)[0]

if TYPE_CHECKING:
    from hsd._kernel import _stubs as native
else:
    native = load(ISA)

#: Set while replications run side by side, so that they do not each take every core.
default_threads: ContextVar[int | None] = ContextVar("default_threads", default=None)


def thread_count(threads: int | None) -> int:
    """The number of threads to use: `threads`, else HSD_NUM_THREADS, else OMP_NUM_THREADS, else the usable cores."""
    if threads is None:
        threads = default_threads.get() or _environment_threads()
    elif isinstance(threads, bool) or not isinstance(threads, numbers.Integral) or threads < 1:
        raise InputError(f"threads must be a whole number of at least 1, or None for all cores, not {threads!r}.")
    return min(int(threads), _MAX_THREADS)


def _environment_threads() -> int:
    if own := os.environ.get("HSD_NUM_THREADS", "").strip():
        if not own.isdecimal() or int(own) < 1:
            raise InputError(f"HSD_NUM_THREADS must be a whole number of at least 1, not {own!r}.")
        return int(own)
    # OpenMP allows a list, one count for each level of nesting. A value that is not ours to judge is passed over.
    shared = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if shared.isdecimal() and int(shared) >= 1:
        return int(shared)
    return cores()
