"""Regressors of the main equation that the initial rows' equation should have, and lacks."""

import numpy as np

from hsd._checks import listing
from hsd._errors import MethodWarning
from hsd._messages import Caution
from hsd._types import Floats
from hsd.design.formula import Factor
from hsd.design.matrix import Design
from hsd.design.panel import Panel
from hsd.design.table import Table
from hsd.dynamic.fill.series import dummies
from hsd.dynamic.history.pinned import is_pinned
from hsd.dynamic.sample.equations import Equations
from hsd.dynamic.sample.regressors import standardised
from hsd.dynamic.sample.sample import Sample

#: A regressor lasts if, net of the periods' means, its values in a person's successive rows have this correlation.
_LASTING = 0.5
#: Columns of the initial equation stand for a regressor if they explain this share of its variance between people.
_EXPLAINED = 0.8
#: The bias is a share of the coefficient. Below so many standard errors, it is lost in the noise.
_TELLING_Z = 2.0
#: A variance of up to this share of a column's mean square is taken for none.
_NO_VARIANCE = 1e-12


def omitted_from_initial(sample: Sample, values: Floats, std_errors: Floats) -> list[Caution]:
    """A list with one warning if the equation of the first outcome omits a needed regressor, or an empty list.

    Under Heckman's or Orme's method, that equation needs any regressor of the main equation that is significant and
    persists over time. Otherwise the regressor's effect on the first outcome is mistaken for the person effect, and its
    main coefficient is biased towards 0. `values` and `std_errors` are the estimates of all parameters and their
    standard errors.
    """
    equations = sample.equations
    initial = _design_of_first_outcome(equations)
    if initial is None or not equations.errors.structure.scalars:
        return []

    main = equations.main
    is_telling = np.abs(equations.coefficients(values).main) > _TELLING_Z * equations.coefficients(std_errors).main
    suspects = []
    for factor in _factors_unread_by(initial, equations):
        if is_telling[..., main.having(factor)].any():
            suspects.append(factor)
    if not suspects:
        return []

    omitted = _lasting_and_unexplained(suspects, initial, sample)
    if not omitted:
        return []
    warning = Caution(
        MethodWarning,
        f"{equations.method.name} is inconsistent without {listing(omitted)} in the equation of the first outcome. A "
        "regressor that lasts has moved that outcome too, so the person effect takes up part of its effect. Its "
        "coefficient is too near 0, by a quarter to two fifths where heterogeneity is strong, however long the "
        "panel. Add it, or for a lag its variable, to the method's formula.",
    )
    return [warning]


def _design_of_first_outcome(equations: Equations) -> Design | None:
    """The regressors that explain a person's first outcome, in the likelihood or in a first stage. None if none do."""
    if equations.initial is not None:
        return equations.initial.designs[0]
    return equations.method.first_design


def _factors_unread_by(initial: Design, equations: Equations) -> list[Factor]:
    """The main formula's variables and expressions that use a data column which the initial conditions ignore.

    `initial` has the regressors of the first outcome's equation. The initial conditions allow for the columns of those
    regressors, for time, and for any x of which the model has a person's summary, such as mean(x). Expressions with the
    outcome's history, such as lag(y), are never listed.
    """
    allowed_for = {*initial.variables, equations.time, *equations.controls}
    for summary in equations.method.summaries:
        allowed_for.update(summary.argument.variables)
    # Where x is allowed for, so is lag(x).
    for term in equations.terms:
        if term.regressor is not None and allowed_for.issuperset(term.regressor.variables):
            allowed_for.add(term.name)

    outcome_history = {term.name for term in equations.terms if term.is_of_outcome}
    unread = []
    for factor in equations.main.factors.values():
        variables = factor.expression.variables
        if not allowed_for.issuperset(variables) and outcome_history.isdisjoint(variables):
            unread.append(factor)
    return unread


def _lasting_and_unexplained(factors: list[Factor], initial: Design, sample: Sample) -> list[str]:
    """The names of the persistent regressors, among `factors`, for which the first outcome's equation has no proxy.

    A factor is a variable or an expression of the main formula, such as C(region). It is persistent if it is strongly
    autocorrelated within people. `initial` has the regressors of the first outcome. They are a proxy for a factor if
    they explain most of that factor's variance between people.
    """
    paths = sample.paths
    origins = paths.timeline.origins
    has_first_regressors = initial.formula.known(paths.table.take(origins))
    is_judged = sample.seen & ~paths.is_initial & paths.panel.spread(has_first_regressors)
    if not is_judged.any():
        return []

    panel = paths.panel.take(is_judged)
    table = paths.table.take(is_judged)
    first_rows = origins[paths.panel.totals(is_judged) > 0]
    first_regressors = initial.columns(paths.table.take(first_rows))
    last_outcome = paths.timeline.previous(paths.outcome)[is_judged]

    names = []
    for factor in factors:
        for column in _columns_of(factor, table):
            deviations = _net_of_wave_means(column, panel)
            if not _lasts(column, deviations, panel) or _is_explained_by(first_regressors, deviations, panel):
                continue
            # Skip a regressor that the last outcome fixes, as being at work fixes lag(school) at 0. Its variable would
            # predict the first outcome perfectly, and so cannot enter that outcome's equation.
            if not is_pinned(column, last_outcome):
                names.append(factor.name)
                break
    return names


def _columns_of(factor: Factor, table: Table) -> list[Floats]:
    """A formula's variable or expression as columns of numbers: its values if numeric, or a dummy for each level."""
    if factor.levels is None:
        return factor.numbers(table)
    return list(dummies(factor.value(table), factor.levels).T)


def _net_of_wave_means(column: Floats, panel: Panel) -> Floats:
    """Each row's value, less the mean of all people's values at the same time."""
    totals = np.bincount(panel.wave, column)
    counts = np.bincount(panel.wave)
    means = totals / np.maximum(counts, 1)
    return column - means[panel.wave]


def _lasts(column: Floats, deviations: Floats, panel: Panel) -> bool:
    """Whether a regressor persists: its `deviations` from each time's mean correlate in a person's successive rows.

    The raw `column` only gives the scale below which the deviations are mere rounding.
    """
    variance = np.mean(deviations**2)
    is_same_person = ~panel.is_first[1:]
    if variance <= _NO_VARIANCE * np.mean(column**2) or not is_same_person.any():
        return False
    products = deviations[1:] * deviations[:-1]
    autocovariance = np.mean(products[is_same_person])
    return bool(autocovariance >= _LASTING * variance)


def _is_explained_by(first_regressors: Floats, deviations: Floats, panel: Panel) -> bool:
    """Whether the regressors of people's first rows explain most of the variance between people of another regressor.

    `deviations` has that regressor in each row of the `panel`, less the mean at its time. `first_regressors` has shape
    (regressors, people).
    """
    means = panel.totals(deviations) / panel.lengths
    regressors = standardised(first_regressors)
    coefficients, *_ = np.linalg.lstsq(regressors.T, means)
    residuals = means - means.mean() - coefficients @ regressors
    return bool(residuals.var() <= (1 - _EXPLAINED) * means.var())
