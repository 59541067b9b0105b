"""The people whose paths of two outcomes are drawn or summed over: the model's own sample, or other data."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.sieve import Sieve
from hsd.design.table import Table
from hsd.dynamic.after.groundwork.population import Population, require_rowwise, variables, warn_of_disguised_lag
from hsd.dynamic.after.paths.simulation import ready_to_draw
from hsd.dynamic.after.paths.tied_paths import with_ties
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.joint.after.expectations.pair import Pair, treatment_column
from hsd.dynamic.joint.after.paths.policy import Policy
from hsd.dynamic.joint.after.rows import rows_with_second
from hsd.dynamic.joint.sample.equations import JointEquations
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.dynamic.sample.row_steps import drop_rows_without_index
from hsd.inference.ties import Ties


@dataclass(frozen=True)
class JointPopulation(Population):
    """Two equations, applied to some people's paths. As a `Population` it has the first of them."""

    joint: JointEquations = field(kw_only=True)
    #: The equations of main rows, and then any of initial rows.
    pairs: Sequence[Pair] = field(kw_only=True)
    #: For each equation, the regressors whose values its history dictates on any path.
    ties: tuple[Ties, Ties] = field(default=(Ties(), Ties()), kw_only=True)

    @property
    def variables(self) -> list[str]:
        """The columns that either equation reads, directly or through a history term. A treatment is not among them."""
        first, second = self.joint.margins
        names = dict.fromkeys([*variables(first), *variables(second)])
        return [name for name in names if name != self.joint.treatment]

    def sieve(self) -> Sieve:
        """A record of which rows have all that both equations need, and of what each of the others lacks."""
        sieve = Sieve(len(self.kept))
        drop_rows_without_index(self.paths, self.joint.needs, self.joint.method.formula, self.equations.rule, sieve)
        return sieve

    @functools.cached_property
    def has_second(self) -> Bools:
        """Marks the kept rows in which the second equation can be evaluated.

        Under selection, other rows may lack its regressors or limits, or have a category that no selected row had.
        """
        if not self.joint.is_selected:
            return self.kept
        has_second = np.zeros(len(self.kept), dtype=bool)
        for pair in self.pairs:
            rows = np.flatnonzero(self.kept & (self.paths.is_initial == pair.is_initial))
            if len(rows):
                is_excused = np.ones(len(rows), dtype=bool)  # on some path, any row is not selected
                has_second[rows] = rows_with_second(pair, self.paths.table.take(rows), is_excused)
        return has_second

    def under(self, policy: Policy) -> Self:
        """The people with the outcomes that the `policy` imposes, and the history that follows. Missing ones stay."""
        forced = policy.by_row(self)
        outcome = self.paths.outcomes[policy.name].values
        is_forced = ~np.isnan(forced) & ~np.isnan(outcome)
        return self.with_outcomes({policy.name: np.where(is_forced, forced, outcome)})

    def margin(self, number: int, rows: Paths, first_outcome: Floats | None = None) -> Population:
        """The equation `number` alone, applied to some `rows` of these people that have their history terms.

        The second equation needs each row's `first_outcome`, which may be its treatment.
        """
        equations = self.joint.margins[number]
        paths = replace(rows, explained=equations.outcome.name)
        if first_outcome is not None:
            paths = paths.assign(treatment_column(self.joint, first_outcome))
        count = len(paths.panel)
        population = Population(equations, paths, np.ones(count, dtype=bool), np.ones(count), self.weighting)
        return with_ties(population, self.ties[number])

    def index_slopes_of(self, number: int, margin: Population, params: Floats) -> Floats:
        """The derivatives of the index of the equation `number`, in the rows of its `margin`, by all the `params`.

        The shape is (rows, parameters).
        """
        (index_places,) = margin.equations.index_places
        slopes = np.zeros((len(margin.kept), len(params)))
        slopes[:, self.joint.places[number][index_places]] = margin.index_slopes(self.joint.of_margin(number, params)).T
        return slopes


class Opened(NamedTuple):
    """People who are ready for their outcomes to be simulated, and the policies that will be imposed on them."""

    people: JointPopulation
    policies: list[Policy]


def open_people(sample: JointSample, data: Table | None, at: Any, imposed: int, **policies: Any) -> Opened:
    """The people of the `sample`, or of other `data`, with those rows kept that can be drawn on any path.

    `at` maps regressors to new values. Each of the `policies`, such as force={1980: 1}, is for the outcome of the
    equation numbered `imposed`. Its keyword serves as its name in error messages.
    """
    for margin in sample.margins:
        require_rowwise(margin)
        warn_of_disguised_lag(margin)
    _require_no_outcome_in(at, sample.equations)

    people = _people_of(sample, data).changed(at, sample.data if data is None else data)
    read = [Policy.read(people, imposed, force, argument) for argument, force in policies.items()]
    forced = [policy.by_row(people) for policy in read]
    people = ready_to_draw(people, sample.equations.outcomes[imposed].name, forced, is_sample=data is None)
    return Opened(people, read)


def _people_of(sample: JointSample, data: Table | None) -> JointPopulation:
    """The people of the `sample` or, if it is given, of other `data`, in which missing outcomes are to be drawn."""
    equations = sample.equations
    if data is None:
        first = Population.of(sample.margins[0])
    else:
        weighting = sample.units.weighting
        first = Population.of_paths(equations.margins[0], *equations.read(data, weighting, "drawn"), weighting)
    pairs = [Pair(sample)]
    if equations.has_initial:
        pairs.append(Pair(sample, is_initial=True))
    return JointPopulation(
        first.equations, first.paths, first.kept, first.weights, first.weighting, joint=equations, pairs=pairs
    )


def _require_no_outcome_in(at: Any, equations: JointEquations) -> None:
    """Refuse a user's `at` if it sets one of the two outcomes."""
    for outcome in equations.outcomes:
        column = outcome.expression.column
        if isinstance(at, Mapping) and column in at:
            raise InputError(f"{column} is an outcome, so at cannot set it. Use force=, with outcome={column!r}.")
