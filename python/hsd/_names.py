"""The ways in which the name of one term may be spelled."""

import functools
import itertools
import re
from collections.abc import Collection, Sequence

#: The name of a dummy that is measured against a base level, such as "C(region)[T.south]". The group is its factor.
_DUMMY = re.compile(r"([^:]*)\[T\.[^\]]*\]")
#: Spaces that do not stand between two words: all those in "I(x + 1)", but none in "a if b else c".
_NEEDLESS_SPACES = re.compile(r"\s+(?!\w)|(?<![\w\s])\s+")
#: The text before any bracket: "outcome.log" in "outcome.log(x)".
_BEFORE_BRACKETS = re.compile(r"[^(\[]*")

#: The orders of an interaction's factors are tried only if it has at most so many.
_MOST_FACTORS = 5


@functools.lru_cache(maxsize=8192)
def squeezed(text: str) -> str:
    """A term's name in a standard form, with single quotes for double ones, and spaces only between words."""
    single_quoted = text.replace('"', "'")
    return _NEEDLESS_SPACES.sub("", single_quoted).strip()


def spellings(name: str) -> set[str]:
    """All names that mean the same term of a formula, without needless spaces and with single quotes.

    An interaction's factors may come in any order after an equation's prefix: "outcome.a:b" is also "outcome.b:a".
    """
    name = squeezed(name)
    first, *others = _factors_of(name)
    if not others or 1 + len(others) > _MOST_FACTORS:
        return {name}

    names = set()
    for length in _possible_prefix_lengths(first):
        prefix = first[:length]
        factors = [first[length:], *others]
        for order in itertools.permutations(factors):
            names.add(prefix + ":".join(order))
    return names


def _factors_of(name: str) -> list[str]:
    """The factors of a formula's term, split at colons outside brackets: "a:log(b)" gives ["a", "log(b)"]."""
    factors = [""]
    depth = 0
    for letter in name:
        if letter in "([":
            depth += 1
        elif letter in ")]":
            depth -= 1
        if letter == ":" and depth == 0:
            factors.append("")
        else:
            factors[-1] += letter
    return factors


def _possible_prefix_lengths(factor: str) -> list[int]:
    """The lengths that an equation's prefix, such as "outcome.", may have in the first `factor` of a term's name.

    A prefix is absent, or ends at a dot before any bracket: "outcome.log(x)" gives [0, 8].
    """
    head = _BEFORE_BRACKETS.findall(factor)[0]
    after_dots = [position + 1 for position, letter in enumerate(head) if letter == "."]
    return [0, *after_dots]


def known_as(name: str, known: Collection[str]) -> str:
    """The `known` name that is another spelling of a term's `name`, if there is exactly one. Else `name` itself.

    Spellings differ in spaces, in quotes and in the order of an interaction, as "a:b" and "b : a" do.
    """
    if name in known or not isinstance(name, str):
        return name
    equivalent = spellings(name)
    matches = [candidate for candidate in known if squeezed(candidate) in equivalent]
    return matches[0] if len(matches) == 1 else name


def other_bases(first: Sequence[str], second: Sequence[str]) -> list[str]:
    """The categorical factors whose base level may differ between two lists of coefficients' names.

    They are those that have dummies in both lists, but not the same first dummy.
    """
    in_first = _first_dummies(first)
    in_second = _first_dummies(second)
    shared = [factor for factor in in_first if factor in in_second]
    return [factor for factor in shared if in_first[factor] != in_second[factor]]


def _first_dummies(names: Sequence[str]) -> dict[str, str]:
    """Map each categorical variable in coefficients' `names` to its first dummy: {"C(region)": "C(region)[T.south]"}.

    The keys are in the reverse order of the names.
    """
    first_dummy = {}
    for name in reversed(names):
        dummy = _DUMMY.fullmatch(name)
        if dummy:
            first_dummy[dummy[1]] = name
    return first_dummy
