"""The columns of a formula's right-hand side, which can be evaluated again on any table."""

import copy
import itertools
import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError
from hsd._machine import fits_in_memory
from hsd._types import Bools, Floats
from hsd.design.formula import Factor, Formula, Term, require_rowwise
from hsd.design.table import Table

MAX_COLUMNS = 2000
BEYOND_SAMPLE = "it rests on a column that was dropped as collinear, as at a combination of values that nobody has"
_STRAY = 1e-4  # of a column's spread: more than rounding, even in single precision


@dataclass(frozen=True)
class Regressor:
    """One column: a product of parts, each a numeric field of a factor or a value for each of its levels."""

    name: str
    parts: tuple[tuple[Factor, int | Floats], ...]
    scale: float

    def reads(self, variables: Collection[str]) -> bool:
        return any(name in variables for factor, _ in self.parts for name in factor.expression.variables)


class Design:
    """Learns levels and transforms from `table`, on whose rows the formula must be known.

    Transforms learn once for each `equation` of a model, and a refit on rows of the same data finds what they learnt.
    """

    def __init__(self, formula: Formula, table: Table, equation: str | None = None) -> None:
        equation = formula.text if equation is None else equation
        self.formula = formula
        self.factors = {expression.name: Factor(expression, table, equation) for expression in formula.factors}
        layouts = list(self._full_rank_terms())
        _require_room([(term, math.prod(_width(*part) for part in parts)) for term, parts in layouts], len(table))
        self.regressors = [column for term, parts in layouts for column in _expand(term, parts)]
        #: Categorical factors that have one level in the sample, and so no dummy.
        self.constant_factors = [f.name for _, parts in layouts for f, reduced in parts if _width(f, reduced) == 0]
        #: The columns that were dropped as collinear, and the relations of all columns that are 0 in the sample.
        self.dropped: list[Regressor] = []
        self.relations = np.zeros((0, len(self.regressors)))

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.regressors]

    @property
    def variables(self) -> list[str]:
        """The variables on which its columns depend. Unlike the formula's, they leave out those of dropped columns."""
        factors = (factor for column in self.regressors for factor, _ in column.parts)
        return list(dict.fromkeys(name for factor in factors for name in factor.expression.variables))

    def _of(self, regressors: Iterable[Regressor]) -> "Design":
        other = copy.copy(self)
        other.regressors = list(regressors)
        other.dropped, other.relations = [], np.zeros((0, len(other.regressors)))
        return other

    def keeping(self, wanted: Bools) -> "Design":
        return self._of(itertools.compress(self.regressors, wanted))

    def without_collinear(self, kept: Bools, relations: Floats) -> "Design":
        """The design with only the `kept` columns. Each of the `relations` of all columns is 0 in the sample."""
        other = self.keeping(kept)
        other.dropped = list(itertools.compress(self.regressors, ~kept))
        other.relations = np.hstack([relations[:, kept], relations[:, ~kept]])
        return other

    def extended(self, columns: Iterable[str], table: Table) -> "Design":
        """The design with these columns of the table after its own."""
        other, added = copy.copy(self), Design(self.formula.keeping(lambda term: False).plus(columns, table), table)
        other.formula, other.factors = self.formula.joined(added.formula), self.factors | added.factors
        other.regressors = self.regressors + added.regressors
        other.relations = np.insert(self.relations, [len(self.names)] * len(added.names), 0.0, axis=1)
        return other

    def with_cuts(self, names: list[str]) -> "Design":
        """The design with cut points in place of its intercept. The first has a column of -1, and the others of 0."""
        other, count = copy.copy(self), len(names)
        other.regressors = [Regressor(name, (), -float(k == 0)) for k, name in enumerate(names)] + self.regressors[1:]
        other.relations = np.hstack([np.repeat(-self.relations[:, :1], count, axis=1), self.relations[:, 1:]])
        return other

    @property
    def whole(self) -> "Design":
        """The design with the columns that were dropped as collinear after its own."""
        return self._of(self.regressors + self.dropped)

    def beyond_sample(self, columns: Floats) -> Floats:
        """How far values of the `whole` design's columns break each relation, in spreads of its dropped column."""
        return self.relations @ columns

    def identified(self, table: Table) -> Bools:
        """The rows whose index does not depend on which of some collinear columns was dropped."""
        if not self.dropped:
            return np.ones(len(table), dtype=bool)
        return self.spans(self.whole.columns(table))

    def spans(self, columns: Floats) -> Bools:
        """For each set of values of the `whole` design's columns, whether the sample's rows span it."""
        return np.count_nonzero(np.abs(self.beyond_sample(columns)) > _STRAY, axis=0) == 0

    def having(self, factor: Factor) -> Bools:
        """Which columns have this factor."""
        return np.array([any(own.name == factor.name for own, _ in c.parts) for c in self.regressors], dtype=bool)

    def reading(self, variables: Collection[str]) -> Bools:
        """Which columns depend on any of these variables."""
        return np.array([column.reads(variables) for column in self.regressors], dtype=bool)

    def columns(self, table: Table) -> Floats:
        """The regressors, one to a row of the result: shape (columns, rows of the table)."""
        result = np.empty((len(self.regressors), len(table)))
        for target, column in zip(result, self._each(table), strict=True):
            target[:] = column
        return result

    def index(self, table: Table, coefficients: Floats) -> Floats:
        """X b, without ever holding X."""
        result = np.zeros(len(table))
        for coefficient, column in zip(coefficients, self._each(table), strict=True):
            result += coefficient * column
        return result

    def require_rowwise(self, table: Table) -> None:
        """Call with the estimation sample before evaluating on other data."""
        for factor in self.factors.values():
            require_rowwise(factor.expression, table)

    def _each(self, table: Table) -> Iterator[Floats | float]:
        last_use = {factor.name: k for k, column in enumerate(self.regressors) for factor, _ in column.parts}
        held: dict[str, Any] = {}
        for k, column in enumerate(self.regressors):
            product: Any = None if column.scale == 1 else column.scale
            for factor, part in column.parts:
                if factor.name not in held:
                    read = factor.corrected_numbers if factor.levels is None else factor.corrected_levels
                    held[factor.name] = read(table)
                value = held.pop(factor.name) if last_use[factor.name] == k else held[factor.name]
                value = _part_of(value, part)
                product = value if product is None else product * value
            yield 1.0 if product is None else product

    def _full_rank_terms(self) -> Iterator[tuple[Term, list[tuple[Factor, bool]]]]:
        """Each term's factors, and whether each omits its base level, so that no term repeats an earlier one.

        A term spans the reduced interactions of every subset of its categorical factors. Those not yet spanned are
        kept, and S with S:f (f reduced) merges into S:f (f in full).
        """
        spanned: set[tuple[frozenset[str], frozenset[str]]] = set()
        for term in self.formula.terms:
            factors = [self.factors[expression.name] for expression in term.factors]
            numeric = frozenset(factor.name for factor in factors if factor.levels is None)
            categorical = [factor.name for factor in factors if factor.levels is not None]
            pieces: list[dict[str, bool]] = []
            for size in range(len(categorical) + 1):
                for subset in itertools.combinations(categorical, size):
                    if (numeric, frozenset(subset)) not in spanned:
                        spanned.add((numeric, frozenset(subset)))
                        _absorb(pieces, dict.fromkeys(subset, True))
            for piece in pieces:
                yield term, [(f, piece.get(f.name, False)) for f in factors if f.name in numeric or f.name in piece]


def _part_of(value: Any, part: int | Floats) -> Floats:
    """One field of a factor's numbers; or a contrast, given by level, at its codes or at its shares of the levels."""
    if isinstance(part, int):
        return value[part]
    return part[value] if value.ndim == 1 else value @ part


def _absorb(pieces: list[dict[str, bool]], new: dict[str, bool]) -> None:
    for old in pieces:
        extra = new.keys() - old.keys()
        if len(extra) == 1 and old.items() <= new.items() and new[name := extra.pop()]:
            pieces.remove(old)
            return _absorb(pieces, new | {name: False})
    pieces.append(new)


def _width(factor: Factor, reduced: bool) -> int:
    return len(factor.fields) if factor.levels is None else len(factor.levels) - reduced


def _expand(term: Term, parts: list[tuple[Factor, bool]]) -> Iterator[Regressor]:
    choices: list[list[tuple[str, tuple[Factor, int | Floats]]]] = []
    for factor, reduced in parts:
        names, values = (factor.fields, range(len(factor.fields))) if factor.levels is None else factor.coding(reduced)
        choices.append([(name, (factor, value)) for name, value in zip(names, values, strict=True)])
    for backwards in itertools.product(*reversed(choices)):  # the first factor varies fastest, as in formulaic and R
        name = ":".join(name for name, _ in reversed(backwards)) or "Intercept"
        yield Regressor(name, tuple(part for _, part in reversed(backwards)), term.scale)


def _require_room(widths: list[tuple[Term, int]], rows: int) -> None:
    total = sum(width for _, width in widths)
    if total > MAX_COLUMNS or not fits_in_memory(total * rows):
        term, width = max(widths, key=lambda pair: pair[1])
        raise InputError(
            f"The formula makes {total:,} columns on {rows:,} rows ({8 * total * rows / 1e9:.1f} GB), {width:,} "
            f"of them from {listing(factor.name for factor in term.factors)}. The limit is {MAX_COLUMNS:,} columns "
            "and half of this machine's memory. Is a person's id, or a continuous variable, being turned into dummies?"
        )
