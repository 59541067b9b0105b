"""A document of plain values as a file of strict JSON, with its version and checksum."""

import contextlib
import hashlib
import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

from hsd._errors import InputError
from hsd._version import __version__
from hsd.results.saved.schema import FILE, FORMAT, VERSION, Damage, conform, spelled


def write(path: Any, document: dict[str, Any]) -> None:
    """Nobody ever sees half a file: it is written beside its place, and then renamed."""
    content = {"format": FORMAT, "version": VERSION, "hsd": __version__, **document}
    text = _text(content | {"checksum": _checksum(_text(content))}) + "\n"
    target = as_path(path).resolve()  # a symbolic link stays one
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is not a file. Give a name such as 'fit.json'.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="ascii", newline="\n") as file:
            with contextlib.suppress(OSError):  # there is no earlier file, or its disk has no permissions
                shutil.copymode(target, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def read(path: Path) -> dict[str, Any]:
    try:
        text = path.read_bytes()  # json tells UTF-8 from the UTF-16 that PowerShell writes
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is no saved result: it is not JSON ({error}).") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is no saved result of hsd. Such files come from result.save().")
    if (version := conform(content.get("version"), int, "version")) > VERSION:
        raise InputError(
            f"{path} was saved by hsd {content.get('hsd')} in version {version} of the format. This is hsd "
            f"{__version__}, which reads up to version {VERSION}. Upgrade with `pip install --upgrade hsd-econ`."
        )
    if version < 1:
        raise Damage(f"there is no version {version}")
    document = conform(content, FILE)
    if "checksum" in content and content["checksum"] != _checksum(text):
        raise Damage("its content does not match its checksum. If you edited it on purpose, remove the checksum")
    return document


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, such as 'fit.json', not a {type(path).__name__}.")
    return Path(path).expanduser()


def _checksum(text: str | bytes) -> str:
    """Of the content and not its layout, so that a tool may indent it, sort its keys, or write 1.0 as 1."""
    content = json.loads(text, parse_int=float)
    content.pop("checksum", None)
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _text(value: Any, indent: str = "") -> str:
    """JSON that a person can check: a line for each key, each text of a list, and each row of numbers."""
    inner = indent + " "
    if isinstance(value, dict):
        ends, parts, members = (
            "{}",
            [f"{json.dumps(k)}: {_text(v, inner)}" for k, v in value.items()],
            [*value.values()],
        )
    elif isinstance(value, list | tuple):
        ends, parts, members = "[]", [_text(each, inner) for each in value], list(value)
    else:
        return json.dumps(spelled(value) if isinstance(value, float) else value)
    line = ", ".join(parts)
    if all(isinstance(each, int | float) for each in members) or (len(line) < 100 and "\n" not in line):
        return ends[0] + line + ends[1]
    return f"{ends[0]}\n{inner}" + f",\n{inner}".join(parts) + f"\n{indent}{ends[1]}"
