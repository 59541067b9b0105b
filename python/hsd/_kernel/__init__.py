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
_BEST_FIRST = ("avx512", "avx2", "neon", "baseline")

_BUILT = tuple(isa for isa in _BEST_FIRST if importlib.util.find_spec(f"{__name__}._{isa}"))
if not _BUILT:
    raise ImportError("hsd's kernel is not compiled. Install the package with `pip install .`, or run `make kernel`.")

_cpu = importlib.import_module(f"{__name__}._cpu")

#: The instruction sets that are built and that this CPU has, best first.
RUNNABLE: tuple[str, ...] = tuple(isa for isa in _BUILT if _cpu.runs(isa))


def load(isa: str) -> ModuleType:
    """The C++ extension module compiled for the instruction set `isa`, such as "avx2".

    It raises an `ImportError` if this machine cannot run that module.
    """
    if isa in RUNNABLE:
        return importlib.import_module(f"{__name__}._{isa}")
    cause = "this CPU lacks it" if isa in _BUILT else "this build of hsd has no such instruction set"
    remedy = "Reinstall hsd here"
    if RUNNABLE:
        remedy = f"Unset HSD_ISA or set it to one of: {', '.join(RUNNABLE)}"
    raise ImportError(f"Cannot use the {isa!r} kernel: {cause}. {remedy}.")


def _chosen_isa() -> str:
    """The instruction set that HSD_ISA names, or else the best that runs here."""
    requested = os.environ.get("HSD_ISA", "").strip().lower()
    if requested:
        return requested
    if RUNNABLE:
        return RUNNABLE[0]
    return _BUILT[0]  # `load` will say why it cannot be used


#: The instruction set in use.
ISA: str = _chosen_isa()

if TYPE_CHECKING:
    from hsd._kernel import _stubs as native
else:
    native = load(ISA)

#: Set while replications run side by side, so that they do not each take every core.
default_threads: ContextVar[int | None] = ContextVar("default_threads", default=None)


def thread_count(threads: int | None) -> int:
    """The number of threads to use: the user's `threads`, once checked, or a default if that is None.

    The default is the limit set while replications run side by side, else HSD_NUM_THREADS, else OMP_NUM_THREADS, else
    the number of usable cores.
    """
    if threads is None:
        threads = default_threads.get() or _environment_threads()
    elif isinstance(threads, bool) or not isinstance(threads, numbers.Integral) or threads < 1:
        raise InputError(f"threads must be a whole number of at least 1, or None for all cores, not {threads!r}.")
    return min(int(threads), _MAX_THREADS)


def _environment_threads() -> int:
    """The number of threads that HSD_NUM_THREADS or else OMP_NUM_THREADS asks for, or else the usable cores."""
    hsd_setting = os.environ.get("HSD_NUM_THREADS", "").strip()
    if _is_positive_count(hsd_setting):
        return int(hsd_setting)
    if hsd_setting:
        raise InputError(f"HSD_NUM_THREADS must be a whole number of at least 1, not {hsd_setting!r}.")

    # OpenMP allows a list, one count for each level of nesting. A value that is not ours to judge is passed over.
    openmp_levels = os.environ.get("OMP_NUM_THREADS", "").split(",")
    outermost = openmp_levels[0].strip()
    if _is_positive_count(outermost):
        return int(outermost)
    return cores()


def _is_positive_count(text: str) -> bool:
    """Whether the text spells a whole number of at least 1."""
    return text.isdecimal() and int(text) >= 1
