"""The checksum of a saved result. It is of the content, so that a tool may rewrite the file in its own way.

Such a tool may indent the text, sort its keys, write 1.0 as 1, or write -0.0 as 0, as JavaScript does.
"""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hsd._errors import DataWarning
from hsd._messages import warn
from hsd.results.saved.schema import Damage

#: The key by which a file says that its checksum takes -0.0 for 0. The files of 0.2.0 lack it.
UNSIGNED_ZEROS = "unsigned_zeros"


def without_signed_zero(number: str | float) -> float:
    """A number or its text as a float, with 0.0 in the place of -0.0."""
    return float(number) + 0.0


def checksum(text: str, read_number: Callable[[str], float] = without_signed_zero) -> str:
    """The SHA-256 of the JSON object in `text`, leaving out its key "checksum". `read_number` reads each number."""
    content = json.loads(text, parse_int=read_number, parse_float=read_number)
    content.pop("checksum", None)
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def verify(text: str, content: dict[str, Any], path: Path) -> None:
    """Raise `Damage` if the file at `path`, with this `text` and `content`, does not match its checksum."""
    if "checksum" not in content or content["checksum"] == checksum(text):
        return
    if UNSIGNED_ZEROS not in content:
        # The checksum of 0.2.0 told -0.0 from 0.
        if content["checksum"] == checksum(text, read_number=float):
            return
        if _has_lost_signs_of_zeros(content):
            warn(
                DataWarning,
                f"{path} cannot be checked for damage: hsd 0.2.0 saved it with a checksum that tells -0.0 from 0, and "
                "another program has since rewritten its zeros. Compare it with the original, or with its tables, and "
                "save it again.",
            )
            return
    raise Damage("its content does not match its checksum. If you edited it on purpose, remove the checksum")


def _has_lost_signs_of_zeros(content: dict[str, Any]) -> bool:
    """Whether a program has rewritten the zeros of a file's tangents, of which 0.2.0 saved many as -0.0.

    hsd writes a zero there with a decimal point, so a bare 0 is another program's. Nothing can tell its earlier sign.
    """
    tangents = content["parameters"]["tangents"] or []
    return any(type(number) is int and number == 0 for row in tangents for number in row)
