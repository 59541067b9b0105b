"""Column names that a parser would misread. They are hidden from it, so that any text can be a name and none is code.

Those are the names in backticks, and the bare names that Python would respell: it reads nº as no, and m² not at all.
"""

import keyword
import re
import unicodedata
from typing import NamedTuple

#: A character of a bare name. Accents that are stored apart from their letters are no word characters to `re`.
_LETTER = r"[\w\x80-\U0010ffff](?<!\s)"
#: A string such as "a`b" or 'a', in which nothing is a name; a name in backticks, such as `hourly wage`; or a bare
#: name. The names in x.name, name(x) and f(name=1) are not columns but Python's own, and are left to it.
_STRING_OR_NAME = re.compile(
    rf"""(?P<string>"[^"]*"|'[^']*')
    | `(?P<quoted>[^`]*)`
    | (?<!{_LETTER}) (?<!\.) (?P<bare>(?:{_LETTER})++) (?!\s*\(|\s*=[^=])""",
    re.VERBOSE,
)
#: The identifier that stands for a hidden name, such as _hsd_quoted_0_. The group is the name's position in a list.
_PLACEHOLDER = re.compile(r"_hsd_quoted_(\d+)_")


class HiddenNames(NamedTuple):
    """A formula or its code, with placeholders for the names that a parser would misread."""

    text: str
    #: The names as they were written, with any backticks, in the order of the numbers in their placeholders.
    names: list[str]


def python_spelling(name: str) -> str:
    """The name under which Python keeps a variable that was typed as `name`: no for nº."""
    return unicodedata.normalize("NFKC", name)


def hide_quoted(text: str) -> HiddenNames:
    """A formula's text with a numbered placeholder for each name that a parser would misread, and those names.

    `hourly wage` becomes _hsd_quoted_0_, and so would a bare nº. A name in backticks that Python reads as it stands
    only loses its backticks.
    """
    names: list[str] = []

    def placeholder(written: str) -> str:
        """The identifier for a name as it was `written`, which is added to the list if it is new."""
        if written not in names:
            names.append(written)
        return f"_hsd_quoted_{names.index(written)}_"

    def replacement(match: re.Match[str]) -> str:
        """The text for one match: a string literal as it is, or an identifier for a name."""
        if match["string"]:
            return match["string"]
        bare = match["bare"]
        if bare:
            return bare if python_spelling(bare) == bare else placeholder(bare)
        name = match["quoted"]
        if name.isascii() and name.isidentifier() and not keyword.iskeyword(name):
            return f" {name} "
        return f" {placeholder(match[0])} "

    hidden_text = _STRING_OR_NAME.sub(replacement, text)
    return HiddenNames(hidden_text, names)


def quoted_name(identifier: str, names: list[str]) -> str | None:
    """The column name for which a placeholder such as _hsd_quoted_0_ stands, or None for any other `identifier`.

    `names` are a formula's hidden names as they were written, in the order of the placeholders' numbers.
    """
    placeholder = _PLACEHOLDER.fullmatch(identifier)
    if placeholder is None:
        return None
    return names[int(placeholder[1])].strip("`")


def show_quoted(text: str, names: list[str]) -> str:
    """The text with each placeholder, such as _hsd_quoted_0_, replaced by that entry of `names`, as it was written."""
    return _PLACEHOLDER.sub(lambda placeholder: names[int(placeholder[1])], text)
