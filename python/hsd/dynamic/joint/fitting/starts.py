"""Starting values for two equations, from a quick fit of each alone."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from hsd._types import Floats
from hsd.dynamic.fitting.distinct import Distinct, everybody, find_distinct, rows_as_people
from hsd.dynamic.fitting.likelihood import SequenceLikelihood
from hsd.dynamic.fitting.ridge import search_class_for
from hsd.dynamic.fitting.starts import Starts
from hsd.dynamic.joint.fitting.effects import PairedEffects
from hsd.dynamic.joint.fitting.eligibility import eligibility_error
from hsd.dynamic.joint.fitting.kernel_rows import row_weights_of
from hsd.dynamic.joint.sample.equations import RHO, RHO_A
from hsd.dynamic.joint.sample.remarks import in_equation_of
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.dynamic.sample.sample import Sample
from hsd.inference.separation import Separation
from hsd.optimise.coordinates import Coordinates

#: The fit of one equation with its effect ends after so many iterations.
_QUICK_ITERATIONS = 30
#: A start keeps each sigma_a within these multiples of its equation's sigma. From 0 a search could not move, and
#: beyond the upper end of a discrete outcome's range the integral is costly.
_LEAST_EFFECT = 0.2
_LARGEST_EFFECT = 5.0
#: It keeps the effect's loading in initial rows below this multiple of a typical error, which a ridge may exceed.
_LARGEST_INITIAL_EFFECT = 4.0
#: The largest |rho| of a start from two steps, which can give one beyond 1.
_LARGEST_RHO = 0.95


class _SecondStep(NamedTuple):
    """Heckman's second step: the selected outcome's working coefficients, and what it implies for the whole errors."""

    coefficients: Floats
    sd: float
    correlation: float


class JointStarts:
    """The starting points of two equations. Each holds all parameters, with orthogonalised coefficients."""

    def __init__(self, sample: JointSample, fixed: Mapping[str, float], threads: int) -> None:
        """Prepare to find starts for a `sample`, with the `fixed` parameters held. Nothing is fitted yet."""
        self._sample = sample
        self._equations = sample.equations
        self._fixed = fixed
        self._threads = threads

    def require_no_perfect_prediction(self) -> None:
        """Raise an `InputError` that names the equation, if some regressors predict an outcome perfectly."""
        first_outcome, second_outcome = self._equations.outcomes
        first_starts, second_starts = self._of_margins
        with in_equation_of(first_outcome.name):
            try:
                first_starts.require_no_perfect_prediction()
            except Separation as separation:
                raise eligibility_error(self._sample, separation.columns) or separation from None
        with in_equation_of(second_outcome.name):
            second_starts.require_no_perfect_prediction()

    @functools.cached_property
    def separate(self) -> Floats:
        """The estimates of each equation alone, with correlations of 0 unless they are held."""
        self.require_no_perfect_prediction()
        working = np.zeros(len(self._sample.layout.names))
        for number, places in enumerate(self._equations.places):
            working[places] = self._fit_alone(number)
        return self._beside_held(working)

    @functools.cached_property
    def two_steps(self) -> Floats:
        """Heckman's two steps for a selected linear outcome, on all main rows as if they were independent.

        They are consistent for the correlation of the whole errors, which then starts both rho and any rho_a.
        """
        equations = self._equations
        step = self._second_step()
        working = self.separate.copy()
        working[equations.places[1][: len(step.coefficients)]] = step.coefficients

        # The effect keeps its share of the whole error.
        stretch = step.sd / self._whole_sd(1)
        second_layout = equations.margins[1].layout
        for name in {"sigma", "sigma_a"} & set(second_layout.scalar_names):
            working[equations.places[1][second_layout.place(name)]] *= stretch
        for name in {RHO, RHO_A} & set(equations.layout.scalar_names):
            working[equations.layout.place(name)] = np.clip(step.correlation, -_LARGEST_RHO, _LARGEST_RHO)
        return self._beside_held(working)

    def _second_step(self) -> _SecondStep:
        """Regress the selected outcome in main rows on its regressors and on the mean of the first equation's error."""
        second = self._sample.margins[1]
        is_main = ~second.sequences.is_initial
        outcome = second.outcome[is_main]
        unit = second.equations.outcome.typical_size  # that of the orthogonalised regressors too
        weights = row_weights_of(self._sample)[self._sample.has_second][is_main]
        mean_error, lost_variance = self._selection_terms()

        regressors = np.vstack([second.q.main[:, is_main], unit * mean_error])
        weighted = regressors * weights
        coefficients, *_ = np.linalg.lstsq(weighted @ regressors.T, weighted @ outcome)
        residuals = outcome - coefficients @ regressors
        covariance = unit * coefficients[-1]
        sd = math.sqrt(np.average(residuals**2 + covariance**2 * lost_variance, weights=weights))
        return _SecondStep(coefficients[:-1].astype(np.float64), sd, covariance / sd)

    def _whole_sd(self, number: int) -> float:
        """The standard deviation of the error in one margin's main rows, effect included, when it is fitted alone."""
        effect, other = self._equations.error_parts(number, self.separate)
        return math.hypot(effect[0], other[0])

    def _selection_terms(self) -> tuple[Floats, Floats]:
        """For each selected main row, the mean of the first equation's standardised error, and 1 less its variance.

        Both are given the row's first outcome, at the estimates of that equation alone.
        """
        first = self._sample.margins[0]
        working = self._equations.of_margin(0, self.separate)
        index = first.q.index(working[first.layout.all_coefficients], self._threads)
        sd = self._whole_sd(0)
        is_used = self._sample.has_second & ~first.sequences.is_initial
        if first.equations.errors.has_units:  # a selected row shows its error
            return (first.outcome - index)[is_used] / sd, np.ones(np.count_nonzero(is_used))
        standard = index[is_used] / sd
        mills_ratio = np.exp(-(standard**2) / 2 - log_ndtr(standard)) / math.sqrt(math.tau)
        return mills_ratio, mills_ratio * (mills_ratio + standard)

    # Each equation alone

    @functools.cached_property
    def _people(self) -> list[Distinct]:
        """The people of each margin. Those with identical rows are merged where an integral makes that pay."""
        if self._equations.has_effects:
            return [find_distinct(margin) for margin in self._sample.margins]
        return [_independent_rows(margin) for margin in self._sample.margins]

    @functools.cached_property
    def _of_margins(self) -> list[Starts]:
        """What finds the starting values of each equation alone."""
        return [
            Starts(margin, self._people[number], self._equations.named_in_margin(number, self._fixed), self._threads)
            for number, margin in enumerate(self._sample.margins)
        ]

    def _fit_alone(self, number: int) -> Floats:
        """Rough estimates of all parameters of the first margin (`number` 0) or the second (1)."""
        margin = self._sample.margins[number]
        start = self._of_margins[number].points()[0]
        if not self._equations.has_effects:
            return start
        fixed = self._equations.named_in_margin(number, self._fixed)
        likelihood = SequenceLikelihood(margin, self._people[number], self._threads)
        search = search_class_for(margin, fixed)(likelihood, fixed, _QUICK_ITERATIONS)
        return _with_moderate_effect(margin, search.scout([start])[0].working)

    def _beside_held(self, working: Floats) -> Floats:
        """The point nearest to `working` that has the held values. Effects that are held too large are refused."""
        layout = self._sample.layout
        coordinates = Coordinates(layout, self._fixed)
        moved = coordinates.working(coordinates.of(working))
        if not self._equations.has_effects:
            return moved
        effects = PairedEffects(self._equations)
        places = [layout.place(scalar.name) for scalar in effects.scalars]
        moved[places] = effects.beside_held(moved[places], ~coordinates.is_free[places])
        return moved


def _independent_rows(margin: Sample) -> Distinct:
    """All people of a `margin` without effects or, if their sampling weights change, all its rows."""
    return everybody(margin) if margin.units.shares is None else rows_as_people(margin)


def _with_moderate_effect(margin: Sample, working: Floats) -> Floats:
    """All parameters of one `margin`, `working`, with its effect moved off 0 and off any ridge."""
    layout = margin.layout
    errors = margin.equations.errors
    moved = working.copy()
    sigma_a = working[layout.place("sigma_a")]
    sigma = working[layout.place("sigma")] if errors.has_units else 1.0
    moderate = np.clip(sigma_a, _LEAST_EFFECT * sigma, _LARGEST_EFFECT * errors.typical_size)
    moved[layout.place("sigma_a")] = moderate
    if "theta" in layout.scalar_names:
        largest = _LARGEST_INITIAL_EFFECT * errors.typical_size
        initial_loading = np.clip(sigma_a * working[layout.place("theta")], -largest, largest)
        moved[layout.place("theta")] = initial_loading / moderate
    return moved
