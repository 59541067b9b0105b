"""Outcome paths beside regressors that are tied to them.

A regressor is *tied* if it has only one value in some state of history, as when nobody who worked last year was then at
school. The model has no equations for such regressors, so a new path may put a row in a state that cannot occur.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from hsd._errors import MethodWarning
from hsd._messages import warn
from hsd._types import Floats
from hsd.design.column import label
from hsd.dynamic.after.effects.main_rows import MainRows
from hsd.dynamic.after.effects.tie_search import find_ties
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.sample.sample import Sample
from hsd.inference.ties import Ties


@dataclass(frozen=True)
class _TiedPopulation(Population):
    """A population whose main rows, on any path, have the values of tied regressors that their history allows."""

    ties: Ties = field(default_factory=Ties)

    def index(self, params: Floats) -> Floats:
        """The index of each row that the model explains, after regressors that history dictates have been set.

        For example, if nobody who worked last year was then at school, school is 0 wherever lag(work) = 1.
        """
        return self._settled().index(params)

    def index_slopes(self, params: Floats) -> Floats:
        """The derivatives of each explained row's index, with shape (parameters of the index, kept rows).

        Regressors that history dictates are set first, such as school = 0 wherever lag(work) = 1.
        """
        return self._settled().index_slopes(params)

    def _settled(self) -> Population:
        """A plain population in which each regressor that a row's history dictates has the dictated value.

        An example is school = 0 wherever lag(work) = 1. Rows of the initial-condition equation keep their values.
        """
        table = self.paths.table
        settled = self.ties.made_possible(table, self.ties.terms)
        is_initial = self.paths.is_initial
        for tie in self.ties.members:
            values = tie.regressor.values(settled).copy()
            values[is_initial] = tie.regressor.values(table)[is_initial]
            settled = settled.assign({tie.regressor.column: values})
        plain = Population(**_fields_of(self))
        return replace(plain, paths=replace(self.paths, table=settled))


def _fields_of(population: Population) -> dict[str, Any]:
    """The arguments that would make a plain `Population` of the same people, by name."""
    names = [attribute.name for attribute in fields(Population)]
    return {name: getattr(population, name) for name in names}


def following_ties(sample: Sample, population: Population, params: Floats) -> Population:
    """A version of `population` whose regressors stay consistent with any outcome path that `response` gives it.

    Say that in the `sample`, school = 0 wherever lag(work) = 1. Such a rule is called a tie. The new population sets
    school to 0 wherever a path has lag(work) = 1, and a warning says what that assumes. There is no warning if the
    regressor merely recodes the history term.

    Only ties to history terms in the formula can be followed. If there are none, `population` is returned as it is.
    Other ties then give a warning that some rows are impossible, with an example of the harm at the parameters
    `params`.
    """
    return with_ties(population, ties_to_follow(sample, find_ties(sample), params))


def with_ties(population: Population, ties: Ties) -> Population:
    """A version of `population` in which each regressor that one of the `ties` dictates has the dictated value."""
    if not ties:
        return population
    return _TiedPopulation(**_fields_of(population), ties=ties)


def ties_to_follow(sample: Sample, all_ties: Ties, params: Floats) -> Ties:
    """Those of `all_ties` of the `sample` that `response` can keep to. It gives the warnings of `following_ties`."""
    term_names = sample.paths.term_names
    ties = all_ties.of_terms(term_names)
    if not ties:
        warn_of_impossible_rows(sample, all_ties, params, "response")
    elif ties.without_steps:
        _warn_of_kept_states(ties.without_steps)
    return ties


def _warn_of_kept_states(ties: Ties) -> None:
    """Warn that `response` respects the `ties`, but otherwise leaves their regressors as they were observed.

    A tie is a regressor's only value in some state of history, such as school = 0 wherever lag(work) = 1.
    """
    leaving = f", or else have {ties.stand_ins}" if ties.stand_ins else ""
    text = (
        f"{ties.description} response keeps to that on every path. Elsewhere people keep the {ties.regressors} "
        f"that they were seen with{leaving}, for the model does not say how those respond. So the effect one period on "
        "is against those states, and later effects leave out what works through them."
    )
    warn(MethodWarning, ties.with_remedy(text))


def warn_of_ties(sample: Sample, params: Floats, method: str) -> None:
    """Warn if history dictates some regressor in the sample, such as school = 0 wherever lag(work) = 1.

    `method` names the public method, such as "simulate", that leaves the regressor as observed on new outcome paths.
    The warning gives an example of the harm at `params`.
    """
    warn_of_impossible_rows(sample, find_ties(sample), params, method)


def warn_of_impossible_rows(sample: Sample, ties: Ties, params: Floats, method: str) -> None:
    """If there are `ties`, warn that the public method named `method` makes rows that break them.

    A tie is a regressor's only value in some state of history, such as school = 0 wherever lag(work) = 1. The warning
    gives an example of the harm at `params`.
    """
    if ties:
        text = (
            f"{ties.description} {method} leaves {ties.regressors} as observed on every path, so some rows are in a "
            f"state that cannot occur. {_size_of_error(sample, ties, params)} The model has no equations for the other "
            "states: use margeff or margins, which look one period ahead."
        )
        warn(MethodWarning, ties.with_remedy(text))


def _size_of_error(sample: Sample, ties: Ties, params: Floats) -> str:
    """A sentence for a warning, on how far off a prediction at `params` is if the `ties` are ignored.

    A tie is a regressor's only value in some state of history, such as school = 0 wherever lag(work) = 1. Everybody is
    put in the first tie's state, and the mean prediction with regressors as observed is compared with that with the
    dictated values. The sentence is empty if the two agree.
    """
    kind = sample.paths.kind
    tie = ties.members[0]
    term = tie.state.term.name
    main = MainRows(Population.of(sample), params)
    table = main.table
    if term not in table:  # last period's outcome, which the formula lacks
        zeros = kind.as_regressor(np.zeros(len(table)))
        table = table.assign({term: zeros})
    left = table.set_to({term: tie.inside})

    if not kind.levels:
        target: int | str = "unconditional"
        quantity = f"mean of {kind.name}"
    else:
        target = 1
        if len(kind.levels) > 2:
            target = int(kind.value_of(tie.inside) or 0)
        quantity = f"probability that {kind.name} = {label(kind.levels[target])}"

    as_left = main.mean_prediction(left, params, target)
    settled = ties.made_possible(left, [term])
    as_settled = main.mean_prediction(settled, params, target)
    if np.isclose(as_left, as_settled):
        return ""
    direction = "high" if as_left > as_settled else "low"
    return (
        f"For instance, if everybody had {term} = {label(tie.inside)}, the {quantity} would come out too {direction}: "
        f"{as_left:.3g} instead of {as_settled:.3g}."
    )
