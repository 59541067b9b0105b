"""A logit or probit with person intercepts on its data, with a class for each value of `method=`."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from hsd._checks import counted, listing, require_choice, require_count
from hsd._errors import DataWarning, InputError
from hsd._kernel import native, thread_count
from hsd._types import Floats
from hsd.design.formula import require_rowwise
from hsd.design.panel import ROW
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.fixed.changers import Changers, changers_by_person, changers_by_run
from hsd.dynamic.fixed.concentrated import ConcentratedLikelihood
from hsd.dynamic.fixed.conditional import ConditionalLikelihood, Statistics
from hsd.dynamic.fixed.correction import earlier_residuals, score_correction
from hsd.dynamic.fixed.links import Link
from hsd.dynamic.fixed.separation import require_overlap_within
from hsd.dynamic.fixed.two_steps import FirstStep, SecondStep
from hsd.dynamic.outcomes.binary import Binary
from hsd.dynamic.sample.equations import MAIN
from hsd.dynamic.sample.read import read_sample
from hsd.dynamic.sample.regressors import Regressors
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sample.specification import Family
from hsd.inference.covariance import Covariance
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator, MaximumLikelihood
from hsd.inference.nesting import Nesting, by_label
from hsd.inference.optimum import from_optimum
from hsd.optimise.likelihood import Likelihood
from hsd.optimise.progress import Progress
from hsd.optimise.search import Optimum, Search

#: With a lag, somebody must have so many main rows in succession. With two, only its sign is identified.
_FEWEST_DYNAMIC_ROWS = 3

_SERIAL_ERRORS = (
    "Errors are taken as independent over time, so serial correlation passes for state dependence. hsd.DynamicProbit "
    "with errors='random+ar1' tells the two apart."
)


@dataclass(frozen=True)
class _Restarting(Binary):
    """A binary outcome whose history restarts after a gap, so that no message advises summing over one."""

    obstacle_to_summing = "an intercept for each person"


@dataclass(frozen=True)
class Problem:
    """A model and its data, before a method is chosen."""

    link: Link
    #: The arguments of the model, but for its data.
    arguments: dict[str, Any]
    #: All main rows, whether or not the outcome changes over them.
    sample: Sample
    changers: Changers

    @staticmethod
    def read(link: Link, formula: str, data: Any, entity: Any, time: Any, step: Any, **weights: Any) -> "Problem":
        """Read and check the data. `FixedEffectsLogit` documents the arguments."""
        sample = read_sample(
            formula,
            Table.of(data),
            entity,
            time,
            Weighting(**weights),
            step=step,
            initial="exogenous",
            reads_initial_rows="conditional" in link.methods,
            family=Family(_Restarting),
        )
        if sample.equations.has_decay:
            raise InputError("A model with person intercepts cannot estimate a decay. Give it a number.")
        # The changers have regressors of their own, so the sample's would only take memory.
        sample = replace(sample, q=Regressors.of([np.zeros((0, len(sample.sequences)))], sample.sequences.equation))
        panel = sample.paths.panel
        time = None if panel.time == ROW else panel.time
        arguments = {"formula": formula, "entity": panel.entity, "time": time, "step": step, **weights}
        return Problem(link, arguments, sample, changers_by_person(sample))


class FixedEffects(MaximumLikelihood):
    """What the methods share. Each has a concave likelihood, and so one maximum, which it climbs from 0."""

    #: The value of `method=`.
    method: ClassVar[str]
    #: Why a likelihood ratio of two such fits is not chi-square. It is empty if it is.
    _doubt_of_ratio = ""
    _usual_covariance = "oim"

    def __init__(self, problem: Problem, changers: Changers, bandwidth: int) -> None:
        """Prepare to fit a `problem` on these `changers`. `bandwidth` is the argument of `fit`."""
        sample = problem.sample
        self.problem = problem
        self.changers = changers
        self._options: dict[str, Any] = {"method": self.method, "bandwidth": bandwidth}

        self.data = sample.data
        self.arguments = problem.arguments
        self.outcome = sample.paths.kind.name
        self.units = changers.units
        self.dropped = changers.dropped
        self.nobs = changers.nobs
        self.layout = changers.layout
        self.names = self.layout.names
        self.designs = {MAIN: changers.equation.design}
        self.choices = {**sample.choices, "Fixed effects": f"{self.method} {problem.link.name}"}
        if sample.paths.terms:
            self.choices["Initial conditions"] = "unrestricted"

    @property
    def people(self) -> int:
        """The number of people who have rows in the likelihood."""
        return self.changers.units.count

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
        """Fit the model from `start`: values by name, with 0 for the rest. `options` are the arguments of `fit`.

        There is one maximum, so `hints` and `rivals` are not read.
        """
        options = {**options, **self._options}
        workers = thread_count(threads)
        covariance = Covariance(self.units, options.get("cov_type"), options.get("cluster"), self._usual_covariance)
        search = Search(self.likelihood(workers), options["fixed"], options["maxiter"], progress)
        (zeros,) = self.starts(search, workers)
        optimum = search.run(self.layout.replaced(zeros, {**(start or {}), **search.fixed}))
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
        return from_optimum(optimum, covariance, options)

    def _notes(self) -> list[str]:
        """The summary's notes on the regressors that have no coefficient, and on what a lag takes for granted."""
        notes = []
        dropped = [regressor.name for regressor in self.changers.equation.design.dropped if regressor.parts]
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
        if not isinstance(full, FixedEffects) or full.problem.link.name != self.problem.link.name:
            return Nesting(beyond=["the likelihood of another model"])
        nesting = super().nesting(small, full, large)
        doubts = [doubt for doubt in dict.fromkeys([self._doubt_of_ratio, full._doubt_of_ratio]) if doubt]  # noqa: SLF001
        return replace(nesting, doubts=doubts)


class Uncorrected(FixedEffects):
    """Maximum likelihood with an intercept for each person, which is inconsistent on a short panel."""

    method = "uncorrected"
    _doubt_of_ratio = (
        "With an estimated intercept for each person, a likelihood ratio is too large on a short panel. Use "
        "wald_test() on a conditional or corrected fit."
    )

    def __init__(self, problem: Problem, bandwidth: int) -> None:
        """Prepare to fit a `problem`. `bandwidth` is the argument of `fit`."""
        super().__init__(problem, problem.changers, bandwidth)

    def likelihood(self, threads: int) -> ConcentratedLikelihood:
        """The likelihood with each intercept at its maximum, which computes on so many `threads`."""
        _require_enough_periods(self.problem.sample, self.changers)
        return ConcentratedLikelihood(self.problem.link, self.changers, threads)

    def _estimate_at(
        self, optimum: Optimum, covariance: Covariance, options: Mapping[str, Any], threads: int
    ) -> Estimate:
        """The estimate at the `optimum`, with errors from the expected information, as other software gives them."""
        estimate = from_optimum(self._with_expected_information(optimum, threads), covariance, options)
        description = estimate.cov_description
        if covariance.kind == "oim" and not self.problem.link.is_canonical:
            description = "expected information"
        return replace(
            estimate,
            method="maximum likelihood with person intercepts, uncorrected",
            cov_description=description,
            extra={"estimated": estimate.count + self.people},
        )

    def _with_expected_information(self, optimum: Optimum, threads: int) -> Optimum:
        """The `optimum`, with the expected information there in place of the observed."""
        information = self.likelihood(threads).expected_information(optimum.working)
        basis = optimum.objective.coordinates.basis  # of the coefficients that are not held
        return replace(optimum, information=basis.T @ information @ basis / optimum.objective.mean_weight)


class Corrected(Uncorrected):
    """That maximum, moved by one step that takes off the leading term of its bias."""

    method = "corrected"

    @property
    def bandwidth(self) -> int:
        """How many periods back the correction looks. Without a column of time, rows have no order, and it is 0."""
        return 0 if self.arguments["time"] is None else self._options["bandwidth"]

    def _estimate_at(
        self, optimum: Optimum, covariance: Covariance, options: Mapping[str, Any], threads: int
    ) -> Estimate:
        """The corrected estimate, with its errors there. It maximises nothing, and so has no log-likelihood."""
        intercepts = self.likelihood(threads).intercepts(optimum.working)
        objective = optimum.objective
        if optimum.converged:
            earlier = earlier_residuals(intercepts, self.changers.rows.panel, self.bandwidth)
            lacking = score_correction(intercepts, earlier, self.units.weights, threads) / objective.mean_weight
            information = self._with_expected_information(optimum, threads).information
            step, *_ = np.linalg.lstsq(information, objective.coordinates.pull(optimum.point.x, lacking))
            optimum = replace(optimum, point=objective.at(optimum.point.x + step))

        estimate = super()._estimate_at(optimum, covariance, options, threads)
        notes = list(estimate.notes)
        left_out = self.units.weighting.count(self.units.weights[~intercepts.is_determined])
        if left_out:
            people = counted(left_out, "person", "people")
            notes.append(f"The correction leaves out {people}, whose outcomes the regressors fit almost exactly.")
        method = f"maximum likelihood with person intercepts, corrected for bias (bandwidth {self.bandwidth})"
        return replace(estimate, method=method, llf=np.nan, notes=tuple(notes))


class Conditional(FixedEffects):
    """Chamberlain's likelihood, given each person's total. It is for a logit without history."""

    method = "conditional"

    def __init__(self, problem: Problem, bandwidth: int) -> None:
        """Prepare to fit a `problem`. `bandwidth` is the argument of `fit`, which this method does not read."""
        super().__init__(problem, problem.changers, bandwidth)
        _require_short_groups(self.changers.rows.groups.longest)

    def likelihood(self, threads: int) -> Likelihood:
        """The likelihood given each person's total, which computes on so many `threads`."""
        statistics = Statistics.of_static(self.changers.equation.q)
        return ConditionalLikelihood(self.layout, statistics, self.changers.rows, self.units, threads)

    def _estimate_at(
        self, optimum: Optimum, covariance: Covariance, options: Mapping[str, Any], threads: int
    ) -> Estimate:
        """The estimate at the `optimum`."""
        return replace(from_optimum(optimum, covariance, options), method="conditional maximum likelihood")


class PseudoConditional(FixedEffects):
    """Bartolucci and Nigro's two steps, given each run's total. It is for a logit with one lag."""

    method = "conditional"
    _doubt_of_ratio = (
        "With a lag, the conditional likelihood is an approximation that rests on a first step, so the p-value is only "
        "a guide. wald_test() allows for both."
    )
    _usual_covariance = "robust"

    def __init__(self, problem: Problem, bandwidth: int) -> None:
        """Prepare to fit a `problem`. `bandwidth` is the argument of `fit`, which this method does not read."""
        sample = problem.sample
        _require_one_lag(sample)
        super().__init__(problem, changers_by_run(sample, problem.changers), bandwidth)
        _require_enough_periods(sample, self.changers)
        self._first_step = FirstStep.of(sample)
        _require_short_groups(self._first_step.rows.groups.longest)
        self.units = self._first_step.units

    def likelihood(self, threads: int) -> Likelihood:
        """The likelihood of the second step, after a fit of the first. Both compute on so many `threads`."""
        return SecondStep(self.problem.sample, self.changers, self._first_step, threads)

    def _estimate_at(
        self, optimum: Optimum, covariance: Covariance, options: Mapping[str, Any], threads: int
    ) -> Estimate:
        """The estimate at the `optimum`, with errors that allow for the first step."""
        return replace(from_optimum(optimum, covariance, options), method="pseudo-conditional likelihood, in two steps")


class Unfitted(Uncorrected):
    """The estimator of a model whose method is not yet chosen. Its `loglike` and `score` are the default method's."""

    def __init__(self, problem: Problem) -> None:
        """Hold a `problem`."""
        super().__init__(problem, bandwidth=0)

    def at(self, params: Any) -> tuple[Likelihood, Floats]:
        """The default method's likelihood, and the vector at which to evaluate it for a user's `params`."""
        return estimator_for(self.problem, {"method": self.problem.link.methods[0], "bandwidth": 0}).at(params)


def estimator_for(problem: Problem, options: Mapping[str, Any]) -> FixedEffects:
    """The estimator of a `problem` for the `method` and the `bandwidth` among the `options`, which are checked here."""
    method = options.get("method")
    if method == "conditional" and method not in problem.link.methods:
        raise InputError("No total conditions a probit's intercepts away. Use hsd.FixedEffectsLogit.")
    require_choice("method", method, problem.link.methods)
    bandwidth = require_count("bandwidth", options.get("bandwidth"), 0)
    if method == "uncorrected":
        return Uncorrected(problem, bandwidth)
    if method == "corrected":
        return Corrected(problem, bandwidth)
    if problem.sample.paths.terms:
        return PseudoConditional(problem, bandwidth)
    return Conditional(problem, bandwidth)


def _on_data(link: Link, options: Mapping[str, Any], **arguments: Any) -> FixedEffects:
    """The estimator for a model's `arguments`, its data among them, and for the method in the `options`."""
    return estimator_for(Problem.read(link, **arguments), options)


def _require_enough_periods(sample: Sample, changers: Changers) -> None:
    """Refuse a model with history if none of the `changers` has the rows that tell that from her intercept."""
    longest = changers.rows.groups.longest
    if sample.paths.terms and longest < _FEWEST_DYNAMIC_ROWS:
        raise InputError(
            f"Too few periods. Beside person intercepts, {sample.paths.terms[0].name} needs people whose outcome "
            f"changes and who are seen in {_FEWEST_DYNAMIC_ROWS} periods in succession after an initial one. Here "
            f"none has more than {longest}. Use hsd.DynamicProbit, or leave the history out."
        )


def _require_one_lag(sample: Sample) -> None:
    """Refuse any history of the outcome but its last value, and a lag that a formula reads across rows."""
    terms = sample.paths.terms
    others = [term.name for term in terms if term.periods_back != 1]
    if others:
        raise InputError(
            f"The conditional logit takes no history of the outcome but lag({sample.paths.kind.name}), and the formula "
            f"has {listing(others)}. Leave that out, or use fit(method='corrected'), which is biased on short panels."
        )
    lag_names = {term.name for term in terms}
    for factor in sample.equations.main.factors.values():
        if lag_names.intersection(factor.expression.variables):
            require_rowwise(factor.expression, sample.table)


def _require_short_groups(longest: int) -> None:
    """Refuse a conditional likelihood whose `longest` group of rows is beyond the kernel's limit."""
    if longest > native.MAX_RUN_LENGTH:
        raise InputError(
            f"A person has {longest:,} rows, and the conditional logit takes up to {native.MAX_RUN_LENGTH:,}. Use "
            "fit(method='corrected'), which is accurate where people have many rows."
        )
