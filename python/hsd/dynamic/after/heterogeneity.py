"""What the errors imply: their correlations, and the spread of probabilities among people who look alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from hsd._checks import require_count
from hsd._errors import InputError
from hsd._types import Floats
from hsd.dynamic.after.effects.subject import MainRows, held_for_all
from hsd.dynamic.after.groundwork.population import Population, require_rowwise
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences
from hsd.inference.delta import inference_frame, propagate, within
from hsd.inference.estimate import Estimate
from hsd.inference.groups import require_variables


class Correlations:
    """Those of a person who is seen at every time of the likelihood."""

    def __init__(self, sample: Sample, estimate: Estimate) -> None:
        rows, self._specification, self._estimate = sample.rows, sample.equations, estimate
        waves, first = np.unique(rows.wave, return_index=True)
        only_initial = np.bincount(rows.wave, ~rows.is_initial) == 0
        person = Sequences(waves >= 0, np.array([0, len(waves)]), rows.period[first], waves, only_initial)
        self._grid, self._pairs = next(person.grids()), np.triu_indices(len(waves), 1)
        self._times = pd.Index(sample.equations.errors.setting.times, name=sample.equations.time)

    def _at(self, params: Floats) -> Floats:
        covariance = self._specification.errors.covariance(self._specification.error_values(params), self._grid)[0]
        return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))

    def matrix(self) -> pd.DataFrame:
        return pd.DataFrame(self._at(self._estimate.values), self._times, self._times)

    def pairs(self) -> pd.DataFrame:
        index = pd.MultiIndex.from_arrays([self._times[side] for side in self._pairs], names=["earlier", "later"])
        frame = _bounded(*propagate(self._estimate, lambda params: self._at(params)[self._pairs]), index, -1.0)
        return frame.assign(distance=self._grid.distance[0][self._pairs])

    def by_distance(self) -> pd.DataFrame:
        """The mean over the pairs that are so many periods apart."""
        distances, group = np.unique(self._grid.distance[0][self._pairs], return_inverse=True)

        def means(params: Floats) -> Floats:
            return np.bincount(group, self._at(params)[self._pairs]) / np.bincount(group)

        return _bounded(*propagate(self._estimate, means), distances, -1.0)


def participation(sample: Sample, estimate: Estimate, bins: int, at: Mapping[str, Any] | None) -> pd.DataFrame:
    equations, main = sample.equations, MainRows(Population.of(sample), estimate.values)
    errors, edges = equations.errors, np.linspace(0, 1, require_count("bins", bins, 2) + 1)
    require_variables(at, equations.main.formula.variables)
    if at:
        require_rowwise(sample)
    table = held_for_all(sample, estimate.values, main, at or {})
    index, controls, rows = main.index(table, at or ()), main.controls(main.table), main.rows(table)
    weights = main.weights / main.weights.sum()
    # Rows differ only by their time and their controls.
    kinds = np.column_stack([rows.wave * errors.by_time, controls(estimate.values)])
    _, first, kind = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
    few = Sequences(
        rows.is_above[first], np.arange(len(first) + 1), rows.period[first], rows.wave[first], rows.is_initial[first]
    )
    mass = np.bincount(kind.ravel(), weights)

    def below(params: Floats) -> tuple[Floats, Floats | None]:
        """By inner edge, point of support and kind of row: the person effect below which the probability is less."""
        values, control = equations.error_values(params), controls(params)
        effect = errors.structure.effect(errors.own(values), few)
        if effect is None:
            raise InputError(
                f"Errors with {errors.structure.description} do not say what part belongs to the person. Fit "
                "errors='factor', 'random' or 'random+ar1'."
            )
        centre = errors.standardised(values, weights @ (index(params) - control) + control[first], few)
        room = ndtri(edges[1:-1, None, None]) * effect.rest - centre
        if effect.points is not None:
            return np.where(room > effect.points[0][:, None] * effect.loading, np.inf, -np.inf), effect.points[1]
        return room / np.maximum(np.abs(effect.loading), 1e-100), None

    fixed = below(estimate.values)[0]

    def shares(params: Floats) -> Floats:
        limits, point_weights = below(params)
        # A point of support stays in its bin, and only its weight is uncertain.
        by_point = ndtr(np.where(np.abs(fixed) > 1e50, fixed, limits)) @ mass
        return np.diff(by_point[:, 0] if point_weights is None else by_point @ point_weights, prepend=0, append=1)

    labels = pd.IntervalIndex.from_breaks(edges.round(12), name="probability")
    return _bounded(*propagate(estimate, shares), labels, 0.0).drop(columns=["z", "pvalue"])


def _bounded(values: Floats, root: Floats, index: Any, least: float) -> pd.DataFrame:
    """Estimates between `least` and 1, with intervals that stay there. What is not estimated has no error."""
    errors = np.linalg.norm(root, axis=1)
    inside = (errors > 1e-10) & (values > least + 1e-12) & (values < 1 - 1e-12)
    return within(inference_frame(np.clip(values, least, 1), np.where(inside, errors, np.nan), index), least)
