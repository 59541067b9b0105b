"""Outcome paths beside regressors that are tied to them. The model has no equations for those regressors."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from hsd._errors import MethodWarning
from hsd._messages import warn
from hsd._types import Floats
from hsd.design.table import label
from hsd.dynamic.after.effects.exclusive import find_ties
from hsd.dynamic.after.effects.subject import MainRows
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.sample.sample import Sample
from hsd.inference.ties import Ties


@dataclass(frozen=True)
class _TiedPopulation(Population):
    """On any path, the tied regressors of its main rows follow the history."""

    ties: Ties = field(default_factory=Ties)

    def index(self, params: Floats) -> Floats:
        return self._settled().index(params)

    def index_slopes(self, params: Floats) -> Floats:
        return self._settled().index_slopes(params)

    def _settled(self) -> Population:
        table = self.paths.table
        settled = self.ties.made_possible(table, self.ties.terms)
        is_initial = self.paths.is_initial
        for tie in self.ties.each:
            values = tie.regressor.values(settled).copy()
            values[is_initial] = tie.regressor.values(table)[is_initial]
            settled = settled.assign({tie.regressor.column: values})
        return replace(Population(**_fields_of(self)), paths=replace(self.paths, table=settled))


def _fields_of(population: Population) -> dict[str, Any]:
    return {each.name: getattr(population, each.name) for each in fields(Population)}


def following_ties(sample: Sample, population: Population, params: Floats) -> Population:
    """The population of a response, in which no row is in a state that cannot occur. It warns of what that assumes."""
    every = find_ties(sample)
    ties = every.of_terms([term.name for term in sample.paths.terms])
    if not ties:
        _warn_of_impossible_rows(sample, every, params, "response")
        return population
    if ties.without_steps:
        _warn_of_kept_states(ties.without_steps)
    return _TiedPopulation(**_fields_of(population), ties=ties)


def _warn_of_kept_states(ties: Ties) -> None:
    leaving = f", or else have {ties.stand_ins}" if ties.stand_ins else ""
    warn(
        MethodWarning,
        f"{ties.description} response keeps to that on every path. Elsewhere people keep the {ties.regressors} "
        f"that they were seen with{leaving}, for the model does not say how those respond. So the effect one period on "
        "is against those states, and later effects leave out what works through them.",
    )


def warn_of_ties(sample: Sample, params: Floats, method: str) -> None:
    """For a `method` that makes new outcome paths beside the regressors as they are."""
    _warn_of_impossible_rows(sample, find_ties(sample), params, method)


def _warn_of_impossible_rows(sample: Sample, ties: Ties, params: Floats, method: str) -> None:
    if ties:
        warn(
            MethodWarning,
            f"{ties.description} {method} leaves {ties.regressors} as observed on every path, so some rows are in a "
            f"state that cannot occur. {_size_of_error(sample, ties, params)} The model has no equations for the other "
            "states: use margeff or margins, which look one period ahead.",
        )


def _size_of_error(sample: Sample, ties: Ties, params: Floats) -> str:
    """A sentence on the mean prediction in the first tie's state, with the regressors left and with them settled."""
    kind = sample.paths.kind
    tie = ties.each[0]
    term = tie.state.term.name
    main = MainRows(Population.of(sample), params)
    table = main.table
    if term not in table:  # last period's outcome, which the formula lacks
        table = table.assign({term: kind.as_regressor(np.zeros(len(table)))})
    left = table.set_to({term: tie.inside})
    if not kind.levels:
        target: int | str = "unconditional"
        quantity = f"mean of {kind.name}"
    else:
        target = int(kind.value_of(tie.inside) or 0) if len(kind.levels) > 2 else 1
        quantity = f"probability that {kind.name} = {label(kind.levels[target])}"
    as_left = main.mean_prediction(left, params, target)
    as_settled = main.mean_prediction(ties.made_possible(left, [term]), params, target)
    if np.isclose(as_left, as_settled):
        return ""
    direction = "high" if as_left > as_settled else "low"
    return (
        f"For instance, if everybody had {term} = {label(tie.inside)}, the {quantity} would come out too {direction}: "
        f"{as_left:.3g} instead of {as_settled:.3g}."
    )
