"""A logit or probit with person intercepts on its data, with a class for each value of `method=`."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from hsd._checks import counted, listing, require_choice, require_count
from hsd._errors import DataWarning, InputError
from hsd._kernel import thread_count
from hsd._types import Floats
from hsd.design.weights import Units
from hsd.dynamic.fixed.changers import Changers, changers_by_run
from hsd.dynamic.fixed.concentrated import ConcentratedLikelihood, Intercepts
from hsd.dynamic.fixed.conditional import ConditionalLikelihood, Statistics
from hsd.dynamic.fixed.correction import earlier_residuals, score_correction
from hsd.dynamic.fixed.feedback import variables_following_outcome
from hsd.dynamic.fixed.links import Link
from hsd.dynamic.fixed.overshoot import overcorrected_names, usual_shrinkage
from hsd.dynamic.fixed.problem import Problem, require_short_groups
from hsd.dynamic.fixed.separation import require_overlap_within
from hsd.dynamic.fixed.two_steps import FirstStep, SecondStep
from hsd.dynamic.sample.equations import MAIN
from hsd.inference.covariance import Covariance
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import FIXED_EFFECTS, Estimator, MaximumLikelihood
from hsd.inference.nesting import Nesting, by_label
from hsd.inference.optimum import from_optimum
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.progress import Progress
from hsd.optimise.search import Optimum, Search

#: In the `extra` of a corrected estimate: the names of the coefficients whose correction went too far.
OVERCORRECTED = "overcorrected"

_SERIAL_ERRORS = (
    "Errors are taken as independent over time, so serial correlation passes for state dependence. hsd.DynamicProbit "
    "with errors='random+ar1' tells the two apart."
)


class FixedEffects(MaximumLikelihood):
    """What the methods share. Each has a concave likelihood, and so one maximum."""

    #: The value of `method=`.
    method: str
    #: Whether the method estimates the intercepts, and whether it corrects for the bias that this causes.
    has_intercepts: ClassVar[bool] = False
    is_corrected: ClassVar[bool] = False
    #: How many periods back a correction looks.
    bandwidth = 0
    #: Why a likelihood ratio of two such fits is not chi-square, if it is not.
    _doubts_of_ratio: ClassVar[tuple[str, ...]] = ()
    _usual_covariance: ClassVar[str] = "oim"

    def __init__(self, problem: Problem, changers: Changers) -> None:
        """Prepare to fit a `problem` on these `changers`."""
        sample = problem.sample
        self.problem = problem
        self.changers = changers

        self.data = sample.data
        self.arguments = problem.arguments
        self.outcome = sample.paths.kind.name
        self.units = changers.units
        self.dropped = changers.dropped
        self.nobs = changers.nobs
        self.layout = changers.layout
        self.names = self.layout.names
        self.designs = {MAIN: changers.equation.design}
        self.choices = {**sample.choices, FIXED_EFFECTS: f"{self.method} {problem.link.name}"}
        if sample.paths.terms:
            self.choices["Initial conditions"] = "unrestricted"

    @property
    def units_in_likelihood(self) -> Units:
        """The people who have rows in the likelihood, without any who enter only a first step."""
        return self.changers.units

    @functools.cached_property
    def hand_made_history(self) -> list[str]:
        """The variables that follow earlier outcomes, although the formula does not say so."""
        if not self.problem.has_time and self.problem.sample.disguised_lag is None:
            return []
        return variables_following_outcome(self.problem.sample, self.changers)

    @property
    def _options(self) -> dict[str, Any]:
        """The arguments of `fit` that choose this estimator."""
        return {"method": self.method, "bandwidth": self.bandwidth}

    @property
    def maker(self) -> Callable[..., Any]:
        """A function that builds the same model, with the same method, on `data=`."""
        return functools.partial(_on_data, self.problem.link, self._options, **self.arguments)

    def for_options(self, options: Mapping[str, Any]) -> Any:
        """The estimator for the `method` and `bandwidth` among the `options`, which are the arguments of `fit`."""
        return estimator_for(self.problem, options)

    def starts(self, search: Search, threads: int) -> list[Floats]:
        """The one point from which to climb: coefficients of 0."""
        return [np.zeros(len(self.names))]

    def maximise(
        self,
        options: Mapping[str, Any],
        start: Mapping[str, float] | None = None,
        *,
        hints: Sequence[Mapping[str, float]] = (),
        rivals: bool = True,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Estimate:
        """Fit the model from `start`: values for some coefficients. `options` are the arguments of `fit`.

        There is one maximum, so `hints` and `rivals` are not read.
        """
        options = {**options, **self._options}
        workers = thread_count(threads)
        covariance = Covariance(self.units, options.get("cov_type"), options.get("cluster"), self._usual_covariance)
        search = Search(self.likelihood(workers), options["fixed"], options["maxiter"], progress)
        (usual_start,) = self.starts(search, workers)
        optimum = search.run(self.layout.replaced(usual_start, {**(start or {}), **search.fixed}))
        if optimum.converged:
            require_overlap_within(self.changers, optimum, self.outcome)

        estimate = self._estimate_at(optimum, covariance, options, workers)
        sample = self.problem.sample
        # The sample's other warnings concern models whose person effects are random.
        of_data = [warning for warning in sample.warnings if warning.kind is DataWarning]
        return replace(
            estimate,
            notes=(*sample.notes, *self._notes(), *estimate.notes),
            warnings=(*estimate.warnings, *of_data, *self.changers.warnings),
        )

    def _estimate_at(
        self, optimum: Optimum, covariance: Covariance, options: Mapping[str, Any], threads: int
    ) -> Estimate:
        """This method's estimate, from the maximum of its likelihood. `covariance` is the kind that the user chose."""
        return replace(from_optimum(optimum, covariance, options), method=self._description())

    def _description(self) -> str:
        """The method in words, for a summary."""
        raise NotImplementedError

    def _notes(self) -> list[str]:
        """The summary's notes on the regressors that have no coefficient, and on what a lag takes for granted."""
        notes = []
        dropped = [regressor.name for regressor in self.changers.equation.design.dropped]
        dropped = [name for name in dropped if name != "Intercept"]
        if dropped:
            notes.append(f"Dropped as absorbed by the person intercepts, or as collinear: {listing(dropped, 40)}.")
        if self.problem.sample.paths.terms:
            notes.append(_SERIAL_ERRORS)
        return notes

    def null_llf(self) -> float:
        """The log-likelihood with the person intercepts alone."""
        return self.likelihood(thread_count(None)).evaluate(np.zeros(len(self.names))).value

    def regressors(self) -> list[Floats]:
        """The regressors less their person means, with shape (columns, rows), in the order of the user's labels."""
        equation = self.changers.equation
        return [by_label(equation.r.T @ equation.q, self.changers.rows.table.labels)]

    def nesting(self, small: Estimate, full: Estimator, large: Estimate) -> Nesting:
        """Whether this model's fit, `small`, is a restriction of the fit `large` of the model `full`."""
        return replace(super().nesting(small, full, large), doubts=self._doubts_of_ratio)


class GivenTotals(FixedEffects):
    """The methods that condition the intercepts away."""

    method = "conditional"

    def starts(self, search: Search, threads: int) -> list[Floats]:
        """The one point from which to climb the likelihood of a `search`."""
        assert isinstance(search.likelihood, ConditionalLikelihood)
        return [search.likelihood.start()]


class Conditional(GivenTotals):
    """Chamberlain's likelihood, given each person's total. It is for a logit without history."""

    def __init__(self, problem: Problem) -> None:
        """Prepare to fit a `problem`."""
        super().__init__(problem, problem.changers)
        require_short_groups(self.changers.rows)

    def likelihood(self, threads: int) -> Likelihood:
        """The likelihood given each person's total, which computes on so many `threads`."""
        statistics = Statistics.of_static(self.changers.equation.q)
        people = self.changers.rows.groups
        return ConditionalLikelihood(
            self.layout, statistics, people, np.arange(people.count), self.units.weights, threads
        )

    def _description(self) -> str:
        return "conditional maximum likelihood"


class PseudoConditional(GivenTotals):
    """Bartolucci and Nigro's two steps, given each run's total. It is for a logit with one lag."""

    _doubts_of_ratio = (
        "With a lag, the conditional likelihood is an approximation that rests on a first step, so the p-value is only "
        "a guide. wald_test() allows for both.",
    )
    _usual_covariance = "robust"

    def __init__(self, problem: Problem) -> None:
        """Prepare to fit a `problem`."""
        problem.require_one_lag()
        super().__init__(problem, changers_by_run(problem.sample, problem.changers))
        problem.require_enough_periods(self.changers.rows)
        self._first_step = FirstStep.of(problem.sample)
        require_short_groups(self._first_step.rows)
        self.units = self._first_step.units

    def likelihood(self, threads: int) -> Likelihood:
        """The likelihood of the second step, after a fit of the first. Both compute on so many `threads`."""
        return SecondStep(self.problem.sample, self.changers, self._first_step, threads)

    def _description(self) -> str:
        return "pseudo-conditional likelihood, in two steps"


class WithIntercepts(FixedEffects):
    """The methods that maximise the likelihood over an intercept for each person."""

    has_intercepts = True

    def __init__(self, problem: Problem) -> None:
        """Prepare to fit a `problem`."""
        super().__init__(problem, problem.changers)
        problem.require_enough_periods(self.changers.rows)

    def likelihood(self, threads: int) -> ConcentratedLikelihood:
        """The likelihood with each intercept at its maximum, which computes on so many `threads`."""
        return ConcentratedLikelihood(self.problem.link, self.changers, threads)

    def _estimate_at(
        self, optimum: Optimum, covariance: Covariance, options: Mapping[str, Any], threads: int
    ) -> Estimate:
        """The estimate at the `optimum`, with errors from the expected information, as other software gives them."""
        optimum = replace(optimum, information=self._expected_information(optimum, threads))
        estimate = super()._estimate_at(optimum, covariance, options, threads)
        if covariance.kind == "oim" and not self.problem.link.is_canonical:
            estimate = replace(estimate, cov_description="expected information")
        return replace(estimate, extra={"estimated": estimate.count + self.units.count})

    def _expected_information(self, optimum: Optimum, threads: int) -> Floats:
        """The expected information at the `optimum`, by the coefficients that are not held, over the mean weight."""
        information = self.likelihood(threads).expected_information(optimum.working)
        basis = optimum.objective.coordinates.basis
        return basis.T @ information @ basis / optimum.objective.mean_weight


class Uncorrected(WithIntercepts):
    """That maximum itself, which is inconsistent on a short panel."""

    method = "uncorrected"
    _doubts_of_ratio = (
        "With an estimated intercept for each person, a likelihood ratio is too large on a short panel. Use "
        "wald_test() on a conditional or corrected fit.",
    )

    def _description(self) -> str:
        return "maximum likelihood with person intercepts, uncorrected"


class Corrected(WithIntercepts):
    """That maximum, moved by one step that takes off the leading term of its bias."""

    method = "corrected"
    is_corrected = True

    def __init__(self, problem: Problem, bandwidth: int) -> None:
        """Prepare to fit a `problem`, looking `bandwidth` periods back if its rows have an order."""
        super().__init__(problem)
        self.bandwidth = bandwidth if problem.has_time else 0

    def _description(self) -> str:
        return f"maximum likelihood with person intercepts, corrected for bias (bandwidth {self.bandwidth})"

    def _estimate_at(
        self, optimum: Optimum, covariance: Covariance, options: Mapping[str, Any], threads: int
    ) -> Estimate:
        """The corrected estimate, with its errors there. It maximises nothing, and so has no log-likelihood."""
        if not optimum.converged:
            estimate = super()._estimate_at(optimum, covariance, options, threads)
            return replace(estimate, llf=np.nan, notes=("No correction was made, for want of a maximum.",))

        intercepts = self.likelihood(threads).intercepts(optimum.working)
        information = self._expected_information(optimum, threads)
        objective = optimum.objective
        x = optimum.point.x
        earlier = earlier_residuals(intercepts, self.changers.rows.panel, self.bandwidth)
        correction = score_correction(intercepts, earlier, self.units.weights / objective.mean_weight, threads)
        lacking = objective.coordinates.pull(x, correction.of_intercepts + correction.of_feedback)
        step, *_ = np.linalg.lstsq(information, lacking)

        copies = self.units.count / len(self.units.weights)
        usual = usual_shrinkage(intercepts, self.units.weights)
        overcorrected = overcorrected_names(replace(optimum, information=information), correction, usual, copies)

        estimate = super()._estimate_at(replace(optimum, point=objective.at(x + step)), covariance, options, threads)
        notes = (*estimate.notes, *self._notes_on_undetermined(intercepts))
        return replace(estimate, llf=np.nan, notes=notes, extra={**estimate.extra, OVERCORRECTED: overcorrected})

    def _notes_on_undetermined(self, intercepts: Intercepts) -> list[str]:
        """A note that counts the people who are left out of the correction, if there are any."""
        count = self.units.weighting.count(self.units.weights[~intercepts.is_determined])
        if not count:
            return []
        people = counted(count, "person", "people")
        return [f"The correction leaves out {people}, whose outcomes the regressors fit almost exactly."]


class Unfitted(FixedEffects):
    """The estimator of a model whose method is not yet chosen. Its `loglike` and `score` are the default method's."""

    def __init__(self, problem: Problem) -> None:
        """Hold a `problem`. What its default method cannot take is refused only once that method is used."""
        self.method = problem.link.methods[0]
        super().__init__(problem, problem.changers)

    def likelihood(self, threads: int) -> Likelihood:
        """The default method's likelihood, which computes on so many `threads`."""
        return estimator_for(self.problem, self._options).likelihood(threads)

    def at(self, params: Any) -> tuple[Likelihood, Floats]:
        """The default method's likelihood, and the vector at which to evaluate it for a user's `params`."""
        return estimator_for(self.problem, self._options).at(params)


def estimator_for(problem: Problem, options: Mapping[str, Any]) -> FixedEffects:
    """The estimator of a `problem` for the `method` and the `bandwidth` among the `options`, which are checked here."""
    method = options.get("method")
    if method == "conditional" and method not in problem.link.methods:
        raise InputError("No total conditions a probit's intercepts away. Use hsd.FixedEffectsLogit.")
    require_choice("method", method, problem.link.methods)
    bandwidth = require_count("bandwidth", options.get("bandwidth"), 0)
    if method == "uncorrected":
        return Uncorrected(problem)
    if method == "corrected":
        return Corrected(problem, bandwidth)
    if problem.sample.paths.terms:
        return PseudoConditional(problem)
    return Conditional(problem)


def _on_data(link: Link, options: Mapping[str, Any], **arguments: Any) -> FixedEffects:
    """The estimator for a model's `arguments`, its data among them, and for the method in the `options`."""
    return estimator_for(Problem.read(link, **arguments), options)
