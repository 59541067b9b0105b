"""Maximum likelihood on a dynamic model's sample."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from hsd._errors import FitWarning, InputError, MethodWarning
from hsd._messages import Caution, silenced, warn
from hsd._types import Floats
from hsd.design.panel import ROW
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.fitting.cuts import beside_held
from hsd.dynamic.fitting.distinct import Distinct, find_distinct
from hsd.dynamic.fitting.likelihood import SequenceLikelihood
from hsd.dynamic.fitting.nesting import nesting
from hsd.dynamic.fitting.ridge import PAIR, LoadingSearch, Unfolded, on_ridge
from hsd.dynamic.fitting.roots import ADVICE, scout_roots
from hsd.dynamic.fitting.starts import Starts
from hsd.dynamic.outcomes.binary import Binary
from hsd.dynamic.outcomes.censored import Censored
from hsd.dynamic.outcomes.ordered import Ordered
from hsd.dynamic.outcomes.outcome import Outcome
from hsd.dynamic.sample.carrying import carrying_warnings
from hsd.dynamic.sample.equations import MAIN
from hsd.dynamic.sample.omissions import omitted_from_initial
from hsd.dynamic.sample.read import read_sample
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator, Fit, MaximumLikelihood
from hsd.inference.nesting import Nesting
from hsd.inference.null import levels_llf, normal_llf
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.search import Optimum, Search
from hsd.optimise.survey import Survey, survey


class DynamicEstimator(MaximumLikelihood):
    _kind: type[Outcome] = Binary

    def __init__(
        self, formula: str, data: Any, entity: Any, time: Any, freq_weights: Any, sampling_weights: Any, **options: Any
    ) -> None:
        """The `options` are those of `specify`."""
        self.data, weighting = Table.of(data), Weighting(freq_weights, sampling_weights)
        self.sample = sample = read_sample(formula, self.data, entity, time, weighting, outcome=self._kind, **options)
        self.arguments = {
            "formula": formula,
            "entity": sample.equations.entity,
            "time": None if time is None and sample.equations.time == ROW else sample.equations.time,
        }
        self.arguments |= options | vars(weighting)
        self._chose_gaps = options.get("gaps") is None and not sample.equations.method.integrates
        self.arguments["gaps"] = sample.gaps  # so that refits and saved files keep to the choice that was made
        self.layout, self.units, self.dropped, self.nobs = sample.layout, sample.units, sample.dropped, sample.nobs
        self.outcome, self.names = sample.paths.kind.name, sample.layout.names
        self.designs, self.choices = {MAIN: sample.equations.main}, sample.choices
        self.implied = tuple(sample.equations.errors.structure.implied())

    @functools.cached_property
    def _people(self) -> Distinct:
        return find_distinct(self.sample)

    def with_gaps(self, gaps: str) -> Self:
        """The same model under this value of `gaps`. It gives no warnings on the data, since this one has."""
        with silenced():
            return self.rebuilt(self.data, gaps=gaps)

    def on_terms_of(self, estimate: Estimate, other: Estimator) -> Fit | None:
        """The default of `gaps` goes by the errors, so two models may differ in it although the user chose nothing."""
        if not isinstance(other, DynamicEstimator) or not self._chose_gaps:
            return None
        own_gaps = self.sample.gaps
        other_gaps = other.sample.gaps
        if own_gaps == other_gaps or not (self.sample.paths.terms and other.sample.paths.terms):
            return None
        if not (self.sample.has_gaps or other.sample.has_gaps):
            return None
        try:
            estimator = self.with_gaps(other_gaps)
        except InputError:
            return None
        warn(
            MethodWarning,
            f"The two fits treat gaps differently, so for this test the one with gaps={own_gaps!r} and "
            f"errors={self.arguments['errors']!r} was fitted again with gaps={other_gaps!r}. Give gaps= to both.",
        )
        fixed = {name: value for name, value in estimate.options["fixed"].items() if name in estimator.names}
        return Fit(estimator, estimator.refit({**estimate.options, "fixed": fixed, "start": None}))

    def likelihood(self, threads: int) -> SequenceLikelihood:
        return SequenceLikelihood(self.sample, self._people, threads)

    def null_llf(self) -> float:
        sample, seen = self.sample, self.sample.seen
        paths, table = sample.paths, sample.paths.table.take(seen)
        values, weights, limits = paths.outcome[seen], self.units.weighting.values(table), paths.kind.limits(table)
        equation = paths.equation[seen]
        return sum(
            levels_llf(values[own], weights[own])
            if limits is None
            else normal_llf(values[own], weights[own], *limits[own].T)
            for own in (equation == k for k in np.unique(equation))
        )

    def starts(self, search: Search, threads: int) -> list[Floats]:
        self._require_scale(search.fixed)
        return Starts(self.sample, self._people, search.fixed, threads).points()

    def survey(self, search: Search, hints: Sequence[Floats], reach: float, threads: int) -> Survey:
        if not self.sample.rarely_sees_pairs:
            return super().survey(search, hints, reach, threads)
        return survey(search, scout_roots(self.sample, search, hints, self.starts(search, threads)), reach)

    def point(self, search: Search, start: Mapping[str, float], threads: int) -> Floats:
        self._require_scale(search.fixed)
        Starts(self.sample, self._people, search.fixed, threads).pooled  # noqa: B018 (refuses perfect prediction)
        return super().point(search, beside_held(self.sample.cut_names, start, search.fixed), threads)

    def searcher(self, fixed: Mapping[str, float]) -> type[Search]:
        free = {scalar.name for scalar in self.layout.scalars} - set(fixed)
        return LoadingSearch if free.issuperset(PAIR) and not self.sample.equations.errors.has_units else Search

    def _require_scale(self, fixed: Mapping[str, float]) -> None:
        sample = self.sample
        errors, rows = sample.equations.errors, sample.rows
        deviations = errors.scalars[len(errors.structure.scalars) :]
        if len(sample.paths.kind.levels) != 2 or all(scalar.name in fixed for scalar in deviations):
            return
        later = np.flatnonzero(~rows.is_initial)
        _, first, wave = np.unique(rows.wave[later], return_index=True, return_inverse=True)
        if all(np.array_equal(column[later], column[later[first[wave]]]) for column in sample.q.main):
            raise InputError(
                "variances='free' is not identified: no regressor varies between people at one time, so a change in "
                "the variance cannot be told from a change in the mean. Add such a regressor, or use variances='equal'."
            )

    def review(self, estimate: Estimate, optimum: Optimum, threads: int) -> Estimate:
        likelihood = optimum.objective.likelihood
        if isinstance(likelihood, Unfolded):
            estimate, likelihood = likelihood.folded_estimate(estimate), likelihood.inner
        assert isinstance(likelihood, SequenceLikelihood)
        estimate = on_ridge(estimate)
        notes, warnings = list(estimate.notes), list(estimate.warnings)
        if estimate.converged and estimate.integration_error > likelihood.integrator.limit:
            warnings.append(
                Caution(
                    FitWarning,
                    f"The log-likelihood is known only to about {estimate.integration_error:.1g}, as the covariance "
                    "is hard to integrate. Treat likelihood-ratio tests with care, or use errors that have an exact "
                    "method.",
                )
            )
        equations = self.sample.equations
        if not estimate.converged and (cause := equations.errors.diagnosis(equations.error_values(estimate.values))):
            warnings[0] = warnings[0].followed_by(cause)
        if not estimate.converged and self.sample.history_names and self.sample.rarely_sees_pairs:
            warnings[0] = warnings[0].followed_by(ADVICE)
        if equations.integrates and estimate.converged:
            warnings += carrying_warnings(self.sample, equations.coefficients(estimate.values)[0])
        if estimate.converged:
            warnings += omitted_from_initial(self.sample, estimate.values, np.linalg.norm(estimate.root, axis=1))
        notes += [f"Standard errors allow for the estimation of {s.name}." for s in equations.method.stages]
        notes, warnings = [*self.sample.notes, *notes], [*warnings, *self.sample.warnings]
        return replace(estimate, notes=tuple(notes), warnings=tuple(warnings), telling=tuple(self.sample.history_names))

    def at(self, params: Any) -> tuple[Likelihood, Floats]:
        equations = self.sample.equations
        if cause := equations.errors.excess(equations.error_values(self.layout.read_all(params))):
            raise InputError(cause)
        return super().at(params)

    def nesting(self, small: Estimate, full: Estimator, large: Estimate) -> Nesting:
        if not isinstance(full, type(self)) or not isinstance(self, type(full)):
            return super().nesting(small, full, large)
        found = nesting(self.sample, small, full.sample, large)
        limits = [
            f"{key}={self.arguments[key]!r}"
            for key in ("left", "right")
            if self.arguments.get(key) != full.arguments.get(key)
        ]
        return replace(found, beyond=[*found.beyond, *limits])


class OrderedEstimator(DynamicEstimator):
    _kind = Ordered


class DynamicTobitEstimator(DynamicEstimator):
    _kind = Censored
