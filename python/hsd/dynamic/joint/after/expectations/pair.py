"""The second equation's latent index, given what the first outcome is. Every prediction of it is a sum of such pieces.

The latent indices are y* = m + s e and w* = n + t f, where e and f are standard normal with the correlation r. Under a
treatment, n depends on the first outcome, y.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import InputError
from hsd._types import Floats
from hsd.design.column import Column
from hsd.design.table import Table
from hsd.dynamic.joint.after.expectations import curves
from hsd.dynamic.joint.after.expectations.duals import Number
from hsd.dynamic.joint.after.expectations.inputs import Inputs
from hsd.dynamic.joint.after.expectations.latents import BETWEEN, Piece, latent_of
from hsd.dynamic.joint.after.expectations.normal import Span, remaining_sd
from hsd.dynamic.joint.sample.equations import JointEquations
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.inference.average import Index

#: The distances from the treatment's mean, in its standard deviations, at which regressors are examined.
#: The data's own values are examined too.
_PROBES = (-6.0, -1.5, 2.5, 6.0)
#: A probe stays so far from a limit, in the same units, lest rounding decide on which side it lies.
_PROBE_CLEARANCE = 1e-6

#: Gives a quantity of the second outcome from a piece, counted as 0 unless the piece's event happens.
OfPiece = Callable[[Piece, Inputs], Number]


class _Curvature(NamedTuple):
    """How the second equation's regressors depend on a continuous treatment between its limits."""

    #: Their highest degree as polynomials in it.
    degree: int = 1
    #: The names of those that are no such polynomials.
    others: Sequence[str] = ()


def treatment_column(equations: JointEquations, first_outcome: Floats) -> dict[str, Column]:
    """The column, by name, in which the second equation reads these values of the `first_outcome`. It may have none."""
    if equations.treatment is None:
        return {}
    return {equations.treatment: equations.outcomes[0].as_regressor(first_outcome)}


class Pair:
    """The two equations of main rows, or of initial ones."""

    def __init__(self, sample: JointSample, is_initial: bool = False) -> None:
        """Take the equations of the `sample`'s main rows, or those of its initial rows."""
        self._sample = sample
        self.is_initial = is_initial
        self.is_selected = sample.equations.is_selected
        self.first = latent_of(sample.equations, 0, is_initial)
        self.second = latent_of(sample.equations, 1, is_initial)
        #: The column of the first outcome if these rows' second equation reads it, and else None.
        self.treatment = sample.equations.treatment
        if self.treatment not in self.second.design.formula.variables:
            self.treatment = None
        #: The second index at the treatment that a table has.
        self.as_treated = replace(self.second.index, view=self.with_known_treatment)

    # The treatment in the regressors

    def treated(self, table: Table, values: Floats) -> Table:
        """The `table` with these `values` of the first outcome as its treatment, if there is one."""
        if self.treatment is None:
            return table
        return table.assign(treatment_column(self._sample.equations, values))

    def with_typical_treatment(self, table: Table) -> Table:
        """The `table` with a treatment in every row at which the second equation can be evaluated."""
        segments = self.first.segments
        segment = BETWEEN if self.first.varies_in(BETWEEN) else segments[-1]
        return self._at_value(segment, 0, table)

    def with_known_treatment(self, table: Table) -> Table:
        """The `table` with a typical treatment wherever that is missing. It serves rows whose treatment will be set."""
        if self.treatment is None:
            return table
        is_missing = pd.isna(table[self.treatment])
        if not is_missing.any():
            return table
        column = table[self.treatment].copy()
        column[is_missing] = self.with_typical_treatment(table)[self.treatment][is_missing]
        return table.assign({self.treatment: column})

    def _at_value(self, segment: int, position: Floats | float, table: Table) -> Table:
        """The `table` with the treatment in a `segment`. Any two typical values there have the `position` 0 and 1."""
        values = self.first.values_in(segment, table)
        return self.treated(table, values[0] + position * (values[-1] - values[0]))

    @functools.cached_property
    def _indices_by_segment(self) -> dict[int, list[Index]]:
        """For each segment of the first outcome, the second index at its one value there, or at some typical ones."""
        indices = {}
        for segment in self.first.segments:
            positions = curves.known_positions(self._curvature.degree if self.first.varies_in(segment) else 0)
            views = [functools.partial(self._at_value, segment, position) for position in positions]
            indices[segment] = [replace(self.second.index, view=view) for view in views]
        return indices

    # The pieces

    def indices(self, segments: Sequence[int], is_set: bool) -> list[Index]:
        """The indices that the pieces of these `segments` of the first outcome read. `within` explains `is_set`."""
        if is_set or self.treatment is None:
            return [self.first.index, self.as_treated]
        return [self.first.index, *(index for segment in segments for index in self._indices_by_segment[segment])]

    def event(self, segment: int, inputs: Inputs) -> Span:
        """The range of the error e in which the first outcome is in this `segment`."""
        return self.first.span(segment, inputs).standardised(inputs.indices[self.first.index], inputs.shape.sds[0])

    def within(self, segment: int, function: OfPiece, inputs: Inputs, is_set: bool) -> Number:
        """A `function` of the second latent index, counted as 0 unless the first outcome is in this `segment`.

        The treatment follows that outcome, unless it `is_set`: then it has the value in the table.
        """
        event = self.event(segment, inputs)
        _, *indices = self.indices([segment], is_set)
        means = [inputs.indices[index] for index in indices]
        if len(means) == 1:
            return function(Piece(means[0], inputs.shape.sds[1], event, inputs.shape.correlation), inputs)
        if len(means) == 2:
            return function(self._linear_piece(means, event, inputs), inputs)

        low, high = self.first.values_in(segment, inputs.table)

        def given_error(error: Number, inputs: Inputs) -> Number:
            """The function, given the first equation's standardised `error`."""
            amount = inputs.indices[self.first.index] + inputs.shape.sds[0] * error
            mean = curves.interpolated([inputs.indices[index] for index in indices], (amount - low) / (high - low))
            return function(_given_error(mean, error, inputs), inputs)

        failure = self._refusal("the second outcome changes too abruptly with it for an accurate integral")
        return curves.integral(given_error, event, inputs, failure)

    def _linear_piece(self, means: Sequence[Number], event: Span, inputs: Inputs) -> Piece:
        """The second latent index on an `event`, if it is linear in y = y*, with these `means` at its typical values.

        With n = n(a) + b (y - a), w* = n(a) + b (m - a) + (b s e + t f), which is normal too.
        """
        first_sd, sd = inputs.shape.sds
        r = inputs.shape.correlation
        low, high = self.first.values_in(BETWEEN, inputs.table)
        slope = (means[1] - means[0]) / (high - low)
        mean = means[0] + slope * (inputs.indices[self.first.index] - low)
        along_first = slope * first_sd + r * sd
        whole_sd = (along_first**2 + (sd * remaining_sd(r)) ** 2) ** 0.5
        return Piece(mean, whole_sd, event, along_first / whole_sd)

    def given_amount(self, amounts: Floats, inputs: Inputs) -> Piece:
        """The second latent index given that the first equals these `amounts`, at the treatment in the table."""
        error = (amounts - inputs.indices[self.first.index]) / inputs.shape.sds[0]
        return _given_error(inputs.indices[self.as_treated], error, inputs)

    # What cannot be integrated

    def require_polynomial_treatment(self) -> None:
        """Refuse to let a continuous treatment follow its equation if the second index is no polynomial in it."""
        others = self._curvature.others
        if others:
            raise self._refusal(
                f"between any limits the regressors must then be polynomials in it, of degree {curves.HIGHEST_DEGREE} "
                f"at most, unlike {listing(others)}"
            )

    def _refusal(self, reason: str) -> InputError:
        """The error for a prediction that cannot be averaged over a continuous treatment, for this `reason`."""
        name = self.treatment
        way_out = (
            f"Set it instead, with margins or margeff and at={{{name!r}: [...]}}, or with margeff(variables=[], "
            f"change={{{name!r}: (low, high)}})."
        )
        if not self.is_selected:
            way_out += f" kind='second_given_first' takes each row's own {name}."
        return InputError(f"This prediction averages over the distribution of {name}, and {reason}. {way_out}")

    @functools.cached_property
    def _curvature(self) -> _Curvature:
        """How the second equation's regressors depend on a continuous treatment, as judged on the sample's rows."""
        if self.treatment is None:
            return _Curvature()
        design = self.second.design.whole
        design = design.keeping(design.reading([self.treatment]))
        readers = [factor for factor in design.factors.values() if self.treatment in factor.expression.variables]
        in_code = [factor.name for factor in readers if factor.expression.column != self.treatment]
        if not in_code:
            return _Curvature()

        margin = self._sample.margins[1]
        is_of_equation = margin.kept & (margin.paths.is_initial == self.is_initial)
        table = margin.paths.table.take(is_of_equation)
        probes = self._probes(table.numbers(self.treatment), table)

        def columns_at(position: Floats | float) -> Floats:
            return design.columns(self._at_value(BETWEEN, position, table))

        for degree in range(1, curves.HIGHEST_DEGREE + 1):
            try:
                with np.errstate(all="ignore"):
                    is_polynomial = curves.are_polynomials(columns_at, probes, degree)
            except InputError:  # a category or a spline does not reach beyond the data
                return _Curvature(others=in_code)
            if is_polynomial.all():
                return _Curvature(degree)
        return _Curvature(others=design.keeping(~is_polynomial).names)

    def _probes(self, observed: Floats, table: Table) -> list[Floats]:
        """Positions between the limits at which to examine the regressors of `table`, with the `observed` treatment."""
        low, high = self.first.values_in(BETWEEN, table)
        probes = []
        distances = [np.full(len(table), distance) for distance in _PROBES]
        for position in [(observed - low) / (high - low), *distances]:
            ends = [low + (position + shift) * (high - low) for shift in (-_PROBE_CLEARANCE, _PROBE_CLEARANCE)]
            is_between = np.all([self.first.segment_of(end, table) == BETWEEN for end in ends], axis=0)
            probes.append(np.where(is_between, position, 0.0))
        return probes


def _given_error(mean: Number, error: Number, inputs: Inputs) -> Piece:
    """The second latent index, whose x'b is `mean`, given the first equation's standardised `error`."""
    sd = inputs.shape.sds[1]
    r = inputs.shape.correlation
    return Piece(mean + r * sd * error, sd * remaining_sd(r))
