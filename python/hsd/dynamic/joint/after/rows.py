"""The rows to which two fitted equations are applied, and which of them have all that a prediction needs."""

from dataclasses import dataclass, replace

import numpy as np

from hsd._errors import InputError
from hsd._types import Bools, Floats
from hsd.design.table import Table
from hsd.dynamic.after.groundwork.population import Population, require_rowwise, variables
from hsd.dynamic.after.predict.other_data import standing_alone, within_reach
from hsd.dynamic.joint.after.expectations.pair import Pair, treatment_column
from hsd.dynamic.joint.after.expectations.quantities import OWN_FIRST, Quantity
from hsd.dynamic.joint.sample.equations import JointEquations
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.dynamic.outcomes.outcome import Outcome
from hsd.inference.usable_rows import covered_rows


def population_of(sample: JointSample, data: Table | None, needs_person: bool = False) -> Population:
    """The people of the `sample`, or of a user's `data`, as the first equation has them.

    Their table also has each row's own first outcome, as `OWN_FIRST` and as any treatment. `needs_person` says whether
    it matters whose row each is, even if no regressor depends on that.
    """
    if data is None:
        population = Population.of(sample.margins[0])
        own_first = population.paths.outcome
    else:
        population = _other_people(sample, data, needs_person)
        own_first = _first_outcome_in(sample, population)

    columns = {OWN_FIRST: own_first, **treatment_column(sample.equations, own_first)}
    return replace(population, paths=population.paths.assign(columns))


def _other_people(sample: JointSample, data: Table, needs_person: bool) -> Population:
    """The people of a user's `data`, keeping the rows that the model which was fitted on `sample` can predict."""
    equations = sample.equations
    first, second = equations.margins
    for margin in sample.margins:
        require_rowwise(margin)
    if not first.terms and not first.controls:
        data = standing_alone(sample.margins[0], data, [*variables(first), *variables(second)], needs_person)

    outcomes = _outcomes_to_read(equations, data)
    weighting = sample.units.weighting
    paths, sieve = first.sifted(data, outcomes, equations.needs, equations.method, weighting, "predicted")
    return within_reach(Population.of_paths(first, paths, sieve, weighting))


def _outcomes_to_read(equations: JointEquations, data: Table) -> list[Outcome]:
    """The outcomes that are read from a user's `data`: those that history looks back on, and those that it gives.

    A row that lacks one of them lends none to the next row, so no other is read.
    """
    first, second = equations.outcomes
    sources = {term.source for term in equations.margins[0].terms}
    outcomes = [outcome for outcome in (first, second) if outcome.name in sources or _is_given(outcome, data)]
    if not outcomes:  # paths need an outcome, even if it is missing in every row
        return [first]
    if outcomes[0].selection is not None:  # a selected outcome cannot be read without the one that selects it
        return [first]
    return outcomes


def require_own_first(sample: JointSample, data: Table) -> None:
    """Refuse a user's `data` that lack the first outcome, for a prediction that is conditional on it."""
    outcome = sample.equations.outcomes[0]
    if not _is_in(outcome, data):
        raise InputError(
            f"This result is conditional on each row's {outcome.name}, which the data lack. Add it, or ask for "
            "kind='marginal'."
        )


def _is_in(outcome: Outcome, table: Table) -> bool:
    """Whether a `table` has the columns of an `outcome`."""
    return all(name in table for name in outcome.expression.variables)


def _is_given(outcome: Outcome, table: Table) -> bool:
    """Whether a `table` has a value of an `outcome` in any row."""
    return _is_in(outcome, table) and bool(outcome.expression.inputs_known(table).any())


def _first_outcome_in(sample: JointSample, population: Population) -> Floats:
    """The first outcome or NaN in each row of a `population` of other data, even where the second is missing."""
    outcome = sample.equations.outcomes[0]
    paths = population.paths
    if not _is_in(outcome, paths.table):
        return np.full(len(paths.table), np.nan)
    return outcome.read(paths.table, paths.panel.where)


@dataclass(frozen=True)
class Known:
    """Marks on some rows of a table: what each has, beside the first equation's regressors."""

    #: Any limits of the first outcome.
    first: Bools
    #: Those, and the second equation's regressors and limits. Any treatment does not count.
    second: Bools
    #: The first outcome itself.
    own_first: Bools

    @staticmethod
    def of(pair: Pair, table: Table) -> "Known":
        """What the rows of `table` have, which a `pair` of equations explains."""
        own_first = table.numbers(OWN_FIRST)
        has_own_first = ~np.isnan(own_first)
        is_unselected = np.zeros(len(table), dtype=bool)
        if pair.is_selected:
            is_unselected = has_own_first & ~pair.first.outcome.selects(own_first, table)
        has_second = rows_with_second(pair, table, is_excused=is_unselected)
        return Known(_has_limits(pair.first.outcome, table), has_second, has_own_first)

    def rows_for(self, quantity: Quantity) -> Bools:
        """Marks the rows for which a `quantity` can be predicted."""
        rows = self.second if quantity.needs_second else self.first
        return rows & self.own_first if quantity.needs_own_first else rows


def rows_with_second(pair: Pair, table: Table, is_excused: Bools) -> Bools:
    """Marks the rows of `table` in which the second equation of a `pair` can be evaluated.

    They have its regressors and the limits of both outcomes. Their own treatment does not count, since it may be set or
    drawn. The rows marked `is_excused`, such as those that are not selected, are also left out if they have a level
    that the equation never saw. In other rows, such a level is an error once the regressors are made.
    """
    design = pair.second.design
    has_limits = _has_limits(pair.first.outcome, table) & _has_limits(pair.second.outcome, table)
    has_second = has_limits.copy()
    has_second[has_limits] = design.formula.known(pair.with_typical_treatment(table.take(has_limits)))

    is_examined = has_second & is_excused
    if is_examined.any():
        has_second[is_examined] = covered_rows(design, pair.with_typical_treatment(table.take(is_examined)))
    return has_second


def _has_limits(outcome: Outcome, table: Table) -> Bools:
    """Marks the rows of `table` that have any censoring limits of an `outcome`. Limits out of order are an error."""
    has_limits = np.ones(len(table), dtype=bool)
    for name in outcome.variables:
        has_limits &= ~np.isnan(table.numbers(name))
    if outcome.variables:
        outcome.limits(table.take(has_limits))
    return has_limits
