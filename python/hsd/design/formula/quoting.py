"""Column names in backticks. They are hidden from every parser, so that any text can be a name and none is code."""

import keyword
import re

_QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")
_PLACEHOLDER = re.compile(r"_hsd_quoted_(\d+)_")


def hide_quoted(text: str) -> tuple[str, list[str]]:
    """The text with a Python identifier for each quoted name, and the names for which they stand."""
    names: list[str] = []

    def hide(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        if match[2].isascii() and match[2].isidentifier() and not keyword.iskeyword(match[2]):
            return f" {match[2]} "
        if match[2] not in names:
            names.append(match[2])
        return f" _hsd_quoted_{names.index(match[2])}_ "

    return _QUOTED.sub(hide, text), names


def quoted_name(identifier: str, names: list[str]) -> str | None:
    """The name for which this identifier stands, if it stands for one."""
    match = _PLACEHOLDER.fullmatch(identifier)
    return names[int(match[1])] if match else None


def show_quoted(text: str, names: list[str]) -> str:
    return _PLACEHOLDER.sub(lambda match: f"`{names[int(match[1])]}`", text)
