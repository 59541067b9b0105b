"""Starting values for a dynamic model, from a pooled fit and from quick fits with a random effect.

Each such fit is a `Guess`. The error structure asks for the guesses that it wants, and turns them into values of its
own parameters. This module then completes those to working values of the whole model.

A guess has its coefficients on the scale on which each error has variance 1. Where the outcome has units, as in a
Tobit, the coefficients of its main rows and those of its initial rows each end with that unit over sigma.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import solve_triangular

from hsd._errors import InputError
from hsd._types import Floats
from hsd.dynamic.errors.components import Independent
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.errors.structure import Guess, Start
from hsd.dynamic.fitting.cuts import beside_held
from hsd.dynamic.fitting.distinct import Distinct, everybody
from hsd.dynamic.fitting.likelihood import SequenceLikelihood, SimplerModel
from hsd.dynamic.fitting.pooled import PooledModel
from hsd.dynamic.history.terms import REFERENCE_DECAY
from hsd.dynamic.sample.equations import INITIAL, MAIN
from hsd.dynamic.sample.sample import Sample
from hsd.optimise.coordinates import Coordinates
from hsd.optimise.parameters import Layout
from hsd.optimise.search import Search

#: The correlation of the effect with a row's error before the data have spoken: a variance share of 0.42.
_FIRST_LOADING = 0.65
#: From a loading of 0 or 1 the search could not move, so those of a guess are kept within these bounds.
_LOADING_RANGE = (0.3, 0.98)
_INITIAL_LOADING_RANGE = (-0.95, 0.95)
#: Up to this sigma_a, a fit's loading on the initial rows is set aside, and that of the main rows serves for both.
_SLIGHT_EFFECT = 0.1
#: How strongly unseen outcomes are first guessed to repeat the one before. See `PooledModel.pull`.
_PULL = 0.6
#: An estimated decay starts from the reference decay, and also from this one.
_FAST_DECAY = 0.3
#: A quick fit ends after so many iterations, or once g'H^-1 g is below this tolerance.
_QUICK_ITERATIONS = 15
_QUICK_TOLERANCE = 0.1
#: Random coefficients are drawn about a quick fit's, with its standard errors times a number in this range. Under mass
#: points a few large groups can decide a coefficient, which then strays further than under a normal effect.
_SCATTER_RANGE = (1.0, 4.0)
#: In those draws, no direction counts as less curved than this. A change of 1 in working coefficients is a large one.
_LEAST_INFORMATION = 1.0


class StartingPoints(Protocol):
    """Where the searches of one model start. A point holds all parameters, with orthogonalised coefficients."""

    def points(self) -> list[Floats]:
        """The usual starting points, the most plausible first."""

    def random_points(self) -> Iterator[Floats]:
        """Random starting points without end, the same ones in every fit, for errors that sort people into types."""

    def require_no_perfect_prediction(self) -> None:
        """Raise an `InputError` if some regressors predict the outcome perfectly."""


class _QuickFit(NamedTuple):
    """A rough fit of a model's equations with a normal random effect, in place of its own errors."""

    model: SimplerModel
    structure: Independent
    search: Search
    #: The estimates, with coefficients for the orthogonalised regressors.
    working: Floats

    def guess(self, working: Floats | None = None) -> Guess:
        """The estimates, or other parameters `working` of this model, rescaled so that each error has variance 1."""
        return _as_guess(self.working if working is None else working, self.model, self.structure)

    def coefficient_root(self) -> Floats:
        """L with L L' the covariance of the working coefficients, given the other parameters. Held ones do not vary."""
        climber = self.search.begin(self.working)
        coordinates = climber.objective.coordinates
        free = slice(0, coordinates.n_coefficients)
        information = climber.objective.information(climber.point)[free, free]
        eigenvalues, axes = np.linalg.eigh(information)
        return coordinates.basis @ axes / np.sqrt(np.maximum(eigenvalues, _LEAST_INFORMATION))


class Starts:
    """The starting points of one model, and the guesses behind them, each of which is fitted when first asked for."""

    def __init__(
        self, sample: Sample, people: Distinct, fixed: Mapping[str, float], threads: int, pull: float = _PULL
    ) -> None:
        """Prepare to find starting values for the dynamic model of a `sample`. Nothing is fitted yet.

        `people` are the sample's people, with identical ones merged. `fixed` has the values of the parameters that the
        user holds fixed, by name. `threads` is the number of threads for each fit.

        `pull` matters where the likelihood sums over missing outcomes, for which the first fit needs a guess. It is the
        persistence assumed in that guess: a binary outcome is 1 with probability Phi(pull) after a 1, and Phi(-pull)
        after a 0. A negative `pull` makes outcomes alternate.
        """
        self._sample = sample
        self._people = people
        self._threads = threads
        self._pull = pull
        self._layout = sample.layout
        self._errors = sample.equations.errors

        structure_names = [scalar.name for scalar in self._errors.structure.scalars]
        #: The held parameters of the error structure.
        self._fixed_in_structure = {name: fixed[name] for name in structure_names if name in fixed}
        coefficient_names = self._layout.names[self._layout.all_coefficients]
        #: The held coefficients, which include cut points; and the same without the cut points.
        self._fixed = {name: value for name, value in fixed.items() if name in coefficient_names}
        self._fixed_slopes = dict(self._fixed)
        for cut in sample.cut_names:
            self._fixed_slopes.pop(cut, None)

    def points(self) -> list[Floats]:
        """The points from which to search for the maximum, the most plausible first.

        Each holds all parameters, with coefficients for the orthogonalised regressors.
        """
        structure = self._errors.single_index_structure
        starts = structure.starts(self)
        if self._sample.rarely_sees_pairs:
            # Outcomes are seldom seen in adjacent periods. Seen two periods apart, an outcome that alternates looks
            # like one that persists, so one start assumes that the missing outcomes alternate.
            alternating = Starts(self._sample, self._people, self._fixed, self._threads, -_PULL)
            starts += structure.starts(alternating)[:1]
        return self._completed(starts)

    def random_points(self) -> Iterator[Floats]:
        """Random starting points without end, the same ones in every fit, for a structure that gives `random_start`.

        Their coefficients scatter about those of the quick fit with a random effect, in proportion to its uncertainty.
        So a regressor that is constant within large groups gets very different ones, and one that varies hardly does.
        """
        fit = self._random_effect_fit
        root = fit.coefficient_root()
        rng = np.random.default_rng(0)
        while True:
            draw = rng.uniform(*_SCATTER_RANGE) * rng.standard_normal(root.shape[1])
            working = fit.working.copy()
            working[fit.model.layout.all_coefficients] += root @ draw
            start = self._errors.single_index_structure.random_start(fit.guess(working), rng)
            yield from self._completed([start])

    def _completed(self, starts: Sequence[Start]) -> list[Floats]:
        """The error structure's `starts` as vectors of all the model's parameters, which suit those that are held."""
        # If the rate at which experience (a sum of past outcomes) decays is estimated, each start tries two rates.
        decays: list[list[float]] = [[]]
        if self._sample.equations.has_decay:
            decays = [[REFERENCE_DECAY], [_FAST_DECAY]]
        points = []
        for start in starts:
            for decay in decays:
                working = self._working_values(self._errors, start, decay)
                working = self._with_rising_cuts(working)
                points.append(self._with_valid_errors(working))
        return points

    def require_no_perfect_prediction(self) -> None:
        """Raise an `InputError` if some regressors predict the outcome perfectly, which the pooled fit finds out."""
        _ = self.pooled

    # The guesses that an error structure may ask for

    @functools.cached_property
    def pooled(self) -> Guess:
        """Starting values from a pooled fit: one with independent errors and no person effect.

        That fit cannot estimate the correlation of the person effect with a row's error, so the result has
        `_FIRST_LOADING` for it. Regressors that predict the outcome perfectly raise an `InputError`.
        """
        model = PooledModel(self._sample, self._fixed, self._threads, self._pull)
        try:
            coefficients = model.fit(self._people)
        except InputError:
            # Fail again with nobody merged, so that the message counts the rows of the user's data.
            coefficients = model.fit(everybody(self._sample))
        return Guess(coefficients.main, coefficients.initial, _FIRST_LOADING, _FIRST_LOADING)

    @functools.cached_property
    def random(self) -> Guess:
        """Starting values from a quick fit with a normal random effect for each person.

        They are the coefficients, and the effect's correlation with a row's whole error, which is scaled to variance 1.
        """
        return self._random_effect_fit.guess()

    @functools.cached_property
    def without_history(self) -> Guess | None:
        """Rough estimates from a quick fit with a random effect, in which the coefficients of outcome history are zero.

        It is None if the model estimates no such coefficient.
        """
        history_names = self._sample.history_names
        if all(name in self._fixed_slopes for name in history_names):
            return None
        held = dict.fromkeys(history_names, 0.0) | self._fixed_slopes
        return self._fit_random_effect(held).guess()

    @property
    def alternates(self) -> bool:
        """Whether outcomes tend to alternate rather than persist, as under negative serial correlation.

        The sign of it is that the coefficients of past outcomes, such as lag(y), sum to less than 0 in the quick fit
        with a random effect.
        """
        block = self._layout.block(MAIN)
        working = self.random.main[: len(block.names)]
        natural = dict(zip(block.names, solve_triangular(block.r, working), strict=True))
        return bool(sum(natural[name] for name in self._sample.history_names) < 0)

    @functools.cached_property
    def _random_effect_fit(self) -> _QuickFit:
        """The quick fit with a normal random effect, in which only the user's fixed coefficients are held."""
        return self._fit_random_effect(self._fixed_slopes)

    def _fit_random_effect(self, held: Mapping[str, float]) -> _QuickFit:
        """Rough estimates from a quick fit of the equations, with a random effect in place of the model's errors.

        `held` has the values of the coefficients to keep fixed.
        """
        setting = self._errors.setting
        structure = Independent(setting, random=True)
        errors = Errors(structure, setting, None, self._errors.outcome)
        blocks = [self._layout.block(MAIN)]
        if self._sample.equations.initial is not None:
            blocks.append(self._layout.block(INITIAL))
        model = SimplerModel(errors, Layout(blocks, errors.scalars))

        likelihood = SequenceLikelihood(self._sample, self._people, self._threads, model)
        # A regressor called sigma_a has another name beside that parameter.
        renamed = {model.layout.names[self._layout.place(name)]: value for name, value in held.items()}
        search = Search(likelihood, renamed, maxiter=_QUICK_ITERATIONS)
        start = self._working_values(errors, structure.starts(self)[0])
        _, working = search.explore(start, _QUICK_TOLERANCE)
        return _QuickFit(model, structure, search, working)

    # From a structure's start to working values

    def _working_values(self, errors: Errors, start: Start, decay: Sequence[float] = ()) -> Floats:
        """Turn a `start` into the full vector of parameters that the likelihood of a model with these `errors` takes.

        `start` is a pair: the coefficients of the orthogonalised regressors, and the parameters of the errors'
        covariance, such as rho. `decay` holds the rate at which experience (a sum of past outcomes) decays if that is
        estimated, and is otherwise empty.

        The result has, in order: the coefficients; `decay`; the covariance's parameters; a 1 for each period that has a
        free standard deviation; and a Tobit's sigmas. A Tobit's `start` is in units of sigma, and is converted to those
        of the outcome.
        """
        coefficients, given_values = start
        structure_values = np.array(given_values)
        sigmas = np.zeros(0)
        if errors.has_units:
            n_main = len(self._layout.block(MAIN).names)
            main, initial = np.split(coefficients, [n_main + 1])
            # A Tobit. Each equation has its coefficients in units of sigma, and then the outcome's standard deviation
            # (`typical_size`) over sigma.
            equations = [main, initial] if len(initial) else [main]
            in_units = [equation[:-1] / equation[-1] for equation in equations]
            coefficients = np.concatenate(in_units)
            precisions = np.array([equation[-1] for equation in equations])
            sigmas = errors.typical_size / np.abs(precisions)
            structure_values = structure_values * errors.unit_factors(sigmas)
        deviations = np.ones(len(errors.scaled))
        return np.concatenate([coefficients, decay, structure_values, deviations, sigmas])

    def _with_valid_errors(self, working: Floats) -> Floats:
        """A starting point whose error parameters make a distribution, although the user holds some of them fixed.

        Equal correlations of 0.75, say, are not positive definite once one of them is 0. A point that is valid anyway
        is left alone. `working` and the result hold all parameters, with coefficients for the orthogonalised
        regressors.
        """
        if not self._fixed_in_structure:
            return working
        errors = self._errors
        with_held = working.copy()
        for name, value in self._fixed_in_structure.items():
            with_held[self._layout.place(name)] = value
        error_values = errors.values(with_held, self._layout)
        values = errors.structure_values(error_values)
        if errors.structure.admits(values):
            return working

        names = [scalar.name for scalar in errors.structure.scalars]
        is_held = np.array([name in self._fixed_in_structure for name in names])
        moved = errors.structure.beside_held(values, is_held)
        if errors.has_units:
            moved = moved * errors.unit_factors(errors.of_outcome(error_values))
        with_held[[self._layout.place(name) for name in names]] = moved
        return with_held

    def _with_rising_cuts(self, working: Floats) -> Floats:
        """A starting point for an ordered outcome whose cut points still rise, although the user holds some fixed.

        The fixed cut points are put at their values, and the others of their equation are shifted along with them.
        `working` and the result hold all parameters, with coefficients for the orthogonalised regressors.
        """
        holds_cuts = len(self._fixed) > len(self._fixed_slopes)
        if not holds_cuts:
            return working
        layout = self._layout
        coordinates = Coordinates(layout, self._fixed_slopes)
        # The nearest point at which the fixed coefficients, other than cut points, have their values.
        with_held_slopes = coordinates.working(coordinates.of(working))
        natural = layout.natural(with_held_slopes)
        start = dict(zip(layout.names, natural.tolist(), strict=True))
        moved = beside_held(self._sample.cut_names, start, self._fixed)
        moved_natural = np.array([moved[name] for name in layout.names])
        return layout.working(moved_natural)


def _as_guess(working: Floats, model: SimplerModel, structure: Independent) -> Guess:
    """Rescale the estimates of a random-effects `model`, so that each row's whole error has variance 1.

    `working` holds its parameters, with coefficients for the orthogonalised regressors. `structure` describes its
    errors, s a + u, where the person effect a and the noise u are standard normal. Their standard deviation is
    sqrt(1 + s^2). The coefficients are divided by that. So is s, which gives the "loading": the correlation of a with
    the error. Loadings are clipped to a range from which a search can move.

    The result has coefficients and a loading for the main equation, and also for the initial rows, from which a
    person's history starts.
    """
    errors = model.errors
    error_values = errors.values(working, model.layout)
    main = working[model.layout.coefficients_of(MAIN)]
    initial = working[model.layout.coefficients_of(INITIAL)]
    if errors.has_units:
        # A Tobit. Its coefficients are put in units of sigma. One more entry, the outcome's standard deviation
        # (`typical_size`) over sigma, lets sigma be recovered.
        sigmas = errors.of_outcome(error_values)
        main = np.append(main, 1) * errors.typical_size / sigmas[0]
        if len(sigmas) > 1:
            initial = np.append(initial, 1) * errors.typical_size / sigmas[1]

    effect_sds = structure.loadings(errors.structure_values(error_values))
    main_effect = effect_sds[0]
    initial_effect = effect_sds[-1]
    main_sd = math.hypot(1, main_effect)
    initial_sd = math.hypot(1, initial_effect)

    loading = np.clip(main_effect / main_sd, *_LOADING_RANGE)
    initial_loading = loading
    if main_effect > _SLIGHT_EFFECT:
        initial_loading = np.clip(initial_effect / initial_sd, *_INITIAL_LOADING_RANGE)
    return Guess(main / main_sd, initial / initial_sd, loading, initial_loading)
