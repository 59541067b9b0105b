"""What the errors imply: their correlations, and the spread of probabilities among people who look alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from hsd._checks import require_count
from hsd._errors import InputError
from hsd._machine import require_memory
from hsd._types import Floats
from hsd.dynamic.after.effects.main_rows import MainRows
from hsd.dynamic.after.effects.subject import held_for_all
from hsd.dynamic.after.groundwork.population import Population, require_rowwise
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences
from hsd.inference.delta import Propagated, inference_frame, propagate, with_bounded_intervals
from hsd.inference.estimate import Estimate
from hsd.inference.groups import require_variables

#: An estimate whose standard error is no larger than this is not estimated at all, but fixed by the model.
_LEAST_ERROR = 1e-10
#: An estimate that is this close to an end of its range lies on it.
_ROUNDING = 1e-12
#: The edges of bins are labelled to so many decimals, which hides their rounding errors.
_EDGE_DECIMALS = 12
#: A loading of 0 counts as this much. The threshold that is divided by it is then larger than `_ENDLESS`.
_LEAST_LOADING = 1e-100
_ENDLESS = 1e50
#: About so many floats of memory go to each correlation, and to each bin of a kind of people.
_FLOATS_AN_ENTRY = 8


class Correlations:
    """The correlations between the errors of a person who is seen at every time of the likelihood."""

    def __init__(self, sample: Sample, estimate: Estimate) -> None:
        """Set up the correlations of one person's errors between all times of the `sample`, at the `estimate`."""
        self._equations = sample.equations
        self._estimate = estimate
        self._times = pd.Index(sample.equations.errors.setting.times, name=sample.equations.time)
        what = f"The correlations between {len(self._times):,} times, or rows of a group,"
        advice = "Read them from the summary: a random effect alone gives all pairs the correlation eta."
        require_memory(_FLOATS_AN_ENTRY * len(self._times) ** 2, what, advice)

        person = _person_in_every_wave(sample.sequences)
        self._grid = next(person.grids())
        #: For each pair of times, the position of the earlier and of the later one, and the periods between them.
        self._earlier, self._later = np.triu_indices(len(person), 1)
        (distances,) = self._grid.distance
        self._distances = distances[self._earlier, self._later]

    def matrix(self) -> pd.DataFrame:
        """The estimated correlations of a person's errors, with a row and a column for each time."""
        return pd.DataFrame(self._matrix_at(self._estimate.values), self._times, self._times)

    def pairs(self) -> pd.DataFrame:
        """A row for each pair of times: the errors' correlation, its standard error and interval, and periods apart."""
        times = [self._times[self._earlier], self._times[self._later]]
        labels = pd.MultiIndex.from_arrays(times, names=["earlier", "later"])
        frame = _bounded_frame(propagate(self._estimate, self._pairs_at), labels, least=-1.0)
        return frame.assign(distance=self._distances)

    def by_distance(self) -> pd.DataFrame:
        """A row for each number of periods, with the mean correlation of the pairs of times that are so far apart."""
        distances, group_of_pair = np.unique(self._distances, return_inverse=True)
        pair_counts = np.bincount(group_of_pair)

        def means(params: Floats) -> Floats:
            """The mean correlation at each distance, at these parameter values."""
            return np.bincount(group_of_pair, self._pairs_at(params)) / pair_counts

        return _bounded_frame(propagate(self._estimate, means), distances, least=-1.0)

    def _matrix_at(self, params: Floats) -> Floats:
        """The correlations of a person's errors, time by time, at these values of all the model's parameters."""
        values = self._equations.error_values(params)
        (covariance,) = self._equations.errors.covariance(values, self._grid)
        variances = np.diag(covariance)
        return covariance / np.sqrt(np.outer(variances, variances))

    def _pairs_at(self, params: Floats) -> Floats:
        """The correlation of a person's errors for each pair of times, at these values of all the parameters."""
        return self._matrix_at(params)[self._earlier, self._later]


def _person_in_every_wave(rows: Sequences) -> Sequences:
    """A made-up person with one row at each time that occurs in `rows`, at which to evaluate error covariances.

    Her row follows the initial-condition equation if all `rows` of that time do, and otherwise the main equation.
    """
    waves, first_rows = np.unique(rows.wave, return_index=True)
    main_rows_by_wave = np.bincount(rows.wave, ~rows.is_initial)
    return Sequences(
        is_above=np.ones(len(waves), dtype=bool),
        starts=np.array([0, len(waves)]),
        period=rows.period[first_rows],
        wave=waves,
        is_initial=main_rows_by_wave == 0,
    )


class _Thresholds(NamedTuple):
    """The person effects at which the probability of a one crosses the edges between bins."""

    #: By edge, mass point and kind of row: the standard normal effect below which the probability is below the edge.
    #: A mass point has +inf if it lies below the edge, and else -inf. A normal effect counts as one point.
    effects: Floats
    #: The probabilities of the mass points. None if the effect is normal.
    point_weights: Floats | None


class _Lookalikes:
    """People who all have the mean index of the sample's main rows, with any variables in `at` held at a value.

    They differ only in their person effect, of which the controls are a part. So the sample's rows matter only through
    their controls and, if the errors have parameters by time, their time. Rows that agree in those are of one *kind*.
    """

    def __init__(self, sample: Sample, params: Floats, main: MainRows, at: Mapping[str, Any]) -> None:
        """Set up imaginary people who all have the sample's mean x'b, and differ only in their person effect.

        The mean is over `main`, the rows of the `sample`'s main equation, after each variable in `at` is set to the
        value given there. `params` are the estimates.

        Controls are regressors that stand in for part of the person effect, such as mean(x). They are left out of the
        mean, and keep their distribution in the sample. To save work, rows are grouped into kinds. Rows of one kind
        have the same controls' part of x'b and, if the errors vary by time, the same time.
        """
        self._equations = sample.equations
        table = held_for_all(sample, params, main, at)
        #: Functions of the parameters, which give each main row's index and the part of it that its controls make.
        self._index = main.index(table, at)
        self._controls = main.controls(main.table)
        self._weights = main.weights / main.weights.sum()

        rows = main.rows(table)
        wave = rows.wave if self._equations.errors.by_time else np.zeros_like(rows.wave)
        traits = np.column_stack([wave, self._controls(params)])
        _, examples, kind_of_row = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        #: The position of one main row of each kind, and those rows as people of their own.
        self._examples = examples
        self._example_rows = Sequences(
            is_above=rows.is_above[examples],
            starts=np.arange(len(examples) + 1),
            period=rows.period[examples],
            wave=rows.wave[examples],
            is_initial=rows.is_initial[examples],
        )
        #: The share of the main rows that are of each kind.
        self.kind_shares = np.bincount(kind_of_row.ravel(), self._weights)

    def thresholds(self, params: Floats, edges: Floats) -> _Thresholds:
        """For each probability p in `edges`, the standard normal person effect a at which P(y = 1 | a) = p.

        So Phi(a) is the share of people whose probability is below p, at these `params`. The edges lie strictly between
        0 and 1. The result's `effects` have shape (edges, 1, kinds). A kind is a group of rows that agree in the
        regressors that stand in for the effect, such as mean(x), and in time if the errors vary by time.

        If the effect has mass points, the middle axis is by point. An entry is then +inf if the point's probability of
        a one is below p, and otherwise -inf, so that Phi still gives the share. `point_weights` has the points' masses.
        """
        errors = self._equations.errors
        values = self._equations.error_values(params)
        effect = errors.structure.effect(errors.structure_values(values), self._example_rows)
        if effect is None:
            raise InputError(
                f"Errors with {errors.structure.description} do not say what part belongs to the person. Fit "
                "errors='factor', 'random' or 'random+ar1'."
            )

        controls = self._controls(params)
        mean_index = self._weights @ (self._index(params) - controls)
        index = errors.scaled_index(values, mean_index + controls[self._examples], self._example_rows)

        # With the effect a, the probability is Phi((index + loading a) / rest). That is below an edge p if
        # loading a < Phi^-1(p) rest - index.
        room = ndtri(edges[:, None, None]) * effect.rest - index
        if effect.points is None:
            loading = np.maximum(np.abs(effect.loading), _LEAST_LOADING)
            return _Thresholds(room / loading, point_weights=None)
        is_below = room > effect.points.locations[:, None] * effect.loading
        return _Thresholds(np.where(is_below, np.inf, -np.inf), effect.points.weights)


def participation(sample: Sample, estimate: Estimate, bins: int, at: Mapping[str, Any] | None) -> pd.DataFrame:
    """The share of people whose probability of a one lies in each of `bins` equal bins, with its error and interval.

    The people differ only in their person effect. They have the sample's mean index, after each variable that `at`
    names has been set to the value given there.
    """
    main = MainRows(Population.of(sample), estimate.values)
    bins = require_count("bins", bins, 2)
    require_variables(at, sample.equations.main.formula.variables)
    if at:
        require_rowwise(sample)
    people = _Lookalikes(sample, estimate.values, main, at or {})
    require_memory(_FLOATS_AN_ENTRY * bins * len(people.kind_shares), f"{bins:,} bins", "Pass fewer bins=.")
    edges = np.linspace(0, 1, bins + 1)
    inner_edges = edges[1:-1]

    # A mass point stays in the bin in which it was estimated, and only its weight is uncertain.
    estimated_effects = people.thresholds(estimate.values, inner_edges).effects
    stays_in_bin = np.abs(estimated_effects) > _ENDLESS

    def shares(params: Floats) -> Floats:
        """The share of people in each bin, at these parameter values."""
        thresholds = people.thresholds(params, inner_edges)
        effects = np.where(stays_in_bin, estimated_effects, thresholds.effects)
        below_by_point = ndtr(effects) @ people.kind_shares
        if thresholds.point_weights is None:
            below_edge = below_by_point[:, 0]
        else:
            below_edge = below_by_point @ thresholds.point_weights
        return np.diff(below_edge, prepend=0, append=1)

    labels = pd.IntervalIndex.from_breaks(edges.round(_EDGE_DECIMALS), name="probability")
    frame = _bounded_frame(propagate(estimate, shares), labels, least=0.0)
    return frame.drop(columns=["z", "pvalue"])


def _bounded_frame(propagated: Propagated, labels: Any, least: float) -> pd.DataFrame:
    """A table of estimates that lie between `least` and 1, indexed by `labels`, with intervals within that range.

    `propagated` has the estimates, and a matrix L such that LL' is their covariance. An estimate has no standard error
    if the model fixes it, or if it lies on an end of the range.
    """
    values = propagated.values
    errors = np.linalg.norm(propagated.root, axis=1)
    is_inside = (values > least + _ROUNDING) & (values < 1 - _ROUNDING)
    errors = np.where(is_inside & (errors > _LEAST_ERROR), errors, np.nan)
    frame = inference_frame(np.clip(values, least, 1), errors, labels)
    return with_bounded_intervals(frame, least)
