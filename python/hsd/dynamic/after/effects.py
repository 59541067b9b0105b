"""Average partial effects, with the whole error integrated out."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._kernel import native
from hsd._types import Floats
from hsd.design.table import Table
from hsd.dynamic.after.cases import Cases, warn_if_unidentified
from hsd.dynamic.rows import Rows
from hsd.dynamic.sample import Sample
from hsd.estimation.average import Index, Prediction
from hsd.estimation.effects import average_effects
from hsd.estimation.estimate import Estimate


class MainRows:
    """The kept rows of the main equation, on which the index can be evaluated with some variables changed."""

    def __init__(self, cases: Cases, params: Floats) -> None:
        specification, paths = cases.specification, cases.paths
        paths = paths.with_decay(specification.decay(params)) if specification.has_decay else paths
        self.cases = replace(cases, paths=paths).keeping(~paths.is_initial)
        self.table, self.weights = paths.table.take(self.cases.kept), cases.weights[self.cases.kept]

    def index(self, table: Table, held: Collection[str] = ()) -> Callable[[Floats], Floats]:
        """That of a changed `table`, by the parameters. Experience follows an estimated decay unless it is `held`."""
        specification, paths, kept = self.cases.specification, self.cases.paths, self.cases.kept
        warn_if_unidentified(specification.main, table)
        decaying = [name for name in paths.decaying if name not in held]
        moves = specification.main.reading(decaying)
        still, moving = specification.main.keeping(~moves).columns(table), specification.main.keeping(moves)

        def evaluate(params: Floats) -> Floats:
            coefficients = specification.coefficients(params)[0]
            index = native.combine(still, coefficients[~moves], 1) if len(still) else np.zeros(len(table))
            if not decaying:
                return index
            stock = paths.experience(specification.decay(params))[0][kept]
            moved = table.assign({name: table[name] + (stock - self.table[name]) for name in decaying})
            return index + moving.index(moved, coefficients[moves])

        return evaluate

    def controls(self) -> Callable[[Floats], Floats]:
        """The part of the index that stands in for the person effect."""
        specification = self.cases.specification
        chosen = specification.main.reading(specification.controls)
        columns = specification.main.keeping(chosen).columns(self.table)
        return lambda params: specification.coefficients(params)[0][chosen] @ columns

    def rows(self, table: Table) -> Rows:
        """A row that is moved to another time takes the error of that time."""
        rows, time = self.cases.single_rows, self.cases.specification.time
        if not self.cases.specification.errors.by_time:
            return rows
        waves, first = np.unique(rows.wave, return_index=True)
        found = pd.Index(np.asarray(self.table[time])[first]).get_indexer(pd.Index(np.asarray(table[time])))
        return replace(rows, wave=np.where(found >= 0, waves[found], rows.wave))


def margeff(
    study: Sample, estimate: Estimate, variables: str | Sequence[str] | None, at: Mapping[str, Any] | None
) -> pd.DataFrame:
    specification, main = study.specification, MainRows(Cases.of(study), estimate.values)
    time = specification.time
    # The slope of a trend is taken at each row's own variance: the variances are no smooth function of time.
    follows_time = time in (at if isinstance(at, Mapping) else ()) or any(
        factor.levels is not None and time in factor.expression.variables
        for factor in specification.main.factors.values()
    )

    errors, count = specification.errors, len(estimate.values)

    def on(table: Table) -> Callable[[Floats, Floats], Floats]:
        rows = main.rows(table if follows_time else main.table)
        return lambda index, params: errors.marginal(specification.error_values(params), index[0], rows)

    reads, inside = range(count - len(errors.scalars), count), {}
    if specification.has_decay:
        slope = main.cases.paths.experience(specification.decay(estimate.values))[1][main.cases.kept]
        inside[reads.start - 1] = dict.fromkeys(main.cases.paths.decaying, slope)
    prediction = Prediction([Index(specification.main, 0)], on, reads, inside)
    options: dict[str, Any] = {"variables": variables, "at": at, "controls": specification.controls}
    return average_effects(estimate, prediction, main.table, main.weights, **options)
