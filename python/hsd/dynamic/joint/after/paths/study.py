"""What both ways of computing a response are asked, and what they answer."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsd._types import Bools, Floats
from hsd.dynamic.after.paths.expectation import DistinctPeople
from hsd.dynamic.joint.after.paths.measures import ResponseMeasure, measure_of
from hsd.dynamic.joint.after.paths.people import JointPopulation
from hsd.dynamic.joint.after.paths.policy import Policy
from hsd.inference.estimate import Estimate


@dataclass(frozen=True)
class Study:
    """The people on whom two policies are compared, and the rows over which each outcome is averaged.

    The answers are tables by wave and quantity, with the quantities of the first outcome before those of the second.
    """

    people: JointPopulation
    estimate: Estimate
    forced: Policy
    baseline: Policy
    #: Equations by rows: whether the row is in the average of that outcome.
    is_counted: Bools
    #: By person. It is 0 for those who are not followed.
    weights: Floats
    #: One person for all who are alike, with their weight.
    distinct: DistinctPeople

    @property
    def policies(self) -> tuple[Policy, Policy]:
        """The policy whose effect is wanted, and that with which it is compared."""
        return self.forced, self.baseline

    @functools.cached_property
    def measures(self) -> list[ResponseMeasure]:
        """What is reported of each outcome."""
        return [measure_of(kind) for kind in self.people.joint.outcomes]

    @functools.cached_property
    def columns(self) -> tuple[slice, slice]:
        """Where each outcome's quantities stand in a table."""
        first, second = (len(measure.labels) for measure in self.measures)
        return slice(0, first), slice(first, first + second)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of waves and of quantities in a table."""
        return len(self.people.paths.panel.times), self.columns[1].stop

    @functools.cached_property
    def sizes(self) -> Floats:
        """The table of the weighted numbers of people over whom each quantity is averaged."""
        return np.hstack([self.totals(number, rows, np.ones(1)) for number, rows in enumerate(self.is_counted)])

    def is_imposed(self, policy: Policy) -> Bools:
        """Marks the entries of a table whose outcome the `policy` imposes."""
        is_imposed = np.zeros(self.shape, dtype=bool)
        is_imposed[~np.isnan(policy.by_wave), self.columns[policy.number]] = True
        return is_imposed

    def totals(self, number: int, rows: Bools, quantities: Floats) -> Floats:
        """The weighted sums, by wave and quantity of the outcome `number`, of its `quantities` in some `rows`."""
        people = self.people
        weights = self.weights[people.person[rows]]
        wave = people.paths.panel.wave[rows]
        sums = np.zeros((self.shape[0], len(self.measures[number].labels)))
        np.add.at(sums, wave, np.atleast_2d(weights * quantities).T)
        return sums


class Sums(NamedTuple):
    """The weighted sums of both outcomes' quantities in the counted rows that the model explains, under two policies.

    Each table is by wave and quantity. Its entries are 0 where the policy imposes the outcome.
    """

    forced: Floats
    baseline: Floats
    #: The derivatives of the first table less the second, by the parameters along a last axis.
    jacobian: Floats
    #: After a simulation: the variance that it gives that difference, and a draw of its error in the `jacobian`.
    noise_variance: Floats
    jacobian_noise: Floats
