"""The second equation's latent index, given what the first outcome is. Every prediction of it is a sum of such pieces.

The latent indices are y* = m + s e and w* = n + t f, where e and f are standard normal with the correlation r. Under a
treatment, n depends on the first outcome, y.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.matrix import Design
from hsd.design.table import Table
from hsd.dynamic.joint.after.expectations.inputs import Inputs
from hsd.dynamic.joint.after.expectations.latents import BETWEEN, Piece, latent_of
from hsd.dynamic.joint.after.expectations.normal import Span, remaining_sd
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.inference.average import Index

#: A regressor is linear in the treatment if it leaves the line by less than this share of its size.
_LINEAR_TOLERANCE = 1e-8
#: The distances from the treatment's mean, in its standard deviations, at which that is tested beside the data.
_PROBES = (-6.0, -1.5, 2.5, 6.0)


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
        return table.assign({self.treatment: self.first.outcome.as_regressor(values)})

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

    def _at_value(self, segment: int, position: int, table: Table) -> Table:
        """The `table` with the treatment at the value of this `position` among the typical ones of a `segment`."""
        return self.treated(table, self.first.values_in(segment, table)[position])

    @functools.cached_property
    def _indices_by_segment(self) -> dict[int, list[Index]]:
        """For each segment of the first outcome, the second index at its one value there, or at two typical ones."""
        indices = {}
        for segment in self.first.segments:
            positions = range(2 if self.first.varies_in(segment) else 1)
            views = [functools.partial(self._at_value, segment, position) for position in positions]
            indices[segment] = [replace(self.second.index, view=view) for view in views]
        return indices

    # The pieces

    def indices(self, segments: Sequence[int], is_set: bool) -> list[Index]:
        """The indices that the pieces of these `segments` of the first outcome read. `piece` explains `is_set`."""
        if is_set or self.treatment is None:
            return [self.first.index, self.as_treated]
        return [self.first.index, *(index for segment in segments for index in self._indices_by_segment[segment])]

    def event(self, segment: int, inputs: Inputs) -> Span:
        """The range of the error e in which the first outcome is in this `segment`."""
        return self.first.span(segment, inputs).standardised(inputs.indices[self.first.index], inputs.shape.sds[0])

    def piece(self, segment: int, inputs: Inputs, is_set: bool) -> Piece:
        """The second latent index on the event that the first outcome is in this `segment`.

        The treatment follows that outcome, unless it `is_set`: then it has the value in the table.
        """
        first_sd, sd = inputs.shape.sds
        r = inputs.shape.correlation
        event = self.event(segment, inputs)
        if is_set or self.treatment is None:
            return Piece(inputs.indices[self.as_treated], sd, event, r)
        means = [inputs.indices[index] for index in self._indices_by_segment[segment]]
        if not self.first.varies_in(segment):
            return Piece(means[0], sd, event, r)

        # Here y = y* and n = n(a) + b (y - a), so w* = n(a) + b (m - a) + (b s e + t f), which is normal too.
        low, high = self.first.values_in(segment, inputs.table)
        slope = (means[1] - means[0]) / (high - low)
        mean = means[0] + slope * (inputs.indices[self.first.index] - low)
        along_first = slope * first_sd + r * sd
        whole_sd = (along_first**2 + (sd * remaining_sd(r)) ** 2) ** 0.5
        return Piece(mean, whole_sd, event, along_first / whole_sd)

    def given_amount(self, amounts: Floats, inputs: Inputs) -> Piece:
        """The second latent index given that the first equals these `amounts`, at the treatment in the table."""
        first_sd, sd = inputs.shape.sds
        r = inputs.shape.correlation
        error = (amounts - inputs.indices[self.first.index]) / first_sd
        return Piece(inputs.indices[self.as_treated] + r * sd * error, sd * remaining_sd(r))

    # What has no closed form

    def require_linear_treatment(self) -> None:
        """Refuse to let a continuous treatment follow its equation if the second index is not linear in it."""
        if self._curved_regressors:
            name = self.treatment
            way_out = f"margeff and margins can set it, as in at={{{name!r}: [...]}} or variables={name!r}."
            if not self.is_selected:
                way_out += f" kind='second_given_first' takes each row's own {name}."
            raise InputError(
                f"This prediction averages over the distribution of {name}, which needs regressors that are linear in "
                f"it between any limits, and {listing(self._curved_regressors)} is not. {way_out}"
            )

    @functools.cached_property
    def _curved_regressors(self) -> list[str]:
        """The names of the second equation's regressors that are not linear in an uncensored continuous treatment."""
        if self.treatment is None or not self.first.varies_in(BETWEEN):
            return []
        design = self.second.design.whole
        design = design.keeping(design.reading([self.treatment]))
        readers = [factor for factor in design.factors.values() if self.treatment in factor.expression.variables]
        if all(factor.expression.column == self.treatment for factor in readers):
            return []
        if any(factor.levels is not None and factor.expression.categorised == self.treatment for factor in readers):
            return design.names

        margin = self._sample.margins[1]
        is_of_equation = margin.kept & (margin.paths.is_initial == self.is_initial)
        table = margin.paths.table.take(is_of_equation)
        with np.errstate(all="ignore"):
            is_curved = self._leaves_line(design, table)
        return design.keeping(is_curved).names

    def _leaves_line(self, design: Design, table: Table) -> Bools:
        """Marks the columns of `design` that are not linear in the treatment, between its limits in `table`'s rows."""
        assert self.treatment is not None
        low, high = self.first.values_in(BETWEEN, table)
        at_low = design.columns(self.treated(table, low))
        rise = design.columns(self.treated(table, high)) - at_low
        probes = [table.numbers(self.treatment), *(low + distance * (high - low) for distance in _PROBES)]

        is_curved = np.zeros(len(design.names), dtype=bool)
        for probe in probes:
            values = np.where(self.first.segment_of(probe, table) == BETWEEN, probe, low)
            on_line = at_low + rise * (values - low) / (high - low)
            tolerance = _LINEAR_TOLERANCE * np.abs(on_line).max(axis=1, keepdims=True)
            is_on_line = np.abs(design.columns(self.treated(table, values)) - on_line) <= tolerance
            is_curved |= ~is_on_line.all(axis=1)
        return is_curved
