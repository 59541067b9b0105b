"""The dynamic probit's log-likelihood in working values."""

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from hsd._kernel import native
from hsd._types import Floats
from hsd.dynamic.errors.components import Independent
from hsd.dynamic.errors.integrators import Integrator, Job, Quadrature, make_integrator
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.errors.structure import Terms
from hsd.dynamic.fitting.decay import Decay
from hsd.dynamic.fitting.distinct import Distinct, singly
from hsd.dynamic.initial.first_stage import FirstStage
from hsd.dynamic.sample.equations import DECAY
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import CellSequences
from hsd.optimise.likelihood import Evaluation, Likelihood
from hsd.optimise.parameters import Layout

_SPARE_CELLS = 1 << 24  # second derivatives by the index may take this much room, or as much as the design


@dataclass(frozen=True)
class _Point:
    working: Floats
    state: object
    evaluation: Evaluation
    terms: Terms | None


class SequenceLikelihood(Likelihood):
    """With `errors` and `layout`, it is that of a simpler model on the same regressors, at the reference decay."""

    def __init__(
        self, sample: Sample, people: Distinct, threads: int, errors: Errors | None = None, layout: Layout | None = None
    ) -> None:
        self.layout, self.weights = layout or sample.layout, sample.units.weights
        self._simpler = errors, layout
        self._decay = Decay(sample, people.source) if errors is None and sample.equations.has_decay else None
        errors = errors or sample.equations.errors
        self._sample, self._people, self._threads = sample, people, threads
        self._k, self._row_weights = len(people.q), people.rows.spread(people.weights)
        job = Job(people.rows, people.weights, threads, people.keys, sample.units.weighting.count(sample.weights))
        self.integrator = make_integrator(errors, job)
        # Second derivatives by the index grow as T^2. On long panels, differences are quicker.
        longest, room = people.rows.longest, max(people.q.main.size, _SPARE_CELLS)
        self._blocks_fit = (
            self._decay is None and longest <= max(32, 2 * self._k) and len(people.rows) * longest <= room
        )
        self._blocks_fit &= not isinstance(people.rows, CellSequences) and not len(errors.cuts)
        self._analytic = self._blocks_fit and isinstance(errors.structure, Independent) and not len(errors.scaled)
        self._analytic &= not errors.has_units
        self._errors = errors
        if isinstance(people.rows, CellSequences) and people.rows.is_stationary and errors.structure.is_serial:
            self.limitation = " Under Exact() with AR(1) errors, a probability below about 1e-9 is 0. Try Exact(k)."
        self._recent: list[_Point] = []

    def fresh(self) -> "SequenceLikelihood":
        return SequenceLikelihood(self._sample, self._people, self._threads, *self._simpler)

    def normalised(self, working: Floats, fixed: Mapping[str, float]) -> Floats:
        structure, result = self.integrator.errors.structure, working.copy()
        if all(scalar.name not in fixed for scalar in structure.scalars):
            own = [self.layout.names.index(scalar.name) for scalar in structure.scalars]
            result[own] = structure.normalised(working[own])
        return result

    def _split(self, working: Floats) -> tuple[Floats, Floats]:
        """The values of the errors, and the index."""
        index = self._people.q.index(working[: self._k], self._threads)
        if self._decay is None:
            return self._errors.values(working, self.layout), index
        change = self._decay.change(working[self.layout.place(DECAY)])[0]
        return self._errors.values(working, self.layout), index + native.combine(
            change, self._decay.picker @ working[: self._k], 1
        )

    @functools.cached_property
    def _to_main(self) -> Floats:
        """The matrix that turns the working coefficients into the main equation's natural ones."""
        return solve_triangular(self.layout.r, np.eye(self._k))[: len(self._sample.equations.main.names)]

    def _integrator_at(self, working: Floats) -> Integrator:
        """The integrator, with the variances that predicted regressors give the cells at these coefficients."""
        if (added := self._people.added_variance) is not None:
            self.integrator.assume(added.variance(self._to_main @ working[: self._k]))
        return self.integrator

    def _through_variance(self, working: Floats, terms: Terms) -> Floats:
        """Each person's derivatives by the working coefficients, as far as they pass through those variances."""
        added = self._people.added_variance
        assert added is not None and terms.d_variance is not None
        coefficients = self._to_main @ working[: self._k]
        return added.scores(coefficients, terms.d_variance, self._people.rows.starts) @ self._to_main

    def _at(self, working: Floats) -> _Point:
        state = self.integrator.state
        for point in self._recent:
            if point.state == state and np.array_equal(point.working, working):
                return point
        self._recent = [point for point in self._recent[-1:] if point.state != state]
        values, index = self._split(working)
        people, integrator, hessian = self._people, self.integrator, None
        if self._analytic:
            assert isinstance(integrator, Quadrature) and isinstance(integrator.errors.structure, Independent)
            arguments = values, index, people.rows, people.weights, integrator.tolerance, self._threads
            terms, blocks, mixed, own = integrator.errors.structure.integrate_twice(*arguments)
            side = people.q.cross(mixed, None, self._threads)
            hessian = np.block([[people.q.gram(blocks, people.rows, self._threads), side], [side.T, own]])
        elif not np.isfinite(index).all() or (found := self._integrator_at(working).terms(values, index)) is None:
            return _Point(working, state, Evaluation(-np.inf, np.full(len(working), np.nan)), None)
        else:
            terms = found
        value = float(np.sum(people.weights * terms.logp))
        self._recent.append(
            _Point(working.copy(), state, Evaluation(value, self._gradient(working, terms), hessian), terms)
        )
        return self._recent[-1]

    def _gradient(self, working: Floats, terms: Terms) -> Floats:
        if self._decay is not None:
            return (self._people.weights[:, None] * self._scores(working, terms)).sum(axis=0)
        coefficients = self._people.q.cross(terms.d_index[None], self._row_weights, self._threads)[:, 0]
        if terms.d_variance is not None:
            coefficients += np.einsum("i,ij->j", self._people.weights, self._through_variance(working, terms))
        return self._errors.gathered(coefficients, np.einsum("i,ij->j", self._people.weights, terms.d_values))

    def _scores(self, working: Floats, terms: Terms) -> Floats:
        def by_person(columns: Floats) -> Floats:
            return native.group_sums(columns, terms.d_index, self._people.rows.starts, self._threads)

        by_index = self._people.q.by_person(terms.d_index, self._people.rows, self._threads)
        if terms.d_variance is not None:
            by_index += self._through_variance(working, terms)
        if self._decay is None:
            return self._errors.gathered(by_index, terms.d_values)
        (change, slope), picker = self._decay.change(working[self.layout.place(DECAY)]), self._decay.picker
        d_decay = by_person(slope) @ (picker @ working[: self._k])
        by_index = np.hstack([by_index + by_person(change) @ picker, d_decay[:, None]])
        return self._errors.gathered(by_index, terms.d_values)

    def _by_unit(self, scores: Floats) -> Floats:
        if self._sample.units.shares is not None:
            return self._sample.units.totals(scores)
        scores, has_rows = scores if self._people.twin is None else scores[self._people.twin], self._sample.has_rows
        if has_rows.all():
            return scores
        result = np.zeros((len(has_rows), scores.shape[1]))
        result[has_rows] = scores
        return result

    def _terms(self, working: Floats) -> Terms:
        terms = self._at(working).terms
        assert terms is not None
        return terms

    def evaluate(self, working: Floats) -> Evaluation:
        return self._at(working).evaluation

    def scores(self, working: Floats) -> Floats:
        return self._by_unit(self._scores(working, self._terms(working)))

    def row_scores(self, working: Floats) -> Floats:
        rows = SequenceLikelihood(self._sample, singly(self._sample), self._threads, *self._simpler)
        rows.prepare(working, final=True)
        return rows._scores(working, rows._terms(working))

    def outer_product(self, working: Floats) -> Floats:
        scores = np.ascontiguousarray(self._scores(working, self._terms(working)).T)
        return native.cross(scores, scores, self._people.weights, self._threads)

    def _moved(self, working: Floats, shift: Floats | float) -> Terms:
        """The terms at a shifted index."""
        values, index = self._split(working)
        terms = self._integrator_at(working).terms(values, index + shift)
        assert terms is not None
        return terms

    def coefficient_hessian(self, working: Floats) -> Floats | None:
        if not self._blocks_fit:
            return None
        rows, blocks = self._people.rows, self.integrator.index_hessians(*self._split(working))
        if blocks is None:
            if rows.longest >= self._k:
                return None
            blocks = self._differenced_blocks(working)
        blocks *= self._row_weights[:, None]
        return self._people.q.gram(blocks, rows, self._threads)

    def _differenced_blocks(self, working: Floats) -> Floats:
        """Moving everybody's t-th index at once gives a column of each person's Hessian by the index."""
        rows, step = self._people.rows, self.difference * self._errors.unit
        base, position, blocks = self._terms(working).d_index, rows.position, np.empty((len(rows), rows.longest))
        for t in range(rows.longest):
            blocks[:, t] = (self._moved(working, step * (position == t)).d_index - base) / step
        return blocks

    def first_stage(self, working: Floats) -> tuple[Floats, Floats] | None:
        sample = self._sample
        if not sample.stages:
            return None
        influence = np.hstack([stage.influence(sample.paths)[sample.is_unit] for stage in sample.stages])
        return influence, np.vstack([self._sensitivity(stage, working) for stage in sample.stages])

    def _sensitivity(self, stage: FirstStage, working: Floats) -> Floats:
        sample = self._sample
        # A person's generated regressor moves her index by its coefficient, and her regressors by `picker`.
        picker = solve_triangular(self.layout.r, np.eye(self._k))[self.layout.names.index(stage.name)]
        step = 1e-3 * self._errors.unit
        high, low = (self._scores(working, self._moved(working, shift)) for shift in (step, -step))
        change = picker @ working[: self._k] * (high - low) / (2 * step)
        change[:, : self._k] += np.outer(self._people.rows.totals(self._terms(working).d_index), picker)
        return (stage.slopes(sample.paths)[:, sample.is_unit] * self.weights) @ self._by_unit(change)

    def prepare(self, working: Floats, *, final: bool) -> None:
        self.integrator.prepare(*self._split(working), final=final)
        self._follow()

    def refine(self, working: Floats) -> bool:
        value = self.evaluate(working).value
        changed = self._integrator_at(working).refine(*self._split(working), value)
        self._follow()
        return changed

    def _follow(self) -> None:
        integrator = self.integrator
        self.noise, self.slack, self.difference = integrator.noise, integrator.slack, integrator.difference
        self.integration_error = integrator.error

    def differencing(self) -> contextlib.AbstractContextManager[None]:
        return self.integrator.differencing()
