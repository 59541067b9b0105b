"""The text of a saved result, to and from the disk. A file is written whole or not at all, and screened when read."""

import contextlib
import errno
import json
import os
import re
import shutil
import stat
import uuid
from pathlib import Path
from typing import Any, TextIO

from hsd._errors import InputError
from hsd._machine import fits_in_memory, memory_limit
from hsd.results.saved.schema import FORMAT

#: The largest file. The covariance of 5,000 parameters, which is most of their file, takes about half of this.
MAX_BYTES = 10**9
#: How many lists and objects may lie within each other. hsd writes fewer than ten.
MAX_DEPTH = 32

#: Reading a file takes about so many doubles of memory for each of its bytes.
_FLOATS_A_BYTE = 1
#: A file is searched in pieces of so many characters.
_PIECE = 1 << 16
#: A bracket, or a whole text of JSON, within which brackets do not count.
_BRACKET_OR_TEXT = re.compile(r'[\[\]{}]|"(?:[^"\\]++|\\.)*+"?')
_ANY_WRITER = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
#: Tells `os.fchown` to leave the owner, or the group, as it is.
_UNCHANGED = -1
_WHENCE = "Such files come from result.save()."


def as_path(path: Any) -> Path:
    """A user's name of a file as a Path, with any ~ expanded. That of a folder or a device is refused."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, such as 'fit.json', not a {type(path).__name__}.")
    expanded = Path(path).expanduser()
    if expanded.exists() and not expanded.is_file():
        raise InputError(f"{path} is not a file. Give a name such as 'fit.json'.")
    return expanded


def write_text(path: Any, text: str) -> None:
    """Write ASCII text to a draft beside `path` and then rename the draft, so that nobody ever sees half a file."""
    if len(text) > MAX_BYTES:
        raise InputError(
            f"The result would take {len(text) / 1e9:.2f} GB, and the limit for a file is {MAX_BYTES / 1e9:g} GB. "
            "Use fewer parameters or replications, or keep the tables, as with result.params.to_csv()."
        )
    target = as_path(path).resolve()  # so that a symbolic link stays a link
    if os.path.basename(path) in ("", os.curdir, os.pardir):  # a Path forgets a final slash
        raise InputError(f"{path} names a folder. Give the name of a file, such as {os.path.join(path, 'fit.json')!r}.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        _require_writable(target)
        with draft.open("x", encoding="ascii", newline="\n") as file:
            _copy_ownership(target, file)
            with contextlib.suppress(OSError):  # there is no earlier file, or its disk has no permissions
                shutil.copymode(target, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        # The user should read of the path that they gave, and not of the draft.
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _copy_ownership(target: Path, draft: TextIO) -> None:
    """Give the open `draft` the group and the owner of any file at `target`, each as far as the system allows.

    As a rule, a user may give a file to any of her groups, and only root may give it to another owner.
    """
    if not hasattr(os, "fchown") or not target.exists():  # Windows has no such owners
        return
    earlier = target.stat()
    with contextlib.suppress(OSError):
        os.fchown(draft.fileno(), _UNCHANGED, earlier.st_gid)
    with contextlib.suppress(OSError):
        os.fchown(draft.fileno(), earlier.st_uid, _UNCHANGED)


def _require_writable(target: Path) -> None:
    """Raise a `PermissionError` if there is a file at `target` that is read-only, or that this user may not write.

    A rename asks only for the right to write to the folder, and so would replace it.
    """
    if not target.exists():
        return
    if not target.stat().st_mode & _ANY_WRITER:  # the system would let root pass
        raise PermissionError(errno.EACCES, "The file is read-only. Give another name, or make it writable")
    os.close(os.open(target, os.O_WRONLY))


def read_text(path: Path) -> str:
    """The text of the file at `path`. A file that is no saved result, or is past a limit, is refused."""
    _require_readable_size(path)
    with path.open("rb") as binary_file:
        encoding = json.detect_encoding(binary_file.read(4))  # PowerShell writes UTF-16
    with contextlib.suppress(UnicodeError), path.open(encoding=encoding) as file:
        if _names_format(file):
            file.seek(0)
            text = file.read()
            _require_shallow(text, path)
            return text
    raise InputError(f"{path} is damaged, or is no saved result: it is not JSON of the format {FORMAT!r}. {_WHENCE}")


def _require_readable_size(path: Path) -> None:
    """Refuse a file that is larger than any saved result, or than this process has the memory to read."""
    size = path.stat().st_size
    if size <= MAX_BYTES and fits_in_memory(_FLOATS_A_BYTE * size):
        return
    raise InputError(
        f"{path} is too large to load: it has {size / 1e9:.2f} GB. The limit is {MAX_BYTES / 1e9:g} GB, and reading "
        f"it, which takes eight times its size, must fit in {memory_limit()}. Is it a saved result? {_WHENCE}"
    )


def _names_format(file: TextIO) -> bool:
    """Whether a file opens a JSON object, and has the format's name somewhere. Only a piece of it is held at a time."""
    name = json.dumps(FORMAT)
    piece = file.read(_PIECE)
    if not piece.lstrip().startswith("{"):
        return False
    while name not in piece:
        next_piece = file.read(_PIECE)
        if not next_piece:
            return False
        piece = piece[-len(name) :] + next_piece
    return True


def _require_shallow(text: str, path: Path) -> None:
    """Refuse the JSON `text` of the file at `path` if its lists and objects are nested beyond `MAX_DEPTH`."""
    depth = 0
    for match in _BRACKET_OR_TEXT.finditer(text):
        token = match.group()
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        if depth > MAX_DEPTH:
            raise InputError(
                f"{path} is damaged, or is no saved result: its lists and objects are nested too deeply. The limit is "
                f"{MAX_DEPTH} levels. {_WHENCE}"
            )
