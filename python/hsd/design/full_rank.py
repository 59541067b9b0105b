"""Which dummies a formula's terms get, so that no term repeats what an earlier one spans. The layout is formulaic's."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from hsd.design.formula import Factor, Term

#: Some categorical factors by name, and for each whether it omits its base level.
_Interaction = dict[str, bool]


@dataclass(frozen=True)
class CodedFactor:
    """A factor as it enters one block of columns."""

    factor: Factor
    #: Whether a categorical factor omits its base level. It is false for a numeric one.
    is_reduced: bool

    @property
    def width(self) -> int:
        """The number of columns that the factor gives: its numeric fields, or its dummies."""
        levels = self.factor.levels
        if levels is None:
            return len(self.factor.fields)
        return len(levels) - 1 if self.is_reduced else len(levels)


@dataclass(frozen=True)
class Block:
    """Columns of one term: all the products of one column from each of the `factors`."""

    term: Term
    factors: list[CodedFactor]

    @property
    def width(self) -> int:
        """The number of columns in the block."""
        return math.prod(coded.width for coded in self.factors)


def full_rank_blocks(terms: Sequence[Term], factors: Mapping[str, Factor]) -> Iterator[Block]:
    """The blocks of columns that span a formula's terms, without repeating each other. `factors` go by name.

    A term spans the reduced interactions of every subset of its categorical factors, each times its numeric factors.
    Those that no earlier term spans are kept, and merged into as few blocks as they can be.
    """
    spanned: set[tuple[frozenset[str], frozenset[str]]] = set()
    for term in terms:
        term_factors = [factors[expression.name] for expression in term.factors]
        numeric = frozenset(factor.name for factor in term_factors if factor.levels is None)
        categorical = [factor.name for factor in term_factors if factor.levels is not None]

        interactions: list[_Interaction] = []
        for subset in _subsets(categorical):
            span = (numeric, frozenset(subset))
            if span not in spanned:
                spanned.add(span)
                _merge_into(interactions, dict.fromkeys(subset, True))

        for interaction in interactions:
            coded = []
            for factor in term_factors:
                if factor.name in numeric:
                    coded.append(CodedFactor(factor, is_reduced=False))
                elif factor.name in interaction:
                    coded.append(CodedFactor(factor, is_reduced=interaction[factor.name]))
            yield Block(term, coded)


def _subsets(names: list[str]) -> Iterator[tuple[str, ...]]:
    """Every subset of the names, from the empty one to the whole."""
    for size in range(len(names) + 1):
        yield from itertools.combinations(names, size)


def _merge_into(interactions: list[_Interaction], new: _Interaction) -> None:
    """Add a new interaction of categorical factors to a list, merging it with those that it completes.

    An interaction S, together with S:f where f omits its base level, spans the same as S:f with all levels of f.
    """
    for old in interactions:
        further_factors = new.keys() - old.keys()
        extends_old = len(further_factors) == 1 and old.items() <= new.items()
        if not extends_old:
            continue
        name = further_factors.pop()
        is_reduced = new[name]
        if is_reduced:
            interactions.remove(old)
            _merge_into(interactions, new | {name: False})
            return
    interactions.append(new)
