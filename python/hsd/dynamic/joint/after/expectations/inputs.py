"""What a formula for a prediction takes: some rows' indices, and the parameters that shape their errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hsd._types import Floats
from hsd.design.table import Table
from hsd.dynamic.joint.after.expectations.duals import Dual, Number, has_slopes, plain_value
from hsd.dynamic.joint.sample.equations import JointEquations
from hsd.inference.average import Index
from hsd.inference.delta import nudges
from hsd.inference.estimate import Estimate


class Shape(NamedTuple):
    """What a prediction reads beside its indices. As duals, these have parameters' positions as their variables."""

    #: The standard deviation of each equation's whole error, and the correlation of the two.
    sds: tuple[Number, Number]
    correlation: Number
    #: Each cut point of an ordered outcome, by its position among all parameters.
    cuts: Mapping[int, Number]

    @staticmethod
    def of(equations: JointEquations, estimate: Estimate, is_initial: bool) -> "Shape":
        """The parameters of main rows or of initial ones at the `estimate`, as duals with their first derivatives."""

        def whole_errors(params: Floats) -> Floats:
            """The two standard deviations and the correlation, at all the model's `params`."""
            errors = equations.whole_errors(params, np.array([is_initial]))
            return np.append(errors.sds, errors.correlation)

        scalar_places = range(equations.layout.n_coefficients, len(estimate.values))
        slopes_by_place = {}
        for nudge in nudges(estimate, scalar_places):
            slopes_by_place[nudge.place] = (whole_errors(nudge.high) - whole_errors(nudge.low)) / nudge.width
        duals = []
        for part, value in enumerate(whole_errors(estimate.values)):
            duals.append(Dual(value, {place: by[part] for place, by in slopes_by_place.items() if by[part]}))
        first_sd, second_sd, correlation = duals

        cuts = {}
        for margin, places in zip(equations.margins, equations.places, strict=True):
            for place in places[margin.errors.cuts].tolist():
                cuts[place] = Dual(estimate.values[place], {place: 1.0})
        return Shape((first_sd, second_sd), correlation, cuts)

    @property
    def places(self) -> list[int]:
        """The positions of all the parameters that move these duals."""
        duals = [*self.sds, self.correlation, *self.cuts.values()]
        return sorted({place for dual in duals for place in dual.slopes})

    def mapped(self, function: Callable[[Number], Number]) -> "Shape":
        """The shape with a `function` applied to each of its numbers."""
        first_sd, second_sd = map(function, self.sds)
        cuts = {place: function(cut) for place, cut in self.cuts.items()}
        return Shape((first_sd, second_sd), function(self.correlation), cuts)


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
