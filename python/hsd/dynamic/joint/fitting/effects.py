"""The person effects of two equations. They are two correlated normal effects, as those of a logit of three states."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hsd._types import Floats
from hsd.dynamic.errors.states.normal import LoadedEffects, NoEffects, NormalEffects
from hsd.dynamic.errors.structure import Setting
from hsd.dynamic.joint.fitting.kernel_rows import KernelRows, is_uncensored
from hsd.dynamic.joint.sample.equations import RHO_A, JointEquations
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.optimise.links import Positive
from hsd.optimise.parameters import Scalar

#: The largest standard deviation of an effect in any row, in typical sizes of its equation's error: in a probit a
#: variance share of 0.996. The integral's cost grows with each, and again as rho nears 1. Beyond is the boundary.
_LARGEST_SD = 15.0
#: An outcome that is never censored adds no cost as its sigma falls, so its whole error may be so many times sigma.
_LARGEST_UNCENSORED_RATIO = 1000.0


class PairedEffects(NormalEffects):
    """An effect for each of two equations, in the units of its outcome.

    The values are the two sigma_a, rho_a, and any two thetas.
    """

    def __init__(self, equations: JointEquations) -> None:
        """List the parameters of the effects of these `equations`, which must have some."""
        super().__init__(_setting_of(equations))
        self.largest_sd = _LARGEST_SD
        self.correlation_names = [RHO_A]
        names = [scalar.name for scalar in self.scalars]
        names[self.correlations] = self.correlation_names
        by_name = {scalar.name: scalar for scalar in equations.layout.scalars}
        self.scalars = [by_name[name] for name in names]
        self.units = np.array([outcome.typical_size for outcome in equations.outcomes])

    @property
    def _kind_of_model(self) -> str:
        """What decides how large an effect may be, in words to follow "with"."""
        return "two equations"

    def explain_boundary(self, values: Floats, at_boundary: Collection[str]) -> str | None:
        """What it means if rho_a is among the parameters `at_boundary`."""
        if RHO_A not in at_boundary:
            return None
        return f"At a {RHO_A} of 1 or -1, one trait of a person moves both her outcomes."


def effects_of(equations: JointEquations) -> LoadedEffects:
    """The person effects of these `equations`, which may be none."""
    if equations.has_effects:
        return PairedEffects(equations)
    return NoEffects(_setting_of(equations))


def sigmas_beside_effects(sample: JointSample, people: KernelRows) -> list[Scalar]:
    """The sigmas of a `sample` with person effects, each with a least value that counts as its boundary.

    Where the effect alone explains some rows, as it often does the initial rows of a small sample, their sigma tends
    to 0. The least is a share of the size of the whole error, as the residuals of the `people` show that.
    """
    sigmas = []
    for number, margin in enumerate(sample.margins):
        joint_name_of = sample.equations.joint_names(number)
        largest_ratio = _LARGEST_UNCENSORED_RATIO if is_uncensored(margin).all() else _LARGEST_SD
        for sigma, size in zip(margin.equations.outcome.scalars, people.residual_sizes[number], strict=True):
            assert isinstance(sigma.link, Positive)
            link = replace(sigma.link, least=max(sigma.link.least, size / largest_ratio))
            sigmas.append(replace(sigma, name=joint_name_of[sigma.name], link=link))
    return sigmas


def _setting_of(equations: JointEquations) -> Setting:
    """What the effects must know of the `equations`, whose outcomes take the place of a logit's states."""
    names = [outcome.name for outcome in equations.outcomes]
    times = equations.margins[0].errors.setting.times
    return Setting(times, equations.has_initial, states=names, prefixes=[f"{name}." for name in names])
