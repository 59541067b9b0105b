"""A document of plain values as a file of strict JSON, with its version and checksum."""

import json
from pathlib import Path
from typing import Any

from hsd._errors import InputError
from hsd._version import __version__
from hsd.results.saved.checksum import UNSIGNED_ZEROS, checksum, verify, without_signed_zero
from hsd.results.saved.disk import read_text, write_text
from hsd.results.saved.schema import FILE, FORMAT, VERSION, Damage, conform, spelled

#: A list or object goes on one line if its members take fewer characters than this. A row of numbers always does.
_LINE_LENGTH = 100


def write(path: Any, document: dict[str, Any]) -> None:
    """Write a saved result's `document` to `path` as JSON, after the format's name and version, with a checksum."""
    content = {"format": FORMAT, "version": VERSION, "hsd": __version__, **document, UNSIGNED_ZEROS: True}
    content["checksum"] = checksum(_as_json(content))
    write_text(path, _as_json(content) + "\n")


def read(path: Path) -> dict[str, Any]:
    """The content of a saved result's JSON file, checked against the format (`schema.FILE`) and any checksum.

    It raises an `InputError` if the file is no saved result or is too new, and `Damage` if its content is wrong.
    """
    text = read_text(path)
    try:
        content = json.loads(text)
    except ValueError as error:
        raise InputError(f"{path} is damaged, or is no saved result: it is not JSON ({error}).") from None
    if content.get("format") != FORMAT:
        raise InputError(f"{path} is no saved result of hsd. Such files come from result.save().")
    _require_known_version(content, path)
    document = conform(content, FILE)
    verify(text, content, path)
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
        # Without a -0.0 in the file, its checksum is also the one that 0.2.0 expects.
        return json.dumps(spelled(without_signed_zero(value)))
    else:
        return json.dumps(value)

    line = ", ".join(texts)
    is_numeric = all(isinstance(member, int | float) for member in members)
    is_short = len(line) < _LINE_LENGTH and "\n" not in line
    if is_numeric or is_short:
        return opening + line + closing
    lines = ",\n".join(inner_indent + text for text in texts)
    return f"{opening}\n{lines}\n{indent}{closing}"
