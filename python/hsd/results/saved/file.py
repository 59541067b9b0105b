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

#: A list or object goes on one line if its members take fewer characters than this. A row of numbers always does.
_LINE_LENGTH = 100


def write(path: Any, document: dict[str, Any]) -> None:
    """Write a saved result's `document` to `path` as JSON, after the format's name and version, with a checksum."""
    content = {"format": FORMAT, "version": VERSION, "hsd": __version__, **document}
    checksum = _checksum(_as_json(content))
    text = _as_json(content | {"checksum": checksum}) + "\n"
    _write_atomically(path, text)


def _write_atomically(path: Any, text: str) -> None:
    """Write text to a draft beside `path` and then rename the draft, so that nobody ever sees half a file."""
    target = as_path(path).resolve()  # so that a symbolic link stays a link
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
        # The user should read of the path that they gave, and not of the draft.
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def read(path: Path) -> dict[str, Any]:
    """The content of a saved result's JSON file, checked against the format (`schema.FILE`) and any checksum.

    It raises an `InputError` if the file is no saved result or is too new, and `Damage` if its content is wrong.
    """
    try:
        text = path.read_bytes()  # json tells UTF-8 from the UTF-16 that PowerShell writes
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is no saved result: it is not JSON ({error}).") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is no saved result of hsd. Such files come from result.save().")
    _require_known_version(content, path)
    document = conform(content, FILE)
    if "checksum" in content and content["checksum"] != _checksum(text):
        raise Damage("its content does not match its checksum. If you edited it on purpose, remove the checksum")
    return document


def _require_known_version(content: dict[str, Any], path: Path) -> None:
    """Refuse the `content` of the file at `path` unless this release reads its version of the format."""
    version = conform(content.get("version"), int, "version")
    if version > VERSION:
        raise InputError(
            f"{path} was saved by hsd {content.get('hsd')} in version {version} of the format. This is hsd "
            f"{__version__}, which reads up to version {VERSION}. Upgrade with `pip install --upgrade hsd-econ`."
        )
    if version < 1:
        raise Damage(f"there is no version {version}")


def as_path(path: Any) -> Path:
    """A user's name of a file as a Path, with any ~ expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, such as 'fit.json', not a {type(path).__name__}.")
    return Path(path).expanduser()


def _checksum(text: str | bytes) -> str:
    """The SHA-256 of the content of a JSON object, leaving out its key "checksum".

    The layout does not count, so that a tool may indent the text, sort its keys, or write 1.0 as 1.
    """
    content = json.loads(text, parse_int=float)
    content.pop("checksum", None)
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def _as_json(value: Any, indent: str = "") -> str:
    """JSON that a person can check: a line for each key, each text of a list, and each row of numbers.

    `indent` is the indentation of the line on which the value begins.
    """
    inner_indent = indent + " "
    if isinstance(value, dict):
        opening, closing = "{}"
        members = list(value.values())
        texts = [f"{json.dumps(key)}: {_as_json(member, inner_indent)}" for key, member in value.items()]
    elif isinstance(value, list | tuple):
        opening, closing = "[]"
        members = list(value)
        texts = [_as_json(member, inner_indent) for member in value]
    elif isinstance(value, float):
        return json.dumps(spelled(value))
    else:
        return json.dumps(value)

    line = ", ".join(texts)
    is_numeric = all(isinstance(member, int | float) for member in members)
    is_short = len(line) < _LINE_LENGTH and "\n" not in line
    if is_numeric or is_short:
        return opening + line + closing
    lines = ",\n".join(inner_indent + text for text in texts)
    return f"{opening}\n{lines}\n{indent}{closing}"
