"""Table 2 of Heckman (1981): ten models on the same rows, and the tests between them."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import FitWarning, HsdWarning, InputError, MethodWarning
from hsd._messages import Caution, warn
from hsd.dynamic.fitting.estimator import DynamicEstimator
from hsd.dynamic.fitting.means import arguments_at_means, regressors_lost_at_means
from hsd.dynamic.fitting.nesting import KNOWN_STAGE
from hsd.dynamic.result import DynamicProbitResult
from hsd.dynamic.sample.equations import DECAY
from hsd.dynamic.sample.sample import Sample
from hsd.inference.covariance import warnings_of_one_group
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Fit
from hsd.inference.maxima import named_rivals, rival_warning
from hsd.inference.nesting import outside_span
from hsd.inference.ratio import NOT_ROBUST, likelihood_ratio
from hsd.optimise.progress import Progress
from hsd.report.comparison import side_by_side
from hsd.report.document import Report
from hsd.report.page import Page, Tabular
from hsd.results.result import sheet_of


@dataclass(frozen=True)
class _Rung:
    """One model of the ladder."""

    #: What the table calls its errors.
    heading: str
    #: The arguments of these names in a `DynamicProbit`.
    errors: str
    variances: str = "equal"
    #: If false, the coefficients of outcome history are held at zero.
    has_dependence: bool = False
    #: Whether the main regressors are replaced by their person means.
    is_at_means: bool = False
    #: Rungs with the same parameters or fewer, on the same scale: their maxima are further starts, so none fits better.
    nests: tuple[int, ...] = ()


class _Test(NamedTuple):
    """One row of `Ladder.tests`. Its numbers are NaN if the test cannot be made."""

    null: str
    restricted: str
    full: str
    statistic: float = np.nan
    df: float = np.nan
    pvalue: float = np.nan


#: The number of a model that is no column of the table. It nests an AR(1) where one factor does not.
_RANDOM_AR1 = 11
#: The models by their column in the paper, in the order in which they are fitted: each after those that it nests.
_RUNGS = {
    10: _Rung("iid", "iid"),
    9: _Rung("iid", "iid", has_dependence=True),
    8: _Rung("random", "random"),
    7: _Rung("means", "random", is_at_means=True),
    6: _Rung("AR(1)", "ar1"),
    5: _Rung("factor", "factor"),
    4: _Rung("free", "factor", variances="free", nests=(5,)),
    3: _Rung("AR(1)", "ar1", has_dependence=True, nests=(6,)),
    2: _Rung("factor", "factor", has_dependence=True, nests=(5,)),
    1: _Rung("free", "factor", variances="free", has_dependence=True, nests=(2, 4)),
    _RANDOM_AR1: _Rung("random + AR(1)", "random+ar1", has_dependence=True, nests=(3,)),
}
#: A fit may still nest another if its log-likelihood is lower by less than this.
_LLF_SLACK = 1e-4
_RESTARTS = (
    "The ladder restarts a history after each gap, though the model sums over them: errors with parameters for each "
    "period cannot. Its columns are inconsistent where a restart is, as their notes say. Compare single fits with "
    "hsd.lr_test too."
)
_KEY = (
    "Errors: free is one factor with free variances; means is a random effect with regressors at their person means. "
    "Without state dependence, the coefficients of outcome history are held at zero on the same rows."
)


@dataclass(frozen=True, repr=False, eq=False)
class Ladder(Report):
    """The ten fits side by side, and the likelihood-ratio tests between them."""

    _results: Mapping[int, DynamicProbitResult]
    _tests: pd.DataFrame

    @property
    def results(self) -> dict[int, DynamicProbitResult]:
        """The fits, by their column number in the table. One that the data cannot support is absent, with a note."""
        return dict(self._results)

    @property
    def tests(self) -> pd.DataFrame:
        """Likelihood ratios by null hypothesis: `restricted` and `full` columns, `statistic`, `df` and `pvalue`."""
        return self._tests.copy()


def climb_ladder(
    estimator: DynamicEstimator,
    present: Callable[[Fit], DynamicProbitResult],
    options: Mapping[str, Any],
    threads: int | None,
    progress: bool | str,
) -> Ladder:
    """Fit the ten models of Heckman's (1981) Table 2 on the rows of the `estimator`, and test between them.

    `present` turns a fit into the result that users get. `options` has the `cov_type`, `cluster` and `maxiter` of every
    fit, and `progress` says whether to show a bar. Any warnings are given here.
    """
    _require_suitable_model(estimator)
    loses_summed_gaps = estimator.sample.equations.integrates and estimator.sample.has_gaps
    if estimator.sample.equations.integrates:
        estimator = estimator.with_gaps("restart")
    sample = estimator.sample
    _require_separate_history(sample)

    # Over three periods, one factor nests an AR(1), so the further model is not needed.
    has_three_periods = len(sample.equations.errors.setting.times) == 3
    wanted = list(_RUNGS)
    if has_three_periods:
        wanted.remove(_RANDOM_AR1)

    fits: dict[int, Fit] = {}
    notes = []
    with Progress(progress, "Fitting the ladder", len(wanted)) as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", HsdWarning)  # the model has given those on the data; the table has the rest
        for number in wanted:
            try:
                fits[number] = _fit_rung(estimator, _RUNGS[number], fits, options, threads)
            except InputError as error:
                if not fits:
                    raise
                notes.append(f"{_name(number)} could not be fitted. {error}")
            bar.advance()
        tests, notes_on_tests = _test_hypotheses(fits, has_three_periods)
    notes += notes_on_tests

    for caution in _cautions_on_method(sample, fits, loses_summed_gaps):
        notes.append(str(caution))
        caution.give()
    _warn_of_doubtful_fits(fits, wanted)
    if _RANDOM_AR1 in fits:
        # This model has no column, so its other maxima are reported here, on the common scale of the table.
        sheet = sheet_of(present(fits[_RANDOM_AR1]), True)
        notes += [f"{_name(_RANDOM_AR1)} has {rival}." for rival in sheet.rivals]

    columns = sorted(fits.keys() - {_RANDOM_AR1})
    results = {number: present(fits[number]) for number in columns}
    return _report(results, tests, notes)


def _name(number: int) -> str:
    """What messages call the model of this number: its column, as in "(3)", or its errors if it has no column."""
    if number == _RANDOM_AR1:
        return _RUNGS[number].heading
    return f"({number})"


# What the ladder needs


def _require_suitable_model(estimator: DynamicEstimator) -> None:
    """Refuse a model on which the ladder, the ten fits of Heckman's (1981) Table 2, cannot be built.

    It needs outcome history, an `initial` method that does not sum over unseen outcomes, and no sampling weights.
    """
    sample = estimator.sample
    if not sample.history_names:
        raise InputError("The ladder tests state dependence, so the formula needs outcome history, such as its lag.")
    if sample.units.weighting.sampling_weights is not None:
        raise InputError("The ladder's likelihood-ratio tests are not valid with sampling weights.")
    if estimator.arguments["initial"] is None:
        raise InputError("The ladder's errors are correlated, so the model needs initial=.")
    if sample.equations.method.sums_presample:
        raise InputError(
            "The ladder has errors with parameters for each period, which cannot sum over unseen outcomes. Use "
            "initial=hsd.initial.Heckman(), or compare single fits with hsd.lr_test."
        )


def _require_separate_history(sample: Sample) -> None:
    """Refuse a formula in which holding the coefficients of history at zero would remove more than state dependence.

    For example, ``I((1 - lag(y)) * x)`` equals x where lag(y) = 0, so dropping it would also drop the effect of x,
    unless x has a term of its own. The test sets all history terms to 0. Each regressor that reads them must then be a
    linear combination of those that do not.
    """
    main = sample.equations.main
    table = sample.table.take(~sample.sequences.is_initial)
    terms = sample.paths.term_names
    has_history = main.reading(terms)
    history_design = main.keeping(has_history)
    after_zeros = history_design.columns(table.set_to(dict.fromkeys(terms, 0)))
    after_zeros = np.nan_to_num(after_zeros, posinf=0, neginf=0)
    other_columns = main.keeping(~has_history).columns(table)
    for name, column in zip(history_design.names, after_zeros, strict=True):
        if outside_span([name], column[None], other_columns):
            raise InputError(
                f"The ladder holds the coefficients of history at zero, but {name} also stands for an intercept or a "
                "main effect. Give those terms of their own, as in lag(y) * x."
            )


# Fits and tests


def _fit_rung(
    estimator: DynamicEstimator, rung: _Rung, fits: Mapping[int, Fit], options: Mapping[str, Any], threads: int | None
) -> Fit:
    """Fit one of the models of Heckman's (1981) Table 2, with the formula and rows of the user's `estimator`.

    `rung` gives the model's errors, and says whether it has state dependence or takes regressors at their person means.
    `fits` has the models fitted so far, by column number. Those in `rung.nests` are special cases of this one. Their
    maxima serve as further starting values, so it cannot fit worse. `options` has the `cov_type`, `cluster` and
    `maxiter`.
    """
    changes = arguments_at_means(estimator.sample) if rung.is_at_means else {"data": estimator.data}
    variant = estimator.rebuilt(**changes, errors=rung.errors, variances=rung.variances, drops_as_if_correlated=True)

    fixed = {}
    if not rung.has_dependence:
        fixed = dict.fromkeys(variant.sample.history_names, 0.0)
    if fixed and variant.sample.equations.has_decay:
        fixed[DECAY] = 1.0  # it has no effect without state dependence

    hints = []
    nested_estimates = [fits[number].estimate for number in rung.nests if number in fits]
    for nested in nested_estimates:
        # Its other maxima serve too. The 1.0 is the mean sampling weight, as the ladder allows none.
        for maximum in (nested, *named_rivals(nested, 1.0)):
            params = maximum.params
            hints.append({name: params[name] for name in params if name in variant.names})
    estimate = variant.maximise({**options, "fixed": fixed}, hints=hints, threads=threads)
    return Fit(variant, estimate)


def _test_hypotheses(fits: Mapping[int, Fit], has_three_periods: bool) -> tuple[list[_Test], list[str]]:
    """The likelihood-ratio tests between the `fits`, which are keyed by their column in Heckman's (1981) Table 2.

    It returns the tests and some notes. A test that cannot be made has NaN. It gets a note if both its fits converged,
    but the full model has no more parameters or a lower likelihood.

    AR(1) errors are tested against a model that nests them. If the panel `has_three_periods`, that is the one-factor
    model of column 2. Otherwise it is a random effect plus an AR(1), which has no column.
    """
    nests_ar1 = 2 if has_three_periods else _RANDOM_AR1
    # For each null hypothesis, the number of the restricted model and that of the full one.
    hypotheses = {
        "stationarity": (2, 1),
        "Markov errors": (3, nests_ar1),
        "permanent effect": (8, 5),
        "no heterogeneity": (9, 2),
        "no state dependence": (5, 2),
        "no state dependence, free variances": (4, 1),
        "no state dependence, Markov errors": (6, 3),
    }
    converged = {number for number, fit in fits.items() if fit.estimate.converged}
    tests = []
    notes = []
    for null, (restricted, full) in hypotheses.items():
        test = _Test(null, _name(restricted), _name(full))
        if restricted in converged and full in converged:
            if _could_nest(fits[full].estimate, fits[restricted].estimate):
                ratio = likelihood_ratio(fits[restricted], fits[full])
                test = test._replace(statistic=ratio.statistic, df=ratio.df, pvalue=ratio.pvalue)
            else:
                notes.append(f"There is no test of {null}: on these rows {test.full} does not nest {test.restricted}.")
        tests.append(test)
    return tests, notes


def _could_nest(full: Estimate, restricted: Estimate) -> bool:
    """Whether the `full` fit has more parameters than the `restricted` one, and a likelihood at least as high."""
    return full.count > restricted.count and full.llf > restricted.llf - _LLF_SLACK


# Warnings


def _cautions_on_method(sample: Sample, fits: Mapping[int, Fit], loses_summed_gaps: bool) -> list[Caution]:
    """The warnings on how far the ladder, the ten fits of Heckman's (1981) Table 2, can be trusted.

    They tell of likelihood ratios that ignore robust errors or a first stage, and of standard errors that rest on one
    person or cluster. They also name any regressor that is lost in column (7), which takes regressors at their person
    means.

    `fits` has the models by column number. `loses_summed_gaps` says that the user's model sums over the unseen outcomes
    in gaps, whereas the ladder's models restart a history after each gap.
    """
    cautions = []
    if loses_summed_gaps:
        cautions.append(Caution(MethodWarning, _RESTARTS))
    if any(fit.estimate.is_robust for fit in fits.values()):
        cautions.append(Caution(MethodWarning, NOT_ROBUST))
    if sample.stages:
        cautions.append(Caution(MethodWarning, KNOWN_STAGE))

    # The coefficients that one person or cluster alone determines, so that the sandwich misses their error.
    unsupported: list[str] = []
    for fit in fits.values():
        unsupported += [name for name in fit.estimate.unsupported if name not in unsupported]
    cautions += warnings_of_one_group(unsupported)

    lost = regressors_lost_at_means(sample)
    if lost:
        message = (
            f"(7) lacks {listing(lost)}, which the formula has only in terms with a control or the outcome's history."
        )
        cautions.append(Caution(MethodWarning, message))
    return cautions


def _warn_of_doubtful_fits(fits: Mapping[int, Fit], wanted: Sequence[int]) -> None:
    """Warn of the ladder's models that have no converged fit, and of those with another maximum nearly as high.

    `wanted` has the numbers of all the models that were tried, and `fits` those that could be fitted, by number.
    """
    failed = []
    rivalled = []
    for number in sorted(wanted):
        fit = fits.get(number)
        if fit is None or not fit.estimate.converged:
            failed.append(_name(number))
        if fit is not None and rival_warning(fit.estimate, 1.0):  # 1.0 is the mean sampling weight
            rivalled.append(_name(number))
    if failed:
        names = listing(failed, len(_RUNGS))
        warn(FitWarning, f"In the ladder, {names} did not converge or cannot be identified, and enter no test.")
    if rivalled:
        names = listing(rivalled, len(_RUNGS))
        warn(FitWarning, f"In the ladder, there is another maximum nearly as high for {names}. The notes say where.")


# The report


def _report(results: Mapping[int, DynamicProbitResult], tests: Sequence[_Test], notes: list[str]) -> Ladder:
    """The report that has the `results`, keyed by column number, side by side, with the `tests` and `notes` below.

    Coefficients are rescaled so that models with different errors compare.
    """
    sheets = {_name(number): sheet_of(result, True) for number, result in results.items()}
    comparison = side_by_side(sheets, digits=3)
    (estimates,) = comparison.grids

    errors = ["Errors"]
    dependence = ["State dependence"]
    for number in results:
        rung = _RUNGS[number]
        errors.append(rung.heading)
        dependence.append("yes" if rung.has_dependence else "no")

    footer = [errors, dependence, *estimates.footer]
    grid_of_estimates = Tabular(estimates.header, estimates.sections, footer)

    header = ["Null hypothesis", "columns", "LR", "df", "p"]
    lines = [_cells_of_test(test) for test in tests]
    grid_of_tests = Tabular(header, {"": lines})

    title = "Heterogeneity and state dependence"
    all_notes = [_KEY, *comparison.notes, *notes]
    page = Page(title, [grid_of_estimates, grid_of_tests], comparison.frame, {}, all_notes)
    return Ladder(page, results, pd.DataFrame(tests).set_index("null"))


def _cells_of_test(test: _Test) -> list[str]:
    """The printed line of one test. Its statistic, degrees of freedom and p-value are blank if it was not made."""
    cells = [test.null, f"{test.restricted} against {test.full}"]
    if np.isnan(test.df):
        return [*cells, "", "", ""]
    cells.append(f"{test.statistic:.2f}")
    cells.append(f"{test.df:.0f}")
    cells.append(f"{test.pvalue:.3f}")
    return cells
