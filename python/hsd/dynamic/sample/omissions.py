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
from hsd.dynamic.sample.sample import Sample

#: A regressor lasts if, net of the periods' means, its values in a person's successive rows have this correlation.
_LASTING = 0.5
#: Columns of the initial equation stand for a regressor if they explain this share of its variance between people.
_EXPLAINED = 0.8
#: The bias is a share of the coefficient. Below so many standard errors, it is lost in the noise.
_TELLING_Z = 2.0


def omitted_from_initial(sample: Sample, values: Floats, std_errors: Floats) -> list[Caution]:
    """A warning of lasting regressors that matter, and that Heckman's or Orme's equation of the first outcome lacks.

    What such a regressor did to the first outcome then passes for the person effect, which takes up part of its effect.
    """
    equations = sample.equations
    initial = equations.method.first_design if equations.initial is None else equations.initial.designs[0]
    if initial is None or not equations.errors.structure.scalars:
        return []
    main = equations.main
    count = len(main.names)
    is_telling = np.abs(values[:count]) > _TELLING_Z * std_errors[:count]
    suspects = [factor for factor in _unread_by(initial, sample) if (main.having(factor) & is_telling).any()]
    if not suspects:
        return []

    paths = sample.paths
    origins = paths.timeline.origins
    has_first = initial.formula.known(paths.table.take(origins)) & (paths.panel.totals(sample.kept) > 0)
    rows = sample.seen & ~paths.is_initial & paths.panel.spread(has_first)
    if not rows.any():
        return []
    panel = paths.panel.take(rows)
    first = initial.columns(paths.table.take(origins[paths.panel.totals(rows) > 0]))
    table = paths.table.take(rows)
    last_outcome = paths.timeline.previous(paths.outcome)[rows]

    def is_omitted(column: Floats) -> bool:
        """The lag of a state that excludes the outcome has no place there: it would predict that outcome perfectly."""
        return _lasts_beyond(first, column, panel) and not is_pinned(column, last_outcome)

    omitted = [factor.name for factor in suspects if any(map(is_omitted, _columns_of(factor, table)))]
    if not omitted:
        return []
    return [
        Caution(
            MethodWarning,
            f"{equations.method.name} is inconsistent without {listing(omitted)} in the equation of the first "
            "outcome. A regressor that lasts has moved that outcome too, so the person effect takes up part of its "
            "effect. Its coefficient is too near 0, by a quarter to two fifths where heterogeneity is strong, "
            "however long the panel. Add it, or for a lag its variable, to the method's formula.",
        )
    ]


def _unread_by(initial: Design, sample: Sample) -> list[Factor]:
    """The main factors that read a column of the data which neither the initial equation nor a control does."""
    equations = sample.equations
    read = {*initial.variables, equations.time, *equations.controls}
    read |= {name for summary in equations.method.summaries for name in summary.argument.variables}
    read |= {term.name for term in equations.terms if term.regressor and read.issuperset(term.regressor.variables)}
    history = {term.name for term in sample.paths.terms}
    return [
        factor
        for factor in equations.main.factors.values()
        if not read.issuperset(factor.expression.variables) and history.isdisjoint(factor.expression.variables)
    ]


def _columns_of(factor: Factor, table: Table) -> list[Floats]:
    """Its fields, or a dummy for each level."""
    if factor.levels is None:
        return factor.numbers(table)
    return list(dummies(factor.value(table), factor.levels).T)


def _lasts_beyond(first: Floats, column: Floats, panel: Panel) -> bool:
    """Whether a column lasts, and people's means of it are not given by their `first` row's columns."""
    counts = np.bincount(panel.wave)
    deviations = column - (np.bincount(panel.wave, column) / np.maximum(counts, 1))[panel.wave]
    variance = np.mean(deviations**2)
    follows = ~panel.is_first[1:]
    if variance <= 1e-12 * np.mean(column**2) or not follows.any():
        return False
    if np.mean((deviations[1:] * deviations[:-1])[follows]) < _LASTING * variance:
        return False
    means = panel.totals(deviations) / panel.lengths
    centred = first - first.mean(axis=1, keepdims=True)
    centred /= np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), np.finfo(float).tiny)
    residuals = means - means.mean() - np.linalg.lstsq(centred.T, means)[0] @ centred
    return bool(residuals.var() > (1 - _EXPLAINED) * means.var())
