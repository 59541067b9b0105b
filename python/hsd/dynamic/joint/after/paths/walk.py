"""Drawing both outcomes, one time after another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hsd._checks import listing
from hsd._messages import quoting_error
from hsd._types import Floats, Ints
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.stepping import Stepper
from hsd.dynamic.joint.after.expectations.pair import Pair
from hsd.dynamic.joint.after.paths.people import JointPopulation
from hsd.dynamic.joint.after.paths.policy import Policy
from hsd.dynamic.joint.after.row_errors import row_errors


class Shocks(NamedTuple):
    """Independent standard normal numbers, from which some people's errors are made."""

    #: By person: the two z of `row_errors`.
    of_people: Floats
    #: Two by row, of which the row's u are made.
    of_rows: Floats


class Drawn(NamedTuple):
    """One equation in some rows of a step."""

    #: The positions of those rows among the step's, and the equation applied to them.
    places: Ints
    margin: Population
    #: Each row's index plus its person's effect, and the outcome that was drawn.
    mean: Floats
    outcome: Floats


class Step(NamedTuple):
    """The main rows of one time, or its initial rows, once their outcomes are drawn."""

    wave: int
    #: 0 for main rows, and 1 for initial ones.
    slot: int
    rows: Ints
    #: Each equation's part. An imposed outcome is drawn too, but to no effect. The second's is None if no row has it.
    first: Drawn
    second: Drawn | None


class JointWalk:
    """The paths of both outcomes that some shocks give, under a policy."""

    def __init__(self, people: JointPopulation, params: Floats, policy: Policy, shocks: Shocks, selects: bool) -> None:
        """Prepare to draw the kept rows of the `people` at the `params`.

        If the first outcome `selects`, the second is drawn only where it would be seen, and is NaN elsewhere.
        """
        self._people = people
        self._params = params
        self._policy = policy
        self._shocks = shocks
        self._selects = selects
        self._errors = row_errors(people.joint, params)
        self._stepper = Stepper(people.under(policy).paths)

    @property
    def outcomes(self) -> dict[str, Floats]:
        """Each outcome's value in every row, by name. It is final in the rows of the steps that were taken."""
        return self._stepper.outcomes

    def steps(self) -> Iterator[Step]:
        """Draw the rows of one time after another, and yield each step."""
        people = self._people
        is_initial = people.paths.is_initial
        for rows in self._stepper.waves():
            kept_rows = rows[people.kept[rows]]
            for slot in range(len(self._errors)):
                rows_of_slot = kept_rows[is_initial[kept_rows] == slot]
                if len(rows_of_slot):
                    yield self._step(rows_of_slot, slot)

    def _step(self, rows: Ints, slot: int) -> Step:
        """Draw both outcomes in some `rows` of one time, which are main rows (`slot` 0) or initial ones (1)."""
        people = self._people
        wave = int(people.paths.panel.wave[rows[0]])
        paths = self._stepper.paths_of(rows)
        first_outcome, second_outcome = self.outcomes.values()
        effects, errors = self._errors_of(rows, slot)

        first = self._draw(0, people.margin(0, paths), np.arange(len(rows)), effects, errors)
        if not self._policy.imposes(0, wave):
            first_outcome[rows] = first.outcome

        second = None
        second_values = np.full(len(rows), np.nan)
        places = self._places_with_second(rows, paths, first_outcome[rows])
        if len(places):
            margin = people.margin(1, paths.take(places), first_outcome[rows[places]])
            if not self._selects:
                _require_formula_where_unselected(people.pairs[slot], margin.paths, first_outcome[rows[places]])
            second = self._draw(1, margin, places, effects, errors)
            second_values[places] = second.outcome
        if not self._policy.imposes(1, wave):
            second_outcome[rows] = second_values
        return Step(wave, slot, rows, first, second)

    def _errors_of(self, rows: Ints, slot: int) -> tuple[Floats, Floats]:
        """The person effects of some `rows` of one `slot`, and their other errors. Each is equations by rows."""
        errors = self._errors[slot]
        effects = errors.loadings @ self._shocks.of_people[:, self._people.person[rows]]
        first, independent = self._shocks.of_rows[:, rows]
        second = errors.rho * first + np.sqrt(1 - errors.rho**2) * independent
        return effects, errors.sds[:, None] * np.array([first, second])

    def _places_with_second(self, rows: Ints, paths: Paths, first_outcome: Floats) -> Ints:
        """The positions among some `rows` of those whose second outcome is drawn. `paths` has these rows alone."""
        is_drawn = self._people.has_second[rows]
        if self._selects:
            is_drawn &= paths.kind.selects(first_outcome, paths.table)
        return np.flatnonzero(is_drawn)

    def _draw(self, number: int, margin: Population, places: Ints, effects: Floats, errors: Floats) -> Drawn:
        """Draw the outcome `number` in the rows of its `margin`, which stand at these `places` among a step's rows.

        The `effects` and the other `errors` are equations by all rows of the step.
        """
        params = self._people.joint.of_margin(number, self._params)
        mean = margin.index(params) + effects[number, places]
        outcome = margin.equations.observe(params, mean + errors[number, places], margin.single_rows)
        return Drawn(places, margin, mean, outcome)


def _require_formula_where_unselected(pair: Pair, paths: Paths, first_outcome: Floats) -> None:
    """Refuse a second formula, such as one with log(hours), that is undefined at a treatment that does not select.

    The rows of `paths` have their `first_outcome` as that treatment.
    """
    if not pair.is_selected or pair.treatment is None:
        return
    formula = pair.second.design.formula
    table = paths.table
    is_undefined = ~formula.known(table) & ~pair.first.outcome.selects(first_outcome, table)
    if is_undefined.any():
        # Otherwise the cause is another regressor, of which the index complains.
        is_undefined &= formula.known(pair.with_typical_treatment(table))
    if not is_undefined.any():
        return

    row = int(is_undefined.argmax())
    first = pair.first.outcome.name
    second = pair.second.outcome.name
    regressors = listing(formula.lacking(table.take(np.array([row]))))
    raise quoting_error(
        f"A response follows {second} in all rows, whether or not {first} selects them. But "
        f"{regressors} is not finite where {first} is at its limit, as on "
        "some paths at ",
        paths.panel.where(row),
        f". Use a function of {first} that is defined there, or use simulate(force=...), which draws {second} only in "
        "the selected rows.",
    )
