"""The ways in which the name of one term may be spelled."""

import functools
import itertools
import re
from collections.abc import Collection, Sequence

_DUMMY = re.compile(r"([^:]*)\[T\.[^\]]*\]")
_MOST_FACTORS = 5  # of an interaction whose orders are tried


@functools.lru_cache(maxsize=8192)
def squeezed(text: str) -> str:
    """With one kind of quotes, and spaces only between words."""
    return re.sub(r"\s+(?!\w)|(?<![\w\s])\s+", "", text.replace('"', "'")).strip()


def spellings(name: str) -> set[str]:
    """The `squeezed` name with its factors in any order, after any prefix such as "outcome."."""
    name = squeezed(name)
    depths = itertools.accumulate((letter in "([") - (letter in ")]") for letter in name)
    colons = [k for k, depth in enumerate(depths) if name[k] == ":" and not depth]
    if not 0 < len(colons) < _MOST_FACTORS:
        return {name}
    first, *others = (name[start + 1 : end] for start, end in itertools.pairwise([-1, *colons, len(name)]))
    cuts = [0, *(dot.end() for dot in re.finditer(r"\.", re.split(r"[(\[]", first)[0]))]
    return {first[:cut] + ":".join(order) for cut in cuts for order in itertools.permutations([first[cut:], *others])}


def known_as(name: str, known: Collection[str]) -> str:
    """The one of the `known` names that is this term, or else the name itself."""
    if name in known or not isinstance(name, str):
        return name
    own = spellings(name)
    found = [other for other in known if squeezed(other) in own]
    return found[0] if len(found) == 1 else name


def other_bases(first: Sequence[str], second: Sequence[str]) -> list[str]:
    """The factors whose dummies may start from different base levels, as their first dummies differ."""
    one, two = (
        {match[1]: name for name in names[::-1] if (match := _DUMMY.fullmatch(name))} for names in (first, second)
    )
    return [factor for factor in one if one[factor] != two.get(factor, one[factor])]
