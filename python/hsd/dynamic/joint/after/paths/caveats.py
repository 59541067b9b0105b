"""Warnings on what new paths of two outcomes leave out."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from hsd._checks import counted
from hsd._errors import MethodWarning
from hsd._messages import silenced, warn
from hsd._types import Bools, Floats
from hsd.dynamic.after.effects.traits import warn_if_held
from hsd.dynamic.after.paths.tied_paths import ties_to_follow, warn_of_impossible_rows
from hsd.dynamic.joint.after.paths.people import JointPopulation
from hsd.dynamic.joint.after.paths.policy import Policy
from hsd.dynamic.joint.after.ties import ties_by_equation
from hsd.dynamic.joint.sample.remarks import give_merged
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.dynamic.sample.sample import Sample
from hsd.inference.ties import Ties

Found = TypeVar("Found")


def followed_ties(sample: JointSample, params: Floats) -> tuple[Ties, Ties]:
    """For each equation, the regressors that `response` sets to what history dictates. It warns as for one equation."""
    first, second = _in_each_equation(sample, params, ties_to_follow)
    return first, second


def warn_of_simulated_regressors(sample: JointSample, params: Floats, at: Any) -> None:
    """Warn if `simulate` leaves a regressor that history dictates, or `at` sets one whose effect is understated."""

    def of_margin(margin: Sample, ties: Ties, own_params: Floats) -> None:
        """Give the warnings on one equation."""
        warn_of_impossible_rows(margin, ties, own_params, "simulate")
        warn_if_held(margin, own_params, at)

    _in_each_equation(sample, params, of_margin)


def _in_each_equation(
    sample: JointSample, params: Floats, work: Callable[[Sample, Ties, Floats], Found]
) -> list[Found]:
    """What `work` gives for each margin, its ties and its part of the `params`. A warning of both is given once."""
    found = []
    held_warnings = []
    ties = ties_by_equation(sample)
    for number, margin in enumerate(sample.margins):
        with silenced() as warnings:
            found.append(work(margin, ties[number], sample.equations.of_margin(number, params)))
        held_warnings.append(warnings)
    give_merged([outcome.name for outcome in sample.equations.outcomes], held_warnings)
    return found


def warn_of_idle_treatment(people: JointPopulation, policies: list[Policy], among: Bools) -> None:
    """Warn if one of the `policies` imposes a treatment in rows, `among` some, whose second outcome stays as observed.

    The model has no equation for those, as for the initial rows that it conditions on.
    """
    equations = people.joint
    if equations.treatment is None:
        return
    is_imposed = np.zeros(len(among), dtype=bool)
    for policy in policies:
        if policy.number == 0:
            is_imposed |= ~np.isnan(policy.by_row(people))

    first, second = equations.outcomes
    has_second = ~np.isnan(people.paths.outcomes[second.name].values)
    is_idle = among & is_imposed & has_second & ~people.kept
    if is_idle.any():
        warn(
            MethodWarning,
            f"{first.name} is imposed in {counted(is_idle.sum(), 'row')} that the model does not explain, first at ",
            people.paths.panel.where(int(is_idle.argmax())),
            f". There {second.name} stays as observed, so the treatment's effect in those rows is left out, with all "
            "that would follow from it. Impose it at a time that the main equation explains.",
        )
