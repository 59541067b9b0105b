"""How each kind of outcome divides the line of its latent index, and what is predicted of it.

A *segment* is a part of that line on which the outcome is constant, or is the latent index itself: a level, or the
range below, between or above a Tobit's limits.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsd._types import Floats, Ints
from hsd.design.limits import Limits
from hsd.design.matrix import Design
from hsd.design.table import Table
from hsd.dynamic.joint.after.expectations.duals import Number
from hsd.dynamic.joint.after.expectations.inputs import Inputs
from hsd.dynamic.joint.after.expectations.normal import WHOLE_LINE, Span, joint_chance, partial_mean
from hsd.dynamic.joint.after.reported import level_clause, reported_levels, reported_words
from hsd.dynamic.joint.sample.equations import JointEquations
from hsd.dynamic.outcomes.censored import Censored
from hsd.dynamic.outcomes.outcome import Outcome
from hsd.inference.average import Index

#: The segments of a censored outcome.
BELOW = 0
BETWEEN = 1
ABOVE = 2
#: It stands in for an infinite limit in a column of limits. Those have the user's units, and so may be of any size.
#: Its square is finite, and its density is 0.
_FAR_LIMIT = 1e100


class Piece(NamedTuple):
    """A latent index, mean + sd f, on the event that an error e lies in some span. Both errors are standard normal."""

    mean: Number
    sd: Number
    event: Span = WHOLE_LINE
    #: That of e and f.
    correlation: Number = 0.0

    def chance(self, span: Span) -> Number:
        """The chance that the event happens, and the latent index lies in the `span`."""
        return joint_chance(self.event, span.standardised(self.mean, self.sd), self.correlation)

    def partial_mean(self, span: Span) -> Number:
        """The mean of the latent index, counted as 0 unless the event happens and it lies in the `span`."""
        of_error = partial_mean(self.event, span.standardised(self.mean, self.sd), self.correlation)
        return self.mean * self.chance(span) + self.sd * of_error


class Category(NamedTuple):
    """What an outcome may be seen to be, such as "band = 2" or "hours censored", and the segments that give that."""

    label: str
    #: The same in words that can follow "probability that".
    clause: str
    segments: Sequence[int]


class Measure(NamedTuple):
    """One number that is predicted of an outcome: the chance of a level, or the mean."""

    label: str
    words: str
    is_share: bool
    #: Gives the measure, with the outcome counted as 0 unless the piece's event happens.
    on: Callable[[Piece, Inputs], Number]


@dataclass(frozen=True, eq=False)
class Latent(ABC):
    """The latent index of one equation, in main rows or in initial ones."""

    #: The equation: 0 for the first, and 1 for the second.
    number: int
    outcome: Outcome
    #: The equation's own index, x'b. That of an ordered outcome counts from its first cut point.
    index: Index

    @property
    def design(self) -> Design:
        """The equation's regressors."""
        return self.index.design

    @property
    @abstractmethod
    def segments(self) -> Sequence[int]:
        """The segments in which the latent index may lie, from the lowest up."""

    @abstractmethod
    def span(self, segment: int, inputs: Inputs) -> Span:
        """The range of the latent index in a `segment`, in the rows of the `inputs`."""

    @abstractmethod
    def segment_of(self, values: Floats, table: Table) -> Ints:
        """The segment of each of the outcome's `values`, in the rows of `table`."""

    @abstractmethod
    def values_in(self, segment: int, table: Table) -> Sequence[Floats]:
        """In each row of `table`, the outcome's one value in a `segment`; or two typical ones, if it varies there."""

    def varies_in(self, segment: int) -> bool:
        """Whether the outcome is the latent index itself in this `segment`."""
        return False

    @property
    @abstractmethod
    def categories(self) -> Sequence[Category]:
        """All that the outcome may be seen to be, without regard to any amount."""

    @property
    @abstractmethod
    def measures(self) -> Sequence[Measure]:
        """What is predicted of the outcome."""

    @property
    def words(self) -> str:
        """All the `measures` in words, such as "probability of each level of health"."""
        return reported_words(self.outcome)

    def origin(self, inputs: Inputs) -> Number:
        """The point from which the index counts: an ordered outcome's first cut point, and else 0."""
        return 0.0

    def chance_in(self, segments: Sequence[int], piece: Piece, inputs: Inputs) -> Number:
        """The chance that the event of a `piece` happens, and its latent index lies in any of these `segments`."""
        return sum(piece.chance(self.span(segment, inputs)) for segment in segments)


@dataclass(frozen=True, eq=False)
class _OfLevels(Latent):
    """The latent index of a probit or an ordered probit. Its segments are the positions of its levels."""

    #: The levels that the equation's rows have.
    levels: Sequence[int]

    @property
    def segments(self) -> Sequence[int]:
        """The positions of the levels that the equation can give."""
        return self.levels

    def origin(self, inputs: Inputs) -> Number:
        """An ordered outcome's first cut point, or 0 in a probit."""
        return inputs.shape.cuts.get(self.index.first, 0.0)

    def span(self, segment: int, inputs: Inputs) -> Span:
        """The range between the cut points of a level, measured from the first cut point."""
        boundaries = inputs.shape.boundaries[self.number]
        low = None if segment == self.levels[0] else boundaries[segment - 1]
        high = None if segment == self.levels[-1] else boundaries[segment]
        return Span(low, high)

    def segment_of(self, values: Floats, table: Table) -> Ints:
        """The outcome's `values`, which are positions of levels, as integers."""
        return values.astype(np.int64)

    def values_in(self, segment: int, table: Table) -> Sequence[Floats]:
        """The position of a level, once for each row of `table`."""
        return [np.full(len(table), float(segment))]

    @property
    def categories(self) -> Sequence[Category]:
        """Each level of the outcome. One that the equation's rows lack has no segment."""
        categories = []
        for position in range(len(self.outcome.levels)):
            segments = [position] if position in self.levels else []
            clause = level_clause(self.outcome, position)
            categories.append(Category(clause, clause, segments))
        return categories

    @property
    def measures(self) -> Sequence[Measure]:
        """The chance of each level of an ordered outcome, or a probit's chance of 1."""
        categories = self.categories
        measures = []
        for position in reported_levels(self.outcome):
            category = categories[position]
            name = category.label if self.outcome.is_categorical else self.outcome.name
            on = functools.partial(self.chance_in, category.segments)
            measures.append(Measure(name, f"probability that {category.clause}", True, on))
        return measures


@dataclass(frozen=True, eq=False)
class _OfAmounts(Latent):
    """The latent index of a Tobit, or of a linear equation, which has no limits."""

    outcome: Censored

    @property
    def _limits(self) -> Limits:
        """The limits as the user gave them."""
        return self.outcome.given_limits

    @property
    def segments(self) -> Sequence[int]:
        """The range between the limits, and that beyond each limit that there is."""
        segments = [BETWEEN]
        if self._limits.left != -math.inf:
            segments.insert(0, BELOW)
        if self._limits.right != math.inf:
            segments.append(ABOVE)
        return segments

    def varies_in(self, segment: int) -> bool:
        """Whether the `segment` is that between the limits."""
        return segment == BETWEEN

    def span(self, segment: int, inputs: Inputs) -> Span:
        """The range below, between or above each row's limits."""
        left, right = self._limits.values(inputs.table).clip(-_FAR_LIMIT, _FAR_LIMIT)
        if segment == BELOW:
            return Span(high=left)
        if segment == ABOVE:
            return Span(low=right)
        return Span(left if BELOW in self.segments else None, right if ABOVE in self.segments else None)

    def segment_of(self, values: Floats, table: Table) -> Ints:
        """Whether each of the outcome's `values` is at its left limit, between the limits or at the right one."""
        left, right = self._limits.values(table)
        return np.select([values <= left, values >= right], [BELOW, ABOVE], BETWEEN)

    def values_in(self, segment: int, table: Table) -> Sequence[Floats]:
        """A limit; or two values strictly between the limits, near the outcome's mean and about a deviation apart."""
        left, right = self._limits.values(table)
        step = np.minimum(self.outcome.spread, (right - left) / 3)
        inner = np.clip(self.outcome.centre, left + step, right - 2 * step)
        if segment == BETWEEN:
            return [inner, inner + step]
        limit = left if segment == BELOW else right
        return [np.where(np.isfinite(limit), limit, inner)]  # an infinite limit is never reached

    @property
    def categories(self) -> Sequence[Category]:
        """That the outcome is censored, and that it is not. There are none if it has no limit."""
        beyond_limits = [segment for segment in self.segments if segment != BETWEEN]
        if not beyond_limits:
            return []
        name = self.outcome.name
        censored = Category(f"{name} censored", f"{name} is censored", beyond_limits)
        return [censored, Category(f"{name} not censored", f"{name} is not censored", [BETWEEN])]

    @property
    def measures(self) -> Sequence[Measure]:
        """The mean of the outcome, with its values at the limits."""
        return [Measure(self.outcome.name, self.words, False, self._mean)]

    def _mean(self, piece: Piece, inputs: Inputs) -> Number:
        """The mean of the censored outcome, counted as 0 unless the event of the `piece` happens."""
        between = self.span(BETWEEN, inputs)
        mean = piece.partial_mean(between)
        for limit, beyond in zip(between, (BELOW, ABOVE), strict=True):
            if limit is not None and limit.any():
                mean = mean + limit * piece.chance(self.span(beyond, inputs))
        return mean


def latent_of(equations: JointEquations, number: int, is_initial: bool) -> Latent:
    """The latent index of the first equation (`number` 0) or of the second (1), in main rows or in initial ones."""
    margin = equations.margins[number]
    design = margin.main
    first = 0
    if is_initial:
        assert margin.initial is not None
        (design,) = margin.initial.designs  # two equations have one initial row
        first = len(margin.main.names)
    index = Index(design, int(equations.places[number][first]), margin.errors.typical_size)

    outcome = margin.outcome
    if outcome.levels:
        return _OfLevels(number, outcome, index, outcome.levels_by_equation[-1 if is_initial else 0])
    assert isinstance(outcome, Censored)  # a linear outcome is one without limits
    return _OfAmounts(number, outcome, index)
