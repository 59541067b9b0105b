"""Maximum likelihood on a dynamic model's sample.

The shared `MaximumLikelihood` runs the fit. The estimator here reads the sample, supplies the likelihood and the
starting points, and adds the notes and warnings that are particular to dynamic models.
"""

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
from hsd.dynamic.fitting.identified import require_identified
from hsd.dynamic.fitting.large_groups import UNCONFIRMED, needs_wider_search, search_widely
from hsd.dynamic.fitting.likelihood import SequenceLikelihood
from hsd.dynamic.fitting.nesting import nesting
from hsd.dynamic.fitting.null import null_llf_of
from hsd.dynamic.fitting.ridge import Unfolded, marked_if_on_ridge, search_class_for
from hsd.dynamic.fitting.roots import ADVICE, scout_roots
from hsd.dynamic.fitting.starts import StartingPoints, Starts
from hsd.dynamic.outcomes.censored import Censored
from hsd.dynamic.outcomes.ordered import Ordered
from hsd.dynamic.sample.carrying import carrying_warnings
from hsd.dynamic.sample.dropped_columns import read_params
from hsd.dynamic.sample.equations import INITIAL, MAIN
from hsd.dynamic.sample.omissions import omitted_from_initial
from hsd.dynamic.sample.read import read_sample
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sample.specification import PROBIT, Family
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator, Fit, MaximumLikelihood
from hsd.inference.nesting import Nesting
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.search import Optimum, Search
from hsd.optimise.survey import Survey, survey


class DynamicEstimator(MaximumLikelihood):
    """The maximum-likelihood estimator of a dynamic probit on its data. Subclasses fit other kinds of outcome."""

    _family = PROBIT

    def __init__(
        self,
        formula: str,
        data: Any,
        entity: Any,
        time: Any,
        freq_weights: Any,
        sampling_weights: Any,
        **options: Any,
    ) -> None:
        """Read the estimation sample from the data. `DynamicProbit` documents the arguments.

        `options` are the model's other keyword arguments, such as `errors`, `initial` and `gaps`.
        """
        self.data = Table.of(data)
        weighting = Weighting(freq_weights, sampling_weights)
        sample = read_sample(formula, self.data, entity, time, weighting, family=self._family, **options)
        equations = sample.equations
        self.sample = sample

        needs_no_time = time is None and equations.time == ROW
        self.arguments = {
            "formula": formula,
            "entity": equations.entity,
            "time": None if needs_no_time else equations.time,
            **options,
            "freq_weights": freq_weights,
            "sampling_weights": sampling_weights,
        }
        # Refits and saved files must keep to the treatment of gaps that this sample got, even if hsd chose it.
        self.arguments["gaps"] = sample.gaps
        self._has_default_gaps = options.get("gaps") is None and not equations.method.sums_presample

        self.layout = sample.layout
        self.names = sample.layout.names
        self.units = sample.units
        self.dropped = sample.dropped
        self.nobs = sample.nobs
        self.outcome = sample.paths.kind.name
        self.designs = {prefix + MAIN: equations.main for prefix in equations.outcome.prefixes}
        self.choices = sample.choices
        self.implied = tuple(equations.errors.structure.implied())

    @functools.cached_property
    def _people(self) -> Distinct:
        """The people over whom the likelihood sums, with those whose rows are identical merged."""
        return find_distinct(self.sample)

    # The fit

    def likelihood(self, threads: int) -> SequenceLikelihood:
        """A new log-likelihood of the sample, which computes on so many threads and shares no state with others."""
        return SequenceLikelihood(self.sample, self._people, threads)

    def at(self, params: Any) -> tuple[Likelihood, Floats]:
        """A pair: the likelihood, set up to be accurate near a user's `params`, and the array at which to evaluate it.

        The array has the same parameters, but with coefficients for the orthogonalised regressors. `params` may
        include columns that were dropped as collinear. A parameter such as sigma_a is refused if it is so large that
        the likelihood cannot be computed.
        """
        equations = self.sample.equations
        values = read_params(self.sample, params)
        complaint = equations.errors.beyond_limit(equations.error_values(values))
        if complaint:
            raise InputError(complaint)
        return super().at(values)

    def searcher(self, fixed: Mapping[str, float]) -> type[Search]:
        """The class of optimiser that maximises the likelihood while the parameters in `fixed` are held."""
        return search_class_for(self.sample, fixed)

    def starts(self, search: Search, threads: int) -> list[Floats]:
        """Starting points from quick fits of simpler models, the most plausible first.

        Each holds all parameters, with coefficients for the orthogonalised regressors. `search` says which are fixed.
        """
        return self._quick_fits(search, threads).points()

    def _quick_fits(self, search: Search, threads: int) -> StartingPoints:
        """The simpler fits that give `search` its starting points. A model that the data cannot identify is refused."""
        require_identified(self.sample, search.fixed)
        return Starts(self.sample, self._people, search.fixed, threads)

    def starting_point(self, search: Search, start: Mapping[str, float], threads: int) -> Floats:
        """All parameters from which `search` should begin, completed from a user's `start`, which may name only some.

        The result has coefficients for the orthogonalised regressors. A model that the data cannot identify is refused,
        just as it is from the usual starts.
        """
        self._quick_fits(search, threads).require_no_perfect_prediction()
        start = beside_held(self.sample.cut_names, start, search.fixed)
        return super().starting_point(search, start, threads)

    def survey(self, search: Search, hints: Sequence[Floats], reach: float, threads: int) -> Survey:
        """Find the local maxima of the likelihood that `search` reaches from the model's own starts and from `hints`.

        `hints` are further starts. Each holds all parameters, with coefficients for the orthogonalised regressors. The
        maxima are first located roughly. Only those whose log-likelihood may be within `reach` of the highest are then
        found to full precision.

        More starts are tried if outcomes are seldom seen in successive periods. A survey in every second year, say,
        shows only the square of the yearly transition matrix, and each square root of that may be a maximum. More are
        also tried if some groups are large. If even those may have missed the highest maximum, the first is marked.
        """
        sample = self.sample
        is_confirmed = True
        if needs_wider_search(sample, search):
            starts, is_confirmed = search_widely(sample, search, self._quick_fits(search, threads))
        elif sample.rarely_sees_pairs:
            starts = self.starts(search, threads)
        else:
            return super().survey(search, hints, reach, threads)

        if sample.rarely_sees_pairs:
            peaks = scout_roots(sample, search, hints, starts)
        else:
            peaks = search.scout([*hints, *starts])
        maxima = survey(search, peaks, reach)
        if is_confirmed:
            return maxima
        best, *others = maxima.optima
        return replace(maxima, optima=[replace(best, is_in_doubt=True), *others])

    def review(self, estimate: Estimate, optimum: Optimum, threads: int) -> Estimate:
        """Finish an `estimate` for the user, by adding notes and warnings on the sample and on how the search ended.

        `optimum` is the end of that search, from which the estimate was made.
        """
        sample = self.sample
        estimate = self._in_natural_terms(estimate, optimum)
        likelihood = optimum.objective.likelihood
        if isinstance(likelihood, Unfolded):
            likelihood = likelihood.inner
        assert isinstance(likelihood, SequenceLikelihood)

        if estimate.converged:
            warnings = _warnings_at_maximum(sample, estimate, likelihood.integrator.limit)
        else:
            warnings = _warnings_after_failure(sample, estimate)
        if optimum.is_in_doubt:
            warnings.append(UNCONFIRMED)

        notes = [*sample.notes, *estimate.notes]
        for stage in sample.equations.method.stages:
            notes.append(f"Standard errors allow for the estimation of {stage.name}.")
        return replace(
            estimate,
            notes=tuple(notes),
            warnings=(*warnings, *sample.warnings),
            # A note on another local maximum may quote these coefficients, such as lag(y)'s, to tell the two apart.
            telling=tuple(sample.history_names),
        )

    def _in_natural_terms(self, estimate: Estimate, optimum: Optimum) -> Estimate:
        """The `estimate` at the `optimum` with the parameters that users see, and with any ridge marked.

        The person effect has the weight sigma_a in the main equation, and sigma_a * theta in that of first outcomes. If
        the search estimated that product in place of theta, the estimate is converted back to theta.
        """
        likelihood = optimum.objective.likelihood
        if isinstance(likelihood, Unfolded):
            estimate = likelihood.folded_estimate(estimate)
        return marked_if_on_ridge(estimate, "", estimate.sections.get(INITIAL, ()))

    # Comparisons with other models

    def null_llf(self) -> float:
        """The highest log-likelihood of the seen outcomes with a constant for each equation, and independent errors."""
        return null_llf_of(self.sample)

    def with_gaps(self, gaps: str) -> Self:
        """This model with `gaps` set to "restart" or "integrate". It does not repeat the warnings on the data."""
        with silenced():
            return self.rebuilt(self.data, gaps=gaps)

    def on_terms_of(self, estimate: Estimate, other: Estimator) -> Fit | None:
        """This model fitted again with the `other` model's treatment of gaps, so that their likelihoods compare.

        `estimate` is this model's earlier fit, whose options are used again. The default of `gaps` depends on the
        errors, so two models may differ in it although the user chose nothing. The result is None if the user did
        choose, if the difference has no effect, or if this model cannot take the other's treatment.
        """
        if not isinstance(other, DynamicEstimator) or not self._has_default_gaps:
            return None
        if not _treat_gaps_differently(self.sample, other.sample):
            return None
        other_gaps = other.sample.gaps
        try:
            estimator = self.with_gaps(other_gaps)
        except InputError:
            return None
        warn(
            MethodWarning,
            f"The two fits treat gaps differently, so for this test the one with gaps={self.sample.gaps!r} and "
            f"errors={self.arguments['errors']!r} was fitted again with gaps={other_gaps!r}. Give gaps= to both.",
        )
        fixed_before = estimate.options["fixed"]
        fixed = {name: value for name, value in fixed_before.items() if name in estimator.names}
        options = {**estimate.options, "fixed": fixed, "start": None}
        return Fit(estimator, estimator.refit(options))

    def nesting(self, small: Estimate, full: Estimator, large: Estimate) -> Nesting:
        """Whether this model is the model `full` under restrictions, as a likelihood-ratio test requires.

        `small` is this model's estimate and `large` the full one's. The result's `beyond` lists what this model has
        that the full one cannot express, and is empty if they are nested.
        """
        if not isinstance(full, DynamicEstimator) or type(full) is not type(self):
            return super().nesting(small, full, large)
        relation = nesting(self.sample, small, full.sample, large)
        beyond = list(relation.beyond)
        for limit in ("left", "right"):
            if self.arguments.get(limit) != full.arguments.get(limit):
                beyond.append(f"{limit}={self.arguments[limit]!r}")
        return replace(relation, beyond=beyond)


class OrderedEstimator(DynamicEstimator):
    """The maximum-likelihood estimator of a dynamic ordered probit on its data."""

    _family = Family(Ordered)


class DynamicTobitEstimator(DynamicEstimator):
    """The maximum-likelihood estimator of a dynamic Tobit on its data."""

    _family = Family(Censored)


def _warnings_at_maximum(sample: Sample, estimate: Estimate, integration_limit: float) -> list[Caution]:
    """The warnings of a fit that converged, followed by those of the checks that need its estimates.

    `integration_limit` is the error in the log-likelihood within which the integrator aimed to stay.
    """
    warnings = list(estimate.warnings)
    if estimate.integration_error > integration_limit:
        message = (
            f"The log-likelihood is known only to about {estimate.integration_error:.1g}, as the covariance is hard to "
            "integrate. Treat likelihood-ratio tests with care, or use errors that have an exact method."
        )
        warnings.append(Caution(FitWarning, message))
    # Where unseen periods are summed over, regressors that were copied into them may bias the estimates.
    if sample.equations.integrates:
        main_coefficients = estimate.values[sample.layout.coefficients_of(MAIN)]
        warnings += carrying_warnings(sample, main_coefficients)
    std_errors = np.linalg.norm(estimate.root, axis=1)
    # So may a regressor of the main equation that the equation of first outcomes leaves out.
    warnings += omitted_from_initial(sample, estimate.values, std_errors)
    return warnings


def _warnings_after_failure(sample: Sample, estimate: Estimate) -> list[Caution]:
    """The warnings of a fit that did not converge, with likely causes added to the one that reports the failure."""
    equations = sample.equations
    warnings = list(estimate.warnings)
    cause = equations.errors.diagnosis(equations.error_values(estimate.values))
    if cause:
        warnings[0] = warnings[0].followed_by(cause)
    if sample.history_names and sample.rarely_sees_pairs:
        warnings[0] = warnings[0].followed_by(ADVICE)
    return warnings


def _treat_gaps_differently(first: Sample, second: Sample) -> bool:
    """Whether one sample restarts histories after gaps and the other sums over them, where that makes a difference."""
    if first.gaps == second.gaps:
        return False
    if not (first.paths.terms and second.paths.terms):
        return False
    return first.has_gaps or second.has_gaps
