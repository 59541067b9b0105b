"""Starting values, from a pooled probit and from quick fits with a random effect."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from hsd._errors import InputError
from hsd._types import Floats
from hsd.dynamic.errors.components import Independent
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.errors.structure import Guess, Start
from hsd.dynamic.fitting.cuts import beside_held
from hsd.dynamic.fitting.distinct import Distinct
from hsd.dynamic.fitting.likelihood import SequenceLikelihood
from hsd.dynamic.history.terms import REFERENCE_DECAY
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import CellSequences
from hsd.optimise.parameters import Block, Coordinates, Layout
from hsd.optimise.search import Search

_LOADING = 0.65  # a variance share of 0.42, before the data have spoken
_PULL = 0.6


class Starts:
    """Unseen outcomes are first guessed from a chain whose index is `pull` after a one, and minus that after a zero."""

    def __init__(
        self, sample: Sample, people: Distinct, fixed: Mapping[str, float], threads: int, pull: float = _PULL
    ) -> None:
        layout, self._pull = sample.layout, pull
        self._sample, self._people, self._threads = sample, people, threads
        self._block = Block("", layout.names[: layout.n_coefficients], layout.r)
        self._fixed = {name: value for name, value in fixed.items() if name in self._block.names}
        self._errors, self._main = sample.equations.errors, len(sample.equations.main.names)

    def points(self) -> list[Floats]:
        """In working values."""
        equations = self._sample.equations
        errors, decays = equations.errors, [[REFERENCE_DECAY], [0.3]] if equations.has_decay else [[]]
        found = errors.structure.starts(self)
        if self._sample.rarely_sees_pairs:  # over two periods, an outcome that alternates looks like one that stays
            found += errors.structure.starts(Starts(self._sample, self._people, self._fixed, self._threads, -_PULL))[:1]
        return [self._ordered(self._working(errors, start, decay)) for start in found for decay in decays]

    def _working(self, errors: Errors, start: Start, decay: Sequence[float] = ()) -> Floats:
        """Where the outcome has units, each equation of a guess ends with its unit over sigma."""
        coefficients, values, sigmas = start[0], np.array(start[1]), np.zeros(0)
        if errors.has_units:
            parts = [part for part in np.split(coefficients, [self._main + 1]) if len(part)]
            coefficients = np.concatenate([part[:-1] / part[-1] for part in parts])
            sigmas = np.array([errors.unit / abs(part[-1]) for part in parts])
            values = values * errors.factors(sigmas)
        return np.concatenate([coefficients, decay, values, np.ones(len(errors.scaled)), sigmas])

    def _ordered(self, working: Floats) -> Floats:
        """With the free cut points moved as far as the fixed ones, so that they stay in order."""
        layout = self._sample.layout
        if len(self._slopes) == len(self._fixed):
            return working
        slopes = Coordinates(layout, self._slopes)
        start = dict(zip(layout.names, layout.natural(slopes.working(slopes.of(working))).tolist(), strict=True))
        return layout.working(np.array(list(beside_held(self._sample.cut_names, start, self._fixed).values())))

    @property
    def _slopes(self) -> dict[str, float]:
        return {name: value for name, value in self._fixed.items() if name not in self._sample.cut_names}

    @functools.cached_property
    def pooled(self) -> Guess:
        """Perfect prediction is refused here."""
        try:
            working = self._independent(self._people)
        except InputError:  # again on all rows, for the count in the message
            working = self._independent(Distinct(self._sample.rows, self._sample.q, self._sample.weights))
        main, initial = np.split(working, [self._main + self._errors.has_units])
        return Guess(main, initial, _LOADING, _LOADING)

    def _independent(self, people: Distinct) -> Floats:
        equations, rows, q = self._sample.equations, people.rows, people.q
        values = self._sample.outcome[slice(None) if people.source is None else people.source]
        weights, kind = rows.spread(people.weights), equations.outcome
        weights = weights * self._shares(rows) if isinstance(rows, CellSequences) else weights

        sizes = [len(design.names) for design in equations.initial.designs] if equations.initial else []
        seen, is_binary = ~np.isnan(values), kind.is_sign
        # A probit may keep other equations' rows, where its columns are 0. That saves a copy of them.
        ends = np.cumsum([0, self._main, *([sum(sizes)] if sizes and is_binary else sizes)])

        def fit(k: int) -> Floats:
            own = slice(*ends[k : k + 2])
            chosen = seen & ((rows.is_initial | (k == 0)) if is_binary else rows.equation == k)
            block = Block("", self._block.names[own], self._block.r[own, own])
            columns = q.initial[own.start - self._main : own.stop - self._main] if k else q.main
            used = chosen[q.places] if k else chosen
            columns = columns if used.all() else np.compress(used, columns, axis=1)
            limits = None if rows.limits is None else rows.limits[chosen]
            return kind.pooled(
                block, columns, values[chosen], limits, weights[chosen], threads=self._threads, fixed=self._fixed
            ).working

        main, *initial = map(fit, range(len(ends) - 1))
        if self._errors.has_units and initial:  # the initial equations share one sigma
            initial = [*(own[:-1] * initial[0][-1] / own[-1] for own in initial), initial[0][-1:]]
        return np.concatenate([main, *initial])

    def _shares(self, rows: CellSequences) -> Floats:
        levels, step = rows.successor.shape[1], rows.successor
        last = rows.position % levels  # as in the cells of a first period
        for outcome in range(levels):
            last[(np.arange(len(rows)) + step[:, outcome])[step[:, outcome] > 0]] = outcome
        rows = replace(rows, cuts=ndtri(np.arange(1, levels) / levels)[None]) if levels > 2 else rows
        index = self._pull * (2 * last / (levels - 1) - 1)
        independent = Independent(self._errors.setting, random=False)
        share = independent.integrate(np.zeros(0), index, rows, 1e-6, self._threads).share
        assert share is not None
        return share

    @functools.cached_property
    def random(self) -> Guess:
        return self._fit(self._slopes)

    @property
    def alternates(self) -> bool:
        natural = solve_triangular(self._block.r[: self._main, : self._main], self.random.main[: self._main])
        return bool(sum(natural[self._block.names.index(name)] for name in self._sample.history_names) < 0)

    @functools.cached_property
    def without_history(self) -> Guess | None:
        held = dict.fromkeys(self._sample.history_names, 0.0) | self._slopes
        return self._fit(held) if len(held) > len(self._slopes) else None

    def _fit(self, fixed: Mapping[str, float]) -> Guess:
        setting = self._sample.equations.errors.setting
        structure = Independent(setting, random=True)
        errors = Errors(structure, setting, None, self._errors.outcome)
        layout = Layout([self._block], errors.scalars)
        likelihood = SequenceLikelihood(self._sample, self._people, self._threads, errors, layout)
        _, working = Search(likelihood, fixed, maxiter=15).explore(
            self._working(errors, structure.starts(self)[0]), 0.1
        )
        values, parts = errors.values(working, layout), np.split(working[: layout.n_coefficients], [self._main])
        for k, sigma in enumerate(errors.of_outcome(values) if errors.has_units else ()):
            parts[k] = np.append(parts[k], 1) * errors.unit / sigma
        main, initial = structure.loadings(errors.own(values))[[0, -1]]
        main_sd, initial_sd = math.hypot(1, main), math.hypot(1, initial)
        guess = Guess(parts[0] / main_sd, parts[1] / initial_sd, main / main_sd, 0.0)
        # From a loading of 0 or 1 the search could not move.
        loading, initial_loading = np.clip(guess.loading, 0.3, 0.98), np.clip(initial / initial_sd, -0.95, 0.95)
        return replace(guess, loading=loading, initial_loading=initial_loading if main > 0.1 else loading)
