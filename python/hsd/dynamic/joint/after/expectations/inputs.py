"""What a formula for a prediction takes: some rows' indices, and the parameters that shape their errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hsd._types import Floats
from hsd.design.table import Table
from hsd.dynamic.joint.after.expectations.duals import Dual, Number, has_slopes, plain_value
from hsd.dynamic.joint.after.row_errors import row_error_slopes, row_errors
from hsd.dynamic.joint.sample.equations import JointEquations
from hsd.inference.average import Index
from hsd.inference.estimate import Estimate


class Shape(NamedTuple):
    """What a prediction reads beside its indices. As duals, these have parameters' positions as their variables."""

    #: The standard deviation of each equation's whole error, and the correlation of the two.
    sds: tuple[Number, Number]
    correlation: Number
    #: For each equation, the values of its latent index that divide each level from the next.
    boundaries: Sequence[Sequence[Number]]
    #: Each cut point of an ordered outcome, by its position among all parameters.
    cuts: Mapping[int, Number]

    @staticmethod
    def of(equations: JointEquations, estimate: Estimate, is_initial: bool) -> "Shape":
        """The parameters of main rows or of initial ones at the `estimate`, as duals with their first derivatives."""
        slot = int(is_initial)
        errors = row_errors(equations, estimate.values)[slot]
        slopes = row_error_slopes(equations, estimate)[slot]
        first_sd, second_sd = map(_dual, errors.whole_sds, slopes.whole_sds)
        correlation = _dual(errors.whole_correlation.item(), slopes.whole_correlation)
        boundaries = [list(map(_dual, errors.boundaries[number], slopes.boundaries[number])) for number in range(2)]

        cuts = {}
        for margin, places in zip(equations.margins, equations.places, strict=True):
            for place in places[margin.errors.cuts].tolist():
                cuts[place] = Dual(estimate.values[place], {place: 1.0})
        return Shape((first_sd, second_sd), correlation, boundaries, cuts)

    @property
    def places(self) -> list[int]:
        """The positions of all the parameters that move these duals."""
        first, second = self.boundaries
        duals = [*self.sds, self.correlation, *first, *second, *self.cuts.values()]
        return sorted({place for dual in duals for place in dual.slopes})

    def mapped(self, function: Callable[[Number], Number]) -> "Shape":
        """The shape with a `function` applied to each of its numbers."""
        first_sd, second_sd = map(function, self.sds)
        boundaries = [list(map(function, of_equation)) for of_equation in self.boundaries]
        cuts = {place: function(cut) for place, cut in self.cuts.items()}
        return Shape((first_sd, second_sd), function(self.correlation), boundaries, cuts)


def _dual(value: float, slopes: Floats) -> Dual:
    """A `value` with those of its `slopes`, by all parameters, that are not 0."""
    return Dual(np.float64(value), {place: slopes[place] for place in np.flatnonzero(slopes).tolist()})


@dataclass(frozen=True)
class Inputs:
    """Some rows, with all that a formula needs to predict them."""

    table: Table
    #: The value in each row of each index that the formula has asked for.
    indices: Mapping[Index, Number]
    shape: Shape
    #: The case that the rows share, where the formula has several.
    case: int

    @property
    def has_derivatives(self) -> bool:
        """Whether the numbers are duals."""
        return has_slopes(self.shape.correlation)

    def without_derivatives(self) -> "Inputs":
        """The same inputs as plain numbers."""
        indices = {index: plain_value(values) for index, values in self.indices.items()}
        return replace(self, indices=indices, shape=self.shape.mapped(plain_value))
