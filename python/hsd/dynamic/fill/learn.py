"""From a sample to its predicted regressors: which factors need them, and how each series moves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from hsd._types import Bools, Floats
from hsd.design.column import factorize, is_numeric
from hsd.design.formula import Expression, Factor, is_rowwise
from hsd.design.matrix import Design
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.fill.factors import AveragedFactor, FilledFactor, PredictedFactor
from hsd.dynamic.fill.predictions import Predictions, Predictor, read_series
from hsd.dynamic.fill.process import learn_process
from hsd.dynamic.fill.series import FactorSeries, Series, VariableSeries
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.pinned import is_pinned
from hsd.dynamic.history.summing import summed_roles
from hsd.dynamic.history.terms import History

T = TypeVar("T")


@dataclass(frozen=True)
class Evidence:
    """What predictions are learnt from."""

    #: The sample's paths under a `SummingRule`, and the caller's table, from which they were read.
    paths: Paths
    data: Table
    #: One for each row of the paths: 0 for people who have no seen row in the main equation.
    weights: Floats
    #: The seen rows of the main equation, from which its design learnt.
    seen: Table


def gather_evidence(paths: Paths, kept: Bools, data: Table, weighting: Weighting, seen: Table) -> Evidence:
    """Collect the data and the weights from which to learn how to predict regressors in unseen periods.

    `paths` has people's rows with their gaps filled, and `kept` marks those in the likelihood. `data` is the user's
    table from which they were read, and `seen` has the main equation's rows whose outcome was observed. A person's
    weight goes to all her rows, and is 0 if the main equation explains none of her observed outcomes.
    """
    panel = paths.panel
    is_explained = kept & ~paths.is_initial & ~np.isnan(paths.outcome)
    weights = np.where(is_explained, weighting.values(paths.table), 0)
    by_person = np.maximum.reduceat(weights, panel.starts[:-1])
    return Evidence(paths, data, panel.spread(by_person), seen)


def learn_predictions(design: Design, terms: Sequence[History], evidence: Evidence) -> Predictions:
    """Learn how to predict the regressors of the main equation's `design` in periods in which a person is not seen.

    `terms` are its history terms, such as lag(x). `evidence` has the sample's rows and weights to learn from.
    """
    plan = _plan_factors(design, terms, evidence)
    series_by_name = {series.name: series for filled in plan.factors for series in filled.series}
    learnt = [_learn_series(series, name in plan.of_time, evidence) for name, series in series_by_name.items()]
    if not learnt:
        return Predictions(carried=plan.carried)

    predictors = [one.predictor for one in learnt]
    key = tuple(_key(predictor.series) for predictor in predictors)
    covariance = _once(evidence.data, key, lambda: _error_covariance(learnt, evidence))

    uncertain = [one for one in learnt if one.is_uncertain]
    pinned = [one.series.expression.name for one in uncertain if _is_pinned(one, evidence.paths)]
    return Predictions(
        factors=plan.factors,
        predictors=predictors,
        covariance=covariance,
        carried=plan.carried,
        pinned=list(dict.fromkeys(pinned)),
        curved=_curved_factors(plan.factors, uncertain, evidence.seen),
    )


@dataclass(frozen=True)
class _Plan:
    """How each factor of a design gets its values in unseen periods."""

    factors: list[FilledFactor]
    #: The names of the series that are categories of time alone, which every period has.
    of_time: set[str]
    #: The variables that move and yet cannot be predicted.
    carried: list[str]


def _plan_factors(design: Design, terms: Sequence[History], evidence: Evidence) -> _Plan:
    """Decide how each factor of the formula, such as log(x) or C(region), gets its values in unseen periods.

    It is predicted itself, computed from predictions of its variables, or left as it is. `terms` are the design's
    history terms, such as lag(x), and `evidence` has the sample's rows. The result also names the variables that change
    over time but cannot be predicted, and so are carried forward.
    """
    seen = evidence.seen
    time = evidence.paths.panel.time
    of_regressors = {term.name: term for term in terms if not term.is_of_outcome}
    moving = _moving_variables(design, of_regressors, evidence)
    predictable = [name for name in moving if _is_predictable(name, of_regressors.get(name), seen)]

    factors: list[FilledFactor] = []
    of_time: set[str] = set()
    carried: list[str] = []
    for factor in design.factors.values():
        expression = factor.expression
        variables = [name for name in expression.variables if name in moving]
        if variables and _is_own_series(factor, of_regressors, seen):
            lag = of_regressors.get(variables[0])
            factors.append(PredictedFactor(factor, _series_of_factor(factor, lag)))
            continue

        carried += [name for name in variables if name not in predictable]
        predicted = [name for name in variables if name in predictable]
        is_category_of_time = factor.levels is not None and time in expression.variables and not expression.derived
        if predicted:
            series = [_series_of_variable(name, of_regressors.get(name), seen) for name in predicted]
            factors.append(_from_variables(factor, series, time, seen))
        elif is_category_of_time:
            (category,) = _series_of_factor(factor, None)
            factors.append(PredictedFactor(factor, [category]))
            of_time.add(category.name)
    return _Plan(factors, of_time, list(dict.fromkeys(carried)))


def _from_variables(factor: Factor, series: Sequence[VariableSeries], time: str, seen: Table) -> FilledFactor:
    """Choose how a formula factor of several variables, such as I(x / z), gets its values in unseen periods.

    As a rule it is computed from the predictions of its variables, the `series`. But a nonlinear factor is predicted as
    a whole, unless it reads a history term or the column named `time`. Linearity is tested on the observed rows,
    `seen`.
    """
    averaged = AveragedFactor(factor, series)
    is_of_data = not factor.expression.derived and time not in factor.expression.variables
    if is_of_data and not averaged.is_linear(seen):
        return PredictedFactor(factor, _series_of_factor(factor, None))
    return averaged


def _curved_factors(factors: Sequence[FilledFactor], uncertain: Sequence["_Learnt"], seen: Table) -> list[str]:
    """The names of the formula factors whose predictions may be biased by being nonlinear in a predicted variable.

    `uncertain` has the series that are predicted with an error. Linearity is tried on the observed rows, `seen`.
    """
    uncertain_names = {one.series.name for one in uncertain}
    curved = []
    for filled in factors:
        is_uncertain = any(series.name in uncertain_names for series in filled.series)
        if is_uncertain and not filled.is_linear(seen):
            curved.append(filled.factor.name)
    return curved


def _moving_variables(design: Design, of_regressors: dict[str, History], evidence: Evidence) -> list[str]:
    """The variables that a design reads, other than time, which change between the rows of some person in the sample.

    `of_regressors` has the history terms of regressors, such as lag(x), by name. Such a term counts if x changes.
    """
    panel = evidence.paths.panel
    roles = summed_roles(evidence.paths.roles)
    rows = roles.informs_predictions & (evidence.weights > 0)
    given = evidence.data.take(evidence.data.places_of(roles.position[rows]))

    def moves(name: str) -> bool:
        """Whether a column, or what a history term of this name looks back on, changes for some person."""
        if name in of_regressors:
            argument = of_regressors[name].regressor
            return argument is not None and any(map(moves, argument.variables))
        if name == panel.time or name not in given:
            return False
        return panel.take(rows).anybody_changes(given[name])

    return [name for name in design.formula.variables if moves(name)]


def _is_predictable(name: str, term: History | None, seen: Table) -> bool:
    """Whether the variable `name` can be predicted in unseen periods: it is no date, and no nonlinear history term.

    `term` is the history term that the variable is, such as lag(x), or None. The table `seen` gives its type.
    """
    is_date = seen.dtype(name).kind in "Mm" or isinstance(seen.dtype(name), pd.PeriodDtype)
    return not is_date and (term is None or term.is_linear)


def _is_own_series(factor: Factor, of_regressors: dict[str, History], seen: Table) -> bool:
    """Whether a formula factor must be predicted as a whole in unseen periods, and not computed from its variables.

    It must if it reads a single column or a single lag, as log(x) and C(lag(region)) do. It also must if it has no
    history term and its value in one row depends on other rows, as in I(x - z.mean()). That is tested on the observed
    rows, `seen`. `of_regressors` has the history terms of regressors, such as lag(x), by name.
    """
    expression = factor.expression
    if expression.derived:
        return len(expression.variables) == 1 and _is_lag(of_regressors.get(expression.variables[0]))
    return len(expression.variables) == 1 or not is_rowwise(expression, seen)


def _is_lag(term: History | None) -> bool:
    """Whether a history term reads a single earlier period, as lag(x) does. False for None."""
    return term is not None and term.periods_back is not None


def _series_of_factor(factor: Factor, lag: History | None) -> list[Series]:
    """The series to predict for a whole formula factor: one for a category, or one for each of its numeric columns.

    `lag` is the history term that the factor reads, as in log(lag(x)), or None if it reads the current period.
    """
    expression = factor.expression if lag is None else lag.regressor
    assert expression is not None
    if factor.levels is not None:
        return [FactorSeries(f"factor {factor.name}", expression, factor.levels, lag, factor)]
    return [FactorSeries(f"factor {name}", expression, None, lag, factor, k) for k, name in enumerate(factor.fields)]


def _series_of_variable(name: str, term: History | None, seen: Table) -> VariableSeries:
    """The series to predict for the variable `name`, with the distinct values that it has in the observed rows, `seen`.

    `term` is the history term that the variable is, such as lag(x), or None for a plain column of the data.
    """
    expression = Expression(name, seen, is_column=True) if term is None else term.regressor
    assert expression is not None
    column = seen[name]
    codes, levels = factorize(column)
    _, first_rows = np.unique(codes, return_index=True)
    examples = first_rows[-len(levels) :]  # without the code of missing values
    return VariableSeries(
        name=f"variable {name}",
        expression=expression,
        levels=None if is_numeric(column) else levels,
        variable=name,
        support=column[examples],
        term=term,
    )


@dataclass(frozen=True)
class _Learnt:
    """The predictor of one series, with the evidence for it."""

    predictor: Predictor
    #: The values from which it learnt, by row of the paths: NaN in the others.
    values: Floats

    @property
    def series(self) -> Series:
        """The regressor, or part of one, that is predicted."""
        return self.predictor.series

    @property
    def is_uncertain(self) -> bool:
        """Whether the series is predicted with an error, unlike an age or a trend, which follow exactly."""
        return self.predictor.process.transitory > 0


def _learn_series(series: Series, is_of_time: bool, evidence: Evidence) -> _Learnt:
    """Fit how one regressor, the `series`, moves over time, so that it can be predicted in unseen periods.

    The result has the predictor, and the regressor's values from which it was learnt, with NaN in the other rows.
    `evidence` has the sample's rows and weights. `is_of_time` says that the regressor depends on time alone, as year
    dummies do, so that it is known even in unseen periods.
    """
    paths = evidence.paths
    roles = summed_roles(paths.roles)
    reading = read_series(series, paths, evidence.data, is_of_time)
    informs = roles.is_present if is_of_time else roles.informs_predictions
    is_evidence = informs & (evidence.weights > 0)
    values = np.where(is_evidence[:, None], reading.values, np.nan)
    weights_of_people_present = np.where(roles.is_present | is_evidence, evidence.weights, 0.0)
    process = _once(evidence.data, _key(series), lambda: learn_process(values, paths.panel, weights_of_people_present))
    # Categories that the sample has only in rows which cannot give them a coefficient. They will count as missing.
    spare_levels = frozenset(reading.other_levels[is_evidence]) - {None}
    return _Learnt(Predictor(series, process, is_of_time, spare_levels), values)


def _is_pinned(learnt: _Learnt, paths: Paths) -> bool:
    """Whether a period's outcome fixes the value of a predicted regressor in that period, or its change to the next.

    For example, a dummy for school is always 0 when the outcome is "at home". `learnt.values` has the regressor's known
    values in the rows of `paths`.
    """
    last_outcome = paths.timeline.previous(paths.outcome)
    for column in learnt.values.T:
        change = column - paths.timeline.previous(column)
        if is_pinned(column, paths.outcome) or is_pinned(change, last_outcome):
            return True
    return False


def _key(series: Series) -> tuple[object, ...]:
    """The key under which what was learnt of a predicted regressor is cached: its name, and any levels."""
    levels = None if series.levels is None else tuple(series.levels)
    return series.name, levels


def _once(data: Table, key: object, learn: Callable[[], T]) -> T:
    """The result of calling `learn()`, cached on `data` under `key`. Refits reuse it, even on a bootstrap's rows."""
    if ("fill", key) not in data.learnt:
        data.learnt["fill", key] = learn()
    return data.learnt["fill", key]


def _error_covariance(learnt: Sequence[_Learnt], evidence: Evidence) -> Floats:
    """The covariance of the errors with which the `learnt` regressors are predicted in unseen periods, up to scale.

    It covers all their columns in order, and each regressor is scaled so that the variances of its columns sum to 1.
    Errors are taken to be correlated as the regressors' changes between a person's successive rows are, in the sample
    that `evidence` holds. Regressors that refer to different periods, such as x and lag(z), get uncorrelated errors.
    """
    panel = evidence.paths.panel
    uncertain = [one for one in learnt if one.is_uncertain]
    rows = evidence.weights > 0
    for one in uncertain:
        rows = rows & ~np.isnan(one.values[:, 0])
    # Of each two successive rows, whether they are one person's.
    follows = ~panel.take(rows).is_first[1:]
    root_weights = np.sqrt(evidence.weights[rows][1:][follows])[:, None]

    changes = []
    for one in learnt:
        deviations = one.values[rows] - one.predictor.process.mean_at(panel.period[rows])
        change = root_weights * np.nan_to_num(np.diff(deviations, axis=0)[follows])
        changes.append(change / (np.linalg.norm(change) or 1.0))

    terms = [one.series.term for one in learnt]
    timings = [None if term is None else term.anonymous for term in terms]
    same_timing = np.array([[first == second for first in timings] for second in timings])
    # Columns by regressors: 1 where the column is that regressor's.
    membership = block_diag(*(np.ones((change.shape[1], 1)) for change in changes))
    together = np.hstack(changes)
    return together.T @ together * (membership @ same_timing @ membership.T)
