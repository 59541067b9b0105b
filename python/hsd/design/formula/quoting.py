"""Column names in backticks. They are hidden from every parser, so that any text can be a name and none is code."""

import keyword
import re
from typing import NamedTuple

#: A string such as "a`b" or 'a', in which backticks mean nothing, or else a name in backticks such as `hourly wage`.
_STRING_OR_QUOTED_NAME = re.compile(r"""(?P<string>"[^"]*"|'[^']*')|`(?P<name>[^`]*)`""")
#: The identifier that stands for a quoted name, such as _hsd_quoted_0_. The group is the name's position in a list.
_PLACEHOLDER = re.compile(r"_hsd_quoted_(\d+)_")


class HiddenNames(NamedTuple):
    """A formula or its code, with placeholders for its names in backticks."""

    text: str
    #: The names, in the order of the numbers in their placeholders.
    names: list[str]


def hide_quoted(text: str) -> HiddenNames:
    """A formula's text with a numbered placeholder for each name in backticks, and the list of those names.

    `hourly wage` becomes _hsd_quoted_0_. A name that is a Python identifier already only loses its backticks.
    """
    names: list[str] = []

    def replacement(match: re.Match[str]) -> str:
        """The text for one match: a string literal as it is, or an identifier for a name in backticks."""
        if match["string"]:
            return match["string"]
        name = match["name"]
        if name.isascii() and name.isidentifier() and not keyword.iskeyword(name):
            return f" {name} "
        if name not in names:
            names.append(name)
        return f" _hsd_quoted_{names.index(name)}_ "

    hidden_text = _STRING_OR_QUOTED_NAME.sub(replacement, text)
    return HiddenNames(hidden_text, names)


def quoted_name(identifier: str, names: list[str]) -> str | None:
    """The column name for which a placeholder such as _hsd_quoted_0_ stands, or None for any other `identifier`.

    `names` are a formula's names in backticks, in the order of the placeholders' numbers.
    """
    placeholder = _PLACEHOLDER.fullmatch(identifier)
    if placeholder is None:
        return None
    return names[int(placeholder[1])]


def show_quoted(text: str, names: list[str]) -> str:
    """The text with each placeholder, such as _hsd_quoted_0_, replaced by that entry of `names` in backticks."""

    def in_backticks(placeholder: re.Match[str]) -> str:
        """The column name whose number a matched placeholder has, in backticks."""
        name = names[int(placeholder[1])]
        return f"`{name}`"

    return _PLACEHOLDER.sub(in_backticks, text)
