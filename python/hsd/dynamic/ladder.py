"""Table 2 of Heckman (1981): ten models on the same rows, and the tests between them."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import FitWarning, HsdWarning, InputError, MethodWarning
from hsd._messages import Caution, warn
from hsd.design.formula import Expression, Formula
from hsd.dynamic.fitting.estimator import DynamicEstimator
from hsd.dynamic.fitting.nesting import KNOWN_STAGE
from hsd.dynamic.result import DynamicProbitResult
from hsd.dynamic.sample.sample import Sample
from hsd.inference.covariance import lone_warning
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Fit
from hsd.inference.maxima import named_rivals, rival_warning
from hsd.inference.nesting import outside_span
from hsd.inference.ratio import NOT_ROBUST, likelihood_ratio
from hsd.optimise.progress import Progress
from hsd.report.comparison import side_by_side
from hsd.report.document import Page, Report, Tabular
from hsd.results.result import sheet_of


@dataclass(frozen=True)
class _Rung:
    heading: str
    errors: str
    dependence: bool
    variances: str = "equal"
    #: Rungs with the same parameters or fewer, on the same scale: their maxima are further starts, so none fits better.
    nests: tuple[int, ...] = ()


_BOTH = 11  # no column of the table: it nests an AR(1) where one factor does not
_RUNGS = {
    10: _Rung("iid", "iid", False),
    9: _Rung("iid", "iid", True),
    8: _Rung("random", "random", False),
    7: _Rung("means", "random", False),
    6: _Rung("AR(1)", "ar1", False),
    5: _Rung("factor", "factor", False),
    4: _Rung("free", "factor", False, "free", (5,)),
    3: _Rung("AR(1)", "ar1", True, nests=(6,)),
    2: _Rung("factor", "factor", True, nests=(5,)),
    1: _Rung("free", "factor", True, "free", (2, 4)),
    _BOTH: _Rung("random + AR(1)", "random+ar1", True, nests=(3,)),
}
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
        """The fits by column. A column that the data cannot support is absent, and the notes say why."""
        return dict(self._results)

    @property
    def tests(self) -> pd.DataFrame:
        """By null hypothesis: the `restricted` and `full` columns, `statistic`, `df` and `pvalue`."""
        return self._tests.copy()


def climb_ladder(
    estimator: DynamicEstimator,
    present: Callable[[Fit], DynamicProbitResult],
    options: Mapping[str, Any],
    threads: int | None,
    progress: bool | str,
) -> Ladder:
    sample = estimator.sample
    if not sample.history_names:
        raise InputError("The ladder tests state dependence, so the formula needs outcome history, such as its lag.")
    if sample.units.weighting.sampling_weights is not None:
        raise InputError("The ladder's likelihood-ratio tests are not valid with sampling weights.")
    if estimator.arguments["initial"] is None:
        raise InputError("The ladder's errors are correlated, so the model needs initial=.")
    if sample.equations.method.integrates:
        raise InputError(
            "The ladder has errors with parameters for each period, which cannot sum over unseen outcomes. Use "
            "initial=hsd.initial.Heckman(), or compare single fits with hsd.lr_test."
        )
    restarts = [_RESTARTS] if sample.equations.integrates and sample.has_gaps else []
    if sample.equations.integrates:
        estimator = estimator.with_gaps("restart")
        sample = estimator.sample
    _require_separate_history(sample)
    three = len(sample.equations.errors.setting.times) == 3
    wanted = [number for number in _RUNGS if number != _BOTH or not three]
    fits: dict[int, Fit] = {}
    notes = []
    with Progress(progress, "Fitting the ladder", len(wanted)) as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", HsdWarning)  # the model has given those on the data; the table has the rest
        for number in wanted:
            try:
                fits[number] = _fit(estimator, number, fits, options, threads)
            except InputError as error:
                if not fits:
                    raise
                notes.append(f"{_name(number)} could not be fitted. {error}")
            bar.advance()
        tests = pd.DataFrame(
            _tests(fits, three, notes), columns=["null", "restricted", "full", "statistic", "df", "pvalue"]
        )
    doubts = [NOT_ROBUST] * any(fit.estimate.is_robust for fit in fits.values()) + [KNOWN_STAGE] * bool(sample.stages)
    lone = dict.fromkeys(name for fit in fits.values() for name in fit.estimate.unsupported)
    cautions = [Caution(MethodWarning, doubt) for doubt in (*restarts, *doubts)]
    cautions += lone_warning(list(lone))
    cautions += [Caution(MethodWarning, lack) for lack in _lacking(sample)]
    for caution in cautions:
        notes.append(str(caution))
        caution.give()
    if failed := [
        _name(number) for number in sorted(wanted) if number not in fits or not fits[number].estimate.converged
    ]:
        warn(
            FitWarning,
            f"In the ladder, {listing(failed, 11)} did not converge or cannot be identified, and enter no test.",
        )
    if split := [_name(number) for number in sorted(fits) if rival_warning(fits[number].estimate, 1.0)]:
        warn(
            FitWarning,
            f"In the ladder, there is another maximum nearly as high for {listing(split, 11)}. The notes say where.",
        )
    if _BOTH in fits:
        notes += [f"{_name(_BOTH)} has {rival}." for rival in sheet_of(present(fits[_BOTH]), True).rivals]
    return _report({n: present(fits[n]) for n in sorted(fits) if n != _BOTH}, tests.set_index("null"), notes)


def _require_separate_history(sample: Sample) -> None:
    """Holding the columns with history at zero must keep what they give after a history of zeros."""
    main, table = sample.equations.main, sample.table.take(~sample.rows.is_initial)
    terms = [term.name for term in sample.paths.terms]
    own = main.keeping(main.reading(terms))
    left, others = own.columns(table.set_to(dict.fromkeys(terms, 0))), main.keeping(~main.reading(terms)).columns(table)
    for name, column in zip(own.names, np.nan_to_num(left, posinf=0, neginf=0), strict=True):
        if outside_span([name], column[None], others):
            raise InputError(
                f"The ladder holds the coefficients of history at zero, but {name} also stands for an intercept or a "
                "main effect. Give those terms of their own, as in lag(y) * x."
            )


def _name(number: int) -> str:
    return _RUNGS[number].heading if number == _BOTH else f"({number})"


def _fit(
    estimator: DynamicEstimator, number: int, fits: Mapping[int, Fit], options: Mapping[str, Any], threads: int | None
) -> Fit:
    rung, changes = _RUNGS[number], _at_means(estimator.sample) if number == 7 else {"data": estimator.data}
    other = estimator.rebuilt(**changes, errors=rung.errors, variances=rung.variances, is_strict=True)
    fixed = {} if rung.dependence else dict.fromkeys(other.sample.history_names, 0.0)
    fixed |= {"decay": 1.0} if fixed and other.sample.equations.has_decay else {}
    nested = [fits[below].estimate for below in rung.nests if below in fits]
    tops = [top.params for below in nested for top in (below, *named_rivals(below, 1.0))]
    hints = [{name: value for name, value in top.items() if name in other.names} for top in tops]
    return Fit(other, other.maximise({**options, "fixed": fixed}, hints=hints, threads=threads))


def _derived(sample: Sample) -> list[str]:
    return [*(term.name for term in sample.paths.terms), *sample.equations.controls]


def _lacking(sample: Sample) -> Iterator[str]:
    """A warning of the regressors that the model of means loses."""
    main, derived = sample.equations.main, _derived(sample)
    read = {name: main.reading([name]) for name in main.formula.variables if name not in derived}
    if lost := [name for name, columns in read.items() if columns.any() and main.reading(derived)[columns].all()]:
        yield f"(7) lacks {listing(lost)}, which the formula has only in terms with a control or the outcome's history."


def _at_means(sample: Sample) -> dict[str, Any]:
    """The arguments of the model whose main regressors are their means over each person's main rows."""
    paths, main, panel = sample.paths, sample.equations.main, sample.paths.panel
    later = sample.kept & ~paths.is_initial
    design = main.keeping(~main.reading(_derived(sample)))
    terms = ["1" if "Intercept" in design.names else "0", *(term.name for term in paths.terms)]
    people, added = panel.take(later), {}
    for name, column in zip(design.names, design.columns(paths.table.take(later)), strict=True):
        means = people.spread(people.totals(column) / people.lengths)
        if np.allclose(means, column, rtol=1e-12, atol=0) and name in paths.table:
            terms.append(f"`{name}`")
        elif np.ptp(means) > 1e-12 * np.abs(means).max():  # in a balanced panel, time dummies become constants
            added[key := f"average({name.replace('`', '')})"] = np.full(len(panel), np.nan)
            added[key][later] = means
            terms.append(f"`{key}`")
    changes = {"formula": f"{_code(main.formula.outcome)} ~ {' + '.join(terms)}", "data": paths.table.assign(added)}
    if (method := sample.equations.method).is_automatic:
        changes |= {
            "initial": type(method.option)(_static_text(main.formula, sample.equations.controls)),
            "is_lenient": True,
        }
    return changes


def _code(factor: Expression) -> str:
    return f"`{factor.name}`" if factor.column == factor.name else factor.name


def _static_text(formula: Formula, controls: list[str]) -> str:
    static = [t for t in formula.terms if not any(f.derived or f.name in controls for f in t.factors)]
    return " + ".join(["0", *(":".join(map(_code, term.factors)) or "1" for term in static)])


def _tests(fits: Mapping[int, Fit], three: bool, notes: list[str]) -> Iterator[tuple[Any, ...]]:
    """A test that two good fits cannot give is explained in `notes`."""
    usable = {number for number, fit in fits.items() if fit.estimate.converged}
    pairs = {
        "stationarity": (2, 1),
        "Markov errors": (3, 2 if three else _BOTH),
        "permanent effect": (8, 5),
        "no heterogeneity": (9, 2),
        "no state dependence": (5, 2),
        "no state dependence, free variances": (4, 1),
        "no state dependence, Markov errors": (6, 3),
    }
    for null, (small, large) in pairs.items():
        numbers = np.nan, np.nan, np.nan
        if {small, large} <= usable and _nests(fits[large].estimate, fits[small].estimate):
            test = likelihood_ratio(fits[small], fits[large])
            numbers = test.statistic, test.df, test.pvalue
        elif {small, large} <= usable:
            notes.append(f"There is no test of {null}: on these rows {_name(large)} does not nest {_name(small)}.")
        yield null, _name(small), _name(large), *numbers


def _nests(full: Estimate, restricted: Estimate) -> bool:
    return full.count > restricted.count and full.llf > restricted.llf - 1e-4


def _report(fits: Mapping[int, DynamicProbitResult], tests: pd.DataFrame, notes: list[str]) -> Ladder:
    table = side_by_side({_name(number): sheet_of(fit, True) for number, fit in fits.items()}, digits=3)
    (grid,), rungs = table.grids, [_RUNGS[number] for number in fits]
    errors = ["Errors", *(rung.heading for rung in rungs)]
    dependence = ["State dependence", *("yes" if rung.dependence else "no" for rung in rungs)]
    cells = [
        [null, f"{small} against {large}", *(["", "", ""] if np.isnan(df) else [f"{lr:.2f}", f"{df:.0f}", f"{p:.3f}"])]
        for null, small, large, lr, df, p in tests.itertuples()
    ]
    grids = [
        Tabular(grid.header, grid.sections, [errors, dependence, *grid.footer]),
        Tabular(["Null hypothesis", "columns", "LR", "df", "p"], {"": cells}),
    ]
    title = "Heterogeneity and state dependence"
    return Ladder(Page(title, grids, table.frame, {}, [_KEY, *table.notes, *notes]), fits, tests)
