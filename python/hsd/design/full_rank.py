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
        """The number of columns that this factor of a formula gives.

        A numeric one gives its `fields`: one as a rule, several for a spline. A categorical one gives a dummy for each
        level, less the base level if it `is_reduced`.
        """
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
        """The number of columns in this part of a formula's term: all products of one column from each factor."""
        return math.prod(coded.width for coded in self.factors)


def whole_block(term: Term, factors: Mapping[str, Factor]) -> Block:
    """A term's columns with no base level omitted. A formula with that term spans them, and so has at least as many.

    `factors` maps names to the things that terms multiply, such as `x` and `C(g)` in `x:C(g)`.
    """
    return Block(term, [CodedFactor(factors[expression.name], is_reduced=False) for expression in term.factors])


def full_rank_blocks(terms: Sequence[Term], factors: Mapping[str, Factor]) -> Iterator[Block]:
    """Choose the dummies for each term of a formula, so that no term repeats what an earlier one spans.

    `factors` maps names to the things that terms multiply, such as `x` and `C(g)` in `x:C(g)`. Each block that is
    yielded has a term and some of its factors, and says which of them omit their base level.

    A term spans one piece for each subset of its categorical factors: their interaction without base levels, times the
    numeric factors. Pieces that no earlier term spans are kept, and merged into as few blocks as possible.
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
    """Add a `new` interaction of categorical variables to the list, in place, merging it with others where possible.

    An interaction maps each variable's name to whether its dummies omit the base level. Two merge if `new` is an old
    one times one more variable f without its base level. Together they span the same as the old one times all levels of
    f. For example, the intercept {} and {"f": True} merge into {"f": False}.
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
