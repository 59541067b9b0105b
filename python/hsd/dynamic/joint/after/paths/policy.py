"""The values that a user imposes on one of two outcomes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsd._errors import InputError
from hsd._types import Floats
from hsd.design.panel import ROW
from hsd.dynamic.after.groundwork.interventions import read_forced_outcomes
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.joint.sample.equations import JointEquations


@dataclass(frozen=True)
class Policy:
    """Values of one outcome that are imposed on everybody at some times."""

    #: The imposed outcome's equation, 0 or 1, and its name.
    number: int
    name: str
    #: For each wave, the imposed value or NaN.
    by_wave: Floats

    @staticmethod
    def read(population: Population, number: int, force: Any, argument: str) -> "Policy":
        """The policy that a user has given, as the `argument` `force`, for the outcome of the equation `number`.

        It maps times of the `population` to values, or is None. In a model without times it is the one value.
        """
        panel = population.paths.panel
        name = list(population.paths.outcomes)[number]
        paths = replace(population.paths, explained=name)
        if panel.time == ROW and force is not None:
            if np.ndim(force) != 0 or isinstance(force, dict) or paths.kind.value_of(force) is None:
                raise InputError(f"The model has no times, so {argument} must be one value of {name}, not {force!r}.")
            force = dict.fromkeys(panel.times, force)

        by_wave = np.full(len(panel.times), np.nan)
        by_wave[panel.wave] = read_forced_outcomes(paths, population.kept, force, argument)
        return Policy(number, name, by_wave)

    def by_row(self, population: Population) -> Floats:
        """The imposed value, or NaN, in each row of the `population`."""
        return self.by_wave[population.paths.panel.wave]

    def imposes(self, number: int, wave: int) -> bool:
        """Whether the outcome of the equation `number` is imposed in this `wave`."""
        return number == self.number and not np.isnan(self.by_wave[wave])


def number_of_outcome(equations: JointEquations, name: Any, argument: str) -> int:
    """The equation, 0 or 1, of the outcome that a user has given this `name`, as the `argument`. None is the first."""
    if name is None:
        return 0
    for number, outcome in enumerate(equations.outcomes):
        if isinstance(name, str) and name in (outcome.name, outcome.expression.column):
            return number
    first, second = equations.outcomes
    raise InputError(f"{argument} must be {first.name!r} or {second.name!r}, not {name!r}.")
