"""The columns of a formula's right-hand side, which can be evaluated again on any table."""

import copy
import itertools
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hsd._checks import listing
from hsd._types import Bools, Floats
from hsd.design.formula import Factor, Formula, require_rowwise
from hsd.design.full_rank import Block, CodedFactor, full_rank_blocks, whole_block
from hsd.design.room import require_room
from hsd.design.table import Table

#: Why a row's index has no estimate, if the sample's rows do not span its regressors.
BEYOND_SAMPLE = "it rests on a column that was dropped as collinear, as at a combination of values that nobody has"
#: A row breaks a relation of collinear columns if it is off by more than this share of the dropped column's spread.
#: That is more than rounding, even in single precision.
_RELATION_TOLERANCE = 1e-4


class Part(NamedTuple):
    """What one factor contributes to the product that makes a regressor."""

    factor: Factor
    #: Of a numeric factor, the position of one field. Of a categorical one, a dummy's or contrast's value by level.
    selector: int | Floats

    def select(self, values: Any) -> Floats:
        """One column, such as a dummy or a spline's basis function, from the `values` of a whole factor of a formula.

        For a numeric factor, `values` is a list of columns and `selector` is a position in it. For a categorical one,
        `selector` has the dummy's or contrast's value at each level, and `values` has each row's level as an integer
        code, or its probability of each level with shape (rows, levels).
        """
        if isinstance(self.selector, int):
            return values[self.selector]
        if values.ndim == 1:
            return self.selector[values]
        return values @ self.selector


@dataclass(frozen=True)
class Regressor:
    """One column of a design: the product of its `parts`, times `scale`. The intercept has no parts."""

    name: str
    parts: tuple[Part, ...]
    scale: float

    @property
    def variables(self) -> Iterator[str]:
        """The names of the table's columns that the regressor depends on, with any repeats."""
        for part in self.parts:
            yield from part.factor.expression.variables

    def reads(self, variables: Collection[str]) -> bool:
        """Whether the regressor depends on any of these variables."""
        return any(name in variables for name in self.variables)

    def has(self, factor: Factor) -> bool:
        """Whether the regressor includes this factor of the formula, as `x:log(z)` includes `log(z)`."""
        return any(part.factor.name == factor.name for part in self.parts)


class Design:
    """The regressors of a formula, as a recipe that gives their values on any table."""

    def __init__(self, formula: Formula, table: Table, equation: str | None = None) -> None:
        """Work out a formula's regressors, learning levels and transforms such as `scale(x)` from the sample `table`.

        The formula must have a value in all its rows. `equation` names the model's equation, by default with the
        formula's text. What transforms learn is kept under that name, so a refit on rows of the same data reuses it.
        """
        if equation is None:
            equation = formula.text
        self.formula = formula
        self.factors = {expression.name: Factor(expression, table, equation) for expression in formula.factors}
        # Choosing a term's dummies takes long if it has very many, so each term is first checked alone.
        for term in formula.terms:
            _require_room([whole_block(term, self.factors)], len(table))
        blocks = list(full_rank_blocks(formula.terms, self.factors))
        _require_room(blocks, len(table))

        self.regressors: list[Regressor] = []
        #: The names of categorical factors that have one level in the sample, and so no dummy.
        self.constant_factors: list[str] = []
        for block in blocks:
            self.regressors += _regressors_of(block)
            self.constant_factors += [coded.factor.name for coded in block.factors if coded.width == 0]

        #: The columns that were dropped as collinear.
        self.dropped: list[Regressor] = []
        #: For each of those, a row of weights on the `regressors` and then the `dropped`, whose sum is 0 in the sample.
        self.relations = np.zeros((0, len(self.regressors)))

    @property
    def names(self) -> list[str]:
        """The names of the regressors, in the order of their columns."""
        return [regressor.name for regressor in self.regressors]

    @property
    def variables(self) -> list[str]:
        """The names of the data's variables that the regressors read, once each. Dropped regressors do not count."""
        names: list[str] = []
        for regressor in self.regressors:
            names += regressor.variables
        return list(dict.fromkeys(names))

    def having(self, factor: Factor) -> Bools:
        """For each regressor, whether it includes this factor of the formula, as `x:log(z)` includes `log(z)`."""
        return np.array([regressor.has(factor) for regressor in self.regressors], dtype=bool)

    def reading(self, variables: Collection[str]) -> Bools:
        """For each regressor, whether it depends on any of these variables of the data."""
        return np.array([regressor.reads(variables) for regressor in self.regressors], dtype=bool)

    # Values on a table

    def columns(self, table: Table) -> Floats:
        """The values of the regressors, one to a row of the result: shape (columns, rows of the table)."""
        matrix = np.empty((len(self.regressors), len(table)))
        for target, column in zip(matrix, self._columns_in_turn(table), strict=True):
            target[:] = column
        return matrix

    def index(self, table: Table, coefficients: Floats) -> Floats:
        """Regressors times coefficients, X b, for each row of the table, without ever holding X.

        Several sets of coefficients, with shape (sets, regressors), give an array of sets by rows.
        """
        index = np.zeros((*coefficients.shape[:-1], len(table)))
        for coefficient, column in zip(coefficients.T, self._columns_in_turn(table), strict=True):
            index += coefficient[..., None] * column
        return index

    def require_rowwise(self, table: Table) -> None:
        """Refuse a formula in which a row's value depends on other rows, as in `x - x.mean()`.

        `table` is the estimation sample. Call this before evaluating the design on other data.
        """
        for factor in self.factors.values():
            require_rowwise(factor.expression, table)

    def _columns_in_turn(self, table: Table) -> Iterator[Floats | float]:
        """The values of each regressor on a table, one after another. A constant regressor comes as one number.

        A regressor is a product of the formula's factors, such as `x` and `C(g)` in `x:C(g)`. Each factor is evaluated
        once, and its values are freed after the last regressor that needs them.
        """
        last_use = {}
        for position, regressor in enumerate(self.regressors):
            for part in regressor.parts:
                last_use[part.factor.name] = position

        factor_values: dict[str, Any] = {}
        for position, regressor in enumerate(self.regressors):
            # None stands for 1, since multiplying by it would copy a column.
            product: Any = None if regressor.scale == 1 else regressor.scale
            for part in regressor.parts:
                name = part.factor.name
                if name not in factor_values:
                    factor_values[name] = part.factor.corrected_values(table)
                values = part.select(factor_values[name])
                if last_use[name] == position:
                    del factor_values[name]
                product = values if product is None else product * values
            yield 1.0 if product is None else product

    # Designs with other columns

    def _with_regressors(self, regressors: Iterable[Regressor]) -> "Design":
        """A copy of the design with these regressors instead, and no record of those dropped as collinear."""
        design = copy.copy(self)
        design.regressors = list(regressors)
        design.dropped = []
        design.relations = np.zeros((0, len(design.regressors)))
        return design

    def keeping(self, wanted: Bools) -> "Design":
        """A copy of the design with only the regressors that `wanted` marks, and no record of any dropped ones."""
        return self._with_regressors(itertools.compress(self.regressors, wanted))

    def without_collinear(self, kept: Bools, relations: Floats) -> "Design":
        """The design with only the regressors that `kept` marks, and a record of how the others depend on them.

        `relations` has shape (dropped regressors, all regressors). Each of its rows has weights under which the
        regressors sum to 0 in every row of the sample.
        """
        design = self.keeping(kept)
        design.dropped = list(itertools.compress(self.regressors, ~kept))
        on_kept = relations[:, kept]
        on_dropped = relations[:, ~kept]
        design.relations = np.hstack([on_kept, on_dropped])
        return design

    def extended(self, columns: Iterable[str], table: Table) -> "Design":
        """The design with the named `columns` of the table as further regressors, after those that it has."""
        no_terms = self.formula.only([])
        added = Design(no_terms.plus(columns, table), table)
        design = copy.copy(self)
        design.formula = self.formula.joined(added.formula)
        design.factors = self.factors | added.factors
        design.regressors = self.regressors + added.regressors
        # In the relations among collinear columns the new ones have weight 0, and stand before the dropped ones.
        insertion_points = [len(self.regressors)] * len(added.regressors)
        design.relations = np.insert(self.relations, insertion_points, 0.0, axis=1)
        return design

    def with_cuts(self, names: list[str]) -> "Design":
        """The design for an ordered outcome: columns for the cut points, with these `names`, replace the intercept.

        The intercept must be the first column. The first cut point gets a column of -1, since it acts as minus an
        intercept. The others get columns of 0, which only reserve their places among the coefficients. So regressors
        times coefficients give x'b less the first cut point.
        """
        cuts = []
        for position, name in enumerate(names):
            value = -1.0 if position == 0 else -0.0
            cuts.append(Regressor(name, parts=(), scale=value))
        # In the recorded relations among collinear columns, each cut point takes minus the intercept's weight.
        intercept_weights = self.relations[:, :1]
        cut_weights = np.repeat(-intercept_weights, len(names), axis=1)
        design = copy.copy(self)
        design.regressors = cuts + self.regressors[1:]
        design.relations = np.hstack([cut_weights, self.relations[:, 1:]])
        return design

    # What collinear columns leave unknown

    @property
    def whole(self) -> "Design":
        """The design with the columns that were dropped as collinear put back, after the kept ones."""
        return self._with_regressors(self.regressors + self.dropped)

    def beyond_sample(self, columns: Floats) -> Floats:
        """How far some values of the regressors break each exact collinearity of the sample. It is 0 where one holds.

        `columns` has shape (kept and then dropped regressors, sets of values). The result has shape (dropped
        regressors, sets of values): each dropped regressor less what the kept ones imply for it, in its standard
        deviations.
        """
        return self.relations @ columns

    def spans(self, columns: Floats) -> Bools:
        """For each vector x of regressors, whether it is a combination of the sample's rows, so that x'b is estimable.

        `columns` has shape (regressors, vectors). The regressors are the kept ones, then those dropped as collinear.
        """
        is_broken = np.abs(self.beyond_sample(columns)) > _RELATION_TOLERANCE
        return np.count_nonzero(is_broken, axis=0) == 0

    def identified(self, table: Table) -> Bools:
        """For each row of a table, whether its X b is the same whichever of some collinear regressors was dropped."""
        if not self.dropped:
            return np.ones(len(table), dtype=bool)
        return self.spans(self.whole.columns(table))


def _regressors_of(block: Block) -> Iterator[Regressor]:
    """The regressors of a `block`, a part of a formula's term: all products of one column from each of its factors.

    For `C(a):C(b)` they are each dummy of a times each dummy of b. The first factor varies fastest, as in formulaic and
    R.
    """
    choices = [_named_parts(coded) for coded in block.factors]
    for backwards in itertools.product(*reversed(choices)):
        chosen = backwards[::-1]
        name = ":".join(part_name for part_name, _ in chosen)
        parts = tuple(part for _, part in chosen)
        yield Regressor(name or "Intercept", parts, block.term.scale)


def _named_parts(coded: CodedFactor) -> list[tuple[str, Part]]:
    """For each column that a factor of a formula gives, its name and the `Part` that computes it.

    A numeric factor has one column, or several as a spline does. A categorical one has dummies or contrasts, without
    the base level if `coded.is_reduced`.
    """
    factor = coded.factor
    if factor.levels is None:
        return [(name, Part(factor, position)) for position, name in enumerate(factor.fields)]
    names, values_by_level = factor.coding(coded.is_reduced)
    parts = [Part(factor, values) for values in values_by_level]
    return list(zip(names, parts, strict=True))


def _require_room(blocks: list[Block], row_count: int) -> None:
    """Refuse a design matrix with too many columns, or too large for memory, and name its widest term.

    `blocks` are the groups of columns that the formula's terms give.
    """
    widest = max(blocks, key=lambda block: block.width, default=None)
    if widest is None:
        return
    culprits = listing(factor.name for factor in widest.term.factors)
    maker = f"The formula, whose widest term comes from {culprits},"
    advice = "Is a person's id, or a continuous variable, being turned into dummies?"
    require_room(maker, sum(block.width for block in blocks), row_count, advice)
