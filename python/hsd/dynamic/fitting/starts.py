"""Starting values, from a pooled probit and from quick fits with a random effect."""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from hsd._errors import InputError
from hsd._kernel import native
from hsd._types import Floats
from hsd.dynamic.errors.components import Independent
from hsd.dynamic.errors.structure import Guess
from hsd.dynamic.errors.whole import Errors
from hsd.dynamic.fitting.distinct import Distinct
from hsd.dynamic.fitting.likelihood import SequenceLikelihood
from hsd.dynamic.history.terms import REFERENCE_DECAY
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Lattice
from hsd.optimise.parameters import Block, Layout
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
        self._main = len(sample.equations.main.names)

    def points(self) -> list[Floats]:
        """In working values."""
        equations = self._sample.equations
        errors, decays = equations.errors, [[REFERENCE_DECAY], [0.3]] if equations.has_decay else [[]]
        found = errors.structure.starts(self)
        if self._sample.rarely_sees_pairs:  # over two periods, an outcome that alternates looks like one that stays
            found += errors.structure.starts(Starts(self._sample, self._people, self._fixed, self._threads, -_PULL))[:1]
        return [
            np.concatenate([coefficients, decay, values, np.ones(len(errors.scaled))])
            for coefficients, values in found
            for decay in decays
        ]

    @functools.cached_property
    def pooled(self) -> Guess:
        """Perfect prediction is refused here."""
        try:
            working = self._probit(self._people)
        except InputError:  # again on all rows, for the count in the message
            working = self._probit(Distinct(self._sample.rows, self._sample.q, self._sample.weights))
        return Guess(working[: self._main], working[self._main :], _LOADING, _LOADING)

    def _probit(self, people: Distinct) -> Floats:
        paths, weights = self._sample.paths, people.rows.spread(people.weights)
        values, q = self._sample.outcome[slice(None) if people.source is None else people.source], people.q
        if isinstance(rows := people.rows, Lattice):
            seen = ~np.isnan(values)
            values, q, weights = values[seen], np.compress(seen, q, axis=1), (weights * self._shares(rows))[seen]
        return paths.kind.pooled(self._block, q, values, weights, self._threads, self._fixed).working

    def _shares(self, rows: Lattice) -> Floats:
        after_one, step = rows.position % 2 == 1, rows.successor  # as the cells of a first period are
        for outcome in (0, 1):
            after_one[(np.arange(len(rows)) + step[:, outcome])[step[:, outcome] > 0]] = outcome
        arguments = self._pull * (2.0 * after_one - 1), rows.is_above, rows.starts, None, np.zeros(1), step
        return native.lattice_integral(*arguments, rows.is_stationary, 1e-6, self._threads)[-1]

    @functools.cached_property
    def random(self) -> Guess:
        return self._fit(self._fixed)

    @property
    def alternates(self) -> bool:
        natural = solve_triangular(self._block.r[: self._main, : self._main], self.random.main)
        return bool(sum(natural[self._block.names.index(name)] for name in self._sample.history_names) < 0)

    @functools.cached_property
    def without_history(self) -> Guess | None:
        held = dict.fromkeys(self._sample.history_names, 0.0) | self._fixed
        return self._fit(held) if len(held) > len(self._fixed) else None

    def _fit(self, fixed: Mapping[str, float]) -> Guess:
        setting = self._sample.equations.errors.setting
        structure = Independent(setting, random=True)
        layout, errors = Layout([self._block], structure.scalars), Errors(structure, setting)
        likelihood = SequenceLikelihood(self._sample, self._people, self._threads, errors, layout)
        _, working = Search(likelihood, fixed, maxiter=15).explore(np.concatenate(structure.starts(self)[0]), 0.1)
        k = layout.n_coefficients
        main, initial = structure.loadings(working[k:])[[0, -1]]
        main_sd, initial_sd = math.hypot(1, main), math.hypot(1, initial)
        guess = Guess(working[: self._main] / main_sd, working[self._main : k] / initial_sd, main / main_sd, 0.0)
        # From a loading of 0 or 1 the search could not move.
        loading, initial_loading = np.clip(guess.loading, 0.3, 0.98), np.clip(initial / initial_sd, -0.95, 0.95)
        return replace(guess, loading=loading, initial_loading=initial_loading if main > 0.1 else loading)
