"""A finished table of average predictions or effects, and the frame that a user gets of it."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hsd._errors import MethodWarning
from hsd._messages import warn
from hsd._types import Floats
from hsd.inference.delta import inference_frame, with_bounded_intervals
from hsd.inference.groups import Groups, Scenarios, index_of, joined_keys, level_names
from hsd.inference.subject import Subject
from hsd.report.caveats import Caveat


@dataclass(frozen=True)
class Averages:
    """Average predictions or effects, with their covariance and what must be said of them."""

    subject: Subject
    groups: Groups
    grid: Scenarios
    #: The name of each effect. None for predictions.
    variables: Sequence[str] | None
    #: Shape (groups, points of the grid, effects or 1, levels of the outcome or 1). NaN where not identified.
    values: Floats
    #: The root of their covariance, which has one more axis at the end.
    root: Floats
    #: What a table or a figure must say of some rows.
    caveats: Sequence[Caveat] = ()
    #: Those of the caveats that become warnings if the user gets a plain frame, which shows no notes.
    urgent: Sequence[Caveat] = ()

    def announced(self) -> "Averages":
        """Issue a `MethodWarning` for each of the `urgent` caveats on these estimates, and return the estimates.

        This is for a user who gets a plain data frame, which prints no notes.
        """
        for caveat in self.urgent:
            warn(MethodWarning, caveat.note)
        return self

    @property
    def inner_keys(self) -> list[tuple[Any, ...]]:
        """A label for each estimate within one group of `over=` and one combination of the values of `at=`.

        Each is a tuple: the effect's name, unless these are predictions; then the outcome's level, if it has several.
        """
        return list(itertools.product(*self._inner_axes))

    @property
    def inner_names(self) -> list[Any]:
        """The names of the innermost levels of the row index in the frame of these estimates.

        They are "variable", if the estimates are effects, and then the name of the outcome's levels, if it has several.
        """
        return [axis.name for axis in self._inner_axes]

    @property
    def _inner_axes(self) -> list[pd.Index]:
        """The names of the effects, unless these are predictions; and then the outcome's levels, if it has several."""
        axes = []
        if self.variables is not None:
            axes.append(pd.Index(self.variables, name="variable"))
        if self.subject.levels is not None:
            axes.append(self.subject.levels)
        return axes

    def rows(self, level: int) -> list[int]:
        """The number of rows of data that are averaged in each group of `over=`, for the `level` at this position.

        A row with a frequency weight counts that many times.
        """
        subject = self.subject
        counts = subject.weights
        if subject.weighting.sampling_weights is not None:
            # Sampling weights add no observations, so they are divided out.
            counts = counts / subject.weighting.values(subject.table)
        if level in subject.rows_by_level:
            counts = counts * subject.rows_by_level[level]
        return [round(total) for total in self.groups.totals(counts)]

    def frame(self) -> pd.DataFrame:
        """A frame with a row for each average prediction or effect: its estimate, standard error, test and interval."""
        is_effect = self.variables is not None
        outer_names = level_names(self.groups, self.grid)
        keys = joined_keys(self.groups.keys, self.grid.keys, self.inner_keys)
        index = index_of(keys, [*outer_names, *self.inner_names])
        errors = np.linalg.norm(self.root, axis=-1)
        frame = inference_frame(self.values.ravel(), errors.ravel(), index)
        if not is_effect:
            is_share = np.broadcast_to(self.subject.is_share, self.values.shape).ravel()
            frame.loc[is_share] = with_bounded_intervals(frame.loc[is_share]).to_numpy()
        frame.attrs = self.attrs
        return frame

    @property
    def attrs(self) -> dict[Hashable, Any]:
        """The `attrs` of a frame of these estimates: what was averaged and by what, convergence, and any notes."""
        subject = self.subject
        attrs: dict[Hashable, Any] = {
            "quantity": subject.quantity,
            "is_effect": self.variables is not None,
            "by": level_names(self.groups, self.grid),
            "converged": subject.estimate.converged,
        }
        if subject.has_several_outcomes:
            assert subject.levels is not None
            are_shares = np.broadcast_to(subject.is_share, len(subject.levels))
            attrs["quantity_by_outcome"] = dict(subject.quantity_by_level)
            attrs["probabilities"] = list(subject.levels[are_shares].unique())
        if self.caveats:
            attrs["caveats"] = [caveat.as_record() for caveat in self.caveats]
        return attrs
