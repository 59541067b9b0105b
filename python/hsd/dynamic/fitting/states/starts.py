"""Starting values for a dynamic logit: the coefficients of a pooled logit, beside the effects' own starts."""

import functools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.dynamic.errors.states.normal import NoEffects
from hsd.dynamic.fitting.states.likelihood import LogitLikelihood
from hsd.dynamic.sample.sample import Sample
from hsd.inference.pooled import climb_from
from hsd.optimise.coordinates import Coordinates
from hsd.optimise.parameters import Block

#: The pooled fit stops at this g'H^-1 g. By then a state that is ruled out has so small a chance that it shows.
_POOLED_TOLERANCE = 1e-8


class LogitStarts:
    """The starting points of one logit. Each holds all parameters, with coefficients for orthogonalised regressors."""

    def __init__(self, sample: Sample, likelihood: LogitLikelihood, fixed: Mapping[str, float]) -> None:
        """Prepare to find starts for the `likelihood` of a `sample`, with the `fixed` parameters held."""
        self._sample = sample
        self._likelihood = likelihood
        self._structure = likelihood.structure
        self._fixed = fixed

    def points(self) -> list[Floats]:
        """The points from which to search for the maximum, the most plausible first."""
        points: list[Floats] = []
        for values in self._structure.starting_values(self._fixed):
            point = self._completed(values)
            if not any(np.array_equal(point, earlier) for earlier in points):  # held values can make two starts one
                points.append(point)
        return points

    def random_points(self) -> Iterator[Floats]:
        """Random starting points without end, the same ones in every fit, for errors that give `random_values`."""
        rng = np.random.default_rng(1)
        while True:
            yield self._completed(self._structure.random_values(rng))

    def require_no_perfect_prediction(self) -> None:
        """Raise an `InputError` if some regressors rule out a state, which the pooled fit finds out."""
        _ = self._pooled_coefficients

    def _completed(self, values: Floats) -> Floats:
        """A starting point with these `values` of the error parameters, as far as the fixed ones allow."""
        names = [scalar.name for scalar in self._structure.scalars]
        is_held = np.array([name in self._fixed for name in names], dtype=bool)
        values = np.array([self._fixed.get(name, value) for name, value in zip(names, values, strict=True)])
        if is_held.any():
            values = self._structure.beside_held(values, is_held)
        return np.concatenate([self._pooled_coefficients, values])

    @functools.cached_property
    def _pooled_coefficients(self) -> Floats:
        """The estimates of a logit without effects. Regressors that rule out a state are refused."""
        sample = self._sample
        likelihood = self._likelihood.with_structure(NoEffects(self._structure.setting))
        names = likelihood.layout.names
        held = {name: value for name, value in self._fixed.items() if name in names}
        summit = climb_from(np.zeros(len(names)), likelihood, Coordinates(likelihood.layout, held), _POOLED_TOLERANCE)
        if summit.is_flat(sample.sequences.spread(sample.weights)):
            self._require_no_state_ruled_out()
        return summit.working

    def _require_no_state_ruled_out(self) -> None:
        """Raise `Separation` if the regressors of the main equation, or of the initial ones, rule out a state."""
        sample = self._sample
        equations = sample.equations
        is_initial = sample.sequences.is_initial
        places_of_first_state = self._likelihood.places[0]
        main_places, initial_places = np.split(places_of_first_state, [len(sample.q.main)])
        self._check_equation(equations.main.names, main_places, sample.q.main[:, ~is_initial], ~is_initial)
        if equations.initial is not None:
            self._check_equation(equations.initial.names, initial_places, sample.q.initial, is_initial)

    def _check_equation(self, names: Sequence[str], places: Ints, q: Floats, rows: Bools) -> None:
        """Raise `Separation` if an equation's regressors rule out a state in the `rows` that it explains.

        They have these `names`, and `q` has them orthogonalised. One state's coefficients for them are at `places`.
        """
        sample = self._sample
        block = Block("", names, sample.layout.r[np.ix_(places, places)])
        weights = sample.sequences.spread(sample.weights)[rows]
        sample.equations.outcome.require_overlap(block, q, sample.outcome[rows], None, weights, self._fixed)
